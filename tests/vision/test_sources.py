"""Two sleepers and whatever else moves: each is measured from their own tiles, or not at all."""

import numpy as np
import pytest

from somnocam.analysis.measure.camera import trace_motion
from somnocam.types import RATE_HZ
from somnocam.vision.activity.differencing import measure_differences
from somnocam.vision.activity.movements import find_movements, measure_activity
from somnocam.vision.breathing.crosstalk import remove_crosstalk
from somnocam.vision.flow import BRIGHTNESS, RESIDUAL
from somnocam.vision.sources.bedroom import Bedroom
from somnocam.vision.sources.plan import BedPlan
from tests.tile_nights import COLUMN, GRID, LEFT, RIGHT, ROW, TileNight, around, breaths

PAUSES_S = (60, 130, 190)


def depth_in_pauses(traces, pauses_s=PAUSES_S):
    """The largest swing in the middle of any pause, where a usual breath swings by about 1."""
    values = traces.breathing.whole.values
    return max(np.ptp(values[(at + 6) * RATE_HZ : (at + 15) * RATE_HZ]) for at in pauses_s)


def kinds(bedroom):
    return [source.kind for source in bedroom.sources]


def blind_s(traces):
    return sum(each.duration_s for each in traces.artefacts if each.rule == "other_source")


def couple(duration_s=240, partner_bpm=15, leak=0.0, partner_at=RIGHT):
    """Pauses on the left, and calm breaths on the right that are deeper."""
    night = TileNight(duration_s)
    night.sway(around(LEFT) + leak * around(partner_at), breaths(duration_s, dips=PAUSES_S))
    partner = 1.5 * breaths(duration_s, partner_bpm, seed=1)
    return night.sway(around(partner_at) + leak * around(LEFT), partner)


def with_head(motion, *heads):
    """A survey of a picture whose heads, above chests at these places, are plain to see."""
    plan = BedPlan.without_stills(GRID)
    heads = [np.add(place, (0.5, -4)) for place in heads]
    plan = BedPlan(**vars(plan) | {"heads": heads, "down": np.array([0.0, 1]), "tiles_per_m": 8})
    differences = measure_differences(motion)
    return Bedroom.survey(motion, differences, plan, find_movements(differences, motion))


@pytest.mark.parametrize("partner_bpm", [12, 15, 21])
@pytest.mark.parametrize(("leak", "partner_at"), [(0, RIGHT), (0.2, RIGHT), (0.1, (10, 6))])
def test_a_partner_never_fills_a_pause_nor_is_given_one(partner_bpm, leak, partner_at):
    motion = couple(partner_bpm=partner_bpm, leak=leak, partner_at=partner_at).motion
    assert depth_in_pauses(trace_motion(motion, "left")) < 0.2
    partner = trace_motion(motion, "right").breathing
    swings = np.ptp(partner.whole.values[50:-50].reshape(-1, 10 * RATE_HZ), axis=1)
    assert swings.min() > 0.7
    assert np.nanmedian(partner.rates_bpm.values) == pytest.approx(partner_bpm, rel=0.1)


def test_a_sleeper_just_behind_another_is_a_second_one():
    night = TileNight(300).sway(around((10, 7), 1.2), breaths(300, dips=PAUSES_S))
    night.sway(around((10, 4), 1.2), breaths(300, 15, seed=1))
    assert kinds(Bedroom.without_stills(night.motion)) == ["sleeper", "sleeper"]
    assert depth_in_pauses(trace_motion(night.motion, "bottom")) < 0.2


def test_a_couple_who_show_as_one_for_most_of_the_time_are_blind_then():
    night = TileNight(900).sway(around(LEFT), breaths(220)).stir(ROW > 2, 220)
    night.sway(around(RIGHT), breaths(220, 20, seed=1))
    night.sway(around((8, 6)) + around((11, 6)), breaths(676, seed=2), start_s=224)
    assert kinds(Bedroom.without_stills(night.motion)) == ["sleeper", "sleeper"]
    assert blind_s(trace_motion(night.motion, "left")) == pytest.approx(676, abs=5)


@pytest.mark.parametrize("side", [None, "top", "bottom"])
def test_without_a_side_that_tells_them_apart_nobody_is_measured(side):
    traces = trace_motion(couple().stir(COLUMN < 9, 100).motion, side)
    assert np.isnan(traces.breathing.whole.values).all()
    assert (traces.movements, traces.activity.level.values.max()) == ([], 0)
    assert blind_s(traces) == 240


