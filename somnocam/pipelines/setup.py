"""Advice on where to put the camera and how to set it, which a short clip is enough for."""

from typing import Any

import numpy as np

from somnocam.pipelines.analyze.measure.postures import Survey
from somnocam.pipelines.scoring import Scoring
from somnocam.vision.breathing.tiles import MIN_WINDOW_S
from somnocam.vision.flow import RATE_HZ

# The limit past which advice is always given, and the one that counts if breathing was not clear.
_BRIGHTNESS = 35, 85  # grey level of the brightest twentieth of the picture
_VIEW_WIDTH_M = 6.5, 4.5
_FROZEN = 0.5
_CLEAR_SHARE = 0.7
ADVICE = {
    "too_dark": "The picture is too dark. Switch on the camera's night vision, move it closer, "
    "or add an infrared lamp.",
    "too_far": "The bed is small in the picture. Move the camera closer or zoom in, until the bed "
    "fills about half of it.",
    "too_compressed": "The picture is too compressed to show shallow breaths. Raise the camera's "
    "quality or bit rate, switch off its smart codec, and take the file from its card, not from "
    "its app.",
}


def check_setup(scoring: Scoring, found: Survey) -> dict[str, Any]:
    """What was measured, the codes of any `ADVICE` that applies, and whether all is ready."""
    activity = scoring.activity
    quiet = np.isfinite(activity.level.values) & ~scoring.empty
    is_clear = bool(scoring.usable.sum() > _CLEAR_SHARE * quiet.sum())
    is_poor = not is_clear and bool(quiet.sum() >= MIN_WINDOW_S * RATE_HZ)
    brightness = float(np.percentile(activity.brightness, 95))
    width_m = max(found.shape) / found.bed.place.px_per_m if found.bed else None
    applies = {
        "too_dark": brightness < _BRIGHTNESS[is_poor],
        "too_far": width_m is not None and width_m > _VIEW_WIDTH_M[is_poor],
        "too_compressed": is_poor and (scoring.is_faint or activity.frozen > _FROZEN),
    }
    problems = [code for code, does in applies.items() if does and quiet.any()]
    return {
        "ready": is_clear and not problems,
        "problems": problems,
        "brightness": round(brightness),
        "view_width_m": width_m and round(width_m, 1),
        "frozen": round(float(activity.frozen), 2),
    }
