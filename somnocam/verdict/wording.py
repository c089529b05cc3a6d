"""Put a verdict into words."""

from collections.abc import Sequence

from somnocam.core.warning_codes import WarningCode
from somnocam.core.words import format_duration
from somnocam.core.words import format_nights as counted_nights
from somnocam.verdict.evidence import Doubt, Evidence, Grade, Source

RULE_NAMES = {3: "by AASM rule 1A (3% or arousal)", 4: "by AASM rule 1B (4%)"}
_SEE_A_DOCTOR = "Take this report to a doctor and ask about a sleep study."
_IF_SYMPTOMS = (
    "See a doctor if you snore loudly, are sleepy by day, or have been seen to stop breathing."
)
_NOT_NORMAL = "This does not mean that breathing was normal."
_IF_FAINT = (
    f"{_NOT_NORMAL} Record another night with the camera closer, a patterned cover, or a higher "
    "recording quality."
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
_IF_UNDATED_OXYGEN = (
    "Oxygen was low or often fell in the oximeter's file. If that file is yours, see a doctor soon."
)
_IF_IN_DOUBT = {
    WarningCode.SECOND_SLEEPER: "Mark your own side of the bed, or record a night alone. "
    + _IF_SYMPTOMS,
    WarningCode.LONG_PAUSES: f"Long pauses can be a sign of sleep apnea. {_SEE_A_DOCTOR}",
    WarningCode.TIMING_ASSUMED: f"Confirm the camera's frame rate. {_IF_SYMPTOMS}",
}
_LABELS = {
    Source.TECHNICIAN: "Technician's scoring",
    Source.AASM: "PSG by AASM rules (automatic)",
    Source.VIDEO: "Video (automatic)",
    Source.SENSORS: "Sensors (automatic)",
    Source.BELTS: "PSG sensors (automatic)",
    Source.LOW_OXYGEN: "Low oxygen",
    Source.OXIMETRY: "Oximetry (automatic)",
    Source.STOP_BANG: "STOP-BANG",
    Source.EPWORTH: "Epworth",
    Source.SETTLED_REVIEW: "Settled review",
    Source.REVIEW: "Review",
}
_METHODS = {
    Source.TECHNICIAN: "as scored",
    **dict.fromkeys([Source.REVIEW, Source.SETTLED_REVIEW], "as reviewed"),
    **dict.fromkeys([Source.VIDEO, Source.SENSORS, Source.BELTS], "estimated"),
}
_FINDINGS = {
    Grade.CLEAR: "under 5 events an hour",
    Grade.CLEAR_IN_PART: "under 5 events an hour in the part seen",
    Grade.AT_RISK: "other signs point to sleep apnea",
    Grade.UNCLEAR: "unclear whether there is sleep apnea",
    Grade.NO_RESULT: "too little usable signal",
    Grade.MILD: "signs of mild sleep apnea",
    Grade.MODERATE: "signs of moderate sleep apnea",
    Grade.SEVERE: "signs of severe sleep apnea",
}


def write_headline(decisive: Evidence, evidence: Sequence[Evidence], nights: int) -> str:
    """Give the finding, and whatever else must not be missed by someone who reads no further."""
    sentences = [_finding_in_headline(decisive, evidence, nights)]
    is_grave = decisive.grade >= Grade.MODERATE
    for doubt in _all_doubts(evidence):
        is_pressing = doubt.code == WarningCode.LONG_PAUSES and not is_grave
        is_named = _cause(doubt) in sentences[0]
        if (is_pressing or doubt.code == WarningCode.SECOND_SLEEPER) and not is_named:
            sentences.append(_cause(doubt).capitalize())
    if _low_oxygen(evidence) and decisive.grade != Grade.AT_RISK and not is_grave:
        sentences.append("Oxygen was low")
    return ". ".join(sentences)


def doubt_messages(evidence: Sequence[Evidence]) -> list[str]:
    """Return the doubts' messages. Over several nights, each is that of the latest night."""
    return [
        f"On {counted_nights(doubt.on_nights)}: {doubt.message}"
        if doubt.on_nights
        else doubt.message
        for doubt in _all_doubts(evidence)
    ]


def _finding_in_headline(decisive: Evidence, evidence: Sequence[Evidence], nights: int) -> str:
    """If a person's figure is milder than the verdict, give both, theirs first."""
    low = _low_oxygen(evidence)
    if low and decisive.grade == Grade.AT_RISK:
        return f"See a doctor: {_finding(low, nights)}"
    if _is_overruled(first := evidence[0], decisive):
        return ". ".join(
            f"{source_label(each)}: {_finding(each, nights)}" for each in (first, decisive)
        )
    if decisive.source.is_main:
        return _automatic_headline(decisive, nights)
    if decisive.grade == Grade.AT_RISK:
        return f"See a doctor: {_FINDINGS[Grade.AT_RISK]}"
    is_review = decisive.source in (Source.REVIEW, Source.SETTLED_REVIEW)
    return (
        f"{'After review' if is_review else source_label(decisive)}: {_finding(decisive, nights)}"
    )


def write_advice(decisive: Evidence, evidence: Sequence[Evidence], nights: int) -> str:
    """Say what to do. Any sign from another sensor or a questionnaire is a reason for a doctor."""
    # A PSG's two indices are of the same channels, so only the graver is given as a reason.
    of_psg = [each for each in evidence if each.source in (Source.AASM, Source.BELTS)]
    lesser = sorted(of_psg, key=lambda each: (each.grade, each is decisive))[:-1]
    signs = " and ".join(filter(None, (_sign(each) for each in evidence if each not in lesser)))
    about_oxygen = _oxygen_advice(evidence, nights)
    if about_oxygen:
        also = f" Also, {signs}." if signs else ""
        return f"{about_oxygen}{also} {_SEE_A_DOCTOR}"
    if decisive.grade == Grade.AT_RISK:
        return f"Few breathing events were found. But {signs}. {_SEE_A_DOCTOR}"
    if _sign(decisive):
        text = f"The reason is that {signs}. {_SEE_A_DOCTOR}"
    elif not signs or decisive.grade >= Grade.MODERATE:
        text = _own_advice(decisive, nights)
    elif decisive.grade == Grade.NO_RESULT:
        text = f"{_own_advice(decisive, nights)} Also, {signs}. {_SEE_A_DOCTOR}"
    else:
        text = f"Also, {signs}. {_SEE_A_DOCTOR}"
    if decisive.grade == Grade.CLEAR and _is_by_camera_alone(evidence):
        return f"{_CAMERA_LIMIT} {_IF_SYMPTOMS}"
    if decisive.grade == Grade.CLEAR_IN_PART and _is_by_camera_alone(evidence):
        return f"{text} A camera cannot rule out mild sleep apnea."
    disagree = _is_overruled(evidence[0], decisive) and decisive.grade >= Grade.MILD
    return f"The sources disagree, and this advice follows the graver. {text}" if disagree else text


def source_label(evidence: Evidence) -> str:
    by = f" by {' and '.join(evidence.by)}" if evidence.by else ""
    return _LABELS[evidence.source] + by + (" (in progress)" if evidence.is_unfinished else "")


def describe_figure(evidence: Evidence, nights: int) -> str:
    if evidence.mean_spo2 is not None:
        text = f"a mean of {evidence.mean_spo2:.0f}%"
        if evidence.under_90_s:
            text += f", and under 90% for {format_duration(evidence.under_90_s)}"
        return f"{text}, on the worst night" if evidence.on_nights else text
    if evidence.events_per_hour is None:
        return _finding(evidence, nights)
    is_oximetry = evidence.source == Source.OXIMETRY
    counted = f"falls of {evidence.fall_percent}%" if is_oximetry else "events"
    text = f"{evidence.events_per_hour:.1f} {counted} an hour"
    if evidence.denominator_s:
        text += f" in {format_duration(evidence.denominator_s)}"
        text += f" of {evidence.per_hour_of}" * bool(evidence.per_hour_of)
    if rule := RULE_NAMES.get(evidence.hypopnea_rule or 0) or _METHODS.get(evidence.source):
        text += f", {rule}"
    if evidence.on_nights:
        return f"{text}, on the worst night"
    return f"{text}, over all the nights" if nights > 1 and evidence.source.is_main else text


def _all_doubts(evidence: Sequence[Evidence]) -> list[Doubt]:
    return [doubt for each in evidence for doubt in each.doubts]


def _cause(doubt: Doubt) -> str:
    on_nights = f" (on {counted_nights(doubt.on_nights)})" if doubt.on_nights else ""
    return f"{doubt.code.doubt}{on_nights}"


def _low_oxygen(evidence: Sequence[Evidence]) -> Evidence | None:
    return next((each for each in evidence if each.source == Source.LOW_OXYGEN), None)


def _is_by_camera_alone(evidence: Sequence[Evidence]) -> bool:
    """Return whether a camera's events are the only ones, reviewed or not."""
    sources = {each.source for each in evidence}
    return Source.VIDEO in sources and not sources & {Source.TECHNICIAN, Source.AASM}


def _is_overruled(first: Evidence, decisive: Evidence) -> bool:
    return first.source.is_human and first.grade < decisive.grade


def _is_unreadable(evidence: Evidence) -> bool:
    return evidence.source == Source.REVIEW and evidence.grade == Grade.UNCLEAR


def _finding(evidence: Evidence, nights: int) -> str:
    text = (
        "the saved reviews cannot be read"
        if _is_unreadable(evidence)
        else _FINDINGS[evidence.grade]
    )
    if evidence.source == Source.LOW_OXYGEN:
        text = "oxygen was low"
    if evidence.source.is_main and evidence.on_nights and evidence.grade >= Grade.MODERATE:
        text = "signs of sleep apnea"  # the nights that are counted may be moderate or severe
    if evidence.on_nights:
        text += f" on {evidence.on_nights} of {nights} nights"
    if evidence.other_nights and evidence.grade >= Grade.MILD:
        text += f", and on {evidence.other_nights} more by other sources"
    return text


def _automatic_headline(evidence: Evidence, nights: int) -> str:
    match evidence.grade:
        case Grade.NO_RESULT if evidence.is_camera_ready:
            return "Camera set-up is good"
        case Grade.NO_RESULT if evidence.is_faint:
            return "No result: breathing was too faint"
        case Grade.NO_RESULT if evidence.is_camera_ready is not None:
            return "No result: the camera set-up needs a change"
        case Grade.NO_RESULT:
            return f"No result: {_FINDINGS[Grade.NO_RESULT]}"
        case Grade.UNCLEAR if evidence.doubts:
            return f"Unclear: {_cause(evidence.doubts[0])}"
        case Grade.CLEAR:
            return f"No signs of sleep apnea on {'this night' if nights == 1 else 'these nights'}"
        case Grade.CLEAR_IN_PART:
            text = "no signs of sleep apnea in the part seen"
        case _:
            text = _finding(evidence, nights)
    is_provisional = evidence.is_provisional and not evidence.on_nights
    return f"Provisional: {text}" if is_provisional else text.capitalize()


def _oxygen_advice(evidence: Sequence[Evidence], nights: int) -> str | None:
    """Return the sentences on oxygen that come before any other advice, if there are any."""
    low = _low_oxygen(evidence)
    if low:
        return (
            f"Oxygen was low ({describe_figure(low, nights)}), so see a doctor soon. Sleep apnea is only "
            "one of its causes."
        )
    if any(doubt.code == WarningCode.OXIMETER_UNDATED for doubt in _all_doubts(evidence)):
        return _IF_UNDATED_OXYGEN
    return None


def _own_advice(evidence: Evidence, nights: int) -> str:
    on_camera, is_automatic = evidence.source == Source.VIDEO, evidence.source.is_main
    if is_automatic and evidence.on_nights:
        if evidence.grade == Grade.MILD:
            return "Some nights showed mild signs. Show this page to a doctor if you have symptoms."
        return "Apnea varies from night to night. Show this page to a doctor."
    if_in_doubt = _IF_IN_DOUBT.get(evidence.doubts[0].code) if evidence.doubts else None
    match evidence.grade:
        case Grade.NO_RESULT if evidence.is_camera_ready:
            return _IF_READY
        case Grade.NO_RESULT if evidence.is_camera_ready is not None and not evidence.is_faint:
            return _IF_NOT_READY
        case Grade.NO_RESULT if is_automatic:
            needed = (
                "the chest and abdomen in view" if on_camera else "a breathing sensor that works"
            )
            again = f"{_NOT_NORMAL} Record a whole night with {needed}."
            return _IF_FAINT if evidence.is_faint else again
        case Grade.MODERATE | Grade.SEVERE:
            return _SEE_A_DOCTOR
        case Grade.MILD if is_automatic:
            first = "Shallow events are missed, so it may be more than mild."
        case Grade.MILD:
            return _IF_SYMPTOMS
        case Grade.UNCLEAR if if_in_doubt:
            return if_in_doubt
        case Grade.UNCLEAR if _is_unreadable(evidence):
            first = "A review may have found more than the automatic analysis did."
        case Grade.UNCLEAR | Grade.NO_RESULT:
            first = _IF_FAINT if evidence.is_faint else "Record another night."
        case Grade.CLEAR_IN_PART:
            first = "Apnea can be confined to part of a night, so record a whole one."
        case _:
            seen = "One night" if nights == 1 else "Even several nights"
            first = f"{seen} cannot rule out sleep apnea."
    return f"{first} {_IF_SYMPTOMS}"


def _sign(evidence: Evidence) -> str | None:
    """Describe a sign of sleep apnea that comes from neither a person nor the main sensor."""
    if evidence.grade == Grade.CLEAR:
        return None
    match evidence.source:
        case Source.STOP_BANG:
            return (
                f"the questionnaire shows a {'high' if evidence.risk == 'high' else 'raised'} risk"
            )
        case Source.EPWORTH:
            return "the Epworth total shows daytime sleepiness"
        case Source.OXIMETRY:
            rate = f"{evidence.events_per_hour:.0f} times an hour"
            return f"oxygen fell by {evidence.fall_percent}% or more {rate}"
        case Source.BELTS | Source.AASM:
            return f"the PSG's sensors show {evidence.events_per_hour:.0f} events an hour"
    return None
