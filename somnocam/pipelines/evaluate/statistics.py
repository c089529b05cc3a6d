"""The figures of a validation, over one night or many, with 95% intervals."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from somnocam.pipelines.evaluate.night import IN_BED, SLEEP_STATES, Compared
from somnocam.signals.agreement import confusion, kappa, scores_of_counts, share
from somnocam.types import SEVERITIES, SEVERITY_EDGES, STAGES

_RESAMPLES, _FEWEST_PEOPLE = 500, 5
_LABELS = {"sleep": SLEEP_STATES, "stages": STAGES, "posture": IN_BED}
_BINS = np.linspace(0, 1, 6)

Nights = Sequence[Compared]
Figures = dict[str, Any]


def figures_of(nights: Nights) -> Figures:
    """A part is None where the reference or the results have nothing for it."""
    parts: dict[str, Callable[[Nights], Figures | None]] = {
        "events": lambda some: _events([night.events for night in some]),
        "events_in_sleep": lambda some: _events([night.events_in_sleep for night in some]),
        "sleep": lambda some: _epochs(some, "sleep"),
        "stages": lambda some: _epochs(some, "stages"),
        "posture": lambda some: _epochs(some, "posture"),
        "breathing_rate": _rates,
        "ahi": lambda some: _bland_altman([night.ahi for night in some]),
        "sleep_time_s": lambda some: _bland_altman([night.sleep_time_s for night in some]),
        "severity": _severity,
    }
    found = {name: _with_intervals(part, nights) for name, part in parts.items()}
    if found["severity"]:
        found["severity"] |= _curves(nights)
    for events in (found["events"], found["events_in_sleep"]):
        if events and not events["intervals"]:
            totals = {"sensitivity": events["reference"], "precision": events["found"]}
            events["intervals"] = {k: _wilson(events["matched"], n) for k, n in totals.items() if n}
    return found


def _with_intervals(part: Callable[[Nights], Figures | None], nights: Nights) -> Figures | None:
    """People are drawn with replacement, since one person's nights and events are alike."""
    if (whole := part(nights)) is None:
        return None
    groups: dict[str, list[Compared]] = {}
    for night in (night for night in nights if part([night])):
        groups.setdefault(night.person, []).append(night)
    people, intervals = list(groups.values()), {}
    if len(people) >= _FEWEST_PEOPLE:
        draws = np.random.default_rng(0).integers(len(people), size=(_RESAMPLES, len(people)))
        again = [part([night for index in draw for night in people[index]]) or {} for draw in draws]
        for name in (name for name, value in whole.items() if isinstance(value, float)):
            values = [each[name] for each in again if each.get(name) is not None]
            intervals[name] = np.percentile(values, [2.5, 97.5]).round(3).tolist()
    return whole | {"people": len(people), "intervals": intervals}


def _events(nights: list[Figures | None]) -> Figures | None:
    if not (known := [night for night in nights if night]):
        return None
    counts = (sum(night[name] for night in known) for name in ("reference", "found", "matched"))
    unseen = {"unseen": sum(night["unseen"] for night in known)} if "unseen" in known[0] else {}
    return {**scores_of_counts(*counts), **unseen}


def _epochs(nights: Nights, name: str) -> Figures | None:
    counts = np.sum([night.confusions[name] for night in nights if night.confusions], axis=0)
    if not counts.any():
        return None
    found = {
        "epochs": int(counts.sum()),
        "kappa": kappa(counts),
        "accuracy": share(float(counts.trace()), float(counts.sum())),
        "labels": list(_LABELS[name]),
        "confusion": counts.tolist(),
    }
    recalls = (share(float(row[index]), float(row.sum())) for index, row in enumerate(counts))
    return found | (
        dict(zip(("sensitivity", "specificity"), recalls, strict=True)) if name == "sleep" else {}
    )


