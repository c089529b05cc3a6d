import json

import numpy as np
import pytest

from somnocam import Event
from somnocam.cli.simulate import DisturbanceName, ViewName
from somnocam.simulate.bed import Bed
from somnocam.simulate.bedroom import Bedroom
from somnocam.simulate.disturbances import DISTURBANCES, disturb, make_disturbance
from somnocam.simulate.motion import Occupant, alone, animate_scene, pose_track
from somnocam.simulate.physiology import Sleeper, simulate_breathing
from somnocam.simulate.projection import CHEST_ALONG_M, VIEWS
from somnocam.simulate.scene import Pose, Scene
from somnocam.simulate.script import Script, with_absence, with_side_change
from tests.commands import run

SIZE = (160, 90)
FPS = 2
PLACES_M = (-0.3, 0.3)


def room(covers=1, kind=Scene, **view):
    return kind(SIZE, np.random.default_rng(0), bed=Bed(0.6, covers), **view)


def couple(script):
    rng = np.random.default_rng(1)
    occupants = []
    for place_m in PLACES_M:
        belts = simulate_breathing(script, Sleeper.random(rng), rng)
        occupants.append(Occupant(pose_track(script, FPS, rng, place_m=place_m), belts, 1.0))
    return occupants


def film(scene, occupants):
    return np.array(list(animate_scene(scene, occupants, FPS, np.random.default_rng(2))))


def over_chest(scene, picture, across):
    column, row = scene.projection.locate(CHEST_ALONG_M, across)
    return picture[..., row - 3 : row + 4, column - 3 : column + 4]


@pytest.mark.parametrize(("covers", "least", "most"), [(1, 0.05, 0.25), (2, 0.005, 0.02)])
def test_a_breath_reaches_the_partner_through_a_shared_cover(covers, least, most):
    scene = room(covers)
    strength = scene.motion_fields(0, Pose(across=-0.3))[0].strength
    assert over_chest(scene, strength, -0.3).max() > 0.95
    assert least < over_chest(scene, strength, 0.3).mean() < most


@pytest.mark.parametrize("kind", [Scene, Bedroom])
def test_a_turn_drags_a_shared_cover_far_more_than_the_partners_own(kind):
    changes = []
    for covers in (1, 2):
        scene = room(covers, kind)
        before = scene.picture(Pose(across=-0.3), Pose(across=0.3))
        after = scene.picture(Pose(1, across=-0.35), Pose(across=0.3))
        changes.append(over_chest(scene, np.abs(after - before), 0.4).mean())
    assert changes[0] > 3 * changes[1] > 0


def test_alone_a_sleeper_breathes_as_before_and_the_other_side_is_still():
    scene = room(covers=2)
    occupants = couple(Script(15))
    together = film(scene, occupants)
    single = film(scene, alone(occupants, 0))
    own = over_chest(scene, single, -0.3)
    swing = own.std(axis=0).mean()
    assert (own - over_chest(scene, together, -0.3)).std(axis=0).mean() < 0.1 * swing
    assert over_chest(scene, single, 0.3).std(axis=0).mean() < 0.05 * swing


def test_sleepers_can_change_sides():
    first, second = couple(with_side_change(Script(30), 10))
    assert Pose(*first.track[-1]).across == pytest.approx(0.3, abs=0.01)
    assert Pose(*second.track[-1]).across == pytest.approx(-0.3, abs=0.01)


def test_somebody_who_is_up_has_no_events_and_moves_nothing():
    script = Script(80, (Event(30, 12, "hypopnea"), Event(42, 5, "posture_change")))
    script = with_absence(script, 10, 60)
    occupant = couple(script)[0]
    present = occupant.track[:, -1]
    assert script.ahi == 0
    assert present[0] == present[-1] == 1
    assert not present[20 * FPS : 60 * FPS].any()
    assert not occupant.is_moving[20 * FPS : 60 * FPS].any()


@pytest.mark.parametrize(
    ("view", "sides"),
    [
        ({"angle_deg": 0}, {"top"}),
        ({"angle_deg": 90}, {"right"}),
        ({"angle_deg": 180}, {"bottom"}),
        ({"view": "foot"}, {"right"}),
        ({"view": "corner"}, {"right"}),
        ({"view": "bedside"}, {"top", "bottom"}),
    ],
)
def test_each_view_shows_both_chests_on_known_sides(view, sides):
    projection = room(**view).projection
    assert projection.picture_side(*PLACES_M) in sides
    for across in PLACES_M:
        column, row = projection.locate(CHEST_ALONG_M, across)
        assert 10 < column < SIZE[0] - 10
        assert 10 < row < SIZE[1] - 10


@pytest.mark.parametrize("kind", DISTURBANCES)
def test_a_disturbance_changes_a_still_picture_only_while_it_lasts(kind):
    scene = room()
    occupants = couple(Script(40, (Event(3, 2, "limb_movement"),)))
    still = scene.picture(*(Pose(across=place_m) for place_m in PLACES_M))
    effect = make_disturbance(kind, scene.projection, occupants, FPS, np.random.default_rng(3), 15)
    frames = np.array(list(disturb((still.copy() for _ in range(40 * FPS)), [effect])))
    elapsed_s = np.arange(len(frames)) / FPS - effect.onset_s
    during = (elapsed_s >= 0) & (elapsed_s <= effect.duration_s)
    assert frames[during].std(axis=0).max() > 0.005
    assert (frames[~during] == still).all()


def test_the_command_offers_every_view_and_disturbance():
    assert set(ViewName) == {*VIEWS, "rotated"}
    assert set(DisturbanceName) == set(DISTURBANCES)


def test_the_truth_gives_the_partner_and_both_sides(tmp_path):
    options = "--minutes 0.1 --width 160 --fps 2 --partner-ahi 0 --covers 2 --view foot"
    disturbances = "--disturbance pet --disturbance exposure"
    run("simulate", "-o", tmp_path / "a.mp4", *options.split(), *disturbances.split())
    truth = json.loads((tmp_path / "a.truth.json").read_text())
    assert (truth["side"], truth["partner"]["side"]) == ("right", "left")
    assert truth["partner"]["ahi"] == 0
    assert [each["type"] for each in truth["disturbances"]] == ["pet", "exposure"]


def test_two_covers_need_a_partner(tmp_path):
    result = run("simulate", "-o", tmp_path / "a.mp4", "--covers", 2)
    assert result.exit_code != 0
    assert "--partner-ahi" in result.output
