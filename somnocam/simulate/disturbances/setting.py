"""What a disturbance is, and what it knows of the room."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.simulate.motion import Occupant
from somnocam.simulate.physiology import smooth_noise
from somnocam.simulate.projection import CHEST_ALONG_M, Projection
from somnocam.simulate.scene import Pose

_TRIES = 30
_BORDER = 0.1  # A place is in view if it is this share of the picture's height from every edge.


class Disturbance(NamedTuple):
    """A function that changes the frame with a given index in place, and the time that it acts."""

    draw: Callable[[Floats, int], None]
    onset_s: float
    duration_s: float


@dataclass(frozen=True)
class Setting:
    """The view, the sleepers, the frame rate, and a breathing rate to imitate."""

    projection: Projection
    occupants: Sequence[Occupant]
    fps: int
    rate_bpm: float

    @property
    def length(self) -> int:
        """The number of frames."""
        return len(self.occupants[0].track)

    @property
    def duration_s(self) -> float:
        """The length of the film."""
        return self.length / self.fps

    @property
    def times_s(self) -> Floats:
        """The time of each frame."""
        return np.arange(self.length) / self.fps

    @property
    def shape(self) -> tuple[int, ...]:
        """The picture's height and width."""
        return self.projection.along.shape

    @property
    def is_left_clearer(self) -> bool:
        """Whether the sleepers' chests are further from the picture's left edge than its right."""
        columns = []
        for occupant in self.occupants:
            across = Pose(*occupant.track[0]).across
            columns.append(self.projection.locate(CHEST_ALONG_M, across)[0])
        return min(columns) > self.shape[1] - max(columns)

    def noise(self, smoothness_s: float, rng: np.random.Generator) -> Floats:
        """Return smooth noise with a value for each frame."""
        return smooth_noise(self.length, smoothness_s * self.fps, rng)

    def phase(self, rate_bpm: float, wander: float, rng: np.random.Generator) -> Floats:
        """Return each frame's phase in a rhythm whose rate wanders by about the share `wander`."""
        rates_hz = rate_bpm / 60 * np.exp(wander * self.noise(10, rng))
        return 2 * np.pi * (rng.random() + np.cumsum(rates_hz) / self.fps)

    def place_in_view(
        self, along_m: tuple[float, float], aside_m: tuple[float, float], rng: np.random.Generator
    ) -> tuple[float, float]:
        """Return a random place in these ranges, on either side, and in view if one is found."""
        height, width = self.shape
        border = _BORDER * height
        for _ in range(_TRIES):
            along = rng.uniform(*along_m)
            across = float(rng.uniform(*aside_m) * rng.choice([-1, 1]))
            column, row = self.projection.locate(along, across)
            if border < column < width - border and border < row < height - border:
                break
        return along, across
