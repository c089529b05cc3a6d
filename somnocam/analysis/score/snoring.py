"""Decide which of the sounds that are like snores count as the sleeper's."""

from dataclasses import replace
from itertools import compress

import numpy as np

from somnocam.analysis.findings import Detection, SnoringFindings
from somnocam.analysis.measurements import SoundMeasurements
from somnocam.analysis.score.respiratory import BREATHLESS, above_threshold
from somnocam.core.events import Event
from somnocam.signals.breathing.breaths import typical_period_s
from somnocam.signals.sound.phase import in_step_probabilities
from somnocam.signals.sound.snores import (
    ends_in_snort,
    one_per_breath,
    snores_after,
    sound_energies,
)


def score_snoring(sound: SoundMeasurements, detection: Detection) -> SnoringFindings:
    """Leave out the sounds that are out of step with the breathing, where it is clearly seen.

    The snort that ends a respiratory event keeps no rhythm, so it counts by its sound alone.
    """
    breathing = detection.traces.breathing
    is_clear = detection.usable & (detection.depth.values >= BREATHLESS)
    clear = replace(breathing.whole, values=np.where(is_clear, breathing.whole.values, np.nan))
    period_s = typical_period_s(clear)
    ended = [
        dip
        for dip in above_threshold(detection.dips)
        if ends_in_snort(dip, sound.level, sound.snores)
    ]
    snorts = {each for dip in ended for each in snores_after(dip, sound.snores)}
    others = [each for each in sound.snores if each not in snorts]
    chances = in_step_probabilities(others, clear, period_s, breathing.restarts_s)

    def loudest(sounds: list[Event], beside: list[Event]) -> list[Event]:
        return one_per_breath(sounds, sound_energies(sounds, sound.level), beside=beside)

    is_own = chances >= 0.5
    seen = one_per_breath(list(compress(others, is_own)), chances[is_own], period_s)
    by_sound = loudest([*snorts, *compress(others, np.isnan(chances))], beside=seen)
    snores = sorted([*seen, *by_sound], key=lambda snore: snore.onset_s)
    return SnoringFindings(
        snores, len(by_sound), loudest(list(compress(others, chances < 0.5)), snores)
    )
