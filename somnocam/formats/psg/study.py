"""Join the EDF files of one study by their start times, and keep the gaps between them.

If their dates are missing or all the same, as in anonymised files, the time of day decides. Files
may also hold different channels of the same time. Files that overlap in a channel are refused,
unless that channel has no role and is not chosen for one.
"""

import glob
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Signal
from somnocam.core.clocks import DAY_S, seconds_between
from somnocam.core.words import format_duration, format_names
from somnocam.errors import InputError, LimitError
from somnocam.formats.psg.edf import EdfChannel, EdfFile, check_size, is_edf, open_edf
from somnocam.formats.psg.roles import guess_roles
from somnocam.signals.resample import resample_signal

EDF_SUFFIXES = ".edf", ".bdf"
MAX_PARTS = 200
_ROUNDING_S = 2  # A header gives its start in whole seconds.
_LONGEST_GAP_S = 12 * 3600  # Judgement: files that lie further apart are of two nights.
_MICROVOLTS_PER_UNIT = {"v": 1e6, "mv": 1e3, "uv": 1, "µv": 1, "μv": 1, "nv": 1e-3}


class EdfStudyPart(NamedTuple):
    """A file, with the time in the study at which it starts and its channels by their labels."""

    edf: EdfFile
    offset_s: float
    channels: dict[str, EdfChannel]

    @property
    def end_s(self) -> float:
        """The time in the study at which it ends."""
        return self.offset_s + self.edf.duration_s


@dataclass(frozen=True)
class EdfStudy:
    """The files with signals, in order of their starts, and what the user should know of them."""

    parts: Sequence[EdfStudyPart]
    notes: list[str]

    @property
    def labels(self) -> list[str]:
        """The label of each channel. Those that differ between files only in case are one."""
        labels: dict[str, str] = {}
        for part in self.parts:
            for label in part.channels:
                labels.setdefault(label.casefold(), label)
        return list(labels.values())

    @property
    def duration_s(self) -> float:
        """The time from the first file's start to the last one's end."""
        return max(part.end_s for part in self.parts)

    @property
    def missing_s(self) -> float:
        """The time in the gaps between its files."""
        return sum(gap_s for _, gap_s in _gaps_s(self.parts))

    @property
    def patient_code(self) -> str:
        """The first patient code in its files, or ""."""
        return next((part.edf.patient_code for part in self.parts if part.edf.patient_code), "")

    def check_channel(self, label: str) -> None:
        """Refuse a channel that two files give for the same time, or that is past the limits."""
        for (before, _), (after, _) in pairwise(self._find_channel(label)):
            _check_no_overlap(before, after.edf, after.offset_s)
        highest_hz = 0.0
        for part, channel in self._find_channel(label):
            if part.edf.record_s:
                highest_hz = max(highest_hz, channel.samples / part.edf.record_s)
        check_size(self.parts[0].edf.path, self.duration_s, highest_hz)

    def read(self, label: str) -> Signal:
        """Return a channel at its highest rate, with NaN in gaps and voltages in microvolts."""
        self.check_channel(label)
        holders = list(self._find_channel(label))
        pieces = [_in_microvolts(part.edf.read(channel)) for part, channel in holders]
        if len(self.parts) == 1:
            return pieces[0]
        if len({piece.unit.casefold() for piece in pieces}) > 1:
            raise InputError(f"The unit of {label} differs from one file of the study to another.")
        rate_hz = max(piece.rate_hz for piece in pieces)
        values = np.full(round(self.duration_s * rate_hz), np.nan, np.float32)
        for (part, _), piece in zip(holders, pieces, strict=True):
            if piece.rate_hz != rate_hz:
                piece = resample_signal(piece, rate_hz)
            start = round(part.offset_s * rate_hz)
            target = values[start : start + len(piece.values)]
            target[:] = piece.values[: len(target)]
        return Signal(values, rate_hz, pieces[0].unit)

    def _find_channel(self, label: str) -> Iterator[tuple[EdfStudyPart, EdfChannel]]:
        for part in self.parts:
            for name, channel in part.channels.items():
                if name.casefold() == label.casefold():
                    yield part, channel


def study_files(paths: Sequence[Path]) -> list[Path]:
    """Return the files that some paths stand for, each once.

    A folder stands for the EDF files in it, and a name with `*` for those that it matches.
    """
    files = []
    for path in paths:
        matches = []
        if path.is_dir():
            visible = path.glob("[!.]*")
            matches = [file for file in visible if file.suffix.casefold() in EDF_SUFFIXES]
        elif "*" in path.name and not path.exists():
            pattern = "*".join(glob.escape(piece) for piece in re.split(r"\*+", path.name))
            matches = [file for file in path.parent.glob(pattern) if is_edf(file)]
        files += sorted(matches) or [path]
    return list({file.resolve(): file for file in files}.values())


