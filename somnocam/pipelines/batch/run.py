"""Analyse many nights, and write a result for each and a table of them all."""

import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from somnocam.errors import InputError
from somnocam.formats.cards.segments import inputs_fingerprint
from somnocam.formats.result.folder import load
from somnocam.formats.tables.manifest import Entry, read_nights
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.inputs import Options, Request
from somnocam.pipelines.analyze.open.psg import lab_fingerprint
from somnocam.pipelines.arguments import PathName, paths
from somnocam.pipelines.batch.attempts import LOST, Outcome, attempt
from somnocam.pipelines.batch.cohort import Cohort, check_output
from somnocam.pipelines.batch.pools import on_cluster, on_processes
from somnocam.pipelines.cores import check_workers, usable_cores
from somnocam.pipelines.verdicts import refresh_report, verdict_of
from somnocam.schema.summary import Citation
from somnocam.types import Night

_REWRITE_S = 5.0


def batch(
    nights: PathName,
    output: PathName,
    *,
    model: PathName | Iterable[PathName] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    log: Callable[[str], object] | None = None,
) -> Cohort:
    """Analyse every night that has no result yet from the same files, settings and models.

    A night that fails does not stop the others. `cohort.csv` is kept up to date meanwhile, so an
    interrupted batch leaves a true table.

    Parameters
    ----------
    nights
        A folder with a video or a subfolder for each night, or a CSV or XLSX manifest.
    output
        The folder for the results and `cohort.csv`.
    model, cache
        As in `analyze`.
    workers
        How many local processes analyse nights. The default is one a core.
    scheduler
        The address of a Dask scheduler, to use in place of local processes.
    log
        Called with each note on the manifest, and with a line as each night ends. `print` will do.

    Returns
    -------
    Cohort
        It can be given to `evaluate` and `trends` in place of its folder.

    Raises
    ------
    InputError, OutputError
        If the list of nights or a model cannot be read, or the table cannot be written.
    """
    say, folder = log or (lambda _: None), Path(output).absolute()
    entries, notes = read_nights(Path(nights))
    for note in notes:
        say(note)
    check_workers(workers)
    check_output(Path(output))
    model_files = [path.absolute() for path in paths(model)]
    models = Models.read(model_files)
    outcomes = [_earlier(entry, folder / entry.folder_name, models) for entry in entries]
    waiting = [index for index, outcome in enumerate(outcomes) if outcome.status == "waiting"]
    processes = max(min(workers or usable_cores(), len(waiting)), 1)
    threads = 1 if scheduler else max(usable_cores() // processes, 1)
    jobs = [
        Request([e.video], folder / e.folder_name, _options(e), model_files, threads, cache)
        for e in (entries[index] for index in waiting)
    ]
    ended = (
        on_cluster(attempt, jobs, scheduler)
        if scheduler
        else on_processes(attempt, jobs, processes)
    )

    cohort = Cohort(Path(output), entries, outcomes, notes)
    cohort.write()
    written_s = time.monotonic()
    try:
        for job, outcome in ended:
            outcomes[waiting[job]] = outcome = outcome or LOST
            words = outcome.verdict.headline if outcome.verdict else outcome.reason
            say(f"{entries[waiting[job]].id}: {outcome.status}. {words}")
            if time.monotonic() > written_s + _REWRITE_S:
                cohort.write()
                written_s = time.monotonic()
    finally:
        cohort.write()
    return cohort


def _options(entry: Entry) -> Options:
    return Options(
        entry.start,
        entry.fps,
        entry.bed,
        entry.head,
        entry.psg,
        entry.offset,
        entry.scoring,
        oximeter=entry.oximeter,
    )


def _earlier(entry: Entry, folder: Path, models: Models) -> Outcome:
    """An earlier result is weighed again, because it may have been reviewed since."""
    try:
        if not _is_current(night := load(folder), entry, models):
            return Outcome("waiting")
    except (InputError, OSError):
        return Outcome("waiting")
    refresh_report(night, verdict := verdict_of(night))
    return Outcome("skipped", summary=night.summary, verdict=verdict)


def _is_current(night: Night, entry: Entry, models: Models) -> bool:
    origin = night.summary["provenance"]
    used = _hashes(origin["models"])
    wanted = _hashes(models.citations(night.source, staged="stager" in used))
    if entry.video.exists():
        files = inputs_fingerprint([entry.video]), lab_fingerprint(_options(entry))
        has_same_files = (origin.get("inputs"), origin.get("lab_inputs")) == files
    else:
        # The video was archived, so newer shipped models have nothing to work on.
        has_same_files = Path(night.summary["recording"]["sources"][0]).is_relative_to(entry.video)
        used, wanted = ({job: each.get(job, "") for job in models.own} for each in (used, wanted))
    return has_same_files and used == wanted and origin["settings"] == _options(entry).recorded()


def _hashes(citations: Mapping[str, Citation]) -> dict[str, str]:
    return {job: model["sha256"] for job, model in citations.items()}
