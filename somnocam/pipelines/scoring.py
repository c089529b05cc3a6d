"""From tile motion to events and epochs, and to which of the time counts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from somnocam.models.osa import osa_features
from somnocam.signals.breathing.apneas import find_apneas
from somnocam.signals.breathing.breaths import (
    breath_depth,
    breathing_rate_bpm,
    find_breaths,
    typical_period_s,
)
from somnocam.signals.breathing.dips import MAX_EVENT_S
from somnocam.signals.breathing.rates import ACCEPTED, DOUBTFUL, per_hour
from somnocam.signals.posture.sequence import CODES, find_turns, posture_codes
from somnocam.signals.sleep.actigraphy import COUNTS_PER_MOVING_S, cole_kripke, sadeh, wake_epochs
from somnocam.signals.sleep.arousals import ends_event, find_arousals
from somnocam.signals.spans import as_events, block_means, bridge, covered, runs
from somnocam.types import (
    EPOCH_S,
    STATES,
    Epoch,
    Event,
    Floats,
    Indices,
    Mask,
    Posture,
    Signal,
    Span,
)
from somnocam.vision.activity.movements import Activity, measure_activity
from somnocam.vision.breathing.spells import fast_enough
from somnocam.vision.breathing.tracking import Breathing, track_breathing
from somnocam.vision.flow import RATE_HZ, TileMotion

_NOTABLY_FAINT = 0.1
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
    too_faint
        The samples with breathing that is seen, but too near the camera's floor to be scored.
    empty
        The samples at which the bed is seen to be empty.
    dips
        Respiratory events in sleep and in wake, down to the doubtful ones.
    source
        "video", or "psg" for any other sensor.
    sees_movement
        False for belts alone, from which wake cannot be told.
    """

    activity: Activity
    breathing: Breathing
    depth: Signal
    usable: Mask
    too_faint: Mask
    empty: Mask
    dips: list[Event]
    epochs: list[Epoch]
    postures: Sequence[Posture]
    source: str = "video"
    sees_movement: bool = True

    @property
    def usable_s(self) -> float:
        return float(self.usable.sum() / RATE_HZ)

    @property
    def too_faint_s(self) -> float:
        return float(self.too_faint.sum() / RATE_HZ)

    @property
    def is_faint(self) -> bool:
        """Whether a notable share of the breathing that was seen is too faint to be scored."""
        return self.too_faint_s > _NOTABLY_FAINT * (self.too_faint_s + self.usable_s)

    @property
    def denominator_s(self) -> float:
        return float(self.counted.sum() / RATE_HZ)

    @cached_property
    def counted(self) -> Mask:
        """The usable samples outside wake: the denominator of every rate."""
        return self.usable & ~self.during(lambda epoch: epoch.is_awake)

    @cached_property
    def candidates(self) -> list[Event]:
        """The dips outside wake."""
        return [event for event in self.dips if not epoch_of(event, self.epochs).is_awake]

    @cached_property
    def respiratory(self) -> list[Event]:
        return _accepted(self.candidates)

    @cached_property
    def listed(self) -> list[Event]:
        """Also the events that a hypnogram leaves uncounted, so that the video can be judged."""
        return [
            event
            for event in _accepted(self.dips)
            if not (epoch := epoch_of(event, self.epochs)).is_awake or epoch.sleep_wake != "wake"
        ]

    @cached_property
    def arousals(self) -> list[Event]:
        found = find_arousals(self.activity.movements, self.respiratory)
        return [arousal for arousal in found if self.counted[round(arousal.onset_s * RATE_HZ)]]

    def during(self, holds: Callable[[Epoch], object]) -> Mask:
        """The samples of the epochs for which something holds."""
        return np.repeat([bool(holds(epoch)) for epoch in self.epochs], _EPOCH)[: len(self.usable)]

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
        """The classifier's inputs, over the time that is counted. Its entropies are a camera's."""
        if self.source != "video":
            return {"events_per_hour": per_hour(len(self.respiratory), self.denominator_s)}
        activity, amplitude = (
            replace(series, values=np.where(self.counted, series.values, np.nan))
            for series in (self.activity.level, self.depth)
        )
        rates = (
            per_hour(len(each), self.denominator_s) for each in (self.respiratory, self.arousals)
        )
        return osa_features(activity, amplitude, *rates)


