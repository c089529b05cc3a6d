"""The queue of analyses. It lives in the database, so a restart picks it up where it was."""

import json
import multiprocessing
import os
import secrets
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event, Thread

from somnocam.core.threads import usable_cores
from somnocam.errors import OutputError, SeveralNightsError, SomnocamError
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.batch.attempts import CRASHED, attempt_night
from somnocam.pipelines.batch.pools import run_on_cluster, run_on_processes
from somnocam.pipelines.cohort import NightOutcome
from somnocam.service.database import Database
from somnocam.service.refusal import RefusalError
from somnocam.service.schemas.base import utf8_safe
from somnocam.service.schemas.recordings import Options, State, Step
from somnocam.storage.atomic import writing_to
from somnocam.storage.permissions import make_folder, set_permissions

BUSY_STATES = ("queued", "running", "cancelling")


@dataclass(frozen=True)
class Job:
    """A recording's latest analysis. `changed` is when it was asked for, which identifies it."""

    recording: str
    folder: Path
    state: State
    reason: str
    options: Options
    changed: str


class _CancelledError(SomnocamError):
    pass


@dataclass(frozen=True)
class _Task:
    """It runs for as long as its `lease` exists, and writes its progress there.

    A file is the one thing that a local process and a cluster's worker can both see.
    """

    request: AnalysisRequest
    lease: Path

    def progress(self, step: str, done: float, total: float | None) -> None:
        try:
            with self.lease.open("r+") as file:
                file.write(json.dumps([step, min(done / total, 1) if total else None]).ljust(80))
        except FileNotFoundError:
            raise _CancelledError from None
        except OSError:  # a full disk is reported by whatever cannot do without it
            pass

    def report_waiting(self, _message: str) -> None:
        self.progress("Waiting for a worker to join the cluster", 0, None)


def _run(task: _Task) -> NightOutcome:
    if not task.lease.exists():
        return NightOutcome("failed")
    outcome = attempt_night(replace(task.request, progress=task.progress), _reason)
    return NightOutcome(outcome.status, outcome.reason)


def _reason(error: SomnocamError) -> str:
    if isinstance(error, SeveralNightsError):
        found = str(error).partition(" To analyse")[0]  # the rest is for a terminal
        return f"{found} Add them with Choose files on the first page, which separates them."
    return str(error)


