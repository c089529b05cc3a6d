"""Find the sounds that are like snores in a video's sound track."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from somnocam.formats.video.probe import Video
from somnocam.formats.video.sound import read_sound
from somnocam.pipelines.analyze.measure.footage import Footage
from somnocam.pipelines.analyze.measurements import Sound
from somnocam.signals.sound.snores import snore_sounds, sound_level
from somnocam.signals.sound.voice import formants_hz, pitch_hz
from somnocam.signals.spans import samples, split
from somnocam.types import RATE_HZ, Event, Progress, Signal

_BLOCK_S, _MARGIN_S = 300, 5
_VOICED_PER_BLOCK = 12


def measure_sound(footage: Footage, progress: Progress) -> Sound | None:
    """Return None if there is no sound track, or only a silent one."""
    if not any(video.has_sound for video in footage.recording.videos):
        return None
    length, snores, levels, voices = len(footage.motion), [], [], dict[Event, list[float]]()
    videos = [cast(Video, segment.video) for segment in footage.recording.segments]
    for block in split(slice(0, length), _BLOCK_S * RATE_HZ):
        start_s, end_s = block.start / RATE_HZ, block.stop / RATE_HZ
        progress("Listening", start_s, length / RATE_HZ)
        first_s = start_s - _MARGIN_S
        sound = read_sound(footage.log.landmarks, videos.__getitem__, first_s, end_s + _MARGIN_S)
        own = [e for e in snore_sounds(sound) if start_s <= first_s + e.onset_s < end_s]
        placed = [replace(event, onset_s=first_s + event.onset_s) for event in own]
        step = len(own) // _VOICED_PER_BLOCK + 1
        snores += placed
        voices.update(zip(placed[::step], _voices(sound, own[::step]), strict=True))
        levels.append(
            sound_level(sound, RATE_HZ).values[_MARGIN_S * RATE_HZ :][: block.stop - block.start]
        )
    level = Signal(np.concatenate(levels), RATE_HZ, "dB")
    return Sound(snores, level, voices) if np.isfinite(level.values).any() else None


def _voices(sound: Signal, snores: list[Event]) -> Iterator[list[float]]:
    for snore in snores:
        values = np.nan_to_num(sound.values[samples(snore.onset_s, snore.end_s, sound.rate_hz)])
        yield [pitch_hz(values, sound.rate_hz), *formants_hz(values, sound.rate_hz)]
