"""Lucas-Kanade optical flow on a grid of tiles, which is all that later steps need of the pictures.

*Tile motion* is a float32 array of shape (samples, 5, rows, columns), sampled at `RATE_HZ`. Its
five channels are in grey levels:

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

CHANNELS = 5
SHIFT_X, SHIFT_Y, RESIDUAL, TEXTURE, BRIGHTNESS = range(CHANNELS)
SHIFT = slice(SHIFT_X, SHIFT_Y + 1)
NO_FRAME = -1.0

# Judgement: a longer wait between two frames is a gap.
MAX_FRAME_INTERVAL_S = 2.1
# Judgement: the number of tiles, and the limits on a tile's side after scaling.
_TILE_COUNT = 32 * 18
_MIN_TILE_PX = 6
_MAX_TILE_PX = 20
# Judgement: enough blur for a gradient to hold over the width of a pixel.
_BLUR = cv2.getGaussianKernel(5, 0.8, cv2.CV_32F)
# Judgement: the five-point derivative. A plain central difference understates the gradient of fine
# texture, and so overstates its flow.
_DERIVATIVE = np.array([[1, -8, 0, 8, -1]], np.float32) / 12
# Judgement: what is added to the structure tensor's diagonal, both outright and as a share of its
# trace, so that a tile with no texture or with a single edge can be solved.
_RIDGE = 0.02
# Judgement: the least texture that a shift is divided by, in grey levels per pixel.
_MIN_TEXTURE = 0.3

# Samples are solved in batches, because many small steps keep other threads waiting for the GIL.
_BATCH_SAMPLES = 15


class TileMotion(Protocol):
    """Tile motion that can be sliced in time: an array, or a store on disk."""

    def __len__(self) -> int: ...

    def __getitem__(self, samples: slice, /) -> Floats: ...


class TileGrid(NamedTuple):
    """Square tiles that cover the scaled picture. `tile_px` is a tile's side after scaling."""

    rows: int
    columns: int
    tile_px: int

    @classmethod
    def covering(cls, height: int, width: int) -> "TileGrid":
        """Return the grid for a picture of this size in pixels.

        It has about 576 tiles (32 x 18 at 16:9), and fewer on a thumbnail-sized picture.
        """
        side_px = max(np.sqrt(height * width / _TILE_COUNT), _MIN_TILE_PX)
        rows = int(np.clip(round(height / side_px), 4, _TILE_COUNT // 4))
        columns = int(np.clip(round(width / side_px), 4, _TILE_COUNT // 4))
        return cls(rows, columns, min(int(side_px), _MAX_TILE_PX))


def tile_motion(pictures: Iterable[tuple[float, Picture]]) -> Floats:
    """Return the tile motion of a short video as one array, with NaN in its gaps.

    Each picture comes with its time in seconds.
    """
    indices, samples = zip(*tile_samples(pictures), strict=True)
    motion = np.full((max(indices) + 1, *samples[0].shape), np.nan, np.float32)
    motion[list(indices)] = samples
    return motion


def tile_samples(
    pictures: Iterable[tuple[float, Picture | None]], grid: TileGrid | None = None
) -> Iterator[tuple[int, Floats]]:
    """Yield the index and the values, of shape (5, rows, columns), of each sample of tile motion.

    Each picture comes with its time in seconds, and sample `i` holds the change that arrived with
    the picture at `i / RATE_HZ`. The samples of a gap are left out, and no motion is measured
    across it. A picture of None starts a gap.

    A change of the whole picture's gain, and of each tile's mean, is taken out first, so that
    neither exposure nor a lamp reads as motion. Flow is linear up to about a pixel a sample, and on
    a fine simulated texture it is within 3% up to 0.6 pixel.
    """
    pairs = _frame_pairs(pictures, grid)
    while True:
        batch = list(islice(pairs, _BATCH_SAMPLES))
        if not batch:
            return
        samples = _solve_flow([pair.moments for pair in batch])
        for pair, sample in zip(batch, samples, strict=True):
            for index in range(pair.previous_index + 1, pair.own_index):
                filler = np.zeros_like(sample)
                filler[BRIGHTNESS] = NO_FRAME
                yield index, filler
            yield pair.own_index, sample


def has_new_frame(motion: Floats) -> Mask:
    """Mark the samples of tile motion that brought a picture. The shape is (samples,)."""
    return motion[:, BRIGHTNESS, 0, 0] >= 0


def flow_px(motion: Floats) -> Floats:
    """Return the flow in pixels of the scaled picture, with shape (samples, 2, rows, columns).

    x points to the right and y down. The flow is exact where a tile's texture has no preferred
    direction. At a lone edge, only the motion across the edge can be seen.
    """
    return motion[:, SHIFT] * np.sqrt(2) / np.maximum(motion[:, [TEXTURE]], _MIN_TEXTURE)


def tiles_in_box(box: Box, frame_size: tuple[int, int], grid: tuple[int, ...]) -> Mask:
    """Mark the tiles whose middles lie in a rectangle of the frame, and at least the nearest one.

    `frame_size` is (width, height) in pixels. `grid` is (rows, columns), as is the result's shape.
    """
    left, top, width, height = box
    frame_width, frame_height = frame_size
    rows, columns = grid
    is_row_inside = _tiles_in_range(top, height, frame_height, rows)
    is_column_inside = _tiles_in_range(left, width, frame_width, columns)
    return is_row_inside[:, None] & is_column_inside


def _tiles_in_range(start_px: int, length_px: int, side_px: int, tile_count: int) -> Mask:
    """Mark the tiles along one side of the frame whose middles lie in a range, or the nearest."""
    middles_px = (np.arange(tile_count) + 0.5) * side_px / tile_count
    distances_px = np.abs(middles_px - start_px - length_px / 2)
    return distances_px <= max(length_px / 2, distances_px.min())


class _TileMoments(NamedTuple):
    """The Lucas-Kanade sums of each tile, from one picture to the next.

    Attributes
    ----------
    brightness, previous_brightness
        Each tile's mean in the two pictures, with shape (rows, columns).
    gain
        The factor by which the whole picture's contrast grew.
    means
        The tile means of x, y, xx, yy, tt, xy, yt and xt, with shape (8, rows, columns). x and y
        are the gradients, and t is the change.
    """

    brightness: Floats
    previous_brightness: Floats
    gain: float
    means: Floats


class _FramePair(NamedTuple):
    """Two successive pictures: the samples in which they fall, and their sums."""

    previous_index: int
    own_index: int
    moments: _TileMoments


class _MomentCalculator:
    """Takes each tile's Lucas-Kanade sums, from one picture to the next.

    It works in the same few arrays throughout, because the system takes longer to hand out fresh
    memory of this size than the arithmetic takes.
    """

    def __init__(self, grid: TileGrid) -> None:
        height = grid.rows * grid.tile_px
        width = grid.columns * grid.tile_px
        self._grid = grid
        self._scaler = PictureScaler()
        self._last_two_pictures = list(np.zeros((2, height, width), np.float32))
        self._scratch = np.zeros((4, height, width), np.float32)
        self._column_sums = np.zeros((8, grid.rows, width), np.float32)
        self._ones = np.ones(grid.tile_px, np.float32)
        self._pixel_shares = np.full(grid.tile_px, grid.tile_px**-2, np.float32)
        self._brightness: Floats = np.zeros((grid.rows, grid.columns), np.float32)

    def add_picture(self, picture: Picture, *, is_first: bool) -> _TileMoments:
        """Return the sums from the last picture to this one, or to itself if it `is_first`."""
        self._last_two_pictures.reverse()
        before, after = self._last_two_pictures
        halfway, gradient_x, gradient_y, change = self._scratch
        scaled = self._scaler.scale(picture, halfway)
        cv2.sepFilter2D(scaled, cv2.CV_32F, _BLUR, _BLUR, after)

        brightness = self._tile_means(self._ones @ self._as_strips(after))
        previous_brightness = self._brightness
        self._brightness = brightness
        if is_first:
            before = after
            previous_brightness = brightness
        gain = _exposure_gain(previous_brightness, brightness)

        cv2.addWeighted(after, 1, before, -gain, 0, change)
        cv2.addWeighted(after, 0.5, before, 0.5 * gain, 0, halfway)
        cv2.filter2D(halfway, -1, _DERIVATIVE, gradient_x)
        cv2.filter2D(halfway, -1, _DERIVATIVE.T, gradient_y)

        xyt = self._as_strips(self._scratch[1:])
        sums = self._column_sums
        np.matmul(self._ones, xyt[:2], out=sums[:2])  # x, y
        np.einsum("aijk,aijk->aik", xyt, xyt, out=sums[2:5])  # xx, yy, tt
        np.einsum("aijk,aijk->aik", xyt[:2], xyt[1:], out=sums[5:7])  # xy, yt
        np.einsum("aijk,aijk->aik", xyt[:1], xyt[2:], out=sums[7:])  # xt
        return _TileMoments(brightness, previous_brightness, gain, self._tile_means(sums))

    def _as_strips(self, pictures: Floats) -> Floats:
        """Reshape (..., height, width) to (..., rows of tiles, `tile_px`, width)."""
        return pictures.reshape(*pictures.shape[:-2], self._grid.rows, self._grid.tile_px, -1)

    def _tile_means(self, column_sums: Floats) -> Floats:
        """Turn sums down each strip, (..., rows, width), into tile means, (..., rows, columns)."""
        means = column_sums.reshape(-1, self._grid.tile_px) @ self._pixel_shares
        return means.reshape(*column_sums.shape[:-1], -1)


def _frame_pairs(
    pictures: Iterable[tuple[float, Picture | None]], grid: TileGrid | None
) -> Iterator[_FramePair]:
    """Pair each picture with the one before it. The first after a gap is paired with itself."""
    calculator = None
    previous_s = -np.inf
    for time_s, picture in pictures:
        if picture is None:
            previous_s = -np.inf
            continue
        if calculator is None:
            calculator = _MomentCalculator(grid or TileGrid.covering(*picture.shape))
        is_first = time_s - previous_s > MAX_FRAME_INTERVAL_S
        if is_first:
            previous_s = time_s
        moments = calculator.add_picture(picture, is_first=is_first)
        yield _FramePair(slot(previous_s, RATE_HZ), slot(time_s, RATE_HZ), moments)
        previous_s = time_s


def _solve_flow(batch: list[_TileMoments]) -> Floats:
    """Turn the sums of some pairs of pictures into tile motion: (pairs, 5, rows, columns)."""
    brightness = np.array([moments.brightness for moments in batch])
    previous_brightness = np.array([moments.previous_brightness for moments in batch])
    gains = np.array([moments.gain for moments in batch], np.float32)[:, None, None]
    means = np.array([moments.means for moments in batch])

    # Take each tile's own means out of the products, which leaves covariances.
    x, y, xx, yy, tt, xy, yt, xt = means.swapaxes(0, 1)
    t = brightness - gains * previous_brightness
    xx = xx - x * x
    yy = yy - y * y
    tt = tt - t * t
    xy = xy - x * y
    yt = yt - y * t
    xt = xt - x * t

    # Flow is -G⁻¹ (xt, yt) for the structure tensor G, and the shift is G^½ times that.
    texture_squared = np.maximum(xx + yy, 0)
    ridge = _RIDGE + _RIDGE * texture_squared
    xx = xx + ridge
    yy = yy + ridge
    root_determinant = np.sqrt(np.maximum(xx * yy - xy**2, 1e-6))
    scale = -1 / (root_determinant * np.sqrt(xx + yy + 2 * root_determinant))
    shift_x = scale * ((yy + root_determinant) * xt - xy * yt)
    shift_y = scale * ((xx + root_determinant) * yt - xy * xt)
    residual = np.sqrt(np.maximum(tt - shift_x**2 - shift_y**2, 0))
    return np.stack([shift_x, shift_y, residual, np.sqrt(texture_squared), brightness], axis=1)


def _exposure_gain(brightness_before: Floats, brightness_after: Floats) -> float:
    """Return the factor by which the contrast between tiles grew from one picture to the next.

    It is the median over pairs of a darker and a brighter tile, which a moving sleeper cannot sway.
    """
    before = brightness_before.ravel()
    after = brightness_after.ravel()
    pair_count = before.size // 2
    darker, brighter = before.argsort()[: 2 * pair_count].reshape(2, -1)
    contrast_before = before[brighter] - before[darker]
    contrast_after = after[brighter] - after[darker]
    ratios = (contrast_after / np.maximum(contrast_before, 1))[contrast_before > 1]
    if len(ratios) == 0:
        return 1.0
    ratios.sort()  # This gives the median at a fraction of the cost of `np.median`.
    middle = len(ratios) // 2
    return float((ratios[middle] + ratios[-1 - middle]) / 2)