class JobQueue:
    """The jobs, and the threads that run them.

    A job's state changes in memory first, and in the database as soon as that can be written. So
    a job ends, and can be cancelled, even while the disk is full.
    """

    def __init__(
        self,
        database: Database,
        root: Path,
        leases: Path,
        request_of: Callable[[str], AnalysisRequest],
        *,
        workers: int,
        scheduler: str | None,
        models: Sequence[Path],
    ) -> None:
        self._database, self._root, self._leases = database, root, leases
        self._request_of, self._workers, self._scheduler = request_of, workers, scheduler
        self._models = [path.absolute() for path in models]
        self._running: dict[str, Path] = {}
        self._unsaved: dict[tuple[str, str], Job] = {}
        self._wake, self._stopping = Event(), Event()

    def start(self) -> None:
        shutil.rmtree(self._leases, ignore_errors=True)
        for job in self._select("state = 'running'"):
            self._move(job, "queued")
        for job in self._select("state = 'cancelling'"):
            self._move(job, "cancelled")
        for _ in range(self._workers):
            Thread(target=self._work, daemon=True).start()

    def stop(self) -> None:
        """Running jobs stay "running" in the database, to be queued again at the next start."""
        self._stopping.set()
        self._wake.set()
        shutil.rmtree(self._leases, ignore_errors=True)
        for process in multiprocessing.active_children():
            process.terminate()

    def all(self) -> dict[str, Job]:
        return {job.recording: job for job in self._select("TRUE")}

    def get(self, recording: str) -> Job | None:
        return next(iter(self._select("recording = ?", recording)), None)

    def put(self, recording: str, folder: Path, state: State, options: Options) -> None:
        stored = options.model_dump_json(exclude_unset=True)
        Options.model_validate_json(stored)  # a row that cannot be read back would stop the queue
        self._database.run(
            "REPLACE INTO jobs (recording, folder, state, options) VALUES (?, ?, ?, ?)",
            *(recording, os.fsencode(folder.relative_to(self._root)), state),
            stored,
        )
        self._wake.set()

    def uploaded(self, job: Job) -> None:
        self._move(job, "queued")
        self._wake.set()

    def cancel(self, recording: str) -> None:
        with self._database.transaction():
            job = self.get(recording)
            if job is None or job.state not in ("uploading", *BUSY_STATES):
                raise RefusalError(409, "This recording is not being analysed.")
            lease = self._running.get(recording)
            self._move(job, "cancelling" if lease else "cancelled")
            if lease:
                lease.unlink(missing_ok=True)
        self._save()

    def remove(self, recording: str) -> None:
        self._database.run("DELETE FROM jobs WHERE recording = ?", recording)

    def step(self, recording: str) -> Step:
        with suppress(KeyError, OSError, ValueError):
            name, share = json.loads(self._running[recording].read_text())
            return Step(name=name, share=share)
        return Step(name="Starting", share=None)

    def _work(self) -> None:
        while not self._stopping.is_set():
            self._wake.clear()
            try:
                job = self._claim()
                self._save()
                if job:
                    self._finish(job, self._outcome(job))
                    continue
            except OutputError:  # the queue must outlive a fault of the database
                pass
            except KeyboardInterrupt:  # Ctrl+C reaches the worker process too
                return
            self._wake.wait(2)

    def _claim(self) -> Job | None:
        with self._database.transaction():
            for job in self._select("state IN ('queued', 'running') ORDER BY changed"):
                if job.state == "queued":
                    self._running[job.recording] = self._leases / secrets.token_hex(8)
                    self._move(job, "running")
                    return job
        return None

    def _outcome(self, job: Job) -> NightOutcome:
        try:
            task = _Task(self._request(job), self._lease(job))
            ((_, outcome),) = (
                run_on_cluster(_run, [task], self._scheduler, task.report_waiting)
                if self._scheduler
                else run_on_processes(_run, [task], 1)
            )
        except Exception as error:
            return NightOutcome("failed", str(error))
        return outcome or CRASHED

    def _lease(self, job: Job) -> Path:
        """Create the file that lets a job run, unless it has been cancelled already."""
        lease = self._running[job.recording]
        with self._database.transaction(), writing_to(self._leases):
            if self._now(job).state == "running":
                make_folder(self._leases)
                lease.touch(0o600)
                set_permissions(lease)
        return lease

    def _request(self, job: Job) -> AnalysisRequest:
        return replace(
            self._request_of(job.recording),
            output=job.folder,
            models=self._models,
            workers=1 if self._scheduler else max(min(usable_cores() // self._workers, 8), 1),
            cache=not self._scheduler,  # on another machine, stills could not be deleted from here
        )

    def _finish(self, job: Job, outcome: NightOutcome) -> None:
        if self._stopping.is_set():
            return
        with self._database.transaction():
            with suppress(OSError):
                self._running.pop(job.recording).unlink()
            if outcome.status == "done":
                self._move(job, "done")
            elif self._now(job).state == "cancelling":
                self._move(job, "cancelled")
            else:
                self._move(job, "failed", utf8_safe(outcome.reason))
        self._save()

    def _now(self, job: Job) -> Job:
        return self.get(job.recording) or job

    def _select(self, condition: str, *values: str) -> list[Job]:
        """Return the jobs whose rows meet an SQL condition, each in its latest state."""
        with self._database.transaction():
            return [
                self._unsaved.get((row["recording"], row["changed"]))
                or Job(
                    recording=row["recording"],
                    folder=self._root / os.fsdecode(row["folder"]),
                    state=row["state"],
                    reason=row["reason"],
                    options=Options.model_validate_json(row["options"]),
                    changed=row["changed"],
                )
                for row in self._database.run(f"SELECT * FROM jobs WHERE {condition}", *values)
            ]

    def _move(self, job: Job, state: State, reason: str = "") -> None:
        self._unsaved[job.recording, job.changed] = replace(job, state=state, reason=reason)

    def _save(self) -> None:
        """Write the states that have changed. If the database cannot take them, they wait."""
        statement = "UPDATE jobs SET state = ?, reason = ? WHERE recording = ? AND changed = ?"
        with suppress(OutputError):
            with self._database.transaction():
                saved = dict(self._unsaved)
                for key, job in saved.items():
                    self._database.run(statement, job.state, job.reason, *key)
            with self._database.transaction():
                self._unsaved = {
                    key: job for key, job in self._unsaved.items() if saved.get(key) is not job
                }
