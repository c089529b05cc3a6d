"""Tell whether two videos show the same scene, or two pictures the very same view."""

import cv2
import numpy as np

from somnocam.core.arrays import Floats, Picture
from somnocam.formats.video.decode import decode_pictures
from somnocam.formats.video.packets import DecodeLog, VideoSegment, demux_segments
from somnocam.formats.video.probe import VideoFile

# Judgement, all of these.
_THUMBNAIL_SIZE = 64, 36
_BLUR_PIXELS = 2
_MIN_CORRELATION = 0.5
_MIN_SAME_VIEW_CORRELATION = 0.7
_MIN_DETAIL = 0.3  # in grey levels. A picture with less shows nothing.
_SEARCH_S = 20.0  # how far to look for a picture that can be decoded
_SEARCH_RATE_HZ = 5


def show_same_scene(first: VideoFile, first_s: float, second: VideoFile, second_s: float) -> bool:
    """Return whether two videos may show the same scene, judged by a picture of each.

    The times count from each file's start. Size and exposure do not matter. If either picture
    shows nothing, the answer is yes.
    """
    first_edges = _edge_map(_picture_at(first, first_s))
    second_edges = _edge_map(_picture_at(second, second_s))
    if first_edges is None or second_edges is None:
        return True
    return _correlate(first_edges, second_edges) > _MIN_CORRELATION


def show_same_view(first: Floats, second: Floats) -> bool:
    """Return whether two pictures, which may be coarse, surely come from one unmoved camera.

    Exposure does not matter. If either picture shows nothing, the answer is no.
    """
    first_edges = _edge_map(first)
    second_edges = _edge_map(second)
    if first_edges is None or second_edges is None:
        return False
    # A double bed looks much like its mirror image, in which the sleepers have changed sides.
    mirrored = [np.flip(second_edges, axes) for axes in (0, 1, (0, 1))]
    best_mirrored = max(_correlate(first_edges, each) for each in mirrored)
    return _correlate(first_edges, second_edges) > max(best_mirrored, _MIN_SAME_VIEW_CORRELATION)


def _correlate(first: Floats, second: Floats) -> float:
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1])


def _edge_map(picture: Picture | Floats | None) -> Floats | None:
    """Return a thumbnail of the edges in a picture, or None if it has none.

    Strong edges are capped, so that a burnt-in clock weighs little.
    """
    if picture is None:
        return None
    small = cv2.resize(picture.astype(np.float32), _THUMBNAIL_SIZE, interpolation=cv2.INTER_AREA)
    edges = np.asarray(small - cv2.GaussianBlur(small, (0, 0), _BLUR_PIXELS), np.float32)
    detail = float(np.abs(edges).mean())
    return np.tanh(edges / detail) if detail > _MIN_DETAIL else None


def _picture_at(video: VideoFile, time_s: float) -> Picture | None:
    """Return the first undamaged picture from a time on, or None if none comes soon."""
    log = DecodeLog()
    segment = VideoSegment(video.path, video, offset_s=-max(time_s, 0))
    packets = demux_segments([segment], log, _SEARCH_S, roughly=True)
    for _, picture in decode_pictures(packets, _SEARCH_RATE_HZ, log):
        if picture is not None:
            return picture
    return None
