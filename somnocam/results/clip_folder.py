"""Write a night's clips into a folder that the user chose, and leave their own files alone."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from os.path import lexists
from pathlib import Path

from somnocam.core.schema.summary import Summary
from somnocam.errors import OutputError
from somnocam.results.saving import write_json
from somnocam.storage.atomic import atomic_folder, writing_to
from somnocam.storage.identity import path_identity

_RECORD = ".somnocam-clips.json"  # the recording, and the identity of each clip that was written


@contextmanager
def clip_folder(folder: Path, summary: Summary, names: Collection[str]) -> Iterator[Path]:
    """Yield a draft folder for clips with these names, which then replace the night's earlier ones.

    An earlier clip that the user has renamed or changed is theirs, and stays.

    Raises
    ------
    OutputError
        If the folder has another night's clips, or somebody else's file with one of the names.
    """
    if folder.exists() and not folder.is_dir():
        raise OutputError(f"{folder}: is a file. Give a folder for the clips.")
    inputs = summary["provenance"]["inputs"]
    earlier_inputs, earlier = _earlier_clips(folder)
    if earlier and earlier_inputs != inputs:
        raise OutputError(f"{folder}: has the clips of another night. Choose another folder.")
    for name in names:
        if lexists(folder / name) and folder / name not in earlier:
            raise OutputError(
                f"{folder}: has a {name} that somnocam did not write, or that was changed since. "
                "Move it away, or choose another folder."
            )
    with atomic_folder(folder, marker=_RECORD) as draft:
        yield draft
        identities = {name: path_identity(draft / name) for name in names}
        write_json(draft / _RECORD, {"inputs": inputs, "clips": identities})
    with writing_to(folder):
        for path in earlier:
            if path.name not in names:
                path.unlink(missing_ok=True)


def _earlier_clips(folder: Path) -> tuple[str | None, list[Path]]:
    """Return the recording whose clips were written here, and those that are still as they were."""
    try:
        record = json.loads((folder / _RECORD).read_bytes())
        identities = dict(record["clips"])
        listed = [path for path in folder.iterdir() if identities.get(path.name)]
        unchanged = [path for path in listed if path_identity(path) == identities[path.name]]
        return record["inputs"], unchanged
    except (OSError, ValueError, LookupError, TypeError):
        return None, []
