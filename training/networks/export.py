"""Turn a network into ONNX with 8-bit weights."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from onnxruntime.quantization import QuantType, quantize_dynamic
from torch import nn


def exported(network: nn.Module, side_px: int, outputs: list[str], about: dict[str, str]) -> bytes:
    """Return ONNX that takes one picture of any size, so that no rounding depends on another.

    Matrices are multiplied as integers, which is twice as fast. They use 7 of their 8 bits,
    because the sums overflow otherwise on processors without VNNI.
    """
    with TemporaryDirectory() as folder:
        floats = Path(folder, "floats.onnx")
        rounded = Path(folder, "rounded.onnx")
        torch.onnx.export(
            network.eval(),
            (torch.zeros(1, 1, side_px, side_px),),
            floats,
            input_names=["picture"],
            output_names=outputs,
            dynamic_axes={"picture": {2: "height", 3: "width"}},
            opset_version=17,
            dynamo=False,
        )
        quantize_dynamic(
            floats,
            rounded,
            op_types_to_quantize=["MatMul"],
            per_channel=True,
            reduce_range=True,
            weight_type=QuantType.QInt8,
        )
        model = onnx.load(rounded)
    _store_kernels_as_bytes(model.graph)
    for node in model.graph.node:
        node.doc_string = ""  # it holds the paths of source files
    del model.graph.value_info[:]
    helper.set_model_props(model, about)
    onnx.checker.check_model(model)
    return model.SerializeToString()


def _store_kernels_as_bytes(graph: onnx.GraphProto) -> None:
    """Convolutions stay in floats, and only their storage shrinks."""
    for tensor in [tensor for tensor in graph.initializer if list(tensor.dims[2:]) == [3, 3]]:
        name = tensor.name
        weights = numpy_helper.to_array(tensor)
        step = np.abs(weights).max(axis=(1, 2, 3), keepdims=True) / 127 + np.float32(1e-12)
        levels = (weights / step).round().astype(np.int8)
        tensor.CopyFrom(numpy_helper.from_array(levels, f"{name}.levels"))
        graph.initializer.append(numpy_helper.from_array(step, f"{name}.step"))
        for node in (
            helper.make_node("Mul", [f"{name}.floats", f"{name}.step"], [name]),
            helper.make_node("Cast", [f"{name}.levels"], [f"{name}.floats"], to=1),
        ):
            graph.node.insert(0, node)
