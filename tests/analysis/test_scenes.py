"""What happens in a bedroom other than the sleeper: none of it may be read as the sleeper."""

import cv2
import numpy as np
import pytest

import somnocam
from somnocam.formats.video.encode import encode_video
from somnocam.simulate.bedroom import Bedroom
from somnocam.simulate.scene import Pose
from somnocam.types import RESPIRATORY_TYPES
from tests.films import breath, codes

SIZE = (384, 216)
FPS = 5
DURATION_S = 120
BREATH_FRAMES = 4 * FPS
Y, X = np.mgrid[: SIZE[1], : SIZE[0]].astype(np.float32)
SCENE = Bedroom(SIZE, np.random.default_rng(0), view_m=3.8, angle_deg=0)
FAR_SCENE = Bedroom(SIZE, np.random.default_rng(0), view_m=7.5, angle_deg=0)
GRAIN = np.random.default_rng(1).standard_normal((7, *X.shape), dtype=np.float32)
OF_THE_SLEEPER = {*RESPIRATORY_TYPES, "arousal", "body_movement", "limb_movement", "posture_change"}


def blob(x, y, radius):
    return np.exp(-((X - x) ** 2 + (Y - y) ** 2) / radius**2)


def shifted(picture, right, down):
    x = np.float32(X - right)
    y = np.float32(Y - down)
    return cv2.remap(picture, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)


def between(t, start_s, end_s, ramp_s=0.3):
    return float(np.clip(min(t - start_s, end_s - t) / ramp_s, 0, 1))


CHEST = blob(175, 108, 22)
LAMPLIGHT = blob(110, 40, 150)
DYES = 0.9 + 0.4 * np.sin(X / 23 + Y / 17)


def clock(t, picture):
    grey = np.zeros(X.shape, np.uint8)
    cv2.putText(grey, f"23:{int(t) // 60:02}:{int(t) % 60:02}", (4, 24), 0, 0.8, 255, 2)
    return np.maximum(picture, grey)


def insect(t, picture):
    if t % 25 >= 3:
        return picture
    return picture + 220 * blob(60 + 90 * (t % 25), 108 + 70 * np.sin(4 * t), 16)


def fan(t, picture):
    """Its blades spin, and its head swings from side to side every 8 s."""
    corner = np.s_[20:80, 310:]
    x = X[corner] - 345 - 5 * np.sin(2 * np.pi * t / 8)
    y = Y[corner] - 50
    blades = 90 + 50 * np.sin(3 * np.arctan2(y, x) + 41 * t)
    picture = picture.copy()
    picture[corner] = np.where(np.hypot(x, y) < 22, blades, picture[corner])
    return picture


def curtain(t, picture):
    gusts = 5 * between(t % 30, 10, 16, 2) * np.sin(3 * t)
    sway = (1.5 * np.sin(2 * np.pi * t / 4.4) + gusts) * Y[:, 351:] / SIZE[1]
    return np.hstack([picture[:, :351], 80 + 30 * np.sin((X[:, 351:] - sway) / 1.7)])


def bump(t, picture):
    if t <= 50:
        return picture
    right = 9 * between(t, 50, 999) + 6 * between(t, 50, 52) * np.sin(9 * t)
    return shifted(picture, right, 5)


DISTURBANCES = {
    "clock": clock,
    "lamp": lambda t, p: p * (1 + 1.2 * LAMPLIGHT * (1 - between(t, 50, 80))),
    "colour to infrared": lambda t, p: p * (0.6 * DYES if 50 < t < 80 else 1),
    "flicker": lambda t, p: p * (1 + 0.06 * np.sin(Y[:, :1] / 20 + 2 * np.pi * 0.3 * t)),
    "exposure hunting": lambda t, p: p * (1 + 0.2 * np.sin(2 * np.pi * t / 5)),
    "insect": insect,
    "bump": bump,
    "fan": fan,
    "curtain": curtain,
    "darkness": lambda t, p: p * (0.01 if 50 < t < 80 else 1),
}


def unreadable_posture(still, detection, model, breathes):
    return model.prior


