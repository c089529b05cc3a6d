"""Photographs and generated pictures of beds, which show what renders cannot: a real look.

Their labels name only the posture. A first reader, trained on renders alone, marks the rest.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import cv2
import numpy as np

from somnocam.types import Picture
from somnocam.vision.posture.bed import BedLocation, detect_head, overview_maps
from somnocam.vision.posture.detector import BED, HEAD, PILLOW, SleeperDetector
from training.networks.examples import FOR_POSTURE, Example, example
from training.renders.dataset import Mark, Render
from training.sources import read_rows

FOLDERS = ("generated", "gmdcsa24")
_NO_HEAD = 0.45
_SURE_HEAD = 0.6
_KINDS = ("overview", "overview", "closer", "cut_out", "cut_out", "cut_out")
_SIDE_REPEATS = 3  # or a real look would come to mean supine


def marked_photos(data: Path, finder: SleeperDetector) -> list[Render]:
    """The pictures in which the finder is sure enough of its marks."""
    marked = (
        _marked(cv2.imread(str(folder / row["file"]), cv2.IMREAD_GRAYSCALE), row["label"], finder)
        for folder in (data / "posture" / name for name in FOLDERS)
        for row in read_rows(folder / "labels.csv")
    )
    photos = list(filter(None, marked))
    sides = [photo for photo in photos if photo.marks[0].posture in ("left", "right")]
    return photos + (_SIDE_REPEATS - 1) * sides


def photo_examples(photos: Sequence[Render], supine_weight: float) -> Iterator[Example]:
    """An empty bed is not shown whole, because the person beside it has an unmarked head."""
    rng = np.random.default_rng(0)
    for photo, kind in product(photos, _KINDS):
        if kind != "overview" or photo.marks[0].posture != "empty":
            made = example(rng, photo, kind)
            made.targets[FOR_POSTURE] *= supine_weight if photo.marks[0].posture == "supine" else 1
            yield made


def _marked(picture: Picture, posture: str, finder: SleeperDetector) -> Render | None:
    maps = overview_maps(picture, finder)
    head, pillow, bed = maps.values[[HEAD, PILLOW, BED]]
    # Many an empty bed has somebody beside it, whom the finder takes for part of it.
    heat = bed * (pillow * (1 - head) ** 2 if posture == "empty" else head)
    place = maps.pose_at(heat, np.unravel_index(heat.argmax(), heat.shape))
    sighting = detect_head(picture, BedLocation(place, (0, 0, 0, 0)), finder)
    joints = np.zeros((0, 2))
    if posture == "empty":
        if sighting.head > _NO_HEAD:
            return None
    elif sighting.body and sighting.head > _SURE_HEAD:
        place = sighting.pose
        joints = sighting.body.points[1:]
    else:
        return None
    mark = Mark(posture, place.head, *place, joints, np.zeros((0, 2, 2)))
    mask = cv2.resize((255 * bed).astype(np.uint8), np.floor_divide(picture.shape[::-1], 4))
    return Render.of(picture, mask, [mark])
