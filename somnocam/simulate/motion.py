"""Animate a scene: a pose for every frame, and breathing laid over it."""

from collections.abc import Iterator

import cv2
import numpy as np

from somnocam.core.arrays import Floats, Signal
from somnocam.core.events import Event
from somnocam.signals.spans import sample_slice, spans_to_mask
from somnocam.simulate.physiology import smooth_noise
from somnocam.simulate.scene import Pose, Scene
from somnocam.simulate.script import Script

# For each kind of movement, how far each part of a Pose flails while it lasts.
_FLAILING = {
    "posture_change": Pose(0.15, 0.02, 0.8, 0.8, 0.8, 0),
    "arousal": Pose(0.06, 0.004, 0.5, 0.4, 0.8, 0),
    "limb_movement": Pose(0, 0, 0.6, 0.6, 0, 0),
}
_ROLL, _ACROSS, _ARM, _LEGS, _HEAD, _PRESENT = range(len(Pose._fields))
_LIMBS = slice(_ARM, _HEAD + 1)
_ROLLS = {"supine": 0, "left": 1, "prone": 2, "right": -1}


def pose_track(script: Script, fps: int, rng: np.random.Generator, *, stirs: float = 1.0) -> Floats:
    """Return the fields of a `Pose` for every frame, with shape (frames, 6).

    `stirs` is the share of arousals that show as a movement.
    """
    length = round(script.duration_s * fps)
    first_roll = _ROLLS[script.posture_at(0)] if script.postures else 0.0
    track = np.tile(Pose(first_roll), (length, 1))
    for event in script.of_type(*_FLAILING):
        during = sample_slice(event.onset_s, event.end_s, fps)
        count = len(track[during])
        if count < 2:
            continue
        if event.type == "arousal" and rng.random() >= stirs:
            continue
        reach = np.array(_FLAILING[event.type])
        if event.type == "limb_movement":
            reach[rng.integers(_ARM, _LEGS + 1)] = 0  # Either an arm or the legs stay still.
        start = track[min(during.stop, length) - 1].copy()
        end = start.copy()
        end[_LIMBS] = np.where(reach[_LIMBS] > 0, rng.uniform(-1, 1, 3), start[_LIMBS])
        if event.type == "posture_change":
            end[_ROLL] = _next_roll(script, event, start[_ROLL], rng)
            end[_ACROSS] = rng.uniform(-0.15, 0.15)
        progress = np.linspace(0, 1, count)[:, None]
        flailing = np.stack([smooth_noise(count, 0.3 * fps, rng) for _ in reach], axis=1)
        track[during] += reach * flailing * np.sin(np.pi * progress) ** 0.5
        track[during] += (end - start) * (0.5 - 0.5 * np.cos(np.pi * progress))
        track[during.stop :] += end - start
    is_away = spans_to_mask(script.of_type("out_of_view"), length, fps)
    track[is_away, _PRESENT] = 0
    return track


def _next_roll(script: Script, turn: Event, roll: float, rng: np.random.Generator) -> float:
    """Return the roll after a turn: the script's, by the shorter way round, or else any other."""
    if not script.postures:
        return rng.choice([other for other in (-1, 0, 1) if abs(other - roll) > 0.5])
    wanted = _ROLLS[script.posture_at(turn.end_s)]
    return wanted + 4 * round((roll - wanted) / 4)


def animate_scene(
    scene: Scene,
    track: Floats,
    belts: tuple[Signal, Signal],
    fps: int,
    rng: np.random.Generator,
    *,
    amplitude_px: float,
    head_drift_px: float = 0.0,
) -> Iterator[Floats]:
    """Yield the light that reaches the camera in each frame.

    `amplitude_px` is how far a quiet breath moves the duvet, and `head_drift_px` how far the
    head sinks and sways with no rhythm.
    """
    times_s = np.arange(len(track)) / fps
    drives: list[Floats] = [
        amplitude_px * np.interp(times_s, belt.times_s, belt.values) for belt in belts
    ]
    drives.append(head_drift_px * smooth_noise(len(track), rng.uniform(1.2, 5) * fps, rng))
    drawn_pose = None
    for values, drive in zip(track, np.array(drives, np.float32).T, strict=True):
        pose = Pose(*values.tolist())
        if pose != drawn_pose:
            drawn_pose = pose
            picture = scene.picture(pose).astype(np.float32)
            fields = np.concatenate([scene.breathing_fields(pose), [scene.head_field(pose)]])
            # Only the part of the picture that can move is warped.
            moves = np.abs(fields).max(axis=(0, 3)) > 0.003
            left, top, width, height = cv2.boundingRect(moves.astype(np.uint8))
            box = np.s_[top : top + height, left : left + width]
            fields = np.ascontiguousarray(fields[:, box[0], box[1]], np.float32)
            rows, columns = np.mgrid[box]
            pixels = np.stack([columns, rows], axis=-1).astype(np.float32)
        frame = picture.copy()
        if width:
            source = pixels - np.tensordot(drive, fields, 1)
            frame[box] = cv2.remap(picture, source, None, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)
        yield frame
