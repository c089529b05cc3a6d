"""A night's labels: whose it is, what was different about it, and its date.

They are stored among a result's settings, but change nothing that is measured.
"""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime, timedelta

from somnocam.core.clocks import StartTime, noon_before
from somnocam.core.schema.summary import Summary
from somnocam.errors import InputError

LABELS = frozenset({"person", "tags", "night_date"})
MAX_NAME_LENGTH = 120
MAX_TAG_LENGTH = 60
MAX_TAGS = 20
_UNPRINTABLE = "Cc", "Cs"  # Unicode's control characters and surrogates
_PLACEHOLDER_CODE = re.compile(r"[0x\W_]*|anon\w*|unknown|none|no_?name|patient", re.I)


def parse_person(given: object) -> str | None:
    """Return a name with its spaces tidied, or None if it is empty."""
    return _tidy_text(given, "name (--person)", MAX_NAME_LENGTH) or None


def parse_tags(given: object) -> tuple[str, ...]:
    """Return one tag or several with their spaces tidied, each once and none empty."""
    texts = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    tags = unique_labels(_tidy_text(text, "tag (--tag)", MAX_TAG_LENGTH) for text in texts)
    if len(tags) > MAX_TAGS:
        raise InputError(f"A night can have {MAX_TAGS} tags (--tag), and not {len(tags)}.")
    return tuple(tags)


def label_key(text: str | None) -> str:
    """Return what two spellings of a name or a tag have in common, whatever their case."""
    return unicodedata.normalize("NFKC", " ".join((text or "").split())).casefold()


def stated_code(text: str) -> str:
    """Return the patient code that a file states, or "" if it has only a placeholder such as X."""
    code = text.strip()
    return "" if _PLACEHOLDER_CODE.fullmatch(code) else code


def codes_differ(first: str, second: str) -> bool:
    """Return whether two patient codes are both known, and are those of two patients.

    Case and punctuation do not count, and neither do further words, as in "P-1_stages".
    """
    ours = re.findall(r"\d+|[^\W\d_]+", label_key(first))
    theirs = re.findall(r"\d+|[^\W\d_]+", label_key(second))
    if "".join(ours) == "".join(theirs):
        return False
    shorter, longer = sorted((ours, theirs), key=len)
    further = longer[len(shorter) :]
    is_extended = longer[: len(shorter)] == shorter and not "".join(further[:1]).isdigit()
    return bool(shorter) and not is_extended


def unique_labels(texts: Iterable[str | None]) -> list[str]:
    """Return each name or tag once, in its first spelling. Empty ones are left out."""
    spellings: dict[str, str] = {}
    for text in texts:
        if text:
            spellings.setdefault(label_key(text), text)
    return list(spellings.values())


def person_of(summary: Summary) -> str | None:
    """Return the name of the person whose night it is, if one was given."""
    return summary["provenance"]["settings"].get("person")


def tags_of(summary: Summary) -> list[str]:
    """Return a night's tags."""
    return list(summary["provenance"]["settings"].get("tags", ()))


def night_date(summary: Summary) -> date | None:
    """Return a night's one date, which is that of its evening unless it has been corrected."""
    start = psg_moment(summary) or StartTime.of(summary["recording"]["start"]).moment
    return _corrected_date(summary) or (noon_before(start).date() if start else None)


def psg_moment(summary: Summary) -> datetime | None:
    """Return when a night began by its PSG's clock, if it has a PSG with a date."""
    psg = summary["psg"]
    if psg is None or not psg["start"]:
        return None
    return datetime.fromisoformat(psg["start"]) + timedelta(seconds=psg["offset_s"])


def on_corrected_date(moment: datetime, summary: Summary) -> datetime:
    """Return a night's start, moved by whole days if its date has been corrected."""
    corrected = _corrected_date(summary)
    return moment + (corrected - noon_before(moment).date()) if corrected else moment


def night_start(summary: Summary) -> datetime | None:
    """Return when a night's recording began, on its corrected date if it has one."""
    start = summary["recording"]["start"]
    return on_corrected_date(datetime.fromisoformat(start), summary) if start else None


def with_labels(summary: Summary, labels: dict[str, object]) -> Summary:
    """Return a summary with other labels, given as they are stored. An empty one is removed."""
    settings = summary["provenance"]["settings"] | labels
    provenance = summary["provenance"].copy()
    provenance["settings"] = {
        name: value for name, value in settings.items() if value or name not in LABELS
    }
    return {**summary, "provenance": provenance}


def without_labels(summary: Summary) -> Summary:
    """Return a summary without its person, its tags, and the dates of its recordings."""
    bare = with_labels(summary, dict.fromkeys(LABELS))
    bare["recording"] = {**summary["recording"], "start": None}
    if summary["psg"]:
        bare["psg"] = {**summary["psg"], "start": None}
    return bare


def _corrected_date(summary: Summary) -> date | None:
    stored = summary["provenance"]["settings"].get("night_date")
    return date.fromisoformat(stored) if stored else None


def _tidy_text(given: object, noun: str, longest: int) -> str:
    if given is None:
        return ""
    if not isinstance(given, str):
        raise InputError(f"A {noun} is a text, and not {given!r}.")
    text = " ".join(given.split())
    if len(text) > longest:
        raise InputError(f"A {noun} can have {longest} characters, and not {len(text)}.")
    if any(unicodedata.category(character) in _UNPRINTABLE for character in text):
        raise InputError(f"The {noun} {text!a} has a character that cannot be printed.")
    return text
