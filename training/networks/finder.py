"""Rebuild finder.onnx, which finds the bed, its head end and the sleeper's head in a room."""

from functools import partial

import cv2
import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, smooth_l1_loss

from somnocam.types import Floats
from somnocam.vision.posture.bed import (
    BED,
    CLOSER,
    DOWN,
    HEAD,
    PILLOW,
    SCALE,
    STRIDE_PX,
    USUAL_PX_PER_M,
    cell_centres,
)
from somnocam.vision.posture.framing import Place, magnification, mapped, warped
from training.common import WEIGHTS, log_uniform, parser
from training.networks.fitting import Trunk, batch, export, fit
from training.networks.spoil import spoiled
from training.renders.dataset import Render, renders
from training.renders.mesh import rotation

_CELLS = CLOSER.side_px // STRIDE_PX
_CENTRES = cell_centres((_CELLS, _CELLS))


class Network(nn.Module):
    """Six maps at an eighth of the picture's size. Dilated layers let it see a whole bed."""

    def __init__(self) -> None:
        super().__init__()
        self.trunk, self.narrow = Trunk(3), _layer(256, 1)
        self.context = nn.ModuleList([_layer(128, 2), _layer(128, 3), _layer(128, 1)])
        self.maps = nn.Conv2d(128, 4 * 6, 1)
        with torch.no_grad():
            self.maps.weight *= 0.1
            self.maps.bias.view(6, 4)[[HEAD, PILLOW]] = -4

    def forward(self, pictures: Tensor) -> Tensor:
        features = self.narrow(self.trunk(pictures))
        for layer in self.context:
            features = features + layer(features)
        return nn.functional.pixel_shuffle(self.maps(features), 2)


def _layer(channels: int, dilation: int) -> nn.Module:
    convolution = nn.Conv2d(channels, 128, 3, padding=dilation, dilation=dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(128), nn.ReLU())


def sample(pool: list[Render], rng: Generator) -> tuple[Floats, Floats, Floats]:
    """Part of a room at any scale and rotation, the maps to learn, and each cell's weight."""
    render = pool[rng.integers(len(pool))]
    picture, size = render.picture(), (CLOSER.side_px,) * 2
    transform = _random_view(rng, render, picture.shape)
    cut_out = warped(picture, transform, size)
    maps, weights = (
        np.zeros((6, _CELLS, _CELLS), np.float32),
        np.zeros((_CELLS, _CELLS), np.float32),
    )
    mask = cv2.warpAffine(render.mask(), transform * (4, 4, 1), size)
    maps[BED] = cv2.resize(mask, (_CELLS, _CELLS), interpolation=cv2.INTER_AREA) / 255
    for mark in render.marks:
        px_per_m = mark.px_per_m * magnification(transform)
        down = transform[:, :2] @ mark.down / magnification(transform)
        spots = [(PILLOW, mark.pillow, 0.15), (HEAD, mark.head, 0.09)]
        for channel, point, radius_m in spots[: 1 if mark.posture == "empty" else 2]:
            squared = np.sum((_CENTRES - mapped(transform, point)) ** 2, axis=-1)
            variance = (radius_m * px_per_m) ** 2 + (STRIDE_PX / 2) ** 2
            maps[channel] = np.maximum(maps[channel], np.exp(-squared / (2 * variance)))
            near = np.exp(-squared / (4 * variance))
            maps[DOWN, near > weights] = down[:, None]
            maps[SCALE, near > weights] = np.log(px_per_m / USUAL_PX_PER_M)
            weights = np.maximum(weights, near, dtype=np.float32)
    return spoiled(rng, cut_out)[None], maps, weights / (weights.sum() + 1)


def _random_view(rng: Generator, render: Render, shape: tuple[int, ...]) -> Floats:
    """A view such as the first look at a whole picture gives, or the closer look at a place."""
    place = Place(np.array(shape[::-1]) * (0.5, 0.3), np.array([0.0, 1.0]), shape[1] / 3.5)
    if render.marks:
        place = Place(render.marks[0].pillow, render.marks[0].down, render.marks[0].px_per_m)
    if rng.random() < 0.3:
        down = rotation("z", rng.normal(0, 20))[:2, :2] @ place.down
        zoom, stray_m = np.exp(rng.normal(0, 0.2)), 0.2
    else:
        turn_deg = rng.uniform(0, 360) if rng.random() < 0.3 else 90 * rng.integers(4)
        down = rotation("z", turn_deg)[:2, 1]
        zoom = log_uniform(rng, 190, 300) / shape[1] * place.px_per_m / USUAL_PX_PER_M
        stray_m = 0.28 / zoom
        middle = place.head + 0.35 * place.px_per_m * place.down / max(zoom, 1)
        above_middle_m = (CLOSER.side_m / 2 - CLOSER.above_m) / zoom
        place = place._replace(head=middle - above_middle_m * place.px_per_m * down)
    head = place.head + place.px_per_m * rng.normal(0, stray_m, 2)
    transform = CLOSER.transform(Place(head, down, place.px_per_m / zoom))
    if rng.random() < 0.5:
        transform[0] = (0, 0, CLOSER.side_px - 1) - transform[0]
    return transform


def loss(found: Tensor, maps: Tensor, weights: Tensor) -> Tensor:
    """A focal loss for the two kinds of spot, and plain ones for the rest."""
    spots, truth = found[:, [HEAD, PILLOW]], maps[:, [HEAD, PILLOW]]
    errors = binary_cross_entropy_with_logits(spots, truth, reduction="none")
    errors = errors * (spots.sigmoid() - truth).abs()
    per_spot = errors.sum((2, 3)) / truth.sum((2, 3)).clamp(min=8)
    bed = binary_cross_entropy_with_logits(found[:, BED], maps[:, BED])
    rest = smooth_l1_loss(found[:, DOWN.start :], maps[:, DOWN.start :], reduction="none", beta=0.1)
    rest = (rest.sum(1) * weights).sum((1, 2))
    return 2 * per_spot[:, 0].mean() + per_spot[:, 1].mean() + bed + rest.mean()


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--steps", type=int, default=4000)
    options = arguments.parse_args()
    train, held_out = (
        renders(each, options.cache, options.workers) for each in ("train", "validation")
    )
    torch.manual_seed(0)
    network = Network()
    pictures, maps, weights = batch(partial(sample, held_out), np.random.default_rng(1), 400)

    def check() -> str:
        found = torch.cat([network(part).float() for part in pictures.split(25)])
        has_head = maps[:, HEAD].amax((1, 2)) > 0.7
        at_peak = maps[:, HEAD].flatten(1).gather(1, found[:, HEAD].flatten(1).argmax(1, True))
        agreement = torch.cosine_similarity(
            *((x[:, DOWN] * weights[:, None]).sum((2, 3)) for x in (found, maps))
        )
        return (
            f"held-out heads found {(at_peak[has_head] > 0.3).float().mean():.3f}, "
            f"head end within 25 degrees {(agreement[has_head] > 0.906).float().mean():.3f}"
        )

    fit(
        network,
        partial(sample, train),
        loss,
        steps=options.steps,
        size=20,
        rate=1.5e-3,
        check=check,
    )
    torch.save(network.state_dict(), options.cache / "finder.pt")
    export(network, CLOSER.side_px, ["maps"], WEIGHTS / "finder.onnx")


if __name__ == "__main__":
    main()
