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
    return Path(name) if name else None


def as_paths(given: ResultOrPath | Iterable[ResultOrPath] | None) -> list[Path]:
    """Take one path or several. A night stands for the folder that it was saved in."""
    several = [given] if isinstance(given, str | PathLike | NightData) else given or ()
    return [_folder_of(each) if isinstance(each, NightData) else Path(each) for each in several]


def _folder_of(night: NightData) -> Path:
    if night.path is None:
        raise InputError("This night was not saved. Give `analyze` an output folder.")
    return night.path
