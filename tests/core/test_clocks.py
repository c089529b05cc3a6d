"""Start times, clocks, and the dates and times that users write."""

import copy
import pickle
from datetime import UTC, date, datetime, timedelta, timezone

import pytest

from somnocam import InputError
from somnocam.core.clocks import UNKNOWN_ZONE, Clock, StartTime, in_zone, seconds_between
from somnocam.core.dates import parse_start, parse_zone, possible_dates, stated_zone

EVENING = datetime(2026, 1, 31, 23, 10)
BERLIN = timezone(timedelta(hours=1))


def test_a_sleeper_in_utc_is_told_from_one_whose_zone_is_unknown():
    unknown = EVENING.replace(tzinfo=UNKNOWN_ZONE)
    assert unknown.isoformat() == "2026-01-31T23:10:00+00:00"
    assert EVENING.replace(tzinfo=BERLIN).astimezone(UNKNOWN_ZONE) == unknown - timedelta(hours=1)
    for same in (unknown, copy.deepcopy(unknown), pickle.loads(pickle.dumps(unknown))):
        assert StartTime.of(same).needs_zone
    for known in (EVENING, EVENING.replace(tzinfo=UTC), in_zone(unknown, parse_zone("utc"))):
        assert not StartTime.of(known).needs_zone


def test_a_start_is_a_moment_only_with_its_date_and_its_time():
    exact = EVENING.replace(microsecond=123_457, tzinfo=BERLIN)
    assert StartTime.of(exact.isoformat()).moment == exact
    assert StartTime.of(exact).day_after(3000) == date(2026, 2, 1)
    for partial in (StartTime.of(None), StartTime(day=exact.date()), StartTime(time_of_day_s=5)):
        assert partial.moment is None
        assert partial.day_after(0) is None


def test_starts_without_a_date_are_compared_the_short_way_round():
    evening = StartTime.of(EVENING)
    assert StartTime(None, 600).seconds_since(evening) == 3600
    assert StartTime(date(2026, 1, 31), 600).seconds_since(evening) == -23 * 3600
    assert StartTime().seconds_since(evening) is None


def test_zones_count_only_if_both_moments_have_one():
    in_berlin = EVENING.replace(tzinfo=BERLIN)
    assert seconds_between(in_berlin, EVENING.replace(tzinfo=UTC)) == 3600
    assert seconds_between(in_berlin, EVENING) == 0


def test_a_clock_converts_both_ways():
    clock = Clock.from_ppm(30, 100)
    assert clock.to_psg(10_000) == pytest.approx(10_031)
    assert clock.to_video(10_031) == pytest.approx(10_000)
    assert clock.drift_ppm == 100


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2026-01-31T23:10", "2026-01-31T23:10:00"),
        ("1970-01-01 00:00:05", "1970-01-01T00:00:05"),
        ("31/01/2026 23:10", "2026-01-31T23:10:00"),
        ("Jan 31, 2026 11:10 PM", "2026-01-31T23:10:00"),
        ("2026/01/31 23:10 -05:00", "2026-01-31T23:10:00-05:00"),
        ("31.01.2026 23:10 UTC", "2026-01-31T23:10:00+00:00"),
    ],
)
def test_a_start_may_be_written_in_any_clear_way(text, expected):
    assert parse_start(text, "--start").isoformat() == expected


@pytest.mark.parametrize("text", ["", "23:10", "2026-01-31", "01/02/2026 23:10", "tonight"])
def test_a_start_needs_a_time_and_one_date(text):
    with pytest.raises(InputError, match=r"--start is .*year first"):
        parse_start(text, "--start")


@pytest.mark.parametrize(
    ("text", "hours_east"),
    [
        ("2026-01-31T23:10:00.5+0530", 5.5),
        ("11:10 PM -05:00", -5),
        ("2026-01-31T22:10Z", 0),
        ("2026-01-31 23:10", None),
        ("23:10:00 31-01-2026", None),
        ("2026-01-31 23:10+99:00", None),
    ],
)
def test_only_an_offset_straight_after_the_time_is_a_zone(text, hours_east):
    expected = None if hours_east is None else timezone(timedelta(hours=hours_east))
    assert stated_zone(text) == expected


def test_a_date_with_slashes_may_be_in_either_of_two_months():
    assert possible_dates("1/2/2026") == {date(2026, 1, 2), date(2026, 2, 1)}
    assert possible_dates("1.2.2026") == {date(2026, 2, 1)}
