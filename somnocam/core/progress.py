"""The callback through which a long job reports its progress."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, float, float | None], None]
"""Called with the name of a step, the amount done and the total, if that is known."""


def no_progress(step: str, done: float, total: float | None) -> None:
    """Ignore a report of progress."""
