"""Make a clean render look as a cheap camera's picture would."""

import cv2
import numpy as np
from numpy.random import Generator

from somnocam.types import Floats
from somnocam.vision.posture.cropping import stretch_contrast
from training.common import log_uniform
from training.renders.cloth import blur, noise


def spoiled(rng: Generator, cut_out: Floats) -> Floats:
    """Uneven light, grain, darkness, blur, noise and compression, and then the usual stretch."""
    u = rng.uniform
    shape = cut_out.shape
    picture = np.nan_to_num(cut_out, nan=100) + np.float32(1)
    picture *= np.exp(u(0, 0.25) * noise(rng, u(2, 5), shape=shape)) / picture.max()
    if rng.random() < 0.5:  # real surfaces have more detail than rendered ones
        picture *= np.exp(u(0, 0.07) * noise(rng, u(15, 90), u(15, 90), shape=shape))
    picture = cv2.pow(picture, log_uniform(rng, 0.55, 1.6))
    if rng.random() < 0.25:  # burnt out near the lamp
        picture = np.minimum(picture * u(1, 1.5), 1)
    if rng.random() < 0.35:
        coarseness = u(0.35, 1)
        picture = cv2.resize(picture, None, None, coarseness, coarseness, cv2.INTER_AREA)
    white = log_uniform(rng, 35, 250) if rng.random() < 0.6 else 240
    grain = rng.standard_normal(picture.shape, dtype=np.float32)
    picture = white * (picture + 0.05 * rng.random() ** 4 * grain) + u(0, 15)
    if rng.random() < 0.3:  # a camera's sharpening
        picture += u(0, 1.2) * (picture - blur(picture, u(0.8, 2.5)))
    grey = picture.round().clip(0, 255).astype(np.uint8)
    if rng.random() < 0.15:
        corner = (rng.random(2) * grey.shape).astype(int).tolist()
        cv2.putText(grey, f"{rng.random():.8f}", corner, 0, u(0.2, 0.4), 255)
    if rng.random() < 0.5:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(u(40 + 1200 / white, 98))]
        grey = cv2.imdecode(cv2.imencode(".jpg", grey, quality)[1], cv2.IMREAD_GRAYSCALE)
    return stretch_contrast(cv2.resize(grey, shape[::-1]) + 0 * cut_out)
