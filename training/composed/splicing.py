"""Set stretches of a patient's events, and of wake, into someone's calm breathing.

So that a join gives nothing away, all the donors are played at one rate of breathing and one depth,
and each piece is faded in over a breath, in phase with the last.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import interpolate, ndimage

from somnocam.signals.spans import find_runs, sample_slice
from somnocam.simulate.physiology import smooth_noise
from somnocam.simulate.script import Script
from somnocam.types import RATE_HZ, Event, Floats, Mask
from training.composed.donors import Donor
from training.composed.timelines import BUNCH_GAP_S, bunches_of

_MOST_EVENTS_A_PIECE = 12
# A piece holds all of the patient's breathing between its events, and up to this much before the
# first and after the last.
_LEAD_S = 30
_TAIL_S = 45
_SHORTEST_PIECE_S = 60  # of calm or awake breathing, in the donor
_LONGEST_PIECE_S = 1800
_EVEN_WAKE_SHARE = 0.3  # of the spells of imitated wake, in which breathing is that of sleep


class Splicer:
    """Two belts that grow piece by piece, and the respiratory events in them."""

    def __init__(self, duration_s: float, period_s: float, rng: np.random.Generator) -> None:
        self.belts = np.zeros((2, round(duration_s * RATE_HZ)))
        self.events: list[Event] = []
        self._filled = 0
        self._breath = round(period_s * RATE_HZ)
        self._rng = rng

    @property
    def filled_s(self) -> float:
        """The time up to which there is breathing."""
        return self._filled / RATE_HZ

    def fill(self, donor: Donor, allowed: Mask, until_s: float) -> None:
        """Add pieces of a donor's `allowed` samples, up to a time."""
        runs = [run for run in find_runs(allowed) if _length(run) > _SHORTEST_PIECE_S * RATE_HZ]
        lengths = np.array([_length(run) for run in runs])
        until = min(round(until_s * RATE_HZ), self.belts.shape[1])
        margin = 2 * self._breath
        while self._filled < until:
            run = runs[self._rng.choice(len(runs), p=lengths / lengths.sum())]
            length = min(until - self._filled, _length(run) - margin, _LONGEST_PIECE_S * RATE_HZ)
            start = self._rng.integers(run.start + margin, run.stop - length + 1)
            self._append(donor.belts, start, length)

    def add_events(self, donor: Donor, run: Sequence[Event], until_s: float) -> int:
        """Add as many of a donor's consecutive events as fit before a time, and count them."""
        index = donor.events.index(run[0])
        previous_end_s = donor.events[index - 1].end_s if index else 0
        start_s = run[0].onset_s - np.clip((run[0].onset_s - previous_end_s) / 3, 0, _LEAD_S)
        fitting = [event for event in run if event.end_s - start_s <= until_s - self.filled_s]
        if not fitting:
            return 0
        following = donor.events[index + len(fitting) :]
        gap_s = following[0].onset_s - fitting[-1].end_s if following else BUNCH_GAP_S
        stop_s = fitting[-1].end_s + np.clip(2 * gap_s / 3, 0, _TAIL_S)

        at_s = self.filled_s
        length = round((stop_s - start_s) * RATE_HZ)
        shift_s = at_s - self._append(donor.belts, round(start_s * RATE_HZ), length) / RATE_HZ
        self.events += [replace(event, onset_s=event.onset_s + shift_s) for event in fitting]
        return len(fitting)

    def _append(self, belts: Floats, start: int, length: int) -> int:
        """Add samples from `start`, or from up to a breath earlier if that is more in phase.

        Returns the sample that was taken first.
        """
        overlap = min(self._breath, self._filled)
        last_breath = self.belts[:, self._filled - overlap : self._filled]

        def likeness(first: int) -> float:
            return float(np.sum(last_breath * belts[:, first - overlap : first]))

        start = max(range(start - self._breath + 1, start + 1), key=likeness)
        fade = np.linspace(0, 1, overlap)
        last_breath[:] = (1 - fade) * last_breath + fade * belts[:, start - overlap : start]
        room = self.belts[:, self._filled : self._filled + length]
        room[:] = belts[:, start : start + room.shape[1]]
        self._filled += room.shape[1]
        return start


