"""The index of a severe half hour that a recorder saves as clips with gaps between them."""

from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import av

import somnocam
from validation.columns import CONTEXT, FIXED, nearer_to
from validation.replay import REPLAY_DATA, Replay
from validation.tables import Rows, Run, table

# Seconds kept and seconds lost. Each sum is a multiple of the 3 s between keyframes.
CASES = ((58, 2), (30, 6), (30, 30), (63, 12), (90, 30), (120, 60), (300, 30))
_STARTS_S = {"a01": 7200, "psg999": 600}
_FIRST_CLIP = datetime(2026, 1, 31, 23)


def cut_into_clips(video: Path, clip_s: int, gap_s: int, parent: Path) -> Path:
    """Copy a video's packets into files that are named by their times, and return their folder."""
    folder = parent / f"{video.stem}-{clip_s}-{gap_s}"
    folder.mkdir()
    with av.open(str(video)) as source:
        stream = source.streams.video[0]
        clip = None
        for packet in source.demux(stream):
            if packet.pts is None:
                continue
            time_s = round(float(packet.pts * packet.time_base), 3)
            into_cycle_s = time_s % (clip_s + gap_s)
            if packet.is_keyframe and into_cycle_s == 0:
                if clip:
                    clip.close()
                start = _FIRST_CLIP + timedelta(seconds=time_s)
                clip = av.open(str(folder / f"{start:%Y%m%d_%H%M%S}.mp4"), "w")
                clip_stream = clip.add_stream_from_template(stream)
                first_pts = packet.pts
            if into_cycle_s < clip_s:
                packet.pts -= first_pts
                packet.dts -= first_pts
                packet.stream = clip_stream
                clip.mux(packet)
        clip.close()
    return folder


@table(
    "gaps",
    {"Night": FIXED, "Whole": CONTEXT} | {f"{c}+{g}": nearer_to("Whole") for c, g in CASES},
    cpu_min=3,
    data=REPLAY_DATA,
)
def index_with_gaps(run: Run) -> Rows:
    """Score half an hour each of two people's replays, whole and cut into regular clips."""
    for night, start_s in _STARTS_S.items():
        video = Replay(night, "home", start_s, 30, width=320, fps=5).render(run.data, run.cache)
        with TemporaryDirectory() as scratch:
            recordings = [video]
            for clip_s, gap_s in CASES:
                recordings.append(cut_into_clips(video, clip_s, gap_s, Path(scratch)))
            summaries = [somnocam.analyze(recording).summary for recording in recordings]
        yield [night] + [summary["respiratory"]["events_per_hour"] for summary in summaries]
