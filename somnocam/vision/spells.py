"""Find the tiles that breathe, and find them again after each movement.

A *spell* is a stretch in which the sleeper lies the same way, so that the same tiles breathe.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from somnocam.signals.dips import MAX_EVENT_S
from somnocam.signals.spans import bridge, covered, runs, split
from somnocam.types import Floats, Indices, Mask
from somnocam.vision.activity import Activity
from somnocam.vision.flow import RATE_HZ, TileMotion, twice_as_fast
from somnocam.vision.tiles import MIN_WINDOW_S, WINDOW_S, tile_features

Scorer = Callable[[dict[str, Floats]], Floats]

MIN_FPS = 2.0
_MAX_TILES, _BODY_TILES = 48, 3.5
_SLOW_HZ = 0.16
_SURE = 0.75  # tile probability at which one window alone shows breathing
LIKELY = 0.35  # and at which several windows in a row do


@dataclass
class Spell:
    """Still stretches, cut into windows, with each window's tile probabilities and clarity."""

    stills: list[slice] = field(default_factory=list)
    windows: list[slice] = field(default_factory=list)
    scores: list[Floats] = field(default_factory=list)
    clarities: list[Floats] = field(default_factory=list)

    def agrees_with(self, later: "Spell") -> bool:
        """Whether the same tiles breathe in both, as far as can be told."""
        if not self.scores or not later.scores:
            return True
        ours, theirs = np.mean(self.scores, axis=0), np.mean(later.scores, axis=0)
        if min(ours.max(), theirs.max()) < LIKELY:
            return True
        return bool(ours @ theirs > 0.5 * np.linalg.norm(ours) * np.linalg.norm(theirs))

    def extend(self, later: "Spell") -> None:
        self.stills += later.stills
        self.windows += later.windows
        self.scores += later.scores
        self.clarities += later.clarities


def fast_enough(activity: Activity) -> Mask:
    """Where frames come often enough to follow breathing."""
    present = np.isfinite(activity.level.values)
    frames, time = (
        ndimage.uniform_filter1d(mask * 1.0, 10 * RATE_HZ) for mask in (activity.has_frame, present)
    )
    return present & (frames * RATE_HZ >= 0.9 * MIN_FPS * time)


def find_spells(motion: TileMotion, activity: Activity, scorer: Scorer) -> Iterator[Spell]:
    """A spell ends at a body movement, a gap, a change of light or of the camera's aim, or a
    movement after which other tiles breathe.
    """
    length = len(motion)
    moving = ndimage.binary_dilation(covered(activity.disturbances, length, RATE_HZ), iterations=2)
    turns = [event for event in activity.movements if event.type == "body_movement"]
    turns += [event for event in activity.artefacts if event.rule != "passing_object"]
    watched = fast_enough(activity)
    breaks = covered(turns, length, RATE_HZ) | ~watched
    spell = Spell()
    for still in runs(watched & ~moving):
        part = Spell([still])
        if still.stop - still.start >= MIN_WINDOW_S * RATE_HZ:
            for window in split(still, WINDOW_S * RATE_HZ):
                scores, clarity = _score_window(motion, window, still, scorer)
                part.windows.append(window)
                part.scores.append(scores)
                part.clarities.append(clarity)
        is_broken = spell.stills and breaks[spell.stills[-1].stop : still.start].any()
        if is_broken or not spell.agrees_with(part):
            yield spell
            spell = Spell()
        spell.extend(part)
    yield spell


def _score_window(
    motion: TileMotion, window: slice, still: slice, scorer: Scorer
) -> tuple[Floats, Floats]:
    """Each tile's probability of breathing, and its clarity.

    Three slow breaths cannot be told from drift, but six that repeat well can. So an unsure
    window gets a second look, at the minute around it played twice as fast.
    """
    features = tile_features(motion[window])
    scores, minute = scorer(features), 2 * WINDOW_S * RATE_HZ
    # A clock's last digit repeats six times a minute too, but it ticks and does not flow.
    flows = (features["ticking"] < 0.48) & (features["explained"] > 0.5)
    start = max(min(window.start - minute // 4, still.stop - minute), still.start)
    if scores.max() < _SURE and flows.any() and still.stop - start >= 0.75 * minute:
        faster = tile_features(twice_as_fast(motion[start : min(start + minute, still.stop)]))
        is_slow = faster["peak_frequency"] < np.log(2 * _SLOW_HZ + 0.05)
        scores = np.maximum(
            scores, scorer(faster) * (flows & is_slow & (faster["repetition"] > 0.6))
        )
    return scores, features["clarity"]


def choose_tiles(spell: Spell, grid: tuple[int, ...]) -> tuple[Indices, Indices]:
    """The clearest tiles of the patch that breathes most, and those that breathe away from it."""
    scores = np.array(spell.scores)
    likelihood = scores.mean(axis=0)
    strength = np.mean(scores * np.exp(np.array(spell.clarities) / 2), axis=0)
    candidates = (likelihood >= 0.15 * likelihood.max()).reshape(grid)
    patches, _ = ndimage.label(ndimage.maximum_filter(candidates, 4))
    patches = (patches * candidates).ravel()
    totals = np.bincount(patches, (likelihood * strength + 1e-30) * (patches > 0))
    members = np.flatnonzero(patches == totals.argmax())
    chosen = members[np.argsort(-strength[members], kind="stable")[:_MAX_TILES]]
    places = np.indices(grid).reshape(2, -1).T
    is_far = np.linalg.norm(places - places[chosen[0]], axis=1) > _BODY_TILES
    others = np.flatnonzero(is_far & (likelihood > _SURE))
    return chosen, others[np.argsort(-strength[others], kind="stable")[:_MAX_TILES]]


def seen_windows(spell: Spell, best: Floats) -> Mask:
    """The windows that show breathing, given each one's best tile, and the pauses beside them."""
    likely = best > LIKELY
    company = np.convolve(likely, np.ones(9))[4:-4] - 1
    # Over a long stillness, chance alone will make one window look like breathing.
    seen = likely & (company >= np.where(best > _SURE, len(best) > 4, 2))
    # Nobody leaves without moving. So within one stillness, a window without breathing next to
    # one with it is a pause; but after a movement it may be an empty bed.
    starts = np.array([window.start for window in spell.windows])
    for still in spell.stills:
        own = (starts >= still.start) & (starts < still.stop)
        if seen[own].any():
            with_pauses = bridge(seen[own], MAX_EVENT_S / WINDOW_S)
            with_pauses[[0, -1]] |= ndimage.maximum_filter1d(with_pauses, 3)[[0, -1]]
            seen[own] = with_pauses
    return seen
