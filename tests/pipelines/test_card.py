"""A card of several nights: picking one, analysing them all, and coming back next week."""

import os
import re
import shlex
import shutil
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import numpy as np
import pytest

import somnocam
from somnocam import InputError
from somnocam.analysis.open import open_video
from somnocam.core.clocks import ALL_TIME, TimeWindow
from somnocam.core.dates import parse_clock_time
from somnocam.core.settings import AnalysisOptions, NightSettings
from somnocam.formats.cards.segments import find_recording
from somnocam.formats.video import header
from somnocam.models.selection import Models
from somnocam.pipelines.batch import planning as planning
from somnocam.pipelines.batch import time_in_bed
from somnocam.pipelines.sources import reopen_recording
from somnocam.results.card_history import CardHistory
from tests import days
from tests.cards import cut, facts, played, put, start_of
from tests.commands import run
from tests.conftest import STORED
from tests.films import film, texture, write_video
from tests.formats.test_layouts import halves
from tests.sequences import belt

WYZE = "record/%Y%m%d/%H/%M.mp4"


def place(source, card, *moments, pattern=WYZE):
    for moment in moments:
        put(card / datetime.fromisoformat(moment).strftime(pattern), source.read_bytes())
    return card


@pytest.fixture
def three_nights(minute, tmp_path):
    return place(minute, tmp_path / "my card", *(f"2026-01-{day} 23:10" for day in (29, 30, 31)))


@pytest.fixture
def two_nights(minute, tmp_path):
    cut(minute, tmp_path / "card/record/20260131/06/59.mp4", 0, 30)
    cut(minute, tmp_path / "card/record/20260131/23/00.mp4", 30, 60)
    return tmp_path / "card"


def planned(folder, window=ALL_TIME):
    """Each night's id, and the number of its files if it was found on a card."""
    options = AnalysisOptions(since=window.since, until=window.until)
    ledger = CardHistory(folder / "out")
    plan = planning.FolderPlanner(folder, options, ledger, None, print).plan()
    return {entry.id: entry.card and len(entry.card.clips) for entry in plan.entries}


@pytest.mark.usefixtures("quickly")
def test_several_nights_are_listed_with_commands_that_work(three_nights, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refusal = run("analyze", three_nights)
    assert (refusal.exit_code, "3 nights" in refusal.stderr) == (2, True)
    expected = [(f"2026-01-{day}T23:10:00", 60, 15) for day in (29, 30, 31)]
    for options in re.findall(r"--from \S+ --to \S+", refusal.stderr):
        assert run("analyze", three_nights, *options.split()).exit_code == 0
    picked = sorted(tmp_path.glob("*.somnocam"))
    assert [facts(somnocam.load(folder)) for folder in picked] == expected
    assert len(somnocam.trends(picked)["nights"]) == 3

    done = run(*shlex.split(re.search("run: somnocam (.*)", refusal.stderr)[1]))
    assert (done.exit_code, "nights/trends.html" in done.stdout) == (0, True)
    results = [tmp_path / f"nights/2026-01-{day}.somnocam" for day in (29, 30, 31)]
    assert [facts(somnocam.load(folder)) for folder in results] == expected
    assert "3 nights, 2026-01-29 to 2026-01-31" in (tmp_path / "nights/trends.html").read_text()


def test_a_morning_and_the_next_evening_are_two_nights(two_nights):
    with pytest.raises(InputError, match="2 nights"):
        somnocam.analyze(two_nights)
    assert planned(two_nights) == {"2026-01-30": 1, "2026-01-31": 1}
    assert facts(somnocam.analyze(two_nights, since="22:00")) == ("2026-01-31T23:00:00", 30, 15)


@pytest.mark.parametrize(
    ("since", "until", "start", "length_s"),
    [
        ("2026-01-31T12:00", None, "23:00:00", 30),
        ("2026-01-31", "2026-02-01", "23:00:00", 30),
        ("31.01.2026 23:00:12", None, "23:00:12", 18),
        ("10pm", "11:00:20 PM", "23:00:00", 20),
        (None, "07:00", "06:59:00", 30),
        (None, date(2026, 1, 31), "06:59:00", 30),
        (time(6, 59, 5), datetime(2026, 1, 31, 6, 59, 25), "06:59:05", 20),
    ],
)
def test_a_window_may_be_written_in_many_ways(two_nights, since, until, start, length_s):
    recording = open_video([two_nights], NightSettings.checked(since=since, until=until))
    frames, end_s = played(recording)
    assert (start_of(recording), end_s) == (f"2026-01-31T{start}", length_s)
    assert len(frames) == 10 * length_s


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"since": "2026-02-05 22:00"}, "no video in the time.*runs from 2026-01-31 06:59"),
        ({"since": "2026-01-31 08:00", "until": "2026-01-31 09:00"}, "no video in the time"),
        ({"since": "2026-01-31 23:00", "until": "2026-01-31 07:00"}, "not after"),
        ({"since": "01/02/2026 22:00"}, "--from cannot be.*either of two months"),
        ({"until": "tonight"}, "--to cannot be"),
        ({"until": ""}, "--to cannot be"),
        ({"since": "0001-01-01T00:00"}, "--from cannot be"),
        ({"timezone": "../Mars"}, "not known"),
    ],
)
def test_a_window_that_cannot_be_used_says_why(two_nights, options, cause):
    with pytest.raises(InputError, match=cause):
        somnocam.analyze(two_nights, **options)


