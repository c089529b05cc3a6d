"""A small network that reads maps and postures from the encoder's features."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from somnocam.types import POSTURES
from somnocam.vision.posture.detector import BED, DOWN, HEAD, JOINTS, PILLOW
from training.networks.encoder import TAPS, WIDTH, Block
from training.networks.examples import AT_HEAD, AT_PLACE, FOR_POSTURE, POSTURE
from training.networks.features import Batch, shuffled, tensors
from training.networks.fitting import Steps

_WIDTH = 192
_DEPTH = 3
_HEADS = 3
_KEPT_CHANNELS = 0.85
_MOST_DROPPED = 0.15


class Reader(nn.Module):
    """Convolutions give it left and right, and attention lets a head's cell see the whole body."""

    def __init__(self) -> None:
        super().__init__()
        self.narrow = nn.Linear(len(TAPS) * WIDTH, _WIDTH)
        self.near = nn.ModuleList(
            nn.Conv2d(_WIDTH, _WIDTH, 3, padding=1, groups=_WIDTH // 16) for _ in range(_DEPTH)
        )
        self.blocks = nn.ModuleList(Block(_WIDTH, _HEADS, 2 * _WIDTH) for _ in range(_DEPTH))
        self.norm = nn.LayerNorm(_WIDTH)
        self.maps = nn.Linear(_WIDTH, 4 * JOINTS.stop)
        self.postures = nn.Linear(_WIDTH, len(POSTURES))
        with torch.no_grad():
            self.maps.weight *= 0.1
            self.maps.bias.view(-1, 4)[[HEAD, PILLOW]] = -4

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The finder's maps, and an embedding for each patch, from which `postures` reads."""
        grid = self.narrow(features)
        for near, block in zip(self.near, self.blocks, strict=True):
            grid = grid + functional.gelu(near(grid.permute(0, 3, 1, 2))).permute(0, 2, 3, 1)
            grid = block(grid.flatten(1, 2)).reshape(grid.shape)
        embeddings = self.norm(grid)
        return functional.pixel_shuffle(self.maps(embeddings).permute(0, 3, 1, 2), 2), embeddings


def fit_reader(
    reader: Reader, train: Sequence[Batch], held_out: Sequence[Batch], *, epochs: int, rate: float
) -> None:
    """The features are fixed, so dropping channels and patches stands in for fresh spoiling."""
    rng = np.random.default_rng(0)
    optimiser = Steps(reader, epochs * len(shuffled(train, rng)), rate=rate, decay=0.1)
    for epoch in range(1, epochs + 1):
        for features, targets in tensors(train, rng):
            count, rows, columns, depth = features.shape
            features *= (torch.rand(count, 1, 1, depth) < _KEPT_CHANNELS) / _KEPT_CHANNELS
            features *= torch.rand(count, rows, columns, 1) > _MOST_DROPPED * torch.rand(1)
            optimiser.take(sum(_losses(reader, features, targets).values()))
        with torch.no_grad():
            found = [_losses(reader, *pair) for pair in tensors(held_out, rng)]
        words = (f"{name} {np.mean([each[name] for each in found]):.3f}" for name in found[0])
        print(f"Epoch {epoch}: held-out losses", ", ".join(words), flush=True)


def _losses(reader: Reader, features: Tensor, targets: Tensor) -> dict[str, Tensor]:
    with torch.autocast("cpu", torch.bfloat16):
        maps, embeddings = reader(features)
        scores = reader.postures(embeddings)
    maps = maps.float()
    scores = functional.interpolate(scores.float().permute(0, 3, 1, 2), None, 2)
    wrong = functional.cross_entropy(
        scores, targets[:, POSTURE].long(), reduction="none", label_smoothing=0.02
    )
    errors = functional.binary_cross_entropy_with_logits(
        maps[:, : BED + 1], targets[:, : BED + 1], reduction="none"
    )
    spots = maps[:, :BED]
    truth = targets[:, :BED]
    focal = (errors[:, :BED] * (spots.sigmoid() - truth).abs()).sum((2, 3))
    focal = focal / truth.sum((2, 3)).clamp(min=12)
    misses = functional.smooth_l1_loss(maps, targets[:, : JOINTS.stop], reduction="none", beta=0.05)
    parts = {
        "posture": 2 * (wrong * targets[:, FOR_POSTURE]).sum(),
        "spots": 2 * focal[:, HEAD].sum() + focal[:, PILLOW].sum(),
        "bed": errors[:, BED].mean((1, 2)).sum(),
        "place": (misses[:, DOWN.start : JOINTS.start].sum(1) * targets[:, AT_PLACE]).sum(),
        "joints": 0.5 * (misses[:, JOINTS].sum(1) * targets[:, AT_HEAD]).sum(),
    }
    return {name: part / len(features) for name, part in parts.items()}
