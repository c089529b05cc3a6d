"""Write docs/reference.md from the code: `python -m tools.reference`.

Options come from the Typer app, warnings from `WarningCode`, and keys and columns from the
`Attributes` section of their type's docstring. A key that is not described there must itself hold
a described type, which then gets a table of its own.
"""

import inspect
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_type_hints

import typer.main
from typer.core import TyperArgument, TyperOption
from typing_extensions import get_original_bases, is_typeddict

from somnocam.cli import app
from somnocam.cli.help import argument_usage, option_usage
from somnocam.core.events import Event, Posture
from somnocam.core.night import Epoch
from somnocam.core.schema.cohort import CohortRow
from somnocam.core.schema.evaluation import Evaluation
from somnocam.core.schema.summary import Summary
from somnocam.core.schema.trends import Trends
from somnocam.core.warning_codes import WarningCode
from somnocam.storage.atomic import atomic_file

PAGE = Path(__file__).parents[1] / "docs/reference.md"

_OPENING = """\
# Reference

`python -m tools.reference` makes this page from the code. [Results](results.md) explains the files.
"""
_TYPES = {
    "summary.json": Summary,
    "events.csv and scored.csv": Event,
    "epochs.csv": Epoch,
    "postures.csv": Posture,
    "cohort.csv": CohortRow,
    "evaluate --json": Evaluation,
    "trends --json": Trends,
}
# A line of names, and then the indented lines that describe them.
_ATTRIBUTE = re.compile(r"^(\w.*)\n((?: +.*\n?)+)", re.MULTILINE)

_REPEATABLE = " This may be repeated."

Row = tuple[str, ...]


def render_reference() -> str:
    """Return the whole page as Markdown."""
    commands = dict(_walk_commands(typer.main.get_command(app)))
    parts = [
        _OPENING,
        "## Commands\n",
        _markdown_table(("Command", "Meaning", "Argument"), _command_rows(commands)),
        "## Options\n",
        "One that ends in dots may be repeated.\n",
        _markdown_table(("Option", "Commands", "Meaning"), _option_rows(commands)),
        "## Warnings\n",
        "With one of these, a night may hold more apnea than was counted, so it never reassures.\n",
        _markdown_table(("Code", "Cause"), _warning_rows(forbids_reassurance=True)),
        "These leave the count right for the time that was seen.\n",
        _markdown_table(("Code", "Cause"), _warning_rows(forbids_reassurance=False)),
    ]
    for title, kind in _TYPES.items():
        parts.append(f"## {title}\n")
        parts.append(_markdown_table(("Name", "Meaning"), key_rows(kind)))
    return "\n".join(parts)


def key_rows(kind: type, path: str = "", listed_under: dict[type, str] | None = None) -> list[Row]:
    """Return a row for each group of a type's keys, and then the rows of its sections.

    `path` leads to the type within its document. `listed_under` has the path of each type whose
    keys have been described so far, so that none is described twice.

    Raises
    ------
    ValueError
        If a key has no description, or a description has no key.
    """
    listed_under = {} if listed_under is None else listed_under
    hints = get_type_hints(kind)
    rows = []
    described = set()
    for owner in _with_bases(kind):
        attributes = _described_attributes(owner)
        for names in attributes:
            described.update(names)
        if attributes and owner in listed_under:
            rows.append(("Other keys", f"As in `{listed_under[owner]}`."))
            continue
        listed_under[owner] = path
        for names, meaning in attributes.items():
            rows.append((_as_code(names), meaning))
    if not described <= hints.keys():
        raise ValueError(f"{kind.__name__} describes {described - hints.keys()}, but lacks them.")

    for name, hint in hints.items():
        if name in described:
            continue
        section = _section_type(hint)
        if section is None:
            raise ValueError(f"Describe `{name}` under Attributes in {kind.__name__}'s docstring.")
        section_path = f"{path}.{name}" if path else name
        rows.append((f"**{section_path}**", f"**{_first_paragraph(section.__doc__)}**"))
        rows += key_rows(section, section_path, listed_under)
    return rows


def _described_attributes(kind: type) -> dict[tuple[str, ...], str]:
    """Return the entries of a docstring's `Attributes` section, by the names that each is for."""
    docstring = inspect.cleandoc(kind.__doc__ or "")
    _, _, section = docstring.partition("Attributes\n----------\n")
    entries = _ATTRIBUTE.findall(section)
    return {tuple(names.split(", ")): " ".join(meaning.split()) for names, meaning in entries}


def _with_bases(kind: type) -> list[type]:
    """Return the TypedDicts that a type extends, and then the type itself."""
    kinds = []
    for base in get_original_bases(kind):
        if is_typeddict(base):
            kinds += _with_bases(base)
    return [*kinds, kind]


def _section_type(hint: Any) -> type | None:
    """Return the TypedDict in a hint such as `PsgSummary | None`, if there is one."""
    for candidate in (hint, *get_args(hint)):
        if is_typeddict(candidate):
            return candidate
    return None


def _walk_commands(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each command with its full name, such as "train osa"."""
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _walk_commands(command, f"{prefix}{name} ")
        else:
            yield prefix + name, command


def _command_rows(commands: dict[str, Any]) -> list[Row]:
    rows = []
    for name, command in commands.items():
        arguments = [each for each in command.params if isinstance(each, TyperArgument)]
        usage = " ".join([name, *map(argument_usage, arguments)])
        inputs = " ".join(argument.help or "" for argument in arguments)
        rows.append((f"`{usage}`", _first_paragraph(command.help), inputs))
    return rows


def _option_rows(commands: dict[str, Any]) -> list[Row]:
    """Return one row for each option, with all the commands in which it means the same."""
    users = defaultdict(list)
    for name, command in commands.items():
        for option in command.params:
            if isinstance(option, TyperOption):
                users[_describe_option(option)].append(name)
    rows = [(f"`{usage}`", ", ".join(names), meaning) for (usage, meaning), names in users.items()]
    return sorted(rows, key=lambda row: row[0].lstrip("`-"))


def _describe_option(option: TyperOption) -> tuple[str, str]:
    """Return an option's usage and meaning. Dots in the usage say that it may be repeated."""
    meaning = option.help or ""
    if _REPEATABLE in meaning:
        return f"{option_usage(option)}...", meaning.replace(_REPEATABLE, "")
    return option_usage(option), meaning


def _warning_rows(*, forbids_reassurance: bool) -> list[Row]:
    codes = [code for code in WarningCode if code.forbids_reassurance == forbids_reassurance]
    return [(f"`{code.value}`", code.description) for code in codes]


def _first_paragraph(docstring: str | None) -> str:
    paragraphs = inspect.cleandoc(docstring or "").split("\n\n")
    return " ".join(paragraphs[0].split())


def _as_code(names: tuple[str, ...]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _markdown_table(header: Row, rows: list[Row]) -> str:
    lines = []
    for row in [header, ("-",) * len(header), *rows]:
        cells = [cell.replace("|", r"\|") for cell in row]
        lines.append("|" + "|".join(cells) + "|\n")
    return "".join(lines)


if __name__ == "__main__":
    with atomic_file(PAGE) as draft:
        draft.write_text(render_reference(), encoding="utf-8", newline="\n")
