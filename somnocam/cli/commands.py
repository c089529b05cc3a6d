"""The commands. Each imports its job when it runs, so that `--help` is instant."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from functools import partial
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import somnocam
from somnocam._version import __version__
from somnocam.cli.help import PlainHelp
from somnocam.cli.options import (
    Bed,
    Cache,
    Channels,
    Fps,
    Head,
    HypopneaRule,
    Model,
    Offset,
    Remove,
    Scheduler,
    Since,
    Start,
    Timezone,
    Until,
    only_one,
)
from somnocam.cli.record import recording
from somnocam.cli.results import result_commands
from somnocam.cli.serve import serve
from somnocam.cli.startup import load_analysis
from somnocam.cli.terminal import one_line_errors, print_lines, print_night, progress_bar
from somnocam.cli.train import train
from somnocam.errors import OtherRecordingError

if TYPE_CHECKING:
    from somnocam.types import Night

app = typer.Typer(
    rich_markup_mode=None,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(recording)
app.add_typer(result_commands)
app.add_typer(train, name="train")


class CameraName(StrEnum):
    LAB = "lab"
    HOME = "home"
    RELAY = "relay"


def _print_version(wanted: bool) -> None:
    if wanted:
        print_lines(f"somnocam {__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Screen for obstructive sleep apnea from a night of infrared video.

    This is a screening aid for adults, not a diagnosis. Nothing leaves this machine.
    """


@app.command(cls=PlainHelp)
def analyze(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            readable=False,
            metavar="FILE",
            help="A video, its segments or their folder. Without video, give a study's EDF files, "
            "or the table of a bed sensor or an oximeter. A result's folder stands for its own "
            "recording.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="The folder for the result. By default it is named after the input, as "
            "night.somnocam.",
        ),
    ] = None,
    psg: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="EDF",
            help="The PSG of the same night. Repeat this for a study in several files.",
        ),
    ] = None,
    offset: Offset = None,
    scoring: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="A technician's events and stages. This may be repeated."
        ),
    ] = None,
    channel: Channels = None,
    hypopnea_rule: HypopneaRule = None,
    oximeter: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="The same night from a ring or finger oximeter, as CSV or EDF."
        ),
    ] = None,
    questionnaire: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Your STOP-BANG answers and Epworth total, as CSV or JSON."
        ),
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
        int | None,
        typer.Option(
            metavar="N",
            help="How many threads measure the video. The default is one for each core, up to 8.",
        ),
    ] = None,
    cache: Cache = True,
    remove: Remove = None,
) -> None:
    """Analyse one night's video, and write a report."""
    with one_line_errors(), progress_bar() as progress:
        load_analysis(with_shipped_network=not model)
        from somnocam.formats.manifest import parse_box
        from somnocam.formats.psg.channels import parse_channel_choices
        from somnocam.pipelines.analyze.run import is_result_input

        analyze_into = partial(
            somnocam.analyze,
            inputs,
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
            channels=parse_channel_choices(channel or []),
            questionnaire=only_one(questionnaire, "--questionnaire"),
            oximeter=only_one(oximeter, "--oximeter"),
            since=since,
            until=until,
            timezone=timezone,
            hypopnea_rule=hypopnea_rule,
            remove=remove,
        )
        if output or is_result_input(inputs):
            night = analyze_into(output)
        else:
            night = _under_its_default_name(analyze_into, inputs[0], since or until or "")
    assert night.path is not None
    print_night(night, night.path)
    print_lines(*_what_it_rests_on(night))


def _under_its_default_name(
    analyze_into: "Callable[[Path], Night]", first: Path, moment: str
) -> "Night":
    """Analyse a night into its own earlier result if there is one, or else under a free name."""
    first = Path(os.path.abspath(first))  # noqa: PTH100 (a link keeps its own name)
    # A card's drive has no name, and each part of a card needs a result of its own.
    stem = "-".join([first.stem.replace("*", "") or "night", *re.findall(r"\w+", moment)])
    pattern = re.compile(re.escape(stem) + r"(-\d+)?\.somnocam")
    earlier = [path for path in Path().glob("*.somnocam") if pattern.fullmatch(path.name)]
    endings = chain([""], (f"-{number}" for number in count(2)))
    names = (Path(f"{stem}{ending}.somnocam") for ending in endings)
    free = (name for name in names if not (name / "summary.json").exists())
    for folder in chain(sorted(earlier, key=lambda path: len(path.name)), free):
        with suppress(OtherRecordingError):
            return analyze_into(folder)
    raise AssertionError


def _what_it_rests_on(night: "Night") -> list[str]:
    """Return a line with a night's settings, since some may come from an earlier run."""
    from somnocam.core.settings import NightSettings, option_name

    names = [option_name(name) for name in NightSettings.of(night.summary).given()]
    if night.summary["questionnaire"]:
        names.append("questionnaire")
    if not names:
        return []
    return [f"This result keeps its settings ({', '.join(names)}). To drop one, use --remove NAME."]


@app.command(cls=PlainHelp)
def batch(
    nights: Annotated[
        Path,
        typer.Argument(
            metavar="NIGHTS",
            help="A camera's card, a folder of nights, or a CSV or XLSX file that lists them.",
        ),
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="DIR", help="The folder for the results. This is required."
        ),
    ],
    since: Since = None,
    until: Until = None,
    timezone: Timezone = None,
    fps: Fps = None,
    bed: Bed = None,
    head: Head = None,
    hypopnea_rule: HypopneaRule = None,
    scheduler: Scheduler = None,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="How many nights are analysed at once. The default is one for each core.",
        ),
    ] = None,
    model: Model = None,
    cache: Cache = True,
    remove: Remove = None,
) -> None:
    """Analyse many nights, and write a table and their trends.

    The exit status is 1 if any night failed.
    """
    with one_line_errors():
        from somnocam.formats.manifest import parse_box

        cohort = somnocam.batch(
            nights,
            output,
            model=model,
            workers=workers,
            scheduler=scheduler,
            cache=cache,
            log=print_lines,
            since=since,
            until=until,
            timezone=timezone,
            hypopnea_rule=hypopnea_rule,
            fps=fps,
            bed=parse_box(bed) if bed else None,
            head=head,
            remove=remove,
        )
    done, skipped, failed = map(cohort.count, ("done", "skipped", "failed"))
    print_lines(
        f"{done} analysed, {skipped} already done, {failed} failed. The table is {cohort.table}"
    )
    print_lines(*(f"The trends are in {page}" for page in cohort.trends))
    raise typer.Exit(1 if failed else 0)


app.command(cls=PlainHelp)(serve)


@app.command(cls=PlainHelp)
def clear_cache() -> None:
    """Delete the decoded video and stills that were kept.

    Results stay as they are.
    """
    from somnocam.storage import cache

    print_lines(f"Freed {cache.clear_cache() / 1e6:.0f} MB in {cache.cache_folder()}")


@app.command(cls=PlainHelp)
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
            metavar="lab|home|relay", help="How strongly it is compressed. The default is home."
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
            progress=progress,
        )
    print_lines(
        f"Wrote {output}, with {script.ahi:.0f} events an hour. They are listed in {truth}."
    )
