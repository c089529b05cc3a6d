"""The one pass over a video, and all that it leaves for the later steps."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile

from threadpoolctl import threadpool_limits

from somnocam.formats.spool import Spool
from somnocam.formats.video import DecodeLog, open_video
from somnocam.types import Picture, Progress
from somnocam.vision.flow import RATE_HZ, TileMotion, tile_motion
from somnocam.vision.stills import Still, StillTaker


@dataclass(frozen=True)
class Footage:
    sources: list[Path]
    frame_size: tuple[int, int]
    motion: TileMotion
    stills: list[Still]
    log: DecodeLog
    assumed_fps: float | None


@contextmanager
def read_footage(
    path: Path, *, fps: float | None, scratch: Path | None, progress: Progress
) -> Iterator[Footage]:
    """Decode a video. Its tile motion waits in `scratch` until the block ends."""
    with ExitStack() as stack:
        video = stack.enter_context(open_video(path, fps=fps))
        # The matrices are small: threads would only compete with the decoder's.
        stack.enter_context(threadpool_limits(1))
        motion, taker, sizes = (
            Spool(stack.enter_context(TemporaryFile(dir=scratch))),
            StillTaker(),
            [],
        )

        def pictures() -> Iterator[tuple[float, Picture]]:
            for index, (time_s, picture) in enumerate(video.pictures(RATE_HZ)):
                if index % (10 * RATE_HZ) == 0:
                    sizes.append((picture.shape[1], picture.shape[0]))
                    progress("Reading video", time_s, video.declared_duration_s)
                taker.add(time_s, picture)
                yield time_s, picture

        for sample in tile_motion(pictures()):
            motion.append(sample)
        yield Footage([path], sizes[0], motion, taker.finish(), video.log, video.assumed_fps)
