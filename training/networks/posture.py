"""Rebuild the posture network: python -m training.networks.posture --data FOLDER --start FILE"""

from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from somnocam.models.network import OnnxNetwork
from somnocam.models.posture import (
    ANCHORS,
    BODY_FRAMING,
    BODY_WINDOW,
    KIND,
    LAYOUT,
    POSTURE_PRIOR,
    PostureModel,
)
from somnocam.models.store import read_any_model, write_model
from somnocam.types import POSTURES, Floats
from somnocam.vision.posture.cropping import warp_picture
from somnocam.vision.posture.detector import SleeperDetector, cell_centres
from training.common import WEIGHTS, parser
from training.networks.blanks import blank_examples
from training.networks.close_up import LEFT, SIDE_PX, TOP, CloseUp, fit_close_up, started_from
from training.networks.encoder import PATCH_PX, Encoder
from training.networks.examples import near
from training.networks.export import exported
from training.networks.features import encode, encoded, rendered
from training.networks.overhead import add_overhead
from training.networks.photos import marked_photos, photo_examples
from training.networks.reader import Reader, fit_reader
from training.networks.spoil import spoiled
from training.renders.dataset import MADE, SPLITS, TUCKED_IN, Render, renders, shard
from training.renders.scene import SHARES

# of their logits, fitted on validation renders
_READER_WEIGHT = 0.38
_CLOSE_UP_WEIGHT = 0.63
_POOLED_M = 0.1
_HARD = (*TUCKED_IN, *MADE)


class Whole(nn.Module):
    """Both halves together, with the outputs that somnocam expects: logits, embedding and maps.

    The first two mean something only for a cut-out around a head.
    """

    def __init__(self, reader: Reader, close_up: CloseUp) -> None:
        super().__init__()
        self.encoder = Encoder()
        self.reader = reader
        self.close_up = close_up
        side_px, side_m, above_m = BODY_WINDOW
        centres_m = cell_centres((side_px // PATCH_PX,) * 2, PATCH_PX) * side_m / side_px
        squared = np.sum((centres_m - (side_m / 2, above_m)) ** 2, axis=-1)
        self.at_head = torch.tensor(np.exp(-squared / (2 * _POOLED_M**2))).float()[None, None]
        self.offsets = (
            torch.tensor(POSTURE_PRIOR / [SHARES[name] for name in POSTURES]).log().float()
        )

    def forward(self, picture: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        maps, embeddings = self.reader(self.encoder(picture))
        weights = functional.interpolate(self.at_head, embeddings.shape[1:3])[:, 0, ..., None]
        whole = (weights * embeddings).sum((1, 2)) / weights.sum()
        cut_out = functional.interpolate(picture, (BODY_WINDOW.side_px,) * 2)
        close = self.close_up(cut_out[..., TOP : TOP + SIDE_PX, LEFT : LEFT + SIDE_PX])
        logits = _READER_WEIGHT * self.reader.postures(whole) + self.offsets
        logits = logits + _CLOSE_UP_WEIGHT * self.close_up.postures(close)
        return logits, torch.cat([whole, close], 1), maps


def write_network(reader: Reader, close_up: CloseUp, path: Path) -> None:
    """Write the ONNX into a model file, which compresses it by a quarter."""
    outputs = ["logits", "embedding", "maps"]
    about = {"somnocam": LAYOUT}
    graph = exported(Whole(reader, close_up), BODY_WINDOW.side_px, outputs, about)
    write_model(path, KIND, {}, {"onnx": np.frombuffer(graph, np.uint8)})


def write_anchors(pool: list[Render]) -> None:
    """Write embeddings of renders, which keep every posture known when a user adapts it."""
    rng = np.random.default_rng(2)
    network = PostureModel.shipped().network
    embeddings = []
    postures = np.repeat(range(len(POSTURES)), 60)
    for posture in postures:
        own = [(each, m) for each in pool for m in each.marks if m.posture == POSTURES[posture]]
        render, mark = own[rng.integers(len(own))]
        cut_out = warp_picture(
            render.picture(), near(rng, mark, BODY_WINDOW), (BODY_WINDOW.side_px,) * 2
        )
        embeddings.append(network(spoiled(rng, cut_out)[None])[1][0])
    arrays = {"embeddings": np.array(embeddings, np.float16), "postures": postures}
    write_model(WEIGHTS / f"{ANCHORS}.npz", ANCHORS, {}, arrays)


def trained_reader(data: Path, cache: Path, workers: int) -> tuple[Reader, list[Render]]:
    """Return the trained reader, and the photographs as it marked them."""
    seeds = SPLITS["train"]
    reader = Reader()
    checked = rendered(SPLITS["validation"][:1], cache, workers)

    def marked() -> list[Render]:
        with torch.no_grad():
            return marked_photos(data, SleeperDetector(maps, BODY_FRAMING))

    def maps(pictures: Floats) -> Floats:
        return reader(torch.from_numpy(encode(pictures, cache)))[0].numpy()

    fit_reader(reader, rendered(seeds[:7], cache, workers), checked, epochs=2, rate=1.5e-3)
    real = encoded({"photos": partial(photo_examples, marked(), 1)}, cache, workers)
    fit_reader(reader, rendered(seeds, cache, workers) + real, checked, epochs=4, rate=1.3e-3)

    photos = marked()
    real = encoded({"photos again": partial(photo_examples, photos, 0.1)}, cache, workers)
    hard = rendered(_HARD, cache, workers) + encoded({"blanks": blank_examples}, cache, workers)
    examples = rendered(seeds[:14], cache, workers) + 2 * hard + real
    fit_reader(reader, examples, checked, epochs=1, rate=6e-4)
    return reader, photos


def trained_close_up(start: Path, photos: list[Render], cache: Path, workers: int) -> CloseUp:
    """Return the close-up trained from `start`, release 0.2's classifier for overhead views.

    The last steps leave out supine photographs, because a real look had come to mean supine.
    """
    train, held_out = (renders(split, cache, workers) for split in ("train", "validation"))
    hard = [render for seed in _HARD for render in shard(seed, cache)]
    close_up = started_from(start, train)
    fit = partial(fit_close_up, close_up, held_out=held_out)
    fit(train + 4 * photos, steps=6500, rate=1e-3, narrow_steps=1950)
    fit(train + 4 * photos + 3 * hard, steps=3000, rate=5e-4)
    train += hard + 6 * [photo for photo in photos if photo.marks[0].posture != "supine"]
    fit(train, steps=1500, rate=3e-4)
    fit(train, steps=2500, rate=4e-4, teacher=OnnxNetwork(read_any_model(start), start))
    return close_up


def main() -> None:
    """Train both halves of the network, correct it for overhead views, and write its anchors."""
    arguments = parser(__doc__)
    arguments.add_argument("--data", type=Path, required=True, help="holds posture/")
    arguments.add_argument("--start", type=Path, required=True, help="posture.onnx of 0.2.0")
    options = arguments.parse_args()
    cache = options.cache
    workers = options.workers
    torch.manual_seed(0)
    reader, photos = trained_reader(options.data, cache, workers)
    close_up = trained_close_up(options.start, photos, cache, workers)
    write_network(reader, close_up, WEIGHTS / f"{KIND}.npz")
    add_overhead(WEIGHTS / f"{KIND}.npz", options.start, options.data, cache)
    write_anchors([render for seed in SPLITS["train"][:4] for render in shard(seed, cache)])


if __name__ == "__main__":
    main()
