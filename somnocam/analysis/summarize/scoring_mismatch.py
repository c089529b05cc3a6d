"""Tell whether a scoring is of another study than the PSG that it was given with.

Events that fit the PSG's own signals settle it, since codes and clocks are often changed to
protect the patient. Otherwise the scoring is foreign if it names another patient, if it is staged
over other hours, or if its many events fit no better than they would at any other time.
"""

from somnocam.analysis.alignment import AlignedScoring
from somnocam.analysis.findings import Findings
from somnocam.analysis.measurements import PsgMeasurements
from somnocam.core.constants import STAGES
from somnocam.core.words import format_duration
from somnocam.signals.breathing.scoring_fit import ScoringFit, fit_to_breathing, fit_to_oxygen
from somnocam.signals.scored_index import respiratory_spans

_CLEAR_FIT_Z = 3.5  # Judgement: chance gives this in about 1 of 4,000 nights.
# Judgement: over this many events, a night's own scoring has about twice this effect or more.
_ENOUGH_EVENTS = 60
_NO_EFFECT = 0.15
_SAME_TIME_S = 300  # Judgement: a hypnogram begins or ends with its PSG to within this.


def describe_mismatch(findings: Findings) -> str | None:
    """Return a warning if the night's scoring seems to be of another study, and otherwise None."""
    scoring = findings.measurements.scoring
    psg = findings.measurements.psg
    if scoring is None or psg is None:
        return None
    fits = _fits_to_psg(scoring, psg, findings)
    if any(fit.z >= _CLEAR_FIT_Z for fit in fits):
        return None
    reasons = []
    if scoring.names_other_patient:
        reasons.append("It has another patient code than the PSG.")
    outside_s = _staged_outside_s(scoring, psg)
    if outside_s:
        outside = format_duration(outside_s)
        reasons.append(f"It neither begins nor ends with the PSG, and has {outside} outside it.")
    event_count = fits[0].event_count if fits else 0
    if event_count >= _ENOUGH_EVENTS and all(fit.effect < _NO_EFFECT for fit in fits):
        reasons.append(f"Its {event_count} events fit the PSG's signals no better than by chance.")
    if not reasons:
        return None
    return (
        f"The scoring may be of another patient or night, or its times may be shifted. "
        f"{' '.join(reasons)} Its events and stages are used all the same, so check it before you "
        "rely on any figure."
    )


def _fits_to_psg(
    scoring: AlignedScoring, psg: PsgMeasurements, findings: Findings
) -> list[ScoringFit]:
    """Return the events' fit to the PSG's breathing, and then to any SpO2 that it has."""
    detection = findings.belts or findings.detection
    if detection.source != "psg":
        return []
    events = respiratory_spans(scoring.spans)
    fits = [fit_to_breathing(events, detection.depth, detection.usable)]
    if psg.spo2:
        fits.append(fit_to_oxygen(events, psg.spo2))
    return fits


def _staged_outside_s(scoring: AlignedScoring, psg: PsgMeasurements) -> float:
    """Return how far a hypnogram reaches beyond its PSG, or 0 if that has a harmless cause.

    The first or the last part of a study shares one end with the scoring of the whole.
    """
    stages = [span for span in scoring.spans if span.type in STAGES]
    if not stages:
        return 0
    clock = psg.sync.clock
    before_s = -clock.to_psg(min(span.onset_s for span in stages))
    after_s = clock.to_psg(max(span.end_s for span in stages)) - psg.duration_s
    if min(abs(before_s), abs(after_s)) <= _SAME_TIME_S:
        return 0
    return max(before_s, 0) + max(after_s, 0)
