"""Declare a table, and find, compare and rewrite its record in the pages."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from pkgutil import iter_modules
from typing import NamedTuple

from somnocam.storage.atomic import atomic_file
from validation.columns import Change, Column

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "docs/accuracy.md", *sorted((ROOT / "somnocam/models/weights").glob("*.md")))

_MARKED_TABLE = re.compile(r"^<!--table:(?P<name>[\w-]+)-->\n(?P<lines>(?:\|.*\n?)*)", re.MULTILINE)

Cells = list[list[str]]
"""A table's header, and then its rows."""

Rows = Iterable[Sequence[object]]


@dataclass(frozen=True)
class Run:
    """The folder of real recordings, the folder that keeps replays, and the number of processes."""

    data: Path
    cache: Path
    workers: int


class NotAvailableError(Exception):
    """Something that a table needs is absent. The message says what."""


@dataclass(frozen=True)
class Table:
    """A table of figures, with the function that measures its rows.

    Attributes
    ----------
    cpu_min
        Its rough cost in CPU minutes, with nothing in the cache.
    data, packages
        The folders of real recordings, and the optional packages, that it needs.
    """

    name: str
    columns: Mapping[str, Column]
    maker: Callable[[Run], Rows]
    cpu_min: float
    data: Sequence[str]
    packages: Sequence[str]

    def measure(self, run: Run) -> Cells:
        """Return the header and the rows as text. None is spelled "none"."""
        absent = [str(run.data / name) for name in self.data if not (run.data / name).is_dir()]
        absent += [f"the package {name}" for name in self.packages if find_spec(name) is None]
        if absent:
            raise NotAvailableError(f"It needs {' and '.join(absent)}.")
        cells = [list(self.columns)]
        for row in self.maker(run):
            if len(row) != len(self.columns):
                raise ValueError(f"The row {row} does not fit the columns of {self.name}.")
            cells.append(["none" if cell is None else str(cell) for cell in row])
        return cells


def table(
    name: str,
    columns: Mapping[str, Column],
    *,
    cpu_min: float,
    data: Sequence[str] = (),
    packages: Sequence[str] = (),
) -> Callable[[Callable[[Run], Rows]], Table]:
    """Return a decorator that makes a `Table` of a function. Its docstring gives the method."""
    return lambda maker: Table(name, columns, maker, cpu_min, data, packages)


def all_tables() -> list[Table]:
    """Return the tables of every module in this folder, the cheapest first."""
    tables = []
    for module in iter_modules([str(Path(__file__).parent)]):
        members = vars(import_module(f"validation.{module.name}")).values()
        tables += [member for member in members if isinstance(member, Table)]
    return sorted(tables, key=lambda each: (each.cpu_min, each.name))


class Record(NamedTuple):
    """A table as a page has it."""

    page: Path
    cells: Cells


def read_records(pages: Iterable[Path]) -> dict[str, Record]:
    """Return the marked tables of these pages by name."""
    records: dict[str, Record] = {}
    for page in pages:
        for match in _MARKED_TABLE.finditer(page.read_text("utf-8")):
            name = match["name"]
            if name in records:
                raise ValueError(f"{page}: the table {name} is also in {records[name].page}.")
            lines = match["lines"].splitlines()
            del lines[1:2]  # the rule under the header
            records[name] = Record(page, [_split_row(line) for line in lines])
    return records


def _split_row(line: str) -> list[str]:
    return [cell.strip() for cell in line.strip().split("|")[1:-1]]


def format_table(cells: Cells) -> str:
    """Return a table as Markdown, without padding."""
    header, *rows = cells
    rule = ["-"] * len(header)
    return "".join(f"|{'|'.join(row)}|\n" for row in [header, rule, *rows])


def write_record(page: Path, name: str, cells: Cells) -> None:
    """Replace one marked table, and leave the rest of its page as it is."""

    def replacement(match: re.Match[str]) -> str:
        if match["name"] != name:
            return match[0]
        return f"<!--table:{name}-->\n{format_table(cells)}"

    text = _MARKED_TABLE.sub(replacement, page.read_text("utf-8"))
    with atomic_file(page) as draft:
        draft.write_text(text, "utf-8", newline="\n")


class Difference(NamedTuple):
    """One way in which a table has changed."""

    change: Change
    description: str


def compare_cells(
    columns: Mapping[str, Column], recorded: Cells, measured: Cells
) -> list[Difference]:
    """Return a difference for each cell that has changed, or one if the table's shape has."""
    if recorded[:1] != measured[:1]:
        return [Difference(Change.UNCLEAR, "the columns are not those of the page")]
    if [len(row) for row in recorded] != [len(row) for row in measured]:
        return [Difference(Change.UNCLEAR, "the rows are not those of the page")]
    differences = []
    for number in range(1, len(recorded)):
        old = dict(zip(columns, recorded[number], strict=True))
        new = dict(zip(columns, measured[number], strict=True))
        for name, column in columns.items():
            if old[name] != new[name]:
                place = f"row {number} ({recorded[number][0]}), {name}"
                description = f"{place}: {old[name] or 'empty'} -> {new[name] or 'empty'}"
                differences.append(Difference(column.judge(name, old, new), description))
    return differences
