"""Store a night's measured video in chunks of about a minute.

With chunks on disk, memory does not grow with the night, and no minute is decoded twice. A chunk is
a ZIP file, which appears whole or not at all. It holds blocks of tile motion as float16
(`motion/NUMBER`), stills as JPEG (`stills/NUMBER`), and an index of both (`about.json`).
"""

import json
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from somnocam.core.arrays import Floats, Still
from somnocam.errors import InputError
from somnocam.storage.atomic import atomic_file

_INDEX = "about.json"
_BLOCK_SAMPLES = 400
_CACHED_BLOCKS = 8


class ChunkWriter:
    """Fills one chunk. Use `new_chunk` to make one.

    Attributes
    ----------
    about
        The chunk's index. Other keys may be added, and are stored with it.
    """

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.about: dict[str, Any] = {"blocks": [], "stills": []}

    def add_motion(self, samples: Iterable[tuple[int, Floats]]) -> None:
        """Store samples of tile motion, each with its index. Missing ones will read as NaN."""
        first = 0
        block: list[Floats] = []
        for index, sample in samples:
            if index != first + len(block) or len(block) == _BLOCK_SAMPLES:
                self._write_block(first, block)
                first = index
                block = []
            block.append(sample.astype(np.float16))
        self._write_block(first, block)

    def add_still(self, still: Still) -> None:
        """Store a still, and the span of time that it stands for."""
        stills = self.about["stills"]
        self._archive.writestr(f"stills/{len(stills)}", still.jpeg())
        stills.append((still.start_s, still.end_s))

    def _write_block(self, first: int, block: list[Floats]) -> None:
        if block:
            blocks = self.about["blocks"]
            self._archive.writestr(f"motion/{len(blocks)}", np.array(block).tobytes())
            blocks.append((first, first + len(block)))


@contextmanager
def new_chunk(path: Path) -> Iterator[ChunkWriter]:
    """Yield a writer, whose chunk appears at `path` if the block succeeds."""
    with atomic_file(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        writer = ChunkWriter(archive)
        yield writer
        archive.writestr(_INDEX, json.dumps(writer.about))


def is_intact_chunk(path: Path) -> bool:
    """Return whether a chunk exists, and all of its checksums are right."""
    try:
        with zipfile.ZipFile(path) as archive:
            return _INDEX in archive.namelist() and archive.testzip() is None
    except (OSError, ValueError, EOFError, NotImplementedError, RuntimeError, zipfile.BadZipFile):
        return False


class _Block(NamedTuple):
    """The range of samples in a block of motion, and where that block is stored."""

    start: int
    stop: int
    path: Path
    name: str


class ChunkReader:
    """A night's chunks, which can be sliced like one float32 array of tile motion.

    Attributes
    ----------
    chunk_indexes
        The index of each chunk.
    stills
        The stills of all chunks, whose pictures are read when they are asked for.
    """

    def __init__(self, paths: Sequence[Path], sample_shape: tuple[int, ...]) -> None:
        self.chunk_indexes = [json.loads(_read_member(path, _INDEX)) for path in paths]
        self.stills: list[Still] = []
        self._blocks: list[_Block] = []
        for path, about in zip(paths, self.chunk_indexes, strict=True):
            for number, (start_s, end_s) in enumerate(about["stills"]):
                read_jpeg = partial(_read_member, path, f"stills/{number}")
                self.stills.append(Still(start_s, end_s, read_jpeg))
            for number, (start, stop) in enumerate(about["blocks"]):
                self._blocks.append(_Block(start, stop, path, f"motion/{number}"))
        self._starts = np.array([block.start for block in self._blocks], int)
        self._stops = np.array([block.stop for block in self._blocks], int)
        self._sample_shape = sample_shape
        self._length = int(self._stops.max(initial=0))
        self._read_cached = lru_cache(_CACHED_BLOCKS)(_read_member)

    def pad(self, length: int) -> None:
        """Extend the night with missing samples, to `length` samples in all."""
        self._length = max(self._length, length)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, samples: slice, /) -> Floats:
        start, stop, _ = samples.indices(self._length)
        values = np.full((max(stop - start, 0), *self._sample_shape), np.nan, np.float32)
        overlapping = np.flatnonzero((self._starts < stop) & (self._stops > start))
        # Neighbouring chunks share a sample, and only the earlier one knows the motion that led to
        # it. So the earlier one is copied last.
        for index in overlapping[::-1]:
            block = self._blocks[index]
            stored = np.frombuffer(self._read_cached(block.path, block.name), np.float16)
            rows = stored.reshape(block.stop - block.start, -1)
            low = max(start, block.start)
            high = min(stop, block.stop)
            if low < high:
                part = _to_float32(rows[low - block.start : high - block.start])
                values[low - start : high - start] = part.reshape(-1, *self._sample_shape)
        return values


def _to_float32(halves: Floats) -> Floats:
    """Convert from float16 with OpenCV, which is twenty times faster at it than NumPy."""
    convert = getattr(cv2, "convertFp16", None)  # OpenCV 5 no longer has it.
    if convert:
        return convert(halves)
    return np.asarray(cv2.add(halves, np.zeros(1), dtype=cv2.CV_32F), np.float32)


def _read_member(path: Path, name: str) -> bytes:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.read(name)
    except (OSError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: was removed or damaged while in use. Analyse it again."
        ) from error
