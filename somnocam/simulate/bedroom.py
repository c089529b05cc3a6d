"""A scene whose sleepers have bodies and faces, so that postures can be read from it."""

from importlib.resources import files
from typing import NamedTuple

import cv2
import numpy as np

from somnocam.core.arrays import Floats
from somnocam.simulate.bed import SINGLE_BED, Bed
from somnocam.simulate.scene import Pose, Scene, alpha_blend, gradients

FIGURES = "figures.npz"
CELL_M = 0.005  # This is the side of a figure's cells.
HEIGHT_STEP_M = 0.002
HEAD_CELL = (140, 70)  # The column and row of the middle of the head. The feet are at the bottom.
_HEAD_ALONG_M = 0.2


class _Figure(NamedTuple):
    """A sleeper as the camera sees them, and how far their limbs drag the cloth, in metres."""

    pose: Pose
    body: Floats
    opacity: Floats
    shadow: Floats
    bulge: Floats
    arm_along: Floats
    legs_along: Floats
    legs_across: Floats
    head_across: Floats


class Bedroom(Scene):
    """A scene with one of the shipped figures in each of the bed's places.

    `Pose.roll` counts quarter turns to the sleeper's left, so 2 and -2 are prone.
    """

    def __init__(
        self,
        size: tuple[int, int],
        rng: np.random.Generator,
        *,
        view: str = "overhead",
        view_m: float = 3.2,
        angle_deg: float = 0.0,
        bed: Bed = SINGLE_BED,
    ) -> None:
        super().__init__(size, rng, view=view, view_m=view_m, angle_deg=angle_deg, bed=bed)
        self._layers = [self._choose_person(rng) for _ in bed.places_m]
        self._hem_m = _HEAD_ALONG_M + rng.uniform(0.27, 0.33)
        self._hem_curve = 0.05 if bed.is_double else 0.15
        self._last_figures: dict[int, _Figure] = {}

    def picture(self, *poses: Pose) -> Floats:
        """Return the brightness, from 0 to about 1, with a pose for each of the bed's places."""
        along = self._shaken_along(poses)
        across = self._across
        bulge = np.zeros_like(along)
        picture = self._room
        for sleeper, pose in enumerate(poses):
            figure = self._figure(sleeper, pose)
            along = along - figure.arm_along + figure.legs_along
            across = across - figure.legs_across - figure.head_across
            if pose.present:
                bulge += figure.bulge
                picture = picture * (1 - 0.35 * figure.shadow) * (1 - figure.opacity) + figure.body

        shifts = [0.6 * self.bed.offset_m(pose.across) for pose in poses]
        rolls = [0.1 * np.sin(pose.roll * np.pi / 2) for pose in poses]
        across = across - self._drag(poses, shifts) - self._drag(poses, rolls)
        folds = self._sample(self._folds, along, across)
        duvet = 0.62 * _shading(*self._slopes(bulge + folds))
        duvet *= self._sample(self._print, along, across)
        hem = along - self._hem_m - self._hem_curve * across**2
        sideways = self.bed.cover_margin(0.6, across, self._across)
        margin = np.minimum(np.minimum(hem, 2.02 - along), sideways)
        return alpha_blend(picture, duvet, self._inside(margin + 3 * folds)) * self._lamp

    def _figure(self, sleeper: int, pose: Pose) -> _Figure:
        """Return a sleeper in a pose, and draw them only if they have moved since the last time."""
        last = self._last_figures.get(sleeper)
        if last is None or last.pose != pose:
            self._last_figures[sleeper] = self._draw_figure(self._layers[sleeper], pose)
        return self._last_figures[sleeper]

    def _draw_figure(self, layers: list[Floats], pose: Pose) -> _Figure:
        """Return a person in a pose. A turn blends the postures on either side."""
        arm = self._blob(0.7, pose.across + 0.3, 0.3, 0.2)
        legs = self._blob(1.55, pose.across, 0.4, 0.35)
        head = self._blob(_HEAD_ALONG_M, pose.across, 0.18, 0.3)
        arm_along = 0.07 * pose.arm * arm
        legs_along = 0.05 * pose.legs * legs
        legs_across = 0.08 * pose.legs * legs
        head_across = 0.03 * pose.head * head
        along = self._along - arm_along + legs_along
        across = self._across - legs_across - head_across
        x = (HEAD_CELL[0] - (across - pose.across) / CELL_M).astype(np.float32, copy=False)
        y = (HEAD_CELL[1] + (along - _HEAD_ALONG_M) / CELL_M).astype(np.float32, copy=False)
        turn, share = divmod(pose.roll, 1)
        before = cv2.remap(layers[int(turn % 4)], x, y, cv2.INTER_LINEAR)
        after = cv2.remap(layers[int((turn + 1) % 4)], x, y, cv2.INTER_LINEAR)
        blended = (before + share * (after - before)) * pose.present
        body, opacity, shadow, bulge = (np.asarray(each, np.float32) for each in cv2.split(blended))
        return _Figure(
            pose, body, opacity, shadow, bulge, arm_along, legs_along, legs_across, head_across
        )

    def _choose_person(self, rng: np.random.Generator) -> list[Floats]:
        """Return the layers of a random person, after each quarter turn."""
        with files(__package__).joinpath(FIGURES).open("rb") as file, np.load(file) as figures:
            person = rng.integers(len(figures["supine"]))
            supine = figures["supine"][person]
            left = figures["left"][person]
            prone = figures["prone"][person]
        right = left[..., ::-1]
        return [self._render_layers(each) for each in (supine, left, prone, right)]

    def _render_layers(self, figure: Floats) -> Floats:
        """Return the lit body, its opacity, its shadow and the duvet's height, on the last axis."""
        height = figure[0] * np.float32(HEIGHT_STEP_M)
        albedo = figure[1] / np.float32(255)
        opacity = (height > 0).astype(np.float32)
        hollow = np.clip((_blurred(height, 0.02) - height) / 0.04, 0, 1)
        slope_y, slope_x = gradients(_blurred(height, 0.004), CELL_M)
        lit = 0.85 * albedo * _shading(slope_y, slope_x) * (1 - 0.3 * hollow)
        widened = np.asarray(cv2.dilate(height, np.ones((9, 9))), np.float32)
        lens_blur_m = 0.45 * self.metres_per_px
        body = _blurred(lit * opacity, lens_blur_m)
        outline = _blurred(opacity, lens_blur_m)
        shadow = _blurred(opacity, 0.025)
        bulge = 0.7 * _blurred(widened, 0.06)
        return np.stack([body, outline, shadow, bulge], -1, dtype=np.float32)


def _shading(slope_y: Floats, slope_x: Floats) -> Floats:
    """Return how brightly a surface of these slopes is lit by a lamp beside the lens."""
    facing = (1 - 0.3 * slope_x - 0.2 * slope_y) / np.sqrt(1 + slope_x**2 + slope_y**2)
    return 0.25 + 0.75 * np.maximum(facing, 0)


def _blurred(field: Floats, sigma_m: float) -> Floats:
    return np.asarray(cv2.GaussianBlur(field, (0, 0), sigma_m / CELL_M), np.float32)
