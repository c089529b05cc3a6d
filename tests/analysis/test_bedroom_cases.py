"""What else is in a bedroom, laid over real breathing in a real picture or over the samples."""

import cv2
import numpy as np
import pytest

import somnocam
from somnocam import Grade
from somnocam.formats.video.decode import read_pictures
from somnocam.formats.video.encode import encode_video
from somnocam.signals.breathing.airflow import overlapping_events
from tests.cards import ffmpeg
from tests.conftest import ROOT
from validation.clips import mover_clips
from validation.faint import summary_of
from validation.replay import Replay

pytestmark = pytest.mark.slow

FPS = 5
SAMPLE = ROOT / "sample_videos/simulated_osa.mp4"


def sleeper(data, night, start_s, seed):
    return Replay(night, "lab", start_s, 22, width=400, fps=FPS, seed=seed).frames(data)


def filmed(folder, pictures):
    encode_video(pictures, folder / "night.mp4", fps=FPS, quality=22, keyframe_s=3)
    return folder / "night.mp4"


def index(night):
    return night.summary["respiratory"]["events_per_hour"]


def descriptions(night, kind):
    return [each["description"] for each in night.summary["in_view"] if each["kind"] == kind]


def movements(night):
    return [event for event in night.events if "movement" in event.type]


def test_severe_apnea_beside_a_calm_sleeper(data, tmp_path):
    pairs = zip(sleeper(data, "a01", 7200, 7), sleeper(data, "AP03", 15600, 2), strict=True)
    both = (np.vstack([above[20:170, 40:340], below[44:200, 40:340]]) for above, below in pairs)
    night = somnocam.analyze(filmed(tmp_path, both), tmp_path / "result")
    assert night.verdict.headline.startswith("Two people are in view")
    assert (night.verdict.grade, index(night)) == (Grade.NO_RESULT, None)
    patient = somnocam.analyze(night, side="top")
    assert (patient.verdict.grade, index(patient)) == (Grade.SEVERE, pytest.approx(80, abs=8))
    assert index(somnocam.analyze(night, side="bottom")) < 2


def test_a_fan_that_stirs_a_corner_of_the_cover_is_left_out(data, tmp_path):
    def pictures():
        for number, picture in enumerate(sleeper(data, "psg999", 9600, 3)):
            turns = 2 * np.pi * number / FPS
            shift = 0.8 * max(0, np.sin(turns / 9)) * np.sin(0.9 * turns) + 0.6 * np.sin(
                turns / 4.5
            )
            move = np.float32([[1, 0, shift / 2], [0, 1, shift]])
            corner = picture[42:92, 235:295]
            corner[:] = cv2.warpAffine(corner.copy(), move, (60, 50), borderMode=cv2.BORDER_REFLECT)
            yield picture

    night = somnocam.analyze(filmed(tmp_path, pictures()))
    assert night.verdict.grade > Grade.CLEAR_IN_PART
    assert not night.maps["breathing"][3:7, 19:24].any()
    (fan,) = descriptions(night, "machine")
    assert fan.startswith("Something at the foot of the bed moved steadily all the time")


def test_somebody_who_reads_is_awake_and_has_no_index(data, tmp_path):
    def pictures():
        for number, picture in enumerate(sleeper(data, "AP03", 6000, 5)):
            cv2.rectangle(picture, (122, 62), (140, 86), 150, -1)
            turning_s = number / FPS % 75
            if turning_s < 1.6:
                row = int(62 + 15 * turning_s)
                cv2.line(picture, (122, row), (140, row), 220, 3)
                cv2.circle(picture, (143, row), 5, 120, -1)
            yield picture

    night = somnocam.analyze(filmed(tmp_path, pictures()))
    assert (night.verdict.headline, index(night)) == ("No result: too little sleep was seen", None)


def sample_pictures():
    for time_s, picture in read_pictures(SAMPLE, FPS):
        yield time_s, cv2.resize(picture, (400, 224), interpolation=cv2.INTER_AREA)


def test_a_screen_at_the_corner_of_the_bed_is_left_out_and_named(osa_night, tmp_path):
    rng = np.random.default_rng(0)
    cuts_s = np.cumsum(rng.uniform(1.5, 10, 1000))
    levels = rng.random(1001)
    y, x = np.mgrid[:224, :400]
    glow = np.float32(0.3 * np.exp(-((x - 400) ** 2 + (y - 224) ** 2) / 51200))

    def pictures():
        for time_s, picture in sample_pictures():
            level = levels[np.searchsorted(cuts_s, time_s)]
            lit = cv2.convertScaleAbs(picture * (1 + np.float32(level) * glow))
            shown = 30 + 200 * level * rng.uniform(0.5, 1, (4, 4))
            lit[188:220, 348:396] = cv2.resize(shown, (48, 32))
            yield lit

    night = somnocam.analyze(filmed(tmp_path, pictures()))
    assert index(night) == pytest.approx(index(osa_night), rel=0.1)
    assert len(movements(night)) > 0.75 * len(movements(osa_night))
    assert all(overlapping_events(each, movements(osa_night)) for each in movements(night))
    assert "all the time" in descriptions(night, "light")[-1]


def test_an_exposure_that_swings_after_each_movement_costs_at_most_the_swings(osa_night, tmp_path):
    ends_s = np.array([event.end_s for event in movements(osa_night)])

    def pictures():
        for time_s, picture in sample_pictures():
            since_s = np.min(time_s - ends_s[ends_s <= time_s], initial=99)
            swing = (since_s < 25) * np.exp(-since_s / 7) * np.sin(since_s * np.pi / 2)
            yield cv2.convertScaleAbs(picture, alpha=1 + 0.2 * swing)

    night = somnocam.analyze(filmed(tmp_path, pictures()))
    unseen_s = [event.duration_s for event in night.events if event.type == "out_of_view"]
    assert max(unseen_s, default=0) <= 25
    assert index(night) == pytest.approx(index(osa_night), rel=0.1)


def test_what_shows_through_strong_denoising_counts_against_reassurance(tmp_path):
    filters = "-vf", "fps=5,scale=400:224,hqdn3d=4:3:20:20", "-an", "-threads", 1
    codec = "-c:v libx264 -preset veryfast -bf 0 -b:v 12k -maxrate 12k -bufsize 48k -g 50"
    night = somnocam.analyze(ffmpeg("-i", SAMPLE, *filters, *codec.split(), tmp_path / "smart.mp4"))
    assert night.verdict.grade >= Grade.MODERATE
    assert "too_compressed" in {warning["code"] for warning in night.summary["warnings"]}


@pytest.mark.parametrize(
    ("mover", "seed"),
    [("curtain", seed) for seed in (51, 57, 63, 72)] + [("flicker", seed) for seed in (56, 70, 83)],
)
def test_a_faint_curtain_or_a_lamp_gets_no_breathing_rate(data, tmp_path, mover, seed):
    clips = mover_clips(set_aside=True, count=48)
    (clip,) = [each for each in clips if (each.mover, each.seed) == (mover, seed)]
    assert summary_of(clip, data, tmp_path)["breathing"]["rate_bpm"] is None
