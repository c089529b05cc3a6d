"""What release 624180e stored opens whole, and can be built on."""

import csv
import json
import re

import numpy as np
import pytest

import somnocam
from somnocam.pipelines.page_updates import update_pages
from somnocam.pipelines.reports import night_report
from somnocam.pipelines.review.log import ReviewLog
from somnocam.results.recorder_folder import read_recorded_nights
from tests.conftest import STORED
from tests.releases import unpack
from tests.report.reading import part, rows

pytestmark = pytest.mark.usefixtures("quickly")

VIDEO = "inputs/20260131_223200.mp4"
RESULTS = [
    "home.somnocam",
    "lab.somnocam",
    "belt.somnocam",
    "batch/2026-01-29.somnocam",
    "recorder/2026-01-29.somnocam",
    "served/20260131_223200.somnocam",
    "served/Bed 2.somnocam",
]


@pytest.fixture(scope="module")
def untouched(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("release"))


@pytest.fixture
def stored(tmp_path):
    return unpack(tmp_path)


@pytest.fixture(scope="module")
def expected(untouched):
    """What that release read back."""
    return json.loads((untouched / "expected.json").read_bytes())


def decided(items):
    marks = (item.mark for item in items if item.mark.verdict != "pending" or item.mark.note)
    return [[m.onset_s, m.duration_s, m.type, m.verdict, m.note] for m in marks]


def assert_reviews_stand(night, then):
    book = ReviewLog(night)
    assert book.finished == then["finished"]
    assert {who: decided(book.items(who)) for who in book.reviews} == then["marks"]
    rates = {who: book.totals(who)["events_per_hour"] for who in book.reviews}
    assert rates == then["reviewed_events_per_hour"]
    if then["settled_marks"]:
        assert book.in_use.state == "settled"
        assert decided(book.in_use.items) == then["settled_marks"]
        assert book.in_use.totals["events_per_hour"] == then["settled_events_per_hour"]


def stills_in(folder):
    return re.findall(r'alt="The sleeper: ([^"]+)"', (folder / "report.html").read_text("utf-8"))


def missing_from(now, before, where=""):
    """Name the values of a summary that are no longer as they were stored."""
    if isinstance(before, dict) and isinstance(now, dict):
        parts = (missing_from(now.get(k, "gone"), v, f"{where}/{k}") for k, v in before.items())
        return [name for part in parts for name in part]
    return [] if now == before else [where]


@pytest.mark.parametrize("name", RESULTS)
def test_each_result_reads_back_as_it_did(untouched, expected, name):
    night = somnocam.load(untouched / name)
    then = expected["results"][name]
    assert [[e.onset_s, e.duration_s, e.type, e.source] for e in night.events] == then["events"]
    assert [[e.onset_s, e.duration_s, e.type] for e in night.scored] == then["scored"]
    assert len(night.epochs) == then["epochs"]
    assert [part.posture for part in night.postures] == then["postures"]
    sums = {label: np.nansum(np.abs(night.signals[label].values)) for label in then["signals"]}
    assert sums == pytest.approx(then["signals"], rel=1e-4)
    summary = json.loads((night.path / "summary.json").read_bytes())
    summary["provenance"].pop("lab_inputs", None)  # it told files apart by their paths and dates
    answers = summary.get("questionnaire")
    if answers and answers["epworth"] == 14:  # That release called this total mild.
        answers["sleepiness"] = "moderate"
    assert missing_from(night.summary, summary) == []
    verdict = night.verdict
    assert (verdict.grade.name, verdict.source) == (then["grade"], then["source"])
    assert verdict.technician_events_per_hour == then["technician_events_per_hour"]
    assert_reviews_stand(night, then)


@pytest.mark.parametrize("name", ["home.somnocam", "lab.somnocam"])
def test_a_renewed_report_keeps_its_stills_and_answers(stored, name):
    folder = stored / name
    before = stills_in(folder)
    for _ in range(2):
        night = somnocam.load(folder)
        update_pages(night, night.verdict)
    assert stills_in(folder) == before
    assert len(before) > 1
    assert somnocam.load(folder).summary["questionnaire"]["epworth"] == 14


