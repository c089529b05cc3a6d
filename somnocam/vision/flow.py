"""Optical flow on a grid of tiles: all that later steps need from the pictures.

Each sample of *tile motion* is an array of shape (5, rows, columns), in grey levels:

`SHIFT_X`, `SHIFT_Y`
    The flow since the last sample, times the tile's contrast in that direction. On this scale
    noise is the same in every direction, and a plain wall cannot seem to move far.
`RESIDUAL`
    The root-mean-square change that flow does not explain.
`TEXTURE`
    The root-mean-square gradient, per pixel.
`BRIGHTNESS`
    The tile's mean. It is `NO_FRAME` where a slow camera gave no new picture.

In a gap, all five are NaN.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple, Protocol

import cv2
import numpy as np

from somnocam.core.arrays import Box, Floats, Mask, Picture, slot
from somnocam.core.constants import RATE_HZ
from somnocam.vision.scaling import PictureScaler

SHIFT_X, SHIFT_Y, RESIDUAL, TEXTURE, BRIGHTNESS = range(5)
SHIFT = slice(SHIFT_X, SHIFT_Y + 1)
NO_FRAME = -1.0
MAX_FRAME_INTERVAL_S = 2.1

_TILES = 32 * 18
_TILE_PX = (6, 20)  # the least and the most along a tile's side, after scaling
_BLUR = cv2.getGaussianKernel(5, 0.8, cv2.CV_32F)  # so that gradients hold for a pixel
# A plain central difference understates the gradient of fine texture, and so overstates its flow.
_DERIVATIVE = np.array([[1, -8, 0, 8, -1]], np.float32) / 12
_SOLVED_AT_ONCE = 15  # samples: many small steps would keep other threads waiting for the GIL


class TileMotion(Protocol):
    """Samples of tile motion that can be sliced in time: an array, or a store on disk."""

    def __len__(self) -> int: ...

    def __getitem__(self, samples: slice, /) -> Floats: ...


class TileGrid(NamedTuple):
    """Square tiles that cover the scaled picture."""

    rows: int
    columns: int
    tile_px: int

    @classmethod
    def covering(cls, height: int, width: int) -> "TileGrid":
        """About 576 tiles (32 x 18 at 16:9), and fewer on a thumbnail-sized picture."""
        side = max(np.sqrt(height * width / _TILES), _TILE_PX[0])
        rows, columns = (
            int(np.clip(round(length / side), 4, _TILES // 4)) for length in (height, width)
        )
        return cls(rows, columns, min(int(side), _TILE_PX[1]))


class _Sums(NamedTuple):
    """What `_Adder` finds in each tile of a picture, or in a stack of pictures.

    `means` are those of x, y, xx, yy, tt, xy, yt and xt, where x and y are the gradients and t is
    the change.
    """

    brightness: Floats
    earlier_brightness: Floats
    gain: Floats
    means: Floats


class _Adder:
    """Takes each tile's Lucas-Kanade sums, from one picture to the next.

    It works in the same few arrays throughout, because the system takes longer to hand out fresh
    memory of this size than the arithmetic takes.
    """

    def __init__(self, grid: TileGrid) -> None:
        rows, columns, side = self._grid = grid
        self._pictures = list(np.zeros((2, rows * side, columns * side), np.float32))
        self._scratch = np.zeros((4, rows * side, columns * side), np.float32)
        self._sums = np.zeros((8, rows, columns * side), np.float32)
        self._ones, self._shares = np.ones(side, np.float32), np.full(side, side**-2, np.float32)
        self._scaler, self._brightness = PictureScaler(), np.zeros((rows, columns), np.float32)

    def add(self, picture: Picture, *, is_first: bool) -> _Sums:
        """A first picture is compared with itself."""
        self._pictures.reverse()
        before, after = self._pictures
        middle, along_x, along_y, change = self._scratch
        cv2.sepFilter2D(self._scaler.scaled(picture, middle), cv2.CV_32F, _BLUR, _BLUR, after)
        earlier, brightness = self._brightness, self._tile_means(self._ones @ self._strips(after))
        if is_first:
            before, earlier = after, brightness
        self._brightness, gain = brightness, _gain(earlier, brightness)

        cv2.addWeighted(after, 1, before, -gain, 0, change)
        cv2.addWeighted(after, 0.5, before, 0.5 * gain, 0, middle)
        cv2.filter2D(middle, -1, _DERIVATIVE, along_x)
        cv2.filter2D(middle, -1, _DERIVATIVE.T, along_y)
        xyt, sums = self._strips(self._scratch[1:]), self._sums
        np.matmul(self._ones, xyt[:2], out=sums[:2])
        for apart, products in enumerate((sums[2:5], sums[5:7], sums[7:])):
            np.einsum("aijk,aijk->aik", xyt[: 3 - apart], xyt[apart:], out=products)
        return _Sums(brightness, earlier, np.full((1, 1), gain, np.float32), self._tile_means(sums))

    def _strips(self, pictures: Floats) -> Floats:
        """Split the rows of pixels by the rows of tiles."""
        return pictures.reshape(*pictures.shape[:-2], self._grid.rows, self._grid.tile_px, -1)

    def _tile_means(self, down_strips: Floats) -> Floats:
        means = down_strips.reshape(-1, self._grid.tile_px) @ self._shares
        return means.reshape(*down_strips.shape[:-1], -1)


def tile_samples(
    pictures: Iterable[tuple[float, Picture | None]], grid: TileGrid | None = None
) -> Iterator[tuple[int, Floats]]:
    """Turn timed pictures into numbered samples of tile motion, evenly spaced at `RATE_HZ`.

    Sample `i` holds the change that arrived with the picture at `i / RATE_HZ`. The samples of a
    gap are left out, and no motion is measured across it. A picture of None starts a gap.

    A change of the whole picture's gain, and of each tile's mean, is taken out first, so that
    neither exposure nor a lamp reads as motion. Flow is linear up to about a pixel a sample.
    """
    added = _added(pictures, grid)
    while batch := list(islice(added, _SOLVED_AT_ONCE)):
        since, slots, sums = zip(*batch, strict=True)
        samples = _solved(_Sums(*map(np.array, zip(*sums, strict=True))))
        for earlier, own, sample in zip(since, slots, samples, strict=True):
            for index in range(earlier + 1, own):
                filler = np.zeros_like(sample)
                filler[BRIGHTNESS] = NO_FRAME
                yield index, filler
            yield own, sample


def tile_motion(pictures: Iterable[tuple[float, Picture]]) -> Floats:
    """All the samples of a short video as one array, with NaN in its gaps."""
    indices, samples = zip(*tile_samples(pictures), strict=True)
    motion = np.full((max(indices) + 1, *samples[0].shape), np.nan, np.float32)
    motion[list(indices)] = samples
    return motion


def _added(
    pictures: Iterable[tuple[float, Picture | None]], grid: TileGrid | None
) -> Iterator[tuple[int, int, _Sums]]:
    """For each picture, yield the slot of the one before it, its own slot, and its sums."""
    adder, before_s = None, -np.inf
    for time_s, picture in pictures:
        if picture is None:
            before_s = -np.inf
            continue
        adder = adder or _Adder(grid or TileGrid.covering(*picture.shape))
        is_first = time_s - before_s > MAX_FRAME_INTERVAL_S
        sums = adder.add(picture, is_first=is_first)
        yield slot(time_s if is_first else before_s, RATE_HZ), slot(time_s, RATE_HZ), sums
        before_s = time_s


def _solved(sums: _Sums) -> Floats:
    """Turn the sums of a stack of pictures into their samples."""
    brightness, t = sums.brightness, sums.brightness - sums.gain * sums.earlier_brightness
    x, y, xx, yy, tt, xy, yt, xt = sums.means.swapaxes(0, 1)
    xx, yy, tt, xy, yt, xt = xx - x * x, yy - y * y, tt - t * t, xy - x * y, yt - y * t, xt - x * t

    # Flow is -G⁻¹ (xt, yt) for the structure tensor G; the shift is G^½ times that.
    texture_squared = np.maximum(xx + yy, 0)
    ridge = 0.02 + 0.02 * texture_squared
    xx, yy = xx + ridge, yy + ridge
    root_determinant = np.sqrt(np.maximum(xx * yy - xy**2, 1e-6))
    scale = -1 / (root_determinant * np.sqrt(xx + yy + 2 * root_determinant))
    shift_x = scale * ((yy + root_determinant) * xt - xy * yt)
    shift_y = scale * ((xx + root_determinant) * yt - xy * xt)
    residual = np.sqrt(np.maximum(tt - shift_x**2 - shift_y**2, 0))
    return np.stack([shift_x, shift_y, residual, np.sqrt(texture_squared), brightness], axis=1)


def _gain(before: Floats, after: Floats) -> float:
    """How much the contrast between tiles grew, by a vote that a moving sleeper cannot sway."""
    darker, brighter = before.argsort(axis=None)[: before.size // 2 * 2].reshape(2, -1)
    was, now = (means[brighter] - means[darker] for means in (before.ravel(), after.ravel()))
    (ratios := (now / np.maximum(was, 1))[was > 1]).sort()  # a median at a fraction of its cost
    middle = len(ratios) // 2
    return float((ratios[middle] + ratios[~middle]) / 2) if len(ratios) else 1.0


def tiles_in_box(box: Box, frame_size: tuple[int, int], grid: tuple[int, ...]) -> Mask:
    """The tiles whose middles lie in a rectangle of the frame, and at least the nearest one."""
    masks = []
    for start, length, whole, count in zip(box[:2], box[2:], frame_size, grid[::-1], strict=True):
        distances = np.abs((np.arange(count) + 0.5) * whole / count - start - length / 2)
        masks.append(distances <= max(length / 2, distances.min()))
    return masks[1][:, None] & masks[0]


def flow_px(samples: Floats) -> Floats:
    """Flow (x to the right, y down) in pixels of the scaled picture, shape (n, 2, rows, columns).

    Exact where a tile's texture has no preferred direction. At a lone edge only the motion
    across the edge can be seen.
    """
    return samples[:, SHIFT] * np.sqrt(2) / np.maximum(samples[:, [TEXTURE]], 0.3)
