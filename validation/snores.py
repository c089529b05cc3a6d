"""Snores and other real sounds, as cameras hear them: python -m validation.snores"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.formats.video.sound import SOUND_HZ
from somnocam.signals.sound.features import HOP_S, frame_features
from somnocam.signals.sound.snores import SNORE_RULES, SnoreRules, apply_snore_rules, find_snores
from somnocam.types import Floats, Mask, Signal
from tests.acoustics import HISS, WORST, a_law, conditions, decoded
from training.sources import read_rows
from validation.common import options, print_table

COUNTS = {"snore_114609": 11, "snore_340995": 14, "snore_20545": 5, "fan_345230": 0}
# These were set aside while the limits were tuned. Group b was too, but then led to a change.
SET_ASIDE = "D", "I", "e", "dog_bark", "sea_waves"

_PAUSE_S, _PER_TRACK = 4, 30
_SAME_SNORER = {"B": "BC", "C": "BC"}  # C seems to be the recording of B, played more slowly
# These compare a sound with the room, which clips laid into silence cannot teach.
_FIXED = "above_room_db", "unlike_room_db", "below_peak_db"
_LOUD_DB = 8


class Clip(NamedTuple):
    kind: str
    group: str
    values: Floats


class Track(NamedTuple):
    """The cues of a track of clips, and the frames of each clip in it."""

    cues: Mapping[str, Floats]
    frames: Sequence[slice]

    def called(self, limits: SnoreRules) -> Mask:
        """For each clip, whether a snore is found in it."""
        is_snore = np.zeros(len(self.cues["above_room_db"]), bool)
        for sound in apply_snore_rules(self.cues, limits):
            is_snore[round(sound.onset_s / HOP_S) : round(sound.end_s / HOP_S)] = True
        return np.array([is_snore[own].any() for own in self.frames])

    def typical(self, cue: str) -> Floats:
        """For each clip, the median of a cue over its loud frames."""
        pairs = ((self.cues[cue][own], self.cues["above_room_db"][own]) for own in self.frames)
        return np.array([np.median(x[db > np.percentile(db, 90) - _LOUD_DB]) for x, db in pairs])


def read_clips(data: Path) -> list[Clip]:
    snores, household = data / "audio/snores", data / "audio/household"
    clips = [
        Clip(row["label"], row["group"], decoded(str(snores / row["file"])))
        for row in read_rows(snores / "labels.csv")
    ]
    others = sorted(household.glob("*/*.ogg"))
    return clips + [Clip("household", path.parent.name, decoded(str(path))) for path in others]


def read_unbroken(data: Path) -> dict[str, Floats]:
    return {name: decoded(str(data / f"audio/long/{name}.flac")) for name in COUNTS}


def quiet_track(clips: list[Clip]) -> tuple[Floats, Floats]:
    """The track, and the start and end of each clip in it."""
    pause = np.zeros(_PAUSE_S * SOUND_HZ)
    parts = [part for clip in clips for part in (pause, clip.values)] + [pause]
    values = np.concatenate(parts)
    values += np.random.default_rng(0).normal(0, HISS, len(values))
    edges_s = np.cumsum([len(part) for part in parts[:-1]]).reshape(-1, 2) / SOUND_HZ
    return values.clip(-1, 1).astype(np.float32), edges_s


def heard(clips: list[Clip], condition: Callable[[Floats], Floats]) -> Track:
    """Lay the clips into tracks in a mixed order, and join their cues under a condition."""
    order = np.random.default_rng(0).permutation(len(clips))
    parts, frames, length = [], {}, 0
    for part in np.array_split(order, max(len(clips) // _PER_TRACK, 1)):
        values, edges_s = quiet_track([clips[index] for index in part])
        parts.append(frame_features(Signal(condition(values), SOUND_HZ)))
        for index, edges in zip(part, length + (edges_s / HOP_S).astype(int), strict=True):
            frames[index] = slice(*edges)
        length += len(parts[-1]["above_room_db"])
    cues = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
    return Track(cues, [frames[index] for index in range(len(clips))])


def called_snores(clips: list[Clip], *, coded: bool) -> Mask:
    """For each clip, whether a snore is found in it, as recorded or after A-law."""
    return heard(clips, a_law if coded else np.asarray).called(SNORE_RULES)


def choose_limits(
    tracks: Sequence[Track], is_snore: Mask, groups: np.ndarray, use: Mask
) -> SnoreRules:
    """Choose limits from the clips in `use` alone. Each group weighs the same.

    A sign starts to count at the median of the other sounds, and counts two units at the median of
    the snores. A fault starts to count at the snores' 95th percentile, and counts four units at
    that of the other sounds. A cue that does not tell them apart in that way is dropped. The log
    odds without signs are the highest at which at most 5% of the other sounds are called snores.
    """
    weights = np.tile([1 / np.sum(groups == group) for group in groups], len(tracks))
    snores, others = (np.tile(use & own, len(tracks)) for own in (is_snore, ~is_snore))

    def quantiles(cue: str, share: float) -> list[float]:
        """Of the snores, and of the other sounds."""
        values = np.concatenate([track.typical(cue) for track in tracks])
        return [
            float(np.quantile(values[own], share, weights=weights[own], method="inverted_cdf"))
            for own in (snores, others)
        ]

    signs, faults = {}, {cue: SNORE_RULES.faults[cue] for cue in _FIXED}
    for cue in SNORE_RULES.signs:
        high, low = quantiles(cue, 0.5)
        if high > low:
            signs[cue] = low, (high - low) / 2
    for cue in (cue for cue in SNORE_RULES.faults if cue not in _FIXED):
        low, high = quantiles(cue, 0.95)
        if high > low:
            faults[cue] = low, (high - low) / 4

    for odds in np.arange(-1, -8, -0.25):
        limits = SnoreRules(signs, faults, float(odds))
        called = np.concatenate([track.called(limits) for track in tracks])
        if np.average(called[others], weights=weights[others]) <= 0.05:
            break
    return limits


def called_when_left_out(clips: list[Clip], tracks: Sequence[Track]) -> Mask:
    """Score each group of the snore set with limits that were chosen without it.

    The result has a row for each track, and is false for the household sounds.
    """
    kinds = np.array([clip.kind for clip in clips])
    groups = np.array([_SAME_SNORER.get(clip.group, clip.group) for clip in clips])
    in_set, called = kinds != "household", np.zeros((len(tracks), len(clips)), bool)
    for group in np.unique(groups[in_set]):
        own = groups == group
        limits = choose_limits(tracks, kinds == "snoring", groups, in_set & ~own)
        called[:, own] = [track.called(limits)[own] for track in tracks]
    return called


def _counts(called: Mask, columns: Iterable[tuple[str, Mask]]) -> dict[str, str]:
    return {name: f"{called[own].sum()} of {own.sum()}" for name, own in columns}


def main() -> None:
    data = options(__doc__).data
    clips, unbroken = read_clips(data), read_unbroken(data)
    ways = conditions(unbroken["fan_345230"])
    tracks = {name: heard(clips, condition) for name, condition in ways.items()}
    kinds, groups = np.array([clip[:2] for clip in clips]).T
    names = {"Snores": "snoring", "Others": "no_snoring", "Household": "household"}
    by_kind = [(name, kinds == kind) for name, kind in names.items()]

    print("Clips called a snore, with limits chosen without their group:\n")
    both = "As recorded", WORST
    left_out = called_when_left_out(clips, [tracks[name] for name in both])
    by_group = [(group, groups == group) for group in np.unique(groups[kinds != "household"])]
    print_table(
        [
            {"Sound": name, **_counts(called, [*by_kind[:2], *by_group])}
            for name, called in zip(both, left_out, strict=True)
        ]
    )

    print("Clips called a snore, with the shipped limits:\n")
    aside = np.isin(groups, SET_ASIDE)
    columns = [(f"{name} in view", own & ~aside) for name, own in by_kind]
    columns += [(f"{name} set aside", own & aside) for name, own in by_kind]
    print_table(
        [
            {"Sound": name, **_counts(each.called(SNORE_RULES), columns)}
            for name, each in tracks.items()
        ]
    )

    print("Snores counted in the unbroken recordings:\n")
    rows: list[dict[str, object]] = [{"Sound": "Model-labelled count", **COUNTS}]
    for name, way in ways.items():
        found = (find_snores(Signal(way(values), SOUND_HZ)) for values in unbroken.values())
        rows.append({"Sound": name, **dict(zip(unbroken, map(len, found), strict=True))})
    print_table(rows)


if __name__ == "__main__":
    main()
