"""How many workers a job may use."""

import os

from somnocam.errors import InputError

MAX_WORKERS = 256


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_workers(workers: int | None) -> None:
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"There cannot be {workers} workers. Give 1 to {MAX_WORKERS}.")
