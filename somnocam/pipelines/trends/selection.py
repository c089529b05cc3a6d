"""Choose which results are pooled as one person's nights."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from somnocam.core.clocks import seconds_between
from somnocam.core.schema.summary import Questionnaire, RecordingSummary, Summary
from somnocam.core.words import format_names, format_nights
from somnocam.errors import InputError
from somnocam.pipelines.verdicts import verdict_of
from somnocam.results.folder import load_result, read_summary, result_name
from somnocam.results.sleepers import are_copies, are_partners, followed_side
from somnocam.signals.sleep.questionnaire import merge_answers
from somnocam.verdict.evidence import Grade
from somnocam.verdict.weighing import Verdict

# Judgement: one recording may run this far into the next, because clocks and files are inexact.
_ALLOWED_OVERLAP_S = 60


class NightSelection(NamedTuple):
    """The nights to pool from the oldest to the newest, and sentences on the choice."""

    folders: list[Path]
    answers: Questionnaire | None
    left_out: list[str]


def select_nights(
    folders: Sequence[Path], verdicts: Mapping[Path, Verdict], most: int
) -> NightSelection:
    """Return each recording once, and only the newest `most`. Every result's answers are kept.

    Raises
    ------
    InputError
        If two results overlap in time or are of partners, and so cannot be one person's nights.
    """
    summaries = _read_oldest_first(folders)
    answers = None
    for summary in summaries.values():
        answers = merge_answers(answers, summary["questionnaire"])

    left_out = []
    repeats = _find_repeats(summaries, verdicts)
    if repeats:
        names = format_names([result_name(folder) for folder in repeats])
        left_out.append(f"These repeat the same recording, which counts once: {names}.")
    chosen = [folder for folder in summaries if folder not in repeats]
    if len(chosen) > most:
        left_out.append(f"This covers the newest {most} of {format_nights(len(chosen))}.")
        chosen = chosen[-most:]

    for first, second in combinations(chosen, 2):
        if are_partners(summaries[first], summaries[second]):
            raise InputError(
                f"{result_name(first)} and {result_name(second)} are of two sleepers in the same "
                "recording, so they are not pooled as one person's nights. Keep each person's "
                "nights apart."
            )
        if overlap_in_time(summaries[first]["recording"], summaries[second]["recording"]):
            raise InputError(
                f"{result_name(first)} and {result_name(second)} overlap in time, so they are not "
                "pooled as one person's nights. Keep each person's nights apart, with one "
                "recording of each night. If a clock was wrong, correct the night's start "
                "(--start)."
            )
    left_out += _notes_on_sides({folder: summaries[folder] for folder in chosen})
    return NightSelection(chosen, answers, left_out)


def overlap_in_time(first: RecordingSummary, second: RecordingSummary) -> bool:
    """Return whether two recordings ran at once. One without a start overlaps nothing."""
    if not first["start"] or not second["start"]:
        return False
    first_start = datetime.fromisoformat(first["start"])
    second_start = datetime.fromisoformat(second["start"])
    later_s = seconds_between(first_start, second_start)
    shared_s = min(first["duration_s"], later_s + second["duration_s"]) - max(later_s, 0)
    shorter_s = min(first["duration_s"], second["duration_s"])
    return shared_s > min(_ALLOWED_OVERLAP_S, shorter_s / 2)


def _notes_on_sides(summaries: Mapping[Path, Summary]) -> list[str]:
    """Return a note if the nights in a shared bed do not all follow the same side of it."""
    names_by_side = defaultdict(list)
    for folder, summary in summaries.items():
        side = followed_side(summary)
        if side:
            names_by_side[side].append(result_name(folder))
    if len(names_by_side) < 2:
        return []
    sides = [f"the {side} in {format_names(names)}" for side, names in names_by_side.items()]
    return [
        f"Different sides of a shared bed were followed ({'; '.join(sides)}). Check that all "
        "these nights are of the same person."
    ]


def _read_oldest_first(folders: Sequence[Path]) -> dict[Path, Summary]:
    """Return the summaries by folder, in order of their start. Undated ones come last, by name."""
    summaries = {folder: read_summary(folder) for folder in folders}

    def place_in_order(folder: Path) -> tuple[bool, str, str]:
        start = summaries[folder]["recording"]["start"]
        return not start, start or "", result_name(folder)

    return {folder: summaries[folder] for folder in sorted(folders, key=place_in_order)}


def _find_repeats(
    summaries: Mapping[Path, Summary], verdicts: Mapping[Path, Verdict]
) -> list[Path]:
    """Return the results of a recording that also has a graver result, or else a longer one."""
    copies = _find_copies(summaries)

    def claim_to_stay(folder: Path) -> tuple[bool, Grade, float]:
        verdict = verdicts.get(folder) or verdict_of(load_result(folder))
        return verdict.tone == "concern", verdict.grade, summaries[folder]["recording"]["usable_s"]

    kept = set[Path]()
    by_name = sorted(copies)  # This settles ties.
    for folder in sorted(by_name, key=claim_to_stay, reverse=True):
        if copies[folder].isdisjoint(kept):
            kept.add(folder)
    return sorted(copies.keys() - kept)


def _find_copies(summaries: Mapping[Path, Summary]) -> dict[Path, set[Path]]:
    """Return, for each result that has any, the other results of the same recording."""
    by_identity = defaultdict(list)
    for folder, summary in summaries.items():
        provenance = summary["provenance"]
        for identity in {provenance["inputs"], *provenance["identities"]}:
            if identity:
                by_identity[identity].append(folder)
    sharing_a_file = set[tuple[Path, Path]]()
    for folders in by_identity.values():
        sharing_a_file.update(combinations(folders, 2))

    copies = defaultdict(set)
    for first, second in sharing_a_file:
        if are_copies(summaries[first], summaries[second]):
            copies[first].add(second)
            copies[second].add(first)
    return copies