def score_motion(motion: TileMotion) -> Scoring:
    """Run every step between the tile motion and the classifier, without posture."""
    activity = measure_activity(motion)
    return score(activity, track_breathing(motion, activity))


def score(activity: Activity, breathing: Breathing, postures: Sequence[Posture] = ()) -> Scoring:
    """Find the events, and the time over which they are counted."""
    codes = posture_codes(postures, len(breathing.whole.values), RATE_HZ)
    empty = codes == CODES.index("empty")
    period_s = typical_period_s(breathing.whole)
    depth = breath_depth(breathing.whole, period_s)
    seen = np.isfinite(breathing.whole.values) & ~_breathless(depth)
    too_faint = seen & breathing.too_faint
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
    counts = _counts(activity, _accepted(candidates))
    in_bed = block_means(empty, _EPOCH) < 0.5
    awake = [wake_epochs(counts, rule) & in_bed for rule in (cole_kripke, sadeh)]
    epochs = _epochs(activity, breathing, period_s, usable, awake, codes)
    return Scoring(
        activity, breathing, depth, usable, too_faint, empty, candidates, epochs, postures
    )


def epoch_of(span: Span, epochs: Sequence[Epoch]) -> Epoch:
    """The one that holds its middle."""
    return epochs[int(np.clip((span.onset_s + span.end_s) / 2 // EPOCH_S, 0, len(epochs) - 1))]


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


def _counts(activity: Activity, respiratory: list[Event]) -> Floats:
    """Counts by epoch. Jerks that end apneas add none, or severe OSA would read as wake."""
    moving = np.where(np.isnan(activity.level.values), np.nan, 0)
    own = [movement for movement in activity.movements if not ends_event(movement, respiratory)]
    for movement_type, weight in (("limb_movement", 0.5), ("body_movement", 1)):
        moving += weight * covered(
            (m for m in own if m.type == movement_type), len(moving), RATE_HZ
        )
    return COUNTS_PER_MOVING_S * EPOCH_S * block_means(moving, _EPOCH)


def _rates_bpm(breathing: Breathing, period_s: float) -> Floats:
    """Each epoch's breathing rate, or NaN if it has none."""
    if breathing.rates_bpm is not None:
        return block_means(breathing.rates_bpm.values, _EPOCH)
    breaths = find_breaths(breathing.whole, period_s)
    onsets_s = np.arange(0, len(breathing.whole.values), _EPOCH) / RATE_HZ
    return np.array([breathing_rate_bpm(breaths, s, s + EPOCH_S) for s in onsets_s], float)


def _epochs(
    activity: Activity,
    breathing: Breathing,
    period_s: float,
    usable: Mask,
    awake: list[Mask],
    postures: Indices,
) -> list[Epoch]:
    columns = (
        block_means(usable, _EPOCH) >= 0.5,
        block_means(activity.level.values, _EPOCH),
        _rates_bpm(breathing, period_s),
        *awake,
    )
    epochs = []
    for index, (is_usable, level, rate_bpm, *by_rule) in enumerate(zip(*columns, strict=True)):
        first, second = (
            "wake" if is_awake and np.isfinite(level) else "sleep" if is_usable else None
            for is_awake in by_rule
        )
        own = postures[index * _EPOCH : (index + 1) * _EPOCH]
        epochs.append(
            Epoch(
                onset_s=float(index * EPOCH_S),
                usable=bool(is_usable),
                activity=round(float(level), 5) if np.isfinite(level) else None,
                breathing_rate_bpm=round(float(rate_bpm), 1) if np.isfinite(rate_bpm) else None,
                posture=CODES[np.bincount(own[own >= 0]).argmax()] if own.max() >= 0 else None,
                sleep_wake=first,
                sadeh=second,
            )
        )
    return epochs
