"""Insist on a single night, and tell the user how to pick one if there are several."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

from somnocam.core.words import format_count
from somnocam.errors import InputError, SeveralNightsError
from somnocam.formats.cards.night_files import NightFiles

_MOST_LISTED = 40
_ALMOST_A_MINUTE = timedelta(minutes=1, microseconds=-1)


def only_night(nights: Sequence[NightFiles], session: NightFiles) -> NightFiles:
    """Return the one night that was cut from a session.

    Raises
    ------
    InputError
        If there is none. It says what time the session covers.
    SeveralNightsError
        If there are several. It lists the options that pick each one.
    """
    if len(nights) == 1:
        return nights[0]
    if nights:
        raise _several_nights_error(nights, session.where)
    start, end = session.run.span
    raise InputError(
        f"{session.where}: has no video in the time that was asked for (--from and --to). It runs "
        f"from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}."
    )


def _several_nights_error(nights: Sequence[NightFiles], where: Path) -> SeveralNightsError:
    hours = (nights[-1].run.span.end - nights[0].run.span.start) / timedelta(hours=1)
    lines = [
        f"{where}: its files span {hours:.0f} h and hold {len(nights)} nights.",
        f"To analyse them all, run: {_batch_command(nights, where)}",
        "To analyse one, add its options:",
    ]
    if len(nights) > _MOST_LISTED:
        lines.append(f"  ({len(nights) - _MOST_LISTED} earlier nights are not listed.)")
    for night in nights[-_MOST_LISTED:]:
        start, end = night.run.span
        end += _ALMOST_A_MINUTE  # The seconds are not printed, so this rounds up.
        files = format_count(len(night.clips), "file")
        lines.append(f"  --from {start:%Y-%m-%dT%H:%M} --to {end:%Y-%m-%dT%H:%M}  ({files})")
    return SeveralNightsError(*lines)


def _batch_command(nights: Sequence[NightFiles], where: Path) -> str:
    """Return the command that analyses all of the nights, quoted for this system's shell."""
    folder = str(where)
    if not where.is_dir():
        folder = os.path.commonpath([night.clips[0].path.absolute() for night in nights])
    command = ["somnocam", "batch", folder, "-o", "nights"]
    return subprocess.list2cmdline(command) if os.name == "nt" else shlex.join(command)
