"""Find, load and check a result folder."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from somnocam.core.arrays import Picture
from somnocam.core.constants import EPOCH_S
from somnocam.core.events import Event
from somnocam.core.night import RESULT_FORMAT, NightData, count_rows
from somnocam.core.schema.breathing import OsaSummary, RespiratorySummary
from somnocam.core.schema.summary import RecordingSummary, Summary
from somnocam.core.seek_point import SeekPoint
from somnocam.errors import InputError, LaterVersionError
from somnocam.results import tables
from somnocam.results.kept_clips import KEPT_CLIPS
from somnocam.results.signals_edf import read_signals
from somnocam.results.upgrade import (
    add_newer_keys,
    is_outdated,
    stills_in_report,
    upgrade_summary,
    with_counting_signals,
)
from somnocam.results.upgrade_warnings import upgrade_warnings
from somnocam.results.whole_study import read_whole_study

Content = TypeVar("Content")

SUMMARY = "summary.json"
EVENTS = "events.csv"
EPOCHS = "epochs.csv"
POSTURES = "postures.csv"
SCORED = "scored.csv"
SIGNALS = "signals.edf"
MAPS = "maps.npz"
LANDMARKS = "landmarks.npy"
STILLS = "stills.npz"
WHOLE_STUDY = "study.npz"
REPORT = "report.html"
REVIEWS = "reviews.jsonl"
BATCH_RECORD = ".batch.json"
SIGN_OFF = "sign-off.json"
SIGNED_REPORT = "signed-report-{version}.html"
OPTIONAL_FILES = STILLS, WHOLE_STUDY
_ALWAYS_WRITTEN = SUMMARY, EVENTS, EPOCHS, SIGNALS, MAPS, POSTURES, LANDMARKS, SCORED, REPORT
WRITTEN_FILES = *_ALWAYS_WRITTEN, *OPTIONAL_FILES
OWN_FILES = *WRITTEN_FILES, REVIEWS, SIGN_OFF, BATCH_RECORD, KEPT_CLIPS

# These first bytes tell a damaged result's files from a user's own files of the same names.
_SUMMARY_BEGINNING = re.compile(rb'\W*format_version": ?\d+,\s*"recording"')
_BEGINNINGS = {
    EVENTS: b"id,onset_s,duration_s,type,confidence,source,rule",
    EPOCHS: b"onset_s,usable,activity,",
    POSTURES: b"onset_s,duration_s,posture,confidence",
    SCORED: b"id,onset_s,duration_s,type,confidence,source,rule",
    SIGNALS: b"0       ",
    MAPS: b"PK",
    LANDMARKS: b"\x93NUMPY",
}


def read_seek_points(folder: Path) -> list[SeekPoint] | None:
    """Return a result's keyframes, or None if they cannot be read and must be found again."""
    try:
        return _read(folder / LANDMARKS, _read_seek_point_rows)
    except InputError:
        return None


def read_maps(folder: Path) -> dict[str, Any]:
    """Return a result's maps of the picture by name, or raise an `InputError`."""
    return _read(folder / MAPS, _read_arrays)


def load_result(folder: str | PathLike[str]) -> NightData:
    """Return the night in a result folder, in today's form whichever release stored it.

    Raises
    ------
    InputError
        If the folder is not a finished result, is damaged, or comes from a later release.
    """
    folder = Path(folder)
    summary = read_summary(folder)
    has_stills = summary["provenance"]["settings"].get("stills")
    night = NightData(
        summary=summary,
        events=_read(folder / EVENTS, tables.read_events),
        epochs=_read(folder / EPOCHS, tables.read_epochs),
        postures=_read(folder / POSTURES, tables.read_postures) if summary["posture"] else (),
        signals=_read(folder / SIGNALS, read_signals),
        maps=read_maps(folder),
        stills=_read_stills(folder) if has_stills else {},
        scored=_read_scored(folder),
        landmarks=read_seek_points(folder) or (),
        path=folder,
        whole_study=_read(folder / WHOLE_STUDY, read_whole_study),
    )
    try:
        truncated = _truncated_file(night)
    except (LookupError, TypeError, AttributeError):
        truncated = SUMMARY
    if truncated:
        raise _damaged(folder / truncated)
    return with_counting_signals(night)


def salvage_result(folder: Path) -> NightData | None:
    """Return as much of a result as can be read, or None if not even its summary can.

    A run that was killed as it swapped the files has left the summary in a hidden folder.
    """
    with suppress(InputError):
        return load_result(folder)
    for place in (folder, *sorted(folder.glob(".somnocam-*"))):
        try:
            summary = read_summary(place, needs_tables=False)
        except LaterVersionError:
            raise
        except InputError:
            continue
        seek_points = read_seek_points(folder) or ()
        return NightData(summary, (), (), {}, {}, path=folder, landmarks=seek_points)
    return None


def summary_stamp(folder: Path | None) -> tuple[int, int] | None:
    """Return what changes whenever a result's summary is written, or None if there is none."""
    if folder is None or not (folder / SUMMARY).is_file():
        return None
    status = (folder / SUMMARY).stat()
    return status.st_ino, status.st_mtime_ns


def change_stamp(folder: Path) -> object:
    """Return what changes whenever a result is analysed, answered or reviewed."""
    log = folder / REVIEWS
    log_size = log.stat().st_size if log.exists() else 0
    return summary_stamp(folder), log_size


def read_report(folder: Path) -> str:
    """Return the HTML of a result's report."""
    try:
        return (folder / REPORT).read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        raise _damaged(folder / REPORT) from error


def result_name(folder: Path) -> str:
    """Return the name of a result's folder, without its suffix."""
    return folder.resolve().name.removesuffix(".somnocam")


