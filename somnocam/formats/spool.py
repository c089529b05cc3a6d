"""An array that grows on disk, so that memory does not grow with the length of a night."""

from typing import IO

import numpy as np

from somnocam.types import Floats


class Spool:
    """Rows of one shape in an open binary file: appended one by one, and read back in slices.

    Rows are stored as float16 and come back as float32.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._row_shape: tuple[int, ...] = ()
        self._row_bytes = 0
        self._length = 0

    def append(self, row: Floats) -> None:
        data = row.astype(np.float16).tobytes()
        self._row_shape, self._row_bytes = row.shape, len(data)
        self._file.seek(self._length * self._row_bytes)
        self._file.write(data)
        self._length += 1

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: slice, /) -> Floats:
        start, stop, _ = rows.indices(self._length)
        self._file.seek(start * self._row_bytes)
        data = self._file.read(max(stop - start, 0) * self._row_bytes)
        return np.frombuffer(data, np.float16).reshape(-1, *self._row_shape).astype(np.float32)
