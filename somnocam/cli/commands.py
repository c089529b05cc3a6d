"""The commands. Each imports its job when it runs, so that `--help` is instant."""

import os
import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import somnocam
from somnocam._version import __version__
from somnocam.cli.options import (
    Bed,
    Cache,
    Channels,
    Fps,
    Head,
    HypopneaRule,
    Model,
    Offset,
    Scheduler,
    Since,
    Start,
    Timezone,
    Until,
    only_one,
)
from somnocam.cli.results import results
from somnocam.cli.terminal import one_line_errors, print_night, progress_bar, say
from somnocam.cli.train import train

_DEFAULT_FOLDER = "somnocam-nights"

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.add_typer(results)
app.add_typer(train, name="train")


class CameraName(StrEnum):
    LAB = "lab"
    HOME = "home"
    RELAY = "relay"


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
        typer.Argument(
            help="A video, its segments, their folder, or a study's EDF files or a CSV alone.",
            readable=False,
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The result folder.", show_default="NAME.somnocam"),
    ] = None,
    psg: Annotated[
        list[Path] | None,
        typer.Option(metavar="EDF", help="The same night's PSG. Repeat it for a study in parts."),
    ] = None,
    offset: Offset = None,
    scoring: Annotated[
        list[Path] | None, typer.Option(help="A technician's events and stages. May be repeated.")
    ] = None,
    channel: Channels = None,
    hypopnea_rule: HypopneaRule = None,
    oximeter: Annotated[
        list[Path] | None,
        typer.Option(help="The same night from a ring or finger oximeter, in CSV or EDF."),
    ] = None,
    questionnaire: Annotated[
        list[Path] | None,
        typer.Option(help="STOP-BANG answers and an Epworth total, in CSV or JSON."),
    ] = None,
    since: Since = None,
    until: Until = None,
    timezone: Timezone = None,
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
        from somnocam.formats.psg.channels import parse_choices
        from somnocam.formats.tables.manifest import parse_box

        first = Path(os.path.abspath(inputs[0]))  # noqa: PTH100 (a link keeps its own name)
        # A card's drive has no name, and each part of a card needs a result of its own.
        words = re.findall(r"\w+", since or until or "")
        stem = first.stem.replace("*", "") or "night"
        folder = output or Path(f"{'-'.join([stem, *words])}.somnocam")
        night = somnocam.analyze(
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
            psg=psg,
            offset=offset,
            scoring=scoring,
            channels=parse_choices(channel or []),
            questionnaire=only_one(questionnaire, "--questionnaire"),
            oximeter=only_one(oximeter, "--oximeter"),
            since=since,
            until=until,
            timezone=timezone,
            hypopnea_rule=hypopnea_rule,
        )
    print_night(night, folder)


@app.command()
def batch(
    nights: Annotated[
        Path,
        typer.Argument(help="A camera's card, a folder of nights, or a CSV or XLSX list."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")],
    since: Since = None,
    until: Until = None,
    timezone: Timezone = None,
    fps: Fps = None,
    bed: Bed = None,
    head: Head = None,
    hypopnea_rule: HypopneaRule = None,
    scheduler: Scheduler = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes.", show_default="one a core")
    ] = None,
    model: Model = None,
    cache: Cache = True,
) -> None:
    """Analyse many nights, and write a table and trends. Exits with 1 if any failed."""
    with one_line_errors():
        from somnocam.formats.tables.manifest import parse_box

        cohort = somnocam.batch(
            nights,
            output,
            model=model,
            workers=workers,
            scheduler=scheduler,
            cache=cache,
            log=say,
            since=since,
            until=until,
            timezone=timezone,
            hypopnea_rule=hypopnea_rule,
            fps=fps,
            bed=parse_box(bed) if bed else None,
            head=head,
        )
    done, skipped, failed = map(cohort.count, ("done", "skipped", "failed"))
    say(f"{done} analysed, {skipped} already done, {failed} failed. The table is {cohort.table}")
    say(*(f"The trends are in {page}" for page in cohort.trends))
    raise typer.Exit(1 if failed else 0)


@app.command()
def serve(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DIR]",
            help="The folder that keeps the nights and their results.",
            show_default=f"{_DEFAULT_FOLDER} in your home folder",
        ),
    ] = None,
    archive: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="DIR",
            help="A folder whose recordings can be analysed without an upload. May be repeated.",
        ),
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8420,
    annotator: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Give someone a link of their own. May be repeated."),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A host name that leads here, as through a proxy."),
    ] = None,
    workers: Annotated[int, typer.Option(min=1, max=256, help="Nights analysed at once.")] = 1,
    scheduler: Scheduler = None,
    model: Model = None,
) -> None:
    """Add nights, read their results and review their events, in a browser."""
    # The Documents folder would not do, because it is often copied to a cloud.
    folder = folder or Path.home() / _DEFAULT_FOLDER

    def announce(links: dict[str, str]) -> None:
        say(f"Nights are kept in {folder}. Open your link, and keep it secret. Ctrl+C stops.")
        say(*(f"  {name}: {link}" for name, link in links.items()))

    with one_line_errors():
        from somnocam.service.server import Settings, serve

        settings = Settings(
            folder=folder,
            host=host,
            port=port,
            annotators=annotator or (),
            allowed_hosts=allow_host or (),
            workers=workers,
            scheduler=scheduler,
            models=model or (),
            archives=archive or (),
        )
        serve(settings, announce)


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
