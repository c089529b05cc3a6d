"""Stage 2: turn video and channels into time series on one clock.

This is the only stage that knows what a camera is.
"""

from dataclasses import replace

from somnocam.formats.scoring.vocabulary import Scored
from somnocam.pipelines.analyze.inputs import Inputs
from somnocam.pipelines.analyze.measure.camera import measure_video
from somnocam.pipelines.analyze.measure.oximeter import read_oximeter, stated_offset_s
from somnocam.pipelines.analyze.measure.psg import measure_psg
from somnocam.pipelines.analyze.measure.sensors import measure_sensors, read_breathing
from somnocam.pipelines.analyze.measure.sync import line_up
from somnocam.pipelines.analyze.measurements import Measurements, Scoring, Sync
from somnocam.pipelines.clocks import PsgPlace, on_night_clock, scoring_clock
from somnocam.signals.resample import Clock
from somnocam.signals.spans import by_epoch, epoch_count
from somnocam.types import RATE_HZ, STAGES


def measure(inputs: Inputs) -> Measurements:
    oximeter = read_oximeter(inputs.oximeter) if inputs.oximeter else None
    night = _measure_sleeper(inputs)
    if oximeter is None:
        return night
    stated_s = stated_offset_s(oximeter, night.timeline.start)
    return replace(night, oximeter=replace(oximeter, stated_offset_s=stated_s))


def _measure_sleeper(inputs: Inputs) -> Measurements:
    context, sensors = inputs.context, inputs.sensors
    if inputs.video:
        night = measure_video(inputs.video, context)
        if sensors is None:
            return _with_scoring(night, inputs.scoring, None, None)
        channels = read_breathing(sensors)
        sync = line_up(
            night.traces.breathing.whole, sensors, channels, context.request.options.offset
        )
    else:
        assert sensors is not None
        context.request.progress("Scoring", 0, None)
        channels = read_breathing(sensors)
        night, sync = measure_sensors(sensors, channels, context), Sync(Clock(0))
    # The drift is rounded as in the summary, so that `evaluate` places the scoring alike.
    place = PsgPlace(sync.clock._replace(drift=sync.drift_ppm / 1e6), sensors.clock_s)
    night = _with_scoring(night, inputs.scoring, place, sensors.duration_s)
    psg = measure_psg(night, sensors, channels, sync, needs_stages=not _has_stages(night))
    return replace(night, psg=psg)


def _with_scoring(
    night: Measurements, scored: Scored | None, psg: PsgPlace | None, psg_s: float | None
) -> Measurements:
    if scored is None:
        return night
    offset_s = None if psg else night.context.request.options.offset
    clock, note = scoring_clock(scored, psg, night.timeline.start, offset_s)
    spans = on_night_clock(scored.spans, clock, len(night.traces.recorded) / RATE_HZ)
    outside = None if spans else f"{scored.path.name} has nothing in this night's time."
    notes = [text for text in (*scored.remarks(), note, outside) if text]
    return replace(night, scoring=Scoring(spans, scored.spans, scored.duration_s or psg_s, notes))


def _has_stages(night: Measurements) -> bool:
    spans = night.scoring.spans if night.scoring else []
    return bool(by_epoch(spans, STAGES, epoch_count(night.traces.recorded)).max() >= 0)
