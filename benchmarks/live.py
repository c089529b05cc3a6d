"""Record over RTSP, and time the result after Ctrl+C: python -m benchmarks.live [--only N]

It needs Linux and `make .venv/mediamtx`, and takes over an hour.
"""

import os
import re
import signal
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from scipy.io import wavfile

import somnocam
from benchmarks import length, speed
from benchmarks.common import option_parser, print_table
from benchmarks.timing import FFMPEG, SOMNOCAM, converted, looped, timed
from somnocam.formats.video.sound import SOUND_HZ
from somnocam.results.recorder_folder import read_recorded_nights
from tests.record.rtsp import Server, camera_url, rtsp_server, start_recorder
from validation.command import run_from_options
from validation.snores import quiet_track, read_clips


class Feed(NamedTuple):
    """A video to play as a camera, for how long and how fast."""

    name: str
    video: Path
    minutes: float
    speed: float = 1
    is_on_one_core: bool = False


def with_snores(video: Path, data: Path, cache: Path) -> Path:
    """Return the video with a real snore every five seconds, as 16 kHz AAC."""
    path = cache / f"{video.stem}-with-sound.mp4"
    if not path.exists():
        track, _ = quiet_track([clip for clip in read_clips(data) if clip.kind == "snoring"])
        sound = cache / "snores.wav"
        wavfile.write(sound, SOUND_HZ, track)
        options = ["-c:v", "copy", "-c:a", "aac", "-ar", "16000", "-shortest"]
        timed(*FFMPEG, "-i", video, "-stream_loop", "2", "-i", sound, *options, path)
    return path


def make_feeds(data: Path, cache: Path) -> list[Feed]:
    """Return a feed for each row of the table."""
    replay = with_snores(length.looped_night(data, cache, 28), data, cache)
    large = converted(speed.CLIP.render(data, cache), "1080p", speed.HEVC)
    return [
        Feed("25 min of replayed 360p, in real time", replay, 25),
        Feed("8 h of the same, 20 times as fast", replay, 480, 20),
        Feed("6 min of 1080p H.265 in real time, on one core", looped(large, 4), 6, 1, True),
    ]


def record_feed(feed: Feed, server: Server, scratch: Path) -> dict[str, object]:
    """Record a feed until Ctrl+C, analyse the saved files afresh, and return the table's row."""
    folder = scratch / "nights"
    memory_mb = []
    lasts_s = 60 * feed.minutes / feed.speed
    with server.playing(feed.video, "bed", speed=feed.speed):
        cores = os.sched_getaffinity(0)
        os.sched_setaffinity(0, [min(cores)] if feed.is_on_one_core else cores)
        options = ["--trust-timestamps"] if feed.speed > 1 else []
        started_s = time.monotonic()
        process = start_recorder(camera_url(server.port, "bed"), folder, *options)
        os.sched_setaffinity(0, cores)
        for quarter in (1, 2, 3, 4):
            time.sleep(started_s + 1 + lasts_s * quarter / 4 - time.monotonic())
            status = Path(f"/proc/{process.pid}/status").read_text()
            memory_mb.append(int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1e3)
        process.send_signal(signal.SIGINT)
        ended_s = time.monotonic()
        *_, usage = os.wait4(process.pid, 0)
        waited_s = time.monotonic() - ended_s
    (night,) = read_recorded_nights(folder)
    cold = timed(*SOMNOCAM, "analyze", night.video, "-o", scratch / "again", "--no-cache")
    live = somnocam.load(night.result)
    again = somnocam.load(scratch / "again")
    recording = live.summary["recording"]
    cpu_s = usage.ru_utime + usage.ru_stime
    peaks_mb = *memory_mb, usage.ru_maxrss / 1e3
    return {
        "Stream": feed.name,
        "Filmed": f"{recording['analysed_s'] / 60:.1f} of {recording['duration_s'] / 60:.1f} min",
        "Result after": f"{waited_s:.0f} s",
        "`analyze` takes": f"{cold.wall_s:.0f} s",
        "Same events": f"{'all' if live.events == again.events else 'NOT all'} {len(live.events)}",
        "Of one core": f"{cpu_s / recording['duration_s']:.0%}",
        "Peak memory, by quarter and at the end": ", ".join(f"{mb:.0f}" for mb in peaks_mb) + " MB",
    }


def main() -> None:
    """Record each feed that was asked for."""
    arguments = option_parser(__doc__)
    arguments.add_argument("--only", type=int, action="append", help="a row, counted from 0")
    chosen = arguments.parse_args()
    run = run_from_options(chosen)
    rows = []
    for number, feed in enumerate(make_feeds(run.data, run.cache)):
        if not chosen.only or number in chosen.only:
            with TemporaryDirectory(dir=run.cache) as name, rtsp_server(Path(name)) as server:
                rows.append(record_feed(feed, server, Path(name).absolute()))
    print_table(rows)


if __name__ == "__main__":
    main()
