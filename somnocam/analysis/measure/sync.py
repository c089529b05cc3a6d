"""Line a PSG up with a video by the breathing in both."""

from collections.abc import Sequence

from somnocam.analysis.measure.sensors import BreathingChannels
from somnocam.analysis.measurements import Measurements, PsgSync
from somnocam.core.arrays import Signal
from somnocam.errors import InputError
from somnocam.formats.psg.channels import SensorRecording
from somnocam.signals.breathing.belts import airflow_to_volume, combine_belts
from somnocam.signals.breathing.sync import find_clock

_AIRFLOW_ROLES = ("airflow", "thermal")


def belts_to_match(channels: BreathingChannels) -> list[Signal]:
    """Return the waveforms that a video's could match: the belts, or else the airflow."""
    working = channels.working
    belts = [signal for role, signal in working.items() if role not in _AIRFLOW_ROLES]
    if "thorax" in working and "abdomen" in working:
        belts.append(combine_belts(working["thorax"], working["abdomen"]))
    if belts:
        return belts
    return [airflow_to_volume(working[role]) for role in _AIRFLOW_ROLES if role in working]


def check_belts(sensors: SensorRecording, belts: Sequence[Signal]) -> None:
    """Refuse a PSG that has no waveform to line a video up by."""
    if not belts:
        raise InputError(
            f"{sensors.path}: its belts and airflow show too little breathing to line the video "
            "up by. Give the sync offset (--offset)."
        )


def synchronise_psg(
    video: Measurements, sensors: SensorRecording, belts: Sequence[Signal]
) -> PsgSync:
    """Return the PSG's clock by the belt that best matches the video, and refuse a poor match.

    `belts` come from `belts_to_match`.
    """
    if video.view and video.view.follows_nobody:
        raise InputError(
            f"{sensors.path}: it is not clear whose breathing in the video it matches. Check the "
            "patient's side of the picture (--side), or give the sync offset (--offset)."
        )
    attempts = [find_clock(video.traces.breathing.whole, belt) for belt in belts]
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
