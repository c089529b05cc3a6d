"""Work out what a folder holds: whole nights, one to a file or subfolder, or a camera's card."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta, tzinfo
from itertools import pairwise, starmap
from pathlib import Path

from somnocam.core.constants import FULL_SLEEP_S
from somnocam.core.warning_codes import CodedMessage
from somnocam.core.words import format_names
from somnocam.errors import InputError
from somnocam.formats.cards.dating import date_clips
from somnocam.formats.cards.days import ClipRun
from somnocam.formats.cards.file_kinds import is_video_name
from somnocam.formats.cards.file_names import CAMERA_NUMBER, is_part_of
from somnocam.formats.cards.listing import Clip, list_clips
from somnocam.formats.cards.streams import share_a_view
from somnocam.formats.video.probe import probe_video

LONGEST_NIGHT = timedelta(hours=18)
_CARD_FOLDER = re.compile(r"record|^dcim$", re.I)
_DATE_FOLDER = re.compile(r"20\d\d\D?[01]\d\D?[0-3]\d")
# Phones and digital cameras count their folders as 100APPLE, and their files as IMG_0001.
_COUNTED_FOLDER = re.compile(r"[1-9]\d\d[a-z_]{5}", re.I)
_COUNTED_FILE = re.compile(r"[a-z]{3}[a-z_]\d{4}", re.I)
_MOST_BEDS, _COMPARED = 64, 16
_LONG, _PAUSE = timedelta(minutes=10), timedelta(minutes=5)
_MEBIBYTE = 2**20


@dataclass(frozen=True)
class Session:
    """What one camera recorded without a pause between nights. It may last for many days.

    `child` is the file or subfolder that holds it and nothing else, if that is a whole night.
    """

    camera: str
    stretch: ClipRun
    child: Path | None
    notes: Sequence[CodedMessage]


@dataclass
class Survey:
    """What a folder holds.

    Attributes
    ----------
    undated
        The files and subfolders that do not say when they were recorded. Each is one night.
    pieces
        Undated files that are the pieces of one recording.
    notes
        What the user should know of files that were left out.
    """

    sessions: list[Session] = field(default_factory=list)
    undated: list[Path] = field(default_factory=list)
    pieces: list[Clip] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    @property
    def is_card(self) -> bool:
        return bool(self.pieces) or any(session.child is None for session in self.sessions)


def survey(folder: Path, zone: tzinfo | None = None, fps: float | None = None) -> Survey:
    """Sort a folder's files by camera and by time. The folder must be an absolute path."""
    clips = list_clips([folder], passed_over := Counter[str](), fps)
    found = survey_clips(folder, clips, zone)
    found.passed_over += passed_over
    return found


def survey_clips(folder: Path, clips: Sequence[Clip], zone: tzinfo | None) -> Survey:
    """As `survey`, for files that are listed already."""
    found = Survey()
    child_of = {clip: clip.path.parts[len(folder.parts)] for clip in clips}
    children = _grouped(clips, child_of.__getitem__)
    numbers = {name: _own_number(name, own) for name, own in children.items()}
    cameras = _grouped(clips, lambda clip: f"{clip.name.camera} {numbers[child_of[clip]]}".strip())
    notes = {camera: date_clips(own, zone) for camera, own in cameras.items()}
    undated = {name: own for name, own in children.items() if _is_undated(own)}
    dated = {name: own for name, own in children.items() if name not in undated}
    is_lone = len(dated) == 1 and not any(_is_sound(c) for own in undated.values() for c in own)
    is_lone_card = is_lone and _is_card_folder(*next(iter(dated.items())), folder)

    def whole_child(part: ClipRun) -> Path | None:
        name = child_of[part.clips[0]]
        is_whole = set(part.clips) == {clip for clip in dated[name] if clip.start}
        is_night = part.span.length <= LONGEST_NIGHT and not is_lone_card
        return folder / name if is_whole and is_night else None

    for camera, own in cameras.items():
        placed = [clip for clip in own if clip.start and child_of[clip] in dated]
        found.sessions += [
            Session(f"{camera} {lane}".strip(), part, whole_child(part), notes[camera])
            for session in (ClipRun.of(placed).sessions() if placed else ())
            for lane, part in _lanes(session, child_of.__getitem__)
        ]
    found.sessions = _with_streams_joined(found.sessions)
    _sort_undated(found, folder, undated)

    used = {clip for session in found.sessions for clip in session.stretch.clips}
    whole = {session.child.name for session in found.sessions if session.child} | undated.keys()
    strays = [clip for clip in clips if clip not in used and child_of[clip] not in whole]
    if not found.is_card:  # in a folder of whole nights, one that cannot be read must be reported
        found.undated += dict.fromkeys(folder / child_of[clip] for clip in strays)
        return found
    found.passed_over.update(clip.fault for clip in strays if not _is_sound(clip))
    if lost := [str(clip.path.relative_to(folder)) for clip in strays if _is_sound(clip)]:
        found.notes.append(
            f"These files are left out, because they have no date and time: {format_names(lost)}."
        )
    return found


