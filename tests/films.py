"""Small pictures and videos with known motion, made without the simulator."""

from copy import deepcopy
from fractions import Fraction
from functools import cache, lru_cache

import av
import cv2
import numpy as np

from somnocam.analysis.measure.camera import trace_motion
from somnocam.analysis.score.detector import classify_events, detect_candidates
from somnocam.models.events import EventScorer
from somnocam.models.sleep import SleepModel
from somnocam.vision.flow import tile_motion

HEIGHT = 108
WIDTH = 192
Y, X = np.mgrid[:HEIGHT, :WIDTH].astype(np.float32)
UNMOVED_PX = 0.01  # OpenCV interpolates in steps of 1/32 pixel


def texture(seed=0, shape=(HEIGHT, WIDTH), grain=1.5):
    noise = np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)
    smooth = cv2.GaussianBlur(noise, (0, 0), grain)
    return 110 + 18 * smooth / smooth.std()


def patch(x, y, radius=16):
    return np.exp(-((X - x) ** 2 + (Y - y) ** 2) / radius**2)


COVER = texture()
CHEST = patch(80, 54)


def warp(picture, right, down):
    """Move each pixel. Interpolation is dear, so it is kept to the rectangle that moves."""
    x = np.float32(X - right)
    y = np.float32(Y - down)
    moves = (np.abs(x - X) > UNMOVED_PX) | (np.abs(y - Y) > UNMOVED_PX)
    left, top, width, height = cv2.boundingRect(moves.view(np.uint8))
    warped = picture.copy()
    if width:
        box = np.s_[top : top + height, left : left + width]
        warped[box] = cv2.remap(
            picture, x[box], y[box], cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT
        )
    return warped


def breath(time_s, rate_bpm=15):
    """From 0 to 1, with a brief top."""
    return (
        np.sin(np.pi * time_s * rate_bpm / 60) ** 4 * 0.4
        + np.sin(np.pi * time_s * rate_bpm / 60) ** 2 * 0.6
    )


@cache
def first_noise():
    """The sensor noise with which every film begins, and the generator that carries on from it."""
    rng = np.random.default_rng(1)
    return rng.standard_normal((600, HEIGHT, WIDTH), dtype=np.float32), rng


def sensor_noise():
    first, rng = first_noise()
    yield from first
    rng = deepcopy(rng)
    while True:
        yield rng.standard_normal((HEIGHT, WIDTH), dtype=np.float32)


def film(draw, duration_s, fps=5, noise=1.0):
    """Timed pictures from `draw(time_s)`, with sensor noise."""
    times_s = np.arange(round(duration_s * fps)) / fps
    for time_s, grain in zip(times_s, sensor_noise(), strict=False):
        picture = draw(time_s) + noise * grain
        yield float(time_s), picture.round().clip(0, 255).astype(np.uint8)


@lru_cache(maxsize=256)
def lifted_cover(lift_px):
    return warp(COVER, 0, -lift_px * CHEST)


def breathing_pictures(duration_s, rate_bpm=15, fps=10, depth=lambda time_s: 0.8):
    return film(lambda t: lifted_cover(round(depth(t) * breath(t, rate_bpm), 6)), duration_s, fps)


def motion_of(pictures):
    return tile_motion(pictures)


def write_video(
    path, pictures, *, codec="libx264", pixels="yuv420p", tuning=(), tags=(), **container
):
    """Encode timed pictures with their own timestamps, under a header that claims 10 fps."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w", **container) as output:
        output.metadata.update(tags)
        options = {"crf": "22", "preset": "veryfast"} if "x26" in codec else {"b": "400k"}
        stream = output.add_stream(codec, rate=10, options=options | dict(tuning))
        encoder = stream.codec_context
        for index, (time_s, picture) in enumerate(pictures):
            if index == 0:
                encoder.height, encoder.width = picture.shape
                encoder.pix_fmt = pixels
            frame = av.VideoFrame.from_ndarray(picture, format="gray")
            frame.pts = round(time_s * 10)
            frame.time_base = Fraction(1, 10)
            output.mux(stream.encode(frame))
        output.mux(stream.encode())
    return path


def restamp(source, path, change, *, monotonic=True, prepare=lambda output, stream: None):
    """Copy a video's frames as they are, with `change(index, seconds)` as their timestamps."""
    with av.open(str(source)) as original, av.open(str(path), "w") as output:
        stream = output.add_stream_from_template(original.streams.video[0])
        prepare(output, stream)
        packets = (packet for packet in original.demux(video=0) if packet.size)
        for index, packet in enumerate(packets):
            seconds = packet.pts * packet.time_base
            shift = round(change(index, seconds) - seconds, 3)
            packet.pts += round(shift / packet.time_base)
            packet.dts = packet.pts if monotonic else packet.dts
            packet.stream = stream
            output.mux(packet)
    return path


def codes(night):
    """The warnings, but for the one that every picture of a bare cloth gets."""
    return {warning["code"] for warning in night.summary["warnings"]} - {"no_bed_found"}


def clock_pictures(times_s):
    """Pictures that spell their own time, in tenths of a second, as twelve black or white bars."""
    for time_s in times_s:
        bits = round(10 * time_s) >> np.arange(12) & 1
        yield (
            float(time_s),
            np.tile(np.repeat(255 * bits, WIDTH // 12), (HEIGHT, 1)).astype(np.uint8),
        )


def time_shown(row):
    """Read a row of such a picture."""
    bits = np.asarray(row)[WIDTH // 24 :: WIDTH // 12] > 128
    return bits @ (1 << np.arange(12)) / 10


def uneven_night(folder):
    """Ten frames a second, then five, then ten: H.265 with B-frames."""
    times_s = [*np.arange(0, 25, 0.1), *np.arange(25, 55, 0.2), *np.arange(55, 70, 0.1)]
    tuning = {"x265-params": "keyint=40:log-level=none"}
    return write_video(
        folder / "uneven.mkv", clock_pictures(times_s), codec="libx265", tuning=tuning
    )


def segmented_night(folder):
    """Files at 0, 17 and 45 s, of which the second ends at 34 s."""
    for start_s, end_s in ((0, 17), (17, 34), (45, 70)):
        pictures = ((t - start_s, p) for t, p in clock_pictures(np.arange(start_s, end_s, 0.1)))
        name = f"20260131_23{10 + start_s // 60}{start_s % 60:02}.mp4"
        write_video(folder / "segmented" / name, pictures, tuning={"g": "30"})
    return folder / "segmented"


def add_sound(video, path, values, codec="aac"):
    """Copy a video with 8 kHz sound beside its pictures."""
    with av.open(str(video)) as original, av.open(str(path), "w") as output:
        pictures = output.add_stream_from_template(original.streams.video[0])
        sound = output.add_stream(codec, 8000, layout="mono")
        packets = [packet for packet in original.demux(video=0) if packet.size]
        for packet in packets:
            packet.stream = pictures
        for start in range(0, len(values), 1024):
            frame = av.AudioFrame.from_ndarray(
                np.float32(values[None, start : start + 1024]), "flt", "mono"
            )
            frame.sample_rate = 8000
            frame.pts = start
            packets += sound.encode(frame)
        output.mux(sorted([*packets, *sound.encode()], key=lambda p: p.dts * p.time_base))
    return path


def detected_in(motion):
    candidates = detect_candidates(trace_motion(motion), EventScorer.read(), SleepModel.read())
    return classify_events(candidates)
