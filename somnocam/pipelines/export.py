"""Write a result's events for another program."""

import re
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from somnocam.core.clocks import StartTime, Timing
from somnocam.core.constants import EPOCH_S, RESPIRATORY_TYPES
from somnocam.core.events import Event
from somnocam.core.labels import night_date, person_of
from somnocam.core.night import Epoch, NightData
from somnocam.core.schema.summary import Summary
from somnocam.core.settings import NightSettings
from somnocam.errors import InputError, OutputError
from somnocam.formats.psg.study import study_files
from somnocam.formats.scoring.writing import WRITERS, EventExport, ExportLabels, LinkedVideo
from somnocam.pipelines.arguments import PathName, ResultOrPath, as_paths
from somnocam.pipelines.review.in_use import ReviewInUse
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.review.marks import FAMILY_OF
from somnocam.pipelines.review.outcome import reviewed_events
from somnocam.pipelines.review.timeline import source_fps
from somnocam.pipelines.verdicts import review_in_use
from somnocam.results.folder import OWN_FILES, load_result, result_name
from somnocam.storage.atomic import atomic_file
from somnocam.storage.identity import json_digest

_LONGEST_CODE_IN_NAME = 40  # characters, which may each take several bytes


@dataclass(frozen=True)
class Exported:
    """A file that `export` wrote. It can be used wherever a path can.

    Attributes
    ----------
    clock
        "psg" or "video", for the recording whose start is time 0 in the file.
    left_out
        The number of events that lie outside the PSG, and so are not in the file.
    review
        The name of the review that the events are from, or None if they are the automatic ones.
    review_in_use
        The name of the night's review in use, if it has one, whether or not it was written.
    """

    path: Path
    event_count: int
    clock: str
    left_out: int
    review: str | None = None
    review_in_use: str | None = None

    def __fspath__(self) -> str:
        return str(self.path)


def export(
    result: ResultOrPath,
    output: PathName | None = None,
    *,
    format: str = "csv",
    reviewed: bool = False,
    annotator: str | None = None,
    anonymous: bool = False,
) -> Exported:
    """Write a night's events for a PSG viewer, on the PSG's clock if there is one.

    The file says whose night it is and which events it holds. An ELAN file that links the video is
    on the video's clock.

    Parameters
    ----------
    result
        A saved night, or its result folder.
    output
        The file to write. By default it is named after the result, in the current folder, and
        begins with the patient's code and the date if the night has a code.
    format
        "csv", "edf" (EDF+ annotations), "nsrr" or "elan".
    reviewed
        Whether to write the events as the review in use left them, in place of the automatic ones.
    annotator
        Write them as this person's review left them.
    anonymous
        Whether to leave out the patient's code, the date, and every name of a file or a folder.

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
    contents = prepare_export(night, review, format.casefold(), anonymous=anonymous)

    kind = "events" if review is None else "reviewed"
    title = file_title(night.summary, result_name(folder), anonymous=anonymous)
    path = Path(output or f"{title}-{kind}{suffix}")
    _check_output(path, night, folder)
    with atomic_file(path) as draft:
        draft.write_bytes(writer(contents))
    written = len(contents.events)
    in_use = review_in_use(night)
    return Exported(
        path,
        written,
        contents.clock,
        left_out=len(exported_events(night, review)) - written,
        review=contents.labels.review,
        review_in_use=in_use.name if in_use else None,
    )


def chosen_review(night: NightData, reviewed: bool, annotator: str | None) -> ReviewInUse | None:
    """Return the review that was asked for, or None if none was."""
    if not reviewed and annotator is None:
        return None
    return ReviewLog(night).final_review(annotator)


def prepare_export(
    night: NightData, review: ReviewInUse | None, format: str, *, anonymous: bool
) -> EventExport:
    """Return a night's events on the clock that suits a format, with their labels.

    ELAN plays the video against the events. It can neither start a video late nor let it drift, so
    there the events stay on the video's clock.
    """
    events = exported_events(night, review)
    video = _linked_video(night, anonymous=anonymous) if format == "elan" else None
    if video:
        contents = replace(_on_video_clock(night, events), video=video)
    else:
        contents = on_psg_clock(night, events)
    if anonymous:
        contents = replace(contents, start=StartTime(None, contents.start.time_of_day_s))
    return replace(contents, labels=export_labels(night, review, anonymous=anonymous))


def export_labels(night: NightData, review: ReviewInUse | None, *, anonymous: bool) -> ExportLabels:
    """Return the review's name and, unless `anonymous`, the patient's code and the date."""
    name = review.name if review else None
    if anonymous:
        return ExportLabels(review=name)
    return ExportLabels(person_of(night.summary), night_date(night.summary), name)


def file_title(summary: Summary, name: str, *, anonymous: bool) -> str:
    """Return how a file's name begins: with any patient's code and the date, and then `name`.

    An anonymous one only has a hash of the recording, so that two nights still differ.
    """
    if anonymous:
        return f"night-{json_digest(summary['provenance']['inputs'])[:8]}"
    patient = person_of(summary)
    if not patient:
        return name
    code = re.sub(r"[^\w-]+", "_", patient).lstrip("-")[:_LONGEST_CODE_IN_NAME]
    parts = [code, str(night_date(summary) or ""), name]
    return "-".join(dict.fromkeys(part for part in parts if part))


def exported_events(night: NightData, review: ReviewInUse | None) -> list[Event]:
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
        events = reviewed_events(review.items) + events
    return sorted(events + _automatic_stages(night), key=lambda event: event.onset_s)


def on_psg_clock(night: NightData, events: list[Event]) -> EventExport:
    """Return events on the PSG's clock if there is one, and cut to that recording's length."""
    psg = night.summary["psg"]
    if psg:
        return _on_clock(events, Timing.of_psg(psg), "psg")
    return _on_video_clock(night, events)


def _on_video_clock(night: NightData, events: list[Event]) -> EventExport:
    recording = night.summary["recording"]
    timing = Timing(StartTime.of(recording["start"]), recording["duration_s"])
    return _on_clock(events, timing, "video")


def _on_clock(events: list[Event], timing: Timing, clock: str) -> EventExport:
    duration_s = timing.duration_s or 0
    moved = []
    for event in events:
        onset_s = round(max(timing.clock.to_psg(event.onset_s), 0), 3)
        end_s = min(timing.clock.to_psg(event.end_s), duration_s)
        if end_s > onset_s:
            moved.append(replace(event, onset_s=onset_s, duration_s=round(end_s - onset_s, 3)))
    return EventExport(moved, duration_s, timing.start, clock=clock)


def _linked_video(night: NightData, *, anonymous: bool) -> LinkedVideo | None:
    """Return the night's video, if it is one file that a player shows at the night's own pace."""
    recording = night.summary["recording"]
    if night.source != "video" or len(recording["sources"]) > 1 or source_fps(night.summary, 0):
        return None
    path = Path(recording["sources"][0])
    if anonymous:  # ELAN then asks where the video is.
        path = Path(f"video{path.suffix}")
    psg = night.summary["psg"]
    psg_clock = Timing.of_psg(psg).clock if psg else None
    return LinkedVideo(path, recording.get("skipped_s", 0), psg_clock)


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
