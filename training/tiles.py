"""Rebuild the tile scorer from simulated, encoded clips: python -m training.tiles"""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from sklearn.metrics import average_precision_score
from sklearn.neural_network import MLPClassifier

from somnocam.models.store import write_model
from somnocam.models.tile_scorer import KIND, TileScorer
from somnocam.types import Floats, Mask
from somnocam.vision.flow import RATE_HZ
from somnocam.vision.tiles import (
    MIN_WINDOW_S,
    WINDOW_S,
    along_main_axis,
    displacement,
    tile_features,
)
from training.common import WEIGHTS, in_parallel, parser
from training.tile_clips import tile_clip

NETWORKS, HIDDEN, PASSES = 5, (32, 16), 20
HELD_OUT_EVERY = 8
MIN_CORRELATION = 0.6
DULL_SHARE = 0.12  # of the tiles that plainly do not breathe, only this share is trained on

Example = tuple[dict[str, Floats], Mask]


def examples(seed: int, cache: Path) -> list[Example]:
    """Windows of one clip. A tile breathes if a belt moves it and its displacement shows that."""
    rng = np.random.default_rng([2, seed])
    with np.load(tile_clip(seed, cache)) as clip:
        motion, belts, reach_px = clip["motion"].astype(np.float32), clip["belts"], clip["reach_px"]
    found = []
    for length_s in (
        WINDOW_S,
        WINDOW_S,
        rng.uniform(18, 38),
        rng.uniform(12, 20),
        rng.uniform(MIN_WINDOW_S, 13),
    ):
        length = round(length_s * RATE_HZ)
        start = rng.integers(len(motion) - length)
        window = motion[start : start + length]
        steps = np.diff(belts, prepend=belts[:, :1]).T[start : start + length]
        true_px = displacement(steps) @ reach_px.reshape(2, -1)
        seen = displacement(along_main_axis(window)[0])
        correlation = np.abs(np.mean(_standard(true_px) * _standard(seen), axis=0))
        breathes = (correlation > MIN_CORRELATION) & (true_px.std(axis=0) > 0.008)
        found.append((tile_features(window), breathes))
    return found


def fit(train: list[Example], path: Path) -> None:
    names = list(train[0][0])
    table = np.vstack(
        [
            np.stack([features[name] for name in names], axis=1, dtype=np.float32)
            for features, _ in train
        ]
    )
    labels = np.concatenate([breathes for _, breathes in train])
    dull = ~labels & (table[:, names.index("clarity")] < -2.5)
    kept = ~dull | (np.random.default_rng(0).random(len(labels)) < DULL_SHARE)
    table, labels, weights = table[kept], labels[kept], np.where(dull, 1 / DULL_SHARE, 1)[kept]
    low, high = np.percentile(table, [0.02, 99.98], axis=0).astype(np.float32)
    table = table.clip(low, high)
    mean, scale = table.mean(axis=0), table.std(axis=0)
    networks = [
        MLPClassifier(HIDDEN, alpha=0.05, batch_size=512, random_state=seed)
        for seed in range(NETWORKS)
    ]
    standard = (table - mean) / scale
    for network, _ in product(networks, range(PASSES)):
        network.partial_fit(standard, labels, weights, classes=[False, True])
    arrays = {"low": low, "high": high, "mean": mean, "scale": scale}
    for layer in range(len(HIDDEN) + 1):
        arrays[f"weights_{layer}"] = np.array([network.coefs_[layer] for network in networks])
        arrays[f"bias_{layer}"] = np.array([[network.intercepts_[layer]] for network in networks])
    write_model(path, KIND, {"features": names, "layers": len(HIDDEN) + 1}, arrays)


def report(held_out: list[Example], scorer: TileScorer) -> None:
    scores = [scorer(features) for features, _ in held_out]
    labels = [breathes for _, breathes in held_out]
    precision = average_precision_score(np.concatenate(labels), np.concatenate(scores))
    print(f"Held-out windows: {len(held_out)}. Average precision by tile: {precision:.3f}")
    for name, wanted in (("with", True), ("without", False)):
        best = [
            score.max()
            for score, label in zip(scores, labels, strict=True)
            if label.any() == wanted
        ]
        share = np.mean(np.array(best) > 0.8)
        print(f"{len(best)} windows {name} a breathing tile: some score over 0.8 in {share:.1%}")


def _standard(values: Floats) -> Floats:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-9)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--clips", type=int, default=680)
    options = arguments.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    clips = in_parallel(
        partial(examples, cache=options.cache), range(options.clips), options.workers
    )
    train = [window for seed, clip in enumerate(clips) if seed % HELD_OUT_EVERY for window in clip]
    fit(train, WEIGHTS / "tiles.npz")
    held_out = [window for clip in clips[::HELD_OUT_EVERY] for window in clip]
    report(held_out, TileScorer.read(WEIGHTS / "tiles.npz"))


if __name__ == "__main__":
    main()
