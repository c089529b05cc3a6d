import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnocam import Event
from somnocam.simulate.physiology import Sleeper, simulate_breathing
from somnocam.simulate.script import Script, random_script
from somnocam.types import RESPIRATORY_TYPES


@given(minutes=st.floats(5, 480), ahi=st.floats(0, 100), seed=st.integers(0, 999))
def test_a_script_has_the_asked_number_of_separate_events(minutes, ahi, seed):
    events = random_script(60 * minutes, ahi, np.random.default_rng(seed)).of_type(
        *RESPIRATORY_TYPES
    )
    assert len(events) == pytest.approx(ahi * minutes / 60, abs=0.51)
    bounds = [
        0,
        *(time_s for event in events for time_s in (event.onset_s, event.end_s)),
        60 * minutes,
    ]
    assert bounds == sorted(bounds)
    assert all(event.duration_s >= 10 for event in events)


def belts(event_type):
    script = Script(200, (Event(100, 30, event_type),))
    return [
        belt.values
        for belt in simulate_breathing(script, Sleeper(sighs_per_hour=0), np.random.default_rng(0))
    ]


def test_in_an_obstructive_apnea_effort_goes_on_out_of_phase_and_ends_in_a_deep_breath():
    chest, abdomen = belts("obstructive_apnea")
    usual = np.ptp(chest[800:950])
    during = slice(1040, 1270)
    assert np.ptp(chest[during]) > 0.35 * usual
    assert np.corrcoef(chest[during], abdomen[during])[0, 1] < -0.2
    assert np.ptp(chest[1300:1400]) > 1.4 * usual


def test_in_a_central_apnea_effort_stops():
    assert all(np.ptp(belt[1040:1270]) < 0.06 for belt in belts("central_apnea"))
