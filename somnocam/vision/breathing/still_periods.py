"""Cut the night into still periods, and map where in the picture each shows a rhythm.

In a *still period* the sleeper lies the same way, so that the same tiles breathe. It consists of
*stretches* without any movement, between which a limb may move or a few seconds may be missing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.core.threads import MapFunction
from somnocam.signals.breathing.breaths import MIN_WINDOW_S
from somnocam.signals.breathing.depths import BRIDGED_GAP_S
from somnocam.signals.spans import (
    bridge_gaps,
    find_runs,
    fixed_blocks,
    spans_to_mask,
    split_evenly,
)
from somnocam.vision.activity.movements import PictureActivity, may_shift_body
from somnocam.vision.breathing.rhythm import EVIDENCE_GATE, rhythm_evidence
from somnocam.vision.breathing.tiles import WINDOW_S, tile_steps
from somnocam.vision.flow import TileMotion

# Judgement: a shorter stretch is not searched for a rhythm.
_MIN_STRETCH_S = 3
# Judgement: each block of this many samples of a stretch is cut into windows by itself, so that the
# windows do not depend on what happens hours later.
_BLOCK_SAMPLES = 30 * 60 * RATE_HZ
# Judgement: the same tiles breathe if the cosine between two maps of evidence is over this. Maps
# whose best tile has less than this evidence are not compared.
_MIN_MAP_SIMILARITY = 0.5
_MIN_COMPARED_EVIDENCE = 2 * EVIDENCE_GATE


@dataclass
class StillPeriod:
    """A period in which the same tiles breathe. Its slices count samples from the night's start.

    Attributes
    ----------
    stretches
        Its parts without any movement.
    windows
        Those parts, cut into windows of about `WINDOW_S`.
    evidence_maps
        For each window, every tile's evidence of a rhythm, with shape (rows * columns,).
    """

    stretches: list[slice] = field(default_factory=list)
    windows: list[slice] = field(default_factory=list)
    evidence_maps: list[Floats] = field(default_factory=list)

    @property
    def span(self) -> slice:
        """The samples from the start of the first stretch to the end of the last."""
        return slice(self.stretches[0].start, self.stretches[-1].stop)

    def relative(self, samples: slice) -> slice:
        """Return the same samples, counted from the start of the period."""
        return slice(samples.start - self.span.start, samples.stop - self.span.start)

    def clearest_windows(self, tile: int, count: int) -> list[slice]:
        """Return the windows in which a tile (a flat index) shows most evidence, best first."""
        evidence = np.array([evidence_map[tile] for evidence_map in self.evidence_maps])
        return [self.windows[index] for index in np.argsort(-evidence, kind="stable")[:count]]

    def agrees_with(self, later: "StillPeriod", region: Mask) -> bool:
        """Return whether the same tiles of a region breathe in both, as far as can be told."""
        if not self.evidence_maps or not later.evidence_maps:
            return True
        ours = np.sum(self.evidence_maps, axis=0) * region.ravel()
        theirs = np.sum(later.evidence_maps, axis=0) * region.ravel()
        if min(ours.max(), theirs.max()) < _MIN_COMPARED_EVIDENCE:
            return True
        least_product = _MIN_MAP_SIMILARITY * np.linalg.norm(ours) * np.linalg.norm(theirs)
        return bool(ours @ theirs > least_product)

    def extend(self, later: "StillPeriod") -> None:
        """Add a later period to this one."""
        self.stretches += later.stretches
        self.windows += later.windows
        self.evidence_maps += later.evidence_maps


def find_still_periods(
    motion: TileMotion, activity: PictureActivity, region: Mask, map_pieces: MapFunction = map
) -> list[StillPeriod]:
    """Return the still periods that are long enough to show breathing, in order.

    A period ends at a body movement, a gap of over `BRIDGED_GAP_S`, a change of light or of the
    camera's aim, or a movement or a shorter gap after which other tiles breathe.
    Only those in `region`, a mask of shape (rows, columns), are compared.
    """
    is_watched = np.isfinite(activity.level.values) & ~activity.too_slow
    is_disturbed = spans_to_mask(activity.disturbances, len(motion), RATE_HZ)
    stretches = find_runs(is_watched & ~ndimage.binary_dilation(is_disturbed, iterations=2))
    is_break = _period_breaks(activity, is_watched)

    periods: list[StillPeriod] = []
    for part in _map_stretches(motion, stretches, map_pieces):
        if periods:
            last = periods[-1]
            is_broken = is_break[last.span.stop : part.span.start].any()
            if not is_broken and last.agrees_with(part, region):
                last.extend(part)
                continue
        periods.append(part)
    return [period for period in periods if _is_long_enough(period)]


def _period_breaks(activity: PictureActivity, is_watched: Mask) -> Mask:
    """Mark the samples that no still period can span."""
    events = [event for event in activity.disturbances if may_shift_body(event)]
    in_long_gap = ~bridge_gaps(is_watched, (BRIDGED_GAP_S + 0.5) * RATE_HZ)
    return spans_to_mask(events, len(is_watched), RATE_HZ) | in_long_gap


def _is_long_enough(period: StillPeriod) -> bool:
    samples = sum(window.stop - window.start for window in period.windows)
    return samples >= MIN_WINDOW_S * RATE_HZ


def _map_stretches(
    motion: TileMotion, stretches: list[slice], map_pieces: MapFunction
) -> Iterator[StillPeriod]:
    """Yield each stretch as a period of its own, with its maps of evidence."""
    windows = [_cut_into_windows(stretch) for stretch in stretches]
    all_maps = iter(map_pieces(partial(_evidence_map, motion), chain.from_iterable(windows)))
    for stretch, own_windows in zip(stretches, windows, strict=True):
        own_maps = list(islice(all_maps, len(own_windows)))
        yield StillPeriod([stretch], list(own_windows), own_maps)


def _cut_into_windows(stretch: slice) -> list[slice]:
    """Return a stretch's windows of about `WINDOW_S`, or none if it is too short."""
    length = stretch.stop - stretch.start
    if length < _MIN_STRETCH_S * RATE_HZ:
        return []
    windows = []
    for block in fixed_blocks(length, _BLOCK_SAMPLES):
        samples = slice(stretch.start + block.start, stretch.start + block.stop)
        windows += split_evenly(samples, WINDOW_S * RATE_HZ)
    return windows


def _evidence_map(motion: TileMotion, window: slice) -> Floats:
    """Return each tile's evidence over one window at its own best rate: shape (rows * columns,).

    Evidence against a rhythm gives a value near 0, and never a negative one.
    """
    steps, noise = tile_steps(motion[window])
    length = len(steps)
    moments = np.array([length // 4, 3 * length // 4])
    evidence = rhythm_evidence(steps, noise, np.ones(length, bool), moments)
    # The rate may drift to its neighbours between the two moments.
    by_rate = ndimage.maximum_filter1d(evidence, 3, axis=1).mean(axis=0)
    return np.logaddexp(0, 2 * by_rate.max(axis=0) * length / RATE_HZ) / 2
