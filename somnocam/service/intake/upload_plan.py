"""Propose which nights to upload, from the names, sizes and dates of the files that were chosen."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import PurePosixPath

from somnocam.core.clocks import TimeWindow
from somnocam.core.dates import parse_zone
from somnocam.errors import InputError
from somnocam.formats.cards.days import noon_before
from somnocam.formats.cards.described import Dated, Described, find_nights
from somnocam.formats.cards.file_names import parse_file_name
from somnocam.formats.cards.index_file import INDEX
from somnocam.formats.recognise import may_go_with_video
from somnocam.service.intake.uploads import is_plain
from somnocam.service.schemas.studies import ListedFile, Listing, Plan, PlannedNight, SideFile

_MOST_SIDE_FILES = 60  # beyond that, they are a camera's notes on its clips
_NEAR = timedelta(hours=4)


def plan_nights(listing: Listing, is_known: Callable[[str], bool]) -> Plan:
    """`is_known` tells whether the service has a file with a given identity."""
    try:
        zone, zone_name = parse_zone(listing.timezone), listing.timezone
    except InputError:  # the user did not choose the browser's zone, and cannot correct it here
        zone = zone_name = None
    files = [_described(file, zone) for file in listing.files]
    hours = TimeWindow(*(at.replace(tzinfo=None) for at in (listing.bedtime, listing.rising)))
    found = find_nights(files, hours, zone)
    beside = _side_files(files)
    groups = found.undated
    if not (found.nights or groups):  # a night of sensors alone, or several
        is_one_kind = len({files[number].path.suffix.casefold() for number in beside}) == 1
        groups, beside = ([beside], []) if is_one_kind else ([beside[:1]], beside[1:])
    has_cameras = len({night.camera for night in found.nights}) > 1
    nights = [_dated(night, files, zone_name, has_cameras) for night in found.nights]
    for index, group in enumerate(groups):
        nights += _undated(group, files, index if len(group) > 1 else None)
    indexes = {file.path.parent: n for n, file in enumerate(files) if file.path.name == INDEX}
    for night in nights:
        ends = (listing.files[number] for number in (night.files[0], night.files[-1]))
        night.is_added = all(file.identity and is_known(file.identity) for file in ends)
        if (index := indexes.get(files[night.files[0]].path.parent, -1)) >= 0:
            night.files.append(index)
    placed = {*beside, *(number for night in nights for number in night.files)}
    return Plan(
        nights=nights,
        side_files=[SideFile(file=each, night=_night_of(each, files, nights)) for each in beside],
        left_out=[number for number in range(len(files)) if number not in placed],
        is_round_the_clock=found.is_round_the_clock,
    )


def _described(file: ListedFile, zone: tzinfo | None) -> Described:
    """A file that could not be uploaded under its name is described as empty, and so left out."""
    if not is_plain(file.path):
        return Described(PurePosixPath("unusable"), 0)
    written = file.written and datetime.fromtimestamp(file.written, zone).replace(tzinfo=None)
    created = file.created and datetime.fromtimestamp(file.created, UTC)
    created = created if created and 2000 < created.year < 2100 else None
    return Described(PurePosixPath(file.path), file.size, written or None, created, file.duration_s)


def _side_files(files: Sequence[Described]) -> list[int]:
    found = [
        number
        for number, file in enumerate(files)
        if file.size and may_go_with_video(file.path) and "/." not in f"/{file.path}"
    ]
    if len(found) <= _MOST_SIDE_FILES:
        return found
    return [number for number in found if len(files[number].path.parts) <= 2][:_MOST_SIDE_FILES]


def _dated(
    night: Dated, files: Sequence[Described], timezone: str | None, has_cameras: bool
) -> PlannedNight:
    name = f"Night of {noon_before(night.start):%Y-%m-%d}" + f" {night.camera}" * has_cameras
    since, until = (end if isinstance(end, datetime) else None for end in night.window)
    return PlannedNight(
        name=files[night.files[0]].path.name if len(night.files) == 1 else name.strip(),
        files=night.files,
        size=sum(files[number].size for number in night.files),
        start=night.start.replace(tzinfo=None),
        end=night.end.replace(tzinfo=None)
        if (night.end - night.start).total_seconds() > 1
        else None,
        since=since,
        until=until,
        timezone=timezone if night.start.tzinfo else None,
    )


def _undated(
    group: Sequence[int], files: Sequence[Described], index: int | None
) -> Iterator[PlannedNight]:
    for number in group:
        file = files[number]
        yield PlannedNight(name=file.path.name, files=[number], size=file.size, group=index)


def _night_of(
    number: int, files: Sequence[Described], nights: Sequence[PlannedNight]
) -> int | None:
    """Match a side file by its time, its name or its folder, if that leaves only one night."""
    path = files[number].path
    firsts = [files[night.files[0]].path for night in nights]
    start = (named := parse_file_name(path).start) and named.replace(tzinfo=None)
    by_time = [
        bool(start and n.start and n.start - _NEAR <= start <= (n.end or n.start) + _NEAR)
        for n in nights
    ]
    if start and not any(by_time) and all(night.start for night in nights):
        return None
    by_name = [path.stem.startswith(first.stem) for first in firsts]
    by_folder = [first.parent == path.parent for first in firsts]
    for matches in (by_time, by_name, by_folder, [True] * len(nights)):
        if matches.count(True) == 1:
            return matches.index(True)
    return None
