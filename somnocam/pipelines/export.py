"""A result's events, for another program."""

from dataclasses import replace
from datetime import datetime
from itertools import groupby
from pathlib import Path

from somnocam.errors import OutputError
from somnocam.formats.atomic import new_file
from somnocam.formats.result.folder import OWN_FILES, load
from somnocam.formats.scoring.writing import WRITERS, Export
from somnocam.formats.tables.moments import time_of_day_s
from somnocam.pipelines.lab import clock_of
from somnocam.pipelines.review.book import Book
from somnocam.pipelines.review.marks import FAMILY_OF
from somnocam.pipelines.review.outcome import reviewed_events
from somnocam.signals.resample import Clock
from somnocam.types import EPOCH_S, RESPIRATORY_TYPES, Event, Night


def export(
    result: Path,
    kind: str,
    output: Path | None = None,
    *,
    reviewed: bool = False,
    annotator: str | None = None,
) -> tuple[Path, list[str]]:
    """Write the events on the PSG's clock, if there is one. Returns the file, and notes."""
    night, (suffix, writer) = load(result), WRITERS[kind]
    events = [
        e for e in night.events if e.type not in RESPIRATORY_TYPES or e.source == night.source
    ]
    if is_reviewed := reviewed or annotator is not None:
        standing = reviewed_events(Book(night).final_items(annotator))
        events = standing + [event for event in events if event.type not in FAMILY_OF]
    made = _on_psg_clock(night, sorted([*events, *_stages(night)], key=lambda e: e.onset_s))
    name = result.resolve().name.removesuffix(".somnocam")
    output = output or Path(f"{name}-{'reviewed' if is_reviewed else 'events'}{suffix}")
    _check_output(output, night)
    with new_file(output) as draft:
        draft.write_bytes(writer(made))
    clock = "the PSG's" if night.summary["psg"] else "the video's"
    notes = [f"Wrote {len(made.events)} events to {output}, on {clock} clock."]
    if outside := len(events) + len(_stages(night)) - len(made.events):
        notes.append(f"{outside} more lie outside the PSG, and are left out.")
    return output, notes


def _stages(night: Night) -> list[Event]:
    """Only the stager's: a technician has their own."""
    spans = []
    for stage, group in groupby(night.epochs, lambda epoch: epoch.p_w is not None and epoch.stage):
        if stage:
            epochs = list(group)
            spans.append(Event(epochs[0].onset_s, EPOCH_S * len(epochs), stage, source="psg"))
    return spans


def _on_psg_clock(night: Night, events: list[Event]) -> Export:
    recording, psg = night.summary["recording"], night.summary["psg"]
    clock, about = (clock_of(psg), psg) if psg else (Clock(), recording)
    start = about["start"] and datetime.fromisoformat(about["start"])
    moved = []
    for event in events:
        onset_s = round(max(clock.to_psg(event.onset_s), 0), 3)
        if (end_s := min(clock.to_psg(event.end_s), about["duration_s"])) > onset_s:
            moved.append(replace(event, onset_s=onset_s, duration_s=round(end_s - onset_s, 3)))
    is_one_video = night.source == "video" and len(recording["sources"]) == 1
    return Export(
        moved,
        about["duration_s"],
        start and start.date(),
        psg["time_of_day_s"] if psg else time_of_day_s(start) if start else None,
        (Path(recording["sources"][0]), clock.offset_s) if is_one_video else None,
    )


def _check_output(output: Path, night: Night) -> None:
    """An export must not land on the study that it came from."""
    settings, folder = night.summary["provenance"]["settings"], night.path or Path()
    precious = [
        *night.summary["recording"]["sources"],
        settings.get("psg"),
        settings.get("scoring"),
    ]
    precious += [folder / name for name in OWN_FILES]
    if output.is_dir() or output.resolve() in {Path(p).resolve() for p in precious if p}:
        raise OutputError(f"{output}: is a folder, or a file of this night. Choose another name.")
