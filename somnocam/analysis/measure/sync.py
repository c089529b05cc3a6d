"""Line a PSG up with a video by the breathing in both."""

from collections.abc import Sequence

from somnocam.analysis.measure.sensors import BreathingChannels
from somnocam.analysis.measurements import PsgSync
from somnocam.core.arrays import Signal
from somnocam.errors import InputError
from somnocam.formats.psg.channels import SensorRecording
from somnocam.signals.breathing.belts import airflow_to_volume, combine_belts
from somnocam.signals.breathing.sync import find_clock

_AIRFLOW_ROLES = ("airflow", "thermal")


def belts_to_match(sensors: SensorRecording, channels: BreathingChannels) -> list[Signal]:
    """Return the waveforms that a video's could match, and refuse a PSG that has none."""
    working = channels.working
    belts = [signal for role, signal in working.items() if role not in _AIRFLOW_ROLES]
    if "thorax" in working and "abdomen" in working:
        belts.append(combine_belts(working["thorax"], working["abdomen"]))
    if belts:
        return belts
    volumes = [airflow_to_volume(working[role]) for role in _AIRFLOW_ROLES if role in working]
    if not volumes:
        raise InputError(
            f"{sensors.path}: its belts and airflow show too little breathing to line the video "
            "up by. Give the sync offset (--offset)."
        )
    return volumes


def synchronise_psg(video: Signal, sensors: SensorRecording, belts: Sequence[Signal]) -> PsgSync:
    """Return the PSG's clock by the belt that best matches the video, and refuse a poor match.

    `video` is the video's breathing waveform, and `belts` come from `belts_to_match`.
    """
    attempts = [find_clock(video, belt) for belt in belts]
    matches = [match for match in attempts if match is not None]
    if not matches:
        raise InputError(
            f"{sensors.path}: it or the video has too little breathing to line them up. Give the "
            "sync offset (--offset)."
        )
    best = max(matches, key=lambda match: match.correlation)
    if not best.is_good:
        raise InputError(
            f"{sensors.path}: its breathing does not match the video's (correlation "
            f"{best.correlation:.2f}, confidence {best.confidence:.2f}). Check that it is the "
            "same person and night, or give the sync offset (--offset)."
        )
    return PsgSync(best.clock, best.confidence, best.correlation)
