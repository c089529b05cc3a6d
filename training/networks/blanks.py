"""Pictures of nothing: bare cloth, a wall, foliage, or a dark sensor's noise.

Nearly every render holds a bed, so without these the reader would find one in any picture.
"""

from collections.abc import Iterator

import cv2
import numpy as np
from numpy.random import Generator

from somnocam.types import Floats
from training.common import log_uniform
from training.networks.examples import Example, example
from training.renders.cloth import fabric, noise
from training.renders.dataset import Render

_COUNT = 700
_SHAPES = ((216, 384), (240, 320))


def blank_examples() -> Iterator[Example]:
    """Yield 700 random textures, labelled as showing no bed."""
    rng = np.random.default_rng(0)
    for _ in range(_COUNT):
        shape = _SHAPES[rng.integers(len(_SHAPES))]
        picture = cv2.normalize(_texture(rng, shape), None, 10, 250, cv2.NORM_MINMAX, cv2.CV_8U)
        no_bed = np.zeros(np.floor_divide(shape, 4), np.uint8)
        yield example(rng, Render.of(picture, no_bed, []), "overview")


def _texture(rng: Generator, shape: tuple[int, int]) -> Floats:
    field = np.zeros(shape, np.float32)
    for _ in range(rng.integers(1, 5)):
        rows = log_uniform(rng, 3, 150)
        stretch = np.exp(rng.normal(0, 0.6))
        layer = noise(rng, rows, 1.5 * rows * stretch, shape)
        field += rng.uniform(0.2, 1) * (layer, np.abs(layer), np.tanh(4 * layer))[rng.integers(3)]
    if rng.random() < 0.25:
        field += rng.uniform(2, 10) * cv2.resize(fabric(rng, 0), shape[::-1])
    return field
