"""Read a table whose columns are lined up with spaces, so that a blank cell is only more spaces.

A cell belongs to the heading that it stands under. One that stands under none belongs to the
column whose other cells it lines up with, and is refused if that does not settle it.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from somnocam.errors import InputError
from somnocam.formats.tables.reading import HeaderTest, Table, column_name, is_footer

_PHRASE = re.compile(r"\S+(?: \S+)*")
_WORD = re.compile(r"\S+")
_NUMBER = re.compile(r"\d+([.,]\d+)?")
_UNITS = "s", "sec", "min", "%"
_RULE = re.compile(r"[-=_+*\s]*")
_MAX_TITLE_LINES = 60
_SAMPLED_LINES = 200
_LONGEST_LINE = 500


class _Piece(NamedTuple):
    """Some text, and the places in its line at which it starts and stops."""

    text: str
    start: int
    stop: int

    def overlaps(self, other: "_Piece") -> bool:
        return self.start < other.stop and other.start < self.stop


def find_fixed_table(path: Path, text: str, as_header: HeaderTest) -> Table | None:
    """Return the table under the first line that `as_header` takes, or None if there is none."""
    lines = {}
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        first_word = re.split(r"[\s:]", line.strip(), maxsplit=1)[:1]
        if not _RULE.fullmatch(line) and not is_footer(first_word):
            lines[number] = line[:_LONGEST_LINE].expandtabs()
    texts = list(lines.values())
    for index, line in enumerate(texts[:_MAX_TITLE_LINES]):
        if re.search(r"\d\d", line):  # Headings have no times in them.
            continue
        headings = _split_headings(line, texts[index + 1 : index + 1 + _SAMPLED_LINES])
        names = [column_name(heading.text) for heading in headings]
        header = as_header(names) if len(set(names)) == len(names) else None
        if header:
            body = dict(list(lines.items())[index + 1 :])
            titles = [[title] for title in texts[:index]]
            return Table(path, titles, header, iter(_split_body(path, body, headings)), " ")
    return None


def _find_pieces(pattern: re.Pattern[str], line: str, within: _Piece | None = None) -> list[_Piece]:
    found = pattern.finditer(line, within.start, within.stop) if within else pattern.finditer(line)
    return [_Piece(each[0], each.start(), each.end()) for each in found]


def _split_headings(line: str, body: Sequence[str]) -> list[_Piece]:
    """Return a header's headings. A single space parts two only if it parts their cells too."""

    def has_cells(start: int, stop: int) -> bool:
        return any(row[start:stop].strip() for row in body)

    headings = []
    for phrase in _find_pieces(_PHRASE, line):
        start = phrase.start
        for before, word in pairwise(_find_pieces(_WORD, line, phrase)):
            is_unit = word.text[0] in "(["
            both_have_cells = has_cells(start, before.stop) and has_cells(word.start, word.stop)
            if both_have_cells and not is_unit and not has_cells(before.stop, word.start):
                headings.append(_Piece(line[start : before.stop], start, before.stop))
                start = word.start
        headings.append(_Piece(line[start : phrase.stop], start, phrase.stop))
    return headings


def _split_body(
    path: Path, body: dict[int, str], headings: Sequence[_Piece]
) -> list[tuple[int, list[str]]]:
    """Return each line's number and its cells, which are empty where they are blank."""
    pieces = {number: _split_line(line, headings) for number, line in body.items()}
    columns = list(headings)  # Each is widened to the cells that stand under its heading.
    for row in pieces.values():
        for piece in row:
            for index in _overlapped(piece, headings):
                column = columns[index]
                start = min(column.start, piece.start)
                columns[index] = _Piece(column.text, start, max(column.stop, piece.stop))
    rows = []
    for number, row in pieces.items():
        cells = [""] * len(headings)
        for piece in row:
            places = _overlapped(piece, columns)
            if len(places) != 1 or cells[places[0]]:
                raise InputError(
                    f"{path}, line {number}: it is not clear in which column {piece.text[:40]!r} "
                    "stands. Line the cells up under their headings, or export the list with "
                    "commas or tabs between them."
                )
            cells[places[0]] = piece.text
        rows.append((number, cells))
    return rows


def _split_line(line: str, headings: Sequence[_Piece]) -> list[_Piece]:
    """Cut a line at each wide gap, and at a single space where another cell begins.

    That is before a word under another heading, and between a number and a word that is no unit.
    """
    pieces = []
    for phrase in _find_pieces(_PHRASE, line):
        start = phrase.start
        under: list[int] = []
        before = None
        for word in _find_pieces(_WORD, line, phrase):
            own = _overlapped(word, headings)
            is_under_another = bool(own and under) and own != under
            is_apart = before and not (own and under) and _are_two_cells(before.text, word.text)
            if before and (is_under_another or is_apart):
                pieces.append(_Piece(line[start : before.stop], start, before.stop))
                start = word.start
                under = []
            under = own or under
            before = word
        pieces.append(_Piece(line[start : phrase.stop], start, phrase.stop))
    return pieces


def _are_two_cells(first: str, second: str) -> bool:
    """Return whether two words cannot be one cell, as "Stage 2" and "11:05:40 PM" can."""
    if _NUMBER.fullmatch(first):
        return second.casefold() not in _UNITS
    return bool(_NUMBER.fullmatch(second)) and not first.casefold().endswith("stage")


def _overlapped(piece: _Piece, columns: Sequence[_Piece]) -> list[int]:
    return [index for index, column in enumerate(columns) if piece.overlaps(column)]
