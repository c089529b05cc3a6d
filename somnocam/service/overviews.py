"""What the list needs of each result, kept so that thousands need not be opened for it."""

import os
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

import somnocam
from somnocam.core.schema.summary import ReviewTotals, Summary
from somnocam.errors import InputError, OutputError
from somnocam.formats.psg.edf import is_edf, open_edf
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.verdicts import review_evidence
from somnocam.report.clock import WallClock
from somnocam.results.folder import REVIEWS, SUMMARY, read_summary
from somnocam.service.database import Database
from somnocam.service.duplicates import outline_of
from somnocam.service.schemas.base import utf8_safe
from somnocam.service.schemas.recordings import Options, options_of
from somnocam.service.tokens import OWNER
from somnocam.storage.cache import stat_fingerprint
from somnocam.verdict.evidence import Evidence, is_test_clip, stored_evidence
from somnocam.verdict.weighing import Verdict, weigh_evidence

Stamp = tuple[tuple[int, int] | None, ...]


@dataclass
class ResultOverview:
    """`facts` are the fields of a `Recording` that are the same for everybody."""

    facts: dict[str, Any]
    options: Options
    outline: dict[str, Any]
    evidence: list[Evidence]
    totals: dict[str, ReviewTotals]
    finished: list[str]
    _seen: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False, compare=False)

    def verdict(self, who: str) -> Verdict:
        """Weigh the evidence that this person may see.

        Others' reviews stay hidden until one's own and another are finished. The owner sees them
        all, and is shown a graver one even while making a review of their own.
        """
        if who == OWNER:
            whole, blind = weigh_evidence(self.evidence), self._by([who])
            is_reviewing = who in self.totals and who not in self.finished
            return blind if is_reviewing and whole.grade <= blind.grade else whole
        return self._by(self.finished if who in self.finished else [who])

    def seen_by(self, who: str) -> dict[str, Any]:
        """Return the facts, every annotator's progress, and the verdict that `who` may see."""
        if who not in self._seen:
            verdict, own = self.verdict(who), self.totals.get(who)
            self._seen[who] = self.facts | {
                "verdict": verdict.as_json(),
                "technician_events_per_hour": verdict.technician_events_per_hour,
                "reviewed_events_per_hour": (
                    own["events_per_hour"] if own else verdict.reviewed_events_per_hour
                ),
                "reviewers": [
                    {"name": name, "finished": name in self.finished, **totals}
                    for name, totals in sorted(self.totals.items())
                ],
            }
        return self._seen[who]

    def _by(self, annotators: list[str]) -> Verdict:
        return weigh_evidence(each for each in self.evidence if set(each.by) <= set(annotators))


_AS_JSON = TypeAdapter(ResultOverview)


class OverviewCache:
    """An overview lasts until its result, its reviews or somnocam's own code changes."""

    def __init__(self, database: Database) -> None:
        self._database, self._unsaved = database, set[str]()
        self._code = stat_fingerprint(sorted(Path(somnocam.__file__).parent.rglob("*.py")))
        self._kept: dict[str, tuple[str, ResultOverview]] = {}
        for recording, stamp, stored in database.run("SELECT * FROM overviews"):
            if stamp.startswith(self._code):
                self._kept[recording] = stamp, _AS_JSON.validate_json(stored)

    def get(
        self, recording: str, folder: Path, open_book: Callable[[], ReviewLog]
    ) -> ResultOverview:
        stamp = f"{self._code} {(files := stamp_of(folder))}"
        kept = self._kept.get(recording)
        if kept is None or kept[0] != stamp:
            overview = _of_reviewed(folder, open_book()) if files[1] else _of_unreviewed(folder)
            self._kept[recording] = kept = stamp, overview
            self._unsaved.add(recording)
        return kept[1]

    def save(self, present: Collection[str]) -> None:
        """Store what is new and forget what is gone. A full disk only costs time."""
        with suppress(OutputError), self._database.transaction():
            for recording in set(self._kept) - set(present):
                del self._kept[recording]
                self._database.run("DELETE FROM overviews WHERE recording = ?", recording)
            while self._unsaved:
                if kept := self._kept.get(recording := self._unsaved.pop()):
                    values = recording, kept[0], _AS_JSON.dump_json(kept[1], exclude={"_seen"})
                    self._database.run("REPLACE INTO overviews VALUES (?, ?, ?)", *values)


def stamp_of(folder: Path) -> Stamp:
    """Return what changes with a result's summary, and with its reviews."""

    def of(name: str) -> tuple[int, int] | None:
        try:
            status = os.stat(f"{folder}/{name}")  # noqa: PTH116 (a Path takes longer than the call)
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size

    return of(SUMMARY), of(REVIEWS)


def _of_unreviewed(folder: Path) -> ResultOverview:
    summary = read_summary(folder)
    evidence = stored_evidence(summary)
    facts = _facts(folder, summary)
    return ResultOverview(facts, options_of(summary), outline_of(summary), evidence, {}, [])


def _of_reviewed(folder: Path, book: ReviewLog) -> ResultOverview:
    with book.lock:
        summary, totals = book.night.summary, {who: book.totals(who) for who in book.reviews}
        evidence = [*stored_evidence(summary), *review_evidence(book)]
        facts = _facts(folder, summary)
        outline = outline_of(summary)
        return ResultOverview(facts, options_of(summary), outline, evidence, totals, book.finished)


def _facts(folder: Path, summary: Summary) -> dict[str, Any]:
    recording, wall = summary["recording"], WallClock.of(summary)
    written = datetime.fromtimestamp((folder / SUMMARY).stat().st_mtime, UTC)
    began = (summary["psg"] and summary["psg"]["start"]) or recording["start"]
    unused = (each["message"] for each in summary["warnings"] if each["code"] == "unused_files")
    return {
        "has_result": True,
        "added": f"{written:%Y-%m-%dT%H:%M:%S.%fZ}",
        "patient": _patient_code(summary),
        "date": began[:10] if began else None,
        "time": None if wall.name == "elapsed" else wall.label(0),
        "clock": wall.name,
        "is_test_clip": is_test_clip(summary),
        "unused": utf8_safe(" ".join(unused)),
        "start": recording["start"],
        "duration_s": recording["duration_s"],
        "usable_s": recording["usable_s"],
        "events_per_hour": summary["respiratory"]["events_per_hour"],
        "event_count": summary["respiratory"]["event_count"],
    }


def _patient_code(summary: Summary) -> str:
    """It is read from the PSG itself, because a result holds nothing that names its patient."""
    with suppress(InputError):
        if summary["psg"] and is_edf(path := Path(summary["psg"]["file"])):
            return utf8_safe(open_edf(path).patient_code)
    return ""
