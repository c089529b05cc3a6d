"""Work out the figures of an evaluation, over one night or many, with 95% intervals."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.constants import STAGES
from somnocam.core.schema.evaluation import (
    BlandAltman,
    EpochAgreement,
    EventScores,
    IndexAgreement,
    KappaGroup,
    MainAgreement,
    MeasureAgreement,
    MedianAndQuartiles,
    NightCounts,
    RateErrors,
    ReferenceAgreement,
)
from somnocam.pipelines.evaluate.night import IN_BED, SLEEP_STATES, NightComparison
from somnocam.pipelines.evaluate.people import (
    Nights,
    bootstrap_intervals,
    first_nights,
    pooled_with_intervals,
    rounded_intervals,
    rounded_value,
)
from somnocam.pipelines.evaluate.screening import (
    bands_by_index,
    compare_with_odi,
    screening_accuracies,
    severity_agreement,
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
from somnocam.signals.validation_statistics import (
    Estimate,
    intraclass_correlation,
    limits_of_agreement,
    proportion,
)

# Scatena et al. 2012, with wake after sleep onset (WASO) added.
MEASURES = ("onset_latency_s", "total_sleep_s", "awakenings", "efficiency", "waso_s")
# The raters of each comparison, with the reference first.
PAIRS = {
    "video_psg": ("psg", "video"),
    "video_actigraph": ("actigraph", "video"),
    "actigraph_psg": ("psg", "actigraph"),
}
_LABELS = {"sleep": SLEEP_STATES, "actigraph": SLEEP_STATES, "stages": STAGES, "posture": IN_BED}


def main_figures(nights: Nights) -> MainAgreement:
    """Return the figures on sleep apnea, which each group of a split has too."""
    screening = screening_accuracies(nights)
    return {
        "counts": _count_nights(nights),
        "ahi": _index_agreement(nights),
        "screening": screening,
        "severity_by_index": bands_by_index(nights),
        "severity": severity_agreement(nights, screening),
        "events": pooled_with_intervals(nights, _all_events, _event_proportions),
    }


def agreement_figures(nights: Nights) -> ReferenceAgreement:
    """Return every figure over these nights. A group is None where no night has its reference."""
    return {
        **main_figures(nights),
        "events_in_sleep": pooled_with_intervals(nights, _events_in_sleep, _event_proportions),
        "sleep": pooled_with_intervals(nights, partial(_epoch_agreement, "sleep")),
        "stages": pooled_with_intervals(nights, partial(_epoch_agreement, "stages")),
        "posture": pooled_with_intervals(nights, partial(_epoch_agreement, "posture")),
        "actigraph": pooled_with_intervals(nights, partial(_epoch_agreement, "actigraph")),
        "breathing_rate": pooled_with_intervals(nights, _rate_errors),
        "sleep_time_s": _sleep_time_limits(nights),
        "sleep_measures": _sleep_measures_by_pair(nights),
        "concordance_of_three": _concordance_of_three(nights),
        "kappa_by_night": _kappas_by_night(nights),
        "odi": compare_with_odi(nights),
        "lf_hf": _lf_hf_by_severity(nights),
    }


def _count_nights(nights: Nights) -> NightCounts:
    statuses = Counter(night.status for night in nights)
    with_both = sum(night.has_both_indices for night in nights)
    return {
        "listed": len(nights),
        "people": len({night.person for night in nights if night.status != "repeated"}),
        "with_both_indices": with_both,
        "without_index": statuses["evaluated"] - with_both,
        "too_little_signal": statuses["too_little_signal"],
        "failed": statuses["failed"],
        "no_reference": statuses["no_reference"],
        "repeated": statuses["repeated"],
    }


def _event_proportions(events: EventScores) -> dict[str, Estimate]:
    """Return the estimates that take events to be independent, which is the least uncertainty."""
    return {
        "sensitivity": proportion(events["matched"], events["reference"]),
        "precision": proportion(events["matched"], events["found"]),
    }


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


def _index_agreement(nights: Nights) -> IndexAgreement | None:
    firsts = first_nights(nights, lambda night: night.has_both_indices)
    if not firsts:
        return None
    pairs = np.array([night.ahi for night in firsts], float)
    limits = _bland_altman(pairs)
    icc = intraclass_correlation(pairs)
    limits["intervals"] |= rounded_intervals({"icc": icc})
    error = round(float(np.abs(np.diff(pairs)).mean()), 4)
    return {**limits, "icc": rounded_value(icc), "mean_absolute_error": error}


def _sleep_time_limits(nights: Nights) -> BlandAltman | None:
    firsts = first_nights(nights, lambda night: None not in night.sleep_time_s)
    if not firsts:
        return None
    return _bland_altman(np.array([night.sleep_time_s for night in firsts], float))


def _bland_altman(pairs: Floats) -> BlandAltman:
    """Return the bias and the limits of the result less the reference, from a row a person."""
    limits = limits_of_agreement(pairs[:, 1] - pairs[:, 0])
    return {
        "nights": len(pairs),
        "people": len(pairs),
        "bias": rounded_value(limits.bias) or 0.0,
        "lower_limit": rounded_value(limits.lower_limit),
        "upper_limit": rounded_value(limits.upper_limit),
        "intervals": rounded_intervals(limits._asdict()),
    }


def _rated(raters: Sequence[str], measure: str, night: NightComparison) -> list[object]:
    return [dict(night.measures.get(rater) or {}).get(measure) for rater in raters]


def _first_rated_nights(nights: Nights, raters: Sequence[str], measure: str) -> Nights:
    return first_nights(nights, lambda night: None not in _rated(raters, measure, night))


def _ratings(nights: Nights, raters: Sequence[str], measure: str) -> Floats:
    """Return a sleep measure as (nights, raters), for nights on which every rater has it."""
    return np.array([_rated(raters, measure, night) for night in nights], float)


def _measure_agreement(
    nights: Nights, raters: Sequence[str], measure: str
) -> MeasureAgreement | None:
    """Compare one sleep measure by Bland-Altman and Kendall's W, as Scatena et al. (2012) do."""
    firsts = _first_rated_nights(nights, raters, measure)
    if not firsts:
        return None

    def concordance(drawn: Nights) -> dict[str, float | None]:
        return {"kendall_w": kendall_w(_ratings(drawn, raters, measure))}

    limits = _bland_altman(_ratings(firsts, raters, measure))
    interval = bootstrap_intervals(firsts, concordance).get("kendall_w")
    limits["intervals"] |= rounded_intervals({"kendall_w": Estimate(None, interval)})
    return {**limits, "kendall_w": concordance(firsts)["kendall_w"]}


def _sleep_measures_by_pair(nights: Nights) -> dict[str, dict[str, MeasureAgreement]]:
    by_pair: dict[str, dict[str, MeasureAgreement]] = {}
    for pair, raters in PAIRS.items():
        for measure in MEASURES:
            agreement = _measure_agreement(nights, raters, measure)
            if agreement:
                by_pair.setdefault(pair, {})[measure] = agreement
    return by_pair


def _concordance_of_three(nights: Nights) -> dict[str, float | None]:
    """Return Kendall's W of the PSG, the video and the actigraph, for each sleep measure."""
    raters = "psg", "video", "actigraph"
    concordances = {}
    for measure in MEASURES:
        firsts = _first_rated_nights(nights, raters, measure)
        if firsts:
            concordances[measure] = kendall_w(_ratings(firsts, raters, measure))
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
