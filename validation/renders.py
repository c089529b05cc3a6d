"""Posture and pose on renders of rooms and bodies that were not trained on.

Each goes alone through every step, from finding the bed on, after a simulated camera has darkened,
grained and encoded it. Making the renders needs the packages of `make .venv/renderer`.
"""

import subprocess
from collections import Counter
from collections.abc import Sequence
from functools import cache, partial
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
from training.renders.dataset import (
    LARGE_BED,
    LYING,
    SMALL_BED,
    SPLITS,
    Mark,
    Render,
    overhead_renders,
    shard,
)
from training.renders.photo import VIEWS
from validation.columns import CONTEXT, FIXED, HIGHER, nearer_to
from validation.postures import ANSWER_COLUMNS, Reading, read_picture, tally
from validation.tables import ROOT, NotAvailableError, Rows, Run, table

_PACKAGES = ("torch", "anny")
_models = cache(Models.read)
# These earlier networks are in the repository's history, each under a commit and a file's name.
_EARLIER = {
    "Release 0.2.0": ("025f593", "posture.onnx"),
    "Uncorrected": ("829ec8f", "posture.npz"),
}
# No training or validation render has these seeds.
_OVERHEAD_SEED = 420
_TURNED_SEED = 421


class JudgedRender(NamedTuple):
    """A render's answer, and how well each of `BODY_PARTS` was boxed.

    `holds` says whether a box holds the middle of its part, and `overlaps` is its intersection over
    union with the true box. Both are NaN for a part that is not in the picture.
    """

    view: str
    truth: str
    reading: Reading
    holds: Floats
    overlaps: Floats


def film_picture(picture: Picture, rng: np.random.Generator) -> Picture:
    """Return a picture as one H.264 frame of a dark, noisy camera. A night's stills average 15."""
    sensed = picture * log_uniform(rng, 0.25, 1) + rng.normal(0, rng.uniform(0.5, 3), picture.shape)
    frame = sensed.clip(0, 255).astype(np.uint8)
    with TemporaryDirectory() as folder:
        path = Path(folder, "frame.mkv")
        encode_video([frame, frame], path, fps=5, quality=int(rng.integers(20, 29)), keyframe_s=2)
        _, decoded = next(read_pictures(path, 5))
    return cv2.normalize(decoded, None, 0, 255, cv2.NORM_MINMAX)


def judge_render(job: tuple[int, Render]) -> JudgedRender:
    """Film a render with a seed, read it, and compare that with its truth."""
    seed, render = job
    picture = film_picture(render.picture(), np.random.default_rng(seed))
    reading = read_picture(picture, _models())
    mark = _mark_to_judge(render.marks, reading)
    holds = np.full(len(BODY_PARTS), np.nan)
    overlaps = np.full(len(BODY_PARTS), np.nan)
    if mark.posture == "empty":
        return JudgedRender(render.view, mark.posture, reading, holds, overlaps)

    shoulders, hips, knees = mark.joints
    middles = [mark.head, (shoulders + hips) / 2, (hips + knees) / 2]
    body = reading.sighting.body if reading.sighting else None
    for index, middle in enumerate(middles):
        is_in_picture = np.all((middle > 0) & (middle < picture.shape[::-1]))
        if is_in_picture:
            box = body.box(BODY_PARTS[index]) if body else (0, 0, 0, 0)
            corners = np.cumsum(np.reshape(box, (2, 2)), axis=0)
            holds[index] = np.all((corners[0] <= middle) & (middle < corners[1]))
            overlaps[index] = _intersection_over_union(corners, mark.boxes[index])
    return JudgedRender(render.view, mark.posture, reading, holds, overlaps)


def _mark_to_judge(marks: Sequence[Mark], reading: Reading) -> Mark:
    """Return the sleeper nearest to the head that was found. Of two sleepers, either will do."""
    if reading.sighting:
        head = reading.sighting.pose.head
        marks = sorted(marks, key=lambda mark: np.linalg.norm(mark.head - head))
    # With one side of the bed taken, that sleeper should have been found.
    return marks[-1] if marks[0].posture == "empty" else marks[0]


def _intersection_over_union(first: Floats, second: Floats) -> float:
    """Return it for two boxes, each given by its least and its greatest corner."""
    shared = np.prod((np.minimum(first[1], second[1]) - np.maximum(first[0], second[0])).clip(0))
    return shared / (np.prod(first[1] - first[0]) + np.prod(second[1] - second[0]) - shared)


@cache
def _judged_renders(run: Run) -> list[JudgedRender]:
    pool = shard(SPLITS["test"][0], run.cache)[::2]
    jobs = [(seed, render) for seed, render in enumerate(pool) if render.marks]
    return in_parallel(judge_render, jobs, run.workers)


