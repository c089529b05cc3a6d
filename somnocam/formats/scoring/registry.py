"""The formats of scoring that can be read. Every command and the service follow this one list.

To add a format, write a module beside this one with a reader, and give it a row in `FORMATS`.
A reader takes a `ScoringFile`, whose `lines` are its text, and:

- returns an empty list if the content is not in its format, whatever the file's name;
- otherwise returns a list of one `ScoringData`, which it fills by calling `add` for each event,
  stage or posture, with the label as it is written. If the file says at what time of day it
  starts, the reader sets `start`;
- raises an `InputError` that names the file and the line if the file is its own, but is broken.
  `add` checks no times, so the reader refuses any that are not finite numbers.
"""

from collections.abc import Callable
from typing import NamedTuple

from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.domino import read_domino
from somnocam.formats.scoring.edf_annotations import read_edf_annotations
from somnocam.formats.scoring.luna import read_luna
from somnocam.formats.scoring.natus import read_natus, read_natus_with_days
from somnocam.formats.scoring.source import ScoringFile
from somnocam.formats.scoring.tabular import read_tabular
from somnocam.formats.scoring.xml_formats import read_xml
from somnocam.formats.tables.reading import TABLE_SUFFIXES


class ScoringFormat(NamedTuple):
    """A reader, and the suffixes of the files in a folder or an upload that may be for it."""

    read: Callable[[ScoringFile], list[ScoringData]]
    suffixes: tuple[str, ...]  # in lower case, with the dot


# The readers are tried in this order, and the first that returns anything has the file.
FORMATS = (
    ScoringFormat(read_edf_annotations, (".edf", ".bdf")),
    ScoringFormat(read_xml, (".xml", ".rml", ".eaf")),
    ScoringFormat(read_domino, (".txt",)),
    ScoringFormat(read_natus_with_days, (".txt", ".csv")),
    # A new format goes here, because the readers below accept many layouts.
    ScoringFormat(read_luna, (".annot", ".eannot")),
    ScoringFormat(read_tabular, TABLE_SUFFIXES),
    ScoringFormat(read_natus, (".txt", ".csv")),
)
SCORING_SUFFIXES = tuple(sorted({suffix for each in FORMATS for suffix in each.suffixes}))
