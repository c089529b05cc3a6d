"""Line a PSG up with a video by the breathing in both."""

from somnocam.errors import InputError
from somnocam.formats.psg.channels import Sensors
from somnocam.pipelines.analyze.measure.sensors import BreathingChannels
from somnocam.pipelines.analyze.measurements import Sync
from somnocam.signals.breathing.belts import summed, volume_of
from somnocam.signals.breathing.sync import find_clock
from somnocam.signals.resample import Clock
from somnocam.types import Signal


def line_up(
    video: Signal, sensors: Sensors, channels: BreathingChannels, offset_s: float | None
) -> Sync:
    """Find the PSG's clock unless the user gave the offset, and refuse a poor match."""
    if offset_s is not None:
        if not -video.duration_s < offset_s < sensors.duration_s:
            raise InputError(
                f"{sensors.path}: lasts {sensors.duration_s:.0f} s, so at an offset of "
                f"{offset_s:g} s it shares no time with the video. Correct --offset."
            )
        return Sync(Clock(offset_s))
    working = channels.working
    belts = [signal for role, signal in working.items() if role != "airflow"]
    if {"thorax", "abdomen"} <= working.keys():
        belts.append(summed(working["thorax"], working["abdomen"]))
    if not belts and "airflow" in working:
        belts = [volume_of(working["airflow"])]
    matches = filter(None, (find_clock(video, belt) for belt in belts))
    if (best := max(matches, key=lambda match: match.correlation, default=None)) is None:
        raise InputError(
            f"{sensors.path}: it or the video has too little breathing to line them up. "
            "Give --offset."
        )
    if not best.is_good:
        raise InputError(
            f"{sensors.path}: its breathing does not match the video's (correlation "
            f"{best.correlation:.2f}, confidence {best.confidence:.2f}). Check that it is the "
            "same person and night, or give --offset."
        )
    return Sync(best.clock, best.confidence, best.correlation)
