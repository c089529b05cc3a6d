"""Run jobs on local processes or on a Dask cluster, and outlive the workers that die."""

import multiprocessing
import os
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from loky import ProcessPoolExecutor

from somnocam._version import __version__
from somnocam.core.extras import import_extra
from somnocam.errors import InputError

ATTEMPTS = 3
_CONNECT_S = 15
_POLL_S = 2

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def run_on_processes(
    work: Callable[[Job], Outcome], jobs: Sequence[Job], workers: int
) -> Iterator[tuple[int, Outcome | None]]:
    """Yield each job's index and outcome as it ends. None means that it killed every attempt.

    Each attempt has a process of its own, so a crash takes no other job with it. Unlike those of
    `multiprocessing`, loky's processes do not run the caller's script again when they start.
    """

    def run_with_retries(job: Job) -> Outcome | None:
        for _ in range(ATTEMPTS):
            child_end, parent_end = multiprocessing.Pipe(duplex=False)
            process = ProcessPoolExecutor(1, initializer=_end_with_parent, initargs=(child_end,))
            with child_end, parent_end, process:
                try:
                    return process.submit(work, job).result()
                except BrokenProcessPool:
                    if is_stopping:
                        break
        return None

    threads = ThreadPoolExecutor(workers)
    is_stopping = False
    try:
        futures = {threads.submit(run_with_retries, job): index for index, job in enumerate(jobs)}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        is_stopping = True
        threads.shutdown(cancel_futures=True)


def run_on_cluster(
    work: Callable[[Job], Outcome],
    jobs: Sequence[Job],
    address: str,
    on_waiting: Callable[[str], object] = lambda _: None,
) -> Iterator[tuple[int, Outcome | None]]:
    """Yield each job's index and outcome as it ends on the Dask cluster at `address`.

    The scheduler itself hands a lost worker's jobs to another, and the outcome is None once it
    gives up. While the cluster has no worker, `on_waiting` gets a sentence that says so, again and
    again.
    """
    distributed = import_extra("distributed")
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers there. Check the address."
        ) from error
    with client:
        runner = _make_versioned_runner(__version__)
        futures = {
            client.submit(runner, pickle.dumps((work, job)), pure=False): index
            for index, job in enumerate(jobs)
        }
        ended: SimpleQueue[Any] = SimpleQueue()
        for future in futures:
            future.add_done_callback(ended.put)
        while futures:
            try:
                future = ended.get(timeout=_POLL_S)
            except Empty:
                if _has_no_worker(client):
                    on_waiting(f"The cluster at {address} has no worker. Waiting for one to join.")
                continue
            if future.cancelled():
                raise InputError(f"{address}: the scheduler went away. Run again to carry on.")
            if isinstance(future.exception(), distributed.KilledWorker):
                yield futures.pop(future), None
                continue
            wrong_worker, outcome = future.result()
            if wrong_worker:
                raise InputError(
                    f"{address}: worker {wrong_worker} does not run somnocam {__version__}. "
                    "Install it there."
                )
            yield futures.pop(future), outcome


def _make_versioned_runner(version: str) -> Callable[[bytes], tuple[str | None, Any]]:
    """Make the function that runs a pickled job on a worker, if that has this version of somnocam.

    It returns the address of a worker that has not, or else the job's outcome. Being nested, it
    is sent whole, so it also runs where somnocam is older or missing.
    """

    def run_night(pickled: bytes) -> tuple[str | None, Any]:
        try:
            from somnocam._version import __version__ as installed
        except ImportError:
            installed = ""
        if installed != version:
            from distributed import get_worker

            return get_worker().address, None
        work, job = pickle.loads(pickled)
        return None, work(job)

    return run_night


def _has_no_worker(client: Any) -> bool:
    """Return whether the scheduler says that it has no worker.

    If it cannot be asked, its jobs are about to be cancelled, and that is reported instead.
    """
    try:
        return client.status == "running" and not client.nthreads()
    except (OSError, RuntimeError, CancelledError):
        return False


def _end_with_parent(pipe: Connection) -> None:
    """Exit when the parent's end of the pipe closes, so that a killed batch leaves no worker."""

    def wait_and_exit() -> None:
        with suppress(OSError):
            pipe.poll(None)
        os._exit(1)

    threading.Thread(target=wait_and_exit, daemon=True).start()
