"""List what the user should know about a recording before trusting its result."""

from collections.abc import Iterator

import numpy as np

from somnocam.formats.psg.channels import is_vital
from somnocam.formats.psg.roles import BREATHING_ROLES
from somnocam.pipelines.analyze.findings import Detection, Findings, PlacedOximeter
from somnocam.pipelines.analyze.measurements import Psg, View
from somnocam.pipelines.analyze.summarize.setup import ADVICE
from somnocam.schema.summary import Caution, SetupSummary
from somnocam.signals.breathing.airflow import UNCHECKED
from somnocam.signals.breathing.rates import expected, per_hour
from somnocam.signals.spans import inside, touches_sleep
from somnocam.types import RATE_HZ, RESPIRATORY_TYPES, SEVERITY_EDGES, UNKNOWN
from somnocam.words import counted, some_names, spoken

_NOTABLE_SHARE = 0.1
_LOW_COVERAGE = 0.7
_NOTABLY_UNSCORED_S = 60
_EARLIER_MODEL = (
    "The severity model was trained on results of version 0.2.0, which counted fewer events, so it "
    "may overstate severity. Analyse its nights again, and train it again."
)
_SHORT_CLIPS = (
    "The clips are too short to show an apnea and the breaths after it, so no events an hour can "
    "be given. Switch from motion-triggered clips to continuous recording."
)


def list_warnings(findings: Findings, setup: SetupSummary | None) -> list[Caution]:
    measurements, detection = findings.measurements, findings.detection
    psg, found = measurements.psg, list[tuple[str, str]]()
    if measurements.view:
        found += [*_about_the_breathing(detection), *_about_the_room(detection, measurements.view)]
    elif psg:
        found += _about_the_sensors(detection, psg)
    if detection.is_in_clips:
        found.append(("short_clips", _SHORT_CLIPS))
    if measurements.view and measurements.context.models.osa.is_earlier:
        found.append(("earlier_model", _EARLIER_MODEL))
    if findings.oximeter:
        found += _about_the_oximeter(findings.oximeter, measurements.timeline.duration_s)
    if setup:
        found += [(code, ADVICE[code]) for code in setup["problems"]]
    if measurements.scoring:
        found += [("scoring", note) for note in measurements.scoring.notes]
    if psg:
        found += [*(("psg", note) for note in psg.notes), *_about_the_channels(psg)]
    found += [*_about_the_hypnogram(findings), *_about_the_rule(findings)]
    if unused := measurements.context.request.unused:
        found.append(("unused_files", f"These files were not used: {some_names(unused, 12)}."))
    if psg and psg.eeg and not findings.hypnogram:
        found.append(("psg", "The EEG is flat or only noise, so it cannot be staged."))
    return [*measurements.warnings, *(Caution(code=code, message=text) for code, text in found)]


def _about_the_breathing(detection: Detection) -> Iterator[tuple[str, str]]:
    coverage = detection.usable.sum() / max(np.sum(detection.traces.recorded & ~detection.empty), 1)
    if 0 < coverage < _LOW_COVERAGE:
        yield (
            "low_coverage",
            f"Only {coverage:.0%} of the video was usable. The rest may hold events that are "
            "not counted.",
        )
    if detection.is_faint:
        yield (
            "faint_breathing",
            f"For {spoken(detection.too_faint_s)}, breathing was too faint to show pauses and "
            "shallow breaths. That time gives a breathing rate, but is left out of the events an "
            "hour. Move the camera closer, use a patterned cover, or raise the recording quality.",
        )


def _about_the_room(detection: Detection, view: View) -> Iterator[tuple[str, str]]:
    traces = detection.traces
    if view.has_second_sleeper:
        yield (
            "second_sleeper",
            "A second person, a pet or something else seems to breathe in the picture, and the "
            "result may mix them up. Correct the bed, so that it holds only one sleeper (--bed).",
        )
    lost_s = sum(artefact.duration_s for artefact in traces.artefacts)
    if lost_s > _NOTABLE_SHARE * len(traces.recorded) / RATE_HZ:
        yield (
            "disturbed_picture",
            f"For {spoken(lost_s)}, darkness, changing light, a moving camera or something at the "
            "lens hid the sleeper. That time is not counted.",
        )
    unknown_s = sum(part.duration_s for part in traces.postures if part.posture == UNKNOWN)
    if view.bed is None:
        yield (
            "no_bed_found",
            "No bed or sleeper was recognised, so posture is unknown. Keep the head and "
            "shoulders in view, or mark the bed yourself (--bed and --head).",
        )
    elif unknown_s > (1 - _LOW_COVERAGE) * sum(part.duration_s for part in traces.postures):
        yield (
            "posture_unsure",
            f"Posture is unknown for {spoken(unknown_s)}. It is read best from above, with the "
            "head uncovered. Check the bed's place in the report, and correct it if need be "
            "(--bed and --head).",
        )


