"""Count the repeated nights of one person as one person's.

A figure with one value a night, such as the AHI, takes each person's first night. Its subjects are
then independent, as an exact interval needs, and no average hides the error of a single night.
A figure that pools events or epochs takes every night, and its interval resamples whole people.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from somnocam.core.schema.evaluation import GroupOfFigures
from somnocam.pipelines.evaluate.night import NightComparison
from somnocam.signals.validation_statistics import (
    FEWEST_FOR_BOOTSTRAP,
    RESAMPLES,
    Estimate,
    Interval,
    percentile_interval,
)

Nights = Sequence[NightComparison]
Group = TypeVar("Group", bound=GroupOfFigures)
FiguresOf = Callable[[Nights], Group | None]
ExactOf = Callable[[Group], Mapping[str, Estimate]]
_DIGITS = 4


def first_nights(nights: Nights, is_usable: Callable[[NightComparison], object]) -> Nights:
    """Return each person's earliest usable night. Without dates, it is the one listed first."""
    by_person: dict[str, list[NightComparison]] = {}
    for night in nights:
        if is_usable(night):
            by_person.setdefault(night.person, []).append(night)
    return [min(own, key=_by_date) for own in by_person.values()]


def rounded_value(estimate: Estimate) -> float | None:
    """Return an estimate's value as an evaluation holds it."""
    return None if estimate.value is None else round(estimate.value, _DIGITS)


def rounded_intervals(estimates: Mapping[str, Estimate]) -> dict[str, list[float]]:
    """Return the intervals of those estimates that have one, as an evaluation holds them."""
    return {
        name: [round(end, _DIGITS) for end in estimate.interval]
        for name, estimate in estimates.items()
        if estimate.interval
    }


def pooled_with_intervals(
    nights: Nights, figures_of: FiguresOf[Group], exact_of: ExactOf[Group] | None = None
) -> Group | None:
    """Return figures over all the nights, with their number of people and their intervals.

    An interval spans that from resampling the people, any exact one that `exact_of` gives, and the
    same from first nights alone. So repeating the nights of the same people buys no certainty.
    """
    usable = [night for night in nights if figures_of([night])]
    figures = figures_of(usable) if usable else None
    if figures is None:
        return None
    firsts = first_nights(usable, lambda _: True)
    ends: dict[str, list[float]] = {}
    for cohort in [usable, firsts] if len(firsts) < len(usable) else [usable]:
        found = list(bootstrap_intervals(cohort, figures_of).items())
        of_cohort = figures_of(cohort)
        if exact_of and of_cohort:
            found += [(name, each.interval) for name, each in exact_of(of_cohort).items()]
        for name, interval in found:
            if interval:
                ends.setdefault(name, []).extend(interval)
    widest = {name: Estimate(None, (min(each), max(each))) for name, each in ends.items()}
    figures["people"] = len(firsts)
    figures["intervals"] = rounded_intervals(widest)
    return figures


def bootstrap_intervals(
    nights: Nights, figures_of: Callable[[Nights], Mapping[str, object] | None]
) -> dict[str, Interval | None]:
    """Return each figure's interval from drawing whole people, or nothing for too few of them."""
    by_person: dict[str, list[NightComparison]] = {}
    for night in nights:
        by_person.setdefault(night.person, []).append(night)
    people = list(by_person.values())
    if len(people) < FEWEST_FOR_BOOTSTRAP:
        return {}
    values: dict[str, list[float]] = {}
    for draw in np.random.default_rng(0).integers(len(people), size=(RESAMPLES, len(people))):
        cohort = [night for person in draw for night in people[person]]
        for name, value in (figures_of(cohort) or {}).items():
            if isinstance(value, float):
                values.setdefault(name, []).append(value)
    return {name: percentile_interval(np.array(each)) for name, each in values.items()}


def _by_date(night: NightComparison) -> tuple[bool, str]:
    return night.date is None, night.date or ""
