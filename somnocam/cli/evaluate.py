"""The command `evaluate`."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import somnocam
from somnocam.cli.options import AsJson, Offset, Page
from somnocam.cli.terminal import one_line_errors, print_json, print_lines
from somnocam.core.words import format_names, format_nights, format_number

if TYPE_CHECKING:
    from somnocam.core.schema.evaluation import Evaluation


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
            "default is the scoring that each result holds.",
        ),
    ] = None,
    offset: Offset = None,
    actigraphy: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A wrist actigraph's counts, to use as a second reference."
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN",
            help="Split the results by a column, as site or bmi=25,30. This may be repeated.",
        ),
    ] = None,
    anonymous: Annotated[
        bool, typer.Option("--anonymous", help="Leave out the patient's code and the date.")
    ] = False,
    output: Page = None,
    as_json: AsJson = False,
) -> None:
    """Measure how far results agree with a technician's scoring.

    The page that it writes is evaluation.html, unless you give another.
    """
    if output is None and not as_json:
        output = Path("evaluation.html")
    with one_line_errors():
        found = somnocam.evaluate(
            folders,
            reference,
            output,
            offset=offset,
            actigraphy=actigraphy,
            by=by,
            anonymous=anonymous,
            log=partial(print_lines, err=True),
        )
    if as_json:
        print_json(found)
    else:
        from somnocam.results.evaluation_folder import folder_beside

        assert output is not None
        _print_evaluation(found)
        print_lines(
            f"The page is {output}", f"Its tables and figures are in {folder_beside(output)}"
        )


def _print_evaluation(found: "Evaluation") -> None:
    nights = format_nights(found["nights"])
    print_lines(f"Of {nights}, {found['without_verdict']} had too little signal.")
    if found["repeated"]:
        names = format_names(found["repeated"])
        print_lines(f"Each recording counts once, so these are left out: {names}.")
    for night in found["not_evaluated"]:
        if night["status"] != "repeated":
            print_lines(f"{night['name']} is not evaluated. {night['reason'] or ''}".strip())
    reviewed = sum(night["reference"] == "review" for night in found["by_night"])
    if reviewed:
        print_lines(
            f"The reference of {format_nights(reviewed)} is a review of the detector's own events, "
            "which is not independent of it."
        )
    _print_figures("events", found["events"], "sensitivity", "precision", "f1")
    for kind in ("sleep", "actigraph", "stages", "posture"):
        _print_figures(kind, found[kind], "kappa", "accuracy")
    _print_figures("breathing_rate", found["breathing_rate"], "mean_absolute_error_bpm", "coverage")
    _print_figures("ahi", found["ahi"], "bias", "lower_limit", "upper_limit", "icc")
    _print_figures("severity", found["severity"], "accuracy", "auc_15")
    for name, agreement in found["sleep_measures"].get("video_psg", {}).items():
        _print_figures(name, agreement, "bias", "kendall_w")
    _print_figures("odi", found["odi"], "probability_spearman", "odi_spearman")
    for night in found["by_night"]:
        for note in night["notes"]:
            print_lines(f"{night['name']}: {note}")


def _print_figures(title: str, group: Mapping[str, Any] | None, *names: str) -> None:
    """Print some of a group's figures on one line, if the evaluation has that group."""
    if group:
        figures = [f"{name} {format_number(group[name])}" for name in names]
        print_lines(f"  {title:<15} {', '.join(figures)}")
