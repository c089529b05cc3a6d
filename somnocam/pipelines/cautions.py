"""What the user should know about a recording before trusting its result."""

from collections.abc import Iterator

import numpy as np

from somnocam.pipelines.analyze.measure.footage import Footage
from somnocam.pipelines.analyze.measure.postures import Survey
from somnocam.pipelines.scoring import Scoring
from somnocam.report.wording import spoken
from somnocam.types import UNKNOWN
from somnocam.vision.breathing.spells import MIN_FPS, fast_enough
from somnocam.vision.breathing.tiles import MIN_WINDOW_S
from somnocam.vision.flow import RATE_HZ

_NOTABLE_SHARE = 0.1
_LOW_COVERAGE = 0.7
_RIVALLED_SHARE = 0.3


def cautions(footage: Footage, scoring: Scoring, found: Survey) -> Iterator[tuple[str, str]]:
    """Yield a stable code and a message for each."""
    yield from _about_the_file(footage, scoring)
    yield from _about_the_breathing(scoring)
    yield from _about_the_room(scoring, found)
    yield from _about_the_bed(scoring, found)


def _about_the_file(footage: Footage, scoring: Scoring) -> Iterator[tuple[str, str]]:
    log = footage.log
    yield from footage.recording.notes
    if assumed := [video.assumed_fps for video in footage.recording.videos if video.assumed_fps]:
        yield (
            "timing_assumed",
            f"Timing is assumed from {assumed[0]:g} frames a second. If that is "
            "wrong, so is every rate: give the right figure with --fps.",
        )
    if log.damaged_packets:
        yield (
            "damaged_video",
            f"{log.damaged_packets} frame(s) are damaged. They are left out, with those that "
            "build on them.",
        )
    if log.cut_off:
        others = f" and {len(log.cut_off) - 1} more file(s)" if len(log.cut_off) > 1 else ""
        yield (
            "cut_off",
            f"The data of {log.cut_off[0]}{others} ends before its header says, which leaves a "
            "gap. If it was cut off in copying, copy it again.",
        )
    if log.misplaced_frames:
        yield (
            "timestamps_out_of_order",
            f"{log.misplaced_frames} frame(s) have a stray timestamp, and were put after the "
            "frame before.",
        )
    if log.clock_resets:
        yield (
            "timestamps_restart",
            f"The timestamps start again or are reset {log.clock_resets} time(s). The parts were "
            "joined end to end, so later times may be early.",
        )
    gaps_s = [event.duration_s for event in scoring.unusable if event.type == "gap"]
    if gaps_s:
        yield "gaps", f"{spoken(sum(gaps_s))} of the recording has no pictures and is not counted."


def _about_the_breathing(scoring: Scoring) -> Iterator[tuple[str, str]]:
    present = np.isfinite(scoring.activity.level.values)
    too_slow = np.mean(~fast_enough(scoring.activity)[present]) > _NOTABLE_SHARE
    if too_slow:
        yield (
            "low_frame_rate",
            f"Breathing cannot be followed at under {MIN_FPS:g} frames a second. "
            "Set the camera to 5 or more.",
        )
    if present.sum() < MIN_WINDOW_S * RATE_HZ:
        yield "too_short", f"Finding breathing takes at least {MIN_WINDOW_S} s of video."
    elif not scoring.breathing.restarts_s and not too_slow:
        yield (
            "no_breathing_seen",
            "The bed may be empty, the sleeper never still, or the breathing too faint to see. "
            "Move the camera closer, use a patterned cover, or raise the recording quality.",
        )
    elif (
        0
        < (coverage := scoring.usable.sum() / max(np.sum(present & ~scoring.empty), 1))
        < _LOW_COVERAGE
    ):
        yield (
            "low_coverage",
            f"Only {coverage:.0%} of the video was usable. The rest may hold events that are "
            "not counted.",
        )
    if scoring.is_faint:
        yield (
            "faint_breathing",
            f"For {spoken(scoring.too_faint_s)}, breathing was too faint to show pauses and "
            "shallow breaths. That time gives a breathing rate, but is left out of the events an "
            "hour. Move the camera closer, use a patterned cover, or raise the recording quality.",
        )


def _about_the_room(scoring: Scoring, found: Survey) -> Iterator[tuple[str, str]]:
    has_two_heads = found.bed and found.bed.other_head is not None and not found.is_given
    if has_two_heads or scoring.breathing.rival_share > _RIVALLED_SHARE:
        yield (
            "second_sleeper",
            "A second person, a pet or something else seems to breathe in the picture, and the "
            "result may mix them up. Mark one sleeper with --bed.",
        )
    lost_s = sum(artefact.duration_s for artefact in scoring.activity.artefacts)
    if lost_s > _NOTABLE_SHARE * scoring.activity.level.duration_s:
        yield (
            "disturbed_picture",
            f"For {spoken(lost_s)}, darkness, changing light, a moving camera or something at the "
            "lens hid the sleeper. That time is not counted.",
        )


def _about_the_bed(scoring: Scoring, found: Survey) -> Iterator[tuple[str, str]]:
    if found.bed is None:
        yield (
            "no_bed_found",
            "No bed or sleeper was recognised, so posture is unknown. Keep the head and shoulders "
            "in view, or mark the bed with --bed and --head.",
        )
        return
    unknown_s = sum(part.duration_s for part in scoring.postures if part.posture == UNKNOWN)
    if unknown_s > (1 - _LOW_COVERAGE) * sum(part.duration_s for part in scoring.postures):
        yield (
            "posture_unsure",
            f"Posture is unknown for {spoken(unknown_s)}. It is read best from above, with the "
            "head uncovered. Check the bed's place in the report, and correct it with --bed "
            "and --head.",
        )
