"""Pictures as the posture network will be shown them, with what it should make of each."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from somnocam.models.posture import BODY_FRAMING, BODY_WINDOW
from somnocam.types import MIRRORED, POSTURES, Floats, Picture
from somnocam.vision.posture.cropping import (
    CropWindow,
    SleeperPose,
    transform_points,
    transform_scale,
    warp_picture,
)
from somnocam.vision.posture.detector import (
    BED,
    DOWN,
    HEAD,
    JOINTS,
    PILLOW,
    SCALE,
    USUAL_PX_PER_M,
    cell_centres,
)
from training.networks.spoil import spoiled
from training.renders.cloth import noise
from training.renders.dataset import Mark, Render
from training.renders.mesh import rotation

# After the finder's maps come the posture near each head, and the weights of three kinds of error.
POSTURE, AT_PLACE, AT_HEAD, FOR_POSTURE = range(JOINTS.stop, JOINTS.stop + 4)
_EXTENTS = np.array([(16, 9), (4, 3), (9, 16), (3, 4), (1, 1)])
_STRIDE_PX = BODY_FRAMING.stride_px


class Example(NamedTuple):
    """A picture, and the maps that the network should give for it."""

    picture: Floats
    targets: Floats


def example(rng: Generator, render: Render, kind: str) -> Example:
    """Return an "overview", a "closer" look or a "cut_out", as a night takes them."""
    picture = render.picture()
    if kind == "overview" or not render.marks:
        transform, size = _overview(rng, picture, render)
    else:
        mark = render.marks[rng.integers(len(render.marks))]
        window = BODY_FRAMING.closer if kind == "closer" else BODY_WINDOW
        transform = near(rng, mark, window)
        size = (window.side_px,) * 2
    if rng.random() < 0.5:
        transform[0] = (0, 0, size[0] - 1) - transform[0]
    cut_out = warp_picture(picture, transform, size)
    if kind == "cut_out":
        cut_out = bent(rng, cut_out)
    targets = _targets(render, transform, size)
    targets[FOR_POSTURE] *= {"overview": 0.25, "closer": 0.6, "cut_out": 1}[kind]
    return Example(spoiled(rng, cut_out), targets.astype(np.float16))


def bent(rng: Generator, cut_out: Floats) -> Floats:
    """Return a cut-out that may be bent a little, for more shapes of body than the rig has."""
    if rng.random() >= 0.4:
        return cut_out
    pixels = np.indices(cut_out.shape, np.float32)[::-1]
    x, y = (axis + 2 * noise(rng, 7, shape=cut_out.shape) for axis in pixels)
    return cv2.remap(cut_out, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _overview(rng: Generator, picture: Picture, render: Render) -> tuple[Floats, tuple[int, int]]:
    """The whole picture, as some cameras turn it, or the part that a user's box would give."""
    whole = np.array(picture.shape[::-1], float)
    middle = whole / 2
    extent = whole * rng.uniform(0.85, 1)
    quarters = 0
    if render.marks and rng.random() < 0.2:
        mark = render.marks[0]
        shape = _EXTENTS[rng.integers(len(_EXTENTS))]
        middle = mark.pillow + mark.px_per_m * (0.6 * mark.down + rng.normal(0, 0.15, 2))
        extent = shape / np.sqrt(shape.prod()) * mark.px_per_m * rng.uniform(1.5, 2.6)
    elif rng.random() < 0.2:
        quarters = rng.integers(1, 4)
    transform, size = BODY_FRAMING.overview(middle, extent[:: -1 if quarters % 2 else 1])
    linear = transform[:, :2] @ rotation("z", 90 * quarters)[:2, :2]
    return np.column_stack([linear, transform_points(transform, middle) - linear @ middle]), size


def near(rng: Generator, mark: Mark, window: CropWindow) -> Floats:
    """Return the transform of a cut-out that is as far off as an earlier look may leave it."""
    doubt = 2 if rng.random() < 0.2 or mark.posture in ("empty", "sitting") else 1
    head = mark.head
    stray_m = 0.035 * doubt
    turn_deg = rng.normal(0, 9 * doubt)
    if window is BODY_FRAMING.closer:
        head = (mark.head, mark.pillow)[rng.integers(2)]
        stray_m = 0.14 * doubt
        turn_deg = rng.uniform(0, 360) if rng.random() < 0.1 else 1.3 * turn_deg
    place = SleeperPose(
        head + mark.px_per_m * rng.normal(0, stray_m, 2),
        rotation("z", turn_deg)[:2, :2] @ mark.down,
        mark.px_per_m * np.exp(rng.normal(0, 0.11 + 0.04 * doubt)),
    )
    return window.transform(place)


def _targets(render: Render, transform: Floats, size: tuple[int, int]) -> Floats:
    cells = size[0] // _STRIDE_PX, size[1] // _STRIDE_PX
    centres = cell_centres(cells[::-1], _STRIDE_PX)
    linear = transform[:, :2]
    maps = np.zeros((FOR_POSTURE + 1, *cells[::-1]), np.float32)
    mask = cv2.warpAffine(render.mask(), transform * (4, 4, 1), size)
    maps[BED] = cv2.resize(mask, cells, interpolation=cv2.INTER_AREA) / 255
    for mark in render.marks:
        px_per_m = mark.px_per_m * transform_scale(transform)
        posture = POSTURES.index(mark.posture)
        spots = [(PILLOW, mark.pillow, 0.15), (HEAD, mark.head, 0.09)]
        for channel, point, radius_m in spots[: 1 if mark.posture == "empty" else 2]:
            squared = np.sum((centres - transform_points(transform, point)) ** 2, axis=-1)
            variance = (radius_m * px_per_m) ** 2 + (_STRIDE_PX / 2) ** 2
            maps[channel] = np.maximum(maps[channel], np.exp(-squared / (2 * variance)))
            nearness = np.exp(-squared / (2.5 * variance))
            own = nearness > maps[AT_PLACE]
            maps[AT_PLACE, own] = nearness[own]
            maps[DOWN, own] = (linear @ mark.down / transform_scale(transform))[:, None]
            maps[SCALE, own] = np.log(px_per_m / USUAL_PX_PER_M)
            maps[POSTURE, own] = MIRRORED[posture] if np.linalg.det(linear) < 0 else posture
            if channel == HEAD and np.all(mark.joints != 0):  # none is behind the camera
                own = nearness > maps[AT_HEAD]
                maps[AT_HEAD, own] = nearness[own]
                ways = (mark.joints - mark.head) @ linear.T / USUAL_PX_PER_M
                maps[JOINTS, own] = ways.clip(-4, 4).reshape(-1, 1)
    for weights in (AT_PLACE, AT_HEAD):
        maps[weights] /= maps[weights].sum() + 1
    maps[FOR_POSTURE] = maps[AT_PLACE]
    return maps
