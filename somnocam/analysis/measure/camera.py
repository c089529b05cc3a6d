"""Measure movements, breathing, posture and sound in a night's video."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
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
from somnocam.core.arrays import Mask
from somnocam.core.constants import RATE_HZ, SHORTEST_NIGHT_S
from somnocam.core.events import Posture
from somnocam.core.schema.summary import BedSummary
from somnocam.core.settings import AnalysisOptions
from somnocam.formats.cards.segments import VideoRecording
from somnocam.formats.video.packets import DecodeLog
from somnocam.models.selection import Models
from somnocam.signals.entropy import load_antropy
from somnocam.signals.spans import find_runs
from somnocam.storage.atomic import writing_to
from somnocam.vision.activity.differencing import measure_differences
from somnocam.vision.activity.limbs import classify_by_body_part
from somnocam.vision.activity.movements import PictureActivity, find_movements, measure_activity
from somnocam.vision.breathing.tracking import PictureBreathing, track_breathing
from somnocam.vision.flow import TileMotion, tiles_in_box
from somnocam.vision.posture.body import BODY_PARTS

# Judgement: there is a second sleeper if another rhythm shows for this share of the breathing time.
_SECOND_SLEEPER_SHARE = 0.3


def measure_video(
    recording: VideoRecording, settings: AnalysisOptions, models: Models, decoding: DecodeOptions
) -> Measurements:
    """Decode a night's video, and return all that it shows and all that is wrong with it."""
    scratch = _scratch_folder(decoding.scratch)
    with writing_to(decoding.scratch or scratch):
        with read_footage(
            recording,
            keep=decoding.cache,
            scratch=scratch,
            workers=decoding.workers,
            progress=decoding.progress,
            chunk_folder=decoding.chunk_folder,
            map_pieces=decoding.map_pieces,
        ) as footage:
            decoding.progress("Scoring", 0, None)
            activity, breathing, found = follow_sleeper(footage, models, settings)
            with ThreadPoolExecutor(1) as background:
                # A night's entropy will need antropy, whose import takes a second. It is done
                # here because the posture network, unlike decoding, seldom asks for the GIL.
                if footage.log.end_s >= SHORTEST_NIGHT_S:
                    background.submit(load_antropy)
                postures = read_postures(
                    found, activity, breathing, models.posture, footage.map_pieces
                )
            stills = {}
            if settings.stills:
                stills = example_stills(found, postures, models.posture.window)
        sound = measure_sound(footage, decoding.progress)

    recorded = np.isfinite(activity.level.values)
    has_rival = breathing.rival_share > _SECOND_SLEEPER_SHARE
    view = CameraView(
        frame_size=footage.frame_size,
        frame_rate_hz=_frame_rate_hz(footage.log, recorded),
        brightness=float(np.percentile(activity.brightness, 95)),
        width_m=max(found.shape) / found.bed.pose.px_per_m if found.bed else None,
        frozen=float(activity.frozen_share),
        bed=_summarize_bed(found, postures, footage.frame_size),
        has_second_sleeper=_has_two_heads(found) or has_rival,
        maps={"brightness": activity.brightness, "breathing": breathing.tiles},
        stills=stills,
        landmarks=footage.log.landmarks,
    )
    return Measurements(
        timeline=_recorded_time(recording, footage.log, recorded),
        traces=Traces(recorded, breathing, activity, postures),
        view=view,
        sound=sound,
        warnings=video_warnings(footage, activity, breathing, settings.fps),
    )


def follow_sleeper(
    footage: Footage, models: Models, settings: AnalysisOptions
) -> tuple[PictureActivity, PictureBreathing, BedDetection]:
    """Return the sleeper's movements, breathing and place in the bed.

    If the bed is given or is plain to see, movements and breathing are followed on it alone. A fan
    or a curtain away from it is then ignored.
    """
    motion = footage.motion
    grid = motion[:1].shape[2:]
    detector = models.posture.detector
    box = settings.bed_within(footage.frame_size)
    region = None if box is None else tiles_in_box(box, footage.frame_size, grid)
    outline = region

    differences = measure_differences(motion, region, footage.map_pieces)
    activity = find_movements(differences, motion, region)
    found = locate_bed(footage, activity, detector, box=box, head=settings.head)
    if region is None and found.bed is not None and found.bed.is_certain:
        height, width = found.shape
        region = tiles_in_box(found.bed.surroundings, (width, height), grid)
        outline = tiles_in_box(found.bed.box, (width, height), grid)
        activity = find_movements(differences, motion, region)

    found = locate_sleeper(found, footage, activity, detector, settings.head)
    bodies = found.body_tiles(grid)
    activity = classify_by_body_part(activity, bodies)
    breathing = track_breathing(motion, activity, region, bodies, outline, footage.map_pieces)
    return activity, breathing, found


def trace_motion(motion: TileMotion) -> Traces:
    """Return the traces of tile motion that comes without stills, and so has no bed or postures."""
    activity = measure_activity(motion)
    recorded = np.isfinite(activity.level.values)
    return Traces(recorded, track_breathing(motion, activity), activity)


def _scratch_folder(output: Path | None) -> Path:
    """Return the nearest existing folder to the result, or the system's temporary one without it.

    The result's disk is preferred because the temporary folder may be in memory.
    """
    if output is None:
        return Path(gettempdir())
    folder = output.absolute()
    return next(path for path in [folder, *folder.parents] if path.exists())


def _filmed_s(log: DecodeLog, recorded: Mask) -> float:
    """Return the night's length without its gaps, and at least one sample's."""
    gaps_s = np.sum(~recorded) / RATE_HZ
    return max(float(log.end_s - gaps_s), 1 / RATE_HZ)


def _frame_rate_hz(log: DecodeLog, recorded: Mask) -> float:
    """Return the mean frame rate. Gaps count only in a time-lapse, where most frames have one."""
    is_time_lapse = 2 * len(find_runs(~recorded)) > log.frames
    if is_time_lapse:
        return log.frames / log.end_s
    return log.frames / _filmed_s(log, recorded)


def _recorded_time(recording: VideoRecording, log: DecodeLog, recorded: Mask) -> RecordedTime:
    first_offset_s = recording.segments[0].offset_s or 0
    return RecordedTime(
        sources=[segment.path for segment in recording.segments],
        start=recording.start,
        start_source=recording.start_source,
        duration_s=log.end_s,
        analysed_s=min(_filmed_s(log, recorded), log.end_s),
        skipped_s=-min(first_offset_s, 0),
        corrected_fps=recording.corrected_fps,
        passed_over=recording.passed_over,
        source_starts_s=log.source_starts_s,
    )


def _has_two_heads(found: BedDetection) -> bool:
    """Return whether the stills show a second head, and the user has not picked a sleeper."""
    return found.bed is not None and found.bed.other_head is not None and not found.is_given


def _summarize_bed(
    found: BedDetection, postures: Sequence[Posture], frame_size: tuple[int, int]
) -> BedSummary | None:
    """Return the bed and the usual body in the pixels of the video's frames, if there is a bed."""
    if found.bed is None:
        return None
    scale = frame_size[0] / found.shape[1]
    body = usual_body(found, postures)
    part_boxes = None
    if body is not None:
        part_boxes = {part: list(body.scaled(scale).box(part)) for part in BODY_PARTS}
    return {
        "box": [round(scale * pixels) for pixels in found.bed.box],
        "head": found.bed.head_side,
        "head_px": [round(scale * float(pixels)) for pixels in found.bed.pose.head],
        "body": part_boxes,
    }
