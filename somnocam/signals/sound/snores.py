"""Find snores in a bedroom's sound, by rules on MFCCs and on flutter that an HMM smooths.

This follows Duckitt et al. (2006), except that the HMM smooths fixed rules and is not trained.

A snore is a burst within one breath. Soft tissue flutters, which makes bass with harmonics and
chops the rush of air into pulses. The airway gives that rush resonances which hold still. Plain
breathing has no flutter, rain has no resonances, speech changes its own all the time, a knock dies
away, and a cry is pitched too high.

A small microphone loses the bass, an echo blurs the pulses and a duvet hides the resonances. So no
one sign is required, and no one sign is enough. Faint or muffled snoring is often missed, and
muffled speech can be taken for snores.
"""

from bisect import bisect, bisect_left
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.constants import RATE_HZ
from somnocam.core.events import Event
from somnocam.signals.markov import viterbi_path
from somnocam.signals.sound.features import FRAME_S, HOP_S, frame_features
from somnocam.signals.spans import block_means, bridge_gaps, find_runs, sample_slice

# Judgement, all of these.
_MIN_SNORE_S = 0.25
_MAX_SNORE_S = 4.0
_BRIDGED_FRAMES = 4
_TRANSITIONS = np.array([[0.98, 0.02], [0.05, 0.95]])  # between no snore and snore
_MAX_SIGN_LOG_ODDS = 2
_MAX_FRAME_LOG_ODDS = 3
_SAME_BREATH_GAP_S = 0.6
_SAME_BREATH_SHARE = 0.6  # of a breath, between the middles of two sounds
_QUICK_BREATH_S = 3.2  # assumed where no breathing is seen, which undercounts above 31 a minute
_SNORT_DB = 12
_SNORT_FROM_S = -3.0  # from the end of a respiratory event
_SNORT_UNTIL_S = 8.0
SILENT_DB = -90  # of full scale
_LIVE_LEVEL_DB = SILENT_DB + 15  # A working microphone exceeds this level, or this step.
_LIVE_STEP_DB = 6
_MUTED_RANGE = 48 / 32768  # three of A-law's smallest steps, which leaves room for resampling

_VITERBI_FRAMES = 1000


class SnoreRules(NamedTuple):
    """The rules that turn a frame's features into the log odds of a snore.

    A rule is the value at which a feature starts to count, and how far beyond that it takes to
    count one unit. A negative step means that too little counts. `signs` add to `without_signs`,
    and `faults` take away from it.
    """

    signs: Mapping[str, tuple[float, float]]
    faults: Mapping[str, tuple[float, float]]
    without_signs: float


# Judgement: round numbers, chosen with some of the real test recordings in view.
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
    """Return the snores by sound alone, with at most one in a breath."""
    sounds = snore_sounds(sound)
    level = sound_level(sound, RATE_HZ)
    return one_per_breath(sounds, sound_energies(sounds, level))


def snore_sounds(sound: Signal) -> list[Event]:
    """Return every sound that is like a snore. One breath may hold several.

    `sound` is some minutes at 8 kHz or more, from -1 to 1. Confidence is a score, and not a
    calibrated probability.
    """
    if len(sound.values) < 2 * FRAME_S * sound.rate_hz:
        return []
    return apply_snore_rules(frame_features(sound), SNORE_RULES)


def apply_snore_rules(features: Mapping[str, Floats], rules: SnoreRules) -> list[Event]:
    """Return the runs of frames that the HMM takes for snoring, given each frame's features."""
    signs = _rule_scores(features, rules.signs).clip(max=_MAX_SIGN_LOG_ODDS)
    faults = _rule_scores(features, rules.faults)
    log_odds = rules.without_signs + signs.sum(axis=0) - faults.sum(axis=0)
    log_odds = log_odds.clip(-_MAX_FRAME_LOG_ODDS, _MAX_FRAME_LOG_ODDS)
    is_snoring = bridge_gaps(_smooth_with_hmm(log_odds), _BRIDGED_FRAMES)
    sounds = []
    for run in find_runs(is_snoring):
        onset_s = (run.start + 0.5) * HOP_S
        duration_s = (run.stop - run.start) * HOP_S
        if _MIN_SNORE_S <= duration_s <= _MAX_SNORE_S:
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
    """Return the sound with the highest merit in each breath, in order of onset.

    A snore may break into pieces, and the breath out may rattle too. `period_s` is the length of a
    breath, if it is known. A sound that shares a breath with one of `beside` is dropped as well.
    """
    onset_of = attrgetter("onset_s")
    kept = sorted(beside, key=onset_of)
    for index in np.argsort(-merits, kind="stable"):
        sound = sounds[index]
        position = bisect(kept, sound.onset_s, key=onset_of)
        neighbours = kept[max(position - 1, 0) : position + 1]
        if not any(_is_same_breath(sound, other, period_s) for other in neighbours):
            kept.insert(position, sound)
    given = set(beside)
    return [sound for sound in kept if sound not in given]


