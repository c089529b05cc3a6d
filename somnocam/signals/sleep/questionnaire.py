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
MAX_EPWORTH = 24
_RAISED, _HIGH = 3, 5
_SLEEPINESS = {10: "normal", 14: "mild", 18: "moderate", MAX_EPWORTH: "severe"}


def score_questionnaire(answers: Mapping[str, bool | int | None]) -> Questionnaire:
    """Score the answers. A risk is "low" only if no open answer could raise it."""
    given = {name: answers.get(name) for name in QUESTIONS}
    yes, open_ = sum(map(bool, given.values())), list(given.values()).count(None)
    symptoms = sum(bool(given[name]) for name in ("snoring", "tired", "observed", "pressure"))
    risk = "intermediate" if yes >= _RAISED else "low" if yes + open_ < _RAISED else "incomplete"
    if yes >= _HIGH or (symptoms >= 2 and any(given[name] for name in ("bmi", "neck", "male"))):
        risk = "high"
    epworth = answers.get("epworth")
    bands = (name for most, name in _SLEEPINESS.items() if epworth is not None and epworth <= most)
    return {
        "answers": given,
        "stop_bang": None if open_ == len(given) else yes,
        "unanswered": open_,
        "risk": None if open_ == len(given) else risk,
        "epworth": epworth,
        "sleepiness": next(bands, None),
    }


def merge_answers(
    earlier: Questionnaire | None, newer: Questionnaire | None
) -> Questionnaire | None:
    """Score two sets of one person's answers as one. The newer answer to each question stands."""
    if earlier is None or newer is None:
        return newer or earlier
    merged: dict[str, bool | int | None] = {}
    for questionnaire in (earlier, newer):
        answers = {**questionnaire["answers"], "epworth": questionnaire["epworth"]}
        merged |= {name: answer for name, answer in answers.items() if answer is not None}
    return score_questionnaire(merged)
