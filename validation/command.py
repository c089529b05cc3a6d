"""Measure the tables of docs/accuracy.md and the model cards, and compare them with those pages.

The exit status is 1 if a figure got worse or changed in a way that cannot be judged, or if a table
was not made. Replays depend on the build of the encoder, so on another machine a last digit can
differ.
"""

import argparse
import traceback
from collections.abc import Sequence
from enum import Enum
from pathlib import Path

import platformdirs

from validation.tables import (
    ROOT,
    NotAvailableError,
    Record,
    Run,
    Table,
    compare_cells,
    read_records,
    write_record,
)

DATA = ROOT.parent / "shared/data"


class Outcome(Enum):
    """What became of one table."""

    SAME = "The same"
    CHANGED = "Changed, and no worse"
    WORSE = "WORSE, or changed in a way that cannot be judged"
    NOT_MADE = "NOT MADE"


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `run_from_options` reads."""
    cache = platformdirs.user_cache_path("somnocam-validation")
    parser.add_argument("--data", type=Path, default=DATA, help="the real recordings")
    parser.add_argument("--cache", type=Path, default=cache, help=f"keeps replays ({cache})")
    parser.add_argument("--workers", type=int, default=2, help="the number of processes")


def run_from_options(options: argparse.Namespace) -> Run:
    """Return the `Run` that the options describe, and make its cache's folder."""
    options.cache.mkdir(parents=True, exist_ok=True)
    return Run(options.data.absolute(), options.cache.absolute(), options.workers)


def run_command(arguments: Sequence[str], tables: Sequence[Table], pages: Sequence[Path]) -> int:
    """Do what the command line asks, and return the exit status."""
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TABLE", help="by default, all of them")
    parser.add_argument("--list", action="store_true", help="show the tables and their costs")
    parser.add_argument("--write", action="store_true", help="put the new figures into the pages")
    add_run_options(parser)
    options = parser.parse_args(arguments)

    unknown = set(options.names) - {table.name for table in tables}
    if unknown:
        parser.error(f"there is no table named {', '.join(sorted(unknown))}. See --list.")
    chosen = [table for table in tables if table.name in options.names or not options.names]
    records = read_records(pages)
    for table in chosen:
        if table.name not in records:
            parser.error(f"no page has the line <!--table:{table.name}-->. Add it to one.")
    if options.list:
        _list_tables(chosen, records)
        return 0

    run = run_from_options(options)
    names_by_outcome: dict[Outcome, list[str]] = {outcome: [] for outcome in Outcome}
    for table in chosen:
        outcome = _check_table(table, records[table.name], run, write=options.write)
        names_by_outcome[outcome].append(table.name)
    print()
    for outcome, names in names_by_outcome.items():
        if names:
            print(f"{outcome.value}: {', '.join(names)}")
    return 1 if names_by_outcome[Outcome.WORSE] or names_by_outcome[Outcome.NOT_MADE] else 0


def _list_tables(tables: Sequence[Table], records: dict[str, Record]) -> None:
    print(f"{'Table':<22}{'CPU min':>8}  {'Page':<13}Needs")
    for table in tables:
        needs = [f"{folder}/" for folder in table.data] + list(table.packages)
        page = records[table.name].page.name
        print(f"{table.name:<22}{table.cpu_min:>8g}  {page:<13}{' '.join(needs)}")
    print(f"{'All':<22}{sum(table.cpu_min for table in tables):>8.0f}")


def _check_table(table: Table, record: Record, run: Run, *, write: bool) -> Outcome:
    """Measure one table, print how it differs from its record, and rewrite that if asked."""
    print(f"{table.name} ({record.page.name})", flush=True)
    try:
        cells = table.measure(run)
    except NotAvailableError as error:
        print(f"  Not made. {error}")
        return Outcome.NOT_MADE
    except Exception:  # The other tables may take hours, and are still worth making.
        print(f"  Not made.\n{traceback.format_exc()}")
        return Outcome.NOT_MADE

    differences = compare_cells(table.columns, record.cells, cells)
    if not differences:
        return Outcome.SAME
    for change, description in differences:
        print(f"  {change.value}: {description}")
    if write:
        write_record(record.page, table.name, cells)
        print("  Rewritten. Check that the text around it still holds.")
    if any(difference.change.fails for difference in differences):
        return Outcome.WORSE
    return Outcome.CHANGED
