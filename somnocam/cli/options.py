"""Options that several commands share."""

from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from somnocam.errors import InputError

_TIME_FORMATS = [f"%Y-%m-%d{joint}%H:%M{seconds}" for joint in "T " for seconds in (":%S", "")]


class Side(StrEnum):
    TOP = "top"
    BOTTOM = "bottom"
    LEFT = "left"
    RIGHT = "right"


Start = Annotated[
    datetime | None,
    typer.Option(formats=_TIME_FORMATS, metavar="TIME", help="When it began, as 2026-01-31T23:10."),
]
Since = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="Begin here, as 2026-01-31T23:10 or 23:10."),
]
Until = Annotated[
    str | None,
    typer.Option("--to", metavar="TIME", help="End here, as 2026-02-01T07:00 or 07:00."),
]
Timezone = Annotated[
    str | None,
    typer.Option(metavar="ZONE", help="For files dated in UTC: the sleeper's, as Europe/Berlin."),
]
Fps = Annotated[
    float | None, typer.Option(help="Frames a second, if timestamps are missing or wrong.")
]
Bed = Annotated[
    str | None,
    typer.Option(metavar="X,Y,W,H", help="The bed, or one sleeper's side of it, in pixels."),
]
Model = Annotated[
    list[Path] | None,
    typer.Option(help="A model from `train`, or a posture network in ONNX. May be repeated."),
]
Cache = Annotated[
    bool, typer.Option(help="Keep what was decoded for a week, to resume or to change the model.")
]
Head = Annotated[
    Side | None, typer.Option(case_sensitive=False, help="The side of the picture the head is on.")
]


Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
]
Channels = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ROLE=NAME", help="Which channel is which, as eeg=C4-M1. May be repeated."
    ),
]
Offset = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="The PSG's time at which the video starts."),
]
HypopneaRule = Annotated[
    int | None,
    typer.Option(
        metavar="3|4",
        help="For a PSG, what a hypopnea needs: a desaturation of 3% or an arousal, or one of 4%.",
        show_default="3",
    ),
]
Results = Annotated[
    Path | None,
    typer.Option(help="Where a batch's results are, or go.", show_default="results, beside it"),
]
Page = Annotated[Path | None, typer.Option("--output", "-o", help="The HTML page to write.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and write a page only with -o.")]


def only_one(files: list[Path] | None, option: str) -> Path | None:
    """Of an option that is given twice, the last would otherwise be taken in silence."""
    if files and len(set(files)) > 1:
        raise InputError(
            f"{option} takes one file, but was given {len(files)}. Join them, or choose."
        )
    return files[0] if files else None
