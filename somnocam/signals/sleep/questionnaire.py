"""STOP-BANG (Chung et al. 2008) and the Epworth total (Johns 1991). The wording is our own."""

from collections.abc import Mapping

from somnocam.core.schema.summary import Questionnaire

QUESTIONS = {
    "snoring": "Is your snoring loud enough to be heard in the next room?",
    "tired": "Do you often run out of energy, or get drowsy, in the daytime?",
    "observed": "Has anyone noticed your breathing pause, or you gasp, in your sleep?",
    "pressure": "Is your blood pressure high, or being treated?",
    "bmi": "Is your body mass index over 35?",
    "age": "Are you over 50?",
    "neck": "Is your neck more than 40 cm (16 in) around?",
    "male": "Are you male?",
}
MAX_EPWORTH = 24  # Johns 1991

# Chung et al., STOP-BANG: the counts of yes for each risk. Two of the STOP questions together with
# one of the bodily risks also make it high.
_INTERMEDIATE_RISK = 3
_HIGH_RISK = 5
_STOP_QUESTIONS = "snoring", "tired", "observed", "pressure"
_BODILY_RISKS = "bmi", "neck", "male"
# The highest Epworth total of each of the scale's usual bands.
_SLEEPINESS_BANDS = {10: "normal", 12: "mild", 15: "moderate", MAX_EPWORTH: "severe"}


def score_questionnaire(answers: Mapping[str, bool | int | None]) -> Questionnaire:
    """Return the STOP-BANG score and risk, and the band of the Epworth total.

    `answers` has the keys of `QUESTIONS` and "epworth". Any of them may be missing or None.
    """
    given = {name: answers.get(name) for name in QUESTIONS}
    yes = {name for name, answer in given.items() if answer}
    unanswered = list(given.values()).count(None)
    has_answers = unanswered < len(QUESTIONS)
    epworth = answers.get("epworth")
    return {
        "answers": given,
        "stop_bang": len(yes) if has_answers else None,
        "unanswered": unanswered,
        "risk": _stop_bang_risk(yes, unanswered) if has_answers else None,
        "epworth": epworth,
        "sleepiness": None if epworth is None else sleepiness_band(epworth),
    }


def merge_answers(
    earlier: Questionnaire | None, newer: Questionnaire | None
) -> Questionnaire | None:
    """Return two sets of one person's answers, scored as one. A newer answer replaces an older."""
    if earlier is None or newer is None:
        return newer or earlier
    merged: dict[str, bool | int | None] = {}
    for questionnaire in (earlier, newer):
        answers = {**questionnaire["answers"], "epworth": questionnaire["epworth"]}
        merged |= {name: answer for name, answer in answers.items() if answer is not None}
    return score_questionnaire(merged)


def _stop_bang_risk(yes: set[str], unanswered: int) -> str:
    """Return the risk, given what was answered yes. It is low only if no answer could raise it."""
    has_symptoms = len(yes.intersection(_STOP_QUESTIONS)) >= 2
    has_bodily_risk = bool(yes.intersection(_BODILY_RISKS))
    if len(yes) >= _HIGH_RISK or (has_symptoms and has_bodily_risk):
        return "high"
    if len(yes) >= _INTERMEDIATE_RISK:
        return "intermediate"
    if len(yes) + unanswered < _INTERMEDIATE_RISK:
        return "low"
    return "incomplete"


def sleepiness_band(epworth: int) -> str | None:
    """Return the name of the band in which an Epworth total lies."""
    bands = (name for highest, name in _SLEEPINESS_BANDS.items() if epworth <= highest)
    return next(bands, None)
