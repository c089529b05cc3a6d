"""Measure a night while its segments are still arriving.

They pass through the same steps as in `analyze`. The steps after decoding need the whole night, so
those are *rehearsed* on the night so far, through a `CachingMap`. Little is then left for the
morning.
"""

import math
import shutil
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count, takewhile
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from somnocam.analysis.inputs import DecodeOptions
from somnocam.analysis.measure.footage import (
    FINISHED,
    Footage,
    SampleListener,
    cache_key,
    chunk_format_id,
    chunk_path,
    decode_chunks,
    open_chunks,
    usual_workers,
)
from somnocam.analysis.measure.postures import read_postures
from somnocam.analysis.measure.sleepers import follow_sleeper
from somnocam.analysis.measure.sound import measure_sound
from somnocam.core.arrays import Floats
from somnocam.core.constants import RATE_HZ
from somnocam.core.progress import no_progress
from somnocam.core.settings import AnalysisOptions
from somnocam.formats.cards.segments import VideoRecording
from somnocam.formats.video.packets import DecodeLog, VideoSegment, demux_segments
from somnocam.models.selection import Models
from somnocam.pipelines.record.caching_map import CachingMap
from somnocam.storage import cache

REHEARSED_EVERY_S = 10 * 60
_RECENT_S = 60  # How much of the latest tile motion is kept for the live status.
_BACKLOG = 5  # With this many segments waiting, a chunk is all there and can go to another core.


class SegmentQueue(Protocol):
    """A night's segments, in order."""

    def waiting(self) -> int:
        """Return how many can be taken without waiting."""

    def take(self) -> VideoSegment | None:
        """Wait for the next and return it, or None at the end of the night."""


@dataclass(frozen=True)
class PartialAnalysis:
    """What the recorder has worked out while its night went on.

    `folder` holds the chunks of these segments at this frame size, and `caching_map` remembers the
    pieces of the later steps.
    """

    segments: Sequence[VideoSegment]
    frame_size: tuple[int, int]
    folder: Path
    caching_map: CachingMap

    def reuse_for(self, recording: VideoRecording, decoding: DecodeOptions) -> DecodeOptions:
        """Return decoding options that reuse this work, if it was done on that very recording."""
        if not self._matches(recording):
            return decoding
        self.caching_map.resume(decoding.workers or usual_workers([self.frame_size]))
        return replace(decoding, chunk_folder=self.folder, map_pieces=self.caching_map)

    def move_to_cache(self, recording: VideoRecording) -> None:
        """Put the chunks where `analyze` looks for them, if they are of that very recording."""
        if not self._matches(recording):
            return
        entry = cache.open_entry(recording.identity, cache_key(recording))
        if entry is None:
            return
        for path in [*self.folder.glob("*.zip"), self.folder / FINISHED]:
            shutil.move(path, entry / path.name)

    def _matches(self, recording: VideoRecording) -> bool:
        """Return whether a recording has the same files in the same places, and all of them."""
        ours = [(each.path, each.video, each.offset_s) for each in self.segments]
        theirs = [(each.path, each.video, each.offset_s) for each in recording.segments]
        is_whole = math.isinf(recording.until_s)
        return is_whole and ours == theirs and self.frame_size == recording.frame_size


class _NightSoFar(NamedTuple):
    """A copy of the decoding thread's state, for a rehearsal."""

    analysis: PartialAnalysis
    log: DecodeLog
    chunk_paths: list[Path]


class _FrameSizeChangedError(Exception):
    """Most of the night has come to have another size of picture, and so other tiles."""


