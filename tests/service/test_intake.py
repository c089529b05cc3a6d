"""Nights found before an upload, files recognised after it, and the archive."""

import json
import shutil
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

import somnocam
from somnocam.formats.recognise import recognise_use
from somnocam.service.intake.upload_plan import plan_nights
from somnocam.service.schemas.studies import Listing
from somnocam.service.wording import message_for_browser
from somnocam.storage.identity import file_identity
from tests.cards import cut, put
from tests.conftest import CASES
from tests.formats.test_layouts import LAYOUTS, spelled
from tests.service.api_calls import add, declare, ended, upload
from tests.service.browsing import csv_rows
from tests.service.quick import QuickServer
from tests.service.studies import write_oximeter
from tests.sleepers import breathing, oxygen, write_edf

EVENING = datetime(2026, 1, 31, 22)
SCORING = b"onset_s,duration_s,type\n5,12,Hypopnea\n0,30,N2\n"


@pytest.fixture(scope="module")
def server(tmp_path_factory, clip):
    top = tmp_path_factory.mktemp("intake")
    put(top / "secret/video.mp4", clip.read_bytes())
    put(top / "share/bed/video.mp4", clip.read_bytes())
    put(top / "share/.hidden/video.mp4", clip.read_bytes())
    (top / "share/mixed").mkdir()
    for name, target in {
        "file.mp4": "../secret/video.mp4",
        "folder": "../secret",
        "mixed/video.mp4": "../../secret/video.mp4",
        "inside.mp4": "bed/video.mp4",
    }.items():
        (top / "share" / name).symlink_to(target)
    with QuickServer(top / "served", "A", flags=("--archive", str(top / "share"))) as running:
        yield running


def plan(paths, **more):
    """The plan for files that are given by their paths or their facts, as the API sends it."""
    files = [each if isinstance(each, dict) else {"path": each, "size": 9999} for each in paths]
    listing = Listing.model_validate_json(json.dumps({"files": files, **more}))
    return plan_nights(listing, lambda _: False).model_dump(mode="json")


def minutes(pattern, start, count, step=1):
    return [f"{start + timedelta(minutes=step * each):{pattern}}" for each in range(count)]


@pytest.mark.parametrize("top", ["", "card/"])
@pytest.mark.parametrize("camera", LAYOUTS)
def test_a_cards_nights_are_found_from_its_names_alone(camera, top):
    starts = [EVENING + timedelta(day, minutes=10 * at) for day in range(3) for at in range(48)]
    paths = [top + spelled(LAYOUTS[camera][0], at, 600, n % 10) for n, at in enumerate(starts)]
    found = plan([*paths, f"{top}thumbs/a.mp4", f"{top}cover.jpg", "../up.mp4"])
    assert [night["files"] for night in found["nights"]] == [
        list(range(first, first + 48)) for first in (0, 48, 96)
    ]
    first = found["nights"][0]
    assert (first["name"], first["end"]) == ("Night of 2026-01-31", "2026-02-01T06:00:00")
    assert (found["left_out"], found["is_round_the_clock"]) == ([144, 145, 146], False)


def test_of_a_camera_that_never_stops_only_the_hours_in_bed_are_proposed():
    paths = minutes("%Y%m%d_%H%M%S.mp4", datetime(2026, 1, 31, 12), 48, 60)
    found = plan(paths, bedtime="22:30", rising="07:00")
    assert found["is_round_the_clock"]
    assert [night["files"] for night in found["nights"]] == [[*range(10, 19)], [*range(34, 43)]]
    assert (found["nights"][0]["since"], found["nights"][0]["until"]) == (
        "2026-01-31T22:30:00",
        None,
    )


def test_reserved_files_are_parted_by_their_last_writes_and_bring_their_index():
    hours = [1, 2, 3, 25, 26]
    files = [
        {"path": f"card/hiv{n:05}.mp4", "size": 2**28, "written": EVENING.timestamp() + 3600 * hour}
        for n, hour in enumerate(hours)
    ]
    found = plan([*files, "card/index00.bin"])
    assert [night["files"] for night in found["nights"]] == [[0, 1, 2, 5], [3, 4, 5]]


