import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnocam.vision.posture.cropping import CropWindow, SleeperPose, stretch_contrast
from somnocam.vision.stills import StillTaker, best_still, decode_still
from tests.films import HEIGHT, WIDTH, film, texture

ROOMS = [texture(seed, grain=8) for seed in range(2)]


def stills_of(pictures):
    stills = []
    taker = StillTaker((WIDTH, HEIGHT), stills.append)
    for time_s, picture in pictures:
        taker.add(time_s, picture)
    taker.finish()
    return stills


def likeness(still, room):
    return np.corrcoef(decode_still(still).ravel(), room.ravel())[0, 1]


def test_a_still_has_far_less_noise_than_a_frame():
    pictures = list(film(lambda t: ROOMS[0], 10, noise=8))
    (still,) = stills_of(pictures)
    frame = np.corrcoef(pictures[0][1].ravel(), ROOMS[0].ravel())[0, 1]
    assert 1 - likeness(still, ROOMS[0]) < (1 - frame) / 8


def test_a_spell_of_two_seconds_gets_a_still_of_its_own():
    stills = stills_of(film(lambda t: ROOMS[int(20 <= t < 22)], 40))
    for span, room in (((0, 19.5), 0), ((20.4, 21.8), 1), ((22.4, 40), 0)):
        assert likeness(best_still(stills, *span), ROOMS[room]) > 0.99
    assert best_still(stills, 50, 60) is None


def test_a_change_of_exposure_takes_no_new_still():
    assert len(stills_of(film(lambda t: ROOMS[0] * (1 + t / 100), 50))) == 1


def test_a_scene_that_never_rests_still_gives_a_few_stills():
    assert len(stills_of(film(lambda t: ROOMS[round(5 * t) % 2], 30))) == 2


@given(angle=st.floats(0, 6.3), px_per_m=st.floats(40, 300))
def test_a_cut_out_is_head_up_and_not_mirrored(angle, px_per_m):
    down = np.array([np.cos(angle), np.sin(angle)])
    # Facing the picture with the head up, the right hand side is a quarter turn from down.
    spot = 200 + px_per_m * (0.4 * down + 0.2 * np.array([down[1], -down[0]]))
    distances = np.linalg.norm(np.indices((400, 400)).T - spot, axis=-1)
    picture = (255 * np.exp(-((distances / (0.06 * px_per_m)) ** 2))).astype(np.uint8)
    cut_out = CropWindow(101, 1.01, 0.2).cut(
        picture, SleeperPose(np.array([200, 200]), down, px_per_m)
    )
    assert np.unravel_index(np.nanargmax(cut_out), cut_out.shape) == pytest.approx((60, 70), abs=2)


@pytest.mark.parametrize("level", [0, 17, np.nan])
def test_a_blank_picture_stays_blank(level):
    assert not stretch_contrast(np.full((8, 8), level)).any()
