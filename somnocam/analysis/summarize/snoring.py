"""Summarize snoring."""

import numpy as np

from somnocam.analysis.findings import Findings
from somnocam.core.constants import POSTURES, RATE_HZ
from somnocam.core.schema.summary import SnoringSummary
from somnocam.signals.entropy import multiscale_entropy
from somnocam.signals.posture.sequence import POSTURE_CODES, posture_codes
from somnocam.signals.spans import block_means, bridge_gaps, spans_to_mask

ENTROPY_SCALES_S = 1, 2, 4, 6, 10, 21, 30
_NEXT_BREATH_S = 10
_LEAST_FOR_SHARE_S = 120


def summarize_snoring(findings: Findings) -> SnoringSummary | None:
    """Snoring lasts from one snore to the next, if that comes within a breath or two."""
    sound, found, detection = findings.measurements.sound, findings.snoring, findings.detection
    if sound is None or found is None:
        return None
    length, heard = len(detection.usable), np.isfinite(sound.level.values) & ~detection.empty
    snoring = (
        bridge_gaps(spans_to_mask(found.snores, length, RATE_HZ), _NEXT_BREATH_S * RATE_HZ) & heard
    )
    codes = posture_codes(detection.traces.postures, length, RATE_HZ)
    during = {name: snoring[heard & (codes == POSTURE_CODES.index(name))] for name in POSTURES[:4]}
    voices = [sound.voices[snore] for snore in found.snores if snore in sound.voices]
    pitch, *formants = (
        round(float(np.nanmedian(column))) if np.isfinite(column).any() else None
        for column in np.reshape(voices, (-1, 4)).T
    )
    seconds = block_means(sound.level.values, RATE_HZ)
    is_long = np.isfinite(seconds).sum() >= 20 * ENTROPY_SCALES_S[-1]
    entropies = multiscale_entropy(seconds, ENTROPY_SCALES_S, window=3600) if is_long else None
    return {
        "count": len(found.snores),
        "by_sound_alone": found.by_sound_alone,
        "out_of_step": len(found.out_of_step),
        "fraction": round(float(snoring.sum() / max(heard.sum(), 1)), 3),
        "heard_s": float(heard.sum() / RATE_HZ),
        "fraction_by_posture": {
            name: round(float(own.mean()), 3) if len(own) >= _LEAST_FOR_SHARE_S * RATE_HZ else None
            for name, own in during.items()
        },
        "pitch_hz": pitch,
        "formants_hz": formants,
        "entropy": None
        if entropies is None
        else {
            f"{s}s": round(float(e), 3) for s, e in zip(ENTROPY_SCALES_S, entropies, strict=True)
        },
    }
