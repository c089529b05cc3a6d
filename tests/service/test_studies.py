"""A study keeps what was entered and what was read, whatever happens to its files afterwards."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from datetime import date, time
from urllib.parse import unquote

import edfio
import numpy as np
import pytest
from playwright.sync_api import expect

import somnocam
from somnocam.types import Signal
from tests.cpap import write_session
from tests.releases import unpack
from tests.service.api_calls import act, declare, ended
from tests.service.browsing import analysing, csv_rows
from tests.service.quick import QuickServer, jobs_held
from tests.service.studies import SAMPLE
from tests.sleepers import breathing, write_edf

DIPS_S = range(100, 1200, 100)


def write_psg(path, code, seed=0):
    belt = breathing(1320, 2, dips=DIPS_S, seed=seed).values
    edfio.Edf(
        [edfio.EdfSignal(belt, 2, label=label) for label in ("Thorax", "Belt 2")],
        patient=edfio.Patient(code=code),
        recording=edfio.Recording(startdate=date(2026, 1, 31)),
        starttime=time(23, 30),
    ).write(path)


def write_scoring(path, count):
    rows = [f"{onset_s},20,Hypopnea" for onset_s in DIPS_S[:count]]
    path.write_text("\n".join(["onset_s,duration_s,type", *rows]))


@pytest.fixture
def archive(tmp_path):
    (tmp_path / "archive").mkdir()
    return tmp_path / "archive"


@pytest.fixture
def server(tmp_path, archive):
    (tmp_path / "served").mkdir()
    with QuickServer(tmp_path / "served", "A", flags=("--archive", str(archive))) as running:
        yield running


def add_study(server, archive, code, seed=0, **more):
    """Analyse a folder of the archive with a PSG and a scoring, and return the recording's path."""
    folder = archive / f"bed{seed}"
    folder.mkdir()
    write_psg(folder / "psg.edf", code, seed)
    write_scoring(folder / "scoring.csv", 11)
    files = [f"archive/{folder.name}/psg.edf", f"archive/{folder.name}/scoring.csv"]
    path = declare(server, {}, in_place=files, name="night", **more)
    assert ended(server, path)["state"] == "done"
    return path


def label(server, path, **fields):
    return server.owner.patch(f"{path}/label", json=fields).raise_for_status().json()


def test_the_code_outlasts_a_job_an_absent_archive_and_a_restart(server, archive, tmp_path):
    path = add_study(server, archive, "P-1")
    with jobs_held():
        server.owner.post(f"{path}/analysis").raise_for_status()
        assert label(server, path, date="2026-02-03")["patient"] == "P-1"
    assert ended(server, path)["date"] == "2026-02-03"
    (archive / "bed0").rename(tmp_path / "away")
    act(server.clients["A"], path, "finish").raise_for_status()
    assert server.owner.get(path).json()["patient"] == "P-1"
    server.crash_and_restart()
    assert server.owner.get(path).json()["patient"] == "P-1"
    for file in (server.folder / "night.somnocam").iterdir():
        assert b"P-1" not in file.read_bytes()
    server.owner.delete(path).raise_for_status()
    assert not server.service.recordings.database.run("SELECT * FROM psg_codes")


def test_a_code_is_not_taken_from_a_file_that_replaced_the_psg(server, archive, tmp_path):
    psg = archive / "psg.edf"
    write_psg(psg, "P-1")
    original = psg.read_bytes()
    somnocam.analyze(psg, tmp_path / "found.somnocam")
    write_psg(psg, "P-2", seed=1)
    shutil.move(tmp_path / "found.somnocam", server.folder)
    path = server.path_of("found")
    assert server.owner.get(path).json()["patient"] == ""
    assert "psg.edf has changed" in server.owner.get(f"{path}/study").json()["conflicts"][0]
    psg.write_bytes(original)
    assert server.owner.get(path).json()["patient"] == "P-1"


def test_a_code_that_an_earlier_release_had_read_outlasts_the_upgrade(tmp_path):
    stored = unpack(tmp_path)
    with closing(sqlite3.connect(stored / "served/.somnocam-service/service.sqlite")) as database:
        recording, overview = database.execute(
            "SELECT recording, overview FROM overviews JOIN links USING (recording)"
        ).fetchone()
        facts = json.loads(overview)
        facts["facts"]["patient"] = "P-77"
        statement = "UPDATE overviews SET overview = ? WHERE recording = ?"
        database.execute(statement, (json.dumps(facts).encode(), recording))
        database.execute("DELETE FROM labels")
        database.commit()
    shutil.rmtree(stored / "archive")
    with QuickServer(stored / "served") as server:
        assert server.owner.get(f"/recordings/{recording}").json()["patient"] == "P-77"


