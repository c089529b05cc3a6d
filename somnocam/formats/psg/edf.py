"""Read the channels that are needed from a PSG in EDF, EDF+ or BDF.

edfio writes our files, but does not serve here: it loads a BDF whole, does not give the times of
an EDF+D's records, and stops at an annotation that is not UTF-8.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, time
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from somnocam.core.arrays import Floats, Signal
from somnocam.core.clocks import StartTime, time_of_day_s
from somnocam.core.labels import stated_code
from somnocam.errors import InputError, LimitError
from somnocam.formats.tables.text import decode_text

MAX_DURATION_S = 48 * 3600
MAX_SAMPLES = 200_000_000  # of one channel

# The header has this many bytes for the file, and as many again for each channel.
_HEADER_BYTES = 256
_VERSION = slice(0, 8)
_PATIENT = slice(8, 88)
_RECORDING = slice(88, 168)
_START_DATE = slice(168, 176)
_START_TIME = slice(176, 184)
_SUBTYPE = slice(192, 197)
_RECORD_COUNT = slice(236, 244)
_RECORD_DURATION = slice(244, 252)
_CHANNEL_COUNT = slice(252, 256)
# Each of these fields is given for every channel before the next field begins.
_CHANNEL_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefiltering": 80,
    "samples": 8,
}
_RANGE_FIELDS = "physical_min", "physical_max", "digital_min", "digital_max"
_SAMPLE_BYTES = {b"0       ": 2, b"\xffBIOSEMI": 3}  # by the version, which is EDF or BDF
# EDF+ calls this a time-stamped annotation list: an onset, perhaps a duration, and texts.
_TAL = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\0]*)")
_BIRTHDAY = re.compile(r"\d{1,4}[-./]\w{1,3}[-./]\d{2,4}")
_LATEST_STAMP_S = 1e9
_READ_BYTES = 16 * 2**20


class EdfChannel(NamedTuple):
    """A channel's header.

    Attributes
    ----------
    ranges
        Its physical minimum and maximum, and its digital ones, as they are written.
    first_sample
        How many samples of other channels come before it in each record.
    samples
        How many samples it has in each record.
    """

    label: str
    unit: str
    ranges: tuple[str, ...]
    first_sample: int
    samples: int

    @property
    def holds_annotations(self) -> bool:
        """Whether it holds text in place of a signal."""
        return self.label in ("EDF Annotations", "BDF Annotations")

    @property
    def is_checksum(self) -> bool:
        """Whether it holds each record's checksum, as every file of a ResMed device does."""
        return self.label.casefold() == "crc16"


class EdfAnnotation(NamedTuple):
    """A text, with its seconds from the first record. Its duration is 0 if it has none."""

    onset_s: float
    duration_s: float
    text: str


