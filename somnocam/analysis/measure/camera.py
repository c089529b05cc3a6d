"""Measure movements, breathing, posture and sound in a night's video."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import gettempdir

import numpy as np

from somnocam.analysis.inputs import DecodeOptions
from somnocam.analysis.measure.bed_detection import BedDetection
from somnocam.analysis.measure.faults import video_warnings
from somnocam.analysis.measure.footage import read_footage
from somnocam.analysis.measure.in_view import describe_sources
from somnocam.analysis.measure.postures import example_stills, read_postures, usual_body
from somnocam.analysis.measure.sleepers import WearerTest, follow_sleeper
from somnocam.analysis.measure.sound import measure_sound
from somnocam.analysis.measurements import CameraView, Measurements, RecordedTime, Traces
from somnocam.core.arrays import Mask
from somnocam.core.constants import RATE_HZ, SHORTEST_NIGHT_S, Side
from somnocam.core.events import Posture
from somnocam.core.schema.summary import BedSummary
from somnocam.core.settings import AnalysisOptions
from somnocam.formats.cards.segments import VideoRecording
from somnocam.formats.video.packets import DecodeLog
from somnocam.models.selection import Models
from somnocam.signals.entropy import load_antropy
from somnocam.signals.spans import find_runs
from somnocam.storage.atomic import writing_to
from somnocam.vision.flow import TileMotion
from somnocam.vision.posture.body import BODY_PARTS
from somnocam.vision.sources.bedroom import Bedroom


def measure_video(
    recording: VideoRecording,
    settings: AnalysisOptions,
    models: Models,
    decoding: DecodeOptions,
    is_wearer: WearerTest | None = None,
) -> Measurements:
    """Decode a night's video, and return all that it shows of one sleeper and all that is wrong."""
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
            chosen = follow_sleeper(footage, models, settings, is_wearer)
            activity = chosen.activity
            breathing = chosen.breathing
            found = chosen.found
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
    view = CameraView(
        frame_size=footage.frame_size,
        frame_rate_hz=_frame_rate_hz(footage.log, recorded),
        brightness=float(np.percentile(activity.brightness, 95)),
        width_m=max(found.shape) / found.bed.pose.px_per_m if found.bed else None,
        frozen=float(activity.frozen_share),
        bed=_summarize_bed(found, postures, footage.frame_size),
        sources=describe_sources(chosen.bedroom, chosen.source, footage.frame_size),
        maps={"brightness": activity.brightness, "breathing": breathing.tiles},
        stills=stills,
        landmarks=footage.log.landmarks,
    )
    return Measurements(
        timeline=_recorded_time(recording, footage.log, recorded),
        traces=Traces(recorded, breathing, activity, postures),
        view=view,
        sound=sound,
        warnings=video_warnings(footage, chosen, settings),
    )


def trace_motion(motion: TileMotion, side: Side | None = None) -> Traces:
    """Return the traces of tile motion that comes without stills, and so has no bed or postures."""
    bedroom = Bedroom.without_stills(motion)
    activity, breathing = bedroom.follow(bedroom.sleeper_at(side))
    return Traces(np.isfinite(activity.level.values), breathing, activity)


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
