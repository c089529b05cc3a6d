"""Reading a PSG, against edfio, pyEDFlib and files made here."""

import warnings
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st

import somnocam
from somnocam import InputError, Signal
from somnocam.formats.psg.channels import assign_roles, open_psg
from somnocam.formats.psg.edf import open_edf
from tests.sleepers import breathing, write_edf


def real_files(data):
    return sorted(
        path for path in (data / "edf").rglob("*") if path.suffix.lower() in (".edf", ".bdf")
    )


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    signals = {"Thorax": breathing(60), "C3": Signal(np.arange(600.0), 10, "mV")}
    signals["M2"] = Signal(np.arange(600.0) / 4, 10, "mV")
    return write_edf(tmp_path_factory.mktemp("edf") / "small.edf", **signals)


def patched(path, folder, changes):
    content = bytearray(path.read_bytes())
    for place, text in changes.items():
        content[place : place + len(text)] = text
    (folder / "patched.edf").write_bytes(content)
    return folder / "patched.edf"


def test_every_real_file_has_the_samples_and_annotations_that_edfio_finds(data):
    assert len(real_files(data)) == 21
    for path in real_files(data):
        edf = open_edf(path)
        read = edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf
        with warnings.catch_warnings(action="ignore"):
            theirs = read(path, header_encoding="latin-1")
            notes = sorted((round(a.onset, 5), a.text) for a in theirs.annotations if a.text)
        assert sorted((round(a.onset_s, 5), a.text) for a in edf.annotations()) == notes
        for channel, expected in zip(edf.channels, theirs.signals, strict=True):
            values = edf.read(channel).values
            assert np.allclose(values[np.isfinite(values)], expected.data, 1e-5, 1e-9), path


def test_every_real_file_is_analysed_without_a_verdict_or_refused_for_its_channels(data):
    for path in real_files(data):
        try:
            outcome = somnocam.analyze(path).summary["osa"]["status"]
        except InputError as error:
            outcome = str(error)
        causes = "insufficient_data", "name that is known", "annotations but no signals"
        assert any(cause in outcome for cause in causes), path


def test_the_gaps_of_a_discontinuous_file_are_kept(data):
    edf = open_edf(data / "edf/edfreader/edfPlusD.edf")
    seconds = np.isfinite(edf.read(edf.channels[0]).values).reshape(-1, 200)
    assert (edf.records, seconds.all(axis=1).sum(), edf.duration_s) == (11, 11, 20)
    assert "gap" in {event.type for event in somnocam.analyze(edf.path).events}


def test_a_start_within_a_second_is_as_pyedflib_has_it(data):
    path = data / "edf/edfio/test_subsecond.edf"
    with pyedflib.EdfReader(str(path)) as theirs:
        assert open_edf(path).start.time_of_day_s % 1 == pytest.approx(
            theirs.starttime_subsecond / 1e7
        )


def test_a_bare_electrode_is_referred_to_its_mastoid_and_given_in_microvolts(small):
    sensors = open_psg(small)
    assert (sensors.labels["eeg"], sensors.start) == ("C3-M2", datetime(2026, 1, 31, 23, 50))
    assert sensors.read("eeg").values[400] == pytest.approx(300_000, rel=1e-3)


def test_broken_fields_that_are_not_needed_do_not_stop_the_rest(small, tmp_path):
    physical_minimum_of_c3 = 256 + 3 * 104 + 8
    changes = {
        168: b"??.??.??no time ",
        184: b"wrong   ",
        236: b"9999    ",
        physical_minimum_of_c3: b"oops",
    }
    summary = somnocam.analyze(patched(small, tmp_path, changes)).summary
    assert round(summary["breathing"]["rate_bpm"]) in (14, 15, 16)
    messages = " ".join(warning["message"] for warning in summary["warnings"])
    assert "claims 9999 records but holds 60" in messages
    assert "channel C3 is broken" in messages


@given(
    place=st.integers(0, 1023),
    text=st.sampled_from([b"0", b"-1", b"9999", b"nan", b"\xff", b" "]),
    kept=st.sampled_from([1030, 3000, None]),
)
def test_a_damaged_header_is_read_or_refused(small, tmp_path_factory, place, text, kept):
    path = patched(small, tmp_path_factory.getbasetemp(), {place: text})
    path.write_bytes(path.read_bytes()[:kept])
    with suppress(InputError):
        sensors = open_psg(path)
        signals = filter(None, map(sensors.read, list(sensors.labels)))
        assert all(each.duration_s == pytest.approx(sensors.duration_s) for each in signals)


@pytest.mark.parametrize(
    ("role", "names"),
    [
        ("thorax", ["THOR RES", "Resp chest", "Effort THO", "ribcage", "RIP Thorax"]),
        ("abdomen", ["ABDO RES", "abd", "Effort ABD"]),
        ("airflow", ["NEW AIR", "Flow Patient", "Nasal Pressure", "Resp oro-nasal"]),
        ("spo2", ["SaO2", "SPO2", "SaO2 SpO2", "SpO2 (%)"]),
        ("ecg", ["EKG", "ECG II", "ecg1-ecg2"]),
        ("eeg", ["EEG C4-M1", "c3a2", "EEG", "EEG Fpz-Cz", "F3:M2"]),
    ],
)
def test_usual_names_are_known_in_any_case(role, names):
    for name in names:
        assert assign_roles(Path(), ["C3-M2 (Imp)", "Leg", name], {}) == {role: name}


def test_a_choice_overrides_and_a_wrong_one_lists_the_channels():
    labels = ["Thorax", "Belt 2", "SpO2"]
    assert assign_roles(Path(), labels, {"Thorax": "belt 2", "spo2": "none"}) == {
        "thorax": "belt 2"
    }
    with pytest.raises(InputError, match="among: Thorax, Belt 2"):
        assign_roles(Path(), labels, {"eeg": "C9"})


@pytest.mark.parametrize(
    ("field", "code"),
    [
        ("MCH-0234567 F 02-MAY-1951 Some_Name", "MCH-0234567"),
        ("X M 02-MAY-1951 Some_Name", ""),
        ("0 X 01-JAN-2019 No_Name", ""),
        ("Anonymized X X X", ""),
        ("Some Name 02.05.1951 P417", "P417"),
        ("Some Name", ""),
        ("", ""),
    ],
)
def test_the_patients_code_is_never_a_name_a_birthday_or_a_placeholder(tmp_path, field, code):
    path = tmp_path / "a.edf"
    content = write_edf(path, Thorax=breathing(10)).read_bytes()
    path.write_bytes(content[:8] + field.encode().ljust(80) + content[88:])
    assert open_edf(path).patient_code == code
