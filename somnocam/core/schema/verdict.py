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
    """`tone` is "none" (no result), "unsure", "clear" or "concern".

    `doubts` are the messages of the warnings that forbid reassurance. `notes` are about the
    reviews, and change nothing.
    """

    tone: str
    headline: str
    advice: str
    doubts: list[str]
    notes: list[str]
    grade: str
    source: str
    evidence: list[EvidenceJson]
