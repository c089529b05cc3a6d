"""A single or a double bed, and how its covers pass one sleeper's movement on to the other."""

from dataclasses import dataclass

import numpy as np

from somnocam.core.arrays import Floats

# The sizes and shares in this module are judgement.
_DOUBLE_EXTRA_M = 0.22
_CROSSING_M = 0.08  # Within this of the midline, a sleeper is changing sides.
_GAP_M = 0.012
_FAR_GRIP = 0.35
_MATTRESS_GRIP = 0.03
_MATTRESS_BREATH = 0.015
_LEAK_DISTANCE_M = 0.6
_LEAK_FALL_M = 0.45
_LARGEST_LEAK = 0.3


@dataclass(frozen=True)
class Bed:
    """A bed for one, or for two who lie `apart_m` from each other under one cover or two.

    `leak` is the share of a breath that a shared cover carries 0.6 m to the side.
    """

    apart_m: float = 0.0
    covers: int = 1
    leak: float = 0.13

    @property
    def is_double(self) -> bool:
        """Whether it is made for two."""
        return self.apart_m > 0

    @property
    def places_m(self) -> tuple[float, ...]:
        """How far from the midline each sleeper lies at the start of the night."""
        return (-self.apart_m / 2, self.apart_m / 2) if self.is_double else (0.0,)

    @property
    def extra_m(self) -> float:
        """How much further than a single bed it reaches to each side."""
        return _DOUBLE_EXTRA_M if self.is_double else 0.0

    def offset_m(self, sleeper_m: float) -> float:
        """Return how far a sleeper lies from the usual place on their side of the bed."""
        return sleeper_m - self.apart_m / 2 * _side(sleeper_m)

    def grip(self, across: Floats, sleeper_m: float) -> Floats:
        """Return the share of a sleeper's pull that the cloth follows at each place."""
        if self.covers == 2:
            return np.maximum(_own_half(across, sleeper_m), _MATTRESS_GRIP)
        nearby = 1 / (1 + ((across - sleeper_m) / 0.4) ** 2)
        return _FAR_GRIP + (1 - _FAR_GRIP) * nearby

    def cover_margin(self, half_width_m: float, cloth_across: Floats, across: Floats) -> Floats:
        """Return how far inside the covers' long edges each place lies, in metres."""
        margin = half_width_m + self.extra_m - np.abs(cloth_across)
        if self.covers == 2:
            return np.minimum(margin, np.abs(across) - _GAP_M)
        return margin

    def spread_breath(self, own: Floats, level: Floats, across: Floats, sleeper_m: float) -> Floats:
        """Return how much each place moves with a breath, once cloth and mattress pass it on.

        `own` is the movement over the sleeper's body, and `level` is near 1 on the part of the bed
        that is level with it.
        """
        if self.covers == 2:
            return np.maximum(own * _own_half(across, sleeper_m), _MATTRESS_BREATH * level)
        beyond_m = np.minimum(np.abs(across - sleeper_m), 3) - _LEAK_DISTANCE_M
        carried = np.minimum(self.leak * np.exp(-beyond_m / _LEAK_FALL_M), _LARGEST_LEAK)
        return own + (1 - own) * carried * level


def _side(sleeper_m: float) -> float:
    """Return -1 or 1 for a sleeper's side of the bed, and a number between while they cross."""
    return min(max(sleeper_m / _CROSSING_M, -1), 1)


def _own_half(across: Floats, sleeper_m: float) -> Floats:
    """Return 1 on a sleeper's half of the bed and 0 on the other."""
    return 0.5 + 0.5 * _side(sleeper_m) * np.clip(across / _GAP_M, -1, 1)


SINGLE_BED = Bed()
