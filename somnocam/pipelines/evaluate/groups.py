"""Split the nights of an evaluation by any of their columns."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from somnocam.core.labels import label_key
from somnocam.core.words import format_names
from somnocam.errors import InputError
from somnocam.formats.tables.numbers import is_missing
from somnocam.formats.tables.own_columns import as_numbers
from somnocam.formats.tables.reading import column_name
from somnocam.pipelines.evaluate.night import NightComparison
from somnocam.pipelines.evaluate.people import Nights

NOT_GIVEN = "not given"
_MOST_NUMBERED_GROUPS = 4  # Judgement: so few whole numbers are codes, and not amounts.
_MOST_NAMED_COLUMNS = 12
_WITH_EDGES = re.compile(r"(.+)=\s*(-?\d+(?:\.\d+)?(?:\s*,\s*-?\d+(?:\.\d+)?)*)\s*")


class Split(NamedTuple):
    """A column as the user spelt it, each night's group in it, and the groups in their order."""

    column: str
    of_nights: list[str]
    groups: list[str]


def split_nights(nights: Nights, by: str) -> Split:
    """Return the groups of a column, which may be given with edges, as "bmi=25,30".

    Without edges, a column of amounts is cut at its median. Empty cells are a group of their own.
    """
    with_edges = _WITH_EDGES.fullmatch(by)
    column, texts = _find_column(nights, with_edges[1] if with_edges else by)
    numbers = as_numbers(texts)
    if with_edges and numbers is None:
        raise InputError(f"The column {column} has text, so it cannot be cut at numbers (--by).")
    known = [number for number in numbers or () if number is not None]
    are_codes = len(set(known)) <= _MOST_NUMBERED_GROUPS and all(n.is_integer() for n in known)
    if numbers and with_edges:
        edges = sorted({float(edge) for edge in with_edges[2].split(",")})
        return _split_numbers(column, numbers, edges)
    if numbers and not are_codes:
        return _split_numbers(column, numbers, [median(known)])
    return _split_texts(column, texts)


def _find_column(nights: Nights, name: str) -> tuple[str, list[str]]:
    """Return a column's heading and each night's cell, whatever the case of its name."""
    headings = {}
    texts = []
    for night in nights:
        text = ""
        for heading, cell in _all_cells(night).items():
            headings[column_name(heading)] = heading
            if column_name(heading) == column_name(name):
                text = "" if cell is None else str(cell)
        texts.append(text)
    if column_name(name) not in headings:
        own = dict.fromkeys(heading for night in nights for heading in night.own_cells)
        choices = format_names([*own, "reference", "sensor", "tags"], _MOST_NAMED_COLUMNS)
        raise InputError(f"There is no column {name!r} to split by (--by). Try {choices}.")
    return headings[column_name(name)], texts


def _all_cells(night: NightComparison) -> dict[str, object]:
    """Return a night's cells. Of two with one name, the later is meant."""
    of_evaluation = {
        "patient": night.patient,
        "date": night.date,
        "reference": night.reference,
        "reference_ahi": night.known_ahi,
        "sensor": night.sensor,
    }
    return {**night.cells, **of_evaluation, **night.own_cells}


def _split_numbers(column: str, numbers: Sequence[float | None], edges: Sequence[float]) -> Split:
    names = [f"under {edges[0]:g}"]
    names += [f"{low:g} to under {high:g}" for low, high in pairwise(edges)]
    names.append(f"{edges[-1]:g} or more")
    of_nights = [NOT_GIVEN if n is None else names[bisect_right(edges, n)] for n in numbers]
    return Split(column, of_nights, [name for name in (*names, NOT_GIVEN) if name in of_nights])


def _split_texts(column: str, texts: Sequence[str]) -> Split:
    """Return a group for each text, in its first spelling. "None" can be a treatment's name."""
    spellings: dict[str, str] = {}
    of_nights = []
    for text in texts:
        is_empty = is_missing(text) and text.casefold() != "none"
        of_nights.append(NOT_GIVEN if is_empty else spellings.setdefault(label_key(text), text))
    groups = sorted(set(of_nights), key=lambda group: (group == NOT_GIVEN, label_key(group)))
    return Split(column, of_nights, groups)
