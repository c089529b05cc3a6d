"""Say what to do next, given a verdict.

The arguments are named as in `wording`.
"""

from collections.abc import Sequence

from somnocam.core.warning_codes import WarningCode
from somnocam.verdict.evidence import Evidence, Grade, Source
from somnocam.verdict.wording import (
    all_doubts,
    describe_figure,
    doubt_in_headline,
    find_low_oxygen,
    is_overruled,
    is_scored_study,
    is_unreadable_review,
)

_SEE_A_DOCTOR = "Take this report to a doctor and ask about a sleep study."
_FOR_A_STUDY = "A sleep doctor should interpret this study."
_IF_SYMPTOMS = (
    "See a doctor if you snore loudly, are sleepy by day, or have been seen to stop breathing."
)
_NOT_NORMAL = "This does not mean that breathing was normal."
_IF_FAINT = (
    f"{_NOT_NORMAL} Record another night with the camera closer, a patterned cover, or a higher "
    "recording quality."
)
_IF_AWAKE = (
    f"{_NOT_NORMAL} Nearly all of the recording looked like time awake. Record a night in which "
    "you sleep, and see a doctor if you did sleep through this one."
)
_IF_READY = (
    "Breathing is clear in this clip, so the camera is ready. A test clip is too short to say "
    "anything about sleep apnea, so now record a whole night."
)
_IF_NOT_READY = f"{_NOT_NORMAL} Change the camera's set-up, and try another clip."
_CAMERA_LIMIT = (
    "A camera can make moderate or severe sleep apnea less likely, but it cannot rule out mild "
    "sleep apnea."
)
_IF_TAGGED = "This night has a tag, so it does not show how you sleep on a usual night."
_IF_TREATED = "This night was on CPAP, so it does not show how you sleep without it."
_CHECK_SCORING = "First check that the scoring belongs to this study."
_IF_UNDATED_OXYGEN = (
    "Oxygen was low or often fell in the oximeter's file. If that file is yours, see a doctor soon."
)
_OXIMETER_LIMIT = "Oxygen seldom fell, but many pauses in breathing lower it too little to show."
_IF_TOO_FEW_READINGS = f"{_NOT_NORMAL} Wear the oximeter for a whole night."
_CHOOSE_SIDE = "Choose your own side of the picture, and the night is measured again."
_IF_IN_DOUBT = {
    WarningCode.SECOND_SLEEPER: f"{_CHOOSE_SIDE} {_IF_SYMPTOMS}",
    WarningCode.OTHER_SIDE: f"{_CHOOSE_SIDE} {_IF_SYMPTOMS}",
    WarningCode.LONG_PAUSES: f"Long pauses can be a sign of sleep apnea. {_SEE_A_DOCTOR}",
    WarningCode.TIMING_ASSUMED: f"Confirm the camera's frame rate. {_IF_SYMPTOMS}",
}


def write_advice(decisive: Evidence, evidence: Sequence[Evidence], nights: int) -> str:
    """Return what to do next.

    Any sign from another sensor or from a questionnaire is a reason to see a doctor. A scored study
    gets no advice for a patient.
    """
    advice = _FOR_A_STUDY
    if not is_scored_study(evidence):
        advice = _advice_from_signs(decisive, evidence, nights)
    if any(doubt.code == WarningCode.SCORING_MISMATCH for doubt in all_doubts(evidence)):
        return f"{_CHECK_SCORING} {advice}"
    is_treated = any(each.source == Source.DEVICE for each in evidence)
    if decisive.grade <= Grade.CLEAR_IN_PART and is_treated:
        return f"{_IF_TREATED} {advice}"
    if decisive.grade <= Grade.CLEAR_IN_PART and any(each.is_tagged for each in evidence):
        return f"{_IF_TAGGED} {advice}"
    return advice


def _advice_from_signs(decisive: Evidence, evidence: Sequence[Evidence], nights: int) -> str:
    signs = _describe_other_signs(decisive, evidence)
    about_oxygen = _oxygen_advice(evidence, nights)
    if about_oxygen:
        also = f" Also, {signs}." if signs else ""
        return f"{about_oxygen}{also} {_SEE_A_DOCTOR}"
    if decisive.is_oximeter_alone and decisive.source.is_main and signs:
        return f"The reason is that {signs}. {_SEE_A_DOCTOR}"
    if decisive.grade == Grade.AT_RISK:
        return f"Few breathing events were found. But {signs}. {_SEE_A_DOCTOR}"
    if decisive.grade == Grade.CLEAR and _is_by_camera_alone(evidence):
        return f"{_CAMERA_LIMIT} {_IF_SYMPTOMS}"

    if _describe_sign(decisive):
        text = f"The reason is that {signs}. {_SEE_A_DOCTOR}"
    elif not signs or decisive.grade >= Grade.MODERATE:
        text = _advice_for_grade(decisive, nights)
    elif decisive.grade == Grade.NO_RESULT:
        text = f"{_advice_for_grade(decisive, nights)} Also, {signs}. {_SEE_A_DOCTOR}"
    else:
        text = f"Also, {signs}. {_SEE_A_DOCTOR}"

    if decisive.grade == Grade.CLEAR_IN_PART and _is_by_camera_alone(evidence):
        return f"{text} A camera cannot rule out mild sleep apnea."
    if is_overruled(evidence[0], decisive) and decisive.grade >= Grade.MILD:
        return f"The sources disagree, and this advice follows the graver. {text}"
    return text


