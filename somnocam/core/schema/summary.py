"""The type of `summary.json`, and of its sections on the recording, posture and sleep.

docs/reference.md is made from these docstrings, by `python -m tools.reference`. Describe each key
under `Attributes`, unless it holds a type that describes itself.

A key is `NotRequired` only if today's results may lack it. Older ones get every other at load.
"""

from typing import Literal, NotRequired

from typing_extensions import TypedDict  # before Python 3.12, pydantic accepts only this one

from somnocam.core.schema.breathing import (
    Screening,
    Status,
)
from somnocam.core.schema.provenance import Provenance
from somnocam.core.schema.psg import (
    OximeterSummary,
    PsgSummary,
    ScoringSummary,
)
from somnocam.core.schema.sources import SourceSummary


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
    stated_wake_s
        The start and end of each span in which the user said that they were awake.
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
    stated_wake_s: NotRequired[list[list[float]]]


class ResultWarning(TypedDict):
    """A warning.

    Attributes
    ----------
    code, message
        Programs read the code, and people read the message.
    """

    code: str
    message: str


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
        Whether sleep is by the "scoring", the "stager" or the "estimate" ("cole_kripke" in earlier
        results), and whether the measures follow "aasm" or "movement".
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
        The limb movements that come in regular runs. They include an arm's, and a camera misses
        small jerks under a duvet.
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
        The sleeper's snores, and how many were not checked against breathing. Faint snoring is
        often missed, so a count of 0 does not rule it out.
    out_of_step
        The snores left out as someone else's.
    heard_s, fraction, fraction_by_posture
        The time with sound, and the share of it spent snoring.
    loudness_db
        How far the median snore's peak lies above the room's background. It is null without snores,
        if the camera silences the background, and in results from before it was measured.
    pitch_hz, formants_hz, entropy
        The snores' median pitch and resonances, and the multiscale entropy of the sound's level.
    """

    count: int
    by_sound_alone: int
    out_of_step: int
    fraction: float
    heard_s: float
    fraction_by_posture: dict[str, float | None]
    loudness_db: int | None
    pitch_hz: int | None
    formants_hz: list[int | None]
    entropy: dict[str, float] | None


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
    in_view
        Each sleeper in the picture, and whatever else moved there. It is null without video.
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
    in_view: list[SourceSummary] | None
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
        How many of the detected breathing events have been decided, and how many there are.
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
