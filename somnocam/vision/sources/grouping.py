"""Follow the sightings through the night, and decide what each source is.

Two sources that may be alive are two only if they are seen at once. So a sleeper who rolls across
the bed stays one. Wherever it is unclear whether such a source is a person, it is taken for one,
because the user is then asked who they are and nobody is reassured by mistake.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ, SHORTEST_NIGHT_S
from somnocam.core.schema.sources import SourceKind
from somnocam.vision.activity.differencing import LitScreens
from somnocam.vision.sources.kinds import keeps_perfect_time
from somnocam.vision.sources.plan import BedPlan, tile_at, tile_centres
from somnocam.vision.sources.sightings import (
    BODY_RADIUS_TILES,
    PeriodSightings,
    Sighting,
    breath_envelope,
    is_plain,
)

# Judgement: a source must show for the first of these times, and a second sleeper for the second,
# or either for this share of the first sleeper's time.
_MIN_SOURCE_S = 120
_MIN_SLEEPER_S = 20 * 60
_MIN_TIME_SHARE = 0.3
# Judgement: a source's tiles are those that move for this share of its time, and which the
# sleepers use for less than this share of that.
_OWN_TILE_SHARE = 0.3
_SHARED_TILE_SHARE = 0.2
# Judgement: a machine keeps perfect time, and this depth in nine breaths out of ten, for this share
# of its time.
_STEADY_DEPTH_SHARE = 0.6
_STEADY_TIME_SHARE = 0.7
# Judgement: a source that is there for this share of the night is a draught, and no visitor.
_ALL_NIGHT_SHARE = 0.8
# Judgement: a sleeping adult breathes more slowly than this, and a cat or a baby seldom does.
_FASTEST_ADULT_BPM = 27
# Judgement: a sleeper breathes within this distance of where the head puts the chest.
_NEAR_CHEST_M = 0.4
# Judgement: lone breathing within this share of the way from between two heads may be that of both.
_HALFWAY = 0.3


@dataclass(frozen=True, eq=False)
class Source:
    """One thing that moves in a night's picture.

    Attributes
    ----------
    centre
        Its usual place.
    tile_s
        For how long each tile showed it, with shape (rows, columns). A sleeper may show in none.
    seen_s
        For how long it showed.
    rate_bpm
        Its usual rate, which is NaN if it has none.
    is_steady
        Whether its rate and its depth vary less than those of any living thing.
    """

    kind: SourceKind
    centre: Floats
    tile_s: Floats
    seen_s: float = 0.0
    rate_bpm: float = math.nan
    is_steady: bool = False

    @property
    def tiles(self) -> Mask:
        """The tiles in which it usually shows."""
        return self.tile_s > _OWN_TILE_SHARE * self.tile_s.max()


def group_sources(
    periods: Sequence[PeriodSightings],
    screens: Sequence[LitScreens],
    plan: BedPlan,
    filmed_s: float,
) -> list[Source]:
    """Return a night's sources, with the sleepers first.

    There is always a sleeper, though perhaps one whose breathing never shows.
    """
    grid = plan.searched.shape
    tracks: list[list[Sighting]] = []
    elsewhere: list[list[Sighting]] = []
    for sightings in sorted(periods, key=lambda each: -sum(one.seen_s for one in each.sightings)):
        off_screen = [each for each in sightings.sightings if not is_on_screen(each, screens)]
        in_bed = []
        for sighting in off_screen:
            if sighting.kind == "sleeper" and plan.may_breathe[tile_at(sighting.centre, grid)]:
                in_bed.append(sighting)
            elif is_plain(sighting.best):
                _add_by_place(sighting, elsewhere)
        _add_to_tracks(_surely_apart(in_bed, sightings.sightings), tracks)

    living = sorted(map(_as_source, tracks), key=lambda source: -source.seen_s)
    kinds = _classify_living(living, plan)
    sleepers = [source for source, kind in zip(living, kinds, strict=True) if kind == "sleeper"]
    others = [replace(source, kind=kind) for source, kind in zip(living, kinds, strict=True)]
    others += [_as_lifeless(_as_source(track), filmed_s) for track in elsewhere]
    others += _screen_sources(screens)

    sleepers = _with_unseen_sleepers(sleepers, plan)
    least_s = min(_MIN_SOURCE_S, _MIN_TIME_SHARE * filmed_s)
    lasting = [each for each in others if each.kind != "sleeper" and each.seen_s >= least_s]
    return sleepers + _beside_sleepers(lasting, sleepers)


def is_on_screen(sighting: Sighting, screens: Sequence[LitScreens]) -> bool:
    for lit in screens:
        overlaps = lit.span.start < sighting.span.stop and sighting.span.start < lit.span.stop
        if overlaps and lit.tiles[sighting.best.clearest_tile]:
            return True
    return False


def _surely_apart(chosen: Sequence[Sighting], of_period: Sequence[Sighting]) -> list[Sighting]:
    """Return the best of some of a period's sightings, and each that is apart from all better."""
    kept: list[int] = []
    for index, sighting in enumerate(of_period):
        if any(sighting is each for each in chosen) and set(kept) <= set(sighting.apart_from):
            kept.append(index)
    return [of_period[index] for index in kept]


