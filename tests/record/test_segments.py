"""A file stands in for the stream. MPEG-TS and NUT frame their video as RTSP does."""

from datetime import UTC, datetime, timedelta, timezone

import av
import numpy as np
import pytest

import somnocam
from somnocam.formats.cards.segments import find_recording
from somnocam.formats.live import segmenter
from somnocam.formats.live.connection import CameraConnection
from somnocam.formats.live.matroska import SourceStreams
from somnocam.formats.live.stream_clock import TimedPacket
from somnocam.formats.video.decode import decode_pictures, read_pictures
from somnocam.formats.video.packets import DecodeLog, demux_segments
from somnocam.formats.video.segment_files import list_segments
from somnocam.formats.video.sound import SOUND_HZ, read_sound
from tests.cards import facts, ffmpeg, gaps
from tests.films import breathing_pictures, clock_pictures, write_video

START = datetime(2026, 1, 31, 23, 10, 5, 250_000, timezone(timedelta(hours=-5)))


@pytest.fixture(autouse=True)
def _short_segments(monkeypatch):
    monkeypatch.setattr(segmenter, "SEGMENT_S", 4)


def store(source, folder, place=lambda pts_s: pts_s, late_sound_s=0):
    """`place` gives a timestamp its time, or None to leave it out."""
    folder.mkdir()
    with av.open(str(source)) as container:
        camera = CameraConnection(container, container.streams.video[0])
        arrivals = list(camera.receive())
        origin_s = min(a.pts_s for a in arrivals if a.is_video)
        stream = []
        is_after_gap = False
        if late_sound_s:
            arrivals.sort(key=lambda each: each.pts_s + late_sound_s * (not each.is_video))
        for each in arrivals:
            time_s = place(each.pts_s - origin_s)
            if time_s is not None:
                stream.append(TimedPacket(START.timestamp() + time_s, *each[2:], is_after_gap))
            is_after_gap = time_s is None
        tracks = SourceStreams(camera.video, camera.audio)
        return list(segmenter.write_segments(stream, tracks, folder, START.tzinfo, lambda _: None))


def pictures_in(folder, log=None):
    packets = demux_segments(find_recording([folder]).segments, log or DecodeLog())
    return {
        round(time_s, 3): picture for time_s, picture in decode_pictures(packets, 1000, DecodeLog())
    }


@pytest.mark.parametrize(
    "options",
    [
        {"tuning": {"g": "15", "bf": "0"}},
        {"tuning": {"g": "15", "bf": "3"}},
        {"codec": "libx265", "tuning": {"x265-params": "keyint=15:open-gop=0:log-level=none"}},
        {"codec": "mjpeg", "pixels": "yuvj420p"},
    ],
)
def test_every_picture_is_kept_as_it_came_and_at_its_time(tmp_path, options):
    name = "a.nut" if options.get("codec") == "mjpeg" else "a.ts"
    source = write_video(tmp_path / name, breathing_pictures(15), **options)
    written = store(source, tmp_path / "night")
    assert len(written) == 4
    assert written == list_segments(tmp_path / "night")
    assert find_recording([tmp_path / "night"]).start == START
    kept = pictures_in(tmp_path / "night")
    sent = list(read_pictures(source, 1000))
    assert list(kept) == [round(time_s, 3) for time_s, _ in sent]
    assert all(np.array_equal(kept[round(time_s, 3)], picture) for time_s, picture in sent)


def test_uneven_timestamps_do_not_add_up_to_an_error(tmp_path):
    source = write_video(tmp_path / "a.ts", clock_pictures(np.arange(600) / 10), tuning={"g": "10"})

    def uneven(pts_s):
        return pts_s + 0.03 * np.sin(17 * pts_s)

    store(source, tmp_path / "night", uneven)
    assert list(pictures_in(tmp_path / "night")) == pytest.approx(
        uneven(np.arange(600) / 10), abs=2e-3
    )


