"""Share out the pieces of a night among threads, and remember them if the night is still growing.

A recorder measures its night again and again. With `Workers` that remember, each pass works only
on the pieces that have changed, and still gives just what a single pass at the end would.
"""

from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_MOST_THREADS = 3  # more would only wait for the GIL, and each needs its own memory


class CalledOffError(Exception):
    """The work is no longer wanted."""


class Workers:
    def __init__(self, threads: int = 1, *, remember: bool = False) -> None:
        self._threads, self._remember = min(threads, _MOST_THREADS), remember
        self.is_called_off = False
        self._older: dict[Hashable, Any] = {}
        self._recent: dict[Hashable, Any] = {}

    def map(
        self,
        job: Callable[[Piece], Result],
        pieces: Iterable[Piece],
        key: Callable[[Piece], object] | None = None,
    ) -> list[Result]:
        """Do a job for each piece, and return the results in order.

        The result is remembered only if there is a `key`. That must hold everything the result
        depends on and that can change as a night grows. Callers must not alter such a result.
        """

        def do(piece: Piece) -> Result:
            if self.is_called_off:
                raise CalledOffError
            if key is None or not self._remember:
                return job(piece)
            name = job.__qualname__, _hashable(key(piece))
            if name not in self._recent:
                self._recent[name] = self._older[name] if name in self._older else job(piece)
            return self._recent[name]

        pieces = list(pieces)
        if min(self._threads, len(pieces)) < 2:
            return list(map(do, pieces))
        with ThreadPoolExecutor(self._threads) as pool:
            return list(pool.map(do, pieces))

    def with_threads(self, threads: int) -> "Workers":
        """Others, who share the memory of these."""
        others = Workers(threads, remember=self._remember)
        others._older, others._recent = self._older, self._recent
        return others

    def begin_pass(self) -> None:
        """Forget whatever the last pass did not need."""
        self._older, self._recent = self._recent, {}


ALONE = Workers()


def _hashable(key: object) -> Hashable:
    if isinstance(key, slice):
        return key.start, key.stop
    if isinstance(key, np.ndarray):
        return key.shape, key.tobytes()
    if isinstance(key, list | tuple):
        return tuple(map(_hashable, key))
    return key
