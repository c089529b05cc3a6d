"""The commands that start from results."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from somnocam.cli.options import AsJson, Offset, Page
from somnocam.cli.terminal import one_line_errors, say

results = typer.Typer()


class ExportFormat(StrEnum):
    CSV = "csv"
    EDF = "edf"
    NSRR = "nsrr"
    ELAN = "elan"


@results.command()
def evaluate(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="RESULT...", help="Results, or a batch's folder of them."),
    ],
    reference: Annotated[
        list[Path] | None,
        typer.Option(help="A night's scoring or its folder, or a manifest. May be repeated."),
    ] = None,
    offset: Offset = None,
    output: Page = None,
    as_json: AsJson = False,
) -> None:
    """Measure how far results agree with a technician's scoring. Writes evaluation.html."""
    with one_line_errors():
        from somnocam.formats.result.pages import write_page
        from somnocam.pipelines.evaluate.cohort import evaluate
        from somnocam.report.evaluation import render_evaluation
        from somnocam.report.wording import figure

        found = evaluate(folders, reference or [], offset)
        if output := output or (None if as_json else Path("evaluation.html")):
            write_page(output, render_evaluation(found))
    if as_json:
        return _print_json(found)
    shown = {
        "events": ("sensitivity", "precision", "f1"),
        **dict.fromkeys(["sleep", "stages", "posture"], ("kappa", "accuracy")),
        "breathing_rate": ("mean_absolute_error_bpm", "coverage"),
        "ahi": ("bias", "lower_limit", "upper_limit"),
        "severity": ("accuracy", "auc_15"),
    }
    say(f"{found['nights']} night(s), of which {found['without_verdict']} had too little signal.")
    for part, names in ((part, names) for part, names in shown.items() if found[part]):
        say(f"  {part:<15} " + ", ".join(f"{name} {figure(found[part][name])}" for name in names))
    notes = (f"{night['name']}: {note}" for night in found["by_night"] for note in night["notes"])
    return say(*notes, f"The page is {output}")


@results.command()
def export(
    result: Annotated[Path, typer.Argument(help="A result folder.")],
    kind: Annotated[
        ExportFormat,
        typer.Option("--format", case_sensitive=False, help="edf is EDF+ annotations."),
    ] = ExportFormat.CSV,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file.", show_default="NAME-events.*")
    ] = None,
    reviewed: Annotated[bool, typer.Option("--reviewed", help="As the review left them.")] = False,
    annotator: Annotated[
        str | None, typer.Option(help="As this person's review left them.")
    ] = None,
) -> None:
    """Write a result's events for a PSG viewer, on the PSG's clock if there is one."""
    with one_line_errors():
        from somnocam.pipelines.export import export

        say(*export(result, kind, output, reviewed=reviewed, annotator=annotator)[1])


@results.command()
def trends(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RESULT...",
            help="One person's results or their folder, and perhaps one file of activity counts.",
        ),
    ],
    output: Page = None,
    as_json: AsJson = False,
) -> None:
    """Put one person's nights on a page to print for a doctor. Writes trends.html."""
    with one_line_errors():
        from somnocam.formats.result.pages import write_page
        from somnocam.pipelines.trends.run import trends_of

        found, page = trends_of(inputs)
        if output := output or (None if as_json else Path("trends.html")):
            write_page(output, page)
    if as_json:
        return _print_json(found)
    if pooled := found["pooled"]:
        say(pooled["verdict"]["headline"], pooled["verdict"]["advice"])
    if rhythm := found["rhythm"]:
        say(", ".join(f"{name.upper()} {rhythm[name]:.3f}" for name in ("is", "iv", "ra")))
    return say(*filter(None, [found["rhythm_reason"]]), f"The page is {output}")


def _print_json(found: dict[str, Any]) -> None:
    typer.echo(json.dumps(found, indent=2, allow_nan=False))
