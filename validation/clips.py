"""The short replays on which finding breathing is measured, and their true rates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy import signal

from tests.movers import MOVERS
from validation.replay import CAMERAS, Replay, View

# Amplitude in pixels and radius: the replays that come nearest to real home cameras.
FAINT = (0.35, 0.035), (0.42, 0.03), (0.45, 0.025)
SIZES_PX = 0.1, 0.15, 0.2, 0.3, 0.45, 0.7

TUNING_NIGHTS = "c01", "b01", "AP01", "psg995"
TUNING_VIEWS = (
    View(),
    View("eventsleep/es09_c1_left.png"),
    View("eventsleep/es09_c1_prone.png"),
    View("eventsleep/es09_c2_supine.png"),
    View("ward/029_left.jpg", (0.35, 0.55), (0.43, 0.56), 0.7),
    View("ward/046_supine.jpg", (0.27, 0.48), (0.25, 0.58), 1.0),
    View("level/03_right.jpg", (0.65, 0.72), (0.55, 0.72), 1.0),
    View("level/07_supine.jpg", (0.65, 0.72), (0.55, 0.72), 0.7),
)
SET_ASIDE_NIGHTS = "c03", "AP02"
SET_ASIDE_VIEWS = (
    View("eventsleep/es09_c1_right.png"),
    View("eventsleep/es09_c3_supine.png"),
    View("ward/016_supine.jpg", (0.53, 0.49), (0.53, 0.58), 0.7),
    View("level/26_supine.jpg", (0.65, 0.72), (0.55, 0.72), 1.0),
)
EMPTY_BEDS = tuple(
    View(name, gain=gain)
    for name, gain in (
        ("ward/000_empty.jpg", 0.7),
        ("ward/044_empty.jpg", 1.0),
        ("ward/076_empty.jpg", 0.4),
        ("bedrooms/100_bedroom.jpg", 0.5),
        ("bedrooms/226_bedroom.jpg", 1.0),
        ("bedrooms/351_bedroom.jpg", 0.3),
        ("bedrooms/463_bedroom.jpg", 0.7),
    )
)


def true_rate_bpm(replay: Replay, data: Path) -> float | None:
    """Return the belts' mean rate, or None unless their breaths are steady enough to have one.

    Steady means that the count of breaths agrees with the spectral peak, that no breath is far
    longer or shorter than the rest, and that the usual one is near the night's usual size.
    """
    rate_hz = replay.fps / replay.speed
    belt = replay.belts(data, replay.times_s).mean(axis=0)
    belt = signal.sosfiltfilt(signal.butter(2, (0.1, 0.7), "band", fs=rate_hz, output="sos"), belt)
    peaks, about = signal.find_peaks(belt, prominence=0.3)
    if len(peaks) < 5:
        return None
    intervals_s = np.diff(peaks) / replay.fps
    frequencies, power = signal.periodogram(belt, replay.fps, nfft=8192)
    rate_bpm = 60 / intervals_s.mean()
    is_steady = (
        abs(rate_bpm - 60 * frequencies[power.argmax()]) < replay.speed
        and intervals_s.max() < 1.6 * intervals_s.min()
        and np.ptp(peaks) > 0.8 * len(belt)
        and 0.75 < np.median(about["prominences"]) < 1.3
    )
    return float(rate_bpm) if is_steady else None


def breathing_clips(
    data: Path, count: int, nights: Sequence[str], views: Sequence[View], seed: int
) -> Iterator[Replay]:
    """Yield steady minutes. A third are sped up to 25-45 breaths a minute, and a third twitch."""
    rng = np.random.default_rng(seed)
    for index in range(count):
        night = nights[(index + index // len(views)) % len(nights)]
        view = views[index % len(views)]
        fast_bpm = rng.uniform(25, 45)
        while True:
            clip = Replay(night, "relay", int(rng.integers(600, 14000)), 1, view=view)
            rate_bpm = true_rate_bpm(clip, data)
            if rate_bpm and index % 3 == 1:
                clip = replace(clip, speed=round(fast_bpm / rate_bpm, 2))
            if rate_bpm and true_rate_bpm(clip, data):
                break
        twitches = int(rng.integers(1, 4)) if rng.random() < 1 / 3 else 0
        yield replace(clip, twitches=twitches, seed=1000 * seed + index)


def faint_clips(data: Path, *, set_aside: bool) -> list[Replay]:
    """Return 20 tuning clips at each faint setting, or 10 of the pictures and nights set aside."""
    clips = []
    for seed, (amplitude_px, radius) in enumerate(FAINT):
        if set_aside:
            minutes = breathing_clips(data, 10, SET_ASIDE_NIGHTS, SET_ASIDE_VIEWS, seed + 10)
        else:
            minutes = breathing_clips(data, 20, TUNING_NIGHTS, TUNING_VIEWS, seed)
        clips += [replace(clip, amplitude_px=amplitude_px, radius=radius) for clip in minutes]
    return clips


def sized_clips(data: Path) -> list[Replay]:
    """Return the same twelve minutes through each camera, at each size of breath."""
    views = TUNING_VIEWS + SET_ASIDE_VIEWS
    clips = list(breathing_clips(data, len(views), TUNING_NIGHTS + SET_ASIDE_NIGHTS, views, 20))
    return [
        replace(clip, camera=camera, amplitude_px=size_px, radius=0.03)
        for camera, size_px, clip in product(CAMERAS, SIZES_PX, clips)
    ]


def still_clips(minutes: float, *, set_aside: bool, count: int = 200) -> list[Replay]:
    """Return clips in which nothing moves. Gates are set on those that are not set aside."""
    views = TUNING_VIEWS + EMPTY_BEDS[:5]
    seeds = range(count)
    if set_aside:
        views += SET_ASIDE_VIEWS + EMPTY_BEDS[5:]
        seeds = range(count, 2 * count)
    clips = []
    for seed in seeds:
        view = views[seed % len(views)]
        clips.append(Replay("none", CAMERAS[seed % 3], 37 * seed, minutes, view=view, seed=seed))
    return clips


def mover_clips(*, set_aside: bool, count: int = 24) -> list[Replay]:
    """Return `count` clips of an empty bed with each of a fan, a curtain and a flickering lamp."""
    clips = []
    for mover, clip in product(MOVERS, still_clips(1, set_aside=set_aside, count=count)):
        view = EMPTY_BEDS[clip.seed % len(EMPTY_BEDS)]
        camera = CAMERAS[clip.seed // 4 % 3]
        clips.append(replace(clip, view=view, mover=mover, camera=camera))
    return clips
