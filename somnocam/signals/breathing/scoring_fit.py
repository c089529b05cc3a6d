"""How well scored events fit a recording's signals, against the same events at other times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.events import Event
from somnocam.signals.moving import moving_percentile
from somnocam.signals.spans import block_means, spans_to_mask

_SURROUNDINGS_S = 120  # Judgement: a second is compared with this much time around it.
_LARGEST_CHANGE = 0.7  # Judgement: depths count up to double and half, so that no sigh decides.
_SHORTEST_EVENT_S = 10  # AASM
_FALL_LAG_S = 10  # Judgement: SpO2 falls fastest about this long after an event's own seconds.
_FALL_S = 10  # Judgement: the time over which a fall of SpO2 is measured.


class ScoringFit(NamedTuple):
    """How far a sign of respiratory events stands out during the scored ones.

    Attributes
    ----------
    event_count
        The number of events at which the sign is known.
    effect
        Its mean during them, in standard deviations of the sign. By chance it is 0.
    z
        The same, in standard deviations of what the events give when they are shifted in time.
    """

    event_count: int
    effect: float = 0.0
    z: float = 0.0


def fit_to_breathing(events: Sequence[Event], depth: Signal, usable: Mask) -> ScoringFit:
    """Return how much shallower the usable breathing is during the events than around them."""
    known = np.where(usable & (depth.values > 0), depth.values, np.nan)
    log_depth = np.log(block_means(known, round(depth.rate_hz)))
    shallowness = moving_percentile(log_depth, _SURROUNDINGS_S, 50) - log_depth
    return _fit_to_sign(events, np.clip(shallowness, -_LARGEST_CHANGE, _LARGEST_CHANGE))


def fit_to_oxygen(events: Sequence[Event], spo2: Signal) -> ScoringFit:
    """Return how much more often SpO2, given once a second, falls after the events."""
    falls = np.sign(spo2.values[:-_FALL_S] - spo2.values[_FALL_S:])
    later = [replace(event, onset_s=event.onset_s + _FALL_LAG_S) for event in events]
    return _fit_to_sign(later, falls)


def _fit_to_sign(events: Sequence[Event], sign: Floats) -> ScoringFit:
    """Return the fit to a sign that is given once a second, with NaN where it is not known."""
    is_known = np.isfinite(sign)
    seen = []
    for event in events:
        if 0 <= event.onset_s < len(sign) and is_known[int(event.onset_s)]:
            seen.append(replace(event, duration_s=max(event.duration_s, _SHORTEST_EVENT_S)))
    if not seen or len(sign) < 4 * _SURROUNDINGS_S:
        return ScoringFit(0)
    # Without its slow changes, the sign cannot fit only because both have a restless hour.
    filled = np.where(is_known, sign, 0)
    contrast = np.where(is_known, filled - ndimage.uniform_filter1d(filled, _SURROUNDINGS_S), 0)
    during = spans_to_mask(seen, len(sign), 1) & is_known
    sums = np.fft.irfft(np.fft.rfft(contrast) * np.fft.rfft(during).conj(), len(sign))
    by_chance = sums[_SURROUNDINGS_S:-_SURROUNDINGS_S].std()
    if not by_chance > 0:
        return ScoringFit(0)
    effect = sums[0] / during.sum() / contrast[is_known].std()
    return ScoringFit(len(seen), float(effect), float(sums[0] / by_chance))
