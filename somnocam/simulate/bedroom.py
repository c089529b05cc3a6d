"""A scene whose sleeper has a body and a face, so that postures can be read from it."""

from importlib.resources import files

import cv2
import numpy as np

from somnocam.core.arrays import Floats
from somnocam.simulate.scene import Pose, Scene, alpha_blend

FIGURES = "figures.npz"
CELL_M = 0.005  # This is the side of a figure's cells.
HEIGHT_STEP_M = 0.002
HEAD_CELL = (140, 70)  # The column and row of the middle of the head. The feet are at the bottom.
_HEAD_ALONG_M = 0.2


class Bedroom(Scene):
    """A scene with one of the shipped figures under the duvet.

    `Pose.roll` counts quarter turns to the sleeper's left, so 2 and -2 are prone.
    """

    def __init__(
        self, size: tuple[int, int], rng: np.random.Generator, *, view_m: float, angle_deg: float
    ) -> None:
        super().__init__(size, rng, view_m=view_m, angle_deg=angle_deg)
        with files(__package__).joinpath(FIGURES).open("rb") as file, np.load(file) as figures:
            person = rng.integers(len(figures["supine"]))
            supine = figures["supine"][person]
            left = figures["left"][person]
            prone = figures["prone"][person]
        right = left[..., ::-1]
        self._hem_m = _HEAD_ALONG_M + rng.uniform(0.27, 0.33)
        self._layers = [self._render_layers(each) for each in (supine, left, prone, right)]

    def picture(self, pose: Pose) -> Floats:
        """Return the brightness, from 0 to about 1. A turn blends the postures on either side."""
        arm = self._blob(0.7, pose.across + 0.3, 0.3, 0.2)
        legs = self._blob(1.55, pose.across, 0.4, 0.35)
        head = self._blob(_HEAD_ALONG_M, pose.across, 0.18, 0.3)
        # Limbs drag the cloth along with them.
        along = self._along - 0.07 * pose.arm * arm + 0.05 * pose.legs * legs
        across = self._across - 0.08 * pose.legs * legs - 0.03 * pose.head * head
        x = (HEAD_CELL[0] - (across - pose.across) / CELL_M).astype(np.float32)
        y = (HEAD_CELL[1] + (along - _HEAD_ALONG_M) / CELL_M).astype(np.float32)
        turn, share = divmod(pose.roll, 1)
        before = cv2.remap(self._layers[int(turn % 4)], x, y, cv2.INTER_LINEAR)
        after = cv2.remap(self._layers[int((turn + 1) % 4)], x, y, cv2.INTER_LINEAR)
        blended = before + share * (after - before)
        body, opacity, shadow, bulge = np.moveaxis(blended, -1, 0) * pose.present

        across = across - 0.6 * pose.across - 0.1 * np.sin(pose.roll * np.pi / 2)
        folds = self._sample(self._folds, along, across)
        duvet = 0.62 * _shading(bulge + folds, self.metres_per_px)
        duvet *= self._sample(self._print, along, across)
        hem = along - self._hem_m - 0.15 * across**2
        margin = np.minimum(np.minimum(hem, 2.02 - along), 0.6 - np.abs(across))
        picture = self._room * (1 - 0.35 * shadow) * (1 - opacity) + body
        return alpha_blend(picture, duvet, self._inside(margin + 3 * folds)) * self._lamp

    def _render_layers(self, figure: Floats) -> Floats:
        """Return the lit body, its opacity, its shadow and the duvet's height, on the last axis."""
        height = figure[0] * np.float32(HEIGHT_STEP_M)
        albedo = figure[1] / np.float32(255)
        opacity = (height > 0).astype(np.float32)
        hollow = np.clip((_blurred(height, 0.02) - height) / 0.04, 0, 1)
        lit = 0.85 * albedo * _shading(_blurred(height, 0.004), CELL_M) * (1 - 0.3 * hollow)
        widened = np.asarray(cv2.dilate(height, np.ones((9, 9))), np.float32)
        lens_blur_m = 0.45 * self.metres_per_px
        body = _blurred(lit * opacity, lens_blur_m)
        outline = _blurred(opacity, lens_blur_m)
        shadow = _blurred(opacity, 0.025)
        bulge = 0.7 * _blurred(widened, 0.06)
        return np.stack([body, outline, shadow, bulge], -1, dtype=np.float32)


def _shading(height: Floats, cell_m: float) -> Floats:
    """Return how brightly a surface of these heights is lit by a lamp beside the lens."""
    slope_y, slope_x = np.gradient(height, cell_m)
    facing = (1 - 0.3 * slope_x - 0.2 * slope_y) / np.sqrt(1 + slope_x**2 + slope_y**2)
    return 0.25 + 0.75 * np.maximum(facing, 0)


def _blurred(field: Floats, sigma_m: float) -> Floats:
    return np.asarray(cv2.GaussianBlur(field, (0, 0), sigma_m / CELL_M), np.float32)
