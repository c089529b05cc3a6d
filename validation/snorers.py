"""Whose snores are counted, in replays with sound: python -m validation.snorers

The breathing and the snores are real, but come from different people. Each snore is placed in a
breath in of the abdomen's belt. The partner is the next patient, played at the same mean rate.
"""

from pathlib import Path

import numpy as np

import somnocam
from somnocam.formats.video.sound import SOUND_HZ
from somnocam.signals.breathing.breaths import find_breaths, typical_period_s
from somnocam.types import RATE_HZ, Floats, Signal
from tests.acoustics import HISS, automatic_gain
from tests.films import add_sound
from validation.common import options, print_table
from validation.replay import Replay
from validation.snores import read_clips

NIGHTS = "AP01", "AP02", "AP03"
_START_S, _MINUTES = 10_800, 5
_LAG_S, _JITTER_S = 0.5, 0.15


def breaths_in_s(replay: Replay, data: Path, duration_s: float) -> tuple[Floats, float]:
    """The middle of each breath in that is not shallow, and the length of a breath."""
    belt = Signal(replay.belts(data, np.arange(duration_s * RATE_HZ) / RATE_HZ)[1], RATE_HZ)
    period_s = typical_period_s(belt)
    breaths = find_breaths(belt, period_s)
    is_deep = breaths.depths > 0.4 * np.median(breaths.depths)
    return breaths.times_s[is_deep] - 0.2 * period_s, period_s


def snoring(middles_s: Floats, snores: list[Floats], duration_s: float) -> tuple[Floats, int]:
    """A track with one of the snores about each time, and how many fitted into it."""
    rng, values = np.random.default_rng(0), np.zeros(round(duration_s * SOUND_HZ))
    onsets_s = middles_s - 0.5 + _LAG_S + rng.normal(0, _JITTER_S, len(middles_s))
    onsets_s = onsets_s[(onsets_s > 0) & (onsets_s < duration_s - 2)]
    for onset_s in onsets_s:
        snore = snores[rng.integers(len(snores))]
        values[round(onset_s * SOUND_HZ) :][: len(snore)] += snore
    return values, len(onsets_s)


def main() -> None:
    chosen, duration_s = options(__doc__), 60 * _MINUTES
    clips = read_clips(chosen.data)
    voices = [[clip.values for clip in clips if clip.group == group] for group in "IC"]
    replays = [Replay(night, "home", _START_S, _MINUTES) for night in NIGHTS]
    breaths = [breaths_in_s(replay, chosen.data, 2 * duration_s) for replay in replays]
    hiss = np.random.default_rng(0).normal(0, HISS, duration_s * SOUND_HZ)
    rows: list[dict[str, object]] = []
    for index, replay in enumerate(replays):
        (own_s, period_s), (other_s, other_period_s) = breaths[index], breaths[index - 2]
        own, own_count = snoring(own_s, voices[0], duration_s)
        other, other_count = snoring(other_s * period_s / other_period_s, voices[1], duration_s)
        silent = replay.render(chosen.data, chosen.cache)
        for has_own, has_other in ((1, 0), (0, 1), (1, 1)):
            values = automatic_gain(hiss + has_own * own + has_other * other).clip(-1, 1)
            video = add_sound(silent, chosen.cache / "snorers.mov", values, "pcm_alaw")
            found = somnocam.analyze(video, workers=chosen.workers).summary["snoring"]
            assert found is not None
            rows.append(
                {
                    "Breathing": replay.night,
                    "Sleeper's snores": has_own * own_count,
                    "Partner's snores": has_other * other_count,
                    "Counted": found["count"],
                    "Of those, by sound alone": found["by_sound_alone"],
                    "Out of step": found["out_of_step"],
                }
            )
    print_table(rows)


if __name__ == "__main__":
    main()
