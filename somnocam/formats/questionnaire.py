"""Answers to the questionnaire, as a table or as JSON."""

import json
import re
from contextlib import suppress
from pathlib import Path

from somnocam.errors import InputError
from somnocam.formats.tables.reading import NoHeaderError, column_name, read_table
from somnocam.formats.tables.text import decode_text, read_bytes
from somnocam.signals.sleep.questionnaire import MAX_EPWORTH, QUESTIONS

_MAX_BYTES = 1_000_000
_NAMES = (*QUESTIONS, "epworth")
_ALIASES = {
    "snore": "snoring",
    "tiredness": "tired",
    "observed_apnea": "observed",
    "blood_pressure": "pressure",
    "neck_cm": "neck",
    "sex": "male",
    "gender": "male",
    "ess": "epworth",
    "epworth_total": "epworth",
}
_YES_ABOVE = {"bmi": 35, "age": 50, "neck": 40}  # STOP-Bang
_IMPOSSIBLE_UP_TO = {"bmi": 10, "age": 17, "neck": 24}  # Judgement, for an adult
_OTHER_ANSWERS = {"bmi": ", or the index", "age": ", or an adult's age", "neck": ", or centimetres"}
_UNANSWERED = "", "?", "unknown", "n/a", "na"
_YES = "yes", "y", "true", "1"
_NO = "no", "n", "false", "0"
_MALE = "male", "m", "man"
_FEMALE = "female", "f", "woman"


def read_questionnaire(path: Path) -> dict[str, bool | int | None]:
    """Return yes, no or None for each question in a file, and the Epworth total as a number.

    The file has a row for each question, a column for each, or a JSON object. Some may be left out.
    """
    answers: dict[str, bool | int | None] = {}
    for key, text in _read_pairs(path):
        name = column_name(key)
        name = _ALIASES.get(name, name)
        if name not in _NAMES or name in answers:
            known = ", ".join(_NAMES)
            raise InputError(f"{path}: cannot have {key!r}. Give each of these once: {known}.")
        answers[name] = _parse_answer(path, name, text.strip().casefold())
    if all(answer is None for answer in answers.values()):
        raise InputError(f"{path}: has no answer in it. Give yes or no for each question.")
    return answers


def _read_pairs(path: Path) -> list[tuple[str, str]]:
    """Return each question and its answer as they are written."""
    text = decode_text(read_bytes(path, _MAX_BYTES)).strip()
    if text.startswith("{"):
        return _json_pairs(path, text)
    with suppress(NoHeaderError):
        rows = read_table(path, ["question", "answer"])
        return [(row.cells["question"], row.cells["answer"]) for row in rows]
    rows = read_table(path, [("snoring", "epworth")], aliases=_ALIASES)
    if len(rows) != 1:
        raise InputError(f"{path}: needs the columns question and answer, or one row of answers.")
    return list(rows[0].cells.items())


def _json_pairs(path: Path, text: str) -> list[tuple[str, str]]:
    """Return the answers in an object, which may group them in other objects."""
    try:
        top = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON ({error}).") from error
    pairs = []
    for key, value in top.items():
        group = value if isinstance(value, dict) else {key: value}
        for question, answer in group.items():
            pairs.append((question, "" if answer is None else str(answer)))
    return pairs


def _parse_answer(path: Path, name: str, text: str) -> bool | int | None:
    if text in _UNANSWERED:
        return None
    number = None
    if re.fullmatch(r"\d{1,3}([.,]\d+)?", text):
        number = float(text.replace(",", "."))
    if name == "epworth":
        if number is None or number not in range(MAX_EPWORTH + 1):
            raise InputError(
                f"{path}: epworth is {text!r}. Give the total, from 0 to {MAX_EPWORTH}."
            )
        return int(number)
    if name in _YES_ABOVE and number is not None and number > _IMPOSSIBLE_UP_TO[name]:
        return number > _YES_ABOVE[name]
    if text in _YES or (name == "male" and text in _MALE):
        return True
    if text in _NO or (name == "male" and text in _FEMALE):
        return False
    raise InputError(f"{path}: {name} is {text!r}. Give yes or no{_OTHER_ANSWERS.get(name, '')}.")
