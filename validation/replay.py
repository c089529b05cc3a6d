"""Put a patient's recorded breathing into a real picture, as a camera would store it.

The picture and the breathing are real. The link between them, two smooth patches that follow the
chest and abdomen belts, is a model, and the sleeper never turns over. None of this shares a
picture or a way of moving with the simulator.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import edfio
import numpy as np
from av.video.reformatter import VideoReformatter

from somnocam.formats.video.encode import encode_video
from somnocam.storage.atomic import atomic_file
from somnocam.types import Floats, Picture
from tests.movers import MOVERS
from training.sources import read_belts

CAMERAS = ("lab", "home", "relay")
REPLAY_DATA = ("nights", "posture")  # the folders of real recordings that replays need
_REVISION = 1  # Raise it when a change here or in tests/movers.py alters the pictures.
_NOISE = 1.5
_read_belts = cache(read_belts)


class View(NamedTuple):
    """A picture under `posture/`, with the chest and abdomen as fractions of its size."""

    picture: str = "eventsleep/es09_c1_supine.png"
    chest: tuple[float, float] = (0.37, 0.47)
    abdomen: tuple[float, float] = (0.47, 0.47)
    gain: float = 2.0


OVERHEAD = View()


@dataclass(frozen=True)
class Replay:
    """One video to render.

    `night` is "none" for a picture in which nothing breathes. The "lab" camera has fine quality.
    "home" is coarser and has a clock, and "relay" is "home" encoded again by an app.
    """

    night: str
    camera: str
    start_s: int
    minutes: float
    width: int = 640
    fps: int = 10
    amplitude_px: float = 1.0  # how far a median breath moves the cover
    radius: float = 0.06  # of each patch, as a fraction of the width
    view: View = OVERHEAD
    speed: float = 1.0  # at which the belts are played
    twitches: int = 0
    mover: str | None = None  # one of `MOVERS`
    seed: int = 0

    @property
    def times_s(self) -> Floats:
        """The time of each frame."""
        return np.arange(round(self.minutes * 60 * self.fps)) / self.fps

    def belts(self, data: Path, times_s: Floats) -> Floats:
        """Return the chest and the abdomen at times of the video, as (2, times)."""
        if self.night == "none":
            return np.zeros((2, len(times_s)))
        belts = _read_belts(data / f"nights/{self.night}.edf")
        played_s = self.start_s + self.speed * times_s
        return np.array([np.interp(played_s, belt.times_s, belt.values) for belt in belts])

    def path(self, cache: Path) -> Path:
        """Return the file that holds this replay once it is rendered."""
        digest = hashlib.sha256(f"{_REVISION} {self!r}".encode()).hexdigest()[:12]
        return cache / f"{self.night}-{self.camera}-{digest}.mp4"

    def render(self, data: Path, cache: Path) -> Path:
        """Return the video's file in `cache`, and render it first unless it is there."""
        path = self.path(cache)
        if path.exists():
            return path
        quality, keyframe_s = (21, 2) if self.camera == "lab" else (26, 3)
        with atomic_file(path) as draft:
            first = draft.with_stem("first") if self.camera == "relay" else draft
            encode_video(
                self.frames(data), first, fps=self.fps, quality=quality, keyframe_s=keyframe_s
            )
            if self.camera == "relay":
                self._encode_again(first, draft)
        return path

    def frames(self, data: Path) -> Iterator[Picture]:
        """Yield the frames as the sensor sees them, before any encoding."""
        rng = np.random.default_rng(self.seed)
        picture = self._picture(data)
        height, width = picture.shape
        noise = _NOISE * rng.standard_normal((height + 97, width + 97), dtype=np.float32)
        patches, excursions = self._motion(data, picture.shape)
        # Only the part of the picture that moves is warped, which is several times faster.
        left, top, wide, high = cv2.boundingRect((patches.max(axis=0) > 1e-4).astype(np.uint8))
        part = np.s_[top : top + high, left : left + wide]
        y, x = np.mgrid[part].astype(np.float32)
        patches = np.array([patch[part] for patch in patches])
        warped = picture.copy()
        draw_mover = MOVERS[self.mover](picture, self.seed) if self.mover else None
        for time_s, excursion in zip(self.times_s, excursions, strict=True):
            if excursion.any():
                shift = np.einsum("i,ijk->jk", excursion, patches)
                warped[part] = cv2.remap(picture, x + 0.6 * shift, y + 0.8 * shift, cv2.INTER_CUBIC)
            scene = draw_mover(warped, time_s) if draw_mover else warped
            row, column = rng.integers(97, size=2)
            grain = noise[row : row + height, column : column + width]
            frame = cv2.convertScaleAbs(cv2.add(scene, grain))
            if self.camera != "lab":
                self._draw_clock(frame, time_s)
            yield frame

    def _encode_again(self, source: Path, output: Path) -> None:
        """Encode a video a second time, as a camera's app does."""
        convert = partial(VideoReformatter().reformat, format="gray", threads=1)
        with av.open(str(source)) as container:
            frames = (convert(frame).to_ndarray() for frame in container.decode(video=0))
            encode_video(frames, output, fps=self.fps, quality=23, keyframe_s=12 / self.fps)

    def _draw_clock(self, frame: Picture, time_s: float) -> None:
        height, width = frame.shape
        second = int(self.start_s + time_s + 23 * 3600) % 86400
        text = f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}"
        cv2.putText(frame, text, (8, height // 14), cv2.FONT_HERSHEY_SIMPLEX, width / 1000, 255, 2)

    def _picture(self, data: Path) -> Floats:
        grey = cv2.imread(str(data / "posture" / self.view.picture), cv2.IMREAD_GRAYSCALE)
        size = self.width, round(self.width * grey.shape[0] / grey.shape[1] / 2) * 2
        lit = self.view.gain * grey.astype(np.float32)
        return cv2.resize(lit, size, interpolation=cv2.INTER_CUBIC)

    def _motion(self, data: Path, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Return the patches (patches, height, width), and their shifts in px (frames, patches).

        A twitch moves a patch near the body by 1-3 pixels for 0.4-1 s, and a fifth of it stays.
        """
        rng = np.random.default_rng([1, self.seed])
        y, x = np.indices(shape)

        def patch(centre: Floats | tuple[float, float], radius: float) -> Floats:
            distance = np.hypot(x - centre[0] * shape[1], y - centre[1] * shape[0])
            return np.exp(-((distance / (radius * shape[1])) ** 2))

        patches = [patch(centre, self.radius) for centre in (self.view.chest, self.view.abdomen)]
        excursions = list(self.amplitude_px * self.belts(data, self.times_s))
        for onset_s in rng.uniform(0, 60 * self.minutes, self.twitches):
            patches.append(patch(self.view.chest + rng.uniform(-0.1, 0.1, 2), 0.035))
            done = np.clip((self.times_s - onset_s) / rng.uniform(0.4, 1), 0, 1)
            size_px = rng.uniform(1, 3) * rng.choice([-1, 1])
            excursions.append(size_px * (np.sin(np.pi * done) ** 2 + 0.2 * done))
        return np.array(patches, np.float32), np.array(excursions, np.float32).T


def whole_night_replay(night: str, data: Path) -> Replay:
    """Return the replay of all of a night, through the "home" camera at a small size."""
    minutes = int(edfio.read_edf(data / f"nights/{night}.edf").duration // 60)
    return Replay(night, "home", 0, minutes, width=400, fps=5)
