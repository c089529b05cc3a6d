"""A night-vision camera: its sensor, its clock and its encoder."""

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
    """The defaults are those of a cheap home camera."""

    width: int = 480
    fps: int = 10
    white: float = 190.0  # the grey level of full brightness
    noise: float = 1.5  # in grey levels
    denoise: float = 0.0  # share of the last frame that is blended into each new one
    hunting: float = 0.0  # relative drift of the exposure
    shake_px: float = 0.0
    clock: bool = True
    codec: str = "h264"
    quality: int = 26  # constant rate factor
    keyframe_s: float = 3.0
    relayed: bool = False  # encoded again by an app, which hides the first keyframes

    @property
    def size(self) -> tuple[int, int]:
        return self.width, 2 * round(self.width * 9 / 32)


def record_frames(
    light: Iterable[Floats], camera: SimulatedCamera, path: Path, rng: np.random.Generator
) -> None:
    """Film the frames of `light`, whose brightness runs from 0 to about 1."""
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
    width, height = camera.size
    # Each frame's noise is a window into one larger field, which is far quicker than fresh noise.
    grain = camera.noise * rng.standard_normal(
        (height + _NOISE_MARGIN, width + _NOISE_MARGIN), dtype=np.float32
    )
    exposure = camera.white * (
        1 + camera.hunting * smooth_noise(_NUISANCE_FRAMES, camera.fps / 2, rng)
    )
    shake = camera.shake_px * np.array(
        [smooth_noise(_NUISANCE_FRAMES, camera.fps / 2, rng) for _ in "xy"]
    )
    first_second = rng.uniform(22, 24) * 3600
    held = None
    for index, frame in enumerate(light):
        phase = index % _NUISANCE_FRAMES
        if camera.shake_px:
            shift = np.column_stack([np.eye(2), shake[:, phase]])
            frame = np.asarray(
                cv2.warpAffine(frame, shift, camera.size, borderMode=cv2.BORDER_REFLECT), np.float32
            )
        top, left = rng.integers(_NOISE_MARGIN, size=2)
        sensed = frame * float(exposure[phase]) + grain[top : top + height, left : left + width]
        held = (
            sensed
            if held is None or not camera.denoise
            else sensed + camera.denoise * (held - sensed)
        )
        picture = np.asarray(cv2.convertScaleAbs(held), np.uint8)
        if camera.clock:
            second = int(first_second + index / camera.fps) % 86400
            text = f"SIMULATED {second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}"
            cv2.putText(
                picture, text, (8, height // 14), cv2.FONT_HERSHEY_SIMPLEX, width / 1100, 255
            )
        yield picture
