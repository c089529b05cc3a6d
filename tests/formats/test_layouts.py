"""The ways in which cameras name, nest and split their files all give the same night."""

import os
import struct
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import somnocam
from somnocam import InputError
from somnocam.core.dates import parse_zone
from somnocam.formats.cards.segments import find_recording
from tests.cards import cut, facts, ffmpeg, gaps, note_codes, played, played_whole, put, start_of
from tests.commands import run
from tests.films import codes

EVENING = datetime(2026, 1, 30, 23, 59, 30)
LOCAL, IN_UTC, BERLIN = (f"2026-01-30T23:59:30{zone}" for zone in ("", "+00:00", "+01:00"))


def spelled(pattern, start, length_s=30, number=0):
    """`{e:...}` is the file's end, and `{unix}` its start on a clock an hour ahead of UTC."""
    unix = round(start.replace(tzinfo=UTC).timestamp()) - 3600
    american = f"{start.month}-{start.day}-{start.year}, {start.hour % 12 or 12}.{start:%M.%S}"
    american += "pm" if start.hour > 11 else "am"
    end = start + timedelta(seconds=length_s)
    return start.strftime(pattern.format(e=end, unix=unix, us=american, n=number))


def halves(source, folder, pattern, start=EVENING, tags=lambda start: (), kind="mp4"):
    paths = []
    for number, at_s in enumerate((0, 30)):
        at = start + timedelta(seconds=at_s)
        path = folder / spelled(pattern, at, number=number)
        paths.append(cut(source, path, at_s, at_s + 30, tags=tags(at), kind=kind))
    return paths


def assert_whole(folder, source, start, **options):
    """Return the folder's recording, which must begin at `start` and play just as `source` does."""
    recording = find_recording([folder], **options)
    assert start_of(recording) == start
    assert played(recording) == played_whole(source)
    return recording


LAYOUTS = {
    "Tapo": ("%Y%m%d_%H%M%S_tp0000{n}.mp4", LOCAL),
    "Tapo by pytapo": ("%Y-%m-%d %H_%M_%S-{e:%Y-%m-%d %H_%M_%S}.mp4", LOCAL),
    "Yi": ("record/%YY%mM%dD%HH/%MM%SS30.mp4", LOCAL),
    "Yi with a prefix": ("record/%YY%mM%dD%HH/E1%MM%SS30.mp4", LOCAL),
    "Xiaomi": ("MIJIA_RECORD_VIDEO/%Y%m%d%H/%MM%SS_{unix}.mp4", BERLIN),
    "Xiaomi on a NAS": ("xiaomi_camera_videos/78DF72BBDC20/%Y%m%d%H/%MM%SS_{unix}.mp4", BERLIN),
    "newer Xiaomi": ("XiaomiCamera_00_B888809/00_%Y%m%d%H%M%S_{e:%Y%m%d%H%M%S}.mp4", LOCAL),
    "Reolink": ("Mp4Record/%Y-%m-%d/RecM0A_DST%Y%m%d_%H%M%S_{e:%H%M%S}_6D2880_1A46{n}.mp4", LOCAL),
    "Reolink by FTP": ("%Y/%m/%d/Bedroom_00_%Y%m%d%H%M%S.mp4", LOCAL),
    "Eufy, if it is not encrypted": ("Camera01/%Y%m%d%H%M%S.dat", LOCAL),
    "Hikvision export": ("192.168.1.64_01_%Y%m%d%H%M%S000.mp4", LOCAL),
    "Hikvision recorder": ("ch01_%Y%m%d%H%M%S.mp4", LOCAL),
    "Dahua": ("%Y-%m-%d/001/dav/%H/%H.%M.%S-{e:%H.%M.%S}[R][0@0][0].dav", LOCAL),
    "Dahua recorder": ("NVR_ch1_main_%Y%m%d%H%M%S_{e:%Y%m%d%H%M%S}.dav", LOCAL),
    "UniFi": ("Bedroom - {us}.mp4", LOCAL),
    "UniFi with its zone": ("G5 Flex {us} GMT+1 - {us} GMT+1.mp4", BERLIN),
    "UniFi in America": ("Bedroom {us} CST - {us} CST.mp4", f"{LOCAL}-06:00"),
    "Frigate": ("recordings/%Y-%m-%d/%H/bedroom/%M.%S.mp4", IN_UTC),
    "motionEye": ("Camera1/%Y-%m-%d/%H-%M-%S.mp4", LOCAL),
    "motion": ("0{n}-01-%Y%m%d%H%M%S.mkv", LOCAL),
    "Foscam": ("R2C_00626EA776E4/record/MDalarm_%Y%m%d_%H%M%S.mkv", LOCAL),
    "Blink": ("Bedroom_%Y-%m-%dT%H_%M_%S-0800.mp4", f"{LOCAL}-08:00"),
    "Android": ("DCIM/Camera/VID_%Y%m%d_%H%M%S.mp4", LOCAL),
    "Samsung": ("DCIM/Camera/%Y%m%d_%H%M%S.mp4", LOCAL),
    "Pixel": ("DCIM/Camera/PXL_%Y%m%d_%H%M%S000.TS.mp4", IN_UTC),
}


