"""The things that moved in a night's picture."""

from typing import Literal, TypeAlias

from typing_extensions import TypedDict

from somnocam.core.constants import Side

SourceKind: TypeAlias = Literal["sleeper", "machine", "light", "visitor"]


class SourceSummary(TypedDict):
    """One thing that moved in the picture. Places are in the frame's pixels.

    Attributes
    ----------
    kind
        `sleeper`, `machine` (or a draught), `light` or `visitor`.
    is_followed
        Whether this is the sleeper whom the result describes.
    side
        The value of --side that picks this sleeper, if there are several.
    centre, outline
        Its middle, and the corners of a polygon around it, each as x and y.
    description
        A sentence that says what and where it was, for people.
    """

    kind: SourceKind
    is_followed: bool
    side: Side | None
    centre: list[int]
    outline: list[list[int]]
    description: str
