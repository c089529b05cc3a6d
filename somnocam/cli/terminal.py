"""Print lines, errors, progress and a night's result in the terminal."""

import json
import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from somnocam.errors import SeveralNightsError, SomnocamError

if TYPE_CHECKING:
    from somnocam.core.night import NightData
    from somnocam.core.schema.summary import Summary

_PASSWORD = re.compile(r"(rtsps?:[/\\]+[^:/\s]*:)\S*@", re.IGNORECASE)


def without_password(text: str) -> str:
    """Return a text with the password hidden in any camera's address.

    Such an address may have been given to the wrong command, whose error would quote it.
    """
    return _PASSWORD.sub(r"\1***@", text)


def print_lines(*lines: str, err: bool = False, bold: bool | None = None) -> None:
    """Print lines, spelling out control characters and those that the stream cannot encode.

    A file's name may hold either. Windows writes pipes and files in a legacy code page.
    """
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    for line in lines:
        printable = "".join(map(_escape_unprintable, without_password(line)))
        encodable = printable.encode(encoding, "backslashreplace").decode(encoding)
        typer.secho(encodable, err=err, bold=bold)


def print_json(found: Mapping[str, object]) -> None:
    """Print figures as strict JSON, in which a NaN is an error."""
    typer.echo(json.dumps(found, indent=2, allow_nan=False))


def _escape_unprintable(character: str) -> str:
    return character if character.isprintable() else character.encode("unicode_escape").decode()


@contextmanager
def one_line_errors() -> Iterator[None]:
    """Print a `SomnocamError` without a traceback, and exit with the status 2.

    Only a list of nights takes more than one line.
    """
    try:
        yield
    except SeveralNightsError as error:
        message, *nights = error.args
        print_lines(f"error: {message}", *nights, err=True)
        raise typer.Exit(2) from error
    except SomnocamError as error:
        print_lines(f"error: {error}", err=True)
        raise typer.Exit(2) from error


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float, float | None], None]]:
    """Yield a progress callback that shows each step's bar and time left, on a terminal only."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:

        def update_bar(step: str, done: float, total: float | None) -> None:
            is_new_step = not bars.tasks or bars.tasks[0].description != step
            if is_new_step:
                for task in bars.task_ids:
                    bars.remove_task(task)
                bars.add_task(step, total=total)
            bars.update(bars.task_ids[0], completed=done)

        yield update_bar


def print_night(night: "NightData", folder: Path) -> None:
    """Print a night's verdict, main figures and warnings, and where in `folder` its report is."""
    from somnocam.pipelines.verdicts import verdict_of
    from somnocam.report.facts import overview_rows
    from somnocam.report.in_view import describe_view
    from somnocam.report.wording import DISCLAIMER
    from somnocam.results.folder import REPORT

    verdict = verdict_of(night)
    print_lines(verdict.headline, bold=True)
    if verdict.decisive.reason:
        print_lines(verdict.decisive.reason)
    print_lines(verdict.advice, "")

    rows = overview_rows(night.summary, verdict)
    rows.append(("Report", str(folder / REPORT)))
    width = max(len(label) for label, _ in rows)
    for label, text in rows:
        print_lines(f"  {label:<{width}} {text}")
    print_lines("")

    in_view = [*describe_view(night.summary), *_commands_to_choose(night.summary, folder)]
    if in_view:
        print_lines(*in_view, "")

    for warning in night.summary["warnings"]:
        print_lines(f"Warning: {warning['message']}")
    print_lines(DISCLAIMER)


def _commands_to_choose(summary: "Summary", folder: Path) -> list[str]:
    """Return for each sleeper who was left out a line with the command that measures them."""
    from somnocam.results.sleepers import sleepers_in

    sleepers = sleepers_in(summary)
    command = f"somnocam analyze {_quote_for_shell(folder)}"
    lines = []
    for sleeper in sleepers:
        side = sleeper["side"]
        if sleeper["is_followed"]:
            continue
        if side:
            lines.append(f"If you are at the {side}, run: {command} --side {side}")
        elif len(sleepers) == 1:
            lines.append(f"If that is you, run: {command} --remove side")
    return lines


def _quote_for_shell(path: Path) -> str:
    if sys.platform == "win32":
        return subprocess.list2cmdline([path])
    return shlex.quote(str(path))
