"""Analyse many nights, and write a result for each and a table of them all."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time
from functools import partial
from pathlib import Path
from time import monotonic

from somnocam.errors import InputError, LockedError
from somnocam.formats.result.folder import SUMMARY
from somnocam.formats.result.ledger import Ledger
from somnocam.formats.tables.manifest import Entry, check_nights, read_nights, result_name
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.inputs import Request
from somnocam.pipelines.arguments import PathName, paths
from somnocam.pipelines.batch.attempts import LOST, Outcome, attempt
from somnocam.pipelines.batch.cohort import Cohort, check_output
from somnocam.pipelines.batch.earlier import earlier_outcome
from somnocam.pipelines.batch.folder import FolderPlanner, Plan
from somnocam.pipelines.batch.pools import on_cluster, on_processes
from somnocam.pipelines.cores import check_workers, usable_cores
from somnocam.pipelines.trends.run import MAX_NIGHTS, trends
from somnocam.settings import NightSettings
from somnocam.types import Box
from somnocam.words import files_passed_over

_REWRITE_S = 5.0
_ABOUT_THE_CLOCK = "times_in_utc", "date_unclear", "frame_rate_doubtful"


def batch(
    nights: PathName,
    output: PathName,
    *,
    model: PathName | Iterable[PathName] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    log: Callable[[str], object] | None = None,
    since: datetime | date | time | str | None = None,
    until: datetime | date | time | str | None = None,
    timezone: str | None = None,
    fps: float | None = None,
    bed: Box | None = None,
    head: str | None = None,
    hypopnea_rule: int | None = None,
) -> Cohort:
    """Analyse every night that has no result yet from the same files, settings and models.

    A night that fails does not stop the others. `cohort.csv` is kept up to date meanwhile, so an
    interrupted batch leaves a true table.

    Parameters
    ----------
    nights
        A camera's card, a folder with a video or a subfolder for each night, or a CSV or XLSX
        manifest.
    output
        The folder for the results and `cohort.csv`, and for a card also `trends.html`.
    model, cache
        As in `analyze`.
    workers
        How many local processes analyse nights. The default is one a core.
    scheduler
        The address of a Dask scheduler, to use in place of local processes.
    log
        Called with each note on the nights, and with a line as each one ends. `print` will do.
    since, until, timezone, fps, bed, head, hypopnea_rule
        As in `analyze`, for every night that a manifest does not give its own. Two times of day
        pick those hours of every day on a card.

    Returns
    -------
    Cohort
        It can be given to `evaluate` and `trends` in place of its folder.

    Raises
    ------
    InputError, OutputError
        If the list of nights or a model cannot be read, or the table cannot be written. If the
        table is only open in another program, every night is analysed first.
    """
    say, folder = partial(_say, log), Path(output).absolute()
    shared = NightSettings.checked(
        since=since,
        until=until,
        timezone=timezone,
        fps=fps,
        bed=bed,
        head=head,
        hypopnea_rule=hypopnea_rule,
    )
    check_workers(workers)
    check_output(Path(output))
    model_files = [path.absolute() for path in paths(model)]
    models, ledger = Models.read(model_files), Ledger(folder)
    if Path(nights).is_dir():
        plan = FolderPlanner(Path(nights).absolute(), shared, ledger, models.find, say).plan()
    else:
        plan = Plan(*read_nights(Path(nights)))
    entries = plan.entries
    for note in plan.notes:
        say(note)
    if not entries and not shared.window.is_open:
        raise InputError(f"{nights}: has no video between --from and --to.")
    check_nights(entries, Path(nights))

    requests = [_request(entry, folder, shared, model_files, cache) for entry in entries]
    outcomes = [
        earlier_outcome(request, models, ledger.nights.get(entry.id), plan.personal.get(entry.id))
        for entry, request in zip(entries, requests, strict=True)
    ]
    cohort = Cohort(Path(output), entries, outcomes, plan.notes)

    def save() -> None:
        _remember(ledger, plan, outcomes)
        with suppress(LockedError):
            ledger.write()
        with suppress(LockedError):
            cohort.write()

    save()
    written_s = monotonic()
    try:
        for index, outcome in _analysed(requests, outcomes, workers, scheduler):
            outcomes[index] = outcome
            words = outcome.verdict.headline if outcome.verdict else outcome.reason
            say(f"{entries[index].id}: {outcome.status}. {words}")
            if monotonic() > written_s + _REWRITE_S:
                save()
                written_s = monotonic()
    finally:
        save()
    for note in _about_the_card(plan, outcomes):
        plan.notes.append(note)
        say(note)
    try:
        pages = _write_trends(cohort.folder, ledger, plan, say)
        cohort.write()
    except LockedError as error:
        raise LockedError(f"{error} No night will be analysed twice.") from error
    return replace(cohort, trends=pages)


def _say(log: Callable[[str], object] | None, line: str) -> None:
    """A name that the caller's console cannot print must not stop the batch."""
    if log:
        try:
            log(line)
        except UnicodeEncodeError:
            log(line.encode("ascii", "backslashreplace").decode())


