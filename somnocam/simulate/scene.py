"""A bedroom in infrared, with the mere shapes of sleepers under a duvet, which is quick to draw.

Positions are in metres on the bed: `along` from the head end, `across` from its midline.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from somnocam.core.arrays import Floats
from somnocam.simulate.bed import SINGLE_BED, Bed
from somnocam.simulate.projection import (
    CHEST_ALONG_M,
    centred_grid,
    oblique_projection,
    overhead_projection,
)

_TEXTURE_PX = 512
_TEXTURE_M = 3.2
_ABDOMEN_ALONG_M = 0.92
_MATTRESS_SHAKE_M = 0.001  # Judgement: a limb shifts all of a double bed this far.


class Pose(NamedTuple):
    """Where the sleeper lies. `roll` runs from -1 to 1 through the back at 0."""

    roll: float = 0.0
    across: float = 0.0
    arm: float = 0.0
    legs: float = 0.0
    head: float = 0.0
    present: float = 1.0


class MotionField(NamedTuple):
    """How far each pixel moves, from 0 to 1, and the direction in the picture, in radians."""

    strength: Floats
    heading: float


class Scene:
    """One room through one lens.

    Parameters
    ----------
    size
        Width and height in pixels.
    view
        Where the camera is: one of `projection.VIEWS`.
    view_m
        How much of the room the width takes in, from overhead.
    angle_deg
        The bed's rotation, from overhead. At 0 the head is to the left.
    spread
        Scales the area of the duvet that breathing moves.
    bed
        It has a place for each sleeper.
    """

    def __init__(
        self,
        size: tuple[int, int],
        rng: np.random.Generator,
        *,
        view: str = "overhead",
        view_m: float = 3.2,
        angle_deg: float = 0.0,
        spread: float = 1.0,
        bed: Bed = SINGLE_BED,
    ) -> None:
        if view == "overhead":
            centre = rng.uniform(0.8, 1.0), rng.uniform(-0.08, 0.08)
            self.projection = overhead_projection(size, view_m, angle_deg, centre)
        else:
            self.projection = oblique_projection(size, view, rng)
        self.bed = bed
        self.metres_per_px = self.projection.metres_per_px
        self._spread = spread
        self._along = self.projection.along
        self._across = self.projection.across
        self._blob = self.projection.blob
        x, y = centred_grid(size, view_m / size[0])
        self._lamp = 1 / (1 + (x**2 + y**2) * rng.uniform(0.5, 5) / view_m**2) ** 2
        self._lamp *= np.minimum(self.projection.nearness, 1.3)
        fine_folds = 9 * (0.6 - np.abs(_clouds(9, rng)))
        coarse_folds = 20 * (0.6 - np.abs(_clouds(20, rng)))
        self._folds = (fine_folds + coarse_folds) / 1800
        print_contrast = rng.uniform(0.02, 0.13)
        print_scale_px = rng.uniform(1.2, 5)
        self._print = 1 + print_contrast * np.tanh(3 * _clouds(print_scale_px, rng))
        self._room = self._furnish(rng)
        self._headings = [self._draw_headings(rng) for _ in bed.places_m]
        self._levels = [self._level_with(along) for along in (CHEST_ALONG_M, _ABDOMEN_ALONG_M)]
        self._slope_scales = [self._slope_scale(axis) for axis in (0, 1)]

    def picture(self, *poses: Pose) -> Floats:
        """Return the brightness, from 0 to about 1, with shape (height, width).

        There is a pose for each of the bed's places.
        """
        shifts = [0.6 * self.bed.offset_m(pose.across) for pose in poses]
        along = self._shaken_along(poses)
        across = self._across - self._drag(poses, shifts)
        bodies = np.zeros_like(along)
        picture = self._room
        for pose in poses:
            torso = self._blob(0.8, pose.across, 0.42, 0.27 - 0.07 * abs(pose.roll))
            arm = self._blob(0.7 + 0.1 * pose.arm, pose.across + 0.3 + 0.06 * pose.arm, 0.22, 0.1)
            legs = self._blob(1.55, pose.across + 0.2 * pose.roll + 0.1 * pose.legs, 0.38, 0.2)
            body = (0.2 + 0.08 * abs(pose.roll)) * torso + 0.06 * arm + 0.13 * legs
            bodies = bodies + pose.present * body
            # The cloth is dragged along by whatever moves under it.
            along = along - 0.07 * pose.arm * arm + 0.05 * pose.legs * legs
            across = across - 0.12 * pose.roll * torso - 0.08 * pose.legs * legs
            picture = self._with_head(picture, pose)
        folds = self._sample(self._folds, along, across)
        slope_y, slope_x = self._slopes(bodies + folds)
        shading = (1 - 0.45 * slope_x - 0.3 * slope_y) / np.sqrt(1 + slope_x**2 + slope_y**2)
        duvet = 0.62 * np.maximum(shading, 0.15) * self._sample(self._print, along, across)
        sideways = self.bed.cover_margin(0.58, across, self._across)
        margin = np.minimum(np.minimum(along - 0.38, 2.02 - along), sideways)
        return alpha_blend(picture, duvet, self._inside(margin + 3 * folds)) * self._lamp

    def motion_fields(self, sleeper: int, pose: Pose) -> list[MotionField]:
        """Return how the picture moves with a sleeper's chest, abdomen and drifting head."""
        size = self._spread
        headings = self._headings[sleeper]
        # From the side, the cover is seen to rise in any posture.
        turn = 0.4 * np.sin(pose.roll * np.pi / 2) if self.projection.is_oblique else pose.roll
        fields = []
        for part, along in enumerate((CHEST_ALONG_M, _ABDOMEN_ALONG_M)):
            strength = self._blob(along, pose.across, 0.15 * size, 0.2 * size)
            if self.bed.is_double:
                level = self._levels[part]
                strength = self.bed.spread_breath(strength, level, self._across, pose.across)
            strength = pose.present * strength * self.projection.nearness
            fields.append(MotionField(strength, headings[part] + turn))
        head = self._blob(0.22, pose.across, 0.14, 0.14)
        return [*fields, MotionField(head, headings[0] + 1)]

    def _draw_headings(self, rng: np.random.Generator) -> Floats:
        """Return the directions in which a sleeper's chest and abdomen move the picture."""
        if self.projection.is_oblique:
            return rng.normal(-np.pi / 2, 0.25, 2)
        return rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.4, 2)

    def _level_with(self, along: float) -> Floats:
        """Return a band over the whole width of the bed, of height 1 at this place along it."""
        on_bed = np.clip((0.68 + self.bed.extra_m - np.abs(self._across)) / 0.1, 0, 1)
        return self._blob(along, 0, 0.18 * self._spread, np.inf) * on_bed

    def _with_head(self, picture: Floats, pose: Pose) -> Floats:
        """Return the picture with a sleeper's hair and face on the pillow."""
        head_across = pose.across + 0.06 * pose.roll + 0.03 * pose.head
        hair = self._blob(0.22, head_across, 0.115, 0.09)
        face = self._blob(0.26, head_across + 0.04 * pose.roll, 0.085, 0.065)
        picture = alpha_blend(picture, 0.15, pose.present * self._inside(hair - 0.37, 8))
        return alpha_blend(picture, 0.5 + 0.3 * face, pose.present * self._inside(face - 0.37, 8))

    def _drag(self, poses: Sequence[Pose], pulls_m: Sequence[float]) -> Floats | float:
        """Return how far the covers slide sideways when each sleeper pulls them this far."""
        if not self.bed.is_double:
            return pulls_m[0]
        slide = np.zeros_like(self._across)
        for pose, pull_m in zip(poses, pulls_m, strict=True):
            if pull_m:
                slide += float(pull_m) * self.bed.grip(self._across, pose.across)
        return slide

    def _shaken_along(self, poses: Sequence[Pose]) -> Floats:
        """Return the covers' lengthwise coordinate, which limbs shake through a shared mattress."""
        if not self.bed.is_double:
            return self._along
        return self._along + _MATTRESS_SHAKE_M * sum(pose.arm + pose.legs for pose in poses)

    def _slope_scale(self, axis: int) -> Floats:
        """Return the pixels to a metre of the bed down or across the picture, against the usual."""
        step_m = np.hypot(np.gradient(self._along, axis=axis), np.gradient(self._across, axis=axis))
        return self.metres_per_px / np.maximum(step_m, 0.2 * self.metres_per_px)

    def _slopes(self, height: Floats) -> tuple[Floats, Floats]:
        """Return the slopes of a surface over the bed, down the picture and across it."""
        slope_y, slope_x = gradients(height, self.metres_per_px)
        if self.projection.is_oblique:
            return slope_y * self._slope_scales[0], slope_x * self._slope_scales[1]
        return slope_y, slope_x

    def _furnish(self, rng: np.random.Generator) -> Floats:
        """Return the empty room: a floor, random furniture, the sheet and the pillows."""
        room = 0.25 + 0.03 * self._sample(_clouds(3, rng), self._along, 3 * self._across)
        for _ in range(rng.integers(5, 25)):
            along = rng.uniform(-1.5, 3.5)
            across = rng.uniform(-1.8, 1.8)
            length, width = rng.uniform(0.02, 0.3, 2)
            box = self._box(along, across, length, width)
            room = alpha_blend(room, rng.uniform(0.08, 0.8), box)
        creases = 1 + 8 * self._sample(self._folds, self._across + 1, self._along - 1)
        room = alpha_blend(room, 0.55 * creases, self._box(1.0, 0, 1.05, 0.7 + self.bed.extra_m))
        pillows = [(-0.41, 0.36), (0.41, 0.36)] if self.bed.is_double else [(0, 0.4)]
        for across, width in pillows:
            room = alpha_blend(room, 0.72 * creases, self._box(0.2, across, 0.18, width))
        return room

    def _box(self, along: float, across: float, length: float, width: float) -> Floats:
        """Return the opacity of a rectangle with this centre, half length and half width."""
        lengthwise = length - np.abs(self._along - along)
        sideways = width - np.abs(self._across - across)
        return self._inside(np.minimum(lengthwise, sideways))

    def _inside(self, margin: Floats, softness: float = 1) -> Floats:
        """Return the opacity of a shape, given how far inside it each pixel lies, in metres."""
        return np.clip(0.5 + margin / (1.5 * softness * self.metres_per_px), 0, 1)

    @staticmethod
    def _sample(texture: Floats, along: Floats, across: Floats) -> Floats:
        """Return a texture's value at each of these places on the bed."""
        px_per_m = _TEXTURE_PX / _TEXTURE_M
        x = (along * px_per_m + _TEXTURE_PX / 3).astype(np.float32, copy=False)
        y = (across * px_per_m + _TEXTURE_PX / 3).astype(np.float32, copy=False)
        sampled = cv2.remap(texture, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
        return np.asarray(sampled, np.float32)


def _clouds(scale_px: float, rng: np.random.Generator) -> Floats:
    """Return a square of blurred noise with a standard deviation of 1."""
    noise = rng.standard_normal((_TEXTURE_PX, _TEXTURE_PX), dtype=np.float32)
    smooth = np.asarray(cv2.GaussianBlur(noise, (0, 0), scale_px), np.float32)
    return smooth / smooth.std()


def gradients(height: Floats, cell_m: float) -> tuple[Floats, Floats]:
    """Return the slopes down and across a grid of heights with square cells."""
    slope_y, slope_x = np.gradient(height, cell_m)
    return np.asarray(slope_y), np.asarray(slope_x)


def alpha_blend(canvas: Floats, colour: Floats | float, opacity: Floats) -> Floats:
    """Return the canvas with a colour painted over it at this opacity."""
    return (canvas + opacity * (colour - canvas)).astype(np.float32, copy=False)
