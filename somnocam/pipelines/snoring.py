"""From a video's sound track to snores, and to what they say of the night."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from somnocam.formats.video.probe import Video
from somnocam.formats.video.sound import read_sound
from somnocam.pipelines.analyze.measure.footage import Footage
from somnocam.pipelines.scoring import Scoring
from somnocam.signals.breathing.rates import supported
from somnocam.signals.entropy import multiscale_entropy
from somnocam.signals.posture.sequence import CODES, posture_codes
from somnocam.signals.sound.snores import ends_in_snort, find_snores, sound_level
from somnocam.signals.sound.voice import formants_hz, pitch_hz
from somnocam.signals.spans import block_means, bridge, covered, samples, split
from somnocam.types import POSTURES, Event, Floats, Progress, Signal
from somnocam.vision.flow import RATE_HZ

ENTROPY_SCALES_S = 1, 2, 4, 6, 10, 21, 30
_BLOCK_S, _MARGIN_S = 300, 5
_VOICED_PER_BLOCK = 12
_NEXT_BREATH_S = 10
_SNORT = 1.0  # log odds
_LEAST_FOR_SHARE_S = 120


@dataclass(frozen=True)
class Sound:
    """`voices` has a row for some of the snores: pitch, and three formants."""

    snores: list[Event]
    level: Signal
    voices: Floats


def listen(footage: Footage, progress: Progress) -> Sound | None:
    """None if there is no sound track, or only a silent one."""
    if not any(video.has_sound for video in footage.recording.videos):
        return None
    length, snores, levels, voices = len(footage.motion), [], [], list[list[float]]()
    videos = [cast(Video, segment.video) for segment in footage.recording.segments]
    for block in split(slice(0, length), _BLOCK_S * RATE_HZ):
        start_s, end_s = block.start / RATE_HZ, block.stop / RATE_HZ
        progress("Listening", start_s, length / RATE_HZ)
        first_s = start_s - _MARGIN_S
        sound = read_sound(footage.log.landmarks, videos.__getitem__, first_s, end_s + _MARGIN_S)
        own = [e for e in find_snores(sound) if start_s <= first_s + e.onset_s < end_s]
        snores += [replace(event, onset_s=first_s + event.onset_s) for event in own]
        voices += _voices(sound, own[:: len(own) // _VOICED_PER_BLOCK + 1])
        levels.append(
            sound_level(sound, RATE_HZ).values[_MARGIN_S * RATE_HZ :][: block.stop - block.start]
        )
    level = Signal(np.concatenate(levels), RATE_HZ, "dB")
    return (
        Sound(snores, level, np.reshape(voices, (-1, 4)))
        if np.isfinite(level.values).any()
        else None
    )


def with_snorts(scoring: Scoring, sound: Sound | None) -> Scoring:
    """Believe more in the events whose silence ends in a snort."""
    if sound is None:
        return scoring
    dips = [
        supported(dip, "snort", _SNORT) if ends_in_snort(dip, sound.level, sound.snores) else dip
        for dip in scoring.dips
    ]
    return replace(scoring, dips=dips)


def summarize_snoring(sound: Sound, scoring: Scoring) -> dict[str, Any]:
    """Snoring lasts from one snore to the next, if that comes within a breath or two."""
    length, heard = len(scoring.usable), np.isfinite(sound.level.values) & ~scoring.empty
    snoring = bridge(covered(sound.snores, length, RATE_HZ), _NEXT_BREATH_S * RATE_HZ) & heard
    codes = posture_codes(scoring.postures, length, RATE_HZ)
    during = {name: snoring[heard & (codes == CODES.index(name))] for name in POSTURES[:4]}
    pitch, *formants = (
        round(float(np.nanmedian(column))) if np.isfinite(column).any() else None
        for column in sound.voices.T
    )
    seconds = block_means(sound.level.values, RATE_HZ)
    is_long = np.isfinite(seconds).sum() >= 20 * ENTROPY_SCALES_S[-1]
    entropies = multiscale_entropy(seconds, ENTROPY_SCALES_S, window=3600) if is_long else None
    return {
        "count": len(sound.snores),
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


def _voices(sound: Signal, snores: list[Event]) -> Iterator[list[float]]:
    for snore in snores:
        values = np.nan_to_num(sound.values[samples(snore.onset_s, snore.end_s, sound.rate_hz)])
        yield [pitch_hz(values, sound.rate_hz), *formants_hz(values, sound.rate_hz)]
