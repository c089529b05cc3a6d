import pytest

from somnocam.analysis.summarize.screening import signal_status


@pytest.mark.parametrize(
    ("usable_min", "asleep_min", "status", "reason"),
    [
        (19, 19, "insufficient_data", "19 min of usable breathing"),
        (480, 9, "insufficient_data", "9 min of usable sleep"),
        (20, 20, "provisional", "a full result needs 4 h"),
        (239, 239, "provisional", "3 h 59 min of usable breathing"),
        (480, 100, "provisional", "1 h 40 min of usable sleep"),
        (240, 120, "ok", None),
    ],
)
def test_the_status_follows_the_usable_time_and_the_sleep_in_it(
    usable_min, asleep_min, status, reason
):
    found, why = signal_status(60 * usable_min, 60 * asleep_min)
    assert found == status
    assert reason in why if reason else why is None
