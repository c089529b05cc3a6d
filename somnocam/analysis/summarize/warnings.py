"""List what the user should know about a recording before trusting its result.

To add a warning, give `WarningCode` a member, and write a function here with the decorator
`@_check` that yields the code and a message. Warnings are listed in the order of these functions.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from somnocam.analysis.findings import Detection, Findings
from somnocam.analysis.measurements import Measurements
from somnocam.analysis.summarize.oximetry import summarize_oximeter
from somnocam.analysis.summarize.scoring_mismatch import describe_mismatch
from somnocam.analysis.summarize.setup import ADVICE, narrow_to_cause
from somnocam.analysis.summarize.stated_wake import hidden_event_count
from somnocam.core.constants import (
    OTHER_SOURCE,
    RATE_HZ,
    RESPIRATORY_TYPES,
    SEVERITY_EDGES,
    UNKNOWN,
)
from somnocam.core.counting import (
    CountedTime,
    EventIndex,
    epochs_to_mask,
    mask_seconds,
    spans_inside,
)
from somnocam.core.events import expected_count, has_sign
from somnocam.core.schema.summary import ResultWarning, SetupSummary
from somnocam.core.settings import AnalysisOptions
from somnocam.core.warning_codes import CodedMessage, WarningCode
from somnocam.core.words import format_count, format_duration, format_names
from somnocam.formats.psg.channels import affects_index
from somnocam.formats.psg.roles import BREATHING_ROLES
from somnocam.models.selection import Models
from somnocam.signals.breathing.airflow import UNCHECKED
from somnocam.signals.breathing.long_pauses import long_pause_warnings
from somnocam.signals.heart.oximeter_clock import oximeter_warnings
from somnocam.signals.heart.oximetry import is_oximeter

_NOTABLY_DISTURBED = 0.1  # Judgement: a share of the recording.
# Judgement: awake breathing has dips too, so it takes this many an hour to doubt that it was wake.
_MANY_IF_ASLEEP = 10
_LOW_COVERAGE = 0.7  # Judgement: a share of the time in bed.
_NOTABLY_UNSCORED_S = 60  # Judgement
_MOST_NAMES = 12


@dataclass(frozen=True)
class _Night:
    """All that a check may look at."""

    findings: Findings
    setup: SetupSummary | None
    settings: AnalysisOptions
    models: Models
    unused_files: Sequence[str]

    @property
    def measurements(self) -> Measurements:
        return self.findings.measurements

    @property
    def detection(self) -> Detection:
        return self.findings.detection


_Check: TypeAlias = Callable[[_Night], Iterator[CodedMessage]]
_CHECKS: list[_Check] = []


def list_warnings(
    findings: Findings,
    setup: SetupSummary | None,
    settings: AnalysisOptions,
    models: Models,
    unused_files: Sequence[str],
) -> list[ResultWarning]:
    """Return the measure stage's warnings about the video file, and then those of every check."""
    night = _Night(findings, setup, settings, models, unused_files)
    warnings = list(findings.measurements.warnings)
    for check in _CHECKS:
        for code, message in check(night):
            warnings.append(ResultWarning(code=code.value, message=message))
    return narrow_to_cause(warnings)


def _check(function: _Check) -> _Check:
    """Register a function that yields warnings."""
    _CHECKS.append(function)
    return function


@_check
def _breathing_on_video(night: _Night) -> Iterator[CodedMessage]:
    if not night.measurements.view:
        return
    detection = night.detection
    coverage = detection.usable.sum() / max(detection.in_bed.sum(), 1)
    if 0 < coverage < _LOW_COVERAGE:
        yield (
            WarningCode.LOW_COVERAGE,
            f"Only {coverage:.0%} of the video was usable. The rest may hold events that are "
            "not counted.",
        )
    if detection.is_faint:
        effect = "That time gives a breathing rate, but is left out of the events an hour."
        if detection.is_lower_bound:
            effect = "It still showed events, which are counted, but there may have been more."
        yield (
            WarningCode.FAINT_BREATHING,
            f"For {format_duration(detection.too_faint_s)}, breathing was too faint to rule out "
            f"pauses and shallow breaths. {effect} Move the camera closer, use a patterned cover, "
            "or raise the recording quality.",
        )


