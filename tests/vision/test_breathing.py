"""From pictures to a waveform and events, with motion of known shape."""

import cv2
import numpy as np
import pytest

import somnocam
from somnocam.core.events import kind_of
from somnocam.signals.spans import spans_to_mask
from tests.films import (
    breath,
    breathing_pictures,
    detected_in,
    film,
    motion_of,
    patch,
    texture,
    warp,
    write_video,
)

COVER = texture()
CHEST = patch(70, 54)
ABDOMEN = patch(110, 54)
BODY = patch(96, 54, 60)


def correlation(signal, start_s, stop_s):
    during = (signal.times_s >= start_s) & (signal.times_s < stop_s)
    return np.corrcoef(signal.values[during], breath(signal.times_s[during]))[0, 1]


def rates(detection):
    return [epoch.breathing_rate_bpm for epoch in detection.epochs]


@pytest.mark.parametrize("rate_bpm", [6, 10, 20, 35, 60])
def test_rates_from_6_to_60_come_through_the_encoder(tmp_path, rate_bpm):
    night = somnocam.analyze(write_video(tmp_path / "a.mp4", breathing_pictures(60, rate_bpm)))
    assert night.summary["breathing"]["rate_bpm"] == pytest.approx(rate_bpm, abs=0.6)


@pytest.mark.parametrize("fps", [2, 3, 4])
def test_a_slow_camera_is_usable(fps):
    detection = detected_in(motion_of(breathing_pictures(60, fps=fps)))
    assert rates(detection) == pytest.approx([15, 15], abs=0.5)
    assert detection.usable.all()


def test_the_waveform_follows_the_chest_with_inhalation_up(clip):
    night = somnocam.analyze(clip)
    assert correlation(night.signals["Breathing"], 2, 38) > 0.95
    assert night.signals["Quality"].values.min() > 0.7
    rows, columns = np.nonzero(night.maps["breathing"])
    assert (6 * columns.mean() + 3, 6 * rows.mean() + 3) == pytest.approx((80, 54), abs=6)


def ticking(time_s):
    return cv2.putText(COVER.astype(np.uint8), f"{int(time_s) % 60:02}", (5, 30), 0, 1, 255, 2)


@pytest.mark.parametrize(
    "draw",
    [
        pytest.param(lambda t: COVER, id="still"),
        pytest.param(lambda t: 0, id="dark"),
        pytest.param(ticking, id="clock"),
        pytest.param(lambda t: COVER * (1 + 0.05 * breath(t)), id="exposure hunting"),
        pytest.param(lambda t: warp(COVER, 0.03 * t * CHEST, 0), id="drift"),
    ],
)
def test_nothing_breathing_is_none_seen(tmp_path, draw):
    night = somnocam.analyze(write_video(tmp_path / "a.mp4", film(draw, 90)))
    assert night.summary["breathing"]["rate_bpm"] is None
    assert night.summary["recording"]["usable_s"] == 0
    assert not night.signals["Quality"].values.any()
    assert [event.rule for event in night.events] == [
        "no_breathing_seen" if np.any(draw(0)) else "too_dark"
    ]


def test_breathing_is_found_again_after_a_turn_and_its_smaller_size_is_no_event():
    def draw(t):
        turn = 30 * np.clip((t - 80) / 3, 0, 1) * BODY
        breathing = 1.2 * CHEST if t < 82 else 0.3 * patch(150, 40)
        return warp(COVER, turn, -breathing * breath(t))

    detection = detected_in(motion_of(film(draw, 170)))
    assert detection.traces.breathing.restarts_s == pytest.approx([0, 83], abs=1.5)
    assert correlation(detection.traces.breathing.whole, 2, 78) > 0.95
    assert correlation(detection.traces.breathing.whole, 87, 168) > 0.9
    assert detection.counted_events == []
    assert detection.usable.all()


@pytest.mark.parametrize(
    ("chest", "abdomen", "expected"),
    [(0, 0, "central_apnea"), (-0.7, 0.7, "obstructive_apnea"), (0.45, 0.45, "apnea_or_hypopnea")],
)
def test_an_event_is_typed_from_two_regions(chest, abdomen, expected):
    def draw(t):
        field = chest * CHEST + abdomen * ABDOMEN if 80 <= t < 104 else CHEST + ABDOMEN
        return warp(COVER, 0, -field * breath(t))

    (event,) = detected_in(motion_of(film(draw, 150))).respiratory
    assert kind_of(event) == expected
    assert (event.onset_s, event.end_s) == pytest.approx((80, 104), abs=3)


@pytest.mark.parametrize("breathless_s", [140, pytest.param(400, marks=pytest.mark.slow)])
def test_a_breathless_stretch_of_minutes_is_unusable_and_no_apnea(breathless_s):
    pictures = breathing_pictures(
        breathless_s + 160, fps=5, depth=lambda t: 0.8 * (not 80 <= t < 80 + breathless_s)
    )
    detection = detected_in(motion_of(pictures))
    assert detection.counted_events == []
    assert detection.time.usable_s == pytest.approx(160, abs=25)
    assert detection.time.seconds == pytest.approx(detection.time.usable_s - 4 * 15, abs=2)
    assert spans_to_mask(detection.unusable, len(detection.usable), 5)[
        5 * 95 : 5 * (65 + breathless_s)
    ].all()
    assert rates(detection)[4] is None


def test_leaving_the_bed_is_no_apnea():
    def draw(t):
        leaving = 40 * (np.clip((t - 60) / 4, 0, 1) - np.clip((t - 130) / 4, 0, 1)) * BODY
        return warp(COVER, leaving, -CHEST * breath(t) * (not 60 < t < 134))

    detection = detected_in(motion_of(film(draw, 200)))
    assert detection.counted_events == []
    assert not detection.usable[5 * 65 : 5 * 130].any()


@pytest.mark.slow
def test_apneas_that_each_end_in_a_jerk_are_sleep_with_arousals():
    def draw(t):
        cycles, phase_s = divmod(t, 48)
        jerk = 25 * np.sin(np.pi * np.clip((phase_s - 43) / 5, 0, 1)) * BODY
        return warp(COVER, jerk * (-1) ** cycles, -CHEST * breath(t) * (1 if phase_s < 20 else 0.2))

    detection = detected_in(motion_of(film(draw, 8 * 48 + 20)))
    assert len(detection.respiratory) == len(detection.arousals) == 8
    assert {epoch.sleep_wake for epoch in detection.epochs} == {"sleep"}


@pytest.mark.slow
def test_restless_minutes_are_wake_and_leave_the_denominator():
    def draw(t):
        tossing = np.sin(np.pi * np.clip(t % 25 / 7, 0, 1)) * (150 <= t < 330)
        return warp(COVER, 30 * tossing * BODY, -CHEST * breath(t))

    detection = detected_in(motion_of(film(draw, 480)))
    states = [epoch.sleep_wake for epoch in detection.epochs]
    assert set(states[5:11]) == {"wake"}
    assert set(states[:3] + states[-3:]) == {"sleep"}
    assert detection.time.seconds == 30 * states.count("sleep") - 2 * 15  # the two ends are blind
