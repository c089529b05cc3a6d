"""Write a simulated night and its truth."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from somnocam.core.arrays import Floats, Signal
from somnocam.core.progress import Progress
from somnocam.errors import InputError, OutputError
from somnocam.results.folder import write_json
from somnocam.simulate.bedroom import Bedroom
from somnocam.simulate.camera import LABEL, SimulatedCamera, record_frames
from somnocam.simulate.motion import animate_scene, pose_track
from somnocam.simulate.physiology import Sleeper, simulate_breathing
from somnocam.simulate.script import Script, only_when_supine, random_script, with_postures
from somnocam.storage.atomic import atomic_file

CAMERAS = {
    "lab": SimulatedCamera(quality=21, keyframe_s=2, clock=False),
    "home": SimulatedCamera(noise=1.0, quality=25, keyframe_s=4),
    "relay": SimulatedCamera(relayed=True),
}
_BREATH_M = 0.012  # Judgement: a quiet breath moves the duvet this far.
_SUFFIXES = (".mp4", ".mkv", ".mov")


def write_simulation(
    output: Path,
    *,
    minutes: float,
    ahi: float,
    camera: str,
    width: int,
    fps: int,
    seed: int,
    progress: Progress,
    positional: bool = False,
) -> tuple[Script, Path]:
    """Film a random night. Return its script, and the JSON file beside the video that holds it."""
    if output.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{output}: give a name that ends in {' or '.join(_SUFFIXES)}.")
    truth_path = output.with_suffix(".truth.json")
    if output.exists() and not truth_path.exists():
        raise OutputError(f"{output}: exists and is not a simulation. Choose another name.")
    rng = np.random.default_rng(seed)
    script = with_postures(random_script(60 * minutes, ahi, rng), rng)
    if positional:
        script = only_when_supine(script)
    sleeper = Sleeper(rate_bpm=round(rng.uniform(12, 18), 1), stirs=1)
    device = replace(CAMERAS[camera], width=width + width % 2, fps=fps)
    frames, _ = render_night(script, sleeper, device, rng)

    def frames_with_progress() -> Iterator[Floats]:
        for index, frame in enumerate(frames):
            if index % (10 * fps) == 0:
                progress("Filming", index / fps, script.duration_s)
            yield frame

    truth = {
        "note": LABEL,
        "seed": seed,
        "duration_s": script.duration_s,
        "ahi": round(script.ahi, 1),
        "sleeper": asdict(sleeper),
        "camera": asdict(device),
        "events": [
            {
                "onset_s": round(event.onset_s, 1),
                "duration_s": round(event.duration_s, 1),
                "type": event.type,
            }
            for event in script.events
        ],
        "postures": [
            {
                "onset_s": round(part.onset_s, 1),
                "duration_s": round(part.duration_s, 1),
                "posture": part.posture,
            }
            for part in script.postures
        ],
    }
    with atomic_file(truth_path) as truth_draft, atomic_file(output) as video_draft:
        record_frames(frames_with_progress(), device, video_draft, rng)
        write_json(truth_draft, truth)
    return script, truth_path


def render_night(
    script: Script, sleeper: Sleeper, device: SimulatedCamera, rng: np.random.Generator
) -> tuple[Iterator[Floats], tuple[Signal, Signal]]:
    """Return the light that a camera sees in a random room, and what two belts would feel."""
    scene = Bedroom(device.size, rng, view_m=2.8, angle_deg=rng.uniform(-8, 8))
    belts = simulate_breathing(script, sleeper, rng)
    track = pose_track(script, device.fps, rng, stirs=sleeper.stirs)
    size_px = _BREATH_M / scene.metres_per_px
    frames = animate_scene(scene, track, belts, device.fps, rng, amplitude_px=size_px)
    return frames, belts
