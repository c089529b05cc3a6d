"""Cut the night into spells, and map where each shows a rhythm.

A *spell* is a stretch in which the sleeper lies the same way, so that the same tiles breathe.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats
from somnocam.core.constants import RATE_HZ
from somnocam.core.workers import ALONE, Workers
from somnocam.signals.breathing.breaths import MIN_WINDOW_S
from somnocam.signals.breathing.depths import BRIDGED_GAP_S
from somnocam.signals.spans import bridge_gaps, find_runs, fixed_blocks, spans_to_mask, split_evenly
from somnocam.vision.activity.movements import PictureActivity
from somnocam.vision.breathing.rhythm import EVIDENCE_GATE, rhythm_evidence
from somnocam.vision.breathing.tiles import WINDOW_S, tile_steps
from somnocam.vision.flow import TileMotion

_SHORTEST_STILL_S = 3
_SETTLED = 30 * 60 * RATE_HZ


@dataclass
class StillPeriod:
    """Still stretches, cut into windows, with each window's evidence of a rhythm in each tile."""

    stills: list[slice] = field(default_factory=list)
    windows: list[slice] = field(default_factory=list)
    maps: list[Floats] = field(default_factory=list)

    @property
    def span(self) -> slice:
        return slice(self.stills[0].start, self.stills[-1].stop)

    def within(self, part: slice) -> slice:
        """The same samples, counted from the start of the spell."""
        return slice(part.start - self.span.start, part.stop - self.span.start)

    def clearest(self, tile: int) -> slice:
        """The window in which a tile shows most evidence."""
        return self.windows[int(np.argmax([each[tile] for each in self.maps]))]

    def agrees_with(self, later: "StillPeriod") -> bool:
        """Whether the same tiles breathe in both, as far as can be told."""
        if not self.maps or not later.maps:
            return True
        ours, theirs = np.sum(self.maps, axis=0), np.sum(later.maps, axis=0)
        if min(ours.max(), theirs.max()) < 2 * EVIDENCE_GATE:
            return True
        return bool(ours @ theirs > 0.5 * np.linalg.norm(ours) * np.linalg.norm(theirs))

    def extend(self, later: "StillPeriod") -> None:
        self.stills += later.stills
        self.windows += later.windows
        self.maps += later.maps


def find_still_periods(
    motion: TileMotion, activity: PictureActivity, workers: Workers = ALONE
) -> Iterator[StillPeriod]:
    """Yield the spells that hold enough stillness to show breathing.

    A spell ends at a body movement, a long gap, a change of light or of the camera's aim, or a
    movement or a short gap after which other tiles breathe.
    """
    for spell in _all_spells(motion, activity, workers):
        if sum(window.stop - window.start for window in spell.windows) >= MIN_WINDOW_S * RATE_HZ:
            yield spell


def _all_spells(
    motion: TileMotion, activity: PictureActivity, workers: Workers
) -> Iterator[StillPeriod]:
    length = len(motion)
    moving = ndimage.binary_dilation(
        spans_to_mask(activity.disturbances, length, RATE_HZ), iterations=2
    )
    turns = [event for event in activity.movements if event.type == "body_movement"]
    turns += [event for event in activity.artefacts if event.rule != "passing_object"]
    watched = np.isfinite(activity.level.values) & ~activity.too_slow
    breaks = spans_to_mask(turns, length, RATE_HZ) | ~bridge_gaps(
        watched, (BRIDGED_GAP_S + 0.5) * RATE_HZ
    )
    stills = find_runs(watched & ~moving)
    windows = list(map(_windows, stills))

    def map_rhythm(window: slice) -> Floats:
        return _rhythm_map(motion[window])

    spell, maps = (
        StillPeriod(),
        iter(workers.map(map_rhythm, chain(*windows), lambda window: window)),
    )
    for still, own in zip(stills, windows, strict=True):
        part = StillPeriod([still], own, list(islice(maps, len(own))))
        is_broken = spell.stills and breaks[spell.stills[-1].stop : still.start].any()
        if is_broken or not spell.agrees_with(part):
            yield spell
            spell = StillPeriod()
        spell.extend(part)
    yield spell


def _windows(still: slice) -> list[slice]:
    """Each half hour is cut by itself, so that its windows stay as a recording goes on."""
    if (length := still.stop - still.start) < _SHORTEST_STILL_S * RATE_HZ:
        return []
    parts = (
        slice(still.start + b.start, still.start + b.stop) for b in fixed_blocks(length, _SETTLED)
    )
    return [window for part in parts for window in split_evenly(part, WINDOW_S * RATE_HZ)]


def _rhythm_map(motion: Floats) -> Floats:
    """Each tile's evidence over one window at its own best rate. It nears 0 if it is against."""
    length = len(motion)
    moments = np.array([length // 4, 3 * length // 4])
    evidence = rhythm_evidence(*tile_steps(motion), np.ones(length, bool), moments)
    drifting = ndimage.maximum_filter1d(evidence, 3, axis=1).mean(axis=0)
    return np.logaddexp(0, 2 * drifting.max(axis=0) * length / RATE_HZ) / 2
