"""Find recordings by their name, person, tags, date or verdict, and put them in order."""

import re
from collections.abc import Callable, Iterable
from datetime import date
from typing import Any

from somnocam.core.dates import possible_dates
from somnocam.core.labels import label_key
from somnocam.service.schemas.recordings import Order, Recording
from somnocam.verdict.evidence import Grade

# Such as 2026-01-31, 31.1.26, 31 January 2026 and Jan 31, 2026.
_DATE_PATTERN = re.compile(
    r"(?<!\S)(?:\d{1,4}[-./]\d\d?[-./]\d{1,4}"
    r"|\d\d?\.? [a-z]{3,}\.? \d{4}|[a-z]{3,}\.? \d\d?,? \d{4})(?!\S)"
)


def search_recordings(recordings: Iterable[Recording], search: str) -> list[Recording]:
    """Return the recordings that match every word. A date may be spelt in any usual way.

    If the search or one of its words is a patient's whole code, only that patient's match.
    """
    recordings = list(recordings)
    search = search.casefold()
    codes = {label_key(recording.patient) for recording in recordings} - {""}
    exact = codes & {label_key(search)} or codes.intersection(map(label_key, search.split()))
    if exact:
        recordings = [each for each in recordings if label_key(each.patient) in exact]
    terms = {text: possible_dates(text) for text in _DATE_PATTERN.findall(search)}
    for word in _DATE_PATTERN.sub(" ", search).split():
        terms[word] = set()
    if not terms:
        return recordings
    return [recording for recording in recordings if _matches_terms(recording, terms)]


def sort_recordings(
    recordings: Iterable[Recording], order: Order, who: str, *, descending: bool
) -> list[Recording]:
    """Return the recordings in an order. That by review goes by the progress of `who`."""
    keys: dict[Order, Callable[[Recording], Any]] = {
        "added": lambda each: each.added,
        "name": lambda each: _natural_key(each.name),
        "patient": lambda each: (_natural_key(each.patient), str(each.date)),
        "date": _date_and_time,
        "verdict": lambda each: Grade[each.verdict["grade"].upper()] if each.verdict else -1,
        "rate": _leading_rate,
        "review": lambda each: _review_progress(each, who),
    }
    return sorted(recordings, key=lambda each: (keys[order](each), each.id), reverse=descending)


def _matches_terms(recording: Recording, terms: dict[str, set[date]]) -> bool:
    """Return whether each term is in a recording's text, or is a way of writing its date."""
    headline = recording.verdict["headline"] if recording.verdict else recording.state
    day = f"{recording.date:%Y-%m-%d %B}" if recording.date else ""
    text = " ".join([recording.name, recording.patient, *recording.tags, day, headline]).casefold()
    return all(term in text or recording.date in dates for term, dates in terms.items())


def _date_and_time(recording: Recording) -> str:
    """Return a key by which a night that began after midnight follows those of its evening."""
    if recording.date is None:
        return recording.added
    is_after_midnight = recording.time is not None and recording.time < "12"
    return f"{recording.date}T{is_after_midnight:d}{recording.time}"


def _natural_key(text: str) -> str:
    """Return a key that puts "night 2" before "night 10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text.casefold())


def _leading_rate(recording: Recording) -> float:
    """Return the technician's rate, or else the reviewed or the automatic one, or else -1."""
    rates = (
        recording.technician_events_per_hour,
        recording.reviewed_events_per_hour,
        recording.events_per_hour,
    )
    return next((rate for rate in rates if rate is not None), -1)


def _review_progress(recording: Recording, who: str) -> float:
    """Return the share of events that `who` has decided, 2 if finished, or -1 if not begun."""
    for reviewer in recording.reviewers:
        if reviewer.name == who:
            return 2 if reviewer.finished else reviewer.decided / (reviewer.to_decide or 1)
    return -1
