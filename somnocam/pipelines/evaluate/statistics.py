"""Work out the figures of an evaluation, over one night or many, with 95% intervals."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.constants import STAGES
from somnocam.core.schema.evaluation import (
    BlandAltman,
    EpochAgreement,
    EventScores,
    GroupOfFigures,
    KappaGroup,
    MeasureAgreement,
    MedianAndQuartiles,
    RateErrors,
    ReferenceAgreement,
)
from somnocam.pipelines.evaluate.night import IN_BED, SLEEP_STATES, NightComparison
from somnocam.pipelines.evaluate.screening import (
    calibration_bins,
    compare_with_odi,
    roc_curves,
    severity_agreement,
    wilson_interval,
)
from somnocam.signals.agreement import (
    cohen_kappa,
    kappa_by_night,
    kendall_w,
    median_and_quartiles,
    nights_by_severity,
    rounded_ratio,
    scores_of_counts,
)

_RESAMPLES = 500  # Judgement
_MIN_PEOPLE_FOR_BOOTSTRAP = 5  # Judgement
# Scatena et al. 2012, with wake after sleep onset (WASO) added.
MEASURES = ("onset_latency_s", "total_sleep_s", "awakenings", "efficiency", "waso_s")
# The raters of each comparison, with the reference first.
PAIRS = {
    "video_psg": ("psg", "video"),
    "video_actigraph": ("actigraph", "video"),
    "actigraph_psg": ("psg", "actigraph"),
}
_LABELS = {"sleep": SLEEP_STATES, "actigraph": SLEEP_STATES, "stages": STAGES, "posture": IN_BED}

Nights = Sequence[NightComparison]
Group = TypeVar("Group", bound=GroupOfFigures)


def agreement_figures(nights: Nights) -> ReferenceAgreement:
    """Return every figure over these nights. A group is None where no night has its reference."""
    figures = ReferenceAgreement(
        events=_with_intervals(nights, _all_events),
        events_in_sleep=_with_intervals(nights, _events_in_sleep),
        sleep=_with_intervals(nights, partial(_epoch_agreement, "sleep")),
        stages=_with_intervals(nights, partial(_epoch_agreement, "stages")),
        posture=_with_intervals(nights, partial(_epoch_agreement, "posture")),
        breathing_rate=_with_intervals(nights, _rate_errors),
        ahi=_with_intervals(nights, _ahi_limits),
        sleep_time_s=_with_intervals(nights, _sleep_time_limits),
        severity=_with_intervals(nights, severity_agreement),
        actigraph=_with_intervals(nights, partial(_epoch_agreement, "actigraph")),
        sleep_measures=_sleep_measures_by_pair(nights),
        concordance_of_three=_concordance_of_three(nights),
        kappa_by_night=_kappas_by_night(nights),
        odi=_with_intervals(nights, compare_with_odi),
        lf_hf=_lf_hf_by_severity(nights),
    )
    if figures["severity"]:
        figures["severity"]["roc"] = roc_curves(nights)
        figures["severity"]["calibration_15"] = calibration_bins(nights)
    for events in (figures["events"], figures["events_in_sleep"]):
        if events and not events["intervals"]:
            events["intervals"] = _binomial_intervals(events)
    return figures


def _with_intervals(nights: Nights, figures_of: Callable[[Nights], Group | None]) -> Group | None:
    """Return a group of figures, with its number of people and its bootstrap intervals.

    Whole people are drawn with replacement, since one person's nights and events are alike.
    """
    figures = figures_of(nights)
    if figures is None:
        return None
    by_person: dict[str, list[NightComparison]] = {}
    for night in nights:
        if figures_of([night]):
            by_person.setdefault(night.person, []).append(night)
    people = list(by_person.values())

    intervals = {}
    if len(people) >= _MIN_PEOPLE_FOR_BOOTSTRAP:
        resampled = _bootstrap(people, figures_of)
        for name, value in figures.items():
            if isinstance(value, float) and name in resampled:
                intervals[name] = np.percentile(resampled[name], [2.5, 97.5]).round(3).tolist()
    figures["people"] = len(people)
    figures["intervals"] = intervals
    return figures


def _bootstrap(
    people: Sequence[Nights], figures_of: Callable[[Nights], GroupOfFigures | None]
) -> dict[str, list[float]]:
    """Return each figure's values over the resampled cohorts in which it exists."""
    values: dict[str, list[float]] = {}
    draws = np.random.default_rng(0).integers(len(people), size=(_RESAMPLES, len(people)))
    for draw in draws:
        cohort = [night for person in draw for night in people[person]]
        figures = figures_of(cohort) or {}
        for name, value in figures.items():
            if isinstance(value, float):
                values.setdefault(name, []).append(value)
    return values


def _binomial_intervals(events: EventScores) -> dict[str, list[float]]:
    """Return intervals that take events to be independent, for too few people to resample."""
    intervals = {}
    if events["reference"]:
        intervals["sensitivity"] = wilson_interval(events["matched"], events["reference"])
    if events["found"]:
        intervals["precision"] = wilson_interval(events["matched"], events["found"])
    return intervals


def _all_events(nights: Nights) -> EventScores | None:
    return _pool_events([night.events for night in nights if night.events])


def _events_in_sleep(nights: Nights) -> EventScores | None:
    return _pool_events([night.events_in_sleep for night in nights if night.events_in_sleep])


def _pool_events(nights: Sequence[EventScores]) -> EventScores | None:
    """Return the scores of all the nights' events together."""
    if not nights:
        return None
    pooled = scores_of_counts(
        sum(night["reference"] for night in nights),
        sum(night["found"] for night in nights),
        sum(night["matched"] for night in nights),
    )
    if "unseen" in nights[0]:
        pooled["unseen"] = sum(night["unseen"] for night in nights)
    return pooled


