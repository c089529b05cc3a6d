"""The shares of a run that go to posture and to sound: python -m benchmarks.shares

Work on the decoding threads is counted in full, though it overlaps, so this is an upper bound.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from scipy.io import wavfile

import somnocam
from benchmarks.speed import CLIP
from benchmarks.timing import FFMPEG, looped, timed
from somnocam.analysis import summarize
from somnocam.analysis.measure import camera
from somnocam.formats.video.sound import SOUND_HZ
from somnocam.models import network
from somnocam.vision.stills import StillTaker
from validation.common import options, print_table
from validation.samples import SAMPLES
from validation.snores import quiet_track, read_clips

_STEPS = {
    "Posture": [
        (network.OnnxNetwork, "__init__"),
        (StillTaker, "add"),
        (camera, "locate_bed"),
        (camera, "look_at_spells"),
        (camera, "read_postures"),
    ],
    "Sound": [(camera, "measure_sound"), (summarize, "summarize_snoring")],
}


def measure(video: Path) -> dict[str, str]:
    spent_s = dict.fromkeys(_STEPS, 0.0)

    def clocked(job: str, step: Callable[..., object]) -> Callable[..., object]:
        def run(*arguments: object, **keywords: object) -> object:
            started = time.perf_counter()
            result = step(*arguments, **keywords)
            spent_s[job] += time.perf_counter() - started
            return result

        return run

    with ExitStack() as stack, TemporaryDirectory() as scratch:
        for job, steps in _STEPS.items():
            for owner, name in steps:
                stack.enter_context(patch.object(owner, name, clocked(job, getattr(owner, name))))
        network._shipped.cache_clear()
        started = time.perf_counter()
        somnocam.analyze(video, scratch, cache=False)
        whole_s = time.perf_counter() - started
    added = {f"{job} adds": f"{own_s / (whole_s - own_s):.0%}" for job, own_s in spent_s.items()}
    return {"Whole run": f"{whole_s:.0f} s", **added}


def with_snores(video: Path, data: Path, cache: Path) -> Path:
    """A real snore every five seconds, as 16 kHz AAC."""
    if not (path := cache / f"{video.stem}-with-sound.mp4").exists():
        track, _ = quiet_track([clip for clip in read_clips(data) if clip.kind == "snoring"])
        wavfile.write(sound := cache / "snores.wav", SOUND_HZ, track)
        options = "-c:v copy -c:a aac -ar 16000 -shortest".split()  # noqa: SIM905
        timed(*FFMPEG, "-i", video, "-stream_loop", "2", "-i", sound, *options, path)
    return path


def main() -> None:
    chosen = options(__doc__)
    videos = {
        "30 min of 720p, lying still": looped(CLIP.render(chosen.data, chosen.cache), 15),
        "`simulated_osa.mp4`: 26 min of 270p, restless": SAMPLES / "simulated_osa.mp4",
    }
    print_table(
        [
            {"Video": name, **measure(with_snores(video, chosen.data, chosen.cache))}
            for name, video in videos.items()
        ]
    )


if __name__ == "__main__":
    main()
