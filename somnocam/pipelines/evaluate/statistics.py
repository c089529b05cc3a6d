"""The figures of a validation, over one night or many, with 95% intervals."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import stats

from somnocam.core.arrays import Floats, Indices, Mask
from somnocam.core.constants import SEVERITIES, SEVERITY_EDGES, STAGES
from somnocam.core.schema.evaluation import (
    BlandAltman,
    CalibrationBin,
    EpochAgreement,
    EventScores,
    GroupOfFigures,
    KappaGroup,
    MeasureAgreement,
    MedianAndQuartiles,
    OdiComparison,
    RateErrors,
    ReferenceAgreement,
    SeverityAgreement,
)
from somnocam.pipelines.evaluate.night import IN_BED, SLEEP_STATES, NightComparison
from somnocam.signals.agreement import (
    cohen_kappa,
    confusion_counts,
    kappa_by_night,
    kendall_w,
    median_and_quartiles,
    rounded_ratio,
    scores_of_counts,
)

_RESAMPLES, _FEWEST_PEOPLE = 500, 5
MEASURES = "onset_latency_s", "total_sleep_s", "awakenings", "efficiency", "waso_s"
# The reference comes first.
PAIRS = {
    "video_psg": ("psg", "video"),
    "video_actigraph": ("actigraph", "video"),
    "actigraph_psg": ("psg", "actigraph"),
}
_LABELS = {"sleep": SLEEP_STATES, "actigraph": SLEEP_STATES, "stages": STAGES, "posture": IN_BED}
_BINS = np.linspace(0, 1, 6)

Nights = Sequence[NightComparison]
Part = TypeVar("Part", bound=GroupOfFigures)


def agreement_figures(nights: Nights) -> ReferenceAgreement:
    def pooled(part: Callable[[Nights], Part | None]) -> Part | None:
        return _with_intervals(part, nights)

    found = ReferenceAgreement(
        events=pooled(lambda some: _events([night.events for night in some])),
        events_in_sleep=pooled(lambda some: _events([night.events_in_sleep for night in some])),
        sleep=pooled(lambda some: _epochs(some, "sleep")),
        stages=pooled(lambda some: _epochs(some, "stages")),
        posture=pooled(lambda some: _epochs(some, "posture")),
        breathing_rate=pooled(_rates),
        ahi=pooled(lambda some: _bland_altman([night.ahi for night in some])),
        sleep_time_s=pooled(lambda some: _bland_altman([night.sleep_time_s for night in some])),
        severity=pooled(_severity),
        actigraph=pooled(lambda some: _epochs(some, "actigraph")),
        sleep_measures={
            pair: own
            for pair, raters in PAIRS.items()
            if (
                own := {m: each for m in MEASURES if (each := pooled(partial(_measure, raters, m)))}
            )
        },
        concordance_of_three={
            name: kendall_w(ratings)
            for name in MEASURES
            if len(ratings := _ratings(nights, ("psg", "video", "actigraph"), name))
        },
        kappa_by_night={
            name: groups for name in ("sleep", "stages") if (groups := _kappas(nights, name))
        },
        odi=pooled(_against_odi),
        lf_hf=_lf_hf(nights),
    )
    if severity := found["severity"]:
        severity["roc"], severity["calibration_15"] = _roc(nights), _calibration(nights)
    for events in (found["events"], found["events_in_sleep"]):
        if events and not events["intervals"]:
            totals = {"sensitivity": events["reference"], "precision": events["found"]}
            events["intervals"] = {k: _wilson(events["matched"], n) for k, n in totals.items() if n}
    return found


def _with_intervals(part: Callable[[Nights], Part | None], nights: Nights) -> Part | None:
    """People are drawn with replacement, since one person's nights and events are alike."""
    if (whole := part(nights)) is None:
        return None
    groups: dict[str, list[NightComparison]] = {}
    for night in (night for night in nights if part([night])):
        groups.setdefault(night.person, []).append(night)
    people, intervals = list(groups.values()), {}
    if len(people) >= _FEWEST_PEOPLE:
        draws = np.random.default_rng(0).integers(len(people), size=(_RESAMPLES, len(people)))
        samples = ([night for index in draw for night in people[index]] for draw in draws)
        again = [dict(figures) for sample in samples if (figures := part(sample))]
        for name in (name for name, value in whole.items() if isinstance(value, float)):
            values = [value for each in again if isinstance(value := each.get(name), float)]
            if values:
                intervals[name] = np.percentile(values, [2.5, 97.5]).round(3).tolist()
    whole["people"], whole["intervals"] = len(people), intervals
    return whole


