"""What the commands print."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from somnocam.errors import SomnocamError


def say(*lines: str, err: bool = False) -> None:
    """Print lines, spelling out the control characters that a file's name may hold."""
    for line in lines:
        typer.echo("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line), err=err)


@contextmanager
def one_line_errors() -> Iterator[None]:
    try:
        yield
    except SomnocamError as error:
        say(f"error: {error}", err=True)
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


def print_night(summary: dict[str, Any], folder: Path) -> None:
    from somnocam.formats.result.folder import REPORT
    from somnocam.report.facts import highlights
    from somnocam.report.wording import DISCLAIMER, percent, positional, spoken, verdict

    osa, recording, respiratory = summary["osa"], summary["recording"], summary["respiratory"]
    rate_bpm, words = summary["breathing"]["rate_bpm"], verdict(summary)
    rows = {
        "Usable": f"{spoken(recording['usable_s'])} of {spoken(recording['duration_s'])}",
        "Breathing": f"{rate_bpm:.0f} a minute" if rate_bpm else "none seen",
    }
    if osa["severity"]:
        low, high = respiratory["events_per_hour_range"]
        rows["Events"] = (
            f"{respiratory['events_per_hour']} an hour (range {low:.0f}-{high:.0f}): "
            f"{respiratory['event_count']} in {spoken(respiratory['denominator_s'])} of sleep"
        )
        rows["Severity"] = ", ".join(f"{band} {percent(p)}" for band, p in osa["severity"].items())
    if posture := summary["posture"]:
        shares = sorted(posture["fractions"].items(), key=lambda item: -item[1])
        rows["Posture"] = ", ".join(
            f"{name} {share:.0%}" for name, share in shares if share >= 0.005
        )
        if posture["positional"] and (finding := positional(summary)):
            rows["Positional"] = finding[0]
    if summary["setup"] and summary["setup"]["ready"] and not osa["severity"]:
        rows["Set-up"] = "good: breathing is clear, so the camera is ready for a night"
    rows |= dict(highlights(summary))
    rows["Report"] = str(folder / REPORT)
    typer.secho(words.headline, bold=True)
    say(
        *filter(None, [osa["reason"], words.advice]),
        "",
        *(f"  {label:<10} {text}" for label, text in rows.items()),
        "",
        *(f"Warning: {warning['message']}" for warning in summary["warnings"]),
        DISCLAIMER,
    )
