"""Parse what cameras say in the names of their files and folders: when, and which camera."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from pathlib import PurePath
from typing import NamedTuple, TypeAlias

from somnocam.core.clocks import UNKNOWN_ZONE

DateReadings: TypeAlias = tuple[datetime | None, datetime | None]
"""A time as read with the month first and with the day first. An impossible one is None."""

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# Other zones are written as GMT+1, and CST is taken as American English takes it.
_ZONE_HOURS = {
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "akst": -9,
    "akdt": -8,
    "hst": -10,
    "ast": -4,
    "adt": -3,
    "gmt": 0,
}
_YEAR = r"(?P<year>20\d\d)"
_MONTH = r"(?P<month>0[1-9]|1[0-2])"
_DAY = r"(?P<day>[0-3]\d)"
_HOUR = r"(?P<hour>[0-2]\d)"
_MINUTE = r"(?P<minute>[0-5]\d)"
_SECOND = r"(?P<second>[0-5]\d)"
_DATE = rf"{_YEAR}[-_./y年]?{_MONTH}[-_./m月]?{_DAY}[d日]?"
_JOINT = r"(?P<joint>[-_ t.,]{0,3}| at )"
_ZONE = (
    r"(?:(?:[ _]?(?:gmt|utc)(?P<hours>[+-]\d\d?)(?:[:._]?(?P<minutes>30|45|00))?)"
    rf"|[ _]?(?P<zone>z|utc|{'|'.join(_ZONE_HOURS)})(?![a-z])"
    r"|(?P<offset>[+-][01]\d:?(?:00|30|45)))"
)
_TIME = (
    r"(?P<hour>[0-2]\d|(?<!\d)\d(?=[.:h]))"
    rf"[-_.:h]?{_MINUTE}(?:[-_.:m]?{_SECOND}(?:\.(?P<fraction>\d{{1,6}})|\d{{3}})?s?)?"
    rf"(?:[-_\s]?(?P<half>[ap])m(?![a-z]))?{_ZONE}?"
)
_FOLDERS = r"(?:[^/]*/){0,3}?"


def _compile_patterns(*patterns: str) -> list[re.Pattern[str]]:
    """Compile patterns so that none matches inside a longer number."""
    return [re.compile(rf"(?<!\d){pattern}(?!\d)") for pattern in patterns]


_IN_A_NAME = _compile_patterns(
    # 20260131_231000, 2026-01-31 23.10.00 or 2026-01-31T23h10m00s
    rf"{_DATE}{_JOINT}{_TIME}",
    # 31-JAN-2026_23h10m00s, as EDFbrowser wants it
    rf"{_DAY}-(?P<named>{'|'.join(_MONTHS)})-{_YEAR}{_JOINT}{_TIME}",
    # 1-31-2026, 11.10.00pm or 31.01.2026 23-10-00
    rf"(?P<either>[0-3]?\d)[-_.](?P<other>[0-3]?\d)[-_.]{_YEAR}{_JOINT}{_TIME}",
    # Unix time, in seconds or milliseconds
    r"(?P<epoch>1[4-9]\d{8}|2[0-4]\d{8})(?:\d{3})?",
    # A260131_231000
    rf"(?P<short>[1-4]\d){_MONTH}{_DAY}[-_]{_HOUR}{_MINUTE}{_SECOND}",
)
_ACROSS_FOLDERS = _compile_patterns(
    # 20260131/clip_231000
    rf"{_DATE}/{_FOLDERS}(?:(?![0-5]\d[-.m]?[0-5]\ds?[-_ ]\d{{6}})[^/]*[^/\d])??"
    rf"{_HOUR}[-_.:h]?{_MINUTE}[-_.:m]?{_SECOND}(?=[^/]*$)",
    # 20260131/23/10 or 2026Y01M31D23H/10M00S
    rf"{_DATE}[-_/]?{_FOLDERS}{_HOUR}h?/(?:[^/]*/)?(?:e\d)?{_MINUTE}(?:[-_.m]?{_SECOND}s?)?"
    r"(?=[^/]*$)",
    # 2026-01-31/23.10
    rf"{_DATE}/{_FOLDERS}{_HOUR}[-_.:h]{_MINUTE}(?=[^/]*$)",
)
_END_TIME = re.compile(rf"[-_ ]{{1,3}}(?:to[-_ ])?{_HOUR}[.:]?{_MINUTE}[.:]?{_SECOND}(?!\d)")
_LONGEST_SEGMENT_S = 2 * 3600  # Judgement: few cameras can be set to write longer files.
_DATED_FOLDERS = 6  # Judgement: how far above a file a folder may hold a part of its date.
# Every zone is a whole number of quarter hours from UTC, and at most 14 hours.
ZONE_STEP_S = 900
_WIDEST_ZONE_S = 14 * 3600
_CLOCKS_AGREE_S = 120  # Judgement: how far a name and a header of one file may differ.
# Pixel phones and Frigate name their files in UTC, and do not say so.
_SILENTLY_UTC = re.compile(r"/pxl_[^/]*$|/20\d\d-\d\d-\d\d/\d\d/[^/]+/\d\d\.\d\d$")

CAMERA_NUMBER = re.compile(r"(?<![a-z])(?:cam(?:era)?|ch(?:annel)?|bed|room)[-_ ]?\d{1,3}(?!\d)")
_WORD = re.compile(rf"{CAMERA_NUMBER.pattern}|[^\W\d_]{{2,}}|[^\x00-\x7f]")
# A UUID, the number of a second download, or hexadecimal fields. A bed's number is not one.
_RANDOM_ID = re.compile(
    r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|\(\d+\)"
    r"|(?<![0-9a-z])(?!bed\d{3}(?![0-9a-z]))(?=[0-9a-f]*\d)(?=[0-9a-f]*[a-f])[0-9a-f]{6,}"
    r"(?:_[0-9a-f]+$)?(?![0-9a-z])"
)
_SECOND_STREAM = r"sub(?:stream)?|extra|low|lq|fluent|recs"
_UNFINISHED = r"te?mp|partial|incomplete|unfinished"
# Words for why and how a clip was recorded, which one camera mixes freely.
_OCCASION = re.compile(
    r"\w*alarm|alerts?|motion|normal|events?|timer?|manual|continuous|schedule|record\w*|dst|copy"
    r"|person|human|pir|smart|regular"
    rf"|new|main(?:stream)?|stream|high|hq|[sh]d|recm|{_SECOND_STREAM}|{_UNFINISHED}"
)


class NameFacts(NamedTuple):
    """What a path says of its file.

    Attributes
    ----------
    start
        It has a time zone only if the name implies one.
    camera
        The words that are the same for all of a camera's files.
    other_fields
        Any other numbers and words. They may count files, or tell two cameras apart.
    date_readings
        Both readings of a date that ends in its year. Where both are possible and differ, `start`
        is None.
    length_s
        The time to the end, if the name gives that too. It is 0 while a file is being written.
    """

    start: datetime | None
    camera: str
    other_fields: str = ""
    is_second_stream: bool = False
    is_unfinished: bool = False
    date_readings: DateReadings | None = None
    length_s: float | None = None


def parse_file_name(path: PurePath, *, depth: int = 0) -> NameFacts:
    """Return what a file's name and folders say. Only the last `depth` folders name its camera."""
    parts = [part.casefold() for part in path.parts[-_DATED_FOLDERS - depth - 1 :]] or [""]
    folders = parts[:-1]
    own_folders = folders[len(folders) - depth :]
    stem, is_unfinished = _strip_suffix(parts[-1])
    with_folders = "/".join(["", *folders[-_DATED_FOLDERS:], stem])
    is_second_stream = _has_word(_SECOND_STREAM, " ".join([*own_folders, stem]))

    in_name = _search_time(stem, _IN_A_NAME)
    found = in_name or _search_time(with_folders, _ACROSS_FOLDERS)
    if found is None:
        camera = _camera_words([*own_folders, _RANDOM_ID.sub(" ", stem)])
        numbers = " ".join(re.findall(r"\d+", stem))
        return NameFacts(None, camera, numbers, is_second_stream, is_unfinished)

    match, readings = found
    moment = readings[0] or readings[1]
    assert moment is not None
    if in_name:
        before = stem[: match.start()]
    else:
        before = re.split(r"\d{4}|\d\d[-.]\d\d", stem)[0].rstrip("0123456789")
    length_s, after = _parse_end(match.string[match.end() :], moment)
    before = _RANDOM_ID.sub(" ", before)
    after = _RANDOM_ID.sub(" ", after)
    undated_folders = [folder for folder in own_folders if not spells_part_of(moment, folder)]
    numbers = " ".join(re.findall(r"\d+", " ".join([*undated_folders, before, after])))
    return NameFacts(
        start=_settle_start(match, moment, readings, with_folders),
        camera=_camera_words([*own_folders, before, *CAMERA_NUMBER.findall(after)]),
        other_fields=f"{numbers} {_camera_words([after])}".strip(),
        is_second_stream=is_second_stream,
        is_unfinished=is_unfinished or length_s == 0,
        date_readings=readings if match.groupdict().get("either") else None,
        length_s=length_s,
    )


