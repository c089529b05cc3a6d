"""Answers to the questionnaire, as a table or as JSON."""

import json
import re
from contextlib import suppress
from pathlib import Path

from somnocam.errors import InputError
from somnocam.formats.tables.reading import (
    NoHeaderError,
    column_name,
    decoded,
    read_bytes,
    read_table,
)
from somnocam.signals.sleep.questionnaire import MAX_EPWORTH, QUESTIONS

_ALIASES = {
    **{"snore": "snoring", "tiredness": "tired", "observed_apnea": "observed", "ess": "epworth"},
    **{"blood_pressure": "pressure", "neck_cm": "neck", "sex": "male", "gender": "male"},
    "epworth_total": "epworth",
}
_YES_ABOVE = {"bmi": (10, 35), "age": (17, 50), "neck": (24, 40)}  # the least possible, the limit
_WORDS = {"yes y true 1": True, "no n false 0": False}
_SEXES = {"male m man": True, "female f woman": False}

Answers = dict[str, bool | int | None]


def read_questionnaire(path: Path) -> Answers:
    """A row for each question, a column for each, or a JSON object. Some may be left out."""
    answers: Answers = {}
    for key, text in _pairs(path):
        name = _ALIASES.get(column_name(key), column_name(key))
        if name not in (*QUESTIONS, "epworth") or name in answers:
            known = ", ".join([*QUESTIONS, "epworth"])
            raise InputError(f"{path}: cannot have {key!r}. Give each of these once: {known}.")
        answers[name] = _answer(path, name, text.strip().casefold())
    if all(answer is None for answer in answers.values()):
        raise InputError(f"{path}: has no answer in it. Give yes or no for each question.")
    return answers


def _pairs(path: Path) -> list[tuple[str, str]]:
    if (text := decoded(read_bytes(path, 1_000_000)).strip()).startswith("{"):
        try:
            top = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: is not valid JSON ({error}).") from error
        groups = [value if isinstance(value, dict) else {key: value} for key, value in top.items()]
        return [(k, "" if v is None else str(v)) for group in groups for k, v in group.items()]
    with suppress(NoHeaderError):
        rows = read_table(path, ["question", "answer"])
        return [(row.cells["question"], row.cells["answer"]) for row in rows]
    if len(rows := read_table(path, [("snoring", "epworth")], aliases=_ALIASES)) != 1:
        raise InputError(f"{path}: needs the columns question and answer, or one row of answers.")
    return [(name, cell) for name, cell in rows[0].cells.items() if name]


def _answer(path: Path, name: str, text: str) -> bool | int | None:
    if text in ("", "?", "unknown", "n/a", "na"):
        return None
    number = float(text.replace(",", ".")) if re.fullmatch(r"\d{1,3}([.,]\d+)?", text) else -1
    if name == "epworth":
        if number not in range(MAX_EPWORTH + 1):
            raise InputError(
                f"{path}: epworth is {text!r}. Give the total, from 0 to {MAX_EPWORTH}."
            )
        return int(number)
    if name in _YES_ABOVE and number > _YES_ABOVE[name][0]:
        return number > _YES_ABOVE[name][1]
    for words, answer in (_WORDS | (_SEXES if name == "male" else {})).items():
        if text in words.split():
            return answer
    unit = {"bmi": ", or the index", "age": ", or an adult's age", "neck": ", or centimetres"}
    raise InputError(f"{path}: {name} is {text!r}. Give yes or no{unit.get(name, '')}.")
