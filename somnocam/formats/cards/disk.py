"""Find the nights among files on a disk, which are opened and compared where facts fall short."""

from collections.abc import Sequence
from datetime import datetime, tzinfo
from pathlib import Path

from somnocam.core.clocks import ALL_TIME, TimeWindow
from somnocam.formats.cards.listing import FileReader, gather_facts
from somnocam.formats.cards.night_files import FoundNights, NightFiles
from somnocam.formats.cards.nights import NightCutter, find_nights, split_at_noon
from somnocam.formats.cards.streams import compare_unprobed


def find_nights_on_disk(
    inputs: Sequence[Path],
    *,
    fps: float | None = None,
    window: TimeWindow = ALL_TIME,
    zone: tzinfo | None = None,
    is_one_recording: bool = False,
    start: datetime | None = None,
    cut_long: NightCutter = split_at_noon,
) -> FoundNights:
    """Return the nights in one folder, or in the files and folders of one recording.

    `fps` is the frame rate that the user gave. The other arguments are those of `find_nights`.
    """
    return find_nights(
        gather_facts(inputs),
        inputs[0],
        window=window,
        zone=zone,
        is_one_recording=is_one_recording,
        start=start,
        reader=FileReader(fps),
        same_scene=compare_unprobed,
        cut_long=cut_long,
    )


def read_night_files(inputs: Sequence[Path]) -> NightFiles:
    """List and date the files of one recording, to pass to `find_recording` as its `card`."""
    return find_nights_on_disk(inputs, is_one_recording=True).sessions[0]
