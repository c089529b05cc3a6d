"""Sort a folder's files by camera, and each camera's into sessions.

A folder is either a camera's card, or holds whole nights as a lab's does, one to each child. A
child is a file or a subfolder that lies directly in the folder.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta, tzinfo
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

from somnocam.core.constants import FULL_SLEEP_S
from somnocam.core.words import format_names
from somnocam.formats.cards.clips import Clip
from somnocam.formats.cards.dating import date_clips
from somnocam.formats.cards.days import LONGEST_NIGHT, ClipRun
from somnocam.formats.cards.file_kinds import is_video_name
from somnocam.formats.cards.file_names import CAMERA_NUMBER, spells_part_of
from somnocam.formats.cards.night_files import FoundNights, NightFiles

SceneTest: TypeAlias = Callable[[Clip, Clip], bool]
_Children: TypeAlias = dict[str, list[Clip]]

_CARD_FOLDER = re.compile(r"record|^dcim$", re.I)
_DATE_FOLDER = re.compile(r"20\d\d\D?[01]\d\D?[0-3]\d")
# Phones and digital cameras count their folders as 100APPLE, and their files as IMG_0001.
_COUNTED_FOLDER = re.compile(r"[1-9]\d\d[a-z_]{5}", re.I)
_COUNTED_FILE = re.compile(r"[a-z]{3}[a-z_]\d{4}", re.I)
_BED_NUMBER = re.compile(r"(bed|room)\W?\d")
_MOST_BEDS = 64  # Judgement: more children in one session are the files of one camera.
_COMPARED_FILES = 16  # Judgement: the first few of a session show whether beds run side by side.
_LONG_OVERLAP = timedelta(minutes=10)  # Judgement: one camera's files never share this much.
_NEARLY_WHOLE = 0.9  # Judgement: files that share more of their time cover the same time.
_SHORTEST_PAUSE = timedelta(minutes=5)  # Judgement: between two studies on one day.
_MEBIBYTE = 2**20


def sort_by_camera(
    clips: Sequence[Clip],
    where: Path,
    zone: tzinfo | None,
    same_scene: SceneTest | None,
    passed_over: Counter[str],
) -> FoundNights:
    """Date a folder's files, and return its sessions and those of its nights that have no time.

    `passed_over` counts the files that were left out already. The others are as in `find_nights`.
    """
    children = _group_clips(clips, _child_name)
    numbers = {name: _child_number(name, own) for name, own in children.items()}
    cameras = _group_clips(
        clips, lambda clip: _camera_label(clip.name.camera, numbers[_child_name(clip)])
    )
    notes = {camera: date_clips(own, zone) for camera, own in cameras.items()}
    undated = {name: own for name, own in children.items() if _is_mostly_undated(own)}
    dated = {name: own for name, own in children.items() if name not in undated}

    sessions = []
    for camera, own in cameras.items():
        placed = [clip for clip in own if clip.start and _child_name(clip) in dated]
        sessions += _split_sessions(NightFiles(where, placed, notes=notes[camera], camera=camera))
    if not _is_lone_card(dated, undated):
        for session in sessions:
            session.own_path = _own_path(session, dated)
    sessions.sort(key=lambda session: session.camera)
    if same_scene:
        sessions = _join_streams(sessions, same_scene)
    _mark_personal(sessions)

    found = FoundNights(sessions=sessions)
    pieces = _find_pieces(undated)
    strays = _stray_clips(clips, sessions, undated)
    if pieces or any(session.own_path is None for session in sessions):
        found.passed_over += passed_over
        _add_rest_of_card(found, where, undated, pieces, strays)
    else:
        _add_undated_nights(found, where, undated.values())
        # In a folder of whole nights, one that cannot be read must be reported as failed.
        for own in _group_clips(strays, _child_name).values():
            found.nights.append(NightFiles(where, own, own_path=_child_path(own[0])))
    return found


def _group_clips(clips: Iterable[Clip], key: Callable[[Clip], str]) -> dict[str, list[Clip]]:
    groups = defaultdict(list)
    for clip in clips:
        groups[key(clip)].append(clip)
    return dict(groups)


def _camera_label(camera: str, number: str) -> str:
    return f"{camera} {number}".strip()


def _child_name(clip: Clip) -> str:
    return clip.facts.parts_below[0]


def _child_path(clip: Clip) -> Path:
    depth = clip.facts.depth
    return clip.path.parents[depth - 1] if depth else clip.path


def _child_number(name: str, clips: Sequence[Clip]) -> str:
    """Return the digits of a subfolder that tell it from others, as a patient's or a camera's."""
    is_file = clips[0].path.name == name
    if is_file or _COUNTED_FOLDER.fullmatch(name) or CAMERA_NUMBER.search(name.casefold()):
        return ""
    if any(clip.name.start and spells_part_of(clip.name.start, name) for clip in clips):
        return ""
    return " ".join(re.findall(r"\d+", _DATE_FOLDER.sub("", name)))


def _is_mostly_undated(clips: Sequence[Clip]) -> bool:
    """Return whether a child has no dated file, or more bytes of undated video than of dated."""
    dated = [clip for clip in clips if clip.start]
    if not dated:
        return True
    undated_size = sum(clip.size for clip in clips if not clip.start and clip.is_finished_video)
    return undated_size > sum(clip.size for clip in dated)


def _is_lone_card(dated: _Children, undated: _Children) -> bool:
    """Return whether all the video lies in one subfolder that a camera made, such as `record`.

    That folder's name is no name for a night, even if it holds only one.
    """
    if len(dated) != 1:
        return False
    if any(clip.is_finished_video for own in undated.values() for clip in own):
        return False
    (clips,) = dated.values()
    folders = clips[0].facts.parts_below[:-1]
    if not folders:
        return False
    return bool(_CARD_FOLDER.search(folders[0]) or _DATE_FOLDER.search("/".join(folders[1:])))


def _own_path(session: NightFiles, dated: _Children) -> Path | None:
    """Return the child that holds a session and nothing else, if that is a single night."""
    first = session.clips[0]
    in_child = {clip for clip in dated[_child_name(first)] if clip.start}
    if set(session.clips) == in_child and session.run.span.length <= LONGEST_NIGHT:
        return _child_path(first)
    return None


def _split_sessions(camera: NightFiles) -> list[NightFiles]:
    """Split dated files that are named alike at their pauses, and into beds filmed side by side."""
    if not camera.clips:
        return []
    sessions = []
    for run in ClipRun.of(camera.clips).sessions():
        bed_of = _tell_beds_apart(run.clips)
        if bed_of is None:
            sessions.append(camera.with_run(run))
            continue
        for bed, own in _group_clips(run.clips, bed_of).items():
            for part in ClipRun.of(own).sessions():
                session = camera.with_run(part)
                session.camera = _camera_label(camera.camera, bed)
                sessions.append(session)
    return sessions


def _tell_beds_apart(clips: Sequence[Clip]) -> Callable[[Clip], str] | None:
    """Return a function that names a file's bed, or None if a session shows only one.

    Beds, and the lenses of one camera, differ in a number in their names or in their subfolders.
    A third of the neighbouring files must show the difference.
    """
    main = [clip for clip in clips if not clip.name.is_second_stream]
    pairs = list(pairwise(main[:_COMPARED_FILES]))
    series = {clip.name.other_fields for clip in main}
    if 1 < len(series) <= len(main) / 2:
        rival_count = sum(_are_of_two_series(first, second) for first, second in pairs)
        if 3 * rival_count >= len(pairs):
            return lambda clip: clip.name.other_fields
    children = {_child_name(clip) for clip in clips}
    if pairs and 1 < len(children) <= _MOST_BEDS:
        rival_count = sum(_are_side_by_side(first, second) for first, second in pairs)
        if 3 * rival_count >= len(pairs):
            return _child_name
        if all(_only_share_a_day(first, second) for first, second in pairs):
            return _child_name
    return None


def _shared_time(first: Clip, second: Clip) -> tuple[timedelta, float]:
    """Return the time that a file and a later one both cover, and its share of the longer one."""
    shared = min(first.ended, second.ended) - second.began
    longer = max(first.ended - first.began, second.ended - second.began)
    return shared, (shared / longer if longer else 0)


def _are_of_two_series(first: Clip, second: Clip) -> bool:
    """Return whether two files are numbered differently, and share over a third of their time."""
    if first.name.other_fields == second.name.other_fields:
        return False
    _, share = _shared_time(first, second)
    return share > 1 / 3


def _are_side_by_side(first: Clip, second: Clip) -> bool:
    """Return whether files of two children were recorded at once, and are not copies or streams."""
    if _child_name(first) == _child_name(second):
        return False
    is_named_alike = first.name.other_fields == second.name.other_fields
    if is_named_alike and first.start == second.start and first.size == second.size:
        return False
    shared, share = _shared_time(first, second)
    is_same_stream = first.stored_size == second.stored_size
    return shared > _LONG_OVERLAP or (share > _NEARLY_WHOLE and is_same_stream)


def _only_share_a_day(first: Clip, second: Clip) -> bool:
    """Return whether a pause parts two files that are whole recordings, or were only exported."""
    is_exported = first.start_source == "metadata" and not _COUNTED_FILE.fullmatch(first.path.stem)
    are_whole = min(first.estimated_s, second.estimated_s) >= FULL_SLEEP_S
    return second.began - first.ended > _SHORTEST_PAUSE and (is_exported or are_whole)


def _join_streams(sessions: Sequence[NightFiles], same_scene: SceneTest) -> list[NightFiles]:
    """Join sessions that show the same time and scene at two sizes, under unrelated names.

    Two sessions that each fill a child of their own stay apart.
    """
    joined: list[NightFiles] = []
    for session in sessions:
        for index, other in enumerate(joined):
            are_whole_nights = session.own_path and other.own_path
            if not are_whole_nights and _are_streams(other, session, same_scene):
                joined[index] = other.with_run(ClipRun.of(other.clips + session.clips))
                joined[index].own_path = None
                break
        else:
            joined.append(session)
    return joined


def _are_streams(first: NightFiles, second: NightFiles, same_scene: SceneTest) -> bool:
    """Return whether two sessions show one scene at two sizes where they begin to overlap."""
    if CAMERA_NUMBER.findall(first.camera) != CAMERA_NUMBER.findall(second.camera):
        return False
    ours = first.run.span
    theirs = second.run.span
    if (ours.start.tzinfo is None) != (theirs.start.tzinfo is None):
        return False
    moment = max(ours.start, theirs.start)
    if min(ours.end, theirs.end) <= moment:
        return False
    our_clip = min(first.clips, key=lambda clip: abs(clip.began - moment))
    their_clip = min(second.clips, key=lambda clip: abs(clip.began - moment))
    return our_clip.stored_size != their_clip.stored_size and same_scene(our_clip, their_clip)


def _mark_personal(sessions: Sequence[NightFiles]) -> None:
    by_camera = defaultdict(list)
    for session in sessions:
        by_camera[session.camera].append(session)
    for own in by_camera.values():
        is_personal = _are_of_one_person(own)
        for session in own:
            session.is_personal = is_personal


def _are_of_one_person(sessions: Sequence[NightFiles]) -> bool:
    """Return whether a camera's nights differ only in their dates, unlike a lab's patients."""
    if any(session.own_path is None for session in sessions):
        return True
    if len(sessions) == 1 or _BED_NUMBER.search(sessions[0].camera):
        return False
    firsts = [session.clips[0] for session in sessions]
    if all(_COUNTED_FILE.fullmatch(clip.path.stem) for clip in firsts):
        return True
    are_dated_by_name = all(clip.start_source == "file name" for clip in firsts)
    return are_dated_by_name and len({clip.name.other_fields for clip in firsts}) == 1


def _find_pieces(undated: _Children) -> list[Clip]:
    """Return the folder's own undated videos if they are the pieces of one recording.

    They are if a camera reserved them at one size, or if they share the headers of one stream.
    """
    loose = [own[0] for own in undated.values() if own[0].facts.depth == 0]
    videos = [clip for clip in loose if clip.is_finished_video]
    sizes = {clip.size for clip in videos}
    if len(sizes) == 1 and len(loose) > 1:
        has_spare = any(clip.is_blank and clip.size in sizes for clip in loose)
        if has_spare or videos[0].size % _MEBIBYTE == 0:
            return videos
    shares_headers = any(clip.header and clip.header.is_borrowed for clip in videos)
    return videos if shares_headers else []


def _stray_clips(
    clips: Sequence[Clip], sessions: Sequence[NightFiles], undated: _Children
) -> list[Clip]:
    """Return the files that are in no session, and in no child that is taken whole."""
    used = {clip for session in sessions for clip in session.clips}
    whole = {session.own_path.name for session in sessions if session.own_path}
    whole.update(undated)
    return [clip for clip in clips if clip not in used and _child_name(clip) not in whole]


def _add_undated_nights(found: FoundNights, where: Path, children: Iterable[list[Clip]]) -> None:
    """Add each undated child as a night, if one of its files is named as video."""
    for own in children:
        if any(is_video_name(clip.path) for clip in own):
            found.nights.append(NightFiles(where, own, own_path=_child_path(own[0])))


def _add_rest_of_card(
    found: FoundNights, where: Path, undated: _Children, pieces: list[Clip], strays: Sequence[Clip]
) -> None:
    """Add a card's undated nights, count its junk, and name the videos that belong to no night."""
    piece_set = set(pieces)
    for own in undated.values():
        if not any(clip.is_finished_video for clip in own):
            found.passed_over.update(clip.fault for clip in own)
        elif own[0] not in piece_set:
            _add_undated_nights(found, where, [own])
    if pieces:
        found.nights.append(NightFiles(where, pieces))
    found.passed_over.update(clip.fault for clip in strays if not clip.is_finished_video)
    lost = [str(Path(*clip.facts.parts_below)) for clip in strays if clip.is_finished_video]
    if lost:
        found.notes.append(
            f"These files are left out, because they have no date and time: {format_names(lost)}."
        )
