"""Rebuild posture.onnx, which reads a posture from a cut-out of the sleeper."""

from functools import partial

import cv2
import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from somnocam.models.posture import ANCHORS, WINDOW
from somnocam.models.store import write_model
from somnocam.types import MIRRORED, POSTURES
from somnocam.vision.posture.framing import Place
from training.common import WEIGHTS, parser
from training.networks.fitting import Trunk, batch, export, fit
from training.networks.spoil import spoiled
from training.renders.cloth import noise
from training.renders.dataset import Mark, Render, renders
from training.renders.mesh import rotation

# Both were chosen on the validation renders. They undo label smoothing, and the rarity of sitting.
_TEMPERATURE = 0.75
_OFFSETS = torch.tensor([3.0 if name == "sitting" else 1.0 for name in POSTURES]).log()
_PIXELS = np.mgrid[: WINDOW.side_px, : WINDOW.side_px][::-1].astype(np.float32)


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.trunk, self.scores = Trunk(4), nn.Linear(512, len(POSTURES))

    def embedding(self, pictures: Tensor) -> Tensor:
        return self.trunk(pictures).mean((2, 3))

    def forward(self, pictures: Tensor) -> Tensor:
        return self.scores(self.embedding(pictures))


class Contract(nn.Module):
    """The outputs that somnocam expects of a posture model."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, pictures: Tensor) -> tuple[Tensor, Tensor]:
        embedding = self.network.embedding(pictures)
        return self.network.scores(embedding) / _TEMPERATURE + _OFFSETS, embedding


def sample(marks: list[tuple[Render, Mark]], rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """A cut-out that is as far off as the finder's may be, and its posture."""
    render, mark = marks[rng.integers(len(marks))]
    doubt = 2 if rng.random() < 0.15 or mark.posture in ("empty", "sitting") else 1
    place = Place(
        mark.head + mark.px_per_m * rng.normal(0, 0.035 * doubt, 2),
        rotation("z", rng.normal(0, 8 * doubt))[:2, :2] @ mark.down,
        mark.px_per_m * np.exp(rng.normal(0, 0.11)),
    )
    cut_out, label = WINDOW.cut(render.picture(), place), POSTURES.index(mark.posture)
    if rng.random() < 0.5:  # bend it, for more shapes of body than the rig has
        x, y = (axis + 2 * noise(rng, 5, shape=cut_out.shape) for axis in _PIXELS)
        cut_out = cv2.remap(cut_out, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    if rng.random() < 0.5:
        cut_out, label = cut_out[:, ::-1], MIRRORED[label]
    return spoiled(rng, cut_out)[None], np.int64(label)


def write_anchors(network: Network, marks: list[tuple[Render, Mark]]) -> None:
    """Embeddings of renders, which keep every posture known when a user adapts the model."""
    rng, embeddings = np.random.default_rng(2), []
    for posture in POSTURES:
        own = [pair for pair in marks if pair[1].posture == posture]
        pictures, labels = batch(partial(sample, own), rng, 100)
        with torch.no_grad():
            embeddings.append((network.embedding(pictures).half(), labels))
    arrays = (torch.cat(column).numpy() for column in zip(*embeddings, strict=True))
    named = dict(zip(("embeddings", "postures"), arrays, strict=True))
    write_model(WEIGHTS / f"{ANCHORS}.npz", ANCHORS, {}, named)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--steps", type=int, default=7000)
    options = arguments.parse_args()
    train, held_out = (
        [
            (each, mark)
            for each in renders(split, options.cache, options.workers)
            for mark in each.marks
        ]
        for split in ("train", "validation")
    )
    torch.manual_seed(0)
    network = Network()
    pictures, labels = batch(partial(sample, held_out), np.random.default_rng(1), 600)

    def check() -> str:
        guesses = torch.cat([network(part).argmax(1) for part in pictures.split(50)])
        return f"held-out accuracy {(guesses == labels).float().mean():.3f}"

    loss = nn.CrossEntropyLoss(label_smoothing=0.02)
    fit(
        network,
        partial(sample, train),
        loss,
        steps=options.steps,
        size=32,
        rate=1.2e-3,
        check=check,
        warm_up=np.s_[..., :96, 16:112],
    )
    torch.save(network.state_dict(), options.cache / "posture.pt")
    export(Contract(network), WINDOW.side_px, ["logits", "embedding"], WEIGHTS / "posture.onnx")
    write_anchors(network, train)


if __name__ == "__main__":
    main()
