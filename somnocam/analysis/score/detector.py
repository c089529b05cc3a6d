"""Detect respiratory events in one sensor's traces, and mark which time is usable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from somnocam.analysis.findings import Detection
from somnocam.analysis.measurements import SoundMeasurements, Traces
from somnocam.analysis.score.epochs import make_epochs
from somnocam.analysis.score.respiratory import (
    BREATHLESS,
    above_threshold,
    breathing_seen,
    find_clear_candidates,
    revised,
    with_snorts,
)
from somnocam.core.arrays import Mask, Signal
from somnocam.core.constants import RATE_HZ, STATES
from somnocam.core.events import Event
from somnocam.core.night import Epoch
from somnocam.models.events import EventScorer
from somnocam.signals.breathing.airflow import find_drops
from somnocam.signals.breathing.breaths import breath_depth, typical_period_s
from somnocam.signals.breathing.candidates import MeasuredDips
from somnocam.signals.heart.oximetry import confirm_by_desaturations
from somnocam.signals.posture.sequence import POSTURE_CODES, find_turns, posture_codes
from somnocam.signals.sleep.arousals import find_arousals
from somnocam.signals.spans import (
    bridge_gaps,
    each_second,
    epoch_of,
    epochs_to_mask,
    inside,
    mask_to_events,
    spans_to_mask,
)

_LONGEST_STIR_S = 30
_SHORTEST_LISTED_S = 8


@dataclass(frozen=True)
class EventCandidates:
    """A detection whose epochs other channels may still revise.

    `found` holds the candidates for respiratory events, which `scorer` judges once it is known
    which time is sleep. `drops` are those of airflow by the AASM's definitions, or None for any
    other sensor. The other attributes are those of `Detection`.
    """

    traces: Traces
    depth: Signal
    usable: Mask
    too_faint: Mask
    empty: Mask
    epochs: list[Epoch]
    found: MeasuredDips
    scorer: EventScorer
    drops: list[Event] | None

    @property
    def counted(self) -> Mask:
        counts = epochs_to_mask([epoch.counts for epoch in self.epochs], len(self.usable))
        return self.usable & ~self.found.blind & counts


def detect_candidates(traces: Traces, scorer: EventScorer) -> EventCandidates:
    breathing, length = traces.breathing, len(traces.recorded)
    postures = posture_codes(traces.postures, length, RATE_HZ)
    empty = postures == POSTURE_CODES.index("empty")
    period_s = typical_period_s(breathing.whole)
    depth = breath_depth(breathing.whole, period_s)
    seen = breathing_seen(breathing, depth)
    clear = seen if breathing.too_faint is None else seen & ~breathing.too_faint
    usable = _with_brief_movements(clear, traces) & ~empty
    usable &= ~spans_to_mask(traces.artefacts, length, RATE_HZ)
    found = find_clear_candidates(breathing, clear, traces.movements)
    likely = above_threshold(scorer.judged(found, usable & ~found.blind))
    epochs = make_epochs(traces, period_s, usable, postures, likely)
    drops = find_drops(breathing) if breathing.sensor == "airflow" else None
    return EventCandidates(
        traces, depth, usable, seen & ~clear, empty, epochs, found, scorer, drops
    )


def classify_events(
    draft: EventCandidates,
    sound: SoundMeasurements | None = None,
    desaturations: Sequence[Event] = (),
) -> Detection:
    """Judge the candidates, and estimate the index from their confidences."""
    traces, counted = draft.traces, draft.counted
    dips = draft.scorer.judged(draft.found, counted)
    dips = revised(dips, traces, draft.depth, draft.drops)
    dips = confirm_by_desaturations(with_snorts(dips, sound) if sound else dips, desaturations)
    respiratory = [dip for dip in above_threshold(dips) if epoch_of(dip, draft.epochs).counts]
    return with_events(draft, dips, inside(dips, counted), respiratory)


def with_events(
    draft: EventCandidates, dips: list[Event], candidates: list[Event], respiratory: list[Event]
) -> Detection:
    """Find the arousals, turns and states that follow from the events."""
    traces, epochs, counted = draft.traces, draft.epochs, draft.counted
    arousals = find_arousals(traces.movements, respiratory)
    turns, counts = find_turns(traces.postures, traces.movements), set(respiratory)
    return Detection(
        traces=traces,
        depth=draft.depth,
        usable=draft.usable,
        blind=draft.usable & draft.found.blind,
        counted=counted,
        too_faint=draft.too_faint,
        empty=draft.empty,
        epochs=epochs,
        dips=dips,
        candidates=candidates,
        respiratory=respiratory,
        listed=[
            dip
            for dip in above_threshold(dips)
            if dip in counts or epoch_of(dip, epochs).sleep_wake != "wake"
        ],
        arousals=[each for each in arousals if counted[round(each.onset_s * RATE_HZ)]],
        turns=turns,
        unusable=_unusable(draft),
        states=_states(draft, respiratory, turns),
        model=draft.scorer.file.name if draft.scorer.file else None,
    )


def _with_brief_movements(clear: Mask, traces: Traces) -> Mask:
    """Add the movements that only interrupt clear breathing, since they are part of sleep."""
    moving = spans_to_mask(traces.movements, len(clear), RATE_HZ)
    near_movement = ndimage.maximum_filter1d(moving, 10 * RATE_HZ)
    return clear | (bridge_gaps(clear, _LONGEST_STIR_S * RATE_HZ) & near_movement & traces.recorded)


def _unusable(draft: EventCandidates) -> list[Event]:
    traces, activity = draft.traces, draft.traces.activity
    moving = spans_to_mask([*traces.movements, *traces.artefacts], len(draft.usable), RATE_HZ)
    unseen = traces.recorded & ~(draft.usable | draft.too_faint | moving | draft.empty)
    spans = []
    if activity and activity.too_slow is not None:
        spans += mask_to_events(activity.too_slow, RATE_HZ, "artefact", "too_few_frames")
        unseen &= ~activity.too_slow
    spans += mask_to_events(draft.too_faint, RATE_HZ, "artefact", "breathing_too_faint")
    spans += mask_to_events(unseen, RATE_HZ, "out_of_view", "no_breathing_seen")
    return [
        *mask_to_events(~traces.recorded, RATE_HZ, "gap", "no_frames"),
        *mask_to_events(draft.empty, RATE_HZ, "out_of_view", "empty_bed"),
        *traces.artefacts,
        *(span for span in spans if span.duration_s >= _SHORTEST_LISTED_S),
    ]


def _states(draft: EventCandidates, respiratory: list[Event], turns: list[Event]) -> Signal:
    """Give each second one of the five states of Nakajima et al. (2001)."""
    length = len(draft.usable)
    apneas = (event for event in respiratory if event.type != "hypopnea")
    is_pause = spans_to_mask(apneas, length, RATE_HZ) | (draft.depth.values < BREATHLESS)
    first_that_holds = {
        "posture_change": spans_to_mask(turns, length, RATE_HZ),
        "limb_movement": spans_to_mask(draft.traces.movements, length, RATE_HZ) & ~draft.empty,
        "pause": draft.usable & is_pause,
        "breathing": draft.usable,
        "out_of_view": draft.traces.recorded,
    }
    codes = [STATES.index(name) + 1 for name in first_that_holds]
    states = np.select(list(first_that_holds.values()), codes)
    return Signal(each_second(states).astype(float), 1)