def analysed(
    path, disturb, *, present=1, quality=24, duration_s=DURATION_S, scene=SCENE, **options
):
    still = np.float32(230 * scene.picture(Pose(present=present)))

    lifts = [present * 1.2 * breath(index / FPS) for index in range(BREATH_FRAMES)]
    one_breath = [shifted(still, 0, lift * CHEST) for lift in lifts]

    def pictures():
        for index in range(duration_s * FPS):
            picture = one_breath[index % BREATH_FRAMES]
            grain = np.roll(GRAIN[index % 7], index * index % 997)
            yield np.clip(disturb(index / FPS, picture) + grain, 0, 255).astype(np.uint8)

    encode_video(pictures(), path / "a.mp4", fps=FPS, quality=quality, keyframe_s=3)
    return somnocam.analyze(path / "a.mp4", **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", DISTURBANCES)
def test_a_disturbance_is_no_apnea_and_no_restlessness(tmp_path, name):
    night = analysed(tmp_path, DISTURBANCES[name])
    assert not [event for event in night.events if event.type in OF_THE_SLEEPER]
    assert night.summary["breathing"]["rate_bpm"] == pytest.approx(15, abs=1)
    assert night.summary["recording"]["usable_s"] > 0.6 * DURATION_S
    assert "wake" not in {epoch.sleep_wake for epoch in night.epochs}


@pytest.mark.slow
@pytest.mark.parametrize("name", DISTURBANCES)
def test_a_disturbance_beside_an_empty_bed_is_no_breathing(tmp_path, monkeypatch, name):
    # Reading postures is dear, and an empty bed's could only hide breathing that was found.
    monkeypatch.setattr("somnocam.analysis.measure.postures.classify_still", unreadable_posture)
    night = analysed(tmp_path, DISTURBANCES[name], present=0, duration_s=90)
    assert night.summary["breathing"]["rate_bpm"] is None
    assert night.summary["recording"]["usable_s"] == 0


def test_total_darkness_gives_nothing_but_advice(tmp_path):
    night = analysed(tmp_path, lambda t, picture: 0 * picture + 3, duration_s=40)
    assert (night.summary["posture"]["dominant"], night.summary["recording"]["usable_s"]) == (
        "unknown",
        0,
    )
    assert "too_dark" in codes(night)


def with_breathing_at(x, y):
    other_chest = blob(x, y, 18)
    return lambda t, picture: shifted(picture, 0, 1.2 * other_chest * breath(t, 22))


@pytest.mark.slow
def test_a_second_breathing_person_gives_a_warning_and_bed_picks_one(tmp_path):
    both = analysed(tmp_path, with_breathing_at(175, 165), duration_s=70)
    assert "second_sleeper" in codes(both)
    assert "two people are in view" in both.verdict.headline.lower()
    for bed, rate_bpm in (((90, 30, 200, 104), 15), ((90, 144, 200, 66), 22)):
        night = somnocam.analyze(tmp_path / "a.mp4", bed=bed)
        assert night.summary["breathing"]["rate_bpm"] == pytest.approx(rate_bpm, abs=1)
        assert "second_sleeper" not in codes(night)


@pytest.mark.slow
def test_what_breathes_on_the_sleepers_legs_is_left_out_and_named(tmp_path):
    night = analysed(tmp_path, with_breathing_at(270, 100), duration_s=70)
    assert night.summary["breathing"]["rate_bpm"] == pytest.approx(15, abs=1)
    sleeper, other = night.summary["in_view"]
    assert sleeper["is_followed"]
    assert other["description"].startswith("Something at the foot of the bed")


@pytest.mark.parametrize(
    ("problems", "options"),
    [
        ([], {}),
        pytest.param(["too_dark"], {"disturb": lambda t, p: p / 8}, marks=pytest.mark.slow),
        pytest.param(["too_compressed"], {"quality": 42}, marks=pytest.mark.slow),
        pytest.param(["too_far"], {"scene": FAR_SCENE}, marks=pytest.mark.slow),
    ],
)
def test_a_short_clip_says_what_is_wrong_with_the_set_up(tmp_path, problems, options):
    night = analysed(tmp_path, **{"disturb": lambda t, picture: picture, **options}, duration_s=40)
    assert night.summary["setup"]["problems"] == problems
    assert night.summary["setup"]["ready"] == (not problems)
    assert set(problems) <= codes(night)
