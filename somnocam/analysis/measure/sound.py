"""Find the sounds that are like snores in a video's sound track."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from somnocam.analysis.measure.footage import Footage
from somnocam.analysis.measurements import SoundMeasurements
from somnocam.core.arrays import Signal
from somnocam.core.constants import RATE_HZ
from somnocam.core.events import Event
from somnocam.core.progress import Progress
from somnocam.formats.video.probe import VideoFile
from somnocam.formats.video.sound import read_sound
from somnocam.signals.sound.pitch_formants import formants_hz, pitch_hz
from somnocam.signals.sound.snores import snore_sounds, sound_level
from somnocam.signals.spans import fixed_blocks, sample_slice

_BLOCK_S, _MARGIN_S = 300, 5
_VOICED_PER_BLOCK = 12


def measure_sound(footage: Footage, progress: Progress) -> SoundMeasurements | None:
    """Return None if there is no sound track, or only a silent one."""
    if not any(video.has_sound for video in footage.recording.videos):
        return None
    length = len(footage.motion)
    videos = [cast(VideoFile, segment.video) for segment in footage.recording.segments]

    def listen(block: slice) -> SoundMeasurements:
        start_s, end_s = block.start / RATE_HZ, block.stop / RATE_HZ
        first_s = start_s - _MARGIN_S
        sound = read_sound(footage.log.landmarks, videos.__getitem__, first_s, end_s + _MARGIN_S)
        own = [e for e in snore_sounds(sound) if start_s <= first_s + e.onset_s < end_s]
        placed = [replace(event, onset_s=first_s + event.onset_s) for event in own]
        step = len(own) // _VOICED_PER_BLOCK + 1
        voices = dict(zip(placed[::step], _voices(sound, own[::step]), strict=True))
        level = sound_level(sound, RATE_HZ).values[_MARGIN_S * RATE_HZ :]
        return SoundMeasurements(placed, Signal(level[: block.stop - block.start], RATE_HZ), voices)

    def key(block: slice) -> object:
        return block, block.stop == length  # what follows the last one has not been heard yet

    progress("Listening", 0, None)
    parts = footage.workers.map(listen, fixed_blocks(length, _BLOCK_S * RATE_HZ), key)
    level = Signal(np.concatenate([part.level.values for part in parts]), RATE_HZ, "dB")
    snores = [snore for part in parts for snore in part.snores]
    voices = {snore: voice for part in parts for snore, voice in part.voices.items()}
    return SoundMeasurements(snores, level, voices) if np.isfinite(level.values).any() else None


def _voices(sound: Signal, snores: list[Event]) -> Iterator[list[float]]:
    for snore in snores:
        values = np.nan_to_num(
            sound.values[sample_slice(snore.onset_s, snore.end_s, sound.rate_hz)]
        )
        yield [pitch_hz(values, sound.rate_hz), *formants_hz(values, sound.rate_hz)]
