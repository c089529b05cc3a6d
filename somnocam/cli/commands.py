"""The commands. Each imports its job when it runs, so that `--help` is instant."""

import os
from collections import Counter
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from somnocam._version import __version__
from somnocam.cli.terminal import one_line_errors, print_night, progress_bar, say

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
train = typer.Typer(no_args_is_help=True, help="Fit a model to your own recordings.")
app.add_typer(train, name="train")

_TIME_FORMATS = [f"%Y-%m-%d{joint}%H:%M{seconds}" for joint in "T " for seconds in (":%S", "")]


class CameraName(StrEnum):
    LAB = "lab"
    HOME = "home"
    RELAY = "relay"


class Side(StrEnum):
    TOP = "top"
    BOTTOM = "bottom"
    LEFT = "left"
    RIGHT = "right"


Start = Annotated[
    datetime | None,
    typer.Option(formats=_TIME_FORMATS, metavar="TIME", help="When it began, as 2026-01-31T23:10."),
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


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"somnocam {__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Screen for obstructive sleep apnea from a night of infrared video.

    A screening aid for adults, not a diagnosis. Nothing leaves this machine.
    """
    # Importing antropy would spend seconds compiling functions that are never called here.
    os.environ.setdefault("NUMBA_DISABLE_JIT", "1")


@app.command()
def analyze(
    inputs: Annotated[
        list[Path],
        typer.Argument(help="A video, a night's segments, or a folder of them.", readable=False),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The result folder.", show_default="NAME.somnocam"),
    ] = None,
    start: Start = None,
    fps: Fps = None,
    bed: Bed = None,
    head: Head = None,
    model: Model = None,
    stills: Annotated[
        bool, typer.Option("--stills", help="Show the sleeper in each posture in the report.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(help="Threads that decode.", show_default="one a core, up to 8")
    ] = None,
    cache: Cache = True,
) -> None:
    """Find breathing, events and posture in a night's video, and write a report."""
    with one_line_errors(), progress_bar() as progress:
        from somnocam.formats.manifest import parse_box
        from somnocam.pipelines.analyze import analyze

        first = Path(os.path.abspath(inputs[0]))  # noqa: PTH100 (a link keeps its own name)
        folder = output or Path(f"{first.stem}.somnocam")
        night = analyze(
            inputs,
            folder,
            start=start,
            fps=fps,
            bed=parse_box(bed) if bed else None,
            head=head,
            model=model,
            stills=stills,
            workers=workers,
            cache=cache,
            progress=progress,
        )
    print_night(night.summary, folder)


@app.command()
def batch(
    nights: Annotated[
        Path,
        typer.Argument(help="A folder with a video or a subfolder a night, or a CSV or XLSX list."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes.", show_default="one a core")
    ] = None,
    model: Model = None,
    cache: Cache = True,
) -> None:
    """Analyse many nights, and write a table of them. Exits with 1 if any failed."""
    with one_line_errors():
        from somnocam.formats.manifest import read_nights
        from somnocam.pipelines.batch import COHORT, run_batch

        entries, notes = read_nights(nights)
        say(*notes)
        outcomes = run_batch(
            entries,
            output,
            model=model or (),
            workers=workers,
            scheduler=scheduler,
            cache=cache,
            on_night=lambda entry, end: say(f"{entry.id}: {end.status}. {end.reason}".strip()),
        )
    counts = Counter(outcome.status for outcome in outcomes)
    say(
        f"{counts['done']} analysed, {counts['skipped']} already done, {counts['failed']} failed. "
        f"The table is {output / COHORT}"
    )
    raise typer.Exit(1 if counts["failed"] else 0)


@app.command()
def clear_cache() -> None:
    """Delete the decoded video, and its stills, that earlier runs kept. Results stay."""
    from somnocam.formats import cache

    say(f"Freed {cache.clear_cache() / 1e6:.0f} MB in {cache.cache_folder()}")


@app.command()
def simulate(
    output: Annotated[Path, typer.Option("--output", "-o", help="The video to write.")],
    minutes: Annotated[float, typer.Option(min=0.1, max=720, help="Its length.")] = 30,
    ahi: Annotated[float, typer.Option(min=0, max=100, help="Respiratory events an hour.")] = 30,
    camera: Annotated[CameraName, typer.Option(help="How it is compressed.")] = CameraName.HOME,
    width: Annotated[int, typer.Option(min=160, max=3840, help="In pixels.")] = 480,
    fps: Annotated[int, typer.Option(min=1, max=60, help="Frames a second.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="Picks the room and the night.")] = 0,
    positional: Annotated[
        bool, typer.Option("--positional", help="Keep only the events that fall on the back.")
    ] = False,
) -> None:
    """Write a video of a simulated sleeper, with its truth beside it."""
    with one_line_errors(), progress_bar() as progress:
        from somnocam.pipelines.simulate import simulate

        script, truth = simulate(
            output,
            minutes=minutes,
            ahi=ahi,
            camera=camera,
            width=width,
            fps=fps,
            seed=seed,
            positional=positional,
            progress=progress,
        )
    say(f"Wrote {output}, with {script.ahi:.0f} events an hour. Its truth is in {truth}.")


@train.command()
def osa(
    manifest: Annotated[Path, typer.Argument(help="A CSV with the columns result, ahi, person.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")],
) -> None:
    """Fit the severity classifier to result folders of known AHI."""
    with one_line_errors():
        from somnocam.pipelines.train import train_osa

        training = train_osa(manifest, output)
    scores = training.scores
    say(
        *training.notes,
        f"Trained on {training.nights} nights of {training.people} people.",
        "Cross-validated by person:",
        f"  Right severity  {scores['severity_accuracy']:.0%}",
        f"  AHI 15 or more  AUC {scores['auc_15']:.2f}, sensitivity "
        f"{scores['sensitivity_15']:.0%}, specificity {scores['specificity_15']:.0%}",
        f"Use it with: somnocam analyze VIDEO --model {output}",
    )


@train.command()
def posture(
    labels: Annotated[
        Path, typer.Argument(help="A CSV of times and postures, or an EDF with a position channel.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")],
    video: Annotated[Path | None, typer.Option(help="The video, unless the CSV names it.")] = None,
    start: Start = None,
    offset: Annotated[
        float, typer.Option(metavar="SECONDS", help="The EDF's time at which the video starts.")
    ] = 0,
    channel: Annotated[str | None, typer.Option(help="The EDF's position channel.")] = None,
    codes: Annotated[str | None, typer.Option(help="Its values, as supine=1,left=2.")] = None,
    fps: Fps = None,
    bed: Bed = None,
    head: Head = None,
) -> None:
    """Adapt the posture model to your own room and camera."""
    with one_line_errors(), progress_bar() as progress:
        from somnocam.formats.manifest import parse_box
        from somnocam.formats.posture_labels import is_edf, read_label_table, read_position_channel
        from somnocam.pipelines.adapt import train_posture
        from somnocam.pipelines.watch import Corrections

        known = (
            read_position_channel(labels, channel=channel, codes=codes, offset_s=offset)
            if is_edf(labels)
            else read_label_table(labels, start)
        )
        corrections = Corrections(parse_box(bed) if bed else None, head)
        result = train_posture(
            known, output, video=video, fps=fps, corrections=corrections, progress=progress
        )
    spells = ", ".join(f"{count} {name}" for name, count in result.spells.items())
    say(
        *result.notes,
        f"Trained on quiet spells in {result.stretches} stretches: {spells}.",
        "Right on held-out spells:",
        f"  Before  {result.accuracy_before:.0%}",
        f"  After   {result.accuracy_after:.0%}",
        f"Use it with: somnocam analyze VIDEO --model {output}",
    )