@pytest.mark.parametrize("camera", LAYOUTS)
def test_a_makers_layout_gives_the_night_across_midnight(tmp_path, minute, camera):
    pattern, start = LAYOUTS[camera]
    first, _ = halves(minute, tmp_path, pattern)
    for junk in (first.with_suffix(".jpeg"), first.with_name(f"{first.name}.thumb")):
        put(junk)
    put(first.with_name("tmp.mp4.tmp"), minute.read_bytes()[:20_000])
    recording = assert_whole(tmp_path, minute, start)
    assert note_codes(recording) == ({"times_in_utc"} if start == IN_UTC else set())
    assert recording.passed_over == {"other": 2, "unfinished": 1}


def test_a_cards_start_warning_and_unused_files_reach_the_result(tmp_path, minute):
    first, _ = halves(minute, tmp_path, LAYOUTS["Frigate"][0])
    put(first.with_suffix(".jpeg"))
    night = somnocam.analyze(tmp_path)
    assert facts(night) == (IN_UTC, 60, 15)
    assert codes(night) == {"times_in_utc"}
    assert night.summary["recording"]["passed_over"] == {"other": 1}


def test_wyze_names_only_the_minute(tmp_path, minute):
    for name in ("20260130/23/59.mp4", "20260131/00/00_new.mp4"):
        cut(minute, tmp_path / "record" / name)
    put(tmp_path / "alarm/20260130/23_59_10.jpg")
    cut(minute, tmp_path / "time_lapse/time_Task_1769817600/record.mp4")
    recording = find_recording([tmp_path])
    frames, _ = played_whole(minute)
    again = [(round(time_s + 60, 1), content) for time_s, content in frames]
    assert start_of(recording) == "2026-01-30T23:59:00"
    assert played(recording) == (frames + again, 120)


def apple(start):
    return {
        "com.apple.quicktime.creationdate": f"{start.isoformat()}+0100",
        "creation_time": "2026-03-01T10:00:00Z",
    }


def android(start):
    end = start + timedelta(seconds=30, hours=-1)
    return {"com.android.model": "Pixel 8", "creation_time": f"{end.isoformat()}Z"}


def samsung(start):
    return android(start) | {"com.samsung.android.utc_offset": "+0100"}


@pytest.mark.parametrize(
    ("tags", "start"),
    [(apple, BERLIN), (android, "2026-01-30T22:59:30+00:00"), (samsung, BERLIN)],
)
def test_a_phones_headers_give_the_start(tmp_path, minute, tags, start):
    paths = halves(minute, tmp_path, "DCIM/10{n}APPLE/IMG_000{n}.MOV", tags=tags)
    assert_whole(tmp_path, minute, start)
    first = find_recording(paths[:1])
    frames, _ = played_whole(minute)
    assert (start_of(first), played(first)) == (start, (frames[:300], 30))


