"""Choose the moments of a night that are most worth watching."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from somnocam.core.arrays import Floats, Indices, Mask, Signal
from somnocam.core.constants import OTHER_SOURCE, RATE_HZ, RESPIRATORY_TYPES
from somnocam.core.counting import CountedTime
from somnocam.core.events import Event, Span, is_apnea
from somnocam.core.night import NightData
from somnocam.pipelines.review.marks import ReviewItem, detected_items
from somnocam.pipelines.review.outcome import counted_time_and_events
from somnocam.pipelines.verdicts import review_in_use
from somnocam.results.clip_plan import ClipPlan
from somnocam.signals.spans import sample_slice, spans_to_mask

# Judgement: three or four breaths are shown before an event, and as many after it.
_BEFORE_S = 14
_AFTER_S = 14
# Judgement: oxygen at the finger is lowest within this time of an event's end, and is shown for
# this much longer.
_OXYGEN_LAG_S = 40
_AFTER_LOWEST_S = 6
# Judgement: an event is no more telling for being longer than this, and a hypopnea is worth this
# share of an apnea.
_TELLING_S = 60
_HYPOPNEA_WORTH = 0.6
# Judgement: right beside a chosen event, another keeps this share of its worth.
_NEIGHBOUR_WORTH = 0.2
# Judgement: the length of calm breathing and its distance from any possible event. The first pair
# that the night allows is taken, since severe apnea leaves little time between events.
_CALM_LENGTHS_AND_MARGINS_S = (30, 60), (30, 15), (30, 0), (20, 0), (12, 0)
# Judgement: its depth is taken over this time, and stays within these typical breaths.
_DEPTH_S = 6
_CALM_DEPTHS = 0.5, 2.0
_POSSIBLE_CONFIDENCE = 0.2
_DISTURBANCES = "body_movement", "limb_movement", "posture_change", "artefact"


class ClipChoice:
    """The events and the time of a night that count, by the review in use if there is one.

    While that review has rivals, only what all of them keep counts.
    """

    def __init__(self, night: NightData) -> None:
        self._night = night
        self._length = len(night.signals["Usable"].values)
        self._time = CountedTime.from_night(night)
        stated = night.summary["recording"].get("stated_wake_s", [])
        wake = [Event(start_s, end_s - start_s, "wake") for start_s, end_s in stated]
        self._is_wake = self._mask_of(wake)
        # A partner or a passer-by may be in the sleeper's own place then.
        others = [each for each in night.events if each.rule in (OTHER_SOURCE, "passing_object")]
        self._has_others = self._mask_of(others)

        review = review_in_use(night)
        if review:
            reviewed = [self._apply_review(each.items) for each in (review, *review.rivals)]
        else:
            reviewed = [self._apply_review(list(detected_items(night).values()))]
        self._counts = np.all([counts for counts, _ in reviewed], axis=0)
        self._in_any_review = [event for _, events in reviewed for event in events]
        self.events = reviewed[0][1]
        for _, events in reviewed[1:]:
            self.events = [each for each in self.events if _overlaps_any(each, events)]

    def plans(self, count: int) -> list[ClipPlan]:
        """Return up to `count` clips of events in order of time, and then one of calm breathing."""
        candidates = [self._plan_event(event) for event in self.events]
        candidates = [plan for plan in candidates if not self._during(self._has_others, plan).any()]
        chosen = self._spread(candidates, count)
        calm = self._plan_calm()
        return sorted(chosen, key=lambda plan: plan.onset_s) + ([calm] if calm else [])

    def still_holds(self, plan: ClipPlan) -> bool:
        """Return whether a clip that was chosen earlier still shows what it says."""
        if plan.event:
            return _overlaps_any(plan.event, self.events)
        is_counted = self._during(self._counts, plan).all()
        return bool(is_counted) and not _overlaps_any(plan, self._in_any_review)

    def _apply_review(self, items: Sequence[ReviewItem]) -> tuple[Mask, list[Event]]:
        """Return the time and the events that count after one review. An accepted one is sure."""
        time, marks = counted_time_and_events(self._night, items)
        detected = {item.mark: item.detected for item in items}
        events = []
        for mark in marks:
            if not time.contains(mark) or self._during(self._is_wake, mark).any():
                continue
            found = detected[mark]
            if found is None or found.type != mark.type:
                found = Event(mark.onset_s, mark.duration_s, mark.type)
            confidence = found.confidence if mark.verdict == "pending" else 1.0
            events.append(
                replace(
                    found, onset_s=mark.onset_s, duration_s=mark.duration_s, confidence=confidence
                )
            )
        return time.mask & ~self._is_wake, events

    def _plan_event(self, event: Event) -> ClipPlan:
        end_s = event.end_s + _AFTER_S
        lowest_s = _time_of_lowest(self._night.signals.get("SpO2"), event.end_s)
        if lowest_s is not None:
            end_s = max(end_s, lowest_s + _AFTER_LOWEST_S)
        onset_s = max(np.floor(event.onset_s - _BEFORE_S), 0)
        end_s = min(np.ceil(end_s), self._night.summary["recording"]["duration_s"])
        return ClipPlan(float(onset_s), float(end_s), event)

    def _worth(self, plan: ClipPlan) -> float:
        """Return more for a clip whose event is sure and long, and lies in well-seen sleep."""
        event = plan.event
        assert event is not None
        worth = event.confidence**2 * min(event.duration_s, _TELLING_S)
        if not is_apnea(event):
            worth *= _HYPOPNEA_WORTH
        is_seen = np.isfinite(self._night.signals["Breathing"].values)
        seen_share = self._during(is_seen, plan).mean()
        sleep_share = 0.5 + 0.5 * self._time.weight_at(event)
        return float(worth * seen_share**2 * sleep_share)

    def _spread(self, candidates: Sequence[ClipPlan], count: int) -> list[ClipPlan]:
        """Return the best clips. Those near one that is chosen already are worth less."""
        worths = np.array([self._worth(plan) for plan in candidates])
        onsets_s = np.array([plan.onset_s for plan in candidates])
        nearness = np.ones(len(candidates))
        is_left = np.ones(len(candidates), bool)
        chosen: list[ClipPlan] = []
        while len(chosen) < count and is_left.any():
            best = int(np.argmax(np.where(is_left, worths * nearness, -1)))
            chosen.append(candidates[best])
            is_left[best] = False
            spacing_s = max(np.ptp(onsets_s) / count, 1)
            apart = np.abs(onsets_s - onsets_s[best]) / spacing_s
            nearness = np.minimum(nearness, _NEIGHBOUR_WORTH + (1 - _NEIGHBOUR_WORTH) * apart)
        return chosen

    def _plan_calm(self) -> ClipPlan | None:
        """Return the stretch of sleep with the most even breaths, if any is calm."""
        events = self._night.events
        is_unfit = ~self._counts | self._has_others
        is_unfit |= self._mask_of([each for each in events if each.type in _DISTURBANCES])
        is_event = self._mask_of([each for each in events if each.type in RESPIRATORY_TYPES])
        is_event |= self._mask_of(self._in_any_review)
        is_event |= self._night.signals["Candidates"].values > _POSSIBLE_CONFIDENCE
        is_desaturation = self._mask_of([each for each in events if each.type == "desaturation"])
        for length_s, margin_s in _CALM_LENGTHS_AND_MARGINS_S:
            size = length_s * RATE_HZ
            margin = margin_s * RATE_HZ
            if self._length < size:
                continue
            starts = np.arange(0, self._length - size + 1, RATE_HZ)
            costs = self._unevenness(size)[starts]
            costs += 1 - self._time.weights[starts + size // 2]
            costs += _any_between(is_desaturation, starts, starts + size)
            costs[_any_between(is_unfit, starts, starts + size)] = np.inf
            costs[_any_between(is_event, starts - margin, starts + size + margin)] = np.inf
            if np.isfinite(costs).any():
                onset_s = float(starts[np.argmin(costs)] / RATE_HZ)
                return ClipPlan(onset_s, onset_s + length_s)
        return None

    def _unevenness(self, size: int) -> Floats:
        """Return how far the breaths in `size` samples from each one stray from a typical depth.

        It is infinite where they are too shallow or too deep to be calm, or were not seen.
        """
        breathing = self._night.signals["Breathing"].values
        depths = np.ptp(sliding_window_view(breathing, _DEPTH_S * RATE_HZ), axis=1)
        windows = sliding_window_view(depths, size - _DEPTH_S * RATE_HZ + 1)
        shallowest = windows.min(axis=1)
        deepest = windows.max(axis=1)
        is_usual = (shallowest > _CALM_DEPTHS[0]) & (deepest < _CALM_DEPTHS[1])
        return np.where(is_usual, np.maximum(deepest, 1) - np.minimum(shallowest, 1), np.inf)

    def _mask_of(self, spans: Sequence[Span]) -> Mask:
        return spans_to_mask(spans, self._length, RATE_HZ)

    @staticmethod
    def _during(mask: Mask, span: Span) -> Mask:
        return mask[sample_slice(span.onset_s, span.end_s, RATE_HZ)]


def _overlaps_any(span: Span, others: Sequence[Span]) -> bool:
    return any(other.onset_s < span.end_s and span.onset_s < other.end_s for other in others)


def _any_between(mask: Mask, starts: Indices, stops: Indices) -> Mask:
    """Return for each start and stop whether the mask marks any sample between them."""
    totals = np.concatenate([[0], np.cumsum(mask)])
    return totals[stops.clip(0, len(mask))] > totals[starts.clip(0, len(mask))]


def _time_of_lowest(spo2: Signal | None, end_s: float) -> float | None:
    """Return when oxygen is lowest after an event's end, or None if it was not measured then."""
    if spo2 is None:
        return None
    values = spo2.values[sample_slice(end_s, end_s + _OXYGEN_LAG_S, spo2.rate_hz)]
    if not np.isfinite(values).any():
        return None
    return end_s + float(np.nanargmin(values)) / spo2.rate_hz
