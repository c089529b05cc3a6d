"""Read the public nights and timelines that the shipped models are fitted to."""

import csv
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import edfio
import numpy as np
from scipy import signal

from somnocam.signals.spans import mask_to_events, spans_to_mask
from somnocam.simulate.script import Script
from somnocam.types import EPOCH_S, RATE_HZ, Event, Mask, Posture, Signal

_Span = TypeVar("_Span", Event, Posture)

# Apnea-ECG records with belts, and their published AHI. They are five different people.
BELT_NIGHTS = {"a01": 69.6, "a03": 39.1, "b01": 0.24, "c01": 0.0, "c03": 0.0}
# Nights with timed events and stages, and their events per hour of sleep.
TIMED_NIGHTS = {"psg995": 44.0, "psg999": 54.0, "AP01": 48.0, "AP02": 32.0, "AP03": 12.0}
NIGHTS: dict[str, float | None] = {**BELT_NIGHTS, "slp60": None, **TIMED_NIGHTS}
# No licence allows shipped weights to be fitted on the AP nights.
TRAINING_NIGHTS = [night for night in NIGHTS if not night.startswith("AP")]
# Two people's nights on CPAP, with almost no events. No licence allows fitting on these either.
TREATED_NIGHTS = ("t1", "t2", "t3", "t4", "t5")
LABEL_LEAD_S = 20  # the label of a minute fits best from this long before it

_PSG_AUDIO_TYPES = {
    "ObstructiveApnea": "obstructive_apnea",
    "CentralApnea": "central_apnea",
    "MixedApnea": "mixed_apnea",
    "Hypopnea": "hypopnea",
    "Arousal": "arousal",
    "LegMovement": "limb_movement",
}
_PSG_AUDIO_POSTURES = {
    "Supine": "supine",
    "Left": "left",
    "Right": "right",
    "Prone": "prone",
    "Up": "sitting",
}
_SHORTEST_POSTURE_S = 60  # The position sensor flickers.
_UCDDB_TYPES = {
    "APNEA-O": "obstructive_apnea",
    "APNEA-C": "central_apnea",
    "APNEA-M": "mixed_apnea",
}


def night_path(data: Path, night: str, suffix: str = "edf") -> Path:
    """Return a night's EDF, or one of the files beside it, such as "events.csv"."""
    folder = "treated" if night in TREATED_NIGHTS else "nights"
    return data / folder / f"{night}.{suffix}"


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
    """Return the technician's events of one of `TIMED_NIGHTS`, or a treated night's marks."""
    return [_event(row, row["type"]) for row in read_rows(night_path(data, night, "events.csv"))]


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
    return asleep & ~sensor_off(data, night, length)


def sensor_off(data: Path, night: str, length: int) -> Mask:
    """Mark the samples at which a night's sensor is known not to work."""
    bad = data / f"nights/{night}.bad.csv"
    rows = read_rows(bad) if bad.exists() else []
    return spans_to_mask((_event(row, "artefact") for row in rows), length, RATE_HZ)


def excerpt(script: Script, start_s: float, duration_s: float) -> Script:
    """Return part of a script, with the events and postures that it cuts shortened."""

    def cut(spans: Iterable[_Span]) -> Iterator[_Span]:
        for span in spans:
            onset_s = max(span.onset_s - start_s, 0)
            end_s = min(span.end_s - start_s, duration_s)
            if end_s > onset_s:
                yield replace(span, onset_s=onset_s, duration_s=end_s - onset_s)

    return Script(duration_s, tuple(cut(script.events)), tuple(cut(script.postures)))


@cache
def read_timelines(data: Path) -> dict[str, list[tuple[str, Script]]]:
    """Return each source's scored nights, as pairs of a person and a script."""
    readers = {"ucddb": ucddb, "psg-audio": psg_audio, "sleep-edf": sleep_edf}
    return {source: list(read(data)) for source, read in readers.items()}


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
    """Yield the events, arousals, leg movements, stages and positions of 194 patients."""
    folder = data / "timelines/psg-audio"
    events = _by_record(folder / "events.csv")
    stages = _by_record(folder / "stages.csv")
    positions = _by_record(folder / "positions.csv")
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
        postures = _lasting_postures(positions[record], duration_s)
        scored += [Event(posture.onset_s, 6, "posture_change") for posture in postures[1:]]
        yield f"psg{int(record)}", Script(duration_s, tuple(scored), tuple(postures))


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


def _lasting_postures(changes: list[dict[str, str]], duration_s: float) -> list[Posture]:
    """Return the postures from a position sensor's changes, without the brief ones."""
    edges_s = [float(change["onset_s"]) for change in changes] + [duration_s]
    postures: list[Posture] = []
    for change, (onset_s, end_s) in zip(changes, pairwise(edges_s), strict=True):
        name = _PSG_AUDIO_POSTURES[change["position"]]
        if postures and (end_s - onset_s < _SHORTEST_POSTURE_S or name == postures[-1].posture):
            postures[-1] = replace(postures[-1], duration_s=end_s - postures[-1].onset_s)
        else:
            postures.append(Posture(onset_s, end_s - onset_s, name, 1))
    return postures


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
