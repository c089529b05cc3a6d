"""A `map` that remembers its results while a night grows, and whose work can be cancelled.

The recorder measures its night again and again. The costly steps run their pieces through a
`MapFunction`, as functions that depend on their arguments alone. So each pass need only work on the
pieces whose arguments have changed, and still gives just what a single pass at the end would.
"""

import hashlib
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import CancelledError
from dataclasses import fields, is_dataclass
from functools import partial
from types import FunctionType, MethodType
from typing import Any, TypeVar

import numpy as np

from somnocam.core.arrays import Still
from somnocam.core.threads import ThreadedMap
from somnocam.formats.video.chunks import ChunkReader
from somnocam.formats.video.probe import VideoFile
from somnocam.models.network import OnnxNetwork

Result = TypeVar("Result")


class CachingMap:
    """A `MapFunction` for one night's chunks, which remembers its last two passes' results."""

    def __init__(self) -> None:
        self._map = ThreadedMap(1)
        self._is_cancelled = False
        self._last_pass: dict[Hashable, Any] = {}
        self._this_pass: dict[Hashable, Any] = {}

    def __call__(self, function: Callable[..., Result], *iterables: Iterable[Any]) -> list[Result]:
        """Return the function's result for each set of arguments, working out only the new ones."""
        function_key = _cache_key(function)

        def recall_or_run(*arguments: object) -> Result:
            if self._is_cancelled:
                raise CancelledError
            key = (function_key, _cache_key(arguments))
            if key in self._last_pass:
                self._this_pass[key] = self._last_pass[key]
            elif key not in self._this_pass:
                self._this_pass[key] = function(*arguments)
            return self._this_pass[key]

        return self._map(recall_or_run, *iterables)

    def begin_pass(self) -> None:
        """Begin another pass over the night, and forget whatever the last one did not need."""
        self._last_pass = self._this_pass
        self._this_pass = {}

    def cancel(self) -> None:
        """Make each piece that has not begun raise `CancelledError`. What is done is kept."""
        self._is_cancelled = True

    def resume(self, threads: int) -> None:
        """Take work again after `cancel`, now on several threads."""
        self._map = ThreadedMap(threads)
        self._is_cancelled = False


def _cache_key(value: object) -> Hashable:
    """Return a key that equals another only if the two values would give the same result.

    The night's chunks, and the stills in them, are not read. What is decoded never changes, and
    each piece is told which samples it may look at. A value of an unknown kind equals nothing, so
    its piece is worked out anew.
    """
    match value:
        case None | int() | float() | str() | np.generic() | FunctionType() | VideoFile():
            return value
        case ChunkReader() | CachingMap():
            return type(value).__name__
        case Still():
            return value.start_s, value.end_s
        case OnnxNetwork():
            return value.file.sha256
        case np.ndarray():
            return value.shape, value.dtype, hashlib.sha256(value.tobytes()).digest()
        case slice():
            return value.start, value.stop, value.step
        case list() | tuple():
            return tuple(_cache_key(item) for item in value)
        case dict():
            return _cache_key(list(value.items()))
        case partial():
            return _cache_key([value.func, value.args, value.keywords])
        case MethodType():
            return _cache_key([value.__func__, value.__self__])
        case _ if is_dataclass(value):
            parts = [getattr(value, field.name) for field in fields(value)]
            return type(value).__name__, _cache_key(parts)
    return object()
