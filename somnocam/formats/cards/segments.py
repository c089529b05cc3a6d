"""From the files and folders that a user names to the segments of one night, in order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from itertools import accumulate
from pathlib import Path
from statistics import median

from somnocam.core.clocks import ALL_TIME, TimeWindow
from somnocam.core.warning_codes import CodedMessage, WarningCode
from somnocam.core.words import format_names
from somnocam.errors import InputError, LimitError
from somnocam.formats.cards.clock_change import elapsed_starts
from somnocam.formats.cards.dating import in_zone
from somnocam.formats.cards.days import one_night
from somnocam.formats.cards.file_names import natural_order
from somnocam.formats.cards.frame_rate import CORRECTED, check_frame_rate
from somnocam.formats.cards.listing import Clip
from somnocam.formats.cards.night_files import NightFiles
from somnocam.formats.cards.streams import (
    best_of,
    by_quality,
    check_one_camera,
    check_one_name,
    check_parts,
)
from somnocam.formats.video.header import lacks_zone
from somnocam.formats.video.packets import VideoSegment
from somnocam.formats.video.probe import MAX_DURATION_S, VideoFile, check_fps
from somnocam.storage.identity import joint_identity, path_identity

_IN_UTC = (
    "Times are shown in UTC, because the files do not say what time zone they were recorded in. "
    "For local time, analyse it again with your time zone (--timezone Europe/Berlin)."
)


@dataclass(frozen=True)
class VideoRecording:
    """One night's files. `notes` are warnings, and nothing after `until_s` is wanted."""

    segments: list[VideoSegment]
    start: datetime | None
    start_source: str | None
    notes: list[CodedMessage]
    passed_over: dict[str, int]
    until_s: float = math.inf

    @property
    def identities(self) -> list[str | None]:
        """That of each file. One that cannot be read has none, because it may be only padding."""
        return [path_identity(path) if video else None for path, video, _, _ in self.segments]

    @property
    def identity(self) -> str:
        return joint_identity(self.identities)

    @property
    def videos(self) -> list[VideoFile]:
        return [segment.video for segment in self.segments if segment.video]

    @property
    def frame_size(self) -> tuple[int, int]:
        """That of most of the night."""
        times_s: dict[tuple[int, int], float] = {}
        for _, video, _, duration_s in self.segments:
            if video:
                times_s[video.frame_size] = times_s.get(video.frame_size, 0) + duration_s
        return max(times_s, key=times_s.__getitem__)

    @property
    def corrected_fps(self) -> list[float | None]:
        """Each file's true frame rate, if the ones that they declare were found to be wrong."""
        if all(code != CORRECTED for code, _ in self.notes):
            return []
        return [video.assumed_fps if video else None for _, video, _, _ in self.segments]

    @property
    def expected_s(self) -> float | None:
        if last_s := self.segments[-1].offset_s:
            return min(last_s + self.segments[-1].duration_s, self.until_s)
        return min(sum(segment.duration_s for segment in self.segments), self.until_s) or None


def find_recording(
    inputs: Sequence[Path],
    *,
    fps: float | None = None,
    start: datetime | None = None,
    window: TimeWindow = ALL_TIME,
    zone: tzinfo | None = None,
    card: NightFiles | None = None,
) -> VideoRecording:
    """Recognise one video, or the segments of one night from one camera.

    `start` is the time of the inputs' first frame, and `window` is on the clock that it sets.
    A `card` stands for the inputs, if they have been listed and dated already.
    """
    check_fps(fps)
    if not inputs:
        raise InputError("No video was given. Give a file, its segments, or their folder.")
    card = card or NightFiles.read(inputs, fps, zone)
    place = _by_the_clock if _are_dated(card.clips) else _end_to_end
    recording = place(card, start, window)
    if recording.start and zone:
        return replace(recording, start=in_zone(recording.start, zone))
    if recording.start and lacks_zone(recording.start) and start is None:
        recording.notes.append((WarningCode.TIMES_IN_UTC, _IN_UTC))
    return recording


def _are_dated(clips: Sequence[Clip]) -> bool:
    """The parts of one recording may all be named after its start, which does not place them."""
    if not (clips and clips[0].start):
        return False
    if len({(clip.start, clip.path.parent, clip.name.camera) for clip in clips}) > 1:
        return True
    streams = {(c.header.stored_size, c.name.is_second_stream) for c in clips if c.header}
    return len(streams) > 1 or len({(clip.name.marks, clip.size) for clip in clips}) == 1 < len(
        clips
    )


