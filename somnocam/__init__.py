"""Screen for obstructive sleep apnea from a night of infrared video."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from somnocam._version import __version__ as __version__
from somnocam.errors import InputError, OutputError, SomnocamError

if TYPE_CHECKING:
    from somnocam.formats.result.folder import load
    from somnocam.pipelines.analyze.run import analyze
    from somnocam.types import Event, Night, Posture, Signal

__all__ = [
    "Event",
    "InputError",
    "Night",
    "OutputError",
    "Posture",
    "Signal",
    "SomnocamError",
    "analyze",
    "load",
]

# Imported on first use, so that `somnocam --help` does not wait for SciPy and OpenCV.
_HOMES = {
    "Event": "somnocam.types",
    "Night": "somnocam.types",
    "Posture": "somnocam.types",
    "Signal": "somnocam.types",
    "analyze": "somnocam.pipelines.analyze.run",
    "load": "somnocam.formats.result.folder",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'somnocam' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
