"""Snores, and the sound track they come from."""

import av
import numpy as np
import pytest

import somnocam
from benchmarks import snores as benchmark
from somnocam import Event, Signal
from somnocam.pipelines.review.clips import Cutter
from somnocam.signals.sound.snores import ends_in_snort, find_snores, sound_level
from somnocam.signals.sound.voice import formants_hz, pitch_hz
from tests import films
from tests.sleepers import room, snore

SNORES_S = [3, 7, 11, 15, 33]


@pytest.mark.parametrize("coded", [pytest.param(False, marks=pytest.mark.slow), True])
def test_real_snores_are_found_and_other_sounds_are_not(data, coded):
    clips = benchmark.read_clips(data)
    called, kinds = benchmark.called_snores(clips, coded=coded), np.array([c.kind for c in clips])
    assert called[kinds == "snoring"].mean() >= 0.85
    assert max(called[kinds == kind].mean() for kind in ("no_snoring", "household")) <= 0.1


def test_a_hum_a_knock_a_beep_and_a_gust_are_not_snores():
    times_s, hiss = np.arange(8000) / 8000, np.random.default_rng(0).normal(0, 0.05, 8000)
    others = {
        2: snore(duration_s=12),
        20: hiss * np.exp(-30 * times_s),
        25: 0.1 * np.sin(5000 * times_s),
        30: hiss,
    }
    assert [
        round(e.onset_s) for e in find_snores(Signal(room(60, others | {40: snore()}), 8000))
    ] == [40]


@pytest.mark.parametrize(("pitch", "formants"), [(45, (500, 1500, 2600)), (130, (700, 1300, 3000))])
def test_pitch_and_formants_are_those_of_the_source(pitch, formants):
    values = snore(pitch, formants)
    assert pitch_hz(values, 8000) == pytest.approx(pitch, rel=0.03)
    assert formants_hz(values, 8000) == pytest.approx(formants, rel=0.12)


def test_only_silence_that_ends_in_a_snore_is_a_snort():
    for sounds, expected in (
        ({31: snore()}, True),
        ({20: snore(), 31: snore()}, False),
        ({}, False),
    ):
        sound = Signal(room(60, sounds), 8000)
        assert (
            ends_in_snort(Event(10, 20, "apnea"), sound_level(sound, 5), find_snores(sound))
            is expected
        )


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mp4", "aac"), ("a.mov", "pcm_mulaw"), ("a.ts", "aac")]
)
def test_snores_in_a_video_are_on_its_clock_and_its_clips_have_the_sound(
    clip, tmp_path, name, codec
):
    video = films.add_sound(
        clip, tmp_path / name, room(40, dict.fromkeys(SNORES_S, snore())), codec
    )
    night = somnocam.analyze(video, tmp_path / "out")
    found = [event for event in night.events if (event.type, event.source) == ("snore", "audio")]
    assert [event.onset_s for event in found] == pytest.approx(SNORES_S, abs=0.25)
    snoring = night.summary["snoring"]
    assert (snoring["fraction"], snoring["pitch_hz"]) == pytest.approx((14 / 40, 90), rel=0.06)
    Cutter(night.path, night.summary).cut(1, tmp_path / "cut.mp4")
    with av.open(str(tmp_path / "cut.mp4")) as cut:
        loud_s = [frame.time for frame in cut.decode(audio=0) if frame.to_ndarray().std() > 0.02]
    assert np.mean(loud_s) == pytest.approx(13.5, abs=0.2)


def test_each_segment_brings_its_own_sound(clip, tmp_path):
    for name in ("20260131_231000.mp4", "20260131_231100.mp4"):
        films.add_sound(clip, tmp_path / name, room(40, {33: snore()}))
    night = somnocam.analyze(tmp_path)
    assert [e.onset_s for e in night.events if e.type == "snore"] == pytest.approx(
        [33, 93], abs=0.25
    )
    assert night.summary["snoring"]["heard_s"] == pytest.approx(80, abs=1)


def test_no_track_and_a_silent_one_are_null_and_a_quiet_room_is_zero(clip, tmp_path):
    silent = films.add_sound(clip, tmp_path / "a.mp4", np.zeros(320_000))
    assert (
        somnocam.analyze(clip).summary["snoring"]
        is somnocam.analyze(silent).summary["snoring"]
        is None
    )
    quiet = films.add_sound(clip, tmp_path / "b.mp4", room(40, {}))
    assert somnocam.analyze(quiet).summary["snoring"]["count"] == 0
