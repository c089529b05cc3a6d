import cv2
import numpy as np
import pytest

from somnocam.vision.activity.movements import measure_activity
from tests.films import X, breath, film, motion_of, patch, texture, warp

COVER = texture()


def jerk(time_s, start_s, where, right=14, down=0):
    """A movement of two seconds that does not come back."""
    progress = np.clip((time_s - start_s) / 2, 0, 1)
    return progress * right * where, progress * down * where


def activity_of(draw, duration_s=20, **camera):
    return measure_activity(motion_of(film(draw, duration_s, **camera)))


@pytest.mark.parametrize(
    ("right", "down", "direction_deg"), [(14, -14, 45), (-20, 0, 180), (0, 20, 270)]
)
def test_a_movement_has_its_time_and_direction(right, down, direction_deg):
    activity = activity_of(lambda t: warp(COVER, *jerk(t, 8, patch(96, 54, 25), right, down)))
    (movement,) = activity.movements
    assert (movement.onset_s, movement.end_s) == pytest.approx((8, 10), abs=0.7)
    assert movement.direction_deg == pytest.approx(direction_deg, abs=30)


def test_a_large_movement_is_the_body_and_a_small_one_a_limb():
    def draw(t):
        return warp(
            COVER, jerk(t, 4, patch(30, 30, 12), 22)[0] + jerk(t, 12, patch(120, 60, 40), 25)[0], 0
        )

    limb, body = activity_of(draw).movements
    assert (limb.type, body.type) == ("limb_movement", "body_movement")
    assert body.size > 4 * limb.size


def test_activity_is_alike_near_the_lamp_and_far_from_it():
    lamp = np.interp(X, [70, 120], [1.5, 0.5])

    def draw(t):
        return lamp * warp(COVER, jerk(t, 4, patch(35, 54))[0] + jerk(t, 12, patch(155, 54))[0], 0)

    level = activity_of(draw, noise=0.3).level.values
    assert level[60:72].sum() == pytest.approx(level[20:32].sum(), rel=0.3)


def clock(time_s):
    return cv2.putText(COVER.astype(np.uint8), f"{int(time_s) * 1111}", (5, 30), 0, 1, 255, 2)


@pytest.mark.parametrize(
    ("draw", "noise"),
    [
        pytest.param(lambda t: COVER * (1 + 0.6 * (t > 10)), 1, id="lamp"),
        pytest.param(lambda t: COVER * (1 + 0.2 * np.sin(3 * t)), 1, id="exposure"),
        pytest.param(lambda t: 0.4 * COVER + 30 + 30 * np.sin(3 * t), 1, id="black level"),
        pytest.param(clock, 1, id="clock"),
        pytest.param(lambda t: 0.2 * COVER, 8, id="dark and noisy"),
        pytest.param(
            lambda t: warp(COVER, 0, 4 * patch(96, 54, 25) * breath(t)), 1, id="deep breaths"
        ),
    ],
)
def test_other_changes_are_not_movements(draw, noise):
    assert activity_of(draw, noise=noise).movements == []
