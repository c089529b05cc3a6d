"""The small networks that say how likely a tile is to show breathing."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import expit

from somnocam.models.store import SHIPPED, ModelFile, read_model
from somnocam.types import Floats

KIND = "tiles"


@dataclass(frozen=True)
class TileScorer:
    """A few multilayer perceptrons on the features of `somnocam.vision.tiles`, averaged."""

    file: ModelFile

    @classmethod
    def read(cls, path: Path = SHIPPED / "tiles.npz") -> "TileScorer":
        return cls(read_model(path, KIND))

    def __call__(self, features: dict[str, Floats]) -> Floats:
        """The probability, for each tile, that its displacement follows the breathing."""
        arrays, about = self.file.arrays, self.file.about
        values = np.stack([features[name] for name in about["features"]], axis=1, dtype=np.float32)
        # Beyond the range that it was trained on, a network's output is arbitrary.
        values = (values.clip(arrays["low"], arrays["high"]) - arrays["mean"]) / arrays["scale"]
        for layer in range(about["layers"]):
            values = np.maximum(values, 0) if layer else values
            values = values @ arrays[f"weights_{layer}"] + arrays[f"bias_{layer}"]
        return expit(values[..., 0]).mean(axis=0)
