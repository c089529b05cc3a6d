"""Advise on where to put the camera and how to set it. A short clip is enough for that."""

from somnocam.analysis.findings import Detection
from somnocam.analysis.measurements import CameraView
from somnocam.core.constants import RATE_HZ
from somnocam.core.schema.summary import SetupSummary, Summary
from somnocam.signals.breathing.breaths import MIN_WINDOW_S

# Advice is always given past the first limit, and past the second if breathing was hard to see.
_BRIGHTNESS = 35, 85  # grey level of the brightest twentieth of the picture
_VIEW_WIDTH_M = 6.5, 4.5
_FROZEN = 0.5
_CLEAR_SHARE = 0.7
ADVICE = {
    "too_dark": "The picture is too dark. Switch on the camera's night vision, move it closer, "
    "or add an infrared lamp.",
    "too_far": "The bed is small in the picture. Move the camera closer or zoom in, until the bed "
    "fills about half of it.",
    "too_compressed": "The video is so compressed that small breaths may not show. Choose a higher "
    "recording quality, switch off the camera's smart codec, and take the file from its card, not "
    "from its app.",
}
_NOT_SEEN = (
    "Breathing could not be seen clearly. Point the camera at your chest and belly, fix it so that "
    "it cannot move, and lie still for the whole clip. A patterned cover helps."
)
_ABOUT_THE_CAMERA = {
    *ADVICE,
    *("faint_breathing", "no_breathing_seen", "disturbed_picture"),
    *("short_clips", "too_short", "low_frame_rate"),
}


def changes_needed(summary: Summary) -> list[str]:
    """Say what to change about the camera. There is always something, unless it is ready."""
    if not (setup := summary["setup"]) or setup["ready"]:
        return []
    found = (each for each in summary["warnings"] if each["code"] in _ABOUT_THE_CAMERA)
    return [each["message"] for each in found] or [_NOT_SEEN]


def summarize_setup(detection: Detection, view: CameraView) -> SetupSummary:
    in_bed = detection.traces.recorded & ~detection.empty
    is_clear = bool(detection.usable.sum() > _CLEAR_SHARE * in_bed.sum())
    is_poor = not is_clear and bool(in_bed.sum() >= MIN_WINDOW_S * RATE_HZ)
    applies = {
        "too_dark": view.brightness < _BRIGHTNESS[is_poor],
        "too_far": view.width_m is not None and view.width_m > _VIEW_WIDTH_M[is_poor],
        "too_compressed": is_poor and (detection.is_faint or view.frozen > _FROZEN),
    }
    problems = [code for code, does in applies.items() if does and in_bed.any()]
    return {
        "ready": is_clear and not problems and not detection.is_in_clips,
        "problems": problems,
        "brightness": round(view.brightness),
        "view_width_m": view.width_m and round(view.width_m, 1),
        "frozen": round(view.frozen, 2),
    }
