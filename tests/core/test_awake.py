"""Reading the times at which a user was awake, and placing them in a night."""

import random
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta

import pytest

from somnocam.core.awake import MAX_AWAKE_RANGES, parse_awake
from somnocam.core.clocks import UNKNOWN_ZONE, StartTime
from somnocam.core.settings import NightSettings
from somnocam.errors import InputError

HOUR = 3600
EVENING = datetime(2026, 1, 31, 22)
AUTUMN = datetime(2026, 10, 24, 22)  # In Berlin, 02:00 to 03:00 comes twice in this night.
SPRING = datetime(2026, 3, 28, 22)  # And in this one it is skipped.
SEPARATORS = ["-", " - ", "\u2013", " \u2014 ", " to ", "  TO ", " until "]
SPELLINGS = [
    lambda moment: f"{moment:%H:%M}",
    lambda moment: f"{moment.hour}:{moment:%M:%S}",
    lambda moment: f"{moment:%I:%M}{'am' if moment.hour < 12 else ' PM'}",
    lambda moment: f"{moment:%Y-%m-%dT%H:%M}",
    lambda moment: f"{moment:%Y-%m-%d %H:%M:%S}",
    lambda moment: f"{moment:%d.%m.%Y %H:%M}",
    lambda moment: f"{moment:%b %d, %Y %H:%M}",
    lambda moment: f"+{(moment - EVENING).seconds // 60}min",
]


def placed(awake, start=EVENING, duration_s=9 * HOUR, clocks_changed=False, **more):
    settings = NightSettings.checked(awake=awake, **more)
    start = start if isinstance(start, StartTime) else StartTime.of(start)
    spans = settings.awake_spans(start, duration_s, clocks_changed=clocks_changed)
    return [(span.onset_s / 60, span.end_s / 60) for span in spans]


def test_every_spelling_gives_the_same_span_and_is_stored_in_a_stable_one():
    rng = random.Random(1)
    for _ in range(500):
        minutes = tuple(sorted(rng.sample(range(9 * 60), 2)))
        ends = [rng.choice(SPELLINGS)(EVENING + timedelta(minutes=each)) for each in minutes]
        if ends[1].endswith(("am", "PM")):  # Or its half of the day would serve the first too.
            ends[0] = SPELLINGS[2](EVENING + timedelta(minutes=minutes[0]))
        text = rng.choice(SEPARATORS).join(ends)
        assert placed(text) == [minutes], text
        assert placed(tuple(ends)) == [minutes], text
        assert parse_awake(parse_awake(text)) == parse_awake(text)


def test_any_text_is_refused_or_gives_ordered_spans_inside_the_night():
    rng = random.Random(2)
    ends = ["23:10", "2:00", "11", "3am", "+1h", "+999h", "start", "end", "2026-02-01 01:00", ""]
    noise = ["", "", "", "", "-", "+01:00", "Z", ",", ";", ":", "9", "\x00", "\u0663", "pm"]
    for _ in range(1500):
        parts = [rng.choice(each) for each in (ends, noise, SEPARATORS, ends, noise)]
        with suppress(InputError):
            for onset, end in placed("".join(parts), timezone="Europe/Berlin"):
                assert 0 <= onset < end <= 9 * 60, parts


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        ("11pm-11:30pm", ["23:00 to 23:30"]),
        ("11-11:30pm", ["23:00 to 23:30"]),
        ("11:30-1am", ["23:30 to 01:00"]),
        ("from 23:00 to midnight", ["23:00 to 00:00"]),
        ("+1h30m-2h", ["+1h30m to +2h"]),
        ("+0-90s", ["start to +1m30s"]),
        ("6:30-End", ["06:30 to end"]),
        ("23:00-23:40, 2:00-3:30; 2:00-3:30", ["23:00 to 23:40", "02:00 to 03:30"]),
        (("23:00-23:40", "2:00-3:30"), ["23:00 to 23:40", "02:00 to 03:30"]),
        ("2026-01-31T23:10-05:00", ["2026-01-31 23:10 to 05:00"]),
        ("2026-01-31T23:10-05:00-23:45", ["2026-01-31 23:10-05:00 to 23:45"]),
        ((time(23), datetime(2026, 2, 1, 1)), ["23:00 to 2026-02-01 01:00"]),
        ([(timedelta(), timedelta(minutes=20))], ["start to +20m"]),
    ],
)
def test_what_people_write(given, stored):
    assert parse_awake(given) == tuple(stored)
    assert parse_awake(stored) == tuple(stored)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("", "cannot be read"),
        ("23:10", "cannot be read"),
        (["23:10", "23:45"], "cannot be read"),
        ("2h-3h", "cannot be read"),
        ("23:00-23:10-23:45", "cannot be read"),
        ("23:00-1:00-02:00", "cannot be read"),
        ("2026-01-31-2026-02-01", "cannot be read"),
        ((0, 600), "cannot be read"),
        (7, "cannot be read"),
        ((timedelta(minutes=-5), timedelta(minutes=5)), "cannot be read"),
        ("1/2/2026 01:00-02:00", "either of two months"),
        ("23:10-23:10", "is empty"),
        ("+2h-1h", "ends before it begins"),
        ("23:45-23:10", "would last 23 h 25 min"),
        ("11:00-11:30", "begins at 22:00 on 2026-01-31 and lasts 9 h"),
        ("start-21:00", "does not fit the night"),
        ("2026-02-01 23:00-23:30", "does not fit the night"),
        ("+9h-10h", "does not fit the night"),
        ("23:00-23:00:10", "under 30 s"),
        ([f"+{n}m-{n + 1}m" for n in range(MAX_AWAKE_RANGES + 1)], "at most 50"),
    ],
)
def test_a_wrong_range_is_refused_with_its_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        placed(given)


