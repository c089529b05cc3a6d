"""Measure a night while its segments are still arriving.

They pass through the same steps as in `analyze`. The later steps need the whole night, so those
are rehearsed on the night so far, by workers that remember. Little is then left for the morning.
"""

import shutil
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from somnocam.analysis.inputs import PartialAnalysis
from somnocam.analysis.measure.camera import follow_sleeper
from somnocam.analysis.measure.footage import (
    FINISHED,
    Footage,
    Samples,
    chunk_format_id,
    chunk_path,
    decode_chunks,
    open_chunks,
    usual_workers,
)
from somnocam.analysis.measure.postures import read_postures
from somnocam.analysis.measure.sound import measure_sound
from somnocam.core.arrays import Floats
from somnocam.core.constants import RATE_HZ
from somnocam.core.progress import no_progress
from somnocam.core.settings import AnalysisOptions
from somnocam.core.workers import CalledOffError, Workers
from somnocam.formats.cards.segments import VideoRecording
from somnocam.formats.video.packets import DecodeLog, VideoSegment, demux_segments
from somnocam.models.selection import Models

REHEARSED_EVERY_S = 10 * 60
_RECENT_S = 60
_BACKLOG = 5  # with this many segments waiting, a chunk is all there and can go to another core


class Arrivals(Protocol):
    """A night's segments, in order."""

    def waiting(self) -> int:
        """How many can be taken without waiting."""

    def take(self) -> VideoSegment | None:
        """Wait for the next. It is None at the end of the night."""


class _SoFar(NamedTuple):
    start: PartialAnalysis
    log: DecodeLog
    chunks: list[Path]


class _ResizedError(Exception):
    """Most of the night has come to have another size of picture, and so other tiles."""


class GrowingNight:
    """One thread calls `decode`, and another may call `rehearse` meanwhile.

    `on_caught_up` is given the last minute of tile motion and the size of the pictures, whenever
    all that has arrived is decoded.
    """

    def __init__(
        self,
        arrivals: Arrivals,
        folder: Path,
        workers: int | None,
        on_caught_up: Callable[[Floats, tuple[int, int]], object],
    ) -> None:
        self._arrivals, self._folder, self._threads = arrivals, folder, workers
        self._on_caught_up = on_caught_up
        self.segments: list[VideoSegment] = []
        self._times_s = defaultdict[tuple[int, int], float](float)
        self._recent = deque[tuple[int, Floats]](maxlen=_RECENT_S * RATE_HZ)
        self._is_over, self._rehearsed_s = False, 0.0
        self._due: _SoFar | None = None

    def decode(self) -> PartialAnalysis | None:
        """Return when the night is over. It is None if the night has no readable segment."""
        while not self._times_s:
            if not self._take():
                return None
        while True:
            try:
                return self._decode_at(self._frame_size)
            except _ResizedError:
                self._recent.clear()

    def rehearse(self, models: Models, choices: AnalysisOptions) -> None:
        """Measure the night so far, if it has grown enough since the last time."""
        if (due := self._due) is None:
            return
        self._due, (start, log, paths) = None, due
        chunks, recording = (
            open_chunks(paths, start.frame_size),
            VideoRecording([], None, None, [], {}),
        )
        footage = Footage(
            replace(recording, segments=list(start.segments)),
            *(start.frame_size, chunks, chunks.stills, log, start.workers),
            foreseen_s=log.end_s + REHEARSED_EVERY_S,
        )
        start.workers.begin_pass()
        with suppress(CalledOffError):
            activity, breathing, survey = follow_sleeper(footage, models, choices)
            read_postures(survey, activity, breathing, models.posture, start.workers)
            measure_sound(footage, no_progress)

    @property
    def _frame_size(self) -> tuple[int, int]:
        return max(self._times_s, key=self._times_s.__getitem__)

    def _decode_at(self, size: tuple[int, int]) -> PartialAnalysis:
        folder, threads = self._reopened(size), self._threads or usual_workers([size])
        start = PartialAnalysis(self.segments, size, folder, Workers(remember=True))
        log, begun = DecodeLog(), list[Path]()

        def segments() -> Iterator[VideoSegment]:
            for number in count():
                if number == len(self.segments):
                    if not self._is_over:
                        self._between_segments(start, log, begun[:-1])
                    if not self._take():
                        start.workers.is_called_off = True  # the result must not wait for them
                        return
                if self._frame_size != size:
                    raise _ResizedError
                yield self.segments[number]

        def on_chunk(time_s: float) -> Callable[[Samples], Samples] | None:
            begun.append(chunk_path(folder, len(begun)))
            is_behind = self._is_over or self._arrivals.waiting() >= _BACKLOG
            return None if is_behind else self._noted

        decode_chunks(demux_segments(segments(), log), log, size, folder, threads, on_chunk)
        return start

    def _reopened(self, size: tuple[int, int]) -> Path:
        """Chunks from before a crash are kept, except the last, which the night may outgrow."""
        folder = self._folder / f"{size[0]}x{size[1]}-{chunk_format_id()}"
        for other in self._folder.glob("*"):
            if other != folder:
                shutil.rmtree(other, ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)
        for stale in (folder / FINISHED, *sorted(folder.glob("*.zip"))[-1:]):
            stale.unlink(missing_ok=True)
        return folder

    def _take(self) -> bool:
        if self._is_over or (segment := self._arrivals.take()) is None:
            self._is_over = True
            return False
        self.segments.append(segment)
        if segment.video:
            self._times_s[segment.video.frame_size] += segment.duration_s
        return True

    def _noted(self, samples: Samples) -> Samples:
        for sample in samples:
            self._recent.append(sample)
            yield sample

    def _between_segments(self, start: PartialAnalysis, log: DecodeLog, passed: list[Path]) -> None:
        """Only the chunks that `log` has `passed` are rehearsed. A crash may have left more."""
        waiting = self._arrivals.waiting()
        if waiting < _BACKLOG and log.end_s >= self._rehearsed_s + REHEARSED_EVERY_S:
            frozen = replace(start, segments=list(self.segments))
            if paths := list(takewhile(Path.exists, passed)):
                self._due = _SoFar(frozen, replace(log, landmarks=list(log.landmarks)), paths)
                self._rehearsed_s = log.end_s
        if not waiting:
            self._show_recent(start, log)

    def _show_recent(self, start: PartialAnalysis, log: DecodeLog) -> None:
        first = (log.end_s - _RECENT_S) * RATE_HZ
        if recent := [(index, sample) for index, sample in self._recent if index >= first]:
            indices, samples = map(np.array, zip(*recent[::-1], strict=True))
            motion = np.full((np.ptp(indices) + 1, *samples.shape[1:]), np.nan, np.float32)
            motion[indices - indices.min()] = samples  # of two that chunks share, the first counts
            self._on_caught_up(motion, start.frame_size)
