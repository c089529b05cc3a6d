"""Tell two cameras from two streams of one, and choose the files that show each moment best."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from somnocam.errors import InputError
from somnocam.formats.cards.dating import MOST_PRE_ROLL_S
from somnocam.formats.cards.file_names import CAMERA_NUMBER
from somnocam.formats.cards.listing import Clip
from somnocam.formats.video.packets import JOIN_TOLERANCE_S
from somnocam.formats.video.scene_match import show_same_scene

_COMPARED = 5
_NEARLY_ALL = 0.8
_WORTH_FILLING_S = 3.0  # two streams' files begin and end up to a few seconds apart
_CELLS_PER_S = 10
_FEWEST_RANDOM_NAMES = 4


def quality(clip: Clip) -> tuple[int, bool]:
    """What tells the streams of one camera apart. More is better."""
    width, height = clip.video.frame_size if clip.video else (0, 0)
    return width * height, not clip.name.is_second_stream


def by_quality(clips: Sequence[Clip]) -> list[list[Clip]]:
    """The files of each stream, the best first."""
    streams = defaultdict(list)
    for clip in clips:
        streams[quality(clip)].append(clip)
    return [streams[key] for key in sorted(streams, reverse=True)]


def check_one_name(clips: Sequence[Clip], where: Path) -> None:
    """Files without times can only be told apart by their names."""
    named = [clip for clip in clips if clip.name.camera]
    if other := next((clip for clip in named if clip.name.camera != named[0].name.camera), None):
        raise _two_cameras(where, named[0], other)


def check_parts(clips: Sequence[Clip], where: Path) -> None:
    """Files that all have the same time in their names must each take up the other's scene."""
    for first, second in pairwise(clips):
        if not _alike(first, first.duration_s - 1, second, 0):
            raise _two_cameras(where, first, second)


def check_one_camera(clips: Sequence[Clip], where: Path) -> None:
    """Refuse dated, readable files, in order of their starts, that come from two cameras."""
    tracks: dict[object, list[Clip]] = defaultdict(list)
    for clip in clips:
        tracks[clip.name.camera, quality(clip)].append(clip)
    names = {clip.name.camera for clip in clips}
    are_names_random = len(names) == len(clips) >= _FEWEST_RANDOM_NAMES
    accepted: list[Clip] = []
    for track in tracks.values():
        if pair := _rivals(track) or (accepted and _strangers(accepted, track, are_names_random)):
            raise _two_cameras(where, *pair)
        accepted += track


def best_of(clips: Sequence[Clip]) -> list[Clip]:
    """Take the best stream that has nearly all of the time, and fill its holes from the others.

    A file that only repeats what others show, such as a copy of an event, is left out.
    """
    origin = min(clip.began for clip in clips)
    cells = {}
    for clip in clips:
        first = round(_CELLS_PER_S * (clip.began - origin).total_seconds())
        cells[clip] = slice(first, first + max(round(_CELLS_PER_S * clip.duration_s), 1))

    def covered(some: Sequence[Clip]) -> np.ndarray:
        mask = np.zeros(max(span.stop for span in cells.values()), bool)
        for clip in some:
            mask[cells[clip]] = True
        return mask

    streams = by_quality(clips)
    times = [covered(stream).sum() for stream in streams]
    main = next(s for s, t in zip(streams, times, strict=True) if t >= _NEARLY_ALL * max(times))
    chosen, shown = set(), covered([])
    for stream in (main, *(each for each in streams if each is not main)):
        for clip in sorted(stream, key=lambda clip: (-round(clip.duration_s), -clip.size)):
            new_s = np.sum(~shown[cells[clip]]) / _CELLS_PER_S
            least_s = 0 if stream is main else min(_WORTH_FILLING_S, clip.duration_s / 2)
            if new_s > least_s:
                chosen.add(clip)
                shown[cells[clip]] = True
    return [clip for clip in clips if clip in chosen]


