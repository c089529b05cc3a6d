"""Keep a recording from filling the disk."""

import shutil
from datetime import datetime, timedelta
from pathlib import Path

from somnocam.errors import OutputError
from somnocam.formats.cache import clear_cache
from somnocam.formats.live.nights import read_nights
from somnocam.formats.result.folder import SUMMARY, read_summary
from somnocam.words import spoken

RESERVE_BYTES = 500_000_000  # for the result, and for the computer itself
_DECODED_BYTES_PER_S = 31_000


def room_bytes(folder: Path) -> int:
    return shutil.disk_usage(folder).free - RESERVE_BYTES


def check_room(folder: Path) -> None:
    if (room := room_bytes(folder)) <= 0:
        raise OutputError(
            f"{folder}: has only {(room + RESERVE_BYTES) / 1e6:.0f} MB of free space, and "
            f"{RESERVE_BYTES / 1e6:.0f} MB must be left. Free some space, record elsewhere, or let "
            "old video be deleted (--keep-days)."
        )


def shortage(folder: Path, bytes_per_s: float, length_s: float) -> str | None:
    """A warning, if a night of this length will not fit."""
    needed, room = (bytes_per_s + _DECODED_BYTES_PER_S) * length_s, max(room_bytes(folder), 0)
    if needed <= room:
        return None
    return (
        f"The night needs about {needed / 1e9:.1f} GB, but the disk has room for only "
        f"{spoken(length_s * room / needed)} of it. Free some space, or the recording will stop "
        "then."
    )


def delete_old_video(root: Path, days: float) -> list[str]:
    """Delete the video of the nights that ended so long ago and have a result, and name them."""
    deleted, latest_s = [], (datetime.now().astimezone() - timedelta(days)).timestamp()
    for night in read_nights(root):
        has_result = night.is_finished and (night.result / SUMMARY).exists()
        if has_result and (last := night.last_filmed()) and last[1] <= latest_s:
            if inputs := read_summary(night.result)["provenance"].get("inputs"):
                clear_cache(inputs)
            night.delete_video()
            deleted.append(night.name)
    return deleted
