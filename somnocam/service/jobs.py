"""The queue of analyses. It lives in the database, so a restart picks it up where it was."""

import json
import multiprocessing
import os
import secrets
import shutil
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event, Thread

from somnocam.errors import SeveralNightsError, SomnocamError
from somnocam.pipelines.analyze import inputs
from somnocam.pipelines.batch.attempts import LOST, Outcome, attempt
from somnocam.pipelines.batch.pools import on_cluster, on_processes
from somnocam.pipelines.cores import usable_cores
from somnocam.service.database import Database
from somnocam.service.refusal import RefusalError
from somnocam.service.schemas.recordings import Options, Step

BUSY = ("queued", "running", "cancelling")


class _CancelledError(SomnocamError):
    pass


@dataclass(frozen=True)
class _Task:
    """It runs for as long as its `lease` exists, and writes its progress there.

    A file is the one thing that a local process and a cluster's worker can both see.
    """

    request: inputs.Request
    lease: Path

    def progress(self, step: str, done: float, total: float | None) -> None:
        try:
            with self.lease.open("r+") as file:
                file.write(json.dumps([step, min(done / total, 1) if total else None]).ljust(80))
        except FileNotFoundError:
            raise _CancelledError from None


def _run(task: _Task) -> Outcome:
    if not task.lease.exists():
        return Outcome("failed")
    outcome = attempt(replace(task.request, progress=task.progress), _reason)
    return Outcome(outcome.status, outcome.reason)


def _reason(error: SomnocamError) -> str:
    if isinstance(error, SeveralNightsError):
        found = str(error).partition(" To analyse")[0]  # the rest is for a terminal
        return f"{found} Add them with Choose files on the first page, which separates them."
    return str(error)


class Jobs:
    """A job is "uploading", "queued", "running", "cancelling", "cancelled", "failed" or "done"."""

    def __init__(
        self,
        database: Database,
        root: Path,
        leases: Path,
        request_of: Callable[[str], inputs.Request],
        *,
        workers: int,
        scheduler: str | None,
        models: Sequence[Path],
    ) -> None:
        self._database, self._root, self._leases = database, root, leases
        self._request_of, self._workers, self._scheduler = request_of, workers, scheduler
        self._models = [path.absolute() for path in models]
        self._running: dict[str, Path] = {}
        self._wake, self._stopping = Event(), Event()

    def start(self) -> None:
        shutil.rmtree(self._leases, ignore_errors=True)
        self._leases.mkdir()
        self._database.run("UPDATE jobs SET state = 'queued' WHERE state = 'running'")
        self._database.run("UPDATE jobs SET state = 'cancelled' WHERE state = 'cancelling'")
        for _ in range(self._workers):
            Thread(target=self._work, daemon=True).start()

    def stop(self) -> None:
        """Running jobs stay "running" in the database, to be queued again at the next start."""
        self._stopping.set()
        self._wake.set()
        shutil.rmtree(self._leases, ignore_errors=True)
        for process in multiprocessing.active_children():
            process.terminate()

    def all(self) -> dict[str, sqlite3.Row]:
        return {row["recording"]: row for row in self._database.run("SELECT * FROM jobs")}

    def get(self, recording: str) -> sqlite3.Row | None:
        rows = self._database.run("SELECT * FROM jobs WHERE recording = ?", recording)
        return rows[0] if rows else None

    def folder(self, job: sqlite3.Row) -> Path:
        return self._root / os.fsdecode(job["folder"])

    def put(self, recording: str, folder: Path, state: str, options: Options) -> None:
        self._database.run(
            "REPLACE INTO jobs (recording, folder, state, options) VALUES (?, ?, ?, ?)",
            *(recording, os.fsencode(folder.relative_to(self._root)), state),
            options.model_dump_json(),
        )
        self._wake.set()

    def options(self, job: sqlite3.Row | None) -> Options:
        return Options.model_validate_json(job["options"]) if job else Options()

    def uploaded(self, recording: str) -> None:
        self._move(recording, "uploading", "queued")
        self._wake.set()

    def cancel(self, recording: str) -> None:
        with self._database.transaction():
            if not (job := self.get(recording)) or job["state"] not in ("uploading", *BUSY):
                raise RefusalError(409, "This recording is not being analysed.")
            self._move(recording, "uploading", "cancelled")
            self._move(recording, "queued", "cancelled")
            self._move(recording, "running", "cancelling")
            if lease := self._running.get(recording):
                lease.unlink(missing_ok=True)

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
                if job := self._claim():
                    self._finish(job["recording"], self._outcome(job))
                    continue
            except (SomnocamError, OSError):  # a full disk; the queue must outlive it
                pass
            except KeyboardInterrupt:  # Ctrl+C reaches the worker process too
                return
            self._wake.wait(2)

    def _claim(self) -> sqlite3.Row | None:
        with self._database.transaction():
            queued = "SELECT * FROM jobs WHERE state = 'queued' ORDER BY changed LIMIT 1"
            for job in self._database.run(queued):
                self._running[job["recording"]] = lease = self._leases / secrets.token_hex(8)
                lease.touch()
                self._move(job["recording"], "queued", "running")
                return job
        return None

    def _outcome(self, job: sqlite3.Row) -> Outcome:
        try:
            tasks = [_Task(self._request(job), self._running[job["recording"]])]
            ((_, outcome),) = (
                on_cluster(_run, tasks, self._scheduler)
                if self._scheduler
                else on_processes(_run, tasks, 1)
            )
        except Exception as error:
            return Outcome("failed", str(error))
        return outcome or LOST

    def _request(self, job: sqlite3.Row) -> inputs.Request:
        return replace(
            self._request_of(job["recording"]),
            output=self.folder(job),
            models=self._models,
            workers=1 if self._scheduler else max(min(usable_cores() // self._workers, 8), 1),
            cache=not self._scheduler,  # on another machine, stills could not be deleted from here
        )

    def _finish(self, recording: str, outcome: Outcome) -> None:
        if self._stopping.is_set():
            return
        with self._database.transaction():
            self._running.pop(recording).unlink(missing_ok=True)
            self._move(recording, "running", outcome.status, outcome.reason)
            self._move(recording, "cancelling", "done" if outcome.status == "done" else "cancelled")

    def _move(self, recording: str, before: str, after: str, reason: str = "") -> None:
        self._database.run(
            "UPDATE jobs SET state = ?, reason = ? WHERE recording = ? AND state = ?",
            *(after, reason.encode(errors="replace").decode(), recording, before),
        )