class GrowingNight:
    """A night that is being recorded. One thread calls `decode`, and another may call `rehearse`.

    Parameters
    ----------
    folder
        Where the decoded chunks go.
    on_caught_up
        Is given the last minute of tile motion and the frames' width and height, whenever all that
        has arrived is decoded.
    """

    def __init__(
        self,
        arrivals: SegmentQueue,
        folder: Path,
        workers: int | None,
        on_caught_up: Callable[[Floats, tuple[int, int]], object],
    ) -> None:
        self.segments: list[VideoSegment] = []
        self._arrivals = arrivals
        self._folder = folder
        self._workers = workers
        self._on_caught_up = on_caught_up
        self._seconds_by_frame_size: dict[tuple[int, int], float] = defaultdict(float)
        self._recent_samples: deque[tuple[int, Floats]] = deque(maxlen=_RECENT_S * RATE_HZ)
        self._is_over = False
        self._rehearsed_s = 0.0
        self._to_rehearse: _NightSoFar | None = None

    def decode(self) -> PartialAnalysis | None:
        """Decode the segments as they come, and return the work when the night is over.

        The result is None if the night has no readable segment.
        """
        while not self._seconds_by_frame_size:
            if not self._take_segment():
                return None
        while True:
            try:
                return self._decode_at_size(self._usual_frame_size())
            except _FrameSizeChangedError:
                self._recent_samples.clear()

    def rehearse(self, models: Models, settings: AnalysisOptions) -> None:
        """Measure the night so far, if it has grown enough since the last time."""
        so_far = self._to_rehearse
        if so_far is None:
            return
        self._to_rehearse = None
        analysis = so_far.analysis
        chunks = open_chunks(so_far.chunk_paths, analysis.frame_size)
        footage = Footage(
            recording=VideoRecording(list(analysis.segments), None, None, [], {}),
            frame_size=analysis.frame_size,
            motion=chunks,
            stills=chunks.stills,
            # A night's length decides which stills vote on the bed. The length that it will have
            # by the next rehearsal is given, so that a new vote is never left for the morning.
            log=replace(so_far.log, end_s=so_far.log.end_s + REHEARSED_EVERY_S),
            map_pieces=analysis.caching_map,
        )
        analysis.caching_map.begin_pass()
        with suppress(CancelledError):
            chosen = follow_sleeper(footage, models, settings)
            read_postures(
                chosen.found, chosen.activity, chosen.breathing, models.posture, footage.map_pieces
            )
            measure_sound(footage, no_progress)

    def _usual_frame_size(self) -> tuple[int, int]:
        """Return the width and height that most of the night has had so far."""
        seconds = self._seconds_by_frame_size
        return max(seconds, key=lambda frame_size: seconds[frame_size])

    def _decode_at_size(self, frame_size: tuple[int, int]) -> PartialAnalysis:
        """Decode the night from its start, until it ends or its usual frame size changes."""
        folder = self._reopen_chunk_folder(frame_size)
        analysis = PartialAnalysis(self.segments, frame_size, folder, CachingMap())
        log = DecodeLog()
        begun_chunks: list[Path] = []

        def segments() -> Iterator[VideoSegment]:
            for number in count():
                if number == len(self.segments):
                    if not self._is_over:
                        self._between_segments(analysis, log, begun_chunks[:-1])
                    if not self._take_segment():
                        analysis.caching_map.cancel()  # The result must not wait for a rehearsal.
                        return
                if self._usual_frame_size() != frame_size:
                    raise _FrameSizeChangedError
                yield self.segments[number]

        def on_chunk(time_s: float) -> SampleListener | None:
            begun_chunks.append(chunk_path(folder, len(begun_chunks)))
            is_behind = self._is_over or self._arrivals.waiting() >= _BACKLOG
            return None if is_behind else self._keep_recent

        workers = self._workers or usual_workers([frame_size])
        decode_chunks(demux_segments(segments(), log), log, frame_size, folder, workers, on_chunk)
        return analysis

    def _reopen_chunk_folder(self, frame_size: tuple[int, int]) -> Path:
        """Return the folder for the chunks at this frame size, and remove any other.

        Chunks from before a crash are kept, except the last, which the night may outgrow.
        """
        width, height = frame_size
        folder = self._folder / f"{width}x{height}-{chunk_format_id()}"
        for other in self._folder.glob("*"):
            if other != folder:
                shutil.rmtree(other, ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / FINISHED).unlink(missing_ok=True)
        last_chunk = max(folder.glob("*.zip"), default=None)
        if last_chunk is not None:
            last_chunk.unlink(missing_ok=True)
        return folder

    def _take_segment(self) -> bool:
        """Wait for the next segment and add it to the night. Return False if the night is over."""
        segment = None if self._is_over else self._arrivals.take()
        if segment is None:
            self._is_over = True
            return False
        self.segments.append(segment)
        if segment.video is not None:
            self._seconds_by_frame_size[segment.video.frame_size] += segment.duration_s
        return True

    def _keep_recent(self, index: int, sample: Floats) -> None:
        self._recent_samples.append((index, sample))

    def _between_segments(
        self, analysis: PartialAnalysis, log: DecodeLog, passed_chunks: list[Path]
    ) -> None:
        """Offer a rehearsal if one is due, and report the latest motion if no segment is waiting.

        Only the chunks that `log` has passed are rehearsed. A crash may have left more.
        """
        waiting = self._arrivals.waiting()
        is_due = log.end_s >= self._rehearsed_s + REHEARSED_EVERY_S
        if is_due and waiting < _BACKLOG:
            written_chunks = list(takewhile(Path.exists, passed_chunks))
            if written_chunks:
                self._to_rehearse = _NightSoFar(
                    analysis=replace(analysis, segments=list(self.segments)),
                    log=replace(log, landmarks=list(log.landmarks)),
                    chunk_paths=written_chunks,
                )
                self._rehearsed_s = log.end_s
        if not waiting:
            motion = self._recent_motion(log.end_s)
            if motion is not None:
                self._on_caught_up(motion, analysis.frame_size)

    def _recent_motion(self, end_s: float) -> Floats | None:
        """Return the tile motion of the minute before `end_s`, or None if there is none."""
        earliest = (end_s - _RECENT_S) * RATE_HZ
        samples: dict[int, Floats] = {}
        for index, sample in self._recent_samples:
            if index >= earliest:
                samples.setdefault(index, sample)  # Of two that chunks share, the first counts.
        if not samples:
            return None
        first = min(samples)
        motion = np.full((max(samples) - first + 1, *samples[first].shape), np.nan, np.float32)
        for index, sample in samples.items():
            motion[index - first] = sample
        return motion
