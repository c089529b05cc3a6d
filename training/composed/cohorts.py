"""Which nights are composed, and from whom.

People and timelines are split in two. Those who are set aside were not in view while the models
were designed, and a night of theirs is only ever scored by models that were fitted without them.
"""

import zlib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.analysis.measure.sensors import combine_channels
from somnocam.analysis.measurements import Traces
from somnocam.core.constants import SEVERITY_EDGES
from somnocam.core.counting import HOUR_S, severity_band
from somnocam.core.traces import Activity
from somnocam.signals.spans import mask_to_events, spans_to_mask
from somnocam.simulate.script import Script
from somnocam.types import RATE_HZ, RESPIRATORY_TYPES, SEVERITIES, Floats, Mask, Signal
from training import sources
from training.composed.donors import read_donor
from training.composed.splicing import splice_night
from training.composed.timelines import thinned_bunches, with_visible_movements

_BAND_EDGES = (0, *SEVERITY_EDGES, 75)
_SHALLOW_SHARE = 0.2  # of the nights that are not severe
_SET_ASIDE_TIMELINES = 3  # one in this many
_LEAST_SLEEP_SHARE = 0.4


class Cohort(NamedTuple):
    """Whose breathing some nights are made of, and how long they are.

    Attributes
    ----------
    calm, patients, awake
        The donors of calm breathing, of events and of wake. Without any of wake, it is imitated.
    is_set_aside
        Whether the timelines are those that are set aside.
    hours
        The lengths from which each night's is drawn. None stands for a whole timeline.
    is_filmed
        Whether the nights go through video. They then begin at bedtime.
    is_sham
        Whether the patients are healthy people, whose "events" are calm breathing.
    """

    seed: int
    count: int
    calm: tuple[str, ...]
    patients: tuple[str, ...]
    awake: tuple[str, ...] = ()
    is_set_aside: bool = False
    hours: tuple[float | None, ...] = (None,)
    is_filmed: bool = False
    is_sham: bool = False


TRAINING = Cohort(
    seed=1,
    count=336,
    calm=("c01", "c03", "b01"),
    patients=("a01", "a03", "psg995", "psg999"),
    hours=(None, None, None, 2, 0.5),
)
TRAINING_FILMED = TRAINING._replace(
    seed=2, count=32, calm=("c01", "c03", "c01", "c03", "b01"), hours=(1,), is_filmed=True
)
SET_ASIDE = Cohort(
    seed=3,
    count=240,
    calm=("c03", "t4", "t5"),
    patients=("a03", "psg999", "AP02"),
    awake=("AP01", "AP02", "AP03"),
    is_set_aside=True,
)
SET_ASIDE_FILMED = SET_ASIDE._replace(seed=4, count=12, hours=(2,), is_filmed=True)
SHAM = SET_ASIDE._replace(seed=5, count=24, patients=("c01", "t1", "t3"), awake=(), is_sham=True)


@dataclass(frozen=True)
class ComposedNight:
    """A night's belts and its truth.

    Attributes
    ----------
    people
        The donors of its calm breathing and of its events.
    belts
        Chest and abdomen at `RATE_HZ`, as (2, samples). They are the same if one belt is used.
    script
        Its events, wake, movements and postures.
    moves
        Whether the movements show. In the other nights, stillness says nothing.
    """

    people: tuple[str, str]
    belts: Floats
    script: Script
    is_shallow: bool
    moves: bool

    @property
    def is_awake(self) -> Mask:
        """The samples of wake."""
        return spans_to_mask(self.script.of_type("wake"), self.belts.shape[1], RATE_HZ)

    def traces(self) -> Traces:
        """Return what belts would give, with a perfect sensor of any movements that show."""
        length = self.belts.shape[1]
        channels = {
            "thorax": Signal(self.belts[0], RATE_HZ),
            "abdomen": Signal(self.belts[1], RATE_HZ),
        }
        recorded = np.ones(length, bool)
        if not self.moves:
            return Traces(recorded, combine_channels(channels, length), None)
        turning = spans_to_mask(self.script.of_type("posture_change"), length, RATE_HZ)
        stirring = spans_to_mask(self.script.of_type("arousal", "limb_movement"), length, RATE_HZ)
        movements = mask_to_events(turning, RATE_HZ, "body_movement", "")
        movements += mask_to_events(stirring & ~turning, RATE_HZ, "limb_movement", "")
        movements.sort(key=lambda movement: movement.onset_s)
        activity = Activity(level=Signal(1.0 * (turning | stirring), RATE_HZ), movements=movements)
        breathing = combine_channels(channels, length, movements)
        return Traces(recorded, breathing, activity, list(self.script.postures))


