"""A scoring of another study is named, and never reassures. A study's own is never doubted."""

from dataclasses import replace
from datetime import date, time
from itertools import product

import edfio
import numpy as np
import pytest

import somnocam
from somnocam.analysis.alignment import align_scoring
from somnocam.analysis.inputs import DecodeOptions
from somnocam.analysis.measure import measure_night
from somnocam.analysis.open import open_inputs
from somnocam.analysis.score import score_night
from somnocam.analysis.summarize.scoring_mismatch import describe_mismatch
from somnocam.core.clocks import UNKNOWN_TIMING
from somnocam.core.labels import codes_differ
from somnocam.core.settings import NightSettings
from somnocam.formats.scoring.reading import read_scoring
from somnocam.models.selection import Models
from somnocam.verdict.evidence import Grade
from tests.sleepers import breathing

LENGTH_S = 7200
REAL_NIGHTS = "AP01", "AP02", "AP03", "psg995", "psg999"


def uneven_onsets_s(seed):
    return (100 + np.cumsum(np.random.default_rng(seed).integers(50, 130, 70))).tolist()


def write_edf(path, code, start=time(23), *, dips=None, rows=()):
    signals = []
    if dips is not None:
        signals = [edfio.EdfSignal(breathing(LENGTH_S, 2, dips=dips).values, 2, label="Thorax")]
    edfio.Edf(
        signals,
        patient=edfio.Patient(code=code),
        recording=edfio.Recording(startdate=date(2026, 1, 31)),
        starttime=start,
        annotations=[edfio.EdfAnnotation(*row) for row in rows] or None,
    ).write(path)
    return path


def analyse(folder, dips, events_s, *, code="P-1", start=time(23), staged_s=LENGTH_S):
    psg = write_edf(folder / "psg.edf", "P-1", dips=dips)
    rows = [(0, staged_s, "Sleep stage N2"), *((at_s, 20, "Hypopnea") for at_s in events_s)]
    return somnocam.analyze(psg, scoring=write_edf(folder / "scored.edf", code, start, rows=rows))


def mismatch(night):
    found = [each for each in night.summary["warnings"] if each["code"] == "scoring_mismatch"]
    return found[0]["message"] if found else ""


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"code": "P-10"}, "another patient code"), ({"start": time(23, 20)}, "20 min outside it")],
)
def test_another_patients_normal_scoring_does_not_reassure(tmp_path, changes, reason):
    assert analyse(tmp_path, [], [900]).verdict.grade <= Grade.CLEAR_IN_PART
    night = analyse(tmp_path, [], [900], **changes)
    assert reason in mismatch(night)
    assert min(each.grade for each in night.verdict.evidence) >= Grade.UNCLEAR
    assert "scoring may be of another patient" in night.verdict.headline
    assert "under 5" not in night.verdict.headline
    assert "P-1" not in str(night.summary)


def test_events_that_do_not_fit_the_breathing_are_enough(tmp_path):
    night = analyse(tmp_path, uneven_onsets_s(1), uneven_onsets_s(2))
    assert "no better than by chance" in mismatch(night)
    assert "scoring may be of another patient" in night.verdict.headline


def test_a_foreign_scoring_is_a_reference_only_if_it_is_named_as_one(tmp_path):
    analyse(tmp_path, uneven_onsets_s(1), uneven_onsets_s(2))
    scoring = tmp_path / "scored.edf"
    night = somnocam.analyze(tmp_path / "psg.edf", tmp_path / "result", scoring=scoring)
    with pytest.raises(somnocam.InputError, match="may be of another patient"):
        somnocam.evaluate(night)
    assert somnocam.evaluate(night, scoring)["events"]["reference"] == 70


def test_events_that_fit_outweigh_a_changed_code(tmp_path):
    assert not mismatch(analyse(tmp_path, uneven_onsets_s(1), uneven_onsets_s(1), code="S-77"))


def test_the_first_part_of_a_psg_fits_the_scoring_of_the_whole(tmp_path):
    assert not mismatch(analyse(tmp_path, [], [900], staged_s=3 * LENGTH_S))


@pytest.mark.parametrize(
    ("first", "second", "differ"),
    [
        ("P-1", "P-10", True),
        ("P-1", "P-1-2", True),
        ("P-1", "p 1", False),
        ("SN1", "SN1_SleepStages", False),
        ("P-1", "", False),
    ],
)
def test_codes_differ_by_more_than_spelling(first, second, differ):
    assert codes_differ(first, second) == codes_differ(second, first) == differ


@pytest.mark.validation
def test_real_nights_with_each_others_scorings(data):
    """AP03's 28 events are too few to judge, so only the hours of its export give it away."""
    tables = {name: sorted((data / "nights").glob(f"{name}.*.csv")) for name in REAL_NIGHTS}
    exports = {name: [data / "scoring/domino" / name] for name in REAL_NIGHTS[:3]}
    models = Models.read([])
    flagged = {"table": set(), "DOMINO": set()}
    for name in REAL_NIGHTS:
        inputs = open_inputs([data / f"nights/{name}.edf"], NightSettings())
        timing = inputs.sensors.timing
        measured = measure_night(inputs, NightSettings(), models, DecodeOptions())
        findings = score_night(measured, NightSettings(), models)
        for other, paths in [*tables.items(), *(exports.items() if name in exports else ())]:
            scoring = read_scoring(paths, timing)
            aligned = align_scoring(scoring, timing, UNKNOWN_TIMING, None)
            if describe_mismatch(
                replace(findings, measurements=replace(measured, scoring=aligned))
            ):
                flagged[scoring.format].add((name, other))
    foreign = {(name, other) for name, other in product(REAL_NIGHTS, repeat=2) if name != other}
    assert flagged["DOMINO"] == {pair for pair in foreign if set(pair) <= set(exports)}
    too_few = {pair for pair in foreign if pair[1] == "AP03"} | {("psg999", "AP01")}
    assert flagged["table"] == foreign - too_few
