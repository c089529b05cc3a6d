"""Film real breathing in a shared or disturbed bedroom, and each sleeper alone in the same room.

The breathing is real. The bodies, movements, disturbances and cameras are simulated, and so is the
room unless it is made of photographs.
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.results.saving import write_json
from somnocam.simulate.bed import SINGLE_BED, Bed
from somnocam.simulate.bedroom import Bedroom
from somnocam.simulate.camera import SimulatedCamera, record_frames
from somnocam.simulate.disturbances import disturb, make_disturbance
from somnocam.simulate.motion import Occupant, alone, animate_scene, pose_track
from somnocam.simulate.projection import CHEST_ALONG_M
from somnocam.simulate.script import with_absence, with_side_change
from somnocam.storage.atomic import atomic_file
from somnocam.types import Floats
from validation.bedroom_photos import PhotoScene
from validation.bedroom_sleepers import RealSleeper, Stretch, real_sleeper
from validation.replay import View

DURATION_S = 24 * 60
FPS = 5
_REVISION = 1  # Raise it when a change here or in the simulator alters the pictures.
_ABSENCE_S = 170
_CLOSE_M = 0.36
# Each part of a scene has its own random numbers, so that leaving one out changes no other.
_ROOM, _SLEEPER, _DISTURBANCE, _CAMERA, _SENSOR = range(5)


class FilmedSleeper(NamedTuple):
    """One sleeper of a scene.

    Attributes
    ----------
    name
        The real night that their breathing is from.
    side
        Their side of the picture at the start, or None if they have no partner.
    ahi
        The events per hour of sleep in their stretch, or None. For a01 and a03, the events are
        model-labelled within the minutes that experts marked. A treated night's are its machine's.
    amplitude_px
        How far their median breath moves the picture, where they lie at the start.
    alone
        The video of the same room with no partner and no disturbance.
    """

    name: str
    side: str | None
    ahi: float | None
    rate_bpm: float
    amplitude_px: float
    alone: Path


class Film(NamedTuple):
    """A scene's video, and who is in it."""

    video: Path
    sleepers: list[FilmedSleeper]


@dataclass(frozen=True)
class BedroomScene:
    """The recipe of a scene. Whatever it does not name is drawn from the seed.

    Attributes
    ----------
    kind
        Its row in the table.
    view
        One of `projection.VIEWS`, or "rotated". With `photos`, it is "stacked", "side by side" or
        "photo".
    twist
        "same rate" plays the second sleeper at nearly the first one's rate. The others are "close",
        "partner gets up", which the second one does, and "change sides".
    least_px
        The least that a sleeper's median breath moves the picture.
    """

    seed: int
    kind: str
    stretches: tuple[Stretch, ...]
    view: str
    covers: int = 1
    disturbances: tuple[str, ...] = ()
    twist: str | None = None
    photos: tuple[View, ...] = ()
    least_px: float = 0.8

    @property
    def name(self) -> str:
        """The seed and the nights, which also begin the names of its files."""
        return "-".join([str(self.seed), *(stretch.night for stretch in self.stretches)])

    def render(self, data: Path, cache: Path) -> Film:
        """Return the scene's videos in `cache`, and render those that are not there."""
        digest = hashlib.sha256(f"{_REVISION} {self!r}".encode()).hexdigest()[:12]
        video = cache / f"bedroom-{self.name}-{digest}.mp4"
        truth_path = video.with_suffix(".json")
        solos = [video.with_suffix(f".alone{n}.mp4") for n in range(len(self.stretches))]
        if not all(path.exists() for path in (video, truth_path, *solos)):
            cache.mkdir(parents=True, exist_ok=True)
            stage = Stage(self, data)
            stage.record(video)
            for sleeper, solo in enumerate(solos):
                stage.record(solo, only=sleeper)
            with atomic_file(truth_path) as draft:
                write_json(draft, {"sleepers": stage.truth()})
        truths = json.loads(truth_path.read_text())["sleepers"]
        pairs = zip(truths, solos, strict=True)
        return Film(video, [FilmedSleeper(**truth, alone=solo) for truth, solo in pairs])


