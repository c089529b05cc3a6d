"""Keep the pages that somnocam wrote by itself in step with the verdicts in them.

A page that cannot be rewritten, as on a read-only disk, must not fail the caller's own work. It is
tried again at the next change, and by the next batch.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from somnocam.core.night import NightData
from somnocam.core.schema.summary import Questionnaire
from somnocam.errors import InputError, OutputError
from somnocam.pipelines.cohort import renew_table
from somnocam.pipelines.cohort_cells import Cell, result_cells
from somnocam.pipelines.reports import is_report_current, night_report
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.trends.run import renew_trends
from somnocam.pipelines.verdicts import review_in_use, verdict_of
from somnocam.results.folder import SUMMARY, load_result, read_report, summary_stamp
from somnocam.results.locks import rewriting_pages
from somnocam.results.saving import rewrite_report, rewrite_summary
from somnocam.results.trends_pages import trends_pages_near
from somnocam.verdict.weighing import Verdict

# This holds what each result last gave its trends pages. Most steps of a review change none of it.
_LAST_STATE_IN_TRENDS: dict[Path, object] = {}


def update_pages(night: NightData, verdict: Verdict, log: ReviewLog | None = None) -> None:
    """Bring a saved night's report, its row in the cohort table and its trends up to date.

    A `log` of its reviews that is open already saves reading them again.
    """
    if night.path is None:
        return
    result = night.path.resolve()
    update_report(night, verdict, log)
    with suppress(InputError, OutputError):
        renew_table(result.parent, {result.name: result_cells(night, verdict)})
    finished = [evidence for evidence in verdict.evidence if not evidence.is_unfinished]
    state = summary_stamp(result), verdict.headline, finished
    if _LAST_STATE_IN_TRENDS.get(result) != state:
        with suppress(InputError, OutputError):
            update_trends_pages(result.parent, [result])
            _LAST_STATE_IN_TRENDS[result] = state


def update_report(night: NightData, verdict: Verdict, log: ReviewLog | None = None) -> None:
    """Make a saved night's report again from its data, if it gives another verdict or review."""
    assert night.path is not None
    review = log.in_use if log else review_in_use(night)
    with suppress(InputError):
        if is_report_current(read_report(night.path), night, verdict, review):
            return
    with suppress(InputError, OutputError):
        rewrite_report(night, night_report(night, verdict, review))


def redraw_report(result: Path) -> None:
    """Make a saved night's report again from its data, as after a signature."""
    with suppress(InputError, OutputError):
        night = load_result(result)
        rewrite_report(night, night_report(night, verdict_of(night), review_in_use(night)))


def update_trends_pages(
    folder: Path, results: Collection[Path], but: Collection[Path] = ()
) -> None:
    """Write each trends page again that shows any of these results, which lie in `folder`."""
    for page, inputs in trends_pages_near(folder).items():
        if page not in but and not set(inputs).isdisjoint(results):
            with rewriting_pages(folder):
                remaining = [path for path in inputs if _still_exists(path)]
                renew_trends(remaining, page)


def save_changes(night: NightData, *, updates_pages: bool = True) -> NightData:
    """Store a saved night's changed summary and its report, and return the night.

    With `updates_pages`, the cohort table and the trends beside it are written again too.
    """
    verdict = verdict_of(night)
    rewrite_summary(night, night_report(night, verdict, review_in_use(night)))
    if updates_pages:
        update_pages(night, verdict)
    return night


def save_answers(night: NightData, answers: Questionnaire | None) -> NightData:
    """Store a questionnaire with a saved night, or remove it with None. Return the night."""
    return save_changes(replace(night, summary={**night.summary, "questionnaire": answers}))


def redraw_pages(results: Sequence[Path]) -> None:
    """Write several results' reports again, and then the table and the trends beside them once."""
    cells_by_folder: dict[Path, dict[str, dict[str, Cell]]] = defaultdict(dict)
    for result in map(Path.resolve, results):
        with suppress(InputError, OutputError):
            night = load_result(result)
            verdict = verdict_of(night)
            cells_by_folder[result.parent][result.name] = result_cells(night, verdict)
            rewrite_report(night, night_report(night, verdict, review_in_use(night)))
    for folder, cells in cells_by_folder.items():
        with suppress(InputError, OutputError):
            renew_table(folder, cells)
        with suppress(InputError, OutputError):
            update_trends_pages(folder, [folder / name for name in cells])


def update_pages_after_removal(result: Path) -> None:
    """Take a deleted night out of the pages beside its folder."""
    result = result.resolve()
    with suppress(InputError, OutputError):
        renew_table(result.parent, {}, prune=True)
    with suppress(InputError, OutputError):
        update_trends_pages(result.parent, [result])


def _still_exists(path: Path) -> bool:
    return path.is_file() or (path / SUMMARY).exists()