def sound_energies(sounds: Sequence[Event], level: Signal) -> Floats:
    """Return the power of each sound, summed over its samples. `level` is in decibels."""
    power = np.nan_to_num(10 ** (level.values / 10))
    spans = [sample_slice(sound.onset_s, sound.end_s, level.rate_hz) for sound in sounds]
    return np.array([power[span].sum() for span in spans])


def sound_level(sound: Signal, rate_hz: float) -> Signal:
    """Return the level at `rate_hz`, in decibels of full scale.

    It is all NaN for a track that is muted or nearly digitally silent, which is not a quiet night.
    """
    size = round(sound.rate_hz / rate_hz)
    variance = block_means(sound.values**2, size) - block_means(sound.values, size) ** 2
    level = 10 * np.log10(np.maximum(variance, 1e-12))
    is_live = np.any(level > _LIVE_LEVEL_DB) or np.any(np.abs(np.diff(level)) > _LIVE_STEP_DB)
    if not is_live or _is_muted(sound.values[np.isfinite(sound.values)]):
        return Signal(level * np.nan, rate_hz, "dB")
    return Signal(np.maximum(level, SILENT_DB), rate_hz, "dB")


def ends_in_snort(event: Event, level: Signal, snores: Sequence[Event]) -> bool:
    """Return whether a respiratory event passes in silence, and a loud breath follows it.

    Bedding rustles too when an event ends, so a snore must be among the sounds.
    """
    if not snores_after(event, snores):
        return False
    margin_s = min(4, event.duration_s / 4)
    during = sample_slice(event.onset_s + margin_s, event.end_s - margin_s, level.rate_hz)
    after = sample_slice(event.end_s + _SNORT_FROM_S, event.end_s + _SNORT_UNTIL_S, level.rate_hz)
    after_db = level.values[after]
    if not len(after_db):
        return False
    return bool(after_db.max() > level.values[during].max() + _SNORT_DB)


def snores_after(event: Event, snores: Sequence[Event]) -> Sequence[Event]:
    """Return the snores in the first breaths after a respiratory event. They must be in order."""

    def delay_s(snore: Event) -> float:
        return snore.onset_s - event.end_s

    first = bisect_left(snores, _SNORT_FROM_S, key=delay_s)
    stop = bisect(snores, _SNORT_UNTIL_S, key=delay_s)
    return snores[first:stop]


def _rule_scores(
    features: Mapping[str, Floats], rules: Mapping[str, tuple[float, float]]
) -> Floats:
    """Return how many units each rule counts in each frame, with the shape (rules, frames)."""
    scores = [(features[name] - limit) / step for name, (limit, step) in rules.items()]
    return np.maximum(np.array(scores), 0)


def _is_same_breath(first: Event, second: Event, period_s: float) -> bool:
    gap_s = max(first.onset_s - second.end_s, second.onset_s - first.end_s)
    between_middles_s = gap_s + (first.duration_s + second.duration_s) / 2
    return gap_s < _SAME_BREATH_GAP_S or between_middles_s < _SAME_BREATH_SHARE * period_s


def _is_muted(values: Floats) -> bool:
    """Return whether sound only toggles between a codec's steps nearest to zero.

    A-law has no zero, so its silence is not constant.
    """
    if np.ptp(values) < _MUTED_RANGE:
        return True
    inner = values[(values > values.min()) & (values < values.max())]
    has_at_most_three_values = not inner.size or not np.ptp(inner)
    return bool(has_at_most_three_values)


def _smooth_with_hmm(log_odds: Floats) -> Mask:
    """Return the frames that the Viterbi path takes for snoring.

    Half-minutes are decoded side by side, which is far quicker than one long chain.
    """
    padded = np.pad(log_odds, (0, -len(log_odds) % _VITERBI_FRAMES), constant_values=-9)
    columns = padded.reshape(-1, _VITERBI_FRAMES).T
    log_likelihoods = np.stack([np.zeros_like(columns), columns], axis=-1)
    states = viterbi_path(log_likelihoods, _TRANSITIONS)
    return states.T.ravel()[: len(log_odds)] == 1
