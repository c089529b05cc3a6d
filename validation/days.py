"""What `batch` keeps of days that were recorded round the clock."""

import os
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from somnocam.core.settings import AnalysisOptions
from somnocam.models.selection import Models
from somnocam.pipelines.batch.planning import FolderPlanner
from somnocam.results.card_history import CardHistory
from tests.days import DAYS, NOON, Day, Hours, film_day, missed_h
from training.common import in_parallel
from validation.columns import CONTEXT, FIXED, LOWER
from validation.replay import REPLAY_DATA, Replay, View, whole_night_replay
from validation.tables import Rows, Run, table

_SEEDS = (101, 102, 103)  # These rooms were not used in development.
_REPLAYED_NIGHTS = ("a01", "c01", "psg995", "AP02")
_BEDTIME_MIN = 635  # after noon
_EMPTY_BEDROOM = View("bedrooms/100_bedroom.jpg", gain=0.7)


class KeptDay(NamedTuple):
    """The spans in which someone was in bed, and those that were kept."""

    in_bed: Hours
    kept: Hours


def kept_hours(card: Path) -> Hours:
    """Return the spans of a card that a batch would analyse, in hours since the first midnight."""
    history = CardHistory(card.with_name("results"))
    planner = FolderPlanner(card, AnalysisOptions(), history, Models.read().find, lambda _: None)
    nights = planner.plan().personal.values()
    return sorted((_hour_of(night.start), _hour_of(night.end)) for night in nights)


def _hour_of(moment: str) -> float:
    return 12 + (datetime.fromisoformat(moment) - NOON) / timedelta(hours=1)


def simulated_day(seed: int, day: Day, run: Run) -> KeptDay:
    """Film a day in a simulated room, and return what is kept of it."""
    with TemporaryDirectory(dir=run.cache) as folder:
        card = Path(folder, "card")
        film_day(day, card, seed)
        return KeptDay(day.in_bed, kept_hours(card))


def replayed_day(night: str, run: Run) -> KeptDay:
    """Put a night's replay between files of an empty bedroom, and return what is kept of that."""
    replay = whole_night_replay(night, run.data)
    asleep = replay.render(run.data, run.cache)
    empty_replay = Replay("none", "home", 0, 1, width=400, fps=5, view=_EMPTY_BEDROOM)
    empty = empty_replay.render(run.data, run.cache)
    morning_min = _BEDTIME_MIN + replay.minutes
    with TemporaryDirectory(dir=run.cache) as folder:  # Links need the cache's disk.
        card = Path(folder, "card")
        card.mkdir()
        for minute in range(1440):
            path = card / f"{NOON + timedelta(minutes=minute):%Y%m%d_%H%M%S}.mp4"
            if minute == _BEDTIME_MIN:
                os.link(asleep, path)
            elif not _BEDTIME_MIN < minute < morning_min:
                os.link(empty, path)
        return KeptDay([(12 + _BEDTIME_MIN / 60, 12 + morning_min / 60)], kept_hours(card))


def _format_totals(days: Iterable[Hours]) -> str:
    """Return the least and the most hours in a day, as "8.8-9.5", or one number if they agree."""
    totals_h = [sum(last - first for first, last in spans) for spans in days]
    least = f"{min(totals_h):.1f}"
    most = f"{max(totals_h):.1f}"
    return least if least == most else f"{least}-{most}"


def days_row(name: str, days: Sequence[KeptDay]) -> list[str]:
    """Return the row for several days of one kind."""
    most_cut_h = max(missed_h(day.in_bed, day.kept) for day in days)
    in_bed = _format_totals(day.in_bed for day in days)
    kept = _format_totals(day.kept for day in days)
    return [name, in_bed, kept, f"{60 * most_cut_h:.0f}"]


@table(
    "time-in-bed",
    {"Day": FIXED, "In bed (h)": FIXED, "Kept (h)": CONTEXT, "Most cut (min)": LOWER},
    cpu_min=45,
    data=REPLAY_DATA,
)
def time_in_bed(run: Run) -> Rows:
    """Sort seven kinds of simulated day in three rooms each, and four days around a replay."""
    for name, day in DAYS.items():
        days = in_parallel(partial(simulated_day, day=day, run=run), _SEEDS, run.workers)
        yield days_row(name, days)
    days = in_parallel(partial(replayed_day, run=run), _REPLAYED_NIGHTS, run.workers)
    yield days_row("Replayed real breathing", days)
