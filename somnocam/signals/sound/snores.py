"""Snores in a bedroom's sound, by rules on MFCCs and on flutter, smoothed by an HMM.

A snore is a burst within one breath. Soft tissue flutters, which makes bass with harmonics and
chops the rush of air into pulses. The airway gives that rush resonances which hold still. Plain
breathing has no flutter, rain has no resonances, speech changes its own all the time, a knock dies
away, and a cry is pitched too high.

A small microphone loses the bass, an echo blurs the pulses and a duvet hides the resonances. So no
one sign is required, and no one sign is enough.
"""

from bisect import bisect, bisect_left
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.constants import RATE_HZ
from somnocam.core.events import Event
from somnocam.signals.markov import viterbi_path
from somnocam.signals.sound.features import FRAME_S, HOP_S, frame_features
from somnocam.signals.spans import block_means, bridge_gaps, find_runs, sample_slice

LENGTH_RANGE_S = 0.25, 4.0
SILENT_DB = -90  # of full scale
_MUTED_SPAN = 48 / 32768  # three of A-law's smallest steps, which leaves room for resampling
_TRANSITIONS = np.array([[0.98, 0.02], [0.05, 0.95]])
_MOST_FOR_A_SIGN, _MOST_FOR_A_FRAME = 2, 3  # in log odds
_SAME_BREATH_GAP_S = 0.6
_QUICK_BREATH_S = 3.2
_SAME_BREATH_SHARE = 0.6  # of a breath, between the middles of two sounds
_SNORT_DB = 12
_SNORT_S = -3.0, 8.0  # from the end of an event


class SnoreRules(NamedTuple):
    """The rules that turn a frame's cues into the log odds of a snore.

    A rule is the value at which a cue starts to count, and how far beyond that it takes to count
    one unit. A negative step means that too little counts. `signs` add to `without_signs`, and
    `faults` take away from it.
    """

    signs: Mapping[str, tuple[float, float]]
    faults: Mapping[str, tuple[float, float]]
    without_signs: float


SNORE_RULES = SnoreRules(
    signs={
        "bass_db": (10, 10),
        "harmonics_db": (3.5, 1.5),
        "pulsing_db": (5, 1.5),
        "coherence": (0.35, 0.08),
        "resonance_db": (1.5, 0.5),
    },
    faults={
        "above_room_db": (12, -1),
        "unlike_room_db": (7, -0.5),
        "below_peak_db": (10, 2),
        "change_db": (2, 0.2),
        "unevenness_db": (1.8, 0.4),
        "high_pitch": (0.25, 0.03),
    },
    without_signs=-2.25,
)


def find_snores(sound: Signal) -> list[Event]:
    """Find the snores by sound alone, and at most one in a breath."""
    sounds = snore_sounds(sound)
    return one_per_breath(sounds, sound_energies(sounds, sound_level(sound, RATE_HZ)))


def snore_sounds(sound: Signal) -> list[Event]:
    """Find every sound that is like a snore. One breath may hold several.

    `sound` is some minutes at 8 kHz or more, from -1 to 1. Confidence is a score.
    """
    if len(sound.values) < 2 * FRAME_S * sound.rate_hz:
        return []
    return apply_snore_rules(frame_features(sound), SNORE_RULES)


def apply_snore_rules(cues: Mapping[str, Floats], limits: SnoreRules) -> list[Event]:
    """Return the runs of frames that the HMM takes for snoring."""
    signs, faults = (
        np.array([np.maximum((cues[name] - limit) / step, 0) for name, (limit, step) in rules])
        for rules in (limits.signs.items(), limits.faults.items())
    )
    log_odds = limits.without_signs + signs.clip(max=_MOST_FOR_A_SIGN).sum(0) - faults.sum(0)
    log_odds = log_odds.clip(-_MOST_FOR_A_FRAME, _MOST_FOR_A_FRAME)
    sounds = []
    for run in find_runs(bridge_gaps(_smoothed(log_odds), 4)):
        onset_s, duration_s = (run.start + 0.5) * HOP_S, (run.stop - run.start) * HOP_S
        if LENGTH_RANGE_S[0] <= duration_s <= LENGTH_RANGE_S[1]:
            confidence = float(expit(max(log_odds[run].mean(), 0)))
            sounds.append(Event(onset_s, duration_s, "snore", confidence, "audio", "flutter"))
    return sounds