def is_one_persons(sessions: Sequence[Session]) -> bool:
    """Whether a camera's nights differ only in their dates, unlike those of a lab's patients."""
    if any(session.child is None for session in sessions):
        return True
    firsts = [session.stretch.clips[0] for session in sessions]
    is_counted = all(_COUNTED_FILE.fullmatch(clip.path.stem) for clip in firsts)
    marks = {clip.name.marks if clip.start_source == "file name" else clip for clip in firsts}
    is_a_bed = re.search(r"(bed|room)\W?\d", sessions[0].camera)
    return len(sessions) > 1 and (is_counted or len(marks) == 1) and not is_a_bed


def _grouped(clips: Iterable[Clip], key: Callable[[Clip], str]) -> dict[str, list[Clip]]:
    groups = defaultdict(list)
    for clip in clips:
        groups[key(clip)].append(clip)
    return groups


def _own_number(child: str, clips: Sequence[Clip]) -> str:
    """The digits of a subfolder that tell it from others, such as a patient's or a camera's."""
    is_file = clips[0].path.name == child
    if is_file or _COUNTED_FOLDER.fullmatch(child) or CAMERA_NUMBER.search(child.casefold()):
        return ""
    if any(clip.name.start and is_part_of(clip.name.start, child) for clip in clips):
        return ""
    return " ".join(re.findall(r"\d+", _DATE_FOLDER.sub("", child)))


def _is_card_folder(child: str, clips: Sequence[Clip], folder: Path) -> bool:
    """Whether a camera made it. Its name would then be no name for a night."""
    below = clips[0].path.relative_to(folder).parts[:-1]
    return bool(below and (_CARD_FOLDER.search(child) or _DATE_FOLDER.search("/".join(below[1:]))))


def _is_undated(clips: Sequence[Clip]) -> bool:
    if all(clip.start for clip in clips):
        return False
    undated = sum(clip.size for clip in clips if not clip.start and _is_sound(clip))
    return not any(clip.start for clip in clips) or undated > sum(c.size for c in clips if c.start)


def _is_sound(clip: Clip) -> bool:
    return clip.header is not None and not clip.name.is_unfinished


def _sort_undated(found: Survey, folder: Path, undated: dict[str, list[Clip]]) -> None:
    loose = [own[0] for name, own in undated.items() if own[0].path == folder / name]
    sound = [clip for clip in loose if _is_sound(clip)]
    found.pieces = sound if _are_pieces(sound, loose) else []
    for name, own in undated.items():
        if found.is_card and not any(map(_is_sound, own)):
            found.passed_over.update(clip.fault for clip in own)
        elif own[0] not in found.pieces and any(is_video_name(clip.path) for clip in own):
            found.undated.append(folder / name)


def _are_pieces(sound: Sequence[Clip], everything: Sequence[Clip]) -> bool:
    """Whether undated files were reserved at one size, or share the headers of one stream."""
    sizes = {clip.size for clip in sound}
    if len(sizes) == 1 and len(everything) > 1:
        is_reserved = any(clip.is_blank and clip.size in sizes for clip in everything)
        if is_reserved or sound[0].size % _MEBIBYTE == 0:
            return True
    return any(clip.header and clip.header.is_borrowed for clip in sound)


