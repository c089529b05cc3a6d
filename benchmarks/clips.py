"""The clips of a whole night at 1080p: python -m benchmarks.clips

The night is a short piece, looped without encoding it again, and takes 7 GB while this runs. To
spare an hour of analysis, its result is that of the piece, repeated. The keyframes are those of the
long file, so seeking and decoding are as in any night.
"""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import somnocam
from benchmarks.common import parse_run, print_table
from benchmarks.speed import HEVC
from benchmarks.timing import FFMPEG, SOMNOCAM, converted, timed
from somnocam.core.night import NightData
from somnocam.formats.video.packets import DecodeLog, VideoSegment, demux_segments
from somnocam.formats.video.probe import probe_video
from somnocam.results.saving import write_result
from somnocam.storage.identity import file_identity
from somnocam.types import Signal
from validation.replay import Replay

PIECE = Replay("a01", "lab", 7200, 3, width=640, fps=15)
_LOOPS = 160
_SOUND = "-f lavfi -i anoisesrc=r=16000:a=0.02 -shortest -c:a aac"


def repeated(piece: NightData, video: Path) -> NightData:
    """Return a piece's result as that of the video which loops it."""
    piece_s = 60 * PIECE.minutes

    def loop(spans: tuple) -> tuple:
        starts_s = [number * piece_s for number in range(_LOOPS)]
        return tuple(replace(each, onset_s=each.onset_s + s) for s in starts_s for each in spans)

    signals = {}
    for label, signal in piece.signals.items():
        once = signal.values[: round(piece_s * signal.rate_hz)]
        signals[label] = replace(signal, values=np.tile(once, _LOOPS))
    log = DecodeLog()
    for _ in demux_segments([VideoSegment(video, probe_video(video))], log):
        pass
    summary = piece.summary
    summary["recording"] |= {"sources": [str(video)], "duration_s": _LOOPS * piece_s}
    summary["provenance"]["identities"] = [file_identity(video)]
    return replace(
        piece,
        events=loop(piece.events),
        epochs=loop(piece.epochs),
        postures=loop(piece.postures),
        signals=signals,
        landmarks=log.landmarks,
    )


def with_oxygen(night: NightData) -> NightData:
    """Return a night whose oxygen is lowest 25 s after each event, which makes its clips longer."""
    values = np.full(round(night.summary["recording"]["duration_s"]), 96.0)
    for event in night.respiratory:
        values[round(event.end_s) + 25 :][:1] = 90
    return replace(night, signals=night.signals | {"SpO2": Signal(values, 1, "%")})


def main() -> None:
    """Time `somnocam clips`, without and with an oximeter."""
    chosen = parse_run(__doc__)
    small = PIECE.render(chosen.data, chosen.cache)
    piece = converted(small, "clips-1080p", f"{_SOUND} -vf noise=c0s=4:c0f=t {HEVC}")
    analysed = chosen.cache / "clips-1080p.somnocam"
    if not analysed.exists():
        somnocam.analyze(piece, analysed)
    rows = []
    with TemporaryDirectory(dir=chosen.cache) as scratch:
        video = Path(scratch, "night.mp4")
        timed(*FFMPEG, "-stream_loop", str(_LOOPS - 1), "-i", piece, "-c", "copy", video)
        night = repeated(somnocam.load(analysed), video)
        for name, each in (("Video alone", night), ("With an oximeter", with_oxygen(night))):
            result = Path(scratch, f"{name}.somnocam")
            output = Path(scratch, name)
            write_result(each, "", result)
            cost = timed(*SOMNOCAM, "clips", result, "-o", output)
            files = list(output.glob("*.mp4"))
            length_s = sum(probe_video(file).declared_duration_s or 0 for file in files)
            rows.append(
                {
                    "Night": name,
                    "Clips": f"{len(files)}, {length_s:.0f} s in all",
                    "Largest": f"{max(file.stat().st_size for file in files) / 1e6:.1f} MB",
                    "Wall time": f"{cost.wall_s:.0f} s",
                    "CPU time": f"{cost.cpu_s:.0f} s",
                    "Peak memory": f"{cost.peak_mb:.0f} MB",
                }
            )
    print_table(rows)


if __name__ == "__main__":
    main()
