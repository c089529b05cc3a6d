"""Scale pictures to the size at which they are measured, without rounding their greys."""

import cv2
import numpy as np

from somnocam.types import Floats, Picture

_BINNED = range(3, 17)  # OpenCV halves a picture quickly, but is slow with these factors


class Scaler:
    """It keeps its working memory from one picture to the next."""

    def __init__(self) -> None:
        self._floats: Floats = np.empty((0, 0), np.float32)

    def scaled(self, picture: Picture, scaled: Floats) -> Picture | Floats:
        """Return the picture if it has the shape of `scaled`, and otherwise fill and return that.

        Where it shrinks much, each pixel is the mean of those that it covers.
        """
        if picture.shape == scaled.shape:
            return picture
        (height, width), factor = scaled.shape, len(picture) // len(scaled)
        if factor in _BINNED and picture.shape == (factor * height, factor * width):
            rows = picture.reshape(height, factor, -1).sum(axis=1, dtype=np.uint16)
            shares = np.full(factor, factor**-2, np.float32)
            np.matmul(self._as_floats(rows).reshape(-1, factor), shares, out=scaled.reshape(-1))
        else:
            shrinks_much = picture.shape[1] >= 1.5 * width or factor >= 2
            method = cv2.INTER_AREA if shrinks_much else cv2.INTER_LINEAR
            cv2.resize(self._as_floats(picture), (width, height), scaled, interpolation=method)
        return scaled

    def _as_floats(self, picture: Picture) -> Floats:
        if self._floats.shape != picture.shape:
            self._floats = np.empty(picture.shape, np.float32)
        np.copyto(self._floats, picture)
        return self._floats
