"""Detect respiratory events in one sensor's traces, and mark which time is usable.

This takes two steps, because a candidate's confidence depends on the night's rate of events, and
so on which time is sleep. `detect_candidates` needs only the sensor. Other channels may then
revise its epochs, before `classify_events` judges the candidates.

Each second also gets one of the five states of Nakajima et al. (2001). Unlike theirs, the states
are for finished files, and come from our own detectors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from somnocam.analysis.findings import DetectedEvent, Detection, likely_in_sleep
from somnocam.analysis.measurements import SoundMeasurements, Traces
from somnocam.analysis.score.epochs import make_epochs, with_actigraphy
from somnocam.analysis.score.respiratory import (
    BREATHLESS,
    apply_sensor_rules,
    breathing_seen,
    find_clear_candidates,
    with_snorts,
)
from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.constants import RATE_HZ, STATES
from somnocam.core.counting import SHORTEST_FOR_INDEX_S, CountedTime, mask_seconds, spans_inside
from somnocam.core.events import Event, is_apnea
from somnocam.core.night import Epoch
from somnocam.core.schema.breathing import Rule
from somnocam.models.events import EventScorer
from somnocam.models.sleep import SleepModel
from somnocam.signals.breathing.airflow import find_drops
from somnocam.signals.breathing.breaths import breath_depth, find_breaths, typical_period_s
from somnocam.signals.breathing.candidates import MeasuredDips
from somnocam.signals.breathing.confidence import above_threshold
from somnocam.signals.breathing.depths import BRIEF_MOVEMENT_S
from somnocam.signals.heart.oximetry import confirm_by_desaturations
from somnocam.signals.posture.sequence import POSTURE_CODES, find_turns, posture_codes
from somnocam.signals.sleep.arousals import find_arousals
from somnocam.signals.sleep.wake_signs import measure_wake_signs
from somnocam.signals.spans import (
    EPOCH_SAMPLES,
    block_means,
    bridge_gaps,
    each_second,
    mask_to_events,
    spans_to_mask,
)

_AROUND_MOVEMENT_S = 10  # Judgement: a movement hides breathing for half of this on either side.
_SHORTEST_LISTED_S = 8  # Judgement: a shorter span of unusable time is not listed.
# Fit: faint breathing shows apnea if it has this many events an hour of this confidence. In healthy
# replays, the encoder's noise made up to 29 doubtful events an hour, but only 5 plain ones.
_LEAST_PLAIN_RATE = 10
_PLAIN_CONFIDENCE = 0.7


@dataclass(frozen=True, kw_only=True)
class EventCandidates:
    """One sensor's possible events, before it is settled which time is sleep.

    The attributes that are not listed here are those of `Detection`.

    Attributes
    ----------
    usable
        The samples at which breathing is clear enough to show events, and brief movements among
        them.
    wake_signs
        What the epochs' sleep was judged by, with shape (epochs, signs).
    dips
        The candidates, which have no confidence yet.
    scorer
        The model that will give them one.
    drops
        The drops in airflow by the AASM's definitions, or None for any other sensor.
    """

    traces: Traces
    depth: Signal
    usable: Mask
    too_faint: Mask
    empty: Mask
    epochs: list[Epoch]
    wake_signs: Floats
    dips: MeasuredDips
    if_asleep: list[Event]
    scorer: EventScorer
    drops: list[Event] | None

    def time_by(self, rule: Rule) -> CountedTime:
        """Return the time that counts for an index by `rule`, with the epochs as they now are."""
        return CountedTime.from_epochs(self.epochs, self.usable, self.dips.blind, rule)


def detect_candidates(
    traces: Traces, scorer: EventScorer, sleep: SleepModel, stated_wake: Sequence[Event] = ()
) -> EventCandidates:
    """Find one sensor's usable time, its candidates for events, and its epochs.

    Faint breathing can show apnea, but cannot rule it out. So it is used only if it shows more
    events an hour than the clear breathing does, and more plain ones than noise makes.
    """
    find = partial(_find_candidates, traces, scorer, sleep, stated_wake)
    clear = find(uses_faint=False)
    if mask_seconds(clear.too_faint) < SHORTEST_FOR_INDEX_S:
        return clear
    both = find(uses_faint=True)
    time = both.time_by("estimated")
    events = scorer.score_dips(both.dips, time)
    faint_time = time.restricted_to(both.too_faint)
    plain = [event for event in events if event.confidence >= _PLAIN_CONFIDENCE]
    plain_rate = faint_time.index(len(spans_inside(plain, faint_time.mask))).reported or 0
    in_faint = faint_time.estimate_index(events).reported or 0
    in_clear = time.restricted_to(~both.too_faint).estimate_index(events).reported or 0
    return both if plain_rate >= _LEAST_PLAIN_RATE and in_faint >= in_clear else clear


def _find_candidates(
    traces: Traces,
    scorer: EventScorer,
    sleep: SleepModel,
    stated_wake: Sequence[Event],
    *,
    uses_faint: bool,
) -> EventCandidates:
    breathing = traces.breathing
    length = len(traces.recorded)
    postures = posture_codes(traces.postures, length, RATE_HZ)
    empty = postures == POSTURE_CODES.index("empty")
    period_s = typical_period_s(breathing.whole)
    depth = breath_depth(breathing.whole, period_s)

    seen = breathing_seen(breathing, depth)
    too_faint = np.zeros(length, bool)
    if breathing.too_faint is not None:
        too_faint = seen & breathing.too_faint
    scored = seen if uses_faint else seen & ~too_faint
    disturbed = spans_to_mask(traces.artefacts, length, RATE_HZ)
    usable = _with_brief_movements(scored, traces) & ~empty & ~disturbed
    dips = find_clear_candidates(breathing, scored, traces.movements)

    breaths = find_breaths(breathing.whole, period_s, floor=breathing.floor)
    stirs = [*traces.movements, *traces.artefacts]
    wake_signs = measure_wake_signs(breathing, period_s, breaths, dips, stirs, postures)
    is_stated = block_means(spans_to_mask(stated_wake, length, RATE_HZ), EPOCH_SAMPLES) >= 0.5
    p_sleep = sleep.sleep_probabilities(wake_signs, is_stated)
    epochs = make_epochs(traces, breaths, usable, postures, p_sleep)
    if_asleep = scorer.score_dips(dips, CountedTime.from_masks(usable, blind=dips.blind))
    if traces.activity:
        epochs = with_actigraphy(epochs, traces, postures, above_threshold(if_asleep))
    return EventCandidates(
        traces=traces,
        depth=depth,
        usable=usable,
        too_faint=too_faint,
        empty=empty,
        epochs=epochs,
        wake_signs=wake_signs,
        dips=dips,
        if_asleep=if_asleep,
        scorer=scorer,
        drops=find_drops(breathing) if breathing.sensor == "airflow" else None,
    )


def classify_events(
    candidates: EventCandidates,
    sound: SoundMeasurements | None = None,
    desaturations: Sequence[Event] = (),
) -> Detection:
    """Give each candidate its confidence and its type, and return a detection that estimates."""
    events = candidates.scorer.score_dips(candidates.dips, candidates.time_by("estimated"))
    events = apply_sensor_rules(events, candidates.traces, candidates.depth, candidates.drops)
    if sound:
        events = with_snorts(events, sound)
    events = confirm_by_desaturations(events, desaturations)
    return build_detection(candidates, events, "estimated")


def build_detection(candidates: EventCandidates, events: Sequence[Event], rule: Rule) -> Detection:
    """Decide which events count by `rule`, and find the arousals, turns and states that follow."""
    traces = candidates.traces
    time = candidates.time_by(rule)
    detected = [DetectedEvent.from_event(event, time, rule) for event in events]
    respiratory = likely_in_sleep(detected)
    arousals = find_arousals(traces.movements, respiratory)
    turns = find_turns(traces.postures, traces.movements)
    model_file = candidates.scorer.file
    return Detection(
        traces=traces,
        depth=candidates.depth,
        time=time,
        blind=candidates.usable & candidates.dips.blind,
        too_faint=candidates.too_faint,
        empty=candidates.empty,
        epochs=candidates.epochs,
        events=detected,
        if_asleep=candidates.if_asleep,
        arousals=[arousal for arousal in arousals if time.contains_onset(arousal)],
        turns=turns,
        unusable=_unusable_spans(candidates),
        states=_states_each_second(candidates, respiratory, turns),
        model=model_file.name if model_file else None,
    )


def _with_brief_movements(clear: Mask, traces: Traces) -> Mask:
    """Add the movements that only interrupt clear breathing, since they are part of sleep."""
    moving = spans_to_mask(traces.movements, len(clear), RATE_HZ)
    near_movement = ndimage.maximum_filter1d(moving, _AROUND_MOVEMENT_S * RATE_HZ)
    between_breaths = bridge_gaps(clear, BRIEF_MOVEMENT_S * RATE_HZ)
    return clear | (between_breaths & near_movement & traces.recorded)


def _unusable_spans(candidates: EventCandidates) -> list[Event]:
    """Return the spans that are not usable, each with the cause as its rule."""
    traces = candidates.traces
    disturbances = [*traces.movements, *traces.artefacts]
    disturbed = spans_to_mask(disturbances, len(candidates.usable), RATE_HZ)
    explained = candidates.usable | candidates.too_faint | candidates.empty | disturbed
    unseen = traces.recorded & ~explained

    unclear = []
    too_slow = traces.activity.too_slow if traces.activity else None
    if too_slow is not None:
        unclear += mask_to_events(too_slow, RATE_HZ, "artefact", "too_few_frames")
        unseen &= ~too_slow
    left_out = candidates.too_faint & ~candidates.usable
    unclear += mask_to_events(left_out, RATE_HZ, "artefact", "breathing_too_faint")
    unclear += mask_to_events(unseen, RATE_HZ, "out_of_view", "no_breathing_seen")

    spans = mask_to_events(~traces.recorded, RATE_HZ, "gap", "no_frames")
    spans += mask_to_events(candidates.empty, RATE_HZ, "out_of_view", "empty_bed")
    spans += traces.artefacts
    spans += [span for span in unclear if span.duration_s >= _SHORTEST_LISTED_S]
    return spans


def _states_each_second(
    candidates: EventCandidates, respiratory: Sequence[Event], turns: Sequence[Event]
) -> Signal:
    """Return each second as 1 + the index of its state in `STATES`, or 0 in a gap."""
    length = len(candidates.usable)
    apneas = [event for event in respiratory if is_apnea(event)]
    is_breathless = candidates.depth.values < BREATHLESS
    is_pause = spans_to_mask(apneas, length, RATE_HZ) | is_breathless
    is_moving = spans_to_mask(candidates.traces.movements, length, RATE_HZ)
    # Where several states hold, the first is taken.
    masks = {
        "posture_change": spans_to_mask(turns, length, RATE_HZ),
        "limb_movement": is_moving & ~candidates.empty,
        "pause": candidates.usable & is_pause,
        "breathing": candidates.usable,
        "out_of_view": candidates.traces.recorded,
    }
    codes = [STATES.index(name) + 1 for name in masks]
    states = np.select(list(masks.values()), codes)
    return Signal(each_second(states).astype(float), 1)
