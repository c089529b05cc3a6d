"""Check the frame rate that files declare against the times at which they begin.

A recorder that cannot keep up, as the program Motion often cannot, writes the rate that it was
asked for. If it writes 20 frames a second and films 10, every rate in the result is doubled. A
single file cannot show this. Several seem to be short clips with pauses between them, which is
just how real short clips look. So the rate is corrected only if something else shows that the
files have no pauses. Otherwise there is a warning, which forbids a reassuring verdict.
"""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from somnocam.core.warning_codes import CodedMessage, WarningCode
from somnocam.formats.cards.clips import Clip
from somnocam.formats.cards.file_names import ZONE_STEP_S
from somnocam.formats.video.packets import DecodeLog, VideoSegment, demux_segments
from somnocam.formats.video.probe import packet_checksum, probe_video

# Judgement: the ratio of a file's length to the interval between starts, or its inverse.
_FITTING_RATIO = 1.1
_CLEARLY_WRONG_RATIO = 1.25
_MOST_FILES = 0.7  # Judgement: the share of the files that must agree.
_SAME_S = 2.5  # Judgement: FAT keeps times to two seconds.
_WHOLE_RATE_FPS = 0.02  # Judgement: a rate this close to a whole number was probably set.
_FURTHEST_ZONE_S = 15 * 3600
_LOWEST_FPS = 0.1
_HIGHEST_FPS = 1000


def check_frame_rate(clips: Sequence[Clip]) -> list[CodedMessage]:
    """Correct the frame rate of one stream's files in place, or doubt it. Return any warning.

    The files must be probed, dated and in order.
    """
    first = clips[0]
    if first.video and first.video.is_from_recorder:
        return []
    intervals_s = [(later.began - clip.began).total_seconds() for clip, later in pairwise(clips)]
    followed = list(zip(clips[:-1], intervals_s, strict=True))
    ratios = [clip.duration_s / interval_s for clip, interval_s in followed if interval_s > 0]
    if not ratios:
        return []
    ratio = median(ratios)
    if 1 / _FITTING_RATIO < ratio < _FITTING_RATIO:
        return []
    frame_count, has_pre_roll = _count_frames(first, clips[1])
    if has_pre_roll or not frame_count:
        return []
    declared_fps = frame_count / first.duration_s
    implied_fps = ratio * frame_count / first.duration_s
    seamless_s = {clip: length_s for clip, length_s in followed if _ran_for(clip, length_s)}
    if len(seamless_s) >= _MOST_FILES * len(followed):
        _correct_frame_rate(clips, seamless_s, implied_fps)
        message = (
            f"The files say {declared_fps:.3g} frames a second, but their times show about "
            f"{implied_fps:.3g}, so that rate was used."
        )
        return [(WarningCode.FRAME_RATE_CORRECTED, message)]
    return _doubt_frame_rate(intervals_s, ratio, declared_fps, implied_fps)


def _correct_frame_rate(
    clips: Sequence[Clip], seamless_s: dict[Clip, float], implied_fps: float
) -> None:
    """Probe each file again at its true rate. `seamless_s` has the lengths that are known."""
    for clip in clips:
        frame_count, _ = _count_frames(clip)
        clip.duration_s = seamless_s.get(clip, frame_count / implied_fps)
        fps = frame_count / clip.duration_s
        clip.video = probe_video(clip.path, fps=min(max(fps, _LOWEST_FPS), _HIGHEST_FPS))


def _doubt_frame_rate(
    intervals_s: Sequence[float], ratio: float, declared_fps: float, implied_fps: float
) -> list[CodedMessage]:
    """Return a warning if files begin at regular times that clearly do not fit their lengths."""
    usual_s = median(intervals_s)
    regular_count = sum(abs(interval_s - usual_s) < _SAME_S for interval_s in intervals_s)
    if regular_count < max(_MOST_FILES * len(intervals_s), 2):
        return []
    is_far_off = max(ratio, 1 / ratio) > _CLEARLY_WRONG_RATIO
    is_whole_rate = abs(implied_fps - round(implied_fps)) < _WHOLE_RATE_FPS
    if not (is_far_off or is_whole_rate):
        return []
    explanation = "pauses" if ratio < 1 else "repeats"
    message = (
        f"The files' names do not fit their frame rate: they begin {usual_s:.0f} s apart, "
        f"but last {ratio * usual_s:.0f} s at {declared_fps:.3g} frames a second. If the "
        f"camera recorded without {explanation}, every rate is wrong. In that case, analyse it "
        f"again at {implied_fps:.3g} frames a second (--fps {implied_fps:.3g})."
    )
    return [(WarningCode.FRAME_RATE_DOUBTFUL, message)]


def _count_frames(clip: Clip, following: Clip | None = None) -> tuple[int, bool]:
    """Return a file's number of frames, and whether the next file begins by repeating some."""
    next_checksum = following.video.first_checksum if following and following.video else None
    log = DecodeLog()
    has_pre_roll = False
    for packet in demux_segments([VideoSegment(clip.path, clip.video)], log):
        is_later_keyframe = packet.data.is_keyframe and packet.time_s > 0
        if is_later_keyframe and packet_checksum(packet.data) == next_checksum:
            has_pre_roll = True
    return log.frames, has_pre_roll


def _ran_for(clip: Clip, length_s: float) -> bool:
    """Return whether the end in a file's name, or its last write, shows that it ran this long."""
    if clip.name.length_s:
        return abs(clip.name.length_s - length_s) < _SAME_S
    late_s = clip.path.stat().st_mtime - clip.began.timestamp() - length_s
    # The computer that reads the card may be in another zone than the camera was.
    zone_s = ZONE_STEP_S * round(late_s / ZONE_STEP_S)
    return abs(late_s) < _FURTHEST_ZONE_S and abs(late_s - zone_s) < _SAME_S
