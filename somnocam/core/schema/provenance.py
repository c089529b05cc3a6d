"""The type of the section of `summary.json` that says what a result was made from."""

from typing import Any, TypeAlias

from typing_extensions import TypedDict

StoredSettings: TypeAlias = dict[str, Any]
"""What `NightSettings.stored` returns."""


class ModelCitation(TypedDict):
    """The name of a model's file, and the hash of its content."""

    name: str
    sha256: str


class Provenance(TypedDict):
    """Identities come from the files' content. One is None where it is not known.

    Attributes
    ----------
    settings
        The options that were given. `side_origin` says if the side was remembered or removed.
    inputs
        The identity of the whole recording.
    identities, source_starts_s
        For each of the recording's sources, its identity and the time of its first frame on the
        result's clock.
    added
        For "psg", "scoring" and "oximeter", the identity of each path in `settings`.
    """

    version: str
    settings: StoredSettings
    inputs: str
    identities: list[str | None]
    source_starts_s: list[float | None]
    added: dict[str, list[str | None]]
    models: dict[str, ModelCitation]
