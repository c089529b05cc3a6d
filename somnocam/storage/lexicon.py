"""Take a label or a channel's name apart into the words that it is made of."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

_LONGEST_NAME, _LONGEST_WORD, _MOST_JOINED = 200, 40, 5
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")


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
        self._pattern = re.compile("|".join(f"(?P<{k}>{words})" for k, words in patterns.items()))
        self._cut = lru_cache(4096)(self._uncached_cut)

    def parts(self, name: str) -> list[NamePart]:
        plain = unicodedata.normalize("NFKD", name[:_LONGEST_NAME])
        words, parts = re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", plain)), []
        while words:
            for count in range(min(len(words), _MOST_JOINED), 0, -1):
                if meaning := self._meaning(joined := "".join(words[:count]).casefold()):
                    parts.append(NamePart(meaning, joined))
                    break
            else:
                pieces = [words[0]] if self._cut(joined) else _HUMP.split(words[0])
                for piece in map(str.casefold, pieces):
                    parts += self._cut(piece) or [NamePart(self._meaning(piece), piece)]
            del words[:count]
        return parts

    def _meaning(self, word: str) -> str | None:
        return found.lastgroup if (found := self._pattern.fullmatch(word)) else None

    def _uncached_cut(self, word: str) -> list[NamePart]:
        """Cut a word into the fewest known ones, or return nothing.

        Almost any word can be spelled with initials, so at most one piece may be a single letter,
        and another must be a real word or hold a digit.
        """
        best: dict[int, list[NamePart]] = {0: []}
        for start in range(len(word) if len(word) <= _LONGEST_WORD else 0):
            for stop in range(start + 1, len(word) + 1) if start in best else ():
                is_better = stop not in best or len(best[start]) + 1 <= len(best[stop])
                if is_better and (meaning := self._meaning(word[start:stop])):
                    best[stop] = [*best[start], NamePart(meaning, word[start:stop])]
        pieces = [part.word for part in best.get(len(word), ())]
        initials = sum(len(piece) == 1 and piece.isalpha() for piece in pieces)
        is_sound = any(len(p) > 2 or re.fullmatch(r"[a-z]\d", p) for p in pieces) and initials < 2
        return best[len(word)] if is_sound else []
