"""Stills: averages of the pictures in which nothing moved, taken while the video is decoded.

Movements are only known once the whole video has been read. So a still is taken whenever the
picture has changed and come to rest, and once a minute, and the choice among them comes later.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np

from somnocam.types import Floats, Picture
from somnocam.vision.flow import MAX_FRAME_INTERVAL_S

MAX_SIDE_PX = 800
_AVERAGED_S, _LONGEST_S = 3.0, 60.0
# Past this many stills in this time the scene never rests, and only long rests are kept.
_PLENTY, _PLENTY_S = 40, 300.0
_SHORTEST_S, _SHORTEST_IF_PLENTY_S = 0.75, 15.0
_CHANGED, _CHANGED_CELLS = 0.08, 3
_MAX_GAIN = 8


@dataclass(frozen=True)
class Still:
    """How the picture looked from `start_s` to `end_s`, brightened and kept as JPEG."""

    start_s: float
    end_s: float
    jpeg: bytes = field(repr=False)

    def picture(self) -> Picture:
        encoded = np.frombuffer(self.jpeg, np.uint8)
        return np.asarray(cv2.imdecode(encoded, cv2.IMREAD_GRAYSCALE), np.uint8)


@dataclass
class _Rest:
    start_s: float
    end_s: float
    thumbnail: Floats
    total: Floats
    count: int = 1


class StillTaker:
    """Give it each picture in turn, and then call `finish`."""

    def __init__(self) -> None:
        self._stills: list[Still] = []
        self._rest: _Rest | None = None

    def add(self, time_s: float, picture: Picture) -> None:
        rest, thumbnail = self._rest, _thumbnail(picture)
        if rest is not None and time_s - rest.end_s <= MAX_FRAME_INTERVAL_S:
            rest.end_s = time_s
            is_same = picture.shape == rest.total.shape and not _differ(thumbnail, rest.thumbnail)
            if is_same and time_s - rest.start_s < _LONGEST_S:
                if time_s - rest.start_s < _AVERAGED_S:
                    rest.total += picture
                    rest.count += 1
                return
        self._keep()
        self._rest = _Rest(time_s, time_s, thumbnail, picture.astype(np.float32))

    def finish(self) -> list[Still]:
        self._keep()
        return self._stills

    def _keep(self) -> None:
        rest, self._rest = self._rest, None
        if rest is None:
            return
        latest = self._stills[-_PLENTY:]
        is_plenty = len(latest) == _PLENTY and rest.start_s - latest[0].start_s < _PLENTY_S
        if rest.end_s - rest.start_s >= (_SHORTEST_IF_PLENTY_S if is_plenty else _SHORTEST_S):
            self._stills.append(Still(rest.start_s, rest.end_s, _encoded(rest.total / rest.count)))


def still_of(stills: Sequence[Still], start_s: float, end_s: float) -> Still | None:
    """The still that best shows a quiet spell. One taken inside it beats one that runs into it."""

    def worth(still: Still) -> float:
        shared_s = min(still.end_s, end_s) - max(still.start_s, start_s)
        return round(shared_s if still.start_s > start_s - 1 else shared_s / 4)

    overlapping = [s for s in stills if min(s.end_s, end_s) - max(s.start_s, start_s) > 0.3]
    middle_s = (start_s + end_s) / 2
    return max(overlapping, key=lambda s: (worth(s), -abs(s.start_s - middle_s)), default=None)


def _thumbnail(picture: Picture) -> Floats:
    """Coarse, and relative to its own brightness so that exposure does not count as change."""
    step = max(max(picture.shape) // 200, 1)
    sparse = picture[::step, ::step].astype(np.float32)
    coarse = np.asarray(cv2.resize(sparse, (24, 24), interpolation=cv2.INTER_AREA), np.float32)
    return coarse / (coarse.mean() + 1)


def _differ(first: Floats, second: Floats) -> bool:
    return bool(np.sum(np.abs(first - second) > _CHANGED * (first + 0.3)) >= _CHANGED_CELLS)


def _encoded(mean: Floats) -> bytes:
    scale = min(MAX_SIDE_PX / max(mean.shape), 1)
    size = [max(round(scale * side), 1) for side in mean.shape[::-1]]
    small = np.asarray(cv2.resize(mean, size, interpolation=cv2.INTER_AREA), np.float32)
    gain = 255 / max(float(np.percentile(small[::4, ::4], 99.9)), 255 / _MAX_GAIN)
    grey = cv2.convertScaleAbs(small, alpha=gain)
    return bytes(cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, 92])[1])