@_check
def _view_of_room(night: _Night) -> Iterator[CodedMessage]:
    view = night.measurements.view
    if not view or view.follows_nobody:
        return
    traces = night.detection.traces
    notable_s = _NOTABLY_DISTURBED * len(traces.recorded) / RATE_HZ
    mixed_s = sum(each.duration_s for each in traces.artefacts if each.rule == OTHER_SOURCE)
    if mixed_s > notable_s:
        yield (
            WarningCode.MIXED_SOURCES,
            f"For {format_duration(mixed_s)}, your breathing could not be told from that of "
            "somebody else, who moved, lay close or had changed sides with you. That time is not "
            "counted. Two covers, and a camera above the middle of the bed, keep you apart.",
        )
    lost_s = sum(each.duration_s for each in traces.artefacts) - mixed_s
    if lost_s > notable_s:
        yield (
            WarningCode.DISTURBED_PICTURE,
            f"For {format_duration(lost_s)}, darkness, changing light, a moving camera or "
            "something at the lens hid the sleeper. That time is not counted.",
        )
    filmed_s = sum(part.duration_s for part in traces.postures)
    unknown_s = sum(part.duration_s for part in traces.postures if part.posture == UNKNOWN)
    if view.bed is None:
        yield (
            WarningCode.NO_BED_FOUND,
            "No bed or sleeper was recognised, so posture is unknown. Keep the head and "
            "shoulders in view, or mark the bed yourself (--bed and --head).",
        )
    elif unknown_s > (1 - _LOW_COVERAGE) * filmed_s:
        yield (
            WarningCode.POSTURE_UNSURE,
            f"Posture is unknown for {format_duration(unknown_s)}. It is read best from above, "
            "with the head uncovered. Check the bed's place in the report, and correct it if need "
            "be (--bed and --head).",
        )


@_check
def _sensors_without_video(night: _Night) -> Iterator[CodedMessage]:
    psg = night.measurements.psg
    if night.measurements.view or not psg:
        return
    detection = night.detection
    recorded = detection.traces.recorded
    needs_breathing = not is_oximeter(psg.channels)
    if needs_breathing and not any(role in psg.channels for role in BREATHING_ROLES):
        yield (
            WarningCode.NO_BREATHING_CHANNEL,
            "No channel has the name of a belt, of airflow or of a bed sensor. Choose which one "
            "shows breathing (--channel).",
        )
    elif needs_breathing and detection.usable.sum() < _LOW_COVERAGE * recorded.sum():
        coverage = detection.usable.sum() / recorded.sum()
        yield (
            WarningCode.LOW_COVERAGE,
            f"The sensors showed breathing for only {coverage:.0%} of the recording.",
        )
    missing_s = mask_seconds(~recorded)
    if missing_s:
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


@_check
def _short_clips(night: _Night) -> Iterator[CodedMessage]:
    if night.detection.is_in_clips:
        yield (
            WarningCode.SHORT_CLIPS,
            "The clips are too short to show an apnea and the breaths after it, so no events an "
            "hour can be given. Switch from motion-triggered clips to continuous recording.",
        )


@_check
def _earlier_model(night: _Night) -> Iterator[CodedMessage]:
    if night.measurements.view and night.models.osa.is_from_0_2_0:
        yield (
            WarningCode.EARLIER_MODEL,
            "The severity model was trained on results of version 0.2.0, which counted fewer "
            "events, so it may overstate severity. Analyse its nights again, and train it again.",
        )


@_check
def _home_oximeter(night: _Night) -> Iterator[CodedMessage]:
    placed = night.findings.oximeter
    if placed:
        for note in placed.oximeter.notes:
            yield WarningCode.OXIMETER, note
        yield from oximeter_warnings(summarize_oximeter(placed, night.detection.epochs))


@_check
def _long_pauses(night: _Night) -> Iterator[CodedMessage]:
    yield from long_pause_warnings(night.findings.long_pauses)


@_check
def _camera_setup(night: _Night) -> Iterator[CodedMessage]:
    if night.setup:
        for code, advice in ADVICE.items():
            if code in night.setup["problems"]:
                yield code, advice


@_check
def _scoring_notes(night: _Night) -> Iterator[CodedMessage]:
    mismatch = describe_mismatch(night.findings)
    if mismatch:
        yield WarningCode.SCORING_MISMATCH, mismatch
    if night.measurements.scoring:
        for note in night.measurements.scoring.notes:
            yield WarningCode.SCORING, note


@_check
def _psg_channels(night: _Night) -> Iterator[CodedMessage]:
    psg = night.measurements.psg
    if not psg:
        return
    for note in psg.notes:
        yield WarningCode.PSG, note
    labels = [label for label, role in psg.unused.items() if affects_index(role)]
    if labels:
        yield (
            WarningCode.UNUSED_CHANNELS,
            "These channels may show breathing or SpO2, but were not used: "
            f"{format_names(labels, _MOST_NAMES)}. To use one, choose it for its role (--channel "
            "thorax=NAME).",
        )


