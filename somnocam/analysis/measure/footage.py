"""The one pass over a night's video, a minute at a time on every core.

The night is cut into chunks at keyframes, by its own timestamps alone. So the chunks, and all
results, are the same for any number of workers, and after any number of interruptions.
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

import av

from somnocam._version import __version__
from somnocam.analysis.inputs import PartialAnalysis
from somnocam.core.arrays import Floats, Picture, Still, slot
from somnocam.core.constants import RATE_HZ
from somnocam.core.progress import Progress, no_progress
from somnocam.core.seek_point import SeekPoint
from somnocam.core.threads import single_threaded_libraries, usable_cores
from somnocam.core.workers import Workers
from somnocam.errors import InputError, OutputError
from somnocam.formats.cards.segments import VideoRecording
from somnocam.formats.video.chunks import ChunkReader, is_intact_chunk, new_chunk
from somnocam.formats.video.decode import decode_pictures
from somnocam.formats.video.packets import CodedFrame, DecodeLog, demux_segments, preroll_start
from somnocam.storage import cache
from somnocam.storage.atomic import atomic_file, writing_to
from somnocam.storage.identity import json_digest, path_identity
from somnocam.storage.termination import unwinding_on_termination
from somnocam.vision.flow import MAX_FRAME_INTERVAL_S, TileGrid, TileMotion, tile_samples
from somnocam.vision.stills import StillTaker

CHUNK_S = 60.0
_REVISION = 5  # of what a chunk holds: raise it, and kept chunks are no longer used
_CHUNK_BYTES, _MAX_HELD_BYTES = 16_000_000, 48_000_000
_USUAL_WORKERS, _PIXELS_AT_ONCE = 8, 4 * 3840 * 2160
FINISHED = "finished.json"

Samples: TypeAlias = Iterator[tuple[int, Floats]]


@dataclass(frozen=True)
class Footage:
    """All that later steps know of the pictures.

    `foreseen_s` is the length of the night, or one that it will soon have if it is still growing.
    """

    recording: VideoRecording
    frame_size: tuple[int, int]
    motion: TileMotion
    stills: list[Still]
    log: DecodeLog
    workers: Workers
    foreseen_s: float


@contextmanager
def read_footage(
    recording: VideoRecording,
    *,
    keep: bool,
    scratch: Path | None = None,
    workers: int | None = None,
    progress: Progress = no_progress,
    head_start: PartialAnalysis | None = None,
) -> Iterator[Footage]:
    """Decode what no earlier run has. Chunks go to the cache if `keep`, or else to `scratch`."""
    first = recording.videos[0]
    workers = workers or usual_workers(video.frame_size for video in recording.videos)
    helpers, folder, is_kept = Workers(workers), None, False
    if head_start and head_start.fits(recording):
        helpers, folder = head_start.workers.with_threads(workers), head_start.folder
    with unwinding_on_termination(), ExitStack() as stack:
        if keep and folder is None:
            folder = cache.open_entry(recording.identity, _key(recording))
            if folder:
                stack.enter_context(cache.locked_entry(folder))
                is_kept = True
        if folder is None:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix=".somnocam-", dir=scratch)))
        stack.enter_context(single_threaded_libraries())
        try:
            with writing_to(folder):
                paths, log = _finished(folder) or _decode(recording, folder, workers, progress)
        except OutputError as error:
            hint = (
                " That is the cache. Move it with SOMNOCAM_CACHE, or do without it (--no-cache)."
                if is_kept
                else ""
            )
            raise OutputError(f"{error}{hint}") from error
        if log.frames < 2:
            raise InputError(f"{first.path}: is a still picture, or damaged. Give a video.")
        if not (chunks := open_chunks(paths, recording.frame_size)):
            raise InputError(f"{first.path}: is damaged throughout. Copy it again.")
        if log.end_s - len(chunks) / RATE_HZ > MAX_FRAME_INTERVAL_S:
            chunks.pad(slot(log.end_s, RATE_HZ))
        if len(chunks) < 2 and log.frames > 60:
            raise InputError(
                f"{first.path}: its timestamps do not advance. Give its frames a second (--fps)."
            )
        log.damaged_packets = sum(about["damaged_packets"] for about in chunks.abouts)
        yield Footage(
            recording, recording.frame_size, chunks, chunks.stills, log, helpers, log.end_s
        )


def usual_workers(frame_sizes: Iterable[tuple[int, int]]) -> int:
    pixels = max(width * height for width, height in frame_sizes)
    return max(min(usable_cores(), _USUAL_WORKERS, _PIXELS_AT_ONCE // pixels), 1)


def open_chunks(paths: Sequence[Path], frame_size: tuple[int, int]) -> ChunkReader:
    grid = TileGrid.covering(*frame_size[::-1])
    return ChunkReader(paths, (5, grid.rows, grid.columns))


def chunk_path(folder: Path, number: int) -> Path:
    return folder / f"{number:05}.zip"


def chunk_format_id() -> str:
    """A name that changes when the same video would give other chunks."""
    return json_digest(__version__, _REVISION, CHUNK_S)


def _key(recording: VideoRecording) -> str:
    """Return a name for one reading of the files. A file that was mended gets another."""
    readings = [
        (path_identity(path), offset_s, video and (video.assumed_fps, path.stat().st_mtime_ns))
        for path, video, offset_s, _ in recording.segments
    ]
    return json_digest(readings, recording.until_s, chunk_format_id())


def _finished(folder: Path) -> tuple[list[Path], DecodeLog] | None:
    try:
        record = json.loads((folder / FINISHED).read_bytes())
        paths, log = [folder / name for name in record["chunks"]], DecodeLog(**record["log"])
        log.landmarks = [SeekPoint(*row) for row in log.landmarks]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return (paths, log) if all(map(is_intact_chunk, paths)) else None


def _decode(
    recording: VideoRecording, folder: Path, workers: int, progress: Progress
) -> tuple[list[Path], DecodeLog]:
    log = DecodeLog()
    packets = demux_segments(recording.segments, log, recording.until_s)

    def report(time_s: float) -> None:
        progress("Reading video", time_s, recording.expected_s)

    return decode_chunks(packets, log, recording.frame_size, folder, workers, report), log


def decode_chunks(
    packets: Iterator[CodedFrame],
    log: DecodeLog,
    size: tuple[int, int],
    folder: Path,
    workers: int,
    on_chunk: Callable[[float], Callable[[Samples], Samples] | None],
) -> list[Path]:
    """Write the chunks that a folder lacks, and then mark it as finished. `packets` fill `log`.

    This thread reads the files, and the workers decode: PyAV and OpenCV release the GIL.
    `on_chunk` is given the time at which each chunk begins. If it returns a function, that chunk
    is decoded as its packets come, and its samples pass through the function.
    """
    paths, running = list[Path](), deque[Future[None]]()
    pool = ThreadPoolExecutor(workers)
    try:
        for own in _chunked(packets):
            paths.append(path := chunk_path(folder, len(paths)))
            tap = on_chunk(max((first := next(own)).time_s, 0))
            held, is_all = ([first], False) if tap else _held(chain([first], own))
            if is_intact_chunk(path):
                deque(own, maxlen=0)
            elif is_all:
                running.append(pool.submit(_measure, held, size, path))
            else:  # it is still being filmed, or has no keyframe to cut at and is too large to hold
                _measure(chain(held, own), size, path, tap or iter)
            while len(running) > workers + 1:
                running.popleft().result()
        for job in running:
            job.result()
    finally:
        pool.shutdown(cancel_futures=True)
    with atomic_file(folder / FINISHED) as draft:
        draft.write_text(json.dumps({"chunks": [path.name for path in paths], "log": asdict(log)}))
    return paths


def _chunked(packets: Iterator[CodedFrame]) -> Iterator[Iterator[CodedFrame]]:
    """Cut at keyframes. Each chunk must be read to its end before the next is asked for.

    A chunk ends with the keyframe that starts the next, and with any frames that are stored after
    that keyframe but shown before it. With intra refresh, it begins with unshown copies of the
    frames that its decoder needs to recover.
    """
    carried = [first] if (first := next(packets, None)) else []
    lead: list[CodedFrame] = []

    def chunk(opening: list[CodedFrame]) -> Iterator[CodedFrame]:
        yield from map(_unshown, lead[:-1])
        lead[:] = opening[:1]
        yield opening[0]
        size, closing = 0, None
        for packet in chain(opening[1:], packets):
            if closing and (packet.time_s >= closing.time_s or packet.video is not closing.video):
                carried.extend([closing, packet])
                return
            yield packet
            size += packet.data.size
            if not closing and packet.video.recovery_s:
                lead.append(packet)
                if packet.data.is_keyframe:
                    del lead[: preroll_start(lead)]
            is_due = packet.time_s - opening[0].time_s >= CHUNK_S or size >= _CHUNK_BYTES
            if not closing and is_due and packet.shown and packet.data.is_keyframe:
                closing = packet

    while carried:
        opening, carried[:] = carried[:], []
        yield chunk(opening)


def _unshown(packet: CodedFrame) -> CodedFrame:
    """Copy a packet, because decoding stamps it, and another thread decodes the original."""
    return packet._replace(shown=False, data=av.Packet(bytes(packet.data)))


def _held(packets: Iterator[CodedFrame]) -> tuple[list[CodedFrame], bool]:
    """As many packets as may wait in memory, and whether that is all of them."""
    held, size = [], 0
    for packet in packets:
        held.append(packet)
        if (size := size + packet.data.size + 1000) > _MAX_HELD_BYTES:
            return held, False
    return held, True


def _measure(
    packets: Iterable[CodedFrame],
    frame_size: tuple[int, int],
    path: Path,
    tap: Callable[[Samples], Samples] = iter,
) -> None:
    log = DecodeLog()
    with new_chunk(path) as chunk:
        taker = StillTaker(frame_size, chunk.add_still)

        def pictures() -> Iterator[tuple[float, Picture | None]]:
            for time_s, picture in decode_pictures(packets, RATE_HZ, log):
                if picture is not None:
                    taker.add(time_s, picture)
                yield time_s, picture

        chunk.add_motion(tap(tile_samples(pictures(), TileGrid.covering(*frame_size[::-1]))))
        taker.finish()
        chunk.about["damaged_packets"] = log.damaged_packets
