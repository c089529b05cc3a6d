"""What a batch remembers of a camera's card from one week to the next."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

from somnocam.core.clocks import TimeRange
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
        start, end = (datetime.fromisoformat(text) for text in (self.start, self.end))
        return _seconds(span.start) < _seconds(end) and _seconds(start) < _seconds(span.end)


class CardHistory:
    """The nights by their ids, and what was seen on each day by a digest of its files.

    Nothing in it is needed to open a result. If it is lost, some work is done again.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.nights: dict[str, AnalysedNight] = {}
        self.days: dict[str, list[tuple[str, str]]] = {}
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            stored = json.loads((folder / _NAME).read_bytes())
            self.nights = {
                name: AnalysedNight(night["camera"], night["start"], night["end"])
                for name, night in stored["nights"].items()
            }
            self.days = dict(stored["days"])

    def write(self) -> None:
        if self.nights or self.days:
            nights = {name: asdict(night) for name, night in self.nights.items()}
            days = dict(list(self.days.items())[-_MOST_DAYS:])
            with atomic_file(self.folder / _NAME) as draft:
                draft.write_text(json.dumps({"nights": nights, "days": days}), encoding="utf-8")

    def page_of(self, camera: str) -> Path:
        """Return where the trends of a camera's nights go."""
        return self.folder / (f"trends-{camera}.html" if camera else "trends.html")


def _seconds(moment: datetime) -> float:
    """A number that stays the same when the computer's zone changes, or the user gives one."""
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
