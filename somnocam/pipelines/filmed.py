"""From a night's video to what was seen and heard in it."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from somnocam.formats.cards.segments import Recording
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.measure.footage import Footage, read_footage
from somnocam.pipelines.analyze.measure.postures import Survey, examples, read_postures
from somnocam.pipelines.cautions import cautions
from somnocam.pipelines.observed import Observed
from somnocam.pipelines.scoring import Scoring, score
from somnocam.pipelines.setup import ADVICE, check_setup
from somnocam.pipelines.snoring import listen, with_snorts
from somnocam.pipelines.watch import Corrections, watch
from somnocam.types import Progress
from somnocam.vision.flow import RATE_HZ


def observe_video(
    recording: Recording,
    models: Models,
    corrections: Corrections,
    *,
    start: datetime | None,
    stills: bool,
    keep: bool,
    scratch: Path,
    workers: int | None,
    progress: Progress,
) -> Observed:
    how: dict[str, Any] = {"keep": keep, "scratch": scratch, "workers": workers}
    with read_footage(recording, progress=progress, **how) as footage:
        progress("Scoring", 0, None)
        activity, breathing, found = watch(footage, models, corrections)
        breathes = np.isfinite(breathing.whole.values)
        postures = read_postures(found, activity, breathes, models.posture)
        pictures = examples(found, postures) if stills else {}
    sound = listen(footage, progress)
    scoring = with_snorts(score(activity, breathing, postures), sound)
    setup = check_setup(scoring, found)
    return Observed(
        scoring,
        _recording(footage, scoring, start),
        [*cautions(footage, scoring, found), *((code, ADVICE[code]) for code in setup["problems"])],
        recording.fingerprint,
        setup=setup,
        bed=_bed(found, footage.frame_size),
        sound=sound,
        maps={"brightness": activity.brightness, "breathing": breathing.tiles},
        stills=pictures,
        landmarks=footage.log.landmarks,
    )


def _recording(footage: Footage, scoring: Scoring, start: datetime | None) -> dict[str, Any]:
    recording, duration_s = footage.recording, footage.log.end_s
    missing_s = np.isnan(scoring.activity.level.values).sum() / RATE_HZ
    is_time_lapse = 2 * sum(event.type == "gap" for event in scoring.unusable) > footage.log.frames
    analysed_s = max(float(duration_s - missing_s), 1 / RATE_HZ)
    known = start or recording.start
    return {
        "start": known and known.isoformat(timespec="seconds"),
        "start_source": "given" if start else recording.start_source,
        "duration_s": round(duration_s, 2),
        "analysed_s": round(min(analysed_s, duration_s), 2),
        "usable_s": round(min(scoring.usable_s, analysed_s), 2),
        "frame_rate_hz": round(
            footage.log.frames / (duration_s if is_time_lapse else analysed_s), 2
        ),
        "sources": [str(segment.path.absolute()) for segment in recording.segments],
        "frame_size": list(footage.frame_size),
    }


def _bed(found: Survey, frame_size: tuple[int, int]) -> dict[str, Any] | None:
    """In the frame's pixels, as --bed and --head take it."""
    if found.bed is None:
        return None
    scale = frame_size[0] / found.shape[1]
    return {
        "box": [round(scale * number) for number in found.bed.box],
        "head": found.bed.head_side,
        "head_px": [round(scale * float(number)) for number in found.bed.place.head],
    }
