"""Put one person's nights side by side, on a page for a doctor."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.constants import EPOCH_S
from somnocam.core.night import NightData
from somnocam.core.schema.trends import TrendNight, Trends
from somnocam.errors import InputError
from somnocam.formats.actigraphy import read_activity_counts
from somnocam.pipelines.arguments import PathName, ResultOrPath, as_paths
from somnocam.pipelines.trends.pooling import pool_nights
from somnocam.pipelines.trends.rhythm import counts_by_day, daily_rhythm
from somnocam.pipelines.trends.selection import select_nights
from somnocam.pipelines.verdicts import verdict_of
from somnocam.report.trends import render_refusal, render_trends
from somnocam.results.folder import find_results, load_result, result_name
from somnocam.results.trends_pages import write_trends_page
from somnocam.signals.spans import find_runs
from somnocam.storage.atomic import writing_to
from somnocam.verdict.weighing import Verdict

MAX_NIGHTS = 400
_SPELL_EPOCHS = 10


def trends(
    results: ResultOrPath | Iterable[ResultOrPath], output: PathName | None = None
) -> Trends:
    """Compare one person's nights, and weigh them together.

    Parameters
    ----------
    results
        Saved nights, their result folders, or a folder of those. One file of round-the-clock
        activity counts may be among them, and gives the daily rhythm. A recording that is given
        twice counts once. Of more than 400 nights, the newest 400 are taken.
    output
        An HTML page to write, which prints on one sheet. By default nothing is written.

    Returns
    -------
    dict
        ``"nights"`` has a row for each night, and ``"pooled"`` has their averages and the verdict
        on them all. This is what ``somnocam trends --json`` prints.

    Raises
    ------
    InputError, OutputError
        If a result cannot be read, two nights overlap in time, or the page cannot be written.
    """
    found, days = gather_trends(as_paths(results))
    if output is not None:
        write_trends_page(Path(output), render_trends(found, days), find_results(as_paths(results)))
    return found


def renew_trends(results: Sequence[Path], page: Path) -> str | None:
    """Write a page that somnocam keeps by itself, or remove it if no result is left.

    If the nights cannot be pooled, the page says why in place of its earlier verdict, and that
    reason is returned.
    """
    if not results:
        with writing_to(page):
            page.unlink(missing_ok=True)
        return None
    try:
        trends(results, page)
    except InputError as error:
        write_trends_page(page, render_refusal(str(error)), results)
        return str(error)
    return None


def gather_trends(
    inputs: Sequence[Path], verdicts: Mapping[Path, Verdict] | None = None
) -> tuple[Trends, Floats | None]:
    """Return the figures, and any activity counts with a row for each day.

    `verdicts` are by folder, for a reader who may not see every review.
    """
    files = [path for path in inputs if path.is_file()]
    if len(files) > 1:
        raise InputError(f"{files[1]}: is a second file. Give result folders, and one of counts.")
    counts = read_activity_counts(files[0]) if files else None
    folders = find_results([path for path in inputs if path not in files])
    selection = select_nights(folders, verdicts or {}, MAX_NIGHTS)
    rows = []
    summaries = []
    weighed = []
    for folder in selection.folders:
        night = load_result(folder)
        verdict = (verdicts or {}).get(folder) or verdict_of(night)
        rows.append(_row(result_name(folder), night, verdict))
        summaries.append(night.summary)
        weighed.append(verdict)
    rhythm, reason = daily_rhythm(counts)
    found = Trends(
        nights=rows,
        left_out=selection.left_out,
        pooled=pool_nights(summaries, weighed, selection.answers) if rows else None,
        questionnaire=selection.answers,
        rhythm=rhythm,
        rhythm_reason=reason,
    )
    return found, counts_by_day(counts) if counts else None


def _row(name: str, night: NightData, verdict: Verdict) -> TrendNight:
    summary = night.summary
    posture, sleep, snoring = summary["posture"], summary["sleep"], summary["snoring"]
    asleep_at, awake_at = _sleep_times(night)
    return {
        "name": name,
        "start": summary["recording"]["start"],
        "usable_s": summary["recording"]["usable_s"],
        "status": summary["osa"]["status"],
        "verdict": verdict.headline,
        "verdict_source": verdict.source.value,
        "technician_events_per_hour": verdict.technician_events_per_hour,
        "reviewed_events_per_hour": verdict.reviewed_events_per_hour,
        "events_per_hour": summary["respiratory"]["events_per_hour"],
        "events_per_hour_range": summary["respiratory"]["events_per_hour_range"],
        "rule": summary["respiratory"]["rule"],
        "supine_per_hour": posture["events_per_hour"]["supine"] if posture else None,
        "non_supine_per_hour": posture["events_per_hour"]["non_supine"] if posture else None,
        "supine_fraction": posture["fractions"]["supine"] if posture else None,
        "snoring_fraction": snoring["fraction"] if snoring else None,
        "total_sleep_s": sleep["total_sleep_s"],
        "efficiency": sleep["efficiency"],
        "by_hypnogram": sleep["source"] in ("scoring", "stager"),
        "quality": None if night.source == "video" else sleep["quality"],
        "times_in_utc": any(each["code"] == "times_in_utc" for each in summary["warnings"]),
        "asleep_at": asleep_at,
        "awake_at": awake_at,
    }


def _sleep_times(night: NightData) -> tuple[str | None, str | None]:
    """Return the clock times at which the first long spell of sleep began and the last ended."""
    asleep = np.array([epoch.state == "sleep" for epoch in night.epochs])
    spells = [run for run in find_runs(asleep) if run.stop - run.start >= _SPELL_EPOCHS]
    if not (night.start and spells) or night.summary["sleep"]["total_sleep_s"] is None:
        return None, None
    first, last = (timedelta(seconds=EPOCH_S * at) for at in (spells[0].start, spells[-1].stop))
    return (night.start + first).isoformat(), (night.start + last).isoformat()
