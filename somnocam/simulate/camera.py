"""A night-vision camera: its sensor, its clock and its encoder."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np

from somnocam.core.arrays import Floats, Picture
from somnocam.formats.video.decode import read_pictures
from somnocam.formats.video.encode import encode_video
from somnocam.simulate.physiology import smooth_noise

LABEL = "Simulated by somnocam. No real person is shown."
_NOISE_MARGIN = 256
_NUISANCE_FRAMES = 20_000


@dataclass(frozen=True)
class SimulatedCamera:
    """A camera's sensor and encoder. The defaults are those of a cheap home camera.

    Attributes
    ----------
    white, noise
        The grey level of full brightness, and the standard deviation of the noise in grey levels.
    denoise
        The share of the last frame that is blended into each new one.
    hunting
        The relative drift of the exposure.
    clock
        Whether the time is printed on the picture.
    quality
        The encoder's constant rate factor.
    relayed
        Whether an app encodes the video again, which hides the camera's own keyframes.
    """

    width: int = 480
    fps: int = 10
    white: float = 190.0
    noise: float = 1.5
    denoise: float = 0.0
    hunting: float = 0.0
    shake_px: float = 0.0
    clock: bool = True
    codec: str = "h264"
    quality: int = 26
    keyframe_s: float = 3.0
    relayed: bool = False

    @property
    def size(self) -> tuple[int, int]:
        """The width and height in pixels, at 16:9 and with an even height."""
        return self.width, 2 * round(self.width * 9 / 32)


def record_frames(
    light: Iterable[Floats], camera: SimulatedCamera, path: Path, rng: np.random.Generator
) -> None:
    """Write a video of the frames of `light`, whose brightness runs from 0 to about 1."""
    with TemporaryDirectory() as folder:
        first = Path(folder, "first.mp4") if camera.relayed else path
        encode_video(
            _expose(light, camera, rng),
            first,
            fps=camera.fps,
            quality=camera.quality,
            keyframe_s=camera.keyframe_s,
            codec=camera.codec,
            comment=LABEL,
        )
        if camera.relayed:
            pictures = (picture for _, picture in read_pictures(first, camera.fps))
            keyframe_s = rng.uniform(1, 5)
            encode_video(
                pictures, path, fps=camera.fps, quality=23, keyframe_s=keyframe_s, comment=LABEL
            )


def _expose(
    light: Iterable[Floats], camera: SimulatedCamera, rng: np.random.Generator
) -> Iterator[Picture]:
    """Yield the 8-bit pictures that the sensor makes of each frame of light."""
    width, height = camera.size
    # Each frame's noise is a window into one larger field, which is far quicker than fresh noise.
    noise_shape = height + _NOISE_MARGIN, width + _NOISE_MARGIN
    noise = camera.noise * rng.standard_normal(noise_shape, dtype=np.float32)
    half_second = camera.fps / 2
    exposure_drift = smooth_noise(_NUISANCE_FRAMES, half_second, rng)
    exposure = camera.white * (1 + camera.hunting * exposure_drift)
    shake_x = smooth_noise(_NUISANCE_FRAMES, half_second, rng)
    shake_y = smooth_noise(_NUISANCE_FRAMES, half_second, rng)
    shake_px = camera.shake_px * np.array([shake_x, shake_y])
    start_s = rng.uniform(22, 24) * 3600
    previous = None
    for index, frame in enumerate(light):
        phase = index % _NUISANCE_FRAMES
        if camera.shake_px:
            shift = np.column_stack([np.eye(2), shake_px[:, phase]])
            shaken = cv2.warpAffine(frame, shift, camera.size, borderMode=cv2.BORDER_REFLECT)
            frame = np.asarray(shaken, np.float32)
        top, left = rng.integers(_NOISE_MARGIN, size=2)
        sensed = frame * float(exposure[phase]) + noise[top : top + height, left : left + width]
        if previous is not None and camera.denoise:
            sensed = sensed + camera.denoise * (previous - sensed)
        previous = sensed
        picture = np.asarray(cv2.convertScaleAbs(sensed), np.uint8)
        if camera.clock:
            _print_clock(picture, int(start_s + index / camera.fps))
        yield picture


def _print_clock(picture: Picture, time_s: int) -> None:
    """Print the time of day in the picture's top left corner."""
    height, width = picture.shape
    text = time.strftime("SIMULATED %H:%M:%S", time.gmtime(time_s))
    cv2.putText(picture, text, (8, height // 14), cv2.FONT_HERSHEY_SIMPLEX, width / 1100, 255)
