"""Rehearsing a night as it grows must save work in the morning, and change nothing."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import somnocam
from somnocam.analysis.measure import bed_detection, sound
from somnocam.core.settings import NightSettings
from somnocam.core.workers import CalledOffError, Workers
from somnocam.formats.cards.night_files import NightFiles
from somnocam.formats.cards.segments import find_recording
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.analyze.run import run_stages
from somnocam.pipelines.record import live_decoding
from somnocam.signals.moving import fast_percentile
from somnocam.signals.spans import fixed_blocks
from tests.cards import cut
from tests.films import add_sound


@given(st.integers(1, 5000), st.integers(0, 5000), st.integers(1, 700))
def test_all_blocks_but_the_last_stay_as_a_night_grows(length, more, size):
    *settled, last = fixed_blocks(length, size)
    assert fixed_blocks(length + more, size)[: len(settled)] == settled
    assert (last.start, last.stop) == (len(settled) * size, length)
    assert min(length, size / 2) <= last.stop - last.start <= 1.5 * size


@given(st.integers(1, 30), st.floats(0, 100), st.integers(0, 1))
def test_the_quick_percentile_is_that_of_numpy(length, percent, axis):
    values = np.random.default_rng(length).standard_normal((length, 7))
    assert fast_percentile(values, percent, axis) == pytest.approx(
        np.percentile(values, percent, axis)
    )


def test_workers_remember_two_passes_and_no_more():
    workers, done = Workers(2, remember=True), []

    def square(number):
        done.append(number)
        return number**2

    for numbers in ([1, 2], [2, 3], [3, 2, 1]):
        workers.begin_pass()
        assert workers.map(square, numbers, lambda n: (slice(n), np.ones(n))) == [
            n**2 for n in numbers
        ]
    assert Counter(done) == {1: 2, 2: 1, 3: 1}


def test_work_that_is_called_off_stops_and_keeps_what_it_has_done():
    workers, done = Workers(remember=True), []

    def note(number):
        done.append(number)
        workers.is_called_off = True

    with pytest.raises(CalledOffError):
        workers.map(note, range(3), str)
    workers.with_threads(1).map(note, range(3), str)
    assert done == [0, 1, 2]


@pytest.mark.parametrize(
    ("hours", "deciding"), [(0.5, None), (2.2, None), (2.3, 2), (8, 7), (8.5, 8)]
)
def test_a_long_night_places_the_bed_by_its_whole_hours(hours, deciding):
    assert bed_detection.deciding_s(3600 * hours) == 3600 * (deciding or np.inf)


@pytest.mark.parametrize("crashes", [0, 1])
def test_rehearsals_leave_little_to_do_and_the_same_result(excerpt, tmp_path, monkeypatch, crashes):
    monkeypatch.setattr(live_decoding, "REHEARSED_EVERY_S", 100)
    monkeypatch.setattr(bed_detection, "deciding_s", lambda duration_s: 100)
    monkeypatch.setattr(sound, "_BLOCK_S", 60)
    rng = np.random.default_rng(0)
    for start_s in range(0, 360, 30):
        part = cut(excerpt, tmp_path / "part.mkv", start_s, start_s + 30)
        (folder := tmp_path / "night").mkdir(exist_ok=True)
        path = folder / f"20260131_23{start_s // 60:02}{start_s % 60:02}.mkv"
        add_sound(part, path, rng.normal(0, rng.uniform(0.01, 0.1), 30 * 8000), "pcm_s16le")
    card, models, calls = NightFiles.read([folder], None, None), Models.read(), Counter()

    class Arrivals:
        def waiting(self):
            return 0

        def take(self):
            night.rehearse(models, NightSettings())
            return next(segments, None)

    for _ in range(1 + crashes):  # a later run finds decoded minutes that lie ahead of it
        segments = iter(find_recording([folder], card=card).segments)
        night = live_decoding.GrowingNight(Arrivals(), tmp_path / "decoded", 2, lambda *_: None)
        start = night.decode()
    for module, name in ((bed_detection, "look_closer"), (sound, "snore_sounds")):
        step = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=step, n=name: calls.update([n]) or f(*a))
    request = AnalysisRequest([folder], tmp_path / "cold", NightSettings(), (), 2, False)
    run_stages(replace(request, output=tmp_path / "live", card=card, head_start=start))
    left = calls.copy()
    calls.clear()
    run_stages(request)
    assert all(left[name] <= calls[name] / 2 for name in calls), (left, calls)
    assert len(calls) == 2
    for name in ("summary.json", "events.csv", "epochs.csv", "postures.csv", "signals.edf"):
        assert (tmp_path / "live" / name).read_bytes() == (tmp_path / "cold" / name).read_bytes()
    assert somnocam.load(tmp_path / "live").respiratory
