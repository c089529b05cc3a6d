"""Take a batch's nights to their results, and keep its table true on the way."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from time import monotonic

from somnocam.core.threads import usable_cores
from somnocam.core.words import format_unused_files
from somnocam.errors import InputError, LockedError, OutputError
from somnocam.formats.manifest import NightEntry, result_name
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.batch.attempts import CRASHED, attempt_night
from somnocam.pipelines.batch.planning import BatchPlan
from somnocam.pipelines.batch.pools import run_on_cluster, run_on_processes
from somnocam.pipelines.batch.result_folders import files_stamp
from somnocam.pipelines.batch.reuse import earlier_outcome, only_the_changes
from somnocam.pipelines.cohort import Cohort, NightOutcome
from somnocam.pipelines.page_updates import update_trends_pages
from somnocam.pipelines.sources import added_identities
from somnocam.pipelines.trends.run import renew_trends
from somnocam.pipelines.verdicts import verdict_of
from somnocam.results.batch_record import BatchRecord, read_batch_record, write_batch_record
from somnocam.results.card_history import CardHistory
from somnocam.results.folder import SUMMARY, change_stamp, load_result
from somnocam.results.locks import rewriting_pages
from somnocam.storage.identity import json_digest

_REWRITE_S = 5.0
_ABOUT_THE_CLOCK = "times_in_utc", "date_unclear", "frame_rate_doubtful"


@dataclass
class BatchRun:
    """One run of a batch. `source` is its folder or manifest, and each entry has a request."""

    source: Path
    output: Path
    plan: BatchPlan
    entries: Sequence[NightEntry]
    requests: Sequence[AnalysisRequest]
    ledger: CardHistory
    say: Callable[[str], None]
    _outcomes: list[NightOutcome] = field(default_factory=list)
    _stamps: dict[int, object] = field(default_factory=dict)

    def to_the_end(self, models: Models, workers: int | None, scheduler: str | None) -> Cohort:
        """Analyse the nights whose results do not hold, and write the table and the trends."""
        records = list(map(self._record, self.entries, self.requests))
        jobs = list(map(only_the_changes, self.requests))
        self._outcomes = [NightOutcome("waiting")] * len(jobs)
        for index, job in enumerate(jobs):
            self._note(index, earlier_outcome(job, models), records[index])
        self._save()
        written_s = monotonic()
        try:
            for index, outcome in self._analysed(jobs, workers, scheduler):
                self._note(index, outcome, records[index])
                if monotonic() > written_s + _REWRITE_S:
                    self._save()
                    written_s = monotonic()
        finally:
            self._save()
        for note in self._about_the_card():
            self.plan.notes.append(note)
            self.say(note)
        try:
            pages = self._write_trends()
            self._write_table()
        except LockedError as error:
            raise LockedError(f"{error} No night will be analysed twice.") from error
        return replace(self._cohort(), trends=pages)

    def _cohort(self) -> Cohort:
        return Cohort(self.output, self.entries, self._outcomes, self.plan.notes)

    def _result(self, index: int) -> Path:
        return self.ledger.folder / self.entries[index].folder_name

    def _record(self, entry: NightEntry, request: AnalysisRequest) -> BatchRecord:
        return BatchRecord(
            id=entry.id,
            listed_by=json_digest(str(self.source.resolve())),
            settings=request.settings.stored(),
            added=added_identities(request.settings),
            files=files_stamp(request),
        )

    def _note(self, index: int, outcome: NightOutcome, record: BatchRecord) -> None:
        """Keep what became of a night, and tell the user of anything new."""
        self._outcomes[index] = outcome
        self._stamps[index] = change_stamp(self._result(index)) if outcome.summary else None
        entry = self.entries[index]
        if outcome.reason or outcome.status == "done":
            words = outcome.reason or (outcome.verdict.headline if outcome.verdict else "")
            self.say(f"{entry.id}: {outcome.status}. {words}")
        if outcome.summary is None:
            return
        if not outcome.reason:
            with suppress(OutputError):  # the next batch then looks at the night more closely
                write_batch_record(self._result(index), record)
        remembered = self.plan.personal.get(entry.id)
        name = entry.folder_name.removesuffix(".somnocam")
        if remembered and outcome.status == "skipped" and name in self.ledger.nights:
            remembered = replace(self.ledger.nights[name], camera=remembered.camera)
        if remembered:
            self.ledger.nights[name] = remembered

    def _analysed(
        self, requests: Sequence[AnalysisRequest], workers: int | None, scheduler: str | None
    ) -> Iterator[tuple[int, NightOutcome]]:
        """Analyse the nights that are waiting, and yield each one's index as it ends."""
        waiting = [index for index, each in enumerate(self._outcomes) if each.status == "waiting"]
        processes = max(min(workers or usable_cores(), len(waiting)), 1)
        threads = 1 if scheduler else max(usable_cores() // processes, 1)
        jobs = [replace(requests[index], workers=threads) for index in waiting]
        if scheduler:
            ended = run_on_cluster(attempt_night, jobs, scheduler, cache(self.say))
        else:
            ended = run_on_processes(attempt_night, jobs, processes)
        return ((waiting[job], outcome or CRASHED) for job, outcome in ended)

    def _save(self) -> None:
        with suppress(LockedError):
            self.ledger.write()
        with suppress(LockedError):
            self._write_table()

    def _write_table(self) -> None:
        """A night may have been reviewed or added to while the batch ran, so it is weighed anew."""
        for index, outcome in enumerate(self._outcomes):
            if outcome.summary is None:
                continue
            stamp = change_stamp(self._result(index))
            if stamp != self._stamps[index]:
                with suppress(InputError):
                    night = load_result(self._result(index))
                    verdict = verdict_of(night)
                    self._outcomes[index] = outcome._replace(summary=night.summary, verdict=verdict)
                    self._stamps[index] = stamp
        self._cohort().write(self._is_of_another_batch)

    def _is_of_another_batch(self, result: Path) -> bool:
        record = read_batch_record(result)
        return record is not None and record.listed_by != json_digest(str(self.source.resolve()))

    def _about_the_card(self) -> Iterator[str]:
        """Repeat once each warning that holds for a whole card, and count what was passed over."""
        counts = self.plan.passed_over.copy()
        warnings = dict[str, str]()
        for entry, outcome in zip(self.entries, self._outcomes, strict=True):
            if entry.card and outcome.summary:
                counts.update(outcome.summary["recording"].get("passed_over", {}))
                warnings |= {each["code"]: each["message"] for each in outcome.summary["warnings"]}
        yield from (warnings[code] for code in _ABOUT_THE_CLOCK if code in warnings)
        if counts.total():
            yield f"Passed over {format_unused_files(counts)}."

    def _write_trends(self) -> list[Path]:
        """Write a page for each camera, with its nights that are no longer on the card too."""
        folder = self.ledger.folder
        results = defaultdict(list)
        for name, night in sorted(self.ledger.nights.items(), key=lambda item: item[1].start):
            if (folder / result_name(name) / SUMMARY).exists():
                results[night.camera].append(folder / result_name(name))
        cameras = sorted({night.camera for night in self.plan.personal.values()} & results.keys())
        pages = [self.ledger.page_of(camera) for camera in cameras]
        listed = [self._result(index).resolve() for index in range(len(self.entries))]
        update_trends_pages(folder, listed, but=[page.resolve() for page in pages])
        for camera, page in zip(cameras, pages, strict=True):
            with rewriting_pages(folder):
                reason = renew_trends(results[camera], page)
            if reason:
                self.say(f"The nights cannot be weighed together. {reason}")
        return [self.output / page.name for page in pages]
