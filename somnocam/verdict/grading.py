"""Grade what each source of evidence says about sleep apnea.

An index is mild from 5 events an hour, moderate from 15 and severe from 30. The main sensor is
graded by its classifier instead, and is clear only on a full night without any doubt.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from somnocam.core.constants import FULL_SLEEP_S, SHORTEST_NIGHT_S
from somnocam.core.counting import SHORTEST_FOR_INDEX_S, EventIndex, hypopnea_percent, severity_band
from somnocam.core.labels import tags_of
from somnocam.core.schema.breathing import RespiratorySummary, Status, TimeBasis
from somnocam.core.schema.psg import OximetrySummary
from somnocam.core.schema.summary import Questionnaire, ReviewTotals, Summary
from somnocam.core.warning_codes import WarningCode
from somnocam.signals.heart.oximetry import (
    falls_often_by_3,
    is_graded_by_3,
    is_oximeter,
    is_oxygen_low,
)
from somnocam.verdict.evidence import Doubt, Evidence, Grade, Source

_LIKELY = 0.5  # Judgement: the probability of an AHI of 15 from which a night is graded so.
_CLEARLY = 0.6  # Judgement: the probability that it takes to call a night normal, or not normal.
# Fit: the estimated index that reassurance must be under. Lone and shallow events are undercounted,
# and composed nights with an index from this up to 5 were as often abnormal as normal.
_FEW_EVENTS = 2.5
_MOSTLY_USABLE = 0.7  # Judgement: the share of the time in bed that a clear night needs.
BASIS_WORDS: dict[TimeBasis, str] = {
    "sleep": "sleep",
    "likely_sleep": "likely sleep",
    "recording": "recording",
}


def stored_evidence(summary: Summary) -> list[Evidence]:
    """Grade all that a result holds, which is everything but its reviews."""
    evidence = list(_grade_scoring(summary))
    if is_oximeter_alone(summary):
        evidence += _grade_oximeter_alone(summary)
    else:
        evidence.append(_grade_main_sensor(summary))
        evidence += _grade_other_sensors(summary)
        evidence += _grade_oxygen(oximetry_of(summary))
    evidence += grade_questionnaire(summary["questionnaire"])
    return evidence


def grade_classifier(
    source: Source,
    status: Status,
    severity: Mapping[str, float] | None,
    events_per_hour: float | None,
    *,
    usable_share: float,
    doubts: Sequence[Doubt],
) -> Evidence:
    """Grade the main sensor by the probability of each severity.

    Only a full night that is mostly usable, has few events and has no doubt is graded clear. It is
    unclear if there is a doubt, or if it lies between normal and mild.
    """
    is_faint = any(doubt.code == WarningCode.FAINT_BREATHING for doubt in doubts)
    found = Evidence(source, Grade.NO_RESULT, doubts=tuple(doubts))
    if status == "insufficient_data" or severity is None or events_per_hour is None:
        return replace(found, is_faint=is_faint)
    found = replace(found, events_per_hour=events_per_hour, is_provisional=status == "provisional")
    if severity["moderate"] + severity["severe"] >= _LIKELY:
        is_severe = severity["severe"] > severity["moderate"]
        return replace(found, grade=Grade.SEVERE if is_severe else Grade.MODERATE)
    if 1 - severity["normal"] >= _CLEARLY:
        return replace(found, grade=Grade.MILD)
    looks_normal = severity["normal"] >= _CLEARLY and events_per_hour < _FEW_EVENTS
    if doubts or not looks_normal:
        return replace(found, grade=Grade.UNCLEAR, is_faint=is_faint)
    if found.is_provisional or usable_share < _MOSTLY_USABLE:
        return replace(found, grade=Grade.CLEAR_IN_PART)
    return replace(found, grade=Grade.CLEAR)


def grade_review(totals: ReviewTotals, by: Sequence[str], *, is_finished: bool) -> Evidence:
    """Grade a review by its index.

    A review by several annotators is the one in which they settled their differences.
    """
    source = Source.SETTLED_REVIEW if len(by) > 1 else Source.REVIEW
    found = _grade_index(
        source,
        totals["events_per_hour"],
        totals["denominator_s"],
        is_provisional=totals["status"] == "provisional",
    )
    return replace(found, by=tuple(by), is_unfinished=not is_finished, reason=totals["reason"])


def review_notes_evidence(notes: Sequence[str], by: Sequence[str]) -> Evidence:
    """Carry notes on the reviews to the verdict, as a review in progress that found nothing."""
    return Evidence(
        Source.REVIEW, Grade.CLEAR, by=tuple(by), is_unfinished=True, notes=tuple(notes)
    )


def grade_questionnaire(answers: Questionnaire | None) -> Iterator[Evidence]:
    """Yield a risk for an intermediate or high STOP-BANG, and for daytime sleepiness."""
    if answers and answers["risk"] in ("intermediate", "high"):
        yield Evidence(Source.STOP_BANG, Grade.AT_RISK, risk=answers["risk"])
    if answers and answers["sleepiness"] not in (None, "normal"):
        yield Evidence(Source.EPWORTH, Grade.AT_RISK, risk=answers["sleepiness"])


def is_test_clip(summary: Summary) -> bool:
    """Whether this is video that is too short for any result, however clear it is."""
    return bool(summary["setup"]) and summary["recording"]["duration_s"] < SHORTEST_NIGHT_S


def doubts_of(summary: Summary) -> list[Doubt]:
    """Return a night's warnings that forbid reassurance, with the gravest first."""
    doubts = []
    for code in WarningCode:
        if code.forbids_reassurance:
            messages = [each["message"] for each in summary["warnings"] if each["code"] == code]
            doubts += [Doubt(code, message) for message in messages]
    return doubts