def _events(nights: list[EventScores | None]) -> EventScores | None:
    if not (known := [night for night in nights if night]):
        return None
    counts = np.sum([(each["reference"], each["found"], each["matched"]) for each in known], axis=0)
    found = scores_of_counts(*counts.tolist())
    if "unseen" in known[0]:
        found["unseen"] = sum(night["unseen"] for night in known)
    return found


def _epochs(nights: Nights, name: str) -> EpochAgreement | None:
    counts = np.sum([each.confusions[name] for each in nights if name in each.confusions], axis=0)
    if not counts.any():
        return None
    found: EpochAgreement = {
        "epochs": int(counts.sum()),
        "kappa": cohen_kappa(counts),
        "accuracy": rounded_ratio(float(counts.trace()), float(counts.sum())),
        "labels": list(_LABELS[name]),
        "confusion": counts.tolist(),
    }
    if name in ("sleep", "actigraph"):
        recalls = (
            rounded_ratio(float(row[index]), float(row.sum())) for index, row in enumerate(counts)
        )
        found["sensitivity"], found["specificity"] = recalls
    return found


def _rates(nights: Nights) -> RateErrors | None:
    pairs = np.vstack([night.rates_bpm for night in nights])
    if not len(pairs):
        return None
    errors = np.diff(pairs[np.isfinite(pairs[:, 1])])[:, 0]
    return {
        "epochs": len(pairs),
        "coverage": rounded_ratio(len(errors), len(pairs)),
        "mean_absolute_error_bpm": rounded_ratio(float(np.abs(errors).sum()), len(errors)),
        "bias_bpm": rounded_ratio(float(errors.sum()), len(errors)),
        "within_2_bpm": rounded_ratio(int(np.sum(np.abs(errors) <= 2)), len(errors)),
    }


def _bland_altman(pairs: Sequence[Sequence[float | None]], digits: int = 2) -> BlandAltman | None:
    """The errors are the result's values less the reference's."""
    known = np.array([pair for pair in pairs if None not in pair], float).reshape(-1, 2)
    if not len(known):
        return None
    errors = known[:, 1] - known[:, 0]
    reach = 1.96 * errors.std(ddof=1) if len(errors) > 2 else None
    return {
        "nights": len(errors),
        "bias": round(float(errors.mean()), digits),
        "lower_limit": None if reach is None else round(float(errors.mean() - reach), digits),
        "upper_limit": None if reach is None else round(float(errors.mean() + reach), digits),
    }


def _ratings(nights: Nights, raters: Sequence[str], measure: str) -> Floats:
    """Return a row for each night that all the raters have this measure for."""
    rows = [[dict(night.measures.get(r) or {}).get(measure) for r in raters] for night in nights]
    return np.array([row for row in rows if None not in row], float).reshape(-1, len(raters))


def _measure(raters: Sequence[str], measure: str, nights: Nights) -> MeasureAgreement | None:
    """Compare one sleep measure as Scatena et al. (2012) do."""
    ratings = _ratings(nights, raters, measure)
    if (limits := _bland_altman(ratings.tolist(), digits=4)) is None:
        return None
    return {**limits, "kendall_w": kendall_w(ratings)}


def _kappas(nights: Nights, name: str) -> dict[str, KappaGroup]:
    own = [night for night in nights if name in night.confusions]
    ahis = [night.ahi[0] for night in own]
    return kappa_by_night([night.confusions[name] for night in own], ahis, _LABELS[name])


def _against_odi(nights: Nights) -> OdiComparison | None:
    """Set the classifier's probability beside the ODI, as Gederi and Clifford (2012) do."""
    rows = [(night.ahi[0], night.probability, night.odi) for night in nights]
    if not (known := [row for row in rows if None not in row]):
        return None
    ahi, probability, odi = np.array(known, float).T
    has = ahi >= SEVERITY_EDGES[1]
    return {
        "nights": len(ahi),
        "probability_spearman": _spearman(probability, ahi),
        "odi_spearman": _spearman(odi, ahi),
        "probability_spearman_from_15": _spearman(probability[has], ahi[has]),
        "odi_spearman_from_15": _spearman(odi[has], ahi[has]),
        "probability_auc_15": _screen(probability, has).auc,
        "odi_auc_15": _screen(odi, has).auc,
        "spearman_between": _spearman(probability, odi),
    }


