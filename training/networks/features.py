"""The encoder's features of every example, worked out once and kept in the cache."""

import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from somnocam.models.network import OnnxNetwork
from somnocam.models.store import NETWORK_KIND, read_model
from somnocam.types import Floats
from training.common import in_parallel
from training.networks.encoder import PATCH_PX, Encoder
from training.networks.examples import Example, example
from training.networks.export import exported
from training.renders.dataset import shard

STEPS_PER_UNIT = 16  # features are kept as bytes
_ENCODER = "encoder.onnx"
_SIZE = 24
_KINDS = {"overview": 0.4, "closer": 0.3, "cut_out": 0.9}  # examples for each render


class Batch(NamedTuple):
    """Examples of one size. Features have shape (n, rows, columns, depth)."""

    features: np.ndarray
    targets: Floats


def rendered(seeds: Sequence[int], folder: Path, workers: int) -> list[Batch]:
    """Return the examples of these shards of renders. Those not in the cache are made first."""
    jobs = {f"{seed}": partial(_of_shard, seed, folder) for seed in seeds}
    return encoded(jobs, folder, workers)


def encoded(
    jobs: dict[str, Callable[[], Iterable[Example]]], folder: Path, workers: int
) -> list[Batch]:
    """Return the examples that each job makes, as batches cached under the job's name."""
    paths = {folder / "features" / f"{name}.pickle": job for name, job in jobs.items()}
    missing = [(path, job) for path, job in paths.items() if not path.exists()]
    if missing:
        (folder / "features").mkdir(parents=True, exist_ok=True)
        if not (folder / _ENCODER).exists():
            (folder / _ENCODER).write_bytes(exported(Encoder(), 14 * PATCH_PX, ["features"], {}))
        in_parallel(partial(_write, folder), missing, workers)
    return [batch for path in paths for batch in pickle.loads(path.read_bytes())]


def encode(picture: Floats, folder: Path) -> Floats:
    """Return the features by an encoder that is rounded as the shipped one is."""
    return _encoder(folder)(picture)[0]


def tensors(batches: Sequence[Batch], rng: Generator) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield every example once, in small batches of one size of picture."""
    for rows in shuffled(batches, rng):
        features, targets = (
            torch.from_numpy(np.stack([batches[which][column][row] for which, row in rows]))
            for column in (0, 1)
        )
        yield features.bfloat16().div_(STEPS_PER_UNIT), targets.float()


def shuffled(batches: Sequence[Batch], rng: Generator) -> list[np.ndarray]:
    """Return groups of (batch, row) pairs in random order, each of one size of picture."""
    by_size = defaultdict(list)
    for which, batch in enumerate(batches):
        by_size[batch.features.shape[1:]] += [(which, row) for row in range(len(batch.features))]
    groups = [
        group
        for rows in by_size.values()
        for group in np.array_split(rng.permutation(rows), max(len(rows) // _SIZE, 1))
    ]
    return [groups[index] for index in rng.permutation(len(groups))]


def _of_shard(seed: int, folder: Path) -> Iterable[Example]:
    rng = np.random.default_rng(seed)
    for render in shard(seed, folder):
        yield from (example(rng, render, kind) for kind, n in _KINDS.items() if rng.random() < n)


def _write(folder: Path, job: tuple[Path, Callable[[], Iterable[Example]]]) -> None:
    path, examples = job
    by_size = defaultdict(list)
    for picture, targets in examples():
        (features,) = encode(picture[None], folder)
        levels = (STEPS_PER_UNIT * features).round().clip(-127, 127).astype(np.int8)
        by_size[picture.shape].append((levels, targets))
    batches = [Batch(*map(np.stack, zip(*pairs, strict=True))) for pairs in by_size.values()]
    path.with_suffix(".part").write_bytes(pickle.dumps(batches))
    path.with_suffix(".part").replace(path)


@cache
def _encoder(folder: Path) -> OnnxNetwork:
    return OnnxNetwork(read_model(folder / _ENCODER, NETWORK_KIND), folder / _ENCODER)
