"""Snores and other real sounds, as cameras hear them."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.formats.video.sound import SOUND_HZ
from somnocam.signals.sound.features import HOP_S, frame_features
from somnocam.signals.sound.snores import SNORE_RULES, SnoreRules, apply_snore_rules, find_snores
from somnocam.types import Floats, Mask, Signal
from tests.acoustics import HISS, WORST, a_law, conditions, decoded
from training.sources import read_rows
from validation.columns import FIXED, HIGHER, LOWER, nearer_to
from validation.tables import Rows, Run, table

COUNTS = {"snore_114609": 11, "snore_340995": 14, "snore_20545": 5, "fan_345230": 0}
# These were set aside while the limits were tuned. Group b was too, but then led to a change.
SET_ASIDE = "D", "I", "e", "dog_bark", "sea_waves"

_PAUSE_S = 4
_PER_TRACK = 30
_SAME_SNORER = {"B": "BC", "C": "BC"}  # C seems to be the recording of B, played more slowly
# These compare a sound with the room, which clips laid into silence cannot teach.
_FIXED_FAULTS = "above_room_db", "unlike_room_db", "below_peak_db"
_LOUD_DB = 8


class Clip(NamedTuple):
    """A sound. Its kind is "snoring", "no_snoring" or "household", and its group is its source."""

    kind: str
    group: str
    values: Floats


class Track(NamedTuple):
    """The cues of a track of clips, and the frames of each clip in it."""

    cues: Mapping[str, Floats]
    frames: Sequence[slice]

    def called(self, limits: SnoreRules) -> Mask:
        """Return, for each clip, whether a snore is found in it."""
        is_snore = np.zeros(len(self.cues["above_room_db"]), bool)
        for sound in apply_snore_rules(self.cues, limits):
            is_snore[round(sound.onset_s / HOP_S) : round(sound.end_s / HOP_S)] = True
        return np.array([is_snore[own].any() for own in self.frames])

    def typical(self, cue: str) -> Floats:
        """Return, for each clip, the median of a cue over its loud frames."""
        medians = []
        for frames in self.frames:
            levels_db = self.cues["above_room_db"][frames]
            is_loud = levels_db > np.percentile(levels_db, 90) - _LOUD_DB
            medians.append(np.median(self.cues[cue][frames][is_loud]))
        return np.array(medians)


def read_clips(data: Path) -> list[Clip]:
    """Return the 1 s clips of snores and other sounds, and the 5 s clips of household sounds."""
    snores = data / "audio/snores"
    household = data / "audio/household"
    clips = [
        Clip(row["label"], row["group"], decoded(str(snores / row["file"])))
        for row in read_rows(snores / "labels.csv")
    ]
    others = sorted(household.glob("*/*.ogg"))
    return clips + [Clip("household", path.parent.name, decoded(str(path))) for path in others]


def read_unbroken(data: Path) -> dict[str, Floats]:
    """Return the unbroken recordings that `COUNTS` names."""
    return {name: decoded(str(data / f"audio/long/{name}.flac")) for name in COUNTS}


def quiet_track(clips: list[Clip]) -> tuple[Floats, Floats]:
    """Return the clips laid 4 s apart into hiss, and the start and end of each in seconds."""
    pause = np.zeros(_PAUSE_S * SOUND_HZ)
    parts = [part for clip in clips for part in (pause, clip.values)] + [pause]
    values = np.concatenate(parts)
    values += np.random.default_rng(0).normal(0, HISS, len(values))
    edges_s = np.cumsum([len(part) for part in parts[:-1]]).reshape(-1, 2) / SOUND_HZ
    return values.clip(-1, 1).astype(np.float32), edges_s


def heard(clips: list[Clip], condition: Callable[[Floats], Floats]) -> Track:
    """Lay the clips into tracks in a mixed order, and join their cues under a condition."""
    order = np.random.default_rng(0).permutation(len(clips))
    parts = []
    frames = {}
    length = 0
    for part in np.array_split(order, max(len(clips) // _PER_TRACK, 1)):
        values, edges_s = quiet_track([clips[index] for index in part])
        parts.append(frame_features(Signal(condition(values), SOUND_HZ)))
        for index, edges in zip(part, length + (edges_s / HOP_S).astype(int), strict=True):
            frames[index] = slice(*edges)
        length += len(parts[-1]["above_room_db"])
    cues = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
    return Track(cues, [frames[index] for index in range(len(clips))])


def called_snores(clips: list[Clip], *, coded: bool) -> Mask:
    """Return, for each clip, whether a snore is found in it, as recorded or after A-law."""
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
    snores = np.tile(use & is_snore, len(tracks))
    others = np.tile(use & ~is_snore, len(tracks))

    def quantiles(cue: str, share: float) -> list[float]:
        """Return a cue's quantile over the snores, and over the other sounds."""
        values = np.concatenate([track.typical(cue) for track in tracks])
        return [
            float(np.quantile(values[own], share, weights=weights[own], method="inverted_cdf"))
            for own in (snores, others)
        ]

    signs = {}
    faults = {cue: SNORE_RULES.faults[cue] for cue in _FIXED_FAULTS}
    for cue in SNORE_RULES.signs:
        high, low = quantiles(cue, 0.5)
        if high > low:
            signs[cue] = low, (high - low) / 2
    for cue in (cue for cue in SNORE_RULES.faults if cue not in _FIXED_FAULTS):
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
    in_set = kinds != "household"
    called = np.zeros((len(tracks), len(clips)), bool)
    for group in np.unique(groups[in_set]):
        own = groups == group
        limits = choose_limits(tracks, kinds == "snoring", groups, in_set & ~own)
        called[:, own] = [track.called(limits)[own] for track in tracks]
    return called


