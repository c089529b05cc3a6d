"""Choose which results are pooled as one person's nights."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import reduce
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from somnocam.core.schema.summary import Questionnaire, RecordingSummary, Summary
from somnocam.core.words import format_names, format_nights
from somnocam.errors import InputError
from somnocam.pipelines.verdicts import verdict_of
from somnocam.results.folder import load_result, read_summary, result_name
from somnocam.signals.sleep.questionnaire import merge_answers
from somnocam.storage.identity import is_same_night
from somnocam.verdict.evidence import Grade
from somnocam.verdict.weighing import Verdict

_SEAM_S = 60  # one recording may run this far into the next, because clocks and files are inexact


class NightSelection(NamedTuple):
    """The nights to pool from the oldest to the newest, and sentences on those left out."""

    folders: list[Path]
    answers: Questionnaire | None
    left_out: list[str]


def select_nights(
    folders: Sequence[Path], verdicts: Mapping[Path, Verdict], most: int
) -> NightSelection:
    """Take each recording once, and the newest `most` of them. Every result's answers are kept.

    Raises
    ------
    InputError
        If two recordings overlap in time, and so cannot be of one person's nights.
    """
    summaries = {folder: read_summary(folder) for folder in folders}
    order = sorted(
        folders, key=lambda f: (summaries[f]["recording"]["start"] or "~", result_name(f))
    )
    summaries = {folder: summaries[folder] for folder in order}
    answers = reduce(merge_answers, (each["questionnaire"] for each in summaries.values()), None)

    left_out = []
    repeats = _repeats(summaries, verdicts)
    if repeats:
        names = format_names([result_name(folder) for folder in repeats])
        left_out.append(f"These repeat the same recording, which counts once: {names}.")
    chosen = [folder for folder in order if folder not in repeats]
    if len(chosen) > most:
        left_out.append(f"This covers the newest {most} of {format_nights(len(chosen))}.")
        chosen = chosen[-most:]

    for first, second in combinations(chosen, 2):
        if overlap_in_time(summaries[first]["recording"], summaries[second]["recording"]):
            raise InputError(
                f"{result_name(first)} and {result_name(second)} overlap in time, so they are not pooled "
                "as one person's nights. Keep each person's nights apart, with one recording of "
                "each night. If a clock was wrong, correct the night's start (--start)."
            )
    return NightSelection(chosen, answers, left_out)


def overlap_in_time(first: RecordingSummary, second: RecordingSummary) -> bool:
    """Return whether two recordings ran at once. One without a start overlaps nothing."""
    if not first["start"] or not second["start"]:
        return False
    starts = [datetime.fromisoformat(first["start"]), datetime.fromisoformat(second["start"])]
    if not all(start.tzinfo for start in starts):
        starts = [start.replace(tzinfo=None) for start in starts]
    later_s = (starts[1] - starts[0]).total_seconds()
    shared_s = min(first["duration_s"], later_s + second["duration_s"]) - max(later_s, 0)
    return shared_s > min(_SEAM_S, first["duration_s"] / 2, second["duration_s"] / 2)


def _repeats(summaries: Mapping[Path, Summary], verdicts: Mapping[Path, Verdict]) -> list[Path]:
    """Return the results of a recording that has a graver result, or else a longer one."""
    by_identity = defaultdict(list)
    for folder, summary in summaries.items():
        provenance = summary["provenance"]
        for identity in filter(None, {provenance["inputs"], *provenance["identities"]}):
            by_identity[identity].append(folder)
    pairs = {pair for sharing in by_identity.values() for pair in combinations(sharing, 2)}
    twins = defaultdict(set)
    for first, second in pairs:
        if is_same_night(summaries[first], summaries[second]):
            twins[first].add(second)
            twins[second].add(first)

    def precedence(folder: Path) -> tuple[bool, Grade, float]:
        verdict = verdicts.get(folder) or verdict_of(load_result(folder))
        return verdict.tone == "concern", verdict.grade, summaries[folder]["recording"]["usable_s"]

    kept = set[Path]()
    for folder in sorted(sorted(twins), key=precedence, reverse=True):
        if not twins[folder] & kept:
            kept.add(folder)
    return sorted(twins.keys() - kept)
