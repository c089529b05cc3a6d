"""Find the changes of the picture that are not the sleeper's: light, the camera, and insects.

Each would otherwise read as a movement, or as a change in the depth of breathing.
"""

import math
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
from somnocam.vision.flow import BRIGHTNESS, RESIDUAL, SHIFT, TEXTURE, TileMotion, has_new_frame

PASSING_OBJECT = "passing_object"

# Judgement: grey levels that are added to a brightness, so that black does not magnify noise.
DARK_OFFSET_GREY = 10.0

# Judgement: the light is compared over this long on either side of a moment.
_COMPARED_S = 7
# Judgement: a tile's light has changed if the logarithm of its brightness did by this much.
_MIN_LOG_LIGHT_CHANGE = 0.13
# Judgement: the shares of the tiles that a change of light affects, all one way or either way.
_ONE_WAY_SHARE = 0.25
_EITHER_WAY_SHARE = 0.6
# Judgement: a longer movement is a body's, whatever the light or the camera does.
_MAX_EXPLAINED_S = 4.0
# Judgement: the camera has moved if this share of the textured tiles changed, on the border too.
_JOLTED_SHARE = 0.75
# Judgement: more jolts than this in such a time are an encoder's keyframes.
_MAX_JOLTS = 3
_JOLT_WINDOW_S = 120
# Judgement: it is too dark if the darkest and the brightest tiles are within the first of these
# grey levels of each other, and the brightest are under the second.
_FEATURELESS_GREY = 6.0
_DIM_GREY = 50.0
# Judgement: a passing object is in view for no longer than this. The picture is compared from
# this margin before it to this margin after it.
_MAX_PASSING_S = 60
_PASSING_MARGIN_S = 1.5

_LIGHT_BLOCK_S = 600  # The light is compared a block at a time, to save memory.


@dataclass
class SceneSignals:
    """Time series of the whole picture, from which artefacts are found.

    Attributes
    ----------
    log_light
        The logarithm of each tile's brightness, with shape (seconds, tiles). It is NaN in a gap.
    is_dark
        At each sample, whether nothing can be made out but for a burnt-in clock.
    jolted_share
        At each sample, the share of the textured tiles that changed at once.
    """

    log_light: Floats
    is_dark: Mask
    jolted_share: Floats

    @classmethod
    def concatenate(cls, parts: Sequence["SceneSignals"]) -> "SceneSignals":
        """Join successive parts of a night. Each but the last must hold whole seconds."""
        return cls(
            log_light=np.concatenate([part.log_light for part in parts]),
            is_dark=np.concatenate([part.is_dark for part in parts]),
            jolted_share=np.concatenate([part.jolted_share for part in parts]),
        )


