"""Put a patient's recorded breathing into a real infrared picture, as a camera would store it.

The picture and the breathing are real. The link between them, two smooth patches that follow the
chest and abdomen belts, is a model, and the sleeper never turns over or moves a limb. None of
this shares a picture or a way of moving with the simulator that the models were trained on.
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from pathlib import Path

import av
import cv2
import numpy as np

from somnocam.formats.atomic import new_file
from somnocam.formats.encode import encode_video
from somnocam.types import Floats, Picture
from training.sources import read_belts

_PICTURE = "posture/eventsleep/es09_c1_supine.png"
_CENTRES = (0.37, 0.47), (0.47, 0.47)  # of chest and abdomen, as fractions of the picture
_NOISE = 1.5


@dataclass(frozen=True)
class Replay:
    """One video to render.

    `night` is "none" for a picture in which nothing breathes. The "lab" camera has fine quality.
    "home" is coarser and has a clock, and "relay" is "home" encoded again by an app.
    """

    night: str
    camera: str
    start_s: int
    minutes: int
    width: int = 640
    fps: int = 10
    amplitude_px: float = 1.0  # how far a median breath moves the cover
    radius: float = 0.06  # of each patch, as a fraction of the width

    def belts(self, data: Path, times_s: Floats) -> Floats:
        """Chest and abdomen at times of the video."""
        if self.night == "none":
            return np.zeros((2, len(times_s)))
        belts = read_belts(data / f"nights/{self.night}.edf")
        return np.array([np.interp(self.start_s + times_s, b.times_s, b.values) for b in belts])

    def render(self, data: Path, cache: Path) -> Path:
        path = cache / ("-".join(map(str, astuple(self))) + ".mp4")
        if path.exists():
            return path
        quality, keyframe_s = (21, 2) if self.camera == "lab" else (26, 3)
        with new_file(path) as draft:
            first = draft.with_stem("first") if self.camera == "relay" else draft
            encode_video(
                self.frames(data), first, fps=self.fps, quality=quality, keyframe_s=keyframe_s
            )
            if self.camera == "relay":
                with av.open(str(first)) as container:
                    frames = (
                        frame.to_ndarray(format="gray") for frame in container.decode(video=0)
                    )
                    encode_video(frames, draft, fps=self.fps, quality=23, keyframe_s=12 / self.fps)
        return path

    def frames(self, data: Path) -> Iterator[Picture]:
        rng = np.random.default_rng(0)
        picture = 2 * cv2.imread(str(data / _PICTURE), cv2.IMREAD_GRAYSCALE).astype(np.float32)
        width, height = self.width, round(self.width * picture.shape[0] / picture.shape[1] / 2) * 2
        picture = cv2.resize(picture, (width, height), interpolation=cv2.INTER_CUBIC)
        y, x = np.mgrid[:height, :width].astype(np.float32)
        chest, abdomen = (
            np.exp(-((np.hypot(x - left * width, y - top * height) / (self.radius * width)) ** 2))
            for left, top in _CENTRES
        )
        noise = _NOISE * rng.standard_normal((height + 97, width + 97), dtype=np.float32)
        times_s = np.arange(self.minutes * 60 * self.fps) / self.fps
        excursions = (self.amplitude_px * self.belts(data, times_s)).T.astype(np.float32)
        for time_s, (upper, lower) in zip(times_s, excursions, strict=True):
            shift = chest * upper + abdomen * lower
            frame = cv2.remap(picture, x + 0.6 * shift, y + 0.8 * shift, cv2.INTER_CUBIC)
            top, left = rng.integers(97, size=2)
            frame = cv2.convertScaleAbs(frame + noise[top : top + height, left : left + width])
            if self.camera != "lab":
                second = int(self.start_s + time_s + 23 * 3600) % 86400
                text = f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}"
                cv2.putText(
                    frame, text, (8, height // 14), cv2.FONT_HERSHEY_SIMPLEX, width / 1000, 255, 2
                )
            yield frame
