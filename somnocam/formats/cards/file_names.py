"""What cameras say in the names of their files and folders: when, and which camera."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import PurePath
from typing import NamedTuple

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_YEAR, _MONTH, _DAY = r"(?P<year>20\d\d)", r"(?P<month>0[1-9]|1[0-2])", r"(?P<day>[0-3]\d)"
_HOUR, _MINUTE, _SECOND = r"(?P<hour>[0-2]\d)", r"(?P<minute>[0-5]\d)", r"(?P<second>[0-5]\d)"
_DATE = rf"{_YEAR}[-_./y]?{_MONTH}[-_./m]?{_DAY}d?"
_JOINT = r"(?:[-_ t.,]{0,3}| at )"
_TIME = (
    rf"{_HOUR}[-_.:h]?{_MINUTE}(?:[-_.:m]?{_SECOND}(?:\.(?P<fraction>\d{{1,6}})|\d{{3}})?s?)?"
    r"(?:[-_ ]?(?P<half>[ap])m(?![a-z]))?(?P<zone>z(?![a-z])|[+]\d\d:?[03]0)?"
)
_FOLDERS = r"(?:[^/]*/){0,3}?"
_IN_A_NAME = [
    rf"{_DATE}{_JOINT}{_TIME}",  # 20260131_231000, 2026-01-31 23.10.00, 2026-01-31T23h10m00s
    rf"{_DAY}-(?P<named>{'|'.join(_MONTHS)})-{_YEAR}{_JOINT}{_TIME}",  # EDFbrowser's
    rf"(?P<either>[0-3]\d)[-_.](?P<other>[0-3]\d)[-_.]{_YEAR}{_JOINT}{_TIME}",
    r"(?P<epoch>1[4-9]\d{8}|2[0-4]\d{8})(?:\d{3})?",
    rf"(?P<short>[1-4]\d){_MONTH}{_DAY}[-_]{_HOUR}{_MINUTE}{_SECOND}",  # A260131_231000
]
_ACROSS_FOLDERS = [
    rf"{_DATE}/{_FOLDERS}(?:[^/]*[^/\d])??{_HOUR}[-_.:h]?{_MINUTE}[-_.:m]?{_SECOND}(?=[^/]*$)",
    rf"{_DATE}[-_/]?{_FOLDERS}{_HOUR}h?/(?:[^/]*/)?{_MINUTE}(?:[-_.m]?{_SECOND}s?)?(?=[^/]*$)",
    rf"{_DATE}/{_FOLDERS}{_HOUR}[-_.:h]{_MINUTE}(?=[^/]*$)",
]
_CAMERA_NUMBER = r"(?<![a-z])(?:cam(?:era)?|ch(?:annel)?|bed|room)[-_ ]?\d{1,3}(?!\d)"
# Words for why a clip was recorded, which one camera mixes freely.
_OCCASIONS = r"alarm|alert|motion|normal|event|timer?|manual|continuous|schedule|record\w*|dst|copy"


class Named(NamedTuple):
    """`start` has a time zone only if the name does. `camera` is the same for all its files."""

    start: datetime | None
    camera: str


def read_name(path: PurePath, *, within: PurePath | None = None) -> Named:
    """Read a file's name and folders. Those above `within` say nothing about the camera."""
    stem = path.with_suffix("") if path.suffix[1:].isalnum() and len(path.suffix) < 6 else path
    name, whole = stem.name.casefold(), "/".join(stem.parts[-7:]).casefold()
    folders = path.parent.relative_to(within).parts if within else ()
    for text, patterns in ((name, _IN_A_NAME), (whole, _ACROSS_FOLDERS)):
        for pattern in patterns:
            for match in re.finditer(rf"(?<!\d){pattern}(?!\d)", text):
                if start := _moment(match.groupdict()):
                    before = name[: match.start()] if text is name else re.split(r"\d{4}", name)[0]
                    numbers = re.findall(_CAMERA_NUMBER, name[match.end() :])
                    return Named(start, _camera([*folders, before, *numbers]))
    return Named(None, _camera([*folders, name]))


def natural_order(path: PurePath) -> list[tuple[int, str]]:
    """A sort key by which part2 comes before part10."""
    parts = re.findall(r"(\d*)(\D*)", path.with_suffix("").as_posix().casefold())
    return [(int(digits or -1), letters) for digits, letters in parts]


def _moment(found: dict[str, str | None]) -> datetime | None:
    def number(key: str) -> int:
        return int(found.get(key) or 0)

    if found.get("epoch"):
        return datetime.fromtimestamp(number("epoch"), UTC)
    month, day, hour = number("month"), number("day"), number("hour")
    if named := found.get("named"):
        month = _MONTHS.index(named) + 1
    if found.get("either"):
        month, day = sorted([number("either"), number("other")])
        if day <= 12 and day != month:  # 01-02-2026 is in January or in February
            return None
    if half := found.get("half"):
        hour = hour % 12 + 12 * (half == "p")
    with suppress(ValueError):
        zone = datetime.strptime(text.upper(), "%z").tzinfo if (text := found.get("zone")) else None
        year = number("year") or 2000 + number("short")
        microsecond = int((found.get("fraction") or "").ljust(6, "0"))
        return datetime(
            year, month, day, hour, number("minute"), number("second"), microsecond, zone
        )
    return None


def _camera(parts: list[str]) -> str:
    """The words and camera numbers in a path, without dates, counters or the clip's occasion."""
    words = re.findall(rf"{_CAMERA_NUMBER}|[^\W\d_]{{2,}}|[^\x00-\x7f]", " ".join(parts).casefold())
    return " ".join(word for word in words if not re.fullmatch(_OCCASIONS, word))
