"""Lay an evaluation out as tidy tables, and as the files that go beside its page."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from somnocam.core.constants import SEVERITIES, STAGES
from somnocam.core.schema.evaluation import Evaluation
from somnocam.core.schema.evaluation_rows import EvaluatedEvent, EvaluatedNight
from somnocam.formats.tables.own_columns import as_dataframe, with_common_headings, without_clashes
from somnocam.formats.tables.spreadsheet import csv_bytes
from somnocam.pipelines.evaluate.statistics import MEASURES

if TYPE_CHECKING:
    from pandas import DataFrame

Row = dict[str, object]
_NESTED_IN_A_NIGHT = "severity", "stage_kappas", "sleep_measures", "columns"
_RATERS = "psg", "video", "actigraph"
# The manifest's `ahi` is the reference, so the result's index gets a plainer name.
_RENAMED = {"ahi": "estimated_ahi"}
_NIGHT_COLUMNS = [
    *(_RENAMED.get(k, k) for k in EvaluatedNight.__annotations__ if k not in _NESTED_IN_A_NIGHT),
    *(f"p_{band}" for band in SEVERITIES),
    *(f"kappa_{stage.lower()}" for stage in STAGES),
    *(f"{rater}_{measure}" for rater in _RATERS for measure in MEASURES),
]
_PLACE_COLUMNS = ["split", "group", "subject", "threshold"]
_NOT_STATISTICS = "people", "threshold"
_SUBJECTS = (
    "counts",
    "ahi",
    "severity_by_index",
    "severity",
    "events",
    "events_in_sleep",
    "sleep",
    "sleep_time_s",
    "stages",
    "posture",
    "actigraph",
    "breathing_rate",
    "odi",
)


class _Table(NamedTuple):
    """Our columns, and rows that may have the user's own as well."""

    columns: list[str]
    rows: list[Row]


def evaluation_tables(evaluation: Evaluation) -> dict[str, "DataFrame"]:
    """Return what `evaluate` found as data frames, which are the tables beside its page.

    This needs pandas.

    Returns
    -------
    dict
        "nights" has a row for each listed night, with or without a result, and "events" has one
        for each event or matched pair. "statistics" has one for each figure and its 95% interval,
        over all the nights and in each group. "confusion", "roc" and "calibration" have one for
        each cell, point and bin.
    """
    return {name: as_dataframe(*table) for name, table in _tidy_tables(evaluation).items()}


def table_files(evaluation: Evaluation) -> dict[str, bytes]:
    """Return the same tables as CSV, by their files' names."""
    tables = _tidy_tables(evaluation).items()
    return {f"{name}.csv": csv_bytes(*with_common_headings(*table)) for name, table in tables}


def _tidy_tables(evaluation: Evaluation) -> dict[str, _Table]:
    nights = [*evaluation["by_night"], *evaluation["not_evaluated"]]
    statistics = _Table([*_PLACE_COLUMNS, "statistic", "value", "lower", "upper", "people"], [])
    confusion = _Table([*_PLACE_COLUMNS[:-1], "reference", "result", "count"], [])
    roc = _Table([*_PLACE_COLUMNS, "false_positive_rate", "sensitivity"], [])
    calibration = _Table([*_PLACE_COLUMNS, "predicted", "observed", "lower", "upper", "people"], [])
    for place, figures in _groups_of_figures(evaluation):
        statistics.rows.extend(place | row for row in _statistic_rows(figures))
        confusion.rows.extend(place | row for row in _confusion_rows(figures))
        if "threshold" in figures:
            for false_rate, true_rate in figures["roc"]:
                point = {"false_positive_rate": false_rate, "sensitivity": true_rate}
                roc.rows.append(place | point)
        calibration.rows.extend(place | row for row in _calibration_rows(figures))
    return {
        "nights": _Table(_NIGHT_COLUMNS, [_night_row(night) for night in nights]),
        "events": _Table(
            list(EvaluatedEvent.__annotations__), [*map(dict, evaluation["by_event"])]
        ),
        "statistics": statistics,
        "confusion": confusion,
        "roc": roc,
        "calibration": calibration,
    }


def _night_row(night: EvaluatedNight) -> Row:
    row: Row = {}
    for key, value in night.items():
        if key not in _NESTED_IN_A_NIGHT:
            row[_RENAMED.get(key, key)] = value
    row["is_first_night"] = int(night["is_first_night"])
    row["has_stated_wake"] = int(night["has_stated_wake"])
    row["notes"] = " ".join(night["notes"]) or None
    for band, probability in (night["severity"] or {}).items():
        row[f"p_{band}"] = probability
    for stage, kappa in night["stage_kappas"].items():
        row[f"kappa_{stage.lower()}"] = kappa
    for rater, measures in night["sleep_measures"].items():
        for measure in MEASURES:
            row[f"{rater}_{measure}"] = measures.get(measure)
    return row | without_clashes(night["columns"], _NIGHT_COLUMNS)


def _groups_of_figures(evaluation: Evaluation) -> Iterator[tuple[Row, Mapping[str, Any]]]:
    """Yield each group of figures, after the cells that say which nights and what it is about."""
    parts: list[Mapping[str, Any]] = [evaluation, *evaluation["groups"]]
    for part in parts:
        nights: Row = {"split": part.get("column", "all"), "group": part.get("group", "all")}
        for subject in _SUBJECTS:
            if part.get(subject):
                yield nights | {"subject": subject}, part[subject]
        for accuracy in part["screening"]:
            subject = f"screening_by_{accuracy['measure']}"
            yield nights | {"subject": subject, "threshold": accuracy["threshold"]}, accuracy
        for pair, by_measure in part.get("sleep_measures", {}).items():
            for measure, agreement in by_measure.items():
                yield nights | {"subject": f"{measure}_{pair}"}, agreement


def _statistic_rows(figures: Mapping[str, Any]) -> Iterator[Row]:
    """Yield a row for each number. One that the data cannot give has an empty value."""
    for name, value in figures.items():
        if name not in _NOT_STATISTICS and (value is None or isinstance(value, int | float)):
            lower, upper = figures.get("intervals", {}).get(name, (None, None))
            estimate = {"statistic": name, "value": value, "lower": lower, "upper": upper}
            yield estimate | {"people": figures["people"]}


def _confusion_rows(figures: Mapping[str, Any]) -> Iterator[Row]:
    labels = figures.get("labels", ())
    for reference, counts in zip(labels, figures.get("confusion", ()), strict=True):
        for result, count in zip(labels, counts, strict=True):
            yield {"reference": reference, "result": result, "count": count}


def _calibration_rows(figures: Mapping[str, Any]) -> Iterator[Row]:
    for each in figures.get("calibration_15", ()):
        lower, upper = each["interval"]
        yield {
            "threshold": 15,
            "predicted": each["predicted"],
            "observed": each["observed"],
            "lower": lower,
            "upper": upper,
            "people": each["nights"],
        }
