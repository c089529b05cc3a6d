"""The time that counts, which events count in it, and the index that they give.

Every rate of events is an `EventIndex`, and every denominator over a night is a `CountedTime`.
Missing time is in none. Masks are sampled at `RATE_HZ`.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from somnocam.core.arrays import Mask
from somnocam.core.constants import EPOCH_S, RATE_HZ, SEVERITIES, SEVERITY_EDGES
from somnocam.core.events import Event, Span, expected_count
from somnocam.core.night import Epoch, NightData
from somnocam.core.schema.breathing import Rule, Screening, TimeBasis

AnySpan = TypeVar("AnySpan", bound=Span)

HOUR_S = 3600
# AASM: a hypopnea needs a fall of SpO2 by 3% under rule 1A, and by 4% under rule 1B.
AASM_RULES: dict[int, Rule] = {3: "aasm_1a", 4: "aasm_1b"}
# Judgement: over less time than this, a few events would read as a finding.
SHORTEST_FOR_INDEX_S = 10 * 60


@dataclass(frozen=True)
class EventIndex:
    """A number of events over a time, such as the apnea-hypopnea index (AHI).

    Attributes
    ----------
    count
        The number of events. For an estimate, it is the sum of the candidates' confidences.
    seconds
        The time over which they were counted.
    rule, basis
        How the events were scored, and what kind of time that is. Each is None where none applies,
        as for arousals, or for a rate that pools several nights.
    """

    count: float
    seconds: float
    rule: Rule | None = None
    basis: TimeBasis | None = None

    @property
    def per_hour(self) -> float:
        """The exact number of events an hour. `seconds` must not be 0."""
        return HOUR_S * self.count / self.seconds

    @property
    def reported(self) -> float | None:
        """The events an hour to one decimal, or None if the time is too short to mean much."""
        if self.seconds < SHORTEST_FOR_INDEX_S:
            return None
        return round(self.per_hour, 1)


@dataclass(frozen=True, eq=False)
class CountedTime:
    """The part of a night that an index is per hour of.

    Attributes
    ----------
    usable
        The samples at which the sensor could show events, and brief movements among them.
    asleep
        The samples that are neither wake nor left out by a hypnogram, whether usable or not.
    mask
        The samples that count. They are usable and asleep, and are not blind, which means too near
        a gap or an end for an event to be found.
    basis
        How sleep is known: "sleep" by a hypnogram, "likely_sleep" by movement, or "recording" if
        it is not known.
    """

    usable: Mask
    asleep: Mask
    mask: Mask
    basis: TimeBasis

    @classmethod
    def from_masks(
        cls,
        usable: Mask,
        *,
        asleep: Mask | None = None,
        blind: Mask | None = None,
        basis: TimeBasis = "recording",
    ) -> Self:
        """Return the usable time that is asleep and not blind. By default, all of it is."""
        if asleep is None:
            asleep = np.ones(len(usable), bool)
        mask = usable & asleep
        if blind is not None:
            mask &= ~blind
        return cls(usable, asleep, mask, basis)

    @classmethod
    def from_epochs(
        cls,
        epochs: Sequence[Epoch],
        usable: Mask,
        blind: Mask | None = None,
        *,
        feels_movement: bool,
    ) -> Self:
        """Return the time that counts in a night that is being scored."""
        basis = time_basis(epochs, shows_wake=feels_movement)
        asleep = epochs_to_mask([epoch.counts for epoch in epochs], len(usable))
        return cls.from_masks(usable, asleep=asleep, blind=blind, basis=basis)

    @classmethod
    def from_night(cls, night: NightData, *, unaided: bool = False) -> Self:
        """Return the time that counts in a finished night.

        With `unaided`, any hypnogram is ignored, and only the main sensor tells sleep from wake.
        """
        screening: Screening = night.summary
        flags = [epoch.counts for epoch in night.epochs]
        if unaided:
            screening = night.summary["unaided"] or night.summary
            flags = [epoch.sleep_wake != "wake" for epoch in night.epochs]
        usable = night.signals["Usable"].values > 0.5
        return cls.from_masks(
            usable,
            asleep=epochs_to_mask(flags, len(usable)),
            blind=night.blind,
            basis=screening["respiratory"]["basis"],
        )

    @property
    def seconds(self) -> float:
        """The length of the time that counts."""
        return mask_seconds(self.mask)

    @property
    def usable_s(self) -> float:
        """The length of the usable time, asleep or not."""
        return mask_seconds(self.usable)

    def restricted_to(self, part: Mask) -> Self:
        """Return the time that counts within a part of the night, such as one stage or posture."""
        return replace(self, usable=self.usable & part, mask=self.mask & part)

    def after_review(self, vouched: Mask, struck: Mask) -> Self:
        """Return the time that counts once a reviewer has vouched for some and struck some out.

        Time that is vouched for counts, whatever the detector made of it, unless it is struck out.
        """
        usable = (self.usable | vouched) & ~struck
        mask = (self.mask | vouched) & ~struck
        return replace(self, usable=usable, mask=mask)

    def contains(self, span: Span) -> bool:
        """Return whether the middle of a span lies in the time that counts.

        A candidate adds its confidence to an estimated index only if it does.
        """
        return is_inside(span, self.mask)

    def contains_onset(self, movement: Span) -> bool:
        """Return whether a movement or an arousal begins in the time that counts."""
        return bool(self.mask[round(movement.onset_s * RATE_HZ)])

    def is_in_sleep(self, span: Span, rule: Rule = "estimated") -> bool:
        """Return whether a whole event belongs to sleep, and so is in a plain count of events.

        Its middle decides, except that by the AASM's rules any part of it will do. An event that
        was found in blind or unusable time still happened, so that does not exclude it.
        """
        middle = nearest_middle_sample(span, len(self.mask))
        if self.mask[middle] or self.asleep[middle]:
            return True
        if rule == "estimated":
            return False
        first = max(math.floor(span.onset_s * RATE_HZ), 0)
        stop = max(math.ceil(span.end_s * RATE_HZ), 0)
        return bool(self.asleep[first:stop].any())

    def index(self, count: float, rule: Rule | None = None) -> EventIndex:
        """Return the index of a number of events over this time."""
        return EventIndex(count, self.seconds, rule, self.basis)

    def estimate_index(self, candidates: Iterable[Event]) -> EventIndex:
        """Return the index from the confidences of the candidates that this time contains."""
        counted = [candidate for candidate in candidates if self.contains(candidate)]
        return self.index(expected_count(counted), "estimated")


def time_basis(epochs: Sequence[Epoch], *, shows_wake: bool) -> TimeBasis:
    """Return how sleep is known. `shows_wake` says whether movement has told it from wake."""
    if any(epoch.stage for epoch in epochs):
        return "sleep"
    return "likely_sleep" if shows_wake else "recording"


def hypopnea_percent(rule: Rule) -> int | None:
    """Return the fall of SpO2 that an AASM rule asks of a hypopnea, or None for another rule."""
    for percent, name in AASM_RULES.items():
        if name == rule:
            return percent
    return None


def severity_band(events_per_hour: float) -> str:
    """Return the one of `SEVERITIES` in which an index lies."""
    return SEVERITIES[bisect_right(SEVERITY_EDGES, events_per_hour)]


def mask_seconds(mask: Mask) -> float:
    """Return how many seconds a mask marks."""
    return float(np.count_nonzero(mask) / RATE_HZ)


def middle_sample(span: Span) -> int:
    """Return the index of the sample at the middle of a span."""
    return int((span.onset_s + span.end_s) / 2 * RATE_HZ)


def nearest_middle_sample(span: Span, length: int) -> int:
    """Return the sample of a night of `length` samples that is nearest to a span's middle."""
    return min(max(middle_sample(span), 0), length - 1)


def is_inside(span: Span, mask: Mask) -> bool:
    """Return whether a mask marks the middle of a span."""
    middle = middle_sample(span)
    return 0 <= middle < len(mask) and bool(mask[middle])


def spans_inside(spans: Iterable[AnySpan], mask: Mask) -> list[AnySpan]:
    """Return the spans whose middle a mask marks."""
    return [span for span in spans if is_inside(span, mask)]


def epochs_to_mask(flags: Sequence[bool], length: int) -> Mask:
    """Spread a flag for each epoch over `length` samples. Any after the last epoch are false."""
    mask = np.repeat(np.array(flags, bool), EPOCH_S * RATE_HZ)[:length]
    return np.pad(mask, (0, length - len(mask)))
