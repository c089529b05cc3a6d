"""The type of a verdict in JSON."""

from typing_extensions import TypedDict


class EvidenceJson(TypedDict):
    """What one source says.

    Attributes
    ----------
    source, grade
        The `Source` and its `Grade`, in lower case.
    events_per_hour
        Its index, if it has one.
    label, text
        The source and its figure in words, for people.
    """

    source: str
    grade: str
    events_per_hour: float | None
    label: str
    text: str


class VerdictJson(TypedDict):
    """A `Verdict` in JSON.

    Attributes
    ----------
    tone
        "none" (no result), "unsure", "clear" or "concern".
    headline, advice
        The finding, and what to do about it.
    follows
        Which index the verdict follows, if another is milder.
    doubts
        The messages of the warnings that forbid reassurance.
    notes
        Remarks on the reviews, which change nothing.
    grade, source
        Those of the gravest evidence.
    review
        The name of the review in use, if there is one.
    evidence
        What each source says.
    """

    tone: str
    headline: str
    advice: str
    follows: str | None
    doubts: list[str]
    notes: list[str]
    grade: str
    source: str
    review: str | None
    evidence: list[EvidenceJson]
