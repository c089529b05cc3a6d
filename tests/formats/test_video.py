import struct
from datetime import datetime, timedelta

import av
import cv2
import numpy as np
import pytest

import somnocam
from somnocam import InputError
from somnocam.formats.cards.segments import find_recording
from somnocam.formats.video import probe as probing
from somnocam.formats.video.decode import decode_pictures, read_pictures
from somnocam.formats.video.packets import DecodeLog, demux_segments
from somnocam.formats.video.probe import probe_video
from tests.cards import gaps
from tests.films import breathing_pictures, clock_pictures, codes, restamp, time_shown, write_video

PLAIN = {"bf": "0", "g": "20"}  # as a surveillance camera encodes
CLOCK_S = np.arange(120) / 10
X265 = {"codec": "libx265", "tuning": {"x265-params": "log-level=none:keyint=30"}}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    path = tmp_path_factory.mktemp("plain") / "plain.ts"
    return write_video(path, breathing_pictures(40), tuning=PLAIN)


@pytest.fixture(scope="module")
def clock(tmp_path_factory):
    """Twelve seconds of pictures that spell their own time."""
    path = tmp_path_factory.mktemp("clock") / "clock.ts"
    return write_video(path, clock_pictures(CLOCK_S), tuning=PLAIN)


def write_dav(source, path, tenth_of=lambda index: index):
    """Wrap H.264 frames as a Dahua recorder does, each stamped `tenth_of(index)` after 23:10."""
    with av.open(str(source)) as original, path.open("wb") as file:
        for index, packet in enumerate(each for each in original.demux(video=0) if each.size):
            at = datetime(2026, 1, 31, 23, 10) + timedelta(seconds=tenth_of(index) / 10)
            fields = zip(at.timetuple(), (26, 22, 17, 12, 6, 0), strict=False)
            date = sum(value % 2000 << shift for value, shift in fields)
            extras = bytes([0x80, 0, 24, 13, 0x81, 0, 8, 10])
            length = 40 + packet.size
            kind = 0xFD if packet.is_keyframe else 0xFC
            clock_ms = 100 * tenth_of(index) % 65535
            file.write(struct.pack("<4sB3xIIIHBx", b"DHAV", kind, index, length, date, clock_ms, 8))
            file.write(extras + bytes(packet) + struct.pack("<4sI", b"dhav", length))
    return path


def assert_like_the_clip(night, duration_s=40):
    assert night.summary["recording"]["duration_s"] == pytest.approx(duration_s, abs=0.3)
    assert night.summary["breathing"]["rate_bpm"] == pytest.approx(15, abs=0.5)


def assert_every_frame_on_time(path, within_s=0.001, misplaced_frames=0, clock_resets=0):
    """Check that a video of `CLOCK_S` is decoded whole, with no cause for another warning."""
    recording = find_recording([path])
    log = DecodeLog()
    frames = list(decode_pictures(demux_segments(recording.segments, log), 1000, log))
    assert [time_shown(picture[10]) for _, picture in frames] == pytest.approx(CLOCK_S)
    assert [time_s for time_s, _ in frames] == pytest.approx(CLOCK_S, abs=within_s)
    assert log.end_s == pytest.approx(12, abs=within_s)
    assert (log.misplaced_frames, log.clock_resets) == (misplaced_frames, clock_resets)
    assert (log.damaged_packets, log.cut_off, recording.notes) == (0, [], [])
    assert recording.videos[0].assumed_fps is None


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mkv", {}),
        ("a.ts", {}),
        ("a.avi", {"codec": "mpeg4"}),
        ("a.mov", {}),
        ("reordered.avi", {}),
        ("mjpeg.avi", {"codec": "mjpeg", "pixels": "yuvj420p"}),
        ("hevc.mp4", X265),
        ("interlaced.ts", {"tuning": {"flags": "+ildct+ilme"}}),
        ("no_duration.mkv", {"options": {"live": "1"}}),
        ("fragments.mp4", {"options": {"movflags": "frag_keyframe+empty_moov"}}),
        ("a.wmv", {"codec": "wmv2"}),
        ("ten_bit.mp4", {"pixels": "yuv420p10le"}),
        ("matroska.mp4", {"format": "matroska"}),
        ("-夜 100%d [é].mp4", {}),
    ],
)
def test_common_files_give_every_frame_on_time(tmp_path, name, options):
    assert_every_frame_on_time(write_video(tmp_path / name, clock_pictures(CLOCK_S), **options))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("-夜 100%d [é].mp4", {}),
        pytest.param("mjpeg.avi", {"codec": "mjpeg", "pixels": "yuvj420p"}, marks=pytest.mark.slow),
        pytest.param("ten_bit.mp4", {"pixels": "yuv420p10le"}, marks=pytest.mark.slow),
    ],
)
def test_common_files_give_the_same_rate(tmp_path, name, options):
    night = somnocam.analyze(write_video(tmp_path / name, breathing_pictures(40), **options))
    assert_like_the_clip(night)
    assert not codes(night)


