"""The type of a row of `cohort.csv`."""

from typing_extensions import TypedDict


class CohortRow(TypedDict, total=False):
    """One night of a batch. The keys are the table's columns, and the manifest's own follow.

    Attributes
    ----------
    id, person, tags, ahi, video, psg, scoring
        As in the manifest.
    status, reason, result
        "done", "failed" or "waiting", the reason for a failure, and the result's folder.
    verdict, verdict_source
        The headline, and the source that decided it.
    technician_events_per_hour, technician_denominator_s, scorer
        The scoring's index of the whole study, its time, and "technician" or "device".
    reviewed_events_per_hour, reviewed_denominator_s, review
        The index by the review in use, its time, and that review's name.
    psg_events_per_hour, psg_denominator_s
        The PSG's own automatic index, and its time.
    unaided_events_per_hour, unaided_probability, unaided_denominator_s
        The result by the video alone. It is empty without video, or if times awake were stated.
    shared_s, shared_unaided_events_per_hour, shared_reference_events_per_hour
        The time that video and scoring share, and each one's index in it. Validate with these.
    shared_unaided_denominator_s, shared_reference_denominator_s
        The time of each of those.
    osa_status, events_per_hour, rule, denominator, denominator_s, probability
        The automatic result, which a hypnogram and SpO2 help.
    p_normal, p_mild, p_moderate, p_severe
        The probability of each severity.
    start, duration_s, usable_s, breathing_rate_bpm, total_sleep_s, sleep_definition
        The recording and its sleep, as in `summary.json`.
    dominant_posture, supine_fraction, positional
        The main posture, the share of time on the back, and 1 or 0 for positional apnea.
    snoring_fraction, psg_offset_s, odi_3
        The share of time with snoring, the sync offset, and the desaturations of 3% an hour.
    warnings
        The codes of the night's warnings.
    """

    id: str
    status: str
    reason: str | None
    result: str | None
    verdict: str | None
    start: str | None
    duration_s: float | None
    usable_s: float | None
    osa_status: str | None
    events_per_hour: float | None
    probability: float | None
    p_normal: float | None
    p_mild: float | None
    p_moderate: float | None
    p_severe: float | None
    breathing_rate_bpm: float | None
    total_sleep_s: float | None
    dominant_posture: str | None
    supine_fraction: float | None
    positional: int | None
    psg_offset_s: float | None
    odi_3: float | None
    snoring_fraction: float | None
    warnings: str | None
    person: str | None
    ahi: float | None
    video: str | None
    psg: str | None
    scoring: str | None
    verdict_source: str | None
    technician_events_per_hour: float | None
    reviewed_events_per_hour: float | None
    rule: str | None
    denominator: str | None
    denominator_s: float | None
    sleep_definition: str | None
    tags: str | None
    unaided_events_per_hour: float | None
    unaided_probability: float | None
    unaided_denominator_s: float | None
    shared_s: float | None
    shared_unaided_events_per_hour: float | None
    shared_unaided_denominator_s: float | None
    shared_reference_events_per_hour: float | None
    shared_reference_denominator_s: float | None
    technician_denominator_s: float | None
    scorer: str | None
    psg_events_per_hour: float | None
    psg_denominator_s: float | None
    reviewed_denominator_s: float | None
    review: str | None