def measure_scene(frames: Floats, has_frame: Mask) -> SceneSignals:
    """Return the scene's signals over a window of a few minutes.

    `has_frame` marks the window's samples that brought a picture, and `frames` is the tile motion
    of those alone.
    """
    length = len(has_frame)
    rows, columns = frames.shape[2:]
    scene = SceneSignals(
        log_light=np.full((math.ceil(length / RATE_HZ), rows * columns), np.nan, np.float16),
        is_dark=np.zeros(length, bool),
        jolted_share=np.zeros(length),
    )
    if not has_frame.any():
        return scene

    indices = np.flatnonzero(has_frame)
    tiles = frames.reshape(len(frames), -1, rows * columns)
    brightness = tiles[:, BRIGHTNESS]
    seconds, first_frames = np.unique(indices // RATE_HZ, return_index=True)
    scene.log_light[seconds] = np.log(np.maximum(brightness[first_frames], 0) + DARK_OFFSET_GREY)

    darkest = fast_percentile(brightness, 3, axis=1)
    brightest = fast_percentile(brightness, 97, axis=1)
    scene.is_dark[indices] = (brightest - darkest < _FEATURELESS_GREY) & (brightest < _DIM_GREY)

    is_border = np.ones((rows, columns), bool)
    is_border[2:-2, 2:-2] = False
    scene.jolted_share[indices] = _jolted_share(tiles, is_border.ravel())
    return scene


def find_artefacts(
    scene: SceneSignals, movements: Sequence[Event]
) -> tuple[list[Event], list[Event]]:
    """Return the artefacts of darkness, light and the camera, and the movements that are left.

    An artefact takes the place of any brief movement that it explains.
    """
    length = len(scene.is_dark)
    is_dark = ndimage.binary_opening(bridge_gaps(scene.is_dark, 2 * RATE_HZ), np.ones(RATE_HZ))
    suspects = {
        "light_change": np.repeat(_light_change_seconds(scene.log_light), RATE_HZ)[:length],
        "camera_moved": _camera_jolts(scene.jolted_share),
    }
    brief = [movement for movement in movements if movement.duration_s <= _MAX_EXPLAINED_S]
    lasting = [movement for movement in movements if movement.duration_s > _MAX_EXPLAINED_S]
    in_brief_movement = spans_to_mask(brief, length, RATE_HZ)
    in_lasting_movement = spans_to_mask(lasting, length, RATE_HZ)

    artefacts = mask_to_events(is_dark, RATE_HZ, "artefact", "too_dark")
    is_explained = is_dark.copy()
    for rule, is_suspect in suspects.items():
        is_disturbed = bridge_gaps(is_suspect | in_brief_movement, 2 * RATE_HZ)
        is_artefact = np.zeros(length, bool)
        for span in find_runs(is_disturbed & ~is_explained):
            is_artefact[span] = is_suspect[span].any() and not in_lasting_movement[span].any()
        artefacts += mask_to_events(is_artefact, RATE_HZ, "artefact", rule)
        is_explained |= is_artefact

    unexplained = []
    for movement in movements:
        span = sample_slice(movement.onset_s, movement.end_s, RATE_HZ)
        if is_explained[span].mean() < 0.5:
            unexplained.append(movement)
    return artefacts, unexplained


def as_passing_object(motion: TileMotion, movement: Event, footprint: Mask) -> Event | None:
    """Return a movement as an artefact if something bright crossed and left all as it was.

    Otherwise return None. `footprint` marks the tiles that moved, with shape (rows, columns).
    Close to an infrared lamp, an insect or a speck of dust outshines anything in the room.
    """
    if movement.duration_s > _MAX_PASSING_S:
        return None
    start_s = movement.onset_s - _PASSING_MARGIN_S
    end_s = movement.end_s + _PASSING_MARGIN_S
    window = motion[sample_slice(start_s, end_s, RATE_HZ)]
    light = window[:, BRIGHTNESS][has_new_frame(window)][:, footprint]
    if len(light) < 8 or not footprint.any():
        return None
    before = light[:3].mean(axis=0)
    after = light[-3:].mean(axis=0)
    brightening = np.mean(light.max(axis=0) - before)
    darkening = np.mean(before - light.min(axis=0))
    lasting_change = np.mean(np.abs(after - before))
    # Judgement: the flash is over 8 grey levels, and dwarfs both other changes.
    if brightening > max(8, 5 * darkening, 10 * lasting_change):
        return replace(movement, type="artefact", rule=PASSING_OBJECT, confidence=1.0)
    return None


def _jolted_share(tiles: Floats, is_border: Mask) -> Floats:
    """Return each frame's share of textured tiles that changed, overall or on the border if less.

    `tiles` is tile motion with shape (frames, 5, tiles). The share is 0 if the border has too
    little texture to tell.
    """
    texture = np.median(tiles[:: 2 * RATE_HZ, TEXTURE], axis=0)
    is_textured = texture >= np.maximum(np.percentile(texture, 70), 1.5)
    is_textured_border = is_textured & is_border
    if is_textured_border.sum() < 5:
        return np.zeros(len(tiles))
    change = np.hypot(np.linalg.norm(tiles[:, SHIFT], axis=1), tiles[:, RESIDUAL])
    usual_change = np.median(change[::RATE_HZ], axis=0)
    has_changed = change > 0.5 * texture + 2 * usual_change + 1
    overall_share = has_changed[:, is_textured].mean(axis=1)
    border_share = has_changed[:, is_textured_border].mean(axis=1)
    return np.minimum(overall_share, border_share)


def _camera_jolts(jolted_share: Floats) -> Mask:
    """Mark the samples within half a second of a jolt, unless jolts come as keyframes do."""
    is_jolted = ndimage.maximum_filter1d(jolted_share > _JOLTED_SHARE, RATE_HZ)
    onsets = np.diff(is_jolted.astype(int), prepend=0) > 0
    window = np.ones(_JOLT_WINDOW_S * RATE_HZ)
    jolts_nearby = ndimage.convolve1d(onsets.astype(int), window, mode="constant")
    return is_jolted & (jolts_nearby <= _MAX_JOLTS)


def _light_change_seconds(log_light: Floats) -> Mask:
    """Mark the seconds in which the light changed for good, and the second before each."""
    has_changed = np.zeros(len(log_light), bool)
    filmed = np.flatnonzero(np.isfinite(log_light[:, 0]))
    if len(filmed) == 0:
        return has_changed
    after_gaps = np.flatnonzero(np.diff(filmed) > 3) + 1
    for seconds in np.split(filmed, after_gaps):
        padded = np.pad(seconds, _COMPARED_S, mode="edge")
        differs = np.zeros(len(seconds), bool)
        steps = np.zeros(len(seconds))
        for start in range(0, len(seconds), _LIGHT_BLOCK_S):
            stop = start + _LIGHT_BLOCK_S
            with_margins = log_light[padded[start : stop + 2 * _COMPARED_S]]
            differs[start:stop], steps[start:stop] = _compare_light(with_margins)
        # The light differs for some seconds around a change, which lies where the steps are large.
        for run in find_runs(differs):
            has_changed[seconds[run]] = steps[run] > 0.3 * steps[run].max()
    return has_changed | np.append(has_changed[1:], False)


def _compare_light(log_light: Floats) -> tuple[Mask, Floats]:
    """Return whether the light differs before and after each second, and that second's own step.

    `log_light` has the shape (seconds, tiles), with `_COMPARED_S` at either end that get no result.
    """
    totals = np.cumsum(np.pad(log_light, ((1, 0), (0, 0))), axis=0, dtype=np.float32)
    means = (totals[_COMPARED_S:] - totals[:-_COMPARED_S]) / _COMPARED_S
    change = means[_COMPARED_S:-1] - means[: -_COMPARED_S - 1]
    brighter_share = np.mean(change > _MIN_LOG_LIGHT_CHANGE, axis=1)
    darker_share = np.mean(change < -_MIN_LOG_LIGHT_CHANGE, axis=1)
    differs = np.abs(brighter_share - darker_share) > _ONE_WAY_SHARE
    differs |= brighter_share + darker_share > _EITHER_WAY_SHARE
    steps = np.abs(np.diff(log_light, axis=0)).mean(axis=1)
    return differs, steps[_COMPARED_S - 1 : -_COMPARED_S]
