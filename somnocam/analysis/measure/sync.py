"""Line a PSG up with a video by the breathing in both."""

from collections.abc import Sequence

from somnocam.analysis.measure.sensors import BreathingChannels
from somnocam.analysis.measurements import PsgSync
from somnocam.core.arrays import Signal
from somnocam.errors import InputError
from somnocam.formats.psg.channels import SensorRecording
from somnocam.signals.breathing.belts import airflow_to_volume, combine_belts
from somnocam.signals.breathing.sync import find_clock


def belts_to_match(sensors: SensorRecording, channels: BreathingChannels) -> list[Signal]:
    """Return the waveforms that a video's could match, and refuse a PSG that has none."""
    working = channels.working
    flows = [airflow_to_volume(working[role]) for role in ("airflow", "thermal") if role in working]
    belts = [signal for role, signal in working.items() if role not in ("airflow", "thermal")]
    if {"thorax", "abdomen"} <= working.keys():
        belts.append(combine_belts(working["thorax"], working["abdomen"]))
    if not (belts or flows):
        raise InputError(
            f"{sensors.path}: its belts and airflow show too little breathing to line the video "
            "up by. Give the sync offset (--offset)."
        )
    return belts or flows


def synchronise_psg(video: Signal, sensors: SensorRecording, belts: Sequence[Signal]) -> PsgSync:
    """Find the PSG's clock, and refuse a poor match."""
    matches = filter(None, (find_clock(video, belt) for belt in belts))
    if (best := max(matches, key=lambda match: match.correlation, default=None)) is None:
        raise InputError(
            f"{sensors.path}: it or the video has too little breathing to line them up. Give the "
            "sync offset (--offset)."
        )
    if not best.is_good:
        raise InputError(
            f"{sensors.path}: its breathing does not match the video's (correlation "
            f"{best.correlation:.2f}, confidence {best.confidence:.2f}). Check that it is the "
            "same person and night, or give the sync offset (--offset)."
        )
    return PsgSync(best.clock, best.confidence, best.correlation)
