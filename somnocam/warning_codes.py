"""The warnings that a result can carry, and whether each forbids reassurance."""

from enum import StrEnum

_DOUBT = True  # the night may hold more events than were counted
_NOTE = False


class WarningCode(StrEnum):
    """A member cannot be defined without saying whether it forbids reassurance."""

    forbids_reassurance: bool

    def __new__(cls, code: str, forbids_reassurance: bool) -> "WarningCode":
        member = str.__new__(cls, code)
        member._value_ = code
        member.forbids_reassurance = forbids_reassurance
        return member

    @classmethod
    def named(cls, code: str) -> "WarningCode":
        return cls[code.upper()]

    NO_BREATHING_SEEN = "no_breathing_seen", _NOTE
    TOO_SHORT = "too_short", _NOTE
    LOW_FRAME_RATE = "low_frame_rate", _NOTE
    FAINT_BREATHING = "faint_breathing", _NOTE
    SHORT_CLIPS = "short_clips", _NOTE
    LOW_COVERAGE = "low_coverage", _NOTE
    TOO_DARK = "too_dark", _NOTE
    TOO_FAR = "too_far", _NOTE
    TOO_COMPRESSED = "too_compressed", _NOTE
    DISTURBED_PICTURE = "disturbed_picture", _NOTE
    NO_BED_FOUND = "no_bed_found", _NOTE
    POSTURE_UNSURE = "posture_unsure", _NOTE
    SECOND_SLEEPER = "second_sleeper", _DOUBT
    OXIMETER_UNMATCHED = "oximeter_unmatched", _NOTE
    EARLIER_MODEL = "earlier_model", _NOTE
    PSG = "psg", _NOTE
    SCORING = "scoring", _NOTE
    OXIMETER = "oximeter", _NOTE
    UNUSED_FILES = "unused_files", _NOTE
    UNUSED_CHANNELS = "unused_channels", _NOTE
    UNSCORED_TIME = "unscored_time", _NOTE
    UNSCORED_EVENTS = "unscored_events", _DOUBT
    RULE_NOT_APPLIED = "rule_not_applied", _NOTE
    NO_AROUSALS = "no_arousals", _NOTE
    SPO2_MISSING = "spo2_missing", _NOTE
    QUESTIONNAIRE_DROPPED = "questionnaire_dropped", _NOTE  # only in stored results
    NO_BREATHING_CHANNEL = "no_breathing_channel", _NOTE
    AXES_ASSUMED = "axes_assumed", _NOTE
    RECORDING_INCOMPLETE = "recording_incomplete", _NOTE
    GAPS = "gaps", _NOTE
    DAMAGED_VIDEO = "damaged_video", _NOTE
    CUT_OFF = "cut_off", _NOTE
    UNREADABLE_SEGMENT = "unreadable_segment", _NOTE
    UNDATED_FILE = "undated_file", _NOTE
    TIMING_ASSUMED = "timing_assumed", _DOUBT
    TIMESTAMPS_OUT_OF_ORDER = "timestamps_out_of_order", _NOTE
    TIMESTAMPS_RESTART = "timestamps_restart", _NOTE
    ORDER_ASSUMED = "order_assumed", _NOTE
    CLOCK_CHANGE = "clock_change", _NOTE
    DATE_UNCLEAR = "date_unclear", _NOTE
    TIMES_IN_UTC = "times_in_utc", _NOTE
    FRAME_RATE_CORRECTED = "frame_rate_corrected", _NOTE
    FRAME_RATE_DOUBTFUL = "frame_rate_doubtful", _DOUBT


Note = tuple[WarningCode, str]
"""A warning's code, and its message for people."""
