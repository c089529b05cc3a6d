"""Write and delete a result folder."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from somnocam.core.night import NightData
from somnocam.core.seek_point import SeekPoint
from somnocam.errors import OutputError
from somnocam.results import tables
from somnocam.results.folder import (
    EPOCHS,
    EVENTS,
    LANDMARKS,
    MAPS,
    OPTIONAL_FILES,
    OWN_FILES,
    POSTURES,
    REPORT,
    SCORED,
    SIGNALS,
    SIGNED_REPORT,
    STILLS,
    SUMMARY,
    WHOLE_STUDY,
    WRITTEN_FILES,
    is_result,
)
from somnocam.results.kept_clips import drop_outdated_clips
from somnocam.results.signals_edf import write_signals
from somnocam.results.whole_study import write_whole_study
from somnocam.storage.atomic import atomic_file, atomic_folder, nearest_existing, writing_to

_SEEK_POINT_ROW = np.dtype(list(zip(SeekPoint._fields, ["<f8"] + 5 * ["<i8"], strict=True)))


def check_destination(folder: Path) -> None:
    """Refuse a place where writing a result would overwrite anything but an earlier result."""
    if folder.exists() and not folder.is_dir():
        raise OutputError(f"{folder}: is a file. Give a folder for the result.")
    nearest = nearest_existing(folder)
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        cause = "is read-only" if nearest.is_dir() else "is a file"
        raise OutputError(
            f"{folder}: cannot be written, because {nearest} {cause}. Write elsewhere."
        )
    if is_result(folder):
        return
    for name in WRITTEN_FILES:
        if (folder / name).exists():
            raise OutputError(
                f"{folder}: has a {name} that somnocam did not write. Choose another folder."
            )


def write_result(night: NightData, report_html: str, folder: Path) -> None:
    """Write or replace a result. Other files in the folder are left alone."""
    with atomic_folder(folder, marker=SUMMARY) as draft:
        tables.write_events(draft / EVENTS, night.events)
        tables.write_events(draft / SCORED, night.scored)
        tables.write_postures(draft / POSTURES, night.postures)
        tables.write_epochs(draft / EPOCHS, night.epochs)
        write_signals(draft / SIGNALS, night.signals, night.start)
        np.savez_compressed(draft / MAPS, allow_pickle=False, **night.maps)
        seek_points = np.array(list(night.landmarks), _SEEK_POINT_ROW)
        np.save(draft / LANDMARKS, seek_points, allow_pickle=False)
        if night.stills:
            np.savez_compressed(draft / STILLS, allow_pickle=False, **night.stills)
        if night.whole_study:
            write_whole_study(draft / WHOLE_STUDY, night.whole_study)
        (draft / REPORT).write_text(report_html, encoding="utf-8", errors="replace")
        # The summary comes last, so that no draft looks finished.
        write_json(draft / SUMMARY, night.summary)
        left_over = [name for name in OPTIONAL_FILES if not (draft / name).exists()]
    with writing_to(folder):
        for name in left_over:
            (folder / name).unlink(missing_ok=True)
    drop_outdated_clips(folder, night.summary)


def rewrite_summary(night: NightData, report_html: str) -> None:
    """Replace a saved night's summary and report. The folder stays a finished result throughout."""
    assert night.path is not None
    with atomic_file(night.path / SUMMARY) as draft:
        write_json(draft, night.summary)
        rewrite_report(night, report_html)


def rewrite_report(night: NightData, report_html: str) -> None:
    """Replace a saved night's report. Stills that have no other copy are saved first."""
    assert night.path is not None
    if night.stills and not (night.path / STILLS).exists():
        with atomic_file(night.path / STILLS) as draft:
            np.savez_compressed(draft, allow_pickle=False, **night.stills)
    with atomic_file(night.path / REPORT) as draft:
        draft.write_text(report_html, encoding="utf-8", errors="replace")


def delete_result(folder: Path) -> None:
    """Remove a result with its reviews, clips and signed reports. Any other file stays."""
    with writing_to(folder):
        for page in folder.glob(SIGNED_REPORT.format(version="*")):
            if re.fullmatch(SIGNED_REPORT.format(version=r"\d+"), page.name):
                page.unlink()
        for name in OWN_FILES:
            (folder / name).unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()


def write_json(path: Path, content: Mapping[str, object]) -> None:
    """Write strict JSON, in which a NaN is an error."""
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")
