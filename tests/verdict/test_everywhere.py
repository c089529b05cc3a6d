"""A graver source reaches every place that shows a verdict."""

import csv
import html
import re
import shutil

import pytest

import somnocam
from tests.commands import run
from tests.service.quick import QuickServer
from tests.sleepers import breathing, write_edf

pytestmark = pytest.mark.usefixtures("quickly")

SEVERE = "severe sleep apnea"
CALM = "No signs of sleep apnea on this night"
NIGHT_S = 5 * 3600
ONSETS_S = range(30, NIGHT_S, 90)  # 40 an hour


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with QuickServer(tmp_path_factory.mktemp("served"), "A", "B") as running:
        yield running


@pytest.fixture(scope="module")
def calm_psg(tmp_path_factory):
    return write_edf(tmp_path_factory.mktemp("psg") / "calm.edf", Thorax=breathing(NIGHT_S, 2))


def headline(page):
    return html.unescape(re.search("<h1>(.*)</h1>", page)[1])


def served(client, path):
    """What a person is shown in the list, the two reports and the trends."""
    (listed,) = (each for each in client.get("/recordings").json() if path.endswith(each["id"]))
    pages = f"{path}/files/report.html", f"{path}/review/report.html"
    pages += (f"/trends.html?recording={listed['id']}",)
    return {"list": listed["verdict"]["headline"]} | {
        page: client.get(page).raise_for_status().text for page in pages
    }


def shown_everywhere(server, name, manifest, *analyze):
    """The stored report is read first, because the commands after it write it again."""
    folder = server.folder / name / "n.somnocam"
    shown = {"report": (folder / "report.html").read_text("utf-8")}
    shown |= served(server.owner, server.path_of(f"{name}/n"))
    assert "1 already done" in run("batch", manifest, "-o", folder.parent).stdout
    with (folder.parent / "cohort.csv").open(encoding="utf-8-sig") as table:
        (row,) = csv.DictReader(table)
    shown["cohort.csv"] = f"{row['verdict']} {list(row.values())}"
    shown["trends"] = run("trends", folder, "-o", folder.parent / "trends.html").stdout
    shown["trends.html"] = (folder.parent / "trends.html").read_text("utf-8")
    shown["terminal"] = run("analyze", *analyze, "-o", folder).stdout
    shown["new report"] = (folder / "report.html").read_text("utf-8")
    shown["notebook"] = somnocam.load(folder)._repr_html_()
    return shown


def assert_severe(shown, rate):
    for place, text in shown.items():
        assert SEVERE in (headline(text) if "<h1>" in text else text), place
        assert "no signs" not in text.lower(), place
        assert place == "list" or rate in re.sub(r'src="[^"]*"', "", text), place


def test_a_calm_night_with_a_technicians_ahi_of_40_is_severe_everywhere(server, calm_psg, tmp_path):
    rows = [f"0,{NIGHT_S},N2", *(f"{onset_s},20,Hypopnea" for onset_s in ONSETS_S)]
    scoring = tmp_path / "scoring.csv"
    scoring.write_text("\n".join(["onset_s,duration_s,type", *rows]))
    manifest = tmp_path / "nights.csv"
    manifest.write_text(f"id,psg,scoring\nn,{calm_psg},{scoring}\n")
    assert SEVERE in run("batch", manifest, "-o", server.folder / "scored").stdout

    shown = shown_everywhere(server, "scored", manifest, calm_psg, "--scoring", scoring)
    assert_severe(shown, "40.0")
    for place in ("report", "terminal", "trends"):
        assert shown[place].index("40.0 events") < shown[place].index("(automatic)")
    listed = server.owner.get(server.path_of("scored/n")).json()
    assert (listed["verdict"]["source"], listed["technician_events_per_hour"]) == ("technician", 40)


@pytest.mark.slow
def test_a_calm_night_with_a_graver_review_is_severe_everywhere(server, calm_psg, tmp_path):
    manifest = tmp_path / "nights.csv"
    manifest.write_text(f"id,psg\nn,{calm_psg}\n")
    assert CALM in run("batch", manifest, "-o", server.folder / "reviewed").stdout
    path = server.path_of("reviewed/n")
    add_apneas(server.clients["A"], path, ONSETS_S)
    act(server.clients["A"], path, op="finish")

    assert_severe(shown_everywhere(server, "reviewed", manifest, calm_psg), "40.1")
    listed = server.owner.get(path).json()
    assert (listed["verdict"]["source"], listed["reviewed_events_per_hour"]) == ("review", 40.1)


@pytest.mark.slow
def test_only_the_owner_sees_a_graver_review_while_the_annotators_are_blind(server, healthy_night):
    folder = shutil.copytree(healthy_night.path, server.folder / "blind")
    path = server.path_of("blind")
    add_apneas(server.clients["A"], path, range(40, 1500, 100))
    for client in (server.clients["B"], server.owner):
        act(client, path, op="add", onset_s=1, duration_s=1, type="note", note="Begun")
    assert_severe(served(server.owner, path), "35.3")
    for text in served(server.clients["B"], path).values():
        assert SEVERE not in (headline(text) if "<h1>" in text else text)
        assert "35.3 events" not in text

    for _ in range(15):
        act(server.clients["A"], path, op="undo")
    assert headline((folder / "report.html").read_text("utf-8")) == healthy_night.verdict.headline

    add_apneas(server.clients["A"], path, range(40, 1500, 100))
    for name in "AB":
        act(server.clients[name], path, op="finish")
    assert_severe(served(server.clients["B"], path), "35.3")


@pytest.mark.slow
def test_a_report_is_still_served_if_its_reviews_cannot_be_read(server, healthy_night):
    folder = shutil.copytree(healthy_night.path, server.folder / "damaged")
    (folder / "reviews.jsonl").write_text("?\n")
    page = server.owner.get(f"{server.path_of('damaged')}/files/report.html").text
    assert "reviews cannot be read" in headline(page)
    assert ("reviews.jsonl, line 1" in page, str(folder) in page) == (True, False)


def act(client, path, **action):
    client.post(f"{path}/review/actions", json=action).raise_for_status()


def add_apneas(client, path, onsets_s):
    for onset_s in onsets_s:
        act(client, path, op="add", onset_s=onset_s, duration_s=15, type="obstructive_apnea")
