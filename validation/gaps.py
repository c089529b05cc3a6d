"""The index of a severe half hour that a recorder saves in clips: python -m validation.gaps"""

from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import av

import somnocam
from validation.common import options, print_table
from validation.replay import Replay

# Seconds kept and seconds lost. Each sum is a multiple of the 3 s between keyframes.
CASES = (58, 2), (30, 6), (30, 30), (63, 12), (90, 30), (120, 60), (300, 30)
STRETCHES = {"a01": 7200, "psg999": 600}


def cut_into_clips(video: Path, clip_s: int, gap_s: int, parent: Path) -> Path:
    """Copy a video's packets into files that are named by their times, and return their folder."""
    (folder := parent / f"{video.stem}-{clip_s}-{gap_s}").mkdir()
    with av.open(str(video)) as source:
        stream, clip, first = source.streams.video[0], None, 0
        for packet in (packet for packet in source.demux(stream) if packet.pts is not None):
            time_s = round(float(packet.pts * packet.time_base), 3)
            if packet.is_keyframe and time_s % (clip_s + gap_s) == 0:
                if clip:
                    clip.close()
                start = datetime(2026, 1, 31, 23) + timedelta(seconds=time_s)
                clip, first = av.open(str(folder / f"{start:%Y%m%d_%H%M%S}.mp4"), "w"), packet.pts
                copy = clip.add_stream_from_template(stream)
            if time_s % (clip_s + gap_s) < clip_s:
                packet.pts, packet.dts, packet.stream = packet.pts - first, packet.dts - first, copy
                clip.mux(packet)
        clip.close()
    return folder


def main() -> None:
    chosen, rows = options(__doc__), []
    for night, start_s in STRETCHES.items():
        video = Replay(night, "home", start_s, 30, 320, 5).render(chosen.data, chosen.cache)
        with TemporaryDirectory() as scratch:
            inputs = {"No gaps": video} | {
                f"{clip_s} s, {gap_s} s": cut_into_clips(video, clip_s, gap_s, Path(scratch))
                for clip_s, gap_s in CASES
            }
            found = {name: somnocam.analyze(path).summary for name, path in inputs.items()}
        rows.append(
            {"Night": night} | {n: s["respiratory"]["events_per_hour"] for n, s in found.items()}
        )
    print_table(rows)


if __name__ == "__main__":
    main()
