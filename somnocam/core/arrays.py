"""Array types and the evenly sampled signal. Time is in seconds from the first frame."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Picture: TypeAlias = NDArray[np.uint8]
Box: TypeAlias = tuple[int, int, int, int]
"""Left, top, width and height, in pixels."""


@dataclass(frozen=True, eq=False)
class Signal:
    """An evenly sampled series that starts at time 0. NaN marks missing time."""

    values: Floats
    rate_hz: float
    unit: str = ""

    @property
    def times_s(self) -> Floats:
        """The time of each sample."""
        return np.arange(len(self.values)) / self.rate_hz

    @property
    def duration_s(self) -> float:
        """How long the series lasts."""
        return len(self.values) / self.rate_hz


@dataclass(frozen=True)
class Still:
    """How the picture looked from `start_s` to `end_s`. Calling `jpeg` reads its bytes."""

    start_s: float
    end_s: float
    jpeg: Callable[[], bytes]


def slot(time_s: float, rate_hz: float) -> int:
    """Return the index of the sample in which a frame falls.

    The small margin allows for timestamps that were rounded, often to a millisecond.
    """
    return int(time_s * rate_hz + 0.01)


def rounded(value: float | None, digits: int) -> float | None:
    """Round a figure for storing. One that is not finite becomes None."""
    if value is None or not np.isfinite(value):
        return None
    return round(float(value), digits)
