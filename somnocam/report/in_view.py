"""Word what was followed in a night's picture, and what was left out."""

from somnocam.core.schema.sources import SourceSummary
from somnocam.core.schema.summary import Summary
from somnocam.results.sleepers import given_side, side_origin

_LABELS = {
    "sleeper": "Not measured",
    "machine": "Fan or draught",
    "light": "Light",
    "visitor": "Pet or visitor",
}


def describe_view(summary: Summary) -> list[str]:
    """Return a sentence or two on each thing that moved in the picture."""
    return [source["description"] for source in summary["in_view"] or ()]


def describe_remembered_side(summary: Summary) -> str | None:
    """Return a sentence that says that a night's side was chosen on another night, if it was."""
    if side_origin(summary) != "remembered":
        return None
    return (
        f"Your side, the {given_side(summary)} of the picture, was remembered from another night "
        "with this camera. Check that you lay there."
    )


def label_source(source: SourceSummary) -> str:
    """Return the few words that stand beside a source's outline on the plan."""
    return "Followed" if source["is_followed"] else _LABELS[source["kind"]]
