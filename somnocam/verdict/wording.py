"""Put a verdict's headline and its sources into words.

Throughout, `decisive` is the gravest evidence, `evidence` is all of it with a person's first, and
`nights` is the number of nights that were weighed.
"""

from collections.abc import Sequence

from somnocam.core.warning_codes import WarningCode
from somnocam.core.words import format_duration, format_nights
from somnocam.verdict.evidence import Doubt, Evidence, Grade, Source

RULE_NAMES = {3: "by AASM rule 1A (3% or arousal)", 4: "by AASM rule 1B (4%)"}
# The headline of a night in which nobody was measured, because it is not clear who is meant.
_WHO_IS_MEANT = {
    WarningCode.SECOND_SLEEPER: "Two people are in view: choose your side of the picture",
    WarningCode.OTHER_SIDE: "No result: check which side of the picture is yours",
}
_LABELS = {
    Source.TECHNICIAN: "Technician's scoring",
    Source.AASM: "PSG by AASM rules (automatic)",
    Source.VIDEO: "Video (automatic)",
    Source.SENSORS: "Sensors (automatic)",
    Source.BELTS: "PSG sensors (automatic)",
    Source.DEVICE: "CPAP device (automatic)",
    Source.LOW_OXYGEN: "Low oxygen",
    Source.OXIMETRY: "Oximetry (automatic)",
    Source.STOP_BANG: "STOP-BANG",
    Source.EPWORTH: "Epworth",
    Source.SETTLED_REVIEW: "Settled review",
    Source.REVIEW: "Review",
}
_METHODS = {
    Source.TECHNICIAN: "as scored",
    Source.REVIEW: "as reviewed",
    Source.SETTLED_REVIEW: "as reviewed",
    Source.VIDEO: "estimated",
    Source.SENSORS: "estimated",
    Source.BELTS: "estimated",
    Source.DEVICE: "during treatment",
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
    """Return the finding, and whatever else someone who reads no further must not miss."""
    sentences = [_main_finding(decisive, evidence, nights)]
    is_grave = decisive.grade >= Grade.MODERATE
    pressing = {*_WHO_IS_MEANT, WarningCode.SCORING_MISMATCH}
    if not is_grave:
        pressing.add(WarningCode.LONG_PAUSES)
    named = doubt_in_headline(decisive)
    if named and not is_overruled(evidence[0], decisive):
        pressing.discard(named.code)
    for doubt in all_doubts(evidence):
        if doubt.code in pressing:
            sentences.append(_describe_doubt(doubt).capitalize())
    if find_low_oxygen(evidence) and not _is_led_by_signs(decisive, evidence) and not is_grave:
        sentences.append("Oxygen was low")
    return ". ".join(sentences)


def describe_decisive(decisive: Evidence, evidence: Sequence[Evidence], nights: int) -> str | None:
    """Return a sentence on the index that gives a severity, if another index gives a milder one."""
    indices = [each for each in evidence if each.events_per_hour is not None]
    has_rival = any(each.grade < decisive.grade for each in indices)
    if decisive.grade < Grade.MILD or decisive not in indices or not has_rival:
        return None
    figure = describe_figure(decisive, nights)
    return f"The verdict follows the gravest figure. {source_label(decisive)}: {figure}."


def doubt_messages(evidence: Sequence[Evidence]) -> list[str]:
    """Return the doubts' messages. Over several nights, each is that of the latest night."""
    messages = []
    for doubt in all_doubts(evidence):
        prefix = f"On {format_nights(doubt.on_nights)}: " if doubt.on_nights else ""
        messages.append(prefix + doubt.message)
    return messages


def source_label(evidence: Evidence) -> str:
    """Return the name of a source, such as "Review by AB (in progress)"."""
    if evidence.review_name:
        return evidence.review_name[0].upper() + evidence.review_name[1:]
    label = _LABELS[evidence.source]
    if evidence.by:
        label += f" by {' and '.join(evidence.by)}"
    if evidence.is_unfinished:
        label += " (in progress)"
    return label


def describe_figure(evidence: Evidence, nights: int) -> str:
    """Return a source's figure with its time and its rule, or its finding if it has no figure."""
    if evidence.mean_spo2 is not None:
        text = f"a mean of {evidence.mean_spo2:.0f}%"
        if evidence.under_90_s:
            text += f", and under 90% for {format_duration(evidence.under_90_s)}"
    elif evidence.events_per_hour is not None:
        text = _describe_index(evidence)
    else:
        return _describe_finding(evidence, nights)
    if evidence.on_nights and evidence.night:
        return f"{text}, on the night of {evidence.night}"
    if nights > 1 and evidence.source.is_main and not evidence.on_nights:
        return f"{text}, on average"
    return text


def _describe_index(evidence: Evidence) -> str:
    """Return words such as "12.0 events an hour in 6 h of sleep, as scored"."""
    is_oximetry = evidence.source == Source.OXIMETRY
    counted = f"falls of {evidence.fall_percent}%" if is_oximetry else "events"
    text = f"{evidence.events_per_hour:.1f} {counted} an hour"
    if evidence.is_lower_bound:
        text = f"at least {text}"
    if evidence.denominator_s:
        text += f" in {format_duration(evidence.denominator_s)}"
        if evidence.per_hour_of:
            text += f" of {evidence.per_hour_of}"
    if evidence.hypopnea_rule:
        text += f", {RULE_NAMES[evidence.hypopnea_rule]}"
    elif evidence.has_undecided:
        text += ", with the undecided events as detected"
    elif evidence.source in _METHODS:
        text += f", {_METHODS[evidence.source]}"
    return text


def _main_finding(decisive: Evidence, evidence: Sequence[Evidence], nights: int) -> str:
    """Return the start of the headline. A person's milder finding is given too, and first."""
    low_oxygen = find_low_oxygen(evidence)
    is_led_by_signs = _is_led_by_signs(decisive, evidence)
    if low_oxygen and is_led_by_signs:
        return _with_referral(_describe_finding(low_oxygen, nights), evidence)
    finding = _describe_finding(decisive, nights)
    first = evidence[0]
    if is_overruled(first, decisive):
        overruled = f"{source_label(first)}: {_describe_finding(first, nights)}"
        return f"{overruled}. {source_label(decisive)}: {finding}"
    if is_led_by_signs and decisive.is_oximeter_alone:
        return "See a doctor: some signs point to sleep apnea"
    if decisive.source.is_main:
        return _automatic_headline(decisive, nights)
    if decisive.grade == Grade.AT_RISK:
        return _with_referral(_FINDINGS[Grade.AT_RISK], evidence)
    if decisive.source in (Source.REVIEW, Source.SETTLED_REVIEW) and not decisive.has_undecided:
        return f"After review: {finding}"
    return f"{source_label(decisive)}: {finding}"


def is_scored_study(evidence: Sequence[Evidence]) -> bool:
    """Return whether a technician scored this one night, which so goes to a physician anyway."""
    return any(each.source == Source.TECHNICIAN and not each.on_nights for each in evidence)


def _with_referral(finding: str, evidence: Sequence[Evidence]) -> str:
    if is_scored_study(evidence):
        return finding[0].upper() + finding[1:]
    return f"See a doctor: {finding}"


def _is_led_by_signs(decisive: Evidence, evidence: Sequence[Evidence]) -> bool:
    """Return whether signs of risk lead, because there are few events or only an oximeter."""
    if decisive.is_oximeter_alone and decisive.source.is_main:
        return any(each.grade == Grade.AT_RISK for each in evidence)
    return decisive.grade == Grade.AT_RISK


def _automatic_headline(evidence: Evidence, nights: int) -> str:
    """Return the headline of the main sensor's own evidence."""
    if evidence.is_oximeter_alone and evidence.grade == Grade.NO_RESULT:
        return "No result: the oximeter has too few readings"
    if evidence.is_oximeter_alone:
        return "Unclear: an oximeter alone cannot rule out sleep apnea"
    doubt = doubt_in_headline(evidence)
    if doubt and evidence.grade == Grade.NO_RESULT:
        return _WHO_IS_MEANT[doubt.code]
    if doubt:
        return f"Unclear: {_describe_doubt(doubt)}"
    match evidence.grade:
        case Grade.NO_RESULT if evidence.is_camera_ready:
            return "Camera set-up is good"
        case Grade.NO_RESULT if evidence.lacks_sleep:
            return "No result: too little sleep was seen"
        case Grade.NO_RESULT if evidence.is_faint:
            return "No result: breathing was too faint"
        case Grade.NO_RESULT if evidence.is_camera_ready is not None:
            return "No result: the camera set-up needs a change"
        case Grade.NO_RESULT:
            return f"No result: {_FINDINGS[Grade.NO_RESULT]}"
        case Grade.CLEAR:
            when = "this night" if nights == 1 else "these nights"
            return f"No signs of sleep apnea on {when}"
        case Grade.CLEAR_IN_PART:
            text = "no signs of sleep apnea in the part seen"
        case _:
            text = _describe_finding(evidence, nights)
    if evidence.is_provisional and not evidence.on_nights:
        return f"Provisional: {text}"
    return text.capitalize()


def _describe_finding(evidence: Evidence, nights: int) -> str:
    """Return what a source found, such as "signs of mild sleep apnea on 2 of 5 nights"."""
    may_be_graver = evidence.is_lower_bound or evidence.is_oximeter_alone
    if evidence.source == Source.LOW_OXYGEN:
        text = "oxygen was low"
    elif evidence.source.is_main and evidence.is_oximeter_alone:
        text = "breathing was not recorded"
    elif is_unreadable_review(evidence):
        text = "the saved reviews cannot be read"
    elif evidence.source.is_main and evidence.on_nights and evidence.grade >= Grade.MODERATE:
        text = "signs of sleep apnea"  # The nights that are counted may be moderate or severe.
    elif may_be_graver and evidence.grade in (Grade.MILD, Grade.MODERATE):
        text = f"signs of at least {evidence.grade.name.lower()} sleep apnea"
    else:
        text = _FINDINGS[evidence.grade]
    is_oxygen = evidence.source in (Source.LOW_OXYGEN, Source.OXIMETRY)
    if is_oxygen and evidence.on_nights == 1 and evidence.night:
        text += f" on the night of {evidence.night}"  # It may be the only one with an oximeter.
    elif evidence.on_nights:
        text += f" on {evidence.on_nights} of {nights} nights"
    if evidence.other_nights and evidence.grade >= Grade.MILD:
        text += f", and on {evidence.other_nights} more by other sources"
    return text


def _describe_doubt(doubt: Doubt) -> str:
    on_nights = f" (on {format_nights(doubt.on_nights)})" if doubt.on_nights else ""
    return f"{doubt.code.doubt}{on_nights}"


def doubt_in_headline(evidence: Evidence) -> Doubt | None:
    """Return the doubt that the main sensor's headline gives as its reason."""
    if not evidence.source.is_main or not evidence.doubts:
        return None
    first = evidence.doubts[0]
    lacks_choice = evidence.grade == Grade.NO_RESULT and first.code in _WHO_IS_MEANT
    return first if lacks_choice or evidence.grade == Grade.UNCLEAR else None


def all_doubts(evidence: Sequence[Evidence]) -> list[Doubt]:
    """Return the doubts of every source."""
    return [doubt for each in evidence for doubt in each.doubts]


def find_low_oxygen(evidence: Sequence[Evidence]) -> Evidence | None:
    """Return the evidence of low oxygen, if there is any."""
    return next((each for each in evidence if each.source == Source.LOW_OXYGEN), None)


def is_overruled(first: Evidence, decisive: Evidence) -> bool:
    """Return whether the first source is a person who found less than the verdict says."""
    return first.source.is_human and first.grade < decisive.grade


def is_unreadable_review(evidence: Evidence) -> bool:
    """Return whether this stands for reviews whose file is damaged."""
    return evidence.source == Source.REVIEW and evidence.grade == Grade.UNCLEAR
