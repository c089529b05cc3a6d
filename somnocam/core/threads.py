"""How many workers a job may use, and how many threads its libraries may."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import cv2
from threadpoolctl import threadpool_limits

from somnocam.errors import InputError

MAX_WORKERS = 256


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_workers(workers: int | None) -> None:
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"There cannot be {workers} workers. Give 1 to {MAX_WORKERS}.")


@contextmanager
def single_threaded_libraries() -> Iterator[None]:
    """The arrays are small: the libraries' own threads would only compete with the workers."""
    before = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        cv2.setNumThreads(before)
