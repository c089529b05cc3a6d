"""Find the nights among files on a disk."""

from collections.abc import Sequence
from pathlib import Path

from somnocam.formats.cards.night_files import NightFiles


def read_night_files(inputs: Sequence[Path]) -> NightFiles:
    """List and date the files of one recording, to pass to `find_recording` as its `card`."""
    return NightFiles.read(inputs, None, None)
