"""Choose the events that a report shows as examples, and lay out their plots."""

import math
from collections.abc import Callable, Sequence

from matplotlib.figure import Figure

from somnocam.core.events import Event, of_kind
from somnocam.report.rendering import PAGE_WIDTH_IN
from somnocam.report.wording import EVENT_NAMES

_MOST_KINDS = 4
_ROW_HEIGHT_IN = 1.6


def median_events(events: Sequence[Event], measure: Callable[[Event], float]) -> list[Event]:
    """Return the event of median `measure` of each of the commonest kinds, and so not the best."""
    by_kind = sorted((of_kind(events, kind) for kind in EVENT_NAMES), key=len, reverse=True)
    commonest = [alike for alike in by_kind[:_MOST_KINDS] if alike]
    return [sorted(alike, key=measure)[len(alike) // 2] for alike in commonest]


def example_figure(count: int) -> Figure:
    """Return a figure with empty axes for one or more examples, two to a row."""
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(PAGE_WIDTH_IN, _ROW_HEIGHT_IN * rows))
    for position in range(count):
        figure.add_subplot(rows, columns, position + 1)
    return figure
