"""A night is decoded in chunks, which must leave no trace in the result."""

import errno
import os
import subprocess
import sys
import time

import numpy as np
import pytest

import somnocam
from somnocam import OutputError
from somnocam.analysis.measure import footage
from somnocam.formats.cards.segments import find_recording
from somnocam.formats.video import chunks
from somnocam.formats.video.decode import read_pictures
from somnocam.storage import cache
from somnocam.vision.flow import SHIFT, tile_motion
from tests.commands import run
from tests.conftest import STORED
from tests.films import breathing_pictures, write_video
from tests.formats.test_video import X265, assert_like_the_clip


@pytest.fixture(autouse=True)
def kept(tmp_path, monkeypatch):
    monkeypatch.setenv("SOMNOCAM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """Three chunks, with an apnea across the first cut."""
    pictures = breathing_pictures(140, fps=5, depth=lambda time_s: 0 if 50 < time_s < 70 else 0.8)
    return write_video(tmp_path_factory.mktemp("night") / "a.mp4", pictures, tuning={"g": "23"})


@pytest.fixture(scope="module")
def plain(video):
    """The video's result from one worker, with no cache and no interruption."""
    return somnocam.analyze(video, video.with_name("plain"), workers=1, cache=False)


@pytest.fixture
def decoded(monkeypatch):
    """The names of the chunks that get decoded."""
    names = []
    measure = footage._measure_chunk

    def noted(packets, size, path):
        names.append(path.name)
        measure(packets, size, path)

    monkeypatch.setattr(footage, "_measure_chunk", noted)
    return names


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".npz"}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("plain.ts", {"tuning": {"g": "23", "bf": "0"}}),
        ("open.mkv", {"tuning": {"x264-params": "keyint=23:open-gop=1:b-adapt=0"}}),
        (
            "closed.h265",
            {"codec": "libx265", "tuning": {"x265-params": "keyint=20:open-gop=0:log-level=none"}},
        ),
        ("open.mp4", {"codec": "libx265", "tuning": {"x265-params": "keyint=23:log-level=none"}}),
    ],
)
def test_no_motion_is_lost_between_chunks(tmp_path, monkeypatch, name, options):
    path = write_video(tmp_path / name, breathing_pictures(30), **options)
    monkeypatch.setattr(footage, "CHUNK_S", 2)
    with footage.read_footage(find_recording([path]), keep=False) as found:
        in_chunks = found.motion[:]
    whole = tile_motion(read_pictures(path, 5))
    assert in_chunks.shape == whole.shape
    paths = [np.cumsum(each[:, SHIFT], axis=0)[:, 1, 9, 13] for each in (in_chunks, whole)]
    # At a cut the keyframe stands in for the frame before it, so only that sample may differ.
    assert np.percentile(np.abs(paths[0] - paths[1]), 85) < 0.05 * np.ptp(paths[1])


@pytest.mark.parametrize("name", ["a.h265", "a.avi"])
def test_cutting_a_stream_of_unknown_order_is_not_damage(tmp_path, monkeypatch, name):
    options = X265 if name == "a.h265" else {"tuning": {"x264-params": "keyint=23:open-gop=1"}}
    monkeypatch.setattr(footage, "CHUNK_S", 9)
    night = somnocam.analyze(
        write_video(tmp_path / name, breathing_pictures(40), **options), fps=10
    )
    assert_like_the_clip(night)
    assert not night.events


@pytest.mark.parametrize("tuning", [{"g": "23", "bf": "0"}, {"g": "23", "bf": "3"}])
def test_skipping_unneeded_frames_changes_no_picture(tmp_path, tuning):
    path = write_video(tmp_path / "a.mp4", breathing_pictures(10), tuning=tuning)
    every = dict(read_pictures(path, 100))
    few = list(read_pictures(path, 2))
    assert (len(every), len(few)) == (100, 20)
    assert all(np.array_equal(picture, every[time_s]) for time_s, picture in few)


