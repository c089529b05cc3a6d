"""Read a posture from a cut-out of the sleeper, and adapt that reading to one room."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from scipy.special import softmax

from somnocam.core.arrays import Floats, Indices
from somnocam.core.constants import MIRRORED, POSTURES
from somnocam.models.network import POSTURE_FILE, OnnxNetwork
from somnocam.models.store import WEIGHTS_FOLDER, ModelFile, read_model, write_model
from somnocam.signals.posture.sequence import UNIFORM_PRIOR
from somnocam.vision.posture.cropping import CropWindow
from somnocam.vision.posture.detector import (
    AS_IT_IS,
    EVERY_TURN,
    MIRROR,
    DetectorFraming,
    SleeperDetector,
)

KIND = "posture"
ANCHORS = "posture_anchors"

# The shipped network names this layout in its metadata. Its third output holds a finder's maps.
LAYOUT = "body-1"
BODY_WINDOW = CropWindow(side_px=196, side_m=1.5, above_m=0.28)
BODY_FRAMING = DetectorFraming(
    stride_px=7,
    overview_scale=lambda extent: 222 / np.sqrt(extent.prod()),
    overview_weight=0.1,
    overview_turns=[AS_IT_IS, MIRROR],
    closer=CropWindow(side_px=196, side_m=2.1, above_m=0.6),
    closer_turns=[AS_IT_IS],
)
POSTURE_PRIOR = np.array(
    [0.33, 0.2, 0.2, 0.1, 0.05, 0.12]
)  # what it expects before it sees a picture

# Any other network only classifies, and finder.onnx finds the head for it. Users' own networks
# and models adapted with release 0.2 were fitted to these very cut-outs, so they must not change.
HEAD_WINDOW = CropWindow(side_px=128, side_m=1.0, above_m=0.27)
HEAD_FRAMING = DetectorFraming(
    stride_px=8,
    overview_scale=lambda extent: 240 / extent.max(),
    overview_weight=0.5,
    overview_turns=EVERY_TURN,
    closer=CropWindow(side_px=144, side_m=2.0, above_m=0.65),
    closer_turns=[AS_IT_IS, MIRROR],
)

_MIRRORED = np.array(MIRRORED)
_OWN_WEIGHT = 3  # of a user's stills together, against the rendered ones together


@dataclass(frozen=True)
class PostureModel:
    """A network, and optionally a last layer of one's own on its embedding.

    `layer` has a row for each number of the embedding, and a last row of offsets.
    """

    network: OnnxNetwork
    layer: Floats | None = None

    @classmethod
    def shipped(cls) -> "PostureModel":
        return cls(OnnxNetwork.shipped(POSTURE_FILE))

    @classmethod
    def from_file(cls, file: ModelFile, path: Path) -> "PostureModel":
        """Take an ONNX file or an adapted model, and try it before any video is read."""
        model = cls(OnnxNetwork(file, path), file.arrays.get("layer"))
        try:
            trial = model.probabilities(np.full((1, *(model.window.side_px,) * 2), 0.5))
        except (ValueError, IndexError, TypeError) as error:
            raise model.network.error(f"must give {len(POSTURES)} scores a picture") from error
        if not np.isfinite(trial).all():
            raise model.network.error("gives scores that are not numbers")
        return model

    @property
    def sees_body(self) -> bool:
        """Whether the network finds the bed and the body by itself, as the shipped one does."""
        return self.network.about.get("somnocam") == LAYOUT

    @property
    def window(self) -> CropWindow:
        return BODY_WINDOW if self.sees_body else HEAD_WINDOW

    @property
    def usual(self) -> Floats:
        """The shares of the postures that its probabilities assume."""
        return POSTURE_PRIOR if self.sees_body else UNIFORM_PRIOR

    @property
    def detector_network(self) -> OnnxNetwork:
        return self.network if self.sees_body else OnnxNetwork.shipped("finder.onnx")

    @property
    def finder(self) -> SleeperDetector:
        network, optics = self.detector_network, BODY_FRAMING if self.sees_body else HEAD_FRAMING
        return SleeperDetector(lambda pictures: network(pictures)[-1], optics)

    def probabilities(self, cut_outs: Floats) -> Floats:
        """The probability of each posture: the mean over each cut-out and its mirror image."""
        outputs = self._run(cut_outs)
        if self.layer is not None:
            return self.from_embeddings(outputs[1])
        return _averaged(outputs[0].reshape(len(cut_outs), 2, len(POSTURES)))

    def embeddings(self, cut_outs: Floats) -> Floats:
        """Of each cut-out and its mirror image: shape (n, 2, size)."""
        return self._run(cut_outs)[1]

    def from_embeddings(self, embeddings: Floats) -> Floats:
        assert self.layer is not None
        return _averaged(embeddings @ self.layer[:-1] + self.layer[-1])

    def adapted(self, embeddings: Floats, postures: Indices) -> "PostureModel":
        """Fit a new last layer. Rendered stills take part, so that no posture is forgotten."""
        from sklearn.linear_model import LogisticRegression
        from sklearn.utils.class_weight import compute_sample_weight

        anchors = read_model(WEIGHTS_FOLDER / f"{ANCHORS}.npz", ANCHORS).arrays
        own = np.column_stack([postures, _MIRRORED[postures]]).ravel()
        count = len(anchors["postures"])
        weights = compute_sample_weight("balanced", own) * _OWN_WEIGHT * count / len(own)
        fitted = LogisticRegression(max_iter=1000).fit(
            np.concatenate([embeddings.reshape(len(own), -1), anchors["embeddings"]], dtype=float),
            np.concatenate([own, anchors["postures"]]),
            0.1 * np.append(weights, np.ones(count)),  # as C=0.1, which later versions drop
        )
        return replace(self, layer=np.vstack([fitted.coef_.T, fitted.intercept_]))

    def write(self, path: Path, **about: Any) -> None:
        """The network goes in too, so that the file keeps working when the shipped one changes."""
        assert self.layer is not None
        write_model(path, KIND, about, {**self.network.file.arrays, "layer": self.layer})

    def _run(self, cut_outs: Floats) -> list[Floats]:
        pictures: Sequence[Floats] = [each for cut in cut_outs for each in (cut, cut[:, ::-1])]
        if self.network.size not in (None, cut_outs.shape[1:]):
            pictures = [np.asarray(cv2.resize(p, self.network.size), np.float32) for p in pictures]
        return [out.reshape(len(cut_outs), 2, -1) for out in self.network(np.array(pictures))]


def _averaged(scores: Floats) -> Floats:
    return softmax((scores[:, 0] + scores[:, 1][:, _MIRRORED]) / 2, axis=1)
