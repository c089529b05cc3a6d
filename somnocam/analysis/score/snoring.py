"""Decide which of the sounds that are like snores count as the sleeper's."""

from dataclasses import replace
from itertools import compress

import numpy as np

from somnocam.analysis.findings import Detection, SnoringFindings
from somnocam.analysis.measurements import SoundMeasurements
from somnocam.analysis.score.respiratory import BREATHLESS
from somnocam.core.events import Event
from somnocam.signals.breathing.breaths import typical_period_s
from somnocam.signals.breathing.confidence import above_threshold
from somnocam.signals.sound.phase import in_step_probabilities
from somnocam.signals.sound.snores import (
    ends_in_snort,
    one_per_breath,
    snores_after,
    sound_energies,
)


def score_snoring(
    sound: SoundMeasurements, detection: Detection, *, is_shared: bool = False
) -> SnoringFindings:
    """Return the sleeper's snores, without the sounds that are out of step with clear breathing.

    The snort that ends a respiratory event keeps no rhythm, so it counts by its sound alone. If
    the bed `is_shared`, nothing counts that way, and the partner's snores are not reported.
    """
    breathing = detection.traces.breathing
    is_clear = detection.usable & (detection.depth.values >= BREATHLESS)
    clear = replace(breathing.whole, values=np.where(is_clear, breathing.whole.values, np.nan))
    period_s = typical_period_s(clear)

    snorts = set[Event]() if is_shared else _find_snorts(sound, detection)
    others = [snore for snore in sound.snores if snore not in snorts]
    probabilities = in_step_probabilities(others, clear, period_s, breathing.restarts_s)
    is_in_step = probabilities >= 0.5
    in_step = list(compress(others, is_in_step))
    out_of_step = list(compress(others, probabilities < 0.5))
    unchecked = list(compress(others, np.isnan(probabilities)))

    by_breathing = one_per_breath(in_step, probabilities[is_in_step], period_s)
    if is_shared:
        return SnoringFindings(by_breathing, 0, [])
    by_sound = _loudest_per_breath([*snorts, *unchecked], sound, beside=by_breathing)
    snores = sorted(by_breathing + by_sound, key=lambda snore: snore.onset_s)
    left_out = _loudest_per_breath(out_of_step, sound, beside=snores)
    return SnoringFindings(snores, len(by_sound), left_out)


def _find_snorts(sound: SoundMeasurements, detection: Detection) -> set[Event]:
    """Return the sounds that end the silence of a likely event."""
    snorts = set[Event]()
    for event in above_threshold(detection.events):
        if ends_in_snort(event, sound.level, sound.snores):
            snorts.update(snores_after(event, sound.snores))
    return snorts


def _loudest_per_breath(
    snores: list[Event], sound: SoundMeasurements, beside: list[Event]
) -> list[Event]:
    """Keep the loudest of `snores` in each breath that has none of those `beside` them."""
    return one_per_breath(snores, sound_energies(snores, sound.level), beside=beside)
