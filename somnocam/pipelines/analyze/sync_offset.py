"""Keep a PSG or a scoring on the same pictures when a night begins at another one."""

from copy import deepcopy
from dataclasses import replace

from somnocam.analysis.open import open_video
from somnocam.core.night import NightData
from somnocam.core.settings import NightSettings
from somnocam.formats.cards.segments import VideoRecording
from somnocam.formats.scoring.reading import read_scoring
from somnocam.pipelines.analyze.request import AnalysisRequest

_SAME_START_S = 0.05


def with_moved_offset(request: AnalysisRequest, earlier: NightData) -> AnalysisRequest:
    """Return the request with its inherited sync offset moved to the night's new first frame.

    A scoring in seconds that has no PSG and no offset began with the earlier night.
    """
    settings = request.settings
    is_found_anew = settings.psg and settings.offset is None
    if is_found_anew or not (settings.psg or settings.scoring):
        return request
    video = open_video(request.paths, settings, deepcopy(request.card))
    later_s = _moved_by_the_files_s(video, earlier)
    if later_s is None and settings.start == NightSettings.of(earlier.summary).start:
        later_s = _moved_by_the_clock_s(video, earlier)
    if later_s is None or abs(later_s) < _SAME_START_S:
        return request
    starts_with_video = not settings.psg and read_scoring(settings.scoring).clock_s is None
    if settings.offset is None and not starts_with_video:
        return request
    offset_s = round((settings.offset or 0) + later_s, 3)
    is_needed = offset_s != 0 or not starts_with_video
    return replace(request, settings=settings.changed(offset=offset_s if is_needed else None))


def _moved_by_the_files_s(video: VideoRecording, earlier: NightData) -> float | None:
    """Return how much later in the video the night now begins, by a file that both have."""
    identities = earlier.summary["provenance"]["identities"]
    starts_s = list(earlier.summary["provenance"]["source_starts_s"])
    starts_s[0] = -earlier.summary["recording"].get("skipped_s", 0)
    following_s = 0.0
    for segment, identity in zip(video.segments, video.identities, strict=True):
        if identity and identities.count(identity) == 1:
            before_s = starts_s[identities.index(identity)]
            now_s = following_s if segment.offset_s is None else segment.offset_s
            if before_s is not None:
                return before_s - now_s
        following_s += segment.duration_s
    return None


def _moved_by_the_clock_s(video: VideoRecording, earlier: NightData) -> float | None:
    if video.start is None or earlier.start is None:
        return None
    start = video.start
    if not (start.tzinfo and earlier.start.tzinfo):
        start = start.replace(tzinfo=earlier.start.tzinfo)
    return (start.replace(microsecond=0) - earlier.start).total_seconds()
