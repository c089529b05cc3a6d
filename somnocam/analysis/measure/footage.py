"""The one pass over a night's video, a minute at a time on every core.

Only tile motion and stills are kept, on disk, so memory hardly grows with the night. The night is
cut into chunks at keyframes, by its own timestamps alone. So the chunks, and all results, are the
same for any number of workers, and after any number of interruptions.
"""

import json
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

from somnocam._version import __version__
from somnocam.analysis.measure.chunking import split_at_keyframes
from somnocam.core.arrays import Floats, Picture, Still, slot
from somnocam.core.constants import RATE_HZ
from somnocam.core.progress import Progress, no_progress
from somnocam.core.seek_point import SeekPoint
from somnocam.core.threads import MapFunction, ThreadedMap, single_threaded_libraries, usable_cores
from somnocam.errors import InputError, OutputError
from somnocam.formats.cards.segments import VideoRecording
from somnocam.formats.video.chunks import ChunkReader, is_intact_chunk, new_chunk
from somnocam.formats.video.decode import decode_pictures
from somnocam.formats.video.packets import CodedFrame, DecodeLog, demux_segments
from somnocam.storage import cache
from somnocam.storage.atomic import atomic_file, writing_to
from somnocam.storage.identity import json_digest, path_identity
from somnocam.storage.termination import unwinding_on_termination
from somnocam.vision.flow import CHANNELS, MAX_FRAME_INTERVAL_S, TileGrid, TileMotion, tile_samples
from somnocam.vision.stills import StillTaker

CHUNK_S = 60.0
FINISHED = "finished.json"
_REVISION = 5  # Raise this if what a chunk holds changes, so that kept chunks are no longer used.

# How much of a chunk may wait in memory for a worker, and what each frame takes beside its data.
_MAX_HELD_BYTES = 48_000_000
_FRAME_OVERHEAD_BYTES = 1000
# By default there are no more workers than this, nor than together decode this many pixels.
_MAX_USUAL_WORKERS = 8
_MAX_PIXELS_AT_ONCE = 4 * 3840 * 2160

SampleListener: TypeAlias = Callable[[int, Floats], object]
"""A function that is given the index and the values of each sample of tile motion."""


@dataclass(frozen=True)
class Footage:
    """All that later steps know of the pictures.

    Attributes
    ----------
    frame_size
        The width and height of most of the night's frames.
    log
        What the pass over the files met, and how long the night is.
    map_pieces
        What runs the pieces of the later steps.
    """

    recording: VideoRecording
    frame_size: tuple[int, int]
    motion: TileMotion
    stills: list[Still]
    log: DecodeLog
    map_pieces: MapFunction


@contextmanager
def read_footage(
    recording: VideoRecording,
    *,
    keep: bool,
    scratch: Path | None = None,
    workers: int | None = None,
    progress: Progress = no_progress,
    chunk_folder: Path | None = None,
    map_pieces: MapFunction | None = None,
) -> Iterator[Footage]:
    """Decode what no earlier run has, and give the footage. It can be read within the context.

    The chunks go to `chunk_folder` if that is given, to the cache if `keep`, and otherwise to a
    temporary folder in `scratch`. The other arguments are as in `DecodeOptions`.
    """
    workers = workers or usual_workers(video.frame_size for video in recording.videos)
    with unwinding_on_termination(), ExitStack() as stack:
        folder = chunk_folder
        if folder is None and keep:
            folder = cache.open_entry(recording.identity, cache_key(recording))
        is_in_cache = folder is not None and chunk_folder is None
        if folder is None:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix=".somnocam-", dir=scratch)))
        elif is_in_cache:
            stack.enter_context(cache.locked_entry(folder))
        stack.enter_context(single_threaded_libraries())

        try:
            with writing_to(folder):
                finished = _read_finished(folder)
                paths, log = finished or _decode_night(recording, folder, workers, progress)
        except OutputError as error:
            if not is_in_cache:
                raise
            raise OutputError(
                f"{error} That is the cache. Move it with SOMNOCAM_CACHE, or do without it "
                "(--no-cache)."
            ) from error
        chunks = _open_checked_chunks(recording, paths, log)
        log.damaged_packets = sum(about["damaged_packets"] for about in chunks.chunk_indexes)
        yield Footage(
            recording=recording,
            frame_size=recording.frame_size,
            motion=chunks,
            stills=chunks.stills,
            log=log,
            map_pieces=map_pieces or ThreadedMap(workers),
        )