def test_side_files_go_with_the_night_of_their_time_or_their_folder():
    nights = ["20260131_230000.mp4", "20260201_230000.mp4"]
    found = plan([*nights, "ring_20260201225500.csv", "ring_20250101230000.csv", "a.edf"])
    assert [side["night"] for side in found["side_files"]] == [1, None, None]
    found = plan(["lab/p1/video.mp4", "lab/p2/video.mp4", "lab/p2/a.edf", "lab/p1/a.xml"])
    assert [side["night"] for side in found["side_files"]] == [1, 0]
    found = plan(["a.edf", "a.xml"])
    (night,) = found["nights"]
    assert (night["files"], found["side_files"]) == ([0], [{"file": 1, "night": 0}])


_STEMS = [f"2026013{day}_{hour:02}0000" for day in (0, 1) for hour in range(30)]
_STEMS += [*(f"night{number}" for number in range(10)), "a", ".", ".."] * 5
_SUFFIXES = ["", ".mp4", ".edf", ".jpg"]
_NAMES = st.sampled_from([stem + suffix for stem in _STEMS for suffix in _SUFFIXES])


@given(st.lists(st.lists(_NAMES, min_size=1, max_size=3).map("/".join), min_size=1, unique=True))
def test_every_listed_file_is_in_a_night_beside_one_or_named_as_left_out(paths):
    found = plan(paths, timezone="Europe/Berlin")
    used = {file for night in found["nights"] for file in night["files"]}
    others = [*found["left_out"], *(side["file"] for side in found["side_files"])]
    assert sorted([*used, *others]) == list(range(len(paths)))


def test_the_service_plans_from_a_header_and_knows_a_night_that_it_has(server, clip):
    ended(server, upload(server, {"known.mp4": clip.read_bytes()}))
    created = datetime(2026, 1, 31, 22, tzinfo=UTC).timestamp()
    file = {"path": "a.mp4", "size": 9, "created": created, "duration_s": 40}
    listing = {"files": [file | {"identity": file_identity(clip)}], "timezone": "Europe/Berlin"}
    (night,) = server.owner.post("/nights", json=listing).json()["nights"]
    assert (night["start"], night["end"]) == ("2026-01-31T23:00:00", "2026-01-31T23:00:40")
    assert (night["timezone"], night["is_added"]) == ("Europe/Berlin", True)


def test_files_are_recognised_by_their_content(tmp_path, clip):
    uses = {
        shutil.copy(clip, tmp_path / "0001.media"): "video",
        write_edf(tmp_path / "psg.rec", Thorax=breathing(60), SpO2=oxygen(60, [])): "psg",
        write_edf(tmp_path / "ring.edf", SpO2=oxygen(60, [])): "oximeter",
        put(tmp_path / "cut.edf"): "psg",
        write_oximeter(tmp_path / "ring.csv", EVENING): "oximeter",
        put(tmp_path / "both.csv", b"Time,SpO2,Event\n23:00:00,96,\n23:00:04,96,\n"): "oximeter",
        put(tmp_path / "desat.csv", b"onset,duration,event,SpO2\n30,12,Hypopnea,91\n"): "scoring",
        put(tmp_path / "bed.csv", b"time_s,pressure\n0,1\n1,2\n"): "psg",
        put(tmp_path / "camera.xml", b"<Clip><Model/></Clip>"): "unused",
        put(tmp_path / "notes.txt", b"Slept badly."): "unused",
        put(tmp_path / "log.csv", b"time,event\n23:00:00,Recording began\n"): "unused",
        put(tmp_path / "index.bin"): "unused",
        **{CASES / name: "scoring" for name in ("nsrr_unsure.xml", "natus_export.txt")},
        **{CASES / name: "scoring" for name in ("luna_six_columns.annot", "unclosed_quote.csv")},
    }
    assert {path: recognise_use(path) for path in uses} == uses


def test_a_night_that_is_cut_from_its_files_keeps_its_hours(server, clip):
    part = {"since": "2026-01-31T23:10:10", "until": "2026-01-31T23:10:30"}
    path = upload(server, {"20260131_231000.mp4": clip.read_bytes()}, **part)
    assert (ended(server, path)["time"], ended(server, path)["duration_s"]) == ("23:10:10", 20)
    server.owner.post(f"{path}/analysis", json={"start": "2026-01-31T22:00"}).raise_for_status()
    assert (ended(server, path)["time"], ended(server, path)["duration_s"]) == ("22:00:10", 20)