def spells_part_of(moment: datetime, folder: str) -> bool:
    """Return whether a folder's name only spells a part of a time, such as its day or hour."""
    digits = re.sub(r"\D", "", folder)
    if len(digits) == 2:
        return int(digits) in (moment.month, moment.day, moment.hour)
    return str(moment.year) in digits and len(digits) in (4, 6, 8, 10)


def natural_order(path: PurePath) -> list[tuple[int, str]]:
    """Return a sort key by which part2 comes before part10."""
    parts = re.findall(r"(\d*)(\D*)", path.with_suffix("").as_posix().casefold())
    return [(int(digits or -1), letters) for digits, letters in parts]


def zone_between(local: datetime, instant: datetime) -> timezone | None:
    """Return the zone in which a clock shows `local` at about that instant, if there is one."""
    ahead_s = (local.replace(tzinfo=UTC) - instant).total_seconds()
    offset_s = ZONE_STEP_S * round(ahead_s / ZONE_STEP_S)
    if abs(ahead_s - offset_s) > _CLOCKS_AGREE_S or abs(offset_s) > _WIDEST_ZONE_S:
        return None
    return timezone(timedelta(seconds=offset_s))


def _strip_suffix(name: str) -> tuple[str, bool]:
    """Return a name without its suffix, and whether it marks a file as still being written."""
    stem, _, suffix = name.rpartition(".")
    is_unfinished = _has_word(_UNFINISHED, name)
    if not stem:
        return name, is_unfinished
    if re.fullmatch(r"part|crdownload|\w{3}_", suffix):
        is_unfinished = True
    is_suffix = suffix.isalnum() and len(suffix) < 5
    return (stem if is_suffix else name), is_unfinished


