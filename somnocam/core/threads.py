"""How many threads a job and its libraries may use, and a `map` that runs on them."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import cv2
from threadpoolctl import threadpool_limits

from somnocam.errors import InputError

MAX_WORKERS = 256
_MAX_MAP_THREADS = 3  # More would only wait for the GIL, and each needs its own memory.

Result = TypeVar("Result")

MapFunction: TypeAlias = Callable[..., Iterable[Any]]
"""The built-in `map`, or something that gives the same results in another way.

Costly steps take one as `map_pieces`, and run the pieces of a night through it. The function that
they give it must depend on its arguments alone, and they must not alter its results.
"""


@dataclass(frozen=True)
class ThreadedMap:
    """A `MapFunction` that runs on up to `threads` threads."""

    threads: int

    def __call__(self, function: Callable[..., Result], *iterables: Iterable[Any]) -> list[Result]:
        """Return the function's result for each set of arguments, in order."""
        arguments = [list(iterable) for iterable in iterables]
        threads = min(self.threads, _MAX_MAP_THREADS, len(arguments[0]))
        if threads < 2:
            return list(map(function, *arguments))
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(function, *arguments))


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def check_workers(workers: int | None) -> None:
    """Raise an `InputError` if a number of workers is given and is out of range."""
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"There cannot be {workers} workers. Give 1 to {MAX_WORKERS}.")


@contextmanager
def single_threaded_libraries() -> Iterator[None]:
    """Keep OpenCV and BLAS to one thread each.

    The arrays are small, so the libraries' own threads would only compete with the workers.
    """
    opencv_threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        cv2.setNumThreads(opencv_threads)
