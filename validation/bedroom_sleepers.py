"""A stretch of a real person's breathing, with simulated movements that fit it."""

from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np
from scipy import ndimage, signal

from somnocam.signals.spans import spans_to_mask
from somnocam.simulate.script import Script, outside_apneas
from somnocam.types import RATE_HZ, Event, Floats, Posture, Signal
from training import sources
from training.composed.donors import read_donor

_AIRFLOW_NIGHT = "slp60"
_BELT_HZ = 10
_LARGEST_EXCURSION = 4  # in usual breaths. Beyond it, a belt was knocked.
_PARADOX_DEG = 160
_POSTURES = ("supine", "left", "right")


@dataclass(frozen=True)
class Stretch:
    """Part of a real night.

    `paradox` turns the chest against the abdomen, "in events" or "always". That is simulated,
    because of the real nights only a01 shows much of it.
    """

    night: str
    start_s: int
    paradox: str | None = None


class RealSleeper(NamedTuple):
    """A sleeper's script and belts. `ahi` is None where the night's events were not counted."""

    script: Script
    belts: tuple[Signal, Signal]
    ahi: float | None
    rate_bpm: float


def real_sleeper(
    stretch: Stretch,
    data: Path,
    duration_s: float,
    rng: np.random.Generator,
    rate_bpm: float | None = None,
) -> RealSleeper:
    """Return a stretch with movements, played faster or slower if it is to have `rate_bpm`."""
    whole = _read_belts(data, stretch.night)
    times_s = np.arange(round(duration_s * _BELT_HZ) + 1) / _BELT_HZ

    def played(speed: float) -> Floats:
        played_s = stretch.start_s + speed * times_s
        return np.array([np.interp(played_s, belt.times_s, belt.values) for belt in whole])

    speed = rate_bpm / _rate_bpm(played(1)) if rate_bpm else 1
    chest, abdomen = (_in_usual_breaths(belt) for belt in played(speed))
    events = []
    for event in _night_events(data, stretch.night):
        onset_s = (event.onset_s - stretch.start_s) / speed
        if 0 <= onset_s < duration_s:
            events.append(Event(onset_s, event.duration_s / speed, event.type))
    if stretch.paradox:
        spans = events if stretch.paradox == "in events" else [Event(0, duration_s, "sleep")]
        chest = _with_paradox(chest, spans)

    ahi = None
    if stretch.night != _AIRFLOW_NIGHT:
        first = stretch.start_s * RATE_HZ
        last = first + round(speed * duration_s * RATE_HZ)
        asleep = sources.scored_sleep(data, stretch.night, last)[first:]
        ahi = round(3600 * len(events) / (duration_s * float(asleep.mean())), 1)
    belts = Signal(chest, _BELT_HZ), Signal(abdomen, _BELT_HZ)
    script = _with_movements(events, duration_s, rng)
    return RealSleeper(script, belts, ahi, _rate_bpm(played(speed)))


def _read_belts(data: Path, night: str) -> tuple[Signal, Signal]:
    """Return a night's chest and abdomen. Airflow is integrated to a volume, and given twice."""
    path = sources.night_path(data, night)
    if night != _AIRFLOW_NIGHT:
        return sources.read_belts(path)
    airflow = edfio.read_edf(path).get_signal("Airflow")
    rate_hz = 8 * airflow.sampling_frequency
    flow = signal.resample_poly(airflow.data - airflow.data.mean(), 8, 1)
    high_pass = signal.butter(3, 0.1, "high", fs=rate_hz, output="sos")
    volume = Signal(signal.sosfiltfilt(high_pass, np.cumsum(flow)), rate_hz)
    return volume, volume


def _night_events(data: Path, night: str) -> list[Event]:
    """Return the respiratory events in sleep, or the marked epochs where they were not timed."""
    if night == _AIRFLOW_NIGHT:
        events = sources.marked_spans(data, night)
    elif night in sources.TREATED_NIGHTS:
        events = [each for each in sources.timed_events(data, night) if each.type != "sensor_off"]
    else:
        events = read_donor(data, night).events
    # Their kinds do not matter here, and some have none.
    return [replace(event, type="hypopnea") for event in events]


def _rate_bpm(belts: Floats) -> float:
    """Return the median, over the minutes, of the strongest rate in the belts."""
    frequencies, _, power = signal.spectrogram(belts, _BELT_HZ, "hann", 60 * _BELT_HZ, nfft=8192)
    in_band = (frequencies > 0.13) & (frequencies < 0.6)
    peaks = power.sum(axis=0)[in_band].argmax(axis=0)
    return 60 * float(np.median(frequencies[in_band][peaks]))


def _in_usual_breaths(belt: Floats) -> Floats:
    """Return a belt scaled so that its median breath spans about 1."""
    window = 8 * _BELT_HZ
    depths = np.ptp(belt[: len(belt) // window * window].reshape(-1, window), axis=1)
    return _LARGEST_EXCURSION * np.tanh(belt / np.median(depths) / _LARGEST_EXCURSION)


def _with_paradox(chest: Floats, spans: list[Event]) -> Floats:
    """Return the chest with its phase turned against the abdomen during these spans."""
    during = spans_to_mask(spans, len(chest), _BELT_HZ).astype(float)
    lag = np.radians(_PARADOX_DEG) * ndimage.gaussian_filter1d(during, 1.5 * _BELT_HZ)
    return np.real(signal.hilbert(chest) * np.exp(-1j * lag))


def _with_movements(events: list[Event], duration_s: float, rng: np.random.Generator) -> Script:
    """Return a script with arousals after some events, a few limb movements and one or two turns.

    The numbers are judgement.
    """
    movements = []
    stirring_share = rng.uniform(0.15, 0.45)
    for event in events:
        if rng.random() < stirring_share:
            movements.append(Event(event.end_s, rng.uniform(2, 5), "arousal"))
    for wanted_s in rng.uniform(0, duration_s, rng.integers(1, 5)):
        onset_s = outside_apneas(wanted_s, events)
        movements.append(Event(onset_s, rng.uniform(1, 4), "limb_movement"))
    edges_s = [0.0]
    for share in sorted(rng.choice([0.15, 0.3, 0.65, 0.85], rng.integers(1, 3), replace=False)):
        onset_s = outside_apneas((share + rng.uniform(-0.04, 0.04)) * duration_s, events)
        turn = Event(onset_s, rng.uniform(4, 9), "posture_change")
        movements.append(turn)
        edges_s.append(turn.onset_s + turn.duration_s / 2)
    postures = []
    spans_s = pairwise([*edges_s, duration_s])
    for (start_s, end_s), name in zip(spans_s, rng.permutation(_POSTURES), strict=False):
        postures.append(Posture(start_s, end_s - start_s, str(name), 1))
    in_order = sorted(events + movements, key=lambda event: event.onset_s)
    return Script(duration_s, tuple(in_order), tuple(postures))
