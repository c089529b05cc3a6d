import time
from datetime import datetime, timedelta

import pytest

from somnocam import InputError
from somnocam.pipelines.record.schedule import Schedule


@pytest.fixture
def _in_berlin():
    if not hasattr(time, "tzset"):
        pytest.skip("the time zone cannot be set on this system")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("100s", 100), ("20m", 1200), ("8h", 28800), ("7H 30 min", 27000), ("1,5h", 5400)],
)
def test_lengths(text, seconds):
    assert Schedule.read(text, None, None).length == timedelta(seconds=seconds)


@pytest.mark.usefixtures("_in_berlin")
@pytest.mark.parametrize(
    ("until", "nightly", "now", "start", "hours"),
    [
        ("07:00", None, "2026-01-31T22:30", "2026-01-31T22:30", 8.5),
        ("7am", None, "2026-02-01T06:00", "2026-02-01T06:00", 1),
        (None, "22:30-07:00", "2026-01-31T07:00", "2026-01-31T22:30", 8.5),
        (None, "10:30pm to 7am", "2026-02-01T03:00", "2026-02-01T03:00", 4),
        (None, "09:00 \u2013 15:00", "2026-02-01T16:00", "2026-02-02T09:00", 6),
        (None, "22:30-07:00", "2026-03-28T12:00", "2026-03-28T22:30", 7.5),
        (None, "22:30-07:00", "2026-10-24T12:00", "2026-10-24T22:30", 9.5),
    ],
)
def test_the_next_night_also_when_the_clocks_change(until, nightly, now, start, hours):
    now, start = (datetime.fromisoformat(text).astimezone() for text in (now, start))
    night = Schedule.read(None, until, nightly).next_night(now)
    assert (night.start, night.length) == (start, timedelta(hours=hours))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("8", None, None), "such as 100s"),
        (("0s", None, None), "such as 100s"),
        (("", None, None), "such as 100s"),
        (("25h", None, None), "limit of 24 h"),
        (("8h", "07:00", None), "only one"),
        ((None, "soon", None), "--until cannot be"),
        ((None, "2020-01-01T07:00", None), "next 24 h"),
        ((None, None, "22:30"), "two times"),
        ((None, None, "07:00-07:00"), "two times"),
    ],
)
def test_a_schedule_that_cannot_be_kept_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Schedule.read(*options)
