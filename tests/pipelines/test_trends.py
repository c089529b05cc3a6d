"""Questionnaires, many nights together, and the daily rhythm."""

import json
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest

import somnocam
from somnocam import InputError
from somnocam.formats.actigraphy import read_activity_counts
from somnocam.formats.questionnaire import read_questionnaire
from somnocam.signals.sleep import circadian
from somnocam.signals.sleep.questionnaire import QUESTIONS, score_questionnaire
from tests.commands import run
from tests.conftest import STORED
from tests.results import as_night, changed
from tests.samples import as_calm

NO = dict.fromkeys(QUESTIONS, False)


@pytest.fixture(scope="module")
def calm_night(osa_night):
    return as_calm(osa_night)


@pytest.mark.parametrize(
    ("yes", "risk"),
    [
        ("", "low"),
        ("age male", "low"),
        ("age male tired", "intermediate"),
        ("snoring tired male", "high"),
        ("snoring tired observed pressure age", "high"),
    ],
)
def test_stop_bang_bands(yes, risk):
    assert score_questionnaire(NO | dict.fromkeys(yes.split(), True))["risk"] == risk


def test_open_answers_are_never_low_risk():
    assert score_questionnaire({"snoring": False, "epworth": 11})["risk"] == "incomplete"
    bands = [score_questionnaire({"epworth": total})["sleepiness"] for total in range(25)]
    assert bands == ["normal"] * 11 + ["mild"] * 2 + ["moderate"] * 3 + ["severe"] * 9


@pytest.mark.parametrize("status", ["ok", "provisional", "insufficient_data"])
@pytest.mark.parametrize(
    "answers", [{"snoring": True, "observed": True, "bmi": True}, {"epworth": 15}]
)
def test_a_worrying_questionnaire_is_never_answered_with_reassurance(calm_night, status, answers):
    night = changed(calm_night, osa={"status": status})
    found = changed(night, questionnaire=score_questionnaire(NO | answers)).verdict
    assert (found.tone != "clear", "o signs" in found.headline) == (True, False)
    assert "Take this report to a doctor" in found.advice
    assert changed(night, questionnaire=score_questionnaire(NO)).verdict == night.verdict


@pytest.mark.parametrize(
    "text",
    [
        "Question;Answer\nSnoring;YES\nBMI;36,5\nSex;female\nneck;\nEpworth;12\n",
        "snoring,bmi,male,neck,ess\ny,true,0,?,12\n",
        '{"stop_bang": {"snoring": true, "bmi": 41, "gender": "F", "neck": null}, "epworth": 12}',
    ],
)
def test_answers_read_the_same_in_each_layout(tmp_path, text):
    (tmp_path / "a").write_text(text, encoding="utf-8-sig")
    assert read_questionnaire(tmp_path / "a") == {
        "snoring": True,
        "bmi": True,
        "male": False,
        "neck": None,
        "epworth": 12,
    }


@pytest.mark.parametrize(
    ("row", "cause"),
    [("neck,17", "centimetres"), ("epworth,30", "0 to 24"), ("snorng,yes", "'snorng'")],
)
def test_an_unclear_answer_is_refused(tmp_path, row, cause):
    (tmp_path / "a").write_text(f"question,answer\n{row}\n")
    with pytest.raises(InputError, match=cause):
        read_questionnaire(tmp_path / "a")


def test_a_questionnaire_is_in_the_report_and_outlives_another_analysis(clip, tmp_path):
    (tmp_path / "a.csv").write_text("question,answer\nepworth,20\n")
    assert (
        "severe sleepiness"
        in run("analyze", clip, "--questionnaire", tmp_path / "a.csv", "-o", tmp_path).stdout
    )
    somnocam.analyze(clip, tmp_path)
    assert "20 of 24" in (tmp_path / "report.html").read_text("utf-8")


