"""Sets of renders, made in seeded shards and kept as JPEG."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import cv2
import numpy as np
from numpy.random import Generator

from somnocam.types import POSTURES, Floats, Picture
from training.common import in_parallel

if TYPE_CHECKING:
    from training.renders.photo import Lens
    from training.renders.scene import Scene

LYING = POSTURES[:4]
SCENES_PER_SHARD = 250
VIEWS_PER_SCENE = 4
# Each shard has bodies and rooms of its own, so these share none.
SPLITS = {"train": range(100, 130), "validation": range(10, 12), "test": range(20, 22)}
# These hold the two kinds of scene that are hardest to read, for the last part of training.
TUCKED_IN = range(200, 205)
MADE = range(300, 303)
# These are two views from overhead. A small bed fills under half of the picture's width.
LARGE_BED = "overhead, large bed"
SMALL_BED = "overhead, small bed"


@dataclass(frozen=True)
class Mark:
    """A sleeper's place in a picture. `down` is the unit vector from head to feet.

    `joints` are the middles of the shoulders, the hips and the knees. `boxes` have the least and
    the greatest x and y of the head, the torso and the upper legs. Both are empty where nobody is.
    """

    posture: str
    head: Floats
    pillow: Floats
    down: Floats
    px_per_m: float
    joints: Floats
    boxes: Floats


@dataclass(frozen=True)
class Render:
    """A picture and its bed's mask, both compressed, with its kind of view and its sleepers."""

    jpeg: bytes
    mask_png: bytes
    view: str
    marks: list[Mark]

    @classmethod
    def of(cls, picture: Picture, mask: Picture, marks: list[Mark]) -> "Render":
        """For a picture that was not rendered. The bed's mask is a quarter as wide and as high."""
        return cls(*(bytes(cv2.imencode(".png", each)[1]) for each in (picture, mask)), "", marks)

    def picture(self) -> Picture:
        return cv2.imdecode(np.frombuffer(self.jpeg, np.uint8), cv2.IMREAD_GRAYSCALE)

    def mask(self) -> Picture:
        return cv2.imdecode(np.frombuffer(self.mask_png, np.uint8), cv2.IMREAD_GRAYSCALE)


def renders(split: str, cache: Path, workers: int) -> list[Render]:
    """Return all the renders of one of `SPLITS`."""
    shards = in_parallel(partial(shard, cache=cache), SPLITS[split], workers)
    return [render for each in shards for render in each]


def shard(seed: int, cache: Path) -> list[Render]:
    """The renders of one seed, which are made first if they are not in the cache."""
    path = cache / "renders" / f"{seed}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps(render_shard(seed, SCENES_PER_SHARD)))
        path.with_suffix(".part").replace(path)
    return pickle.loads(path.read_bytes())


def render_shard(seed: int, scenes: int) -> list[Render]:
    """Return the renders of one seed's scenes, each from four places."""
    from training.renders.bodies import Bodies
    from training.renders.photo import random_lens
    from training.renders.scene import bedless_scene, made_scene, random_scene, tucked_in_scene

    rng = np.random.default_rng(seed)
    bodies = Bodies(rng)
    made = []
    if seed in TUCKED_IN:
        draw = tucked_in_scene
        views = ("overhead", "overhead", "shelf")
    elif seed in MADE:
        draw = made_scene
        views = ("corner", "corner")
    else:
        draw = random_scene
        views = ()
    for _ in range(scenes):
        scene = (bedless_scene if rng.random() < 0.03 else draw)(rng, bodies)
        for wanted in (*views, *[None] * VIEWS_PER_SCENE)[:VIEWS_PER_SCENE]:
            lens, view = random_lens(rng, scene, wanted)
            made.append(_render(rng, scene, lens, view))
    # A camera within the bed's outline can have the pillow behind it, which leaves no scale.
    return [render for render in made if all(mark.px_per_m for mark in render.marks)]


def overhead_renders(seed: int, postures: Sequence[str], *, turned: bool = False) -> list[Render]:
    """Return two renders from overhead of a new scene for each of `postures`.

    The view of the first is `LARGE_BED`, and that of the second is `SMALL_BED`. With `turned`,
    every posture must be a lying one, and the heads are turned aside.
    """
    from training.renders.bodies import Bodies
    from training.renders.photo import SMALL_BED_WIDTH_M, WIDTHS_M, random_lens
    from training.renders.scene import random_scene, turned_scene

    rng = np.random.default_rng(seed)
    bodies = Bodies(rng)
    widths_m = {
        LARGE_BED: (WIDTHS_M[0], SMALL_BED_WIDTH_M),
        SMALL_BED: (SMALL_BED_WIDTH_M, WIDTHS_M[1]),
    }
    draw = turned_scene if turned else random_scene
    made = []
    for posture in postures:
        scene = draw(rng, bodies, posture)
        for view, widths in widths_m.items():
            lens, _ = random_lens(rng, scene, "overhead", widths)
            made.append(_render(rng, scene, lens, view))
    return made


def _render(rng: Generator, scene: "Scene", lens: "Lens", view: str) -> Render:
    """Photograph a scene, and mark its sleepers."""
    from training.renders.photo import photograph

    picture, mask = photograph(rng, scene, lens)
    marks = []
    for place in scene.places:
        chest = place.pillow - (0, 0.3, 0)
        below = place.pillow[0], place.pillow[1] - 0.8, 0.1
        head, pillow, below = lens.project([place.head, place.pillow, below])[:, :2]
        down = (below - pillow) / np.linalg.norm(below - pillow)
        joints, *parts = (lens.project(p)[:, :2] for p in (place.joints, *place.parts))
        boxes = np.array([[part.min(axis=0), part.max(axis=0)] for part in parts])
        marks.append(Mark(place.posture, head, pillow, down, lens.px_per_m(chest), joints, boxes))
    jpeg = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 92])[1]
    return Render(bytes(jpeg), bytes(cv2.imencode(".png", mask)[1]), view, marks)
