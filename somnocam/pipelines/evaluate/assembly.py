"""Put an evaluation together from the comparisons of its nights."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import compress

from somnocam.core.arrays import rounded
from somnocam.core.constants import STAGES
from somnocam.core.schema.evaluation import Evaluation, GroupAgreement
from somnocam.core.schema.evaluation_rows import EvaluatedEvent, EvaluatedNight
from somnocam.formats.tables.own_columns import without_clashes
from somnocam.pipelines.evaluate.groups import Split, split_nights
from somnocam.pipelines.evaluate.night import NightComparison
from somnocam.pipelines.evaluate.people import Nights, first_nights
from somnocam.pipelines.evaluate.statistics import agreement_figures, main_figures
from somnocam.signals.agreement import cohen_kappa, kappas_by_label


def build_evaluation(nights: Nights, by: Sequence[str], *, anonymous: bool) -> Evaluation:
    """Return the figures over all the nights and in each group, with their nights and events.

    Where reviews or a device's events are mixed with other references, the reference splits too.
    """
    references = {night.reference for night in nights} - {None}
    if references & {"review", "device"} and len(references) > 1:
        by = [*by, "reference"]
    splits = _split_once_by_each(nights, by)
    rows = _night_rows(nights, splits, anonymous=anonymous)
    compared = list(compress(rows, [night.is_compared for night in nights]))
    others = list(compress(rows, [not night.is_compared for night in nights]))
    events: list[EvaluatedEvent] = []
    for night, row in zip(nights, rows, strict=True):
        events += _event_rows(night, row)
    return {
        "date": date.today().isoformat(),
        "nights": len(compared),
        "people": len({row["person"] for row in compared}),
        "without_verdict": sum(row["severity"] is None for row in compared),
        "without_result": [row["name"] for row in others if row["status"] != "repeated"],
        "repeated": [_name_with_reason(row) for row in others if row["status"] == "repeated"],
        "shared_s": float(sum(night.shared_s for night in nights)),
        "usable_s": float(sum(night.usable_s for night in nights)),
        **agreement_figures(nights),
        "groups": [group for split in splits for group in _group_figures(nights, split)],
        "by_night": compared,
        "not_evaluated": others,
        "by_event": events,
        "models": sorted({name for night in nights for name in night.models}),
    }


def _split_once_by_each(nights: Nights, by: Sequence[str]) -> list[Split]:
    """Return a split for each column. Of two ways to cut one column, the later is taken."""
    splits = [split_nights(nights, column) for column in by]
    return list({split.column: split for split in splits}.values())


def _name_with_reason(row: EvaluatedNight) -> str:
    return f"{row['name']} ({row['reason']})" if row["reason"] else row["name"]


def _group_figures(nights: Nights, split: Split) -> Iterator[GroupAgreement]:
    for group in split.groups:
        members = list(compress(nights, [each == group for each in split.of_nights]))
        yield {"column": split.column, "group": group, **main_figures(members)}


def _night_rows(
    nights: Nights, splits: Sequence[Split], *, anonymous: bool
) -> list[EvaluatedNight]:
    """Return a row for each night, with its person's number and its group in each split."""
    firsts = {id(night) for night in first_nights(nights, lambda night: night.has_both_indices)}
    numbers: dict[str, int] = {}
    rows = []
    for position, night in enumerate(nights):
        person = numbers.setdefault(night.person, len(numbers) + 1)
        shown = _without_identity(night, position) if anonymous else night
        row = _night_row(shown, person, is_first=id(night) in firsts)
        groups = {f"{split.column}_group": split.of_nights[position] for split in splits}
        row["columns"] = without_clashes(row["columns"], groups) | groups
        rows.append(row)
    return rows


def _without_identity(night: NightComparison, position: int) -> NightComparison:
    """Return a night without its code and date, and without any text that may hold them."""
    return replace(
        night,
        name=f"night {position + 1}",
        patient=None,
        date=None,
        reason="",
        review=None,
        file_notes=[],
        own_cells={},
    )


def _night_row(night: NightComparison, person: int, *, is_first: bool) -> EvaluatedNight:
    """Return one night's own figures."""
    kappas = {name: cohen_kappa(counts) for name, counts in night.confusions.items()}
    stage_kappas = {}
    if "stages" in night.confusions and night.confusions["stages"].any():
        stage_kappas = dict(zip(STAGES, kappas_by_label(night.confusions["stages"]), strict=True))
    return {
        "name": night.name,
        "patient": night.patient,
        "date": night.date,
        "person": person,
        "is_first_night": is_first,
        "status": night.status,
        "reason": night.reason or None,
        "sensor": night.sensor,
        "has_stated_wake": night.has_stated_wake,
        "reference": night.reference,
        "review": night.review,
        "shared_s": float(night.shared_s),
        "usable_s": float(night.usable_s),
        "reference_ahi": night.ahi[0],
        "ahi": night.ahi[1],
        "reference_denominator_s": night.denominators_s[0],
        "denominator_s": night.denominators_s[1],
        "whole_study_ahi": night.study_ahi,
        "reference_sleep_time_s": night.sleep_time_s[0],
        "sleep_time_s": night.sleep_time_s[1],
        "likeliest": night.likeliest,
        "probability": rounded(night.probability, 4),
        "severity": night.severity,
        "f1": night.events["f1"] if night.events else None,
        "sleep_kappa": kappas.get("sleep"),
        "posture_kappa": kappas.get("posture"),
        "stage_kappa": kappas.get("stages"),
        "stage_kappas": stage_kappas,
        "odi": night.odi,
        "sleep_measures": night.measures,
        "notes": [*night.file_notes, *night.notes],
        "columns": {heading: cell or None for heading, cell in night.own_cells.items()},
    }


def _event_rows(night: NightComparison, row: EvaluatedNight) -> Iterator[EvaluatedEvent]:
    for outcome, scored, found in night.event_pairs:
        yield {
            "name": row["name"],
            "patient": row["patient"],
            "date": row["date"],
            "person": row["person"],
            "reference": row["reference"],
            "outcome": outcome,
            "reference_onset_s": scored.onset_s if scored else None,
            "reference_duration_s": scored.duration_s if scored else None,
            "reference_type": scored.type if scored else None,
            "onset_s": found.onset_s if found else None,
            "duration_s": found.duration_s if found else None,
            "type": found.type if found else None,
        }