def splice_night(
    timeline: Script,
    bunches: Sequence[Sequence[Event]],
    donors: tuple[Donor, Donor, Donor | None],
    rng: np.random.Generator,
    *,
    is_shallow: bool,
) -> tuple[Floats, list[Event]]:
    """Return two belts that follow a timeline, as (2, samples), and the events that they hold.

    `donors` give the calm breathing, the events and the wake. Without the last, wake is imitated.
    Each of `bunches` gets as many of the patient's events, from where it begins. With
    `is_shallow`, they are the patient's shallower events, each by itself between calm breaths.
    """
    period_s = float(np.sqrt(donors[0].period_s * donors[1].period_s))
    calm = donors[0].at_period(period_s)
    patient = donors[1].at_period(period_s)
    awake = donors[2].at_period(period_s) if donors[2] else None
    runs = bunches_of(patient.events)
    if is_shallow:
        runs = [[event] for event in patient.shallow_events()]

    splicer = Splicer(timeline.duration_s, period_s, rng)
    owed = [[bunch[0].onset_s - _LEAD_S, len(bunch)] for bunch in bunches]
    wakes = timeline.of_type("wake")
    for wake in [*wakes, Event(timeline.duration_s, 0, "wake")]:
        while owed and owed[0][0] < wake.onset_s:
            onset_s, count = owed[0]
            splicer.fill(calm, calm.calm, onset_s)
            added = splicer.add_events(patient, _draw_run(runs, int(count), rng), wake.onset_s)
            if added == 0:
                break
            if is_shallow:
                owed[0][0] = splicer.filled_s + rng.uniform(20, 120)
            owed[0][1] -= added
            if added == count:
                del owed[0]
        splicer.fill(calm, calm.calm, wake.onset_s)
        if awake:
            splicer.fill(awake, awake.awake, wake.end_s)
    splicer.fill(calm, calm.calm, timeline.duration_s)
    belts = splicer.belts if awake else _with_imitated_wake(splicer.belts, wakes, period_s, rng)
    return belts, splicer.events


def _draw_run(runs: Sequence[list[Event]], count: int, rng: np.random.Generator) -> list[Event]:
    """Return up to `count` events that followed each other. Any event is as likely to be first."""
    lengths = np.array([len(run) for run in runs])
    run = runs[rng.choice(len(runs), p=lengths / lengths.sum())]
    first = rng.integers(len(run))
    return run[first : first + min(count, _MOST_EVENTS_A_PIECE)]


def _with_imitated_wake(
    belts: Floats, wakes: Sequence[Event], period_s: float, rng: np.random.Generator
) -> Floats:
    """Make the breathing in most spells of wake uneven, as it is in most people who lie awake.

    Breaths then differ in length and depth, some are suddenly large, and the baseline wanders. The
    training nights hold too little real wake to show this.
    """
    length = belts.shape[1]
    unrest = np.zeros(length)
    for wake in wakes:
        if rng.random() >= _EVEN_WAKE_SHARE:
            unrest[sample_slice(wake.onset_s, wake.end_s, RATE_HZ)] = rng.uniform(0.5, 1.5)
    breath = period_s * RATE_HZ
    unrest = ndimage.gaussian_filter1d(unrest, breath)
    unrest *= np.exp(0.4 * smooth_noise(length, 60 * RATE_HZ, rng))

    samples = np.arange(length)
    played = samples + 0.45 * breath * unrest * smooth_noise(length, 0.9 * breath, rng)
    played = np.maximum.accumulate(played).clip(0, length - 1)
    uneven = interpolate.CubicSpline(samples, belts, axis=1)(played)
    log_gain = 0.4 * smooth_noise(length, breath, rng) + 0.45 * smooth_noise(
        length, 7 * breath, rng
    )
    log_gain += 2 * (smooth_noise(length, 0.7 * breath, rng) - 1.5).clip(0, 1)
    wander = 0.22 * unrest * smooth_noise(length, 0.6 * breath, rng)
    return uneven * np.exp(unrest * log_gain) + wander


def _length(run: slice) -> int:
    return run.stop - run.start
