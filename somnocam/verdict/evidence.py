"""What one source of evidence says about sleep apnea, as plain data."""

from dataclasses import dataclass
from enum import IntEnum, StrEnum

from somnocam.core.warning_codes import WarningCode


class Source(StrEnum):
    """Who or what gave a piece of evidence. A verdict lists its evidence in this order."""

    TECHNICIAN = "technician"
    SETTLED_REVIEW = "settled_review"
    REVIEW = "review"
    AASM = "aasm"  # a PSG's airflow and SpO2, by a hypopnea rule
    VIDEO = "video"
    SENSORS = "sensors"  # of a night without video
    BELTS = "belts"  # of a PSG beside a video
    DEVICE = "device"  # the events that a CPAP device found by itself
    LOW_OXYGEN = "low_oxygen"
    OXIMETRY = "oximetry"  # the falls in oxygen
    STOP_BANG = "stop_bang"
    EPWORTH = "epworth"

    @property
    def is_human(self) -> bool:
        """Whether a person scored the events."""
        return self in (Source.TECHNICIAN, Source.SETTLED_REVIEW, Source.REVIEW)

    @property
    def is_main(self) -> bool:
        """Whether this is the automatic analysis of the night's main sensor."""
        return self in (Source.VIDEO, Source.SENSORS)

    @property
    def is_questionnaire(self) -> bool:
        """Whether this comes from answers, and not from the night."""
        return self in (Source.STOP_BANG, Source.EPWORTH)


class Grade(IntEnum):
    """What a source says, from the most reassuring to the gravest.

    Too little signal ranks above every grade that could reassure.
    """

    CLEAR = 0
    CLEAR_IN_PART = 1
    AT_RISK = 2
    UNCLEAR = 3
    NO_RESULT = 4
    MILD = 5
    MODERATE = 6
    SEVERE = 7


@dataclass(frozen=True)
class Doubt:
    """A warning that forbids reassurance. Over several nights, `on_nights` of them have it."""

    code: WarningCode
    message: str
    on_nights: int | None = None


@dataclass(frozen=True)
class Evidence:
    """What one source says.

    Attributes
    ----------
    events_per_hour, denominator_s
        The source's index, and the time over which it was counted.
    listed_per_hour
        For the main sensor, the plain count of its listed events, from which a review starts.
    is_provisional
        Whether that time is too short for a full result.
    is_faint
        Whether faint breathing is why there is no clear result.
    lacks_sleep
        Whether there is no result because the sleeper seemed awake, although breathing was clear.
    is_lower_bound
        Whether its index rests on faint breathing, so that the truth may be graver.
    is_tagged
        Whether the night has a tag, and so may have been treated.
    is_oximeter_alone
        Whether it comes from a night in which only an oximeter was worn.
    doubts
        For the main sensor, the warnings that forbid reassurance, with the gravest first.
    notes
        What the user should be told beside the verdict, although it changes nothing.
    is_camera_ready
        For a test clip, whether the camera's set-up is good. It is None for any other recording.
    per_hour_of
        What the counted time is, in a word or two.
    hypopnea_rule
        For an index by an AASM rule, 3 or 4.
    fall_percent
        For oximetry, the size of the falls that its index counts.
    mean_spo2, under_90_s
        How low oxygen was, if it was low.
    by, is_unfinished
        The annotators of a review, and whether it is still in progress.
    review_name, is_in_use
        A review's name in words, and whether it is the one that the night's outputs use.
    is_reopened, has_undecided
        Whether a review in progress was finished before, and whether a review leaves any detected
        events undecided.
    risk
        The band of a questionnaire.
    reason
        Why the source falls short of a full result, as a sentence for people.
    on_nights
        In a verdict on several nights, the number that this holds for. It is None for an average.
    other_nights
        The number of further nights that other sources grade as gravely.
    night
        Among several nights, the title of the one that this is of.
    """

    source: Source
    grade: Grade
    events_per_hour: float | None = None
    denominator_s: float | None = None
    is_provisional: bool = False
    is_faint: bool = False
    lacks_sleep: bool = False
    is_lower_bound: bool = False
    is_tagged: bool = False
    is_oximeter_alone: bool = False
    by: tuple[str, ...] = ()
    is_unfinished: bool = False
    risk: str | None = None
    reason: str | None = None
    on_nights: int | None = None
    other_nights: int = 0
    night: str | None = None
    listed_per_hour: float | None = None
    per_hour_of: str | None = None
    hypopnea_rule: int | None = None
    is_camera_ready: bool | None = None
    doubts: tuple[Doubt, ...] = ()
    notes: tuple[str, ...] = ()
    fall_percent: int = 4
    mean_spo2: float | None = None
    under_90_s: float = 0
    review_name: str | None = None
    is_in_use: bool = False
    is_reopened: bool = False
    has_undecided: bool = False