@pytest.mark.slow
def test_time_comes_from_timestamps_when_the_frame_rate_halves(tmp_path):
    pictures = ((t + 100, p) for t, p in breathing_pictures(40) if t < 10 or round(t * 10) % 2)
    assert_like_the_clip(somnocam.analyze(write_video(tmp_path / "a.mkv", pictures)))


@pytest.mark.parametrize(
    ("name", "options"), [("a.h264", {}), pytest.param("a.h265", X265, marks=pytest.mark.slow)]
)
def test_a_stream_without_timestamps_says_that_timing_is_assumed(tmp_path, name, options):
    path = write_video(tmp_path / name, breathing_pictures(40), **options)
    assert_like_the_clip(somnocam.analyze(path, fps=10))
    assert "timing_assumed" in codes(somnocam.analyze(path))
    twice_as_fast = somnocam.analyze(path, fps=20)
    assert twice_as_fast.summary["breathing"]["rate_bpm"] == pytest.approx(30, abs=1)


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


def test_an_mp4_cut_off_before_its_index_says_what_to_try(tmp_path, clip):
    (tmp_path / "a.mp4").write_bytes(clip.read_bytes()[: clip.stat().st_size // 2])
    with pytest.raises(InputError, match=r"cut off before its index.*untrunc"):
        somnocam.analyze(tmp_path / "a.mp4")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {"options": {"movflags": "faststart"}}),
        pytest.param("a.mkv", {}, marks=pytest.mark.slow),
        pytest.param("a.avi", {"codec": "mpeg4"}, marks=pytest.mark.slow),
    ],
)
def test_the_missing_end_of_a_cut_off_file_is_a_gap(tmp_path, name, options):
    path = write_video(tmp_path / name, breathing_pictures(40), tuning=PLAIN, **options)
    path.write_bytes(path.read_bytes()[: round(0.75 * path.stat().st_size)])
    night = somnocam.analyze(path)
    assert_like_the_clip(night)
    assert {"cut_off", "gaps"} <= codes(night)
    assert gaps(night)[-1] == pytest.approx((30, 40), abs=4)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {"tuning": PLAIN}),
        pytest.param("a.mkv", {"tuning": {"g": "20"}}, marks=pytest.mark.slow),
        pytest.param("a.ts", X265, marks=pytest.mark.slow),
    ],
)
def test_damage_is_a_gap_and_the_rest_is_analysed(tmp_path, name, options):
    path = write_video(tmp_path / name, breathing_pictures(80), **options)
    content = bytearray(path.read_bytes())
    middle = len(content) // 2
    length = len(content) // 10
    content[middle : middle + length] = np.random.default_rng(0).bytes(length)
    path.write_bytes(content)
    night = somnocam.analyze(path)
    assert_like_the_clip(night, duration_s=80)
    assert "gaps" in codes(night)
    assert (gaps(night)[0][0], gaps(night)[-1][1]) == pytest.approx((41, 50), abs=5)
    assert {event.type for event in night.events} == {"gap"}


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("late.mkv", lambda index, time_s: time_s + 100_000),
        ("late.ts", lambda index, time_s: time_s + 50_000),
        ("wraps.ts", lambda index, time_s: time_s + 2**33 / 90_000 - 6),
        ("uneven.mkv", lambda index, time_s: time_s + 0.04 * (index % 3)),
    ],
)
def test_timestamps_may_start_late_wrap_or_jitter(tmp_path, clock, name, change):
    assert_every_frame_on_time(restamp(clock, tmp_path / name, change), within_s=0.13)


def test_timestamps_slightly_out_of_order_are_sorted(tmp_path, clock):
    def swapped(index, time_s):
        return time_s + 0.1 * (1 + (index % 10 == 4) - (index % 10 == 5))

    assert_every_frame_on_time(restamp(clock, tmp_path / "a.ts", swapped, monotonic=False))


@pytest.mark.parametrize(
    ("change", "repair"),
    [
        (lambda index: index + 36_000 * (index == 59), "misplaced_frames"),
        (lambda index: index - 36_000 * (index >= 60), "clock_resets"),
        (lambda index: index + 9_000_000 * (index >= 60), "clock_resets"),
    ],
)
def test_a_stray_timestamp_or_a_clock_being_set_costs_no_time(tmp_path, clock, change, repair):
    assert_every_frame_on_time(write_dav(clock, tmp_path / "a.dav", change), **{repair: 1})


def test_a_dav_file_has_the_cameras_clock_and_a_stray_timestamp_its_warning(tmp_path, plain):
    path = write_dav(plain, tmp_path / "a.dav", lambda index: index + 36_000 * (index == 205))
    night = somnocam.analyze(path)
    assert_like_the_clip(night)
    assert night.summary["recording"]["start"] == "2026-01-31T23:10:00"
    assert codes(night) == {"timestamps_out_of_order"}


