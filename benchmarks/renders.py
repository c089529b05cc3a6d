"""Posture on renders that no network has seen: python -m benchmarks.renders [--split NAME]

Each goes alone through every step, from finding the bed on, after a simulated camera has
darkened, grained and encoded it. Making the renders needs the training environment.
"""

import argparse
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
from sklearn.metrics import recall_score

from benchmarks.common import print_table
from benchmarks.postures import read_picture
from somnocam.formats.video.decode import read_pictures
from somnocam.formats.video.encode import encode_video
from somnocam.models.selection import Models
from somnocam.types import POSTURES, UNKNOWN, Picture
from training.common import in_parallel, log_uniform
from training.renders.dataset import SPLITS, Render, renders

_models = cache(Models.read)


def filmed(picture: Picture, rng: np.random.Generator) -> Picture:
    """One H.264 frame of a dark, noisy camera. A night's stills average 15 frames."""
    sensed = picture * log_uniform(rng, 0.25, 1) + rng.normal(0, rng.uniform(0.5, 3), picture.shape)
    with TemporaryDirectory() as folder:
        path, frames = Path(folder, "frame.mkv"), [sensed.clip(0, 255).astype(np.uint8)] * 2
        encode_video(frames, path, fps=5, quality=int(rng.integers(20, 29)), keyframe_s=2)
        return cv2.normalize(next(read_pictures(path, 5))[1], None, 0, 255, cv2.NORM_MINMAX)


def judge(job: tuple[int, Render]) -> tuple[str, str, str, str]:
    """The view, the truth, the likeliest posture and the answer. Of two sleepers either will do."""
    seed, render = job
    reading = read_picture(filmed(render.picture(), np.random.default_rng(seed)), _models())
    marks = render.marks
    if reading.head is not None:
        marks = sorted(marks, key=lambda mark: np.linalg.norm(mark.head - reading.head))
    truth = marks[0].posture
    if truth == "empty":  # with one side of the bed taken, that sleeper should have been found
        truth = marks[-1].posture
    return render.view, truth, reading.likeliest, reading.answer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", choices=list(SPLITS), default="test")
    parser.add_argument("--cache", type=Path, default=Path("build/training"))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--every", type=int, default=1, help="take every nth render")
    chosen = parser.parse_args()
    pool = renders(chosen.split, chosen.cache, chosen.workers)[:: chosen.every]
    jobs = [(seed, render) for seed, render in enumerate(pool) if render.marks]
    views, truth, likeliest, answers = np.array(in_parallel(judge, jobs, chosen.workers)).T
    rows = []
    for view in ("overhead", "oblique", "level"):
        own, unknown, right = views == view, answers == UNKNOWN, likeliest == truth
        recalls = recall_score(truth[own], likeliest[own], labels=POSTURES, average=None)
        rows.append(
            {
                "Camera": view,
                "Renders": own.sum(),
                "Balanced accuracy": f"{recalls.mean():.3f}",
                "Weakest posture": f"{POSTURES[recalls.argmin()]} {recalls.min():.2f}",
                "`unknown` takes out: wrong": np.sum(own & unknown & ~right),
                "right": np.sum(own & unknown & right),
                "Right among the rest": f"{right[own & ~unknown].mean():.3f}",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main()
