"""Read when a video was recorded and for how long, without decoding it."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer

from somnocam.core.clocks import UNKNOWN_ZONE
from somnocam.errors import InputError
from somnocam.formats.video.container import UNINDEXED_FORMATS, open_container
from somnocam.formats.video.probe import probe_video

# Judgement: a camera whose clock was never set says 1970 or 2000, and is not believed.
_BELIEVED_YEARS = range(2001, 2100)
_ANDROID_TAGS = "com.android.", "com.samsung.android."


class VideoHeader(NamedTuple):
    """What a video file says of itself.

    Attributes
    ----------
    duration_s
        It is only FFmpeg's estimate in a file without an index, and None in a raw stream.
    is_borrowed
        Whether the file can only be read with the headers of an earlier one.
    """

    start: datetime | None
    duration_s: float | None
    stored_size: tuple[int, int]
    has_index: bool = False
    is_borrowed: bool = False


def read_video_header(path: Path) -> VideoHeader:
    """Return a file's header, or raise an `InputError` if it is not video."""
    with suppress(InputError), open_container(path) as (container, stream):
        duration_s = container.duration / av.time_base if container.duration else None
        size = stream.codec_context.width, stream.codec_context.height
        if all(size):
            has_index = container.format.name not in UNINDEXED_FORMATS
            start = _recorded_start(container, duration_s or 0)
            return VideoHeader(start, duration_s, size, has_index)
    video = probe_video(path)  # Only decoding can tell whether this is video at all.
    return VideoHeader(
        None, video.declared_duration_s, video.frame_size, is_borrowed=video.borrows_headers
    )


def _recorded_start(container: InputContainer, duration_s: float) -> datetime | None:
    """Return the start that a container states, or None if it has none that can be believed."""
    with suppress(ValueError, OverflowError, OSError):
        if container.format.name == "dhav":  # Its timestamps are the camera's clock.
            seconds = (container.start_time or 0) / av.time_base
            start = datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)
        else:
            tags = {key.casefold(): value for key, value in container.metadata.items()}
            start = _start_from_tags(tags, duration_s)
        if start.year in _BELIEVED_YEARS:
            return start
    return None


def _start_from_tags(tags: dict[str, str], duration_s: float) -> datetime:
    """Return the start in a container's tags, or raise a `ValueError`. A "Z" tells no zone."""
    text = tags.get("com.apple.quicktime.creationdate") or tags.get("creation_time", "")
    start = datetime.fromisoformat(text)
    if any(key.startswith(_ANDROID_TAGS) for key in tags):
        start -= timedelta(seconds=round(duration_s))  # Android stamps a file as it closes it.
    offset = start.utcoffset()
    if offset is not None and not text.endswith("Z"):
        return start.replace(tzinfo=timezone(offset, "local"))
    with suppress(KeyError, ValueError):
        stated = datetime.strptime(tags["com.samsung.android.utc_offset"], "%z").utcoffset()
        return start.astimezone(timezone(stated or timedelta(), "local"))
    return start.replace(tzinfo=UNKNOWN_ZONE) if start.tzinfo else start
