"""The ImageNet trunk that both networks start from, their training loop, and their export."""

from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import onnx
import torch
from huggingface_hub import hf_hub_download
from numpy.random import Generator
from onnx import helper, numpy_helper
from safetensors.torch import load_file
from torch import Tensor, nn

from somnocam.formats.atomic import new_file

PRETRAINED = "timm/resnet18.a1_in1k"
Sampler = Callable[[Generator], tuple[np.ndarray, ...]]


class Block(nn.Module):
    """A residual block, named as in the pretrained weights. timm itself needs torchvision."""

    def __init__(self, before: int, after: int) -> None:
        super().__init__()
        stride = after // before
        self.conv1 = nn.Conv2d(before, after, 3, stride, 1, bias=False)
        self.conv2 = nn.Conv2d(after, after, 3, 1, 1, bias=False)
        self.bn1, self.bn2, self.downsample = nn.BatchNorm2d(after), nn.BatchNorm2d(after), None
        if stride > 1:
            skip = nn.Conv2d(before, after, 1, stride, bias=False)
            self.downsample = nn.Sequential(skip, nn.BatchNorm2d(after))

    def forward(self, x: Tensor) -> Tensor:
        y = self.bn2(self.conv2(self.bn1(self.conv1(x)).relu_()))
        return y.add_(self.downsample(x) if self.downsample else x).relu_()


class Trunk(nn.Module):
    """The first `stages` of ResNet-18 for grey pictures from 0 to 1, with the first frozen."""

    def __init__(self, stages: int) -> None:
        super().__init__()
        weights = load_file(hf_hub_download(PRETRAINED, "model.safetensors"))
        weights["conv1.weight"] = weights["conv1.weight"].sum(1, keepdim=True)
        self.conv1, self.bn1 = nn.Conv2d(1, 64, 7, 2, 3, bias=False), nn.BatchNorm2d(64)
        self._layers = []
        for stage in range(stages):
            width = 64 << stage
            self._layers.append(
                nn.Sequential(Block(max(width // 2, 64), width), Block(width, width))
            )
            self.add_module(f"layer{stage + 1}", self._layers[-1])
        self.load_state_dict({name: weights[name] for name in self.state_dict()})
        self._frozen = [part.requires_grad_(False) for part in (self.conv1, self.bn1, self.layer1)]

    def train(self, mode: bool = True) -> "Trunk":
        super().train(mode)
        for part in self._frozen:
            part.eval()
        return self

    def forward(self, x: Tensor) -> Tensor:
        x = self.conv1((x - 0.45) / 0.226).contiguous(memory_format=torch.channels_last)
        x = nn.functional.max_pool2d(self.bn1(x), 3, 2, 1).relu_()
        for layer in self._layers:
            x = layer(x)
        return x


def batch(sampler: Sampler, rng: Generator, size: int) -> list[Tensor]:
    samples = [sampler(rng) for _ in range(size)]
    return [torch.from_numpy(np.stack(column)) for column in zip(*samples, strict=True)]


def fit(
    network: nn.Module,
    sampler: Sampler,
    loss: Callable[..., Tensor],
    *,
    steps: int,
    size: int,
    rate: float,
    check: Callable[[], str],
    warm_up: Any = ...,
) -> None:
    """AdamW in bfloat16 on one thread. `loss` takes the outputs, then the sampler's targets.

    The first steps see only the `warm_up` part of each picture, which is quicker.
    """
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    rng, losses = np.random.default_rng(0), []
    network.to(memory_format=torch.channels_last)
    learned = [weight for weight in network.parameters() if weight.requires_grad]
    optimiser = torch.optim.AdamW(learned, rate, weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: min((step + 1) / 60, 1, 1.4 * (1 - step / steps))
    )
    for step in range(1, steps + 1):
        pictures, *targets = batch(sampler, rng, size)
        with torch.autocast("cpu", torch.bfloat16):
            outputs = network(pictures[warm_up if step < 0.45 * steps else ...])
        value = loss(outputs.float(), *targets)
        optimiser.zero_grad()
        value.backward()
        nn.utils.clip_grad_norm_(learned, 3, foreach=True)
        optimiser.step()
        schedule.step()
        losses.append(value.item())
        if step % 500 == 0 or step in (100, steps):
            network.eval()
            with torch.no_grad(), torch.autocast("cpu", torch.bfloat16):
                print(f"step {step}: loss {np.mean(losses[-200:]):.3f}, {check()}", flush=True)
            network.train()
    network.eval()


def export(network: nn.Module, side_px: int, outputs: list[str], path: Path) -> None:
    """Write ONNX for any batch size, with the weights stored in 8 bits and used as floats."""
    buffer = BytesIO()
    free = {0: "batch"} if "embedding" in outputs else {0: "batch", 2: "height", 3: "width"}
    torch.onnx.export(
        network.to(memory_format=torch.contiguous_format).eval(),
        (torch.zeros(2, 1, side_px, side_px),),
        buffer,
        input_names=["picture"],
        output_names=outputs,
        dynamic_axes={"picture": free} | {name: {0: "batch"} for name in outputs},
        opset_version=17,
        dynamo=False,
    )
    model = onnx.load_from_string(buffer.getvalue())
    for tensor in [tensor for tensor in model.graph.initializer if len(tensor.dims) == 4]:
        name, weights = tensor.name, numpy_helper.to_array(tensor)
        step = np.abs(weights).max(axis=(1, 2, 3), keepdims=True) / 127 + np.float32(1e-12)
        levels = (weights / step).round().astype(np.int8)
        tensor.CopyFrom(numpy_helper.from_array(levels, f"{name}.levels"))
        model.graph.initializer.append(numpy_helper.from_array(step, f"{name}.step"))
        for node in (
            helper.make_node("Mul", [f"{name}.floats", f"{name}.step"], [name]),
            helper.make_node("Cast", [f"{name}.levels"], [f"{name}.floats"], to=1),
        ):
            model.graph.node.insert(0, node)
    for node in model.graph.node:
        node.doc_string = ""  # it holds the paths of source files
    onnx.checker.check_model(model)
    with new_file(path) as draft:
        onnx.save(model, draft)
