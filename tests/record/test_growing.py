"""Rehearsing a night as it grows must save work in the morning, and change nothing."""

import math
from collections import Counter
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import somnocam
from somnocam.analysis.inputs import DecodeOptions
from somnocam.analysis.measure import bed_detection, postures, sound
from somnocam.core.settings import NightSettings
from somnocam.formats.cards.disk import read_night_files
from somnocam.formats.cards.segments import find_recording
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.analyze.run import run_stages
from somnocam.pipelines.record import live_decoding
from somnocam.pipelines.record.caching_map import CachingMap
from somnocam.signals.moving import fast_percentile
from somnocam.signals.spans import fixed_blocks
from somnocam.vision.activity import differencing
from somnocam.vision.breathing import still_periods, tracking
from tests.cards import cut
from tests.films import (
    CHEST,
    COVER,
    add_sound,
    breath,
    film,
    patch,
    warp,
    write_video,
)

# The costly step of each kind of piece.
STEPS_ON_MOTION = [
    (differencing, "_tile_changes"),
    (still_periods, "rhythm_evidence"),
    (tracking, "extract_waveforms"),
    (sound, "snore_sounds"),
]
STEPS_ON_STILLS = [(bed_detection, "detect_head"), (postures, "classify_still")]


@given(st.integers(1, 5000), st.integers(0, 5000), st.integers(1, 700))
def test_all_blocks_but_the_last_stay_as_a_night_grows(length, more, size):
    *settled, last = fixed_blocks(length, size)
    assert fixed_blocks(length + more, size)[: len(settled)] == settled
    assert (last.start, last.stop) == (len(settled) * size, length)
    assert min(length, size / 2) <= last.stop - last.start <= 1.5 * size


@given(st.integers(1, 30), st.floats(0, 100), st.integers(0, 1))
def test_the_quick_percentile_is_that_of_numpy(length, percent, axis):
    values = np.random.default_rng(length).standard_normal((length, 7))
    expected = np.percentile(values, percent, axis)
    assert fast_percentile(values, percent, axis) == pytest.approx(expected)


def test_two_passes_are_remembered_and_no_more():
    caching_map = CachingMap()
    caching_map.resume(threads=2)
    done = []

    def square(number):
        done.append(number)
        return number**2

    for numbers in ([1, 2], [2, 3], [3, 2, 1]):
        caching_map.begin_pass()
        assert caching_map(square, numbers) == [number**2 for number in numbers]
    assert Counter(done) == {1: 2, 2: 1, 3: 1}


@pytest.mark.parametrize(
    "make",
    [
        lambda number: slice(0, number),
        lambda number: np.full(3, number),
        lambda number: np.zeros(6).reshape(number, -1),
        lambda number: np.zeros(3, f"i{4 * number}"),
        lambda number: {"samples": [number]},
        lambda number: still_periods.StillPeriod([slice(0, number)]),
    ],
)
def test_a_piece_is_recalled_only_for_equal_arguments(make):
    caching_map = CachingMap()
    calls = []

    def count_call(shared, own):
        calls.append(own)
        return len(calls)

    assert caching_map(partial(count_call, make(1)), [make(1), make(2), make(1)]) == [1, 2, 1]
    assert caching_map(partial(count_call, make(1)), [make(1)]) == [1]
    assert caching_map(partial(count_call, make(2)), [make(1)]) == [3]


def test_an_argument_of_an_unknown_kind_is_never_taken_for_unchanged():
    caching_map = CachingMap()
    numbers = {1}

    def total(numbers):
        return sum(numbers)

    assert caching_map(total, [numbers]) == [1]
    numbers.add(2)
    assert caching_map(total, [numbers]) == [3]


def test_work_that_is_called_off_stops_and_keeps_what_it_has_done():
    caching_map = CachingMap()
    done = []

    def note(number):
        done.append(number)
        if number == 0:
            caching_map.cancel()

    with pytest.raises(CancelledError):
        caching_map(note, range(3))
    assert done == [0]
    caching_map.resume(threads=1)
    caching_map(note, range(3))
    assert done == [0, 1, 2]


def test_the_work_is_reused_only_for_the_very_same_recording(clip, minute):
    recording = find_recording([clip])
    work = live_decoding.PartialAnalysis(
        recording.segments, recording.frame_size, Path("chunks"), CachingMap()
    )
    plain = DecodeOptions()
    assert work.reuse_for(recording, plain).chunk_folder == Path("chunks")
    assert work.reuse_for(find_recording([minute]), plain) == plain
    assert work.reuse_for(replace(recording, until_s=20), plain) == plain
    assert replace(work, frame_size=(96, 54)).reuse_for(recording, plain) == plain


