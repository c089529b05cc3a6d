"""A bedroom in infrared, with the mere shape of a sleeper under a duvet, which is quick to draw.

Positions are in metres on the bed: `along` from the head end, `across` from its midline.
"""

from typing import NamedTuple

import cv2
import numpy as np

from somnocam.core.arrays import Floats

_TEXTURE_PX = 512
_TEXTURE_M = 3.2


class Pose(NamedTuple):
    """Where the sleeper lies. `roll` runs from -1 to 1 through the back at 0."""

    roll: float = 0.0
    across: float = 0.0
    arm: float = 0.0
    legs: float = 0.0
    head: float = 0.0
    present: float = 1.0


class Scene:
    """One room through one lens, seen from above.

    Parameters
    ----------
    size
        Width and height in pixels.
    view_m
        How much of the room the width takes in.
    angle_deg
        The bed's rotation. At 0 the head is to the left.
    spread
        Scales the area of the duvet that breathing moves.
    """

    def __init__(
        self,
        size: tuple[int, int],
        rng: np.random.Generator,
        *,
        view_m: float = 3.2,
        angle_deg: float = 0.0,
        spread: float = 1.0,
    ) -> None:
        width, height = size
        self.metres_per_px = view_m / width
        self._spread = spread
        y, x = np.mgrid[:height, :width].astype(np.float32)
        x = (x - width / 2) * self.metres_per_px
        y = (y - height / 2) * self.metres_per_px
        cos = float(np.cos(np.radians(angle_deg)))
        sin = float(np.sin(np.radians(angle_deg)))
        self._along = cos * x + sin * y + rng.uniform(0.8, 1.0)
        self._across = cos * y - sin * x + rng.uniform(-0.08, 0.08)
        self._lamp = 1 / (1 + (x**2 + y**2) * rng.uniform(0.5, 5) / view_m**2) ** 2
        fine_folds = 9 * (0.6 - np.abs(_clouds(9, rng)))
        coarse_folds = 20 * (0.6 - np.abs(_clouds(20, rng)))
        self._folds = (fine_folds + coarse_folds) / 1800
        print_contrast = rng.uniform(0.02, 0.13)
        print_scale_px = rng.uniform(1.2, 5)
        self._print = 1 + print_contrast * np.tanh(3 * _clouds(print_scale_px, rng))
        self._room = self._furnish(rng)
        self._headings = rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.4, 2)

    def picture(self, pose: Pose) -> Floats:
        """Return the brightness, from 0 to about 1, with shape (height, width)."""
        torso = self._blob(0.8, pose.across, 0.42, 0.27 - 0.07 * abs(pose.roll))
        arm = self._blob(0.7 + 0.1 * pose.arm, pose.across + 0.3 + 0.06 * pose.arm, 0.22, 0.1)
        legs = self._blob(1.55, pose.across + 0.2 * pose.roll + 0.1 * pose.legs, 0.38, 0.2)
        body = pose.present * ((0.2 + 0.08 * abs(pose.roll)) * torso + 0.06 * arm + 0.13 * legs)
        # The cloth is dragged along by whatever moves under it.
        along = self._along - 0.07 * pose.arm * arm + 0.05 * pose.legs * legs
        across = (
            self._across - 0.6 * pose.across - 0.12 * pose.roll * torso - 0.08 * pose.legs * legs
        )
        folds = self._sample(self._folds, along, across)
        slope_y, slope_x = np.gradient(body + folds, self.metres_per_px)
        shading = (1 - 0.45 * slope_x - 0.3 * slope_y) / np.sqrt(1 + slope_x**2 + slope_y**2)
        duvet = 0.62 * np.maximum(shading, 0.15) * self._sample(self._print, along, across)

        head_across = pose.across + 0.06 * pose.roll + 0.03 * pose.head
        hair = self._blob(0.22, head_across, 0.115, 0.09)
        face = self._blob(0.26, head_across + 0.04 * pose.roll, 0.085, 0.065)
        picture = alpha_blend(self._room, 0.15, pose.present * self._inside(hair - 0.37, 8))
        picture = alpha_blend(
            picture, 0.5 + 0.3 * face, pose.present * self._inside(face - 0.37, 8)
        )
        margin = np.minimum(np.minimum(along - 0.38, 2.02 - along), 0.58 - np.abs(across))
        return alpha_blend(picture, duvet, self._inside(margin + 3 * folds)) * self._lamp

    def breathing_fields(self, pose: Pose) -> Floats:
        """Return how each pixel moves with the chest and with the abdomen, by at most 1.

        The shape is (2, height, width, 2), with x before y on the last axis.
        """
        size = self._spread
        chest_heading, abdomen_heading = self._headings + pose.roll
        chest = self._blob(0.6, pose.across, 0.15 * size, 0.2 * size)
        abdomen = self._blob(0.92, pose.across, 0.15 * size, 0.2 * size)
        fields = [self._field(chest, chest_heading), self._field(abdomen, abdomen_heading)]
        return pose.present * np.stack(fields)

    def head_field(self, pose: Pose) -> Floats:
        """Return how each pixel moves when the head drifts, with shape (height, width, 2)."""
        return self._field(self._blob(0.22, pose.across, 0.14, 0.14), self._headings[0] + 1)

    def _furnish(self, rng: np.random.Generator) -> Floats:
        """Return the empty room: a floor, random furniture, the sheet and the pillow."""
        room = 0.25 + 0.03 * self._sample(_clouds(3, rng), self._along, 3 * self._across)
        for _ in range(rng.integers(5, 25)):
            along = rng.uniform(-1.5, 3.5)
            across = rng.uniform(-1.8, 1.8)
            length, width = rng.uniform(0.02, 0.3, 2)
            box = self._box(along, across, length, width)
            room = alpha_blend(room, rng.uniform(0.08, 0.8), box)
        creases = 1 + 8 * self._sample(self._folds, self._across + 1, self._along - 1)
        room = alpha_blend(room, 0.55 * creases, self._box(1.0, 0, 1.05, 0.7))
        return alpha_blend(room, 0.72 * creases, self._box(0.2, 0, 0.18, 0.4))

    def _blob(self, along: float, across: float, length: float, width: float) -> Floats:
        """Return a Gaussian of height 1 around a place on the bed."""
        lengthwise = (self._along - along) / length
        sideways = (self._across - across) / width
        return np.exp(-(lengthwise**2) - sideways**2, dtype=np.float32)

    def _box(self, along: float, across: float, length: float, width: float) -> Floats:
        """Return the opacity of a rectangle with this centre, half length and half width."""
        lengthwise = length - np.abs(self._along - along)
        sideways = width - np.abs(self._across - across)
        return self._inside(np.minimum(lengthwise, sideways))

    def _inside(self, margin: Floats, softness: float = 1) -> Floats:
        """Return the opacity of a shape, given how far inside it each pixel lies, in metres."""
        return np.clip(0.5 + margin / (1.5 * softness * self.metres_per_px), 0, 1)

    @staticmethod
    def _field(strength: Floats, heading: float) -> Floats:
        return strength[..., None] * np.array([np.cos(heading), np.sin(heading)], np.float32)

    @staticmethod
    def _sample(texture: Floats, along: Floats, across: Floats) -> Floats:
        """Return a texture's value at each of these places on the bed."""
        px_per_m = _TEXTURE_PX / _TEXTURE_M
        x = (along * px_per_m + _TEXTURE_PX / 3).astype(np.float32)
        y = (across * px_per_m + _TEXTURE_PX / 3).astype(np.float32)
        sampled = cv2.remap(texture, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
        return np.asarray(sampled, np.float32)


def _clouds(scale_px: float, rng: np.random.Generator) -> Floats:
    """Return a square of blurred noise with a standard deviation of 1."""
    noise = rng.standard_normal((_TEXTURE_PX, _TEXTURE_PX), dtype=np.float32)
    smooth = np.asarray(cv2.GaussianBlur(noise, (0, 0), scale_px), np.float32)
    return smooth / smooth.std()


def alpha_blend(canvas: Floats, colour: Floats | float, opacity: Floats) -> Floats:
    """Return the canvas with a colour painted over it at this opacity."""
    return (canvas + opacity * (colour - canvas)).astype(np.float32)