def _request(
    entry: Entry, folder: Path, shared: NightSettings, models: list[Path], cache: bool
) -> Request:
    """The nights on a card have been cut to the shared window already."""
    window = shared.window if entry.window.is_open and not entry.card else entry.window
    settings = NightSettings.checked(
        start=entry.start,
        fps=shared.fps if entry.fps is None else entry.fps,
        bed=entry.bed or shared.bed,
        head=entry.head or shared.head,
        psg=entry.psg,
        offset=entry.offset,
        scoring=entry.scoring,
        oximeter=entry.oximeter,
        since=window.since,
        until=window.until,
        timezone=entry.timezone or shared.timezone,
        hypopnea_rule=entry.hypopnea_rule or shared.hypopnea_rule,
    )
    files = [clip.path for clip in entry.card.clips] if entry.card else [entry.video]
    return Request(files, folder / entry.folder_name, settings, models, 1, cache, card=entry.card)


def _analysed(
    requests: list[Request], outcomes: list[Outcome], workers: int | None, scheduler: str | None
) -> Iterator[tuple[int, Outcome]]:
    """Analyse the nights that are waiting, and yield each one's index as it ends."""
    waiting = [index for index, outcome in enumerate(outcomes) if outcome.status == "waiting"]
    processes = max(min(workers or usable_cores(), len(waiting)), 1)
    threads = 1 if scheduler else max(usable_cores() // processes, 1)
    jobs = [replace(requests[index], workers=threads) for index in waiting]
    ended = (
        on_cluster(attempt, jobs, scheduler)
        if scheduler
        else on_processes(attempt, jobs, processes)
    )
    return ((waiting[job], outcome or LOST) for job, outcome in ended)


def _remember(ledger: Ledger, plan: Plan, outcomes: list[Outcome]) -> None:
    for entry, outcome in zip(plan.entries, outcomes, strict=True):
        if outcome.summary and (now := plan.personal.get(entry.id)):
            if outcome.status == "skipped" and entry.id in ledger.nights:
                now = replace(ledger.nights[entry.id], camera=now.camera)
            inputs = outcome.summary["provenance"].get("inputs", "")
            ledger.nights[entry.id] = replace(now, inputs=inputs)


def _about_the_card(plan: Plan, outcomes: list[Outcome]) -> Iterator[str]:
    """Repeat once each warning that holds for a whole card, and count all that was passed over."""
    counts, warnings = plan.passed_over.copy(), dict[str, str]()
    for entry, outcome in zip(plan.entries, outcomes, strict=True):
        if entry.card and outcome.summary:
            counts.update(outcome.summary["recording"].get("passed_over", {}))
            warnings |= {each["code"]: each["message"] for each in outcome.summary["warnings"]}
    yield from (warnings[code] for code in _ABOUT_THE_CLOCK if code in warnings)
    if counts.total():
        yield f"Passed over {files_passed_over(counts)}."


def _write_trends(
    folder: Path, ledger: Ledger, plan: Plan, say: Callable[[str], None]
) -> list[Path]:
    """Write a page for each camera, with its nights that are no longer on the card too."""
    results, pages = defaultdict(list), []
    for name, night in sorted(ledger.nights.items(), key=lambda item: item[1].start):
        if (folder / result_name(name) / SUMMARY).exists():
            results[night.camera].append(folder / result_name(name))
    for camera in sorted({night.camera for night in plan.personal.values()} & results.keys()):
        page = folder / f"trends{'-' * bool(camera)}{camera}.html"
        try:
            trends(results[camera][-MAX_NIGHTS:], page)
        except InputError as error:
            say(f"No trends page could be written. {error}")
        else:
            pages.append(page)
    return pages
