"""What the benchmarks share: their command line and their tables."""

import argparse
from collections.abc import Mapping, Sequence

from validation.command import add_run_options, run_from_options
from validation.tables import Run, format_table


def option_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with --data, --cache and --workers. Replays are shared with validation."""
    parser = argparse.ArgumentParser(description=description)
    add_run_options(parser)
    return parser


def parse_run(description: str | None) -> Run:
    """Read the command line of a script that has no options of its own."""
    return run_from_options(option_parser(description).parse_args())


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    """Print rows as Markdown, under the keys of the first."""
    cells = [list(rows[0])]
    for row in rows:
        cells.append([str(cell) for cell in row.values()])
    print(format_table(cells))
