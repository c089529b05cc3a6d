"""Evaluate results against their references, and write the page, tables and figures."""

from collections.abc import Callable, Iterable

from somnocam.core.schema.evaluation import Evaluation
from somnocam.core.words import format_count
from somnocam.errors import InputError
from somnocam.pipelines.arguments import PathName, ResultOrPath, as_paths, optional_path
from somnocam.pipelines.evaluate.assembly import build_evaluation
from somnocam.pipelines.evaluate.listing import list_nights
from somnocam.pipelines.evaluate.people import Nights
from somnocam.pipelines.evaluate.references import compare_listed
from somnocam.pipelines.evaluate.tables import table_files
from somnocam.report.evaluation import figure_files, render_evaluation
from somnocam.results.evaluation_folder import folder_beside, write_evaluation_folder
from somnocam.results.trends_pages import check_page_name, write_page


def evaluate(
    results: ResultOrPath | Iterable[ResultOrPath],
    reference: PathName | Iterable[PathName] | None = None,
    output: PathName | None = None,
    *,
    offset: float | None = None,
    actigraphy: PathName | None = None,
    by: str | Iterable[str] | None = None,
    anonymous: bool = False,
    log: Callable[[str], object] | None = None,
) -> Evaluation:
    """Measure how far results agree with a technician's scoring.

    Parameters
    ----------
    results
        Saved nights, their result folders, or a batch's folder of them. Or a manifest, whose
        nights are analysed into the folder `results` beside it, unless they are there already.
    reference
        The files of one night's scoring, or a manifest that names each night's. By default each
        result is compared with the scoring that it holds, or else with its manifest's AHI, or else
        with its review in use if that is complete.
    output
        An HTML page to write, as `NAME.html`. Its tables and figures go into the folder
        `NAME-tables`. By default nothing is written.
    offset
        The scoring's time, in seconds, at which the video starts.
    actigraphy
        A wrist actigraph's counts, for the nights that a manifest gives none.
    by
        One or more columns of the manifest or of `cohort.csv`, each of which splits the nights into
        groups. One of amounts is cut at its median, or at given edges, as with "bmi=25,30".
    anonymous
        Whether to number the nights, and leave out their codes, dates and the manifest's columns.
    log
        As in `batch`, while a manifest's nights are analysed.

    Returns
    -------
    dict
        The figures with their 95% intervals, and a row for each night under ``"by_night"``. This
        is what ``somnocam evaluate --json`` prints, and `evaluation_tables` makes data frames of
        it. Nights that failed or lack a reference are under ``"not_evaluated"``. Of several results
        of one recording only the first counts, and the others are named under ``"repeated"``.

    Raises
    ------
    InputError, OutputError
        If no result can be compared with a reference, or the files cannot be written.
    """
    page = optional_path(output)
    if page:
        check_page_name(page)
    listed = list_nights(as_paths(results), as_paths(reference), log)
    nights = compare_listed(listed, offset, optional_path(actigraphy))
    columns = [by] if isinstance(by, str) else list(by or ())
    evaluation = evaluate_comparisons(nights, columns, anonymous=anonymous)
    if page:
        write_evaluation_folder(folder_beside(page), evaluation_files(evaluation))
        write_page(page, render_evaluation(evaluation))
    return evaluation


def evaluate_comparisons(nights: Nights, by: list[str], *, anonymous: bool) -> Evaluation:
    """Return the evaluation of some nights, or raise an `InputError` if none could be compared."""
    if not any(night.is_compared for night in nights):
        first = next((night for night in nights if night.status == "no_reference"), nights[0])
        studies = format_count(len(nights), "night")
        opening = f"None of the {studies} can be evaluated. " if len(nights) > 1 else ""
        raise InputError(opening + first.reason)
    return build_evaluation(nights, by, anonymous=anonymous)


def evaluation_files(evaluation: Evaluation) -> dict[str, bytes]:
    """Return the tables and the figures that go with an evaluation's page, by their names."""
    return table_files(evaluation) | figure_files(evaluation)
