"""Group the patches of a still period into the things that move them.

One body shows as several patches, which need not be in phase: the chest and the abdomen can move
against each other, and a fold can move twice in each breath. But they take each breath together,
and wax and wane together. Two people do neither, even if their rates are the same.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.signal import hilbert

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.core.schema.sources import SourceKind
from somnocam.core.threads import MapFunction
from somnocam.signals.spans import split_evenly
from somnocam.vision.activity.movements import PictureActivity
from somnocam.vision.breathing.crosstalk import breathing_band
from somnocam.vision.breathing.patches import OWN_ZONE, BreathingPatch, find_patches
from somnocam.vision.breathing.still_periods import StillPeriod, find_still_periods
from somnocam.vision.flow import TileMotion
from somnocam.vision.sources.kinds import MIN_SOURCE_EVIDENCE, classify_patch, keeps_perfect_time
from somnocam.vision.sources.plan import tile_centres

# Judgement: places that are nearer than this belong to one body.
_BODY_RADIUS_TILES = 3.5

# Judgement: two rates are the same if they differ by less than this share. The patches of one body
# have the same rate for this share of the time.
_SAME_RATE_SHARE = 0.08
_SAME_RATE_TIME_SHARE = 0.7
# Judgement: a patch echoes another if their rates are this close for that share of its time.
_ECHO_MISMATCH = 0.02
# Fit: one body's patches have at least this `_coupling`. In 5 minutes of four people's belts, 95%
# of chests and abdomens had over 0.45. Of pairs of five people, played at the same rate and with
# 15% of each in the other, 95% had under 0.3.
_MIN_COUPLING = 0.36
_COHERENCE_WINDOW_S = 60
# Judgement: people who lie close move each other's tiles, so unlike rates need this much.
_MIN_COUPLING_IF_RATES_DIFFER = 0.6
# Judgement: a lack of coupling means something only after this long, and if this share of each
# patch's power lies in the band of breathing. Noise lowers it too.
_MIN_COUPLING_S = 90
_MIN_BAND_SHARE = 0.6
# Judgement: a second source needs this much evidence a second. The keyframes' beat on a printed
# label can gather half of it.
_MIN_EVIDENCE_PER_S = 0.06
# Judgement: the fringe of a source has less than this share of its power.
_FRINGE_POWER_SHARE = 0.25
# Judgement: two sources must show together for this long, or for this share of the clearer's time.
_TOGETHER_S = 120
_TOGETHER_SHARE = 0.3


@dataclass(frozen=True)
class Sighting:
    """One source, as it shows during one still period.

    Attributes
    ----------
    span
        The period's samples.
    kind
        "sleeper" stands for anything that may be alive.
    patches
        Its patches, with the most evidence first.
    centre
        The middle of its motion.
    apart_from
        The indices of the period's other sightings that are surely of another source.
    """

    span: slice
    kind: SourceKind
    patches: list[BreathingPatch]
    centre: Floats
    apart_from: tuple[int, ...] = ()

    @property
    def best(self) -> BreathingPatch:
        """The patch with the most evidence."""
        return self.patches[0]

    @property
    def seen_s(self) -> float:
        """How long that patch has a rhythm."""
        return float(self.best.track.seen.sum() / RATE_HZ)

    @property
    def tiles(self) -> Mask:
        """The tiles whose motion it explains, as a mask of shape (rows, columns)."""
        return np.any([patch.core for patch in self.patches], axis=0)

    def power_share(self, region: Mask) -> float:
        """Return the share of its power that comes from patches in a region."""
        is_inside = [region[patch.clearest_tile] for patch in self.patches]
        return float(np.average(is_inside, weights=[each.power + 1e-20 for each in self.patches]))


class PeriodSightings(NamedTuple):
    """A still period, and what moved during it, with the most evidence first."""

    period: StillPeriod
    sightings: list[Sighting]

    def surely_apart(self, chosen: Sequence[Sighting]) -> list[Sighting]:
        """Return the clearest of some of the sightings, and each that is apart from all clearer."""
        kept: list[int] = []
        for index, sighting in enumerate(self.sightings):
            if any(sighting is each for each in chosen) and set(kept) <= set(sighting.apart_from):
                kept.append(index)
        return [self.sightings[index] for index in kept]


def find_sightings(
    motion: TileMotion,
    activity: PictureActivity,
    zones: Indices,
    occupied: Mask,
    map_pieces: MapFunction = map,
) -> list[PeriodSightings]:
    """Return what has a rhythm in each of the still periods that `activity` leaves.

    `zones` is as for `find_patches`, and `occupied` as for `classify_patch`.
    """
    periods = find_still_periods(motion, activity, zones == OWN_ZONE, map_pieces)
    return list(map_pieces(partial(_sight_period, motion, zones, occupied, map_pieces), periods))


def breath_envelope(patch: BreathingPatch) -> Floats:
    """Return the depth of a patch's breaths at each sample of its period, in no fixed unit."""
    return np.abs(_analytic_signal(patch))


