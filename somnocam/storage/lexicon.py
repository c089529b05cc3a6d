"""Take a label or a channel's name apart into the words that it is made of."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

# These bound the work that an absurd name can cause.
_LONGEST_NAME = 200
_LONGEST_WORD = 40
_MOST_JOINED_WORDS = 5
_ACCENT = re.compile("[\u0300-\u036f]")
_CAMEL_CASE_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")


class NamePart(NamedTuple):
    """A word in lower case and without accents. Its meaning is None if it is not known."""

    meaning: str | None
    word: str


class Lexicon:
    """Meanings, each with a pattern for its words. The first meaning that fits a word is taken.

    Programs put spaces where they like. So "rib cage" is found by a pattern for "ribcage", and
    "ChestDC" and "CHESTDC" by patterns for "chest" and "dc".
    """

    def __init__(self, patterns: Mapping[str, str]) -> None:
        groups = [f"(?P<{meaning}>{words})" for meaning, words in patterns.items()]
        self._pattern = re.compile("|".join(groups))
        self._split_compound = lru_cache(4096)(self._split_compound_uncached)

    def parts(self, name: str) -> list[NamePart]:
        """Return the words of a name in order, each with its meaning."""
        decomposed = unicodedata.normalize("NFKD", name[:_LONGEST_NAME])
        words = re.findall(r"[^\W_]+", _ACCENT.sub("", decomposed))
        parts = []
        while words:
            first_parts, used_count = self._take_first(words)
            parts += first_parts
            del words[:used_count]
        return parts

    def _take_first(self, words: Sequence[str]) -> tuple[list[NamePart], int]:
        """Return the parts that some words begin with, and how many of the words they use."""
        for count in range(min(len(words), _MOST_JOINED_WORDS), 0, -1):
            joined = "".join(words[:count]).casefold()
            meaning = self._meaning_of(joined)
            if meaning:
                return [NamePart(meaning, joined)], count
        parts = self._split_compound(words[0].casefold())
        if parts:
            return parts, 1
        parts = []
        for piece in _CAMEL_CASE_JOINT.split(words[0]):
            word = piece.casefold()
            parts += self._split_compound(word) or [NamePart(self._meaning_of(word), word)]
        return parts, 1

    def _meaning_of(self, word: str) -> str | None:
        found = self._pattern.fullmatch(word)
        return found.lastgroup if found else None

    def _split_compound_uncached(self, word: str) -> list[NamePart]:
        """Split a word into the fewest known ones. Return an empty list if that cannot be done."""
        if len(word) > _LONGEST_WORD:
            return []
        # The best split of each beginning of the word, by the length of that beginning.
        best: dict[int, list[NamePart]] = {0: []}
        for start in range(len(word)):
            if start not in best:
                continue
            for stop in range(start + 1, len(word) + 1):
                if stop in best and len(best[stop]) <= len(best[start]):
                    continue
                meaning = self._meaning_of(word[start:stop])
                if meaning:
                    best[stop] = [*best[start], NamePart(meaning, word[start:stop])]
        parts = best.get(len(word), [])
        return parts if _is_plausible_split([part.word for part in parts]) else []


def _is_plausible_split(pieces: Sequence[str]) -> bool:
    """Return whether at most one piece is a letter, and another is a real word or has a digit.

    Almost any word could otherwise be spelled with initials.
    """
    initial_count = sum(len(piece) == 1 and piece.isalpha() for piece in pieces)
    has_word = any(len(piece) > 2 or re.fullmatch(r"[a-z]\d", piece) for piece in pieces)
    return has_word and initial_count < 2
