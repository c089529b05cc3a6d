"""Import the libraries that only some users need."""

from importlib import import_module
from types import ModuleType

from somnocam.errors import MissingExtraError

_EXTRAS = {"distributed": "cluster", "mne": "mne", "pandas": "pandas"}


def import_extra(library: str) -> ModuleType:
    """Import an optional library, or raise an error that says how to install it."""
    try:
        return import_module(library)
    except ImportError as error:
        extra = _EXTRAS[library]
        raise MissingExtraError(
            f"This needs the library {library}. Install somnocam with its extra `{extra}`: in its "
            f"folder, run pip install '.[{extra}]'",
            name=library,
        ) from error
