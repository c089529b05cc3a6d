"""Many nights in, a result for each and a table of them all out."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from somnocam.errors import InputError, OutputError, SomnocamError
from somnocam.formats.cards.segments import inputs_fingerprint
from somnocam.formats.result.folder import load
from somnocam.formats.tables.manifest import Entry
from somnocam.formats.tables.spreadsheet import write_csv
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.measure.footage import check_workers, usable_cores
from somnocam.pipelines.analyze.run import analyze, settings_of
from somnocam.pipelines.batch.pools import ATTEMPTS, on_cluster, on_processes
from somnocam.pipelines.lab import lab_fingerprint
from somnocam.report.wording import verdict
from somnocam.types import SEVERITIES

COHORT = "cohort.csv"
_REWRITE_S = 5.0
_GIVEN = ["person", "ahi", "video", "psg", "scoring"]
_MEASURES = {
    "start": "recording.start",
    "duration_s": "recording.duration_s",
    "usable_s": "recording.usable_s",
    "osa_status": "osa.status",
    "events_per_hour": "respiratory.events_per_hour",
    "probability": "osa.probability",
    **{f"p_{band}": f"osa.severity.{band}" for band in SEVERITIES},
    "breathing_rate_bpm": "breathing.rate_bpm",
    "total_sleep_s": "sleep.total_sleep_s",
    "dominant_posture": "posture.dominant",
    "supine_fraction": "posture.fractions.supine",
    "positional": "posture.positional",
    "psg_offset_s": "psg.offset_s",
    "odi_3": "psg.oximetry.odi_3",
    "snoring_fraction": "snoring.fraction",
}
_COLUMNS = ["id", "status", "reason", "result", "verdict", *_MEASURES, "warnings", *_GIVEN]


class Outcome(NamedTuple):
    """`status` is "done", "skipped" (done by an earlier run), "failed" or "waiting"."""

    status: str
    reason: str = ""
    summary: dict[str, Any] | None = None


LOST = Outcome("failed", f"Its worker died {ATTEMPTS} times or more. It may lack memory.")


@dataclass(frozen=True)
class _Job:
    entry: Entry
    folder: Path
    models: list[Path]
    threads: int
    cache: bool


def run_batch(
    entries: Sequence[Entry],
    output: Path,
    *,
    model: Iterable[Path] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    on_night: Callable[[Entry, Outcome], object] = lambda *_: None,
) -> list[Outcome]:
    """Analyse every night that has no result yet from the same files, settings and models.

    The cohort table is kept up to date meanwhile, so an interrupted batch leaves a true one.
    """
    check_workers(workers)
    _check_output(output)
    output, models = output.absolute(), [path.absolute() for path in model]
    loaded = Models.read(models)
    outcomes = [_earlier(entry, output / entry.folder_name, loaded) for entry in entries]
    waiting = [index for index, outcome in enumerate(outcomes) if outcome.status == "waiting"]
    processes = max(min(workers or usable_cores(), len(waiting)), 1)
    threads = 1 if scheduler else max(usable_cores() // processes, 1)
    jobs = [
        _Job(entries[i], output / entries[i].folder_name, models, threads, cache) for i in waiting
    ]
    ended = on_cluster(_run, jobs, scheduler) if scheduler else on_processes(_run, jobs, processes)

    def write() -> float:
        write_csv(output / COHORT, _COLUMNS, map(_row, entries, outcomes))
        return time.monotonic()

    written_s = write()
    try:
        for job, outcome in ended:
            outcomes[waiting[job]] = outcome = outcome or LOST
            on_night(entries[waiting[job]], outcome)
            if time.monotonic() > written_s + _REWRITE_S:
                written_s = write()
    finally:
        write()
    return outcomes


def _check_output(output: Path) -> None:
    if output.exists() and not output.is_dir():
        raise OutputError(f"{output}: is a file. Give a folder for the results.")
    if (table := output / COHORT).is_file() and b"id,status,reason," not in table.read_bytes()[:30]:
        raise OutputError(f"{table}: was not written by somnocam. Move it, or write elsewhere.")


def _earlier(entry: Entry, folder: Path, models: Models) -> Outcome:
    """A video that has since been archived does not undo its result."""
    try:
        night = load(folder)
        summary, origin = night.summary, night.summary["provenance"]
        used = models.files_used(night.source, staged="stager" in origin["models"])
        hashes = {job: file.sha256 for job, file in used.items()}
        cited = {job: model["sha256"] for job, model in origin["models"].items()}
        if not entry.video.exists():  # a newer way of finding breathing has nothing to work on
            hashes.pop("tiles", None)
            cited.pop("tiles", None)
        is_same = (
            origin["settings"] == settings_of(**_options(entry))
            and (
                not entry.video.exists()
                or origin.get("lab_inputs") == lab_fingerprint(entry.psg, entry.scoring)
            )
            and cited == hashes
            and (
                origin.get("inputs") == inputs_fingerprint([entry.video])
                if entry.video.exists()
                else Path(summary["recording"]["sources"][0]).is_relative_to(entry.video)
            )
        )
    except (InputError, OSError):
        is_same = False
    return Outcome("skipped", summary=summary) if is_same else Outcome("waiting")


def _run(job: _Job) -> Outcome:
    how = {"model": job.models, "workers": job.threads, "cache": job.cache}
    return attempt(job.entry.video, job.folder, **_options(job.entry), **how)


def _options(entry: Entry) -> dict[str, Any]:
    names = "start", "fps", "bed", "head", "psg", "offset", "scoring"
    return {name: getattr(entry, name) for name in names}


def attempt(video: Path | Sequence[Path], folder: Path, **options: Any) -> Outcome:
    """Analyse one night in a worker, where a failure must become a reason."""
    try:
        return Outcome("done", summary=analyze(video, folder, **options).summary)
    except SomnocamError as error:
        return Outcome("failed", str(error))
    except Exception as error:  # one night's surprise must not cost the others
        return Outcome("failed", f"A fault in somnocam, worth reporting: {error!r}")


def _row(entry: Entry, outcome: Outcome) -> dict[str, object]:
    given = {name: getattr(entry, name) for name in _GIVEN}
    row = {"id": entry.id, "status": outcome.status.replace("skipped", "done"), **given}
    if (summary := outcome.summary) is None:
        return row | {"reason": outcome.reason}
    return row | {
        "result": f"./{entry.folder_name}",
        "verdict": verdict(summary).headline,
        **{name: _at(summary, keys) for name, keys in _MEASURES.items()},
        "warnings": " ".join(warning["code"] for warning in summary["warnings"]),
    }


def _at(summary: dict[str, Any], keys: str) -> object:
    value: object = reduce(lambda part, key: part and part[key], keys.split("."), summary)
    return (
        int(value)
        if isinstance(value, bool)
        else round(value, 4)
        if isinstance(value, float)
        else value
    )
