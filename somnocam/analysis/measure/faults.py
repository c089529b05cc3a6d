"""Warn of what is wrong with a video: its timing, its gaps and its frame rate."""

from collections.abc import Iterator

import numpy as np

from somnocam.analysis.measure.footage import Footage
from somnocam.core.constants import RATE_HZ
from somnocam.core.schema.summary import ResultWarning
from somnocam.core.traces import Breathing
from somnocam.core.warning_codes import CodedMessage, WarningCode
from somnocam.core.words import format_count, format_duration
from somnocam.signals.breathing.breaths import MIN_WINDOW_S
from somnocam.vision.activity.movements import MIN_FPS, PictureActivity

# Judgement: a low frame rate is worth a warning if it lasts for over this share of the pictures.
_LOW_FRAME_RATE_SHARE = 0.1


def video_warnings(
    footage: Footage, activity: PictureActivity, breathing: Breathing, given_fps: float | None
) -> list[ResultWarning]:
    """Return the warnings about a video's files, and then those about its pictures.

    `given_fps` is the frame rate that the user gave, if any.
    """
    messages = list(footage.recording.notes)
    messages += _file_warnings(footage, given_fps)
    messages += _picture_warnings(activity, breathing)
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


def _picture_warnings(activity: PictureActivity, breathing: Breathing) -> Iterator[CodedMessage]:
    """Yield the warnings about gaps, and about why no breathing could be followed."""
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
    elif not breathing.restarts_s and not is_too_slow:
        yield (
            WarningCode.NO_BREATHING_SEEN,
            "No breathing was seen. Perhaps the bed was empty, you never lay still, or your "
            "breathing was too faint to see. Move the camera closer, use a patterned cover, or "
            "raise the recording quality.",
        )
