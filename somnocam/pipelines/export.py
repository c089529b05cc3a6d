"""Write a result's events for another program."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from somnocam.core.clocks import Clock, StartTime, Timing
from somnocam.core.constants import EPOCH_S, RESPIRATORY_TYPES
from somnocam.core.events import Event
from somnocam.core.night import NightData
from somnocam.core.settings import NightSettings
from somnocam.errors import InputError, OutputError
from somnocam.formats.psg.study import study_files
from somnocam.formats.scoring.writing import WRITERS, EventExport
from somnocam.pipelines.arguments import PathName, ResultOrPath, as_paths
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.review.marks import FAMILY_OF, ReviewItem
from somnocam.pipelines.review.outcome import reviewed_events
from somnocam.results.folder import OWN_FILES, load_result, result_name
from somnocam.storage.atomic import atomic_file


@dataclass(frozen=True)
class Exported:
    """A file that `export` wrote. It can be used wherever a path can.

    Attributes
    ----------
    clock
        "psg" or "video", for the recording whose start is time 0 in the file.
    left_out
        The number of events that lie outside the PSG, and so are not in the file.
    """

    path: Path
    event_count: int
    clock: str
    left_out: int

    def __fspath__(self) -> str:
        return str(self.path)


def export(
    result: ResultOrPath,
    output: PathName | None = None,
    *,
    format: str = "csv",
    reviewed: bool = False,
    annotator: str | None = None,
) -> Exported:
    """Write a night's events for a PSG viewer, on the PSG's clock if there is one.

    Parameters
    ----------
    result
        A saved night, or its result folder.
    output
        The file to write. By default it is named after the result, in the current folder.
    format
        "csv", "edf" (EDF+ annotations), "nsrr" or "elan".
    reviewed
        Whether to write the events as the review left them.
    annotator
        Write them as this person's review left them.

    Raises
    ------
    InputError, OutputError
        If the result or the review cannot be read, or the file cannot be written.
    """
    if format.casefold() not in WRITERS:
        raise InputError(f"There is no format {format!r}. Give one of {', '.join(WRITERS)}.")
    (folder,), (suffix, writer) = as_paths(result), WRITERS[format.casefold()]
    night, is_reviewed = load_result(folder), reviewed or annotator is not None
    events = exported_events(night, chosen_review(night, reviewed, annotator))
    made = on_psg_clock(night, events)
    path = Path(
        output or f"{result_name(folder)}-{'reviewed' if is_reviewed else 'events'}{suffix}"
    )
    _check_output(path, night, folder)
    with atomic_file(path) as draft:
        draft.write_bytes(writer(made))
    return Exported(path, len(made.events), made.clock, len(events) - len(made.events))


def chosen_review(
    night: NightData, reviewed: bool, annotator: str | None
) -> list[ReviewItem] | None:
    return ReviewLog(night).final_items(annotator) if reviewed or annotator is not None else None


def exported_events(night: NightData, review: Sequence[ReviewItem] | None) -> list[Event]:
    """Return the events and the automatic stages, with respiratory events from one source only."""
    events = [
        e for e in night.events if e.type not in RESPIRATORY_TYPES or e.source == night.source
    ]
    if review is not None:
        events = reviewed_events(review) + [
            event for event in events if event.type not in FAMILY_OF
        ]
    return sorted([*events, *_stages(night)], key=lambda event: event.onset_s)


def on_psg_clock(night: NightData, events: list[Event]) -> EventExport:
    """Move events onto the PSG's clock if there is one, and cut them to its length."""
    recording, psg = night.summary["recording"], night.summary["psg"]
    clock, about = (Timing.of_psg(psg).clock, psg) if psg else (Clock(), recording)
    moved = []
    for event in events:
        onset_s = round(max(clock.to_psg(event.onset_s), 0), 3)
        if (end_s := min(clock.to_psg(event.end_s), about["duration_s"])) > onset_s:
            moved.append(replace(event, onset_s=onset_s, duration_s=round(end_s - onset_s, 3)))
    is_one_video = night.source == "video" and len(recording["sources"]) == 1
    return EventExport(
        moved,
        about["duration_s"],
        Timing.of_psg(psg).start if psg else StartTime.of(recording["start"]),
        (Path(recording["sources"][0]), clock.offset_s) if is_one_video else None,
        "psg" if psg else "video",
    )


def _stages(night: NightData) -> list[Event]:
    """Only the stager's stages are exported, because a technician has their own."""
    spans = []
    for stage, group in groupby(night.epochs, lambda epoch: epoch.p_w is not None and epoch.stage):
        if stage:
            epochs = list(group)
            spans.append(Event(epochs[0].onset_s, EPOCH_S * len(epochs), stage, source="psg"))
    return spans


def _check_output(output: Path, night: NightData, folder: Path) -> None:
    """An export must not overwrite the study that it came from."""
    settings = NightSettings.of(night.summary)
    sources = map(Path, night.summary["recording"]["sources"])
    precious = [
        *sources,
        *study_files(settings.psg),
        *settings.scoring,
        *settings.files("oximeter"),
    ]
    precious += [folder / name for name in OWN_FILES]
    if output.is_dir() or output.resolve() in {path.resolve() for path in precious}:
        raise OutputError(f"{output}: is a folder, or a file of this night. Choose another name.")
