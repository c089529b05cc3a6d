"""Add the corrections for overhead views to a posture network that lacks them.

From overhead, the reader takes a real face in profile for supine, whatever the body does. The
close-up holds a real look against prone, because none of its photographs shows that posture. And
the head of a sleeper in a small bed is too faint in the overview. So a few nodes are added to the
network. They tell the view from the encoder's features, and change nothing for a low camera.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper
from onnx.utils import Extractor
from scipy.special import logsumexp
from sklearn.linear_model import LogisticRegression, Ridge

from somnocam.models.network import OnnxNetwork
from somnocam.models.posture import BODY_WINDOW, KIND, PostureModel
from somnocam.models.store import ModelFile, read_any_model, write_model
from somnocam.types import POSTURES, Floats
from somnocam.vision.posture.detector import HEAD, JOINTS, SCALE, USUAL_PX_PER_M
from training.common import WEIGHTS, parser
from training.networks.close_up import LEFT, SIDE_PX, TOP, marks_in, sample
from training.networks.examples import example
from training.networks.photos import marked_photos
from training.renders.dataset import LYING, SPLITS, Render, overhead_renders, shard

_PRONE = POSTURES.index("prone")
_PLAIN_SEED = 400
_TURNED_SEED = 401
_PHOTO_CUT_OUTS = 1500
# Judgement: release 0.2 often takes a real side for prone, so its odds are only half restored.
_RESTORED_SHARE = 0.5
# Judgement: over these probabilities of an overhead view, each correction grows to the full. A
# bed that is small in the overview is harder to tell, so the second range is lower.
_READING_RANGE = (0.45, 0.7)
_HEAD_RANGE = (0.15, 0.4)
# Judgement, from validation renders: what is added to the log odds of a head, as the scale that
# the network estimates falls over this range. A closer look has about 93 pixels a metre.
_HEAD_BOOST = 0.8
_SMALL_PX_PER_M = (75, 58)
# The exporter gives these names to the encoder's features and the close-up's embedding and logits.
_FEATURES = "/encoder/Reshape_2_output_0"
_CLOSE_EMBEDDING = "/close_up/ReduceMean_2_output_0"
_CLOSE_LOGITS = "/postures_1/Gemm_output_0"

# The lying postures keep their joint probability, so sitting and an empty bed are read as before.
_CORRECTIONS = """
<ir_version: 8, opset_import: ["" : 17]>
corrections (float[] features, float[] close_embedding, float[] close_logits, float[] first_logits,
             float[] first_maps) => (float[] logits, float[] maps) {
    mean_features = ReduceMean <axes = [1, 2], keepdims = 0> (features)
    view_odds = Gemm (mean_features, view_weights, view_offset)
    p_overhead = Sigmoid (view_odds)

    prone_shift = Gemm (close_embedding, prone_weights, prone_offset)
    shifted = Add (close_logits, prone_shift)
    close_lying, close_others = Split <axis = 1> (shifted, lying_and_others)
    first_lying, first_others = Split <axis = 1> (first_logits, lying_and_others)
    log_shares = LogSoftmax <axis = 1> (close_lying)
    log_total = ReduceLogSumExp <axes = [1]> (first_lying)
    overhead_lying = Add (log_shares, log_total)
    full_change = Sub (overhead_lying, first_lying)
    reading_share = HardSigmoid <%(reading)s> (p_overhead)
    change = Mul (full_change, reading_share)
    lying = Add (first_lying, change)
    logits = Concat <axis = 1> (lying, first_others)

    scale = Gather <axis = 1> (first_maps, scale_map)
    smallness = HardSigmoid <%(small)s> (scale)
    head_share = HardSigmoid <%(head)s> (p_overhead)
    boost_share = Mul (smallness, head_share)
    boosts = Mul (boost_share, full_boosts)
    maps = Add (first_maps, boosts)
}
"""


def add_overhead(path: Path, start: Path, data: Path, cache: Path) -> None:
    """Fit the corrections for the network at `path`, and write the whole as the shipped one.

    `start` is release 0.2's classifier, which never saw a photograph.
    """
    file = read_any_model(path)
    network = onnx.load_from_string(file.arrays["onnx"].tobytes())
    detector = PostureModel.from_file(file, path).detector
    photos = [each for each in marked_photos(data, detector) if each.marks[0].posture in LYING]
    plain = overhead_renders(_PLAIN_SEED, 150 * LYING)
    turned = overhead_renders(_TURNED_SEED, 250 * LYING, turned=True)
    # A shelf lies between overhead and the rest, so it is given to neither.
    others = [each for each in shard(SPLITS["train"][0], cache) if each.view != "shelf"]

    teacher = OnnxNetwork(read_any_model(start), start)
    views = _columns(_view_examples(network, others + plain[:120] + turned[:120]))
    prones = _columns(_prone_examples(network, teacher, [plain, turned], photos))
    corrected = _corrected(network, _fit_view(*views) | _fit_prone(*prones))
    arrays = {"onnx": np.frombuffer(corrected.SerializeToString(), np.uint8)}
    write_model(WEIGHTS / f"{KIND}.npz", KIND, {}, arrays)


def _view_examples(
    network: onnx.ModelProto, pool: Sequence[Render]
) -> Iterator[tuple[Floats, float]]:
    """Yield the mean features of overviews and cut-outs, and whether each is from overhead."""
    rng = np.random.default_rng(0)
    encode = _part(network, [_FEATURES])
    for render in pool:
        if not render.marks:
            continue
        for kind in ("overview", "cut_out"):
            (features,) = encode(example(rng, render, kind).picture[None])
            yield features.mean((0, 1, 2)), render.view.startswith("overhead")


def _prone_examples(
    network: onnx.ModelProto,
    teacher: OnnxNetwork,
    pools: Sequence[Sequence[Render]],
    photos: Sequence[Render],
) -> Iterator[tuple[Floats, float]]:
    """Yield the close-up's embeddings, and how far its log odds of prone lie under the teacher's.

    The two agree on renders, so the difference is what the photographs have taught the close-up.
    """
    rng = np.random.default_rng(0)
    read = _part(network, [_CLOSE_EMBEDDING, _CLOSE_LOGITS])
    photo_marks = marks_in(photos)

    def compared(picture: Floats) -> tuple[Floats, float]:
        cut_out = np.zeros((1, BODY_WINDOW.side_px, BODY_WINDOW.side_px))
        cut_out[0, TOP : TOP + SIDE_PX, LEFT : LEFT + SIDE_PX] = picture
        embeddings, logits = read(cut_out)
        taught = teacher(picture[None])[0]
        return embeddings[0], _prone_log_odds(taught[0]) - _prone_log_odds(logits[0])

    for pool in pools:
        for render, mark in 2 * marks_in(pool):
            yield compared(sample(rng, render, mark)[0])
    for _ in range(_PHOTO_CUT_OUTS):
        photo, mark = photo_marks[rng.integers(len(photo_marks))]
        yield compared(sample(rng, photo, mark)[0])


def _prone_log_odds(logits: Floats) -> float:
    """Return the log odds of prone against the other lying postures."""
    return float(logits[_PRONE] - logsumexp(np.delete(logits[: len(LYING)], _PRONE)))


def _columns(examples: Iterator[tuple[Floats, float]]) -> list[Floats]:
    return [np.array(column) for column in zip(*examples, strict=True)]


def _fit_view(features: Floats, is_overhead: Floats) -> dict[str, Floats]:
    fitted = LogisticRegression(C=0.03, max_iter=1000).fit(features, is_overhead)
    return {"view_weights": fitted.coef_.T, "view_offset": fitted.intercept_}


def _fit_prone(embeddings: Floats, shortfalls: Floats) -> dict[str, Floats]:
    fitted = Ridge(alpha=300).fit(embeddings, _RESTORED_SHARE * shortfalls)
    only_prone = np.eye(len(POSTURES))[_PRONE]
    return {
        "prone_weights": np.outer(fitted.coef_, only_prone),
        "prone_offset": fitted.intercept_ * only_prone,
    }


def _part(network: onnx.ModelProto, names: list[str]) -> Callable[[Floats], list[Floats]]:
    """Return the part of a network that leads to these inner values."""
    typed = onnx.ModelProto()
    typed.CopyFrom(network)
    for name in names:
        typed.graph.value_info.append(
            helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None)
        )
    part = Extractor(typed).extract_model(["picture"], names)
    arrays = {"onnx": np.frombuffer(part.SerializeToString(), np.uint8)}
    return OnnxNetwork(ModelFile("part", "", {}, arrays), Path("part"))


def _ramp(start: float, end: float) -> str:
    """Return the attributes of a HardSigmoid that is 0 at `start` and 1 at `end`."""
    return f"alpha = {1 / (end - start):f}, beta = {start / (start - end):f}"


def _corrected(network: onnx.ModelProto, fitted: dict[str, Floats]) -> onnx.ModelProto:
    """Return a copy of a network, with `_CORRECTIONS` between its nodes and its outputs."""
    ramps = {
        "reading": _ramp(*_READING_RANGE),
        "head": _ramp(*_HEAD_RANGE),
        "small": _ramp(*np.log(np.divide(_SMALL_PX_PER_M, USUAL_PX_PER_M))),
    }
    added = onnx.parser.parse_model(_CORRECTIONS % ramps).graph
    corrected = onnx.ModelProto()
    corrected.CopyFrom(network)
    graph = corrected.graph
    if any("first_logits" in node.output for node in graph.node):
        raise ValueError("The network already has the corrections for overhead views.")

    renamed = {
        _FEATURES: "features",
        _CLOSE_EMBEDDING: "close_embedding",
        _CLOSE_LOGITS: "close_logits",
        "logits": "first_logits",
        "maps": "first_maps",
    }
    for node in graph.node:
        node.input[:] = [renamed.get(name, name) for name in node.input]
        node.output[:] = [renamed.get(name, name) for name in node.output]
    graph.node.extend(added.node)

    full_boosts = _HEAD_BOOST * np.eye(JOINTS.stop)[HEAD, :, None, None]
    for name, values in (fitted | {"full_boosts": full_boosts}).items():
        graph.initializer.append(numpy_helper.from_array(values.astype(np.float32), name))
    integers = {"lying_and_others": [len(LYING), len(POSTURES) - len(LYING)], "scale_map": [SCALE]}
    for name, numbers in integers.items():
        graph.initializer.append(numpy_helper.from_array(np.array(numbers, np.int64), name))
    onnx.checker.check_model(corrected)
    return corrected


def main() -> None:
    """Correct a network that was trained earlier. Its embedding, and so its anchors, stay."""
    arguments = parser(__doc__)
    arguments.add_argument("network", type=Path, help="posture.npz without the corrections")
    arguments.add_argument("--data", type=Path, required=True, help="holds posture/")
    arguments.add_argument("--start", type=Path, required=True, help="posture.onnx of 0.2.0")
    options = arguments.parse_args()
    add_overhead(options.network, options.start, options.data, options.cache)


if __name__ == "__main__":
    main()
