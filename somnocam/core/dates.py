"""Parse the dates, times and time zones that people and their programs write."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

from somnocam.core.clocks import NOON, ClockTime, time_of_day_s
from somnocam.errors import InputError

LONGEST_TIME_TEXT = 100  # characters
_TIME = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>z|utc|[+-]\d\d:?\d\d)?$",
    re.I,
)
# Some oximeters write the date last, as in "11:00:00PM Jan 31, 2026".
_TIME_FIRST = re.compile(r"(\d\d?:[\d:]+(?:\s*[ap]m)?)[\s,]+(\w+[-/., ]+\w+[-/., ]+\d{2,4})", re.I)
_HOUR_ALONE = re.compile(r"^(.*?)(?<![\d:.])(\d\d?) ?([ap]m)$", re.I)  # as in "11pm"
_ZONE_OFFSET = re.compile(r"(?:utc|gmt)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.I)
_LAST_HOUR = 47  # Some programs count on past midnight, as in 25:30.
_SPREADSHEET_DAYS = re.compile(r"[2-6]\d{4}")
_SPREADSHEET_DAY_ZERO = date(1899, 12, 30)
_YEARS_IN_FILES = range(1800, 2300)
_YEARS_IN_OPTIONS = range(1971, 2200)
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"


def split_date_and_time(text: str) -> tuple[str, float] | None:
    """Return the date as it is written, which may be empty, and the time of day in seconds.

    Return None if the text has no time of day. A zone after the time is passed over.
    """
    if len(text) > LONGEST_TIME_TEXT:
        return None
    text = text.strip()
    time_first = _TIME_FIRST.fullmatch(text)
    if time_first:
        text = f"{time_first[2]} {time_first[1]}"
    found = _TIME.search(text)
    if not found:
        return None
    hour = int(found["hour"])
    half = (found["half"] or "").lower()
    if hour > (12 if half else _LAST_HOUR):
        return None
    if half:
        hour %= 12
    if half == "p":
        hour += 12
    second = float((found["second"] or "0").replace(",", "."))
    date_text = text[: found.start()].strip("Tt ,")
    return date_text, 3600 * hour + 60 * int(found["minute"]) + second


def parse_time_of_day_s(text: str) -> float | None:
    """Return the time of day in seconds, whatever date is beside it, or None if there is none."""
    parts = split_date_and_time(text)
    return parts[1] if parts else None


@lru_cache(4096)
def parse_date(text: str, day_first: bool) -> date | None:
    """Return the date, or None if the text is not one.

    `day_first` settles a date such as 1/2/2026. One with points always has the day first.
    """
    if _SPREADSHEET_DAYS.fullmatch(text):
        return _SPREADSHEET_DAY_ZERO + timedelta(days=int(text))
    words = re.findall(r"\d+|[a-z]{3,}", text.casefold())
    figures = [word for word in words if word.isdigit()]
    named_months = [str(_MONTHS.index(word[:3]) + 1) for word in words if word[:3] in _MONTHS]
    with suppress(ValueError, OverflowError):  # Too many or too few parts raise a ValueError too.
        if figures and len(figures[0]) == 4:
            year, month, day = figures[:1] + named_months + figures[1:]
        elif named_months:
            day, year = figures
            (month,) = named_months
        elif day_first or "." in text:
            day, month, year = figures
        else:
            month, day, year = figures
        # As in POSIX, a year of two digits lies between 1969 and 2068.
        full_year = datetime.strptime(year, "%y").year if len(year) == 2 else int(year)
        if full_year in _YEARS_IN_FILES:
            return date(full_year, int(month), int(day))
    return None


def possible_dates(text: str) -> set[date]:
    """Return each date that the text may mean: none, one, or two for such as 1/2/2026."""
    readings = parse_date(text, True), parse_date(text, False)
    return {day for day in readings if day}


def with_minutes(text: str) -> str:
    """Return a text that ends in an hour alone, such as 11pm, with 11:00pm in its place."""
    return _HOUR_ALONE.sub(r"\1\2:00\3", text)


def parse_clock_time(given: ClockTime | date | str | None, option: str) -> ClockTime | None:
    """Return the date and time, or the time of day, that a user gave for `option`.

    A date alone stands for its noon.
    """
    if given is None or isinstance(given, datetime | time):
        return given
    if isinstance(given, date):
        return datetime.combine(given, NOON)
    text = with_minutes(given.strip())
    if ":" in text:
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            if moment.year in _YEARS_IN_OPTIONS:
                return moment
    date_text, seconds = split_date_and_time(text) or (text, time_of_day_s(NOON))
    since_midnight = timedelta(seconds=seconds)
    if text and not date_text:
        return (datetime.min + since_midnight).time()
    days = list(possible_dates(date_text))
    if len(days) == 1 and days[0].year in _YEARS_IN_OPTIONS:
        return datetime.combine(days[0], time()) + since_midnight
    reason = ", which could be in either of two months" if len(days) == 2 else ""
    raise InputError(
        f"{option} cannot be {given!r}{reason}. Give a time as 2026-01-31T23:10, or as 23:10."
    )


def parse_start(text: str, option: str) -> datetime:
    """Return the date and time at which a user says, for `option`, that a recording began.

    It needs both, and a date that can be in only one month. An offset from UTC is kept.
    """
    text = text.strip()
    if ":" in text:
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    date_text, seconds = split_date_and_time(text) or ("", 0)
    days = possible_dates(date_text)
    if len(days) != 1:
        raise InputError(f"{option} is {text!r}. Write it year first, as 2026-01-31 23:10.")
    return datetime.combine(days.pop(), time(), stated_zone(text)) + timedelta(seconds=seconds)


def parse_zone(name: str | None) -> tzinfo | None:
    """Return the zone for a place's name in any case, as Europe/Berlin, or an offset, as +01:00."""
    if name is None:
        return None
    found = _ZONE_OFFSET.fullmatch(name.strip())
    if found:
        return timezone(_signed_offset(found), "local")
    wanted = name.strip().replace(" ", "_").casefold()
    key = _zone_keys().get(wanted)
    if key is None:
        raise InputError(
            f"The time zone {name!r} is not known. Give one such as Europe/Berlin, or as +01:00."
        )
    return ZoneInfo(key)


def stated_zone(text: str) -> timezone | None:
    """Return the zone that follows a time, as in 23:10+01:00 or 22:10Z, or None."""
    found = _TIME.search(text.strip())
    if not found or not found["zone"]:
        return None
    if found["zone"].isalpha():
        return UTC
    offset = _ZONE_OFFSET.fullmatch(found["zone"])
    return timezone(_signed_offset(offset)) if offset else None


def _signed_offset(found: re.Match[str]) -> timedelta:
    sign, hours, minutes = found.groups("0")
    size = timedelta(hours=int(hours), minutes=int(minutes))
    return -size if sign == "-" else size


@lru_cache(1)
def _zone_keys() -> dict[str, str]:
    """Return each zone's name under its lower-case form. Listing them opens hundreds of files."""
    return {key.casefold(): key for key in available_timezones()}