def _lanes(session: ClipRun, child_of: Callable[[Clip], str]) -> Iterator[tuple[str, ClipRun]]:
    """Split files that are named alike but were recorded side by side, as in a lab's beds."""
    clips = session.clips
    main = [clip for clip in clips if not clip.name.is_second_stream]
    pairs = list(pairwise(main[:_COMPARED]))
    key: Callable[[Clip], str] | None = None
    if 1 < len({clip.name.marks for clip in main}) <= len(main) / 2:
        apart = [a.name.marks != b.name.marks and _shared(a, b)[1] > 1 / 3 for a, b in pairs]
        key = (lambda clip: clip.name.marks) if 3 * sum(apart) >= len(pairs) else None
    if key is None and 1 < len(set(map(child_of, clips))) <= _MOST_BEDS and pairs:
        apart = [child_of(a) != child_of(b) and _are_two_nights(a, b) for a, b in pairs]
        if 3 * sum(apart) >= len(pairs) or all(starmap(_only_share_a_day, pairs)):
            key = child_of
    if key is None:
        yield "", session
        return
    for name, own in _grouped(clips, key).items():
        yield from ((name, part) for part in ClipRun.of(own).sessions())


def _shared(first: Clip, second: Clip) -> tuple[timedelta, float]:
    """The time that two files both cover, and its share of the longer one."""
    shared = min(first.ended, second.ended) - second.began
    longer = max(first.ended - first.began, second.ended - second.began)
    return shared, shared / longer if longer else 0


def _are_two_nights(first: Clip, second: Clip) -> bool:
    def likeness(clip: Clip) -> Hashable:
        return clip.start, clip.size, clip.name.marks

    shared, share = _shared(first, second)
    is_side_by_side = shared > _LONG or (share > 0.9 and _size(first) == _size(second))
    return is_side_by_side and likeness(first) != likeness(second)


def _only_share_a_day(first: Clip, second: Clip) -> bool:
    """Whether files with a pause between them are whole recordings, or only exported together."""
    is_exported = first.start_source == "metadata" and not _COUNTED_FILE.fullmatch(first.path.stem)
    are_whole = min(first.estimated_s, second.estimated_s) >= FULL_SLEEP_S
    return second.began - first.ended > _PAUSE and (is_exported or are_whole)


def _with_streams_joined(sessions: list[Session]) -> list[Session]:
    """Join sessions that show the same time and scene at two sizes, under unrelated names."""
    joined: list[Session] = []
    for session in sorted(sessions, key=lambda session: session.camera):
        rivals = joined if session.child is None else [s for s in joined if s.child is None]
        if other := next((s for s in rivals if _are_streams(s, session)), None):
            both = ClipRun.of([*other.stretch.clips, *session.stretch.clips])
            joined[joined.index(other)] = replace(other, stretch=both, child=None)
        else:
            joined.append(session)
    return joined


def _are_streams(first: Session, second: Session) -> bool:
    (start, end), (other_start, other_end) = first.stretch.span, second.stretch.span
    numbers = [CAMERA_NUMBER.findall(session.camera) for session in (first, second)]
    if numbers[0] != numbers[1] or (start.tzinfo is None) != (other_start.tzinfo is None):
        return False
    if min(end, other_end) <= (moment := max(start, other_start)):
        return False
    ours, theirs = (
        replace(min(session.stretch.clips, key=lambda clip: abs(clip.began - moment)))
        for session in (first, second)
    )
    if _size(ours) == _size(theirs):
        return False
    try:
        for clip in (ours, theirs):
            clip.video, clip.duration_s = probe_video(clip.path), clip.estimated_s
    except InputError:
        return False
    return share_a_view(ours, theirs)


def _size(clip: Clip) -> tuple[int, int] | None:
    return clip.header and clip.header.stored_size
