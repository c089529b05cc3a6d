"""From tile motion to events and epochs, and to which of the time counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from somnocam.models.osa import osa_features
from somnocam.signals.apneas import find_apneas
from somnocam.signals.arousals import ends_event, find_arousals
from somnocam.signals.breaths import (
    breath_depth,
    breathing_rate_bpm,
    find_breaths,
    typical_period_s,
)
from somnocam.signals.dips import MAX_EVENT_S
from somnocam.signals.postures import CODES, find_turns, posture_codes
from somnocam.signals.rates import ACCEPTED, DOUBTFUL, per_hour
from somnocam.signals.sleep import score_wake
from somnocam.signals.spans import as_events, block_means, bridge, covered, runs
from somnocam.types import EPOCH_S, STATES, Epoch, Event, Indices, Mask, Posture, Signal
from somnocam.vision.activity import Activity, measure_activity
from somnocam.vision.breathing import Breathing, track_breathing
from somnocam.vision.flow import RATE_HZ, TileMotion
from somnocam.vision.spells import Scorer, fast_enough

MAX_FLOOR = 0.5  # if the camera can hide half a breath, a pause cannot be told from breathing
_EPOCH = EPOCH_S * RATE_HZ
_LONGEST_STIR_S = 30
_BREATHLESS = 0.2  # of a typical breath


@dataclass(frozen=True)
class Scoring:
    """All that is found in a recording before the classifier is asked.

    Attributes
    ----------
    usable
        The samples at which a respiratory event could have been seen, and brief movements
        among them.
    counted
        The usable samples outside wake: the denominator of every rate.
    too_faint
        The samples with breathing that is seen, but too near the camera's floor to be scored.
    empty
        The samples at which the bed is seen to be empty.
    candidates
        Respiratory events outside wake, down to the doubtful ones.
    """

    activity: Activity
    breathing: Breathing
    depth: Signal
    usable: Mask
    counted: Mask
    too_faint: Mask
    empty: Mask
    candidates: list[Event]
    arousals: list[Event]
    epochs: list[Epoch]
    postures: Sequence[Posture]

    @property
    def usable_s(self) -> float:
        return float(self.usable.sum() / RATE_HZ)

    @property
    def denominator_s(self) -> float:
        return float(self.counted.sum() / RATE_HZ)

    @cached_property
    def respiratory(self) -> list[Event]:
        return _accepted(self.candidates)

    @cached_property
    def turns(self) -> list[Event]:
        return find_turns(self.postures, self.activity.movements)

    @cached_property
    def states(self) -> Signal:
        """Each second as 1 + its index in `STATES` (Nakajima et al. 2001), or 0 in a gap."""
        length = len(self.usable)
        apneas = (event for event in self.respiratory if event.type != "hypopnea")
        is_pause = covered(apneas, length, RATE_HZ) | (self.depth.values < _BREATHLESS)
        first_that_holds = {
            "posture_change": covered(self.turns, length, RATE_HZ),
            "limb_movement": covered(self.activity.movements, length, RATE_HZ) & ~self.empty,
            "pause": self.usable & is_pause,
            "breathing": self.usable,
            "out_of_view": np.isfinite(self.activity.level.values),
        }
        codes = [STATES.index(name) + 1 for name in first_that_holds]
        states = np.select(list(first_that_holds.values()), codes)
        return Signal(each_second(states).astype(float), 1)

    @cached_property
    def unusable(self) -> list[Event]:
        """Why time was left out, as events."""
        missing = np.isnan(self.activity.level.values)
        too_slow = ~missing & ~fast_enough(self.activity)
        moving = covered(self.activity.disturbances, len(missing), RATE_HZ)
        unseen = ~(self.usable | missing | too_slow | self.too_faint | moving | self.empty)
        spans = [
            *as_events(too_slow, RATE_HZ, "artefact", "too_few_frames"),
            *as_events(self.too_faint, RATE_HZ, "artefact", "breathing_too_faint"),
            *as_events(unseen, RATE_HZ, "out_of_view", "no_breathing_seen"),
        ]
        gaps = as_events(missing, RATE_HZ, "gap", "no_frames")
        empty = as_events(self.empty, RATE_HZ, "out_of_view", "empty_bed")
        return (
            gaps
            + empty
            + self.activity.artefacts
            + [span for span in spans if span.duration_s >= 8]
        )

    def features(self) -> dict[str, float]:
        """The classifier's inputs, over the time that is counted."""
        activity, amplitude = (
            replace(series, values=np.where(self.counted, series.values, np.nan))
            for series in (self.activity.level, self.depth)
        )
        rates = (
            per_hour(len(each), self.denominator_s) for each in (self.respiratory, self.arousals)
        )
        return osa_features(activity, amplitude, *rates)


def score_motion(motion: TileMotion, scorer: Scorer) -> Scoring:
    """Run every step between the tile motion and the classifier, without posture."""
    activity = measure_activity(motion)
    return score(activity, track_breathing(motion, activity, scorer))


