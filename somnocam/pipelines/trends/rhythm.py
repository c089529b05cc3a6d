"""Describe the daily rhythm in round-the-clock activity counts."""

import numpy as np

from somnocam.core.arrays import Floats, Mask
from somnocam.core.schema.trends import DailyRhythm
from somnocam.formats.actigraphy import ActivityCounts
from somnocam.signals.sleep import circadian
from somnocam.signals.sleep.actigraphy import cole_kripke, sadeh
from somnocam.signals.spans import find_runs

# Judgement: a day with counts for this long is taken as round the clock.
_LEAST_MINUTES_A_DAY = 20 * 60
# Judgement: a recorder that feels nothing at all for longer than this was probably not worn.
_NOT_WORN_MIN = 4 * 60

_NEEDS_COUNTS = (
    "The daily rhythm compares day with night, so nights alone cannot give it. It needs "
    "round-the-clock activity, as from a wrist recorder."
)
_NEVER_CHANGES = (
    "The activity counts never change between rest and activity, so they show no rhythm."
)


def counts_by_day(counts: ActivityCounts) -> Floats:
    """Return the counts with shape (days, 1440 minutes), each day from midnight, or NaN."""
    first_minute = 60 * counts.start.hour + counts.start.minute
    return circadian.split_into_days(counts.per_minute, first_minute)


def daily_rhythm(counts: ActivityCounts | None) -> tuple[DailyRhythm | None, str | None]:
    """Return the rhythm and None, or else None and the reason why there is no rhythm."""
    if counts is None:
        return None, _NEEDS_COUNTS
    days = counts_by_day(counts)
    known = np.isfinite(days)
    is_long_enough = known.sum() >= circadian.FEWEST_DAYS * _LEAST_MINUTES_A_DAY
    has_each_minute_twice = known.sum(axis=0).min() >= 2
    if not (is_long_enough and has_each_minute_twice):
        return None, (
            f"The daily rhythm needs {circadian.FEWEST_DAYS} days of activity round the clock. "
            f"This has {known.sum() / 60:.0f} h, or lacks some times of day."
        )
    active = np.where(known, days > circadian.ACTIVE_ABOVE, np.nan)
    average_day = np.nanmean(active, axis=0)
    if np.nanstd(average_day) == 0:
        return None, _NEVER_CHANGES

    has_count = np.isfinite(counts.per_minute)
    rhythm: DailyRhythm = {
        "start": counts.start.isoformat(),
        "days": round(float(known.sum() / circadian.MINUTES_PER_DAY), 1),
        **circadian.rhythm_regularity(active),
        "of_counts": circadian.rhythm_regularity(days),
        "cosinor": circadian.fit_cosinor(days),
        "period_h": circadian.dominant_period_h(days),
        "sleep_h_a_day": {
            "cole_kripke": _rest_h_a_day(cole_kripke(counts.per_minute)[has_count]),
            "sadeh": _rest_h_a_day(sadeh(counts.per_minute)[has_count]),
        },
        "perhaps_not_worn_s": _perhaps_not_worn_s(counts),
    }
    return rhythm, None


def _rest_h_a_day(awake: Mask) -> float:
    rest_share = float(np.mean(~awake))
    return round(24 * rest_share, 1)


def _perhaps_not_worn_s(counts: ActivityCounts) -> int:
    lengths_min = [run.stop - run.start for run in find_runs(counts.per_minute == 0)]
    return 60 * sum(length for length in lengths_min if length > _NOT_WORN_MIN)