def _oxygen_advice(evidence: Sequence[Evidence], nights: int) -> str | None:
    """Return the sentences on oxygen that come before any other advice, if there are any."""
    low_oxygen = find_low_oxygen(evidence)
    if low_oxygen:
        return (
            f"Oxygen was low ({describe_figure(low_oxygen, nights)}), so see a doctor soon. Sleep "
            "apnea is only one of its causes."
        )
    if any(doubt.code == WarningCode.OXIMETER_UNDATED for doubt in all_doubts(evidence)):
        return _IF_UNDATED_OXYGEN
    return None


def _advice_for_grade(evidence: Evidence, nights: int) -> str:
    """Return the advice that follows from one source alone."""
    is_automatic = evidence.source.is_main
    if is_automatic and evidence.is_oximeter_alone:
        opening = _OXIMETER_LIMIT if evidence.grade == Grade.UNCLEAR else _IF_TOO_FEW_READINGS
        return f"{opening} {_IF_SYMPTOMS}"
    if is_automatic and evidence.on_nights:
        if evidence.grade == Grade.MILD:
            return "Some nights showed mild signs. Show this page to a doctor if you have symptoms."
        return "Apnea varies from night to night. Show this page to a doctor."
    match evidence.grade:
        case Grade.NO_RESULT if is_automatic:
            return _advice_without_result(evidence)
        case Grade.MODERATE | Grade.SEVERE:
            return _SEE_A_DOCTOR
        case Grade.MILD if is_automatic:
            opening = "Shallow events are missed, so it may be more than mild."
        case Grade.MILD:
            return _IF_SYMPTOMS
        case Grade.UNCLEAR if evidence.doubts and evidence.doubts[0].code in _IF_IN_DOUBT:
            return _IF_IN_DOUBT[evidence.doubts[0].code]
        case Grade.UNCLEAR if is_unreadable_review(evidence):
            opening = "A review may have found more than the automatic analysis did."
        case Grade.UNCLEAR | Grade.NO_RESULT:
            opening = _IF_FAINT if evidence.is_faint else "Record another night."
        case Grade.CLEAR_IN_PART:
            opening = "Apnea can be confined to part of a night, so record a whole one."
        case _:
            seen = "One night" if nights == 1 else "Even several nights"
            opening = f"{seen} cannot rule out sleep apnea."
    return f"{opening} {_IF_SYMPTOMS}"


def _advice_without_result(evidence: Evidence) -> str:
    """Return how to get a result next time, when the main sensor gave none."""
    if doubt_in_headline(evidence):
        return f"{_NOT_NORMAL} {_CHOOSE_SIDE}"
    if evidence.is_camera_ready:
        return _IF_READY
    if evidence.lacks_sleep:
        return _IF_AWAKE
    if any(doubt.code == WarningCode.NO_BREATHING_SEEN for doubt in evidence.doubts):
        return f"{_NOT_NORMAL} Put the likely cause right, and try again."  # The doubt names it.
    if evidence.is_camera_ready is not None:
        return _IF_NOT_READY
    if evidence.is_faint:
        return _IF_FAINT
    if evidence.source == Source.VIDEO:
        return f"{_NOT_NORMAL} Record a whole night with the chest and abdomen in view."
    return f"{_NOT_NORMAL} Record a whole night with a breathing sensor that works."


def _describe_other_signs(decisive: Evidence, evidence: Sequence[Evidence]) -> str:
    """Return the signs from further sensors and questionnaires, joined by "and"."""
    # A PSG's two indices are of the same channels, so only the graver is given as a reason.
    of_psg = [each for each in evidence if each.source in (Source.AASM, Source.BELTS)]
    of_psg.sort(key=lambda each: (each.grade, each is decisive))
    milder_of_psg = of_psg[:-1]
    signs = [_describe_sign(each) for each in evidence if each not in milder_of_psg]
    return " and ".join(sign for sign in signs if sign)


def _describe_sign(evidence: Evidence) -> str | None:
    """Return a sign of sleep apnea, if it comes from neither a person nor the main sensor."""
    if evidence.grade == Grade.CLEAR:
        return None
    match evidence.source:
        case Source.STOP_BANG:
            level = "high" if evidence.risk == "high" else "raised"
            return f"the questionnaire shows a {level} risk"
        case Source.EPWORTH:
            return "the Epworth total shows daytime sleepiness"
        case Source.OXIMETRY:
            rate = f"{evidence.events_per_hour:.0f} times an hour"
            return f"oxygen fell by {evidence.fall_percent}% or more {rate}"
        case Source.BELTS | Source.AASM:
            return f"the PSG's sensors show {evidence.events_per_hour:.0f} events an hour"
        case Source.DEVICE if evidence.grade >= Grade.MILD:
            return f"the CPAP device counted {evidence.events_per_hour:.0f} events an hour"
    return None


def _is_by_camera_alone(evidence: Sequence[Evidence]) -> bool:
    """Return whether a camera's events are the only ones, reviewed or not."""
    sources = {each.source for each in evidence}
    return Source.VIDEO in sources and sources.isdisjoint({Source.TECHNICIAN, Source.AASM})