def test_nights_are_pooled_and_good_ones_do_not_outvote_a_bad_one(tmp_path, calm_night, osa_night):
    for day in range(1, 7):
        as_night(tmp_path, calm_night, day)
    as_night(tmp_path, calm_night, 7, status="insufficient_data", severity=None)
    found = somnocam.trends(tmp_path)
    assert (found["pooled"]["nights"], found["pooled"]["verdict"]["tone"]) == (6, "clear")
    assert found["nights"][0]["asleep_at"] == "2026-02-01T23:00:00"
    as_night(tmp_path, osa_night, 8)
    page = tmp_path / "trends.html"
    found = somnocam.trends(tmp_path, page)
    assert found["pooled"]["verdict"]["headline"] == "Signs of sleep apnea on 1 of 7 nights"
    bad, good = (n.summary["respiratory"]["events_per_hour"] for n in (osa_night, calm_night))
    assert found["pooled"]["events_per_hour"] == pytest.approx((bad + 6 * good) / 7, abs=0.2)
    assert "nights alone cannot give it" in found["rhythm_reason"]
    assert "Daily rhythm" not in page.read_text("utf-8")


def test_pooled_nights_keep_the_advice_on_faint_breathing(tmp_path, calm_night):
    warnings = [{"code": "faint_breathing", "message": "Breathing was too faint."}]
    faint = changed(calm_night, warnings=warnings)
    as_night(tmp_path, faint, 1, status="provisional")
    as_night(tmp_path, calm_night, 2, status="provisional")
    found = somnocam.trends(tmp_path)["pooled"]["verdict"]
    assert (found["tone"], "too faint" in found["headline"]) == ("unsure", True)


def test_short_nights_do_not_add_up_to_a_whole_one_nor_does_one_count_twice(tmp_path, calm_night):
    for day in range(1, 12):
        last = as_night(tmp_path, calm_night, day, status="provisional")
    assert somnocam.trends(tmp_path)["pooled"]["verdict"]["headline"].startswith("Provisional")
    shutil.copytree(last, tmp_path / "copy")
    found = json.loads(run("trends", tmp_path, "--json").stdout)
    assert (len(found["nights"]), "same recording" in found["left_out"][0]) == (11, True)


def test_a_result_of_the_first_release_has_trends():
    done = run("trends", STORED / "result-format-1", "--json")
    assert json.loads(done.stdout)["pooled"]["verdict"]["tone"] == "none"


@pytest.mark.validation
def test_is_iv_and_ra_are_pyactigraphys_but_for_its_sample_variances(data):
    expected = json.loads((data / "actigraphy/pyactigraphy/reference_outputs.json").read_text())
    for number in range(1, 6):
        rhythm = somnocam.trends(data / f"actigraphy/pyactigraphy/example_0{number}.AWD")["rhythm"]
        of_hours = 1 - 1 / (24 * rhythm["days"])
        for name, scale in {"IS": of_hours * 24 / 23, "IV": of_hours, "RA": 1}.items():
            for own, call in (
                (rhythm, f"{name}()"),
                (rhythm["of_counts"], f"{name}(binarize=False)"),
            ):
                theirs = expected.get(f"example_0{number}", {})
                if call in theirs:
                    assert scale * own[name.lower()] == pytest.approx(theirs[call], abs=0.01)


def test_identical_days_have_an_interdaily_stability_of_exactly_1():
    days = np.tile(np.random.default_rng(0).exponential(size=circadian.MINUTES_PER_DAY), (7, 1))
    assert circadian.rhythm_regularity(days)["is"] == pytest.approx(1, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("language", "header", "rows", "expected"),
    [
        ("french", '"Heure","Activité"', 11_581, (0.499, 0.434, 0.816)),
        (
            "german",
            '"Zeit","Status „Nicht am Handgelenk“","Aktivität"',
            20_160,
            (0.866, 0.433, 0.817),
        ),
    ],
)
def test_actiware_in_another_language_reads_as_in_english(
    data, tmp_path, language, header, rows, expected
):
    """The expected figures are with sample variances."""
    path = data / f"actigraphy/actiware/{language}.csv"
    text = path.read_text("utf-8")
    english = '"Time",' + '"Off",' * (language == "german") + '"Activity"'
    text = text.replace(header, english).replace('"Datum"', '"Date"').replace("kZ", "NaN")
    (tmp_path / "english.csv").write_text(text, "utf-8")
    rhythm = somnocam.trends(path)["rhythm"]
    assert rhythm == somnocam.trends(tmp_path / "english.csv")["rhythm"]
    assert len(read_activity_counts(path).per_minute) == rows // (2 if language == "german" else 1)
    of_hours = 1 - 1 / (24 * rhythm["days"])
    found = rhythm["is"] * of_hours * 24 / 23, rhythm["iv"] * of_hours, rhythm["ra"]
    assert found == pytest.approx(expected, abs=0.001)


