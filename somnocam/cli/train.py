"""The `train` commands."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import somnocam
from somnocam.cli.help import PlainHelp
from somnocam.cli.options import Bed, Channels, Fps, Head, Results, Side, Start
from somnocam.cli.terminal import one_line_errors, print_lines, progress_bar
from somnocam.core.schema.evaluation import KappaGroup, MedianAndQuartiles
from somnocam.core.words import format_number

if TYPE_CHECKING:
    from somnocam.pipelines.train.studies import TrainingReport

train = typer.Typer(no_args_is_help=True, help="Fit a model to your own recordings.")

ModelOutput = Annotated[
    Path,
    typer.Option(
        "--output", "-o", metavar="FILE", help="The model file to write. This is required."
    ),
]
ScoredResults = Annotated[
    Path,
    typer.Argument(
        metavar="MANIFEST",
        help="A table with the columns result, scoring and person, or a batch's manifest.",
    ),
]
_SLEEP_SCORES = {
    "kappa": ("Kappa", "7.2f"),
    "sleep_found": ("Sleep called sleep", "7.0%"),
    "wake_found": ("Wake called wake", "7.0%"),
}
_EVENT_SCORES = {
    "f1": ("Event F1", "7.2f"),
    "brier": ("Brier score of the confidences", "7.3f"),
    "index_error": ("Mean error of the index", "7.1f"),
    "index_bias": ("Bias of the index", "+7.1f"),
    "right_side_15": ("On the right side of 15", "7.0%"),
    "in_range": ("Scored index in the range", "7.0%"),
    "apneas_as_hypopneas": ("Apneas called hypopneas", "7.0%"),
}


@train.command("events", cls=PlainHelp)
def fit_events(manifest: ScoredResults, output: ModelOutput, results: Results = None) -> None:
    """Fit the event scorer to your own scored studies."""
    with one_line_errors(), progress_bar() as progress:
        training = somnocam.train_events(manifest, output, results, progress)
    _print_before_and_after(training, _EVENT_SCORES, output)


@train.command("sleep", cls=PlainHelp)
def fit_sleep(manifest: ScoredResults, output: ModelOutput, results: Results = None) -> None:
    """Fit the model of sleep and wake to your own staged studies."""
    with one_line_errors(), progress_bar() as progress:
        training = somnocam.train_sleep(manifest, output, results, progress)
    _print_before_and_after(training, _SLEEP_SCORES, output)


@train.command("osa", cls=PlainHelp)
def fit_osa(
    manifest: Annotated[
        Path,
        typer.Argument(
            metavar="MANIFEST",
            help="A table with the columns result, ahi and person, or a batch's manifest.",
        ),
    ],
    output: ModelOutput,
    results: Results = None,
) -> None:
    """Fit the severity classifier to result folders of known AHI."""
    with one_line_errors():
        training = somnocam.train_osa(manifest, output, results)
    scores = training.scores
    print_lines(
        *_opening_lines(training),
        "Cross-validated by person:",
        f"  Right severity  {scores['severity_accuracy']:.0%}",
        f"  AHI 15 or more  AUC {scores['auc_15']:.2f}, sensitivity "
        f"{scores['sensitivity_15']:.0%}, specificity {scores['specificity_15']:.0%}",
        f"Use it with: somnocam analyze VIDEO --model {output}",
    )


@train.command("posture", cls=PlainHelp)
def fit_posture(
    labels: Annotated[
        Path,
        typer.Argument(
            metavar="LABELS",
            help="A CSV of postures, an EDF with a position channel, or a reviewed result.",
        ),
    ],
    output: ModelOutput,
    video: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The video, unless the CSV names it.")
    ] = None,
    start: Start = None,
    offset: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            help="How many seconds into the EDF the video starts. The default is 0.",
        ),
    ] = 0,
    channel: Annotated[
        str | None, typer.Option(metavar="NAME", help="The EDF's position channel.")
    ] = None,
    codes: Annotated[
        str | None,
        typer.Option(
            metavar="CODES", help="What that channel's values mean, such as supine=1,left=2."
        ),
    ] = None,
    fps: Fps = None,
    bed: Bed = None,
    head: Head = None,
    side: Side = None,
) -> None:
    """Adapt the posture model to your own room and camera."""
    with one_line_errors(), progress_bar() as progress:
        from somnocam.formats.manifest import parse_box

        result = somnocam.train_posture(
            labels,
            output,
            video=video,
            start=start or None,
            offset=offset,
            channel=channel,
            codes=codes,
            fps=fps,
            bed=parse_box(bed) if bed else None,
            head=head,
            side=side,
            progress=progress,
        )
    spells = ", ".join(f"{count} {name}" for name, count in result.spells.items())
    print_lines(
        *result.notes,
        f"Trained on quiet spells in {result.stretches} stretches: {spells}.",
        "Right on held-out spells:",
        f"  Before  {result.accuracy_before:.0%}",
        f"  After   {result.accuracy_after:.0%}",
        f"Use it with: somnocam analyze VIDEO --model {output}",
    )


@train.command("stager", cls=PlainHelp)
def fit_stager(
    manifest: Annotated[
        Path,
        typer.Argument(
            metavar="MANIFEST", help="A table with the columns psg, scoring and person."
        ),
    ],
    output: ModelOutput,
    channel: Channels = None,
) -> None:
    """Fit the EEG stager to your own scored studies."""
    with one_line_errors(), progress_bar() as progress:
        from somnocam.formats.psg.channels import parse_channel_choices
        from somnocam.pipelines.train.stager import OWN_MODEL

        channels = parse_channel_choices(channel or [])
        training = somnocam.train_stager(manifest, output, channels, progress)
    lines = _opening_lines(training)
    lines.append(f"{'Kappa, cross-validated by person:':<34}{'Pooled':>7}{'Median night':>14}")
    for name, pooled in training.scores.items():
        median = _format_median(training.by_night[name].get("all"))
        lines.append(f"  {name:<32}{pooled:>7.2f}{median:>14}")
    lines += _kappa_table(training.by_night[OWN_MODEL])
    lines.append(f"Use it with: somnocam analyze VIDEO --psg EDF --model {output}")
    print_lines(*lines)


def _opening_lines(training: "TrainingReport") -> list[str]:
    return [*training.notes, f"Trained on {training.nights} nights of {training.people} people."]


def _print_before_and_after(
    training: "TrainingReport", scores: Mapping[str, tuple[str, str]], output: Path
) -> None:
    """Print the shipped model's scores beside the new one's, each with its label and format."""
    assert training.before is not None
    lines = _opening_lines(training)
    lines.append(f"{'Cross-validated by person:':<34}{'Before':>7}{'After':>7}")
    for key, (label, style) in scores.items():
        lines.append(f"  {label:<32}{training.before[key]:>{style}}{training.scores[key]:>{style}}")
    lines.append(f"Use it with: somnocam analyze VIDEO --model {output}")
    print_lines(*lines)


def _kappa_table(groups: Mapping[str, KappaGroup]) -> list[str]:
    """Return the lines of a table of the median night's kappa, by severity and by stage."""
    lines: list[str] = []
    for name, group in groups.items():
        if not lines:
            stages = "".join(f"{stage:>6}" for stage in group["by_stage"])
            lines.append(f"{'Its median night:':<20}{'Nights':>7}{'All':>6}{stages}")
        line = f"  {name.capitalize():<18}{group['nights']:>7}{_format_median(group):>6}"
        for stage_kappas in group["by_stage"].values():
            line += f"{_format_median(stage_kappas):>6}"
        lines.append(line)
    return lines


def _format_median(kappas: MedianAndQuartiles | None) -> str:
    return format_number(kappas["median"] if kappas else None)
