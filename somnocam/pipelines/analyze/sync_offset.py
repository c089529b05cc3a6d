"""Keep a PSG or a scoring on the same pictures when a night's first frame changes."""

from copy import deepcopy
from dataclasses import replace

from somnocam.analysis.open import open_video
from somnocam.core.clocks import seconds_between
from somnocam.core.night import NightData
from somnocam.core.settings import NightSettings
from somnocam.formats.cards.segments import VideoRecording
from somnocam.formats.scoring.reading import read_scoring
from somnocam.pipelines.analyze.request import AnalysisRequest

_SAME_START_S = 0.05  # Judgement: a first frame that moved by less is the same frame.


def with_moved_offset(request: AnalysisRequest, earlier: NightData) -> AnalysisRequest:
    """Return the request with its inherited sync offset moved to the night's new first frame.

    A scoring in seconds that has no PSG and no offset began with the earlier night.
    """
    settings = request.settings
    is_found_anew = settings.psg and settings.offset is None
    if is_found_anew or not (settings.psg or settings.scoring):
        return request
    later_s = first_frame_moved_s(request, earlier)
    if not later_s:
        return request
    starts_with_video = not settings.psg and not read_scoring(settings.scoring).has_clock_time
    if settings.offset is None and not starts_with_video:
        return request
    offset_s = round((settings.offset or 0) + later_s, 3)
    if starts_with_video and offset_s == 0:
        return replace(request, settings=settings.changed(offset=None))
    return replace(request, settings=settings.changed(offset=offset_s))


def first_frame_moved_s(request: AnalysisRequest, earlier: NightData) -> float:
    """Return how much later in the video a night now begins, or 0 if nothing shows a change."""
    settings = request.settings
    video = open_video(request.paths, settings, deepcopy(request.card))
    later_s = _moved_by_the_files_s(video, earlier)
    if later_s is None and settings.start == NightSettings.of(earlier.summary).start:
        later_s = _moved_by_the_clock_s(video, earlier)
    if later_s is None or abs(later_s) < _SAME_START_S:
        return 0
    return later_s


def _moved_by_the_files_s(video: VideoRecording, earlier: NightData) -> float | None:
    """Return how much later in the video the night now begins, by a file that both have."""
    identities = earlier.summary["provenance"]["identities"]
    starts_s = list(earlier.summary["provenance"]["source_starts_s"])
    starts_s[0] = -earlier.summary["recording"].get("skipped_s", 0)
    elapsed_s = 0.0
    for segment, identity in zip(video.segments, video.identities, strict=True):
        if identity and identities.count(identity) == 1:
            old_start_s = starts_s[identities.index(identity)]
            new_start_s = elapsed_s if segment.offset_s is None else segment.offset_s
            if old_start_s is not None:
                return old_start_s - new_start_s
        elapsed_s += segment.duration_s
    return None


def _moved_by_the_clock_s(video: VideoRecording, earlier: NightData) -> float | None:
    """Return how much later the night now begins by the clock, if both starts are known."""
    if video.start is None or earlier.start is None:
        return None
    return seconds_between(earlier.start, video.start.replace(microsecond=0))