def test_ranges_are_cut_to_the_night_and_joined():
    ranges = ["6:30-8:00", "21:00-22:30", "22:20-22:40", "22:25-22:30"]
    assert placed(ranges) == [(0, 40), (510, 540)]


def test_a_time_of_day_that_comes_twice_needs_its_date():
    with pytest.raises(InputError, match="more than one day"):
        placed("23:00-23:30", duration_s=30 * HOUR)
    assert placed("2026-02-01 23:00-23:30", duration_s=30 * HOUR) == [(1500, 1530)]


def test_a_night_without_a_clock_takes_only_times_from_its_start():
    assert placed("+10m-end", start=None) == [(10, 540)]
    for duration_s in (HOUR, None):
        with pytest.raises(InputError, match=r"does not say when it began.*\+1h30m"):
            placed("0:10-0:40", start=None, duration_s=duration_s)
    undated = StartTime(None, 22 * HOUR)
    assert placed("23:00-1:00", start=undated, timezone="Europe/Berlin") == [(60, 180)]
    with pytest.raises(InputError, match="has no date"):
        placed("2026-01-31 23:00-1:00", start=undated)


def test_times_from_the_start_are_ambiguous_with_from_but_not_with_to():
    assert placed("+10m-20m", until="5:00") == [(10, 20)]
    assert placed("start-22:20", since="22:00") == [(0, 20)]
    with pytest.raises(InputError, match="could mean two things"):
        placed("+10m-20m", since="22:00")


def test_a_video_in_utc_needs_the_sleepers_zone():
    start = EVENING.replace(tzinfo=UNKNOWN_ZONE)
    with pytest.raises(InputError, match=r"is in UTC.*time zone"):
        placed("23:10-23:40", start=start)
    assert placed("23:10-23:40", start=start, timezone="Europe/Berlin") == [(10, 40)]
    assert placed("23:10-23:40", start=EVENING.replace(tzinfo=UTC)) == [(70, 100)]


def test_times_are_those_that_the_clock_showed_when_it_changed_in_the_night():
    berlin = {"timezone": "Europe/Berlin"}
    assert placed(["1:00-1:30", "4:00-4:30"], AUTUMN, **berlin) == [(180, 210), (420, 450)]
    assert placed("1:30-3:30", SPRING, **berlin) == [(210, 270)]
    for start in (AUTUMN, SPRING):
        with pytest.raises(InputError, match="clocks changed in that hour"):
            placed("2:30-3:10", start, **berlin)
    exact = "2026-10-25 02:40+02:00 to 2026-10-25 02:10+01:00"
    assert placed(exact, AUTUMN, **berlin) == [(280, 310)]
    with pytest.raises(InputError, match=r"clocks changed in the night.*time zone"):
        placed("4:00-4:30", AUTUMN, clocks_changed=True)
