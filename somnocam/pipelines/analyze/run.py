"""Analyse one night, by running the four stages in order."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, time
from pathlib import Path

from somnocam.errors import InputError
from somnocam.formats.cards.listing import candidates, is_video_name
from somnocam.formats.result.folder import (
    check_destination,
    is_result,
    read_summary,
    summary_stamp,
    write_result,
)
from somnocam.formats.scoring.domino import with_companions
from somnocam.pipelines.analyze.earlier import (
    check_same_night,
    continued,
    earlier_result,
    with_recorders_warning,
)
from somnocam.pipelines.analyze.inputs import Request
from somnocam.pipelines.analyze.measure import measure
from somnocam.pipelines.analyze.open import open_inputs
from somnocam.pipelines.analyze.score import score
from somnocam.pipelines.analyze.summarize import summarize
from somnocam.pipelines.arguments import PathName, Result, optional_path, paths
from somnocam.pipelines.renewal import renew_pages
from somnocam.pipelines.review.timeline import pin_reviews
from somnocam.pipelines.sources import sources_of, start_of_sources
from somnocam.pipelines.verdicts import verdict_of
from somnocam.report.page import render_report
from somnocam.settings import NightSettings, removable_names
from somnocam.types import Box, Night, Progress, no_progress


def run_stages(request: Request) -> Night:
    """Turn a night's files into a result. One that is there already gives the settings."""
    folder = request.output
    if folder:
        check_destination(folder)
    stamp = summary_stamp(folder)
    earlier = earlier_result(request, run_stages)
    inputs = open_inputs(continued(request, earlier))  # video, EDF, scoring and models, checked
    check_same_night(inputs, earlier)
    measurements = measure(inputs)  # breathing, activity, posture, sound and more, on one clock
    findings = score(measurements)  # usable time, sleep, respiratory events and arousals
    night = summarize(findings)  # rates, warnings and the probability of each severity
    night = with_recorders_warning(night, earlier)
    if folder is None:
        return night
    request.progress("Writing", 0, None)
    if earlier and stamp and summary_stamp(folder) == stamp:
        pin_reviews(earlier)
    verdict = verdict_of(night)
    report = render_report(night, verdict)
    if summary_stamp(folder) != stamp:  # somebody has added to the night meanwhile
        return run_stages(request)
    write_result(night, report, folder)
    if request.renews_pages:
        renew_pages(night, verdict)
    return night


def analyze(
    video: Result | Iterable[PathName],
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
    psg: PathName | Iterable[PathName] | None = None,
    offset: float | None = None,
    scoring: PathName | Iterable[PathName] | None = None,
    channels: Mapping[str, str] | None = None,
    questionnaire: PathName | None = None,
    oximeter: PathName | None = None,
    since: datetime | date | time | str | None = None,
    until: datetime | date | time | str | None = None,
    timezone: str | None = None,
    hypopnea_rule: int | None = None,
    remove: str | Iterable[str] | None = None,
) -> Night:
    """Analyse a recording of one sleeping adult.

    Parameters
    ----------
    video
        A local video file from a fixed camera, a night's segments, or a folder of them. Or,
        with no video, the EDF files of one study or a table of a bed sensor's samples. A saved
        night or its folder stands for its own recording, and is analysed again in place.
    output
        The result folder to write. By default nothing is written. If it holds a result of this
        recording, that result's settings, added files, answers and reviews are kept, and what is
        given here goes on top.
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
        How many threads measure. The default is one a core, up to 8. Results do not depend on it.
    cache
        Whether to keep the decoded minutes, which include stills of the sleeper, in the user's
        cache for a week. An interrupted run then resumes, and another model needs no decoding.
        Nothing is kept without an `output`.
    progress
        Called now and then with the step's name, the seconds of video done, and their total
        or None.
    psg
        An EDF or BDF of the same night, its parts, or their folder. It is lined up with the video
        by the breathing in both.
    offset
        The PSG's time, in seconds, at which the video starts, in place of what would be found.
    scoring
        A technician's scoring, as files or their folder. Its hypnogram gives the sleep time.
    channels
        The name of the channel for any role that is found wrongly, as ``{"eeg": "C4-M1"}``.
    questionnaire
        A table or JSON file of STOP-BANG answers and an Epworth total, which the advice heeds.
    oximeter
        A CSV or EDF from a ring or finger oximeter that was worn the same night. Its clock is
        corrected by matching its desaturations to the respiratory events.
    since, until
        The part of the video to analyse, as for --from and --to. Each is a date and time, a time
        of day, or a date, which stands for its noon.
    timezone
        The sleeper's time zone, as "Europe/Berlin" or "+01:00", for files that are dated in UTC.
    hypopnea_rule
        For a PSG with airflow and SpO2, what a hypopnea needs. With 3, the default, it is a
        desaturation of 3% or an arousal (AASM rule 1A). With 4 it is a desaturation of 4% (1B).
    remove
        What to take away from the earlier result, by the names of these arguments, as
        ``["oximeter", "bed"]``.

    Returns
    -------
    Night
        Its ``verdict`` weighs all the evidence. With too little usable signal,
        ``summary["osa"]["status"]`` is "insufficient_data" and the probabilities are None.

    Raises
    ------
    InputError, OutputError
        If the video or the model cannot be read, or the result cannot be written. A
        folder with several nights is refused with a list of them, and so is an `output` that
        holds the result of another recording.

    Notes
    -----
    This is a screening aid, not a diagnosis. The shipped classifier has not been validated on
    video of real patients.
    """
    settings = NightSettings.checked(
        start=start,
        fps=fps,
        bed=bed,
        head=head,
        psg=psg,
        offset=offset,
        scoring=with_companions(paths(scoring or None)),
        channels=channels,
        oximeter=oximeter,
        since=since,
        until=until,
        timezone=timezone,
        hypopnea_rule=hypopnea_rule,
        stills=stills,
    )
    request = Request(
        paths=paths(video),
        output=None if output is None else Path(output),
        settings=settings,
        models=paths(model),
        questionnaire=optional_path(questionnaire),
        remove=removable_names(remove),
        workers=workers,
        cache=cache,
        progress=progress or no_progress,
    )
    if stands_for_its_recording(request.paths):
        request = _of_result(request)
    return run_stages(request)


def stands_for_its_recording(inputs: Sequence[Path]) -> bool:
    """Return whether the inputs are one result's folder, with no video of its own in it."""
    if len(inputs) != 1 or not is_result(inputs[0]):
        return False
    return not any(map(is_video_name, candidates(inputs[0])))


def _of_result(request: Request) -> Request:
    """Return a request for the files of a result. They may be a few of those that it was given."""
    folder = request.paths[0]
    if request.output and request.output.resolve() != folder.resolve():
        raise InputError(f"{folder}: is a result, which is analysed again in place. Leave out -o.")
    summary = read_summary(folder)
    stored = NightSettings.of(summary).without(request.remove)
    settings = request.settings
    if stored.start and not settings.start and not stored.window.is_open:
        settings = settings.changed(start=start_of_sources(summary))
    return replace(request, paths=sources_of(folder, summary), output=folder, settings=settings)
