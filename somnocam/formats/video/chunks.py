"""Decoded minutes on disk, so that memory does not grow with a night and no minute is done twice.

A chunk is a ZIP of blocks of tile motion as float16 (`motion/NUMBER`), stills as JPEG
(`stills/NUMBER`), and `about.json`. It appears whole or not at all.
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

_ABOUT = "about.json"
_BLOCK = 400  # samples


class ChunkWriter:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.about: dict[str, Any] = {"blocks": [], "stills": []}

    def add_motion(self, samples: Iterable[tuple[int, Floats]]) -> None:
        """Take numbered samples. Those that are left out will read as NaN."""
        first, block = 0, list[Floats]()
        for index, sample in samples:
            if index != first + len(block) or len(block) == _BLOCK:
                self._write(first, block)
                first, block = index, []
            block.append(sample.astype(np.float16))
        self._write(first, block)

    def add_still(self, still: Still) -> None:
        self._archive.writestr(f"stills/{len(self.about['stills'])}", still.jpeg())
        self.about["stills"].append((still.start_s, still.end_s))

    def _write(self, first: int, block: list[Floats]) -> None:
        if block:
            name = f"motion/{len(self.about['blocks'])}"
            self._archive.writestr(name, np.array(block).tobytes())
            self.about["blocks"].append((first, first + len(block)))


@contextmanager
def new_chunk(path: Path) -> Iterator[ChunkWriter]:
    with atomic_file(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        writer = ChunkWriter(archive)
        yield writer
        archive.writestr(_ABOUT, json.dumps(writer.about))


def is_intact_chunk(path: Path) -> bool:
    """Whether a chunk is there, with every checksum right."""
    try:
        with zipfile.ZipFile(path) as archive:
            return _ABOUT in archive.namelist() and archive.testzip() is None
    except (OSError, ValueError, EOFError, NotImplementedError, RuntimeError, zipfile.BadZipFile):
        return False


class _Block(NamedTuple):
    start: int
    stop: int
    path: Path
    name: str


class ChunkReader:
    """A night's chunks, which slice like one array of tile motion."""

    def __init__(self, paths: Sequence[Path], sample_shape: tuple[int, ...]) -> None:
        self.abouts = [json.loads(_member(path, _ABOUT)) for path in paths]
        self.stills, self._blocks = list[Still](), list[_Block]()
        for path, about in zip(paths, self.abouts, strict=True):
            for number, (start_s, end_s) in enumerate(about["stills"]):
                self.stills.append(
                    Still(start_s, end_s, partial(_member, path, f"stills/{number}"))
                )
            for number, (start, stop) in enumerate(about["blocks"]):
                self._blocks.append(_Block(start, stop, path, f"motion/{number}"))
        self._spans = np.array([block[:2] for block in self._blocks], int).reshape(-1, 2)
        self._shape, self._length = sample_shape, int(self._spans.max(initial=0))
        self._read = lru_cache(8)(_member)

    def pad(self, length: int) -> None:
        """End with a gap, up to `length` samples in all."""
        self._length = max(self._length, length)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, samples: slice, /) -> Floats:
        start, stop, _ = samples.indices(self._length)
        values = np.full((max(stop - start, 0), *self._shape), np.nan, np.float32)
        # Neighbours share a sample, and only the earlier one knows the motion that led to it.
        for index in np.flatnonzero((self._spans[:, 0] < stop) & (self._spans[:, 1] > start))[::-1]:
            block = self._blocks[index]
            own = np.frombuffer(self._read(block.path, block.name), np.float16)
            low, high = max(start, block.start), min(stop, block.stop)
            own = own.reshape(block.stop - block.start, -1)[low - block.start : high - block.start]
            if len(own):
                values[low - start : high - start] = _widened(own).reshape(-1, *self._shape)
        return values


def _widened(halves: Floats) -> Floats:
    """From float16 to float32. OpenCV is twenty times faster than NumPy, in version 4 or 5."""
    if convert := getattr(cv2, "convertFp16", None):
        return convert(halves)
    return np.asarray(cv2.add(halves, np.zeros(1), dtype=cv2.CV_32F), np.float32)


def _member(path: Path, name: str) -> bytes:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.read(name)
    except (OSError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: was removed or damaged while in use. Analyse it again."
        ) from error
