"""Check the user's corrections to where the bed and the head are, and their choice of rule."""

from dataclasses import dataclass

from somnocam.errors import InputError
from somnocam.types import HEAD_SIDES, HYPOPNEA_RULES, Box

_SMALLEST_BED_PX = 16


def check_hypopnea_rule(rule: int | None) -> None:
    if rule not in (None, *HYPOPNEA_RULES):
        raise InputError(
            f"There is no hypopnea rule {rule!r}. Give 3 for a desaturation of 3% or an arousal, "
            "or 4 for a desaturation of 4%."
        )


@dataclass(frozen=True)
class Corrections:
    """What the user says about the picture, in place of what would be found."""

    bed: Box | None = None
    head: str | None = None

    def __post_init__(self) -> None:
        if self.head not in (None, *HEAD_SIDES):
            raise InputError(f"The head cannot be at {self.head!r}. Give {', '.join(HEAD_SIDES)}.")
        if self.bed is not None and (
            len(self.bed) != 4 or min(self.bed) < 0 or min(self.bed[2:]) < _SMALLEST_BED_PX
        ):
            raise InputError(
                f"The bed cannot be at {self.bed}. Give its left, top, width and height in "
                f"pixels, each side at least {_SMALLEST_BED_PX}."
            )

    def bed_within(self, frame_size: tuple[int, int]) -> Box | None:
        """The bed's rectangle, less any part that is outside the frame."""
        if self.bed is None:
            return None
        left, top, width, height = map(int, self.bed)
        inside = min(width, frame_size[0] - left), min(height, frame_size[1] - top)
        if min(inside) <= 0 or inside[0] * inside[1] < width * height / 2:
            raise InputError(
                f"The bed at {left},{top},{width},{height} lies mostly outside the picture, which "
                f"is {frame_size[0]} x {frame_size[1]}. Give its left, top, width and height."
            )
        return left, top, *inside
