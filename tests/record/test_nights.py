"""The whole recorder, with files in place of the camera. Each connection plays the next file."""

import shutil
import time
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

import somnocam
from somnocam.analysis.measure import footage
from somnocam.core.settings import AnalysisOptions
from somnocam.errors import CameraError, OutputError
from somnocam.formats.live import matroska
from somnocam.formats.live.connection import CameraConnection
from somnocam.formats.video.segment_files import list_segments
from somnocam.pipelines.record import disk
from somnocam.pipelines.record.live_status import status_from_motion
from somnocam.pipelines.record.schedule import Schedule
from somnocam.pipelines.record.status import LiveState, StopFlag
from somnocam.results.recorder_folder import lock_recorder_folder, read_recorded_nights
from somnocam.service.database import Database
from somnocam.service.library import ResultLibrary
from tests.cards import ffmpeg, gaps
from tests.films import breathing_pictures, film, motion_of, patch, texture, warp
from tests.record.conftest import move_back


def assert_as_if_analysed(night):
    live = somnocam.load(night.result)
    again = somnocam.analyze(night.video, night.root / "again")
    assert (live.summary, live.events) == (again.summary, somnocam.load(again.path).events)
    shutil.rmtree(again.path)
    return live


def count_decoding(monkeypatch):
    names = []
    measure = footage._measure_chunk
    monkeypatch.setattr(footage, "_measure_chunk", lambda *a: names.append(a[2]) or measure(*a))
    return names


def test_a_night_is_decoded_once_and_leaves_no_stills(record, stream, monkeypatch, tmp_path):
    decoded = count_decoding(monkeypatch)
    (night,) = record(stream, None, stream)
    assert sorted(path.name for path in decoded if tmp_path in path.parents) == [
        "00000.zip",
        "00001.zip",
    ]
    assert not list(tmp_path.rglob("*.zip"))
    assert "Camera lost" in str(record.notes)
    assert assert_as_if_analysed(night).summary["breathing"]["rate_bpm"] == pytest.approx(15, abs=1)


@pytest.mark.parametrize("speed", [0.5, pytest.param(2, marks=pytest.mark.slow)])
def test_wrong_timestamps_change_neither_a_nights_length_nor_its_breathing_rate(
    record, stream, monkeypatch, speed
):
    def arrivals(camera):
        began_s = time.time() - 60
        for each in at_once(camera):
            yield each._replace(arrival_s=began_s + each.pts_s, pts_s=speed * each.pts_s)

    at_once = CameraConnection.receive
    monkeypatch.setattr(CameraConnection, "receive", arrivals)
    (night,) = record(stream, trusts_timestamps=False)
    summary = somnocam.load(night.result).summary
    assert summary["recording"]["duration_s"] == pytest.approx(60, abs=1)
    assert summary["breathing"]["rate_bpm"] == pytest.approx(15, abs=0.5)
    assert "timestamps do not keep time" in str(record.notes)


@pytest.mark.slow
def test_a_night_that_is_mostly_of_another_size_is_measured_at_that(record, stream, small_minute):
    small = ffmpeg("-i", small_minute, "-c", "copy", small_minute.with_suffix(".ts"))
    (night,) = record(small, stream, stream)
    assert assert_as_if_analysed(night).summary["recording"]["frame_size"] == [192, 108]


@pytest.mark.slow
@pytest.mark.usefixtures("crashed")
def test_after_a_crash_the_night_goes_on_though_the_camera_starts_late(
    record, stream, tmp_path, monkeypatch
):
    move_back(tmp_path, 0.25)
    (before,) = read_recorded_nights(tmp_path)
    decoded = count_decoding(monkeypatch)
    (night,) = record(None, None, stream)
    assert (night.name, night.end) == (before.name, before.end)
    assert "00000.zip" not in [path.name for path in decoded if tmp_path in path.parents]
    result = assert_as_if_analysed(night)
    assert result.summary["recording"]["analysed_s"] == pytest.approx(240, abs=3)
    start_s, end_s = gaps(result)[-1]
    assert 900 - 60 < end_s - start_s < 900 + 30  # a file played at once seems to lie in the past


@pytest.mark.usefixtures("crashed")
def test_a_night_that_ended_while_the_computer_was_off_still_gets_its_result(record, tmp_path):
    move_back(tmp_path, 5)
    with pytest.raises(CameraError):
        record()
    (night,) = read_recorded_nights(tmp_path)
    warnings = {w["code"]: w["message"] for w in somnocam.load(night.result).summary["warnings"]}
    assert "early, because the recorder was broken off" in warnings["recording_incomplete"]


def test_a_finished_night_is_never_added_to_unless_it_has_the_same_end(record, short):
    record(short)
    until = Schedule(until=datetime.now() + timedelta(hours=2))
    record(short, schedule=until)
    test, night = record(short, schedule=until)
    assert night.name == f"{test.name}_2"
    assert [len(list_segments(each.video)) for each in (test, night)] == [1, 2]
    assert_as_if_analysed(night)


def test_a_camera_that_returns_half_a_day_later_begins_another_night(record, short, monkeypatch):
    def sleep():
        real = time.time
        monkeypatch.setattr(time, "time", lambda: real() + 13 * 3600)

    nights = record(short, sleep, None, short, schedule=Schedule(timedelta(hours=20)))
    summaries = [somnocam.load(night.result).summary for night in nights]
    assert [round(summary["recording"]["duration_s"]) for summary in summaries] == [12, 12]


