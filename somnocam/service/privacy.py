"""Keep the served folder and the service's own files from the computer's other users."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

from somnocam.storage.permissions import make_folder, set_permissions

_DATABASE = "service.sqlite"
_WRITTEN_BESIDE_RESULTS = "*.somnocam", ".somnocam-*", "trends*.html", "cohort.csv", ".DS_Store"


def make_own_folder(own: Path) -> None:
    """Create the service's folder and the served one around it, or close those that exist.

    The service's folder holds tokens and keys, so it is never shared, not even with a group.
    """
    make_folder(own.parent)
    own.mkdir(0o700, exist_ok=True)  # on Windows, this mode gives it an access list of its own
    if sys.platform == "win32":
        return
    database = own / _DATABASE
    was_left_open = database.exists() and database.stat().st_mode & stat.S_IROTH
    if was_left_open:
        _close_served_folder(own.parent)
    # SQLite gives a journal the permissions of its database.
    if not database.exists():
        database.touch(0o600)
    for path in (own, *own.iterdir()):
        with suppress(OSError):  # a network disk may have no permissions to set
            path.chmod(0o700 if path.is_dir() else 0o600)


def _close_served_folder(root: Path) -> None:
    """Close the results that version 0.2.0 left open to all. Its database was open too.

    The folder itself is closed only if it holds nothing else. A group that it was opened to
    keeps its access.
    """
    for result in root.glob("*.somnocam"):
        if _is_our_folder(result):
            set_permissions(result)
    holds_only_ours = all(_is_written_by_somnocam(path) for path in root.iterdir())
    if holds_only_ours and _is_our_folder(root):
        set_permissions(root, root)


def _is_written_by_somnocam(path: Path) -> bool:
    return any(path.match(pattern) for pattern in _WRITTEN_BESIDE_RESULTS)


def _is_our_folder(path: Path) -> bool:
    """Return whether a path is a folder, not a link to one, and belongs to this user."""
    found = path.lstat()
    return stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid()