def test_any_headers_that_stamp_the_end_are_known_by_how_the_files_fit(tmp_path, minute):
    for name, start_s, end_s in (("b", 0, 42), ("a", 42, 60)):
        end = EVENING + timedelta(seconds=end_s)
        cut(minute, tmp_path / f"{name}.mp4", start_s, end_s, tags={"creation_time": f"{end}Z"})
    assert_whole(tmp_path, minute, IN_UTC)


def test_the_time_of_an_export_does_not_place_its_files(tmp_path, minute):
    def exported(start):
        return {"creation_time": f"2026-03-01T10:00:0{start.second // 30}Z"}

    halves(minute, tmp_path, "part{n}.mp4", tags=exported)
    assert note_codes(assert_whole(tmp_path, minute, None)) == {"order_assumed"}


def test_files_on_the_card_itself_are_dated_by_their_last_write(tmp_path, minute):
    for path, end_s in zip(halves(minute, tmp_path, "{n}.mp4"), (30, 60), strict=True):
        os.utime(path, (0, EVENING.timestamp() + end_s))
    assert_whole(tmp_path, minute, LOCAL)


@pytest.fixture(scope="module")
def program_streams(minute, tmp_path_factory):
    """The two halves of the minute, as the bytes of MPEG program streams."""
    folder = tmp_path_factory.mktemp("program_streams")
    paths = halves(minute, folder, "{n}.mp4")
    options = "-bf", 0, "-f", "vob"
    return [ffmpeg("-i", path, *options, path.with_suffix(".vob")).read_bytes() for path in paths]


def hikvision(streams, folder, order=(0, 1)):
    """Program streams under the wrong suffix, padded to one size, among files not yet used."""
    for number, content in zip(order, streams, strict=True):
        put(folder / f"hiv{number:05}.mp4", content)
    for name in (*(f"hiv{number:05}.mp4" for number in range(114)), "index00.bin", "index01.bin"):
        with (folder / name).open("ab") as file:
            file.truncate(2**20)


@pytest.mark.usefixtures("quickly")
def test_files_that_a_camera_has_only_reserved_are_counted_in_one_line(tmp_path, program_streams):
    hikvision(program_streams, tmp_path / "card")
    printed = run("analyze", tmp_path / "card", "-o", tmp_path / "out").stdout
    night = somnocam.load(tmp_path / "out")
    assert facts(night) == (None, 60, 15)
    assert not gaps(night)
    assert "114 files: 112 blank, 2 other" in printed
    assert "114 files: 112 blank" in (tmp_path / "out/report.html").read_text()
    (row,) = somnocam.batch(tmp_path / "card", tmp_path / "nights").rows
    assert (row["id"], row["duration_s"]) == ("card", 60)


def test_hikvisions_index_dates_a_ring_of_files(tmp_path, program_streams):
    hikvision(program_streams, tmp_path, order=(113, 0))
    index = bytearray(1280 + 114 * 32 + 114 * 256 * 80)
    struct.pack_into("<I", index, 12, 114)
    for number, start_s in ((113, 0), (0, 30)):
        seconds = round(EVENING.replace(tzinfo=UTC).timestamp()) + start_s
        struct.pack_into("<B7xQQ", index, 1280 + 114 * 32 + number * 256 * 80, 1, seconds, 0)
    put(tmp_path / "index00.bin", index)
    night = somnocam.analyze(tmp_path)
    assert facts(night) == (LOCAL, 60, 15)
    assert night.summary["recording"]["sources"][0].endswith("hiv00113.mp4")


def test_an_encrypted_card_says_what_to_do(tmp_path):
    put(tmp_path / "Camera01/20260130235930.dat", np.random.default_rng(0).bytes(50_000))
    with pytest.raises(InputError, match=r"encrypt.*app"):
        somnocam.analyze(tmp_path)


