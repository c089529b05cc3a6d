"""Whose snores are counted, in replays with sound."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

import somnocam
from somnocam.formats.video.sound import SOUND_HZ
from somnocam.signals.breathing.breaths import find_breaths, typical_period_s
from somnocam.types import RATE_HZ, Floats, Signal
from tests.acoustics import HISS, automatic_gain
from tests.films import add_sound
from validation.columns import CONTEXT, FIXED, nearer_to
from validation.replay import REPLAY_DATA, Replay
from validation.snores import read_clips
from validation.tables import Rows, Run, table

_REPLAYS = [Replay(night, "home", 10_800, 5) for night in ("AP01", "AP02", "AP03")]
_DURATION_S = 300
_LAG_S = 0.5
_JITTER_S = 0.15
_SLEEPERS_VOICE = "I"  # groups of the snore clips
_PARTNERS_VOICE = "C"


class _Snoring(NamedTuple):
    values: Floats
    snores: int


def _inspirations_s(replay: Replay, data: Path) -> tuple[Floats, float]:
    """Return the middle of each breath in that is not shallow, and the length of a breath.

    They cover twice the replay's length, so that they can be played faster.
    """
    _, abdomen = replay.belts(data, np.arange(2 * _DURATION_S * RATE_HZ) / RATE_HZ)
    belt = Signal(abdomen, RATE_HZ)
    period_s = typical_period_s(belt)
    breaths = find_breaths(belt, period_s)
    is_deep = breaths.depths > 0.4 * np.median(breaths.depths)
    return breaths.times_s[is_deep] - 0.2 * period_s, period_s


def _snoring_track(middles_s: Floats, snores: list[Floats]) -> _Snoring:
    """Return a track with one of the snores about each time, and how many fitted into it."""
    rng = np.random.default_rng(0)
    values = np.zeros(_DURATION_S * SOUND_HZ)
    onsets_s = middles_s - 0.5 + _LAG_S + rng.normal(0, _JITTER_S, len(middles_s))
    onsets_s = onsets_s[(onsets_s > 0) & (onsets_s < _DURATION_S - 2)]
    for onset_s in onsets_s:
        snore = snores[rng.integers(len(snores))]
        first = round(onset_s * SOUND_HZ)
        values[first : first + len(snore)] += snore
    return _Snoring(values, len(onsets_s))


def _count_snores(silent: Path, sleeper: _Snoring, partner: _Snoring) -> list[int]:
    """Add both tracks to a video, and return the table's figures for it."""
    hiss = np.random.default_rng(0).normal(0, HISS, _DURATION_S * SOUND_HZ)
    sound = automatic_gain(hiss + sleeper.values + partner.values).clip(-1, 1)
    with TemporaryDirectory() as folder:
        video = add_sound(silent, Path(folder, "snorers.mov"), sound, "pcm_alaw")
        found = somnocam.analyze(video).summary["snoring"]
    return [sleeper.snores, partner.snores, found["count"], found["by_sound_alone"]]


@table(
    "snorers",
    {
        "Who snores": FIXED,
        "Sleeper's": FIXED,
        "Partner's": FIXED,
        "Counted": nearer_to("Sleeper's"),
        "By sound alone": CONTEXT,
    },
    cpu_min=2,
    data=[*REPLAY_DATA, "audio"],
)
def whose_snores(run: Run) -> Rows:
    """Count the snores in 5 min replays of three patients, summed over the three.

    The breathing and the snores are real, but come from different people. Each snore is placed
    0.5 s late in a breath in of the abdomen's belt, and passes through automatic gain and A-law.
    The partner is the next patient, played at the same mean rate. The model of the phase was tuned
    on other patients, but the spacing that makes two sounds one breath was changed with these
    replays in view.
    """
    clips = read_clips(run.data)
    sleepers_snores = [clip.values for clip in clips if clip.group == _SLEEPERS_VOICE]
    partners_snores = [clip.values for clip in clips if clip.group == _PARTNERS_VOICE]
    inspirations = [_inspirations_s(replay, run.data) for replay in _REPLAYS]
    quiet = _Snoring(np.zeros(_DURATION_S * SOUND_HZ), 0)
    counts = {"The sleeper": [], "The partner": [], "Both": []}
    for index, replay in enumerate(_REPLAYS):
        own_s, period_s = inspirations[index]
        partners_s, partners_period_s = inspirations[(index + 1) % len(_REPLAYS)]
        sleeper = _snoring_track(own_s, sleepers_snores)
        partner = _snoring_track(partners_s * period_s / partners_period_s, partners_snores)
        silent = replay.render(run.data, run.cache)
        counts["The sleeper"].append(_count_snores(silent, sleeper, quiet))
        counts["The partner"].append(_count_snores(silent, quiet, partner))
        counts["Both"].append(_count_snores(silent, sleeper, partner))
    for name, by_replay in counts.items():
        yield name, *np.sum(by_replay, axis=0)
