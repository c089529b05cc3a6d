"""Put durations, probabilities and other numbers into words, and fit messages for a page."""

import re
from collections.abc import Mapping, Sequence

PATH_START_PATTERN = r"""(?:^|(?<=[\s'"(]))(?:[A-Za-z]:|\\)?[/\\]"""
# A folder's name may hold spaces, but does not end with one. That parts two paths in one sentence.
FOLDER_PATTERN = r"(?:[^/\\\n]*[^/\\\s][/\\])"
_FOLDERS = re.compile(rf"{PATH_START_PATTERN}(?=\S){FOLDER_PATTERN}+")


def format_duration(duration_s: float) -> str:
    """A duration such as "45 s", "25 min" or "7 h 5 min", rounded down."""
    hours, minutes = divmod(int((duration_s + 0.5) // 60), 60)
    if duration_s < 120:
        return f"{duration_s:.0f} s"
    return " ".join(f"{count} {unit}" for count, unit in ((hours, "h"), (minutes, "min")) if count)


def format_percent(share: float) -> str:
    """A probability that never rounds to certainty."""
    return "<1%" if share < 0.01 else ">99%" if share > 0.99 else f"{share:.0%}"


def format_number(value: float | None, spec: str = ".2f") -> str:
    """A number, or a dash for one that could not be had."""
    return "\u2013" if value is None else format(value, spec)


def format_count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def format_nights(count: int) -> str:
    return format_count(count, "night")


def format_names(names: Sequence[str], most: int = 3) -> str:
    """The first few of some names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" * (len(names) > most))


def without_paths_and_flags(message: str) -> str:
    """Remove folders from a message, and the flags that it names in brackets.

    Whoever reads a page uses no terminal, and should not learn where things lie on a server.
    """
    return re.sub(r" \(--[a-z][^()]*\)", "", _FOLDERS.sub("", message))


def format_unused_files(counts: Mapping[str, int]) -> str:
    """Count a card's files that were not used, by the reason."""
    reasons = {
        "blank": "blank",
        "unfinished": "unfinished",
        "repeated": "duplicate",
        "other": "other (such as thumbnails and indexes)",
    }
    total = sum(counts.values())
    kinds = ", ".join(
        f"{counts[kind]} {text}" for kind, text in reasons.items() if counts.get(kind)
    )
    return f"{format_count(total, 'file')}: {kinds}"