@pytest.mark.parametrize(
    ("main", "second"),
    [
        ("RecM02_%Y%m%d_%H%M%S_{e:%H%M%S}_6D28808_20000.mp4", "RecS02_%Y%m%d_%H%M%S_6D28_8000.mp4"),
        ("NVR_ch1_main_%Y%m%d%H%M%S.mp4", "NVR_ch1_extra1_%Y%m%d%H%M%S.mp4"),
        ("%Y-%m-%d/%H/bedroom/%M.%S.mp4", "%Y-%m-%d/%H/bedroom@sub/%M.%S.mp4"),
        ("sharp/%Y%m%d_%H%M%S.mp4", "phone/%Y%m%d_%H%M%S.mp4"),
        ("%Y%m%d_%H%M%S_1.mp4", "%Y%m%d_%H%M%S_0.mp4"),
        ("main/part{n}.mp4", "sub/part{n}.mp4"),
    ],
)
def test_the_better_of_two_streams_is_used(tmp_path, minute, small_minute, main, second):
    card = tmp_path / "card"
    paths = halves(minute, card, main)
    halves(small_minute, card, second)
    recording = find_recording([card])
    assert (recording.frame_size, played(recording)) == ((192, 108), played_whole(minute))
    assert [segment.path for segment in recording.segments] == paths
    assert recording.passed_over == {"repeated": 2}


def test_the_second_stream_fills_in_and_takes_over_if_the_first_has_little(
    tmp_path, minute, small_minute
):
    for at_s in range(0, 60, 6):
        for stream, source in (("main", minute), ("sub", small_minute)):
            cut(source, tmp_path / stream / f"20260131_2310{at_s:02}.mp4", at_s, at_s + 6)
    (tmp_path / "main/20260131_231000.mp4").unlink()
    recording = find_recording([tmp_path])
    assert [each.path.parent.name for each in recording.segments] == ["sub", *9 * ["main"]]
    assert recording.frame_size == (192, 108)
    for path in sorted((tmp_path / "main").iterdir())[3:]:
        path.unlink()
    assert {each.path.parent.name for each in find_recording([tmp_path]).segments} == {"sub"}


@pytest.fixture(scope="module")
def other_rooms(other_room, tmp_path_factory):
    """The other room by the size of its pictures."""
    path = tmp_path_factory.mktemp("other") / "small.mp4"
    options = "-vf", "scale=96:54", "-g", 30, "-preset", "ultrafast"
    return {"192:108": other_room, "96:54": ffmpeg("-i", other_room, *options, path)}


@pytest.mark.parametrize("scale", ["192:108", "96:54"])
@pytest.mark.parametrize(
    ("first", "second", "later_s"),
    [
        ("00_%Y%m%d%H%M%S.mp4", "10_%Y%m%d%H%M%S.mp4", 0),
        ("%Y%m%d_%H%M%S.mp4", "%Y%m%d_%H%M%S.mp4", 4),
        ("main/%Y%m%d_%H%M%S.mp4", "sub/%Y%m%d_%H%M%S.mp4", 0),
        ("bed/%Y%m%d_%H%M%S.mp4", "garden/%Y%m%d_%H%M%S.mp4", 60),
    ],
)
def test_two_scenes_are_two_cameras_whatever_their_names(
    tmp_path, minute, other_rooms, first, second, later_s, scale
):
    card = tmp_path / "card"
    halves(minute, card, first)
    halves(other_rooms[scale], card, second, EVENING + timedelta(seconds=later_s))
    with pytest.raises(InputError, match=r"cameras.*Give the folder or the files of one"):
        somnocam.analyze(card)


def test_parts_that_share_one_time_follow_each_other_if_they_show_one_scene(
    tmp_path, minute, other_room
):
    halves(minute, tmp_path, "20260130_235930_{n}.mp4")
    assert_whole(tmp_path, minute, LOCAL)
    cut(other_room, tmp_path / "20260130_235930_1.mp4")
    with pytest.raises(InputError, match="cameras"):
        somnocam.analyze(tmp_path)


def test_copies_of_events_beside_a_continuous_recording_count_once(tmp_path, minute):
    cut(minute, tmp_path / "record/20260131_231000.mp4")
    for at_s in (6, 39):
        cut(minute, tmp_path / f"alarm_record/20260131/2310{at_s:02}.mp4", at_s, at_s + 12)
    assert assert_whole(tmp_path, minute, "2026-01-31T23:10:00").passed_over == {"repeated": 2}