def compose_night(cohort: Cohort, number: int, data: Path) -> ComposedNight:
    """Return one of a cohort's nights. They take turns at the severities and at the donors."""
    rng = np.random.default_rng([cohort.seed, number])
    pairing, band = divmod(number, len(SEVERITIES))
    # Every pair of donors comes in turn, in an order that also mixes them in a small cohort.
    calm_index = pairing % len(cohort.calm)
    patient_index = (calm_index + pairing // len(cohort.calm)) % len(cohort.patients)
    calm = read_donor(data, cohort.calm[calm_index])
    patient = read_donor(data, cohort.patients[patient_index])
    if cohort.is_sham:
        patient = patient.with_sham_events()
    awake = read_donor(data, str(rng.choice(cohort.awake))) if cohort.awake else None
    is_shallow = SEVERITIES[band] != "severe" and rng.random() < _SHALLOW_SHARE
    hours = cohort.hours[rng.integers(len(cohort.hours))]

    # A patient's events take their own time, so a night can fall short of its band.
    while True:
        ahi = rng.uniform(*np.sqrt(_BAND_EDGES[band : band + 2])) ** 2
        timeline = _draw_timeline(cohort, ahi, hours, data, rng)
        bunches = thinned_bunches(timeline, ahi, rng)
        donors = (calm, patient, awake)
        belts, events = splice_night(timeline, bunches, donors, rng, is_shallow=is_shallow)
        others = [event for event in timeline.events if event.type not in RESPIRATORY_TYPES]
        script = replace(timeline, events=(*events, *others))
        if cohort.is_sham or severity_band(script.ahi) == SEVERITIES[band]:
            break

    has_abdomen = all(donor.has_abdomen for donor in donors if donor)
    if not has_abdomen or rng.random() < 0.5:
        belts[1] = belts[0]
    moves = cohort.is_filmed or rng.random() < 0.5
    script = with_visible_movements(script, rng)
    return ComposedNight((calm.name, patient.name), belts, script, is_shallow, moves)


def _draw_timeline(
    cohort: Cohort, least_ahi: float, hours: float | None, data: Path, rng: np.random.Generator
) -> Script:
    """Return a timeline, or part of one, that has enough sleep and at least `least_ahi`."""
    by_source = split_timelines(data, is_set_aside=cohort.is_set_aside)
    while True:
        timelines = by_source[rng.integers(len(by_source))]
        timeline = timelines[rng.integers(len(timelines))]
        if hours is not None:
            spare_s = timeline.duration_s - hours * HOUR_S
            if spare_s < 0:
                continue
            is_from_bedtime = cohort.is_filmed or rng.random() < 0.5
            start_s = 0 if is_from_bedtime else rng.uniform(0, spare_s)
            timeline = sources.excerpt(timeline, start_s, hours * HOUR_S)
        has_enough_sleep = timeline.sleep_s > _LEAST_SLEEP_SHARE * timeline.duration_s
        # An AHI under 1 is taken as none, so that the hypnograms without events are drawn too.
        if has_enough_sleep and timeline.ahi >= int(least_ahi):
            return timeline


@cache
def split_timelines(data: Path, *, is_set_aside: bool) -> list[list[Script]]:
    """Return each source's timelines, of the people who are set aside or of the others."""
    by_source = []
    for timelines in sources.read_timelines(data).values():
        own = []
        for person, timeline in timelines:
            is_aside = zlib.crc32(person.encode()) % _SET_ASIDE_TIMELINES == 0
            if is_aside == is_set_aside and timeline.duration_s <= 10 * HOUR_S:
                own.append(timeline)
        by_source.append(own)
    return by_source