@dataclass(frozen=True)
class EdfFile:
    """A file whose header was read by `open_edf`. Time counts from its first record.

    Attributes
    ----------
    header_start
        The start in whole seconds. Its date or its time may be withheld or broken.
    patient, recording
        The header's two fields of free text.
    notes
        What was repaired, with the claimed and the found value.
    """

    path: Path
    every_channel: list[EdfChannel]
    records: int
    record_s: float
    sample_bytes: int
    has_gaps: bool
    header_start: StartTime
    patient: str
    recording: str
    notes: list[str]

    @property
    def channels(self) -> list[EdfChannel]:
        """The channels that hold signals."""
        sampled = [channel for channel in self.every_channel if not channel.holds_annotations]
        return [channel for channel in sampled if not channel.is_checksum]

    @property
    def patient_code(self) -> str:
        """The hospital's code for the patient, and never a name. It may be empty."""
        words = self.patient.split()
        # EDF+ has the code, then the sex. In free text, a code has a digit and is not a date.
        if len(words) < 2 or words[1] not in ("F", "M", "X"):
            words = [word for word in words if re.search(r"\d", word)]
            words = [word for word in words if not _BIRTHDAY.fullmatch(word)]
        return stated_code(words[0]) if words else ""

    @property
    def duration_s(self) -> float:
        """The time from its first sample to the end of its last record, with any gaps."""
        return float(self._record_onsets_s.max() + self.record_s)

    @property
    def start(self) -> StartTime:
        """The time of its first sample, which EDF+ may put within a second."""
        whole_s = self.header_start.time_of_day_s
        if whole_s is None:
            return self.header_start
        return replace(self.header_start, time_of_day_s=whole_s + self._first_stamp_s)

    def read(self, channel: EdfChannel) -> Signal:
        """Return a channel's samples in the header's unit, with NaN in gaps."""
        try:
            limits = [float(text.replace(",", ".")) for text in channel.ranges]
            physical_min, physical_max, digital_min, digital_max = limits
            gain = (physical_max - physical_min) / (digital_max - digital_min)
            rate_hz = channel.samples / self.record_s
            is_sound = rate_hz > 0 and 0 < abs(gain) < 1e20 and abs(physical_min) < 1e20
        except (ValueError, ZeroDivisionError):
            is_sound = False
        if not is_sound:
            raise InputError(f"{self.path}: the header of its channel {channel.label} is broken.")
        check_size(self.path, self.duration_s, rate_hz)
        record_starts = np.round(self._record_onsets_s * rate_hz).astype(int)
        values = np.full(record_starts.max() + channel.samples, np.nan, np.float32)
        done = 0
        for block in self._read_blocks(channel):
            indices = record_starts[done : done + len(block), None] + np.arange(channel.samples)
            values[indices] = (self._to_integers(block) - digital_min) * gain + physical_min
            done += len(block)
        return Signal(values, rate_hz, channel.unit)

    def annotations(self) -> list[EdfAnnotation]:
        """Return every annotation that has a text, in order of time."""
        found = []
        for channel in self._annotation_channels:
            for record in self._read_records(channel):
                for onset, duration, texts in _TAL.findall(record):
                    onset_s = round(float(onset) - self._first_stamp_s, 7)
                    for text in map(_field_text, texts.split(b"\x14")):
                        if text:
                            found.append(EdfAnnotation(onset_s, float(duration or 0), text))
        return sorted(found)

    @property
    def _annotation_channels(self) -> list[EdfChannel]:
        return [channel for channel in self.every_channel if channel.holds_annotations]

    @cached_property
    def _first_stamp_s(self) -> float:
        stamp_s = next(self._read_stamps_s(), None) or 0.0
        if abs(stamp_s) > _LATEST_STAMP_S:
            raise InputError(f"{self.path}: the time of its first record is broken.")
        return stamp_s

    @cached_property
    def _record_onsets_s(self) -> Floats:
        if not self.has_gaps:
            return np.arange(self.records) * self.record_s
        onsets_s = np.array(list(self._read_stamps_s()), float) - self._first_stamp_s
        is_complete = len(onsets_s) == self.records and np.isfinite(onsets_s).all()
        if not (is_complete and np.all(np.diff(onsets_s) >= 0)):
            raise InputError(f"{self.path}: has gaps (EDF+D), but its records' times are broken.")
        return onsets_s

    def _read_stamps_s(self) -> Iterator[float | None]:
        """Yield the time that opens each record's first channel of annotations, if it has one."""
        if self._annotation_channels:
            for record in self._read_records(self._annotation_channels[0]):
                stamp = _TAL.match(record)
                yield float(stamp[1]) if stamp else None

    def _read_records(self, channel: EdfChannel) -> Iterator[bytes]:
        for block in self._read_blocks(channel):
            for record in block:
                yield record.tobytes()

    def _read_blocks(self, channel: EdfChannel) -> Iterator[NDArray[np.uint8]]:
        """Yield a channel's bytes as (records, bytes), in parts, so that no file is held whole."""
        record_bytes = self.sample_bytes * sum(each.samples for each in self.every_channel)
        header_bytes = _HEADER_BYTES * (1 + len(self.every_channel))
        start = self.sample_bytes * channel.first_sample
        stop = start + self.sample_bytes * channel.samples
        step = max(_READ_BYTES // record_bytes, 1)
        for first in range(0, self.records, step):
            offset = header_bytes + first * record_bytes
            shape = min(step, self.records - first), record_bytes
            try:
                block = np.memmap(self.path, np.uint8, "r", offset, shape)
            except (OSError, ValueError) as error:
                raise InputError(f"{self.path}: cannot be read. Copy it again.") from error
            yield np.array(block[:, start:stop])

    def _to_integers(self, block: NDArray[np.uint8]) -> NDArray[np.signedinteger]:
        if self.sample_bytes == 2:
            return block.view("<i2")
        # A low byte of 0 makes 24 bits into 32, and the shift takes it off with the sign kept.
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
    """Return whether a path is a file that begins as EDF or BDF does."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_VERSION.stop) in _SAMPLE_BYTES
    return False


def open_edf(path: Path) -> EdfFile:
    """Read a file's header. Only the fields that say where the samples lie must be sound."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEADER_BYTES)
            if head[_VERSION] not in _SAMPLE_BYTES:
                raise InputError(f"{path}: is not EDF or BDF. Export the study in one of them.")
            count = int(head[_CHANNEL_COUNT])
            channels = _parse_channels(file.read(_HEADER_BYTES * max(count, 0)), count)
        sample_bytes = _SAMPLE_BYTES[head[_VERSION]]
        record_s = float(head[_RECORD_DURATION].replace(b",", b"."))
        record_bytes = sample_bytes * sum(channel.samples for channel in channels)
        records = (path.stat().st_size - _HEADER_BYTES * (1 + count)) // record_bytes
        if not 0 <= record_s < 1e8 or min(channel.samples for channel in channels) < 0:
            raise ValueError(record_s)
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from error
    except (ValueError, ZeroDivisionError) as error:
        raise InputError(f"{path}: its header is cut off or broken. Export it again.") from error
    if records < 1:
        raise InputError(f"{path}: has a header but no data. Copy it again.")
    notes = []
    claimed = _field_text(head[_RECORD_COUNT])
    if claimed not in (str(records), "-1"):  # A recorder writes -1 until it has finished.
        notes.append(
            f"{path.name} claims {claimed} records but holds {records}. Those that it holds were "
            "read."
        )
    return EdfFile(
        path,
        every_channel=channels,
        records=records,
        record_s=record_s,
        sample_bytes=sample_bytes,
        has_gaps=head[_SUBTYPE] in (b"EDF+D", b"BDF+D"),
        header_start=_parse_start(head),
        patient=_field_text(head[_PATIENT]),
        recording=_field_text(head[_RECORDING]),
        notes=notes,
    )


def _parse_channels(header: bytes, count: int) -> list[EdfChannel]:
    channels = []
    first_sample = 0
    for index in range(count):
        fields = {}
        field_start = 0
        for name, width in _CHANNEL_FIELD_BYTES.items():
            start = field_start + index * width
            fields[name] = _field_text(header[start : start + width])
            field_start += count * width
        ranges = tuple(fields[name] for name in _RANGE_FIELDS)
        samples = int(fields["samples"])
        channels.append(EdfChannel(fields["label"], fields["unit"], ranges, first_sample, samples))
        first_sample += samples
    return channels


def _parse_start(head: bytes) -> StartTime:
    """Return the header's dd.mm.yy and hh.mm.ss. In EDF, years run from 1985 to 2084."""
    start_s = None
    with suppress(ValueError):
        hour, minute, second = map(int, re.findall(rb"\d+", head[_START_TIME]))
        start_s = time_of_day_s(time(hour, minute, second))
    if head[_RECORDING].startswith(b"Startdate X"):  # This is how EDF+ withholds the date.
        return StartTime(None, start_s)
    try:
        day, month, year = map(int, re.findall(rb"\d+", head[_START_DATE]))
        century = 1900 if year >= 85 else 2000
        return StartTime(date(century + year, month, day), start_s)
    except ValueError:
        return StartTime(None, start_s)


@lru_cache(1024)  # The same few labels come all through a night.
def _field_text(field: bytes) -> str:
    return decode_text(field.replace(b"\0", b" ")).strip()
