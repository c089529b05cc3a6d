"""A night on a CPAP device: its files of signals are joined, and its events are its own."""

from datetime import time

import pytest

import somnocam
from somnocam.errors import InputError
from somnocam.formats.psg.channels import open_psg
from somnocam.formats.recognise import recognise_use
from somnocam.formats.scoring.reading import read_scoring
from somnocam.pipelines.train.events import train_events
from somnocam.verdict.evidence import Grade, Source
from tests.cpap import START, write_events, write_session
from tests.sleepers import breathing, oxygen, write_edf


def messages(night):
    return " ".join(each["message"] for each in night.summary["warnings"])


def test_the_files_of_one_time_are_joined_without_a_complaint(tmp_path):
    files = write_session(tmp_path, 0, 5)
    psg = open_psg(files)
    assert psg.labels == {"airflow": "Flow.40ms", "spo2": "SpO2.1s", "pulse": "Pulse.1s"}
    assert (psg.duration_s, psg.notes, psg.unused) == (300, [], {})
    assert [recognise_use(file) for file in files] == ["psg", "psg", "oximeter", *["scoring"] * 2]


def test_a_channel_without_a_role_collides_only_once_it_is_chosen(tmp_path):
    counter = breathing(300, 2)
    flow = write_edf(tmp_path / "a.edf", Flow=breathing(300, 2), Counter=counter)
    spo2 = write_edf(tmp_path / "b.edf", SpO2=oxygen(300, [100]), Counter=counter)
    assert open_psg([flow, spo2]).labels == {"airflow": "Flow", "spo2": "SpO2"}
    with pytest.raises(InputError, match=r"before a\.edf ends"):
        open_psg([flow, spo2], {"thorax": "Counter"})
    again = write_edf(tmp_path / "c.edf", time(23, 52), Flow=breathing(300, 2))
    with pytest.raises(InputError, match=r"before a\.edf ends"):
        open_psg([flow, spo2, again])


def test_events_end_at_their_marks_even_without_a_length(tmp_path):
    marks = [(100, 14, "Central Apnea"), (200, 0, "Hypopnea"), (300, 0, "Arousal")]
    scoring = read_scoring([write_events(tmp_path / "renamed.edf", START, marks)])
    assert [(span.onset_s, span.end_s, span.type) for span in scoring.spans] == [
        (86, 100, "central_apnea"),
        (190, 200, "hypopnea"),
        (290, 300, "rera"),
    ]
    assert scoring.scorer == "device"
    assert not scoring.unknown
    assert "no length" in " ".join(scoring.notes)


@pytest.mark.parametrize("is_named", [False, True])
def test_the_sessions_of_a_night_give_the_devices_index_per_hour_of_use(tmp_path, is_named):
    card = tmp_path / "card"
    files = write_session(card, 0, 30, [300, 600, 900]) + write_session(card, 5400, 30, [400])
    files += write_session(card, 9000, 30, range(100, 1700, 200))
    if is_named:
        events = [file for file in files if file.stem.endswith("EVE")]
        signals = [file for file in files if file.stem[-3:] in ("BRP", "PLD", "SAD")]
        night = somnocam.analyze(signals, scoring=events)
    else:
        night = somnocam.analyze(card)
    assert [span.onset_s for span in night.scored][:5] == [300, 600, 900, 5800, 9100]
    scoring = night.summary["scoring"]
    assert (scoring["scorer"], scoring["event_count"]) == ("device", 12)
    assert (scoring["denominator_s"], scoring["events_per_hour"]) == (5400, 8)
    assert messages(night).count("after the part before it ends") == 2
    assert messages(night).count("the CPAP device's own") == 1
    assert "different patients" not in messages(night)
    assert night.verdict.technician_events_per_hour is None
    assert "8.0 events an hour" in dict(night.verdict.figures)["CPAP device (automatic)"]


def test_a_devices_low_count_does_not_lead_the_verdict(tmp_path):
    *signals, events, _ = write_session(tmp_path, 0, 70, range(100, 4000, 70))
    write_events(events, START, [(120, 20, "Obstructive Apnea")])
    verdict = somnocam.analyze(signals, scoring=events).verdict
    assert verdict.grade >= Grade.MODERATE
    assert verdict.source != Source.DEVICE
    assert "under 5" not in verdict.headline
    assert "echnician" not in str(verdict.as_json())


@pytest.mark.parametrize("is_named", [False, True])
def test_no_model_is_trained_on_a_devices_events(tmp_path, is_named):
    *signals, events, _ = write_session(tmp_path, 0, 20, [300, 600])
    somnocam.analyze(signals, tmp_path / "night.somnocam", scoring=events)
    table = tmp_path / "studies.csv"
    table.write_text(f"result,scoring\nnight.somnocam,{events.name if is_named else ''}\n")
    with pytest.raises(InputError, match="a CPAP device's own"):
        train_events(table, tmp_path / "events.npz")


def test_a_technicians_events_replace_the_devices(tmp_path):
    events = write_events(tmp_path / "EVE.edf", START, [(100, 14, "Central Apnea")])
    scored = tmp_path / "scored.csv"
    scored.write_text("onset_s,duration_s,type\n500,20,Hypopnea\n")
    for paths in ([events, scored], [scored, events]):
        scoring = read_scoring(paths)
        assert (scoring.scorer, scoring.counts()) == ("technician", {"hypopnea": 1})
        assert "EVE.edf are left out" in " ".join(scoring.notes)