def _rates(nights: Nights) -> Figures | None:
    pairs = np.vstack([night.rates_bpm for night in nights])
    if not len(pairs):
        return None
    errors = np.diff(pairs[np.isfinite(pairs[:, 1])])[:, 0]
    return {
        "epochs": len(pairs),
        "coverage": share(len(errors), len(pairs)),
        "mean_absolute_error_bpm": share(float(np.abs(errors).sum()), len(errors)),
        "bias_bpm": share(float(errors.sum()), len(errors)),
        "within_2_bpm": share(int(np.sum(np.abs(errors) <= 2)), len(errors)),
    }


def _bland_altman(pairs: list[tuple[float | None, float | None]]) -> Figures | None:
    """The result less the reference."""
    known = np.array([pair for pair in pairs if None not in pair], float).reshape(-1, 2)
    if not len(known):
        return None
    errors = known[:, 1] - known[:, 0]
    reach = 1.96 * errors.std(ddof=1) if len(errors) > 2 else None
    return {
        "nights": len(errors),
        "bias": round(float(errors.mean()), 2),
        "lower_limit": None if reach is None else round(float(errors.mean() - reach), 2),
        "upper_limit": None if reach is None else round(float(errors.mean() + reach), 2),
    }


def _judged(nights: Nights) -> tuple[Any, Any]:
    """The reference's band and the four probabilities, of the nights that have both."""
    known = [(n.ahi[0], n.severity) for n in nights if n.ahi[0] is not None and n.severity]
    probabilities = np.reshape([[each[band] for band in SEVERITIES] for _, each in known], (-1, 4))
    return np.digitize([ahi for ahi, _ in known], SEVERITY_EDGES), probabilities


def _severity(nights: Nights) -> Figures | None:
    bands, probabilities = _judged(nights)
    if not len(bands):
        return None
    counts = confusion(bands.tolist(), probabilities.argmax(axis=1).tolist(), range(4))
    found = {
        "nights": len(bands),
        "labels": list(SEVERITIES),
        "confusion": counts.tolist(),
        "accuracy": share(float(counts.trace()), len(bands)),
        "kappa": kappa(counts),
        "brier_15": round(
            float(np.mean((probabilities[:, 2:].sum(axis=1) - (bands >= 2)) ** 2)), 4
        ),
    }
    for band, edge in enumerate(SEVERITY_EDGES, 1):
        chance, has = probabilities[:, band:].sum(axis=1), bands >= band
        wins = np.sign(np.subtract.outer(chance[has], chance[~has])) / 2 + 0.5
        found[f"auc_{edge}"] = share(float(wins.sum()), wins.size)
        found[f"sensitivity_{edge}"] = share(int(np.sum(chance[has] >= 0.5)), int(has.sum()))
        found[f"specificity_{edge}"] = share(int(np.sum(chance[~has] < 0.5)), int(np.sum(~has)))
    return found


def _curves(nights: Nights) -> Figures:
    from sklearn.metrics import roc_curve

    (bands, probabilities), curves, calibration = _judged(nights), {}, []
    for band, edge in enumerate(SEVERITY_EDGES, 1):
        if 0 < np.sum(bands >= band) < len(bands):
            false, true, _ = roc_curve(bands >= band, probabilities[:, band:].sum(axis=1))
            curves[str(edge)] = np.column_stack([false, true]).round(4).tolist()
    chance = probabilities[:, 2:].sum(axis=1)
    for index in np.unique(places := np.digitize(chance, _BINS[1:-1])):
        count, having = int(np.sum(places == index)), int(np.sum(bands[places == index] >= 2))
        predicted = round(float(chance[places == index].mean()), 3)
        observed = {"observed": share(having, count), "interval": _wilson(having, count)}
        calibration.append({"predicted": predicted, "nights": count, **observed})
    return {"roc": curves, "calibration_15": calibration}


def _wilson(count: int, total: int) -> list[float]:
    return [
        round(float(x), 3) for x in stats.binomtest(count, total).proportion_ci(method="wilson")
    ]
