"""The commands that start from results."""

import json
from collections.abc import Mapping
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, cast

import typer

import somnocam
from somnocam.cli.help import PlainHelp
from somnocam.cli.options import AsJson, Offset, Page
from somnocam.cli.terminal import one_line_errors, print_lines
from somnocam.core.words import format_names, format_nights, format_number

result_commands = typer.Typer()


class ExportFormat(StrEnum):
    CSV = "csv"
    EDF = "edf"
    NSRR = "nsrr"
    ELAN = "elan"


@result_commands.command(cls=PlainHelp)
def evaluate(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="RESULT",
            help="Results, a batch's folder of them, or a manifest whose nights are analysed "
            "first.",
        ),
    ],
    reference: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="One night's scoring or its folder, or a manifest. This may be repeated. The "
            "default is the scoring that each result was analysed with.",
        ),
    ] = None,
    offset: Offset = None,
    actigraphy: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A wrist actigraph's counts, to use as a second reference."
        ),
    ] = None,
    output: Page = None,
    as_json: AsJson = False,
) -> None:
    """Measure how far results agree with a technician's scoring.

    The page that it writes is evaluation.html, unless you give another.
    """
    output = output or (None if as_json else Path("evaluation.html"))
    with one_line_errors():
        found = somnocam.evaluate(
            folders,
            reference,
            output,
            offset=offset,
            actigraphy=actigraphy,
            log=partial(print_lines, err=True),
        )
    if as_json:
        return _print_json(found)
    print_lines(
        f"Of {format_nights(found['nights'])}, {found['without_verdict']} had too little signal."
    )
    if found["repeated"]:
        print_lines(
            f"Each recording counts once, so these are left out: {format_names(found['repeated'])}."
        )
    _print_figures("events", found["events"], "sensitivity", "precision", "f1")
    for kind in ("sleep", "actigraph", "stages", "posture"):
        _print_figures(kind, found[kind], "kappa", "accuracy")
    _print_figures("breathing_rate", found["breathing_rate"], "mean_absolute_error_bpm", "coverage")
    _print_figures("ahi", found["ahi"], "bias", "lower_limit", "upper_limit")
    _print_figures("severity", found["severity"], "accuracy", "auc_15")
    for name, part in found["sleep_measures"].get("video_psg", {}).items():
        _print_figures(name, part, "bias", "kendall_w")
    _print_figures("odi", found["odi"], "probability_spearman", "odi_spearman")
    notes = (f"{night['name']}: {note}" for night in found["by_night"] for note in night["notes"])
    return print_lines(*notes, f"The page is {output}")


@result_commands.command(cls=PlainHelp)
def export(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result folder.")],
    kind: Annotated[
        ExportFormat,
        typer.Option(
            "--format",
            case_sensitive=False,
            metavar="csv|edf|nsrr|elan",
            help="The kind of file, where edf stands for EDF+ annotations. The default is csv.",
        ),
    ] = ExportFormat.CSV,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The file to write. By default it is named after the result.",
        ),
    ] = None,
    reviewed: Annotated[
        bool, typer.Option("--reviewed", help="Write the events as the review left them.")
    ] = False,
    annotator: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Write the events as this person's review left them."),
    ] = None,
) -> None:
    """Write a result's events for a PSG viewer.

    Their times are on the PSG's clock if there is one, and else on the video's.
    """
    with one_line_errors():
        made = somnocam.export(result, output, format=kind, reviewed=reviewed, annotator=annotator)
    clock = "the PSG's" if made.clock == "psg" else "the video's"
    print_lines(f"Wrote {made.event_count} events to {made.path}, on {clock} clock.")
    if made.left_out:
        print_lines(f"{made.left_out} more lie outside the PSG, and are left out.")


@result_commands.command(cls=PlainHelp)
def trends(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RESULT",
            help="One person's results, or their folder. You may add one file of activity counts.",
        ),
    ],
    output: Page = None,
    as_json: AsJson = False,
) -> None:
    """Put one person's nights on a page to print for a doctor.

    That page is trends.html, unless you give another.
    """
    output = output or (None if as_json else Path("trends.html"))
    with one_line_errors():
        found = somnocam.trends(inputs, output)
    if as_json:
        return _print_json(found)
    if pooled := found["pooled"]:
        verdict = pooled["verdict"]
        print_lines(*filter(None, [verdict["headline"], pooled["reason"], verdict["advice"]]))
        print_lines(*(f"  {each['label']}: {each['text']}" for each in verdict["evidence"]))
        print_lines(*(f"Warning: {message}" for message in verdict["doubts"]), *found["left_out"])
    if rhythm := found["rhythm"]:
        print_lines(f"IS {rhythm['is']:.3f}, IV {rhythm['iv']:.3f}, RA {rhythm['ra']:.3f}")
    return print_lines(*filter(None, [found["rhythm_reason"]]), f"The page is {output}")


def _print_figures(title: str, part: Mapping[str, object] | None, *names: str) -> None:
    if part:
        shown = (f"{name} {format_number(cast(float | None, part[name]))}" for name in names)
        print_lines(f"  {title:<15} {', '.join(shown)}")


def _print_json(found: Mapping[str, object]) -> None:
    typer.echo(json.dumps(found, indent=2, allow_nan=False))