def _about_the_sensors(detection: Detection, psg: Psg) -> Iterator[tuple[str, str]]:
    recorded = detection.traces.recorded
    if not psg.channels.keys() & set(BREATHING_ROLES):
        yield (
            "no_breathing_channel",
            "No channel has the name of a belt, of airflow or of a bed sensor. Choose which one "
            "shows breathing (--channel).",
        )
    elif detection.usable.sum() < _LOW_COVERAGE * recorded.sum():
        coverage = detection.usable.sum() / recorded.sum()
        yield (
            "low_coverage",
            f"The sensors showed breathing for only {coverage:.0%} of the recording.",
        )
    if missing_s := np.sum(~recorded) / RATE_HZ:
        yield "gaps", f"{spoken(missing_s)} of the recording is missing and is not counted."
    if detection.traces.postures:
        yield (
            "axes_assumed",
            "For posture, the accelerometer's x is assumed to point to the head, y to the "
            "sleeper's right and z out of the chest. If it is worn otherwise, correct its "
            "channels (--channel x=-Y).",
        )


def _about_the_channels(psg: Psg) -> Iterator[tuple[str, str]]:
    if likely := [label for label, role in psg.unused.items() if is_vital(role)]:
        yield (
            "unused_channels",
            "These channels may show breathing or SpO2, but were not used: "
            f"{some_names(likely, 12)}. To use one, choose it for its role (--channel "
            "thorax=NAME).",
        )


def _about_the_hypnogram(findings: Findings) -> Iterator[tuple[str, str]]:
    """Events in unscored time are left out, but must not let the rest of the night reassure."""
    estimate, scoring = findings.detection.estimate, findings.measurements.scoring
    unscored_s = estimate.unscored.sum() / RATE_HZ
    scored = [s for s in (scoring.spans if scoring else ()) if s.type in RESPIRATORY_TYPES]
    by_hand = sum(not touches_sleep(s, estimate.epochs) for s in inside(scored, estimate.unscored))
    count = max(round(expected(inside(estimate.dips, estimate.unscored))), by_hand)
    if unscored_s < _NOTABLY_UNSCORED_S and not by_hand:
        return
    cause = "has no scored stage" if findings.hypnogram == "scoring" else "has no EEG to stage"
    events = f", with about {counted(count, 'respiratory event')} in it" * bool(count)
    remedy = " To count it, set the EEG channel to none (--channel eeg=none)." * (
        findings.hypnogram == "stager"
    )
    yield (
        "unscored_time",
        f"{spoken(unscored_s)} of the recording {cause}{events}. It is not counted as sleep, and "
        f"is left out of every index.{remedy}",
    )
    own = expected(estimate.candidates)
    whole_s, least = estimate.denominator_s + unscored_s, SEVERITY_EDGES[0]
    if per_hour(own + count, whole_s) >= least > per_hour(own, max(estimate.denominator_s, 1)):
        yield "unscored_events", "If the unscored time was sleep, the night may not be normal."


def _about_the_rule(findings: Findings) -> Iterator[tuple[str, str]]:
    detection = findings.belts or findings.detection
    if (found := detection.by_rule) is None:
        psg, options = findings.measurements.psg, findings.measurements.context.request.options
        if options.hypopnea_rule or (psg and "airflow" in psg.channels and findings.spo2):
            yield (
                "rule_not_applied",
                "A hypopnea rule needs airflow and SpO2 that work for most of the sleep. This "
                "recording lacks them, so its index is estimated.",
            )
        return
    if found.rule == 3 and found.unconfirmed and not found.has_arousals:
        yield (
            "no_arousals",
            f"{counted(found.unconfirmed, 'drop')} in airflow had no desaturation. No arousals "
            "were scored, so rule 1A cannot count them, and its index may be too low. The "
            "verdict also weighs the estimated index, which needs no arousals.",
        )
    if unchecked := sum(UNCHECKED in event.rule for event in detection.respiratory):
        yield (
            "spo2_missing",
            f"SpO2 is missing at {counted(unchecked, 'likely hypopnea')}. Those are counted all "
            "the same.",
        )


def _about_the_oximeter(placed: PlacedOximeter, duration_s: float) -> Iterator[tuple[str, str]]:
    oximeter = placed.oximeter
    yield from (("oximeter", note) for note in oximeter.notes)
    if placed.score is not None:
        return
    if oximeter.stated_offset_s is None:
        outcome = "One of the two has no clock time, so they are taken to start together."
    elif -duration_s < placed.offset_s < oximeter.spo2.duration_s:
        outcome = "Its stated times are kept. This is usual in a night with few events."
    else:
        outcome = "Its stated times are kept, and lie outside this night. Check the file."
    yield (
        "oximeter_unmatched",
        f"The oximeter's clock could not be matched to the breathing events. {outcome}",
    )
