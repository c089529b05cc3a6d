"""Measure movements, breathing, posture and sound in a night's video."""

from pathlib import Path
from tempfile import gettempdir

import numpy as np

from somnocam.analysis.inputs import DecodeOptions
from somnocam.analysis.measure.bed_detection import BedDetection, locate_bed, locate_sleeper
from somnocam.analysis.measure.faults import video_warnings
from somnocam.analysis.measure.footage import Footage, read_footage
from somnocam.analysis.measure.postures import example_stills, read_postures, usual_body
from somnocam.analysis.measure.sound import measure_sound
from somnocam.analysis.measurements import CameraView, Measurements, RecordedTime, Traces
from somnocam.core.constants import RATE_HZ
from somnocam.core.schema.summary import BedSummary
from somnocam.core.settings import AnalysisOptions
from somnocam.formats.cards.segments import VideoRecording
from somnocam.models.selection import Models
from somnocam.signals.spans import find_runs
from somnocam.storage.atomic import writing_to
from somnocam.vision.activity.differencing import measure_differences
from somnocam.vision.activity.limbs import classify_by_body_part
from somnocam.vision.activity.movements import PictureActivity, find_movements, measure_activity
from somnocam.vision.breathing.tracking import PictureBreathing, track_breathing
from somnocam.vision.flow import TileMotion, tiles_in_box
from somnocam.vision.posture.body import BODY_PARTS, BodyKeypoints

_RIVALLED_SHARE = 0.3


def measure_video(
    recording: VideoRecording, settings: AnalysisOptions, models: Models, decoding: DecodeOptions
) -> Measurements:
    scratch = _scratch_folder(decoding.scratch)
    with writing_to(decoding.scratch or scratch):
        with read_footage(
            recording,
            keep=decoding.cache,
            scratch=scratch,
            workers=decoding.workers,
            progress=decoding.progress,
            head_start=decoding.head_start,
        ) as footage:
            decoding.progress("Scoring", 0, None)
            activity, breathing, survey = follow_sleeper(footage, models, settings)
            postures = read_postures(survey, activity, breathing, models.posture, footage.workers)
            window = models.posture.window
            stills = example_stills(survey, postures, window) if settings.stills else {}
        sound = measure_sound(footage, decoding.progress)

    recorded, log = np.isfinite(activity.level.values), footage.log
    filmed_s = max(float(log.end_s - np.sum(~recorded) / RATE_HZ), 1 / RATE_HZ)
    is_time_lapse = 2 * len(find_runs(~recorded)) > log.frames
    timeline = RecordedTime(
        sources=[segment.path for segment in recording.segments],
        start=recording.start,
        start_source=recording.start_source,
        duration_s=log.end_s,
        analysed_s=min(filmed_s, log.end_s),
        skipped_s=-min(recording.segments[0].offset_s or 0, 0),
        corrected_fps=recording.corrected_fps,
        passed_over=recording.passed_over,
        source_starts_s=log.source_starts_s,
    )
    view = CameraView(
        frame_size=footage.frame_size,
        frame_rate_hz=log.frames / (log.end_s if is_time_lapse else filmed_s),
        brightness=float(np.percentile(activity.brightness, 95)),
        width_m=max(survey.shape) / survey.bed.place.px_per_m if survey.bed else None,
        frozen=float(activity.frozen),
        bed=_bed(survey, usual_body(survey, postures), footage.frame_size),
        has_second_sleeper=_has_two_heads(survey) or breathing.rival_share > _RIVALLED_SHARE,
        maps={"brightness": activity.brightness, "breathing": breathing.tiles},
        stills=stills,
        landmarks=log.landmarks,
    )
    traces = Traces(recorded, breathing, activity, postures)
    warnings = video_warnings(footage, activity, breathing, settings.fps)
    return Measurements(timeline, traces, view, sound, warnings=warnings)


def follow_sleeper(
    footage: Footage, models: Models, choices: AnalysisOptions
) -> tuple[PictureActivity, PictureBreathing, BedDetection]:
    """Find the sleeper's movements, breathing and place in the bed.

    If the bed is given or is plain to see, a fan or a curtain away from it is ignored.
    """
    box, motion = choices.bed_within(footage.frame_size), footage.motion
    grid = motion[:1].shape[2:]
    region = outline = None if box is None else tiles_in_box(box, footage.frame_size, grid)
    changes = measure_differences(motion, region, footage.workers)
    activity = find_movements(changes, motion, region)
    survey = locate_bed(footage, activity, models.find, box=box, head=choices.head)
    if region is None and survey.bed is not None and survey.bed.is_plain:
        size = survey.shape[1], survey.shape[0]
        region = tiles_in_box(survey.bed.surroundings, size, grid)
        outline = tiles_in_box(survey.bed.box, size, grid)
        activity = find_movements(changes, motion, region)
    survey = locate_sleeper(survey, footage, activity, models.find, choices.head)
    lying = survey.lying(grid)
    activity = classify_by_body_part(activity, lying)
    breathing = track_breathing(motion, activity, region, lying, outline, footage.workers)
    return activity, breathing, survey


def trace_motion(motion: TileMotion) -> Traces:
    """Measure tile motion that comes without pictures, and so without a bed or postures."""
    activity = measure_activity(motion)
    return Traces(np.isfinite(activity.level.values), track_breathing(motion, activity), activity)


def _scratch_folder(output: Path | None) -> Path:
    """Use the result's disk, because the system's temporary folder may be in memory."""
    if output is None:
        return Path(gettempdir())
    return next(path for path in (output.absolute(), *output.absolute().parents) if path.exists())


def _has_two_heads(survey: BedDetection) -> bool:
    return survey.bed is not None and survey.bed.other_head is not None and not survey.is_given


def _bed(
    survey: BedDetection, body: BodyKeypoints | None, frame_size: tuple[int, int]
) -> BedSummary | None:
    if survey.bed is None:
        return None
    scale = frame_size[0] / survey.shape[1]
    return {
        "box": [round(scale * number) for number in survey.bed.box],
        "head": survey.bed.head_side,
        "head_px": [round(scale * float(number)) for number in survey.bed.place.head],
        "body": body and {part: list(body.scaled(scale).box(part)) for part in BODY_PARTS},
    }
