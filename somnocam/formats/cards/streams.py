"""Tell two cameras from two streams of one, and choose the files that show each moment best.

Many cameras record a main stream, and a second one with smaller pictures. Files are from two
cameras if they show different scenes at the same time, or if their names and folders have
different words or camera numbers.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

import numpy as np

from somnocam.errors import InputError
from somnocam.formats.cards.clips import Clip
from somnocam.formats.cards.dating import MOST_PRE_ROLL_S
from somnocam.formats.cards.file_names import CAMERA_NUMBER
from somnocam.formats.video.packets import JOIN_TOLERANCE_S
from somnocam.formats.video.probe import probe_video
from somnocam.formats.video.scene_match import show_same_scene

_Pair: TypeAlias = tuple[Clip, Clip]

_COMPARED_PAIRS = 5  # Judgement: pairs of pictures from across the night.
_NEARLY_ALL = 0.8  # Judgement: the share of the time that the better stream needs to be used.
_WORTH_FILLING_S = 3.0  # Judgement: two streams' files begin and end up to a few seconds apart.
_FEWEST_RANDOM_NAMES = 4  # Judgement: if so many files all differ in name, names mean nothing.
_CELLS_PER_S = 10


def split_streams(clips: Sequence[Clip]) -> list[list[Clip]]:
    """Return the probed files of each stream, the stream with the best pictures first."""
    streams = defaultdict(list)
    for clip in clips:
        streams[_stream_quality(clip)].append(clip)
    return [streams[quality] for quality in sorted(streams, reverse=True)]


def check_one_name(clips: Sequence[Clip], where: Path) -> None:
    """Refuse files whose names are of two cameras. Undated ones have nothing else to go by."""
    named = [clip for clip in clips if clip.name.camera]
    for clip in named:
        if clip.name.camera != named[0].name.camera:
            raise _two_cameras_error(where, named[0], clip)


def check_parts(clips: Sequence[Clip], where: Path) -> None:
    """Refuse files with one time in their names, unless each takes up the scene of the last."""
    for first, second in pairwise(clips):
        if not _continues_scene(first, first.duration_s - 1, second):
            raise _two_cameras_error(where, first, second)


def check_one_camera(clips: Sequence[Clip], where: Path) -> None:
    """Refuse dated, readable files, in order of their starts, that come from two cameras."""
    # A track is the files that are named and sized alike.
    tracks: dict[object, list[Clip]] = defaultdict(list)
    for clip in clips:
        tracks[clip.name.camera, _stream_quality(clip)].append(clip)
    names = {clip.name.camera for clip in clips}
    are_names_random = len(names) == len(clips) and len(clips) >= _FEWEST_RANDOM_NAMES
    accepted: list[Clip] = []
    for track in tracks.values():
        pair = _two_cameras_within(track)
        if pair is None and accepted:
            pair = _two_cameras_between(accepted, track, are_names_random)
        if pair:
            raise _two_cameras_error(where, *pair)
        accepted += track


def choose_best_clips(clips: Sequence[Clip]) -> list[Clip]:
    """Return the best stream that has nearly all of the time, and the files that fill its gaps.

    A file that only repeats what others show, such as a copy of an event, is left out.
    """
    origin = min(clip.began for clip in clips)
    cells = {}
    for clip in clips:
        first = round(_CELLS_PER_S * (clip.began - origin).total_seconds())
        count = max(round(_CELLS_PER_S * clip.duration_s), 1)
        cells[clip] = slice(first, first + count)
    cell_count = max(span.stop for span in cells.values())

    def count_covered(stream: Sequence[Clip]) -> int:
        covered = np.zeros(cell_count, bool)
        for clip in stream:
            covered[cells[clip]] = True
        return int(covered.sum())

    streams = split_streams(clips)
    enough = _NEARLY_ALL * max(count_covered(stream) for stream in streams)
    main = next(stream for stream in streams if count_covered(stream) >= enough)
    streams.remove(main)
    chosen = set()
    shown = np.zeros(cell_count, bool)
    for stream in (main, *streams):
        longest_first = sorted(stream, key=lambda clip: (-round(clip.duration_s), -clip.size))
        for clip in longest_first:
            new_s = np.sum(~shown[cells[clip]]) / _CELLS_PER_S
            least_s = 0 if stream is main else min(_WORTH_FILLING_S, clip.duration_s / 2)
            if new_s > least_s:
                chosen.add(clip)
                shown[cells[clip]] = True
    return [clip for clip in clips if clip in chosen]


def compare_unprobed(first: Clip, second: Clip) -> bool:
    """Open two dated files, and return whether both can be read and show the same scene."""
    try:
        first = replace(first, video=probe_video(first.path), duration_s=first.estimated_s)
        second = replace(second, video=probe_video(second.path), duration_s=second.estimated_s)
    except InputError:
        return False
    return _share_a_scene(first, second)


def _stream_quality(clip: Clip) -> tuple[int, bool]:
    """Return what tells the streams of one camera apart. More is better."""
    width, height = clip.video.frame_size if clip.video else (0, 0)
    return width * height, not clip.name.is_second_stream


def _two_cameras_within(track: Sequence[Clip]) -> _Pair | None:
    """Return two files that show a track to be of two cameras, or None.

    Such files overlap, and either fall into two numbered series or show different scenes.
    """
    pairs = list(_overlapping_pairs(track))
    series_sizes = Counter(clip.name.other_fields for clip in track)
    smallest_series = max(2, len(track) / 8)
    across_series = []
    for first, second in pairs:
        series = {first.name.other_fields, second.name.other_fields}
        if len(series) == 2 and all(series_sizes[each] >= smallest_series for each in series):
            across_series.append((first, second))
    if 3 * len(across_series) >= len(track):
        return across_series[0]
    return _pair_of_two_scenes(pairs)


def _two_cameras_between(
    accepted: Sequence[Clip], track: Sequence[Clip], are_names_random: bool
) -> _Pair | None:
    """Return two files that show a track and the accepted ones to be of two cameras, or None."""
    in_track = set(track)
    merged = sorted([*accepted, *track], key=lambda clip: clip.began)
    pairs = [
        (first, second)
        for first, second in _overlapping_pairs(merged)
        if (first in in_track) != (second in in_track)
    ]
    ours = next((clip for clip in accepted if clip.name.camera), accepted[0])
    theirs = track[0]
    our_name = ours.name.camera
    their_name = theirs.name.camera
    if not our_name or not their_name or our_name == their_name:
        return _pair_of_two_scenes(pairs)
    if CAMERA_NUMBER.findall(our_name) != CAMERA_NUMBER.findall(their_name):
        return ours, theirs
    # Different words mean different cameras, unless something else can explain them.
    is_other_stream = bool(pairs) and len({_stream_quality(clip) for clip in pairs[0]}) > 1
    carries_on = any(_directly_follows(theirs, clip) for clip in accepted)
    if not (is_other_stream or carries_on or are_names_random):
        return ours, theirs
    nearest = min(accepted, key=lambda clip: abs(clip.began - theirs.began))
    return _pair_of_two_scenes(pairs or [(nearest, theirs)])


def _directly_follows(clip: Clip, earlier: Clip) -> bool:
    gap_s = (clip.began - earlier.ended).total_seconds()
    return earlier.began < clip.began and abs(gap_s) < _joint_tolerance_s(earlier)


def _overlapping_pairs(clips: Sequence[Clip]) -> Iterator[_Pair]:
    """Yield an earlier file and a later one that repeats more of it than pre-roll explains."""
    last_to_end = clips[0]
    for clip in clips[1:]:
        shared_s = (min(last_to_end.ended, clip.ended) - clip.began).total_seconds()
        if shared_s > min(_joint_tolerance_s(last_to_end), _joint_tolerance_s(clip)):
            yield last_to_end, clip
        if clip.ended > last_to_end.ended:
            last_to_end = clip


def _joint_tolerance_s(clip: Clip) -> float:
    """Return by how much a file may overlap or miss its neighbour from the same camera."""
    return max(min(MOST_PRE_ROLL_S, clip.duration_s / 3), JOIN_TOLERANCE_S)


def _pair_of_two_scenes(pairs: Sequence[_Pair]) -> _Pair | None:
    """Return a pair that shows different scenes, if a few from across the night mostly do."""
    step = len(pairs) // _COMPARED_PAIRS + 1
    compared = pairs[::step]
    unlike = [pair for pair in compared if not _share_a_scene(*pair)]
    return unlike[0] if 2 * len(unlike) > len(compared) else None


def _share_a_scene(first: Clip, second: Clip) -> bool:
    """Compare two dated files at the same moment, or where they come closest in time."""
    earlier, later = sorted((first, second), key=lambda clip: clip.began)
    apart_s = (later.began - earlier.began).total_seconds()
    return _continues_scene(earlier, min(apart_s, earlier.duration_s - 1), later)


def _continues_scene(earlier: Clip, time_s: float, later: Clip) -> bool:
    """Return whether a file begins with the scene that another shows at `time_s` of its own."""
    assert earlier.video is not None
    assert later.video is not None
    return show_same_scene(earlier.video, time_s, later.video, 0)


def _two_cameras_error(where: Path, first: Clip, second: Clip) -> InputError:
    if first.name.camera != second.name.camera:
        reason = "are named as different"
    else:
        reason = "cover the same time, as if from two"
    return InputError(
        f"{where}: {_path_below(where, first)} and {_path_below(where, second)} {reason} cameras "
        "or recordings. Give the folder or the files of one of them, or analyse each by itself, "
        "as `somnocam batch` does."
    )


def _path_below(where: Path, clip: Clip) -> Path:
    return clip.path.relative_to(where) if where in clip.path.parents else clip.path
