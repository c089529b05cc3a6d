"""Stage 1: open a night's files, and refuse any bad input before video is decoded."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from somnocam.analysis.alignment import PsgPlace, align_scoring, timed_by
from somnocam.analysis.inputs import Inputs
from somnocam.analysis.open.psg import (
    open_oximeter,
    open_psg_beside_video,
    open_scoring,
    open_sensors_alone,
    sensor_files,
)
from somnocam.core.clocks import Clock
from somnocam.core.settings import NightSettings
from somnocam.formats.cards.night_files import NightFiles
from somnocam.formats.cards.segments import VideoRecording, find_recording
from somnocam.formats.psg.channels import SensorRecording
from somnocam.formats.tables.times import Recorded
from somnocam.storage.identity import path_identity


def open_inputs(
    paths: Sequence[Path], settings: NightSettings, card: NightFiles | None = None
) -> Inputs:
    """Open and check a night's files. A `card` spares listing and dating the `paths` again."""
    video, filmed = None, Recorded()
    if files := sensor_files(paths):
        sensors: SensorRecording | None = open_sensors_alone(files, settings)
    else:
        video = open_video(paths, settings, card)
        settings.bed_within(video.frame_size)
        sensors = open_psg_beside_video(settings, video.expected_s)
        filmed = Recorded.at(video.start, video.expected_s)
    scoring = open_scoring(settings.scoring, sensors, timed_by(sensors, filmed, settings.offset))
    if scoring and sensors:  # it is placed after the video is measured, but must not fail only then
        align_scoring(scoring, PsgPlace(Clock(), sensors.recorded), filmed, None)
    elif scoring:
        align_scoring(scoring, None, filmed, settings.offset)
    oximeter = open_oximeter(settings.oximeter, sensors)
    identities = video.identities if video else []
    if sensors and not video:
        identities = [path_identity(file) for file in sensors.files]
    return Inputs(video, sensors, oximeter, scoring, identities)


def open_video(
    paths: Sequence[Path], settings: NightSettings, card: NightFiles | None = None
) -> VideoRecording:
    """Return the video files among the paths as one night's recording."""
    video = find_recording(
        paths,
        fps=settings.fps,
        start=settings.start,
        window=settings.window,
        zone=settings.zone,
        card=card,
    )
    # A PSG or a scoring that lies in the video's folder is not video, but it is used.
    folders = [path.absolute() for path in paths if path.is_dir()]
    beside = {
        path.absolute() for path in (*settings.psg, *settings.scoring, settings.oximeter) if path
    }
    used = sum(path.parent.is_relative_to(folder) for path in beside for folder in folders)
    return replace(video, passed_over=dict(Counter(video.passed_over) - Counter(other=used)))
