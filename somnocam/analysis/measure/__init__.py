"""Stage 2: turn video and channels into time series on one clock.

This is the only stage that knows what a camera is.
"""

from dataclasses import replace

from somnocam.analysis.alignment import PsgPlace, align_scoring, check_offset
from somnocam.analysis.inputs import DecodeOptions, Inputs
from somnocam.analysis.measure.camera import measure_video
from somnocam.analysis.measure.oximeter import read_oximeter, stated_offset_s
from somnocam.analysis.measure.psg import measure_psg
from somnocam.analysis.measure.sensors import measure_sensors, read_breathing
from somnocam.analysis.measure.sync import belts_to_match, synchronise_psg
from somnocam.analysis.measurements import Measurements, PsgSync
from somnocam.core.clocks import Clock
from somnocam.core.settings import AnalysisOptions
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.hypopnea_rule import with_hypopnea_rule
from somnocam.formats.tables.times import Recorded
from somnocam.models.selection import Models


def measure_night(
    inputs: Inputs, settings: AnalysisOptions, models: Models, decoding: DecodeOptions
) -> Measurements:
    oximeter = read_oximeter(inputs.oximeter) if inputs.oximeter else None
    night = _measure_sleeper(inputs, settings, models, decoding)
    if oximeter is None:
        return night
    stated_s = stated_offset_s(oximeter, night.timeline.start)
    return replace(night, oximeter=replace(oximeter, stated_offset_s=stated_s))


def _measure_sleeper(
    inputs: Inputs, settings: AnalysisOptions, models: Models, decoding: DecodeOptions
) -> Measurements:
    """The PSG's breathing is read first, so that a fault in it shows before video is decoded."""
    sensors = inputs.sensors
    if sensors is None:
        assert inputs.video is not None
        return _with_scoring(
            measure_video(inputs.video, settings, models, decoding), inputs.scoring, None, settings
        )
    channels, offset_s = read_breathing(sensors), settings.offset
    if inputs.video is None:
        decoding.progress("Scoring", 0, None)
        night, sync = measure_sensors(sensors, channels), PsgSync(Clock(0))
    elif offset_s is None:
        belts = belts_to_match(sensors, channels)
        night = measure_video(inputs.video, settings, models, decoding)
        sync = synchronise_psg(night.traces.breathing.whole, sensors, belts)
    else:
        night, sync = (
            measure_video(inputs.video, settings, models, decoding),
            PsgSync(Clock(offset_s)),
        )
        # A raw stream's length is known only now.
        check_offset(offset_s, sensors, night.timeline.duration_s)
    # The drift is rounded as in the summary, so that `evaluate` places the scoring alike.
    psg = PsgPlace(sync.clock._replace(drift=sync.drift_ppm / 1e6), sensors.recorded)
    night = _with_scoring(night, inputs.scoring, psg, settings)
    return replace(night, psg=measure_psg(night, sensors, channels, sync))


def _with_scoring(
    night: Measurements, scored: ScoringData | None, psg: PsgPlace | None, settings: AnalysisOptions
) -> Measurements:
    if scored is None:
        return night
    scored = with_hypopnea_rule(scored, settings.hypopnea_rule)
    offset_s = None if psg else settings.offset
    video = Recorded.at(night.timeline.start, night.timeline.duration_s)
    return replace(night, scoring=align_scoring(scored, psg, video, offset_s))
