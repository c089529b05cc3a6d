"""Time is cut from a day only where the bed is surely empty."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnocam.formats.video.decode import read_pictures
from somnocam.formats.video.probe import probe_video
from somnocam.formats.video.scene_match import show_same_scene
from somnocam.vision.presence import (
    BedState,
    Glimpse,
    classify_glimpses,
    compare_pictures,
    in_bed_spans,
)
from tests.days import missed_h
from tests.films import texture

HOURS = np.arange(12, 36, 1 / 6)
EMPTY = np.uint8(texture(0, grain=3))


def with_sleeper(pose):
    picture = EMPTY.copy()
    picture[30:80, 50:140] = texture(pose + 1, grain=3)[30:80, 50:140]
    return picture


def kept(picture, breathes, shows_head=lambda picture: False):
    glimpses = [Glimpse(3600 * h, h % 24, picture(h), breathes(h)) for h in HOURS]
    spans_s = in_bed_spans(3600 * HOURS, classify_glimpses(glimpses, shows_head))
    return (np.reshape(spans_s, (-1, 2)) / 3600).clip(12, 36).tolist()


def assert_kept(spans, in_bed, at_most_h):
    assert missed_h(in_bed, spans) < 1e-9
    assert sum(last - first for first, last in spans) <= at_most_h


def sleeping(*in_bed, turns=True):
    def picture(hour):
        is_in_bed = any(first <= hour < last for first, last in in_bed)
        return with_sleeper(int(hour) * turns) if is_in_bed else EMPTY

    return picture


@pytest.mark.parametrize(
    "in_bed", [[(22.6, 31.2)], [(14, 14.4), (23, 25), (27.5, 31)], [(12, 16), (33, 36)]]
)
def test_the_time_in_bed_is_kept_with_a_margin(in_bed):
    spans = kept(sleeping(*in_bed), lambda h: any(a <= h < b for a, b in in_bed))
    assert len(spans) == min(len(in_bed), 2)
    assert_kept(spans, in_bed, 11)


@pytest.mark.parametrize("seen", [(0, 0), (26, 28)])
def test_a_sleeper_whose_breathing_does_not_show_is_kept(seen):
    spans = kept(sleeping((20, 34)), lambda hour: seen[0] <= hour < seen[1])
    assert_kept(spans, [(21, 33)] if any(seen) else [(20, 34)], 15.5)


def test_a_sleeper_who_never_moves_is_kept_at_night_or_by_the_head():
    assert_kept(kept(sleeping((21, 33), turns=False), lambda hour: False), [(21, 33)], 13.5)
    by_day = sleeping((12, 18), turns=False)
    spans = kept(by_day, lambda hour: False, lambda picture: (picture != EMPTY).any())
    assert missed_h([(12, 18)], spans) == 0


@pytest.mark.parametrize("picture", [EMPTY, 0 * EMPTY], ids=["still", "black"])
def test_a_day_that_shows_nothing_is_kept_whole(picture):
    assert kept(lambda hour: picture, lambda hour: False) == [[12, 36]]


def test_a_room_that_never_rests_is_cut_only_far_from_any_breathing():
    spans = kept(lambda hour: np.uint8(texture(int(6 * hour), grain=3)), lambda h: 23 <= h < 31)
    assert_kept(spans, [(20, 34)], 15.5)


@given(st.lists(st.sampled_from(BedState), min_size=1, max_size=150))
def test_no_glimpse_of_a_sleeper_is_ever_cut(states):
    times_s = 600.0 * np.arange(len(states))
    spans_s = in_bed_spans(times_s, states)
    assert np.all(np.diff(np.ravel(spans_s)) > 0)
    for time_s, state in zip(times_s, states, strict=True):
        if state in (BedState.BREATHING, BedState.SLEEPER):
            assert any(
                first_s < time_s - 600 and time_s + 600 < last_s for first_s, last_s in spans_s
            )


@pytest.mark.validation
def test_a_real_sleepers_postures_differ_and_lying_still_does_not(data):
    pictures = dict(read_pictures(data / "video/ir_bed_postures.mp4", 1))

    def around(time_s):
        return np.uint8(np.mean([p for t, p in pictures.items() if abs(t - time_s) <= 1], axis=0))

    same, has_detail = compare_pictures([around(time_s) for time_s in (2, 4, 38, 46, 86)])
    assert has_detail.all()
    assert np.array_equal(same, np.equal.outer(*2 * [[0, 0, 1, 2, 3]]))


@pytest.mark.validation
def test_real_rooms_are_told_apart_and_one_room_is_known_again(data):
    names = "ir_bed_postures", "ir_near_breathing", "empty_ward", "empty_crib", "side_supine"
    videos = [probe_video(data / f"video/{name}.mp4") for name in names]
    alike = [[show_same_scene(first, 0, second, 6) for first in videos] for second in videos]
    assert np.array_equal(alike, np.eye(len(videos)))