@pytest.mark.parametrize("name", ["home.somnocam", "lab.somnocam"])
@pytest.mark.slow
def test_analysing_again_keeps_all_that_was_added(stored, expected, name):
    before = somnocam.load(stored / name)
    stills = stills_in(before.path)
    somnocam.analyze(stored / VIDEO, before.path, model=STORED / "events-format-1.npz")
    after = somnocam.load(before.path)
    settings = [night.summary["provenance"]["settings"] for night in (after, before)]
    assert missing_from(*settings) == []
    for section in ("questionnaire", "scoring"):
        assert missing_from(after.summary[section], before.summary[section]) == []
    for section in ("psg", "oximeter"):
        assert bool(after.summary[section]) == bool(before.summary[section])
    assert stills_in(after.path) == stills
    assert_reviews_stand(after, expected["results"][name])


def test_a_result_is_known_again_after_its_folder_has_moved(stored, tmp_path_factory):
    moved = stored.rename(tmp_path_factory.mktemp("elsewhere") / "moved")
    night = somnocam.analyze(moved / "inputs/belt.edf", moved / "belt.somnocam")
    assert night.summary["oximeter"]["offset_s"] == pytest.approx(0, abs=15)


def test_another_recording_does_not_replace_a_result(stored):
    before = (stored / "belt.somnocam/summary.json").read_bytes()
    with pytest.raises(somnocam.SomnocamError, match="another recording"):
        somnocam.analyze(stored / "inputs/slight.edf", stored / "belt.somnocam")
    assert (stored / "belt.somnocam/summary.json").read_bytes() == before


def test_a_settled_review_is_exported_and_a_scoring_evaluated(untouched, expected, tmp_path):
    then = expected["results"]["lab.somnocam"]
    written = somnocam.export(untouched / "lab.somnocam", tmp_path / "a.csv", reviewed=True)
    with written.path.open(encoding="utf-8-sig") as file:
        types = [row["type"] for row in csv.DictReader(file)]
    kept = [m[2] for m in then["settled_marks"] if m[2].endswith("pnea") and m[3] == "accepted"]
    assert [name for name in types if name.endswith("pnea")] == kept
    scored = [span for span in then["scored"] if span[2].endswith("pnea")]
    assert somnocam.evaluate(untouched / "lab.somnocam")["events"]["reference"] == len(scored)


def test_an_event_model_gives_the_same_rate(untouched, expected):
    night = somnocam.analyze(untouched / "inputs/slight.edf", model=untouched / "events.npz")
    assert night.summary["respiratory"]["events_per_hour"] == expected["events_per_hour_by_model"]


def test_a_batch_finds_its_nights_again_and_its_trends_keep_those_that_left(stored):
    next((stored / "card").rglob("20260129/*/*.mp4")).unlink()
    (stored / "batch/trends.html").unlink()
    cohort = somnocam.batch(stored / "card", stored / "batch", workers=1)
    assert [row["id"] for row in cohort.rows] == ["2026-01-30"]
    assert len(list((stored / "batch").glob("*.somnocam"))) == 2
    (page,) = cohort.trends
    assert all(day in page.read_text("utf-8") for day in ("2026-01-29", "2026-01-30"))


def test_the_recorders_nights_are_listed_and_their_video_is_read(untouched):
    finished, crashed = read_recorded_nights(untouched / "recorder")
    assert (finished.is_finished, crashed.is_finished) == (True, False)
    night = somnocam.analyze(crashed.video)
    assert night.summary["breathing"]["rate_bpm"] == pytest.approx(16, abs=0.5)
    assert night.start.isoformat().startswith("2026-01-30T22:29")


@pytest.mark.parametrize("name", ["lab.somnocam", "served/20260131_223200.somnocam"])
def test_a_stored_studys_report_has_tables_that_agree_with_its_index(untouched, name):
    night = somnocam.load(untouched / name)
    report = night_report(night, night.verdict, ReviewLog(night).in_use)
    scoring = night.summary["scoring"]
    counted, index = rows(part(report, "respiratory"))["Apneas and hypopneas"][1:3]
    assert (int(counted), float(index)) == (scoring["event_count"], scoring["events_per_hour"])
    if scoring["per_hour_of"] == "sleep":
        assert rows(report)["Total sleep time"] == [f"{scoring['denominator_s'] / 60:.1f} min"]
