"""Put one person's nights side by side, on a page for a doctor."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.constants import EPOCH_S
from somnocam.core.night import NightData
from somnocam.core.schema.trends import TrendNight, Trends
from somnocam.core.warning_codes import WarningCode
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
# Judgement: five unbroken minutes of sleep mark when a night's sleep begins and ends.
_SLEEP_RUN_EPOCHS = 10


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
    inputs = as_paths(results)
    found, days = gather_trends(inputs)
    if output is not None:
        write_trends_page(Path(output), render_trends(found, days), find_results(inputs))
    return found


def renew_trends(results: Sequence[Path], page: Path) -> str | None:
    """Write a trends page that somnocam keeps up to date, or remove it if no result is left.

    If the nights cannot be pooled, the page says why in place of its earlier verdict, and that
    reason is returned. Otherwise None is returned.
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
    """Return the figures, and any activity counts with shape (days, 1440 minutes).

    `inputs` are folders of results, and at most one file of counts. `verdicts` replace the stored
    nights' own, by folder, for a reader who may not see every review.
    """
    verdicts = verdicts or {}
    files = [path for path in inputs if path.is_file()]
    if len(files) > 1:
        raise InputError(
            f"{files[1]}: is a second file. Give result folders, and at most one file of activity "
            "counts."
        )
    counts = read_activity_counts(files[0]) if files else None
    folders = find_results([path for path in inputs if path not in files])
    selection = select_nights(folders, verdicts, MAX_NIGHTS)

    rows = []
    summaries = []
    night_verdicts = []
    for folder in selection.folders:
        night = load_result(folder)
        verdict = verdicts.get(folder) or verdict_of(night)
        rows.append(_night_row(result_name(folder), night, verdict))
        summaries.append(night.summary)
        night_verdicts.append(verdict)
    rhythm, rhythm_reason = daily_rhythm(counts)
    found = Trends(
        nights=rows,
        left_out=selection.left_out,
        pooled=pool_nights(summaries, night_verdicts, selection.answers) if rows else None,
        questionnaire=selection.answers,
        rhythm=rhythm,
        rhythm_reason=rhythm_reason,
    )
    days = counts_by_day(counts) if counts else None
    return found, days


def _night_row(name: str, night: NightData, verdict: Verdict) -> TrendNight:
    summary = night.summary
    posture = summary["posture"]
    sleep = summary["sleep"]
    snoring = summary["snoring"]
    warning_codes = {warning["code"] for warning in summary["warnings"]}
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
        "is_lower_bound": summary["respiratory"]["is_lower_bound"],
        "rule": summary["respiratory"]["rule"],
        "supine_per_hour": posture["events_per_hour"]["supine"] if posture else None,
        "non_supine_per_hour": posture["events_per_hour"]["non_supine"] if posture else None,
        "supine_fraction": posture["fractions"]["supine"] if posture else None,
        "snoring_fraction": snoring["fraction"] if snoring else None,
        "total_sleep_s": sleep["total_sleep_s"],
        "efficiency": sleep["efficiency"],
        "by_hypnogram": sleep["source"] in ("scoring", "stager"),
        "quality": None if night.source == "video" else sleep["quality"],
        "times_in_utc": WarningCode.TIMES_IN_UTC in warning_codes,
        "asleep_at": asleep_at,
        "awake_at": awake_at,
    }


def _sleep_times(night: NightData) -> tuple[str | None, str | None]:
    """Return when the first long run of sleep began and when the last ended, in ISO 8601."""
    asleep = np.array([epoch.state == "sleep" for epoch in night.epochs])
    long_runs = [run for run in find_runs(asleep) if run.stop - run.start >= _SLEEP_RUN_EPOCHS]
    has_sleep = long_runs and night.summary["sleep"]["total_sleep_s"] is not None
    if night.start is None or not has_sleep:
        return None, None
    asleep_at = night.start + timedelta(seconds=EPOCH_S * long_runs[0].start)
    awake_at = night.start + timedelta(seconds=EPOCH_S * long_runs[-1].stop)
    return asleep_at.isoformat(), awake_at.isoformat()
