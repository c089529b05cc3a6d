"""The type of a verdict in JSON."""

from typing_extensions import TypedDict


class EvidenceJson(TypedDict):
    """One source's figure. `label` and `text` say the same for people."""

    source: str
    grade: str
    events_per_hour: float | None
    label: str
    text: str


class VerdictJson(TypedDict):
    """`tone` is "none" (no result), "unsure", "clear" or "concern"."""

    tone: str
    headline: str
    advice: str
    grade: str
    source: str
    evidence: list[EvidenceJson]