def mismatch_messages(summary: Summary) -> list[str]:
    """Return the warning that a night's scoring may be of another study, if it has one."""
    code = WarningCode.SCORING_MISMATCH
    return [each["message"] for each in summary["warnings"] if each["code"] == code]


def estimated_per_hour(respiratory: RespiratorySummary) -> float | None:
    """Return the estimated index, also where one by an AASM rule has taken its place."""
    aasm = respiratory["aasm"]
    return aasm["estimated_per_hour"] if aasm else respiratory["events_per_hour"]


def judged_s(summary: Summary) -> float:
    """Return the usable time, less any that a hypnogram leaves unscored."""
    return summary["recording"]["usable_s"] - summary["respiratory"]["unscored_s"]


def in_bed_s(summary: Summary) -> float:
    """Return the length of the recording, less the time in which the bed was seen to be empty."""
    empty_s = summary["posture"]["time_s"]["empty"] if summary["posture"] else 0
    return max(summary["recording"]["duration_s"] - empty_s, 1)


def per_hour_of(respiratory: RespiratorySummary) -> str:
    """Return the basis of an index in a word or two, for people to read."""
    return BASIS_WORDS[respiratory["basis"]]


def oximetry_of(summary: Summary) -> OximetrySummary | None:
    """Return the SpO2 of this night. It is a home oximeter's or the PSG's, and never both."""
    oximeter = summary["oximeter"]
    if oximeter:
        return oximeter if oximeter["night"] == "this" else None
    return summary["psg"]["oximetry"] if summary["psg"] else None


def is_oximeter_alone(summary: Summary) -> bool:
    """Return whether a night has an oximeter's readings, and neither video nor a PSG's channels."""
    psg = summary["psg"]
    if psg is None or psg["oximetry"] is None:
        return False
    return main_source(summary) == Source.SENSORS and is_oximeter(psg["channels"])


def is_study(summary: Summary) -> bool:
    """Return whether a night is a lab's: it has a technician's scoring, stages or a PSG's channels.

    Those are an EEG, or airflow with a belt. A mat, a belt alone or a CPAP machine is used at home.
    """
    psg = summary["psg"]
    scoring = summary["scoring"]
    if scoring and scoring["scorer"] == "technician":
        return True
    if summary["sleep"]["stages_s"] or summary["sleep"]["whole_study"]:
        return True
    roles = psg["channels"].keys() if psg else set()
    return "eeg" in roles or ("airflow" in roles and bool(roles & {"thorax", "abdomen"}))


def main_source(summary: Summary) -> Source:
    """Return the source that stands for a night's main sensor."""
    is_video = summary["respiratory"]["source"] == "video"
    return Source.VIDEO if is_video else Source.SENSORS


def _grade_main_sensor(summary: Summary) -> Evidence:
    """Grade the classifier's result, which always comes from the estimated index."""
    osa = summary["osa"]
    respiratory = summary["respiratory"]
    found = grade_classifier(
        main_source(summary),
        osa["status"],
        osa["severity"],
        estimated_per_hour(respiratory),
        usable_share=judged_s(summary) / in_bed_s(summary),
        doubts=doubts_of(summary),
    )
    listed = EventIndex(respiratory["event_count"], respiratory["listing_denominator_s"])
    setup = summary["setup"]
    watched_s = judged_s(summary) - respiratory["blind_s"]
    asleep_s = min(listed.seconds, respiratory["denominator_s"])
    lacks_sleep = watched_s >= SHORTEST_NIGHT_S and asleep_s < SHORTEST_FOR_INDEX_S
    return replace(
        found,
        lacks_sleep=lacks_sleep,
        is_tagged=bool(tags_of(summary)),
        denominator_s=respiratory["denominator_s"],
        per_hour_of=per_hour_of(respiratory),
        listed_per_hour=listed.reported,
        is_lower_bound=respiratory["is_lower_bound"],
        is_camera_ready=setup["ready"] if setup and is_test_clip(summary) else None,
        reason=osa["reason"],
    )