def test_an_undated_file_is_named_if_small_and_refused_if_large(tmp_path, minute):
    for number in range(3):
        cut(minute, tmp_path / f"20260131_231{number}00.mp4")
    cut(minute, tmp_path / "test.mp4", 0, 3)
    ((code, message),) = find_recording([tmp_path]).notes
    assert (code, "test.mp4" in message) == ("undated_file", True)
    cut(minute, tmp_path / "test.mp4")
    with pytest.raises(InputError, match=r"test\.mp4: has no date"):
        somnocam.analyze(tmp_path)


@pytest.mark.parametrize(
    ("names", "made", "start", "is_guess"),
    [
        (["2-3-2026, 11.59.30pm", "2-4-2026, 12.00.00am"], None, "2026-02-03T23:59:30", False),
        (["03.02.2026 23-59-30", "04.02.2026 00-00-00"], None, "2026-02-03T23:59:30", False),
        (["02-03-2026 23-10-00"], datetime(2026, 2, 5), "2026-02-03T23:10:00", False),
        (["02-03-2026 23-10-00"], datetime(2026, 3, 3), "2026-03-02T23:10:00", False),
        (["2-3-2026, 11.10.05pm"], datetime(2026, 9, 1), "2026-02-03T23:10:05", True),
        (["2-3-2026 11.10.05 PM"], datetime(2026, 9, 1), "2026-02-03T23:10:05", True),
        (["02.03.2026, 23-10-05"], datetime(2026, 9, 1), "2026-03-02T23:10:05", True),
        (["02.03.2026 23-10-05"], datetime(2026, 9, 1), "2026-03-02T23:10:05", True),
    ],
)
def test_day_and_month_are_told_apart_by_evidence_or_else_with_a_warning(
    tmp_path, minute, names, made, start, is_guess
):
    for name in names:
        path = cut(minute, tmp_path / f"{name}.mp4", 0, 3)
        os.utime(path, (0, (made or datetime(2026, 9, 1)).timestamp()))
    recording = find_recording([tmp_path])
    assert recording.start.isoformat() == start
    assert [code for code, _ in recording.notes] == ["date_unclear"] * is_guess


def test_a_name_in_local_time_puts_headers_in_utc_on_that_clock(tmp_path, minute):
    for name, at_s in (("20260131_231000", 0), ("2", 30)):
        tags = {"creation_time": f"2026-01-31T22:10:{at_s:02}Z"}
        cut(minute, tmp_path / f"card/{name}.mp4", at_s, at_s + 30, tags=tags)
    scoring = put(tmp_path / "card/scoring.csv", b"start,duration,type\n23:10:20,12,Hypopnea\n")
    night = somnocam.analyze(tmp_path / "card", tmp_path / "out", scoring=scoring)
    assert facts(night) == ("2026-01-31T23:10:00+01:00", 60, 15)
    assert [event.onset_s for event in night.scored] == [20]
    assert b"23.10.00" in (tmp_path / "out/signals.edf").read_bytes()[:256]


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("america/new york", "2026-01-30T18:59:30-05:00"),
        ("UTC+5:30", "2026-01-31T05:29:30+05:30"),
        ("Europe/London", IN_UTC),
    ],
)
def test_the_users_zone_gives_local_time(tmp_path, minute, zone, start):
    halves(minute, tmp_path / "card", LAYOUTS["Frigate"][0])
    assert not assert_whole(tmp_path / "card", minute, start, zone=parse_zone(zone)).notes


def test_utc_files_keep_their_length_when_the_users_clocks_change(tmp_path, minute):
    halves(minute, tmp_path, LAYOUTS["Frigate"][0], datetime(2026, 10, 25, 0, 59, 30))
    out = tmp_path / "out.somnocam"
    run("analyze", tmp_path, "-o", out, "--timezone", "Europe/Berlin")
    night = somnocam.load(out)
    assert facts(night) == ("2026-10-25T02:59:30+02:00", 60, 15)
    assert not codes(night)