def test_an_upload_keeps_the_time_at_which_each_file_was_written(server):
    files = [{"path": "kept.mp4", "size": 1, "written": 1769901005}]
    begun = server.owner.post("/recordings", json={"files": files}).json()
    server.owner.put(f"/recordings/{begun['id']}/upload/0", content=b"x")
    assert next(server.folder.rglob("kept.mp4")).stat().st_mtime == 1769901005


def test_several_nights_in_one_upload_are_refused_without_paths_or_commands(server, clip):
    files = {f"2026{day}_231000.mp4": clip.read_bytes() for day in ("0131", "0201")}
    reason = ended(server, upload(server, files))["reason"]
    assert reason.startswith("The upload: its files span 24 h and hold 2 nights. Add them with")


def test_a_scoring_is_added_replaced_and_left_out_and_other_options_stay(server, clip, tmp_path):
    psg = write_edf(tmp_path / "psg.edf", Belt=breathing(100), Flow=breathing(100))
    choices = {"offset": 0, "channels": {"thorax": "Belt"}, "hypopnea_rule": 4}
    folder = somnocam.analyze(clip, server.folder / "found", psg=psg, **choices).path
    path = server.path_of("found")
    for scoring in (SCORING, SCORING.replace(b"Hypopnea", b"Central apnea")):
        add(server, path, {"scoring.csv": scoring})
        assert ended(server, path)["state"] == "done"
    assert [span.type for span in somnocam.load(folder).scored] == ["N2", "central_apnea"]
    options = {"offset": 1, "uses": {"scoring.csv": "unused"}}
    server.owner.post(f"{path}/analysis", json=options).raise_for_status()
    recording = ended(server, path)
    assert recording["unused"] == "These files were not used: scoring.csv."
    assert recording["options"] == recording["options"] | choices | options
    assert (somnocam.load(folder).scored, recording["uploaded"]) == ((), False)


def test_cancelling_further_files_keeps_the_recording(server, clip):
    path = upload(server, {"whole.mp4": clip.read_bytes()})
    ended(server, path)
    server.owner.post(f"{path}/upload", json={"files": [{"path": "late.edf", "size": 99}]})
    server.owner.put(f"{path}/upload/1", content=b"0")
    assert not server.owner.get(path).json()["is_first_upload"]
    assert server.owner.delete(f"{path}/analysis").json()["has_result"]
    assert [file["name"] for file in server.owner.get(f"{path}/study").json()["files"]] == [
        "whole.mp4"
    ]
    assert not list(server.folder.rglob("late.edf"))
    first = declare(server, {"first.mp4": b"12"})
    assert server.owner.delete(f"{first}/analysis").status_code == 409


def test_a_video_that_was_passed_over_is_named_and_a_used_scoring_is_not_counted(
    server, minute, tmp_path
):
    files = {
        f"card/20260131_2310{at:02}.mp4": cut(
            minute, tmp_path / f"{at}.mp4", at, at + 30
        ).read_bytes()
        for at in (0, 30)
    }
    path = upload(server, files | {"card/20260131_231100.mp4": bytes(999), "card/s.csv": SCORING})
    assert ended(server, path)["technician_events_per_hour"] is None  # too short for an index
    named = [f["name"] for f in server.owner.get(f"{path}/study").json()["files"] if f["note"]]
    assert named == ["card/20260131_231100.mp4"]
    night = somnocam.load(server.folder / "card.somnocam")
    assert (night.summary["recording"]["passed_over"], len(night.scored)) == ({"blank": 1}, 2)


@pytest.mark.parametrize(
    "name",
    [
        *("share/../secret/video.mp4", "secret/video.mp4", "share/bed/../../secret"),
        *("{top}/secret/video.mp4", "{top}/share/bed", "share/..\\secret", "share/.hidden"),
        *("share/file.mp4", "share/folder", "share/folder/video.mp4", "share/folder/none"),
        *("share/mixed", "share/a\0"),
    ],
)
def test_a_path_outside_the_archive_is_refused_also_through_a_link(server, name):
    name = name.format(top=server.folder.parent)
    before = server.owner.get("/recordings").json()
    answer = server.owner.post("/recordings", json={"in_place": [name]})
    assert (answer.status_code, str(server.folder.parent) in answer.text) == (403, False)
    listing = server.owner.get("/archive", params={"path": name})
    assert (listing.status_code == 403) or (listing.json() == [] and name == "share/mixed")
    assert len(server.owner.get("/recordings").json()) == len(before)


