"""What the commands print."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from somnocam.errors import SeveralNightsError, SomnocamError

if TYPE_CHECKING:
    from somnocam.core.night import NightData


_PASSWORD = re.compile(r"(rtsps?:[/\\]+[^:/\s]*:)\S*@", re.I)


def without_password(text: str) -> str:
    """Hide the password in a camera's address, which may have been given to the wrong command."""
    return _PASSWORD.sub(r"\1***@", text)


def print_lines(*lines: str, err: bool = False, bold: bool | None = None) -> None:
    """Print lines, spelling out control characters and those that the stream cannot encode.

    A file's name may hold either. Windows writes pipes and files in a legacy code page.
    """
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    for line in lines:
        plain = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in without_password(line))
        typer.secho(plain.encode(encoding, "backslashreplace").decode(encoding), err=err, bold=bold)


@contextmanager
def one_line_errors() -> Iterator[None]:
    """Only a list of nights takes more than one line."""
    try:
        yield
    except SomnocamError as error:
        first, *rest = error.args if isinstance(error, SeveralNightsError) else [error]
        print_lines(f"error: {first}", *rest, err=True)
        raise typer.Exit(2) from error


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float, float | None], None]]:
    """A bar with the time left for each step, on a terminal only."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:

        def update(step: str, done: float, total: float | None) -> None:
            if not bars.tasks or bars.tasks[0].description != step:
                for task in bars.task_ids:
                    bars.remove_task(task)
                bars.add_task(step, total=total)
            bars.update(bars.task_ids[0], completed=done)

        yield update


def print_night(night: "NightData", folder: Path) -> None:
    from somnocam.pipelines.verdicts import verdict_of
    from somnocam.report.facts import overview_rows
    from somnocam.report.wording import DISCLAIMER
    from somnocam.results.folder import REPORT

    verdict = verdict_of(night)
    rows = [*overview_rows(night.summary, verdict), ("Report", str(folder / REPORT))]
    width = max(10, *(len(label) for label, _ in rows))
    print_lines(verdict.headline, bold=True)
    print_lines(
        *filter(None, [verdict.decisive.reason, verdict.advice]),
        "",
        *(f"  {label:<{width}} {text}" for label, text in rows),
        "",
        *(f"Warning: {warning['message']}" for warning in night.summary["warnings"]),
        DISCLAIMER,
    )
