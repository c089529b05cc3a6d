"""The type of the section of `summary.json` that says what a result was made from."""

from typing_extensions import TypedDict


class StoredSettings(TypedDict, total=False):
    """A `NightSettings` in JSON.

    `psg` and `scoring` name the first of each, and `more_psg` and `more_scoring` any others.
    """

    start: str | None
    fps: float | None
    bed: list[int] | None
    head: str | None
    psg: str
    offset: float
    scoring: str
    more_psg: list[str]
    more_scoring: list[str]
    hypopnea_rule: int
    channels: dict[str, str]
    oximeter: str
    since: str
    until: str
    timezone: str
    stills: bool


class ModelCitation(TypedDict):
    name: str
    sha256: str


class Provenance(TypedDict):
    """Identities come from the files' content. One is None where it is not known.

    Attributes
    ----------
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
