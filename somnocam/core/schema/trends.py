"""The type of what `trends` returns, and of what `somnocam trends --json` prints."""

from typing import NotRequired

from typing_extensions import TypedDict

from somnocam.core.schema.summary import Questionnaire, Status
from somnocam.core.schema.verdict import VerdictJson


class TrendNight(TypedDict):
    """`verdict` is the night's headline. `events_per_hour` and its range are automatic.

    `quality` is None for a camera's night.
    """

    name: str
    start: str | None
    usable_s: float
    status: Status
    verdict: str
    verdict_source: str
    technician_events_per_hour: float | None
    reviewed_events_per_hour: float | None
    events_per_hour: float | None
    events_per_hour_range: list[float] | None
    rule: str
    supine_per_hour: float | None
    non_supine_per_hour: float | None
    supine_fraction: float | None
    snoring_fraction: float | None
    total_sleep_s: float | None
    efficiency: float | None
    by_hypnogram: bool
    quality: float | None
    times_in_utc: bool
    asleep_at: str | None
    awake_at: str | None


class NightAverages(TypedDict):
    """The automatic figures of the nights that have any. Without such a night, most are absent."""

    nights: int
    events_per_hour: float | None
    severity: dict[str, float] | None
    denominator_s: NotRequired[float]
    events_per_hour_range: NotRequired[list[float]]
    lowest_night: NotRequired[float]
    highest_night: NotRequired[float]
    probability: NotRequired[float]
    supine_per_hour: NotRequired[float | None]
    non_supine_per_hour: NotRequired[float | None]
    positional: NotRequired[bool | None]


class PooledNights(NightAverages):
    """`reason` says why the verdict falls short of a full result, or of what the averages show."""

    verdict: VerdictJson
    reason: str | None


_Stability = TypedDict("_Stability", {"is": float})


class RhythmRegularity(_Stability):
    iv: float
    l5: float
    l5_onset_h: float
    m10: float
    m10_onset_h: float
    ra: float


class DailyRhythm(RhythmRegularity):
    start: str
    days: float
    of_counts: RhythmRegularity
    cosinor: dict[str, float]
    period_h: float | None
    sleep_h_a_day: dict[str, float]
    perhaps_not_worn_s: int


class Trends(TypedDict):
    """`left_out` says in sentences which of the given results are not among the `nights`."""

    nights: list[TrendNight]
    left_out: list[str]
    pooled: PooledNights | None
    questionnaire: Questionnaire | None
    rhythm: DailyRhythm | None
    rhythm_reason: str | None
