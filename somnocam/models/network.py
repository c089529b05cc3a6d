"""Run an ONNX network on grey pictures."""

import os
from functools import cache
from pathlib import Path
from threading import Lock

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.errors import InputError
from somnocam.models.store import WEIGHTS_FOLDER, ModelFile, read_any_model

POSTURE_FILE = "posture.npz"
_BATCH_SIZE = 4
_LOADING = Lock()


class OnnxNetwork:
    """A network with one input, of shape (batch, 1 or 3, height, width).

    Attributes
    ----------
    file
        The model file that holds it.
    size
        The width and height that it asks for, or None if it takes any.
    about
        The metadata in its file.
    """

    def __init__(self, file: ModelFile, path: Path) -> None:
        # ONNX Runtime reads this as it is imported. Without it, the import alone stores a device
        # identifier and queues a report to Microsoft. The call below covers builds that ignore it.
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        self.file = file
        self._path = path

        options = onnxruntime.SessionOptions()
        options.log_severity_level = 4
        options.enable_cpu_mem_arena = False
        options.intra_op_num_threads = 2
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        try:
            self._session = onnxruntime.InferenceSession(
                file.arrays["onnx"].tobytes(), options, providers=["CPUExecutionProvider"]
            )
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            raise self.error("cannot be loaded as ONNX with its weights inside it") from error
        self.about: dict[str, str] = self._session.get_modelmeta().custom_metadata_map

        inputs = self._session.get_inputs()
        if len(inputs) != 1 or len(inputs[0].shape) != 4 or inputs[0].type != "tensor(float)":
            raise self.error("must take one float32 input of shape (batch, 1, height, width)")
        batch, channels, height, width = inputs[0].shape
        self._input_name = inputs[0].name
        self._batch_size = 1 if batch == 1 else _BATCH_SIZE
        self._channels = 3 if channels == 3 else 1
        has_fixed_size = isinstance(width, int) and isinstance(height, int)
        self.size = (width, height) if has_fixed_size else None

    @staticmethod
    def shipped(name: str) -> "OnnxNetwork":
        """Return the network in a shipped ONNX file or model file. Each is loaded only once."""
        with _LOADING:
            return _load_shipped(name)

    def __call__(self, pictures: Floats) -> list[Floats]:
        """Return every output for pictures of shape (n, height, width). Each has n rows."""
        inputs = np.repeat(pictures[:, None].astype(np.float32), self._channels, axis=1)
        try:
            batch_outputs = []
            for start in range(0, len(inputs), self._batch_size):
                batch = inputs[start : start + self._batch_size]
                batch_outputs.append(self._session.run(None, {self._input_name: batch}))
            return [np.concatenate(output) for output in zip(*batch_outputs, strict=True)]
        except Exception as error:
            raise self.error(f"fails on pictures of shape {inputs.shape}") from error

    def last_output(self, pictures: Floats) -> Floats:
        """Return only the last output, which is where a detector's maps are."""
        return self(pictures)[-1]

    def error(self, problem: str) -> InputError:
        """Return an error that names the network's file and its problem."""
        return InputError(
            f"{self._path}: {problem}. See docs/lab.md for what such a network must take and give."
        )


@cache
def _load_shipped(name: str) -> OnnxNetwork:
    path = WEIGHTS_FOLDER / name
    return OnnxNetwork(read_any_model(path), path)
