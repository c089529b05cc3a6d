"""Keep a review's marks on the pictures that they were made on."""

from somnocam.types import Night


def pin_reviews(earlier: Night) -> None:
    """Record the clock of a result in its reviews, before that result is replaced."""
