"""Place a home oximeter in the night."""

from collections.abc import Sequence

from somnocam.analysis.findings import PlacedOximeter
from somnocam.analysis.measurements import OximeterTrace, RecordedTime
from somnocam.core.events import Event
from somnocam.signals.heart.oximeter_clock import match_oximeter, which_night_of_oximeter

# Judgement: a match cannot be more exact than this, because the blood's delay varies.
_AGREES_S = 10


def place_oximeter(
    oximeter: OximeterTrace, candidates: Sequence[Event], timeline: RecordedTime
) -> PlacedOximeter:
    """Return where an oximeter's file lies against the night, and whether it is of this night.

    Its stated time is kept, or else a common start, unless the desaturations show a better one.
    """
    offset_s = round(oximeter.stated_offset_s or 0)
    match = match_oximeter(candidates, oximeter.spo2, offset_s)
    if match and abs(match.offset_s - offset_s) > _AGREES_S:
        offset_s = round(match.offset_s)
    night = which_night_of_oximeter(
        is_matched=match is not None,
        is_dated=bool(oximeter.start and timeline.start),
        offset_s=offset_s,
        file_s=oximeter.spo2.duration_s,
        night_s=timeline.duration_s,
    )
    return PlacedOximeter(oximeter, offset_s, match.score if match else None, night)
