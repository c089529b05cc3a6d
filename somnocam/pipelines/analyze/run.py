"""A night's recording in, a result out."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from tempfile import gettempdir
from typing import Any

from somnocam.errors import InputError
from somnocam.formats.atomic import writing_to
from somnocam.formats.cards.segments import find_recording
from somnocam.formats.result.folder import check_destination, read_summary, write_result
from somnocam.formats.tables.questionnaire import read_answers
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.measure.footage import check_workers
from somnocam.pipelines.assemble import assemble
from somnocam.pipelines.filmed import observe_video
from somnocam.pipelines.lab import Lab
from somnocam.pipelines.sensed import is_sensor_file, observe_sensors, open_sensors
from somnocam.pipelines.watch import Corrections
from somnocam.report.page import render_report
from somnocam.signals.sleep.questionnaire import assess
from somnocam.types import Box, Night, Progress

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
    psg: PathName | None = None,
    offset: float | None = None,
    scoring: PathName | None = None,
    channels: Mapping[str, str] | None = None,
    questionnaire: PathName | None = None,
) -> Night:
    """Analyse a recording of one sleeping adult.

    Parameters
    ----------
    video
        A local video file from a fixed camera, a night's segments, or a folder of them. Or,
        with no video, one EDF or a table of a bed sensor's samples.
    output
        The result folder to write. An earlier result there is replaced. By default nothing is
        written.
    start
        The clock time of the first frame. By default it is read from the file's name or metadata.
    fps
        A frame rate to use in place of the file's timestamps. For a table, its rows a second.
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
    psg
        An EDF or BDF of the same night. It is lined up with the video by the breathing in both.
    offset
        The PSG's time, in seconds, at which the video starts, in place of what would be found.
    scoring
        A technician's scoring, or its folder. Its hypnogram gives the sleep time.
    channels
        The name of the channel for any role that is found wrongly, as ``{"eeg": "C4-M1"}``.
    questionnaire
        A table or JSON file of STOP-BANG answers and an Epworth total, which the advice heeds.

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
    answers = read_answers(Path(questionnaire)) if questionnaire else None
    inputs, lab_files = _paths(video), [Path(name) if name else None for name in (psg, scoring)]
    if len(inputs) == 1 and is_sensor_file(inputs[0]):
        if psg or offset is not None:
            raise InputError(f"{inputs[0]}: is not a video, so --psg and --offset do not apply.")
        sensors = open_sensors(inputs[0], channels, rate_hz=fps, start=start)
        lab = Lab.of(sensors, lab_files[1], offset_s=0)
        report_progress("Scoring", 0, None)
        observed = observe_sensors(lab)
    else:
        recording = find_recording(inputs, fps=fps)
        corrections.bed_within(recording.videos[0].frame_size)
        lab = Lab.open(*lab_files, channels=channels, offset_s=offset)
        scratch = Path(gettempdir()) if folder is None else _nearest_existing(folder)
        how: dict[str, Any] = {"stills": stills, "keep": cache and bool(folder), "workers": workers}
        with writing_to(folder or scratch):
            observed = observe_video(
                recording,
                models,
                corrections,
                start=start,
                scratch=scratch,
                progress=report_progress,
                **how,
            )
    settings = settings_of(start, fps, bed, head, psg, offset, scoring, channels)
    night = assemble(observed, lab, models, settings)
    answered = assess(answers) if answers else _answered_before(folder, observed.inputs)
    night = replace(night, summary=night.summary | {"questionnaire": answered}, path=folder)
    if folder is not None:
        report = render_report(night, observed.stills)
        report_progress("Writing", 0, None)
        write_result(night, report, folder, observed.landmarks)
    return night


def settings_of(
    start: datetime | None,
    fps: float | None,
    bed: Box | None,
    head: str | None,
    psg: PathName | None = None,
    offset: float | None = None,
    scoring: PathName | None = None,
    channels: Mapping[str, str] | None = None,
) -> dict[str, object]:
    """What a result records of the user's corrections, and of the lab's files if there are any."""
    box = bed and [int(number) for number in bed]
    psg, scoring = (name and str(Path(name).absolute()) for name in (psg, scoring))
    lab = {
        "psg": psg,
        "offset": offset,
        "scoring": scoring,
        "channels": dict(channels or {}) or None,
    }
    given = {name: value for name, value in lab.items() if value is not None}
    return {"start": start and start.isoformat(), "fps": fps, "bed": box, "head": head, **given}


def _answered_before(folder: Path | None, inputs: str) -> dict[str, Any] | None:
    """A questionnaire outlives another analysis of the same files."""
    with suppress(InputError, KeyError):
        if folder and (earlier := read_summary(folder))["provenance"]["inputs"] == inputs:
            return earlier["questionnaire"]
    return None


def _paths(names: PathName | Iterable[PathName] | None) -> list[Path]:
    return [Path(names)] if isinstance(names, str | PathLike) else list(map(Path, names or ()))


def _nearest_existing(folder: Path) -> Path:
    """Scratch goes on the result's disk: the system's temporary folder may be in memory."""
    return next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
