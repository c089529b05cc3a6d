"""Analyse a batch's nights, and keep its table true on the way."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from time import monotonic

from somnocam.core.threads import usable_cores
from somnocam.core.warning_codes import WarningCode
from somnocam.core.words import format_nights, format_unused_files
from somnocam.errors import InputError, LockedError, OutputError
from somnocam.formats.manifest import NightEntry, result_name
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.batch.attempts import CRASHED, attempt_night
from somnocam.pipelines.batch.planning import BatchPlan
from somnocam.pipelines.batch.pools import run_on_cluster, run_on_processes
from somnocam.pipelines.batch.result_folders import files_stamp
from somnocam.pipelines.batch.reuse import keep_only_changes, reuse_result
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

_REWRITE_S = 5.0  # The least time between two writes of the table.
_WHOLE_CARD_WARNINGS = (
    WarningCode.TIMES_IN_UTC,
    WarningCode.DATE_UNCLEAR,
    WarningCode.FRAME_RATE_DOUBTFUL,
)


@dataclass
class BatchRun:
    """One run of a batch.

    Attributes
    ----------
    source, output
        The folder or manifest, and the folder for the results, as the user gave them.
    entries, requests
        Each night with its result folder, and the request that analyses it.
    say
        Is given each line for the user.
    has_chosen_days
        Whether the user gave a date from which, or until which, to take the nights.
    """

    source: Path
    output: Path
    plan: BatchPlan
    entries: Sequence[NightEntry]
    requests: Sequence[AnalysisRequest]
    history: CardHistory
    say: Callable[[str], None]
    has_chosen_days: bool
    _outcomes: list[NightOutcome] = field(default_factory=list)
    _change_stamps: dict[int, object] = field(default_factory=dict)

    def analyse_all(self, models: Models, workers: int | None, scheduler: str | None) -> Cohort:
        """Analyse the nights without a current result, write the pages, and return the table."""
        records = list(map(self._batch_record, self.entries, self.requests))
        jobs = self._tag_new_nights_only([keep_only_changes(request) for request in self.requests])
        self._outcomes = [NightOutcome("waiting")] * len(jobs)
        for index, job in enumerate(jobs):
            self._keep_outcome(index, reuse_result(job, models), records[index])
        self._save_progress()
        saved_s = monotonic()
        try:
            for index, outcome in self._analyse_waiting(jobs, workers, scheduler):
                self._keep_outcome(index, outcome, records[index])
                if monotonic() > saved_s + _REWRITE_S:
                    self._save_progress()
                    saved_s = monotonic()
        finally:
            self._save_progress()
        for note in self._notes_on_card():
            self.plan.notes.append(note)
            self.say(note)
        try:
            pages = self._write_trends()
            self._write_table()
        except LockedError as error:
            raise LockedError(f"{error} No night will be analysed twice.") from error
        return replace(self._cohort(), trends=pages)

    @cached_property
    def _source_digest(self) -> str:
        return json_digest(str(self.source.resolve()))

    def _tag_new_nights_only(self, jobs: list[AnalysisRequest]) -> list[AnalysisRequest]:
        """Take the batch's tags off the nights that have a result, if others are new.

        A card still holds last week's nights when this week's are tagged. Whoever names the days
        means all the nights in them.
        """
        earlier = [i for i in range(len(jobs)) if (self._result_folder(i) / SUMMARY).exists()]
        if len(earlier) == len(jobs) or self.has_chosen_days:
            return jobs
        spared = 0
        for index in earlier:
            job = jobs[index]
            settings = job.settings.changed(tags=self.entries[index].tags)
            if job.settings.tags and settings != job.settings:
                jobs[index] = replace(job, settings=settings)
                spared += 1
        if spared:
            self.say(
                f"Only the new nights get the tags, and not the {format_nights(spared)} analysed "
                "before. To tag one of those, run: somnocam analyze RESULT --tag TEXT"
            )
        return jobs

    def _cohort(self) -> Cohort:
        return Cohort(self.output, self.entries, self._outcomes, self.plan.notes)

    def _result_folder(self, index: int) -> Path:
        return self.history.folder / self.entries[index].folder_name

    def _batch_record(self, entry: NightEntry, request: AnalysisRequest) -> BatchRecord:
        return BatchRecord(
            id=entry.id,
            listed_by=self._source_digest,
            settings=request.settings.stored(),
            added=added_identities(request.settings),
            files=files_stamp(request),
        )

    def _keep_outcome(self, index: int, outcome: NightOutcome, record: BatchRecord) -> None:
        """Keep what became of a night, and tell the user of anything new."""
        entry = self.entries[index]
        result = self._result_folder(index)
        self._outcomes[index] = outcome
        self._change_stamps[index] = change_stamp(result) if outcome.summary else None
        if outcome.reason:
            self.say(f"{entry.id}: {outcome.status}. {outcome.reason}")
        elif outcome.status == "done":
            headline = outcome.verdict.headline if outcome.verdict else ""
            self.say(f"{entry.id}: done. {headline}")
        if outcome.summary is None:
            return
        if not outcome.reason:
            with suppress(OutputError):  # The next batch then looks at the night more closely.
                write_batch_record(result, record)
        self._add_to_history(entry, outcome)

    def _add_to_history(self, entry: NightEntry, outcome: NightOutcome) -> None:
        """Remember a night for the trends. One that was skipped keeps the hours that it had."""
        night = self.plan.personal.get(entry.id)
        if night is None:
            return
        name = entry.folder_name.removesuffix(".somnocam")
        if outcome.status == "skipped" and name in self.history.nights:
            night = replace(self.history.nights[name], camera=night.camera)
        self.history.nights[name] = night

    def _analyse_waiting(
        self, requests: Sequence[AnalysisRequest], workers: int | None, scheduler: str | None
    ) -> Iterator[tuple[int, NightOutcome]]:
        """Analyse the waiting nights, and yield each one's index and outcome as it ends."""
        waiting = [index for index, each in enumerate(self._outcomes) if each.status == "waiting"]
        process_count = max(min(workers or usable_cores(), len(waiting)), 1)
        thread_count = 1 if scheduler else max(usable_cores() // process_count, 1)
        jobs = [replace(requests[index], workers=thread_count) for index in waiting]
        if scheduler:
            say_once = cache(self.say)
            ended = run_on_cluster(attempt_night, jobs, scheduler, say_once)
        else:
            ended = run_on_processes(attempt_night, jobs, process_count)
        for job_index, outcome in ended:
            yield waiting[job_index], outcome or CRASHED

    def _save_progress(self) -> None:
        """Write the history and the table, as far as no other program has them open."""
        with suppress(LockedError):
            self.history.write()
        with suppress(LockedError):
            self._write_table()

    def _write_table(self) -> None:
        for index, outcome in enumerate(self._outcomes):
            if outcome.summary is not None:
                self._reload_if_changed(index)
        self._cohort().write(self._is_of_another_batch)

    def _reload_if_changed(self, index: int) -> None:
        """Weigh a night anew if it has been reviewed or added to while the batch ran."""
        result = self._result_folder(index)
        stamp = change_stamp(result)
        if stamp == self._change_stamps[index]:
            return
        with suppress(InputError):
            night = load_result(result)
            self._outcomes[index] = self._outcomes[index].with_result(night, verdict_of(night))
            self._change_stamps[index] = stamp

    def _is_of_another_batch(self, result: Path) -> bool:
        record = read_batch_record(result)
        return record is not None and record.listed_by != self._source_digest

    def _notes_on_card(self) -> list[str]:
        """Return once each warning that holds for a whole card, and a count of its unused files."""
        counts = self.plan.passed_over.copy()
        messages: dict[str, str] = {}
        for entry, outcome in zip(self.entries, self._outcomes, strict=True):
            if entry.card and outcome.summary:
                counts.update(outcome.summary["recording"].get("passed_over", {}))
                for warning in outcome.summary["warnings"]:
                    messages[warning["code"]] = warning["message"]
        notes = [messages[code] for code in _WHOLE_CARD_WARNINGS if code in messages]
        if counts.total():
            notes.append(f"Passed over {format_unused_files(counts)}.")
        return notes

    def _write_trends(self) -> list[Path]:
        """Write and return a page for each camera, with its nights that have left the card too."""
        folder = self.history.folder
        results = self._results_by_camera()
        on_card = {night.camera for night in self.plan.personal.values()}
        pages = {camera: self.history.page_of(camera) for camera in sorted(on_card & set(results))}
        listed = [self._result_folder(index).resolve() for index in range(len(self.entries))]
        update_trends_pages(folder, listed, but=[page.resolve() for page in pages.values()])
        for camera, page in pages.items():
            with rewriting_pages(folder):
                reason = renew_trends(results[camera], page)
            if reason:
                self.say(f"The nights cannot be weighed together. {reason}")
        return [self.output / page.name for page in pages.values()]

    def _results_by_camera(self) -> dict[str, list[Path]]:
        """Return the results that the history names and that are still there, in order of time."""
        results = defaultdict(list)
        for name, night in sorted(self.history.nights.items(), key=lambda item: item[1].start):
            result = self.history.folder / result_name(name)
            if (result / SUMMARY).exists():
                results[night.camera].append(result)
        return results
