"""Sleep by movement, its quality, and the bed sensor."""

import numpy as np
import pytest

import somnocam
from somnocam import Event, InputError, Posture, Signal
from somnocam.signals.posture.trunk import trunk_postures
from somnocam.signals.sleep import quality
from somnocam.signals.sleep.restlessness import (
    count_bed_exits,
    periodic_limb_movements,
    still_periods_s,
)
from tests.sleepers import breathing, pulses, write_edf

LYING = {"supine": (0, 0, 1), "left": (0, 1, 0), "prone": (0, 0, -1), "right": (0, -1, 0)}


@pytest.mark.validation
def test_every_minute_is_scored_as_actilife_scores_it(data):
    from validation import wearables

    agreeing = [wearables.minutes_as_actilife(data, rule) for rule in wearables.RULES]
    assert agreeing == [1500, 1500]


@pytest.mark.validation
def test_a_real_bed_sensor_and_real_accelerometers(data):
    from validation import wearables

    by_mat, by_ecg = wearables.heart_rates(data)
    assert by_mat == pytest.approx(by_ecg, abs=5)
    assert wearables.people_with_every_posture_right(data) >= 7


@pytest.mark.parametrize(
    ("night", "score"),
    [
        ((0.8, 16, 0.6), 40 + 25.2 + 12),
        ((1, 0, 1), 100),
        ((0.75, 250, 0.5), 37.5 + 0 + 10),
        ((0.75, 2, None), None),
    ],
)
def test_the_quality_score_is_equation_3_worked_by_hand(night, score):
    assert quality.quality_score(quality.quality_parts(*night)) == pytest.approx(score)


def test_a_raised_heart_rate_or_movement_is_rem():
    rates = np.repeat([60.0, 68, 60], [40, 20, 40])
    moving_s = np.eye(100)[5] * 8
    is_deep = quality.is_non_rem(moving_s, rates, np.ones(100, bool), quality.HEART_LIMIT)
    assert np.flatnonzero(~is_deep).tolist() == [5, *range(40, 60)]


@pytest.mark.parametrize(
    ("onsets_s", "apneas_s", "count"),
    [
        ([0, 20, 40, 60], [], 4),
        ([0, 20, 40], [], 0),
        ([0, 20, 40, 140, 160], [], 0),
        ([0, 3, 20, 40, 60], [], 4),
        ([0, 30, 60, 90], [43], 0),
    ],
)
def test_limb_movements_are_periodic_in_series_of_four(onsets_s, apneas_s, count):
    limbs = [Event(onset_s, 2, "limb_movement") for onset_s in onsets_s]
    assert len(periodic_limb_movements(limbs, [Event(at, 15, "apnea") for at in apneas_s])) == count


def test_still_spells_are_over_35_min_and_an_exit_needs_a_return():
    assert still_periods_s(np.repeat([True, False, True], [2000, 5, 2200]), 1) == [(2005, 2200)]
    names = "empty", "left", "empty", "unknown", "empty", "supine", "empty"
    assert count_bed_exits([Posture(0, 60, name, 1) for name in names]) == 1


def test_gravity_gives_four_postures_in_any_unit():
    axes = np.repeat([*LYING.values(), (1, 0, 0.3)], 300, axis=0).T * 981.0
    assert [p.posture for p in trunk_postures(*(Signal(a, 5) for a in axes))] == [*LYING, "sitting"]


@pytest.fixture(scope="module")
def bed():
    """Half an hour at 50 Hz: two dips to 65%, deep breaths at 700 s, and a turn at 1200 s."""
    rng = np.random.default_rng(0)
    breaths = breathing(1800, 50, dips=[300, 500], depth=0.65).values
    breaths[700 * 50 : 712 * 50] *= 1.8
    recoil = pulses(np.arange(1, 1799, 60 / 66), 1800, 50, 0.025).values
    jolt = np.pad(30 * rng.normal(size=300), (60_000, 29_700))
    axes = np.repeat([LYING["supine"], LYING["left"]], [60_150, 29_850], axis=0).T
    signals = [breaths + 0.2 * recoil + jolt, *axes]
    return {
        n: v + rng.normal(0, 0.005, 90_000)
        for n, v in zip(["Pressure", "X", "Y", "Z"], signals, strict=True)
    }


def test_a_bed_sensor_and_an_accelerometer_give_the_whole_report(bed, tmp_path):
    table = np.column_stack([np.arange(90_000) / 50, *bed.values()])
    np.savetxt(
        tmp_path / "a.csv", table, "%.4f", ",", header=",".join(["Time (s)", *bed]), comments=""
    )
    edf = write_edf(
        tmp_path / "a.edf", **{n.replace("Pressure", "BCG"): Signal(v, 50) for n, v in bed.items()}
    )
    for path in (tmp_path / "a.csv", edf):
        night = somnocam.analyze(path, tmp_path / path.suffix[1:])
        assert [event.onset_s for event in night.respiratory] == pytest.approx([300, 500], abs=4)
        (arousal,) = (event for event in night.events if event.rule == "amplitude_over_140")
        assert arousal.onset_s == pytest.approx(700, abs=3)
        assert [part.posture for part in night.postures] == ["supine", "left"]
        assert night.summary["posture"]["turns"] == 1
        assert night.summary["psg"]["heart"]["rate_bpm"] == pytest.approx(66, abs=1)
        assert night.summary["breathing"]["rate_bpm"] == pytest.approx(15, abs=1)
        sleep = night.summary["sleep"]
        assert (sleep["phases_by"], sleep["quality"]) == ("heart_rate", pytest.approx(91.9, abs=1))
        assert "Sleep quality score" in (night.path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("header", "cell", "fps"),
    [
        ("timestamp;BCG", lambda t: f"31.01.2026 23:59:{int(t):02}", None),
        ("time_ms;mat", lambda t: f"{1000 * t:.0f}", None),
        ("sample;pressure", lambda t: "1", 10),
    ],
)
def test_a_sensor_table_may_keep_time_in_any_way(tmp_path, header, cell, fps):
    rows = (
        f"{cell(t)};" + f"{np.sin(t * np.pi / 2):.3f}".replace(".", ",")
        for t in np.arange(600) / 10
    )
    (tmp_path / "a.csv").write_text("\n".join(["Logger 3", header, *rows]), encoding="utf-16")
    summary = somnocam.analyze(tmp_path / "a.csv", fps=fps).summary
    assert (summary["recording"]["duration_s"], round(summary["breathing"]["rate_bpm"])) == (60, 15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pressure\n1\n2\n", "no column of times"),
        ("time,pressure\n0,1\n0.1,high\n", "line 3: pressure is 'high'"),
        ("time;pressure\n0;998\n0,1;1.024\n", "marks for thousands"),
        ("time,pressure\n0,1\n1e300,1\n", "a value that is not a time"),
        ("time,pressure\n5,1\n4,1\n", "do not run forwards"),
        ("time,pressure\n0,1\n60,1\n", "cannot be a bed sensor's"),
        ("time,temperature\n0,1\n1,1\n", "name that is known"),
    ],
)
def test_a_sensor_table_that_is_unclear_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        somnocam.analyze(tmp_path / "a.csv")
