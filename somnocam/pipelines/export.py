"""Write a result's events for another program."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from somnocam.core.clocks import StartTime, Timing
from somnocam.core.constants import EPOCH_S, RESPIRATORY_TYPES
from somnocam.core.events import Event
from somnocam.core.night import Epoch, NightData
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
    suffix, writer = WRITERS[format.casefold()]
    (folder,) = as_paths(result)
    night = load_result(folder)
    review = chosen_review(night, reviewed, annotator)
    events = exported_events(night, review)
    contents = on_psg_clock(night, events)

    kind = "events" if review is None else "reviewed"
    path = Path(output or f"{result_name(folder)}-{kind}{suffix}")
    _check_output(path, night, folder)
    with atomic_file(path) as draft:
        draft.write_bytes(writer(contents))
    written = len(contents.events)
    return Exported(path, written, contents.clock, left_out=len(events) - written)


def chosen_review(
    night: NightData, reviewed: bool, annotator: str | None
) -> Sequence[ReviewItem] | None:
    """Return the items of the review that was asked for, or None if none was."""
    if not reviewed and annotator is None:
        return None
    return ReviewLog(night).final_items(annotator)


def exported_events(night: NightData, review: Sequence[ReviewItem] | None) -> list[Event]:
    """Return the events and the automatic stages, in order of onset.

    Respiratory events come from the main sensor only. A review replaces every type of event that
    can be reviewed.
    """
    events = []
    for event in night.events:
        is_of_second_sensor = event.type in RESPIRATORY_TYPES and event.source != night.source
        is_replaced = review is not None and event.type in FAMILY_OF
        if not is_of_second_sensor and not is_replaced:
            events.append(event)
    if review is not None:
        events = reviewed_events(review) + events
    return sorted(events + _automatic_stages(night), key=lambda event: event.onset_s)


def on_psg_clock(night: NightData, events: list[Event]) -> EventExport:
    """Return events on the PSG's clock if there is one, and cut to that recording's length."""
    recording = night.summary["recording"]
    psg = night.summary["psg"]
    if psg:
        timing = Timing.of_psg(psg)
        duration_s = psg["duration_s"]
    else:
        timing = Timing(StartTime.of(recording["start"]))
        duration_s = recording["duration_s"]

    moved = []
    for event in events:
        onset_s = round(max(timing.clock.to_psg(event.onset_s), 0), 3)
        end_s = min(timing.clock.to_psg(event.end_s), duration_s)
        if end_s > onset_s:
            moved.append(replace(event, onset_s=onset_s, duration_s=round(end_s - onset_s, 3)))

    video = None
    if night.source == "video" and len(recording["sources"]) == 1:
        video = (Path(recording["sources"][0]), timing.clock.offset_s)
    return EventExport(moved, duration_s, timing.start, video, "psg" if psg else "video")


def _automatic_stages(night: NightData) -> list[Event]:
    """Return a span for each run of one stage by the stager. A technician has their own stages."""

    def automatic_stage(epoch: Epoch) -> str | None:
        return None if epoch.p_w is None else epoch.stage

    spans = []
    for stage, run in groupby(night.epochs, automatic_stage):
        if stage:
            epochs = list(run)
            spans.append(Event(epochs[0].onset_s, EPOCH_S * len(epochs), stage, source="psg"))
    return spans


def _check_output(output: Path, night: NightData, folder: Path) -> None:
    """Refuse to overwrite a folder, the result's own files, or the study that it came from."""
    settings = NightSettings.of(night.summary)
    protected = [Path(source) for source in night.summary["recording"]["sources"]]
    protected += study_files(settings.psg)
    protected += settings.scoring
    protected += settings.files("oximeter")
    protected += [folder / name for name in OWN_FILES]
    if output.is_dir() or output.resolve() in {path.resolve() for path in protected}:
        raise OutputError(f"{output}: is a folder, or a file of this night. Choose another name.")