@table(
    "renders",
    {"Camera": FIXED, "Renders": FIXED, "Balanced accuracy": HIGHER}
    | ANSWER_COLUMNS
    | {part.capitalize(): HIGHER for part in BODY_PARTS},
    cpu_min=8,
    packages=_PACKAGES,
)
def renders_by_camera(run: Run) -> Rows:
    """Score every other render of the first test shard, for each place of the camera."""
    for view in (*VIEWS, "all"):
        results = [each for each in _judged_renders(run) if view in (each.view, "all")]
        truths = [each.truth for each in results]
        accuracy = balanced_accuracy_score(truths, [each.reading.likeliest for each in results])
        counts = tally([(each.truth, each.reading.answer) for each in results])
        holds = np.nanmean([each.holds for each in results], axis=0)
        row = [view.capitalize(), f"{len(results):,}", f"{accuracy:.2f}"]
        row += [f"{count / len(results):.0%}" for count in counts.values()]
        row += [f"{share:.0%}" for share in holds]
        yield row


@table(
    "renders-boxes",
    {part.capitalize(): HIGHER for part in BODY_PARTS},
    cpu_min=0,  # It shares its work with "renders".
    packages=_PACKAGES,
)
def box_overlaps(run: Run) -> Rows:
    """Give the median intersection over union of each part's box with the true one."""
    overlaps = np.nanmedian([each.overlaps for each in _judged_renders(run)], axis=0)
    yield [f"{overlap:.2f}" for overlap in overlaps]


@table(
    "renders-calibration",
    {
        "`p_supine`": FIXED,
        "Renders": CONTEXT,
        "Its mean": CONTEXT,
        "Share supine": nearer_to("Its mean"),
    },
    cpu_min=0,  # It shares its work with "renders".
    packages=_PACKAGES,
)
def supine_calibration(run: Run) -> Rows:
    """Bin the sleepers in bed, weighted so that each posture has the share of the model's prior."""
    results = _judged_renders(run)
    counts = Counter(each.truth for each in results)
    rows = []
    for each in results:
        if each.truth != "empty" and each.reading.p_supine is not None:
            weight = POSTURE_PRIOR[POSTURES.index(each.truth)] / counts[each.truth]
            rows.append((each.reading.p_supine, each.truth == "supine", weight))
    p_supine, is_supine, weights = np.array(rows).T
    for low, high in pairwise((0, NOT_SUPINE, 0.5, 0.85, 1)):
        in_bin = (low <= p_supine) & (p_supine <= high)
        if in_bin.any():
            mean = np.average(p_supine[in_bin], weights=weights[in_bin])
            share = np.average(is_supine[in_bin], weights=weights[in_bin])
            yield f"{low}-{high}", in_bin.sum(), f"{mean:.2f}", f"{share:.2f}"


def _earlier_network(commit: str, name: str, folder: Path) -> Path:
    """Write an earlier network from the repository's history into a folder, and return its path."""
    command = ["git", "show", f"{commit}:somnocam/models/weights/{name}"]
    shown = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    if shown.returncode:
        raise NotAvailableError(f"It needs the commit {commit} in the repository's history.")
    path = folder / f"{commit}-{name}"
    path.write_bytes(shown.stdout)
    return path


def _are_right(earlier: Sequence[Path], job: tuple[int, Render]) -> list[bool]:
    """Film a render of one sleeper, and say whether each earlier network and ours read it right."""
    seed, render = job
    picture = film_picture(render.picture(), np.random.default_rng(seed))
    contestants = [*(_models((path,)) for path in earlier), _models()]
    return [read_picture(picture, each).answer == render.marks[0].posture for each in contestants]


@table(
    "renders-overhead",
    {"From overhead": FIXED, "Renders": FIXED}
    | dict.fromkeys(_EARLIER, CONTEXT)
    | {"Shipped": HIGHER},
    cpu_min=15,
    packages=_PACKAGES,
)
def overhead_postures(run: Run) -> Rows:
    """Give the share of overhead renders that is right, for the earlier networks and for ours.

    Each scene is seen twice, once with a small bed. Those with a turned head are harder than the
    rest, and count only in their own rows.
    """
    earlier = [_earlier_network(*source, run.cache) for source in _EARLIER.values()]
    plain = overhead_renders(_OVERHEAD_SEED, 20 * (*LYING, *POSTURES))
    turned = overhead_renders(_TURNED_SEED, 20 * ("supine", "prone"), turned=True)
    pool = plain + turned
    are_right = np.array(in_parallel(partial(_are_right, earlier), enumerate(pool), run.workers))

    truths = np.array([render.marks[0].posture for render in pool])
    views = np.array([render.view for render in pool])
    is_plain = np.arange(len(pool)) < len(plain)
    is_lying = is_plain & np.isin(truths, LYING)
    groups = {name.capitalize(): is_plain & (truths == name) for name in POSTURES}
    groups["Lying, large bed"] = is_lying & (views == LARGE_BED)
    groups["Lying, small bed"] = is_lying & (views == SMALL_BED)
    groups["Supine, head turned far"] = ~is_plain & (truths == "supine")
    groups["Prone, head turned far"] = ~is_plain & (truths == "prone")
    for name, chosen in groups.items():
        yield name, chosen.sum(), *(f"{share:.0%}" for share in are_right[chosen].mean(axis=0))
