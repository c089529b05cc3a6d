"""Posture and pose on unseen renders: python -m validation.renders [--split NAME]

Each goes alone through every step, from finding the bed on, after a simulated camera has
darkened, grained and encoded it. Making the renders needs the training environment.
"""

import argparse
from collections import Counter
from functools import cache
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import cv2
import numpy as np
from sklearn.metrics import balanced_accuracy_score

from somnocam.formats.video.decode import read_pictures
from somnocam.formats.video.encode import encode_video
from somnocam.models.posture import POSTURE_PRIOR
from somnocam.models.selection import Models
from somnocam.signals.posture.sequence import NOT_SUPINE
from somnocam.types import POSTURES, Floats, Picture
from somnocam.vision.posture.body import BODY_PARTS
from training.common import in_parallel, log_uniform
from training.renders.dataset import SPLITS, Render, renders
from training.renders.photo import VIEWS
from validation.common import print_table
from validation.postures import Reading, read_picture, tally

_models = cache(Models.read)


def filmed(picture: Picture, rng: np.random.Generator) -> Picture:
    """One H.264 frame of a dark, noisy camera. A night's stills average 15 frames."""
    sensed = picture * log_uniform(rng, 0.25, 1) + rng.normal(0, rng.uniform(0.5, 3), picture.shape)
    with TemporaryDirectory() as folder:
        path, frames = Path(folder, "frame.mkv"), [sensed.clip(0, 255).astype(np.uint8)] * 2
        encode_video(frames, path, fps=5, quality=int(rng.integers(20, 29)), keyframe_s=2)
        return cv2.normalize(next(read_pictures(path, 5))[1], None, 0, 255, cv2.NORM_MINMAX)


class Judged(NamedTuple):
    """`holds` and `overlaps` are for each of `BODY_PARTS`, and NaN where that is not in the picture."""

    view: str
    truth: str
    reading: Reading
    holds: Floats
    overlaps: Floats


def judge(job: tuple[int, Render, tuple[Path, ...]]) -> Judged:
    """Of two sleepers, either will do."""
    seed, render, own = job
    picture = filmed(render.picture(), np.random.default_rng(seed))
    reading, marks = read_picture(picture, _models(own)), render.marks
    if sighting := reading.sighting:
        marks = sorted(marks, key=lambda mark: np.linalg.norm(mark.head - sighting.place.head))
    # With one side of the bed taken, that sleeper should have been found.
    mark = marks[-1] if marks[0].posture == "empty" else marks[0]
    holds, overlaps = np.full((2, len(BODY_PARTS)), np.nan)
    if mark.posture != "empty":
        points = [mark.head, *(mark.joints[:2] + mark.joints[1:]) / 2]
        for index, (part, point) in enumerate(zip(BODY_PARTS, points, strict=True)):
            if np.all((point > 0) & (point < picture.shape[::-1])):
                box = sighting.body.box(part) if sighting and sighting.body else (0, 0, 0, 0)
                low, high = corners = np.cumsum(np.reshape(box, (2, 2)), axis=0)
                holds[index] = np.all((low <= point) & (point < high))
                overlaps[index] = _overlap(corners, mark.boxes[index])
    return Judged(render.view, mark.posture, reading, holds, overlaps)


def _overlap(first: Floats, second: Floats) -> float:
    """The intersection of two boxes over their union."""
    shared = np.prod((np.minimum(first[1], second[1]) - np.maximum(first[0], second[0])).clip(0))
    return shared / (np.prod(first[1] - first[0]) + np.prod(second[1] - second[0]) - shared)


def _by_view(name: str, results: list[Judged]) -> dict[str, object]:
    truth, likeliest = zip(*((each.truth, each.reading.likeliest) for each in results), strict=True)
    counts = tally([(each.truth, each.reading.answer) for each in results])
    holds = np.nanmean([each.holds for each in results], axis=0)
    return {
        "Camera": name,
        "Renders": len(results),
        "Balanced accuracy": f"{balanced_accuracy_score(truth, likeliest):.2f}",
        **{kind: f"{count / len(results):.0%}" for kind, count in counts.items()},
        **{
            f"{part} in its box".capitalize(): f"{x:.0%}"
            for part, x in zip(BODY_PARTS, holds, strict=True)
        },
    }


def _calibration(results: list[Judged]) -> list[dict[str, object]]:
    """Sleepers in bed, weighted so that each posture has the share that the model expects."""
    counts = Counter(each.truth for each in results)
    chances, is_supine, weights = np.array(
        [
            (
                p,
                each.truth == "supine",
                POSTURE_PRIOR[POSTURES.index(each.truth)] / counts[each.truth],
            )
            for each in results
            if each.truth != "empty" and (p := each.reading.p_supine) is not None
        ]
    ).T
    return [
        {
            "`p_supine`": f"{low}-{high}",
            "Renders": own.sum(),
            "Its mean": f"{np.average(chances[own], weights=weights[own]):.2f}",
            "Share supine": f"{np.average(is_supine[own], weights=weights[own]):.2f}",
        }
        for low, high in pairwise((0, NOT_SUPINE, 0.5, 0.85, 1))
        if (own := (low <= chances) & (chances <= high)).any()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", choices=list(SPLITS), default="test")
    parser.add_argument("--cache", type=Path, default=Path("build/training"))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--every", type=int, default=1, help="take every nth render")
    parser.add_argument("--model", type=Path, action="append", default=[])
    chosen = parser.parse_args()
    pool = renders(chosen.split, chosen.cache, chosen.workers)[:: chosen.every]
    jobs = [(seed, each, tuple(chosen.model)) for seed, each in enumerate(pool) if each.marks]
    results = in_parallel(judge, jobs, chosen.workers)
    groups = {view: [each for each in results if each.view == view] for view in VIEWS}
    print_table(
        [_by_view(name.capitalize(), own) for name, own in (groups | {"all": results}).items()]
    )
    print_table(_calibration(results))
    overlaps = np.nanmedian([each.overlaps for each in results], axis=0)
    print(
        "Median intersection over union:",
        *(f"{p} {x:.2f}" for p, x in zip(BODY_PARTS, overlaps, strict=True)),
    )


if __name__ == "__main__":
    main()
