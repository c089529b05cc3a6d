"""What a batch remembers of a camera's card from one week to the next.

With it, a night keeps its id when the card has another drive letter or its oldest files have been
overwritten, and the trends keep the nights that are no longer on the card. It is a hidden file
among the results, so each person needs a folder of their own.
"""

import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel

from somnocam.core.clocks import TimeRange, seconds_between
from somnocam.storage.atomic import atomic_file

_NAME = ".card.json"
_MOST_DAYS = 400


@dataclass(frozen=True)
class AnalysedNight:
    """A night that was analysed. Its start and end are by the camera's clock, in ISO 8601."""

    camera: str
    start: str
    end: str

    def overlaps(self, span: TimeRange) -> bool:
        """Return whether the night shares any time with a span."""
        start = datetime.fromisoformat(self.start)
        end = datetime.fromisoformat(self.end)
        return seconds_between(span.start, end) > 0 and seconds_between(start, span.end) > 0


class _StoredHistory(BaseModel):
    nights: dict[str, AnalysedNight] = {}
    days: dict[str, list[tuple[str, str]]] = {}


class CardHistory:
    """The history in a folder of results. If it is lost, some work is done again, and no more.

    Attributes
    ----------
    nights
        The nights by their ids.
    days
        The times at which a day was watched and the state of the bed, by a digest of its files.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            stored = _StoredHistory.model_validate(json.loads((folder / _NAME).read_bytes()))
        except (OSError, ValueError):
            stored = _StoredHistory()
        self.nights = stored.nights
        self.days = stored.days

    def write(self) -> None:
        """Save the history with its latest days, unless it is empty."""
        if not (self.nights or self.days):
            return
        latest_days = dict(list(self.days.items())[-_MOST_DAYS:])
        stored = _StoredHistory(nights=self.nights, days=latest_days)
        with atomic_file(self.folder / _NAME) as draft:
            draft.write_text(json.dumps(stored.model_dump()), encoding="utf-8")

    def page_of(self, camera: str) -> Path:
        """Return where the trends of a camera's nights go."""
        return self.folder / (f"trends-{camera}.html" if camera else "trends.html")