def test_a_label_keeps_the_field_that_a_request_leaves_out(server, archive):
    path = add_study(server, archive, "X", patient="P-5")
    assert label(server, path, date="2026-02-03")["patient"] == "P-5"
    assert label(server, path, patient="P-6")["date"] == "2026-02-03"
    with jobs_held():
        server.owner.post(f"{path}/analysis").raise_for_status()
        assert server.owner.patch(f"{path}/label", json={"date": None}).status_code == 409
    ended(server, path)
    assert label(server, path, date=None)["date"] == "2026-01-31"


def test_an_upload_that_is_taken_up_again_gets_what_is_entered_then(server):
    path = declare(server, {"psg.edf": b"1234"}, patient="P-1", date="2026-02-03")
    assert declare(server, {"psg.edf": b"1234"}, patient="P-2", options={"tags": ["CPAP"]}) == path
    found = server.owner.get(path).json()
    assert (found["patient"], found["date"], found["tags"]) == ("P-2", "2026-02-03", ["CPAP"])


def test_a_changed_scoring_is_noticed_and_read_only_when_asked(server, archive):
    path = add_study(server, archive, "P-1")
    assert server.owner.get(f"{path}/study").json()["conflicts"] == []
    write_scoring(archive / "bed0/scoring.csv", 3)
    study = server.owner.get(f"{path}/study").json()
    assert "scoring.csv has changed" in study["conflicts"][0]
    refused = server.owner.post(f"{path}/analysis", json={"awake": "23:31-23:32"})
    assert (refused.status_code, "has changed" in refused.text) == (409, True)
    assert server.owner.get(path).json()["technician_events_per_hour"] == 30
    server.owner.post(f"{path}/analysis", json={"read_changed_files": True}).raise_for_status()
    assert ended(server, path)["technician_events_per_hour"] == 8.2
    assert server.owner.get(f"{path}/study").json()["conflicts"] == []
    write_scoring(archive / "bed0/scoring.csv", 5)
    assert server.owner.post(f"{path}/analysis").status_code == 409
    again = {"in_place": ["archive/bed0/scoring.csv"]}
    server.owner.post(f"{path}/upload", json=again).raise_for_status()
    assert ended(server, path)["technician_events_per_hour"] == 13.6


def test_a_code_that_differs_from_the_psgs_is_named(server, archive):
    path = add_study(server, archive, "P-1", patient="P-10")
    (conflict,) = server.owner.get(f"{path}/study").json()["conflicts"]
    assert "is P-10, but its PSG has the code P-1." in conflict
    label(server, path, patient="p1")
    assert server.owner.get(f"{path}/study").json()["conflicts"] == []


def test_another_patients_scoring_is_named_among_the_conflicts(server, archive):
    path = add_study(server, archive, "P-1")
    stages = [edfio.EdfAnnotation(0, 1320, "Sleep stage N2")]
    other = edfio.Edf(
        [], patient=edfio.Patient(code="P-2"), starttime=time(23, 30), annotations=stages
    )
    other.write(archive / "other.edf")
    new = {"in_place": ["archive/other.edf"], "options": {"replace_scoring": True}}
    server.owner.post(f"{path}/upload", json=new).raise_for_status()
    assert "scoring may be of another patient" in ended(server, path)["verdict"]["headline"]
    (conflict,) = server.owner.get(f"{path}/study").json()["conflicts"]
    assert "another patient code than the PSG" in conflict
    assert "scoring may be of another patient" in server.owner.get("/evaluation.html").text


def test_a_cpap_night_is_joined_and_its_events_are_the_devices(server, archive):
    write_session(archive / "card", 0, 15, [300, 600])
    write_session(archive / "card", 3600, 15, [300])
    path = declare(server, {}, in_place=["archive/card"])
    found = ended(server, path)
    assert (found["state"], found["technician_events_per_hour"]) == ("done", None)
    rates = {each["source"]: each["events_per_hour"] for each in found["verdict"]["evidence"]}
    assert rates["device"] == 6
    assert server.owner.get(f"{path}/study").json()["roles"]["spo2"] == "SpO2.1s"


