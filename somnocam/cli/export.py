"""The command `export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import somnocam
from somnocam.cli.terminal import one_line_errors, print_lines


class ExportFormat(StrEnum):
    """The choices of `export --format`. They are listed here so that `--help` needs no writer."""

    CSV = "csv"
    EDF = "edf"
    NSRR = "nsrr"
    ELAN = "elan"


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
            help="The file to write. By default it is named after the patient and the result.",
        ),
    ] = None,
    reviewed: Annotated[
        bool, typer.Option("--reviewed", help="Write the events as the review in use left them.")
    ] = False,
    annotator: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Write the events as this person's review left them."),
    ] = None,
    anonymous: Annotated[
        bool,
        typer.Option("--anonymous", help="Leave out the patient's code and the date."),
    ] = False,
) -> None:
    """Write a result's events for a PSG viewer.

    Their times are on the PSG's clock if there is one, and else on the video's. An ELAN file that
    links the video is on the video's clock.
    """
    with one_line_errors():
        made = somnocam.export(
            result, output, format=kind, reviewed=reviewed, annotator=annotator, anonymous=anonymous
        )
    clock = "the PSG's" if made.clock == "psg" else "the video's"
    print_lines(f"Wrote {made.event_count} events to {made.path}, on {clock} clock.")
    if made.review:
        print_lines(f"They are from the {made.review}.")
    else:
        print_lines("They are the automatic events.")
    if made.review_in_use and made.review != made.review_in_use:
        print_lines(f"The review in use is the {made.review_in_use} (--reviewed).")
    if made.left_out:
        print_lines(f"{made.left_out} more lie outside the PSG, and are left out.")