@pytest.mark.parametrize(
    ("hours", "voting_hours"), [(0.5, math.inf), (2.2, math.inf), (2.3, 2), (8, 7), (8.5, 8)]
)
def test_a_long_night_places_the_bed_by_its_whole_hours(hours, voting_hours):
    assert bed_detection.voting_end_s(3600 * hours) == 3600 * voting_hours


def as_segments_with_sound(video, duration_s, folder):
    """Cut a video into a recorder's files of 30 s, each with noise of its own loudness."""
    rng = np.random.default_rng(0)
    night = folder / "night"
    night.mkdir()
    for start_s in range(0, duration_s, 30):
        part = cut(video, folder / "part.mkv", start_s, start_s + 30)
        path = night / f"20260131_23{start_s // 60:02}{start_s % 60:02}.mkv"
        add_sound(part, path, rng.normal(0, rng.uniform(0.01, 0.1), 30 * 8000), "pcm_s16le")
    return night


@pytest.fixture
def cloth(tmp_path):
    """A cloth that breathes, and is shoved every 30 s. No bed is found in it."""
    body = patch(96, 54, 60)

    def draw(time_s):
        phase_s = time_s % 30
        if phase_s > 27:
            return warp(COVER, 25 * np.sin(np.pi * phase_s / 3) * body, 0)
        return warp(COVER, 0, -0.8 * CHEST * breath(time_s))

    tuning = {"bf": "0", "x264-params": "keyint=15:scenecut=0"}
    video = write_video(tmp_path / "whole.mp4", film(draw, 240), tuning=tuning)
    return as_segments_with_sound(video, 240, tmp_path)


@pytest.fixture
def sample(excerpt, tmp_path):
    """The start of the OSA sample, with a sleeper in a bed."""
    return as_segments_with_sound(excerpt, 360, tmp_path)


def rehearse_night(folder, files, chunk_folder):
    """Decode a night as the recorder does, with a chance to rehearse before each segment."""
    segments = iter(find_recording([folder], card=files).segments)
    models = Models.read()

    class Arrivals:
        def waiting(self):
            return 0

        def take(self):
            night.rehearse(models, NightSettings())
            return next(segments, None)

    night = live_decoding.GrowingNight(Arrivals(), chunk_folder, 2, lambda *_: None)
    return night.decode()


def count_calls(monkeypatch, steps):
    calls = Counter()

    def counted(name, step, *arguments, **keywords):
        calls[name] += 1
        return step(*arguments, **keywords)

    for module, name in steps:
        monkeypatch.setattr(module, name, partial(counted, name, getattr(module, name)))
    return calls


@pytest.mark.parametrize(
    ("night", "crashes"),
    [("cloth", 0), pytest.param("sample", 1, marks=pytest.mark.slow)],
)
def test_rehearsals_leave_little_to_do_and_the_same_result(
    request, tmp_path, monkeypatch, night, crashes
):
    monkeypatch.setattr(live_decoding, "REHEARSED_EVERY_S", 100)
    monkeypatch.setattr(bed_detection, "voting_end_s", lambda duration_s: 100)
    monkeypatch.setattr(sound, "_BLOCK_S", 30)
    monkeypatch.setattr(differencing, "NOISE_WINDOW", 150)
    folder = request.getfixturevalue(night)
    files = read_night_files([folder])
    for _ in range(1 + crashes):  # A later run finds decoded minutes that lie ahead of it.
        work = rehearse_night(folder, files, tmp_path / "decoded")

    steps = STEPS_ON_MOTION if night == "cloth" else STEPS_ON_MOTION + STEPS_ON_STILLS
    calls = count_calls(monkeypatch, steps)
    cold = AnalysisRequest([folder], tmp_path / "cold", NightSettings(), (), 2, False)
    run_stages(replace(cold, output=tmp_path / "live", card=files, head_start=work.reuse_for))
    left = calls.copy()
    calls.clear()
    run_stages(cold)
    assert len(calls) == len(steps)
    assert all(left[name] <= calls[name] / 2 for name in calls), (left, calls)
    for name in ("summary.json", "events.csv", "epochs.csv", "postures.csv", "signals.edf"):
        assert (tmp_path / "live" / name).read_bytes() == (tmp_path / "cold" / name).read_bytes()
    if night == "sample":
        assert somnocam.load(tmp_path / "live").respiratory
