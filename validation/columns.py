"""Say of each column which way is better, and judge a cell that has changed."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum

Row = Mapping[str, str]

_FIGURE = re.compile(r"(?P<number>[+-]?\d[\d,]*(?:\.\d+)?)(?: of (?P<total>\d[\d,]*))?")


class Change(Enum):
    """How a cell has changed. One that `UNCLEAR` describes needs a person to look at it."""

    BETTER = "better"
    NEITHER = "neither better nor worse"
    UNCLEAR = "cannot be judged"
    WORSE = "WORSE"

    @property
    def fails(self) -> bool:
        """Whether it makes the command fail."""
        return self in (Change.UNCLEAR, Change.WORSE)


def leading_figure(cell: str) -> float | None:
    """Return the number that a cell begins with, or None. "3 of 4" gives 0.75."""
    match = _FIGURE.match(cell)
    if match is None:
        return None
    number = float(match["number"].replace(",", ""))
    if match["total"] is None:
        return number
    return number / max(float(match["total"].replace(",", "")), 1)


@dataclass(frozen=True)
class Column:
    """The rule for a column's cells.

    Attributes
    ----------
    loss
        From a cell's figure and its row to a number that is lower when the figure is better. It
        gives None where it cannot tell.
    otherwise
        What any change counts as, in a column without a `loss`.
    """

    loss: Callable[[float, Row], float | None] | None = None
    otherwise: Change = Change.UNCLEAR

    def judge(self, name: str, recorded: Row, measured: Row) -> Change:
        """Return how this column's cell has changed between two rows in which it differs."""
        if self.loss is None:
            return self.otherwise
        old_figure = leading_figure(recorded[name])
        new_figure = leading_figure(measured[name])
        if old_figure is None or new_figure is None:
            return Change.UNCLEAR
        # Both are held against the recorded row, so that a reference cannot drift along with them.
        old_loss = self.loss(old_figure, recorded)
        new_loss = self.loss(new_figure, recorded)
        if old_loss is None or new_loss is None:
            return Change.UNCLEAR
        if new_loss > old_loss:
            return Change.WORSE
        return Change.BETTER if new_loss < old_loss else Change.NEITHER


FIXED = Column()
"""It names a row, describes the input or gives a finding in words, so it should never change."""

CONTEXT = Column(otherwise=Change.NEITHER)
"""It helps to read the other columns, and has no better direction."""

HIGHER = Column(lambda figure, row: -figure)
LOWER = Column(lambda figure, row: figure)


def nearer_to(reference: str | float) -> Column:
    """Return the rule for figures that should be near a number, or near another column's."""

    def distance(figure: float, row: Row) -> float | None:
        target = leading_figure(row[reference]) if isinstance(reference, str) else reference
        return None if target is None else round(abs(figure - target), 9)

    return Column(distance)


def higher_if(is_positive: Callable[[Row], bool]) -> Column:
    """Return the rule for figures that should be high in some rows, and low in the others."""
    return Column(lambda figure, row: -figure if is_positive(row) else figure)
