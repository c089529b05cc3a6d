"""The command `simulate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from somnocam.cli.terminal import one_line_errors, print_lines, progress_bar


class CameraName(StrEnum):
    """The cameras that can be simulated."""

    LAB = "lab"
    HOME = "home"
    RELAY = "relay"


class ViewName(StrEnum):
    """The places from which the bed can be filmed."""

    OVERHEAD = "overhead"
    ROTATED = "rotated"
    FOOT = "foot"
    CORNER = "corner"
    BEDSIDE = "bedside"


class DisturbanceName(StrEnum):
    """The things besides sleepers that can change the picture."""

    FAN = "fan"
    DRAUGHT = "draught"
    CURTAIN = "curtain"
    SCREEN = "screen"
    LAMP = "lamp"
    EXPOSURE = "exposure"
    PET = "pet"
    VISITOR = "visitor"


def simulate(
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The video to write. This is required."
        ),
    ],
    minutes: Annotated[
        float,
        typer.Option(
            min=0.1,
            max=720,
            metavar="N",
            help="Its length in minutes, up to 720. The default is 30.",
        ),
    ] = 30,
    ahi: Annotated[
        float,
        typer.Option(
            min=0,
            max=100,
            metavar="N",
            help="Respiratory events an hour, up to 100. The default is 30.",
        ),
    ] = 30,
    camera: Annotated[
        CameraName,
        typer.Option(
            metavar="lab|home|relay",
            help="The picture is fine with lab, coarser and with a clock with home, which "
            "is the default, and encoded twice with relay.",
        ),
    ] = CameraName.HOME,
    width: Annotated[
        int,
        typer.Option(
            min=160, max=3840, metavar="PIXELS", help="The picture's width. The default is 480."
        ),
    ] = 480,
    fps: Annotated[
        int, typer.Option(min=1, max=60, metavar="N", help="Frames a second. The default is 10.")
    ] = 10,
    seed: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="N",
            help="Each number gives another room and another night. The default is 0.",
        ),
    ] = 0,
    positional: Annotated[
        bool, typer.Option("--positional", help="Keep only the events that fall on the back.")
    ] = False,
    partner_ahi: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=100,
            metavar="N",
            help="Put a partner with this many events an hour into a double bed.",
        ),
    ] = None,
    covers: Annotated[
        int,
        typer.Option(
            min=1, max=2, metavar="1|2", help="The covers on a double bed. The default is 1."
        ),
    ] = 1,
    view: Annotated[
        ViewName,
        typer.Option(
            metavar="PLACE",
            help="Where the camera is: overhead, which is the default, rotated (overhead at any "
            "angle), foot, corner or bedside.",
        ),
    ] = ViewName.OVERHEAD,
    disturbance: Annotated[
        list[DisturbanceName] | None,
        typer.Option(
            metavar="KIND",
            help="Add a fan, draught, curtain, screen, lamp, exposure (which swings after "
            "movements), pet or visitor. Repeat it for several.",
        ),
    ] = None,
) -> None:
    """Write a video of a simulated sleeper with known events."""
    with one_line_errors(), progress_bar() as progress:
        from somnocam.pipelines.simulate import write_simulation

        script, truth = write_simulation(
            output,
            minutes=minutes,
            ahi=ahi,
            camera=camera,
            width=width,
            fps=fps,
            seed=seed,
            positional=positional,
            partner_ahi=partner_ahi,
            covers=covers,
            view=view,
            disturbances=disturbance or (),
            progress=progress,
        )
    print_lines(
        f"Wrote {output}, with {script.ahi:.0f} events an hour. They are listed in {truth}."
    )
