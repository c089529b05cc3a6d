"""A folder of segments is one night."""

from datetime import datetime, timedelta

import pytest

import somnocam
from somnocam import InputError
from somnocam.formats.cards.segments import find_recording
from tests.cards import cut, note_codes, played, played_whole, put, start_of
from tests.films import breathing_pictures, codes, write_video

LENGTH_S = 10
COUNT = 9
EVENING = datetime(2026, 1, 31, 23, 59, 20)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The uncut night, with a keyframe in each second."""
    path = tmp_path_factory.mktemp("source") / "source.mp4"
    tuning = {"x264-params": "keyint=10:scenecut=0"}
    return write_video(path, breathing_pictures(COUNT * LENGTH_S), tuning=tuning)


@pytest.fixture(scope="module")
def parts(source):
    starts_s = range(0, COUNT * LENGTH_S, LENGTH_S)
    path = source.with_name("part.mp4")
    return [cut(source, path, start_s, start_s + LENGTH_S).read_bytes() for start_s in starts_s]


def place(folder, parts, pattern, start=EVENING, clock=lambda moment: moment):
    paths = []
    for index, content in enumerate(parts):
        moment = clock(start + timedelta(seconds=index * LENGTH_S))
        paths.append(folder / moment.strftime(pattern).format(index + 7))
        paths[-1].parent.mkdir(parents=True, exist_ok=True)
        paths[-1].write_bytes(content)
    return paths


def assert_plays_as(source, inputs, gap=(0, 0)):
    """Return the recording, which must have the source's length and, but for a gap, its frames."""
    recording = find_recording(inputs)
    frames, end_s = played_whole(source)
    kept = [frame for frame in frames if not gap[0] <= frame[0] < gap[1]]
    assert played(recording) == (kept, end_s)
    return recording


def paths_of(recording):
    return [segment.path for segment in recording.segments]


def assert_whole(night, gaps=()):
    assert night.summary["recording"]["duration_s"] == pytest.approx(COUNT * LENGTH_S, abs=0.3)
    assert night.summary["breathing"]["rate_bpm"] == pytest.approx(15, abs=0.5)
    events = [
        (e.type, round(e.onset_s), round(e.end_s)) for e in night.events if e.type != "out_of_view"
    ]
    assert events == [("gap", *span) for span in gaps]


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y%m%d/%H/%M%S.mp4",
        "{}_bed_%Y-%m-%d_%H-%M-%S.MP4",
        "%Y-%m-%d/%H.%M.%S[R].dav",
        "%Y%m%d%H%M%S",
    ],
)
def test_segments_join_across_midnight(tmp_path, source, parts, pattern):
    paths = place(tmp_path, parts, pattern)
    for name in (f"._{paths[0].name}", "a.jpg", "a.THM", "a_thumb.mp4", ".trash/a.mp4"):
        put(paths[0].parent / name, parts[0])
    (tmp_path / "index.bin").write_text("not video")
    recording = assert_plays_as(source, [tmp_path])
    assert not recording.notes
    assert (start_of(recording), paths_of(recording)) == (EVENING.isoformat(), paths)


def test_the_cuts_are_no_movement(tmp_path, parts):
    paths = place(tmp_path, parts, "%Y%m%d/%H/%M%S.mp4")
    night = somnocam.analyze(tmp_path)
    assert_whole(night)
    assert not codes(night)
    assert night.summary["recording"]["start"] == EVENING.isoformat()
    assert night.summary["recording"]["sources"] == list(map(str, paths))


def test_named_files_are_put_in_order_and_a_second_download_is_left_out(tmp_path, source, parts):
    paths = place(tmp_path, parts, "%Y%m%d_%H%M%S.mp4")
    copy = put(paths[2].with_stem(f"{paths[2].stem} (1)"), parts[2])
    assert_plays_as(source, [*paths[::-1], copy])


