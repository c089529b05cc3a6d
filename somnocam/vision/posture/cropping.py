"""Cut a sleeper out of a picture, head up and at a known scale."""

from typing import NamedTuple

import cv2
import numpy as np

from somnocam.core.arrays import Floats, Picture

_DARKEST, _BRIGHTEST = 0.5, 99.5  # percentiles
_LEAST_CONTRAST = 4.0  # grey levels


class SleeperPose(NamedTuple):
    """Where a head lies in a picture, in pixels. `down` is the unit vector towards the feet."""

    head: Floats
    down: Floats
    px_per_m: float


class CropWindow(NamedTuple):
    """A square cut-out, with the head on its midline and `above_m` under its top edge."""

    side_px: int
    side_m: float
    above_m: float

    def transform(self, place: SleeperPose) -> Floats:
        """The affine map, of shape (2, 3), from the picture's pixels to the cut-out's."""
        px_per_m, (x, y) = self.side_px / self.side_m, place.down
        linear = px_per_m / place.px_per_m * np.array([[y, -x], [x, y]])
        head = np.array([(self.side_px - 1) / 2, self.above_m * px_per_m])
        return np.column_stack([linear, head - linear @ place.head])

    def cut(self, picture: Picture, place: SleeperPose) -> Floats:
        return warp_picture(picture, self.transform(place), (self.side_px, self.side_px))


def warp_picture(picture: Picture, transform: Floats, size: tuple[int, int]) -> Floats:
    """Turn and scale a picture without aliasing. What lies outside it is NaN."""
    shrinking = 1 / transform_scale(transform)
    if shrinking > 1.3:
        sigma = 0.4 * np.sqrt(shrinking**2 - 1)
        side = 2 * int(np.ceil(1.5 * sigma)) + 1
        picture = np.asarray(cv2.GaussianBlur(picture, (side, side), sigma), np.uint8)
    values = cv2.warpAffine(picture, transform, size, borderMode=cv2.BORDER_REPLICATE)
    inside = cv2.warpAffine(np.ones_like(picture), transform, size, flags=cv2.INTER_NEAREST)
    return np.where(inside > 0, values, np.float32(np.nan))


def stretch_contrast(picture: Floats) -> Floats:
    """Grey levels scaled to run from 0 to 1, with 0 for NaN. A flat picture stays flat."""
    levels = picture[::2, ::2][np.isfinite(picture[::2, ::2])]
    low, high = np.percentile(levels, (_DARKEST, _BRIGHTEST)) if levels.size else (0, 0)
    scaled = (picture - low) / max(high - low, _LEAST_CONTRAST)
    return np.nan_to_num(np.clip(scaled, 0, 1)).astype(np.float32)


def transform_points(transform: Floats, points: Floats) -> Floats:
    """Apply an affine map to points (x, y) on the last axis."""
    return points @ transform[:, :2].T + transform[:, 2]


def transform_scale(transform: Floats) -> float:
    return float(np.sqrt(np.abs(np.linalg.det(transform[:, :2]))))


def unit_vector(vector: Floats) -> Floats:
    length = np.linalg.norm(vector)
    return vector / length if length > 0 else np.array([0.0, 1.0])