class Stage:
    """A scene's room, camera and sleepers, ready to be filmed."""

    def __init__(self, recipe: BedroomScene, data: Path) -> None:
        self._recipe = recipe
        self.camera = _cheap_camera(self._rng(_CAMERA))
        self.sleepers: list[RealSleeper] = []
        self.occupants: list[Occupant] = []
        self._amplitudes_px: list[float] = []
        rng = self._rng(_ROOM)
        if recipe.photos:
            is_stacked = recipe.view == "stacked"
            size = self.camera.size
            self.room = PhotoScene(recipe.photos, data, size, rng, is_stacked=is_stacked)
            places_m = [0.0] * len(recipe.photos)
            self._sides = self.room.sides
        else:
            self.room = self._simulated_room(rng)
            places_m = self.room.bed.places_m
            pairs = zip(places_m, places_m[::-1], strict=True)
            self._sides = [self.room.projection.picture_side(*pair) for pair in pairs]
        for stretch, place_m in zip(recipe.stretches, places_m, strict=True):
            self._add_sleeper(stretch, place_m, data)

    def frames(self, only: int | None = None) -> Iterator[Floats]:
        """Yield the light of the whole scene, or of the sleeper `only` with nothing else."""
        if only is not None:
            return animate_scene(self.room, alone(self.occupants, only), FPS, self._rng(_ROOM, 1))
        projection = self.room.projection
        rate_bpm = self.sleepers[0].rate_bpm
        effects = []
        for number, kind in enumerate(self._recipe.disturbances):
            rng = self._rng(_DISTURBANCE, number)
            effects.append(make_disturbance(kind, projection, self.occupants, FPS, rng, rate_bpm))
        return disturb(animate_scene(self.room, self.occupants, FPS, self._rng(_ROOM, 1)), effects)

    def record(self, path: Path, only: int | None = None) -> None:
        """Write the video of `frames`, unless it exists."""
        if not path.exists():
            with atomic_file(path) as draft:
                record_frames(self.frames(only), self.camera, draft, self._rng(_SENSOR))

    def truth(self) -> list[dict[str, object]]:
        """Return each sleeper's fields of a `FilmedSleeper`, without the video."""
        return [
            {
                "name": self._recipe.stretches[number].night,
                "side": self._sides[number] if len(self.sleepers) > 1 else None,
                "ahi": sleeper.ahi,
                "rate_bpm": round(sleeper.rate_bpm, 1),
                "amplitude_px": round(self._amplitudes_px[number], 2),
            }
            for number, sleeper in enumerate(self.sleepers)
        ]

    def _rng(self, part: int, number: int = 0) -> np.random.Generator:
        return np.random.default_rng([self._recipe.seed, part, number])

    def _simulated_room(self, rng: np.random.Generator) -> Bedroom:
        recipe = self._recipe
        bed = SINGLE_BED
        if len(recipe.stretches) == 2:
            apart_m = _CLOSE_M if recipe.twist == "close" else rng.uniform(0.45, 0.9)
            bed = Bed(apart_m, recipe.covers, leak=rng.uniform(0.08, 0.18))
        view = recipe.view
        angle_deg = float(rng.choice([0, 180]) + rng.uniform(-12, 12))
        if view == "rotated":
            view = "overhead"
            angle_deg += rng.uniform(35, 145)
        view_m = rng.uniform(3, 3.8)
        size = self.camera.size
        return Bedroom(size, rng, view=view, view_m=view_m, angle_deg=angle_deg, bed=bed)

    def _add_sleeper(self, stretch: Stretch, place_m: float, data: Path) -> None:
        twist = self._recipe.twist
        is_partner = bool(self.sleepers)
        rng = self._rng(_SLEEPER, len(self.sleepers))
        rate_bpm = None
        if is_partner and twist == "same rate":
            rate_bpm = self.sleepers[0].rate_bpm + rng.uniform(-0.3, 0.3)
        sleeper = real_sleeper(stretch, data, DURATION_S, rng, rate_bpm)
        script = sleeper.script
        if twist == "change sides":
            script = with_side_change(script, DURATION_S / 2)
        if is_partner and twist == "partner gets up":
            script = with_absence(script, rng.uniform(0.36, 0.48) * DURATION_S, _ABSENCE_S)
        track = pose_track(script, FPS, rng, place_m=place_m)

        # A sleeper who is nearer to the camera moves more pixels, within the range of the scenes.
        projection = self.room.projection
        nearness = projection.px_per_m(CHEST_ALONG_M, place_m) * projection.metres_per_px
        amplitude_px = float(np.clip(nearness * rng.uniform(0.9, 1.9), self._recipe.least_px, 2))
        self.sleepers.append(sleeper)
        self.occupants.append(Occupant(track, sleeper.belts, amplitude_px / nearness))
        self._amplitudes_px.append(amplitude_px)


def _cheap_camera(rng: np.random.Generator) -> SimulatedCamera:
    """Return a home camera of random quality, of which some are behind an app."""
    return SimulatedCamera(
        width=int(rng.choice([320, 352, 400], p=[0.5, 0.3, 0.2])),
        fps=FPS,
        white=rng.uniform(160, 250),
        noise=rng.uniform(0.8, 1.8),
        denoise=float(rng.choice([0, 0.3])),
        clock=bool(rng.random() < 0.7),
        quality=int(rng.integers(21, 28)),
        keyframe_s=float(rng.choice([2, 3, 4])),
        relayed=bool(rng.random() < 0.15),
    )
