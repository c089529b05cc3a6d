"""The report's plots, built for varied nights but not painted."""

from dataclasses import replace

import numpy as np
import pytest

import somnocam
from somnocam import Event, Signal
from somnocam.report import figures
from tests.conftest import STORED
from tests.results import changed
from tests.sleepers import breathing, oxygen, write_edf


@pytest.fixture(scope="module")
def belt_night(tmp_path_factory):
    """A PSG without video, stages or events."""
    path = tmp_path_factory.mktemp("belt") / "a.edf"
    return somnocam.analyze(write_edf(path, Thorax=breathing(300, 4), SpO2=oxygen(300, [])))


def row_labels(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def test_the_timeline_gains_rows_for_a_review_snoring_and_unscored_time(osa_night):
    unscored = replace(osa_night.epochs[0], left_out="unscored")
    night = changed(osa_night, snoring={"count": 1})
    night = replace(night, epochs=(unscored, *night.epochs[1:]))
    reviewed = [Event(10, 15, "hypopnea"), Event(40, 5, "arousal")]
    events = figures.plot_timeline(night, reviewed).axes[0]
    assert row_labels(events) == [
        "After review",
        "Apnea",
        "Apnea or hypopnea",
        "Hypopnea",
        "Snoring",
        "Movement",
        "Awake",
        "Not scored",
        "Not usable",
    ]
    assert len(events.collections[0].get_paths()) == 1


def test_a_calm_night_without_video_has_only_a_timeline_and_its_traces(belt_night):
    assert row_labels(figures.plot_timeline(belt_night).axes[1]) == []
    traces = figures.plot_psg_traces(belt_night)
    assert [axes.get_ylabel() for axes in traces.axes] == ["SpO2"]
    assert figures.plot_typical_events(belt_night) is None
    assert figures.plot_entropy_curves(belt_night) is None


def test_the_psgs_plot_has_each_sources_events(osa_night):
    assert figures.plot_psg_traces(osa_night) is None
    night = replace(
        osa_night,
        events=(*osa_night.events, Event(10, 15, "hypopnea", source="psg")),
        scored=(Event(10, 15, "hypopnea"),),
        signals={"Thorax": breathing(1500, 5), "Heart rate": Signal(np.full(1500, 60.0), 1)},
    )
    events, belt, heart = figures.plot_psg_traces(night).axes
    assert row_labels(events) == ["Video", "PSG sensors", "CPAP device"]
    assert (belt.get_ylabel(), heart.get_ylabel()) == ("Thorax", "Heart rate")


def test_the_map_outlines_the_body_or_else_the_head_or_else_nothing(osa_night):
    def outlines_and_rings(night):
        (axes,) = figures.plot_breathing_map(night).axes
        return len(axes.patches), len(axes.lines)

    assert outlines_and_rings(osa_night) == (5, 0)
    osa_night = changed(osa_night, in_view=None)  # One of the five was the sleeper's.
    assert outlines_and_rings(osa_night) == (4, 0)
    assert outlines_and_rings(somnocam.load(STORED / "result-0.2.0")) == (1, 1)
    assert outlines_and_rings(changed(osa_night, posture={"bed": None})) == (0, 0)


def test_a_night_without_any_breathing_rate_keeps_the_usual_scale(belt_night):
    epochs = tuple(replace(epoch, breathing_rate_bpm=None) for epoch in belt_night.epochs)
    rate = figures.plot_timeline(replace(belt_night, epochs=epochs)).axes[3]
    assert rate.get_ylim() == (0, 30)