def _epoch_agreement(name: str, nights: Nights) -> EpochAgreement | None:
    """Return the agreement over all the nights' epochs, for one of `_LABELS`."""
    matrices = [night.confusions[name] for night in nights if name in night.confusions]
    counts = np.sum(matrices, axis=0)
    if not counts.any():
        return None
    agreement: EpochAgreement = {
        "epochs": int(counts.sum()),
        "kappa": cohen_kappa(counts),
        "accuracy": rounded_ratio(float(counts.trace()), float(counts.sum())),
        "labels": list(_LABELS[name]),
        "confusion": counts.tolist(),
    }
    if name in ("sleep", "actigraph"):
        agreement["sensitivity"] = rounded_ratio(float(counts[0, 0]), float(counts[0].sum()))
        agreement["specificity"] = rounded_ratio(float(counts[1, 1]), float(counts[1].sum()))
    return agreement


def _rate_errors(nights: Nights) -> RateErrors | None:
    """Return the errors of the breathing rate, over the epochs in which the belts give one."""
    pairs = np.vstack([night.rates_bpm for night in nights])
    if len(pairs) == 0:
        return None
    reference_bpm, found_bpm = pairs.T
    errors = (found_bpm - reference_bpm)[np.isfinite(found_bpm)]
    return {
        "epochs": len(pairs),
        "coverage": rounded_ratio(len(errors), len(pairs)),
        "mean_absolute_error_bpm": rounded_ratio(float(np.abs(errors).sum()), len(errors)),
        "bias_bpm": rounded_ratio(float(errors.sum()), len(errors)),
        "within_2_bpm": rounded_ratio(int(np.sum(np.abs(errors) <= 2)), len(errors)),
    }


def _ahi_limits(nights: Nights) -> BlandAltman | None:
    return _bland_altman([night.ahi for night in nights])


def _sleep_time_limits(nights: Nights) -> BlandAltman | None:
    return _bland_altman([night.sleep_time_s for night in nights])


def _bland_altman(pairs: Sequence[Sequence[float | None]], digits: int = 2) -> BlandAltman | None:
    """Return the bias and the 95% limits of agreement of (reference, result) pairs.

    An error is the result's value less the reference's. The limits need three nights.
    """
    known = np.array([pair for pair in pairs if None not in pair], float)
    if len(known) == 0:
        return None
    errors = known[:, 1] - known[:, 0]
    bias = float(errors.mean())
    limits: BlandAltman = {
        "nights": len(errors),
        "bias": round(bias, digits),
        "lower_limit": None,
        "upper_limit": None,
    }
    if len(errors) > 2:
        reach = 1.96 * float(errors.std(ddof=1))
        limits["lower_limit"] = round(bias - reach, digits)
        limits["upper_limit"] = round(bias + reach, digits)
    return limits


def _ratings(nights: Nights, raters: Sequence[str], measure: str) -> Floats:
    """Return a sleep measure as (nights, raters), for the nights on which every rater has it."""
    rows = []
    for night in nights:
        row = [dict(night.measures.get(rater) or {}).get(measure) for rater in raters]
        if None not in row:
            rows.append(row)
    return np.array(rows, float).reshape(-1, len(raters))


def _measure_agreement(
    raters: Sequence[str], measure: str, nights: Nights
) -> MeasureAgreement | None:
    """Compare one sleep measure by Bland-Altman and Kendall's W, as Scatena et al. (2012) do."""
    ratings = _ratings(nights, raters, measure)
    limits = _bland_altman(ratings.tolist(), digits=4)
    if limits is None:
        return None
    return {**limits, "kendall_w": kendall_w(ratings)}


def _sleep_measures_by_pair(nights: Nights) -> dict[str, dict[str, MeasureAgreement]]:
    by_pair: dict[str, dict[str, MeasureAgreement]] = {}
    for pair, raters in PAIRS.items():
        for measure in MEASURES:
            agreement = _with_intervals(nights, partial(_measure_agreement, raters, measure))
            if agreement:
                by_pair.setdefault(pair, {})[measure] = agreement
    return by_pair


def _concordance_of_three(nights: Nights) -> dict[str, float | None]:
    """Return Kendall's W of the PSG, the video and the actigraph, for each sleep measure."""
    concordances = {}
    for measure in MEASURES:
        ratings = _ratings(nights, ("psg", "video", "actigraph"), measure)
        if len(ratings):
            concordances[measure] = kendall_w(ratings)
    return concordances


def _kappas_by_night(nights: Nights) -> dict[str, dict[str, KappaGroup]]:
    """Return the spread of single nights' kappas, for sleep against wake and for the stages."""
    kappas = {}
    for name in ("sleep", "stages"):
        scored = [night for night in nights if name in night.confusions]
        matrices = [night.confusions[name] for night in scored]
        groups = kappa_by_night(matrices, [night.ahi[0] for night in scored], _LABELS[name])
        if groups:
            kappas[name] = groups
    return kappas


def _lf_hf_by_severity(nights: Nights) -> dict[str, dict[str, MedianAndQuartiles | None]]:
    """Return the spread of LF/HF in wake, REM and non-REM, for "all" and for each severity."""
    measured = [night for night in nights if any(night.lf_hf.values())]
    by_severity = {}
    for name, indices in nights_by_severity([night.ahi[0] for night in measured]).items():
        ratios = [measured[index].lf_hf for index in indices]
        if ratios:
            by_severity[name] = {
                state: median_and_quartiles([night[state] for night in ratios])
                for state in ratios[0]
            }
    return by_severity
