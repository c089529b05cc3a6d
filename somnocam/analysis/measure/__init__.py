"""Stage 2: turn video and channels into time series on one clock.

This is the only stage that knows what a camera is.
"""

from dataclasses import replace
from datetime import datetime

from somnocam.analysis.alignment import align_scoring, check_offset
from somnocam.analysis.inputs import DecodeOptions, Inputs
from somnocam.analysis.measure.camera import measure_video
from somnocam.analysis.measure.oximeter import read_oximeter
from somnocam.analysis.measure.psg import measure_psg
from somnocam.analysis.measure.sensors import measure_sensors, read_breathing
from somnocam.analysis.measure.sync import belts_to_match, check_belts, place_psg, synchronise_psg
from somnocam.analysis.measure.wearer import WornSensors
from somnocam.analysis.measurements import Measurements, OximeterTrace, PsgSync
from somnocam.core.clocks import Clock, StartTime, Timing
from somnocam.core.labels import codes_differ
from somnocam.core.settings import AnalysisOptions
from somnocam.formats.psg.channels import SensorRecording
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.hypopnea_rule import with_hypopnea_rule
from somnocam.models.selection import Models
from somnocam.signals.heart.oximetry import is_oximeter


def measure_night(
    inputs: Inputs, settings: AnalysisOptions, models: Models, decoding: DecodeOptions
) -> Measurements:
    """Return everything that can be measured in a night's files.

    The oximeter and the PSG's breathing are read first, so that a fault in them shows before any
    video is decoded.
    """
    oximeter = read_oximeter(inputs.oximeter) if inputs.oximeter else None
    if inputs.sensors is None:
        assert inputs.video is not None
        worn = WornSensors([], _dated(oximeter, inputs, inputs.video.start), models.events)
        is_wearer = worn.match if oximeter else None
        night = measure_video(inputs.video, settings, models, decoding, is_wearer)
        night = _with_scoring(night, inputs.scoring, None, settings)
    else:
        night = _measure_with_psg(inputs, inputs.sensors, settings, models, decoding)
    return replace(night, oximeter=_dated(oximeter, inputs, night.timeline.start))


def _dated(
    oximeter: OximeterTrace | None, inputs: Inputs, start: datetime | None
) -> OximeterTrace | None:
    """Return the oximeter, if there is one, with its time at the start of the night."""
    if inputs.oximeter is None or oximeter is None:
        return None
    stated_s = StartTime.of(start).seconds_since(inputs.oximeter.timing.start)
    return replace(oximeter, stated_offset_s=stated_s)


def _measure_with_psg(
    inputs: Inputs,
    sensors: SensorRecording,
    settings: AnalysisOptions,
    models: Models,
    decoding: DecodeOptions,
) -> Measurements:
    """Measure a night that has a PSG or a bed sensor, and line that up with the video, if any."""
    channels = read_breathing(sensors)
    if inputs.video is None:
        if is_oximeter(sensors.labels):
            read_oximeter(sensors)  # This refuses a file without a reading.
        decoding.progress("Scoring", 0, None)
        night = measure_sensors(sensors, channels)
        sync = PsgSync(Clock(0))
    else:
        belts = belts_to_match(channels)
        if settings.offset is None:
            check_belts(sensors, belts)
        worn = WornSensors(belts, None, models.events)
        night = measure_video(inputs.video, settings, models, decoding, worn.match)
        if settings.offset is None:
            sync = synchronise_psg(night, sensors, belts)
        else:
            # A raw stream's length is known only now.
            check_offset(settings.offset, sensors, night.timeline.duration_s)
            sync = place_psg(night, sensors, belts, settings.offset)
    # The drift is rounded as in the summary, so that `evaluate` places the scoring alike.
    stored_clock = Clock.from_ppm(sync.clock.offset_s, sync.clock.drift_ppm)
    psg = replace(sensors.timing, clock=stored_clock)
    night = _with_scoring(night, inputs.scoring, psg, settings)
    if night.scoring and inputs.scoring:
        is_other = codes_differ(inputs.scoring.patient_code, sensors.patient_code)
        aligned = night.scoring._replace(missing_s=sensors.missing_s, names_other_patient=is_other)
        night = replace(night, scoring=aligned)
    return replace(night, psg=measure_psg(night, sensors, channels, sync))


def _with_scoring(
    night: Measurements,
    scoring: ScoringData | None,
    psg: Timing | None,
    settings: AnalysisOptions,
) -> Measurements:
    """Return the night with a technician's scoring, if there is one, on the night's clock."""
    if scoring is None:
        return night
    scoring = with_hypopnea_rule(scoring, settings.hypopnea_rule)
    # Beside a PSG, the user's offset is the PSG's, and the scoring follows that.
    offset_s = None if psg else settings.offset
    video = Timing.of_video(night.timeline.start, night.timeline.duration_s)
    return replace(night, scoring=align_scoring(scoring, psg, video, offset_s))