def _add_to_tracks(sightings: Sequence[Sighting], tracks: list[list[Sighting]]) -> None:
    """Give each of a period's sightings a track of its own: the nearest, or a new one."""
    distances = np.zeros((len(sightings), len(tracks)))
    for index, track in enumerate(tracks):
        centre = _usual_centre(track)
        distances[:, index] = [math.dist(sighting.centre, centre) for sighting in sightings]
    track_of = dict(zip(*linear_sum_assignment(distances**2), strict=True))
    for index, sighting in enumerate(sightings):
        if index in track_of:
            tracks[track_of[index]].append(sighting)
        else:
            tracks.append([sighting])


def _add_by_place(sighting: Sighting, tracks: list[list[Sighting]]) -> None:
    """Add a sighting of something that stays in one place to the track that is there, if any."""
    for track in tracks:
        is_near = math.dist(sighting.centre, track[0].centre) < BODY_RADIUS_TILES
        if is_near or np.any(sighting.tiles & track[0].tiles):
            track.append(sighting)
            return
    tracks.append([sighting])


def _usual_centre(track: Sequence[Sighting]) -> Floats:
    return np.average([each.centre for each in track], 0, [each.seen_s for each in track])


def _as_source(track: Sequence[Sighting]) -> Source:
    """Return the source of some sightings, with the kind that they have for most of the time."""
    seen_s = np.array([sighting.seen_s for sighting in track])
    kinds = [sighting.kind for sighting in track]
    kind = max(kinds, key=lambda kind: seen_s[np.equal(kinds, kind)].sum())
    is_steady = np.average([_is_steady(sighting) for sighting in track], weights=seen_s)
    # Of several sightings in one period, only the longest adds to the time.
    by_period = {each.span.start: each.seen_s for each in sorted(track, key=lambda s: s.seen_s)}
    return Source(
        kind=kind,
        centre=_usual_centre(track),
        tile_s=np.tensordot(seen_s, [sighting.tiles for sighting in track], 1),
        seen_s=sum(by_period.values()),
        rate_bpm=float(np.nanmedian(np.hstack([each.best.track.rates_bpm for each in track]))),
        is_steady=bool(is_steady > _STEADY_TIME_SHARE),
    )


def _is_steady(sighting: Sighting) -> bool:
    """Return whether a sighting keeps perfect time, and never pauses."""
    if not keeps_perfect_time(sighting.best):
        return False
    is_still = sighting.best.steps != 0
    depths = ndimage.uniform_filter1d(breath_envelope(sighting.best)[is_still], 10 * RATE_HZ)
    shallow, usual = np.percentile(depths, (5, 50))
    return bool(shallow > _STEADY_DEPTH_SHARE * usual)