def score(activity: Activity, breathing: Breathing, postures: Sequence[Posture] = ()) -> Scoring:
    """Find the events, and the time over which they are counted."""
    codes = posture_codes(postures, len(breathing.whole.values), RATE_HZ)
    empty = codes == CODES.index("empty")
    period_s = typical_period_s(breathing.whole)
    depth = breath_depth(breathing.whole, period_s)
    seen = np.isfinite(breathing.whole.values) & ~_breathless(depth)
    too_faint = seen & (breathing.floor.values > MAX_FLOOR)
    clear = seen & ~too_faint
    candidates = find_apneas(
        replace(breathing.whole, values=np.where(clear, breathing.whole.values, np.nan)),
        regions=(breathing.upper, breathing.lower),
        floor=breathing.floor,
        restarts_s=breathing.restarts_s,
        movements=activity.movements,
        min_confidence=DOUBTFUL,
    )
    usable = _with_brief_movements(clear, activity) & ~empty
    usable &= ~covered(activity.artefacts, len(usable), RATE_HZ)
    awake = _awake(activity, _accepted(candidates)) & (block_means(empty, _EPOCH) < 0.5)

    def asleep_at(time_s: float) -> bool:
        return not awake[int(time_s // EPOCH_S)]

    candidates = [event for event in candidates if asleep_at(event.onset_s + event.duration_s / 2)]
    arousals = [
        arousal
        for arousal in find_arousals(activity.movements, _accepted(candidates))
        if asleep_at(arousal.onset_s) and usable[round(arousal.onset_s * RATE_HZ)]
    ]
    counted = usable & ~np.repeat(awake, _EPOCH)[: len(usable)]
    epochs = _epochs(activity, breathing, period_s, usable, awake, codes)
    masks = usable, counted, too_faint, empty
    return Scoring(activity, breathing, depth, *masks, candidates, arousals, epochs, postures)


def each_second(codes: Indices) -> Indices:
    """The sample in the middle of each second."""
    return np.pad(codes, (0, -len(codes) % RATE_HZ), mode="edge")[RATE_HZ // 2 :: RATE_HZ]


def _accepted(candidates: list[Event]) -> list[Event]:
    return [event for event in candidates if event.confidence >= ACCEPTED]


def _breathless(depth: Signal) -> Mask:
    """Stretches too long to be an apnea: the sleeper has gone, or cannot be seen."""
    still = bridge(depth.values < _BREATHLESS, 5 * RATE_HZ)
    for run in runs(still):
        still[run] = run.stop - run.start > MAX_EVENT_S * RATE_HZ
    return still


def _with_brief_movements(clear: Mask, activity: Activity) -> Mask:
    """Add the movements that only interrupt clear breathing: they are part of sleep."""
    moving = covered(activity.movements, len(clear), RATE_HZ)
    near_movement = ndimage.maximum_filter1d(moving, 10 * RATE_HZ)
    present = np.isfinite(activity.level.values)
    return clear | (bridge(clear, _LONGEST_STIR_S * RATE_HZ) & near_movement & present)


def _awake(activity: Activity, respiratory: list[Event]) -> Mask:
    """Wake by epoch. The jerks that end apneas do not count, or severe OSA would read as wake."""
    moving = np.where(np.isnan(activity.level.values), np.nan, 0)
    own = [movement for movement in activity.movements if not ends_event(movement, respiratory)]
    for movement_type, weight in (("limb_movement", 0.5), ("body_movement", 1)):
        moving += weight * covered(
            (m for m in own if m.type == movement_type), len(moving), RATE_HZ
        )
    return score_wake(EPOCH_S * block_means(moving, _EPOCH))


def _epochs(
    activity: Activity,
    breathing: Breathing,
    period_s: float,
    usable: Mask,
    awake: Mask,
    postures: Indices,
) -> list[Epoch]:
    breaths = find_breaths(breathing.whole, period_s, floor=breathing.floor)
    columns = block_means(usable, _EPOCH) >= 0.5, block_means(activity.level.values, _EPOCH), awake
    epochs = []
    for index, (is_usable, level, is_awake) in enumerate(zip(*columns, strict=True)):
        onset_s = float(index * EPOCH_S)
        rate_bpm = breathing_rate_bpm(breaths, onset_s, onset_s + EPOCH_S)
        own = postures[index * _EPOCH : (index + 1) * _EPOCH]
        epochs.append(
            Epoch(
                onset_s=onset_s,
                usable=bool(is_usable),
                activity=round(float(level), 5) if np.isfinite(level) else None,
                breathing_rate_bpm=rate_bpm and round(rate_bpm, 1),
                posture=CODES[np.bincount(own[own >= 0]).argmax()] if own.max() >= 0 else None,
                sleep_wake="wake" if is_awake else "sleep" if is_usable else None,
            )
        )
    return epochs