def _search_time(
    text: str, patterns: list[re.Pattern[str]]
) -> tuple[re.Match[str], DateReadings] | None:
    """Return the first match that is a real time, with its readings, or None."""
    for pattern in patterns:
        for match in pattern.finditer(text):
            fields = match.groupdict()
            if fields.get("either"):
                first = fields["either"]
                second = fields["other"]
                month_first = _build_time(fields | {"month": first, "day": second})
                day_first = _build_time(fields | {"month": second, "day": first})
            else:
                month_first = day_first = _build_time(fields)
            if month_first or day_first:
                return match, (month_first, day_first)
    return None


def _build_time(fields: dict[str, str | None]) -> datetime | None:
    """Return the time that a pattern's groups spell, or None if there is no such time."""

    def number(key: str) -> int:
        return int(fields.get(key) or 0)

    if fields.get("epoch"):
        return datetime.fromtimestamp(number("epoch"), UNKNOWN_ZONE)
    year = number("year") or 2000 + number("short")
    month_name = fields.get("named")
    month = _MONTHS.index(month_name) + 1 if month_name else number("month")
    hour = number("hour")
    if fields.get("half"):
        hour %= 12
    if fields.get("half") == "p":
        hour += 12
    microsecond = int((fields.get("fraction") or "").ljust(6, "0"))
    try:
        clock = time(hour, number("minute"), number("second"), microsecond)
        return datetime.combine(date(year, month, number("day")), clock, _stated_zone(fields))
    except ValueError:
        return None


def _stated_zone(fields: dict[str, str | None]) -> tzinfo | None:
    """Return the zone that follows a time. A plain Z or UTC does not give the sleeper's."""
    hours = fields.get("hours")
    minutes = fields.get("minutes")
    offset = fields.get("offset")
    # Outside ISO 8601, what follows a dash is more likely the time at which the file ends.
    if offset and (offset.startswith("+") or fields["joint"] == "t"):
        hours = offset[:3]
        minutes = offset[-2:]
    if hours:
        size = timedelta(hours=abs(int(hours)), minutes=int(minutes or 0))
        return timezone(-size if hours.startswith("-") else size)
    name = fields.get("zone")
    if name in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name]))
    return UNKNOWN_ZONE if name else None


def _settle_start(
    match: re.Match[str], moment: datetime, readings: DateReadings, path: str
) -> datetime | None:
    """Return the start in the zone that its path implies, or None if its date is ambiguous."""
    if match.groupdict().get("epoch"):
        return _on_local_clock(moment, path)
    if moment.tzinfo is None and _SILENTLY_UTC.search(path):
        return moment.replace(tzinfo=UNKNOWN_ZONE)
    is_ambiguous = all(readings) and readings[0] != readings[1]
    return None if is_ambiguous else moment


def _on_local_clock(instant: datetime, path: str) -> datetime:
    """Return a Unix time in the sleeper's zone, if the folders spell that moment in local time."""
    found = _search_time(path, _ACROSS_FOLDERS)
    if found is None:
        return instant
    _, (local, _) = found
    assert local is not None
    zone = zone_between(local, instant)
    return instant.astimezone(zone) if zone else instant


def _parse_end(text: str, start: datetime) -> tuple[float | None, str]:
    """Return the seconds to the end that may follow a start, and what is left of the text."""
    found = _search_time(text, _IN_A_NAME)
    match = found[0] if found else _END_TIME.match(text)
    if match is None:
        return None, text
    rest = text[: match.start()] + text[match.end() :]
    end = None
    if found:
        end = min(reading for reading in found[1] if reading)
    else:
        with suppress(ValueError):
            clock = time(int(match["hour"]), int(match["minute"]), int(match["second"]))
            end = datetime.combine(start.date(), clock)
    if end is None:
        return None, rest
    length = end.replace(tzinfo=None) - start.replace(tzinfo=None)
    # An end that is not yet known is written as 000000, on the day of the start if on any.
    if end.time() == time() and length.days < 0 and length.seconds > _LONGEST_SEGMENT_S:
        return 0, rest
    return length.seconds, rest


def _has_word(pattern: str, text: str) -> bool:
    return bool(re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text))


def _camera_words(parts: list[str]) -> str:
    """Return the words and camera numbers in a path, without dates, counters or the occasion."""
    words = _WORD.findall(re.sub("[年月日]", " ", " ".join(parts)))
    return " ".join(word for word in words if not _OCCASION.fullmatch(word))
