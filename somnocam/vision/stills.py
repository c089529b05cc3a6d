"""Stills: averages of the pictures in which nothing moved, taken while the video is decoded.

Movements are only known once the whole video has been read. So a still is taken whenever the
picture has changed and come to rest, and now and then, and the choice among them comes later.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from somnocam.core.arrays import Floats, Picture, Still
from somnocam.vision.flow import MAX_FRAME_INTERVAL_S

MAX_SIDE_PX = 800
_SHORTEST_S, _AVERAGED_S, _LONGEST_S = 0.75, 3.0, 90.0
_PATIENCE_S = 10.0  # with a fan or a television in view, the picture never comes to rest
_CHANGED, _CHANGED_CELLS = 0.08, 3
_MAX_GAIN = 8


@dataclass
class _Rest:
    start_s: float
    end_s: float
    thumbnail: Floats
    total: Floats
    count: int = 1


class StillTaker:
    """Give it each picture in turn, and then call `finish`. It hands each still to `keep`."""

    def __init__(self, frame_size: tuple[int, int], keep: Callable[[Still], object]) -> None:
        scale = min(MAX_SIDE_PX / max(frame_size), 1)
        self._size = [max(round(scale * side), 1) for side in frame_size]
        self._keep = keep
        self._rest: _Rest | None = None
        self._waiting_since_s = np.inf

    def add(self, time_s: float, picture: Picture) -> None:
        rest, thumbnail = self._rest, _thumbnail(picture)
        if rest is not None and time_s - rest.end_s <= MAX_FRAME_INTERVAL_S:
            rest.end_s = time_s
            is_overdue = rest.start_s - self._waiting_since_s > _PATIENCE_S
            is_forced = is_overdue and time_s - rest.start_s < _AVERAGED_S
            is_same = is_forced or not _differ(thumbnail, rest.thumbnail)
            if is_same and picture.shape == rest.total.shape and time_s - rest.start_s < _LONGEST_S:
                if time_s - rest.start_s < _AVERAGED_S:
                    rest.total += picture
                    rest.count += 1
                return
        self.finish()
        self._waiting_since_s = min(self._waiting_since_s, time_s)
        self._rest = _Rest(time_s, time_s, thumbnail, picture.astype(np.float32))

    def finish(self) -> None:
        rest, self._rest = self._rest, None
        if rest is not None and rest.end_s - rest.start_s >= _SHORTEST_S:
            jpeg = _encoded(rest.total / rest.count, self._size)
            self._keep(Still(rest.start_s, rest.end_s, lambda: jpeg))
            self._waiting_since_s = np.inf


def decode_still(still: Still) -> Picture:
    encoded = np.frombuffer(still.jpeg(), np.uint8)
    return np.asarray(cv2.imdecode(encoded, cv2.IMREAD_GRAYSCALE), np.uint8)


def best_still(stills: Sequence[Still], start_s: float, end_s: float) -> Still | None:
    """The still that best shows a quiet spell. One taken inside it beats one that runs into it."""

    def worth(still: Still) -> float:
        shared_s = min(still.end_s, end_s) - max(still.start_s, start_s)
        return round(shared_s if still.start_s > start_s - 1 else shared_s / 4)

    overlapping = [s for s in stills if min(s.end_s, end_s) - max(s.start_s, start_s) > 0.3]
    middle_s = (start_s + end_s) / 2
    return max(overlapping, key=lambda s: (worth(s), -abs(s.start_s - middle_s)), default=None)


def _thumbnail(picture: Picture) -> Floats:
    """Coarse, and relative to its own brightness so that exposure does not count as change."""
    sparse = cv2.resize(picture, (144, 144), interpolation=cv2.INTER_NEAREST).astype(np.float32)
    coarse = np.asarray(cv2.resize(sparse, (24, 24), interpolation=cv2.INTER_AREA), np.float32)
    return coarse / (coarse.sum() / coarse.size + 1)


def _differ(first: Floats, second: Floats) -> bool:
    return bool(np.sum(np.abs(first - second) > _CHANGED * (first + 0.3)) >= _CHANGED_CELLS)


def _encoded(mean: Floats, size: list[int]) -> bytes:
    """Brightened first, so that eight bits keep what averaging has won in the dark."""
    shrunk = [min(wanted, stored) for wanted, stored in zip(size, mean.shape[::-1], strict=True)]
    small = np.asarray(cv2.resize(mean, shrunk, interpolation=cv2.INTER_AREA), np.float32)
    if shrunk != size:  # as for narrow pixels, which the method above would only repeat
        small = np.asarray(cv2.resize(small, size, interpolation=cv2.INTER_CUBIC), np.float32)
    gain = 255 / max(float(np.percentile(small[::4, ::4], 99.9)), 255 / _MAX_GAIN)
    grey = cv2.convertScaleAbs(small, alpha=gain)
    return bytes(cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, 92])[1])
