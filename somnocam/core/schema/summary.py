"""The type of `summary.json` and of each of its sections.

docs/reference.md is made from these docstrings, by `python -m tools.reference`. Describe each key
under `Attributes`, unless it holds a type that describes itself.

A key is `NotRequired` only if today's results may lack it. Older ones get every other at load.
"""

from typing import Literal, NotRequired, TypeAlias

from typing_extensions import TypedDict  # before Python 3.12, pydantic accepts only this one

from somnocam.core.schema.provenance import Provenance

Status: TypeAlias = Literal["ok", "provisional", "insufficient_data"]
Sensor: TypeAlias = Literal["camera", "airflow", "effort", "mat"]
OximeterNight: TypeAlias = Literal["this", "another", "unknown"]
Rule: TypeAlias = Literal["estimated", "aasm_1a", "aasm_1b", "as_scored"]
TimeBasis: TypeAlias = Literal["sleep", "likely_sleep", "recording"]


class RecordingSummary(TypedDict):
    """The recording that was analysed.

    Attributes
    ----------
    start, start_source
        When it began, and whether that was "given" or is from the "file name", the "metadata", the
        card's "index" or the "file times".
    duration_s, analysed_s, usable_s
        Its whole length, its length without gaps, and the time in which events could be seen.
    sources, frame_rate_hz, frame_size
        Its files, their frame rate, and the picture's width and height as it is shown.
    skipped_s
        The time left out at the start of the first file.
    corrected_fps
        Each file's corrected frame rate.
    passed_over
        The number of unused files, by reason.
    """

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
    """A warning.

    Attributes
    ----------
    code, message
        Programs read the code, and people read the message.
    """

    code: str
    message: str


class BreathingSummary(TypedDict):
    """The breathing waveform.

    Attributes
    ----------
    sensor
        "camera", "airflow", "effort" or "mat".
    rate_bpm
        The median number of breaths a minute.
    coverage
        The share of the time in bed that has a waveform.
    floor
        The share of a typical breath that compression can hide.
    too_faint_s
        The time that has a rate but cannot show events.
    """

    rate_bpm: float | None
    coverage: float
    floor: float | None
    too_faint_s: float
    sensor: Sensor


class AasmSummary(TypedDict):
    """The index by an AASM rule.

    Attributes
    ----------
    hypopnea_rule, events_per_hour_3, events_per_hour_4
        The chosen rule, and the index by each.
    has_arousals
        Whether a technician scored arousals.
    unconfirmed_count
        The drops in airflow that the rule rejects.
    estimated_per_hour
        The estimate that this index replaces.
    """

    hypopnea_rule: int
    events_per_hour_3: float | None
    events_per_hour_4: float | None
    has_arousals: bool
    unconfirmed_count: int
    estimated_per_hour: float | None


class RespiratorySummary(TypedDict):
    """Apneas and hypopneas.

    Attributes
    ----------
    events_per_hour, events_per_hour_range
        The index, and its likely range. They are null without enough signal.
    rule
        "estimated", "aasm_1a" or "aasm_1b".
    event_count, counts
        The listed events, in all and by type.
    expected_count
        The sum of all candidates' confidences.
    denominator_s, basis, denominator
        The time that counts, whether it is "sleep", "likely_sleep" or "recording", and the same in
        words.
    blind_s, unscored_s
        The usable time left out near gaps, and for lack of a stage.
    events_per_hour_rem, events_per_hour_nrem
        The index by stage.
    arousals_per_hour
        The arousals an hour, judged by movement.
    source, model
        Whether the events are from the "video" or the "psg", and the name of the event scorer.
    """

    event_count: int
    expected_count: float | None
    events_per_hour: float | None
    events_per_hour_range: list[float] | None
    arousals_per_hour: float | None
    events_per_hour_rem: float | None
    events_per_hour_nrem: float | None
    denominator_s: float
    denominator: str
    basis: NotRequired[TimeBasis]
    rule: Rule
    aasm: AasmSummary | None
    unscored_s: float
    blind_s: float
    model: str | None
    source: str
    counts: dict[str, int]


class OsaSummary(TypedDict):
    """The classifier's result.

    Attributes
    ----------
    status, reason
        "ok", "provisional" or "insufficient_data", and why.
    severity, probability
        The probability of each severity, and of an AHI of 15 or more.
    model, features
        The classifier and its inputs.
    """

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
    """The bed, in the frame's pixels.

    Attributes
    ----------
    box, head
        The values that --bed and --head would take.
    head_px, body
        The head's place, and boxes around the head, torso and upper legs.
    """

    box: list[int]
    head: str
    head_px: list[int]
    body: dict[str, list[int]] | None


class PostureRates(TypedDict):
    """The events in each posture.

    Attributes
    ----------
    counted_s, event_counts, events_per_hour
        The counted time, the events and the index in each posture, and in "non_supine" as a whole.
    positional, positional_reason
        Whether apnea is positional, or why that is unknown.
    """

    counted_s: dict[str, float]
    event_counts: dict[str, int]
    events_per_hour: dict[str, float | None]
    positional: bool | None
    positional_reason: str | None


class PostureSummary(PostureRates):
    """The postures, and the events in each.

    Attributes
    ----------
    dominant, fractions, time_s
        The main posture, and each one's share and time.
    off_the_back_s
        The time of unknown posture in which the sleeper was clearly not on the back.
    turns
        The number of posture changes.
    states_s
        The time in each value of the signal `State`.
    """

    dominant: str
    fractions: dict[str, float]
    time_s: dict[str, float]
    off_the_back_s: float
    turns: int
    states_s: dict[str, int]
    bed: BedSummary | None


