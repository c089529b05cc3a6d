"""Cut a night's coded frames into chunks that can each be decoded by itself."""

from collections.abc import Iterator
from itertools import chain

import av

from somnocam.formats.video.packets import CodedFrame, preroll_start

_MAX_CHUNK_BYTES = 16_000_000


def split_at_keyframes(
    frames: Iterator[CodedFrame], chunk_s: float
) -> Iterator[Iterator[CodedFrame]]:
    """Yield the frames of each chunk. Each must be read to its end before the next is asked for.

    A chunk is cut at the first keyframe after `chunk_s`, or sooner if its frames are large. It ends
    with the keyframe that starts the next, and with that keyframe's leading B-frames, which are
    stored after it but shown before it. With intra refresh, it begins with unshown copies of the
    frames that its decoder needs to recover.
    """
    first = next(frames, None)
    next_opening = [] if first is None else [first]
    preroll: list[CodedFrame] = []

    def read_chunk(opening: list[CodedFrame]) -> Iterator[CodedFrame]:
        """Yield one chunk, and leave `next_opening` and `preroll` ready for the next."""
        keyframe = opening[0]
        for frame in preroll[:-1]:  # The last is the keyframe itself.
            yield _unshown_copy(frame)
        preroll[:] = [keyframe]
        yield keyframe

        size_bytes = 0
        closing = None
        for frame in chain(opening[1:], frames):
            if closing is not None and not _is_leading_frame(frame, closing):
                next_opening.extend([closing, frame])
                return
            yield frame
            if closing is not None:
                continue
            if frame.video.recovery_s:
                preroll.append(frame)
                if frame.data.is_keyframe:
                    del preroll[: preroll_start(preroll)]
            size_bytes += frame.data.size
            is_due = frame.time_s - keyframe.time_s >= chunk_s or size_bytes >= _MAX_CHUNK_BYTES
            if is_due and frame.shown and frame.data.is_keyframe:
                closing = frame

    while next_opening:
        opening = next_opening.copy()
        next_opening.clear()
        yield read_chunk(opening)


def _is_leading_frame(frame: CodedFrame, keyframe: CodedFrame) -> bool:
    """Return whether a frame that is stored after a keyframe, in its file, is shown before it."""
    return frame.video is keyframe.video and frame.time_s < keyframe.time_s


def _unshown_copy(frame: CodedFrame) -> CodedFrame:
    """Return a copy of a frame that is decoded but not shown.

    The packet is copied because decoding stamps it, and another thread decodes the original.
    """
    return frame._replace(shown=False, data=av.Packet(bytes(frame.data)))
