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

# Judgement: a still's longer side is at most this.
MAX_SIDE_PX = 800
# Judgement: a rest gives a still if it lasts the first of these times. Its pictures are averaged
# over the second, and a new still is begun after the third.
_MIN_REST_S = 0.75
_AVERAGED_S = 3.0
_MAX_REST_S = 90.0
# Judgement: a still is taken anyway after this long without one. With a fan or a television in
# view, the picture never comes to rest.
_MAX_WAIT_S = 10.0
# Judgement: the picture has changed if this many cells of its thumbnail changed by this share.
_MIN_CHANGED_CELLS = 3
_CHANGED_SHARE = 0.08
# Judgement: a dark still is brightened by at most this factor.
_MAX_GAIN = 8
# Judgement: a still must share more than this with a period to stand for it.
_MIN_OVERLAP_S = 0.3


@dataclass
class _Rest:
    """A run of unchanged pictures. `total` is the sum of the first `count` of them."""

    start_s: float
    end_s: float
    thumbnail: Floats
    total: Floats
    count: int = 1


class StillTaker:
    """Takes stills of a video, and hands each to `keep`.

    Call `add` with each picture in turn, and then `finish`. `frame_size` is (width, height).
    """

    def __init__(self, frame_size: tuple[int, int], keep: Callable[[Still], object]) -> None:
        scale = min(MAX_SIDE_PX / max(frame_size), 1)
        self._size = [max(round(scale * side), 1) for side in frame_size]
        self._keep = keep
        self._rest: _Rest | None = None
        self._waiting_since_s = np.inf

    def add(self, time_s: float, picture: Picture) -> None:
        """Add a picture to the still that is being taken, or begin another if it has changed."""
        thumbnail = _relative_thumbnail(picture)
        rest = self._rest
        if rest is not None and time_s - rest.end_s <= MAX_FRAME_INTERVAL_S:
            rest.end_s = time_s
            if self._is_still_resting(rest, picture, thumbnail):
                if time_s - rest.start_s < _AVERAGED_S:
                    rest.total += picture
                    rest.count += 1
                return
        self.finish()
        self._waiting_since_s = min(self._waiting_since_s, time_s)
        self._rest = _Rest(time_s, time_s, thumbnail, picture.astype(np.float32))

    def finish(self) -> None:
        """Hand over the still that is being taken, unless it was too brief."""
        rest = self._rest
        self._rest = None
        if rest is not None and rest.end_s - rest.start_s >= _MIN_REST_S:
            jpeg = _encode_jpeg(rest.total / rest.count, self._size)
            self._keep(Still(rest.start_s, rest.end_s, lambda: jpeg))
            self._waiting_since_s = np.inf

    def _is_still_resting(self, rest: _Rest, picture: Picture, thumbnail: Floats) -> bool:
        """Return whether the picture at `rest.end_s` belongs to that rest."""
        duration_s = rest.end_s - rest.start_s
        if picture.shape != rest.total.shape or duration_s >= _MAX_REST_S:
            return False
        is_overdue = rest.start_s - self._waiting_since_s > _MAX_WAIT_S
        if is_overdue and duration_s < _AVERAGED_S:
            return True
        has_changed = np.abs(thumbnail - rest.thumbnail) > _CHANGED_SHARE * (thumbnail + 0.3)
        return bool(has_changed.sum() < _MIN_CHANGED_CELLS)


def decode_still(still: Still) -> Picture:
    """Return a still's grey picture, with shape (height, width)."""
    encoded = np.frombuffer(still.jpeg(), np.uint8)
    return np.asarray(cv2.imdecode(encoded, cv2.IMREAD_GRAYSCALE), np.uint8)


def best_still(stills: Sequence[Still], start_s: float, end_s: float) -> Still | None:
    """Return the still that best shows a quiet period, or None if none overlaps it.

    One that was taken inside the period beats one that runs into it. Of equals, the one nearest
    to the middle wins.
    """
    middle_s = (start_s + end_s) / 2

    def overlap_s(still: Still) -> float:
        return min(still.end_s, end_s) - max(still.start_s, start_s)

    def merit(still: Still) -> tuple[int, float]:
        is_taken_inside = still.start_s > start_s - 1
        weighted_s = overlap_s(still) if is_taken_inside else overlap_s(still) / 4
        return round(weighted_s), -abs(still.start_s - middle_s)

    overlapping = [still for still in stills if overlap_s(still) > _MIN_OVERLAP_S]
    return max(overlapping, key=merit, default=None)


def _relative_thumbnail(picture: Picture) -> Floats:
    """Return 24 x 24 cells relative to their mean, so that exposure does not count as change."""
    sampled = cv2.resize(picture, (144, 144), interpolation=cv2.INTER_NEAREST).astype(np.float32)
    cells = np.asarray(cv2.resize(sampled, (24, 24), interpolation=cv2.INTER_AREA), np.float32)
    return cells / (cells.sum() / cells.size + 1)


def _encode_jpeg(mean_picture: Floats, size: list[int]) -> bytes:
    """Scale a picture to `size`, which is (width, height), and return it as JPEG.

    It is brightened first, so that eight bits keep what averaging has won in the dark.
    """
    height, width = mean_picture.shape
    shrunk_size = [min(size[0], width), min(size[1], height)]
    scaled = cv2.resize(mean_picture, shrunk_size, interpolation=cv2.INTER_AREA)
    if shrunk_size != size:
        # A side must grow, as with narrow pixels, which the method above would only repeat.
        scaled = cv2.resize(scaled, size, interpolation=cv2.INTER_CUBIC)
    brightest = float(np.percentile(np.asarray(scaled[::4, ::4], np.float32), 99.9))
    gain = 255 / max(brightest, 255 / _MAX_GAIN)
    grey = cv2.convertScaleAbs(scaled, alpha=gain)
    _, jpeg = cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, 92])
    return bytes(jpeg)
