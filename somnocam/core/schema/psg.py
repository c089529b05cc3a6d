"""The types of the sections of `summary.json` on a PSG, its scoring and an oximeter."""

from typing import Literal, NotRequired, TypeAlias

from typing_extensions import TypedDict

from somnocam.core.schema.breathing import RespiratorySummary, Rule

OximeterNight: TypeAlias = Literal["this", "another", "unknown"]

ODI_DEFINITION = "Jung et al. 2018, with a steady level as its own baseline"
"""The name of the definition by which desaturations are counted, for people to read."""
EARLIER_ODI_DEFINITION = "falls from the highest reading before them"
"""The same for a result that was stored without one."""


class HypnogramSummary(TypedDict):
    """Where the sleep stages come from.

    Attributes
    ----------
    source
        "scoring" for a technician's, or "stager".
    model, people
        The stager's name, and the number of people that it was trained on.
    """

    source: str
    model: NotRequired[str | None]
    people: NotRequired[int]


class OximetrySummary(TypedDict):
    """The oxygen saturation (SpO2).

    Attributes
    ----------
    odi_3, odi_4
        Desaturations of 3% and 4% an hour.
    definition
        The name of the definition that they are counted by.
    denominator_s, denominator
        The time that they are counted over, and its description.
    valid_s, under_90_s
        The time with readings, and under 90%.
    mean, lowest, approximate_entropy
        The mean and the lowest reading in percent, and how irregular the readings are.
    pulse_mean_bpm, pulse_lowest_bpm, pulse_highest_bpm
        The oximeter's pulse rate, if it gives one.
    """

    odi_3: float | None
    odi_4: float | None
    definition: str
    denominator_s: float
    denominator: str | None
    valid_s: int
    under_90_s: int
    mean: float
    lowest: float
    approximate_entropy: float | None
    pulse_mean_bpm: float | None
    pulse_lowest_bpm: float | None
    pulse_highest_bpm: float | None


class OximeterSummary(OximetrySummary):
    """A home oximeter.

    Attributes
    ----------
    file, files
        Its first file, and all of them.
    start, duration_s
        When it began by its own clock, and its length with any gaps.
    night
        Whether the file is of "this" night, "another" or an "unknown" one. Only the first is
        weighed.
    matched, match_score
        Whether its falls fit the breathing, and how well.
    offset_s, clock_error_s
        Its time at the night's start, and how far its clock was ahead.
    """

    file: str
    files: list[str]
    night: OximeterNight
    start: str | None
    duration_s: float
    offset_s: int
    matched: bool
    match_score: float | None
    clock_error_s: int | None


class HeartSummary(TypedDict):
    """The measures from the ECG, the PPG or the pulse.

    Attributes
    ----------
    source, rate_bpm, beats
        The channel, the median rate and the number of beats.
    lf_hf, lf_hf_by_stage
        The ratio of low to high frequencies in heart rate variability, overall and by stage.
    derived_breathing_bpm, breathing_bpm
        The breathing rate from the heartbeat, fused and by method.
    coupling, pulse_arrival_s
        The share of time in each band of cardiopulmonary coupling, and the time from the R wave to
        the pulse, which includes the oximeter's own delay.
    """

    source: str
    rate_bpm: float
    beats: int | None
    lf_hf: float | None
    lf_hf_by_stage: dict[str, float | None] | None
    pulse_arrival_s: float | None
    derived_breathing_bpm: float | None
    breathing_bpm: dict[str, float | None] | None
    coupling: dict[str, float] | None


class CheyneStokesSummary(TypedDict):
    """Cheyne-Stokes breathing.

    Attributes
    ----------
    time_s, runs
        Its total time, and each run's onset and length in seconds.
    """

    time_s: int
    runs: list[list[int]]


class MatSummary(TypedDict):
    """A bed sensor's events by the threshold of Nam et al. (2016).

    Attributes
    ----------
    under_75_count
        How often breathing stayed under 75% of its usual depth for 10 s.
    """

    under_75_count: int


class PsgSummary(TypedDict):
    """The PSG.

    Attributes
    ----------
    file, files
        Its first file, and all of them.
    start, time_of_day_s, duration_s
        When it began, the same in seconds from midnight, and its length.
    offset_s, drift_ppm
        Its time at the video's start, and the clocks' drift.
    confidence, correlation
        The quality of an automatic sync. They are null if the offset was given.
    channels, unused_channels
        The channel in each role, and likely ones without a role.
    belts
        The keys of `respiratory`, by the PSG's own sensors.
    """

    file: str
    files: list[str]
    start: str | None
    time_of_day_s: float | None
    duration_s: float
    offset_s: float
    drift_ppm: float
    confidence: float | None
    correlation: float | None
    channels: dict[str, str]
    unused_channels: list[str]
    hypnogram: HypnogramSummary | None
    belts: RespiratorySummary | None
    oximetry: OximetrySummary | None
    heart: HeartSummary | None
    cheyne_stokes: CheyneStokesSummary | None
    mat: MatSummary | None


Scorer = Literal["technician", "device"]


class ScoringSummary(TypedDict):
    """A scoring's index for the whole study.

    Attributes
    ----------
    event_count, events_per_hour, rule
        Their number of events, their index, and "as_scored" or the hypopnea rule that was applied.
    denominator_s, per_hour_of
        The time that counts, which is "sleep" or "recording".
    covers_s
        Without stages, when the scoring starts and ends on the night's clock.
    scorer
        "technician", or "device" for the events that a CPAP device found by itself.
    """

    event_count: int
    events_per_hour: float
    denominator_s: float
    per_hour_of: Literal["sleep", "recording"]
    covers_s: NotRequired[list[float]]
    rule: Rule
    scorer: Scorer
