"""Find apneas and hypopneas, with the rules that are particular to airflow, a mat or sound."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from somnocam.analysis.findings import Detection, MatFindings
from somnocam.analysis.measurements import SoundMeasurements, Traces
from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.constants import RATE_HZ
from somnocam.core.events import Event
from somnocam.core.traces import Breathing
from somnocam.signals.breathing.airflow import overlapping_events
from somnocam.signals.breathing.belts import amplitude_runs
from somnocam.signals.breathing.candidates import MeasuredDips, find_candidates, with_type
from somnocam.signals.breathing.confidence import above_threshold, raise_confidence
from somnocam.signals.breathing.dips import MAX_EVENT_S
from somnocam.signals.breathing.long_pauses import are_repeated, find_long_pauses
from somnocam.signals.sound.snores import ends_in_snort
from somnocam.signals.spans import bridge_gaps, epoch_of, find_runs, sample_slice, spans_to_mask

BREATHLESS = 0.2  # Judgement: under this share of a typical breath's depth, there is no breath.
_TWITCH_S = 5  # Judgement: anything this short does not end a stillness.
_SNORT_LOG_ODDS = 1.0  # Judgement

# Nam et al. (2016): the shares of the usual depth that make an apnea and an arousal on a mat.
_MAT_APNEA = 0.75
_MAT_AROUSAL = 1.4
# AASM: the shortest apnea and the shortest arousal.
_MAT_APNEA_S = 10
_MAT_AROUSAL_S = 3
# Judgement: a run on a mat is compared with the breaths from 3 to 45 s before and after it.
_MAT_MARGIN_S = 3
_MAT_AROUND_S = 45


def breathing_seen(breathing: Breathing, depth: Signal) -> Mask:
    """Mark where breathing shows. A stillness too long to be an apnea means that it is lost."""
    seen = np.isfinite(breathing.whole.values)
    still = bridge_gaps(depth.values < BREATHLESS, _TWITCH_S * RATE_HZ)
    for run in find_runs(still):
        if run.stop - run.start > MAX_EVENT_S * RATE_HZ:
            seen[run] = False
    return seen


def find_clear_candidates(
    breathing: Breathing, clear: Mask, movements: Sequence[Event]
) -> MeasuredDips:
    """Find the candidates for respiratory events in the `clear` samples."""
    values = np.where(clear, breathing.whole.values, np.nan)
    whole = replace(breathing.whole, values=values)
    return find_candidates(replace(breathing, whole=whole), movements)


def apply_sensor_rules(
    dips: list[Event], traces: Traces, depth: Signal, drops: Sequence[Event] | None
) -> list[Event]:
    """Return the dips as revised by the rules for a mat, or for airflow with its `drops`."""
    if traces.breathing.sensor == "mat":
        return _with_shallow_runs(dips, depth, traces.movements)
    if drops is not None:
        apneas = [drop for drop in drops if drop.type != "hypopnea"]
        return [_classify_by_airflow(dip, apneas) for dip in dips]
    return dips


def with_snorts(dips: Sequence[Event], sound: SoundMeasurements) -> list[Event]:
    """Raise the confidence of the events whose silence ends in a snort."""
    events = []
    for dip in dips:
        if ends_in_snort(dip, sound.level, sound.snores):
            events.append(raise_confidence(dip, "snort", _SNORT_LOG_ODDS))
        else:
            events.append(dip)
    return events


def uncounted_long_pauses(detections: Sequence[Detection]) -> list[Event]:
    """Return the long pauses that no event accounts for, from the sensor that shows most."""
    by_sensor = []
    for detection in detections:
        traces = detection.traces
        watched = _watched_samples(detection)
        for waveform in (traces.breathing.whole, traces.spare_airflow):
            if waveform is not None:
                pauses = find_long_pauses(waveform, watched, traces.movements)
                by_sensor.append([pause for pause in pauses if _is_uncounted(pause, detection)])
    return max(by_sensor, key=lambda pauses: (are_repeated(pauses), len(pauses)))


def mat_findings(traces: Traces, depth: Signal) -> MatFindings | None:
    """Return a mat's runs of shallow and of deep breaths, or None for any other sensor."""
    if traces.breathing.sensor != "mat":
        return None
    arousals = amplitude_runs(depth, traces.movements, share=_MAT_AROUSAL, least_s=_MAT_AROUSAL_S)
    return MatFindings(_shallow_runs(depth, traces.movements), arousals)


def _watched_samples(detection: Detection) -> Mask:
    """Mark the samples at which breathing would have shown, had there been any."""
    traces = detection.traces
    hidden = detection.too_faint | spans_to_mask(traces.artefacts, len(traces.recorded), RATE_HZ)
    if traces.activity and traces.activity.too_slow is not None:
        hidden |= traces.activity.too_slow
    return detection.in_bed & ~hidden


def _is_uncounted(pause: Event, detection: Detection) -> bool:
    """Return whether a pause is no event, and lies outside a hypnogram's wake."""
    is_awake = epoch_of(pause, detection.epochs).stage == "W"
    is_event = pause.duration_s <= MAX_EVENT_S and overlapping_events(pause, detection.respiratory)
    return not is_awake and not is_event


def _classify_by_airflow(dip: Event, apneas: Sequence[Event]) -> Event:
    """Give a dip the type of the apnea in airflow that it overlaps, or else make it a hypopnea."""
    overlapping = overlapping_events(dip, apneas)
    if overlapping:
        return with_type(dip, overlapping[0].type, overlapping[0].rule)
    return with_type(dip, "hypopnea", "shallow")


def _shallow_runs(depth: Signal, movements: Sequence[Event]) -> list[Event]:
    return amplitude_runs(depth, movements, share=_MAT_APNEA, least_s=_MAT_APNEA_S)


def _with_shallow_runs(dips: list[Event], depth: Signal, movements: Sequence[Event]) -> list[Event]:
    """Add a mat's shallow runs that no likely dip covers, each in place of the unlikely ones."""
    for run in _shallow_runs(depth, movements):
        rivals = overlapping_events(run, dips)
        is_event = run.duration_s <= MAX_EVENT_S and _stands_out(run, depth)
        if is_event and not above_threshold(rivals):
            dips = [dip for dip in dips if dip not in rivals]
            dips.append(run)
    return sorted(dips, key=lambda dip: dip.onset_s)


def _stands_out(run: Event, depth: Signal) -> bool:
    """Return whether a shallow run lies well below even the shallowest breaths around it."""

    def depths_between(start_s: float, stop_s: float) -> Floats:
        return depth.values[sample_slice(start_s, stop_s, RATE_HZ)]

    before = depths_between(run.onset_s - _MAT_AROUND_S, run.onset_s - _MAT_MARGIN_S)
    after = depths_between(run.end_s + _MAT_MARGIN_S, run.end_s + _MAT_AROUND_S)
    if len(before) == 0 or len(after) == 0:
        return False
    shallowest_around = np.percentile(np.concatenate([before, after]), 5)
    inside = np.median(depths_between(run.onset_s, run.end_s))
    return bool(inside < _MAT_APNEA * shallowest_around)
