"""Read the channels that are needed from a PSG in EDF, EDF+ or BDF.

edfio writes our files, but does not serve here: it loads a BDF whole, does not give the times of
an EDF+D's records, and stops at an annotation that is not UTF-8.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from somnocam.core.arrays import Floats, Signal
from somnocam.errors import InputError, LimitError
from somnocam.formats.tables.reading import decoded

MAX_DURATION_S = 48 * 3600
MAX_SAMPLES = 200_000_000  # of one channel
_MAGIC = {b"0       ": 2, b"\xffBIOSEMI": 3}  # and the bytes in a sample
_FIELD_BYTES = 16, 80, 8, 8, 8, 8, 8, 80, 8, 32
_TIMED_LIST = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\0]*)")
_NO_CODE = re.compile(r"[0x\W_]*|anon\w*|unknown|none|no_?name|patient", re.I)
_BIRTHDAY = re.compile(r"\d{1,4}[-./]\w{1,3}[-./]\d{2,4}")
_LATEST_STAMP_S = 1e9
_READ_BYTES = 16 * 2**20


class Channel(NamedTuple):
    """`ranges` are the physical and digital limits as written, and `start` counts samples."""

    label: str
    unit: str
    ranges: tuple[str, ...]
    start: int
    samples: int

    @property
    def holds_annotations(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")


class Annotation(NamedTuple):
    onset_s: float
    duration_s: float
    text: str


@dataclass(frozen=True)
class Edf:
    """An open file. Time counts from its first record. Use `open_edf` to make one.

    Attributes
    ----------
    day, time_of_day
        From the header, or None where that is withheld or broken.
    notes
        What was repaired, with the claimed and the found value.
    """

    path: Path
    every_channel: list[Channel]
    records: int
    record_s: float
    sample_bytes: int
    has_gaps: bool
    day: date | None
    time_of_day: time | None
    patient: str
    notes: list[str]

    @property
    def channels(self) -> list[Channel]:
        return [channel for channel in self.every_channel if not channel.holds_annotations]

    @property
    def patient_code(self) -> str:
        """Return the hospital's code for the patient, and never a name. It may be empty."""
        code, *rest = self.patient.split() or [""]
        # EDF+ has the code, then the sex. In free text, a code has a digit and is not a date.
        if rest[:1] not in (["F"], ["M"], ["X"]):
            words = (word for word in (code, *rest) if not _BIRTHDAY.fullmatch(word))
            code = next((word for word in words if re.search(r"\d", word)), "")
        return "" if _NO_CODE.fullmatch(code) else code

    @property
    def duration_s(self) -> float:
        return float(self._onsets_s.max() + self.record_s)

    @property
    def clock_s(self) -> float | None:
        """The time of day at the first sample, in seconds."""
        if (at := self.time_of_day) is None:
            return None
        return 3600 * at.hour + 60 * at.minute + at.second + self._first_stamp_s

    @property
    def start(self) -> datetime | None:
        if self.day is None or self.clock_s is None:
            return None
        return datetime.combine(self.day, time()) + timedelta(seconds=self.clock_s)

    def read(self, channel: Channel) -> Signal:
        """In the header's unit, with NaN in gaps."""
        try:
            low, high, least, most = (float(text.replace(",", ".")) for text in channel.ranges)
            gain, rate_hz = (high - low) / (most - least), channel.samples / self.record_s
        except (ValueError, ZeroDivisionError):
            gain = rate_hz = 0
        if not (gain and rate_hz and abs(gain) < 1e20 and abs(low) < 1e20):
            raise InputError(f"{self.path}: the header of its channel {channel.label} is broken.")
        check_size(self.path, self.duration_s, rate_hz)
        places = np.round(self._onsets_s * rate_hz).astype(int)
        values, done = np.full(places.max() + channel.samples, np.nan, np.float32), 0
        for block in self._blocks(channel):
            own = places[done : (done := done + len(block)), None] + np.arange(channel.samples)
            values[own] = (self._integers(block) - least) * gain + low
        return Signal(values, rate_hz, channel.unit)

    def annotations(self) -> list[Annotation]:
        found = [
            Annotation(round(float(onset) - self._first_stamp_s, 7), float(length or 0), text)
            for channel in self.every_channel
            if channel.holds_annotations
            for block in self._blocks(channel)
            for record in block
            for onset, length, texts in _TIMED_LIST.findall(record.tobytes())
            for text in map(_text, texts.split(b"\x14"))
            if text
        ]
        return sorted(found)

    @cached_property
    def _first_stamp_s(self) -> float:
        stamp_s = next(self._stamps_s(), None) or 0.0
        if abs(stamp_s) > _LATEST_STAMP_S:
            raise InputError(f"{self.path}: the time of its first record is broken.")
        return stamp_s

    @cached_property
    def _onsets_s(self) -> Floats:
        if not self.has_gaps:
            return np.arange(self.records) * self.record_s
        onsets_s = np.array(list(self._stamps_s()), float) - self._first_stamp_s
        is_whole = len(onsets_s) == self.records and np.isfinite(onsets_s).all()
        if not (is_whole and np.all(np.diff(onsets_s) >= 0)):
            raise InputError(f"{self.path}: has gaps (EDF+D), but its records' times are broken.")
        return onsets_s

    def _stamps_s(self) -> Iterator[float | None]:
        for channel in [each for each in self.every_channel if each.holds_annotations][:1]:
            for block in self._blocks(channel):
                stamps = (_TIMED_LIST.match(record.tobytes()) for record in block)
                yield from (float(stamp[1]) if stamp else None for stamp in stamps)

    def _blocks(self, channel: Channel) -> Iterator[NDArray[np.uint8]]:
        """A channel's bytes, some records at a time, so that the file is never held whole."""
        size = self.sample_bytes * sum(each.samples for each in self.every_channel)
        start, step = self.sample_bytes * channel.start, max(_READ_BYTES // size, 1)
        for first in range(0, self.records, step):
            offset = 256 * (1 + len(self.every_channel)) + first * size
            try:
                block = np.memmap(
                    self.path, np.uint8, "r", offset, (min(step, self.records - first), size)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"{self.path}: cannot be read. Copy it again.") from error
            yield np.array(block[:, start : start + self.sample_bytes * channel.samples])

    def _integers(self, block: NDArray[np.uint8]) -> NDArray[np.signedinteger]:
        if self.sample_bytes == 2:
            return block.view("<i2")
        padded = np.pad(block.reshape(len(block), -1, 3), ((0, 0), (0, 0), (1, 0)))
        return padded.view("<i4")[..., 0] >> 8


def check_size(path: Path, duration_s: float, rate_hz: float) -> None:
    """Refuse a channel past the limits, which hold for every recording of sensors."""
    if duration_s > MAX_DURATION_S or duration_s * rate_hz > MAX_SAMPLES:
        raise LimitError(
            f"{path}: is over the limit of {MAX_DURATION_S // 3600} h, or of "
            f"{MAX_SAMPLES // 10**6} million samples a channel. Export one night."
        )


def is_edf(path: Path) -> bool:
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(8) in _MAGIC
    return False


def open_edf(path: Path) -> Edf:
    """Read the header. Only the fields that say where the samples lie must be sound."""
    try:
        with path.open("rb") as file:
            head, size = file.read(256), path.stat().st_size
            if head[:8] not in _MAGIC:
                raise InputError(f"{path}: is not EDF or BDF. Export the study in one of them.")
            channels = list(_channels(file.read(256 * max(count := int(head[252:]), 0)), count))
        record_s = float(head[244:252].replace(b",", b"."))
        record_bytes = _MAGIC[head[:8]] * sum(channel.samples for channel in channels)
        records = (size - 256 * (1 + count)) // record_bytes
        if not 0 <= record_s < 1e8 or min(channel.samples for channel in channels) < 0:
            raise ValueError(record_s)
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from error
    except (ValueError, ZeroDivisionError) as error:
        raise InputError(f"{path}: its header is cut off or broken. Export it again.") from error
    if records < 1:
        raise InputError(f"{path}: has a header but no data. Copy it again.")
    claimed, notes = _text(head[236:244]), []
    if claimed not in (str(records), "-1"):
        notes.append(
            f"{path.name} claims {claimed} records but holds {records}. Those that it holds were "
            "read."
        )
    has_gaps = head[192:197] in (b"EDF+D", b"BDF+D")
    layout = records, record_s, _MAGIC[head[:8]], has_gaps
    return Edf(path, channels, *layout, *_start(head), _text(head[8:88]), notes)


def _channels(header: bytes, count: int) -> Iterator[Channel]:
    edges, start = count * np.cumsum([0, *_FIELD_BYTES]), 0
    for index in range(count):
        label, _, unit, *ranges, _, samples, _ = (
            _text(header[edge + index * width :][:width])
            for edge, width in zip(edges, _FIELD_BYTES, strict=False)
        )
        yield Channel(label, unit, tuple(ranges), start, int(samples))
        start += int(samples)


def _start(head: bytes) -> tuple[date | None, time | None]:
    day = at = None
    with suppress(ValueError):
        hour, minute, second = map(int, re.findall(rb"\d+", head[176:184]))
        at = time(hour, minute, second)
    with suppress(ValueError):
        number, month, year = map(int, re.findall(rb"\d+", head[168:176]))
        day = date(year + (1900 if year >= 85 else 2000), month, number)
    return None if head[88:].startswith(b"Startdate X") else day, at


def _text(field: bytes) -> str:
    return decoded(b"  " + field).replace("\0", " ").strip()
