"""Where the bed and the heads are, on the grid of tiles."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from somnocam.core.arrays import Floats, Mask
from somnocam.vision.flow import tiles_in_box
from somnocam.vision.posture.bed import BedLocation
from somnocam.vision.posture.detector import BED, HEAD

# Judgement: the middle of the breathing lies this far down from the head, and never beyond this.
_CHEST_M = 0.55
_FARTHEST_CHEST_M = 1.2
# Judgement: seen at a slant, a partner seems to lie further down by this share of their distance.
_SLANT = 0.25
# Judgement: the probabilities from which there may be another head, or another bed.
_POSSIBLE_HEAD = 0.25
_POSSIBLE_BED = 0.5
# Judgement: a chest lies within this distance of such a head.
_AROUND_HEAD_M = 0.9


@dataclass(frozen=True)
class BedPlan:
    """What the stills and the user say of the picture. Masks have the shape (rows, columns).

    Attributes
    ----------
    searched
        The box that the user gave, or else every tile.
    bed
        The bed, if the user gave it or it is plain to see, and otherwise no tile.
    surroundings
        That bed with room for a sleeper, or else all of `searched`.
    may_breathe
        Where somebody's chest could be. Around a plain bed, that is the bed without its foot, any
        other bed, and the room around any head.
    occupied
        The bed, and the room around each of the `heads`.
    heads
        The heads that are plain to see. There are at most two.
    down, tiles_per_m
        The unit vector from the heads to the feet, and the scale, if the bed is known.
    """

    searched: Mask
    bed: Mask
    surroundings: Mask
    may_breathe: Mask
    occupied: Mask
    heads: list[Floats] = field(default_factory=list)
    down: Floats | None = None
    tiles_per_m: float | None = None

    @classmethod
    def without_stills(cls, grid: tuple[int, ...], given: Mask | None = None) -> "BedPlan":
        """Return the plan of a picture of which at most the user's box is known."""
        searched = np.ones(grid, bool) if given is None else given
        bed = np.zeros(grid, bool) if given is None else given
        return cls(searched, bed, surroundings=searched, may_breathe=searched, occupied=bed)

    @classmethod
    def of(
        cls, bed: BedLocation, shape: tuple[int, ...], grid: tuple[int, ...], given: Mask | None
    ) -> "BedPlan":
        """Lay a bed on a grid of (rows, columns). `shape` is that of the stills that it is in."""
        plan = cls.without_stills(grid, given)
        tiles_per_px = np.divide(grid, shape)[::-1]
        tiles_px = tile_centres(grid) / tiles_per_px
        if given is None and bed.is_certain:
            height, width = shape
            surroundings = tiles_in_box(bed.surroundings, (width, height), grid)
            plan = replace(
                plan,
                bed=tiles_in_box(bed.box, (width, height), grid),
                surroundings=surroundings,
                may_breathe=_possible_chests(bed, tiles_px, surroundings),
            )
        heads_px = [bed.pose.head] if bed.shows_head else []
        if bed.other_head is not None:
            heads_px = [bed.pose.head, bed.other_head]
        heads = [head_px * tiles_per_px for head_px in heads_px]
        return replace(
            plan,
            occupied=plan.bed | _is_near(tiles_px, np.array(heads_px), bed),
            heads=[head for head in heads if plan.searched[tile_at(head, grid)]],
            down=bed.pose.down,
            tiles_per_m=float(bed.pose.px_per_m * tiles_per_px.mean()),
        )

    @property
    def chests(self) -> list[Floats]:
        """Where each of the `heads` would have its chest."""
        if self.down is None or self.tiles_per_m is None:
            return []
        return [head + _CHEST_M * self.tiles_per_m * self.down for head in self.heads]

    def between(self, first: Floats, second: Floats) -> Floats:
        """Return the way from one sleeper to another: straight across the bed, if side by side."""
        way = second - first
        if self.down is None:
            return way
        along = (way @ self.down) * self.down
        across = way - along
        return across if np.linalg.norm(across) > np.linalg.norm(along) else way


def tile_centres(grid: tuple[int, ...]) -> Floats:
    """Return the place of each tile's middle, with shape (rows, columns, 2)."""
    return np.moveaxis(np.indices(grid)[::-1], 0, -1) + 0.5


def tile_at(place: Floats, grid: tuple[int, ...]) -> tuple[int, int]:
    """Return the row and the column of the tile at a place, or of the nearest one."""
    row, column = np.clip(place[::-1], 0, np.subtract(grid, 1)).astype(int).tolist()
    return row, column


def _possible_chests(bed: BedLocation, tiles_px: Floats, surroundings: Mask) -> Mask:
    """Mark the tiles, whose middles are at `tiles_px`, where a chest could be."""
    assert bed.maps is not None
    from_head_m = (tiles_px - bed.pose.head) / bed.pose.px_per_m
    along_m = from_head_m @ bed.pose.down
    across_m = np.linalg.norm(from_head_m - along_m[..., None] * bed.pose.down, axis=-1)
    is_at_foot = bed.shows_head & (np.abs(along_m) > _FARTHEST_CHEST_M + _SLANT * across_m)

    cells_px = bed.maps.centres.reshape(-1, 2)
    _, nearest_cells = KDTree(cells_px).query(tiles_px)
    is_on_a_bed = bed.maps.values[BED].ravel()[nearest_cells] > _POSSIBLE_BED
    is_near_head = _is_near(tiles_px, cells_px[bed.maps.values[HEAD].ravel() > _POSSIBLE_HEAD], bed)
    return np.where(surroundings, ~is_at_foot, is_on_a_bed) | is_near_head


def _is_near(tiles_px: Floats, heads_px: Floats, bed: BedLocation) -> Mask:
    """Mark the tiles that are near enough to any of some heads to show its chest."""
    distances_px = np.linalg.norm(tiles_px[:, :, None] - heads_px.reshape(-1, 2), axis=-1)
    return np.any(distances_px < _AROUND_HEAD_M * bed.pose.px_per_m, axis=-1)
