"""Sets of renders, made in seeded shards and kept as JPEG."""

import pickle
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from somnocam.types import Floats, Picture
from training.common import in_parallel

SCENES_PER_SHARD = 400
VIEWS_PER_SCENE = 3
# Each shard has bodies and rooms of its own, so these share none.
SPLITS = {"train": range(100, 134), "validation": range(10, 12), "test": range(20, 22)}


@dataclass(frozen=True)
class Mark:
    """A sleeper's place in a picture. `down` is the unit vector from head to feet."""

    posture: str
    head: Floats
    pillow: Floats
    down: Floats
    px_per_m: float


@dataclass(frozen=True)
class Render:
    jpeg: bytes
    mask_png: bytes
    view: str
    marks: list[Mark]

    def picture(self) -> Picture:
        return cv2.imdecode(np.frombuffer(self.jpeg, np.uint8), cv2.IMREAD_GRAYSCALE)

    def mask(self) -> Picture:
        return cv2.imdecode(np.frombuffer(self.mask_png, np.uint8), cv2.IMREAD_GRAYSCALE)


def renders(split: str, cache: Path, workers: int) -> list[Render]:
    """The renders of a split. Shards that are not in the cache are made first."""
    paths = {seed: cache / "renders" / f"{seed}.pickle" for seed in SPLITS[split]}
    if missing := [seed for seed, path in paths.items() if not path.exists()]:
        in_parallel(partial(_write_shard, paths), missing, workers)
    return [render for path in paths.values() for render in pickle.loads(path.read_bytes())]


def _write_shard(paths: dict[int, Path], seed: int) -> None:
    draft = paths[seed].with_suffix(".part")
    draft.parent.mkdir(parents=True, exist_ok=True)
    draft.write_bytes(pickle.dumps(render_shard(seed, SCENES_PER_SHARD)))
    draft.replace(paths[seed])


def render_shard(seed: int, scenes: int) -> list[Render]:
    from training.renders.bodies import Bodies
    from training.renders.photo import photograph, random_lens
    from training.renders.scene import bedless_scene, random_scene

    rng = np.random.default_rng(seed)
    bodies, made = Bodies(rng), []
    for _ in range(scenes):
        scene = (bedless_scene if rng.random() < 0.03 else random_scene)(rng, bodies)
        for _ in range(VIEWS_PER_SCENE):
            lens, view = random_lens(rng, scene)
            picture, mask = photograph(rng, scene, lens)
            marks = []
            for posture, *points in scene.places:
                chest = points[1] - (0, 0.3, 0)
                head, pillow, below = lens.project([*points, points[1] - (0, 0.7, 0)])[:, :2]
                down = (below - pillow) / np.linalg.norm(below - pillow)
                marks.append(Mark(posture, head, pillow, down, lens.px_per_m(chest)))
            jpeg = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 92])[1]
            made.append(Render(bytes(jpeg), bytes(cv2.imencode(".png", mask)[1]), view, marks))
    return made
