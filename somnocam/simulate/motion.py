"""Animate a scene: a pose for every frame, and breathing laid over it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import cv2
import numpy as np

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.events import Event
from somnocam.signals.spans import sample_slice, spans_to_mask
from somnocam.simulate.physiology import smooth_noise
from somnocam.simulate.scene import MotionField, Pose
from somnocam.simulate.script import Script

# For each kind of movement, how far each part of a Pose flails while it lasts.
_FLAILING = {
    "posture_change": Pose(0.15, 0.02, 0.8, 0.8, 0.8, 0),
    "arousal": Pose(0.06, 0.004, 0.5, 0.4, 0.8, 0),
    "limb_movement": Pose(0, 0, 0.6, 0.6, 0, 0),
    "side_change": Pose(0.6, 0.03, 1, 1, 1, 0),
    "bed_exit": Pose(0.4, 0.03, 1, 1, 1, 0),
    "bed_entry": Pose(0.4, 0.03, 1, 1, 1, 0),
}
_ROLL, _ACROSS, _ARM, _LEGS, _HEAD, _PRESENT = range(len(Pose._fields))
_LIMBS = slice(_ARM, _HEAD + 1)
_ROLLS = {"supine": 0, "left": 1, "prone": 2, "right": -1}
# Judgement: after a turn, a sleeper lies up to this far from their place, alone and beside another.
_WANDER_M = 0.15
_SHARED_WANDER_M = 0.06
_EXIT_M = 0.3
_LEAST_STRENGTH = 0.003  # Where every field is weaker than this, the picture is not warped.


class Drawable(Protocol):
    """What can be animated, as a `Scene` can."""

    def picture(self, *poses: Pose) -> Floats:
        """Return the brightness of each pixel, with a pose for each sleeper."""

    def motion_fields(self, sleeper: int, pose: Pose) -> list[MotionField]:
        """Return how the picture moves with a sleeper's chest, abdomen and drifting head."""


@dataclass(frozen=True, eq=False)
class Occupant:
    """One sleeper's part in a film.

    Attributes
    ----------
    track
        What `pose_track` returns.
    belts
        The chest and the abdomen, simulated or real. A quiet breath spans about 1.
    amplitude_px
        How far a quiet breath moves the duvet, at the distance at which the camera aims.
    head_drift_px
        How far the head sinks and sways with no rhythm.
    """

    track: Floats
    belts: tuple[Signal, Signal]
    amplitude_px: float
    head_drift_px: float = 0.0

    @property
    def is_moving(self) -> Mask:
        """Whether the pose of each frame differs from that of the one before."""
        changes = np.diff(self.track, axis=0, prepend=self.track[:1])
        return np.count_nonzero(changes, axis=1) > 0


def alone(occupants: Sequence[Occupant], sleeper: int) -> list[Occupant]:
    """Return the occupants of the same bed with only one of them in it, and the rest away."""
    kept = list(occupants)
    for index, occupant in enumerate(occupants):
        if index != sleeper:
            away = Pose(across=occupant.track[0, _ACROSS], present=0)
            track = np.tile(away, (len(occupant.track), 1))
            kept[index] = replace(occupant, track=track, head_drift_px=0)
    return kept


def pose_track(
    script: Script, fps: int, rng: np.random.Generator, *, stirs: float = 1.0, place_m: float = 0.0
) -> Floats:
    """Return the fields of a `Pose` for every frame, with shape (frames, 6).

    `stirs` is the share of arousals that show as a movement. `place_m` is how far from the midline
    of a double bed the sleeper starts.
    """
    wander_m = _SHARED_WANDER_M if place_m else _WANDER_M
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
            end[_ACROSS] = rng.uniform(-wander_m, wander_m)
        progress = np.linspace(0, 1, count)[:, None]
        flailing = np.stack([smooth_noise(count, 0.3 * fps, rng) for _ in reach], axis=1)
        track[during] += reach * flailing * np.sin(np.pi * progress) ** 0.5
        track[during] += (end - start) * (0.5 - 0.5 * np.cos(np.pi * progress))
        track[during.stop :] += end - start
    is_away = spans_to_mask(script.of_type("out_of_view"), length, fps)
    track[is_away, _PRESENT] = 0
    _place_in_bed(track, script, fps, place_m)
    return track


