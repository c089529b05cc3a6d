"""Recordings at the edges of time: very long ones, those that end at midnight, and old dates."""

import tracemalloc
from datetime import date
from pathlib import PurePath

import numpy as np
import pytest

from somnocam.core.clocks import Clock
from somnocam.core.dates import parse_date
from somnocam.errors import InputError, LimitError
from somnocam.formats.cards.file_names import parse_file_name
from somnocam.formats.psg.sensor_table import open_sensor_table
from somnocam.formats.video.packets import video_duration_s
from somnocam.formats.video.probe import probe_video
from somnocam.signals import resample
from somnocam.signals.heart.heartbeats import pulse_beats
from somnocam.types import Signal
from tests.films import write_video
from tests.sleepers import beats, pulses


def sparse_video(path, times_s):
    pictures = ((time_s, np.full((32, 32), 99, np.uint8)) for time_s in times_s)
    return write_video(path, pictures, tuning={"bf": "0", "g": "20"})


@pytest.mark.parametrize("hours", [24.5, 30, 60])
def test_a_ts_file_of_over_a_day_is_refused_before_it_is_read(tmp_path, hours):
    """Its timestamps wrap after 26.5 h."""
    path = sparse_video(tmp_path / "long.ts", np.linspace(0, hours * 3600, 3000))
    with pytest.raises(LimitError, match="limit of 24 h"):
        probe_video(path)
    assert probe_video(path, fps=10).assumed_fps == 10


@pytest.mark.parametrize(("step_s", "jump_s"), [(40, 0), (1, 25 * 3600), (20, 13 * 3600)])
def test_a_ts_file_within_a_day_is_taken_although_its_clock_was_set(tmp_path, step_s, jump_s):
    times_s = step_s * np.arange(2100.0)
    times_s[1000:] += jump_s
    path = sparse_video(tmp_path / "night.ts", times_s)
    assert video_duration_s(probe_video(path)) == pytest.approx(2100 * step_s, rel=0.01)


@pytest.mark.parametrize(
    ("name", "length_s"),
    [
        ("2026-01-31/001/dav/23/23.00.00-00.00.00[R][0@0][0].dav", 3600),
        ("2026-01-31/23.00.00-00.00.00[R].dav", 3600),
        ("RecM01_20260131_235500_000000_6D28808_1A468F9.mp4", 300),
        ("NVR_ch1_main_20260131180000_20260201000000.dav", 6 * 3600),
        ("RecM01_20260131_031000_000000_6D28808_0.mp4", 0),
        ("2026-01-31/00.00.00-00.00.00[R].dav", 0),
    ],
)
def test_a_segment_may_end_at_midnight(name, length_s):
    named = parse_file_name(PurePath(name))
    assert (named.length_s, named.is_unfinished) == (length_s, length_s == 0)


@pytest.mark.parametrize(
    ("text", "year"),
    [("12-Jan-98", 1998), ("12.01.85", 1985), ("12/1/26", 2026), ("12.1.00", 2000)],
)
def test_a_year_of_two_digits_may_be_in_the_last_century(text, year):
    assert parse_date(text, day_first=True) == date(year, 1, 12)


@pytest.mark.parametrize(("rate_hz", "wanted_hz"), [(256, 5), (256.01, 100), (10, 25)])
def test_a_channel_is_resampled_in_pieces_as_it_would_be_whole(monkeypatch, rate_hz, wanted_hz):
    values = np.random.default_rng(0).normal(size=60_000).astype(np.float32)
    values[[*range(9_000, 10_100), 19_990, 30_000]] = np.nan
    whole = resample.resample_signal(Signal(values, rate_hz), wanted_hz).values
    monkeypatch.setattr(resample, "_READ_AT_ONCE", 10_000)
    in_pieces = resample.resample_signal(Signal(values, rate_hz), wanted_hz).values
    np.testing.assert_allclose(in_pieces, whole, atol=1e-9)


def test_a_long_channel_is_never_copied_whole():
    channel = Signal(np.zeros(24 * 3600 * 256, np.float32), 256)
    tracemalloc.start()
    resample.resample_signal(resample.on_night_clock(channel, Clock(), channel.duration_s), 5)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < channel.values.nbytes / 2


def test_no_pulse_is_lost_or_doubled_between_the_pieces_of_a_night():
    beats_s = beats(3600, 0.02)
    found_s = pulse_beats(pulses(beats_s, 3600, 64, 0.1))
    assert found_s == pytest.approx(beats_s, abs=0.15)


def test_a_table_of_steps_is_said_not_to_be_an_oximeters(tmp_path):
    path = tmp_path / "steps.csv"
    path.write_text("date,steps\n2026-01-31,8000\n")
    with pytest.raises(InputError, match="no column named SpO2"):
        open_sensor_table(path, {}, None)
