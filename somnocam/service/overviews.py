"""What the list needs of each result, kept so that thousands need not be opened for it."""

import os
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from somnocam.core.schema.summary import ReviewTotals, Summary
from somnocam.errors import OutputError
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.verdicts import review_evidence
from somnocam.results.folder import REVIEWS, SUMMARY, read_summary
from somnocam.service.blinding import visible_annotators
from somnocam.service.database import Database
from somnocam.service.duplicates import outline_of
from somnocam.service.psg_codes import PsgReference, psg_reference
from somnocam.service.result_facts import result_facts
from somnocam.service.schemas.recordings import Options, options_of
from somnocam.service.tokens import OWNER
from somnocam.storage.cache import stat_fingerprint
from somnocam.verdict.evidence import Evidence
from somnocam.verdict.grading import stored_evidence
from somnocam.verdict.weighing import Verdict, weigh_evidence

_PACKAGE_FOLDER = Path(__file__).parents[1]
_ANYBODY = ""  # This stands for an annotator who has no review of a night.


class ResultStamp(NamedTuple):
    """The modification time and the size of a result's summary and of its review log, if any."""

    summary: tuple[int, int] | None
    reviews: tuple[int, int] | None


@dataclass
class ResultOverview:
    """What the list shows of one result.

    Attributes
    ----------
    facts
        The fields of a `Recording` that are the same for everybody.
    outline
        The part of the summary by which a night that is there twice is recognised.
    evidence, reviews
        What the result itself holds, and what all its reviews come to.
    reviews_seen
        What the reviews come to that a person may see, by that person's name.
    totals, finished
        Each annotator's figures, and the names of those who have finished.
    """

    facts: dict[str, Any]
    options: Options
    outline: dict[str, Any]
    psg: PsgReference | None
    evidence: list[Evidence]
    reviews: list[Evidence]
    reviews_seen: dict[str, list[Evidence]]
    totals: dict[str, ReviewTotals]
    finished: list[str]
    _fields: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False, compare=False)

    def verdict_for(self, who: str) -> Verdict:
        """Return the verdict of the evidence that this person may see.

        The owner is shown a graver review even while making one, but it is then not in use.
        """
        visible = self.reviews_seen.get(who, self.reviews_seen[_ANYBODY])
        blinded = weigh_evidence([*self.evidence, *visible])
        if who != OWNER or self.verdict.grade <= blinded.grade:
            return blinded
        return replace(self.verdict, review=blinded.review)

    @property
    def verdict(self) -> Verdict:
        """The verdict of all the evidence."""
        return weigh_evidence([*self.evidence, *self.reviews])

    def fields_for(self, who: str) -> dict[str, Any]:
        """Return the facts, every annotator's progress, and the verdict that `who` may see."""
        if who not in self._fields:
            verdict = self.verdict_for(who)
            reviewers = [
                {"name": name, "finished": name in self.finished, **totals}
                for name, totals in sorted(self.totals.items())
            ]
            self._fields[who] = self.facts | {
                "verdict": verdict.as_json(),
                "technician_events_per_hour": verdict.technician_events_per_hour,
                "reviewed_events_per_hour": verdict.reviewed_events_per_hour,
                "has_undecided_events": bool(verdict.review and verdict.review.has_undecided),
                "reviewers": reviewers,
            }
        return self._fields[who]


_OVERVIEW_ADAPTER = TypeAdapter(ResultOverview)


class _CachedOverview(NamedTuple):
    version: str
    overview: ResultOverview


class OverviewCache:
    """Keeps each overview until its result, its reviews or somnocam's own code changes."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._code_version = stat_fingerprint(sorted(_PACKAGE_FOLDER.rglob("*.py")))
        self._cached: dict[str, _CachedOverview] = {}
        self._unsaved: set[str] = set()
        for recording, version, stored in database.run("SELECT * FROM overviews"):
            if version.startswith(self._code_version):
                overview = _OVERVIEW_ADAPTER.validate_json(stored)
                self._cached[recording] = _CachedOverview(version, overview)

    def get(
        self, recording: str, folder: Path, open_log: Callable[[], ReviewLog]
    ) -> ResultOverview:
        """Return a result's overview. `open_log` is called only if its reviews must be read."""
        stamp = read_stamp(folder)
        version = f"{self._code_version} {tuple(stamp)}"
        cached = self._cached.get(recording)
        if cached and cached.version == version:
            return cached.overview
        if stamp.reviews:
            overview = _overview_with_reviews(folder, open_log())
        else:
            overview = _overview_without_reviews(folder, read_summary(folder))
        self._cached[recording] = _CachedOverview(version, overview)
        self._unsaved.add(recording)
        return overview

    def save(self, present: Collection[str]) -> None:
        """Store what is new, and forget all but the `present` ids. A full disk only costs time."""
        with suppress(OutputError), self._database.transaction():
            for recording in set(self._cached) - set(present):
                del self._cached[recording]
                self._database.run("DELETE FROM overviews WHERE recording = ?", recording)
            while self._unsaved:
                recording = self._unsaved.pop()
                if recording in self._cached:
                    self._store(recording, self._cached[recording])

    def _store(self, recording: str, cached: _CachedOverview) -> None:
        statement = "REPLACE INTO overviews VALUES (?, ?, ?)"
        stored = _OVERVIEW_ADAPTER.dump_json(cached.overview, exclude={"_fields"})
        self._database.run(statement, recording, cached.version, stored)


def read_stamp(folder: Path) -> ResultStamp:
    """Return what changes with a result's summary, and with its reviews."""
    return ResultStamp(_time_and_size(folder, SUMMARY), _time_and_size(folder, REVIEWS))


def _time_and_size(folder: Path, name: str) -> tuple[int, int] | None:
    try:
        status = os.stat(f"{folder}/{name}")  # noqa: PTH116 (a Path takes longer than the call)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _overview_without_reviews(folder: Path, summary: Summary) -> ResultOverview:
    return ResultOverview(
        facts=result_facts(folder, summary),
        options=options_of(summary),
        outline=outline_of(summary),
        psg=psg_reference(summary),
        evidence=stored_evidence(summary),
        reviews=[],
        reviews_seen={_ANYBODY: []},
        totals={},
        finished=[],
    )


def _overview_with_reviews(folder: Path, log: ReviewLog) -> ResultOverview:
    with log.lock:
        overview = _overview_without_reviews(folder, log.night.summary)
        overview.reviews = review_evidence(log)
        for who in {_ANYBODY, OWNER, *log.annotators}:
            overview.reviews_seen[who] = review_evidence(log, visible_annotators(log, who))
        overview.totals = {who: log.totals(who) for who in log.reviews}
        overview.finished = log.finished
    return overview
