"""Scale pictures to the size at which they are measured, without rounding their greys."""

from functools import lru_cache

import cv2
import numpy as np
from scipy import sparse

from somnocam.core.arrays import Floats, Picture

_MOST_SUMMED = 256  # rows whose sum fits in 16 bits


class PictureScaler:
    """It keeps its working memory from one picture to the next."""

    def __init__(self) -> None:
        self._floats: Floats = np.empty((0, 0), np.float32)

    def scaled(self, picture: Picture, scaled: Floats) -> Picture | Floats:
        """Return the picture if it has the shape of `scaled`, and otherwise fill and return that.

        Where it shrinks much, each pixel is the mean of those that it covers. OpenCV can do that
        too, but takes up to five times as long unless it halves the picture.
        """
        if picture.shape == scaled.shape:
            return picture
        (height, width), (factor, left_over) = scaled.shape, divmod(len(picture), len(scaled))
        shrinks_much = picture.shape[1] >= 1.5 * width or factor >= 2
        if not shrinks_much or picture.shape == (2 * height, 2 * width):
            cv2.resize(self._as_floats(picture), (width, height), scaled)
            return scaled
        if left_over or factor > _MOST_SUMMED:
            rows, summed = _shares(len(picture), height) @ self._as_floats(picture), 1
        else:
            sums = picture.reshape(height, factor, -1).sum(axis=1, dtype=np.uint16)
            rows, summed = self._as_floats(sums), factor
        cv2.transpose(_shares(picture.shape[1], width, summed) @ cv2.transpose(rows), scaled)
        return scaled

    def _as_floats(self, picture: Picture) -> Floats:
        if self._floats.shape != picture.shape:
            self._floats = np.empty(picture.shape, np.float32)
        np.copyto(self._floats, picture)
        return self._floats


@lru_cache(maxsize=16)
def _shares(before: int, after: int, divisor: int = 1) -> sparse.csr_array:
    """The share that each old pixel has in each new one, along one side of the picture."""
    edges = np.union1d(np.arange(before + 1) * after, np.arange(after + 1) * before)
    shares = (np.diff(edges) / before / divisor).astype(np.float32)
    return sparse.csr_array((shares, (edges[:-1] // before, edges[:-1] // after)))
