"""Exports open in other people's readers at the right times, and say what they are."""

import csv
import json
from datetime import date, datetime
from itertools import pairwise
from xml.etree import ElementTree

import mne
import pyedflib
import pympi
import pytest

import somnocam
from somnocam.formats.scoring.reading import read_scoring
from somnocam.pipelines.review.log import ReviewLog
from tests.commands import run
from tests.results import changed, labelled

FORMATS = ["csv", "edf", "nsrr", "elan"]
PSG_S = 3600
CLOCKS = [(95.5, 0), (-200, 0), (95.5, 2000), (-200, -2000)]  # Each offset, with a drift in ppm.


def store(night):
    (night.path / "summary.json").write_text(json.dumps(night.summary))
    return night


def beside_psg(night, offset_s, drift_ppm):
    """The night as if its video had started `offset_s` into a PSG."""
    psg = {
        "file": "psg.edf",
        "start": "2026-01-31T22:30:00",
        "time_of_day_s": 22.5 * 3600,
        "duration_s": PSG_S,
        "offset_s": offset_s,
        "drift_ppm": drift_ppm,
        "channels": {},
        "belts": None,
    }
    return store(changed(night, psg=psg))


def on_the_psg(night, offset_s, drift_ppm):
    """The onset and the end of each event that reaches into the PSG."""
    pace = 1 + drift_ppm / 1e6
    spans = [(offset_s + pace * e.onset_s, offset_s + pace * e.end_s) for e in night.events]
    return sorted((max(onset_s, 0), end_s) for onset_s, end_s in spans if end_s > 0)


def approximately(spans):
    return [pytest.approx(span, abs=0.002) for span in spans]


def spans_of(onsets_s, durations_s):
    return sorted(zip(onsets_s, onsets_s + durations_s, strict=True))


@pytest.fixture
def night(result):
    return store(labelled(somnocam.load(result), person="P-0417", night_date="2026-01-31"))


@pytest.mark.parametrize(("offset_s", "drift_ppm"), CLOCKS)
def test_edf_annotations_open_on_the_psgs_clock(night, tmp_path, offset_s, drift_ppm):
    night = beside_psg(night, offset_s, drift_ppm)
    made = somnocam.export(night.path, tmp_path / "out.edf", format="edf")
    expected = on_the_psg(night, offset_s, drift_ppm)
    assert (made.left_out > 0) == (offset_s < 0)
    with pyedflib.EdfReader(str(made.path)) as edf:
        assert spans_of(*edf.readAnnotations()[:2]) == approximately(expected)
        assert edf.getStartdatetime() == datetime(2026, 1, 31, 22, 30)
        assert edf.getPatientCode() == "P-0417"
        assert edf.getRecordingAdditional() == "automatic_events"
    annotations = mne.read_annotations(made.path)
    assert spans_of(annotations.onset, annotations.duration) == approximately(expected)


@pytest.mark.parametrize("skipped_s", [0, 600])
@pytest.mark.parametrize(("offset_s", "drift_ppm"), CLOCKS)
def test_elan_shows_each_event_on_its_pictures(night, tmp_path, offset_s, drift_ppm, skipped_s):
    night = beside_psg(changed(night, recording={"skipped_s": skipped_s}), offset_s, drift_ppm)
    made = somnocam.export(night.path, tmp_path / "out.eaf", format="elan")
    document = pympi.Eaf(made.path)
    (media,) = document.media_descriptors
    origin_ms = int(media["TIME_ORIGIN"])
    assert (made.clock, origin_ms) == ("video", 1000 * skipped_s)
    in_file_s = []
    for tier in document.get_tier_names():
        notes = sorted(document.get_annotation_data_for_tier(tier))
        assert all(first[1] <= second[0] for first, second in pairwise(notes))
        in_file_s += [((a + origin_ms) / 1000, (b + origin_ms) / 1000) for a, b, _ in notes]
    expected = sorted((e.onset_s + skipped_s, e.end_s + skipped_s) for e in night.events)
    assert sorted(in_file_s) == approximately(expected)
    assert dict(document.properties)["patient"] == "P-0417"

    read_back = [(max(span.onset_s, 0), span.end_s) for span in read_scoring([made.path]).spans]
    within_psg = sorted(span for span in read_back if span[1] > 0)
    assert within_psg == approximately(on_the_psg(night, offset_s, drift_ppm))