def test_a_nightly_recording_ends_on_time_and_awaits_the_next_night(record, short, monkeypatch):
    def wait_until(stop, moment_s):
        if moment_s > time.time() + 3600:
            stop.is_set = True

    def morning_comes():
        real = time.time
        monkeypatch.setattr(time, "time", lambda: real() + 2 * 3600)

    monkeypatch.setattr(StopFlag, "wait_until", wait_until)
    since, until = (datetime.now() + timedelta(hours=hours) for hours in (-1, 1))
    schedule = Schedule(since=since.time(), until=until.time())
    (night,) = record(short, morning_comes, None, short, schedule=schedule)
    assert len(list_segments(night.video)) == 1
    assert "because the camera sent nothing more" in str(somnocam.load(night.result).summary)
    assert record.notes[-1].startswith(f"The next night is from {since + timedelta(1):%Y-%m-%d}")


@pytest.mark.slow
def test_each_morning_renews_the_trends_and_a_service_lists_the_night(record, stream, tmp_path):
    library = ResultLibrary(tmp_path, Database(tmp_path / ".service.sqlite"))
    now = datetime.now()
    schedule = Schedule(
        since=(now - timedelta(hours=1)).time(), until=(now + timedelta(hours=1)).time()
    )
    for count in (1, 2):
        nights = record(stream, schedule=schedule)
        assert (tmp_path / "trends.html").read_text().count(f"{count} night") > 0
        assert {folder for folder, _ in library.overviews().values()} == {n.result for n in nights}
        assert len(nights) == count
        if count == 1:
            move_back(tmp_path, 24)
            somnocam.analyze(nights[0].video, nights[0].result)  # which moves its result back too


def test_by_day_the_camera_is_tried_and_then_the_night_is_awaited(record, stream, monkeypatch):
    monkeypatch.setattr(StopFlag, "wait_until", lambda stop, _: setattr(stop, "is_set", True))
    since, until = ((datetime.now() + timedelta(hours=hours)).time() for hours in (2, 10))
    assert record(stream, schedule=Schedule(since=since, until=until)) == []
    assert record.notes[0] == "The camera works."
    assert f"{since:%H:%M} to {until:%H:%M}" in record.notes[1]


def set_free_space(monkeypatch, megabytes):
    monkeypatch.setattr(
        disk.shutil, "disk_usage", lambda _: SimpleNamespace(free=1e6 * megabytes())
    )


def test_a_full_disk_is_refused_before_the_night(record, stream, monkeypatch, tmp_path):
    set_free_space(monkeypatch, lambda: 120)
    with pytest.raises(OutputError, match="only 120 MB of free space"):
        record(stream)
    assert not read_recorded_nights(tmp_path)


def test_a_filling_disk_gets_a_warning_and_then_a_clean_stop(record, stream, monkeypatch, tmp_path):
    set_free_space(monkeypatch, lambda: 530 - 20 * len(list(tmp_path.glob("*/*.mkv"))))
    with pytest.raises(OutputError, match="because the disk was nearly full"):
        record(stream, stream)
    assert "has room for only" in str(record.notes)
    (night,) = read_recorded_nights(tmp_path)
    summary = somnocam.load(night.result).summary
    assert 40 <= summary["recording"]["duration_s"] <= 60
    assert "because the disk was nearly full" in str(summary["warnings"])


def test_a_disk_that_fails_in_mid_segment_keeps_what_was_written(
    record, stream, monkeypatch, tmp_path
):
    add = matroska.MatroskaWriter.add
    count = iter(range(10**6))

    def failing(self, timed):
        if next(count) == 500:
            raise OSError(28, "No space left on device")
        add(self, timed)

    monkeypatch.setattr(matroska.MatroskaWriter, "add", failing)
    with pytest.raises(OutputError, match="the disk was full"):
        record(stream)
    (night,) = read_recorded_nights(tmp_path)
    assert somnocam.load(night.result).summary["recording"]["duration_s"] == pytest.approx(
        50, abs=1
    )


def test_a_failure_to_measure_does_not_end_the_recording(record, short, monkeypatch):
    monkeypatch.setattr("somnocam.pipelines.record.live_decoding.decode_chunks", None)
    (night,) = record(short, short)
    assert "will take longer" in str(record.notes)
    assert assert_as_if_analysed(night).summary["recording"]["analysed_s"] > 23


def test_a_bed_outside_the_picture_is_refused_before_the_night(record, stream, tmp_path):
    with pytest.raises(somnocam.InputError, match="mostly outside the picture"):
        record(stream, choices=AnalysisOptions(bed=(400, 400, 100, 100)))
    assert not read_recorded_nights(tmp_path)


@pytest.mark.parametrize("can", [True, False])
def test_it_warns_if_it_cannot_keep_the_computer_awake(record, short, monkeypatch, can):
    monkeypatch.setenv("WAKEPY_FORCE_FAILURE", str(int(not can)))
    record(short)
    assert ("cannot be kept awake" in str(record.notes)) != can


def test_a_folder_takes_one_recorder_at_a_time(record, stream, tmp_path, monkeypatch):
    monkeypatch.setattr("somnocam.results.recorder_folder._LOCK_TIMEOUT_S", 0)
    with (
        lock_recorder_folder(tmp_path),
        pytest.raises(OutputError, match="being recorded into already"),
    ):
        record(stream)


def test_the_present_state_is_breathing_moving_or_nobody():
    status = status_from_motion(motion_of(breathing_pictures(60, 18, fps=5)))
    assert (status.state, round(status.rate_bpm)) == (LiveState.BREATHING, 18)
    cover = texture()
    body = patch(96, 54, 40)
    turn = film(lambda t: warp(cover, 30 * np.clip((t - 50) / 3, 0, 1) * body, 0), 60)
    assert status_from_motion(motion_of(turn)).state is LiveState.MOVING
    empty = motion_of(film(lambda _: cover, 60))
    assert [status_from_motion(each).state for each in (empty[:100], empty)] == [
        LiveState.UNSURE,
        LiveState.NOBODY,
    ]
