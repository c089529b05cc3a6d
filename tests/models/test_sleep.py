"""Telling sleep from wake, and what that does to the index and the verdict."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import somnocam
from somnocam import Grade, InputError
from somnocam.analysis.measure.sensors import combine_channels
from somnocam.analysis.measurements import Traces
from somnocam.analysis.score.detector import classify_events, detect_candidates
from somnocam.core.traces import Activity
from somnocam.models.events import EventScorer
from somnocam.models.sleep import KIND, TERMS, SleepModel
from somnocam.models.store import write_model
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.review.outcome import review_totals
from somnocam.pipelines.train.sleep import stored_wake_signs, train_sleep
from somnocam.signals.spans import spans_to_mask
from somnocam.types import RATE_HZ, Event, Signal
from tests.commands import run
from tests.sleepers import breathing, write_edf

HOUR = 3600


def awake_breathing(duration_s, rate_hz, seed=0, lengths_s=(2.5, 7)):
    """Breaths of any length in a range, whose depth wanders and is now and then doubled."""
    rng = np.random.default_rng(seed)
    ends_s = np.cumsum(rng.uniform(*lengths_s, duration_s))
    depths = np.exp(ndimage.gaussian_filter1d(rng.normal(0, 0.4, duration_s), 1.5))
    depths[rng.random(duration_s) < 0.03] *= 2
    times_s = np.arange(duration_s * rate_hz) / rate_hz
    phase = np.interp(times_s, ends_s, np.arange(duration_s))
    return np.sin(2 * np.pi * phase) * depths[phase.astype(int)]


def night_with_wake(duration_s, awake_s, rate_hz=2, *, dips=(), seed=0):
    asleep = breathing(duration_s, rate_hz, dips=dips, seed=seed)
    awake = awake_breathing(awake_s, rate_hz, seed)
    return replace(asleep, values=np.concatenate([awake, asleep.values[len(awake) :]]))


def detect(belt, movements=None, artefacts=(), floor=None):
    length = len(belt.values)
    activity = None
    if movements is not None:
        level = Signal(1.0 * spans_to_mask(movements, length, RATE_HZ), RATE_HZ)
        activity = Activity(level=level, movements=movements, artefacts=artefacts)
    waveforms = combine_channels({"thorax": belt}, length, movements or [])
    if floor:
        waveforms = replace(waveforms, floor=Signal(np.full(length, floor), RATE_HZ))
    traces = Traces(np.ones(length, bool), waveforms, activity)
    return classify_events(detect_candidates(traces, EventScorer.read(), SleepModel.read()))


def wake_share(detection, start_s=0, stop_s=None):
    epochs = detection.epochs[start_s // 30 : stop_s and stop_s // 30]
    return np.mean([epoch.is_awake for epoch in epochs])


def test_an_hour_awake_neither_adds_events_nor_dilutes_those_in_sleep():
    dips = range(HOUR + 100, 2 * HOUR - 100, 170)
    detection = detect(night_with_wake(2 * HOUR, HOUR, RATE_HZ, dips=dips))
    assert wake_share(detection, 0, HOUR) > 0.9
    assert wake_share(detection, HOUR) < 0.1
    assert detection.index.per_hour == pytest.approx(len(dips), rel=0.15)


def test_severe_apnea_that_ends_in_movements_is_sleep():
    dips = range(30, HOUR - 60, 50)
    stirs = [Event(onset_s + 21, 4, "limb_movement") for onset_s in dips]
    detection = detect(breathing(HOUR, RATE_HZ, dips=dips), stirs)
    assert wake_share(detection) == 0
    assert detection.index.per_hour == pytest.approx(len(dips), rel=0.1)


def test_what_passes_over_the_bed_speaks_for_wake_only_beside_uneven_breathing():
    def share_with(rule, lengths_s):
        passing = [Event(onset_s, 1.6, "artefact", rule=rule) for onset_s in range(20, 1500, 45)]
        belt = Signal(awake_breathing(1500, RATE_HZ, lengths_s=lengths_s), RATE_HZ)
        return wake_share(detect(belt, [Event(700, 4, "limb_movement")], passing))

    turning_pages = share_with("passing_object", (2.8, 5.6))
    lamp = share_with("light_change", (2.8, 5.6))
    insect = share_with("passing_object", (3.7, 4.3))
    assert turning_pages > 0.3
    assert lamp == insect == 0


def test_breathing_that_compression_has_roughened_is_no_sign_of_wake():
    rough = Signal(awake_breathing(1500, RATE_HZ), RATE_HZ)
    assert wake_share(detect(rough, floor=0.05)) > 0.9
    assert wake_share(detect(rough, floor=0.3)) < 0.1


def test_a_recording_of_wake_alone_gives_no_result_and_says_why(tmp_path):
    night = somnocam.analyze(write_edf(tmp_path / "n.edf", Thorax=night_with_wake(1500, 1500)))
    assert night.verdict.headline == "No result: too little sleep was seen"
    assert "looked like time awake" in night.verdict.advice


def test_many_events_in_what_looks_like_wake_forbid_reassurance(tmp_path):
    belt = night_with_wake(2 * HOUR, HOUR)
    for onset_s in np.random.default_rng(1).uniform(35, 130, 40).cumsum():
        belt.values[round(2 * onset_s) : round(2 * onset_s) + 40] *= 0.03
    everywhere = np.zeros(len(TERMS))
    everywhere[[TERMS.index("first_hours"), -1]] = 200, -40
    SleepModel(everywhere).write(tmp_path / "mistaken.npz")
    edf = write_edf(tmp_path / "n.edf", Thorax=belt)
    night = somnocam.analyze(edf, model=tmp_path / "mistaken.npz")
    assert night.summary["respiratory"]["events_per_hour"] < 2
    assert night.verdict.grade == Grade.UNCLEAR
    assert "taken as awake" in night.verdict.headline


def test_a_hypnogram_wins_and_the_estimate_is_still_stored(tmp_path):
    edf = write_edf(tmp_path / "n.edf", Thorax=night_with_wake(HOUR, HOUR // 2))
    (tmp_path / "stages.csv").write_text(f"onset_s,duration_s,type\n0,{HOUR},N2\n")
    somnocam.analyze(edf, tmp_path / "out", scoring=tmp_path / "stages.csv")
    night = somnocam.load(tmp_path / "out")
    assert night.summary["respiratory"]["denominator_s"] > HOUR - 60
    assert night.summary["unaided"]["respiratory"]["denominator_s"] < 0.6 * HOUR
    assert night.epochs[20].p_sleep < 0.1 < 0.9 < night.epochs[100].p_sleep


def test_a_review_that_has_changed_nothing_counts_what_the_analysis_listed(tmp_path):
    belt = night_with_wake(HOUR, HOUR // 2, dips=range(HOUR // 2 + 100, HOUR - 100, 200))
    night = somnocam.analyze(write_edf(tmp_path / "n.edf", Thorax=belt), tmp_path / "out")
    totals = review_totals(night, ReviewLog(night).items("A"))
    assert totals["denominator_s"] != night.summary["respiratory"]["denominator_s"]
    assert totals["events_per_hour"] == night.verdict.decisive.listed_per_hour


def test_a_stored_result_gives_the_probabilities_of_its_analysis(osa_night):
    night = somnocam.load(osa_night.path)
    again = SleepModel.read().sleep_probabilities(stored_wake_signs(night))
    assert again == pytest.approx([epoch.p_sleep for epoch in night.epochs], abs=0.03)


@pytest.mark.parametrize("weights", [np.full(len(TERMS), np.nan), np.zeros(3)])
def test_a_damaged_model_is_refused(tmp_path, weights):
    write_model(tmp_path / "a.npz", KIND, {"terms": TERMS}, {"weights": weights})
    with pytest.raises(InputError, match="Train it again"):
        SleepModel.read(tmp_path / "a.npz")


def test_a_lab_can_teach_it_that_uneven_breathing_is_sleep(tmp_path, quickly):
    """This lab's people breathe unevenly for the first half hour, asleep, and then calmly awake."""
    rows = ["id,psg,scoring,person"]
    for seed in range(3):
        write_edf(tmp_path / f"{seed}.edf", Thorax=night_with_wake(2400, 1800, seed=seed))
        (tmp_path / f"{seed}.csv").write_text("onset_s,duration_s,type\n0,1800,N2\n1800,600,W\n")
        rows.append(f"n{seed},{seed}.edf,{seed}.csv,P{seed}")
    (tmp_path / "nights.csv").write_text("\n".join(rows))
    done = run("train", "sleep", tmp_path / "nights.csv", "-o", tmp_path / "ours.npz")
    lines = {line[:34].strip(): line[34:].split() for line in done.stdout.splitlines()}
    before, after = (int(share.strip("%")) for share in lines["Sleep called sleep"])
    assert before < 20 < 60 < after
    night = somnocam.analyze(tmp_path / "0.edf", model=tmp_path / "ours.npz")
    assert night.summary["provenance"]["models"]["sleep"]["name"] == "ours"
    assert not night.epochs[30].is_awake

    results = "\n".join(f"results/n{seed}.somnocam,{seed % 2}" for seed in range(3))
    (tmp_path / "two.csv").write_text(f"result,person\n{results}")
    with pytest.raises(InputError, match="needs 3 people with usable breathing in both"):
        train_sleep(tmp_path / "two.csv", tmp_path / "two.npz")