class SleepMeasures(TypedDict):
    """The measures that movement and a hypnogram both give.

    Attributes
    ----------
    total_sleep_s, efficiency
        The time asleep, and its share.
    onset_latency_s, waso_s, awakenings
        The wake before sleep began, the wake after that, and the number of awakenings.
    """

    total_sleep_s: float | None
    efficiency: float | None
    onset_latency_s: float | None
    waso_s: float | None
    awakenings: int | None


class StagedSleep(SleepMeasures):
    """The measures of a hypnogram, within the recording time. The keys are as in `SleepTime`."""

    recording_s: float
    rem_latency_s: float | None
    unscored_s: float
    stages_s: dict[str, int]


class QualityParts(TypedDict):
    """The parts of the quality score (Nam et al. 2016), each from 0 to 100.

    Attributes
    ----------
    non_rem
        The percentage of sleep that was not REM.
    few_apneas
        A hundred less the number of events.
    dominant_posture
        The percentage of sleep in the main posture.
    """

    non_rem: float
    few_apneas: int
    dominant_posture: float | None


class SleepTime(SleepMeasures):
    """The main sleep measures, and their source.

    Attributes
    ----------
    source, definition
        How sleep was told from wake, and whether the measures follow "aasm" or "movement".
    recording_s, rem_latency_s, stages_s, unscored_s
        A hypnogram's recording time, REM latency, and time in each stage and in none.
    whole_study
        A technician's measures, if the study outlasts this recording.
    """

    source: str | None
    definition: Literal["aasm", "movement"] | None
    recording_s: float | None
    rem_latency_s: float | None
    unscored_s: float | None
    stages_s: dict[str, int] | None
    whole_study: StagedSleep | None


class SleepSummary(SleepTime):
    """The length and the restlessness of sleep.

    Attributes
    ----------
    sadeh
        The main measures by Sadeh's rule.
    bed_exits
        How often the sleeper left the bed.
    periodic_limb_movements_per_hour
        The limb movements that come in regular runs. They include an arm's.
    still_spells
        The onset and length of each long stillness.
    quality, quality_parts, phases_by
        The score of Nam et al. from 0 to 100, its parts, and how REM was recognised for it.
    """

    bed_exits: int | None
    periodic_limb_movements_per_hour: float | None
    still_spells: list[tuple[float, float]] | None
    sadeh: SleepMeasures | None
    quality: float | None
    quality_parts: QualityParts | None
    phases_by: str | None


class SetupSummary(TypedDict):
    """The camera's set-up.

    Attributes
    ----------
    ready, problems
        Whether it is good, and the warning codes if not.
    brightness, view_width_m, frozen
        The brightness out of 255, the view's width at the bed, and the share of frozen pictures.
    """

    ready: bool
    problems: list[str]
    brightness: int
    view_width_m: float | None
    frozen: float


class SnoringSummary(TypedDict):
    """Snoring, if there is sound.

    Attributes
    ----------
    count, by_sound_alone
        The sleeper's snores, and how many were not checked against breathing.
    out_of_step
        The snores left out as someone else's.
    heard_s, fraction, fraction_by_posture
        The time with sound, and the share of it spent snoring.
    pitch_hz, formants_hz, entropy
        The snores' median pitch and resonances, and the multiscale entropy of the sound's level.
    """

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
    denominator_s, denominator
        The time that they are counted over, and its description.
    valid_s, under_90_s
        The time with readings, and under 90%.
    mean, lowest, approximate_entropy
        The mean and the lowest reading in percent, and how irregular the readings are.
    """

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
    """A home oximeter.

    Attributes
    ----------
    file, start, duration_s
        Its file, when that began by its own clock, and its length.
    night
        Whether the file is of "this" night, "another" or an "unknown" one. Only the first is
        weighed.
    matched, match_score
        Whether its falls fit the breathing, and how well.
    offset_s, clock_error_s
        Its time at the night's start, and how far its clock was ahead.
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
        the pulse.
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


class ScoringSummary(TypedDict):
    """A technician's index for the whole study.

    Attributes
    ----------
    event_count, events_per_hour, rule
        Their number of events, their index, and "as_scored" or the hypopnea rule that was applied.
    denominator_s, per_hour_of
        The time that counts, which is "sleep" or "recording".
    """

    event_count: int
    events_per_hour: float
    denominator_s: float
    per_hour_of: Literal["sleep", "recording"]
    rule: Rule


class Questionnaire(TypedDict):
    """STOP-BANG and Epworth.

    Attributes
    ----------
    answers, unanswered
        The answers, and how many are missing.
    stop_bang, risk, epworth, sleepiness
        Each total and its band.
    """

    answers: dict[str, bool | int | None]
    stop_bang: int | None
    unanswered: int
    risk: str | None
    epworth: int | None
    sleepiness: str | None


class Summary(Screening):
    """The contents of `summary.json`.

    Attributes
    ----------
    format_version
        The version of the result's format, which is 1.
    warnings
        A list of warnings, each with its `code` and a `message` for people.
    unaided
        `breathing`, `respiratory` and `osa` without the help of a hypnogram or oximetry.
    provenance
        The release, the options that were given, and hashes of the inputs and models.
    rows
        The number of rows in each CSV file, by which one that was cut short is noticed.
    """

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
    """The figures of one review. They are worked out from its log, and are never stored.

    Attributes
    ----------
    decided, to_decide
        How many of the detected breathing events have been reviewed, and how many there are.
    status, reason
        As in `OsaSummary`.
    event_count, counts, denominator_s, events_per_hour
        As in `RespiratorySummary`, but each event that stands counts in full.
    band
        The severity in which the index lies.
    """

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
