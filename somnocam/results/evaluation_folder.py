"""Write the folder of tables and figures that stands beside an evaluation's page.

Its `README.txt` lists the files that somnocam wrote, so that no other is replaced or removed.
"""

from collections.abc import Mapping
from pathlib import Path

from somnocam.errors import OutputError
from somnocam.storage.atomic import atomic_folder, writing_to

_README = "README.txt"
_OPENING = "somnocam wrote these files, and replaces them when it evaluates again:"


def folder_beside(page: Path) -> Path:
    """Return the folder for a page's tables and figures."""
    return page.with_name(f"{page.stem}-tables")


def write_evaluation_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write files by their names, and remove those that only an earlier evaluation had."""
    if folder.exists() and not folder.is_dir():
        raise OutputError(f"{folder}: is a file. Move it, or give the page another name.")
    with writing_to(folder):
        earlier = _listed_names(folder)
        for name in (_README, *files):
            if name not in earlier and (folder / name).exists():
                raise OutputError(
                    f"{folder / name}: was not written by somnocam. Move it, or give the page "
                    "another name."
                )
        with atomic_folder(folder, marker=_README) as draft:
            for name, content in files.items():
                (draft / name).write_bytes(content)
            (draft / _README).write_text("\n".join([_OPENING, *files, ""]), encoding="utf-8")
        for path in folder.iterdir():
            if path.name in earlier and path.name not in (_README, *files):
                path.unlink()


def _listed_names(folder: Path) -> set[str]:
    """Return the names of the files that an earlier evaluation wrote there, with its list's."""
    readme = folder / _README
    if not readme.is_file():
        return set()
    opening, *names = readme.read_text(encoding="utf-8", errors="replace").split("\n")
    return {_README, *names} if opening == _OPENING else set()