def _spearman(first: Floats, second: Floats) -> float | None:
    if len(first) < 3 or not (np.ptp(first) and np.ptp(second)):
        return None
    return round(float(np.corrcoef(stats.rankdata([first, second], axis=1))[0, 1]), 4)


def _lf_hf(nights: Nights) -> dict[str, dict[str, MedianAndQuartiles | None]]:
    """Summarize the ratio in wake, REM and non-REM, for "all" and for each severity."""
    groups: dict[str, list[NightComparison]] = {name: [] for name in ("all", *SEVERITIES)}
    for night in (night for night in nights if any(night.lf_hf.values())):
        groups["all"].append(night)
        if (ahi := night.ahi[0]) is not None:
            groups[SEVERITIES[np.digitize(ahi, SEVERITY_EDGES)]].append(night)
    return {
        name: {
            state: median_and_quartiles([night.lf_hf[state] for night in own])
            for state in own[0].lf_hf
        }
        for name, own in groups.items()
        if own
    }


def _judged(nights: Nights) -> tuple[Indices, Floats]:
    """Return the reference's band and the four probabilities, for the nights that have both."""
    known = [(n.ahi[0], n.severity) for n in nights if n.ahi[0] is not None and n.severity]
    probabilities = np.reshape([[each[band] for band in SEVERITIES] for _, each in known], (-1, 4))
    return np.digitize([ahi for ahi, _ in known], SEVERITY_EDGES), probabilities


def _severity(nights: Nights) -> SeverityAgreement | None:
    bands, probabilities = _judged(nights)
    if not len(bands):
        return None
    counts = confusion_counts(bands.tolist(), probabilities.argmax(axis=1).tolist(), range(4))
    chances = {band: probabilities[:, band:].sum(axis=1) for band in (1, 2, 3)}
    at_5, at_15, at_30 = (_screen(chance, bands >= band) for band, chance in chances.items())
    return {
        "nights": len(bands),
        "labels": list(SEVERITIES),
        "confusion": counts.tolist(),
        "accuracy": rounded_ratio(float(counts.trace()), len(bands)),
        "kappa": cohen_kappa(counts),
        "brier_15": round(float(np.mean((chances[2] - (bands >= 2)) ** 2)), 4),
        "auc_5": at_5.auc,
        "sensitivity_5": at_5.sensitivity,
        "specificity_5": at_5.specificity,
        "auc_15": at_15.auc,
        "sensitivity_15": at_15.sensitivity,
        "specificity_15": at_15.specificity,
        "auc_30": at_30.auc,
        "sensitivity_30": at_30.sensitivity,
        "specificity_30": at_30.specificity,
    }


class _Screen(NamedTuple):
    auc: float | None
    sensitivity: float | None
    specificity: float | None


def _screen(chance: Floats, has: Mask) -> _Screen:
    wins = np.sign(np.subtract.outer(chance[has], chance[~has])) / 2 + 0.5
    return _Screen(
        rounded_ratio(float(wins.sum()), wins.size),
        rounded_ratio(int(np.sum(chance[has] >= 0.5)), int(has.sum())),
        rounded_ratio(int(np.sum(chance[~has] < 0.5)), int(np.sum(~has))),
    )


def _roc(nights: Nights) -> dict[str, list[list[float]]]:
    from sklearn.metrics import roc_curve

    (bands, probabilities), curves = _judged(nights), {}
    for band, edge in enumerate(SEVERITY_EDGES, 1):
        if 0 < np.sum(bands >= band) < len(bands):
            false, true, _ = roc_curve(bands >= band, probabilities[:, band:].sum(axis=1))
            curves[str(edge)] = np.column_stack([false, true]).round(4).tolist()
    return curves


def _calibration(nights: Nights) -> list[CalibrationBin]:
    (bands, probabilities), bins = _judged(nights), list[CalibrationBin]()
    chance = probabilities[:, 2:].sum(axis=1)
    for index in np.unique(places := np.digitize(chance, _BINS[1:-1])):
        count, having = int(np.sum(places == index)), int(np.sum(bands[places == index] >= 2))
        bins.append(
            CalibrationBin(
                predicted=round(float(chance[places == index].mean()), 3),
                nights=count,
                observed=round(having / count, 4),
                interval=_wilson(having, count),
            )
        )
    return bins


def _wilson(count: int, total: int) -> list[float]:
    return [
        round(float(x), 3) for x in stats.binomtest(count, total).proportion_ci(method="wilson")
    ]
