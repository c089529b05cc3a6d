"""Warn of what is wrong with a video: its timing, its gaps, its frame rate, and who is in it."""

from collections.abc import Iterator

import numpy as np

from somnocam.analysis.measure.footage import Footage
from somnocam.analysis.measure.sleepers import ChosenSleeper
from somnocam.core.constants import RATE_HZ, SIDES, Side
from somnocam.core.schema.summary import ResultWarning
from somnocam.core.settings import AnalysisOptions
from somnocam.core.warning_codes import CodedMessage, WarningCode
from somnocam.core.words import format_count, format_duration
from somnocam.signals.breathing.breaths import MIN_WINDOW_S
from somnocam.vision.activity.movements import MIN_FPS
from somnocam.vision.sources.zones import side_of

# Judgement: a low frame rate is worth a warning if it lasts for over this share of the pictures.
_LOW_FRAME_RATE_SHARE = 0.1


def video_warnings(
    footage: Footage, chosen: ChosenSleeper, settings: AnalysisOptions
) -> list[ResultWarning]:
    """Return the warnings about a video's files, and then those about its pictures."""
    messages = list(footage.recording.notes)
    messages += _file_warnings(footage, settings.fps)
    messages += _choice_warnings(chosen, settings.side)
    messages += _picture_warnings(chosen)
    return [ResultWarning(code=code.value, message=message) for code, message in messages]


def _file_warnings(footage: Footage, given_fps: float | None) -> Iterator[CodedMessage]:
    """Yield a warning for each kind of damage or doubtful timing that decoding met."""
    log = footage.log
    assumed_fps = [video.assumed_fps for video in footage.recording.videos if video.assumed_fps]
    if assumed_fps and not given_fps and not footage.recording.corrected_fps:
        yield (
            WarningCode.TIMING_ASSUMED,
            f"The video is assumed to have {assumed_fps[0]:g} frames a second. If that is wrong, "
            "every rate is wrong too, so check it and analyse it again with the figure (--fps).",
        )
    if log.damaged_packets:
        frames = format_count(log.damaged_packets, "damaged frame")
        yield (
            WarningCode.DAMAGED_VIDEO,
            f"The video has {frames}. Those are left out, along with the frames that depend on "
            "them.",
        )
    if log.cut_off:
        files = log.cut_off[0]
        if len(log.cut_off) > 1:
            files += f" and {format_count(len(log.cut_off) - 1, 'more file')}"
        yield (
            WarningCode.CUT_OFF,
            f"The data of {files} ends before its header says, which leaves a gap. If it was cut "
            "off in copying, copy it again.",
        )
    if log.misplaced_frames:
        frames = format_count(log.misplaced_frames, "frame")
        yield (
            WarningCode.TIMESTAMPS_OUT_OF_ORDER,
            f"The video has {frames} with a wrong timestamp. Each was put right after the frame "
            "before it.",
        )
    if log.clock_resets:
        times = format_count(log.clock_resets, "time")
        yield (
            WarningCode.TIMESTAMPS_RESTART,
            f"The video's own clock starts again {times}. The parts were joined end to end, so "
            "later times may be early.",
        )


def _choice_warnings(chosen: ChosenSleeper, side: Side | None) -> Iterator[CodedMessage]:
    """Yield a warning if it is not clear that the right sleeper was measured."""
    sleepers = chosen.bedroom.sleepers
    if chosen.source is None and len(sleepers) == 1:
        yield (
            WarningCode.OTHER_SIDE,
            f"Nobody was seen breathing at the {side} of the picture. Somebody on the other side "
            "was, and has not been measured. If that is you, take back your choice of side for "
            "this night (--remove side).",
        )
    elif chosen.source is None:
        named = [side_of(sleeper, sleepers, chosen.bedroom.plan) for sleeper in sleepers]
        sides = sorted(filter(None, named), key=list(SIDES).index)
        unclear = f" Neither lies further to the {side} than the other." if side else ""
        yield (
            WarningCode.SECOND_SLEEPER,
            f"Two people are in view, or a person and a pet, so nobody has been measured.{unclear} "
            f"Say whether you are at the {' or the '.join(sides)} of the picture "
            f"({' or '.join(f'--side {each}' for each in sides)}).",
        )
    elif chosen.wearer not in (None, chosen.source):
        yield (
            WarningCode.OTHER_SIDE,
            "The oximeter or the PSG matches the other sleeper, and not the one at the "
            f"{side} of the picture. Check which side is yours (--side).",
        )


def _picture_warnings(chosen: ChosenSleeper) -> Iterator[CodedMessage]:
    """Yield the warnings about gaps, and about why no breathing could be followed."""
    activity = chosen.activity
    is_filmed = np.isfinite(activity.level.values)
    missing_s = np.sum(~is_filmed) / RATE_HZ
    if missing_s:
        yield (
            WarningCode.GAPS,
            f"{format_duration(missing_s)} of the recording has no pictures and is not counted.",
        )
    is_too_slow = np.mean(activity.too_slow[is_filmed]) > _LOW_FRAME_RATE_SHARE
    if is_too_slow:
        yield (
            WarningCode.LOW_FRAME_RATE,
            f"Breathing cannot be followed at under {MIN_FPS:g} frames a second. "
            "Set the camera to 5 or more.",
        )
    if is_filmed.sum() < MIN_WINDOW_S * RATE_HZ:
        yield (
            WarningCode.TOO_SHORT,
            f"The video is too short. It takes at least {MIN_WINDOW_S} s to find breathing.",
        )
    elif chosen.source and not chosen.breathing.restarts_s and not is_too_slow:
        yield (
            WarningCode.NO_BREATHING_SEEN,
            "No breathing was seen. Perhaps the bed was empty, you never lay still, or your "
            "breathing was too faint to see. Move the camera closer, use a patterned cover, or "
            "raise the recording quality.",
        )
