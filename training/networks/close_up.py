"""A ResNet-18 that reads the posture from the head and the shoulders.

It is trained all through, so it sees finer differences than the frozen encoder does, but it is
more easily misled by things that no render shows. The two seldom make the same mistake.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np
import onnx
import torch
from numpy.random import Generator
from onnx import numpy_helper
from torch import Tensor, nn
from torch.nn import functional

from somnocam.models.network import OnnxNetwork
from somnocam.models.posture import BODY_WINDOW
from somnocam.types import MIRRORED, POSTURES, Floats
from somnocam.vision.posture.cropping import warp_picture
from training.networks.examples import bent, near
from training.networks.fitting import Steps
from training.networks.spoil import spoiled
from training.renders.dataset import Mark, Render

# its part of the cut-out, which is a metre square
TOP = 2
LEFT = 34
SIDE_PX = 128
_SIZE = 32
_TAUGHT = 12
_SOFTENING = 2
_FILTER_NORM = 2


class Block(nn.Module):
    """A residual block. Its layers are made in the order in which they run."""

    def __init__(self, before: int, after: int) -> None:
        super().__init__()
        stride = after // before
        self.conv1 = nn.Conv2d(before, after, 3, stride, 1, bias=False)
        self.bn1 = nn.BatchNorm2d(after)
        self.conv2 = nn.Conv2d(after, after, 3, 1, 1, bias=False)
        self.bn2 = nn.BatchNorm2d(after)
        self.downsample = None
        if stride > 1:
            skip = nn.Conv2d(before, after, 1, stride, bias=False)
            self.downsample = nn.Sequential(skip, nn.BatchNorm2d(after))

    def forward(self, x: Tensor) -> Tensor:
        y = self.bn2(self.conv2(self.bn1(self.conv1(x)).relu_()))
        return y.add_(self.downsample(x) if self.downsample else x).relu_()


class CloseUp(nn.Module):
    """It takes grey pictures of any contrast. It lacks the last block, and its first is frozen."""

    def __init__(self) -> None:
        super().__init__()
        self.conv1 = nn.Conv2d(1, 64, 7, 2, 3, bias=False)
        self.bn1 = nn.BatchNorm2d(64)
        widths = 64, 64, 64, 128, 128, 256, 256, 512
        self.blocks = nn.Sequential(*(Block(*pair) for pair in pairwise(widths)))
        self.postures = nn.Linear(widths[-1], len(POSTURES))
        self._frozen = [p.requires_grad_(False) for p in (self.conv1, self.bn1, *self.blocks[:2])]

    def start_from(self, path: Path, pictures: Tensor) -> None:
        """Take the convolutions of a ResNet-18 in ONNX, which have their batch norms folded in.

        Each batch norm is set so that, on these pictures, it only adds the convolution's bias.
        """
        graph = onnx.load(path).graph
        stored = {
            each.name: torch.tensor(numpy_helper.to_array(each)) for each in graph.initializer
        }
        stored |= {n.output[0]: stored[n.input[0]] for n in graph.node if n.op_type == "Identity"}
        layers = [each for each in self.modules() if isinstance(each, nn.Conv2d | nn.BatchNorm2d)]
        nodes = (node for node in graph.node if node.op_type == "Conv")
        hooks = []

        def fit_norm(
            scale: Tensor, bias: Tensor, norm: nn.BatchNorm2d, given: tuple[Tensor]
        ) -> None:
            norm.running_var, norm.running_mean = torch.var_mean(given[0], (0, 2, 3))
            norm.weight.copy_(scale * (norm.running_var + norm.eps).sqrt())
            norm.bias.copy_(bias + scale * norm.running_mean)

        with torch.no_grad():
            for convolution, norm, node in zip(layers[::2], layers[1::2], nodes, strict=False):
                _, name, bias = node.input
                weight = stored[f"{name}.levels"] * stored[f"{name}.step"]
                scale = weight.flatten(1).norm(dim=1) / _FILTER_NORM + 1e-9
                convolution.weight.copy_(weight / scale[:, None, None, None])
                hooks.append(norm.register_forward_pre_hook(partial(fit_norm, scale, stored[bias])))
            self.eval()(pictures)
        for hook in hooks:
            hook.remove()

    def train(self, mode: bool = True) -> "CloseUp":
        super().train(mode)
        for part in self._frozen:
            part.eval()
        return self

    def forward(self, pictures: Tensor) -> Tensor:
        """The embedding, from which `postures` reads."""
        x = pictures - pictures.mean((2, 3), keepdim=True)
        x = x / ((x * x).mean((2, 3), keepdim=True) + 1e-3).sqrt()
        x = self.bn1(self.conv1(x).contiguous(memory_format=torch.channels_last))
        x = functional.max_pool2d(x, 3, 2, 1).relu_()
        return self.blocks(x).mean((2, 3))


def started_from(path: Path, train: Sequence[Render]) -> CloseUp:
    """Return a close-up network with the convolutions of the ONNX file at `path`."""
    rng = np.random.default_rng(0)
    marks = marks_in(train)
    network = CloseUp()
    network.start_from(path, torch.cat([_batch(rng, marks)[0] for _ in range(4)]))
    return network


def fit_close_up(
    network: CloseUp,
    train: Sequence[Render],
    held_out: Sequence[Render],
    *,
    steps: int,
    rate: float,
    narrow_steps: int = 0,
    teacher: OnnxNetwork | None = None,
) -> None:
    """Train on examples that are cut and spoiled afresh. `narrow_steps` see less, for speed.

    With a `teacher`, part of each batch is blends of overhead views, labelled with its answers.
    """
    rng = np.random.default_rng(steps)
    marks = marks_in(train)
    others = marks_in(held_out)
    overhead = marks_in([render for render in train if render.view == "overhead"])
    checks = [_batch(rng, others) for _ in range(15)]
    network.to(memory_format=torch.channels_last).train()
    optimiser = Steps(network, steps, rate=rate, decay=0.05)

    def scores(pictures: Tensor) -> Tensor:
        with torch.autocast("cpu", torch.bfloat16):
            return network.postures(network(pictures)).float()

    for step in range(1, steps + 1):
        pictures, labels = _batch(rng, marks, _SIZE - _TAUGHT if teacher else _SIZE)
        if teacher:
            blends = _blends(rng, overhead)
            pictures = torch.cat([pictures, blends])
        found = scores(pictures[..., :96, 16:112] if step < narrow_steps else pictures)
        loss = functional.cross_entropy(found[: len(labels)], labels, label_smoothing=0.02)
        if teacher:
            taught = torch.from_numpy(teacher(blends[:, 0].numpy())[0]).div(_SOFTENING).softmax(1)
            loss += _SOFTENING**2 * functional.cross_entropy(found[-_TAUGHT:] / _SOFTENING, taught)
        optimiser.take(loss)
        if step % 500 == 0:
            network.eval()
            with torch.no_grad():
                right = torch.cat([scores(each).argmax(1) == truth for each, truth in checks])
            print(f"Step {step}: held-out accuracy {right.float().mean():.3f}", flush=True)
            network.train()
    network.to(memory_format=torch.contiguous_format).eval()


def marks_in(pool: Sequence[Render]) -> list[tuple[Render, Mark]]:
    """Return each sleeper or empty place in these renders, with its render."""
    return [(render, mark) for render in pool for mark in render.marks]


def _blends(rng: Generator, marks: Sequence[tuple[Render, Mark]]) -> Tensor:
    """Pictures that no render is, on which a teacher shows how it reads unfamiliar ones."""
    pictures = _batch(rng, marks, _TAUGHT)[0]
    return pictures.lerp(pictures.roll(1, 0), 0.5 * torch.rand(_TAUGHT, 1, 1, 1) ** 2)


def _batch(
    rng: Generator, marks: Sequence[tuple[Render, Mark]], size: int = _SIZE
) -> tuple[Tensor, Tensor]:
    chosen = [sample(rng, *marks[index]) for index in rng.integers(len(marks), size=size)]
    pictures, labels = zip(*chosen, strict=True)
    return torch.from_numpy(np.stack(pictures))[:, None], torch.tensor(labels)


def sample(rng: Generator, render: Render, mark: Mark) -> tuple[Floats, int]:
    """Return a spoiled picture for the close-up, which may be mirrored, and its posture."""
    transform = near(rng, mark, BODY_WINDOW)
    label = POSTURES.index(mark.posture)
    transform[:, 2] -= LEFT, TOP
    cut_out = bent(rng, warp_picture(render.picture(), transform, (SIDE_PX, SIDE_PX)))
    if rng.random() < 0.5:
        cut_out = cv2.flip(cut_out, 1)
        label = MIRRORED[label]
    return spoiled(rng, cut_out), label
