"""Outline each source in the picture, and say in a sentence what it was."""

import cv2
import numpy as np

from somnocam.core.arrays import Floats
from somnocam.core.constants import RATE_HZ, Side
from somnocam.core.schema.sources import SourceSummary
from somnocam.core.words import format_duration
from somnocam.vision.sources.bedroom import Bedroom
from somnocam.vision.sources.grouping import ALL_NIGHT_SHARE
from somnocam.vision.sources.plan import BedPlan, tile_at, tile_centres
from somnocam.vision.sources.tracks import Source
from somnocam.vision.sources.zones import side_of

_HEAD_END_M = 0.3  # Judgement: the head of the bed reaches this far down from the sleeper's head.
_FOOT_END_M = 1.1  # Judgement: its foot begins this far down.
_OUTLINE_RADIUS_TILES = 1.2  # of a head, and of a chest whose breathing never showed
_SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
_SENTENCES = {
    "machine": "Something {place} moved steadily {time}, as a fan or a draught would.",
    "light": "A screen or a lamp {place} kept changing its brightness {time}.",
    "visitor": "Something {place} moved by itself {time}, as a pet or a visitor would.",
}


def describe_sources(
    bedroom: Bedroom, followed: Source | None, frame_size: tuple[int, int]
) -> list[SourceSummary]:
    """Return all that was seen to move, in the pixels of frames of this width and height."""
    plan = bedroom.plan
    sleepers = bedroom.sleepers
    px_per_tile = np.divide(frame_size, plan.searched.shape[::-1])
    filmed_s = np.isfinite(bedroom.activity.level.values).sum() / RATE_HZ
    described = []
    # The sleepers come first, and each group runs from the top left.
    for source in sorted(
        bedroom.sources, key=lambda each: (each.kind != "sleeper", each.centre.sum())
    ):
        side = None
        if source.kind != "sleeper":
            description = _describe_other(source, plan, filmed_s)
        elif source.seen_s or len(sleepers) > 1:
            side = side_of(source, sleepers, plan)
            description = _describe_sleeper(source, followed, side)
        else:
            continue
        outline = np.clip(_outline(source, bedroom) * px_per_tile, 0, frame_size)
        summary = SourceSummary(
            kind=source.kind,
            is_followed=source is followed,
            side=side,
            centre=np.round(source.centre * px_per_tile).astype(int).tolist(),
            outline=np.round(outline).astype(int).tolist(),
            description=description,
        )
        described.append(summary)
    return described


def _describe_sleeper(sleeper: Source, followed: Source | None, side: Side | None) -> str:
    """Return whether a sleeper was measured. It says nothing of how a partner slept."""
    place = f" at the {side} of the picture" if side else ""
    if sleeper is followed:
        return f"The breathing of the sleeper{place} was followed."
    if followed is None:
        return f"Somebody sleeps{place or ' here'}, and was not measured."
    return f"Somebody else sleeps{place or ' here'}, and was left out."


def _describe_other(source: Source, plan: BedPlan, filmed_s: float) -> str:
    time = f"for {format_duration(source.seen_s)}"
    if source.seen_s > ALL_NIGHT_SHARE * filmed_s:
        time = "all the time"
    sentence = _SENTENCES[source.kind].format(place=_name_place(source.centre, plan), time=time)
    return f"{sentence} It was left out."


def _name_place(place: Floats, plan: BedPlan) -> str:
    """Return words such as "at the foot of the bed", or else "at the top left of the picture"."""
    grid = plan.bed.shape
    if plan.bed[tile_at(place, grid)] and plan.heads and plan.tiles_per_m and plan.down is not None:
        along_m = (place - plan.heads[0]) @ plan.down / plan.tiles_per_m
        if along_m < _HEAD_END_M:
            return "at the head of the bed"
        return "at the foot of the bed" if along_m > _FOOT_END_M else "on the bed"
    row, column = tile_at(3 * place / grid[::-1], (3, 3))
    words = ("top", "", "bottom")[row], ("left", "", "right")[column]
    if not any(words):
        return "in the middle of the picture"
    return f"at the {' '.join(words).strip()} of the picture"


def _outline(source: Source, bedroom: Bedroom) -> Floats:
    """Return the corners of a convex polygon around a source's tiles, and a sleeper's head."""
    tiles = tile_centres(source.tile_s.shape)[source.tiles]
    corners = [tile + _SQUARE / 2 for tile in tiles]
    corners.append(source.centre + _OUTLINE_RADIUS_TILES * _SQUARE)
    head = bedroom.head_of(source) if source.kind == "sleeper" else None
    if head is not None:
        corners.append(head + _OUTLINE_RADIUS_TILES * _SQUARE)
    hull = cv2.convexHull(np.vstack(corners, dtype=np.float32))
    return np.asarray(hull[:, 0], float)
