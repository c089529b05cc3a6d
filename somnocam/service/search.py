"""Find recordings by their name, patient code, date or verdict, and put them in order."""

import re
from collections.abc import Callable, Iterable
from datetime import date
from typing import Any

from somnocam.core.dates import parse_date
from somnocam.service.schemas.recordings import Order, Recording
from somnocam.verdict.evidence import Grade

_A_DATE = re.compile(
    r"(?<!\S)(?:\d{1,4}[-./]\d\d?[-./]\d{1,4}"
    r"|\d\d?\.? [a-z]{3,}\.? \d{4}|[a-z]{3,}\.? \d\d?,? \d{4})(?!\S)"
)


def search_recordings(recordings: Iterable[Recording], search: str) -> list[Recording]:
    """Keep those that match every word. A date may be spelt in any usual way."""
    search = search.casefold()
    wanted = [(text, _days(text)) for text in _A_DATE.findall(search)]
    wanted += [(word, set[date]()) for word in _A_DATE.sub(" ", search).split()]

    def matches(recording: Recording) -> bool:
        headline = recording.verdict["headline"] if recording.verdict else recording.state
        day = f"{recording.date:%Y-%m-%d %B}" if recording.date else ""
        text = " ".join([recording.name, recording.patient, day, headline]).casefold()
        return all(word in text or recording.date in days for word, days in wanted)

    return list(filter(matches, recordings) if wanted else recordings)


def sort_recordings(
    recordings: Iterable[Recording], order: Order, who: str, *, descending: bool
) -> list[Recording]:
    keys: dict[Order, Callable[[Recording], Any]] = {
        "added": lambda each: each.added,
        "name": lambda each: _naturally(each.name),
        "patient": lambda each: (_naturally(each.patient), str(each.date)),
        "date": lambda each: f"{each.date}T{each.time}" if each.date else each.added,
        "verdict": lambda each: Grade[each.verdict["grade"].upper()] if each.verdict else -1,
        "rate": _leading_rate,
        "review": lambda each: _share_reviewed(each, who),
    }
    return sorted(recordings, key=lambda each: (keys[order](each), each.id), reverse=descending)


def _days(text: str) -> set[date]:
    """1/2/2026 may be in either of two months, and finds both."""
    return {day for is_first in (True, False) if (day := parse_date(text, is_first))}


def _naturally(text: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text.casefold())


def _leading_rate(each: Recording) -> float:
    rates = each.technician_events_per_hour, each.reviewed_events_per_hour, each.events_per_hour
    return next((rate for rate in rates if rate is not None), -1)


def _share_reviewed(recording: Recording, who: str) -> float:
    own = (each for each in recording.reviewers if each.name == who)
    return next((2 if each.finished else each.decided / (each.to_decide or 1) for each in own), -1)
