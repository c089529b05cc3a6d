import errno
import json
import shutil
from datetime import datetime

import mne
import numpy as np
import pytest

import somnocam
from somnocam import InputError, OutputError
from somnocam.models.store import WEIGHTS_FOLDER
from somnocam.results import saving

FILES = {
    "summary.json",
    "events.csv",
    "epochs.csv",
    "postures.csv",
    "signals.edf",
    "maps.npz",
    "landmarks.npy",
    "scored.csv",
    "report.html",
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_folder_keeps_to_format_1(osa_night):
    assert set(contents(osa_night.path)) == FILES
    summary = json.loads((osa_night.path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["format_version"] == 1
    for section, keys in {
        "recording": "start duration_s analysed_s usable_s frame_rate_hz sources",
        "breathing": "rate_bpm coverage",
        "respiratory": "event_count events_per_hour events_per_hour_range denominator_s",
        "osa": "status reason probability severity model",
        "sleep": "total_sleep_s efficiency onset_latency_s waso_s awakenings quality",
        "provenance": "version settings models",
    }.items():
        assert set(keys.split()) <= set(summary[section])
    events, epochs = ((osa_night.path / name).read_text() for name in ("events.csv", "epochs.csv"))
    assert events.startswith("id,onset_s,duration_s,type,confidence,source,rule")
    assert epochs.startswith("onset_s,usable,activity,breathing_rate_bpm,posture,sleep_wake")


def test_what_is_loaded_is_what_was_analysed(excerpt, tmp_path):
    night = somnocam.analyze(excerpt, tmp_path)
    loaded = somnocam.load(str(night.path))
    assert (loaded.summary, loaded.events, loaded.epochs) == (
        night.summary,
        night.events,
        night.epochs,
    )
    assert np.isnan(night.signals["Breathing"].values).any()
    for label, signal in night.signals.items():
        assert loaded.signals[label].rate_hz == signal.rate_hz
        np.testing.assert_allclose(loaded.signals[label].values, signal.values, atol=1e-3)


def test_mne_opens_the_signals_with_their_start(clip, tmp_path):
    night = somnocam.analyze(clip, tmp_path / "out", start=datetime(2026, 1, 31, 23, 10))
    raw = mne.io.read_raw_edf(tmp_path / "out/signals.edf", preload=True, verbose="error")
    assert raw.ch_names[:3] == ["Activity", "Breathing", "Usable"]
    assert raw.info["meas_date"].isoformat().startswith("2026-01-31T23:10:00")
    np.testing.assert_allclose(
        raw.get_data("Breathing")[0], night.signals["Breathing"].values, atol=1e-3
    )


def test_analysing_again_gives_the_same_and_keeps_other_files(clip, tmp_path):
    somnocam.analyze(clip, tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    somnocam.analyze(clip, tmp_path)
    assert contents(tmp_path) == before


def test_a_full_disk_loses_no_earlier_result(clip, tmp_path, monkeypatch):
    somnocam.analyze(clip, tmp_path / "old")
    before = contents(tmp_path / "old")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(saving, "write_signals", full)
    for name in ("old", "new"):
        with pytest.raises(OutputError, match="the disk is full"):
            somnocam.analyze(clip, tmp_path / name, fps=20)
    assert [path.name for path in tmp_path.iterdir()] == ["old"]
    assert contents(tmp_path / "old") == before


def test_files_that_are_not_a_result_are_not_overwritten(clip, tmp_path):
    (tmp_path / "events.csv").write_text("mine")
    for output in (tmp_path, tmp_path / "events.csv", tmp_path / "events.csv/below"):
        with pytest.raises(OutputError):
            somnocam.analyze(clip, output)
    assert contents(tmp_path) == {"events.csv": b"mine"}


@pytest.mark.parametrize("name", sorted(FILES - {"report.html", "landmarks.npy"}))
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_cut_off_file_is_named(osa_night, tmp_path, name, kept):
    path = shutil.copytree(osa_night.path, tmp_path / "copy") / name
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=name):
        somnocam.load(path.parent)


def test_a_result_from_a_later_release_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        somnocam.load(tmp_path)


def test_the_result_names_the_model_that_was_given(clip, tmp_path):
    summary = somnocam.analyze(
        clip, model=shutil.copy(WEIGHTS_FOLDER / "osa.npz", tmp_path / "lab.npz")
    ).summary
    assert summary["osa"]["model"] == summary["provenance"]["models"]["osa"]["name"] == "lab"