@_check
def _unscored_time(night: _Night) -> Iterator[CodedMessage]:
    """Events in unscored time are left out, but must not let the rest of the night reassure."""
    estimate = night.detection.estimate
    unscored = estimate.unscored
    unscored_s = mask_seconds(unscored)
    scored_count = 0
    if night.measurements.scoring:
        for span in spans_inside(night.measurements.scoring.spans, unscored):
            if span.type in RESPIRATORY_TYPES and not estimate.time.is_in_sleep(span, "as_scored"):
                scored_count += 1
    if unscored_s < _NOTABLY_UNSCORED_S and scored_count == 0:
        return
    detected_count = round(expected_count(spans_inside(estimate.events, unscored)))
    count = max(detected_count, scored_count)

    hypnogram = night.findings.hypnogram
    cause = "has no scored stage" if hypnogram == "scoring" else "has no EEG to stage"
    message = f"{format_duration(unscored_s)} of the recording {cause}"
    if count:
        message += f", with about {format_count(count, 'respiratory event')} in it"
    message += ". It is not counted as sleep, and is left out of every index."
    if hypnogram == "stager":
        message += " To count it, set the EEG channel to none (--channel eeg=none)."
    yield WarningCode.UNSCORED_TIME, message

    index = estimate.index
    as_counted = EventIndex(index.count, max(index.seconds, 1))
    if_asleep = EventIndex(index.count + count, index.seconds + unscored_s)
    if as_counted.per_hour < SEVERITY_EDGES[0] <= if_asleep.per_hour:
        yield (
            WarningCode.UNSCORED_EVENTS,
            "If the unscored time was sleep, the night may not be normal.",
        )


@_check
def _events_while_awake(night: _Night) -> Iterator[CodedMessage]:
    """People often believe that they were awake when they slept, so that must not reassure."""
    timeline = night.measurements.timeline
    spans = night.settings.awake_spans(timeline.start_time, timeline.duration_s)
    count = hidden_event_count(night.findings, spans) if spans else None
    if count is not None:
        events = format_count(max(round(count), 1), "respiratory event")
        yield (
            WarningCode.EVENTS_WHILE_AWAKE,
            f"The time that you gave as awake is not counted, but has about {events} in it. "
            "People often sleep when they believe that they are awake. If you did, the night may "
            "not be normal. To count that time, remove it (--remove awake).",
        )


@_check
def _events_in_likely_wake(night: _Night) -> Iterator[CodedMessage]:
    """Apnea can be taken for wake, so a night must not reassure by leaving out many events."""
    estimate = night.detection.estimate
    index = estimate.index
    if index.basis != "likely_sleep" or (index.reported or 0) >= SEVERITY_EDGES[0]:
        return
    unstated = [not epoch.left_out and epoch.p_sleep != 0 for epoch in estimate.epochs]
    watched = estimate.usable & epochs_to_mask(unstated, len(estimate.usable))
    time = CountedTime.from_masks(watched, blind=estimate.blind)
    if_asleep = time.estimate_index(estimate.if_asleep)
    if (if_asleep.reported or 0) >= _MANY_IF_ASLEEP:
        yield (
            WarningCode.EVENTS_WHILE_AWAKE,
            "Breathing was often uneven while you seemed to be awake, and that time is not "
            f"counted. If you were asleep, there were about {if_asleep.per_hour:.0f} events an "
            "hour.",
        )


@_check
def _rule_not_applied(night: _Night) -> Iterator[CodedMessage]:
    if (night.findings.belts or night.detection).aasm:
        return
    psg = night.measurements.psg
    scoring = night.measurements.scoring
    served_scoring = scoring and scoring.hypopnea_rule
    was_asked_for = night.settings.hypopnea_rule and not served_scoring
    has_channels = psg and "airflow" in psg.channels and night.findings.spo2
    if was_asked_for or has_channels:
        yield (
            WarningCode.RULE_NOT_APPLIED,
            "A hypopnea rule needs airflow and SpO2 that work for most of the sleep. This "
            "recording lacks them, so its index is estimated.",
        )


@_check
def _limits_of_rule(night: _Night) -> Iterator[CodedMessage]:
    detection = night.findings.belts or night.detection
    aasm = detection.aasm
    if aasm is None:
        return
    if detection.rule == "aasm_1a" and aasm.unconfirmed and not aasm.has_arousals:
        yield (
            WarningCode.NO_AROUSALS,
            f"{format_count(aasm.unconfirmed, 'drop')} in airflow had no desaturation. No arousals "
            "were scored, so rule 1A cannot count them, and its index may be too low. The "
            "verdict also weighs the estimated index, which needs no arousals.",
        )
    unchecked = sum(has_sign(event, UNCHECKED) for event in detection.respiratory)
    if unchecked:
        yield (
            WarningCode.SPO2_MISSING,
            f"SpO2 is missing at {format_count(unchecked, 'likely hypopnea')}. Those are counted "
            "all the same.",
        )


@_check
def _unused_files(night: _Night) -> Iterator[CodedMessage]:
    if night.unused_files:
        names = format_names(night.unused_files, _MOST_NAMES)
        yield WarningCode.UNUSED_FILES, f"These files were not used: {names}."


@_check
def _unstaged_eeg(night: _Night) -> Iterator[CodedMessage]:
    psg = night.measurements.psg
    if psg and psg.eeg and not night.findings.hypnogram:
        yield WarningCode.PSG, "The EEG is flat or only noise, so it cannot be staged."
