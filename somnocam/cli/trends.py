"""The command `trends`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import somnocam
from somnocam.cli.options import AsJson, Page
from somnocam.cli.terminal import one_line_errors, print_json, print_lines

if TYPE_CHECKING:
    from somnocam.core.schema.trends import Trends


def trends(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RESULT",
            help="One person's results, or their folder. You may add one file of activity counts.",
        ),
    ],
    output: Page = None,
    person: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Whose nights to take, if they are of several people."),
    ] = None,
    compare: Annotated[
        str | None,
        typer.Option(metavar="TAG", help="Compare the nights with this tag against the others."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Put one person's nights on a page to print for a doctor.

    That page is trends.html, unless you give another.
    """
    if output is None and not as_json:
        output = Path("trends.html")
    with one_line_errors():
        found = somnocam.trends(inputs, output, person=person, compare=compare)
    if as_json:
        print_json(found)
    else:
        _print_trends(found)
        if found["rhythm_reason"] and any(path.is_file() for path in inputs):
            print_lines(found["rhythm_reason"])
        print_lines(f"The page is {output}")


def _print_trends(found: "Trends") -> None:
    pooled = found["pooled"]
    if pooled:
        verdict = pooled["verdict"]
        print_lines(verdict["headline"])
        if pooled["reason"]:
            print_lines(pooled["reason"])
        print_lines(verdict["advice"])
        for evidence in verdict["evidence"]:
            print_lines(f"  {evidence['label']}: {evidence['text']}")
        for message in verdict["doubts"]:
            print_lines(f"Warning: {message}")
        print_lines(*found["left_out"])
    comparison = found["comparison"]
    if comparison:
        print_lines(comparison["sentence"])
        for measure in comparison["measures"]:
            texts = measure["texts"]
            print_lines(
                f"  {measure['label']}: {texts['with_tag']} with, {texts['without_tag']} without, "
                f"a difference of {texts['difference']}"
            )
        print_lines(*comparison["notes"])
    rhythm = found["rhythm"]
    if rhythm:
        print_lines(f"IS {rhythm['is']:.3f}, IV {rhythm['iv']:.3f}, RA {rhythm['ra']:.3f}")
