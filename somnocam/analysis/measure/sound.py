"""Measure the level of a video's sound track, and find the sounds in it that are like snores."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from somnocam.analysis.measure.footage import Footage
from somnocam.analysis.measurements import SoundMeasurements
from somnocam.core.arrays import Signal
from somnocam.core.constants import RATE_HZ
from somnocam.core.events import Event
from somnocam.core.progress import Progress
from somnocam.core.seek_point import SeekPoint
from somnocam.formats.video.probe import VideoFile
from somnocam.formats.video.seeking import seek_points_between
from somnocam.formats.video.sound import read_sound
from somnocam.signals.sound.pitch_formants import formants_hz, pitch_hz
from somnocam.signals.sound.snores import snore_sounds, sound_level
from somnocam.signals.spans import fixed_blocks, sample_slice

# Judgement: sound is measured in blocks of this length, each with this margin on either side.
_BLOCK_S = 300
_MARGIN_S = 5
# Judgement: the most snores in a block whose pitch and formants are measured.
_MAX_VOICES_PER_BLOCK = 12

_SEEK_AHEAD_S = 10  # Sound may be stored before its pictures, but never by as much as this.


class _SoundBlock(NamedTuple):
    """A block's samples, the keyframes from which it is read, and their files by index."""

    samples: slice
    seek_points: list[SeekPoint]
    videos: dict[int, VideoFile]


def measure_sound(footage: Footage, progress: Progress) -> SoundMeasurements | None:
    """Return the night's sound level and snores, or None if there is no sound or only silence."""
    if not any(video.has_sound for video in footage.recording.videos):
        return None
    progress("Listening", 0, None)
    spans = fixed_blocks(len(footage.motion), _BLOCK_S * RATE_HZ)
    blocks = [_locate_block(footage, samples) for samples in spans]
    parts = list(footage.map_pieces(_measure_block, blocks))

    level = np.concatenate([part.level.values for part in parts])
    if not np.isfinite(level).any():
        return None
    snores: list[Event] = []
    voices: dict[Event, list[float]] = {}
    for part in parts:
        snores += part.snores
        voices |= part.voices
    return SoundMeasurements(snores, Signal(level, RATE_HZ, "dB"), voices)


def _locate_block(footage: Footage, samples: slice) -> _SoundBlock:
    """Return where in the night's files a block and its margins can be read."""
    start_s = samples.start / RATE_HZ - _MARGIN_S - _SEEK_AHEAD_S
    end_s = samples.stop / RATE_HZ + _MARGIN_S
    seek_points = []
    videos = {}
    for in_one_file in seek_points_between(footage.log.landmarks, start_s, end_s):
        source = in_one_file[0].source
        video = footage.recording.segments[source].video
        assert video is not None  # A file that cannot be read has no keyframes.
        videos[source] = video
        seek_points += in_one_file
    return _SoundBlock(samples, seek_points, videos)


def _measure_block(block: _SoundBlock) -> SoundMeasurements:
    """Return one block's level, and the snores that begin in it, on the night's clock."""
    start_s = block.samples.start / RATE_HZ
    end_s = block.samples.stop / RATE_HZ
    origin_s = start_s - _MARGIN_S
    sound = read_sound(block.seek_points, block.videos.__getitem__, origin_s, end_s + _MARGIN_S)

    heard = [snore for snore in snore_sounds(sound) if start_s <= origin_s + snore.onset_s < end_s]
    snores = [replace(snore, onset_s=origin_s + snore.onset_s) for snore in heard]
    step = len(snores) // _MAX_VOICES_PER_BLOCK + 1
    voices = {}
    for index in range(0, len(snores), step):
        voices[snores[index]] = _pitch_and_formants(sound, heard[index])

    first = _MARGIN_S * RATE_HZ
    length = block.samples.stop - block.samples.start
    level = sound_level(sound, RATE_HZ).values[first : first + length]
    return SoundMeasurements(snores, Signal(level, RATE_HZ), voices)


def _pitch_and_formants(sound: Signal, snore: Event) -> list[float]:
    """Return the pitch and three formants, in Hz, of a snore that is on the clock of `sound`."""
    values = np.nan_to_num(sound.values[sample_slice(snore.onset_s, snore.end_s, sound.rate_hz)])
    return [pitch_hz(values, sound.rate_hz), *formants_hz(values, sound.rate_hz)]
