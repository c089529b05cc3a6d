"""Real codecs, and a simulated room, microphone and automatic gain, for sound at 8 kHz."""

import io
from collections.abc import Callable

import av
import numpy as np
from scipy import signal

from somnocam.formats.video.sound import SOUND_HZ
from somnocam.signals.spans import block_means
from somnocam.types import Floats

HISS = 3e-4
WORST = "Echo, no bass, fan, gain and A-law"
_GAIN_STEP = SOUND_HZ // 100


def decoded(file: str | io.BytesIO) -> Floats:
    resampler = av.AudioResampler("flt", "mono", SOUND_HZ)
    with av.open(file) as container:
        frames = [out for frame in container.decode(audio=0) for out in resampler.resample(frame)]
    return np.concatenate([frame.to_ndarray()[0] for frame in frames])


def a_law(values: Floats) -> Floats:
    return _coded(values, "pcm_alaw", "wav")


def aac(values: Floats) -> Floats:
    """At 16 kbit/s. The encoder's delay of 1024 samples is taken off."""
    return _coded(values, "aac", "adts")[1024:][: len(values)]


def across_a_room(values: Floats, seed: int = 0) -> Floats:
    """Add an echo that is as strong as the direct sound, and dies by 60 dB in 0.4 s."""
    times_s = np.arange(round(0.4 * SOUND_HZ)) / SOUND_HZ
    response = np.random.default_rng(seed).normal(size=len(times_s)) * 1e-3 ** (times_s / 0.4)
    response /= np.linalg.norm(response)
    response[0] = 1
    return signal.oaconvolve(values, response / np.sqrt(2))[: len(values)]


def small_microphone(values: Floats) -> Floats:
    """Lose the bass under 250 Hz."""
    return signal.sosfilt(signal.butter(2, 250, "high", fs=SOUND_HZ, output="sos"), values)


def muffled(values: Floats) -> Floats:
    """Lose the treble over 400 Hz as under a duvet, and 15 dB more, against the same hiss."""
    dull = signal.sosfilt(signal.butter(2, 400, fs=SOUND_HZ, output="sos"), values)
    return 0.18 * dull + np.random.default_rng(1).normal(0, HISS, len(values))


def with_fan(values: Floats, fan: Floats, level_db: float = -45, period_s: float = 47) -> Floats:
    """Switch a fan on for half of each period. Its level is in decibels of full scale."""
    is_on = np.arange(len(values)) / SOUND_HZ % period_s > period_s / 2
    return values + is_on * np.resize(fan, len(values)) * 10 ** (level_db / 20) / fan.std()


def automatic_gain(values: Floats, release_db_per_s: float = 10) -> Floats:
    """Aim at -20 dB with up to 30 dB of gain, which falls at once and recovers slowly."""
    wanted_db = np.minimum(-20 - 10 * np.log10(block_means(values**2, _GAIN_STEP) + 1e-12), 30)
    recovery_db = np.arange(len(wanted_db)) * release_db_per_s * _GAIN_STEP / SOUND_HZ
    gain_db = np.minimum.accumulate(wanted_db - recovery_db) + recovery_db
    places = np.arange(len(values)) / _GAIN_STEP
    return values * np.interp(places, np.arange(len(gain_db)), 10 ** (gain_db / 20))


def conditions(fan: Floats) -> dict[str, Callable[[Floats], Floats]]:
    """Each way in which the benchmark hears a track, by name."""
    return {
        "As recorded": lambda values: values,
        "A-law": a_law,
        "AAC, 16 kbit/s": aac,
        "Automatic gain": automatic_gain,
        "A fan that goes on and off": lambda values: with_fan(values, fan),
        "Muffled and faint": muffled,
        "Echo and no bass": lambda values: small_microphone(across_a_room(values)),
        WORST: lambda values: a_law(
            automatic_gain(small_microphone(with_fan(across_a_room(values), fan)))
        ),
    }


def _coded(values: Floats, codec: str, container_format: str) -> Floats:
    file = io.BytesIO()
    with av.open(file, "w", format=container_format) as container:
        stream = container.add_stream(codec, SOUND_HZ, layout="mono")
        stream.bit_rate = 16_000
        frame = av.AudioFrame.from_ndarray(np.float32(values.clip(-1, 1)[None]), "flt", "mono")
        frame.sample_rate = SOUND_HZ
        container.mux([*stream.encode(frame), *stream.encode()])
    return decoded(io.BytesIO(file.getvalue()))
