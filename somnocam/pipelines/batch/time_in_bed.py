"""Cut the nights out of a recording that runs round the clock."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import cv2
import numpy as np

from somnocam.core.arrays import Picture
from somnocam.core.clocks import TimeRange
from somnocam.core.constants import RATE_HZ
from somnocam.core.threads import single_threaded_libraries, usable_cores
from somnocam.errors import InputError
from somnocam.formats.cards.days import ClipRun, is_too_long
from somnocam.formats.cards.listing import Clip
from somnocam.formats.video.decode import decode_pictures
from somnocam.formats.video.packets import DecodeLog, VideoSegment, demux_segments
from somnocam.formats.video.probe import probe_video
from somnocam.vision.activity.movements import measure_activity
from somnocam.vision.breathing.tracking import track_breathing
from somnocam.vision.flow import tile_motion
from somnocam.vision.posture.bed import detect_head, find_bed
from somnocam.vision.posture.detector import SleeperDetector
from somnocam.vision.presence import BedState, Glimpse, classify_glimpses, in_bed_spans
from somnocam.vision.stills import MAX_SIDE_PX

Judged = list[tuple[datetime, BedState]]

_EVERY, _GLIMPSE_S = timedelta(minutes=10), 30
_PLAIN_HEAD = 0.7  # 39 of 41 real pictures of sleepers pass, and none of 44 of empty beds
_SHORTEST = timedelta(hours=1)  # of what is left when a long span is cut at noon
_ENOUGH = timedelta(hours=6)
_AVERAGED, _MOST_THREADS = 10, 4


def nights_in(session: ClipRun, judge: Callable[[ClipRun], Judged]) -> list[ClipRun]:
    """Keep all the time in which someone may be in bed. `judge` is given one day at a time."""
    origin, length_s = session.span.start, session.span.length.total_seconds()
    judged = [
        (moment, state)
        for day in session.days()
        for moment, state in judge(_with_context(day, session))
        if day.span.start <= moment < day.span.end
    ]
    times_s = [(moment - origin).total_seconds() for moment, _ in judged]
    spans_s = in_bed_spans(times_s, [state for _, state in judged]) if judged else [(0, length_s)]
    nights = []
    for span_s in spans_s:
        start, end = (origin + timedelta(seconds=each) for each in np.clip(span_s, 0, length_s))
        kept = session.within(TimeRange(start, end))
        if not is_too_long(kept.span):
            nights += kept.sessions() if kept.clips else []
        else:
            nights += [day for day in kept.days() if _is_more_than_margin(day, judged)]
    return nights


def look_at_day(day: ClipRun, finder: SleeperDetector) -> Judged:
    """Watch half a minute in every ten, and say what each shows."""

    def shows_head(picture: Picture) -> bool:
        bed = find_bed([picture], finder)
        if bed is None or not bed.shows_head:
            return False
        return detect_head(picture, bed, finder).head > _PLAIN_HEAD

    start, end = day.span
    begins = (start + count * _EVERY for count in range(day.span.length // _EVERY + 1))
    parts = [day.within(TimeRange(at, min(at + _EVERY, end))) for at in begins if at < end]
    parts = [part for part in parts if part.clips]
    with (
        single_threaded_libraries(),
        ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS)) as pool,
    ):
        glimpses = list(pool.map(_glimpse, parts))
    seen = [glimpse for glimpse in glimpses if glimpse]
    states = iter(classify_glimpses(seen, shows_head) if seen else ())
    return [
        (part.span.start, next(states) if glimpse else BedState.DOUBT)
        for part, glimpse in zip(parts, glimpses, strict=True)
    ]


def _with_context(day: ClipRun, session: ClipRun) -> ClipRun:
    """A session's first or last day may be too short to show that a picture stays the same."""
    (start, end), is_first = day.span, day.span.start == session.span.start
    if day.span.length >= _ENOUGH:
        return day
    return session.within(
        TimeRange(start, start + _ENOUGH) if is_first else TimeRange(end - _ENOUGH, end)
    )


def _is_more_than_margin(day: ClipRun, judged: Judged) -> bool:
    own = (state for moment, state in judged if day.span.start <= moment < day.span.end)
    return day.span.length > _SHORTEST or any(state != BedState.EMPTY for state in own)


def _glimpse(part: ClipRun) -> Glimpse | None:
    """Watch the beginning of a part of a day. It is None if nothing there can be decoded."""
    log, start, total, count = DecodeLog(), part.span.start, np.zeros(()), 0

    def pictures(segments: Sequence[VideoSegment]) -> Iterator[tuple[float, Picture]]:
        nonlocal total, count
        packets = demux_segments(segments, log, _GLIMPSE_S, roughly=True)
        for time_s, picture in decode_pictures(packets, RATE_HZ, log):
            if picture is not None:
                if count < _AVERAGED:
                    total, count = total + _scaled(picture, segments[0]), count + 1
                yield time_s, picture

    try:
        motion = tile_motion(pictures(list(_segments(part.clips, start))))
    except (InputError, ValueError):  # the latter if there is no picture at all
        return None
    breathes = len(motion) > 1 and bool(
        track_breathing(motion, measure_activity(motion)).restarts_s
    )
    hour = start.hour + start.minute / 60
    return Glimpse(start.timestamp(), hour, (total / count).astype(np.uint8), breathes)


def _segments(clips: Sequence[Clip], start: datetime) -> Iterator[VideoSegment]:
    """The files of one stream that a glimpse needs."""
    size = None
    for clip in sorted(clips, key=lambda clip: (clip.name.is_second_stream, clip.began)):
        offset_s = (clip.began - start).total_seconds()
        if offset_s < _GLIMPSE_S and clip.header and size in (None, clip.header.stored_size):
            size = clip.header.stored_size
            yield VideoSegment(clip.path, probe_video(clip.path), offset_s)


def _scaled(picture: Picture, segment: VideoSegment) -> np.ndarray:
    assert segment.video is not None
    scale = min(MAX_SIDE_PX / max(segment.video.frame_size), 1)
    size = [max(round(scale * side), 1) for side in segment.video.frame_size]
    return cv2.resize(picture.astype(np.float32), size, interpolation=cv2.INTER_AREA)
