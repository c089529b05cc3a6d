"""Place a home oximeter in the night."""

from collections.abc import Sequence
from dataclasses import replace

from somnocam.pipelines.analyze.findings import PlacedOximeter
from somnocam.pipelines.analyze.measurements import Oximeter
from somnocam.signals.heart.oximeter_clock import match_oximeter
from somnocam.types import Event

_AGREES_S = 10  # a match cannot be more exact than this, because the blood's delay varies


def place_oximeter(oximeter: Oximeter, candidates: Sequence[Event]) -> PlacedOximeter:
    """Keep the stated time, or else a common start, unless the desaturations show a better one."""
    stated = PlacedOximeter(oximeter, round(oximeter.stated_offset_s or 0), score=None)
    if (match := match_oximeter(candidates, oximeter.spo2, stated.offset_s)) is None:
        return stated
    is_right = abs(match.offset_s - stated.offset_s) <= _AGREES_S
    return replace(
        stated, offset_s=stated.offset_s if is_right else round(match.offset_s), score=match.score
    )
