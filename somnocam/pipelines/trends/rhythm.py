"""Describe the daily rhythm in round-the-clock activity counts."""

import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.schema.trends import DailyRhythm
from somnocam.formats.actigraphy import ActivityCounts
from somnocam.signals.sleep import circadian
from somnocam.signals.sleep.actigraphy import cole_kripke, sadeh
from somnocam.signals.spans import find_runs

_LEAST_MINUTES_A_DAY = 20 * 60
_NOT_WORN_MIN = 4 * 60


def counts_by_day(counts: ActivityCounts) -> Floats:
    return circadian.split_into_days(
        counts.per_minute, 60 * counts.start.hour + counts.start.minute
    )


def daily_rhythm(counts: ActivityCounts | None) -> tuple[DailyRhythm | None, str | None]:
    """Return the rhythm, or else the reason why there is none."""
    if counts is None:
        return None, (
            "The daily rhythm compares day with night, so nights alone cannot give it. It needs "
            "round-the-clock activity, as from a wrist recorder."
        )
    known = np.isfinite(days := counts_by_day(counts))
    if known.sum() < circadian.FEWEST_DAYS * _LEAST_MINUTES_A_DAY or known.sum(axis=0).min() < 2:
        return None, (
            f"The daily rhythm needs {circadian.FEWEST_DAYS} days of activity round the clock. "
            f"This has {known.sum() / 60:.0f} h, or lacks some times of day."
        )
    active = np.where(known, days > circadian.ACTIVE_ABOVE, np.nan)
    if not np.nanstd(np.nanmean(active, axis=0)):
        return (
            None,
            "The activity counts never change between rest and activity, so they show no rhythm.",
        )
    zeros = sum(
        n
        for run in find_runs(counts.per_minute == 0)
        if (n := run.stop - run.start) > _NOT_WORN_MIN
    )
    still = {rule.__name__: ~rule(counts.per_minute) for rule in (cole_kripke, sadeh)}
    worn = np.isfinite(counts.per_minute)
    return {
        "start": counts.start.isoformat(),
        "days": round(float(known.sum() / circadian.MINUTES_PER_DAY), 1),
        **circadian.rhythm_regularity(active),
        "of_counts": circadian.rhythm_regularity(days),
        "cosinor": circadian.fit_cosinor(days),
        "period_h": circadian.dominant_period_h(days),
        "sleep_h_a_day": {
            name: round(24 * float(own[worn].mean()), 1) for name, own in still.items()
        },
        "perhaps_not_worn_s": 60 * zeros,
    }, None
