"""Real snores and other sounds, laid into a quiet track: python -m benchmarks.snores"""

import io
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from benchmarks.common import options, print_table
from somnocam.formats.video.sound import SOUND_HZ
from somnocam.signals.sound.snores import find_snores
from somnocam.types import Floats, Signal
from training.sources import read_rows

_PAUSE_S, _HISS = 4, 3e-4
_PER_TRACK = 30


class Clip(NamedTuple):
    kind: str
    group: str
    values: Floats


def read_clips(data: Path) -> list[Clip]:
    snores, household = data / "audio/snores", data / "audio/household"
    clips = [
        Clip(row["label"], row["group"], _decoded(str(snores / row["file"])))
        for row in read_rows(snores / "labels.csv")
    ]
    others = sorted(household.glob("*/*.ogg"))
    return clips + [Clip("household", path.parent.name, _decoded(str(path))) for path in others]


def quiet_track(clips: list[Clip]) -> tuple[Floats, Floats]:
    """The track, and the start and end of each clip in it."""
    pause = np.zeros(_PAUSE_S * SOUND_HZ)
    parts = [part for clip in clips for part in (pause, clip.values)] + [pause]
    values = np.concatenate(parts)
    values += np.random.default_rng(0).normal(0, _HISS, len(values))
    edges_s = np.cumsum([len(part) for part in parts[:-1]]).reshape(-1, 2) / SOUND_HZ
    return values.clip(-1, 1).astype(np.float32), edges_s


def called_snores(clips: list[Clip], *, coded: bool) -> np.ndarray:
    """For each clip, whether a snore was found in it. Kinds are mixed in each track."""
    order, called = np.random.default_rng(0).permutation(len(clips)), np.zeros(len(clips), bool)
    for part in np.array_split(order, max(len(clips) // _PER_TRACK, 1)):
        values, edges_s = quiet_track([clips[index] for index in part])
        found = find_snores(Signal(_g711(values) if coded else values, SOUND_HZ))
        called[part] = [any(e.onset_s < b and e.end_s > a for e in found) for a, b in edges_s]
    return called


def _decoded(file: str | io.BytesIO) -> Floats:
    resampler = av.AudioResampler("flt", "mono", SOUND_HZ)
    with av.open(file) as container:
        frames = [out for frame in container.decode(audio=0) for out in resampler.resample(frame)]
    return np.concatenate([frame.to_ndarray()[0] for frame in frames])


def _g711(values: Floats) -> Floats:
    with av.open(file := io.BytesIO(), "w", format="wav") as container:
        stream = container.add_stream("pcm_mulaw", SOUND_HZ, layout="mono")
        frame = av.AudioFrame.from_ndarray(values[None], "flt", "mono")
        frame.sample_rate = SOUND_HZ
        container.mux([*stream.encode(frame), *stream.encode()])
    return _decoded(io.BytesIO(file.getvalue()))


def main() -> None:
    clips = read_clips(options(__doc__).data)
    kinds = np.array([clip.kind for clip in clips])
    plain, coded = (called_snores(clips, coded=each) for each in (False, True))
    groups = {
        "Snores": kinds == "snoring",
        "Other sounds of the same set": kinds == "no_snoring",
        "Household sounds, 5 s each": kinds == "household",
    }
    print_table(
        [
            {
                "Clips": name,
                "Count": own.sum(),
                "Called a snore": f"{plain[own].mean():.0%}",
                "After G.711": f"{coded[own].mean():.0%}",
            }
            for name, own in groups.items()
        ]
    )


if __name__ == "__main__":
    main()