def test_a_typed_offset_keeps_the_drift_and_outlasts_a_new_export(server, archive, osa_night):
    seen = np.nan_to_num(osa_night.signals["Breathing"].values)
    samples = np.arange(len(seen))
    belt = np.pad(np.interp(samples / 1.001, samples, seen), 600, "reflect")
    write_edf(archive / "psg.edf", Thorax=Signal(belt, 5))
    shutil.copy2(SAMPLE, archive / "video.mp4")
    path = declare(server, {}, in_place=["archive/video.mp4", "archive/psg.edf"])
    ended(server, path)
    found = server.owner.get(f"{path}/study").json()["sync"]
    assert found["drift_ppm"] == pytest.approx(1000, rel=0.2)
    server.owner.post(f"{path}/analysis", json={"offset": found["offset_s"]}).raise_for_status()
    ended(server, path)
    assert server.owner.get(f"{path}/study").json()["sync"] == found | {"confidence": None}

    write_edf(archive / "psg.edf", Thorax=Signal(belt, 5), Abdomen=Signal(belt, 5))
    assert "psg.edf has changed" in server.owner.get(f"{path}/study").json()["conflicts"][0]
    server.owner.post(f"{path}/analysis", json={"read_changed_files": True}).raise_for_status()
    assert ended(server, path)["options"]["offset"] == found["offset_s"]
    assert server.owner.get(f"{path}/study").json()["roles"]["abdomen"] == "Abdomen"


def test_an_exact_code_wins_a_search(server, archive):
    for seed, code in enumerate(["P-1", "P-10", "P-12"]):
        add_study(server, archive, code, seed)

    def found(search):
        rows = csv_rows(server.owner.get("/cohort.csv", params={"search": search}).content)
        return [row["patient"] for row in rows]

    assert found("p-1") == found("P-1 31.1.2026") == ["P-1"]
    assert found("P-") == ["P-1", "P-10", "P-12"]


def test_downloads_and_reports_carry_the_code_and_the_date(server, archive):
    path = add_study(server, archive, "P/1")
    for address in (
        f"{path}/files/report.html?save=true",
        f"{path}/files/events.csv",
        f"{path}/files/summary.json",
        f"{path}/export/edf",
        f"{path}/review/events.csv",
        f"/evaluation.html?save=true&recording={path.rpartition('/')[2]}",
        f"/trends.html?save=true&recording={path.rpartition('/')[2]}",
    ):
        answer = server.owner.get(address).raise_for_status()
        assert "''P_1-2026-01-31-" in unquote(answer.headers["content-disposition"]), address
    assert "P/1" in server.owner.get(f"{path}/files/report.html").text
    label(server, path, date="2026-02-03")
    bare = server.owner.get(f"{path}/files/report.html?save=true&anonymous=true")
    for text in (bare.headers["content-disposition"], bare.text):
        assert not re.search(r"P[/_]1|2026-0", text)


def test_a_video_after_midnight_starts_on_the_day_after_its_psg(server, study):
    folder = server.folder / "late.somnocam"
    shutil.copytree(study / "study.somnocam", folder)
    summary = json.loads((folder / "summary.json").read_text())
    summary["psg"] |= {"start": "2026-01-31T23:30:00", "time_of_day_s": 84600, "offset_s": 3600}
    (folder / "summary.json").write_text(json.dumps(summary))
    path = server.path_of("late")

    def check(night, day):
        listed = server.owner.get(path).json()
        assert (listed["date"], listed["starts_at"]) == (night, f"{day}T00:30:00")
        (row,) = csv_rows(server.owner.get("/cohort.csv").content)
        assert (row["night"], row["date"], row["time"]) == (night, day, "00:30:00")
        assert f"{day} 00:30" in server.owner.get(f"{path}/files/report.html").text

    check("2026-01-31", "2026-02-01")
    label(server, path, date="2026-03-10")
    check("2026-03-10", "2026-03-11")
    bare = server.owner.get(f"{path}/files/report.html?anonymous=true").raise_for_status()
    assert "2026-0" not in bare.text


@pytest.mark.slow
def test_neither_form_discards_the_others_edits(page, server, archive):
    path = add_study(server, archive, "P-1")
    page.goto(server.page_of("night", kind="night"))
    page.select_option("[name=channel-abdomen]", "Belt 2")
    page.fill("#label [name=date]", "2026-02-03")
    page.click("#label button")
    expect(page.locator("#title")).to_contain_text("2026-02-03")
    expect(page.locator("[name=channel-abdomen]")).to_have_value("Belt 2")
    page.fill("#label [name=patient]", "P-2")
    with analysing(page):
        page.get_by_role("button", name="Analyse with these settings").click()
    found = server.owner.get(path).json()
    assert (found["patient"], found["date"]) == ("P-2", "2026-02-03")
    assert found["options"]["channels"] == {"abdomen": "Belt 2"}
    expect(page.locator("#conflicts")).to_contain_text("its PSG has the code P-1")

    write_scoring(archive / "bed0/scoring.csv", 3)
    page.reload()
    expect(page.locator("#conflicts")).to_contain_text("scoring.csv has changed")
    with analysing(page):
        page.get_by_role("button", name="Analyse with the changed files").click()
    assert server.owner.get(path).json()["technician_events_per_hour"] == 8.2
    expect(page.locator("#conflicts")).not_to_contain_text("has changed")