def decode_chunks(
    frames: Iterator[CodedFrame],
    log: DecodeLog,
    frame_size: tuple[int, int],
    folder: Path,
    workers: int,
    on_chunk: Callable[[float], SampleListener | None],
) -> list[Path]:
    """Write the chunks that a folder lacks, mark it as finished, and return all the chunks' paths.

    This thread reads the files, and the workers decode, since PyAV and OpenCV release the GIL.

    Parameters
    ----------
    log
        The log that reading `frames` fills. It is stored with the chunks.
    on_chunk
        Is given the time in seconds at which each chunk begins. If it returns a listener, that
        chunk is decoded in this thread as its frames come, and the listener gets each sample.
    """
    paths: list[Path] = []
    jobs: deque[Future[None]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for chunk_frames in split_at_keyframes(frames, CHUNK_S):
            path = chunk_path(folder, len(paths))
            paths.append(path)
            first = next(chunk_frames)
            listener = on_chunk(max(first.time_s, 0))
            chunk_frames = chain([first], chunk_frames)
            if is_intact_chunk(path):
                deque(chunk_frames, maxlen=0)  # Read past it.
            elif listener is not None:
                _measure_chunk(chunk_frames, frame_size, path, listener)
            else:
                held, is_whole = _hold_in_memory(chunk_frames)
                if is_whole:
                    jobs.append(pool.submit(_measure_chunk, held, frame_size, path))
                else:  # It has no keyframe to cut at, so it is decoded as it is read.
                    _measure_chunk(chain(held, chunk_frames), frame_size, path)
            while len(jobs) > workers + 1:
                jobs.popleft().result()
        for job in jobs:
            job.result()
    finally:
        pool.shutdown(cancel_futures=True)
    with atomic_file(folder / FINISHED) as draft:
        draft.write_text(json.dumps({"chunks": [path.name for path in paths], "log": asdict(log)}))
    return paths


def usual_workers(frame_sizes: Iterable[tuple[int, int]]) -> int:
    """Return the default number of workers: one a core, and fewer for very large frames."""
    pixels = max(width * height for width, height in frame_sizes)
    return max(min(usable_cores(), _MAX_USUAL_WORKERS, _MAX_PIXELS_AT_ONCE // pixels), 1)


def open_chunks(paths: Sequence[Path], frame_size: tuple[int, int]) -> ChunkReader:
    """Return the tile motion and stills in the chunks of a video of this width and height."""
    width, height = frame_size
    grid = TileGrid.covering(height, width)
    return ChunkReader(paths, (CHANNELS, grid.rows, grid.columns))


def chunk_path(folder: Path, number: int) -> Path:
    """Return the path of a chunk. They are numbered from 0."""
    return folder / f"{number:05}.zip"


def chunk_format_id() -> str:
    """Return a name that changes when the same video would give other chunks."""
    return json_digest(__version__, _REVISION, CHUNK_S)


def cache_key(recording: VideoRecording) -> str:
    """Return a name for one reading of the files. A file that was mended gets another."""
    readings = []
    for segment in recording.segments:
        version = None
        if segment.video is not None:
            version = (segment.video.assumed_fps, segment.path.stat().st_mtime_ns)
        readings.append((path_identity(segment.path), segment.offset_s, version))
    return json_digest(readings, recording.until_s, chunk_format_id())


def _read_finished(folder: Path) -> tuple[list[Path], DecodeLog] | None:
    """Return the chunks and the log of a finished pass, or None unless all of it is intact."""
    try:
        record = json.loads((folder / FINISHED).read_bytes())
        paths = [folder / name for name in record["chunks"]]
        log = DecodeLog(**record["log"])
        log.landmarks = [SeekPoint(*row) for row in log.landmarks]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if not all(is_intact_chunk(path) for path in paths):
        return None
    return paths, log


def _decode_night(
    recording: VideoRecording, folder: Path, workers: int, progress: Progress
) -> tuple[list[Path], DecodeLog]:
    """Decode a whole recording into a folder, and return the chunks and the log."""
    log = DecodeLog()
    frames = demux_segments(recording.segments, log, recording.until_s)

    def report(time_s: float) -> None:
        progress("Reading video", time_s, recording.expected_s)

    paths = decode_chunks(frames, log, recording.frame_size, folder, workers, report)
    return paths, log


def _open_checked_chunks(
    recording: VideoRecording, paths: list[Path], log: DecodeLog
) -> ChunkReader:
    """Open the chunks at the night's full length, and refuse a video that gave no motion."""
    first_path = recording.videos[0].path
    if log.frames < 2:
        raise InputError(f"{first_path}: is a still picture, or damaged. Give a video.")
    chunks = open_chunks(paths, recording.frame_size)
    if len(chunks) == 0:
        raise InputError(f"{first_path}: is damaged throughout. Copy it again.")
    ends_with_gap = log.end_s - len(chunks) / RATE_HZ > MAX_FRAME_INTERVAL_S
    if ends_with_gap:
        chunks.pad(slot(log.end_s, RATE_HZ))
    if len(chunks) < 2 and log.frames > 60:
        raise InputError(
            f"{first_path}: its timestamps do not advance. Give its frames a second (--fps)."
        )
    return chunks


def _hold_in_memory(frames: Iterator[CodedFrame]) -> tuple[list[CodedFrame], bool]:
    """Return as many frames as may wait in memory, and whether that is all of them."""
    held = []
    size_bytes = 0
    for frame in frames:
        held.append(frame)
        size_bytes += frame.data.size + _FRAME_OVERHEAD_BYTES
        if size_bytes > _MAX_HELD_BYTES:
            return held, False
    return held, True


def _measure_chunk(
    frames: Iterable[CodedFrame],
    frame_size: tuple[int, int],
    path: Path,
    listener: SampleListener | None = None,
) -> None:
    """Decode one chunk's frames, and write their tile motion and stills to `path`."""
    width, height = frame_size
    log = DecodeLog()
    with new_chunk(path) as chunk:
        still_taker = StillTaker(frame_size, chunk.add_still)

        def pictures() -> Iterator[tuple[float, Picture | None]]:
            for time_s, picture in decode_pictures(frames, RATE_HZ, log):
                if picture is not None:
                    still_taker.add(time_s, picture)
                yield time_s, picture

        def samples() -> Iterator[tuple[int, Floats]]:
            for index, sample in tile_samples(pictures(), TileGrid.covering(height, width)):
                if listener is not None:
                    listener(index, sample)
                yield index, sample

        chunk.add_motion(samples())
        still_taker.finish()
        chunk.about["damaged_packets"] = log.damaged_packets
