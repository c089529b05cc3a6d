"""Other things with a rhythm, with and without a bed that is recognised."""

from dataclasses import replace

import numpy as np
import pytest

from somnocam.analysis.measure.camera import trace_motion
from somnocam.vision.activity.differencing import measure_differences
from somnocam.vision.activity.movements import find_movements
from somnocam.vision.sources.bedroom import Bedroom
from somnocam.vision.sources.kinds import classify_patch
from somnocam.vision.sources.plan import BedPlan
from tests.films import breath, film, motion_of, patch, texture, warp
from tests.movers import MOVERS
from validation.clips import EMPTY_BEDS, TUNING_NIGHTS, TUNING_VIEWS, breathing_clips, true_rate_bpm
from validation.faint import summary_of
from validation.replay import Replay

COVER = texture()
CHEST = patch(96, 54)


def breathing_of(draw, duration_s=60):
    return trace_motion(motion_of(film(draw, duration_s))).breathing


def chest(time_s):
    return -0.6 * CHEST * breath(time_s + np.sin(time_s / 7))


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
@pytest.mark.parametrize("name", MOVERS)
def test_a_mover_alone_is_not_breathing(name, seed):
    mover = MOVERS[name](COVER, seed)
    assert breathing_of(lambda t: mover(COVER, t)).restarts_s == []


@pytest.mark.validation
def test_a_weak_flicker_in_a_dim_room_is_not_breathing(data, tmp_path):
    clip = Replay("none", "home", 592, 1, view=EMPTY_BEDS[2], mover="flicker", seed=16)
    assert summary_of(clip, data, tmp_path)["breathing"]["rate_bpm"] is None


@pytest.mark.validation
@pytest.mark.parametrize(("view", "camera", "seed"), [(6, "lab", 27), (3, "home", 31)])
def test_a_curtain_that_reaches_a_plain_bed_is_not_breathing(data, tmp_path, view, camera, seed):
    clip = Replay("none", camera, 37 * seed, 1, view=EMPTY_BEDS[view], mover="curtain", seed=seed)
    assert summary_of(clip, data, tmp_path)["breathing"]["rate_bpm"] is None


@pytest.mark.validation
def test_a_curtain_beside_a_plain_bed_is_not_followed_in_place_of_the_sleeper(data, tmp_path):
    *_, clip = breathing_clips(data, 16, TUNING_NIGHTS, TUNING_VIEWS, 77)
    clip = replace(clip, camera="home", radius=0.05, mover="curtain")
    rate_bpm = summary_of(clip, data, tmp_path)["breathing"]["rate_bpm"]
    assert rate_bpm == pytest.approx(true_rate_bpm(clip, data), abs=1)


def test_a_tall_patch_that_sways_is_a_sleeper_only_if_it_lies_on_the_bed():
    body = sum(patch(96, y, 8) for y in range(24, 90, 10)) / 2
    motion = motion_of(film(lambda t: warp(COVER, 0.6 * body * breath(t + np.sin(t / 7)), 0), 60))
    differences = measure_differences(motion)
    activity = find_movements(differences, motion)
    rows, columns = np.indices(activity.brightness.shape)
    anywhere = rows >= 0

    def is_followed(searched, bed):
        plan = replace(BedPlan.without_stills(rows.shape, searched), bed=bed, occupied=bed)
        return bool(Bedroom.survey(motion, differences, plan, activity).sleepers[0].seen_s)

    assert is_followed(anywhere, anywhere)
    assert not is_followed(anywhere, columns < 10)
    assert not is_followed(rows >= 11, rows >= 11)


@pytest.mark.parametrize("name", ["fan", "curtain"])
def test_a_sleeper_is_followed_beside_a_stronger_mover(name):
    mover = MOVERS[name](COVER, 1)
    breathing = breathing_of(lambda t: mover(warp(COVER, 0, chest(t)), t))
    assert np.nanmean(breathing.rates_bpm.values) == pytest.approx(15, abs=1)


def test_a_patch_that_keeps_exactly_a_curtains_rate_is_rejected_with_it():
    curtain = sum(patch(12, y, 8) for y in range(10, 90, 10)) / 2

    def draw(t):
        return warp(COVER, curtain * breath(t + np.sin(t / 7)), 0.5 * chest(t - 1))

    motion = motion_of(film(draw, 60))
    ((period, sightings),) = Bedroom.without_stills(motion).periods
    no_bed = np.zeros(motion.shape[2:], bool)
    patches = [each for sighting in sightings for each in sighting.patches]
    in_middle = [each for each in patches if each.clearest_tile[1] > 8]
    assert {classify_patch(each, motion, period, no_bed) for each in in_middle} == {"sleeper"}
    assert {sighting.kind for sighting in sightings} == {"machine"}


def test_a_sleeper_who_breathes_sideways_at_the_edge_is_no_curtain():
    side = patch(20, 54)
    breathing = breathing_of(lambda t: warp(COVER, 0.6 * side * breath(t + np.sin(t / 7)), 0))
    assert np.nanmean(breathing.rates_bpm.values) == pytest.approx(15, abs=0.5)


@pytest.mark.parametrize(
    ("other", "is_rival"),
    [
        pytest.param(lambda t: breath(t + np.sin(t / 5), 26), True, id="a pet"),
        pytest.param(lambda t: breath(t + np.sin(t / 5), 12), True, id="a partner"),
        pytest.param(lambda t: breath(t + np.sin(t / 7) - 1), False, id="a part that lags"),
        pytest.param(lambda t: breath(t + np.sin(t / 7), 30), False, id="a fold that moves twice"),
    ],
)
def test_only_a_rhythm_of_its_own_is_a_second_sleeper(other, is_rival):
    beside = patch(150, 70, 9)
    motion = motion_of(film(lambda t: warp(COVER, 0, chest(t) + 0.5 * beside * other(t)), 60))
    assert len(Bedroom.without_stills(motion).sleepers) == 1 + is_rival


def test_chest_and_abdomen_a_quarter_breath_apart_are_both_followed():
    abdomen = patch(135, 54, 12)

    def draw(t):
        return warp(COVER, 0, chest(t) - 0.6 * abdomen * breath(t + np.sin(t / 7) - 1))

    breathing = breathing_of(draw)
    assert breathing.tiles[9, [16, 22]].all()
    assert np.isfinite(breathing.regions[0].values).all()
