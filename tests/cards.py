"""Cut a recording into files, as cameras do."""

import subprocess
from functools import cache
from hashlib import sha1
from pathlib import Path

import av
import imageio_ffmpeg

from somnocam.formats.cards.segments import find_recording
from somnocam.formats.video.packets import DecodeLog, demux_segments

_CUTS = {}  # Many tests want the same part of the same video.


def ffmpeg(*arguments):
    """Run ffmpeg, whose last argument is the file to write."""
    output = Path(arguments[-1])
    output.parent.mkdir(parents=True, exist_ok=True)
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-v", "error", "-y", *arguments]
    subprocess.run(list(map(str, command)), check=True)
    return output


def cut(source, path, start_s=0, end_s=1e9, *, tags=(), kind=None, restart=True, speed=1):
    """Copy the frames of a span as they are, whether or not the first is a keyframe."""
    path.parent.mkdir(parents=True, exist_ok=True)
    whole = sha1(Path(source).read_bytes()).digest()
    key = whole, start_s, end_s, str(tags), kind or path.suffix, restart, speed
    if key in _CUTS:
        return put(path, _CUTS[key])
    options = {"movflags": "use_metadata_tags"} if tags else {}
    with av.open(str(source)) as video, av.open(str(path), "w", kind, options=options) as part:
        part.metadata.update(tags)
        stream = part.add_stream_from_template(video.streams.video[0])
        for packet in video.demux(video=0):
            if packet.size and start_s - 1e-3 < packet.pts * packet.time_base < end_s - 1e-3:
                shift = round(restart * start_s / packet.time_base)
                packet.pts = round((packet.pts - shift) / speed)
                packet.dts = round((packet.dts - shift) / speed)
                packet.duration = round(packet.duration / speed)
                packet.stream = stream
                part.mux(packet)
    _CUTS[key] = path.read_bytes()
    return path


def put(path, content=b"not video"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def facts(night):
    """The start, the duration, and the breathing rate to the nearest whole one."""
    recording = night.summary["recording"]
    rate_bpm = night.summary["breathing"]["rate_bpm"]
    return recording["start"], round(recording["duration_s"], 1), rate_bpm and round(rate_bpm)


def gaps(night):
    return [(event.onset_s, event.end_s) for event in night.events if event.type == "gap"]


def played(recording):
    """The time and the last bytes of each frame that an analysis would see, and the night's end.

    If these are those of the uncut video, then so is all that is measured from them.
    """
    log = DecodeLog()
    frames = demux_segments(recording.segments, log, recording.until_s)
    shown = [(round(frame.time_s, 1), bytes(frame.data)[-5:]) for frame in frames if frame.shown]
    return sorted(shown), round(log.end_s, 1)


@cache
def played_whole(source):
    return played(find_recording([source]))


def start_of(recording):
    return recording.start and recording.start.isoformat()


def note_codes(recording):
    return {code for code, _ in recording.notes}