def _end_to_end(card: NightFiles, start: datetime | None, window: TimeWindow) -> VideoRecording:
    """Place a single file, or files that can only follow one another in order of name."""
    card.clips.sort(key=lambda clip: natural_order(clip.path))
    card.probe()
    if any(clip.video and not clip.name.is_second_stream for clip in card.clips):
        card.pass_over((clip for clip in card.clips if clip.name.is_second_stream), "repeated")
    clips, named = card.clips, card.clips[0].start
    check_one_name(clips, card.where)
    if named:
        check_parts([clip for clip in clips if clip.video], card.where)
    if len(clips) > 1:
        note = (
            f"The {len(clips)} files do not say when they were recorded, so they were joined end "
            "to end in order of name. Any pause between them is not known."
        )
        card.notes.append((WarningCode.ORDER_ASSUMED, note))
    start, source = (start, "given") if start else (named, clips[0].start_source)
    lengths_s = [clip.duration_s or _usual_s(clips) for clip in clips]
    if not window.is_open:
        if start is None:
            raise InputError(
                f"{card.where}: does not say when it was recorded, so --from and --to need --start."
            )
        for clip, after_s in zip(clips, accumulate(lengths_s, initial=0), strict=False):
            clip.start, clip.start_source = start + timedelta(seconds=after_s), source
        return _by_the_clock(card, None, window)
    if sum(lengths_s) > MAX_DURATION_S:
        raise LimitError(
            f"{card.where}: its files last {sum(lengths_s) / 3600:.0f} h, over the limit of "
            f"{MAX_DURATION_S // 3600} h, and do not say when they were recorded. Give one "
            "night's files only, or pick one night out of them (--start, --from and --to)."
        )
    segments = [
        VideoSegment(c.path, c.video, None, s) for c, s in zip(clips, lengths_s, strict=True)
    ]
    return _recording(card, segments, start, source)


def _by_the_clock(card: NightFiles, start: datetime | None, window: TimeWindow) -> VideoRecording:
    """Place dated files at their starts, and keep the one night that is in the window."""
    by_the_camera = {clip: clip.began for clip in card.clips}
    if start:
        first = min(by_the_camera.values())
        for clip in card.clips:
            clip.start, clip.start_source = start + (clip.began - first), "given"
    night = one_night(card.clips, window, card.where)
    card.clips, (since, until), is_cut_short = list(night.clips), night.span, night.window.until
    card.probe()
    moved = _undo_clock_change(card, by_the_camera)
    _choose(card)
    first_clip, last_clip = card.clips[0], card.clips[-1]
    origin = max(since + moved[first_clip], first_clip.began)
    segments = [
        VideoSegment(clip.path, clip.video, (clip.began - origin).total_seconds(), clip.duration_s)
        for clip in card.clips
    ]
    recording = _recording(card, segments, origin, first_clip.start_source)
    if is_cut_short:
        return replace(recording, until_s=(until + moved[last_clip] - origin).total_seconds())
    return recording


def _undo_clock_change(
    card: NightFiles, by_the_camera: dict[Clip, datetime]
) -> dict[Clip, timedelta]:
    """Put the starts on the clock that the night began with, and return how far each moved."""
    main, *others = by_quality([clip for clip in card.clips if clip.video])
    main = sorted([*main, *(clip for clip in card.clips if not clip.video)], key=lambda c: c.began)
    moved, usual_s = {}, _usual_s(card.clips)
    for stream in (main, *others):
        local = [by_the_camera[clip] for clip in stream]
        elapsed = elapsed_starts(local, [clip.duration_s or usual_s for clip in stream])
        for clip, before, after in zip(stream, local, elapsed, strict=True):
            moved[clip] = after - before
            clip.start = clip.began + moved[clip]
    if any(moved.values()):
        note = (
            "The clocks changed in the night. All times are given by the clock as it was when "
            "the night began."
        )
        card.notes.append((WarningCode.CLOCK_CHANGE, note))
    card.clips.sort(key=lambda clip: clip.began)
    return moved


def _choose(card: NightFiles) -> None:
    """Keep the files that show each moment best, and the unreadable ones that leave a hole."""
    readable = [clip for clip in card.clips if clip.video]
    check_one_camera(readable, card.where)
    if readable[0].fps is None:
        card.notes += [n for stream in by_quality(readable) for n in check_frame_rate(stream)][:1]
    chosen = best_of(readable)
    card.pass_over(set(readable) - set(chosen), "repeated")
    usual_s = _usual_s(chosen)
    reach = timedelta(seconds=2 * usual_s)
    for clip in [clip for clip in card.clips if not clip.video]:
        early_on = clip.began + timedelta(seconds=min(usual_s / 2, 3))
        is_shown = any(other.began <= early_on < other.ended for other in chosen)
        is_near = chosen[0].began - reach <= clip.began <= chosen[-1].ended + reach
        following = next((c.began for c in chosen if c.began > clip.began), clip.began + reach)
        clip.duration_s = min(usual_s, (following - clip.began).total_seconds())
        if not clip.is_given and (is_shown or not is_near):
            card.pass_over([clip])


def _usual_s(clips: Sequence[Clip]) -> float:
    return median(clip.duration_s for clip in clips if clip.video)


def _recording(
    card: NightFiles, segments: list[VideoSegment], start: datetime | None, source: str | None
) -> VideoRecording:
    names = format_names([segment.path.name for segment in segments if not segment.video])
    notes = list(card.notes)
    if names:
        message = f"{names} could not be read, which leaves a gap."
        notes.insert(0, (WarningCode.UNREADABLE_SEGMENT, message))
    return VideoRecording(segments, start, source, notes, dict(sorted((+card.passed_over).items())))
