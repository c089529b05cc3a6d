"""Find the nights among files, from plain facts about them.

`analyze`, `batch` and the service's plan for an upload all get their nights from `find_nights`.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from pathlib import Path
from statistics import median, median_high
from typing import TypeAlias

from somnocam.core.clocks import ALL_TIME, TimeWindow
from somnocam.core.warning_codes import WarningCode
from somnocam.core.words import format_names
from somnocam.errors import InputError
from somnocam.formats.cards.cameras import SceneTest, sort_by_camera
from somnocam.formats.cards.clips import Clip
from somnocam.formats.cards.dating import date_clips
from somnocam.formats.cards.days import LONGEST_NIGHT, ClipRun
from somnocam.formats.cards.facts import FileFacts
from somnocam.formats.cards.file_kinds import is_passed_over
from somnocam.formats.cards.listing import FileReader
from somnocam.formats.cards.night_files import FoundNights, NightFiles

NightCutter: TypeAlias = Callable[[ClipRun], list[ClipRun]]

_NEGLIGIBLE_SHARE = 0.1  # Judgement: undated files of less than this share by size are left out.
_SHORTEST_PIECE = timedelta(minutes=1)  # Judgement: files written faster than this were copied.


def split_at_noon(session: ClipRun) -> list[ClipRun]:
    """Return a session whole if one analysis can take it, and otherwise its days."""
    return session.days() if session.is_too_long else [session]


def find_nights(
    files: Sequence[FileFacts],
    where: Path,
    *,
    window: TimeWindow = ALL_TIME,
    zone: tzinfo | None = None,
    is_one_recording: bool = False,
    start: datetime | None = None,
    reader: FileReader | None = None,
    same_scene: SceneTest | None = None,
    cut_long: NightCutter = split_at_noon,
) -> FoundNights:
    """Return the nights that some files hold, and an account of the other files.

    Parameters
    ----------
    files
        The files in order of name. Those that cannot be video are counted and left out.
    where
        What the user chose, to name in messages.
    window, zone
        The time that is asked for, and the sleeper's time zone.
    is_one_recording
        Whether the user gave the files as one recording. They then make one session, whatever
        cameras and subfolders they seem to be of.
    start
        The true time of the first frame of such a recording. `window` is on the clock that it sets.
    reader
        Opens a file for a header or a length that the facts lack. Without it, lengths that are
        not known are inferred from the times of the other files.
    same_scene
        Compares the pictures of two files. Without it, two streams of one camera that have
        unrelated names are taken for two cameras.
    cut_long
        Returns the nights in a session that outlasts a night, such as the time in bed.

    Raises
    ------
    InputError
        If a recording has a large file without a date among dated ones, or `window` is empty.
    """
    possible = [facts for facts in files if not any(map(is_passed_over, facts.parts_below))]
    clips = [Clip.from_facts(facts, reader) for facts in possible]
    passed_over = Counter(other=len(files) - len(possible))
    if is_one_recording:
        recording = NightFiles(where, clips, passed_over)
        found = FoundNights(sessions=[_date_one_recording(recording, zone)])
    else:
        found = sort_by_camera(clips, where, zone, same_scene, passed_over)
        if reader is None:
            _infer_missing_times(found)
    for session in found.sessions:
        found.nights += cut_into_nights(session, window, start, cut_long)
    in_sessions = {clip for session in found.sessions for clip in session.clips}
    found.undated = [clip for clip in clips if clip not in in_sessions and clip.is_expected]
    return found


def cut_into_nights(
    session: NightFiles,
    window: TimeWindow,
    start: datetime | None = None,
    cut_long: NightCutter = split_at_noon,
) -> list[NightFiles]:
    """Return a session's nights in a window. The arguments are those of `find_nights`.

    A session without a span is returned whole, because its files must be measured to be cut.
    """
    if session.span is None:
        return [session]
    if start:
        _set_clock(session, start)
    if not window.is_open:
        session = replace(session, own_path=None)
    nights = []
    for part in session.run.sessions_in(window):
        nights += cut_long(part) if part.span.length > LONGEST_NIGHT else [part]
    return [session.with_run(night) for night in nights]


def as_one_session(files: NightFiles) -> NightFiles:
    """Return the files with the whole span that they cover, or with none if they are not placed."""
    if _are_placed_by_their_starts(files.clips):
        return files.with_run(ClipRun.of(files.clips))
    return replace(files, span=None, passed_over=files.passed_over.copy(), notes=list(files.notes))


def _are_placed_by_their_starts(clips: Sequence[Clip]) -> bool:
    """Return whether files have starts that say where each belongs.

    The parts of one recording may all be named after its start, which does not place them.
    Streams and copies of one file share a start too, and there it does.
    """
    if not clips or clips[0].start is None:
        return False
    if len({(clip.start, clip.path.parent, clip.name.camera) for clip in clips}) > 1:
        return True
    streams = {(clip.stored_size, clip.name.is_second_stream) for clip in clips if clip.header}
    originals = {(clip.name.other_fields, clip.size) for clip in clips}
    are_copies = len(clips) > 1 and len(originals) == 1
    return len(streams) > 1 or are_copies


def _set_clock(session: NightFiles, start: datetime) -> None:
    """Move a session and all its files so that the first one begins at `start`."""
    first = session.clips[0].began
    for clip in session.clips:
        clip.camera_start = clip.began
        clip.start = start + (clip.began - first)
        clip.start_source = "given"
    session.span = ClipRun.of(session.clips).span


def _date_one_recording(files: NightFiles, zone: tzinfo | None) -> NightFiles:
    """Date the files and return their session. Either all that stay have a start, or none has."""
    files.notes += date_clips(files.clips, zone)
    if any(clip.start for clip in files.clips):
        _settle_undated(files)
    elif any(clip.header for clip in files.clips):
        files.pass_over(clip for clip in files.clips if not (clip.is_expected or clip.header))
    return as_one_session(files)


def _settle_undated(files: NightFiles) -> None:
    """Deal with undated files among dated ones.

    Junk and small files are left out. A large one is refused if other names have dates, and
    otherwise shows that the other dates cannot be trusted.
    """
    files.pass_over(
        clip for clip in files.clips if not (clip.start or clip.is_given or clip.is_finished_video)
    )
    dated = [clip for clip in files.clips if clip.start]
    undated = [clip for clip in files.clips if not clip.start]
    if not undated:
        return
    dated_size = sum(clip.size for clip in dated)
    is_small = sum(clip.size for clip in undated) < _NEGLIGIBLE_SHARE * dated_size
    if is_small and not any(clip.is_given for clip in undated):
        names = format_names([clip.path.name for clip in undated])
        message = f"These files are left out, because they have no date and time: {names}."
        files.notes.append((WarningCode.UNDATED_FILE, message))
        files.clips = dated
    elif any(clip.name.start for clip in dated):
        _refuse_undated(undated[0])
    else:
        for clip in dated:
            clip.start = None
            clip.start_source = None


def _refuse_undated(clip: Clip) -> None:
    if clip.reader:
        # If the file is missing or unreadable, that is the better reason to give.
        clip.reader.check_readable(clip.path)
    advice = "Rename it or move it away"
    if clip.header and clip.header.start:
        advice += ", or give your time zone (--timezone)"
    raise InputError(
        f"{clip.path}: has no date and time in its name, but other segments do. {advice}."
    )


def _infer_missing_times(found: FoundNights) -> None:
    """Infer the starts and lengths that only opening the files could tell for certain."""
    for pieces in [night for night in found.nights if night.own_path is None]:
        if _date_by_filling_up(pieces.clips):
            found.nights.remove(pieces)
            found.sessions += map(pieces.with_run, ClipRun.of(pieces.clips).sessions())
    for session in found.sessions:
        # A file of unknown length is taken to last as long as the camera's files usually do.
        starts = sorted({clip.began for clip in session.clips})
        steps_s = [(later - earlier).total_seconds() for earlier, later in pairwise(starts)]
        usual_s = median(steps_s or [0])
        for clip in session.clips:
            clip.duration_s = clip.duration_s or clip.estimated_s or usual_s
        session.span = ClipRun.of(session.clips).span


def _date_by_filling_up(pieces: Sequence[Clip]) -> bool:
    """Date files that a camera reserves at one size, and return whether that was possible.

    Each was last written as it filled up, and all take about equally long to fill.
    """
    ends = sorted(clip.modified for clip in pieces)
    steps_s = [(later - earlier).total_seconds() for earlier, later in pairwise(ends)]
    usual = timedelta(seconds=median_high(steps_s or [0]))
    if usual < _SHORTEST_PIECE:
        return False
    for clip in pieces:
        clip.start = clip.modified - usual
        clip.start_source = "file times"
        clip.duration_s = usual.total_seconds()
    return True
