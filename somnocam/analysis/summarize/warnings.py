"""List what the user should know about a recording before trusting its result."""

from collections.abc import Iterator, Sequence

import numpy as np

from somnocam.analysis.findings import Detection, Findings
from somnocam.analysis.measurements import CameraView, PsgMeasurements
from somnocam.analysis.summarize.oximetry import summarize_oximeter
from somnocam.analysis.summarize.setup import ADVICE
from somnocam.core.constants import RATE_HZ, RESPIRATORY_TYPES, SEVERITY_EDGES, UNKNOWN
from somnocam.core.schema.summary import ResultWarning, SetupSummary
from somnocam.core.settings import AnalysisOptions
from somnocam.core.warning_codes import CodedMessage, WarningCode
from somnocam.core.words import format_count, format_duration, format_names
from somnocam.formats.psg.channels import affects_index
from somnocam.formats.psg.roles import BREATHING_ROLES
from somnocam.models.selection import Models
from somnocam.signals.breathing.airflow import UNCHECKED
from somnocam.signals.breathing.confidence import expected, per_hour
from somnocam.signals.breathing.long_pauses import long_pause_warnings
from somnocam.signals.heart.oximeter_clock import oximeter_warnings
from somnocam.signals.spans import inside, touches_sleep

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


def list_warnings(
    findings: Findings,
    setup: SetupSummary | None,
    settings: AnalysisOptions,
    models: Models,
    unused_files: Sequence[str],
) -> list[ResultWarning]:
    measurements, detection = findings.measurements, findings.detection
    psg, found = measurements.psg, list[CodedMessage]()
    if measurements.view:
        found += [*_about_the_breathing(detection), *_about_the_room(detection, measurements.view)]
    elif psg:
        found += _about_the_sensors(detection, psg)
    if detection.is_in_clips:
        found.append((WarningCode.SHORT_CLIPS, _SHORT_CLIPS))
    if measurements.view and models.osa.is_from_0_2_0:
        found.append((WarningCode.EARLIER_MODEL, _EARLIER_MODEL))
    if findings.oximeter:
        found += [(WarningCode.OXIMETER, note) for note in findings.oximeter.oximeter.notes]
        found += oximeter_warnings(summarize_oximeter(findings.oximeter, detection.epochs))
    found += long_pause_warnings(findings.long_pauses)
    if setup:
        found += [(WarningCode.named(code), ADVICE[code]) for code in setup["problems"]]
    if measurements.scoring:
        found += [(WarningCode.SCORING, note) for note in measurements.scoring.notes]
    if psg:
        found += [*((WarningCode.PSG, note) for note in psg.notes), *_about_the_channels(psg)]
    found += [*_about_the_hypnogram(findings), *_about_the_rule(findings, settings)]
    if unused_files:
        found.append(
            (
                WarningCode.UNUSED_FILES,
                f"These files were not used: {format_names(unused_files, 12)}.",
            )
        )
    if psg and psg.eeg and not findings.hypnogram:
        found.append((WarningCode.PSG, "The EEG is flat or only noise, so it cannot be staged."))
    return [
        *measurements.warnings,
        *(ResultWarning(code=code.value, message=text) for code, text in found),
    ]


def _about_the_breathing(detection: Detection) -> Iterator[CodedMessage]:
    coverage = detection.usable.sum() / max(np.sum(detection.traces.recorded & ~detection.empty), 1)
    if 0 < coverage < _LOW_COVERAGE:
        yield (
            WarningCode.LOW_COVERAGE,
            f"Only {coverage:.0%} of the video was usable. The rest may hold events that are "
            "not counted.",
        )
    if detection.is_faint:
        yield (
            WarningCode.FAINT_BREATHING,
            f"For {format_duration(detection.too_faint_s)}, breathing was too faint to show pauses and "
            "shallow breaths. That time gives a breathing rate, but is left out of the events an "
            "hour. Move the camera closer, use a patterned cover, or raise the recording quality.",
        )


def _about_the_room(detection: Detection, view: CameraView) -> Iterator[CodedMessage]:
    traces = detection.traces
    if view.has_second_sleeper:
        yield (
            WarningCode.SECOND_SLEEPER,
            "Two people seem to be in view, or a person and a pet, so the result may be the "
            "wrong one's. Correct the bed, so that it holds only one sleeper (--bed).",
        )
    lost_s = sum(artefact.duration_s for artefact in traces.artefacts)
    if lost_s > _NOTABLE_SHARE * len(traces.recorded) / RATE_HZ:
        yield (
            WarningCode.DISTURBED_PICTURE,
            f"For {format_duration(lost_s)}, darkness, changing light, a moving camera or something at the "
            "lens hid the sleeper. That time is not counted.",
        )
    unknown_s = sum(part.duration_s for part in traces.postures if part.posture == UNKNOWN)
    if view.bed is None:
        yield (
            WarningCode.NO_BED_FOUND,
            "No bed or sleeper was recognised, so posture is unknown. Keep the head and "
            "shoulders in view, or mark the bed yourself (--bed and --head).",
        )
    elif unknown_s > (1 - _LOW_COVERAGE) * sum(part.duration_s for part in traces.postures):
        yield (
            WarningCode.POSTURE_UNSURE,
            f"Posture is unknown for {format_duration(unknown_s)}. It is read best from above, with the "
            "head uncovered. Check the bed's place in the report, and correct it if need be "
            "(--bed and --head).",
        )


