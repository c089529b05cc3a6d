"""Model files: named arrays in an .npz, with a JSON description. Never a pickle."""

import hashlib
import json
import zipfile
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from somnocam.errors import InputError
from somnocam.formats.atomic import new_file
from somnocam.types import Floats

SHIPPED = Path(__file__).parent / "weights"
FORMAT_VERSION = 1
MAX_BYTES = 200_000_000


@dataclass(frozen=True)
class ModelFile:
    """A model's arrays and description, and the name and hash by which results cite it."""

    name: str
    sha256: str
    about: dict[str, Any]
    arrays: dict[str, Floats]


def write_model(path: Path, kind: str, about: dict[str, Any], arrays: dict[str, Floats]) -> None:
    """Write a model of the given kind, atomically."""
    header = json.dumps({"kind": kind, "format_version": FORMAT_VERSION, **about}, allow_nan=False)
    with new_file(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, about=np.array(header), **arrays)


def read_model(path: Path, kind: str) -> ModelFile:
    """Read a model, and refuse one of another kind or from a later release."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError("too large")
        content = path.read_bytes()
        with np.lib.npyio.NpzFile(BytesIO(content)) as archive:
            arrays = dict(archive)
        about = json.loads(str(arrays.pop("about")))
        found_kind, is_later = about["kind"], about["format_version"] > FORMAT_VERSION
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from error
    except (ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: not a somnocam model. Give a file that `somnocam train` wrote."
        ) from error
    if found_kind != kind:
        raise InputError(f"{path}: is a model for {found_kind}. Give one for {kind}.")
    if is_later:
        raise InputError(f"{path}: was written by a later somnocam. Upgrade to use it.")
    return ModelFile(path.stem, hashlib.sha256(content).hexdigest(), about, arrays)
