"""Changes of the picture that are not the sleeper's, and the light's rhythm."""

import numpy as np
import pytest

from somnocam.vision.activity.movements import measure_activity
from somnocam.vision.flow import SHIFT
from somnocam.vision.light import remove_flicker
from tests.films import COVER, Y, film, motion_of, patch, warp


def insect(time_s):
    if not 10 <= time_s < 13:
        return COVER
    return COVER + 120 * patch(30 + 45 * (time_s - 10), 54 + 30 * np.sin(4 * time_s), 10)


def bump(time_s):
    return warp(COVER, 9 * np.clip((time_s - 10) / 0.4, 0, 1), 0)


@pytest.mark.parametrize(
    ("draw", "rule"),
    [
        (insect, "passing_object"),
        (bump, "camera_moved"),
        (lambda time_s: COVER * (1.6 if time_s > 10 else 1), "light_change"),
        (lambda time_s: COVER * (0.01 if time_s > 10 else 1), "too_dark"),
    ],
)
def test_an_artefact_is_named_and_is_no_movement(draw, rule):
    activity = measure_activity(motion_of(film(draw, 25)))
    assert activity.movements == []
    (artefact,) = [each for each in activity.artefacts if each.rule == rule]
    assert artefact.onset_s == pytest.approx(10, abs=1.5)


def test_minutes_without_pictures_are_neither_movement_nor_artefact():
    pictures = list(film(lambda time_s: COVER, 4))
    later = [(time_s + 356, picture) for time_s, picture in pictures]
    activity = measure_activity(motion_of(pictures + later))
    assert activity.disturbances == []
    assert np.isnan(activity.level.values[20:1780]).all()
    assert np.isfinite(activity.level.values).sum() == 40


def test_rolling_bands_of_light_are_taken_out_of_the_shifts():
    def draw(time_s):
        return COVER * (1 + 0.1 * np.sin(Y / 6 + 2 * np.pi * 0.3 * time_s))

    motion = motion_of(film(draw, 20, noise=0))
    assert remove_flicker(motion)[:, SHIFT].std() < 0.2 * motion[:, SHIFT].std()


def test_steady_light_is_left_alone():
    motion = motion_of(film(lambda time_s: COVER, 10))
    assert remove_flicker(motion) is motion