def test_segments_without_times_join_in_order_of_name_and_say_so(tmp_path, source, parts):
    place(tmp_path, parts, "part{}.mp4")
    assert note_codes(assert_plays_as(source, [tmp_path])) == {"order_assumed"}


@pytest.mark.parametrize(
    ("change", "hours"), [(datetime(2026, 10, 25, 3), -1), (datetime(2026, 3, 8, 2), 1)]
)
def test_a_clock_change_leaves_no_gap_and_no_muddle(tmp_path, source, parts, change, hours):
    start = change - timedelta(seconds=40)
    paths = place(
        tmp_path,
        parts,
        "%Y%m%d_%H%M%S.mp4",
        start,
        lambda at: at + timedelta(hours=hours * (at >= change)),
    )
    recording = assert_plays_as(source, [tmp_path])
    assert (paths_of(recording), note_codes(recording)) == (paths, {"clock_change"})


def test_a_missing_segment_stays_a_gap(tmp_path, parts):
    paths = place(tmp_path, parts, "%Y%m%d_%H%M%S.mp4")
    paths[4].unlink()
    assert_whole(somnocam.analyze(tmp_path), gaps=[(40, 50)])


def test_bad_segments_at_both_ends_are_gaps_in_the_result(tmp_path, parts):
    paths = place(tmp_path, [b"", *parts[1:-1], parts[-1][:3000]], "%Y%m%d_%H%M%S.mp4")
    night = somnocam.analyze(tmp_path)
    assert_whole(night, gaps=[(0, 10), (80, 90)])
    assert any(paths[0].name in warning["message"] for warning in night.summary["warnings"])


@pytest.mark.parametrize(("index", "kept"), [(0, 0), (4, 3000), (8, 3000)])
@pytest.mark.parametrize("pattern", ["%Y%m%d_%H%M%S.mp4", "part{}.mp4"])
def test_a_bad_segment_is_a_gap_and_is_named(tmp_path, source, parts, pattern, index, kept):
    bad = place(tmp_path, parts, pattern)[index]
    bad.write_bytes(parts[index][:kept])
    recording = assert_plays_as(source, [tmp_path], gap=(10 * index, 10 * index + 10))
    assert any(bad.name in message for _, message in recording.notes)


def test_what_a_camera_repeats_in_its_next_file_counts_once(tmp_path):
    pictures = list(breathing_pictures(90))
    for start_s in (0, 27, 57):
        own = (
            (t - start_s, p) for t, p in pictures if start_s <= t < 30 * round(start_s / 30) + 30
        )
        write_video(tmp_path / f"20260131_2310{start_s:02}.mp4", own)
    assert_whole(somnocam.analyze(tmp_path))


@pytest.mark.parametrize(
    ("first", "second", "later_s"),
    [
        ("cam1_%Y%m%d_%H%M%S.mp4", "cam2_%Y%m%d_%H%M%S.mp4", 0),
        ("bed/%Y%m%d_%H%M%S.mp4", "garden/%Y%m%d_%H%M%S.mp4", 600),
        ("%Y%m%d_%H%M%S_1.mp4", "%Y%m%d_%H%M%S_2.mp4", 3),
        ("1/%Y%m%d_%H%M%S.mp4", "2/%Y%m%d_%H%M%S.mp4", 0),
        ("left{}.mp4", "right{}.mp4", 0),
    ],
)
def test_two_cameras_are_refused_by_name(tmp_path, parts, first, second, later_s):
    ours = place(tmp_path, parts[:2], first)
    theirs = place(tmp_path, parts[:2], second, EVENING + timedelta(seconds=later_s))
    with pytest.raises(InputError, match="cameras") as refusal:
        somnocam.analyze(tmp_path)
    assert all(str(each[0].relative_to(tmp_path)) in str(refusal.value) for each in (ours, theirs))


def test_a_folder_of_several_nights_is_refused_unread(tmp_path):
    for name in ("20260131_230000.mp4", "20260202_230000.mp4"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match=r"span 48 h.*\n.*batch"):
        somnocam.analyze(tmp_path)