def test_an_elan_file_has_the_order_and_the_types_of_its_schema(night, tmp_path):
    night = beside_psg(night, -200, 0)
    root = ElementTree.parse(somnocam.export(night, tmp_path / "a", format="elan")).getroot()

    def order_of(parent):
        return list(dict.fromkeys(child.tag for child in parent))

    assert order_of(root) == ["HEADER", "TIME_ORDER", "TIER", "LINGUISTIC_TYPE"]
    assert order_of(root.find("HEADER")) == ["MEDIA_DESCRIPTOR", "PROPERTY"]
    assert all(slot.get("TIME_VALUE").isdigit() for slot in root.iter("TIME_SLOT"))
    assert datetime.fromisoformat(root.get("DATE")).tzinfo


@pytest.mark.parametrize("kind", FORMATS)
def test_an_export_names_its_patient_and_date_unless_it_is_anonymous(
    night, tmp_path, monkeypatch, kind
):
    monkeypatch.chdir(tmp_path)
    beside_psg(night, 10, 0)
    named = somnocam.export(night.path, format=kind).path
    assert named.stem == "P-0417-2026-01-31-osa-events"
    assert all(text in named.read_bytes() for text in (b"P-0417", b"2026-01-31", b"automatic"))
    named.unlink()

    assert run("export", night.path, "--format", kind, "--anonymous").exit_code == 0
    (anonymous,) = tmp_path.glob(f"*{named.suffix}")
    text = anonymous.name + anonymous.read_text("latin-1")
    for telling in ("P-0417", "2026-01", "JAN-2026", "31.01.26", "osa", "sample_videos"):
        assert telling not in text


@pytest.mark.parametrize("code", ["../=Zoë <b>&", "张 三" * 30])
@pytest.mark.parametrize("kind", FORMATS)
def test_any_code_and_annotator_stay_text(night, tmp_path, monkeypatch, kind, code):
    monkeypatch.chdir(tmp_path)
    log = ReviewLog(store(labelled(night, person=code)))
    log.act(code, "accept", "1", next(i.key for i in log.items("") if i.family == "respiratory"))
    path = somnocam.export(night.path, format=kind, reviewed=True).path
    assert path.resolve().parent == tmp_path
    assert len(read_scoring([path]).spans) == len(night.events)
    decided = f"1 of {len(night.respiratory)} decided"
    if kind == "edf":
        with pyedflib.EdfReader(str(path)) as edf:
            assert edf.getRecordingAdditional().endswith(decided.replace(" ", "_"))
    elif kind == "csv":
        row = next(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
        assert list(row)[:6] == ["onset_s", "duration_s", "type", "confidence", "source", "clock"]
        assert (row["patient"], row["review"]) == (code, f"review by {code}, {decided}")
        assert date.fromisoformat(row["night_date"]) == date(2026, 1, 31)
    else:
        texts = {element.text for element in ElementTree.parse(path).iter()}
        assert {code, f"review by {code}, {decided}"} <= texts


def test_the_terminal_says_which_events_were_written(night, tmp_path):
    def said(*flags):
        return " ".join(run("export", night.path, "-o", tmp_path / "a.csv", *flags).stdout.split())

    assert said().endswith("They are the automatic events.")
    log = ReviewLog(night)
    log.act("Ann", "reject", "1", [item.key for item in log.items("Ann")])
    log.act("Ann", "finish", "2", None)
    assert said().endswith("automatic events. The review in use is the review by Ann (--reviewed).")
    assert len(read_scoring([tmp_path / "a.csv"]).spans) == len(night.events)
    assert said("--reviewed").endswith("They are from the review by Ann.")