def is_plain(patch: BreathingPatch) -> bool:
    """Return whether a patch has enough of a rhythm to be a source beside a clearer one."""
    least_evidence = _MIN_EVIDENCE_PER_S * patch.track.seen.sum() / RATE_HZ
    return patch.track.total_evidence > max(MIN_SOURCE_EVIDENCE, least_evidence)


def _sight_period(
    motion: TileMotion, zones: Indices, occupied: Mask, map_pieces: MapFunction, period: StillPeriod
) -> PeriodSightings:
    patches = find_patches(motion, period, zones, map_pieces=map_pieces)
    kinds = [classify_patch(patch, motion, period, occupied) for patch in patches]
    lifeless = [pair for pair in zip(patches, kinds, strict=True) if pair[1] != "sleeper"]
    evidence = np.sum(period.evidence_maps, axis=0)

    groups: list[tuple[SourceKind, list[BreathingPatch]]] = []
    for patch, own_kind in zip(patches, kinds, strict=True):
        # Through the encoder's bit rate, a strong rhythm sets far parts of the picture moving too.
        kind = next((kind for other, kind in lifeless if _is_echo(patch, other)), own_kind)
        alike = (group for group_kind, group in groups if group_kind == kind)
        group = next((group for group in alike if _is_one_source(group[0], patch)), None)
        if group is None:
            groups.append((kind, [patch]))
        else:
            group.append(patch)

    found: list[Sighting] = []
    for kind, group in groups:
        sighting = Sighting(period.span, kind, group, _centre(group, evidence))
        if not any(_may_be_fringe(sighting, clearer) for clearer in found):
            found.append(sighting)
    sightings = []
    for sighting in found:
        apart_from = [index for index, other in enumerate(found) if _are_apart(sighting, other)]
        sightings.append(replace(sighting, apart_from=tuple(apart_from)))
    return PeriodSightings(period, sightings)


def _may_be_fringe(sighting: Sighting, clearer: Sighting) -> bool:
    """Return whether a sighting lies beside a clearer one, and may be no more than its fringe."""
    is_beside = math.dist(sighting.centre, clearer.centre) < 2 * _BODY_RADIUS_TILES
    return (
        is_beside
        and sighting.best.power < _FRINGE_POWER_SHARE * clearer.best.power
        and not _are_apart(sighting, clearer)
    )


def _centre(patches: list[BreathingPatch], evidence: Floats) -> Floats:
    """Return the middle of some patches' tiles, weighted by their evidence and their power."""
    places = tile_centres(patches[0].members.shape).reshape(-1, 2)
    centres = [np.average(places[each.tiles], 0, evidence[each.tiles] + 1e-9) for each in patches]
    return np.average(centres, 0, [patch.power + 1e-20 for patch in patches])


def _is_one_source(first: BreathingPatch, second: BreathingPatch) -> bool:
    """Return whether two patches move together or, if that is unclear, are near and keep a rate."""
    both_seen = first.track.seen & second.track.seen
    differing_samples = np.sum(first.rate_mismatch(second) > _SAME_RATE_SHARE)
    rates_differ = differing_samples > _SAME_RATE_TIME_SHARE * both_seen.sum()
    if _coupling(first, second) >= (
        _MIN_COUPLING_IF_RATES_DIFFER if rates_differ else _MIN_COUPLING
    ):
        return keeps_perfect_time(first) == keeps_perfect_time(second) or _is_echo(second, first)
    if _can_show_coupling(first, second):
        return False
    rate_ratios = first.track.rates_bpm / second.track.rates_bpm
    has_same_rate = np.abs(np.log(rate_ratios)) < _SAME_RATE_SHARE
    keeps_same_rate = has_same_rate.sum() > _SAME_RATE_TIME_SHARE * both_seen.sum()
    gap_tiles = ndimage.distance_transform_edt(~first.members)[second.members].min()
    return bool(keeps_same_rate and gap_tiles < 2 * _BODY_RADIUS_TILES)


def _are_apart(first: Sighting, second: Sighting) -> bool:
    """Return whether two sightings are surely of two sources: in two places, with two rhythms."""
    faint, clear = sorted([first.best, second.best], key=lambda patch: patch.track.total_evidence)
    if math.dist(first.centre, second.centre) <= _BODY_RADIUS_TILES:
        return False
    if not is_plain(faint) or _is_echo(faint, clear):
        return False
    if _can_show_coupling(faint, clear):
        differs = faint.track.seen & clear.track.seen
    else:
        differs = faint.rate_mismatch(clear) > _SAME_RATE_SHARE
    least_samples = min(_TOGETHER_S * RATE_HZ, _TOGETHER_SHARE * clear.track.seen.sum())
    return bool(differs.sum() > least_samples)


def _is_echo(patch: BreathingPatch, other: BreathingPatch) -> bool:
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


def _can_show_coupling(first: BreathingPatch, second: BreathingPatch) -> bool:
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
