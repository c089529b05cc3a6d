"""Classify the posture in a cut-out of the sleeper, and adapt that classifier to one room."""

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

# The shipped network names this layout in its metadata. Its third output holds a detector's maps.
LAYOUT = "body-1"
# Judgement: the pictures that the shipped network is shown, and was trained on.
BODY_WINDOW = CropWindow(side_px=196, side_m=1.5, above_m=0.28)
BODY_FRAMING = DetectorFraming(
    stride_px=7,
    overview_scale=lambda extent: 222 / np.sqrt(extent.prod()),
    overview_weight=0.1,
    overview_turns=[AS_IT_IS, MIRROR],
    closer=CropWindow(side_px=196, side_m=2.1, above_m=0.6),
    closer_turns=[AS_IT_IS],
)
# Judgement: the probability of each of `POSTURES` that it expects before it sees a picture.
POSTURE_PRIOR = np.array([0.33, 0.2, 0.2, 0.1, 0.05, 0.12])

# Judgement: the same for any other network, which only classifies while finder.onnx finds the head.
# Users' own networks and models adapted with release 0.2 were fitted to these very cut-outs, so
# they must not change.
HEAD_WINDOW = CropWindow(side_px=128, side_m=1.0, above_m=0.27)
HEAD_FRAMING = DetectorFraming(
    stride_px=8,
    overview_scale=lambda extent: 240 / extent.max(),
    overview_weight=0.5,
    overview_turns=EVERY_TURN,
    closer=CropWindow(side_px=144, side_m=2.0, above_m=0.65),
    closer_turns=[AS_IT_IS, MIRROR],
)

# Judgement: the weight of a user's stills together, against that of the rendered ones together.
_OWN_STILLS_WEIGHT = 3
# Judgement: scikit-learn's C. It scales the weights, because later versions drop the parameter.
_INVERSE_REGULARISATION = 0.1

_MIRRORED = np.array(MIRRORED)


@dataclass(frozen=True)
class PostureModel:
    """A network, and optionally a last layer of one's own on its embedding.

    `layer` has a column for each posture, a row for each number of the embedding, and a last row
    of offsets. Cut-outs have the shape (n, side, side), with values from 0 to 1.
    """

    network: OnnxNetwork
    layer: Floats | None = None

    @classmethod
    def shipped(cls) -> "PostureModel":
        """Return the model that comes with somnocam."""
        return cls(OnnxNetwork.shipped(POSTURE_FILE))

    @classmethod
    def from_file(cls, file: ModelFile, path: Path) -> "PostureModel":
        """Return the model in an ONNX file or an adapted model's file.

        It is tried on a grey picture, so that a fault shows before any video is read.
        """
        model = cls(OnnxNetwork(file, path), file.arrays.get("layer"))
        side_px = model.window.side_px
        try:
            trial = model.probabilities(np.full((1, side_px, side_px), 0.5))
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
        """The cut-out that it classifies."""
        return BODY_WINDOW if self.sees_body else HEAD_WINDOW

    @property
    def prior(self) -> Floats:
        """The shares of the postures that its probabilities assume."""
        return POSTURE_PRIOR if self.sees_body else UNIFORM_PRIOR

    @property
    def detector_network(self) -> OnnxNetwork:
        """The network that finds the bed and the head for it."""
        return self.network if self.sees_body else OnnxNetwork.shipped("finder.onnx")

    @property
    def detector(self) -> SleeperDetector:
        """That network, with the framing that it needs."""
        framing = BODY_FRAMING if self.sees_body else HEAD_FRAMING
        return SleeperDetector(self.detector_network.last_output, framing)

    def probabilities(self, cut_outs: Floats) -> Floats:
        """Return each cut-out's probability of each posture, with shape (n, postures).

        The scores of a cut-out and of its mirror image are averaged.
        """
        if self.layer is not None:
            return self.from_embeddings(self.embeddings(cut_outs))
        scores = self._run_with_mirrors(cut_outs)[0]
        return _average_with_mirror(scores.reshape(len(cut_outs), 2, len(POSTURES)))

    def embeddings(self, cut_outs: Floats) -> Floats:
        """Return the embeddings of each cut-out and its mirror image, with shape (n, 2, size)."""
        return self._run_with_mirrors(cut_outs)[1]

    def from_embeddings(self, embeddings: Floats) -> Floats:
        """Return the probabilities that the last layer gives `embeddings`: shape (n, postures)."""
        assert self.layer is not None
        return _average_with_mirror(embeddings @ self.layer[:-1] + self.layer[-1])

    def adapted(self, embeddings: Floats, postures: Indices) -> "PostureModel":
        """Return the model with a last layer that is fitted to `embeddings` and their labels.

        `postures` are indices into `POSTURES`. Rendered stills take part in the logistic
        regression, so that no posture is forgotten.
        """
        from sklearn.linear_model import LogisticRegression
        from sklearn.utils.class_weight import compute_sample_weight

        anchors = read_model(WEIGHTS_FOLDER / f"{ANCHORS}.npz", ANCHORS).arrays
        anchor_count = len(anchors["postures"])
        own_labels = np.column_stack([postures, _MIRRORED[postures]]).ravel()
        own_features = embeddings.reshape(len(own_labels), -1)
        own_weights = compute_sample_weight("balanced", own_labels)
        own_weights = own_weights * _OWN_STILLS_WEIGHT * anchor_count / len(own_labels)

        features = np.concatenate([own_features, anchors["embeddings"]], dtype=float)
        labels = np.concatenate([own_labels, anchors["postures"]])
        weights = _INVERSE_REGULARISATION * np.append(own_weights, np.ones(anchor_count))
        fitted = LogisticRegression(max_iter=1000).fit(features, labels, weights)
        return replace(self, layer=np.vstack([fitted.coef_.T, fitted.intercept_]))

    def write(self, path: Path, **about: Any) -> None:
        """Write an adapted model, with `about` as its description.

        The network goes in too, so that the file keeps working when the shipped one changes.
        """
        assert self.layer is not None
        write_model(path, KIND, about, self.network.file.arrays | {"layer": self.layer})

    def _run_with_mirrors(self, cut_outs: Floats) -> list[Floats]:
        """Return every output for each cut-out and its mirror image, with shape (n, 2, size)."""
        pictures = []
        for cut_out in cut_outs:
            pictures += [cut_out, cut_out[:, ::-1]]
        size = self.network.size
        if size is not None and size != cut_outs.shape[1:]:
            pictures = [np.asarray(cv2.resize(picture, size), np.float32) for picture in pictures]
        outputs = self.network(np.array(pictures))
        return [output.reshape(len(cut_outs), 2, -1) for output in outputs]


def _average_with_mirror(scores: Floats) -> Floats:
    """Turn logits of shape (n, 2, postures) into probabilities of shape (n, postures).

    The second of each pair is of the mirror image, in which left and right are swapped.
    """
    mirrored_back = scores[:, 1][:, _MIRRORED]
    return softmax((scores[:, 0] + mirrored_back) / 2, axis=1)
