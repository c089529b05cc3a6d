"""Keep the answers to the questionnaire when a night is analysed again."""

from pathlib import PureWindowsPath

from somnocam.pipelines.analyze.inputs import Context
from somnocam.schema.summary import Caution, Questionnaire, RecordingSummary


def questionnaire_for(
    context: Context, recording: RecordingSummary
) -> tuple[Questionnaire | None, list[Caution]]:
    """Return the answers, and a warning if earlier ones belong to another recording."""
    earlier = context.earlier
    if context.questionnaire or not earlier or not (answers := earlier.get("questionnaire")):
        return context.questionnaire, []
    before = earlier["recording"]
    if earlier["provenance"].get("inputs") == context.fingerprint or _is_same(before, recording):
        return answers, []
    totals = ("STOP-BANG", answers["stop_bang"]), ("Epworth", answers["epworth"])
    listed = " and ".join(f"{name} {total}" for name, total in totals if total is not None)
    message = (
        "The earlier result in this folder was of another recording, so its questionnaire "
        f"({listed}) was dropped. If it is the same person, give the answers again "
        "(--questionnaire)."
    )
    return None, [Caution(code="questionnaire_dropped", message=message)]


def _is_same(before: RecordingSummary, now: RecordingSummary) -> bool:
    """Files that were moved, copied or renamed keep two of their name, start and length."""
    names = [[PureWindowsPath(path).name for path in each["sources"]] for each in (before, now)]
    has_same_start = now["start"] is not None and now["start"] == before["start"]
    has_same_length = abs(now["duration_s"] - before["duration_s"]) < 1
    if now["start"] and before["start"] and not has_same_start:
        return False
    return (names[0] == names[1]) + has_same_start + has_same_length >= 2
