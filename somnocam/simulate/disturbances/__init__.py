"""Things besides the sleepers that change the picture. All their sizes and rates are judgement."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.simulate.disturbances import cloth, lighting, visitors
from somnocam.simulate.disturbances.setting import Disturbance, Setting
from somnocam.simulate.motion import Occupant
from somnocam.simulate.projection import Projection

DISTURBANCES: dict[str, Callable[[Setting, np.random.Generator], Disturbance]] = {
    "fan": cloth.fan,
    "draught": cloth.draught,
    "curtain": cloth.curtain,
    "screen": lighting.screen,
    "lamp": lighting.flickering_lamp,
    "exposure": lighting.swinging_exposure,
    "pet": visitors.pet,
    "visitor": visitors.standing_visitor,
}


def make_disturbance(
    kind: str,
    projection: Projection,
    occupants: Sequence[Occupant],
    fps: int,
    rng: np.random.Generator,
    rate_bpm: float,
) -> Disturbance:
    """Return one of `DISTURBANCES` with random settings. Any rhythm of it is near `rate_bpm`."""
    return DISTURBANCES[kind](Setting(projection, occupants, fps, rate_bpm), rng)


def disturb(frames: Iterable[Floats], disturbances: Sequence[Disturbance]) -> Iterator[Floats]:
    """Yield the frames with the disturbances drawn into them, in place and in this order."""
    for index, frame in enumerate(frames):
        for disturbance in disturbances:
            disturbance.draw(frame, index)
        yield frame
