"""Put one person's nights side by side, on a page for a doctor."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from somnocam.core.constants import EPOCH_S
from somnocam.core.labels import (
    night_date,
    night_start,
    parse_person,
    parse_tags,
    tags_of,
    with_labels,
)
from somnocam.core.night import NightData
from somnocam.core.schema.summary import Summary
from somnocam.core.schema.trends import PooledNights, TrendNight, Trends
from somnocam.core.warning_codes import WarningCode
from somnocam.errors import InputError
from somnocam.formats.actigraphy import read_activity_counts
from somnocam.pipelines.arguments import PathName, ResultOrPath, as_paths
from somnocam.pipelines.trends.comparison import compare_nights
from somnocam.pipelines.trends.pooling import TrendEntry, pool_nights, usual_nights
from somnocam.pipelines.trends.rhythm import counts_by_day, daily_rhythm
from somnocam.pipelines.trends.selection import select_nights
from somnocam.pipelines.trends.totals import counted_events
from somnocam.pipelines.verdicts import verdict_of
from somnocam.report.trends import ExampleNight, TrendsContent, render_refusal, render_trends
from somnocam.results.folder import find_results, load_result, read_summary, result_name
from somnocam.results.trends_pages import TrendsChoices, read_trends_choices, write_trends_page
from somnocam.signals.spans import find_runs
from somnocam.storage.atomic import writing_to
from somnocam.verdict.evidence import Source
from somnocam.verdict.grading import oximetry_of
from somnocam.verdict.weighing import Verdict

MAX_NIGHTS = 400
# Judgement: five unbroken minutes of sleep mark when a night's sleep begins and ends.
_SLEEP_RUN_EPOCHS = 10


def trends(
    results: ResultOrPath | Iterable[ResultOrPath],
    output: PathName | None = None,
    *,
    person: str | None = None,
    compare: str | None = None,
) -> Trends:
    """Compare one person's nights, and weigh them together.

    Parameters
    ----------
    results
        Saved nights, their result folders, or a folder of those. One file of round-the-clock
        activity counts may be among them, and gives the daily rhythm. A recording that is given
        twice counts once. Of more than 400 nights, the newest 400 are taken.
    output
        An HTML page to write, which prints on two sheets at most. By default nothing is written.
    person
        Whose nights to take, if the results are of several people.
    compare
        A tag. The nights that have it are compared with those that do not.

    Returns
    -------
    dict
        ``"nights"`` has a row for each night, ``"pooled"`` has the verdict and the averages of the
        nights without a tag, and ``"comparison"`` has any comparison. This is what
        ``somnocam trends --json`` prints.

    Raises
    ------
    InputError, OutputError
        If a result cannot be read, the nights are of two people or overlap in time, or the page
        cannot be written.
    """
    inputs = as_paths(results)
    choices = TrendsChoices(parse_person(person), next(iter(parse_tags(compare)), None))
    content = gather_trends(inputs, choices)
    if output is not None:
        write_trends_page(Path(output), render_trends(content), find_results(inputs), choices)
    return content.figures


def renew_trends(results: Sequence[Path], page: Path) -> str | None:
    """Write a trends page that somnocam keeps up to date, or remove it if no result is left.

    If the nights cannot be pooled, the page says why in place of its earlier verdict, and that
    reason is returned. Otherwise None is returned.
    """
    if not results:
        with writing_to(page):
            page.unlink(missing_ok=True)
        return None
    choices = read_trends_choices(page)
    try:
        trends(results, page, person=choices.person, compare=choices.compare)
    except InputError as error:
        write_trends_page(page, render_refusal(str(error)), results, choices)
        return str(error)
    return None


def gather_trends(
    inputs: Sequence[Path],
    choices: TrendsChoices,
    verdicts: Mapping[Path, Verdict] | None = None,
    labels: Mapping[Path, dict[str, object]] | None = None,
) -> TrendsContent:
    """Return all that the page for a doctor shows.

    `inputs` are folders of results, and at most one file of activity counts. `verdicts` and
    `labels` replace the stored nights' own, by folder: a reader may not see every review, and the
    service keeps some names and dates to itself.
    """
    files = [path for path in inputs if path.is_file()]
    if len(files) > 1:
        raise InputError(
            f"{files[1]}: is a second file. Give result folders, and at most one file of activity "
            "counts."
        )
    counts = read_activity_counts(files[0]) if files else None
    folders = find_results([path for path in inputs if path not in files])
    summaries = {
        folder: with_labels(read_summary(folder), (labels or {}).get(folder, {}))
        for folder in folders
    }

    def load(folder: Path) -> NightData:
        return replace(load_result(folder), summary=summaries[folder])

    def verdict_at(folder: Path) -> Verdict:
        return (verdicts or {}).get(folder) or verdict_of(load(folder))

    selection = select_nights(summaries, verdict_at, choices.person, MAX_NIGHTS)
    entries = []
    for folder, title in _titles_of(selection.summaries).items():
        night = load(folder)
        verdict = (verdicts or {}).get(folder) or verdict_of(night)
        row = _night_row(result_name(folder), title, night, verdict)
        named = tuple(replace(each, night=title) for each in verdict.evidence)
        verdict = replace(verdict, evidence=named)
        entries.append(TrendEntry(row, night.summary, verdict, counted_events(night)))
    for entry in usual_nights(entries) if entries else ():
        entry.row["is_averaged"] = True

    rows = [entry.row for entry in entries]
    rhythm, rhythm_reason = daily_rhythm(counts)
    pooled = pool_nights(entries, selection.answers) if rows else None
    figures = Trends(
        person=selection.person,
        nights=rows,
        left_out=selection.left_out,
        pooled=pooled,
        comparison=compare_nights(rows, choices.compare) if choices.compare else None,
        questionnaire=selection.answers,
        rhythm=rhythm,
        rhythm_reason=rhythm_reason,
    )
    example = None
    if pooled:
        index = _choose_example(rows, pooled)
        example = ExampleNight(rows[index], load(list(selection.summaries)[index]))
    return TrendsContent(figures, example, counts_by_day(counts) if counts else None)


def _titles_of(summaries: Mapping[Path, Summary]) -> dict[Path, str]:
    """Return what to call each night: its date or else its name, numbered if that is taken."""
    titles = {}
    taken = Counter[str]()
    for folder, summary in summaries.items():
        day = night_date(summary)
        title = day.isoformat() if day else result_name(folder).encode(errors="replace").decode()
        taken[title] += 1
        titles[folder] = title if taken[title] == 1 else f"{title} ({taken[title]})"
    return titles


def _choose_example(rows: Sequence[TrendNight], pooled: PooledNights) -> int:
    """Return the place of the night to plot.

    That is the worst if the verdict rests on it. Otherwise it is the averaged night that is nearest
    to the average, and one with an oximeter if there is any.
    """
    average = pooled["events_per_hour"] or 0
    main = [each for each in pooled["verdict"]["evidence"] if Source(each["source"]).is_main]
    rests_on_worst = len(main) > 1

    def fitness(index: int) -> tuple[float, ...]:
        row = rows[index]
        rate = row["events_per_hour"]
        if rests_on_worst:
            return (rate or 0,)
        has_oxygen = row["oximetry"] is not None
        return row["is_averaged"], rate is not None, has_oxygen, -abs((rate or 0) - average)

    return max(range(len(rows)), key=fitness)


def _night_row(name: str, title: str, night: NightData, verdict: Verdict) -> TrendNight:
    summary = night.summary
    event_model = summary["provenance"]["models"].get("events")
    day = night_date(summary)
    start = night_start(summary)
    posture = summary["posture"]
    sleep = summary["sleep"]
    snoring = summary["snoring"]
    warning_codes = {warning["code"] for warning in summary["warnings"]}
    asleep_at, awake_at = _sleep_times(night)
    return {
        "name": name,
        "date": day.isoformat() if day else None,
        "title": title,
        "tags": tags_of(summary),
        "is_averaged": False,
        "start": start.isoformat() if start else None,
        "duration_s": summary["recording"]["duration_s"],
        "usable_s": summary["recording"]["usable_s"],
        "counted_s": summary["respiratory"]["denominator_s"],
        "supine_s": posture["counted_s"]["supine"] if posture else 0,
        "non_supine_s": posture["counted_s"]["non_supine"] if posture else 0,
        "heard_s": snoring["heard_s"] if snoring else 0,
        "oximetry": oximetry_of(summary),
        "status": summary["osa"]["status"],
        "verdict": verdict.headline,
        "verdict_source": verdict.source.value,
        "technician_events_per_hour": verdict.technician_events_per_hour,
        "reviewed_events_per_hour": (
            verdict.reviewed_events_per_hour if verdict.review in verdict.evidence else None
        ),
        "events_per_hour": summary["respiratory"]["events_per_hour"],
        "events_per_hour_range": summary["respiratory"]["events_per_hour_range"],
        "is_lower_bound": summary["respiratory"]["is_lower_bound"],
        "rule": summary["respiratory"]["rule"],
        "event_model": event_model["sha256"] if event_model else None,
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
    start = night_start(night.summary)
    if start is None or not has_sleep:
        return None, None
    asleep_at = start + timedelta(seconds=EPOCH_S * long_runs[0].start)
    awake_at = start + timedelta(seconds=EPOCH_S * long_runs[-1].stop)
    return asleep_at.isoformat(), awake_at.isoformat()