def test_the_result_is_the_same_for_any_number_of_workers(video, plain, tmp_path):
    night = somnocam.analyze(video, tmp_path / "five", workers=5, cache=False)
    assert contents(night.path) == contents(plain.path)
    assert [event.type for event in night.events] == ["central_apnea"]


def test_a_chunk_too_large_to_hold_gives_the_same(video, plain, monkeypatch):
    monkeypatch.setattr(footage, "_MAX_HELD_BYTES", 50_000)
    assert somnocam.analyze(video).summary == plain.summary


def test_only_what_is_missing_or_damaged_is_decoded_again(video, tmp_path, kept, decoded):
    somnocam.analyze(video, tmp_path / "first")
    decoded.clear()
    somnocam.analyze(video, tmp_path / "other", model=STORED / "osa-format-1.npz")
    assert not decoded
    _, lost, torn, *_ = sorted(kept.glob("*/*.zip"))
    lost.unlink()
    torn.write_bytes(torn.read_bytes().replace(b"\0\0\0", b"\0\1\0", 50))
    somnocam.analyze(video, tmp_path / "again")
    assert sorted(decoded) == [lost.name, torn.name]
    assert contents(tmp_path / "again") == contents(tmp_path / "first")


def test_a_changed_file_is_not_taken_from_the_cache(tmp_path):
    for rate_bpm in (12, 20):
        path = write_video(tmp_path / "a.mp4", breathing_pictures(40, rate_bpm, fps=5))
        found = somnocam.analyze(path, tmp_path / f"{rate_bpm}").summary["breathing"]["rate_bpm"]
        assert found == pytest.approx(rate_bpm, abs=1)


@pytest.mark.slow
def test_a_killed_run_looks_unfinished_and_resumes_to_the_same(video, plain, tmp_path, kept):
    command = [sys.executable, "-m", "somnocam", "analyze", video, "-o", tmp_path / "out"]
    with subprocess.Popen([*command, "--workers", "1"]) as process:
        while process.poll() is None and not list(kept.glob("*/00001.zip")):
            time.sleep(0.005)
        process.kill()
    assert not list(tmp_path.rglob("summary.json"))
    somnocam.analyze(video, tmp_path / "out")
    assert contents(tmp_path / "out") == contents(plain.path)


def test_a_disk_that_fills_while_decoding_loses_no_earlier_result(clip, tmp_path, monkeypatch):
    somnocam.analyze(clip, tmp_path / "out")
    before = contents(tmp_path / "out")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(chunks.ChunkWriter, "add_still", full)
    with pytest.raises(OutputError, match="the disk is full"):
        somnocam.analyze(clip, tmp_path / "out", fps=20)
    assert contents(tmp_path / "out") == before


def test_stills_are_kept_only_in_the_cache_and_only_if_allowed(clip, tmp_path, kept):
    somnocam.analyze(clip)
    run("analyze", clip, "-o", tmp_path / "out", "--no-cache")
    assert not list(tmp_path.rglob("*.zip"))
    run("analyze", clip, "-o", tmp_path / "out")
    assert [path.parent.parent for path in tmp_path.rglob("*.zip")] == [kept]
    (kept / "mine.txt").touch()
    run("clear-cache")
    assert [path.name for path in kept.iterdir()] == ["mine.txt"]


def test_old_and_surplus_entries_are_removed(kept, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 250)
    for hours in (0, 2, 3, 200):
        entry = kept / f"night-{0:024}-{hours:024}"
        entry.mkdir(parents=True)
        (entry / "00000.zip").write_bytes(bytes(100 * (hours < 100)))
        os.utime(entry, (time.time() - 3600 * hours,) * 2)
    cache.open_entry(f"{0:024}", f"{1:024}")
    assert sorted(int(path.name[-24:]) for path in kept.iterdir()) == [0, 1, 2]
