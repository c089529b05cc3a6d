"""Read the public nights and timelines that drive the training videos."""

import csv
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import edfio
import numpy as np
from scipy import signal

from somnocam.signals.spans import mask_to_events, spans_to_mask
from somnocam.simulate.script import Script
from somnocam.types import EPOCH_S, RATE_HZ, Event, Mask, Signal

# Apnea-ECG records with belts, and their published AHI. They are five different people.
BELT_NIGHTS = {"a01": 69.6, "a03": 39.1, "b01": 0.24, "c01": 0.0, "c03": 0.0}
# Nights with timed events and stages, and their events per hour of sleep.
TIMED_NIGHTS = {"psg995": 44.0, "psg999": 54.0, "AP01": 48.0, "AP02": 32.0, "AP03": 12.0}
NIGHTS: dict[str, float | None] = {**BELT_NIGHTS, "slp60": None, **TIMED_NIGHTS}
# No licence allows shipped weights to be fitted on the AP nights.
TRAINING_NIGHTS = [night for night in NIGHTS if not night.startswith("AP")]
LABEL_LEAD_S = 20  # the label of a minute fits best from this long before it

_PSG_AUDIO_TYPES = {
    "ObstructiveApnea": "obstructive_apnea",
    "CentralApnea": "central_apnea",
    "MixedApnea": "mixed_apnea",
    "Hypopnea": "hypopnea",
    "Arousal": "arousal",
    "LegMovement": "limb_movement",
}
_UCDDB_TYPES = {
    "APNEA-O": "obstructive_apnea",
    "APNEA-C": "central_apnea",
    "APNEA-M": "mixed_apnea",
}


def read_belts(path: Path) -> tuple[Signal, Signal]:
    """Return chest and abdomen at 16 Hz or more, scaled so that the median breath spans about 1.

    A night with only a chest belt gives that twice.
    """
    edf = edfio.read_edf(path)
    chest, abdomen = (
        _excursion(edf.get_signal(label))
        for label in ("Thorax", "Abdomen" if "Abdomen" in edf.labels else "Thorax")
    )
    return chest, abdomen


def read_rows(path: Path) -> list[dict[str, str]]:
    """Return the rows of a CSV file, by its header."""
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def apnea_minutes(data: Path, night: str) -> np.ndarray:
    """Return the experts' label for each minute of an Apnea-ECG night."""
    return np.array(
        [row["apnea"] == "1" for row in read_rows(data / f"nights/{night}.minutes.csv")]
    )


def timed_events(data: Path, night: str) -> list[Event]:
    """Return the technician's events of one of `TIMED_NIGHTS`."""
    return [_event(row, row["type"]) for row in read_rows(data / f"nights/{night}.events.csv")]


def marked_spans(data: Path, night: str) -> list[Event]:
    """Return the minutes or epochs in which experts marked an event, without giving its time."""
    if night not in BELT_NIGHTS:
        return [
            _event(row, "apnea") for row in read_rows(data / f"nights/{night}.event-epochs.csv")
        ]
    (minutes,) = np.nonzero(apnea_minutes(data, night))
    return [Event(60.0 * minute - LABEL_LEAD_S, 60, "apnea") for minute in minutes]


def scored_sleep(data: Path, night: str, length: int) -> Mask:
    """Mark the samples of sleep with a working sensor. A night without stages is all sleep."""
    asleep = np.ones(length, bool)
    stages = data / f"nights/{night}.stages.csv"
    if stages.exists():
        for row in read_rows(stages):
            is_asleep = row.get("stage", row.get("type")) not in ("Wake", "A")
            asleep[max(round(float(row["onset_s"]) * RATE_HZ), 0) :] = is_asleep
    bad = data / f"nights/{night}.bad.csv"
    if bad.exists():
        asleep &= ~spans_to_mask(
            (_event(row, "artefact") for row in read_rows(bad)), length, RATE_HZ
        )
    return asleep


def excerpt(script: Script, start_s: float, duration_s: float) -> Script:
    """Return part of a script, with the events that it cuts shortened."""
    events = []
    for event in script.events:
        onset_s = max(event.onset_s - start_s, 0)
        end_s = min(event.end_s - start_s, duration_s)
        if end_s > onset_s:
            events.append(replace(event, onset_s=onset_s, duration_s=end_s - onset_s))
    return Script(duration_s, tuple(events))


def ucddb(data: Path) -> Iterator[tuple[str, Script]]:
    """Yield the events and stages of 25 patients, over the time that the events cover."""
    folder = data / "timelines/ucddb"
    events = _by_record(folder / "events.csv")
    stages = _by_record(folder / "stages.csv")
    for night in read_rows(folder / "coverage.csv"):
        record = night["record"]
        start_s = float(night["valid_from_s"])
        scored = [_event(row, _UCDDB_TYPES.get(row["type"], "hypopnea")) for row in events[record]]
        scored += _states(np.array([row["stage"] for row in stages[record]]), wake="0", rem="1")
        whole = Script(float(night["duration_s"]), tuple(scored))
        yield record, excerpt(whole, start_s, float(night["valid_to_s"]) - start_s)


def psg_audio(data: Path) -> Iterator[tuple[str, Script]]:
    """Yield the events, arousals, leg movements and stages of 194 patients."""
    folder = data / "timelines/psg-audio"
    events = _by_record(folder / "events.csv")
    stages = _by_record(folder / "stages.csv")
    for night in read_rows(folder / "nights.csv"):
        record = night["record"]
        duration_s = 3600 * float(night["hours"])
        scored = [
            _event(row, _PSG_AUDIO_TYPES[row["type"]])
            for row in events[record]
            if row["type"] in _PSG_AUDIO_TYPES
        ]
        epochs = np.full(int(duration_s / EPOCH_S), "Wake", object)
        for change in stages[record]:
            epochs[int(float(change["onset_s"]) / EPOCH_S) :] = change["stage"]
        scored += _states(epochs, wake="Wake", rem="REM")
        yield f"psg{int(record)}", Script(duration_s, tuple(scored))


def sleep_edf(data: Path) -> Iterator[tuple[str, Script]]:
    """Yield hypnograms of people who were not sleep-clinic patients, taken to have no events."""
    for path in sorted((data / "timelines/sleep-edf").glob("*.json")):
        stages = np.array(json.loads(path.read_text()))
        yield path.name[:5], Script(len(stages) * EPOCH_S, tuple(_states(stages, wake=0, rem=4)))


def _excursion(belt: edfio.EdfSignal) -> Signal:
    factor = max(1, round(16 / belt.sampling_frequency))
    rate_hz = round(belt.sampling_frequency * factor)
    trace = signal.resample_poly(belt.data - belt.data.mean(), factor, 1)
    trace = signal.sosfiltfilt(signal.butter(2, 0.03, "high", fs=rate_hz, output="sos"), trace)
    windows = trace[: len(trace) // (8 * rate_hz) * 8 * rate_hz].reshape(-1, 8 * rate_hz)
    return Signal(trace / np.median(np.ptp(windows, axis=1)), rate_hz)


def _by_record(path: Path) -> dict[str, list[dict[str, str]]]:
    records = defaultdict(list)
    for row in read_rows(path):
        records[row["record"]].append(row)
    return records


def _event(row: dict[str, str], event_type: str) -> Event:
    return Event(float(row["onset_s"]), float(row["duration_s"]), event_type)


def _states(stages: np.ndarray, **codes: object) -> list[Event]:
    return [
        event
        for state, code in codes.items()
        for event in mask_to_events(stages == code, 1 / EPOCH_S, state, "scored")
    ]
