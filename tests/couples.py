"""Small films of two sleepers under one cover: a slow breather left, and a quick one right."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from somnocam.analysis.measure import footage
from tests.films import COVER, breath, film, patch, warp, write_video

RATES_BPM = {"left": 12, "right": 20}
WANDER_PERIODS_S = {"left": 30, "right": 20}
CHESTS = {"left": patch(50, 54), "right": patch(142, 54)}


def film_couple(path, *, sides=("left", "right"), cover=COVER, duration_s=60, pause_s=(0, 0)):
    """Write a film of those who lie at `sides`. The left one stops breathing during `pause_s`."""

    def draw(time_s):
        is_paused = pause_s[0] <= time_s < pause_s[1]
        breathing = [side for side in sides if side == "right" or not is_paused]
        lift = sum(CHESTS[side] * _uneven_breath(time_s, side) for side in breathing)
        return warp(cover, 0, -0.9 * lift)

    tuning = {"bf": "0", "x264-params": "keyint=30:scenecut=0"}
    return write_video(path, film(draw, duration_s), tuning=tuning)


def _uneven_breath(time_s, side):
    """Breaths that kept perfect time would be taken for a machine's."""
    wander_s = 0.6 * np.sin(2 * np.pi * time_s / WANDER_PERIODS_S[side])
    return breath(time_s + wander_s, RATES_BPM[side])


def measured_side(summary):
    """Return whose breathing rate a result has, or None if it has none."""
    rate_bpm = summary["breathing"]["rate_bpm"]
    if rate_bpm is None:
        return None
    (side,) = (side for side, own_bpm in RATES_BPM.items() if abs(rate_bpm - own_bpm) < 2)
    return side


@contextmanager
def no_decoding():
    """Fail if any part of a night is decoded in this process."""
    with mock.patch.object(footage, "_decode_night", side_effect=AssertionError) as decode:
        yield
    decode.assert_not_called()