def test_actigraphs_three_exports_give_the_same_minutes(data):
    folder = data / "actigraphy/actilife-reference"
    endings = ".agd", ".csv", "-10sec60sec.csv", "-Sadeh.csv"
    first, *others = (
        read_activity_counts(folder / f"GT3XPlus-RawData-Day01{end}") for end in endings
    )
    for other in others:
        assert other.start == first.start
        assert other.per_minute[:1499] == pytest.approx(first.per_minute[:1499])


def test_actilifes_header_gives_the_start_and_the_epoch(tmp_path):
    head = ["--- Data File Created By ActiGraph GT3X+ date format d/M/yyyy ---", "Serial Number: 1"]
    head += [
        "Start Time 10:54:00",
        "Start Date 2/6/2026",
        "Epoch Period (hh:mm:ss) 00:00:30",
        *"-----",
    ]
    (tmp_path / "a.csv").write_text("\n".join([*head, "5,1,1", "7,1,1", "0,1,1", "2,1,1"]))
    start, counts = read_activity_counts(tmp_path / "a.csv")
    assert (start.isoformat(), counts.tolist()) == ("2026-06-02T10:54:00", [12, 2])


@pytest.mark.parametrize("period_h", [24, 25])
def test_a_known_rhythm_is_recovered_around_a_hole(period_h):
    hours = np.arange(14 * circadian.MINUTES_PER_DAY) / 60
    counts = 200 + 150 * np.cos(2 * np.pi * (hours - 15) / period_h)
    counts[3000:4000] = np.nan
    days = circadian.split_into_days(counts[600:], 600)
    assert circadian.dominant_period_h(days) == pytest.approx(period_h, abs=0.06)
    found = circadian.rhythm_regularity(days)
    assert (found["is"] > 0.95) == (period_h == 24)
    if period_h == 24:
        assert list(circadian.fit_cosinor(days).values()) == pytest.approx([200, 150, 15, 1])
        assert (found["l5_onset_h"], found["m10_onset_h"]) == pytest.approx((0.5, 10), abs=0.05)


def test_noise_has_no_period_and_one_day_has_no_rhythm(tmp_path):
    assert (
        circadian.dominant_period_h(np.random.default_rng(0).random((7, circadian.MINUTES_PER_DAY)))
        is None
    )
    rows = (f"2026-02-01 {minute // 60}:{minute % 60:02},{minute}" for minute in range(1440))
    (tmp_path / "a.csv").write_text("\n".join(["timestamp,activity", *rows]))
    assert "This has 24 h" in run("trends", tmp_path / "a.csv", "-o", tmp_path / "a.html").stdout


def write_counts(path, per_minute):
    start = datetime(2026, 2, 1)
    rows = [f"{start + timedelta(minutes=at)},{count}" for at, count in enumerate(per_minute)]
    path.write_text("\n".join(["timestamp,activity", *rows]))
    return path


@pytest.mark.paints
def test_the_page_has_the_nights_beside_the_daily_rhythm(tmp_path, calm_night):
    day = [0] * 8 * 60 + [500] * 16 * 60
    counts = write_counts(tmp_path / "wrist.csv", 3 * day)
    nights = [as_night(tmp_path, calm_night, 1), STORED / "result-0.2.0"]
    nights.append(as_night(tmp_path, calm_night, 2, status="insufficient_data", severity=None))
    printed = run("trends", *nights, counts, "-o", tmp_path / "a.html").stdout
    assert "IS 1.000" in printed
    page = (tmp_path / "a.html").read_text("utf-8")
    assert page.count('src="data:image/svg+xml') == 4
    assert "For 24 h the recorder felt no movement" in page
    assert "the 2 nights with enough signal" in page


@pytest.mark.paints
def test_nights_without_any_result_are_still_plotted(tmp_path):
    somnocam.trends(STORED / "result-format-1", tmp_path / "a.html")
    assert 'src="data:image/svg+xml' in (tmp_path / "a.html").read_text("utf-8")


def test_counts_that_never_change_have_no_rhythm_and_two_files_are_refused(tmp_path):
    counts = write_counts(tmp_path / "wrist.csv", [500] * 3 * 1440)
    assert "never change" in somnocam.trends(counts)["rhythm_reason"]
    with pytest.raises(InputError, match="is a second file"):
        somnocam.trends([counts, shutil.copy(counts, tmp_path / "other.csv")])