def open_study(paths: Sequence[Path]) -> EdfStudy:
    """Read the files' headers, and put them in order on one clock.

    Files with annotations alone are passed over here, and read as scoring.
    """
    if len(paths) > MAX_PARTS:
        raise LimitError(f"{paths[0]}: is one of over {MAX_PARTS} files. Give those of one study.")
    files = [edf for edf in map(open_edf, paths) if edf.channels]
    if not files:
        raise InputError(f"{paths[0]}: holds annotations but no signals. Give it as the scoring.")
    starts_s = _relative_starts_s(files)
    parts: list[EdfStudyPart] = []
    for index in np.argsort(starts_s, kind="stable"):
        parts.append(_as_part(files[index], starts_s[index] - min(starts_s), parts))
    notes = [note for edf in files for note in edf.notes]
    notes += _notes_on_joining(parts, paths)
    return EdfStudy(parts, notes)


def _in_microvolts(signal: Signal) -> Signal:
    """Convert a voltage in place. Any other signal is returned as it is."""
    scale = _MICROVOLTS_PER_UNIT.get(signal.unit.lower())
    if scale is None:
        return signal
    return Signal(np.multiply(signal.values, scale, out=signal.values), signal.rate_hz, "uV")


def _relative_starts_s(files: Sequence[EdfFile]) -> list[float]:
    """Return each file's start in seconds, from any one moment.

    Anonymised files have no date, or all have the same one although midnight has passed.
    """
    if len(files) == 1:
        return [0.0]
    for edf in files:
        if edf.start.time_of_day_s is None:
            raise InputError(
                f"{edf.path}: has no start time, so it cannot be joined to the others."
            )
    moments = [edf.start.moment for edf in files if edf.start.moment]
    days = {edf.start.day for edf in files}
    if len(moments) == len(files) and len(days) > 1:
        return [seconds_between(datetime.min, moment) for moment in moments]
    # Each row counts from one file's start. The one that makes the study shortest is the first.
    times_s = np.array([edf.start.time_of_day_s for edf in files])
    starts_s = (times_s - times_s[:, None]) % DAY_S
    ends_s = starts_s + [edf.duration_s for edf in files]
    return starts_s[ends_s.max(axis=1).argmin()].tolist()


def _as_part(edf: EdfFile, offset_s: float, earlier: Sequence[EdfStudyPart]) -> EdfStudyPart:
    """Return a file as the next part of a study, or refuse it if it cannot follow the others."""
    channels = {}
    seen: Counter[str] = Counter()
    for channel in edf.channels:
        seen[channel.label.casefold()] += 1
        count = seen[channel.label.casefold()]  # Some recorders give two channels one name.
        label = channel.label if count == 1 else f"{channel.label} #{count}"
        channels[label] = channel
    latest = _latest_part(earlier)
    if latest and offset_s - latest.end_s > _LONGEST_GAP_S:
        raise InputError(
            f"{edf.path}: starts {format_duration(offset_s - latest.end_s)} after "
            f"{latest.edf.path.name} ends. Give the files of one night."
        )
    before = _latest_part(_parts_with(earlier, guess_roles(list(channels))))
    if before:
        _check_no_overlap(before, edf, offset_s)
    before = before or _latest_part(_parts_with(earlier, channels))
    if before and abs(offset_s - before.end_s) < 1:
        offset_s = before.end_s
    return EdfStudyPart(edf, offset_s, channels)


def _parts_with(parts: Sequence[EdfStudyPart], labels: Iterable[str]) -> list[EdfStudyPart]:
    """Return the parts that have any of these channels."""
    wanted = {label.casefold() for label in labels}
    return [part for part in parts if any(name.casefold() in wanted for name in part.channels)]


def _latest_part(parts: Sequence[EdfStudyPart]) -> EdfStudyPart | None:
    return max(parts, key=lambda part: part.end_s, default=None)


def _check_no_overlap(before: EdfStudyPart, edf: EdfFile, offset_s: float) -> None:
    overlap_s = before.end_s - offset_s
    if overlap_s >= _ROUNDING_S:
        raise InputError(
            f"{edf.path}: starts {format_duration(overlap_s)} before {before.edf.path.name} ends, "
            "so the two cannot be joined. Give the parts of one study, with their true start times."
        )


def _gaps_s(parts: Sequence[EdfStudyPart]) -> Iterator[tuple[EdfStudyPart, float]]:
    """Yield each part that follows a time which no file covers, and the length of that time."""
    covered_s = 0.0
    for part in parts:
        if part.offset_s - covered_s >= _ROUNDING_S:
            yield part, part.offset_s - covered_s
        covered_s = max(covered_s, part.end_s)


def _notes_on_joining(parts: Sequence[EdfStudyPart], given: Sequence[Path]) -> Iterator[str]:
    """Point out gaps, different patients, and numbered parts that were not given."""
    for part, gap_s in _gaps_s(parts):
        yield f"{part.edf.path.name} starts {format_duration(gap_s)} after the part before it ends."
    # EDF+ gives the patient four subfields. ResMed puts each header's checksums after them.
    if len({tuple(part.edf.patient.split()[:4]) for part in parts}) > 1:
        yield "The study's files name different patients. Check that they belong together."
    first = parts[0].edf.path
    numbered = re.fullmatch(r"(.*)\[\d+\](\.\w+)", first.name)
    if numbered:
        series = first.parent.glob(f"{glob.escape(numbered[1])}[[]*]{numbered[2]}")
        others = sorted({each.name for each in series} - {path.name for path in given})
        if others:
            yield f"{format_names(others)} seem to be parts of the same study, but were not given."
