import av
import cv2
import numpy as np
import pytest

import somnocam
from somnocam import InputError
from somnocam.formats import video
from somnocam.formats.video import open_video
from tests.films import breathing_pictures, write_video


def codes(night):
    """The warnings, but for the one that every picture of a bare cloth gets."""
    return {warning["code"] for warning in night.summary["warnings"]} - {"no_bed_found"}


def assert_like_the_clip(night):
    assert night.summary["recording"]["duration_s"] == pytest.approx(40, abs=0.3)
    assert night.summary["breathing"]["rate_bpm"] == pytest.approx(15, abs=0.5)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mkv", {}),
        ("a.ts", {}),
        ("a.avi", {"codec": "mpeg4"}),
        ("a.wmv", {"codec": "wmv2"}),
        ("ten_bit.mp4", {"pixels": "yuv420p10le"}),
        ("matroska.mp4", {"format": "matroska"}),
        ("-夜 100%d [é].mp4", {}),
    ],
)
def test_common_files_give_the_same_rate(tmp_path, name, options):
    night = somnocam.analyze(write_video(tmp_path / name, breathing_pictures(40), **options))
    assert_like_the_clip(night)
    assert not codes(night)


def test_time_comes_from_timestamps_when_the_frame_rate_halves(tmp_path):
    pictures = ((t + 100, p) for t, p in breathing_pictures(40) if t < 10 or round(t * 10) % 2)
    assert_like_the_clip(somnocam.analyze(write_video(tmp_path / "a.mkv", pictures)))


def test_a_stream_without_timestamps_says_that_timing_is_assumed(tmp_path):
    path = write_video(tmp_path / "a.h264", breathing_pictures(40))
    assert "timing_assumed" in codes(somnocam.analyze(path))
    assert somnocam.analyze(path, fps=20).summary["breathing"]["rate_bpm"] == pytest.approx(
        30, abs=1
    )


def test_missing_frames_are_a_gap_and_not_an_apnea(tmp_path):
    pictures = ((t, p) for t, p in breathing_pictures(120) if not 50 <= t < 70)
    night = somnocam.analyze(write_video(tmp_path / "a.mkv", pictures))
    assert [(e.type, round(e.onset_s), round(e.end_s)) for e in night.events] == [("gap", 50, 70)]
    assert night.summary["recording"]["analysed_s"] == pytest.approx(100, abs=0.5)
    assert night.summary["respiratory"]["denominator_s"] <= 100.2
    assert codes(night) == {"gaps"}


def test_parts_whose_clocks_start_again_are_all_read(tmp_path):
    part = write_video(tmp_path / "part.ts", breathing_pictures(20)).read_bytes()
    (tmp_path / "a.ts").write_bytes(2 * part)
    night = somnocam.analyze(tmp_path / "a.ts")
    assert_like_the_clip(night)
    assert codes(night) == {"timestamps_restart"}


def test_a_time_lapse_has_its_frame_rate_and_nothing_usable(tmp_path):
    video_path = write_video(tmp_path / "a.mkv", breathing_pictures(100, fps=0.2))
    recording = somnocam.analyze(video_path, tmp_path / "out").summary["recording"]
    assert (recording["frame_rate_hz"], recording["usable_s"]) == (0.2, 0)


def test_one_frame_a_second_is_too_slow_for_breathing(tmp_path):
    night = somnocam.analyze(write_video(tmp_path / "a.mkv", breathing_pictures(60, fps=1)))
    assert night.summary["breathing"]["rate_bpm"] is None
    assert codes(night) == {"low_frame_rate"}


def test_two_frames_are_too_short_but_give_a_result(tmp_path):
    night = somnocam.analyze(
        write_video(tmp_path / "a.mp4", breathing_pictures(0.2)), tmp_path / "out"
    )
    assert night.summary["osa"]["status"] == "insufficient_data"
    assert "too_short" in codes(somnocam.load(tmp_path / "out"))


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.mp4", {}, "cut off before its index"),
        ("a.mp4", {"options": {"movflags": "faststart"}}, "header promises 40 s"),
        ("a.mkv", {}, "header promises 40 s"),
        ("a.avi", {"codec": "mpeg4"}, "header promises 40 s"),
    ],
)
def test_a_cut_off_file_is_refused(tmp_path, name, options, cause):
    path = write_video(tmp_path / name, breathing_pictures(40), **options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=cause):
        somnocam.analyze(path)


def test_tags_in_a_legacy_encoding_do_not_matter(tmp_path, clip):
    content = clip.read_bytes()
    assert b"VideoHandler" in content
    (tmp_path / "a.mp4").write_bytes(content.replace(b"VideoHandler", b"Vid\xe9oHandler"))
    assert_like_the_clip(somnocam.analyze(tmp_path / "a.mp4"))


def test_a_stream_that_appears_in_mid_file_does_not_stop_the_reading(tmp_path):
    path = write_video(tmp_path / "a.ts", breathing_pictures(40))
    packets = np.frombuffer(path.read_bytes(), np.uint8).reshape(-1, 188).copy()
    frame_starts = np.flatnonzero((packets[:, 1] == 0x41) & (packets[:, 2] == 0))
    stray = packets[frame_starts[5]].copy()
    stray[2] = 0x77  # another stream's number
    path.write_bytes(np.insert(packets, frame_starts[200], stray, axis=0).tobytes())
    assert_like_the_clip(somnocam.analyze(path))


def test_a_playlist_opens_nothing_else(tmp_path, clip):
    (tmp_path / "clip.mp4").write_bytes(clip.read_bytes())
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile clip.mp4\n")
    with pytest.raises(InputError, match="not a video"):
        somnocam.analyze(tmp_path / "list.mp4")


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_a_photograph_is_refused(tmp_path, name):
    cv2.imwrite(str(tmp_path / name), np.zeros((64, 64), np.uint8))
    with pytest.raises(InputError, match=r"not a video|still picture"):
        somnocam.analyze(tmp_path / name)


def test_sound_alone_is_refused(tmp_path):
    with av.open(str(tmp_path / "a.mp4"), "w") as output:
        stream = output.add_stream("aac", rate=8000, layout="mono")
        frame = av.AudioFrame.from_ndarray(np.zeros((1, 8000), np.float32), "fltp", "mono")
        frame.rate = 8000
        output.mux([*stream.encode(frame), *stream.encode()])
    with pytest.raises(InputError, match="no video track"):
        somnocam.analyze(tmp_path / "a.mp4")


@pytest.mark.parametrize(
    ("limit", "cause"), [("MAX_DURATION_S", "limit"), ("MAX_PIXELS", "larger")]
)
def test_limits_are_refused_before_decoding(clip, monkeypatch, limit, cause):
    monkeypatch.setattr(video, limit, 30)
    with pytest.raises(InputError, match=cause), open_video(clip):
        pass


@pytest.mark.parametrize("fps", [0, -5, float("nan")])
def test_an_impossible_frame_rate_is_refused(clip, fps):
    with pytest.raises(InputError, match="frame rate"):
        somnocam.analyze(clip, fps=fps)
