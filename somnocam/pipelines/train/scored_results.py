"""Read back what a result measured, and the technician's scoring of it, to learn from them."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from somnocam.analysis.alignment import align_scoring_with_result
from somnocam.core.arrays import Mask, Signal
from somnocam.core.constants import RATE_HZ, STAGES
from somnocam.core.counting import CountedTime
from somnocam.core.events import Event
from somnocam.core.night import NightData
from somnocam.core.traces import Breathing
from somnocam.errors import InputError
from somnocam.formats.manifest import NightEntry
from somnocam.formats.psg.edf import is_edf
from somnocam.formats.scoring.domino import with_companions
from somnocam.formats.tables.numbers import read_numbers
from somnocam.pipelines.train.studies import ListedResult
from somnocam.signals.scored_index import has_breathing_events
from somnocam.verdict.grading import mismatch_messages

BY_DEVICE = "its events are a CPAP device's own. Give a technician's scoring."


def stored_breathing(night: NightData) -> Breathing:
    """Return a result's usable breathing.

    A result keeps only the night's median floor, and not which small movements began a new spell,
    so what is measured in it can differ a little from the analysis.
    """
    signals = night.signals
    floor = night.summary["breathing"]["floor"]
    usable = CountedTime.from_night(night).usable
    restarts_s = []
    for event in night.events:
        if event.type in ("body_movement", "artefact") and event.rule != "passing_object":
            restarts_s.append(event.end_s)
    return Breathing(
        sensor=night.summary["breathing"]["sensor"],
        whole=Signal(np.where(usable, signals["Breathing"].values, np.nan), RATE_HZ),
        restarts_s=restarts_s,
        regions=(signals["Upper"], signals["Lower"]) if "Upper" in signals else None,
        floor=Signal(np.full(len(usable), floor), RATE_HZ) if floor else None,
    )


def stored_movements(night: NightData) -> list[Event]:
    """Return a result's movements of the body and of the limbs."""
    return [event for event in night.events if event.type in ("body_movement", "limb_movement")]


def may_be_scored(entry: NightEntry) -> bool:
    """Return whether a night has a file of scoring, or an EDF, which can hold its own."""
    return bool(entry.scoring or entry.psg or is_edf(entry.video))


def read_listed_scoring(
    listed: ListedResult,
    night: NightData,
    notes: list[str],
    needed: Literal["breathing events", "sleep stages"],
) -> tuple[Sequence[Event], Mask]:
    """Return the scored spans on the night's clock, and the samples that the scoring covers.

    A scoring that lacks what is `needed` is refused, and so are a CPAP device's events.
    """
    is_enough = has_breathing_events if needed == "breathing events" else _has_stages
    row = listed.row
    length = len(night.signals["Usable"].values)
    if not row.cells.get("scoring"):
        # A result with a technician's index was scored for events, even if it has none.
        has_index = needed == "breathing events" and night.summary["scoring"]
        if not has_index and not (night.scored and is_enough(night.scored)):
            raise InputError(f"its result has no scored {needed}. Give a column scoring.")
        if mismatch_messages(night.summary):
            raise InputError("its scoring may be of another patient or night. Check it.")
        if has_index and has_index["scorer"] == "device":
            raise InputError(BY_DEVICE)
        return night.scored, np.ones(length, bool)
    path = row.file("scoring")
    scoring = align_scoring_with_result(night, with_companions([path]), _stated_offset_s(listed))
    if not is_enough(scoring.spans):
        raise InputError(f"{path.name} has no {needed}. Give the whole scoring.")
    if needed == "breathing events" and scoring.scorer == "device":
        raise InputError(BY_DEVICE)
    remarks = [*mismatch_messages(night.summary), *scoring.notes]
    notes += [f"Line {row.line}: {note}" for note in remarks]
    return scoring.spans, scoring.extent(length)


def _has_stages(spans: Sequence[Event]) -> bool:
    return any(span.type in STAGES for span in spans)


def _stated_offset_s(listed: ListedResult) -> float | None:
    if "offset" not in listed.row.cells:
        return None
    (offset_s,) = read_numbers([listed.row], "offset")[0]
    return None if np.isnan(offset_s) else offset_s
