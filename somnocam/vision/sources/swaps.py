"""Find the time after two sleepers have changed sides.

Nobody changes sides without moving on both. Around each such movement, the breathing on each side
is compared with that on either side before it, by its rate, its evenness and its presence. Two
people who breathe alike in all three cannot be told apart.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.signals.spans import find_runs, sample_slice
from somnocam.vision.activity.movements import PictureActivity, may_shift_body
from somnocam.vision.sources.coupling import breath_envelope
from somnocam.vision.sources.sightings import Sighting

# Judgement: the breathing is compared over this long on either side, and must show for this long.
_COMPARED_S = 8 * 60
_MIN_SEEN_S = 60
# Judgement: across a turn, one person's rate and the spread of their depths, both as logarithms,
# change by about this much.
_USUAL_CHANGES = np.array([0.06, 0.2])
# Judgement: breathing that appears or vanishes counts as this many of each, squared.
_VANISHING_COST = 4.0
# Judgement: a swap must explain the changes better by this much, and by this factor.
_MIN_GAIN = 7.0
_MIN_GAIN_FACTOR = 2.5
# Judgement: a movement reaches a side if it stirs this share of the tiles that breathe there.
_STIRRED_SHARE = 0.25
# Judgement: people are often awake after a movement that stirs this share on both sides for this
# long, which blurs their rates. A swap then need only explain one change better, by this much.
_UPHEAVAL_SHARE = 0.9
_UPHEAVAL_S = 8
_MIN_SINGLE_GAIN = 12.0


class SideOfBed(NamedTuple):
    """The tiles that usually breathe on one side, and the sighting there in each still period."""

    tiles: Mask
    sightings: Sequence[Sighting]


def swapped_samples(first: SideOfBed, second: SideOfBed, activity: PictureActivity) -> Mask:
    """Mark the samples in which two sleepers do not lie on the sides on which they began."""
    length = len(activity.has_frame)
    traces = [_rates_and_depths(side.sightings, length) for side in (first, second)]
    reach = _COMPARED_S * RATE_HZ
    swaps = []
    for span, stirred_share in _chances_to_swap(first, second, activity):
        before = [_signature(trace[:, max(span.start - reach, 0) : span.start]) for trace in traces]
        after = [_signature(trace[:, span.stop : span.stop + reach]) for trace in traces]
        if_stayed = _changes(before[0], after[0]) + _changes(before[1], after[1])
        if_swapped = _changes(before[0], after[1]) + _changes(before[1], after[0])
        gains = if_stayed - if_swapped
        explains_all = gains.sum() > max(_MIN_GAIN, (_MIN_GAIN_FACTOR - 1) * if_swapped.sum())
        is_upheaval = (
            stirred_share >= _UPHEAVAL_SHARE and span.stop - span.start >= _UPHEAVAL_S * RATE_HZ
        )
        if explains_all or (is_upheaval and gains.max() > _MIN_SINGLE_GAIN):
            swaps.append((gains.max(), span))

    # The movements near a swap look like one too, so only the likeliest of them counts.
    is_swapped = np.zeros(length, bool)
    is_explained = np.zeros(length, bool)
    for _, span in sorted(swaps, key=lambda swap: -swap[0]):
        if not is_explained[span.start]:
            is_swapped[span.start :] ^= True
            is_explained[max(span.start - reach, 0) : span.stop + reach] = True
    return is_swapped


def _chances_to_swap(
    first: SideOfBed, second: SideOfBed, activity: PictureActivity
) -> Iterator[tuple[slice, float]]:
    """Yield the movements that reach both sides, and the artefacts and gaps that may hide one.

    Each comes with the share of its tiles that it stirs, or may stir, on the calmer side.
    """
    for movement in activity.movements:
        footprint = activity.footprints[movement.onset_s]
        shares = [
            footprint[side.tiles].sum() / max(side.tiles.sum(), 1) for side in (first, second)
        ]
        if min(shares) >= _STIRRED_SHARE:
            yield sample_slice(movement.onset_s, movement.end_s, RATE_HZ), min(shares)
    for artefact in filter(may_shift_body, activity.artefacts):
        yield sample_slice(artefact.onset_s, artefact.end_s, RATE_HZ), 1
    for gap in find_runs(np.isnan(activity.level.values)):
        yield gap, 1


def _rates_and_depths(sightings: Sequence[Sighting], length: int) -> Floats:
    """Return the logarithms of the rate and of the relative depth, with shape (2, samples)."""
    trace = np.full((2, length), np.nan)
    for sighting in sightings:
        track = sighting.best.track
        depths = breath_envelope(sighting.best) + 1e-20
        trace[0, sighting.span] = np.log(track.rates_bpm)
        trace[1, sighting.span] = np.log(depths / np.median(depths[track.seen]))
    return trace


def _signature(trace: Floats) -> Floats | None:
    """Return the usual rate and the spread of the depths in a trace, if it shows breathing."""
    log_rates, log_depths = trace[:, np.isfinite(trace[0])]
    if len(log_rates) < _MIN_SEEN_S * RATE_HZ:
        return None
    shallow, deep = np.percentile(log_depths, (20, 80))
    return np.array([np.median(log_rates), np.log(deep - shallow + 0.3)])


def _changes(before: Floats | None, after: Floats | None) -> Floats:
    """Return how unlike each part of two signatures is, in usual changes squared."""
    if before is None or after is None:
        return np.full(len(_USUAL_CHANGES), 0 if before is after else _VANISHING_COST)
    return ((after - before) / _USUAL_CHANGES) ** 2
