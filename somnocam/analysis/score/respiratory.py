"""Find apneas and hypopneas, with the rules that are particular to airflow, a mat or sound."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from somnocam.analysis.findings import Detection, MatFindings
from somnocam.analysis.measurements import SoundMeasurements, Traces
from somnocam.core.arrays import Mask, Signal
from somnocam.core.constants import RATE_HZ
from somnocam.core.events import Event
from somnocam.core.traces import Breathing
from somnocam.signals.breathing.airflow import overlapping_events
from somnocam.signals.breathing.belts import amplitude_runs
from somnocam.signals.breathing.candidates import MeasuredDips, find_candidates
from somnocam.signals.breathing.confidence import LISTING_THRESHOLD, raise_confidence
from somnocam.signals.breathing.dips import MAX_EVENT_S
from somnocam.signals.breathing.long_pauses import are_repeated, find_long_pauses
from somnocam.signals.sound.snores import ends_in_snort
from somnocam.signals.spans import bridge_gaps, epoch_of, find_runs, sample_slice, spans_to_mask

# These are shares of the depth of a typical breath.
BREATHLESS = 0.2
_MAT_APNEA, _MAT_AROUSAL = 0.75, 1.4

_SNORT_LOG_ODDS = 1.0


def breathing_seen(breathing: Breathing, depth: Signal) -> Mask:
    """Mark where breathing shows. A stillness too long to be an apnea means that it is lost."""
    lost = bridge_gaps(depth.values < BREATHLESS, 5 * RATE_HZ)
    for run in find_runs(lost):
        lost[run] = run.stop - run.start > MAX_EVENT_S * RATE_HZ
    return np.isfinite(breathing.whole.values) & ~lost


def find_clear_candidates(
    breathing: Breathing, clear: Mask, movements: Sequence[Event]
) -> MeasuredDips:
    """Find the candidates in the `clear` samples."""
    whole = replace(breathing.whole, values=np.where(clear, breathing.whole.values, np.nan))
    return find_candidates(replace(breathing, whole=whole), movements)


def above_threshold(candidates: Sequence[Event]) -> list[Event]:
    return [event for event in candidates if event.confidence >= LISTING_THRESHOLD]


def revised(
    dips: list[Event], traces: Traces, depth: Signal, drops: Sequence[Event] | None
) -> list[Event]:
    """Apply the rules of the kind of sensor that the dips were found in."""
    if traces.breathing.sensor == "mat":
        return _with_shallow_runs(dips, depth, traces.movements)
    if drops is not None:
        apneas = [drop for drop in drops if drop.type != "hypopnea"]
        return [_typed_by_airflow(dip, apneas) for dip in dips]
    return dips


def with_snorts(dips: Sequence[Event], sound: SoundMeasurements) -> list[Event]:
    """Raise the confidence of the events whose silence ends in a snort."""
    return [
        raise_confidence(dip, "snort", _SNORT_LOG_ODDS)
        if ends_in_snort(dip, sound.level, sound.snores)
        else dip
        for dip in dips
    ]


def long_pauses_in(detections: Sequence[Detection]) -> list[Event]:
    """Return the long pauses that no event accounts for, from the sensor that shows most."""
    by_sensor = []
    for detection in detections:
        traces = detection.traces
        hidden = detection.empty | spans_to_mask(traces.artefacts, len(traces.recorded), RATE_HZ)
        if traces.activity and traces.activity.too_slow is not None:
            hidden |= traces.activity.too_slow
        watched = traces.recorded & ~hidden & ~detection.too_faint
        for waveform in filter(None, [traces.breathing.whole, traces.spare_airflow]):
            pauses = find_long_pauses(waveform, watched, traces.movements)
            by_sensor.append([pause for pause in pauses if _is_uncounted(pause, detection)])
    return max(by_sensor, key=lambda pauses: (are_repeated(pauses), len(pauses)))


def mat_findings(traces: Traces, depth: Signal) -> MatFindings | None:
    if traces.breathing.sensor != "mat":
        return None
    arousals = amplitude_runs(depth, traces.movements, share=_MAT_AROUSAL, least_s=3)
    return MatFindings(_shallow_runs(depth, traces.movements), arousals)


def _is_uncounted(pause: Event, detection: Detection) -> bool:
    """Return whether a pause is no event, and lies outside a hypnogram's wake."""
    is_awake = epoch_of(pause, detection.epochs).stage == "W"
    is_event = pause.duration_s <= MAX_EVENT_S and overlapping_events(pause, detection.respiratory)
    return not is_awake and not is_event


def _typed_by_airflow(dip: Event, apneas: Sequence[Event]) -> Event:
    """An apnea needs only airflow to meet its definition. Any other dip is at most a hypopnea."""
    name, sign = "hypopnea", "shallow"
    if found := overlapping_events(dip, apneas):
        name, sign = found[0].type, found[0].rule
    first, _, *notable = dip.rule.split("+")
    return replace(dip, type=name, rule="+".join([first, sign, *notable]))


def _shallow_runs(depth: Signal, movements: Sequence[Event]) -> list[Event]:
    return amplitude_runs(depth, movements, share=_MAT_APNEA, least_s=10)


def _with_shallow_runs(dips: list[Event], depth: Signal, movements: Sequence[Event]) -> list[Event]:
    """On a mat, 10 s under 75% is an event, unless the breaths around it are just as uneven."""
    for low in _shallow_runs(depth, movements):
        inside = np.median(depth.values[sample_slice(low.onset_s, low.end_s, RATE_HZ)])
        before = depth.values[sample_slice(low.onset_s - 45, low.onset_s - 3, RATE_HZ)]
        after = depth.values[sample_slice(low.end_s + 3, low.end_s + 45, RATE_HZ)]
        stands_out = (
            len(before) and len(after) and inside < _MAT_APNEA * np.percentile([*before, *after], 5)
        )
        rivals = overlapping_events(low, dips)
        if stands_out and low.duration_s <= MAX_EVENT_S and not above_threshold(rivals):
            dips = [*(dip for dip in dips if dip not in rivals), low]
    return sorted(dips, key=lambda dip: dip.onset_s)
