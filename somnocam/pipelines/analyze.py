"""A video in, a result out."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from tempfile import gettempdir

import numpy as np

from somnocam.formats.atomic import writing_to
from somnocam.formats.result import check_destination, write_result
from somnocam.formats.segments import find_recording
from somnocam.pipelines.footage import check_workers, read_footage
from somnocam.pipelines.models import Models
from somnocam.pipelines.postures import examples, read_postures
from somnocam.pipelines.scoring import Scoring, each_second, score
from somnocam.pipelines.summary import summarize
from somnocam.pipelines.watch import Corrections, watch
from somnocam.report.page import render_report
from somnocam.signals.postures import posture_codes
from somnocam.types import Box, Event, Night, Progress, Signal
from somnocam.vision.flow import RATE_HZ

PathName = str | PathLike[str]


def analyze(
    video: PathName | Iterable[PathName],
    output: PathName | None = None,
    *,
    start: datetime | None = None,
    fps: float | None = None,
    bed: Box | None = None,
    head: str | None = None,
    model: PathName | Iterable[PathName] | None = None,
    stills: bool = False,
    workers: int | None = None,
    cache: bool = True,
    progress: Progress | None = None,
) -> Night:
    """Analyse a video of one sleeping adult.

    Parameters
    ----------
    video
        A local video file from a fixed camera, a night's segments, or a folder of them.
    output
        The result folder to write. An earlier result there is replaced. By default nothing is
        written.
    start
        The clock time of the first frame. By default it is read from the file's name or metadata.
    fps
        A frame rate to use in place of the file's timestamps.
    bed
        The left, top, width and height of the bed in pixels, if it is not found or holds two
        people. Only what lies inside is followed.
    head
        The side of the picture that the head is on, if it is found wrongly: "top", "bottom",
        "left" or "right".
    model
        One or more files in place of the shipped models: from `somnocam train`, or a posture
        network in ONNX.
    stills
        Whether the report shows a picture of the sleeper in each posture.
    workers
        How many threads decode. The default is one a core, up to 8. Results do not depend on it.
    cache
        Whether to keep the decoded minutes, which include stills of the sleeper, in the user's
        cache for a week. An interrupted run then resumes, and another model needs no decoding.
        Nothing is kept without an `output`.
    progress
        Called now and then with the step's name, the seconds of video done, and their total
        or None.

    Returns
    -------
    Night
        Check ``summary["osa"]["status"]`` first: with too little usable signal it is
        "insufficient_data" and the probabilities are None.

    Raises
    ------
    InputError, OutputError
        If the video or the model cannot be read, or the result cannot be written.

    Notes
    -----
    This is a screening aid, not a diagnosis. The shipped classifier has not been validated on
    video of real patients.
    """
    folder = None if output is None else Path(output)
    report_progress = progress or (lambda *_: None)
    corrections, models = Corrections(bed, head), Models.read(_paths(model))
    check_workers(workers)
    if folder is not None:
        check_destination(folder)
    recording = find_recording(_paths(video), fps=fps)
    corrections.bed_within(recording.videos[0].frame_size)
    scratch = Path(gettempdir()) if folder is None else _nearest_existing(folder)

    with (
        writing_to(folder or scratch),
        read_footage(
            recording,
            keep=cache and folder is not None,
            scratch=scratch,
            workers=workers,
            progress=report_progress,
        ) as footage,
    ):
        report_progress("Scoring", 0, None)
        activity, breathing, found = watch(footage, models, corrections)
        breathes = np.isfinite(breathing.whole.values)
        postures = read_postures(found, activity, breathes, models.posture)
        pictures = examples(found, postures) if stills else {}
    scoring = score(activity, breathing, postures)

    night = Night(
        summarize(footage, scoring, found, models, settings_of(start, fps, bed, head), start),
        _events(scoring),
        tuple(scoring.epochs),
        _signals(scoring),
        {"brightness": activity.brightness, "breathing": breathing.tiles},
        folder,
        tuple(postures),
    )
    if folder is not None:
        report = render_report(night, pictures)
        report_progress("Writing", 0, None)
        write_result(night, report, folder, footage.log.landmarks)
    return night


def settings_of(
    start: datetime | None, fps: float | None, bed: Box | None, head: str | None
) -> dict[str, object]:
    """What a result records of the user's corrections."""
    box = bed and [int(number) for number in bed]
    return {"start": start and start.isoformat(), "fps": fps, "bed": box, "head": head}


def _paths(names: PathName | Iterable[PathName] | None) -> list[Path]:
    return [Path(names)] if isinstance(names, str | PathLike) else list(map(Path, names or ()))


def _nearest_existing(folder: Path) -> Path:
    """Scratch goes on the result's disk: the system's temporary folder may be in memory."""
    return next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())


def _events(scoring: Scoring) -> tuple[Event, ...]:
    events = [
        *scoring.respiratory,
        *scoring.arousals,
        *scoring.activity.movements,
        *scoring.turns,
        *scoring.unusable,
    ]
    rounded = (
        replace(
            event,
            confidence=round(event.confidence, 3),
            size=event.size and round(event.size, 3),
            direction_deg=event.direction_deg and round(event.direction_deg, 0) % 360,
        )
        for event in events
    )
    return tuple(sorted(rounded, key=lambda event: event.onset_s))


def _signals(scoring: Scoring) -> dict[str, Signal]:
    """The signals that are kept, each padded to a whole second."""
    breathing = scoring.breathing
    postures = posture_codes(scoring.postures, len(scoring.usable), RATE_HZ)

    def padded(signal: Signal, filler: float = np.nan) -> Signal:
        padding = (0, -len(signal.values) % RATE_HZ)
        return replace(signal, values=np.pad(signal.values, padding, constant_values=filler))

    return {
        "Activity": padded(scoring.activity.level),
        "Breathing": padded(breathing.whole),
        "Usable": padded(Signal(scoring.usable.astype(float), RATE_HZ), 0),
        "Upper": padded(breathing.upper),
        "Lower": padded(breathing.lower),
        "Quality": breathing.quality,
        "Posture": Signal(each_second(postures) + 1.0, 1),
        "State": scoring.states,
    }
