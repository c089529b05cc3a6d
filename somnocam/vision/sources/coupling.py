"""Tell whether two patches of a still period are moved by one source.

One body shows as several patches, which need not be in phase: the chest and the abdomen can move
against each other, and a fold can move twice in each breath. But they take each breath together,
and wax and wane together. Two people do neither, even if their rates are the same.
"""

import numpy as np
from scipy import fft, ndimage
from scipy.signal import hilbert

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.signals.spans import split_evenly
from somnocam.vision.breathing.crosstalk import breathing_band
from somnocam.vision.breathing.patches import BreathingPatch
from somnocam.vision.sources.kinds import keeps_perfect_time
from somnocam.vision.sources.plan import BedPlan, tile_centres

# Judgement: places that are nearer than this belong to one body, unless they are unrelated.
BODY_RADIUS_TILES = 3.5

# Judgement: two rates are the same if they differ by less than this share. The patches of one body
# have the same rate for this share of the time.
SAME_RATE_SHARE = 0.08
_SAME_RATE_TIME_SHARE = 0.7
# Judgement: a patch echoes another if their rates are this close for that share of its time.
_ECHO_MISMATCH = 0.02
# Fit: one body's patches have at least this `_coupling`. In 5 minutes of four people's belts, 95%
# of chests and abdomens had over 0.45. Of pairs of five people, played at the same rate and with
# 15% of each in the other, 95% had under 0.3.
_MIN_COUPLING = 0.36
_COHERENCE_WINDOW_S = 60
# Judgement: an encoder passes only part of the motion at a body's fringe, so this is enough there.
_MIN_COUPLING_OF_FRINGE = 0.22
# Judgement: no two parts of one body have less than this.
_UNRELATED_COUPLING = 0.2
# Judgement: people under one cover move each other's tiles, so patches need this much if their
# rates differ, or if they lie as two people would.
_MIN_COUPLING_OF_SEEMING_TWO = 0.6
# Judgement: they lie so if the weaker has this share of the other's power, and they have this gap
# or lie this far apart across the bed.
_TRUNK_POWER_SHARE = 0.1
_MIN_GAP_TILES = 3
_SIDE_BY_SIDE_M = 0.35
# Judgement: a lack of coupling means something only after this long, and if this share of each
# patch's power lies in the band of breathing. Noise lowers it too.
_MIN_COUPLING_S = 90
_MIN_BAND_SHARE = 0.6


def is_one_source(first: BreathingPatch, second: BreathingPatch, plan: BedPlan) -> bool:
    """Return whether two patches move together or, if that is unclear, are near and keep a rate."""
    is_clear = can_show_coupling(first, second)
    least_coupling = _MIN_COUPLING if _are_both_strong(first, second) else _MIN_COUPLING_OF_FRINGE
    if _rates_differ(first, second) or (is_clear and _lie_as_two(first, second, plan)):
        least_coupling = _MIN_COUPLING_OF_SEEMING_TWO
    if _coupling(first, second) >= least_coupling:
        return keeps_perfect_time(first) == keeps_perfect_time(second) or is_echo(second, first)
    if is_clear:
        return False
    both_seen = first.track.seen & second.track.seen
    rate_ratios = first.track.rates_bpm / second.track.rates_bpm
    has_same_rate = np.abs(np.log(rate_ratios)) < SAME_RATE_SHARE
    keeps_same_rate = has_same_rate.sum() > _SAME_RATE_TIME_SHARE * both_seen.sum()
    return bool(
        keeps_same_rate and _gap_tiles(first.members, second.members) < 2 * BODY_RADIUS_TILES
    )


def are_unrelated(first: BreathingPatch, second: BreathingPatch) -> bool:
    """Return whether two strong patches plainly have nothing to do with each other."""
    is_clear = _are_both_strong(first, second) and can_show_coupling(first, second)
    return is_clear and _coupling(first, second) < _UNRELATED_COUPLING


def breath_envelope(patch: BreathingPatch) -> Floats:
    """Return the depth of a patch's breaths at each sample of its period, in no fixed unit."""
    return np.abs(_analytic_signal(patch))


def _rates_differ(first: BreathingPatch, second: BreathingPatch) -> bool:
    mismatch = first.rate_mismatch(second)
    return bool(
        np.sum(mismatch > SAME_RATE_SHARE) > _SAME_RATE_TIME_SHARE * np.isfinite(mismatch).sum()
    )


def _lie_as_two(first: BreathingPatch, second: BreathingPatch, plan: BedPlan) -> bool:
    """Return whether two strong patches lie side by side, or with a gap, as no trunk's do."""
    if not _are_both_strong(first, second):
        return False
    if _gap_tiles(first.core, second.core) >= _MIN_GAP_TILES:
        return True
    if plan.down is None or plan.tiles_per_m is None:
        return False
    places = tile_centres(first.core.shape)
    way = places[second.core].mean(axis=0) - places[first.core].mean(axis=0)
    across_m = np.linalg.norm(way - (way @ plan.down) * plan.down) / plan.tiles_per_m
    return bool(across_m >= _SIDE_BY_SIDE_M)


def _are_both_strong(first: BreathingPatch, second: BreathingPatch) -> bool:
    weaker, stronger = sorted([first.power, second.power])
    return weaker >= _TRUNK_POWER_SHARE * stronger


def _gap_tiles(first: Mask, second: Mask) -> float:
    """Return the distance between the nearest tiles of two masks."""
    return float(ndimage.distance_transform_edt(~first)[second].min())


def is_echo(patch: BreathingPatch, other: BreathingPatch) -> bool:
    """Return whether a patch keeps exactly another's rate, or a multiple of it."""
    mismatch = patch.rate_mismatch(other)[patch.track.seen]
    return bool(np.mean(mismatch < _ECHO_MISMATCH) > _SAME_RATE_TIME_SHARE)


def _coupling(first: BreathingPatch, second: BreathingPatch) -> float:
    """Return about 1 for two patches that move together, and about 0 for unrelated ones.

    It is the mean of their coherence within each minute, and of the correlation of their depths,
    over the time in which both have a rhythm.
    """
    both_seen = first.track.seen & second.track.seen
    if both_seen.sum() < 2 * RATE_HZ:
        return 0
    pair = np.array([_analytic_signal(first), _analytic_signal(second)])[:, both_seen]
    coherences = []
    for window in split_evenly(slice(0, pair.shape[1]), _COHERENCE_WINDOW_S * RATE_HZ):
        products = np.abs(pair[:, window] @ pair[:, window].conj().T)
        coherences.append(products[0, 1] ** 2 / (products[0, 0] * products[1, 1] + 1e-30))
    depth_correlation = np.corrcoef(np.abs(pair))[0, 1]
    return float((np.mean(coherences) + max(depth_correlation, 0)) / 2)


def can_show_coupling(first: BreathingPatch, second: BreathingPatch) -> bool:
    """Return whether two patches are clear enough, for long enough, to show that they are one."""
    both_seen = first.track.seen & second.track.seen
    if both_seen.sum() < _MIN_COUPLING_S * RATE_HZ:
        return False
    for patch in (first, second):
        in_band = np.sum(breathing_band(patch.steps)[both_seen] ** 2)
        if in_band < _MIN_BAND_SHARE * np.sum(patch.steps[both_seen] ** 2):
            return False
    return True


def _analytic_signal(patch: BreathingPatch) -> Floats:
    length = len(patch.steps)
    return hilbert(breathing_band(patch.steps), fft.next_fast_len(length))[:length]
