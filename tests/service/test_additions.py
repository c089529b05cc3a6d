"""What is added to a night stays until it is removed, and a failure changes nothing."""

import html
import json
import shutil
import stat
import sys

import pytest

import somnocam
from tests.cards import put
from tests.service.api_calls import add, ended, upload
from tests.service.browsing import csv_rows
from tests.service.quick import QuickServer
from tests.sleepers import breathing, write_edf

ONSETS_S = range(100, 1700, 80)
STEPS = b"date,steps\n2026-01-31,8000\n2026-02-01,9000\n"
STAGES = b"onset_s,duration_s,type\n0,1800,N2\n"
_DOMINO = "Signal ID: {}\nStart Time: 1/31/2026 11:50:00 PM\nUnit: s\nSignal Type: {}\n"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    top = tmp_path_factory.mktemp("additions")
    (top / "share").mkdir()
    with QuickServer(top / "served", flags=("--archive", str(top / "share"))) as running:
        running.share = top / "share"
        yield running


def night_file(path, seed, **more):
    """Half an hour of a belt, which is another recording for each seed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_edf(path, Thorax=breathing(1800, seed=seed), **more)


def events(shift_s=0, onsets_s=ONSETS_S):
    rows = (f"{onset_s + shift_s},15,Obstructive apnea" for onset_s in onsets_s)
    return "\n".join(["onset_s,duration_s,type", *rows]).encode()


def register(server, *paths, **more):
    answer = server.owner.post("/recordings", json={"in_place": paths, **more})
    return f"/recordings/{answer.raise_for_status().json()['id']}"


def again(server, path, **options):
    server.owner.post(f"{path}/analysis", json=options).raise_for_status()
    return ended(server, path)


def study_of(server, path):
    return server.owner.get(f"{path}/study").raise_for_status().json()


def uses(server, path):
    return {file["name"]: file["use"] for file in study_of(server, path)["files"]}


def scored(server, path, kind="obstructive_apnea"):
    spans = server.owner.get(f"{path}/result").json()["scored"]
    return [span["onset_s"] for span in spans if span["type"] == kind]


def test_times_awake_are_kept_until_removed_and_wrong_ones_are_refused_at_once(server, tmp_path):
    edf = night_file(tmp_path / "awake.edf", 41)
    path = upload(server, {"awake.edf": edf.read_bytes()}, options={"awake": ["+5m-10m"]})
    assert ended(server, path)["options"]["awake"] == ["+5m to +10m"]
    assert again(server, path)["options"]["awake"] == ["+5m to +10m"]
    for wrong, cause in [("3:00-4:00", "begins at 23:50"), ("soon", "cannot be read")]:
        refused = server.owner.post(f"{path}/analysis", json={"awake": [wrong]})
        assert refused.status_code == 409
        assert cause in refused.json()["detail"]
        assert "--" not in refused.json()["detail"]
    changed = again(server, path, awake=[["23:55", "0:05"]])
    assert (changed["state"], changed["options"]["awake"]) == ("done", ["23:55 to 00:05"])
    assert "23:55 to 00:05" in dict(study_of(server, path)["figures"])["You said you were awake"]
    assert again(server, path, awake=None)["options"]["awake"] is None


def test_a_bad_file_leaves_the_result_in_view_and_later_analyses_alone(server, tmp_path):
    edf = night_file(tmp_path / "steps.edf", 1)
    path = upload(server, {"steps.edf": edf.read_bytes(), "events.csv": events()})
    before = ended(server, path)
    add(server, path, {"steps.csv": STEPS}, uses={"steps.csv": "oximeter"})
    failed = ended(server, path)
    assert (failed["state"], failed["verdict"]) == ("failed", before["verdict"])
    assert "steps.csv" in failed["reason"]
    (row,) = csv_rows(server.owner.get("/cohort.csv?search=steps").content)
    assert (row["status"], row["verdict"]) == ("done", before["verdict"]["headline"])
    table = html.unescape(server.owner.get("/cohort.html?search=steps").text)
    assert row["verdict"] in table
    assert "A later analysis failed. steps.csv" in table

    add(server, path, {"events.csv": b"onset_s,duration_s,type\n5,soon,Hypopnea\n"})
    assert ended(server, path)["state"] == "failed"
    assert uses(server, path) == {
        "steps.edf": "psg",
        "events.csv (2)": "scoring",
        "events.csv": "unused",
        "steps.csv": "unused",
    }
    assert again(server, path, **failed["options"])["state"] == "done"
    assert scored(server, path) == [*ONSETS_S]


def test_a_corrected_scoring_replaces_or_is_refused_and_is_never_summed(server, tmp_path):
    edf = night_file(tmp_path / "rival.edf", 2)
    path = upload(server, {"rival.edf": edf.read_bytes(), "first.csv": events()})
    ended(server, path)
    add(server, path, {"second.csv": events(1)})
    reason = ended(server, path)["reason"]
    assert "first.csv" in reason
    assert "second.csv" in reason
    assert scored(server, path) == [*ONSETS_S]
    add(server, path, {"second.csv": events(1)}, replace_scoring=True)
    ended(server, path)
    add(server, path, {"stages.csv": STAGES}, replace_scoring=False)
    assert ended(server, path)["state"] == "done"
    assert scored(server, path) == [onset_s + 1 for onset_s in ONSETS_S]
    assert scored(server, path, "N2")


def test_one_of_dominos_files_that_is_left_out_is_not_used(server):
    night_file(server.share / "domino/psg.edf", 3)
    flow = "\n31.01.2026 23:55:00,000-23:55:16,000; 16;Obstructive Apnea; N2\n"
    stages = "".join(f"\n31.01.2026 23:5{minute}:00,000; N2" for minute in range(9))
    put(server.share / "domino/Flow.txt", (_DOMINO.format("FlowD\\flow", "Impuls") + flow).encode())
    profile = _DOMINO.format("SchlafProfil\\profil", "Discret") + "Rate: 60 s\n" + stages
    put(server.share / "domino/Profile.txt", profile.encode())
    path = register(server, "share/domino/psg.edf", "share/domino/Flow.txt")
    assert ended(server, path)["state"] == "done"
    assert (scored(server, path), bool(scored(server, path, "N2"))) == ([300], True)
    assert again(server, path, uses={"share/domino/Profile.txt": "unused"})["state"] == "done"
    assert (scored(server, path), scored(server, path, "N2")) == ([300], [])


def test_what_the_command_line_adds_or_removes_holds_in_the_service(server, tmp_path):
    edf = night_file(server.share / "shared/psg.edf", 4)
    put(server.share / "shared/events.csv", events())
    path = register(server, "share/shared")
    ended(server, path)
    folder = server.folder / "shared.somnocam"
    somnocam.analyze(edf, folder, scoring=put(tmp_path / "events.csv", events(2)))
    put(server.share / "shared/stages.csv", STAGES)
    assert again(server, path)["state"] == "done"
    assert scored(server, path) == [onset_s + 2 for onset_s in ONSETS_S]
    assert scored(server, path, "N2")
    assert uses(server, path)["share/shared/events.csv"] == "unused"


@pytest.mark.slow
def test_each_addition_outlasts_the_others_and_can_be_removed(server, clip, tmp_path):
    path = upload(server, {"kept.mp4": clip.read_bytes()})
    ended(server, path)
    folder = server.folder / "kept.somnocam"
    somnocam.analyze(
        next(server.folder.rglob("kept.mp4")),
        folder,
        psg=write_edf(tmp_path / "psg.edf", Thorax=breathing(100)),
        offset=0,
        scoring=put(tmp_path / "events.csv", events(onsets_s=[5])),
        bed=(8, 8, 160, 90),
        stills=True,
    )
    answers = {"answers": {"snoring": True}}
    server.owner.put(f"{path}/questionnaire", json=answers).raise_for_status()
    assert again(server, path, head="left")["state"] == "done"
    left = ["scoring", "psg", "bed", "stills", "questionnaire"]
    while left:
        assert study_of(server, path)["additions"] == left
        server.owner.delete(f"{path}/additions/{left.pop()}").raise_for_status()
        assert ended(server, path)["state"] == "done"
    settings = json.loads((folder / "summary.json").read_text())["provenance"]["settings"]
    assert {name: value for name, value in settings.items() if value} == {"head": "left"}


def test_a_night_that_is_there_twice_counts_once_even_if_renamed(server):
    edf = night_file(server.share / "first/psg.edf", 5)
    files = {"copy.edf": edf.read_bytes(), "events.csv": events()}
    paths = [register(server, "share/first", patient="Twice")]
    ended(server, paths[0])
    put(server.share / "first/events.csv", events())
    shutil.move(server.share / "first", server.share / "second")
    paths += [
        register(server, "share/second", patient="Twice"),
        upload(server, files, patient="Twice"),
    ]
    ids = [ended(server, path)["id"] for path in paths]
    listed = server.owner.get("/recordings?search=Twice").json()
    assert {each["name"]: each["same_as"] for each in listed} == {
        "first": "second",
        "second": None,
        "copy.edf": "second",
    }
    study = study_of(server, paths[0])
    assert (study["overlapping"], study["night_count"]) == ([], 1)
    (night,) = server.owner.get("/trends", params={"recording": ids}).json()["nights"]
    assert night["technician_events_per_hour"]
    assert "1 night" in server.owner.get("/cohort.html?search=Twice").text
    evaluation = server.owner.get("/evaluation.html?search=Twice").raise_for_status().text
    assert "the same as" in evaluation
    rows = csv_rows(server.owner.get("/cohort.csv?search=Twice").content)
    assert sorted(row["status"] for row in rows) == ["done", "repeated", "repeated"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_uploads_are_private(server):
    path = upload(server, {"card/inner/private.mp4": b"not a video"})
    top = next(server.folder.rglob(path.rpartition("/")[2]))
    modes = {stat.S_IMODE(each.stat().st_mode) for each in (top.parent, top, *top.rglob("*"))}
    assert modes == {0o700, 0o600}