def share_a_view(first: Clip, second: Clip) -> bool:
    """Compare two dated files at the same moment, or where they come closest in time."""
    first, second = sorted((first, second), key=lambda clip: clip.began)
    later_s = (second.began - first.began).total_seconds()
    return _alike(first, min(later_s, first.duration_s - 1), second, 0)


def _rivals(track: Sequence[Clip]) -> tuple[Clip, Clip] | None:
    """Find two cameras among files that are named and sized alike.

    Their files overlap, and either show different scenes or fall into two numbered series.
    """
    pairs = list(_overlapping(track))
    uses = Counter(clip.name.marks for clip in track)
    in_series = [
        (first, second)
        for first, second in pairs
        if first.name.marks != second.name.marks
        and min(uses[first.name.marks], uses[second.name.marks]) >= max(2, len(track) / 8)
    ]
    if 3 * len(in_series) >= len(track):
        return in_series[0]
    return _unlike(pairs)


def _strangers(
    accepted: Sequence[Clip], track: Sequence[Clip], are_names_random: bool
) -> tuple[Clip, Clip] | None:
    """Return two files that show a track to be another camera's, or None if it is not."""
    own, theirs = set(track), track[0]
    merged = sorted([*accepted, *track], key=lambda clip: clip.began)
    pairs = [(a, b) for a, b in _overlapping(merged) if (a in own) != (b in own)]
    ours = next((clip for clip in accepted if clip.name.camera), accepted[0])
    names = ours.name.camera, theirs.name.camera
    if not all(names) or names[0] == names[1]:
        return _unlike(pairs)
    numbers = [CAMERA_NUMBER.findall(name) for name in names]
    nearest = min(accepted, key=lambda clip: abs(clip.began - theirs.began))
    has_number = any(numbers) and numbers[0] != numbers[1]
    is_other_stream = bool(pairs) and quality(pairs[0][0]) != quality(pairs[0][1])
    carries_on = any(
        clip.began < theirs.began
        and abs((theirs.began - clip.ended).total_seconds()) < _slack_s(clip)
        for clip in accepted
    )
    if has_number or not (is_other_stream or carries_on or are_names_random):
        return ours, theirs
    return _unlike(pairs or [(nearest, theirs)])


def _overlapping(clips: Sequence[Clip]) -> Iterator[tuple[Clip, Clip]]:
    """Each file that repeats more of an earlier one than pre-roll explains, with that one."""
    longest = clips[0]
    for clip in clips[1:]:
        shared_s = (min(longest.ended, clip.ended) - clip.began).total_seconds()
        if shared_s > min(_slack_s(longest), _slack_s(clip)):
            yield longest, clip
        longest = max(longest, clip, key=lambda each: each.ended)


def _slack_s(clip: Clip) -> float:
    return max(min(MOST_PRE_ROLL_S, clip.duration_s / 3), JOIN_TOLERANCE_S)


def _unlike(pairs: Sequence[tuple[Clip, Clip]]) -> tuple[Clip, Clip] | None:
    """Return a pair that shows different scenes, if a few from across the night mostly do."""
    some = pairs[:: len(pairs) // _COMPARED + 1]
    unlike = [pair for pair in some if not share_a_view(*pair)]
    return unlike[0] if 2 * len(unlike) > len(some) else None


def _alike(first: Clip, first_s: float, second: Clip, second_s: float) -> bool:
    assert first.video is not None
    assert second.video is not None
    return show_same_scene(first.video, first_s, second.video, second_s)


def _two_cameras(where: Path, first: Clip, second: Clip) -> InputError:
    is_named = first.name.camera != second.name.camera
    reason = "are named as different" if is_named else "cover the same time, as if from two"
    names = (
        c.path.relative_to(where) if where in c.path.parents else c.path for c in (first, second)
    )
    return InputError(
        f"{where}: {' and '.join(map(str, names))} {reason} cameras or recordings. Give the "
        "folder or the files of one of them, or analyse each by itself, as `somnocam batch` does."
    )