def _about_the_sensors(detection: Detection, psg: PsgMeasurements) -> Iterator[CodedMessage]:
    recorded = detection.traces.recorded
    if not psg.channels.keys() & set(BREATHING_ROLES):
        yield (
            WarningCode.NO_BREATHING_CHANNEL,
            "No channel has the name of a belt, of airflow or of a bed sensor. Choose which one "
            "shows breathing (--channel).",
        )
    elif detection.usable.sum() < _LOW_COVERAGE * recorded.sum():
        coverage = detection.usable.sum() / recorded.sum()
        yield (
            WarningCode.LOW_COVERAGE,
            f"The sensors showed breathing for only {coverage:.0%} of the recording.",
        )
    if missing_s := np.sum(~recorded) / RATE_HZ:
        yield (
            WarningCode.GAPS,
            f"{format_duration(missing_s)} of the recording is missing and is not counted.",
        )
    if detection.traces.postures:
        yield (
            WarningCode.AXES_ASSUMED,
            "For posture, the accelerometer's x is assumed to point to the head, y to the "
            "sleeper's right and z out of the chest. If it is worn otherwise, correct its "
            "channels (--channel x=-Y).",
        )


def _about_the_channels(psg: PsgMeasurements) -> Iterator[CodedMessage]:
    if likely := [label for label, role in psg.unused.items() if affects_index(role)]:
        yield (
            WarningCode.UNUSED_CHANNELS,
            "These channels may show breathing or SpO2, but were not used: "
            f"{format_names(likely, 12)}. To use one, choose it for its role (--channel "
            "thorax=NAME).",
        )


def _about_the_hypnogram(findings: Findings) -> Iterator[CodedMessage]:
    """Events in unscored time are left out, but must not let the rest of the night reassure."""
    estimate, scoring = findings.detection.estimate, findings.measurements.scoring
    unscored_s = estimate.unscored.sum() / RATE_HZ
    scored = [s for s in (scoring.spans if scoring else ()) if s.type in RESPIRATORY_TYPES]
    by_hand = sum(not touches_sleep(s, estimate.epochs) for s in inside(scored, estimate.unscored))
    count = max(round(expected(inside(estimate.dips, estimate.unscored))), by_hand)
    if unscored_s < _NOTABLY_UNSCORED_S and not by_hand:
        return
    cause = "has no scored stage" if findings.hypnogram == "scoring" else "has no EEG to stage"
    events = f", with about {format_count(count, 'respiratory event')} in it" * bool(count)
    remedy = " To count it, set the EEG channel to none (--channel eeg=none)." * (
        findings.hypnogram == "stager"
    )
    yield (
        WarningCode.UNSCORED_TIME,
        f"{format_duration(unscored_s)} of the recording {cause}{events}. It is not counted as sleep, and "
        f"is left out of every index.{remedy}",
    )
    own = expected(estimate.candidates)
    whole_s, least = estimate.denominator_s + unscored_s, SEVERITY_EDGES[0]
    if per_hour(own + count, whole_s) >= least > per_hour(own, max(estimate.denominator_s, 1)):
        yield (
            WarningCode.UNSCORED_EVENTS,
            "If the unscored time was sleep, the night may not be normal.",
        )


def _about_the_rule(findings: Findings, settings: AnalysisOptions) -> Iterator[CodedMessage]:
    detection = findings.belts or findings.detection
    if (found := detection.by_rule) is None:
        psg = findings.measurements.psg
        scoring = findings.measurements.scoring
        is_unmet = settings.hypopnea_rule and not (scoring and scoring.hypopnea_rule)
        if is_unmet or (psg and "airflow" in psg.channels and findings.spo2):
            yield (
                WarningCode.RULE_NOT_APPLIED,
                "A hypopnea rule needs airflow and SpO2 that work for most of the sleep. This "
                "recording lacks them, so its index is estimated.",
            )
        return
    if found.rule == 3 and found.unconfirmed and not found.has_arousals:
        yield (
            WarningCode.NO_AROUSALS,
            f"{format_count(found.unconfirmed, 'drop')} in airflow had no desaturation. No arousals "
            "were scored, so rule 1A cannot count them, and its index may be too low. The "
            "verdict also weighs the estimated index, which needs no arousals.",
        )
    if unchecked := sum(UNCHECKED in event.rule for event in detection.respiratory):
        yield (
            WarningCode.SPO2_MISSING,
            f"SpO2 is missing at {format_count(unchecked, 'likely hypopnea')}. Those are counted all "
            "the same.",
        )
