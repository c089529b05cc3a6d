"""Cut a result's video into short clips whose frames are on the result's clock."""

from collections import deque
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path

import cv2
import numpy as np

from somnocam.core.arrays import Picture
from somnocam.core.schema.summary import Summary
from somnocam.core.seek_point import SeekPoint
from somnocam.formats.video.browser_clip import write_clip
from somnocam.formats.video.decode import decode_pictures
from somnocam.formats.video.packets import DecodeLog, demux_segments
from somnocam.formats.video.probe import VideoFile, probe_video
from somnocam.formats.video.seeking import packets_between
from somnocam.formats.video.sound import read_sound
from somnocam.pipelines.sources import locate_sources, reopen_recording
from somnocam.results.folder import read_seek_points
from somnocam.vision.flow import MAX_FRAME_INTERVAL_S
from somnocam.vision.magnify import magnify_breathing

CLIP_S = 20
FPS = 10
_LONGEST_SIDE_PX = 640
_SETTLING_S = 4  # of video on either side of a clip, for the magnifying filter


class ClipCutter:
    """Makes the clips of one result. Clip `n` starts at `n * CLIP_S` seconds."""

    def __init__(self, folder: Path, summary: Summary) -> None:
        self._folder, self._sources = folder, locate_sources(folder, summary)
        self._summary, self._duration_s = summary, summary["recording"]["duration_s"]
        self._video = cache(self._probe)

    def cut(self, number: int, path: Path, *, magnify: bool = False) -> None:
        start_s = number * CLIP_S
        count = max(round(FPS * min(CLIP_S, self._duration_s - start_s)), 1)
        margin = FPS * _SETTLING_S if magnify else 0
        times_s = start_s + (np.arange(-margin, count + margin) + 0.5) / FPS
        found = list(self._nearest(times_s.clip(0, self._duration_s).tolist()))
        if magnify and (seen := [picture for picture in found if picture is not None]):
            shown = iter(magnify_breathing(seen, FPS))
            found = [None if picture is None else next(shown) for picture in found]
        blank = _notice(self._size)
        pictures = [blank if p is None else p for p in found[margin : margin + count]]
        sound = read_sound(self._landmarks, self._video, start_s, start_s + count / FPS)
        write_clip(path, pictures, FPS, sound if np.isfinite(sound.values).any() else None)

    def picture(self, time_s: float) -> Picture:
        """Return the frame at a time, or a notice if nothing was filmed then."""
        found = next(self._nearest([time_s]))
        return _notice(self._size) if found is None else found

    def _nearest(self, times_s: list[float]) -> Iterator[Picture | None]:
        """For each time the frame nearest to it, or None in a gap."""
        packets = packets_between(self._landmarks, self._video, times_s[0], times_s[-1])
        frames = (
            pair for pair in decode_pictures(packets, FPS, DecodeLog()) if pair[1] is not None
        )
        before = after = next(frames, None)
        for time_s in times_s:
            while after and after[0] < time_s:
                before, after = after, next(frames, None)
            around = [pair for pair in (before, after) if pair]
            nearest = min(around, key=lambda pair: abs(pair[0] - time_s), default=None)
            is_filmed = nearest and (
                abs(nearest[0] - time_s) < 0.3
                or 0 < around[-1][0] - around[0][0] <= MAX_FRAME_INTERVAL_S
            )
            yield self._scaled(nearest[1]) if nearest and is_filmed else None

    def _scaled(self, picture: Picture | None) -> Picture:
        assert picture is not None
        small = cv2.resize(picture, self._size, interpolation=cv2.INTER_AREA)
        if self._video(self._landmarks[0].source).is_full_range:  # a clip's black is at 16
            small = cv2.convertScaleAbs(small, alpha=219 / 255, beta=16)
        return np.asarray(small, np.uint8)

    @cached_property
    def _size(self) -> tuple[int, int]:
        whole = self._video(self._landmarks[0].source).frame_size
        scale = min(_LONGEST_SIDE_PX / max(whole), 1)
        width, height = (max(2 * round(scale * side / 2), 2) for side in whole)
        return width, height

    @cached_property
    def _landmarks(self) -> list[SeekPoint]:
        if stored := read_seek_points(self._folder):
            return stored
        log, recording = DecodeLog(), reopen_recording(self._folder, self._summary)
        deque(demux_segments(recording.segments, log, recording.until_s), maxlen=0)
        return log.landmarks

    def _probe(self, source: int) -> VideoFile:
        corrected = self._summary["recording"].get("corrected_fps")
        fps = corrected[source] if corrected else self._summary["provenance"]["settings"].get("fps")
        return probe_video(self._sources[source], fps=fps)


def _notice(size: tuple[int, int]) -> Picture:
    picture, (width, height) = np.full(size[::-1], 24, np.uint8), size
    place = round(0.36 * width), height // 2
    cv2.putText(picture, "No picture", place, cv2.FONT_HERSHEY_SIMPLEX, width / 640, (140,), 1)
    return picture
