"""The cohort table and the evaluation of the service's studies."""

import io
import re
import shutil
from zipfile import ZipFile

import pytest

import somnocam
from tests.cards import put
from tests.sequences import NIGHT_S, belt, scoring
from tests.service.api_calls import ended
from tests.service.browsing import csv_rows
from tests.service.quick import QuickServer

CODE = "P-4711"
_WIDEN = """() => {
    const cells = document.querySelector(".cohort tbody tr").children;
    cells[0].textContent = "MCH-0234567-2026-A";
    cells[11].textContent = "10 h 59 min";
    for (const cell of [...cells].slice(4, 10)) {
        cell.innerHTML = '104.5<br><small class="time">in 10 h 59 min</small>';
    }
    cells[6].innerHTML += '<br><small class="source">settled review of Annabel and Ben</small>';
}"""


@pytest.fixture(scope="module")
def server(tmp_path_factory, study):
    """It has a study whose video is shorter than its PSG, and an archive."""
    top = tmp_path_factory.mktemp("cohorts")
    (top / "share").mkdir()
    shutil.copytree(study / "study.somnocam", top / "served/A study of the second bed.somnocam")
    with QuickServer(top / "served", flags=("--archive", str(top / "share"))) as running:
        running.share = top / "share"
        yield running


def text_of(server, route, **params):
    html = server.owner.get(route, params=params).raise_for_status().text
    return " ".join(re.sub(r"<[^>]*>", " ", html).split())


def tables_of(server, **params):
    content = server.owner.get("/evaluation.zip", params=params).raise_for_status().content
    with ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_each_column_of_the_cohort_says_which_time_it_covers(server, study):
    summary = somnocam.load(study / "study.somnocam").summary
    (row,) = csv_rows(server.owner.get("/cohort.csv?search=second").content)
    alone = summary["unaided"]["respiratory"]["events_per_hour"]
    by_psg = summary["psg"]["belts"]["events_per_hour"]
    assert float(row["unaided_events_per_hour"]) == alone != float(row["events_per_hour"])
    page = text_of(server, "/cohort.html", search="second")
    # The 18 events lie in 27 min of the study's sleep, and the video has 25 min of that.
    assert "Technician, whole study Technician, during the video" in page
    assert "40.0 in 27 min 43.2 in 25 min" in page
    assert re.search(rf"{alone} in \d+ min .* {by_psg} in \d+ min", page)


def test_evaluate_uses_the_stored_scoring_and_names_the_patient_unless_asked(server):
    belt(server.share / "bed/psg.edf")
    file = scoring(server.share / "bed/events.csv")
    put(server.share / "broken/psg.edf", b"0       damaged")
    for name in ("bed", "broken"):
        new = {"in_place": [f"share/{name}"], "patient": CODE}
        ended(server, f"/recordings/{server.owner.post('/recordings', json=new).json()['id']}")

    def nights():
        return csv_rows(tables_of(server, search=CODE)["nights.csv"])

    stored = f"{3600 * 22 / NIGHT_S:.1f}"
    scoring(file, every_s=600)
    night, failed = nights()
    assert (night["reference_ahi"], night["patient"], night["date"]) == (stored, CODE, "2026-01-31")
    assert "scoring file has changed" in night["notes"]
    assert failed["status"] == "failed"
    shutil.move(server.share, server.share.with_name("away"))
    assert nights()[0]["reference_ahi"] == stored
    assert f"{CODE}, 2026-01-31" in text_of(server, "/evaluation.html", search=CODE)
    files = tables_of(server, search=CODE, anonymous=True)
    assert {"evaluation.html", "events.csv", "statistics.csv"} < files.keys()
    assert not re.search(rf"{CODE}|2026-01-31".encode(), b"".join(files.values()))


@pytest.mark.slow
def test_the_cohorts_last_column_shows_at_1280_pixels(server, new_page):
    """The row is made as wide as a long code, a long night and a settled review make it."""
    page = new_page(1280, 720)
    page.set_content(server.owner.get("/cohort.html").text)
    page.evaluate(_WIDEN)
    table = page.locator(".scrolls")
    assert table.evaluate("(box) => box.scrollWidth <= box.clientWidth")
    last = page.locator("thead td").last.bounding_box()
    assert last["x"] + last["width"] <= 1280
