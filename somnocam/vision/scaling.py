"""Scale pictures to the size at which they are measured, without rounding their grey levels."""

from functools import lru_cache

import cv2
import numpy as np
from scipy import sparse

from somnocam.core.arrays import Floats, Picture

_MAX_SUMMED_ROWS = 256  # The sum of this many grey levels still fits in 16 bits.


class PictureScaler:
    """Scales one picture after another, and keeps its working memory between them."""

    def __init__(self) -> None:
        self._floats: Floats = np.empty((0, 0), np.float32)

    def scale(self, picture: Picture, out: Floats) -> Picture | Floats:
        """Scale a picture into the float32 array `out`, and return that.

        A picture that has the right shape already is returned as it is. Where it shrinks much,
        each pixel is the mean of those that it covers. OpenCV can do that too, but takes up to
        five times as long unless it halves the picture.
        """
        if picture.shape == out.shape:
            return picture
        old_height, old_width = picture.shape
        height, width = out.shape
        factor, rows_left_over = divmod(old_height, height)
        shrinks_much = old_width >= 1.5 * width or factor >= 2
        is_halved = picture.shape == (2 * height, 2 * width)
        if is_halved or not shrinks_much:
            cv2.resize(self._as_floats(picture), (width, height), out)
            return out

        if rows_left_over or factor > _MAX_SUMMED_ROWS:
            rows = _area_weights(old_height, height) @ self._as_floats(picture)
            column_weights = _area_weights(old_width, width)
        else:
            row_sums = picture.reshape(height, factor, -1).sum(axis=1, dtype=np.uint16)
            rows = self._as_floats(row_sums)
            column_weights = _area_weights(old_width, width, divisor=factor)
        cv2.transpose(column_weights @ cv2.transpose(rows), out)
        return out

    def _as_floats(self, picture: Picture) -> Floats:
        """Return a float32 copy, which the next call overwrites."""
        if self._floats.shape != picture.shape:
            self._floats = np.empty(picture.shape, np.float32)
        np.copyto(self._floats, picture)
        return self._floats


@lru_cache(maxsize=16)
def _area_weights(old_px: int, new_px: int, divisor: int = 1) -> sparse.csr_array:
    """Return each old pixel's share in each new one, over `divisor`: shape (new_px, old_px)."""
    # In units in which the side measures old_px * new_px, all edges are whole numbers.
    old_edges = np.arange(old_px + 1) * new_px
    new_edges = np.arange(new_px + 1) * old_px
    edges = np.union1d(old_edges, new_edges)
    shares = (np.diff(edges) / old_px / divisor).astype(np.float32)
    new_pixels = edges[:-1] // old_px
    old_pixels = edges[:-1] // new_px
    return sparse.csr_array((shares, (new_pixels, old_pixels)))
