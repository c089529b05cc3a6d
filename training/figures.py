"""Rebuild the sleepers that `somnocam simulate` shows: python -m training.figures

Each is a clothed body seen from above, as maps of height and albedo, so that the simulator needs
neither the rig nor PyTorch. No network is trained on these bodies.
"""

from pathlib import Path

import numpy as np

import somnocam.simulate
from somnocam.simulate.bedroom import CELL_M, FIGURES, HEAD_CELL, HEIGHT_STEP_M
from somnocam.types import Picture
from training.renders import poses
from training.renders.bodies import Bodies
from training.renders.mesh import rasterise, rotation

PEOPLE = (1, 2, 3, 4)  # their seeds
_SHAPE = (440, 280)


def figure(bodies: Bodies, seed: int, pose: poses.Pose) -> Picture:
    """Return a body's maps of height and albedo, as (2, rows, columns)."""
    body = bodies.person(np.random.default_rng(seed), pose).mesh
    axis = bodies.head(body) - bodies.hips(body)
    body = body.moved(rotation("z", 0.7 * np.degrees(np.arctan2(axis[0], axis[1]))), np.zeros(3))
    points = body.vertices + np.array([0, 0, 0.06])
    points[:, :2] = (points - bodies.head(body))[:, :2] * (1, -1) / CELL_M + HEAD_CELL
    height, albedo = np.zeros((2, *_SHAPE), np.float32)
    rasterise(points.astype(np.float32), body.faces, body.albedo.astype(np.float32), height, albedo)
    return np.clip([height / HEIGHT_STEP_M, 255 * albedo], 0, 255).round().astype(np.uint8)


def main() -> None:
    """Write the figures of each person in each posture."""
    rng = np.random.default_rng(7)
    bodies = Bodies(rng, count=8)
    figures = {
        draw.__name__: np.array([figure(bodies, seed, draw(rng)) for seed in PEOPLE])
        for draw in (poses.supine, poses.left, poses.prone)
    }
    np.savez_compressed(Path(somnocam.simulate.__file__).with_name(FIGURES), **figures)


if __name__ == "__main__":
    main()
