"""The warnings that a result can carry, and whether each forbids reassurance."""

from enum import StrEnum

_NO_DOUBT = None
_MUCH_UNSEEN = "much of the recording could not be scored"
_NO_BREATHING = "no breathing could be followed"


class WarningCode(StrEnum):
    """A member cannot be defined without saying whether it forbids reassurance.

    One does if the night may hold more apnea than was counted. It then has a `doubt`, which says
    why in the few words of a headline.
    """

    doubt: str | None

    def __new__(cls, code: str, doubt: str | None) -> "WarningCode":
        member = str.__new__(cls, code)
        member._value_ = code
        member.doubt = doubt
        return member

    @classmethod
    def named(cls, code: str) -> "WarningCode":
        return cls[code.upper()]

    @property
    def forbids_reassurance(self) -> bool:
        return self.doubt is not None

    # The count may be wrong. Of a night's doubts, its headline names the first in this order.
    SECOND_SLEEPER = "second_sleeper", "two people are in view"
    LONG_PAUSES = "long_pauses", "breathing seemed to stop for minutes at a time"
    OXIMETER_UNDATED = "oximeter_undated", "oxygen was abnormal, but perhaps on another night"
    TIMING_ASSUMED = "timing_assumed", "the frame rate is only assumed"
    FRAME_RATE_DOUBTFUL = "frame_rate_doubtful", "the frame rate may be wrong"
    UNSCORED_EVENTS = "unscored_events", "there are events in time that has no sleep stage"

    # Time was lost because breathing did not show, which apnea itself can cause.
    FAINT_BREATHING = "faint_breathing", "breathing was too faint for part of the night"
    LOW_FRAME_RATE = "low_frame_rate", "the frame rate was too low for part of the night"
    LOW_COVERAGE = "low_coverage", _MUCH_UNSEEN
    TOO_COMPRESSED = "too_compressed", _MUCH_UNSEEN
    SHORT_CLIPS = "short_clips", "the clips are too short to show apneas"
    NO_BREATHING_SEEN = "no_breathing_seen", _NO_BREATHING
    NO_BREATHING_CHANNEL = "no_breathing_channel", _NO_BREATHING
    TOO_SHORT = "too_short", _NO_BREATHING

    # Time was lost whatever the breathing did. It is in no denominator, and a night that lacks
    # much of it is never graded clear.
    GAPS = "gaps", _NO_DOUBT
    DAMAGED_VIDEO = "damaged_video", _NO_DOUBT
    CUT_OFF = "cut_off", _NO_DOUBT
    UNREADABLE_SEGMENT = "unreadable_segment", _NO_DOUBT
    UNDATED_FILE = "undated_file", _NO_DOUBT
    RECORDING_INCOMPLETE = "recording_incomplete", _NO_DOUBT
    DISTURBED_PICTURE = "disturbed_picture", _NO_DOUBT
    UNSCORED_TIME = "unscored_time", _NO_DOUBT

    # These are advice on the camera. If they hide breathing, a warning above says so.
    TOO_DARK = "too_dark", _NO_DOUBT
    TOO_FAR = "too_far", _NO_DOUBT

    # The time of day may be wrong, but the length of an event or of an hour is not.
    TIMESTAMPS_OUT_OF_ORDER = "timestamps_out_of_order", _NO_DOUBT
    TIMESTAMPS_RESTART = "timestamps_restart", _NO_DOUBT
    ORDER_ASSUMED = "order_assumed", _NO_DOUBT
    CLOCK_CHANGE = "clock_change", _NO_DOUBT
    DATE_UNCLEAR = "date_unclear", _NO_DOUBT
    TIMES_IN_UTC = "times_in_utc", _NO_DOUBT
    FRAME_RATE_CORRECTED = "frame_rate_corrected", _NO_DOUBT

    # Posture plays no part in the verdict.
    NO_BED_FOUND = "no_bed_found", _NO_DOUBT
    POSTURE_UNSURE = "posture_unsure", _NO_DOUBT
    AXES_ASSUMED = "axes_assumed", _NO_DOUBT

    # A further source is weakened or left out. The main sensor's estimate is weighed all the same.
    PSG = "psg", _NO_DOUBT
    SCORING = "scoring", _NO_DOUBT
    OXIMETER = "oximeter", _NO_DOUBT
    OXIMETER_UNMATCHED = "oximeter_unmatched", _NO_DOUBT
    UNUSED_FILES = "unused_files", _NO_DOUBT
    UNUSED_CHANNELS = "unused_channels", _NO_DOUBT
    RULE_NOT_APPLIED = "rule_not_applied", _NO_DOUBT
    NO_AROUSALS = "no_arousals", _NO_DOUBT
    SPO2_MISSING = "spo2_missing", _NO_DOUBT

    # This can only overstate severity.
    EARLIER_MODEL = "earlier_model", _NO_DOUBT


CodedMessage = tuple[WarningCode, str]
"""A warning's code, and its message for people."""
