"""A scene made of real pictures: one, or crops of two that are stacked or side by side.

Each sleeper moves only their own crop. A turn warps the picture and does not change the posture.
"""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from somnocam.simulate.projection import CHEST_ALONG_M, Projection, overhead_projection
from somnocam.simulate.scene import MotionField, Pose
from somnocam.types import Floats
from validation.replay import View

_CHEST_TO_ABDOMEN_M = 0.32
_WHITE = 200


class _Panel:
    """The crop around one sleeper, and where their body lies in the whole scene."""

    def __init__(
        self, view: View, data: Path, size: tuple[int, int], part: tuple[slice, slice]
    ) -> None:
        grey = cv2.imread(str(data / "posture" / view.picture), cv2.IMREAD_GRAYSCALE)
        scaled_size = np.array([size[0], round(size[0] * grey.shape[0] / grey.shape[1])])
        scaled = cv2.resize(grey, scaled_size, interpolation=cv2.INTER_AREA)
        rows, columns = part
        origin = np.array([columns.start, rows.start])
        extent = np.array([columns.stop, rows.stop]) - origin
        chest = scaled_size * view.chest
        abdomen = scaled_size * view.abdomen
        corner = np.clip((chest + abdomen - extent) / 2, 0, scaled_size - extent).astype(int)
        crop = scaled[corner[1] : corner[1] + extent[1], corner[0] : corner[0] + extent[0]]
        self.part = part
        self.occupied = crop * np.float32(view.gain / _WHITE)
        # There is no picture of the same bed without its sleeper, so they are blurred away.
        self.empty = cv2.GaussianBlur(self.occupied, (0, 0), 0.06 * size[0])
        self.projection = _body_projection(size, chest - corner + origin, abdomen - chest)
        self.mask = np.zeros(size[::-1], np.float32)
        self.mask[part] = 1

    def picture(self, pose: Pose) -> Floats:
        """Return the crop, warped by the pose."""
        blob = self.projection.blob
        trunk = blob(0.8, 0, 0.5, 0.35)[self.part]
        arm = blob(0.7, 0.25, 0.25, 0.18)[self.part]
        legs = blob(1.5, 0, 0.35, 0.3)[self.part]
        head = blob(0.25, 0, 0.16, 0.16)[self.part]
        rolled_m = (0.07 * pose.roll + 0.3 * pose.across) * trunk
        x_m = 0.6 * rolled_m + 0.05 * pose.arm * arm + 0.03 * pose.legs * legs
        y_m = 0.8 * rolled_m + 0.05 * pose.legs * legs + 0.03 * pose.head * head
        y, x = np.indices(trunk.shape, np.float32)
        x += x_m / self.projection.metres_per_px
        y += y_m / self.projection.metres_per_px
        warped = cv2.remap(self.occupied, x, y, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)
        return self.empty + pose.present * (warped - self.empty)


class PhotoScene:
    """Real pictures that `animate_scene` can move. `sides` gives each sleeper's half of two."""

    def __init__(
        self,
        views: Sequence[View],
        data: Path,
        size: tuple[int, int],
        rng: np.random.Generator,
        *,
        is_stacked: bool,
    ) -> None:
        width, height = size
        if len(views) == 1:
            parts = [np.s_[0:height, 0:width]]
        elif is_stacked:
            parts = [np.s_[0 : height // 2, 0:width], np.s_[height // 2 : height, 0:width]]
        else:
            parts = [np.s_[0:height, 0 : width // 2], np.s_[0:height, width // 2 : width]]
        self.sides = ("top", "bottom") if is_stacked else ("left", "right")
        self._panels = [_Panel(v, data, size, part) for v, part in zip(views, parts, strict=True)]
        self._headings = rng.uniform(0, 2 * np.pi, (len(views), 1))
        self._headings = self._headings + rng.normal(0, 0.3, (len(views), 2))
        self.projection = self._panels[0].projection

    def picture(self, *poses: Pose) -> Floats:
        """Return the brightness of each pixel, with a pose for each sleeper."""
        picture = np.empty_like(self.projection.along)
        for panel, pose in zip(self._panels, poses, strict=True):
            picture[panel.part] = panel.picture(pose)
        return picture

    def motion_fields(self, sleeper: int, pose: Pose) -> list[MotionField]:
        """Return how the picture moves with a sleeper's chest, abdomen and head, which is still."""
        panel = self._panels[sleeper]
        places_m = CHEST_ALONG_M, CHEST_ALONG_M + _CHEST_TO_ABDOMEN_M
        fields = []
        for along, heading in zip(places_m, self._headings[sleeper], strict=True):
            strength = pose.present * panel.mask * panel.projection.blob(along, 0, 0.19, 0.21)
            fields.append(MotionField(strength, heading + 0.5 * pose.roll))
        return [*fields, MotionField(np.zeros_like(panel.mask), 0)]


def _body_projection(size: tuple[int, int], chest_px: Floats, to_abdomen_px: Floats) -> Projection:
    """Return the bed's coordinates for a body with its chest at a pixel."""
    metres_per_px = _CHEST_TO_ABDOMEN_M / float(np.hypot(*to_abdomen_px))
    angle = np.arctan2(to_abdomen_px[1], to_abdomen_px[0])
    x, y = (np.array(size) / 2 - chest_px) * metres_per_px
    along = CHEST_ALONG_M + np.cos(angle) * x + np.sin(angle) * y
    across = np.cos(angle) * y - np.sin(angle) * x
    centre = float(along), float(across)
    return overhead_projection(size, metres_per_px * size[0], np.degrees(angle), centre)
