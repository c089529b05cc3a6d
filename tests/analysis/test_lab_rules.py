"""The AASM's definitions of events, of the index and of the sleep measures."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import somnocam
from somnocam import Event, Grade, InputError, Signal
from somnocam.formats.scoring.reading import read_scoring
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.review.outcome import review_totals
from somnocam.signals.breathing.airflow import find_drops
from somnocam.signals.scored_index import has_breathing_events, index_per_sleep
from somnocam.signals.sleep.hypnogram import staged_sleep
from somnocam.types import STAGES, Breathing
from tests.commands import run
from tests.films import codes
from tests.sleepers import oxygen, write_edf

HOUR_S = 3600
DIPS_S = 130 + 120 * np.arange(28)


def waves(duration_s=HOUR_S, dips_s=(), left=0.5, length_s=20, period_s=4):
    times_s = np.arange(5 * duration_s) / 5
    size = np.ones_like(times_s)
    for onset_s in dips_s:
        size[(times_s >= onset_s) & (times_s < onset_s + length_s)] = left
    noise = np.random.default_rng(0).normal(0, 0.003, len(times_s))
    return Signal(size * np.sin(2 * np.pi * times_s / period_s) + noise, 5)


def psg(tmp_path, left=0.5, fall=None, dips_s=DIPS_S, duration_s=HOUR_S, **others):
    signals = {"Airflow": waves(duration_s, dips_s, left), "Thorax": waves(duration_s)}
    if fall is not None:
        signals["SpO2"] = oxygen(duration_s, np.add(dips_s, 35), fall)
    return write_edf(tmp_path / "psg.edf", **signals | others)


def scoring(tmp_path, *rows):
    lines = (",".join(map(str, row)) for row in [("onset_s", "duration_s", "type"), *rows])
    (tmp_path / "scoring.csv").write_text("\n".join(lines))
    return tmp_path / "scoring.csv"


def epochs(*runs):
    stages = [stage for stage, count in runs for _ in range(count)]
    return [Event(30 * index, 30, stage) for index, stage in enumerate(stages)]


@pytest.mark.parametrize(
    ("fall", "rule", "count"),
    [(0, 3, 0), (3.3, 3, 28), (5, 3, 28), (0, 4, 0), (3.3, 4, 0), (5, 4, 28)],
)
def test_a_hypopnea_needs_the_desaturation_of_its_rule(tmp_path, fall, rule, count):
    printed = run(
        "analyze", psg(tmp_path, fall=fall), "--hypopnea-rule", rule, "-o", tmp_path / "r"
    )
    night = somnocam.load(tmp_path / "r")
    own = night.summary["respiratory"]
    assert own["counts"]["hypopnea"] == own["event_count"] == len(night.respiratory) == count
    assert own["events_per_hour"] == pytest.approx(count, abs=0.3)
    assert own["aasm"]["events_per_hour_3"] == pytest.approx(28 * (fall > 3), abs=0.3)
    assert own["aasm"]["events_per_hour_4"] == pytest.approx(28 * (fall > 4), abs=0.3)
    name = "1A" if rule == 3 else "1B"
    assert own["rule"] == f"aasm_{name.lower()}"
    for text in (printed.stdout, (tmp_path / "r/report.html").read_text("utf-8")):
        assert f"of recording, by AASM rule {name}" in text


def test_an_arousal_makes_a_hypopnea_by_rule_1a_alone(tmp_path):
    scored = scoring(tmp_path, (0, HOUR_S, "N2"), *((at + 21, 5, "Arousal") for at in DIPS_S[:10]))
    night = somnocam.analyze(psg(tmp_path, fall=0), scoring=scored)
    assert [event.rule for event in night.respiratory] == ["drop_30+arousal"] * 10
    assert night.summary["respiratory"]["aasm"]["events_per_hour_4"] == 0
    assert "no_arousals" not in codes(night)


def test_missing_spo2_or_arousals_do_not_make_the_verdict_milder(tmp_path):
    without, calm = (
        somnocam.analyze(psg(tmp_path, fall=fall), hypopnea_rule=3) for fall in (None, 0)
    )
    assert without.summary["respiratory"]["rule"] == "estimated"
    assert ("rule_not_applied" in codes(without), "no_arousals" in codes(calm)) == (True, True)
    assert calm.verdict.grade == without.verdict.grade >= Grade.MODERATE


@pytest.mark.parametrize(("off_s", "rule"), [(1200, "aasm_1a"), (2400, "estimated")])
def test_hypopneas_still_count_while_the_probe_is_off(tmp_path, off_s, rule):
    spo2 = oxygen(HOUR_S, DIPS_S + 35)
    spo2.values[:off_s] = 0
    own = somnocam.analyze(psg(tmp_path, SpO2=spo2)).summary["respiratory"]
    assert (own["rule"], own["event_count"]) == (rule, 28)


@pytest.mark.parametrize("fall", [None, 5])
@pytest.mark.parametrize(
    ("left", "kind"), [(0.05, "obstructive_apnea"), (0.15, "hypopnea"), (0.2, "hypopnea")]
)
def test_an_apnea_needs_a_drop_of_90_percent(tmp_path, fall, left, kind):
    night = somnocam.analyze(psg(tmp_path, left, fall, DIPS_S[:8], 1200))
    assert [event.type for event in night.respiratory] == [kind] * 8


def test_the_thermistor_decides_apneas_and_stands_in_for_a_dead_cannula(tmp_path):
    mouth = waves(1200, DIPS_S[:8], 0.5)
    spo2 = oxygen(1200, DIPS_S[:8] + 35)
    for nose in (waves(1200, DIPS_S[:8], 0), Signal(np.random.default_rng(1).normal(size=6000), 5)):
        night = somnocam.analyze(write_edf(tmp_path / "a.edf", PTAF=nose, Therm=mouth, SpO2=spo2))
        assert [event.type for event in night.respiratory] == ["hypopnea"] * 8


@settings(max_examples=25)
@given(
    period_s=st.sampled_from([3, 3.7, 4, 5]),
    onset_s=st.floats(150, 160),
    length_s=st.sampled_from([7, 12, 30, 100]),
    left=st.sampled_from([0, 0.07, 0.14, 0.64, 0.77]),
)
def test_a_drop_is_judged_by_its_depth_and_its_length(period_s, onset_s, length_s, left):
    flow = waves(400, [onset_s], left, length_s, period_s)
    found = find_drops(Breathing(sensor="airflow", whole=flow, restarts_s=[0]))
    kinds = ["apnea" if left < 0.1 else "hypopnea"] * (left < 0.7 and length_s >= 10)
    assert [drop.type for drop in found] == kinds
    for drop in found:
        assert (drop.onset_s, drop.end_s) == pytest.approx((onset_s, onset_s + length_s), abs=2)


@pytest.mark.parametrize(("still_s", "kind"), [(0, "obstructive"), (14, "mixed"), (30, "central")])
def test_the_belts_give_an_apneas_kind(still_s, kind):
    flow = waves(400, [200], 0, 30)
    belt = waves(400, [200], 0, still_s)
    (found,) = find_drops(
        Breathing(sensor="airflow", whole=flow, restarts_s=[], regions=(belt, belt))
    )
    assert found.type == f"{kind}_apnea"


def test_an_unknown_rule_is_refused(tmp_path):
    with pytest.raises(InputError, match="no hypopnea rule 5"):
        somnocam.analyze(tmp_path / "a.edf", hypopnea_rule=5)


@pytest.mark.usefixtures("quickly")
def test_a_batch_takes_the_rule_and_names_it(tmp_path):
    psg(tmp_path, fall=3.3, dips_s=DIPS_S[:10], duration_s=1500)
    manifest = tmp_path / "n.csv"
    manifest.write_text("id,psg,hypopnea_rule\na,psg.edf,3%\nb,psg.edf,\n")
    rows = somnocam.batch(manifest, tmp_path / "out", workers=1, hypopnea_rule=4).rows
    assert [(row["rule"], row["events_per_hour"] > 0) for row in rows] == [
        ("aasm_1a", True),
        ("aasm_1b", False),
    ]
    assert somnocam.batch(manifest, tmp_path / "out", workers=1).count("skipped") == 2
    cohort = somnocam.batch(manifest, tmp_path / "out", workers=1, remove="hypopnea_rule")
    assert (cohort.count("skipped"), cohort.rows[1]["rule"]) == (1, "aasm_1a")


@pytest.mark.parametrize("rest", [[(HOUR_S, HOUR_S, stage)] for stage in "W?"] + [[]])
def test_unscored_time_is_not_sleep(tmp_path, rest):
    path = psg(tmp_path, 0, 5, 100 + 175 * np.arange(20), 2 * HOUR_S)
    night = somnocam.analyze(
        path, tmp_path / "r", scoring=scoring(tmp_path, (0, HOUR_S, "N2"), *rest)
    )
    own = night.summary["respiratory"]
    is_wake = bool(rest) and rest[0][2] == "W"
    assert (own["event_count"], own["denominator_s"]) == (20, HOUR_S - 15)  # the start is blind
    assert (own["events_per_hour"], night.summary["psg"]["oximetry"]["odi_4"]) == (20.1, 20)
    assert (night.summary["sleep"]["total_sleep_s"], night.verdict.grade) == (
        HOUR_S,
        Grade.MODERATE,
    )
    assert ("unscored_time" in codes(night)) != is_wake
    stored = somnocam.load(night.path)
    assert review_totals(stored, ReviewLog(stored).items("A"))["events_per_hour"] == 20.1


def test_events_in_unscored_time_are_left_out_but_never_reassure(tmp_path):
    path = psg(tmp_path, 0, 5, 1.1 * HOUR_S + 80 * np.arange(15), 5400)
    night = somnocam.analyze(path, scoring=scoring(tmp_path, (0, HOUR_S, "N2")))
    assert (night.summary["respiratory"]["events_per_hour"], night.verdict.grade) == (
        0,
        Grade.UNCLEAR,
    )
    assert "unscored_events" in codes(night)
    assert "about 15 respiratory events" in str(night.summary["warnings"])


def test_a_scrap_of_scoring_gives_no_index_for_the_whole_night(tmp_path):
    night = somnocam.analyze(psg(tmp_path), scoring=scoring(tmp_path, (0, 90, "N2"), (9, 15, "OA")))
    assert (night.summary["scoring"], night.verdict.grade) == (None, Grade.NO_RESULT)


def test_a_hypnograms_measures_are_the_aasms_and_a_cameras_have_other_names(tmp_path, osa_night):
    spans = epochs(("W", 10), ("N2", 4), ("W", 6), ("N2", 100), ("W", 20))
    rows = [(span.onset_s, 30, span.type) for span in spans]
    night = somnocam.analyze(
        psg(tmp_path, duration_s=4200), tmp_path / "r", scoring=scoring(tmp_path, *rows)
    )
    sleep = night.summary["sleep"]
    assert (sleep["onset_latency_s"], sleep["waso_s"], sleep["definition"]) == (300, 780, "aasm")
    assert sleep["efficiency"] == 104 / 140
    lab, home = ((each.path / "report.html").read_text("utf-8") for each in (night, osa_night))
    for name in ("Sleep latency", "WASO", "Sleep efficiency"):
        assert (f"<th>{name}<" in lab, f"<th>{name}<" in home) == (True, False)


def test_the_recording_time_runs_from_lights_off_to_lights_on(tmp_path):
    rows = [
        (0, 900, "W"),
        (900, 2400, "N2"),
        (3300, 300, "W"),
        (310, 0, "Lights Off"),
        (3000, 0, "Lights On"),
    ]
    rows += [(at, 15, "Hypopnea") for at in (500, 890, 2000, 3100)]
    night = somnocam.analyze(psg(tmp_path), scoring=scoring(tmp_path, *rows))
    keys = "recording_s", "onset_latency_s", "total_sleep_s", "waso_s"
    assert [night.summary["sleep"][key] for key in keys] == [2690, 590, 2100, 0]
    assert night.summary["respiratory"]["denominator_s"] == 2100
    assert night.summary["scoring"]["event_count"] == 2  # one of them only ends in sleep


def test_the_lights_of_a_visit_to_the_bathroom_do_not_end_the_night():
    visit = [Event(1000, 0, "lights_on"), Event(1200, 0, "lights_off")]
    for marks in (visit, visit[:1], [Event(0, 0, "lights_off"), *visit]):
        assert staged_sleep([*epochs(("N2", 200)), *marks])["total_sleep_s"] == 6000


def test_a_short_recording_keeps_the_labs_figures_for_the_whole_study(tmp_path):
    scored = scoring(tmp_path, (0, 600, "W"), (600, 7200, "N2"))
    sleep = somnocam.analyze(psg(tmp_path), scoring=scored).summary["sleep"]
    assert (sleep["total_sleep_s"], sleep["whole_study"]["total_sleep_s"]) == (3000, 7200)


def test_a_real_scoring_is_measured_between_its_lights(data):
    spans = read_scoring([data / "scoring/edfplus/SN1_SleepStages_manual_scorer1.edf"]).spans
    sleep = staged_sleep(spans)
    first_s = next(s.onset_s for s in spans if s.type in STAGES[1:])
    assert sleep["recording_s"] == pytest.approx(26_980.45 - 83.21)
    assert sleep["onset_latency_s"] == pytest.approx(first_s - 83.21)
    assert index_per_sleep(spans) is None


@pytest.mark.validation
def test_the_measures_of_197_real_hypnograms_are_yasas_where_the_definitions_agree(data):
    from yasa import Hypnogram

    paths = sorted((data / "timelines/sleep-edf").glob("*.json"))
    assert len(paths) == 197
    for path in paths:
        every = np.array(json.loads(path.read_text()))
        names = [(*STAGES, "unscored")[code] for code in every]
        ours = staged_sleep([Event(30 * index, 30, name) for index, name in enumerate(names)])
        # YASA's time in bed includes unscored epochs at either end.
        first, *_, last = np.flatnonzero(every >= 0)
        own = np.where(every < 0, -2, every)[first : last + 1]
        theirs = Hypnogram.from_integers(own).sleep_statistics()
        final_wake = len(own) - 1 - np.flatnonzero(own > 0)[-1]
        unscored_in_sleep = np.sum(own[np.argmax(own > 0) : len(own) - final_wake] < 0)
        minutes = {
            "recording_s": theirs["TIB"],
            "total_sleep_s": theirs["TST"],
            "onset_latency_s": theirs["SOL"],
            "rem_latency_s": theirs["Lat_REM"] - theirs["SOL"],
            "waso_s": theirs["WASO"] + (final_wake + unscored_in_sleep) / 2,
        }
        found = {key: np.nan if ours[key] is None else ours[key] / 60 for key in minutes}
        assert found == pytest.approx(minutes, nan_ok=True), path
        assert 100 * ours["efficiency"] == pytest.approx(theirs["SE"], abs=1e-4)
        by_stage = [theirs[name] for name in ("WAKE", "N1", "N2", "N3", "REM")]
        assert [each / 60 for each in ours["stages_s"].values()] == by_stage


def test_arousals_alone_do_not_show_that_breathing_was_scored():
    arousals = [Event(100, 5, "arousal")]
    assert not has_breathing_events(arousals)
    assert has_breathing_events([*arousals, Event(80, 20, "hypopnea")])