@pytest.mark.slow
def test_a_camera_that_keeps_dropping_out_is_not_taken_for_a_wrong_frame_rate(minute, tmp_path):
    source = ffmpeg("-i", minute, "-c", "copy", tmp_path / "a.ts")
    store(source, tmp_path / "night", lambda pts_s: pts_s if (pts_s + 0.01) % 9 < 6 else None)
    night = somnocam.analyze(tmp_path / "night")
    assert [(round(a), round(b)) for a, b in gaps(night)] == [(t, t + 3) for t in range(6, 54, 9)]
    assert not any("frame_rate" in warning["code"] for warning in night.summary["warnings"])


def test_a_change_of_size_begins_a_segment_that_says_so(minute, small_minute, tmp_path):
    parts = [
        ffmpeg("-i", minute, "-t", 41.95, "-c", "copy", tmp_path / "a.h264"),
        ffmpeg("-ss", 42, "-i", small_minute, "-c", "copy", tmp_path / "b.h264"),
    ]
    joined = tmp_path / "joined.h264"
    joined.write_bytes(b"".join(part.read_bytes() for part in parts))
    source = ffmpeg("-r", 10, "-i", joined, "-c", "copy", tmp_path / "a.ts")
    widths = []
    for path in store(source, tmp_path / "night"):
        with av.open(str(path)) as container:
            widths.append({frame.width for frame in container.decode(video=0)})
            assert widths[-1] == {container.streams.video[0].width}
    assert widths == 7 * [{192}] + 3 * [{96}]
    assert facts(somnocam.analyze(tmp_path / "night"))[1:] == (60, 15)


@pytest.mark.parametrize("codec", ["pcm_alaw", "pcm_mulaw", "aac"])
def test_sound_runs_on_across_segments_even_if_it_comes_late(minute, tmp_path, codec):
    tone = "-f", "lavfi", "-i", f"sine=frequency=200:sample_rate={SOUND_HZ}:samples_per_frame=320"
    options = "-t", 20, "-c:v", "copy", "-bsf:v", "h264_mp4toannexb", "-c:a", codec
    source = ffmpeg("-i", minute, *tone, *options, tmp_path / "a.nut")
    store(source, tmp_path / "night", late_sound_s=0.7)
    log = DecodeLog()
    pictures_in(tmp_path / "night", log)
    videos = find_recording([tmp_path / "night"]).videos
    sound = read_sound(log.landmarks, videos.__getitem__, 1, 19).values
    loudness = np.sqrt(np.mean(sound.reshape(-1, 40) ** 2, axis=1))
    assert loudness == pytest.approx(0.125 / np.sqrt(2), rel=0.15)


@pytest.mark.parametrize("tail", [b"", bytes(9000), np.random.default_rng(0).bytes(9000)], ids=len)
def test_a_power_cut_loses_only_the_last_second(minute, tmp_path, monkeypatch, tail):
    monkeypatch.setattr(segmenter, "SEGMENT_S", 100)
    on_the_disk = []

    def cut_off(self):
        on_the_disk.append(self.path.read_bytes())
        close(self)

    close = segmenter.MatroskaWriter.close
    monkeypatch.setattr(segmenter.MatroskaWriter, "close", cut_off)
    (path,) = store(ffmpeg("-i", minute, "-c", "copy", tmp_path / "a.ts"), tmp_path / "night")
    path.unlink()
    path.with_suffix(".mkv.part").write_bytes(on_the_disk[0] + tail)
    assert segmenter.recover_segments(path.parent) == [path] == list(path.parent.iterdir())
    (segment,) = find_recording([path.parent]).segments
    assert 58.5 < segment.duration_s <= 60


def test_an_unreadable_rest_is_left_alone(tmp_path):
    part = tmp_path / f"{datetime(2026, 1, 31, tzinfo=UTC):%Y-%m-%dT%H-%M-%S.000%z}.mkv.part"
    (part).touch()
    assert segmenter.recover_segments(tmp_path) == []
    assert list(tmp_path.iterdir()) == [part]