def _grade_oximeter_alone(summary: Summary) -> Iterator[Evidence]:
    """Grade a night that has only oxygen, which can show apnea but cannot rule it out."""
    oxygen = list(_grade_oxygen(oximetry_of(summary)))
    has_index = any(each.source == Source.OXIMETRY for each in oxygen)
    grade = Grade.UNCLEAR if has_index else Grade.NO_RESULT
    yield Evidence(Source.SENSORS, grade, doubts=tuple(doubts_of(summary)), is_oximeter_alone=True)
    for each in oxygen:
        yield replace(each, is_oximeter_alone=True)


def _grade_scoring(summary: Summary) -> Iterator[Evidence]:
    """Grade the index of the whole scoring. A hypnogram alone gives no evidence.

    One that may be of another night is never clear. A CPAP device's can only add to the main
    sensor's evidence, so it is not held to be provisional.
    """
    scoring = summary["scoring"]
    if not scoring:
        return
    is_by_device = scoring["scorer"] == "device"
    found = _grade_index(
        Source.DEVICE if is_by_device else Source.TECHNICIAN,
        scoring["events_per_hour"],
        scoring["denominator_s"],
        is_provisional=scoring["denominator_s"] < FULL_SLEEP_S and not is_by_device,
    )
    if mismatch_messages(summary):
        found = replace(found, grade=max(found.grade, Grade.UNCLEAR))
    yield replace(
        found,
        per_hour_of=BASIS_WORDS[scoring["per_hour_of"]],
        hypopnea_rule=hypopnea_percent(scoring["rule"]),
    )


def _grade_other_sensors(summary: Summary) -> Iterator[Evidence]:
    """Grade a PSG's estimate beside a video, and any index by an AASM rule.

    These only add to the main sensor's evidence, so one with too little signal is left out.
    """
    belts = summary["psg"]["belts"] if summary["psg"] else None
    if belts and estimated_per_hour(belts) is not None:
        found = _grade_index(Source.BELTS, estimated_per_hour(belts), belts["denominator_s"])
        yield replace(found, per_hour_of=per_hour_of(belts))
    respiratory = belts or summary["respiratory"]
    aasm = respiratory["aasm"]
    rate = respiratory["events_per_hour"]
    if aasm and rate is not None:
        found = _grade_index(Source.AASM, rate, respiratory["denominator_s"])
        basis = per_hour_of(respiratory)
        yield replace(found, per_hour_of=basis, hypopnea_rule=aasm["hypopnea_rule"])


def _grade_oxygen(oxygen: OximetrySummary | None) -> Iterator[Evidence]:
    """Grade low oxygen, and its falls.

    It takes falls of 4% to give a severity, which those of 3% may then raise. Healthy sleepers
    have some of 3%, so by themselves those only show a risk, and only if they are frequent.
    """
    if oxygen is None:
        return
    if is_oxygen_low(oxygen):
        low = Evidence(Source.LOW_OXYGEN, Grade.AT_RISK)
        yield replace(low, mean_spo2=oxygen["mean"], under_90_s=oxygen["under_90_s"])
    if oxygen["odi_4"] is None:
        return
    falls = _grade_index(Source.OXIMETRY, oxygen["odi_4"], oxygen["denominator_s"])
    by_3 = _grade_index(Source.OXIMETRY, oxygen["odi_3"], oxygen["denominator_s"])
    if falls.grade == Grade.CLEAR and falls_often_by_3(oxygen):
        falls = replace(by_3, grade=Grade.AT_RISK, fall_percent=3)
    elif is_graded_by_3(oxygen) and by_3.grade > falls.grade:
        falls = replace(by_3, fall_percent=3)
    yield replace(falls, per_hour_of=oxygen["denominator"])


def _grade_index(
    source: Source, rate: float | None, denominator_s: float, *, is_provisional: bool = False
) -> Evidence:
    """Grade events an hour by their band. A normal one over a short time is clear only in part."""
    grades = {
        "normal": Grade.CLEAR_IN_PART if is_provisional else Grade.CLEAR,
        "mild": Grade.MILD,
        "moderate": Grade.MODERATE,
        "severe": Grade.SEVERE,
    }
    grade = Grade.NO_RESULT if rate is None else grades[severity_band(rate)]
    return Evidence(source, grade, rate, denominator_s, is_provisional)
