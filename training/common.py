"""What the recipes share: their command line, their cache, and a population of cameras."""

import argparse
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import cv2
import numpy as np
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from somnocam.formats.video.decode import read_pictures
from somnocam.simulate.camera import SimulatedCamera, record_frames
from somnocam.types import RATE_HZ, Floats
from somnocam.vision.flow import tile_motion

WEIGHTS = Path(__file__).parents[1] / "somnocam/models/weights"

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with the options --cache and --workers."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--cache", type=Path, default=Path("build/training"))
    arguments.add_argument("--workers", type=int, default=2)
    return arguments


def in_parallel(work: Callable[[Job], Outcome], jobs: Iterable[Job], workers: int) -> list[Outcome]:
    """Return the outcome of each job, in order, from single-threaded processes."""
    jobs = list(jobs)
    with ProcessPoolExecutor(workers, initializer=_single_threaded) as pool:
        return list(track(pool.map(work, jobs), total=len(jobs), console=Console(stderr=True)))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Return a number between `low` and `high` whose log is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_camera(rng: np.random.Generator, *, width: int, fps: int, codec: str) -> SimulatedCamera:
    """Return anything from a clean lab camera to a dark, heavily compressed one behind an app."""
    return SimulatedCamera(
        width=width,
        fps=fps,
        codec=codec,
        white=log_uniform(rng, 70, 300),
        noise=log_uniform(rng, 0.6, 4),
        denoise=rng.choice([0, 0, 0.3, 0.6]),
        hunting=rng.choice([0, 0, 0, 0.004, 0.02]),
        clock=rng.random() < 0.7,
        quality=int(rng.integers(20, 31)),
        keyframe_s=rng.choice([1, 2, 2, 2.5, 3, 3, 4, 4, 5, 10]),
        relayed=rng.random() < 0.25,
    )


def filmed_motion(
    light: Iterable[Floats], camera: SimulatedCamera, rng: np.random.Generator
) -> Floats:
    """Encode the frames, decode them again and measure tile motion, as `analyze` stores it."""
    with TemporaryDirectory() as folder:
        record_frames(light, camera, Path(folder, "clip.mp4"), rng)
        return tile_motion(read_pictures(Path(folder, "clip.mp4"), RATE_HZ)).astype(np.float16)


def _single_threaded() -> None:
    cv2.setNumThreads(1)
    threadpool_limits(1)
