"""Line a PSG up with a video by the breathing in both."""

from collections.abc import Sequence

from somnocam.analysis.measure.sensors import BreathingChannels
from somnocam.analysis.measurements import Measurements, PsgSync
from somnocam.core.arrays import Signal
from somnocam.core.clocks import Clock
from somnocam.errors import InputError
from somnocam.formats.psg.channels import SensorRecording
from somnocam.signals.breathing.belts import airflow_to_volume, combine_belts
from somnocam.signals.breathing.sync import BreathingMatch, find_clock

_AIRFLOW_ROLES = ("airflow", "thermal")
_SAME_PLACE_S = 20  # Judgement: an offset this near the one that was found only corrects it.
_LONG_ENOUGH_TO_DRIFT_S = 3600  # Judgement: ordinary clocks part by under a second in this time.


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
    best = _best_match(video, belts)
    if best is None:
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


def place_psg(
    video: Measurements, sensors: SensorRecording, belts: Sequence[Signal], offset_s: float
) -> PsgSync:
    """Return the PSG's clock at an offset that the user gave, with the drift that was measured.

    The drift holds only if the breathing matches near that offset. If it does not, a note is added
    to `sensors.notes` wherever a drift could matter.
    """
    best = _best_match(video, belts)
    if best is None or not best.is_good:
        if video.timeline.duration_s >= _LONG_ENOUGH_TO_DRIFT_S:
            sensors.notes.append(
                "The breathing in the video could not be matched to the PSG's, so their clocks are "
                "taken not to drift. Check that they still line up late in the night."
            )
    elif abs(best.clock.offset_s - offset_s) <= _SAME_PLACE_S:
        return PsgSync(Clock(offset_s, best.clock.drift))
    elif best.clock.drift:
        sensors.notes.append(
            f"The breathing fits best at an offset of {best.clock.offset_s:.1f} s, with a drift of "
            f"{best.clock.drift_ppm:g} ppm. The offset that you gave is used, without that drift."
        )
    return PsgSync(Clock(offset_s))


def _best_match(video: Measurements, belts: Sequence[Signal]) -> BreathingMatch | None:
    attempts = [find_clock(video.traces.breathing.whole, belt) for belt in belts]
    matches = [match for match in attempts if match is not None]
    return max(matches, key=lambda match: match.correlation, default=None)