def test_the_start_comes_from_the_user_or_else_the_name_or_else_the_metadata(tmp_path):
    tags = {"creation_time": "2026-03-01T22:00:00Z"}
    given = datetime(2026, 1, 1, 20)
    bare, named = (
        write_video(tmp_path / name, breathing_pictures(1), tags=tags)
        for name in ("a.mp4", "bed_20260201_210000.mp4")
    )
    nights = (
        somnocam.analyze(named, start=given),
        somnocam.analyze(named),
        somnocam.analyze(bare, tmp_path / "out"),
    )
    assert [night.summary["recording"]["start"] for night in nights] == [
        "2026-01-01T20:00:00",
        "2026-02-01T21:00:00",
        "2026-03-01T22:00:00+00:00",
    ]


@pytest.mark.slow
def test_a_picture_that_changes_size_midway_is_no_movement(tmp_path):
    pictures = list(breathing_pictures(80))
    larger = ((t, cv2.resize(p, None, None, 2, 2, cv2.INTER_CUBIC)) for t, p in pictures[400:])
    parts = write_video(tmp_path / "1.ts", pictures[:400]), write_video(tmp_path / "2.ts", larger)
    (tmp_path / "a.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    night = somnocam.analyze(tmp_path / "a.ts")
    assert_like_the_clip(night, duration_s=80)
    assert {event.type for event in night.events} <= {"artefact"}


def test_a_rotated_video_is_read_upright(tmp_path, clip):
    content = bytearray(clip.read_bytes())
    matrix = content.index(b"tkhd") + 44
    content[matrix : matrix + 20] = struct.pack(">5i", 0, 1 << 16, 0, -1 << 16, 0)  # clockwise
    (tmp_path / "a.mp4").write_bytes(content)
    night = somnocam.analyze(tmp_path / "a.mp4")
    assert_like_the_clip(night)
    assert night.summary["recording"]["frame_size"] == [108, 192]
    _, picture = next(read_pictures(tmp_path / "a.mp4", 5))
    assert np.array_equal(picture, np.rot90(next(read_pictures(clip, 5))[1], -1))


def test_data_and_sound_tracks_do_not_matter(tmp_path, clock):
    def add_tracks(output, video):
        output.add_data_stream("bin_data")
        sound = output.add_stream("mp2", rate=16000, layout="mono")
        frame = av.AudioFrame.from_ndarray(np.zeros((1, 16000), np.int16), "s16", "mono")
        frame.rate = 16000
        output.mux(sound.encode(frame))

    path = restamp(clock, tmp_path / "a.ts", lambda _, time_s: time_s, prepare=add_tracks)
    assert_every_frame_on_time(path)


@pytest.mark.validation
@pytest.mark.parametrize(
    ("name", "duration_s", "code"),
    [
        ("matroska_named.mp4", 20.7, None),
        ("raw.h264", 11.7, "timing_assumed"),
        ("one_fps.mp4", 10, "low_frame_rate"),
    ],
)
def test_odd_real_files_have_their_length_and_their_warning(data, name, duration_s, code):
    night = somnocam.analyze(data / "video" / name)
    assert night.summary["recording"]["duration_s"] == pytest.approx(duration_s, abs=2)
    assert code in codes(night) if code else not codes(night) & {"gaps", "cut_off", "damaged_video"}


def test_tags_in_a_legacy_encoding_do_not_matter(tmp_path):
    content = write_video(tmp_path / "a.mp4", clock_pictures(CLOCK_S)).read_bytes()
    assert b"VideoHandler" in content
    (tmp_path / "a.mp4").write_bytes(content.replace(b"VideoHandler", b"Vid\xe9oHandler"))
    assert_every_frame_on_time(tmp_path / "a.mp4")


def test_a_stream_that_appears_in_mid_file_does_not_stop_the_reading(tmp_path):
    path = write_video(tmp_path / "a.ts", breathing_pictures(40))
    packets = np.frombuffer(path.read_bytes(), np.uint8).reshape(-1, 188).copy()
    frame_starts = np.flatnonzero((packets[:, 1] == 0x41) & (packets[:, 2] == 0))
    stray = packets[frame_starts[5]].copy()
    stray[2] = 0x77  # another stream's number
    path.write_bytes(np.insert(packets, frame_starts[200], stray, axis=0).tobytes())
    assert_like_the_clip(somnocam.analyze(path))


@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile clip.mp4\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:40\n#EXTINF:40,\nclip.mp4\n#EXT-X-ENDLIST\n",
    ],
)
def test_a_playlist_opens_nothing_else(tmp_path, clip, text):
    (tmp_path / "clip.mp4").write_bytes(clip.read_bytes())
    (tmp_path / "list.mp4").write_text(text)
    with pytest.raises(InputError, match="not a video"):
        somnocam.analyze(tmp_path / "list.mp4")


def test_a_url_is_only_a_file_name(clip):
    for name in (f"file:{clip}", f"concat:{clip}|{clip}"):
        with pytest.raises(InputError, match="no such file"):
            somnocam.analyze(name)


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
    monkeypatch.setattr(probing, limit, 30)
    with pytest.raises(InputError, match=cause):
        probe_video(clip)


@pytest.mark.parametrize("fps", [0, -5, float("nan")])
def test_an_impossible_frame_rate_is_refused(clip, fps):
    with pytest.raises(InputError, match="frame rate"):
        somnocam.analyze(clip, fps=fps)
