"""A sync offset that is typed keeps the drift that the breathing shows, or says why not."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from somnocam.analysis.measure.sync import place_psg, synchronise_psg
from tests.sleepers import breathing

OFFSET_S = 200
DRIFT = 400e-6


@pytest.fixture
def night():
    """A video of 80 min, and the belt of a PSG whose clock gains 2 s on it."""
    belt = breathing(5400, 5)
    times_s = OFFSET_S + np.arange(5 * 4800) / 5 * (1 + DRIFT)
    seen = replace(belt, values=np.interp(times_s, np.arange(len(belt.values)) / 5, belt.values))
    traces = SimpleNamespace(breathing=SimpleNamespace(whole=seen))
    video = SimpleNamespace(view=None, traces=traces, timeline=SimpleNamespace(duration_s=4800))
    return video, SimpleNamespace(path="psg.edf", notes=[]), [belt]


@pytest.mark.parametrize("correction_s", [0, 1.5])
def test_the_offset_that_was_found_keeps_its_drift(night, correction_s):
    found = synchronise_psg(*night).clock
    assert found.drift == pytest.approx(DRIFT, rel=0.1)
    typed_s = round(found.offset_s, 1) + correction_s
    sync = place_psg(*night, typed_s)
    assert (sync.clock, sync.confidence) == ((typed_s, found.drift), None)
    assert night[1].notes == []


def test_another_offset_says_what_the_breathing_showed(night):
    assert place_psg(*night, 500).clock == (500, 0)
    assert "fits best at an offset of 200.0 s, with a drift of" in night[1].notes[0]


def test_a_long_night_without_a_match_says_that_no_drift_is_known(night):
    video, sensors, _ = night
    assert place_psg(video, sensors, [breathing(5400, 5, seed=9)], 200).clock == (200, 0)
    assert "taken not to drift" in sensors.notes[0]