def _place_in_bed(track: Floats, script: Script, fps: int, place_m: float) -> None:
    """Move a track to the sleeper's side of the bed, and over its edge when they get up."""
    times_s = np.arange(len(track)) / fps

    def progress(event: Event) -> Floats:
        elapsed = np.clip((times_s - event.onset_s) / event.duration_s, 0, 1)
        return 0.5 - 0.5 * np.cos(np.pi * elapsed)

    side = np.full(len(track), -1.0 if place_m < 0 else 1.0)
    for change in script.of_type("side_change"):
        side *= 1 - 2 * progress(change)
    risen = np.zeros(len(track))
    for event in script.of_type("bed_exit", "bed_entry"):
        risen += progress(event) if event.type == "bed_exit" else -progress(event)
    track[:, _ACROSS] += side * (abs(place_m) + _EXIT_M * 4 * risen * (1 - risen))
    track[:, _PRESENT] *= np.clip(3 * (1 - risen), 0, 1)
    # Nobody stirs the cover while they are out of bed.
    frames = np.arange(len(track))
    last_in_bed = np.maximum.accumulate(np.where(risen < 1, frames, 0))
    track[:, :_PRESENT] = track[last_in_bed, :_PRESENT]


def _next_roll(script: Script, turn: Event, roll: float, rng: np.random.Generator) -> float:
    """Return the roll after a turn: the script's, by the shorter way round, or else any other."""
    if not script.postures:
        return rng.choice([other for other in (-1, 0, 1) if abs(other - roll) > 0.5])
    wanted = _ROLLS[script.posture_at(turn.end_s)]
    return wanted + 4 * round((roll - wanted) / 4)


def animate_scene(
    scene: Drawable, occupants: Sequence[Occupant], fps: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Yield the light that reaches the camera in each frame, with an occupant in each place."""
    drives = np.concatenate([_drives_px(occupant, fps, rng) for occupant in occupants])
    tracks = np.stack([occupant.track for occupant in occupants], axis=1)
    drawn_poses: list[Pose] = []
    own_fields: dict[int, list[MotionField]] = {}
    for values, drive in zip(tracks, drives.T, strict=True):
        poses = [Pose(*each) for each in values.tolist()]
        if poses != drawn_poses:
            for sleeper, pose in enumerate(poses):
                if not drawn_poses or _trunk(pose) != _trunk(drawn_poses[sleeper]):
                    own_fields[sleeper] = scene.motion_fields(sleeper, pose)
            drawn_poses = poses
            picture = scene.picture(*poses).astype(np.float32, copy=False)
            warp = Warp([field for fields in own_fields.values() for field in fields])
        frame = picture.copy()
        warp.apply(picture, drive, frame)
        yield frame


class Warp:
    """Moves a picture along some fields. Only the part that can move is resampled."""

    def __init__(self, fields: Sequence[MotionField]) -> None:
        headings = [field.heading for field in fields]
        directions = np.array([(np.cos(each), np.sin(each)) for each in headings], np.float32)
        moves = np.zeros(fields[0].strength.shape, bool)
        for field, direction in zip(fields, directions, strict=True):
            moves |= field.strength * np.abs(direction).max() > _LEAST_STRENGTH
        left, top, width, height = cv2.boundingRect(moves.view(np.uint8))
        self._box = np.s_[top : top + height, left : left + width]
        self._pixels = np.empty((2, height, width), np.float32)
        self._pixels[0] = np.arange(left, left + width)
        self._pixels[1] = np.arange(top, top + height)[:, None]
        strengths = np.array([field.strength[self._box] for field in fields], np.float32)
        self._shifts = strengths[:, None] * directions[:, :, None, None]

    def apply(self, picture: Floats, drive_px: Floats, output: Floats) -> None:
        """Write the part of `picture` that moves into `output`, with a distance for each field."""
        if not self._pixels.size:
            return
        x, y = self._pixels - np.tensordot(drive_px, self._shifts, 1)
        output[self._box] = cv2.remap(picture, x, y, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)


def _drives_px(occupant: Occupant, fps: int, rng: np.random.Generator) -> Floats:
    """Return how far the chest, abdomen and head have moved in each frame, as (3, frames)."""
    length = len(occupant.track)
    times_s = np.arange(length) / fps
    drives: list[Floats] = []
    for belt in occupant.belts:
        drives.append(occupant.amplitude_px * np.interp(times_s, belt.times_s, belt.values))
    drives.append(occupant.head_drift_px * smooth_noise(length, rng.uniform(1.2, 5) * fps, rng))
    return np.array(drives, np.float32)


def _trunk(pose: Pose) -> tuple[float, float, float]:
    """Return the parts of a pose on which the fields of breathing depend."""
    return pose.roll, pose.across, pose.present
