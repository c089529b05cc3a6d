"""Tell from a file's content what it is to a night, when it comes without a word of explanation."""

from contextlib import suppress
from pathlib import Path, PurePath
from typing import Literal, TypeAlias

from somnocam.core.constants import RESPIRATORY_TYPES, STAGES
from somnocam.errors import InputError
from somnocam.formats.cards.file_kinds import is_passed_over, is_video_name
from somnocam.formats.psg.edf import is_edf, open_edf
from somnocam.formats.psg.roles import BREATHING_ROLES, best_for_each_role, guess_roles
from somnocam.formats.psg.sensor_table import table_channels
from somnocam.formats.psg.study import EDF_SUFFIXES
from somnocam.formats.scoring.reading import read_scoring_file
from somnocam.formats.tables.reading import NoHeaderError
from somnocam.formats.video.header import read_video_header

FileUse: TypeAlias = Literal["video", "psg", "scoring", "oximeter", "unused"]

_TEXT_SUFFIXES = ".annot", ".csv", ".eaf", ".eannot", ".rml", ".tsv", ".txt", ".xlsx", ".xml"


def may_go_with_video(path: PurePath) -> bool:
    """Whether its name suggests a PSG, a scoring or an oximeter's file."""
    return path.suffix.casefold() in (*EDF_SUFFIXES, *_TEXT_SUFFIXES)


def recognise_use(path: Path) -> FileUse:
    """A bed sensor counts as a PSG. A damaged file keeps its use, so that its fault is reported."""
    if not path.is_file():
        return "unused"
    if is_video_name(path):
        return "video"
    if path.suffix.casefold() in EDF_SUFFIXES or is_edf(path):
        return _of_edf(path)
    if may_go_with_video(path):
        return _of_text(path)
    with suppress(InputError):
        if not is_passed_over(path.name) and read_video_header(path):
            return "video"
    return "unused"


def _of_edf(path: Path) -> FileUse:
    with suppress(InputError):
        if not (labels := [channel.label for channel in open_edf(path).channels]):
            return "scoring"
        if _is_oximeter(labels):
            return "oximeter"
    return "psg"


def _of_text(path: Path) -> FileUse:
    """A scoring may have a column for SpO2, and an oximeter's table may have one for events."""
    fallback: FileUse = "scoring"
    try:
        if (scored := read_scoring_file(path)).counts().keys() & {*STAGES, *RESPIRATORY_TYPES}:
            return "scoring"
        if scored.unknown and not scored.spans:  # such as a camera's log
            fallback = "unused"
    except NoHeaderError:
        fallback = "unused"
    except InputError:
        pass
    with suppress(InputError):
        if _is_oximeter(names := table_channels(path)):
            return "oximeter"
        if "pressure" in names or _roles(names) & set(BREATHING_ROLES):
            return "psg"
    return fallback


def _is_oximeter(labels: list[str]) -> bool:
    roles = _roles(labels)
    return "spo2" in roles and not roles & {*BREATHING_ROLES, "eeg", "ecg"}


def _roles(labels: list[str]) -> set[str]:
    return set(best_for_each_role(guess_roles(labels), labels))
