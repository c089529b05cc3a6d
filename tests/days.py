"""Simulate the card of a camera that records round the clock.

A day is 1,440 files of a minute, which repeat a few filmed ones. The light changes through the
day, someone enters the room now and then, and the sleeper turns over and has apneas.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.simulate.bedroom import Bedroom
from somnocam.simulate.camera import SimulatedCamera, record_frames
from somnocam.simulate.motion import Occupant, animate_scene
from somnocam.simulate.physiology import Sleeper, simulate_breathing
from somnocam.simulate.scene import Pose
from somnocam.simulate.script import Script
from somnocam.types import Event, Floats

NOON = datetime(2026, 1, 30, 12)
CAMERA = SimulatedCamera(width=320, fps=5, noise=1.0, quality=25, keyframe_s=4)
_BREATH_M = 0.012

Hours = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Day:
    """What happens in a day. Spans are in hours since the first midnight, from 12 to 36."""

    in_bed: Hours
    unseen: Hours = ()  # the breathing does not show
    dark: Hours = ()
    sun: float = 0.0  # the strength of a patch of light that wanders over the room


DAYS = {
    "An ordinary night": Day([(22.7, 31.1)]),
    "A nap, and two hours out of bed at night": Day([(14.4, 15), (21.5, 25), (27, 32.6)]),
    "Sleep by day": Day([(12, 16.5), (33, 36)]),
    "Sunlight wanders over the bed": Day([(23.3, 30.5)], sun=0.8),
    "No breathing shows in the first three hours": Day([(20.5, 30)], unseen=[(20.5, 23.5)]),
    "No breathing shows at all": Day([(22, 33.5)], unseen=[(12, 36)]),
    "No night vision": Day([(22, 33)], dark=[(18, 31.5)]),
}


class _Minute(NamedTuple):
    """What one file shows. `light` is None in the dark, 0 in night vision, and 1-7 by day."""

    pose: Pose
    light: int | None
    shows_breathing: bool = False
    has_apnea: bool = False
    has_visitor: bool = False


def film_day(day: Day, card: Path, seed: int, every_min: int = 1) -> None:
    """Write a file into `card` for every `every_min` minutes of a day, from noon to noon."""
    rng = np.random.default_rng(seed)
    scene = Bedroom(CAMERA.size, rng, view_m=rng.uniform(2.6, 3.4), angle_deg=rng.uniform(-15, 15))
    sleeper = Sleeper(rate_bpm=rng.uniform(12, 18))
    poses = [Pose(roll, *rng.uniform(-0.12, 0.12, 1), *rng.uniform(-1, 1, 3)) for roll in range(4)]
    library = card.with_name("filmed")
    library.mkdir()

    filmed: dict[_Minute, Path] = {}
    pose = poses[0]
    for elapsed_min in range(0, 1440, every_min):
        if rng.random() < every_min / 50:
            pose = poses[rng.integers(4)]
        minute = _choose_minute(day, 12 + elapsed_min / 60, pose, rng)
        if minute not in filmed:
            filmed[minute] = library / f"{len(filmed)}.mp4"
            _film_minute(minute, filmed[minute], scene, sleeper, day.sun, rng)
        path = card / f"record/{NOON + timedelta(minutes=elapsed_min):%Y%m%d/%H/%M}.mp4"
        path.parent.mkdir(parents=True, exist_ok=True)
        os.link(filmed[minute], path)


def missed_h(in_bed: Hours, kept: Hours) -> float:
    """Return the hours in bed that lie outside what was kept."""
    missed = 0.0
    for first, last in in_bed:
        missed += last - first
        for kept_first, kept_last in kept:
            missed -= max(min(last, kept_last) - max(first, kept_first), 0)
    return max(missed, 0)


def _is_during(spans: Hours, hour: float) -> bool:
    return any(first <= hour < last for first, last in spans)


def _choose_minute(day: Day, hour: float, pose: Pose, rng: np.random.Generator) -> _Minute:
    """Return what the camera sees. Anyone is filmed in one daylight alone, to save filming."""
    daylight = int((hour - 7) % 24 / 1.5) + 1  # a step for each hour and a half from 7:00
    light = daylight if daylight < 8 else 0
    if _is_during(day.dark, hour):
        light = None
    light_on_people = 1 if light else light

    if _is_during(day.in_bed, hour):
        shows_breathing = not _is_during(day.unseen, hour)
        has_apnea = shows_breathing and rng.random() < 0.3
        return _Minute(pose, light_on_people, shows_breathing, has_apnea)
    if rng.random() < 0.04:
        return _Minute(Pose(present=0), light_on_people, has_visitor=True)
    return _Minute(Pose(present=0), light)


def _film_minute(
    minute: _Minute,
    path: Path,
    scene: Bedroom,
    sleeper: Sleeper,
    sun: float,
    rng: np.random.Generator,
) -> None:
    events = (Event(4, 30, "central_apnea"),) if minute.has_apnea else ()
    belts = simulate_breathing(Script(60, events), sleeper, rng)
    amplitude_px = _BREATH_M / scene.metres_per_px if minute.shows_breathing else 0.0
    track = np.tile(minute.pose, (60 * CAMERA.fps, 1))
    frames = animate_scene(scene, [Occupant(track, belts, amplitude_px)], CAMERA.fps, rng)

    y, x = np.mgrid[: CAMERA.size[1], : CAMERA.size[0]] / CAMERA.width
    gain = 0.01 if minute.light is None else 0.6 + 0.04 * minute.light * (1 + x)
    if minute.light:
        in_sunlight = np.abs(x + 0.3 * y - minute.light / 7) < 0.1
        gain = gain * (1 + sun * in_sunlight)

    shadow_depth = 0.7 if minute.has_visitor else 0.0

    def light_frame(frame: Floats, visitor_x: float) -> Floats:
        in_shadow = np.hypot(x - visitor_x, y - 0.3) < 0.12
        return frame * gain * (1 - shadow_depth * in_shadow)

    walk = np.linspace(0, 1, len(track))
    record_frames(map(light_frame, frames, walk), CAMERA, path, rng)
