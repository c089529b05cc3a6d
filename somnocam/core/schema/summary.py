"""The type of `summary.json` and of each of its sections. docs/results.md explains the keys.

A key is `NotRequired` only if today's results may lack it. Older ones get every other at load.
"""

from typing import Literal, NotRequired, TypeAlias

from typing_extensions import TypedDict  # before Python 3.12, pydantic accepts only this one

from somnocam.core.schema.provenance import Provenance

Status: TypeAlias = Literal["ok", "provisional", "insufficient_data"]
Sensor: TypeAlias = Literal["camera", "airflow", "effort", "mat"]
OximeterNight: TypeAlias = Literal["this", "another", "unknown"]
Rule: TypeAlias = Literal["estimated", "aasm_1a", "aasm_1b", "as_scored"]


class RecordingSummary(TypedDict):
    start: str | None
    start_source: str | None
    duration_s: float
    analysed_s: float
    usable_s: float
    frame_rate_hz: float | None
    sources: list[str]
    frame_size: list[int] | None
    skipped_s: NotRequired[float]
    corrected_fps: NotRequired[list[float | None]]
    passed_over: NotRequired[dict[str, int]]


class ResultWarning(TypedDict):
    """A warning. Programs read the code, and people read the message."""

    code: str
    message: str


class BreathingSummary(TypedDict):
    rate_bpm: float | None
    coverage: float
    floor: float | None
    too_faint_s: float
    sensor: Sensor


class AasmSummary(TypedDict):
    """The index by each hypopnea rule, and the estimate that the chosen one replaces.

    `unconfirmed_count` is of the drops in airflow that the chosen rule does not count.
    """

    hypopnea_rule: int
    events_per_hour_3: float | None
    events_per_hour_4: float | None
    has_arousals: bool
    unconfirmed_count: int
    estimated_per_hour: float | None


class RespiratorySummary(TypedDict):
    """`expected_count` is None if the index is a plain count of the listed events."""

    event_count: int
    expected_count: float | None
    events_per_hour: float | None
    events_per_hour_range: list[float] | None
    arousals_per_hour: float | None
    events_per_hour_rem: float | None
    events_per_hour_nrem: float | None
    denominator_s: float
    denominator: str
    rule: Rule
    aasm: AasmSummary | None
    unscored_s: float
    blind_s: float
    model: str | None
    source: str
    counts: dict[str, int]


class OsaSummary(TypedDict):
    status: Status
    reason: str | None
    probability: float | None
    severity: dict[str, float] | None
    features: dict[str, float] | None
    model: str | None


class Screening(TypedDict):
    """The sections that any breathing sensor gives."""

    breathing: BreathingSummary
    respiratory: RespiratorySummary
    osa: OsaSummary


class BedSummary(TypedDict):
    """The bed in the frame's pixels, in the form that --bed and --head take.

    `body` has such a box for the head, the torso and the upper legs, in the longest quiet spell.
    """

    box: list[int]
    head: str
    head_px: list[int]
    body: dict[str, list[int]] | None


class PostureRates(TypedDict):
    counted_s: dict[str, float]
    event_counts: dict[str, int]
    events_per_hour: dict[str, float | None]
    positional: bool | None
    positional_reason: str | None


class PostureSummary(PostureRates):
    dominant: str
    fractions: dict[str, float]
    time_s: dict[str, float]
    off_the_back_s: float
    turns: int
    states_s: dict[str, int]
    bed: BedSummary | None


class SleepMeasures(TypedDict):
    """The last three measures are None if sleep never began."""

    total_sleep_s: float | None
    efficiency: float | None
    onset_latency_s: float | None
    waso_s: float | None
    awakenings: int | None


class StagedSleep(SleepMeasures):
    """The measures of a hypnogram, within the recording time."""

    recording_s: float
    rem_latency_s: float | None
    unscored_s: float
    stages_s: dict[str, int]


class QualityParts(TypedDict):
    non_rem: float
    few_apneas: int
    dominant_posture: float | None


class SleepTime(SleepMeasures):
    """The main measures and their source. `whole_study` is there if the night is only a part."""

    source: str | None
    definition: Literal["aasm", "movement"] | None
    recording_s: float | None
    rem_latency_s: float | None
    unscored_s: float | None
    stages_s: dict[str, int] | None
    whole_study: StagedSleep | None


class SleepSummary(SleepTime):
    bed_exits: int | None
    periodic_limb_movements_per_hour: float | None
    still_spells: list[tuple[float, float]] | None
    sadeh: SleepMeasures | None
    quality: float | None
    quality_parts: QualityParts | None
    phases_by: str | None


class SetupSummary(TypedDict):
    ready: bool
    problems: list[str]
    brightness: int
    view_width_m: float | None
    frozen: float


class SnoringSummary(TypedDict):
    count: int
    by_sound_alone: int
    out_of_step: int
    fraction: float
    heard_s: float
    fraction_by_posture: dict[str, float | None]
    pitch_hz: int | None
    formants_hz: list[int | None]
    entropy: dict[str, float] | None


class HypnogramSummary(TypedDict):
    """`model` and `people` describe the stager, and are absent for a technician's stages."""

    source: str
    model: NotRequired[str | None]
    people: NotRequired[int]


class OximetrySummary(TypedDict):
    odi_3: float | None
    odi_4: float | None
    denominator_s: float
    denominator: str | None
    valid_s: int
    under_90_s: int
    mean: float
    lowest: float
    approximate_entropy: float | None


class OximeterSummary(OximetrySummary):
    """A home oximeter. `clock_error_s` is positive if its clock is ahead of the night's.

    The file is weighed only if `night` is "this".
    """

    file: str
    night: OximeterNight
    start: str | None
    duration_s: float
    offset_s: int
    matched: bool
    match_score: float | None
    clock_error_s: int | None


class HeartSummary(TypedDict):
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
    time_s: int
    runs: list[list[int]]


class MatSummary(TypedDict):
    under_75_count: int


class PsgSummary(TypedDict):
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


class ScoringSummary(TypedDict):
    """A technician's index, which is per hour of recording if they scored no sleep."""

    event_count: int
    events_per_hour: float
    denominator_s: float
    per_hour_of: Literal["sleep", "recording"]
    rule: Rule


class Questionnaire(TypedDict):
    answers: dict[str, bool | int | None]
    stop_bang: int | None
    unanswered: int
    risk: str | None
    epworth: int | None
    sleepiness: str | None


class Summary(Screening):
    format_version: int
    recording: RecordingSummary
    warnings: list[ResultWarning]
    posture: PostureSummary | None
    sleep: SleepSummary
    setup: SetupSummary | None
    snoring: SnoringSummary | None
    psg: PsgSummary | None
    oximeter: OximeterSummary | None
    scoring: ScoringSummary | None
    unaided: Screening | None
    provenance: Provenance
    questionnaire: Questionnaire | None
    rows: dict[str, int]


class ReviewTotals(TypedDict):
    """The figures of one review. They are worked out from its log, and are never stored."""

    decided: int
    to_decide: int
    status: Status
    reason: str | None
    event_count: int
    counts: dict[str, int]
    denominator_s: float
    events_per_hour: float | None
    band: str | None
    posture: PostureRates
