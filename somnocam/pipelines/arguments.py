"""Accept files and results in the forms that a script or a notebook has them in."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from somnocam.core.night import NightData
from somnocam.errors import InputError

PathName: TypeAlias = str | PathLike[str]
ResultOrPath: TypeAlias = PathName | NightData


def optional_path(name: PathName | None) -> Path | None:
    """Return a name as a path, or None if none was given."""
    return Path(name) if name else None


def as_paths(given: ResultOrPath | Iterable[ResultOrPath] | None) -> list[Path]:
    """Return one path or several as a list. A night stands for the folder that it was saved in."""
    if given is None:
        return []
    if isinstance(given, str | PathLike | NightData):
        return [_as_path(given)]
    return [_as_path(each) for each in given]


def _as_path(given: ResultOrPath) -> Path:
    if not isinstance(given, NightData):
        return Path(given)
    if given.path is None:
        raise InputError("This night was not saved. Give `analyze` an output folder.")
    return given.path
