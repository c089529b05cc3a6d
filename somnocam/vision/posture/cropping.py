"""Cut a sleeper out of a picture, head up and at a known scale.

Points are (x, y) in pixels, and a *transform* is an affine map of shape (2, 3) that acts on them.
"""

from typing import NamedTuple

import cv2
import numpy as np

from somnocam.core.arrays import Box, Floats, Picture

# Judgement: the percentiles that are stretched to 0 and 1. The networks were trained with these.
_BLACK_PERCENTILE = 0.5
_WHITE_PERCENTILE = 99.5
# Judgement: no smaller range of grey levels is stretched to the full.
_MIN_CONTRAST_GREY = 4.0
# Judgement: a picture that shrinks by more than this factor is blurred first.
_MAX_UNBLURRED_SHRINKING = 1.3


class SleeperPose(NamedTuple):
    """Where and how large a sleeper is in a picture.

    Attributes
    ----------
    head
        The middle of the head.
    down
        The unit vector from the head towards the feet.
    px_per_m
        The picture's scale at the sleeper.
    """

    head: Floats
    down: Floats
    px_per_m: float


class CropWindow(NamedTuple):
    """A square cut-out, with the head on its midline and `above_m` under its top edge."""

    side_px: int
    side_m: float
    above_m: float

    def transform(self, pose: SleeperPose) -> Floats:
        """Return the transform from the picture's pixels to the cut-out's."""
        px_per_m = self.side_px / self.side_m
        down_x, down_y = pose.down
        rotation = np.array([[down_y, -down_x], [down_x, down_y]])
        linear = px_per_m / pose.px_per_m * rotation
        head_in_cut_out = np.array([(self.side_px - 1) / 2, self.above_m * px_per_m])
        return np.column_stack([linear, head_in_cut_out - linear @ pose.head])

    def cut(self, picture: Picture, pose: SleeperPose) -> Floats:
        """Return the cut-out, with shape (`side_px`, `side_px`). It is NaN outside the picture."""
        return warp_picture(picture, self.transform(pose), (self.side_px, self.side_px))


def warp_picture(picture: Picture, transform: Floats, size: tuple[int, int]) -> Floats:
    """Return a picture turned and scaled without aliasing, at a `size` of (width, height).

    What lies outside the picture is NaN.
    """
    shrinking = 1 / transform_scale(transform)
    if shrinking > _MAX_UNBLURRED_SHRINKING:
        sigma_px = 0.4 * np.sqrt(shrinking**2 - 1)
        side_px = 2 * int(np.ceil(1.5 * sigma_px)) + 1
        picture = np.asarray(cv2.GaussianBlur(picture, (side_px, side_px), sigma_px), np.uint8)
    values = cv2.warpAffine(picture, transform, size, borderMode=cv2.BORDER_REPLICATE)
    inside = cv2.warpAffine(np.ones_like(picture), transform, size, flags=cv2.INTER_NEAREST)
    return np.where(inside > 0, values, np.float32(np.nan))


def stretch_contrast(picture: Floats) -> Floats:
    """Return a picture as float32 from 0 to 1, with 0 for NaN. A flat picture stays flat."""
    sampled = picture[::2, ::2]
    levels = sampled[np.isfinite(sampled)]
    if levels.size == 0:
        levels = np.zeros(1)
    black, white = np.percentile(levels, (_BLACK_PERCENTILE, _WHITE_PERCENTILE))
    stretched = (picture - black) / max(white - black, _MIN_CONTRAST_GREY)
    return np.nan_to_num(np.clip(stretched, 0, 1)).astype(np.float32)


def transform_points(transform: Floats, points: Floats) -> Floats:
    """Return points, with (x, y) on the last axis, as a transform maps them."""
    return points @ transform[:, :2].T + transform[:, 2]


def transform_scale(transform: Floats) -> float:
    """Return the factor by which a transform magnifies lengths."""
    return float(np.sqrt(np.abs(np.linalg.det(transform[:, :2]))))


def unit_vector(vector: Floats) -> Floats:
    """Return (x, y) scaled to a length of 1. A vector without a length comes back pointing down."""
    length = np.linalg.norm(vector)
    if length > 0:
        return vector / length
    return np.array([0.0, 1.0])


def box_between(top_left: Floats, bottom_right: Floats) -> Box:
    """Return the rectangle between two corners, which are first rounded to whole pixels."""
    left, top = np.round(top_left).astype(int).tolist()
    right, bottom = np.round(bottom_right).astype(int).tolist()
    return left, top, right - left, bottom - top
