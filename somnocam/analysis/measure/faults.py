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

_NOTABLE_SHARE = 0.1


def video_warnings(
    footage: Footage, activity: PictureActivity, breathing: Breathing, given_fps: float | None
) -> list[ResultWarning]:
    found = *_in_the_file(footage, given_fps), *_in_the_frames(activity, breathing)
    return [ResultWarning(code=code.value, message=message) for code, message in found]


def _in_the_file(footage: Footage, given_fps: float | None) -> Iterator[CodedMessage]:
    log = footage.log
    yield from footage.recording.notes
    assumed = [video.assumed_fps for video in footage.recording.videos if video.assumed_fps]
    if assumed and not given_fps and not footage.recording.corrected_fps:
        yield (
            WarningCode.TIMING_ASSUMED,
            f"The video is assumed to have {assumed[0]:g} frames a second. If that is wrong, "
            "every rate is wrong too, so check it and analyse it again with the figure (--fps).",
        )
    if log.damaged_packets:
        yield (
            WarningCode.DAMAGED_VIDEO,
            f"The video has {format_count(log.damaged_packets, 'damaged frame')}. Those are left out, "
            "along with the frames that depend on them.",
        )
    if log.cut_off:
        others = (
            f" and {format_count(len(log.cut_off) - 1, 'more file')}"
            if len(log.cut_off) > 1
            else ""
        )
        yield (
            WarningCode.CUT_OFF,
            f"The data of {log.cut_off[0]}{others} ends before its header says, which leaves a "
            "gap. If it was cut off in copying, copy it again.",
        )
    if log.misplaced_frames:
        yield (
            WarningCode.TIMESTAMPS_OUT_OF_ORDER,
            f"The video has {format_count(log.misplaced_frames, 'frame')} with a wrong timestamp. Each "
            "was put right after the frame before it.",
        )
    if log.clock_resets:
        yield (
            WarningCode.TIMESTAMPS_RESTART,
            f"The video's own clock starts again {format_count(log.clock_resets, 'time')}. The parts "
            "were joined end to end, so later times may be early.",
        )


def _in_the_frames(activity: PictureActivity, breathing: Breathing) -> Iterator[CodedMessage]:
    present = np.isfinite(activity.level.values)
    if missing_s := np.sum(~present) / RATE_HZ:
        yield (
            WarningCode.GAPS,
            f"{format_duration(missing_s)} of the recording has no pictures and is not counted.",
        )
    too_slow = np.mean(activity.too_slow[present]) > _NOTABLE_SHARE
    if too_slow:
        yield (
            WarningCode.LOW_FRAME_RATE,
            f"Breathing cannot be followed at under {MIN_FPS:g} frames a second. "
            "Set the camera to 5 or more.",
        )
    if present.sum() < MIN_WINDOW_S * RATE_HZ:
        yield (
            WarningCode.TOO_SHORT,
            f"The video is too short. It takes at least {MIN_WINDOW_S} s to find breathing.",
        )
    elif not breathing.restarts_s and not too_slow:
        yield (
            WarningCode.NO_BREATHING_SEEN,
            "No breathing was seen. Perhaps the bed was empty, you never lay still, or your "
            "breathing was too faint to see. Move the camera closer, use a patterned cover, or "
            "raise the recording quality.",
        )
