"""Join the EDF files of one study by their start times, and keep the gaps between them."""

import glob
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Signal
from somnocam.core.clocks import DAY_S
from somnocam.core.words import format_duration, format_names
from somnocam.errors import InputError, LimitError
from somnocam.formats.psg.edf import Channel, Edf, check_size, is_edf, open_edf
from somnocam.signals.resample import resample_signal

EDF_SUFFIXES = ".edf", ".bdf"
MAX_PARTS = 200
_ROUNDING_S = 2  # a header gives its start in whole seconds
_LONGEST_GAP_S = 12 * 3600
_VOLTS = {"v": 1e6, "mv": 1e3, "uv": 1, "µv": 1, "μv": 1, "nv": 1e-3}


class EdfStudyPart(NamedTuple):
    """A file, with the time in the study at which it starts and its channels by their labels."""

    edf: Edf
    offset_s: float
    channels: dict[str, Channel]

    @property
    def end_s(self) -> float:
        return self.offset_s + self.edf.duration_s


@dataclass(frozen=True)
class EdfStudy:
    """The files with signals, in order. They may also hold other channels of the same time."""

    parts: Sequence[EdfStudyPart]
    notes: list[str]

    @property
    def labels(self) -> list[str]:
        """Labels that differ from one file to the next only in case are one channel."""
        labels: dict[str, str] = {}
        for label in (label for part in self.parts for label in part.channels):
            labels.setdefault(label.casefold(), label)
        return list(labels.values())

    @property
    def duration_s(self) -> float:
        return max(part.end_s for part in self.parts)

    def check_size(self, label: str) -> None:
        rates_hz = [c.samples / p.edf.record_s for p, c in self._holders(label) if p.edf.record_s]
        check_size(self.parts[0].edf.path, self.duration_s, max([0, *rates_hz]))

    def read(self, label: str) -> Signal:
        """Return a channel at its highest rate, with NaN in gaps and voltages in microvolts."""
        self.check_size(label)
        pieces = [(p.offset_s, _in_microvolts(p.edf.read(c))) for p, c in self._holders(label)]
        if len(self.parts) == 1:
            return pieces[0][1]
        if len({signal.unit.casefold() for _, signal in pieces}) > 1:
            raise InputError(f"The unit of {label} differs from one file of the study to another.")
        rate_hz = max(signal.rate_hz for _, signal in pieces)
        values = np.full(round(self.duration_s * rate_hz), np.nan, np.float32)
        for offset_s, signal in pieces:
            even = signal if signal.rate_hz == rate_hz else resample_signal(signal, rate_hz)
            place = values[round(offset_s * rate_hz) :][: len(even.values)]
            place[:] = even.values[: len(place)]
        return Signal(values, rate_hz, pieces[0][1].unit)

    def _holders(self, label: str) -> Iterator[tuple[EdfStudyPart, Channel]]:
        for part in self.parts:
            own = (c for name, c in part.channels.items() if name.casefold() == label.casefold())
            yield from ((part, channel) for channel in own)


def study_files(paths: Sequence[Path]) -> list[Path]:
    """A folder stands for the EDF files in it, and so does a name with `*` for those it matches."""
    files = []
    for path in paths:
        if path.is_dir():
            inside = (each for each in path.glob("[!.]*") if each.suffix.casefold() in EDF_SUFFIXES)
            files += sorted(inside) or [path]
        elif "*" in path.name and not path.exists():
            pattern = "*".join(map(glob.escape, re.split(r"\*+", path.name)))
            files += sorted(filter(is_edf, path.parent.glob(pattern))) or [path]
        else:
            files.append(path)
    return list({file.resolve(): file for file in files}.values())


def open_study(paths: Sequence[Path]) -> EdfStudy:
    """Files with annotations alone are passed over here, and read as scoring."""
    if len(paths) > MAX_PARTS:
        raise LimitError(f"{paths[0]}: is one of over {MAX_PARTS} files. Give those of one study.")
    if not (files := [edf for edf in map(open_edf, paths) if edf.channels]):
        raise InputError(f"{paths[0]}: holds annotations but no signals. Give it as the scoring.")
    notes = [note for edf in files for note in edf.notes]
    starts_s = _starts_s(files) if files[1:] else [0.0]
    parts = list[EdfStudyPart]()
    for start_s, edf in sorted(zip(starts_s, files, strict=True), key=lambda each: each[0]):
        parts.append(_placed(edf, start_s - min(starts_s), parts))
    return EdfStudy(parts, [*notes, *_remarks(parts, paths)])


def _in_microvolts(signal: Signal) -> Signal:
    scale = _VOLTS.get(signal.unit.lower())
    if scale is None:
        return signal
    return Signal(np.multiply(signal.values, scale, out=signal.values), signal.rate_hz, "uV")


def _starts_s(files: Sequence[Edf]) -> list[float]:
    """Anonymised files have no date, or all have the same one although midnight has passed."""
    if timeless := next((edf for edf in files if edf.clock_s is None), None):
        raise InputError(
            f"{timeless.path}: has no start time, so it cannot be joined to the others."
        )
    clocks_s, days = np.array([edf.clock_s for edf in files]), [edf.day for edf in files]
    if all(days) and len(set(days)) > 1:
        return [((edf.start or datetime.min) - datetime.min).total_seconds() for edf in files]
    # Each row counts from one file's start. The one that makes the study shortest is the first.
    since_s = (clocks_s - clocks_s[:, None]) % DAY_S
    return since_s[(since_s + [edf.duration_s for edf in files]).max(axis=1).argmin()].tolist()


def _placed(edf: Edf, offset_s: float, earlier: Sequence[EdfStudyPart]) -> EdfStudyPart:
    channels, seen = {}, Counter[str]()
    for channel in edf.channels:  # some recorders give two channels one name
        seen[key := channel.label.casefold()] += 1
        channels[channel.label + f" #{seen[key]}" * (seen[key] > 1)] = channel
    rivals = [p for p in earlier if any(label.casefold() in seen for label in p.channels)]
    if (before := max(rivals, key=lambda part: part.end_s, default=None)) is None:
        return EdfStudyPart(edf, offset_s, channels)
    if (gap_s := offset_s - before.end_s) <= -_ROUNDING_S:
        raise InputError(
            f"{edf.path}: starts {format_duration(-gap_s)} before {before.edf.path.name} ends, so the two "
            "cannot be joined. Give the parts of one study, with their true start times."
        )
    if gap_s > _LONGEST_GAP_S:
        raise InputError(
            f"{edf.path}: starts {format_duration(gap_s)} after {before.edf.path.name} ends. Give the files "
            "of one night."
        )
    return EdfStudyPart(edf, before.end_s if abs(gap_s) < 1 else offset_s, channels)


def _remarks(parts: Sequence[EdfStudyPart], given: Sequence[Path]) -> Iterator[str]:
    for before, after in pairwise(parts):
        if (gap_s := after.offset_s - before.end_s) >= _ROUNDING_S:
            yield f"{after.edf.path.name} starts {format_duration(gap_s)} after the part before it ends."
    if len({part.edf.patient for part in parts}) > 1:
        yield "The study's files name different patients. Check that they belong together."
    first = parts[0].edf.path
    if numbered := re.fullmatch(r"(.*)\[\d+\](\.\w+)", first.name):
        series = first.parent.glob(f"{glob.escape(numbered[1])}[[]*]{numbered[2]}")
        if others := sorted({each.name for each in series} - {path.name for path in given}):
            yield f"{format_names(others)} seem to be parts of the same study, but were not given."
