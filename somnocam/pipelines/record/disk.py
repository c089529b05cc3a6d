"""Keep a recording from filling the disk."""

import shutil
import time
from datetime import timedelta
from pathlib import Path

from somnocam.core.words import format_duration
from somnocam.errors import OutputError
from somnocam.formats.video.segment_files import recorded_files
from somnocam.results.recorder_folder import RecordedNight
from somnocam.storage.atomic import writing_to

RESERVE_BYTES = 500_000_000  # for the result, and for the computer itself
_DECODED_BYTES_PER_S = 31_000


def available_bytes(folder: Path) -> int:
    return shutil.disk_usage(folder).free - RESERVE_BYTES


def check_free_space(folder: Path) -> None:
    if (room := available_bytes(folder)) <= 0:
        raise OutputError(
            f"{folder}: has only {(room + RESERVE_BYTES) / 1e6:.0f} MB of free space, and "
            f"{RESERVE_BYTES / 1e6:.0f} MB must be left. Free some space, record elsewhere, or let "
            "old video be deleted (--keep-days)."
        )


def space_warning(folder: Path, bytes_per_s: float, length_s: float) -> str | None:
    """A warning, if a night of this length will not fit."""
    needed, room = (bytes_per_s + _DECODED_BYTES_PER_S) * length_s, max(available_bytes(folder), 0)
    if needed <= room:
        return None
    return (
        f"The night needs about {needed / 1e9:.1f} GB, but the disk has room for only "
        f"{format_duration(length_s * room / needed)} of it. Free some space, or the recording will stop "
        "then."
    )


def has_expired(night: RecordedNight, days: float) -> bool:
    """Return whether a night still has video, of which the last was written so long ago."""
    with writing_to(night.video):
        written_s = [path.stat().st_mtime for path in recorded_files(night.video)]
    return bool(written_s) and max(written_s) <= time.time() - timedelta(days).total_seconds()