def test_a_lone_sleeper_is_measured_unless_they_lie_on_the_opposite_side():
    motion = TileNight(60).sway(around(LEFT), breaths(60)).motion
    bedroom = Bedroom.without_stills(motion)
    is_measured = {side: bool(bedroom.sleeper_at(side)) for side in (None, "left", "top", "right")}
    assert is_measured == {None: True, "left": True, "top": True, "right": False}


@pytest.mark.parametrize("lag_samples", [5, 10])
@pytest.mark.parametrize("is_constant", [True, False])
def test_chest_and_abdomen_against_each_other_are_one_sleeper(lag_samples, is_constant):
    path = breaths(240, dips=PAUSES_S, depth=0.6)
    is_paradox = is_constant | (np.arange(len(path)) // (35 * RATE_HZ) % 2 == 1)
    chest = np.where(is_paradox, np.roll(path, lag_samples), path)
    night = TileNight(240).sway(around((7, 6)), chest).sway(around((12, 6)), path)
    assert kinds(Bedroom.without_stills(night.motion)) == ["sleeper"]


def test_a_sleeper_who_rolls_across_the_bed_stays_one_also_after_a_visit_there():
    night = TileNight(900).sway(around(LEFT), breaths(400)).stir(ROW > 2, 400)
    night.sway(around(RIGHT), breaths(496, seed=1), start_s=404)
    night.sway(around(RIGHT), breaths(150, 30, seed=2), start_s=100)
    traces = trace_motion(night.motion)
    assert np.isfinite(traces.breathing.whole.values).mean() > 0.98
    assert np.nanmax(traces.breathing.rates_bpm.values) < 20


@pytest.mark.parametrize("rate_bpm", [13.3, 15, 24])
def test_a_fan_beside_the_chest_is_a_machine_and_fills_no_pause(rate_bpm):
    night = TileNight(240).sway(around(LEFT), breaths(240, dips=PAUSES_S))
    phases = 2 * np.pi * rate_bpm / 60 * np.arange(240 * RATE_HZ) / RATE_HZ
    night.sway(around((10, 4), 2.2), 2 * np.sin(phases))
    assert kinds(Bedroom.without_stills(night.motion)) == ["sleeper", "machine"]
    assert depth_in_pauses(trace_motion(night.motion)) < 0.2


def test_a_fan_on_an_empty_bed_is_no_night_of_calm_breathing():
    phases = 2 * np.pi * 0.23 * np.arange(1260 * RATE_HZ) / RATE_HZ
    motion = TileNight(1260).sway(around((10, 6)), np.sin(phases)).motion
    assert np.isnan(trace_motion(motion).breathing.whole.values).all()


@pytest.mark.parametrize(
    ("place", "rate_bpm", "kind"),
    [((5, 10.5), 19, "machine"), (RIGHT, 35, "visitor"), (RIGHT, 26, "sleeper")],
    ids=["on the legs", "too fast", "beside the sleeper"],
)
def test_breathing_without_a_head_is_a_partners_unless_it_cannot_be(place, rate_bpm, kind):
    night = TileNight(240).sway(around((5, 5.5), 1.4), breaths(240, dips=PAUSES_S))
    night.sway(around(place, 1.4), 1.5 * breaths(240, rate_bpm, seed=1))
    assert kinds(with_head(night.motion, (5, 5.5))) == ["sleeper", kind]


def test_the_breathing_of_one_of_two_heads_is_never_given_to_the_other():
    motion = TileNight(120).sway(around(RIGHT) + 0.15 * around(LEFT), breaths(120)).motion
    bedroom = with_head(motion, LEFT, RIGHT)
    assert bedroom.sleeper_at(None) is None
    assert bedroom.follow(bedroom.sleeper_at("right")).breathing.restarts_s
    assert not bedroom.follow(bedroom.sleeper_at("left")).breathing.restarts_s


@pytest.mark.parametrize("side", ["left", "right"])
def test_one_rhythm_between_two_heads_is_blind_for_both(side):
    motion = TileNight(120).sway(around((8, 6)) + around((11, 6)), breaths(120)).motion
    bedroom = with_head(motion, LEFT, RIGHT)
    activity, breathing = bedroom.follow(bedroom.sleeper_at(side))
    assert not breathing.restarts_s
    assert blind_s(activity) == 120


def test_a_partners_turn_is_no_movement_of_the_sleepers_even_if_it_pulls_the_cover():
    night = (
        couple(partner_bpm=21)
        .stir((COLUMN > 10) & (ROW > 1), 30)
        .stir((COLUMN > 7) & (ROW > 1), 100)
    )
    night.stir((COLUMN < 5) & (ROW > 9), 220, 2)
    own = trace_motion(night.motion, "left")
    assert [round(each.onset_s) for each in own.movements] == [220]
    assert [(round(each.onset_s), each.rule) for each in own.artefacts] == [(100, "other_source")]
    assert np.isfinite(own.breathing.whole.values[25 * RATE_HZ : 40 * RATE_HZ]).all()
    assert own.activity.level.values[: 200 * RATE_HZ].max() < 0.01
    assert [round(each.onset_s) for each in trace_motion(night.motion, "right").movements] == [
        30,
        100,
    ]


@pytest.mark.parametrize(
    ("rates_bpm", "blind"),
    [
        ([(13, 18), (13, 18), (13, 18)], [False, False, False]),
        ([(13, 18), (18, 13), (18, 13)], [False, True, True]),
        ([(13, 18), (18, 13), (13, 18)], [False, True, False]),
        ([(13, 18), (13, None), (13, 18)], [False, False, False]),
        ([(13, 18), (18, None), (18, 13)], [False, True, True]),
    ],
    ids=["stay", "swap", "swap and back", "the partner gets up", "the partner rolls over"],
)
def test_the_time_after_a_change_of_sides_is_blind(rates_bpm, blind):
    night = TileNight(1500)
    for part, pair in enumerate(rates_bpm):
        for seed, (place, rate_bpm) in enumerate(zip((LEFT, RIGHT), pair, strict=True)):
            if rate_bpm:
                night.sway(around(place), breaths(500, rate_bpm, 2 * part + seed), 500 * part)
    night.stir(ROW > 2, 498).stir(ROW > 2, 998)
    values = trace_motion(night.motion, "left").breathing.whole.values
    assert np.isnan(values).reshape(3, -1).mean(axis=1) == pytest.approx(
        np.float64(blind), abs=0.03
    )


def test_pauses_that_change_sides_give_a_swap_away_though_the_rates_do_not():
    night = TileNight(1000).stir(ROW > 2, 495, 10)
    pauses = {"dips": range(20, 480, 50), "depth": 0.2}
    night.sway(around(LEFT), breaths(500, 16, **pauses)).sway(around(RIGHT), breaths(500, 12, 1))
    night.sway(around(LEFT), breaths(500, 17, 2), 500)
    night.sway(around(RIGHT), breaths(500, 15, 3, **pauses), 500)
    assert blind_s(trace_motion(night.motion, "right")) == pytest.approx(505, abs=5)


@pytest.mark.parametrize("is_screen", [True, False])
def test_a_screen_is_no_movement_but_a_restless_limb_is(is_screen):
    night = TileNight(240).sway(around(LEFT), breaths(240))
    corner = np.s_[8:11, 15:19]
    for start_s in range(2, 238, 6):
        night.motion[start_s * RATE_HZ : (start_s + 2) * RATE_HZ, RESIDUAL, *corner] = 12
        # A limb only carries its brightness from tile to tile.
        pattern = 1 if is_screen else (-1) ** COLUMN[corner]
        gain = np.exp(0.3 * pattern * (-1) ** (start_s // 6))
        night.motion[start_s * RATE_HZ :, BRIGHTNESS, *corner] = 100 * gain
    assert len(measure_activity(night.motion).movements) == (0 if is_screen else 40)
    assert kinds(Bedroom.without_stills(night.motion)) == ["sleeper"] + ["light"] * is_screen


@pytest.mark.parametrize("seed", range(6))
def test_crosstalk_is_taken_out_though_it_goes_both_ways(seed):
    rng = np.random.default_rng(seed)
    own = np.diff(breaths(600, seed=seed, dips=range(40, 560, 70)))
    other = np.diff(breaths(600, rng.uniform(12, 20), seed + 10))
    share, back = rng.uniform(0.15, 0.3, 2)
    cleaned = remove_crosstalk(own + share * other, [7 * (other + back * own)])
    own_share, other_share = np.linalg.lstsq(np.transpose([own, other]), cleaned)[0]
    assert abs(other_share) < 0.05
    assert own_share > 0.85