@cache
def _tracks(data: Path) -> tuple[list[Clip], dict[str, Track]]:
    """Return the clips, and their cues under each condition."""
    clips = read_clips(data)
    ways = conditions(read_unbroken(data)["fan_345230"])
    return clips, {name: heard(clips, condition) for name, condition in ways.items()}


@table(
    "snores-left-out",
    {"Sound": FIXED, "Snores found": HIGHER, "Others called snores": LOWER},
    cpu_min=1.5,
    data=["audio"],
)
def snores_left_out(run: Run) -> Rows:
    """Score each of the ten groups of clips with limits that `choose_limits` takes from the others.

    The snores' five groups are model-labelled, and seem to be four snorers: B and C are left out
    together. The choice of cues, and three limits on level, are the same in every fold.
    """
    clips, tracks = _tracks(run.data)
    kinds = np.array([clip.kind for clip in clips])
    names = ("As recorded", WORST)
    left_out = called_when_left_out(clips, [tracks[name] for name in names])
    for name, called in zip(names, left_out, strict=True):
        snores = called[kinds == "snoring"]
        others = called[kinds == "no_snoring"]
        yield name, f"{snores.sum()} of {len(snores)}", f"{others.sum()} of {len(others)}"


@table(
    "snores-shipped",
    {
        "Sound": FIXED,
        "Snores seen (112)": HIGHER,
        "Set aside (45)": HIGHER,
        "Others seen (100)": LOWER,
        "Set aside (25)": LOWER,
        "Household (56)": LOWER,
        "U11": nearer_to(11),
        "U14": nearer_to(14),
        "U5": nearer_to(5),
        "Fan": LOWER,
    },
    cpu_min=1.5,
    data=["audio"],
)
def snores_with_shipped_limits(run: Run) -> Rows:
    """Count the clips that are called a snore, and the snores in the unbroken recordings.

    The shipped limits are round numbers that were chosen with these in view: groups A, B, C, a, c
    and d, five kinds of household sound, `snore_114609`, `snore_340995`, the fan, and 34 s of
    speech. The rest was set aside and scored once, although version 0.2.0's cues had been chosen
    with every clip in view. That scoring found 42 of 45 snores from two snorers, and 5 of 5 in
    `snore_20545`. It also called 13 of 50 other sounds snores, and none of 16 household sounds.
    Twelve of the 13 were a crackling rumble in group b, and the bass cue was then changed to
    discount rumble. So group b counts as seen.
    """
    clips, tracks = _tracks(run.data)
    unbroken = read_unbroken(run.data)
    kinds = np.array([clip.kind for clip in clips])
    is_set_aside = np.isin([clip.group for clip in clips], SET_ASIDE)
    columns = [
        (kinds == "snoring") & ~is_set_aside,
        (kinds == "snoring") & is_set_aside,
        (kinds == "no_snoring") & ~is_set_aside,
        (kinds == "no_snoring") & is_set_aside,
        kinds == "household",
    ]
    for name, condition in conditions(unbroken["fan_345230"]).items():
        called = tracks[name].called(SNORE_RULES)
        row = [name] + [called[column].sum() for column in columns]
        for values in unbroken.values():
            row.append(len(find_snores(Signal(condition(values), SOUND_HZ))))
        yield row
