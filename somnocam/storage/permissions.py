"""Keep what somnocam creates private, unless the folder around it was opened to a group.

On Windows these modes mean nothing, and a file takes the permissions of its folder.
"""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

_OWNER_ONLY = 0o700


def make_folder(folder: Path) -> None:
    """Create a folder and any that are missing above it. One that exists is left as it is."""
    for each in (*reversed(folder.absolute().parents), folder):
        if not each.is_dir():
            # Python would give a folder of mode 0o700 an access list of its own on Windows.
            mode = 0o777 if sys.platform == "win32" else _OWNER_ONLY
            each.mkdir(mode, exist_ok=True)
            set_permissions(each)


def set_permissions(path: Path, folder: Path | None = None) -> None:
    """Give a new file or folder the permissions that suit `folder`, by default the one it is in.

    A card or a network disk may have no permissions to set.
    """
    if sys.platform == "win32":
        return
    around = (folder or path.absolute().parent).stat()
    mode = _OWNER_ONLY
    if _is_opened_to_its_group(around):
        with suppress(OSError):
            os.chown(path, -1, around.st_gid)
            mode |= around.st_mode & (stat.S_IRWXG | stat.S_ISGID)
    with suppress(OSError):
        if not path.is_dir():
            mode &= 0o660
        path.chmod(mode)


def _is_opened_to_its_group(folder: os.stat_result) -> bool:
    """Return whether somebody chose to share a folder with its group.

    The usual modes show no such intent: 755, the 1777 of /tmp, or the 750 of a Mac's home.
    """
    if folder.st_mode & stat.S_ISGID:
        return True
    group_rights = (folder.st_mode & stat.S_IRWXG) >> 3
    others_rights = folder.st_mode & stat.S_IRWXO
    group_only_rights = group_rights & ~others_rights
    if group_only_rights & os.W_OK:
        return True
    return group_only_rights != 0 and folder.st_gid != os.getegid()
