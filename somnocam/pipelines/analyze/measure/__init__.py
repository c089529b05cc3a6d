"""Stage 2: turn video and channels into time series on one clock.

This is the only stage that knows what a camera is.
"""

from dataclasses import replace

from somnocam.formats.scoring.hypopnea_rule import with_hypopnea_rule
from somnocam.formats.scoring.scored import Scored
from somnocam.formats.tables.times import Recorded
from somnocam.pipelines.analyze.inputs import Inputs
from somnocam.pipelines.analyze.measure.camera import measure_video
from somnocam.pipelines.analyze.measure.oximeter import read_oximeter, stated_offset_s
from somnocam.pipelines.analyze.measure.psg import measure_psg
from somnocam.pipelines.analyze.measure.sensors import measure_sensors, read_breathing
from somnocam.pipelines.analyze.measure.sync import belts_to_match, line_up
from somnocam.pipelines.analyze.measurements import Measurements, Sync
from somnocam.pipelines.clocks import PsgPlace, check_offset, place
from somnocam.signals.resample import Clock


def measure(inputs: Inputs) -> Measurements:
    oximeter = read_oximeter(inputs.oximeter) if inputs.oximeter else None
    night = _measure_sleeper(inputs)
    if oximeter is None:
        return night
    stated_s = stated_offset_s(oximeter, night.timeline.start)
    return replace(night, oximeter=replace(oximeter, stated_offset_s=stated_s))


def _measure_sleeper(inputs: Inputs) -> Measurements:
    """The PSG's breathing is read first, so that a fault in it shows before video is decoded."""
    context, sensors = inputs.context, inputs.sensors
    if sensors is None:
        assert inputs.video is not None
        return _with_scoring(measure_video(inputs.video, context), inputs.scoring, None)
    channels, offset_s = read_breathing(sensors), context.request.settings.offset
    if inputs.video is None:
        context.request.progress("Scoring", 0, None)
        night, sync = measure_sensors(sensors, channels, context), Sync(Clock(0))
    elif offset_s is None:
        belts = belts_to_match(sensors, channels)
        night = measure_video(inputs.video, context)
        sync = line_up(night.traces.breathing.whole, sensors, belts)
    else:
        night, sync = measure_video(inputs.video, context), Sync(Clock(offset_s))
        # A raw stream's length is known only now.
        check_offset(offset_s, sensors, night.timeline.duration_s)
    # The drift is rounded as in the summary, so that `evaluate` places the scoring alike.
    psg = PsgPlace(sync.clock._replace(drift=sync.drift_ppm / 1e6), sensors.recorded)
    night = _with_scoring(night, inputs.scoring, psg)
    return replace(night, psg=measure_psg(night, sensors, channels, sync))


def _with_scoring(night: Measurements, scored: Scored | None, psg: PsgPlace | None) -> Measurements:
    if scored is None:
        return night
    settings = night.context.request.settings
    scored = with_hypopnea_rule(scored, settings.hypopnea_rule)
    offset_s = None if psg else settings.offset
    video = Recorded.at(night.timeline.start, night.timeline.duration_s)
    return replace(night, scoring=place(scored, psg, video, offset_s))