def find_results(paths: Iterable[Path]) -> list[Path]:
    """Return each result once. A folder that is not a result stands for those directly in it."""
    found = []
    for path in paths:
        inside = []
        if not (path / SUMMARY).exists():
            inside = [summary.parent for summary in sorted(path.glob(f"[!.]*/{SUMMARY}"))]
        found += inside or [path]
    by_real_path = {folder.resolve(): folder for folder in found}
    return list(by_real_path.values())


def read_summary(folder: Path, *, needs_tables: bool = True) -> Summary:
    """Return a result's summary in today's form, whichever release stored it.

    An older one is completed from the result's tables. Without `needs_tables` they may be damaged,
    and then only its settings, answers and provenance can be relied on.
    """
    summary = _read_json(folder)
    try:
        if is_outdated(summary):
            _upgrade(summary, folder, needs_tables)
        add_newer_keys(summary)
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise _damaged(folder / SUMMARY) from error
    if not _has_its_sections(summary):
        raise _damaged(folder / SUMMARY)
    return summary


def _upgrade(summary: Any, folder: Path, needs_tables: bool) -> None:
    """Bring an older release's summary up to date, in place."""
    events: Sequence[Event] = ()
    scored: Sequence[Event] = ()
    try:
        events = _read(folder / EVENTS, tables.read_events)
        scored = _read_scored(folder)
    except InputError:
        if needs_tables:
            raise
    upgrade_summary(summary, scored, has_stills=bool(_read_stills(folder)))
    upgrade_warnings(summary, events)


def read_features(folder: Path) -> dict[str, float] | None:
    """Return the classifier's features from the main sensor alone. Nothing else is checked."""
    summary = _read_json(folder)
    try:
        screening = summary.get("unaided") or summary
        features = screening["osa"]["features"]
        if not features:
            return None
        # Earlier releases did not store the hours among the features.
        if "hours" not in features:
            features["hours"] = screening["respiratory"]["denominator_s"] / 3600
        return {name: float(value) for name, value in features.items()}
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise _damaged(folder / SUMMARY) from error


def _read(path: Path, reader: Callable[[Path], Content]) -> Content:
    """Return what `reader` gives, and turn any failure into an error that names the file."""
    try:
        return reader(path)
    except Exception as error:  # NumPy, zipfile and edfio raise errors of many kinds.
        raise _damaged(path) from error


def _read_arrays(path: Path) -> dict[str, Any]:
    with path.open("rb") as file, np.load(file) as archive:
        return dict(archive)


def _read_seek_point_rows(path: Path) -> list[SeekPoint]:
    return [SeekPoint(*row) for row in np.load(path).tolist()]


def _read_scored(folder: Path) -> tuple[Event, ...]:
    if not (folder / SCORED).exists():
        return ()
    return _read(folder / SCORED, tables.read_events)


def _read_stills(folder: Path) -> dict[str, Picture]:
    if (folder / STILLS).exists():
        return _read(folder / STILLS, _read_arrays)
    if not (folder / REPORT).exists():
        return {}
    return _read(folder / REPORT, lambda _: stills_in_report(read_report(folder)))


def _read_json(folder: Path) -> Any:
    path = folder / SUMMARY
    if not path.is_file():
        raise InputError(
            f"{folder}: has no {SUMMARY}. Give a folder that `somnocam analyze` wrote."
        )
    try:
        summary = json.loads(path.read_bytes())
        is_later = summary["format_version"] > RESULT_FORMAT
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise _damaged(path) from error
    if is_later:
        raise LaterVersionError(f"{folder}: was written by a later somnocam. Upgrade to open it.")
    return summary


def _has_its_sections(summary: Any) -> bool:
    sections = {
        "recording": RecordingSummary.__required_keys__,
        "respiratory": RespiratorySummary.__required_keys__,
        "osa": OsaSummary.__required_keys__,
    }
    if not Summary.__required_keys__ <= summary.keys():
        return False
    for name, keys in sections.items():
        if not isinstance(summary[name], dict) or not keys <= summary[name].keys():
            return False
    return True


def is_result(folder: Path) -> bool:
    """Return whether a folder holds a result.

    It is known by its summary, or by any two of its other files if the summary is damaged.
    """
    if _SUMMARY_BEGINNING.match(_first_bytes(folder / SUMMARY)):
        return True
    if (folder / MAPS).exists() and (folder / SIGNALS).exists():
        return True
    matches = [_first_bytes(folder / name).startswith(start) for name, start in _BEGINNINGS.items()]
    return sum(matches) >= 2


def _first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(100)
    except OSError:
        return b""


def _truncated_file(night: NightData) -> str | None:
    """Return the name of a file that holds less than the summary implies, if there is one."""
    summary = night.summary
    posture = summary["posture"]
    if len(night.respiratory) < summary["respiratory"]["event_count"]:
        return EVENTS
    if posture:
        turns = sum(event.type == "posture_change" for event in night.events)
        if turns < posture["turns"]:
            return EVENTS
        listed_s = sum(part.duration_s for part in night.postures)
        if listed_s < 0.99 * sum(posture["time_s"].values()) - EPOCH_S:
            return POSTURES
    if not {"Activity", "Breathing", "Usable"} <= night.signals.keys():
        return SIGNALS
    stated_rows = {EPOCHS: summary["recording"]["duration_s"] // EPOCH_S, **summary["rows"]}
    for name, rows in count_rows(night.events, night.epochs, night.postures, night.scored).items():
        if rows < stated_rows.get(name, 0):
            return name
    return None


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: is missing or damaged. Analyse the video again.")
