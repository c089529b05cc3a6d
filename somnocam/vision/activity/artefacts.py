"""Changes of the picture that are not the sleeper's: light, the camera itself, and insects.

Each would otherwise read as a movement, or as a change in the depth of breathing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.core.events import Event
from somnocam.signals.moving import fast_percentile
from somnocam.signals.spans import (
    bridge_gaps,
    find_runs,
    mask_to_events,
    sample_slice,
    spans_to_mask,
)
from somnocam.vision.flow import BRIGHTNESS, RESIDUAL, SHIFT, TEXTURE, TileMotion

_COMPARED_S = 7  # on either side of a moment
_RELIT = 0.13  # change in the logarithm of a tile's brightness
_ONE_WAY, _ANY_WAY = 0.25, 0.6  # shares of the tiles that a change of light affects
_SUDDEN_S = 4.0  # a longer movement is a body's, whatever the light does
_JOLTED = 0.75  # share of the textured tiles, on the picture's border too
_FEATURELESS = 6.0  # grey levels between the darkest and the brightest tiles
_DIM, _DARK = 50.0, 10.0
_MOST_JOLTS = 3  # in two minutes: more are an encoder's keyframes


@dataclass
class SceneSignals:
    """What is noted of the whole picture, a sample at a time.

    Attributes
    ----------
    light
        The logarithm of each tile's brightness, once a second.
    dark
        Whether nothing can be made out, but for a burnt-in clock.
    jolt
        The share of the textured tiles that changed at once.
    """

    light: Floats
    dark: Mask
    jolt: Floats

    @classmethod
    def blank(cls, length: int, grid: tuple[int, ...]) -> "SceneSignals":
        light = np.full((-(-length // RATE_HZ), grid[0] * grid[1]), np.nan, np.float16)
        return cls(light, np.zeros(length, bool), np.zeros(length))

    @classmethod
    def joined(cls, parts: Sequence["SceneSignals"]) -> "SceneSignals":
        """Each part but the last must hold whole seconds."""
        return cls(
            *map(np.concatenate, zip(*((p.light, p.dark, p.jolt) for p in parts), strict=True))
        )

    def note(self, fresh: Mask, motion: Floats) -> None:
        """Take in the motion of the `fresh` samples, which are those that brought a picture."""
        indices = np.flatnonzero(fresh)
        tiles = motion.reshape(*motion.shape[:2], -1)
        seconds, first = np.unique(indices // RATE_HZ, return_index=True)
        self.light[seconds] = np.log(np.maximum(tiles[first, BRIGHTNESS], 0) + _DARK)
        low, high = (fast_percentile(tiles[:, BRIGHTNESS], percent, axis=1) for percent in (3, 97))
        self.dark[indices] = (high - low < _FEATURELESS) & (high < _DIM)
        texture = np.median(tiles[:: 2 * RATE_HZ, TEXTURE], axis=0)
        textured = texture >= np.maximum(np.percentile(texture, 70), 1.5)
        border = np.ones(motion.shape[2:], bool)
        border[2:-2, 2:-2] = False
        change = np.hypot(np.linalg.norm(tiles[:, SHIFT], axis=1), tiles[:, RESIDUAL])
        changed = change > 0.5 * texture + 2 * np.median(change[::RATE_HZ], axis=0) + 1
        if np.sum(outer := textured & border.ravel()) >= 5:
            shares = (changed[:, each].mean(axis=1) for each in (textured, outer))
            self.jolt[indices] = np.minimum(*shares)


def find_artefacts(
    scenery: SceneSignals, movements: Sequence[Event]
) -> tuple[list[Event], list[Event]]:
    """The artefacts, and the movements that are left when those that they explain are gone."""
    length = len(scenery.jolt)
    dark = ndimage.binary_opening(bridge_gaps(scenery.dark, 2 * RATE_HZ), np.ones(RATE_HZ))
    relit = np.repeat(_relit(scenery.light), RATE_HZ)[:length]
    jolted = ndimage.maximum_filter1d(scenery.jolt > _JOLTED, RATE_HZ)
    onsets = np.diff(jolted * 1.0, prepend=0) > 0
    jolted &= ndimage.convolve1d(onsets * 1, np.ones(120 * RATE_HZ), mode="constant") <= _MOST_JOLTS
    sudden = [movement for movement in movements if movement.duration_s <= _SUDDEN_S]
    of_a_body = spans_to_mask(set(movements) - set(sudden), length, RATE_HZ)

    artefacts, taken = mask_to_events(dark, RATE_HZ, "artefact", "too_dark"), dark.copy()
    for rule, mask in (("light_change", relit), ("camera_moved", jolted)):
        spans = find_runs(
            bridge_gaps(mask | spans_to_mask(sudden, length, RATE_HZ), 2 * RATE_HZ) & ~taken
        )
        own = np.zeros(length, bool)
        for span in spans:
            own[span] = mask[span].any() and not of_a_body[span].any()
        artefacts += mask_to_events(own, RATE_HZ, "artefact", rule)
        taken |= own
    kept = [m for m in movements if taken[sample_slice(m.onset_s, m.end_s, RATE_HZ)].mean() < 0.5]
    return artefacts, kept


def as_passing_object(motion: TileMotion, movement: Event, tiles: Mask) -> Event | None:
    """The movement as an artefact, if something bright crossed and left all as it was.

    Close to an infrared lamp, an insect or a speck of dust outshines anything in the room.
    """
    span = sample_slice(movement.onset_s - 1.5, movement.end_s + 1.5, RATE_HZ)
    if movement.duration_s > 60:
        return None
    light = motion[span][:, BRIGHTNESS]
    light = light[light[:, 0, 0] >= 0][:, tiles]
    if len(light) < 8 or not tiles.any():
        return None
    before, after = light[:3].mean(axis=0), light[-3:].mean(axis=0)
    brighter, darker = np.mean(light.max(axis=0) - before), np.mean(before - light.min(axis=0))
    if brighter > max(8, 5 * darker, 10 * np.mean(np.abs(after - before))):
        return replace(movement, type="artefact", rule="passing_object", confidence=1.0)
    return None


def _relit(light: Floats) -> Mask:
    """The seconds in which the light changed for good."""
    relit, filmed = np.zeros(len(light), bool), np.flatnonzero(np.isfinite(light[:, 0]))
    for seconds in np.split(filmed, np.flatnonzero(np.diff(filmed) > 3) + 1):
        padded = np.pad(seconds, _COMPARED_S, mode="edge") if len(seconds) else seconds
        parts = [
            _light_changes(light[padded[start : start + 600 + 2 * _COMPARED_S]])
            for start in range(0, len(seconds), 600)
        ]
        lasts, steps = np.hstack([np.zeros((2, 0)), *parts])
        for run in find_runs(lasts > 0):
            relit[seconds[run]] = steps[run] > 0.3 * steps[run].max()
    return relit | np.append(relit[1:], False)


def _light_changes(light: Floats) -> Floats:
    """For each second inside the margins: whether the light differs after it, and its own step."""
    totals = np.cumsum(np.pad(light, ((1, 0), (0, 0))), axis=0, dtype=np.float32)
    means = (totals[_COMPARED_S:] - totals[:-_COMPARED_S]) / _COMPARED_S
    change = means[_COMPARED_S:-1] - means[: -_COMPARED_S - 1]
    up, down = (np.mean(sign * change > _RELIT, axis=1) for sign in (1, -1))
    steps = np.abs(np.diff(light, axis=0)).mean(axis=1)[_COMPARED_S - 1 : -_COMPARED_S]
    return np.array([(np.abs(up - down) > _ONE_WAY) | (up + down > _ANY_WAY), steps])
