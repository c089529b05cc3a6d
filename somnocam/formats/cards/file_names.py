"""What cameras say in the names of their files and folders: when, and which camera."""

import re
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, timezone
from pathlib import PurePath
from typing import NamedTuple

from somnocam.formats.video.header import local_zone

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# Other zones are written as GMT+1, and CST is taken as American English takes it.
_ZONE_HOURS = {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
_ZONE_HOURS |= {"pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "ast": -4, "adt": -3, "gmt": 0}
_YEAR, _MONTH, _DAY = r"(?P<year>20\d\d)", r"(?P<month>0[1-9]|1[0-2])", r"(?P<day>[0-3]\d)"
_HOUR, _MINUTE, _SECOND = r"(?P<hour>[0-2]\d)", r"(?P<minute>[0-5]\d)", r"(?P<second>[0-5]\d)"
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


def _compiled(*patterns: str) -> list[re.Pattern[str]]:
    return [re.compile(rf"(?<!\d){pattern}(?!\d)") for pattern in patterns]


_IN_A_NAME = _compiled(
    rf"{_DATE}{_JOINT}{_TIME}",  # 20260131_231000, 2026-01-31 23.10.00, 2026-01-31T23h10m00s
    rf"{_DAY}-(?P<named>{'|'.join(_MONTHS)})-{_YEAR}{_JOINT}{_TIME}",  # EDFbrowser's
    rf"(?P<either>[0-3]?\d)[-_.](?P<other>[0-3]?\d)[-_.]{_YEAR}{_JOINT}{_TIME}",
    r"(?P<epoch>1[4-9]\d{8}|2[0-4]\d{8})(?:\d{3})?",
    rf"(?P<short>[1-4]\d){_MONTH}{_DAY}[-_]{_HOUR}{_MINUTE}{_SECOND}",  # A260131_231000
)
_ACROSS_FOLDERS = _compiled(
    rf"{_DATE}/{_FOLDERS}(?:(?![0-5]\d[-.m]?[0-5]\ds?[-_ ]\d{{6}})[^/]*[^/\d])??"
    rf"{_HOUR}[-_.:h]?{_MINUTE}[-_.:m]?{_SECOND}(?=[^/]*$)",
    rf"{_DATE}[-_/]?{_FOLDERS}{_HOUR}h?/(?:[^/]*/)?(?:e\d)?{_MINUTE}(?:[-_.m]?{_SECOND}s?)?"
    r"(?=[^/]*$)",
    rf"{_DATE}/{_FOLDERS}{_HOUR}[-_.:h]{_MINUTE}(?=[^/]*$)",
)
_END_TIME = re.compile(rf"[-_ ]{{1,3}}(?:to[-_ ])?{_HOUR}[.:]?{_MINUTE}[.:]?{_SECOND}(?!\d)")
_LONGEST_SEGMENT_S = 2 * 3600  # judgement: few cameras can be set to write longer files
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
    marks
        Any other numbers and words. They may count files, or tell two cameras apart.
    readings
        For a date that ends in its year, the start with the month first and with the day first.
        Where both are possible and differ, `start` is None.
    length_s
        The time to the end, if the name gives that too. It is 0 while a file is being written.
    """

    start: datetime | None
    camera: str
    marks: str = ""
    is_second_stream: bool = False
    is_unfinished: bool = False
    readings: tuple[datetime | None, datetime | None] | None = None
    length_s: float | None = None


def parse_file_name(path: PurePath, *, depth: int = 0) -> NameFacts:
    """Read a file's name and folders. Only the last `depth` folders say which camera it is."""
    *folders, name = (part.casefold() for part in path.parts[-7 - depth :] or [""])
    stem, _, suffix = name.rpartition(".")
    is_unfinished = _has_word(_UNFINISHED, name) or bool(
        stem and re.fullmatch(r"part|crdownload|\w{3}_", suffix)
    )
    name = stem if stem and suffix.isalnum() and len(suffix) < 5 else name
    whole = "/".join(["", *folders[-6:], name])
    own = folders[len(folders) - depth :]
    is_second = _has_word(_SECOND_STREAM, " ".join([*own, name]))
    if found := _search(name, _IN_A_NAME):
        match, readings = found
        before = name[: match.start()]
    elif found := _search(whole, _ACROSS_FOLDERS):
        match, readings = found
        before = re.split(r"\d{4}|\d\d[-.]\d\d", name)[0].rstrip("0123456789")
    else:
        camera = _camera([*own, _RANDOM_ID.sub(" ", name)])
        return NameFacts(None, camera, " ".join(re.findall(r"\d+", name)), is_second, is_unfinished)

    start = moment = readings[0] or readings[1]
    assert moment is not None
    length_s, after = _length_s(match.string[match.end() :], moment)
    before, after = (_RANDOM_ID.sub(" ", text) for text in (before, after))
    if match.groupdict().get("epoch"):
        start = _on_local_clock(moment, whole)
    elif moment.tzinfo is None and _SILENTLY_UTC.search(whole):
        start = moment.replace(tzinfo=UTC)
    elif all(readings) and readings[0] != readings[1]:
        start = None
    numbered = [*(folder for folder in own if not is_part_of(moment, folder)), before, after]
    return NameFacts(
        start,
        _camera([*own, before, *CAMERA_NUMBER.findall(after)]),
        " ".join([*re.findall(r"\d+", " ".join(numbered)), _camera([after])]).strip(),
        is_second,
        is_unfinished or length_s == 0,
        readings if match.groupdict().get("either") else None,
        length_s,
    )


def is_part_of(moment: datetime, folder: str) -> bool:
    """Whether a folder's name only spells a part of a time."""
    digits = re.sub(r"\D", "", folder)
    is_short = len(digits) == 2 and int(digits) in (moment.month, moment.day, moment.hour)
    return is_short or (str(moment.year) in digits and len(digits) in (4, 6, 8, 10))


def natural_order(path: PurePath) -> list[tuple[int, str]]:
    """A sort key by which part2 comes before part10."""
    parts = re.findall(r"(\d*)(\D*)", path.with_suffix("").as_posix().casefold())
    return [(int(digits or -1), letters) for digits, letters in parts]


def zone_between(local: datetime, instant: datetime) -> timezone | None:
    """The zone in which a clock without one shows about that instant, if there is such a zone."""
    ahead_s = (local.replace(tzinfo=UTC) - instant).total_seconds()
    offset_s = 900 * round(ahead_s / 900)
    is_zone = abs(ahead_s - offset_s) <= 120 and abs(offset_s) <= 14 * 3600
    return local_zone(timedelta(seconds=offset_s)) if is_zone else None


def _search(
    text: str, patterns: list[re.Pattern[str]]
) -> tuple[re.Match[str], tuple[datetime | None, datetime | None]] | None:
    """The first match that is a real time, read with the month first and with the day first."""
    for match in (match for pattern in patterns for match in pattern.finditer(text)):
        parts = match.groupdict()
        if parts.get("either"):
            orders = (parts["either"], parts["other"]), (parts["other"], parts["either"])
            first, second = (_moment(parts | {"month": m, "day": d}) for m, d in orders)
        else:
            first = second = _moment(parts)
        if first or second:
            return match, (first, second)
    return None


def _moment(found: dict[str, str | None]) -> datetime | None:
    def number(key: str) -> int:
        return int(found.get(key) or 0)

    if found.get("epoch"):
        return datetime.fromtimestamp(number("epoch"), UTC)
    month, hour = number("month"), number("hour")
    if named := found.get("named"):
        month = _MONTHS.index(named) + 1
    if half := found.get("half"):
        hour = hour % 12 + 12 * (half == "p")
    with suppress(ValueError):
        day = (number("year") or 2000 + number("short")), month, number("day")
        microsecond = int((found.get("fraction") or "").ljust(6, "0"))
        return datetime(*day, hour, number("minute"), number("second"), microsecond, _zone(found))
    return None


def _zone(found: dict[str, str | None]) -> timezone | None:
    hours, minutes = found.get("hours"), found.get("minutes")
    # Outside ISO 8601, what follows a dash is more likely the time at which the file ends.
    if (offset := found.get("offset")) and (offset[0] == "+" or found["joint"] == "t"):
        hours, minutes = offset[:3], offset[-2:]
    if hours:
        size = timedelta(hours=abs(int(hours)), minutes=int(minutes or 0))
        return local_zone(-size if hours[0] == "-" else size)
    if (name := found.get("zone")) in _ZONE_HOURS:
        return local_zone(timedelta(hours=_ZONE_HOURS[name]))
    return UTC if name else None


def _on_local_clock(instant: datetime, path: str) -> datetime:
    """Unix time in a name gives the zone, if the folders spell the same moment in local time."""
    local = found[1][0] if (found := _search(path, _ACROSS_FOLDERS)) else None
    return instant.astimezone((local and zone_between(local, instant)) or UTC)


def _length_s(after: str, start: datetime) -> tuple[float | None, str]:
    """Read the end that may follow a start, and return what is left of the name."""
    end: datetime | None = None
    if found := _search(after, _IN_A_NAME):
        match, readings = found
        end = min(each for each in readings if each)
    elif clock := _END_TIME.match(after):
        match = clock
        with suppress(ValueError):
            end = datetime.combine(start.date(), time.fromisoformat(":".join(clock.groups())))
    else:
        return None, after
    rest = after[: match.start()] + after[match.end() :]
    if end is None:
        return None, rest
    length = end.replace(tzinfo=None) - start.replace(tzinfo=None)
    # An end that is not yet known is written as 000000, on the day of the start if on any.
    is_unknown = end.time() == time() and length.days < 0 and length.seconds > _LONGEST_SEGMENT_S
    return 0 if is_unknown else length.seconds, rest


def _has_word(pattern: str, text: str) -> bool:
    return bool(re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text))


def _camera(parts: list[str]) -> str:
    """The words and camera numbers in a path, without dates, counters or the clip's occasion."""
    words = _WORD.findall(re.sub("[年月日]", " ", " ".join(parts)))
    return " ".join(word for word in words if not _OCCASION.fullmatch(word))
