"""Stage 1: open a night's files, and refuse any bad input before video is decoded."""

from collections import Counter
from dataclasses import replace

from somnocam.formats.cards.segments import Recording, find_recording
from somnocam.formats.identity import path_identity
from somnocam.formats.psg.channels import Sensors
from somnocam.formats.tables.questionnaire import read_answers
from somnocam.formats.tables.times import Recorded
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.inputs import Context, Inputs, Request
from somnocam.pipelines.analyze.open.psg import (
    open_oximeter,
    open_psg_beside_video,
    open_scoring,
    open_sensors_alone,
    sensor_files,
)
from somnocam.pipelines.clocks import PsgPlace, place, timed_by
from somnocam.pipelines.cores import check_workers
from somnocam.pipelines.sources import added_identities
from somnocam.signals.resample import Clock
from somnocam.signals.sleep.questionnaire import assess, merge_answers


def open_inputs(request: Request) -> Inputs:
    settings = request.settings
    models = Models.read(request.models)
    check_workers(request.workers)
    answers = read_answers(request.questionnaire) if request.questionnaire else None
    video, filmed = None, Recorded()
    if files := sensor_files(request.paths):
        sensors: Sensors | None = open_sensors_alone(files, settings)
    else:
        video = open_video(request)
        settings.bed_within(video.frame_size)
        sensors = open_psg_beside_video(settings, video.expected_s)
        filmed = Recorded.at(video.start, video.expected_s)
    scoring = open_scoring(settings.scoring, sensors, timed_by(sensors, filmed, settings.offset))
    if scoring and sensors:  # it is placed after the video is measured, but must not fail only then
        place(scoring, PsgPlace(Clock(), sensors.recorded), filmed, None)
    elif scoring:
        place(scoring, None, filmed, settings.offset)
    oximeter = open_oximeter(settings.oximeter, sensors)
    identities = video.identities if video else []
    if sensors and not video:
        identities = [path_identity(file) for file in sensors.files]
    questionnaire = merge_answers(request.earlier_answers, assess(answers) if answers else None)
    context = Context(request, models, questionnaire, identities, added_identities(settings))
    return Inputs(context, video, sensors, oximeter, scoring)


def open_video(request: Request) -> Recording:
    settings = request.settings
    video = find_recording(
        request.paths,
        fps=settings.fps,
        start=settings.start,
        window=settings.window,
        zone=settings.zone,
        card=request.card,
    )
    # A PSG or a scoring that lies in the video's folder is not video, but it is used.
    folders = [path.absolute() for path in request.paths if path.is_dir()]
    beside = {
        path.absolute() for path in (*settings.psg, *settings.scoring, settings.oximeter) if path
    }
    used = sum(path.parent.is_relative_to(folder) for path in beside for folder in folders)
    return replace(video, passed_over=dict(Counter(video.passed_over) - Counter(other=used)))
