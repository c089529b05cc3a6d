"""Short simulated clips in which it is known which tiles breathe."""

from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from somnocam.simulate.motion import animate
from somnocam.simulate.physiology import Sleeper, breathe
from somnocam.simulate.scene import Pose, Scene
from somnocam.simulate.script import Script
from somnocam.types import RESPIRATORY_TYPES, Event
from somnocam.vision.flow import RATE_HZ
from training.common import filmed_motion, log_uniform, random_camera

DURATION_S = 40
FAINT_SEEDS = range(300, 600)  # few tiles breathe, and barely enough for the encoder
EXTREME_SEEDS = range(600, 680)  # clear breathing at the slowest and the fastest rates


def tile_clip(seed: int, cache: Path) -> Path:
    """Film one clip, and keep its tile motion, its belts and where each belt acts."""
    path = cache / f"tiles-{seed}.npz"
    if path.exists():
        return path
    rng = np.random.default_rng([1, seed])
    camera = random_camera(
        rng,
        width=int(rng.choice([192, 320, 400, 480, 640, 960], p=[0.1, 0.2, 0.25, 0.2, 0.2, 0.05])),
        fps=int(rng.choice([3, 5, 6, 10, 15], p=[0.06, 0.36, 0.1, 0.36, 0.12])),
        codec="hevc" if rng.random() < 0.15 else "h264",
    )
    if rng.random() < 0.12:
        camera = replace(camera, shake_px=log_uniform(rng, 0.02, 0.5))
    is_faint = seed in FAINT_SEEDS
    if is_faint:
        camera = replace(
            camera,
            width=min(camera.width, 480),
            fps=min(camera.fps, 10),
            white=log_uniform(rng, 60, 200),
            noise=rng.uniform(0.8, 2.2),
            quality=int(rng.integers(24, 30)),
        )
    scene = Scene(
        camera.size,
        rng,
        view_m=log_uniform(rng, 1.5, 6),
        angle_deg=rng.uniform(0, 360),
        spread=rng.uniform(0.3, 0.8) if is_faint else rng.uniform(0.5, 1.4),
    )
    script, sleeper = _script(rng), _sleeper(rng)
    reach = (0.35, 1.5) if is_faint else (0.15, 3)
    if seed in EXTREME_SEEDS:
        rate_bpm = rng.uniform(5.5, 8.5) if seed % 4 else rng.uniform(45, 62)
        script, reach = Script(DURATION_S), (0.6, 3)
        sleeper = replace(sleeper, rate_bpm=rate_bpm, variability=rng.uniform(0, 0.15))
    belts = breathe(script, sleeper, rng)
    amplitude_px = 0 if rng.random() < 0.22 else log_uniform(rng, *reach)
    drift_px = log_uniform(rng, 0.1, 2.5) if rng.random() < 0.45 else 0
    pose = Pose(roll=float(rng.integers(-1, 2)))
    track = np.tile(pose, (DURATION_S * camera.fps, 1))
    light = animate(
        scene, track, belts, camera.fps, rng, amplitude_px=amplitude_px, head_drift_px=drift_px
    )
    motion = filmed_motion(light, camera, rng)
    reach_px = amplitude_px * np.linalg.norm(scene.breathing_fields(pose), axis=-1)
    times_s = np.arange(len(motion)) / RATE_HZ
    np.savez(
        path,
        motion=motion,
        belts=[np.interp(times_s, belt.times_s, belt.values) for belt in belts],
        reach_px=[
            cv2.resize(px, motion.shape[:1:-1], interpolation=cv2.INTER_AREA) for px in reach_px
        ],
    )
    return path


def _script(rng: np.random.Generator) -> Script:
    if rng.random() < 0.6:
        return Script(DURATION_S)
    event = Event(rng.uniform(0, 25), rng.uniform(5, 25), str(rng.choice(RESPIRATORY_TYPES)))
    return Script(DURATION_S, (event,))


def _sleeper(rng: np.random.Generator) -> Sleeper:
    rate_bpm = rng.uniform(11, 26) if rng.random() < 0.6 else log_uniform(rng, 6, 60)
    return replace(Sleeper.random(rng), rate_bpm=rate_bpm)
