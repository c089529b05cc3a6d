"""The warnings that a result can carry, and whether each forbids reassurance."""

from enum import StrEnum

_NO_DOUBT = None
_MUCH_UNSEEN = "much of the recording could not be scored"
_NO_BREATHING = "no breathing could be followed"


class WarningCode(StrEnum):
    """The code of a warning. Each member is defined by its code, its doubt and its description.

    To add a warning, add a member, raise it where its cause is found, and run
    `python -m tools.reference`.

    Attributes
    ----------
    doubt
        If the night may hold more apnea than was counted, this says why in the few words of a
        headline, and the warning forbids reassurance. Otherwise it is None.
    description
        One sentence on the cause, for docs/reference.md.
    """

    doubt: str | None
    description: str

    def __new__(cls, code: str, doubt: str | None, description: str) -> "WarningCode":
        member = str.__new__(cls, code)
        member._value_ = code
        member.doubt = doubt
        member.description = description
        return member

    @classmethod
    def named(cls, code: str) -> "WarningCode":
        """Return the member for a code as a result stores it, such as "too_dark"."""
        return cls[code.upper()]

    @property
    def forbids_reassurance(self) -> bool:
        """Whether a night with this warning can never be graded clear."""
        return self.doubt is not None

    # The count may be wrong. Of a night's doubts, its headline names the first in this order.
    SECOND_SLEEPER = (
        "second_sleeper",
        "two people are in view",
        "Two sleepers are in view, and nothing says which is meant.",
    )
    OTHER_SIDE = (
        "other_side",
        "the side may be the wrong one",
        "The only sleeper, or the wearer of a sensor, is not on the side that was given.",
    )
    SCORING_MISMATCH = (
        "scoring_mismatch",
        "the scoring may be of another patient or night",
        "The scoring's patient code, hours or events do not fit the PSG.",
    )
    LONG_PAUSES = (
        "long_pauses",
        "breathing seemed to stop for minutes at a time",
        "Breathing repeatedly seemed to stop for minutes.",
    )
    OXIMETER_UNDATED = (
        "oximeter_undated",
        "oxygen was abnormal, but perhaps on another night",
        "An oximeter's file is abnormal, but nothing ties it to this night.",
    )
    TIMING_ASSUMED = (
        "timing_assumed",
        "the frame rate is only assumed",
        "The video has no timestamps, and no frame rate was given.",
    )
    FRAME_RATE_DOUBTFUL = (
        "frame_rate_doubtful",
        "the frame rate may be wrong",
        "The files' times do not fit their frame rate.",
    )
    UNSCORED_EVENTS = (
        "unscored_events",
        "there are events in time that has no sleep stage",
        "The events in time without a stage could make the night abnormal.",
    )
    EVENTS_WHILE_AWAKE = (
        "events_while_awake",
        "there are events in the time that was taken as awake",
        "The events in the stated or the likely wake could make the night abnormal.",
    )

    # Time was lost because breathing did not show, which apnea itself can cause.
    FAINT_BREATHING = (
        "faint_breathing",
        "breathing was too faint for part of the night",
        "Over 10% of the breathing was too faint to rule events out.",
    )
    MIXED_SOURCES = (
        "mixed_sources",
        "your breathing could not always be told from another's",
        "For over 10% of the time, a partner or something else hid the breathing.",
    )
    LOW_FRAME_RATE = (
        "low_frame_rate",
        "the frame rate was too low for part of the night",
        "Over 10% of the time had too few frames.",
    )
    LOW_COVERAGE = "low_coverage", _MUCH_UNSEEN, "Under 70% of the time was usable."
    TOO_COMPRESSED = "too_compressed", _MUCH_UNSEEN, "Compression may hide small breaths."
    SHORT_CLIPS = (
        "short_clips",
        "the clips are too short to show apneas",
        "The clips are too short to show apneas.",
    )
    NO_BREATHING_SEEN = "no_breathing_seen", _NO_BREATHING, "The video shows no breathing."
    NO_BREATHING_CHANNEL = (
        "no_breathing_channel",
        _NO_BREATHING,
        "No channel is known to show breathing.",
    )
    TOO_SHORT = "too_short", _NO_BREATHING, "The video is too short to find breathing."

    # Time was lost whatever the breathing did. It is in no denominator, and a night that lacks
    # much of it is never graded clear.
    GAPS = "gaps", _NO_DOUBT, "Some time is missing."
    DAMAGED_VIDEO = "damaged_video", _NO_DOUBT, "Some pictures could not be decoded."
    CUT_OFF = "cut_off", _NO_DOUBT, "A file ends early."
    UNREADABLE_SEGMENT = "unreadable_segment", _NO_DOUBT, "A segment could not be read."
    UNDATED_FILE = "undated_file", _NO_DOUBT, "A file without a time was left out."
    RECORDING_INCOMPLETE = (
        "recording_incomplete",
        _NO_DOUBT,
        "A live recording began late or ended early.",
    )
    DISTURBED_PICTURE = (
        "disturbed_picture",
        _NO_DOUBT,
        "Darkness, light, bumps or insects took over 10% of the time.",
    )
    UNSCORED_TIME = "unscored_time", _NO_DOUBT, "A hypnogram leaves time without a stage."

    # These are advice on the camera. If they hide breathing, a warning above says so.
    TOO_DARK = "too_dark", _NO_DOUBT, "The picture is too dark."
    TOO_FAR = "too_far", _NO_DOUBT, "The bed is small in the picture."
    BED_MISPLACED = "bed_misplaced", _NO_DOUBT, "Nothing breathes in the box that was drawn."

    # The time of day may be wrong, but the length of an event or of an hour is not.
    TIMESTAMPS_OUT_OF_ORDER = (
        "timestamps_out_of_order",
        _NO_DOUBT,
        "Stray timestamps were corrected.",
    )
    TIMESTAMPS_RESTART = (
        "timestamps_restart",
        _NO_DOUBT,
        "Timestamps jumped, and the parts were joined.",
    )
    ORDER_ASSUMED = "order_assumed", _NO_DOUBT, "Undated segments were joined by name."
    CLOCK_CHANGE = "clock_change", _NO_DOUBT, "The clocks changed in the night."
    DATE_UNCLEAR = "date_unclear", _NO_DOUBT, "Day and month may be swapped."
    TIMES_IN_UTC = "times_in_utc", _NO_DOUBT, "The sleeper's time zone is unknown."
    FRAME_RATE_CORRECTED = (
        "frame_rate_corrected",
        _NO_DOUBT,
        "The frame rate was taken from the files' times.",
    )

    # Posture plays no part in the verdict.
    NO_BED_FOUND = "no_bed_found", _NO_DOUBT, "No bed was found, so posture is unknown."
    POSTURE_UNSURE = "posture_unsure", _NO_DOUBT, "Posture is unknown for over 30% of the time."
    AXES_ASSUMED = "axes_assumed", _NO_DOUBT, "An accelerometer's axes are assumed."

    # A further source is weakened or left out. The main sensor's estimate is weighed all the same.
    PSG = "psg", _NO_DOUBT, "Part of the PSG was left out or is doubtful."
    SCORING = "scoring", _NO_DOUBT, "Part of the scoring was left out or is doubtful."
    OXIMETER = "oximeter", _NO_DOUBT, "Part of the oximeter's file was left out or is doubtful."
    OXIMETER_UNMATCHED = (
        "oximeter_unmatched",
        _NO_DOUBT,
        "The oximeter's clock could not be matched.",
    )
    UNUSED_FILES = "unused_files", _NO_DOUBT, "A file that came with the night was not used."
    UNUSED_CHANNELS = (
        "unused_channels",
        _NO_DOUBT,
        "A likely breathing or SpO2 channel was not used.",
    )
    RULE_NOT_APPLIED = (
        "rule_not_applied",
        _NO_DOUBT,
        "A hypopnea rule lacks working airflow or SpO2.",
    )
    NO_AROUSALS = "no_arousals", _NO_DOUBT, "Rule 1A has no scored arousals to count."
    SPO2_MISSING = "spo2_missing", _NO_DOUBT, "Some hypopneas were counted without SpO2."

    # This can only overstate severity.
    EARLIER_MODEL = (
        "earlier_model",
        _NO_DOUBT,
        "A classifier from version 0.2.0 may overstate severity.",
    )


CodedMessage = tuple[WarningCode, str]
"""A warning's code, and its message for people."""
