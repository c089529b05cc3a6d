"""Decide what each of a recording's files is used as once further ones are added."""

from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath

from somnocam.formats.recognise import FileUse
from somnocam.service.intake.files import RecordingFile
from somnocam.service.schemas.recordings import NewFiles


def replaced_paths(files: Sequence[RecordingFile], new: NewFiles) -> set[Path]:
    """Return the paths of the files that new uploads of the same names replace."""
    names = {file.path for file in new.files}
    replaced = set()
    for file in files:
        is_kept_scoring = file.use == "scoring" and new.options.replace_scoring is False
        if file.name in names and not is_kept_scoring:
            replaced.add(file.path)
    return replaced


def uses_after_adding(
    files: Sequence[RecordingFile],
    new: NewFiles,
    replaced: set[Path],
    earlier_uses: Mapping[str, FileUse],
) -> dict[str, FileUse]:
    """Return the uses to choose, by name, once `new` is among a recording's `files`.

    New files are used as they are recognised, and the others as before unless they are replaced.
    """
    new_names = {file.path for file in new.files}
    uses: dict[str, FileUse] = {}
    for file in files:
        if file.name in new_names or _is_in_archive_paths(file, new.in_place):
            if file.place == "archive" and file.use != "unused":
                uses[file.name] = file.use
        elif file.path in replaced:
            uses[file.name] = "unused"
        elif file.name in earlier_uses:
            uses[file.name] = earlier_uses[file.name]
    return uses


def chooses_changed_files(files: Sequence[RecordingFile], new: NewFiles) -> bool:
    """Return whether the files that have changed since the analysis are all chosen again."""
    changed = [file for file in files if file.has_changed]
    return bool(changed) and all(_is_in_archive_paths(file, new.in_place) for file in changed)


def _is_in_archive_paths(file: RecordingFile, paths: Sequence[str]) -> bool:
    """Return whether a file is one of these of the archive, or lies in one of these folders."""
    name = PurePosixPath(file.name)
    return file.place == "archive" and any(name.is_relative_to(path) for path in paths)
