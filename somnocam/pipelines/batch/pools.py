"""Run jobs on local processes or on a Dask cluster, and outlive the workers that die."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import TypeVar

from loky import ProcessPoolExecutor

from somnocam._version import __version__
from somnocam.errors import InputError
from somnocam.extras import require

ATTEMPTS = 3
_CONNECT_S = 15

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def on_processes(
    work: Callable[[Job], Outcome], jobs: Sequence[Job], workers: int
) -> Iterator[tuple[int, Outcome | None]]:
    """Yield each job's index and outcome as it ends. None means that it killed every attempt.

    Each attempt has a process of its own, so a crash takes no other job with it. Unlike those of
    `multiprocessing`, loky's processes do not run the caller's script again when they start.
    """

    def attempted(job: Job) -> Outcome | None:
        for _ in range(ATTEMPTS):
            theirs, ours = multiprocessing.Pipe(duplex=False)
            process = ProcessPoolExecutor(1, initializer=_end_with_parent, initargs=(theirs,))
            with theirs, ours, process:
                try:
                    return process.submit(work, job).result()
                except BrokenProcessPool:
                    if is_stopping:
                        break
        return None

    threads, is_stopping = ThreadPoolExecutor(workers), False
    try:
        futures = {threads.submit(attempted, job): index for index, job in enumerate(jobs)}
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        is_stopping = True
        threads.shutdown(cancel_futures=True)


def on_cluster(
    work: Callable[[Job], Outcome], jobs: Sequence[Job], address: str
) -> Iterator[tuple[int, Outcome | None]]:
    """As `on_processes`. The scheduler itself hands a lost worker's jobs to another."""
    distributed = require("distributed")
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers there. Check the address."
        ) from error
    with client:
        _check_workers(address, client.run(_version, on_error="return"))
        futures = {client.submit(work, job, pure=False): index for index, job in enumerate(jobs)}
        for future in distributed.as_completed(futures, loop=client.loop):
            if future.cancelled():
                raise InputError(f"{address}: the scheduler went away. Run again to carry on.")
            is_lost = isinstance(future.exception(), distributed.KilledWorker)
            yield futures.pop(future), None if is_lost else future.result()


def _end_with_parent(lifeline: Connection) -> None:
    """Exit when the parent's end of the pipe closes, so that a killed batch leaves no worker."""

    def wait() -> None:
        with suppress(OSError):
            lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _version() -> str:
    return __version__


def _check_workers(address: str, versions: dict[str, object]) -> None:
    for worker, version in versions.items():
        if version != __version__:
            raise InputError(
                f"{address}: worker {worker} does not run somnocam {__version__}. Install it there."
            )
