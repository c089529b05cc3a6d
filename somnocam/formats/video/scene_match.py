"""Tell whether two videos look at the same scene."""

import cv2
import numpy as np

from somnocam.core.arrays import Floats
from somnocam.formats.video.decode import decode_pictures
from somnocam.formats.video.packets import DecodeLog, VideoSegment, demux_segments
from somnocam.formats.video.probe import VideoFile

_SIZE = 64, 36
_ALIKE = 0.5  # a correlation
_FLAT = 0.3  # grey levels of detail, under which a picture shows nothing
_SOUGHT_S = 20.0


def show_same_scene(first: VideoFile, first_s: float, second: VideoFile, second_s: float) -> bool:
    """Compare a picture of each, at any size and exposure. If one shows nothing, they may be."""
    ours, theirs = _detail(first, first_s), _detail(second, second_s)
    if ours is None or theirs is None:
        return True
    return bool(np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > _ALIKE)


def _detail(video: VideoFile, time_s: float) -> Floats | None:
    """The edges in a picture. Strong ones are capped, so that a burnt-in clock weighs little."""
    log, segment = DecodeLog(), VideoSegment(video.path, video, -max(time_s, 0))
    pictures = decode_pictures(demux_segments([segment], log, _SOUGHT_S, roughly=True), 5, log)
    if (picture := next((each for _, each in pictures if each is not None), None)) is None:
        return None
    small = cv2.resize(picture.astype(np.float32), _SIZE, interpolation=cv2.INTER_AREA)
    edges = np.asarray(small - cv2.GaussianBlur(small, (0, 0), 2), np.float32)
    scale = float(np.abs(edges).mean())
    return np.tanh(edges / scale) if scale > _FLAT else None
