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
from somnocam.vision.posture.cropping import unit_vector
from somnocam.vision.sources.kinds import keeps_perfect_time
from somnocam.vision.sources.plan import BedPlan, tile_at, tile_centres
from somnocam.vision.sources.sightings import (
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
# Judgement: the widest gap within something that stays in one place.
_MAX_GAP_TILES = 2
# Judgement: a machine keeps perfect time, and this depth in nine breaths out of ten, for this share
# of its time.
_STEADY_DEPTH_SHARE = 0.6
_STEADY_TIME_SHARE = 0.7
# Judgement: a source that is there for this share of the night is a draught, and no visitor.
_ALL_NIGHT_SHARE = 0.8
# Judgement: a sleeping adult breathes more slowly than this, and a cat or a baby seldom does.
_FASTEST_ADULT_BPM = 25
# Judgement: a source lies on a sleeper if the way from their chest has this cosine with their body,
# and is at most this long.
_IN_LINE_COSINE = 0.92
_CHEST_TO_FEET_M = 1.3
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
        _add_to_tracks(sightings.surely_apart(in_bed), tracks)

    living = sorted(map(_as_source, tracks), key=lambda source: -source.seen_s)
    sleepers = _find_sleepers(living, plan)
    others = [source for source in living if source not in sleepers]
    others += map(_as_source, elsewhere)
    least_s = min(_MIN_SOURCE_S, _MIN_TIME_SHARE * filmed_s)
    others = [_by_presence(source, filmed_s) for source in others if source.seen_s >= least_s]
    others += _screen_sources(screens)
    return _with_unseen_sleepers(sleepers, plan) + _beside_sleepers(others, sleepers)


def is_on_screen(sighting: Sighting, screens: Sequence[LitScreens]) -> bool:
    for lit in screens:
        overlaps = lit.span.start < sighting.span.stop and sighting.span.start < lit.span.stop
        if overlaps and lit.tiles[sighting.best.clearest_tile]:
            return True
    return False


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
    around = ndimage.maximum_filter(sighting.tiles, 2 * _MAX_GAP_TILES + 1)
    for track in tracks:
        if np.any(around & track[0].tiles):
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


def _find_sleepers(living: Sequence[Source], plan: BedPlan) -> list[Source]:
    """Return the sleepers among the sources that lie where a chest could, given longest first."""
    at_chest = []
    for chest in plan.chests:
        near = [source for source in living if _is_at_chest(source, chest, plan)]
        at_chest += near[:1]
    lasting = [each for each in living if each.seen_s >= _MIN_TIME_SHARE * living[0].seen_s]
    any_varies = any(not source.is_steady for source in lasting)

    sleepers = []
    for source in living:
        has_head = source in at_chest
        is_unchanging = source.seen_s >= SHORTEST_NIGHT_S and not has_head
        is_machine = source.is_steady and (any_varies or is_unchanging)
        is_pet = not has_head and any(_is_pet_of(source, each, plan) for each in at_chest)
        if not is_machine and not is_pet:
            sleepers.append(source)
    longest_s = max((sleeper.seen_s for sleeper in sleepers), default=0)
    least_s = min(_MIN_SLEEPER_S, _MIN_TIME_SHARE * longest_s)
    return [sleeper for sleeper in sleepers if sleeper.seen_s >= least_s]


def _is_at_chest(source: Source, chest: Floats, plan: BedPlan) -> bool:
    """Return whether a source could be an adult's breathing, where a head puts the chest."""
    assert plan.tiles_per_m is not None
    is_near = math.dist(source.centre, chest) < _NEAR_CHEST_M * plan.tiles_per_m
    return is_near and source.rate_bpm <= _FASTEST_ADULT_BPM


def _is_pet_of(source: Source, sleeper: Source, plan: BedPlan) -> bool:
    """Return whether a source breathes too fast for a partner, or lies on a sleeper's own body."""
    assert plan.down is not None
    assert plan.tiles_per_m is not None
    way = source.centre - sleeper.centre
    is_in_line = abs(unit_vector(way) @ plan.down) > _IN_LINE_COSINE
    is_on_body = is_in_line and np.linalg.norm(way) < _CHEST_TO_FEET_M * plan.tiles_per_m
    return bool(is_on_body or source.rate_bpm > _FASTEST_ADULT_BPM)


def _by_presence(source: Source, filmed_s: float) -> Source:
    """Return a source that is no sleeper as a machine if it stays, and as a visitor if it leaves."""
    if source.kind == "light":
        return source
    stays = source.seen_s > _ALL_NIGHT_SHARE * filmed_s and source.rate_bpm <= _FASTEST_ADULT_BPM
    is_known_machine = source.kind == "machine" and source.seen_s > _MIN_TIME_SHARE * filmed_s
    is_machine = source.is_steady or stays or is_known_machine
    return replace(source, kind="machine" if is_machine else "visitor")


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
    used_s = sum(sleeper.tile_s for sleeper in sleepers)
    kept = []
    for source in others:
        own = replace(source, tile_s=source.tile_s * (used_s < _SHARED_TILE_SHARE * source.tile_s))
        if np.sum(own.tiles & source.tiles) > source.tiles.sum() / 2:
            kept.append(own)
    return kept