def test_a_window_needs_a_video_that_has_a_clock(minute, tmp_path):
    with pytest.raises(InputError, match="need --start"):
        somnocam.analyze(minute, since="23:00")
    with pytest.raises(InputError, match="do not apply"):
        somnocam.analyze(belt(tmp_path / "a.edf"), since="23:00")


def test_a_part_of_a_card_on_a_corrected_clock_is_found_again(three_nights, tmp_path):
    times = {"since": "2026-05-02 22:00:15", "until": "2026-05-02 22:00:45"}
    night = somnocam.analyze(
        three_nights, tmp_path / "out", start=datetime(2026, 5, 1, 22), **times
    )
    assert facts(night) == ("2026-05-02T22:00:15", 30, 15)
    again = reopen_recording(night.path, night.summary)
    assert (again.start, again.segments[0].offset_s, again.until_s) == (night.start, -15, 30)


@pytest.mark.parametrize(
    ("moments", "nights"),
    [
        (["30 22:30", "31 01:00", "31 07:30"], {"2026-01-30": 3}),
        (["30 09:00", "30 11:30", "30 13:30", "31 09:00"], {"2026-01-29": 3, "2026-01-30": 1}),
        (["30 14:00", "30 23:00", "31 01:00"], {"2026-01-30": 2, "2026-01-30_2": 1}),
    ],
    ids=["motion clips", "sleep by day", "a test clip"],
)
def test_pauses_at_night_join_and_pauses_by_day_part(minute, tmp_path, moments, nights):
    assert planned(place(minute, tmp_path, *(f"2026-01-{each}" for each in moments))) == nights


