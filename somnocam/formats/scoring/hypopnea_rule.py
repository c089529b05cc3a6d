"""Apply a hypopnea rule to a scoring that marks every drop in airflow, as NSRR's do.

NSRR applies a rule only when it works out an index, and the same is done here. A hypopnea counts
if, during it or soon after, a marked desaturation of the rule's size begins, or by rule 1A a marked
arousal. The limits on "soon" are our own, so the index can differ a little from NSRR's. For one
real night, Luna's learn-nsrr02, 17.6 marks an hour become about 9 by rule 1A. Every other scoring
is used as the technician made it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import AROUSAL_WITHIN_S, HYPOPNEA_RULES
from somnocam.core.events import Event
from somnocam.formats.scoring.data import ScoringData

# Judgement: how long after a hypopnea's end its desaturation may begin.
_DESATURATION_WITHIN_S = 30
# Judgement: a technician who applies a rule leaves fewer hypopneas than this without support.
_UNSUPPORTED_SHARE = 0.2
_ROUNDING_PERCENT = 0.05  # Files give a fall to one decimal place.
_NEEDS = {3: "a desaturation of 3% or an arousal (rule 1A)", 4: "a desaturation of 4% (rule 1B)"}


def with_hypopnea_rule(scoring: ScoringData, rule: int | None) -> ScoringData:
    """Return the scoring less the hypopneas that miss the rule, unless it has applied one already.

    `rule` is the fall of SpO2 that a hypopnea needs. None stands for the default.
    """
    rule = rule or HYPOPNEA_RULES[0]
    hypopneas = [span for span in scoring.spans if span.type == "hypopnea"]
    if not hypopneas or not _marks_every_drop(scoring, hypopneas):
        return scoring
    meets = _meets_rule(hypopneas, scoring.spans, rule)
    missing = {event for event, is_met in zip(hypopneas, meets, strict=True) if not is_met}
    note = (
        f"{scoring.path.name} marks hypopneas whether or not they meet a rule. Of its "
        f"{len(hypopneas)}, the {meets.sum()} with {_NEEDS[rule]} are used."
    )
    spans = [span for span in scoring.spans if span not in missing]
    return replace(scoring, spans=spans, notes=[*scoring.notes, note], hypopnea_rule=rule)


def _marks_every_drop(scoring: ScoringData, hypopneas: Sequence[Event]) -> bool:
    """Return whether a scoring marks hypopneas without having applied a rule.

    NSRR's own files say so by their format, and its Profusion files only by their content: they
    list falls of SpO2 that are too small for any rule, and many hypopneas that meet none.
    A rule cannot be applied unless the size of each fall is given.
    """
    falls = [span.size for span in scoring.spans if span.type == "desaturation"]
    sizes = [size for size in falls if size is not None]
    if not sizes or len(sizes) < len(falls):
        return False
    if scoring.is_from_nsrr:
        return True
    loosest = min(HYPOPNEA_RULES)
    has_small_falls = min(sizes) < loosest - _ROUNDING_PERCENT
    has_arousals = any(span.type == "arousal" for span in scoring.spans)
    unsupported = 1 - float(_meets_rule(hypopneas, scoring.spans, loosest).mean())
    return has_small_falls and has_arousals and unsupported > _UNSUPPORTED_SHARE


def _meets_rule(hypopneas: Sequence[Event], spans: Sequence[Event], rule: int) -> Mask:
    """Mark the hypopneas that meet a rule, or that an artefact after them keeps from the test."""
    desaturations = [span for span in spans if span.type == "desaturation"]
    falls = [span for span in desaturations if (span.size or 0) >= rule - _ROUNDING_PERCENT]
    meets = _is_followed(hypopneas, falls, _DESATURATION_WITHIN_S)
    if rule == 3:  # AASM rule 1A
        arousals = [span for span in spans if span.type in ("arousal", "rera")]
        meets |= _is_followed(hypopneas, arousals, AROUSAL_WITHIN_S)
    ends_s = np.array([event.end_s for event in hypopneas])
    for span in spans:
        if span.type == "artefact":
            meets |= (span.onset_s <= ends_s) & (ends_s + _DESATURATION_WITHIN_S <= span.end_s)
    return meets


def _is_followed(events: Sequence[Event], others: Sequence[Event], within_s: float) -> Mask:
    """Mark each event during which, or soon after which, one of the others begins."""
    onsets_s: Floats = np.sort([other.onset_s for other in others])
    before = np.searchsorted(onsets_s, [event.onset_s for event in events], "left")
    until = np.searchsorted(onsets_s, [event.end_s + within_s for event in events], "right")
    return np.asarray(until > before)