def test_only_the_owner_lists_the_archive_and_sees_no_way_out(server):
    listed = server.owner.get("/archive?path=share").json()
    assert [each["path"] for each in listed] == ["share/bed", "share/mixed", "share/inside.mp4"]
    assert server.clients["A"].get("/archive").status_code == 403
    assert server.owner.post("/recordings", json={"in_place": ["share/no"]}).status_code == 404


def test_a_registered_file_that_becomes_a_link_outward_or_goes_missing_is_refused(server):
    new = {"in_place": ["share/inside.mp4"], "name": "swapped"}
    path = f"/recordings/{server.owner.post('/recordings', json=new).json()['id']}"
    assert ended(server, path)["state"] == "done"
    link = server.folder.parent / "share/inside.mp4"
    link.unlink()
    assert "no longer there" in server.owner.post(f"{path}/analysis").json()["detail"]
    link.symlink_to("../secret/video.mp4")
    assert server.owner.post(f"{path}/analysis").status_code == 403
    for part in ("clips/0", "frame.jpg"):
        assert server.owner.get(f"{path}/{part}").status_code == 403
    link.unlink()
    link.symlink_to("bed/video.mp4")


def test_a_linked_folder_inside_a_study_cannot_be_made_into_its_psg(server, clip, tmp_path):
    share = server.folder.parent / "share/bed"
    for name in ("study", "other"):
        put(share / name / "video.mp4", clip.read_bytes())
    (share / "other/a.edf").symlink_to(write_edf(tmp_path / "a.edf", Thorax=breathing(100)))
    (share / "study/link").symlink_to("../other")
    new = {"in_place": ["share/bed/study"], "options": {"uses": {"share/bed/study/link": "psg"}}}
    path = f"/recordings/{server.owner.post('/recordings', json=new).json()['id']}"
    assert ended(server, path)["unused"] == "These files were not used: share/bed/study/link."
    assert server.owner.get(f"{path}/study").json()["channels"] == []


def test_errors_and_pages_name_no_folder_of_the_server(server, clip, tmp_path):
    video = shutil.copy(clip, put(tmp_path / "my videos/keep").with_name("gone.mp4"))
    folder = somnocam.analyze(video, server.folder / "lost").path
    video.unlink()
    path = server.path_of("lost")
    texts = []
    for part in ("clips/0", "frame.jpg"):
        texts.append(server.owner.get(f"{path}/{part}").json()["detail"])
    assert texts[0].startswith("gone.mp4: is no longer there")
    put(folder / "reviews.jsonl", b"?\n")
    texts += [server.owner.get(path + part).text for part in ("", "/review", "/files/report.html")]
    texts += [server.owner.get(route).text for route in ("/evaluation.html", "/cohort.html")]
    texts.append(str(csv_rows(server.owner.get("/cohort.csv").content)))
    assert all("reviews.jsonl" in text for text in texts[2:4])
    assert not [text for text in texts if tmp_path.parent.name in text]


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (
            "/srv/My Lab/a.edf: starts 5 s before /srv/b c/d.edf ends.",
            "a.edf: starts 5 s before d.edf ends.",
        ),
        (r"C:\Users\Some One\a.mp4: is empty.", "a.mp4: is empty."),
        (r"\\nas\share\a.mp4: is empty.", "a.mp4: is empty."),
        (
            f"/x/.somnocam-service/uploads/{'a' * 16}/.added-2/p/a.csv, line 3: no.",
            "p/a.csv, line 3: no.",
        ),
        (
            "Give a zone such as Europe/Berlin (--timezone ZONE). LF/HF is 1 / 2.",
            "Give a zone such as Europe/Berlin. LF/HF is 1 / 2.",
        ),
    ],
)
def test_a_message_loses_its_folders_and_flags_and_nothing_else(message, shown):
    assert message_for_browser(message) == shown
