"""Read and write model files: ONNX, or named arrays in an .npz with a JSON description.

A model file is never a pickle, so opening someone else's runs no code.
"""

import hashlib
import json
import zipfile
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somnocam.errors import InputError, OutputError
from somnocam.storage.atomic import atomic_file

WEIGHTS_FOLDER = Path(__file__).parent / "weights"
FORMAT_VERSION = 1
MAX_BYTES = 200_000_000
NETWORK_KIND = "network"
_ONNX_START = b"\x08"  # the tag of its first field, the IR version


@dataclass(frozen=True)
class ModelFile:
    """A model's arrays and description, and the name and hash by which results cite it."""

    name: str
    sha256: str
    about: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


def write_model(
    path: Path, kind: str, about: dict[str, Any], arrays: dict[str, NDArray[Any]]
) -> None:
    """Write a model of the given kind, atomically."""
    header = json.dumps({"kind": kind, "format_version": FORMAT_VERSION, **about}, allow_nan=False)
    with atomic_file(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, about=np.array(header), **arrays)


def check_replaceable(path: Path, kind: str) -> None:
    """Raise `OutputError` if `path` holds anything but an earlier model of this kind."""
    if not path.exists():
        return
    try:
        read_model(path, kind)
    except InputError as error:
        raise OutputError(
            f"{path}: exists and is not a model for {kind}. Choose another name."
        ) from error


def read_model(path: Path, kind: str) -> ModelFile:
    """Return the model in a file, and refuse one of another kind or from a later release."""
    file = read_any_model(path)
    if file.about["kind"] != kind:
        raise InputError(f"{path}: is a model for {file.about['kind']}. Give one for {kind}.")
    return file


def read_any_model(path: Path) -> ModelFile:
    """Return a model of any kind. An ONNX file gives the array "onnx", and the kind "network"."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: is over the limit of {MAX_BYTES // 10**6} MB for a model.")
        content = path.read_bytes()
        digest = hashlib.sha256(content).hexdigest()
        if content.startswith(_ONNX_START):
            graph = np.frombuffer(content, np.uint8)
            return ModelFile(path.stem, digest, {"kind": NETWORK_KIND}, {"onnx": graph})
        with np.lib.npyio.NpzFile(BytesIO(content)) as archive:
            arrays = dict(archive)
        about = json.loads(str(arrays.pop("about")))
        # A description that lacks either key raises KeyError here.
        is_from_later_release = about["kind"] and about["format_version"] > FORMAT_VERSION
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from error
    except (ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: not a somnocam model. Give a file that `somnocam train` wrote."
        ) from error
    if is_from_later_release:
        raise InputError(f"{path}: was written by a later somnocam. Upgrade to use it.")
    return ModelFile(path.stem, digest, about, arrays)