@pytest.mark.parametrize("every_min", [15, pytest.param(1, marks=pytest.mark.slow)])
def test_two_weeks_of_files_are_sorted_into_days_with_few_of_them_opened(
    minute, tmp_path, monkeypatch, every_min
):
    for count in range(0, 14 * 1440, every_min):
        path = tmp_path / (datetime(2026, 1, 1, 12) + timedelta(minutes=count)).strftime(WYZE)
        path.parent.mkdir(parents=True, exist_ok=True)
        os.link(minute, path)
    opened = []
    open_container = header.open_container
    monkeypatch.setattr(header, "open_container", lambda p: opened.append(p) or open_container(p))
    monkeypatch.setattr(header, "probe_video", None)
    with pytest.raises(InputError, match="14 nights") as refusal:
        find_recording([tmp_path])
    assert str(refusal.value).count(f"({1440 // every_min} files)") == 14
    assert len(opened) < 200
    nightly = TimeWindow(*(parse_clock_time(each, "") for each in ("22:30", "07:00")))
    evenings = [f"2026-01-{day:02}" for day in range(1, 15)]
    assert planned(tmp_path, nightly) == dict.fromkeys(evenings, 510 // every_min)


@pytest.mark.usefixtures("quickly")
def test_next_week_only_the_new_nights_are_analysed(minute, tmp_path):
    first_week = "2026-01-29 23:59", "2026-01-30 00:00", "2026-01-30 23:59", "2026-01-31 00:00"
    card = place(minute, tmp_path / "E", *first_week)
    out = tmp_path / "out"
    assert somnocam.batch(card, out).count("done") == 2

    # It comes back under another name, with new times of writing and its oldest file overwritten.
    card = place(minute, tmp_path / "F", *first_week[1:], "2026-01-31 23:00")
    put(card / "record/tmp.mp4", b"")
    put(card / "record/20260131/23/00.jpg")
    cohort = somnocam.batch(card, out)
    assert [outcome.status for outcome in cohort.outcomes] == ["skipped", "skipped", "done"]
    assert [row["duration_s"] for row in cohort.rows] == [120, 120, 60]
    assert cohort.notes[-1].startswith("Passed over 2 files: 1 unfinished, 1 other")

    shutil.rmtree(card / "record")
    place(minute, card, "2026-01-31 23:00", "2026-01-31 23:01")
    cohort = somnocam.batch(card, out)
    assert [(row["id"], row["duration_s"]) for row in cohort.rows] == [("2026-01-31", 120)]
    assert "3 nights" in cohort.trends[0].read_text()
    assert somnocam.batch(card, out, model=STORED / "osa-format-1.npz").count("done") == 1

    (out / ".card.json").write_text("{")
    assert somnocam.batch(card, out, model=STORED / "osa-format-1.npz").count("skipped") == 1


@pytest.mark.usefixtures("quickly")
def test_each_camera_on_a_card_has_its_own_nights_and_trends(minute, other_room, tmp_path):
    for number, source in enumerate((minute, other_room), 1):
        halves(source, tmp_path / "card", f"Camera{number}/%Y-%m-%d/%H-%M-%S.mp4")
        place(
            source, tmp_path / "card", "2026-01-31 23:00", pattern=f"Camera{number}/%F/%H-%M-%S.mp4"
        )
    cohort = somnocam.batch(tmp_path / "card", tmp_path / "out")
    assert {row["id"]: row["duration_s"] for row in cohort.rows} == {
        f"camera{number}_2026-01-{day}": 60 for number in (1, 2) for day in (30, 31)
    }
    assert [page.name for page in cohort.trends] == ["trends-camera1.html", "trends-camera2.html"]


@pytest.mark.parametrize(
    ("patterns", "nights"),
    [
        (["%Y%m%d_%H%M%S.mp4"], {"2026-01-30": 2}),
        (["%Y%m%d/%H/%M%S.mp4"], {"2026-01-30": 2}),
        (["Camera1/%Y-%m-%d/%H-%M-%S.mp4"], {"2026-01-30": 2}),
        (["RecM02_%Y%m%d_%H%M%S.mp4", "RecS02_%Y%m%d_%H%M%S.mp4"], {"2026-01-30": 4}),
        (["%F/sharp/%H%M%S.mp4", "%F/phone/%H%M%S.mp4"], {"2026-01-30": 4}),
        (["%F/1/%H%M%S.mp4", "%F/0/%H%M%S.mp4"], {"2026-01-30": 4}),
    ],
)
def test_the_pieces_and_streams_of_one_night_are_one_result(
    minute, small_minute, tmp_path, patterns, nights
):
    for source, pattern in zip((minute, small_minute), patterns, strict=False):
        halves(source, tmp_path, pattern)
    assert planned(tmp_path) == nights


def test_the_two_lenses_of_one_camera_are_kept_apart(minute, other_room, tmp_path):
    for lens, source in (("00", minute), ("10", other_room)):
        halves(source, tmp_path, lens + "_%Y%m%d%H%M%S_{e:%Y%m%d%H%M%S}.mp4")
    assert planned(tmp_path) == {"00_2026-01-30": 2, "10_2026-01-30": 2}


@pytest.mark.parametrize(
    "names",
    [
        ["bed1.mp4", "bed2.mp4"],
        ["0001.mp4", "0002.mp4", "0003.mp4"],
        ["bed1_20260131_2300.mp4", "bed2_20260131_2310.mp4"],
        ["20260131_230000_smith.mp4", "20260131_230002_jones.mp4"],
        ["001_20260131_230000.mp4", "002_20260131_230000.mp4", "003_20260201_230000.mp4"],
        ["20260130_2300.mp4", "20260131_2300.mp4", "spare.mp4"],
        ["001/20260131_2300.mp4", "001/20260131_2301.mp4", "002/20260131_2330.mp4"],
        ["20260131_p1/230000.mp4", "20260131_p2/233000.mp4"],
        ["smith/record/20260131/23/59.mp4", "smith/record/20260201/00/00.mp4", "jones/a.mp4"],
        ["night/20260131_2359.mp4", "night/20260201_0000.mp4"],
    ],
)
@pytest.mark.parametrize("exported", [None, "10:00:0{}", "1{}:00:00"])
def test_whole_nights_keep_their_own_names(minute, tmp_path, names, exported):
    for number, name in enumerate(names):
        tags = {"creation_time": f"2026-03-01T{exported.format(number)}Z"} if exported else ()
        cut(minute, tmp_path / name, tags=tags)
    children = {name.partition("/")[0].removesuffix(".mp4") for name in names}
    assert planned(tmp_path) == dict.fromkeys(children)


def test_linked_folders_and_long_studies_on_one_day_are_whole_nights(minute, tmp_path):
    lab = tmp_path / "lab"
    for name in ("20260130_2200.mkv", "20260131_0800.mkv"):
        cut(minute, lab / name, speed=1 / 480)
    (lab / "smith").symlink_to(put(tmp_path / "disk/a.mp4", minute.read_bytes()).parent)
    assert planned(lab) == dict.fromkeys(["20260130_2200", "20260131_0800", "smith"])


@pytest.mark.usefixtures("quickly")
def test_a_second_camera_does_not_rename_the_nights_of_the_first(minute, other_room, tmp_path):
    card = tmp_path / "card"
    out = tmp_path / "out"
    halves(minute, card, "bedroom/%Y-%m-%d/%H-%M-%S.mp4")
    assert [row["id"] for row in somnocam.batch(card, out).rows] == ["2026-01-30"]
    place(minute, card, "2026-02-01 23:00", pattern="bedroom/%Y-%m-%d/%H-%M-%S.mp4")
    halves(other_room, card, "garden/%Y-%m-%d/%H-%M-%S.mp4")
    cohort = somnocam.batch(card, out)
    assert [row["id"] for row in cohort.rows] == ["2026-01-30", "bedroom_2026-02-01", "garden"]
    assert cohort.count("skipped") == 1
    assert "2 nights" in (out / "trends-bedroom.html").read_text()


@pytest.mark.usefixtures("quickly")
def test_a_labs_folder_gets_no_trends_and_reports_a_file_that_is_lost(minute, tmp_path):
    for name in ("bed1.mp4", "bed2.mp4"):
        put(tmp_path / "lab" / name, minute.read_bytes())
    put(tmp_path / "lab/bed3.mp4", bytes(5000))
    cohort = somnocam.batch(tmp_path / "lab", tmp_path / "out")
    assert [row["status"] for row in cohort.rows] == ["done", "done", "failed"]
    names = sorted(path.name for path in cohort.folder.iterdir())
    assert names == ["bed1.somnocam", "bed2.somnocam", "cohort.csv"]
    alone = somnocam.analyze(tmp_path / "lab/bed1.mp4")
    assert somnocam.load(cohort.folder / names[0]).summary == alone.summary


@pytest.mark.usefixtures("quickly")
def test_a_card_says_what_to_correct_and_takes_the_correction(minute, tmp_path):
    for number in range(3):
        cut(minute, tmp_path / f"card/recordings/2026-01-31/22/bed/1{number}.00.mp4", speed=2)
    command = "batch", tmp_path / "card", "-o", tmp_path / "out"
    printed = run(*command).stdout
    assert "--fps 10" in printed
    assert "--timezone" in printed
    assert "times are in UTC" in (tmp_path / "out/trends.html").read_text()
    printed = run(*command, "--fps", 10, "--timezone", "+1", "--bed", "20,10,150,90").stdout
    assert "UTC" not in printed
    night = somnocam.load(tmp_path / "out/2026-01-31.somnocam")
    assert facts(night) == ("2026-01-31T23:10:00+01:00", 180, 15)
    assert night.summary["provenance"]["settings"]["bed"] == [20, 10, 150, 90]


@pytest.mark.usefixtures("quickly")
def test_a_manifest_picks_nights_from_a_card(three_nights, tmp_path):
    manifest = tmp_path / "nights.csv"
    manifest.write_text(
        "Video;ID;From;To;Time zone\nmy card;a;2026-01-30;31.01.2026 07:00;+01:00\n"
    )
    (row,) = somnocam.batch(manifest, tmp_path / "out").rows
    assert (row["start"], row["duration_s"]) == ("2026-01-30T23:10:00+01:00", 60)
    assert somnocam.batch(manifest, tmp_path / "out").count("skipped") == 1
    manifest.write_text("video\nmy card\n")
    (row,) = somnocam.batch(manifest, tmp_path / "out", since="2026-01-31").rows
    assert row["start"] == "2026-01-31T23:10:00"


@pytest.fixture
def copies_watched_once(monkeypatch):
    """A day repeats a few files of different sizes, so each is decoded for one glimpse only."""
    take_glimpse = time_in_bed._take_glimpse
    by_size = {}

    def take_once(part):
        (clip,) = part.clips
        start = part.span.start
        if start != clip.start:
            return take_glimpse(part)
        if clip.size not in by_size:
            by_size[clip.size] = take_glimpse(part)
        hour = start.hour + start.minute / 60
        return by_size[clip.size]._replace(time_s=start.timestamp(), hour=hour)

    monkeypatch.setattr(time_in_bed, "_take_glimpse", take_once)


@pytest.mark.usefixtures("copies_watched_once")
@pytest.mark.parametrize(("first_h", "last_h"), [(9, 33), (14, 38.8), (21, 60)])
def test_the_odd_hours_at_either_end_of_a_card_are_no_night(minute, tmp_path, first_h, last_h):
    empty = write_video(tmp_path / "empty.mp4", film(lambda _: texture(1), 10))
    asleep = cut(minute, tmp_path / "asleep.mp4", 0, 21)
    for hour in np.arange(first_h, last_h, 0.5):
        moment = datetime(2026, 1, 30) + timedelta(hours=hour)
        place(asleep if (hour + 1) % 24 < 8 else empty, tmp_path / "card", moment.isoformat())
    planner = planning.FolderPlanner(
        tmp_path / "card", AnalysisOptions(), CardHistory(tmp_path), Models.read().find, print
    )
    spans = [(night.start[11:16], night.end[11:16]) for night in planner.plan().personal.values()]
    assert spans == [("22:30", "07:00")] * round((last_h - first_h) / 24)


@pytest.mark.slow
@pytest.mark.usefixtures("quickly", "copies_watched_once")
def test_round_the_clock_the_time_in_bed_is_kept_and_the_rest_is_named(tmp_path, monkeypatch):
    day = days.DAYS["An ordinary night"]
    card = tmp_path / "card"
    monkeypatch.setattr(days, "CAMERA", replace(days.CAMERA, width=160))
    days.film_day(day, card, seed=7, every_min=20)
    cohort = somnocam.batch(card, tmp_path / "out")
    (row,) = cohort.rows
    first_h = 12 + (datetime.fromisoformat(row["start"]) - days.NOON) / timedelta(hours=1)
    kept = [(first_h, first_h + row["duration_s"] / 3600)]
    assert (row["id"], days.missed_h(day.in_bed, kept)) == ("2026-01-30", 0)
    assert row["duration_s"] < 10.5 * 3600
    assert re.match(r"Left out 1\d h.*seemed empty: 2026-01-30 12:00 to 2\d", cohort.notes[0])
    monkeypatch.setattr(planning, "watch_day", None)
    assert somnocam.batch(card, tmp_path / "out").count("skipped") == 1