def _classify_living(living: Sequence[Source], plan: BedPlan) -> list[SourceKind]:
    """Return the kind of each source that lies where a chest could. The longest is given first."""
    is_at_chest = [_is_at_chest(source, plan) for source in living]
    varies = [
        not each.is_steady and each.seen_s >= _MIN_TIME_SHARE * living[0].seen_s for each in living
    ]
    kinds: list[SourceKind] = []
    first_s = None
    for source, has_head in zip(living, is_at_chest, strict=True):
        has_lasted = source.seen_s >= SHORTEST_NIGHT_S and not has_head
        is_pet = source.rate_bpm > _FASTEST_ADULT_BPM and not has_head and any(is_at_chest)
        is_brief = first_s is not None and source.seen_s < min(
            _MIN_SLEEPER_S, _MIN_TIME_SHARE * first_s
        )
        if source.is_steady and (any(varies) or has_lasted):
            kinds.append("machine")
        elif is_pet or is_brief:
            kinds.append("visitor")
        else:
            kinds.append("sleeper")
            first_s = first_s or source.seen_s
    return kinds


def _is_at_chest(source: Source, plan: BedPlan) -> bool:
    """Return whether a source lies where a head that is plain to see has its chest."""
    reach_tiles = _NEAR_CHEST_M * (plan.tiles_per_m or 0)
    return any(math.dist(source.centre, chest) < reach_tiles for chest in plan.chests)


def _as_lifeless(source: Source, filmed_s: float) -> Source:
    """Return a source that cannot be a sleeper, as a draught or a visitor if it seemed alive."""
    if source.kind != "sleeper":
        return source
    is_always_there = source.is_steady or source.seen_s > _ALL_NIGHT_SHARE * filmed_s
    return replace(source, kind="machine" if is_always_there else "visitor")


def _screen_sources(screens: Sequence[LitScreens]) -> list[Source]:
    """Return a source for each area of the picture that showed a screen."""
    if not screens:
        return []
    tile_s = np.sum([lit.tiles * (lit.span.stop - lit.span.start) for lit in screens], 0) / RATE_HZ
    labels, count = ndimage.label(tile_s > 0)
    sources = []
    for label in range(1, count + 1):
        own_s = tile_s * (labels == label)
        centre = np.average(tile_centres(own_s.shape).reshape(-1, 2), 0, own_s.ravel())
        sources.append(Source("light", centre, own_s, float(own_s.max())))
    return sources


def _with_unseen_sleepers(sleepers: Sequence[Source], plan: BedPlan) -> list[Source]:
    """Return the sleepers, with one more for each of two heads whose breathing never showed."""
    grid = plan.searched.shape
    chests = plan.chests
    if len(chests) < 2:
        place = chests[0] if chests else np.divide(grid[::-1], 2)
        return list(sleepers) or [Source("sleeper", place, np.zeros(grid))]
    way = plan.between(*chests)
    sleepers = list(sleepers)
    # From the first chest at -1 to the second at 1.
    places = [2 * (each.centre - chests[0]) @ way / (way @ way) - 1 for each in sleepers]
    if len(places) == 1 and abs(places[0]) < _HALFWAY:
        return [Source("sleeper", chest, np.zeros(grid)) for chest in chests]
    if min(places, default=0) >= 0:
        sleepers.append(Source("sleeper", chests[0], np.zeros(grid)))
    if max(places, default=0) <= 0:
        sleepers.append(Source("sleeper", chests[1], np.zeros(grid)))
    return sleepers


def _beside_sleepers(others: Sequence[Source], sleepers: Sequence[Source]) -> list[Source]:
    """Return the sources without the tiles that sleepers use, if they have most of theirs left."""
    used_s = np.sum([sleeper.tile_s for sleeper in sleepers], axis=0)
    kept = []
    for source in others:
        own = replace(source, tile_s=source.tile_s * (used_s < _SHARED_TILE_SHARE * source.tile_s))
        if np.sum(own.tiles & source.tiles) > source.tiles.sum() / 2:
            kept.append(own)
    return kept
