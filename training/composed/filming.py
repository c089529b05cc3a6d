"""Send a composed night through a simulated room and camera."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from somnocam.analysis.measure.camera import trace_motion
from somnocam.analysis.measurements import Traces
from somnocam.simulate.motion import Occupant, animate_scene, pose_track
from somnocam.simulate.scene import Scene
from somnocam.types import RATE_HZ, Floats, Signal
from training.common import filmed_motion, log_uniform, random_camera
from training.composed.cohorts import Cohort, ComposedNight

_REVISION = 1  # Raise it when a change in this package alters the nights or their pictures.


def filmed_traces(night: ComposedNight, cohort: Cohort, number: int, cache: Path) -> Traces:
    """Return what the camera's code measures in a night's film, whose motion is kept in `cache`."""
    path = cache / f"composed-{_REVISION}-{cohort.seed}-{number}.npy"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".part.npy")
        np.save(draft, _film(night, np.random.default_rng([cohort.seed, number, 1])))
        draft.rename(path)
    return trace_motion(np.load(path).astype(np.float32))


def _film(night: ComposedNight, rng: np.random.Generator) -> Floats:
    """Return the tile motion of a night in a random room, through a random camera."""
    width = int(rng.choice([256, 320], p=[0.75, 0.25]))
    camera = random_camera(rng, width=width, fps=5, codec="h264")
    # Heavy noise at a fine quality takes several times longer to encode.
    camera = replace(camera, noise=min(camera.noise, 2.2), quality=max(camera.quality, 23))
    scene = Scene(
        camera.size,
        rng,
        view_m=rng.uniform(2.2, 3.5),
        angle_deg=rng.choice([0, 180]) + rng.normal(0, 25),
        spread=rng.uniform(0.8, 1.4),
    )
    belts = (Signal(night.belts[0], RATE_HZ), Signal(night.belts[1], RATE_HZ))
    track = pose_track(replace(night.script, postures=()), camera.fps, rng)
    amplitude_px = log_uniform(rng, 0.9, 2.2)
    light = animate_scene(scene, [Occupant(track, belts, amplitude_px)], camera.fps, rng)
    return filmed_motion(light, camera, rng)