def one_per_breath(
    sounds: Sequence[Event],
    merits: Floats,
    period_s: float = _QUICK_BREATH_S,
    *,
    beside: Sequence[Event] = (),
) -> list[Event]:
    """Keep the sound with the most merit in each breath, in order of onset.

    A snore may break into pieces, and the breath out may rattle too. `period_s` is the length of a
    breath, if it is known. A sound that shares a breath with one of `beside` is dropped as well.
    """

    def is_same_breath(first: Event, second: Event) -> bool:
        gap_s = max(first.onset_s - second.end_s, second.onset_s - first.end_s)
        apart_s = gap_s + (first.duration_s + second.duration_s) / 2
        return gap_s < _SAME_BREATH_GAP_S or apart_s < _SAME_BREATH_SHARE * period_s

    kept = sorted(beside, key=lambda sound: sound.onset_s)
    for sound in (sounds[index] for index in np.argsort(-merits, kind="stable")):
        place = bisect(kept, sound.onset_s, key=lambda other: other.onset_s)
        if not any(is_same_breath(sound, other) for other in kept[max(place - 1, 0) : place + 1]):
            kept.insert(place, sound)
    given = set(beside)
    return [sound for sound in kept if sound not in given]


def sound_energies(sounds: Sequence[Event], level: Signal) -> Floats:
    """Return the power of each sound, summed over its length."""
    power = np.nan_to_num(10 ** (level.values / 10))
    return np.array([power[sample_slice(s.onset_s, s.end_s, level.rate_hz)].sum() for s in sounds])


def sound_level(sound: Signal, rate_hz: float) -> Signal:
    """In decibels of full scale. A track that is muted or all but digitally silent has none."""
    size = round(sound.rate_hz / rate_hz)
    power = block_means(sound.values**2, size) - block_means(sound.values, size) ** 2
    level = 10 * np.log10(np.maximum(power, 1e-12))
    is_live = np.any(level > SILENT_DB + 15) or np.any(np.abs(np.diff(level)) > 6)
    if not is_live or _is_muted(sound.values[np.isfinite(sound.values)]):
        return Signal(level * np.nan, rate_hz, "dB")
    return Signal(np.maximum(level, SILENT_DB), rate_hz, "dB")


def ends_in_snort(event: Event, level: Signal, snores: Sequence[Event]) -> bool:
    """Whether an event passes in silence, and a loud breath follows it.

    Bedding rustles too when an event ends, so a snore must be among the sounds.
    """
    margin_s = min(4, event.duration_s / 4)
    during, after = (
        level.values[sample_slice(*times_s, level.rate_hz)]
        for times_s in (
            (event.onset_s + margin_s, event.end_s - margin_s),
            (event.end_s + _SNORT_S[0], event.end_s + _SNORT_S[1]),
        )
    )
    is_snored = bool(snores_after(event, snores))
    return bool(is_snored and len(after) and after.max() > during.max() + _SNORT_DB)


def snores_after(event: Event, snores: Sequence[Event]) -> Sequence[Event]:
    """The snores in the first breaths after a respiratory event. They must be given in order."""

    def delay_s(snore: Event) -> float:
        return snore.onset_s - event.end_s

    first = bisect_left(snores, _SNORT_S[0], key=delay_s)
    return snores[first : bisect(snores, _SNORT_S[1], key=delay_s)]


def _is_muted(values: Floats) -> bool:
    """Whether sound only toggles between a codec's steps nearest to zero. A-law has no zero."""
    between = values[(values > values.min()) & (values < values.max())]
    return bool(np.ptp(values) < _MUTED_SPAN or not between.size or not np.ptp(between))


def _smoothed(log_odds: Floats) -> Mask:
    """Half-minutes are decoded side by side, which is far quicker than one long chain."""
    rows = np.pad(log_odds, (0, -len(log_odds) % 1000), constant_values=-9).reshape(-1, 1000)
    evidence = np.stack([np.zeros_like(rows.T), rows.T], axis=-1)
    return viterbi_path(evidence, _TRANSITIONS).T.ravel()[: len(log_odds)] == 1
