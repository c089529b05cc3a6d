"""Write a simulated night and its truth."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from somnocam.core.arrays import Floats, Signal
from somnocam.core.progress import Progress
from somnocam.errors import InputError, OutputError
from somnocam.results.saving import write_json
from somnocam.simulate.bed import SINGLE_BED, Bed
from somnocam.simulate.bedroom import Bedroom
from somnocam.simulate.camera import LABEL, SimulatedCamera, record_frames
from somnocam.simulate.disturbances import disturb, make_disturbance
from somnocam.simulate.motion import Occupant, animate_scene, pose_track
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


class Role(NamedTuple):
    """What happens to one sleeper, and how they breathe."""

    script: Script
    sleeper: Sleeper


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
    partner_ahi: float | None = None,
    covers: int = 1,
    view: str = "overhead",
    disturbances: Sequence[str] = (),
) -> tuple[Script, Path]:
    """Film a random night. Return its script, and the JSON file beside the video that holds it.

    With `partner_ahi`, a second sleeper shares a double bed. `view` is one of `projection.VIEWS`,
    or "rotated" for overhead at any angle.
    """
    if covers == 2 and partner_ahi is None:
        raise InputError("Two covers need two sleepers. Give the partner's AHI (--partner-ahi).")
    if output.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{output}: give a name that ends in {' or '.join(_SUFFIXES)}.")
    truth_path = output.with_suffix(".truth.json")
    if output.exists() and not truth_path.exists():
        raise OutputError(f"{output}: exists and is not a simulation. Choose another name.")
    rng = np.random.default_rng(seed)
    roles = [_random_role(minutes, ahi, rng, positional=positional)]
    bed = SINGLE_BED
    if partner_ahi is not None:
        partner_rng = np.random.default_rng([seed, 1])
        roles.append(_random_role(minutes, partner_ahi, partner_rng))
        bed = Bed(partner_rng.uniform(0.45, 0.9), covers, leak=partner_rng.uniform(0.08, 0.18))
    script, sleeper = roles[0]
    device = replace(CAMERAS[camera], width=width + width % 2, fps=fps)
    scene, occupants = stage_night(roles, device, rng, view=view, bed=bed)
    effects = []
    for number, kind in enumerate(disturbances):
        effect_rng = np.random.default_rng([seed, 2, number])
        effects.append(
            make_disturbance(kind, scene.projection, occupants, fps, effect_rng, sleeper.rate_bpm)
        )
    frames = disturb(animate_scene(scene, occupants, fps, rng), effects)

    def frames_with_progress() -> Iterator[Floats]:
        for index, frame in enumerate(frames):
            if index % (10 * fps) == 0:
                progress("Filming", index / fps, script.duration_s)
            yield frame

    truth = {"note": LABEL, "seed": seed, "duration_s": script.duration_s} | _role_truth(roles[0])
    truth["camera"] = asdict(device)
    truth["view"] = view
    truth["disturbances"] = [
        {
            "onset_s": round(effect.onset_s, 1),
            "duration_s": round(effect.duration_s, 1),
            "type": kind,
        }
        for kind, effect in zip(disturbances, effects, strict=True)
    ]
    if bed.is_double:
        own_m, partner_m = bed.places_m
        truth["bed"] = asdict(bed)
        truth["side"] = scene.projection.picture_side(own_m, partner_m)
        partner_side = scene.projection.picture_side(partner_m, own_m)
        truth["partner"] = {"side": partner_side} | _role_truth(roles[1])
    with atomic_file(truth_path) as truth_draft, atomic_file(output) as video_draft:
        record_frames(frames_with_progress(), device, video_draft, rng)
        write_json(truth_draft, truth)
    return script, truth_path


def render_night(
    script: Script, sleeper: Sleeper, device: SimulatedCamera, rng: np.random.Generator
) -> tuple[Iterator[Floats], tuple[Signal, Signal]]:
    """Return the light that a camera sees in a random room, and what two belts would feel."""
    scene, occupants = stage_night([Role(script, sleeper)], device, rng)
    return animate_scene(scene, occupants, device.fps, rng), occupants[0].belts


def stage_night(
    roles: Sequence[Role],
    device: SimulatedCamera,
    rng: np.random.Generator,
    *,
    view: str = "overhead",
    bed: Bed = SINGLE_BED,
) -> tuple[Bedroom, list[Occupant]]:
    """Return a random room, and an occupant for each of the bed's places."""
    angle_deg = rng.uniform(-8, 8)
    view_m = 3.4 if bed.is_double else 2.8
    if view == "rotated":
        view = "overhead"
        angle_deg = rng.uniform(0, 360)
        view_m = 3.7
    scene = Bedroom(device.size, rng, view=view, view_m=view_m, angle_deg=angle_deg, bed=bed)
    occupants = []
    for (script, sleeper), place_m in zip(roles, bed.places_m, strict=True):
        belts = simulate_breathing(script, sleeper, rng)
        track = pose_track(script, device.fps, rng, stirs=sleeper.stirs, place_m=place_m)
        occupants.append(Occupant(track, belts, _BREATH_M / scene.metres_per_px))
    return scene, occupants


def _random_role(
    minutes: float, ahi: float, rng: np.random.Generator, *, positional: bool = False
) -> Role:
    script = with_postures(random_script(60 * minutes, ahi, rng), rng)
    if positional:
        script = only_when_supine(script)
    return Role(script, Sleeper(rate_bpm=round(rng.uniform(12, 18), 1), stirs=1))


def _role_truth(role: Role) -> dict[str, Any]:
    """Return what the truth file says of one sleeper."""
    return {
        "ahi": round(role.script.ahi, 1),
        "sleeper": asdict(role.sleeper),
        "events": [
            {
                "onset_s": round(event.onset_s, 1),
                "duration_s": round(event.duration_s, 1),
                "type": event.type,
            }
            for event in role.script.events
        ],
        "postures": [
            {
                "onset_s": round(part.onset_s, 1),
                "duration_s": round(part.duration_s, 1),
                "posture": part.posture,
            }
            for part in role.script.postures
        ],
    }
