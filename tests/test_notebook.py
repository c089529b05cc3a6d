"""The library, as a researcher uses it."""

import subprocess
import sys
from dataclasses import replace
from datetime import datetime

import matplotlib
import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import somnocam
from somnocam import InputError
from tests.conftest import STORED
from tests.results import changed
from tests.sleepers import breathing, write_edf


@pytest.fixture(autouse=True)
def _no_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def test_the_data_frames_are_the_stored_tables(osa_night):
    events = pd.read_csv(osa_night.path / "events.csv", index_col="id")
    pd.testing.assert_frame_equal(osa_night.events_dataframe(), events)
    epochs = pd.read_csv(osa_night.path / "epochs.csv", dtype={"usable": bool})
    frame = osa_night.epochs_dataframe()
    pd.testing.assert_frame_equal(frame[epochs.columns], epochs, check_names=False)
    assert frame["heart_rate_bpm"].dtype == float


def test_a_night_without_events_still_has_the_columns(osa_night):
    night = replace(osa_night, events=())
    assert list(night.events_dataframe()) == list(osa_night.events_dataframe())
    assert len(night.to_annotations()) == 0


def test_annotations_are_on_the_psgs_clock_unless_the_videos_is_asked_for():
    night = somnocam.load(STORED / "result-0.2.0")
    own = night.to_annotations(clock="video")
    assert own.onset.tolist() == [event.onset_s for event in night.events]
    np.testing.assert_allclose(night.to_annotations().onset, own.onset + 60)
    assert list(night.to_annotations(reviewed=True).description).count("obstructive_apnea") == 15
    with pytest.raises(InputError, match="no clock 'wall'"):
        night.to_annotations(clock="wall")


def test_annotations_fall_on_their_events_in_a_recording_with_a_date(tmp_path):
    psg = write_edf(tmp_path / "a.edf", Thorax=breathing(900, dips=[400]))
    night = somnocam.analyze(psg)
    raw = mne.io.read_raw_edf(psg, verbose="error").set_annotations(night.to_annotations())
    assert raw.annotations.onset.tolist() == pytest.approx([400], abs=3)
    assert night.start == datetime(2026, 1, 31, 23, 50)


@pytest.mark.parametrize(
    ("library", "method"),
    [("pandas", "events_dataframe"), ("pandas", "epochs_dataframe"), ("mne", "to_annotations")],
)
def test_a_missing_library_names_its_extra(osa_night, monkeypatch, library, method):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=rf"pip install '\.\[{library}\]'") as caught:
        getattr(osa_night, method)()
    assert isinstance(caught.value, somnocam.SomnocamError)


def test_the_plot_has_the_verdict_and_a_bar_for_each_apnea(osa_night):
    figure = osa_night.plot()
    assert (figure, figure.get_suptitle()) == (pyplot.gcf(), osa_night.verdict.headline)
    apneas = [event for event in osa_night.respiratory if event.type != "hypopnea"]
    unsure = osa_night.summary["respiratory"]["apnea_or_hypopnea_count"]
    bars = [len(row.get_paths()) for row in figure.axes[0].collections[:2]]
    assert bars == [len(apneas) - unsure, unsure]


def test_the_html_leads_with_the_verdict_and_text_stays_text(osa_night):
    card = changed(osa_night, warnings=[{"code": "psg", "message": "<img src=x>"}])._repr_html_()
    assert card.index("severe sleep apnea") < card.index("&lt;img src=x&gt;")
    assert "not a diagnosis" in card


@pytest.mark.parametrize("job", ["evaluate", "export", "trends"])
def test_a_night_that_was_not_saved_is_refused_by_name(osa_night, job):
    with pytest.raises(InputError, match="not saved"):
        getattr(somnocam, job)(replace(osa_night, path=None))


def test_an_unknown_format_lists_the_known_ones(osa_night, tmp_path):
    with pytest.raises(InputError, match="csv, edf, nsrr, elan"):
        somnocam.export(osa_night, tmp_path / "a.xls", format="xls")


@pytest.mark.slow
def test_a_plain_script_can_run_a_batch_and_is_not_run_again_by_the_workers(clip, tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import sys, somnocam\n"
        "print('begun')\n"
        "print(somnocam.batch(sys.argv[1], sys.argv[2]).count('done'))\n"
    )
    command = [sys.executable, script, clip.parent, tmp_path / "results"]
    assert subprocess.check_output(command, text=True).split() == ["begun", "1"]
