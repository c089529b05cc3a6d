"""The body's parts, and what they say about movements and breathing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnocam.analysis.measure.camera import trace_motion
from somnocam.models.posture import BODY_FRAMING
from somnocam.vision.activity.limbs import classify_by_body_part
from somnocam.vision.activity.movements import measure_activity
from somnocam.vision.posture.body import BODY_PARTS, BodyKeypoints, BodyTiles
from somnocam.vision.posture.detector import (
    AS_IT_IS,
    DOWN,
    EVERY_TURN,
    HEAD,
    JOINTS,
    SleeperDetector,
)
from somnocam.vision.sources.bedroom import Bedroom
from tests.films import HEIGHT, WIDTH, X, Y, breath, film, motion_of, patch, texture, warp

HEAD_LEFT = BodyKeypoints(np.array([(20, 54), (45, 54), (105, 54), (155, 54)], float), px_per_m=130)
HEAD_RIGHT = HEAD_LEFT.transformed(np.array([[-1.0, 0, 150], [0, 1, 0]]))
OUT_OF_VIEW = HEAD_LEFT.transformed(np.array([[1.0, 0, -150], [0, 1, 0]]))
FAR_AWAY = BodyKeypoints(np.array([(72, 54), (82, 54), (104, 54), (122, 54)], float), px_per_m=45)


def lying(body, motion, spell):
    return BodyTiles.of(body, spell, (HEIGHT, WIDTH), motion.shape[2:])


def test_the_boxes_follow_one_another_along_the_body():
    head, torso, legs = map(HEAD_LEFT.box, BODY_PARTS)
    assert head == (4, 38, 32, 32)
    assert torso == (38, 32, 74, 44)
    assert legs == (99, 36, 62, 36)


@given(seed=st.integers(0, 999))
def test_a_part_holds_its_middle_however_the_body_lies(seed):
    body = BodyKeypoints(np.random.default_rng(seed).uniform(0, 200, (4, 2)), 100)
    middles = [body.points[0], *(body.points[1:3] + body.points[2:]) / 2]
    for part, middle in zip(BODY_PARTS, middles, strict=True):
        left, top, width, height = body.box(part)
        assert body.covers(part, middle)
        assert np.all((middle > (left, top)) & (middle < (left + width, top + height)))


@pytest.mark.parametrize("turn", EVERY_TURN)
def test_maps_of_a_turned_picture_are_turned_back(turn):
    def point_from_bright_to_dark(pictures):
        cells = pictures[0, 3::7, 3::7]
        bright, dark = (np.argwhere(cells == level)[0, ::-1] for level in (1, -1))
        maps = np.zeros((1, JOINTS.stop, *cells.shape))
        maps[0, HEAD] = 20 * cells - 10
        maps[0, DOWN] = (dark - bright)[:, None, None]
        maps[0, JOINTS] = np.tile(dark - bright, 3)[:, None, None]
        return maps

    picture = np.zeros((28, 42))
    finder = SleeperDetector(point_from_bright_to_dark, BODY_FRAMING)
    picture[3, 10] = 1
    picture[17, 38] = -1
    turned, plain = (finder.maps(picture, np.eye(2, 3), [each]) for each in (turn, AS_IT_IS))
    assert plain.values[DOWN, 0, 0].tolist() == [4, 2]
    assert np.array_equal(turned.values, plain.values)


@pytest.mark.parametrize(
    ("body", "columns", "half_height", "by_size", "by_body"),
    [
        (HEAD_LEFT, (102, 180), 30, "body_movement", ("limb_movement", "legs_alone")),
        (HEAD_LEFT, (18, 180), 30, "body_movement", ("body_movement", "torso_moved")),
        (HEAD_LEFT, (54, 72), 6, "limb_movement", ("limb_movement", "change_above_noise")),
        (OUT_OF_VIEW, (18, 180), 30, "body_movement", ("body_movement", "change_above_noise")),
        (FAR_AWAY, (72, 114), 6, "limb_movement", ("body_movement", "torso_moved")),
    ],
    ids=[
        "a kick that stirs half the bed",
        "a turn",
        "a hand",
        "no chest in view",
        "a turn seen from far away",
    ],
)
def test_the_parts_that_move_decide_a_movements_type(body, columns, half_height, by_size, by_body):
    cover = texture()
    moved = (columns[0] <= X) & (columns[1] > X) & (np.abs(Y - 54) < half_height)

    def draw(t):
        return warp(cover, 0, 20 * np.clip(t - 10, 0, 3) * moved)

    motion = motion_of(film(draw, 20))
    activity = measure_activity(motion)
    assert [each.type for each in activity.movements] == [by_size]
    before = slice(0, round(5 * activity.movements[0].onset_s))
    (movement,) = classify_by_body_part(activity, [lying(body, motion, before)]).movements
    assert (movement.type, movement.rule) == by_body


def test_the_upper_region_is_the_chest_whichever_way_the_sleeper_lies():
    cover = texture()
    left = patch(58, 54)
    right = patch(92, 54)

    def draw(t):
        return warp(cover, 0, -0.8 * breath(t) * (left * (not 40 < t < 60) + right))

    motion = motion_of(film(draw, 100))
    bedroom = Bedroom.without_stills(motion)
    whole_night = slice(0, len(motion))
    for body, resting in ((HEAD_LEFT, 0), (HEAD_RIGHT, 1)):
        bodies = [lying(body, motion, whole_night)]
        regions = bedroom.follow(bedroom.sleepers[0], bodies=bodies).breathing.regions
        swings = [np.ptp(region.values[46 * 5 : 54 * 5]) for region in regions]
        assert swings[resting] < 0.3 * swings[1 - resting]


def test_breathing_is_alike_after_a_shuffle_and_unlike_in_another_place_or_direction():
    def pattern(seed, x, way):
        cover = texture(seed)
        chest = patch(x, 54)
        motion = motion_of(film(lambda t: warp(cover, *(breath(t) * chest * n for n in way)), 40))
        (found,) = trace_motion(motion).breathing.patterns
        return found

    first = pattern(0, 80, (0, -0.8))
    assert first.likeness(pattern(1, 83, (0, -0.6))) > 0.8
    assert first.likeness(pattern(1, 80, (0.8, 0))) < 0.4
    assert first.likeness(pattern(1, 130, (0, -0.8))) < 0.4
