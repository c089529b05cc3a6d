"""Check the frame rate that files declare against the times at which they begin.

A recorder that cannot keep up, as motion often cannot, writes the rate that it was asked for.
Its files then seem to be short clips with pauses between them, which is just how real short
clips look. So the rate is corrected only if something else shows that the files have no pauses.
"""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from somnocam.core.warning_codes import CodedMessage, WarningCode
from somnocam.formats.cards.listing import Clip
from somnocam.formats.video.packets import DecodeLog, VideoSegment, demux_segments
from somnocam.formats.video.probe import packet_checksum, probe_video

CORRECTED = WarningCode.FRAME_RATE_CORRECTED
_FITS, _CLEARLY_OFF = 1.1, 1.25  # the ratio of a file's length to its turn, or the inverse
_MOST = 0.7
_SAME_S = 2.5


def check_frame_rate(clips: Sequence[Clip]) -> list[CodedMessage]:
    """Correct the readable, dated files of one stream in place, or warn that they do not fit."""
    if clips[0].video and clips[0].video.is_from_recorder:
        return []
    turns_s = [(b.began - a.began).total_seconds() for a, b in pairwise(clips)]
    ratios = [c.duration_s / t for c, t in zip(clips, turns_s, strict=False) if t > 0]
    if not ratios or 1 / _FITS < (ratio := median(ratios)) < _FITS:
        return []
    frames, is_repeated = _read(clips[0], clips[1])
    if is_repeated or not frames:
        return []
    declared, implied = frames / clips[0].duration_s, ratio * frames / clips[0].duration_s
    seamless = [_lasted(clip, turn_s) for clip, turn_s in zip(clips, turns_s, strict=False)]
    if sum(seamless) >= _MOST * len(seamless):
        for clip, turn_s, is_seamless in zip(clips, [*turns_s, 0], [*seamless, False], strict=True):
            count, _ = _read(clip)
            clip.duration_s = turn_s if is_seamless else count / implied
            clip.video = probe_video(clip.path, fps=min(max(count / clip.duration_s, 0.1), 1000))
        note = (
            f"The files say {declared:.3g} frames a second, but their times show about "
            f"{implied:.3g}, so that rate was used."
        )
        return [(CORRECTED, note)]
    regular = sum(abs(turn_s - median(turns_s)) < _SAME_S for turn_s in turns_s)
    is_clear = max(ratio, 1 / ratio) > _CLEARLY_OFF or abs(implied - round(implied)) < 0.02
    if regular < max(_MOST * len(turns_s), 2) or not is_clear:
        return []
    note = (
        f"The files' names do not fit their frame rate: they begin {median(turns_s):.0f} s apart, "
        f"but last {ratio * median(turns_s):.0f} s at {declared:.3g} frames a second. If the "
        f"camera recorded without {'pauses' if ratio < 1 else 'repeats'}, every rate is wrong. In "
        f"that case, analyse it again at {implied:.3g} frames a second (--fps {implied:.3g})."
    )
    return [(WarningCode.FRAME_RATE_DOUBTFUL, note)]


def _read(clip: Clip, following: Clip | None = None) -> tuple[int, bool]:
    """Count a file's frames, and say whether the next file begins by repeating some."""
    opening = following.video.opening if following and following.video else None
    log = DecodeLog()
    packets = demux_segments([VideoSegment(clip.path, clip.video)], log)
    repeats = [
        p.time_s > 0 and packet_checksum(p.data) == opening for p in packets if p.data.is_keyframe
    ]
    return log.frames, any(repeats)


def _lasted(clip: Clip, length_s: float) -> bool:
    """Whether the end in a file's name, or its last write, shows that it ran for this long."""
    if clip.name.length_s:
        return abs(clip.name.length_s - length_s) < _SAME_S
    late_s = clip.path.stat().st_mtime - clip.began.timestamp() - length_s
    # The computer that reads the card may be in another zone than the camera was.
    return abs(late_s) < 15 * 3600 and abs((late_s + 450) % 900 - 450) < _SAME_S
