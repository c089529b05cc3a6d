"""Follow the sightings from one still period to the next, and join them into sources.

Two things that may be alive are two only if they are seen at once. So a sleeper who rolls across
the bed stays one source.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ
from somnocam.core.schema.sources import SourceKind
from somnocam.vision.sources.coupling import breath_envelope
from somnocam.vision.sources.kinds import keeps_perfect_time
from somnocam.vision.sources.sightings import Sighting

# Judgement: a source stays if it shows beside another for this long, or for this share of the time
# in which any shows. That is little, because two people who lie close often show as one.
_STAYING_S = 5 * 60
_STAYING_SHARE = 0.2
# Judgement: a lone sighting is of the nearest source if the next is this many times as far away.
_CLEARLY_NEARER_FACTOR = 2
# Judgement: a source's tiles are those that show it for this share of the time that any tile does.
_OWN_TILE_SHARE = 0.3
# Judgement: the widest gap within something that keeps to one place.
_MAX_GAP_TILES = 2
# Judgement: a machine keeps perfect time, and this share of its usual depth over any such time, in
# this share of its sightings.
_STEADY_DEPTH_SHARE = 0.6
_DEPTH_WINDOW_S = 10
_STEADY_TIME_SHARE = 0.7

_Track: TypeAlias = list[Sighting]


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


def link_living(by_period: Sequence[Sequence[Sighting]]) -> list[Source]:
    """Return the sources of what may be alive, with the longest first.

    Each period's sightings are surely apart. A source that does not stay is a visitor.
    """
    together = [sightings for sightings in by_period if len(sightings) > 1]
    lone = [sightings[0] for sightings in by_period if len(sightings) == 1]
    tracks: list[_Track] = []
    for sightings in sorted(together, key=lambda each: -_seen_s(each)):
        _add_to_nearest(sightings, tracks)

    any_seen_s = sum(max(each.seen_s for each in sightings) for sightings in by_period if sightings)
    least_s = min(_STAYING_S, _STAYING_SHARE * any_seen_s)
    staying = [track for track in tracks if _seen_s(track) >= least_s]
    if lone and not staying:
        staying = sorted(tracks, key=lambda track: _distance(_centre(lone), track))[:1]
    passing = [track for track in tracks if all(track is not each for each in staying)]
    for sighting in lone:
        if not _lies_between(sighting, staying):
            _add_to_nearest([sighting], staying)

    sources = [_as_source(track, "sleeper") for track in staying]
    sources += [_as_source(track, "visitor") for track in passing]
    return sorted(sources, key=lambda source: -source.seen_s)


def link_by_place(sightings: Sequence[Sighting]) -> list[Source]:
    """Return the sources of sightings that keep to their place, each with its commonest kind."""
    tracks: list[_Track] = []
    for sighting in sorted(sightings, key=lambda each: -each.seen_s):
        around = ndimage.maximum_filter(sighting.tiles, 2 * _MAX_GAP_TILES + 1)
        track = next((track for track in tracks if np.any(around & track[0].tiles)), None)
        if track is None:
            tracks.append([sighting])
        else:
            track.append(sighting)
    return [_as_source(track, _commonest_kind(track)) for track in tracks]


def _add_to_nearest(sightings: Sequence[Sighting], tracks: list[_Track]) -> None:
    """Give each of a period's sightings a track of its own: the nearest, or else a new one."""
    distances = [[_distance(sighting.centre, track) for track in tracks] for sighting in sightings]
    track_of = dict(zip(*linear_sum_assignment(np.square(distances)), strict=True))
    for index, sighting in enumerate(sightings):
        if index in track_of:
            tracks[track_of[index]].append(sighting)
        else:
            tracks.append([sighting])


def _lies_between(sighting: Sighting, tracks: Sequence[_Track]) -> bool:
    """Return whether a sighting is nearly as near to a second track, so that it may be of both."""
    distances = sorted(_distance(sighting.centre, track) for track in tracks)
    return len(distances) > 1 and distances[1] < _CLEARLY_NEARER_FACTOR * distances[0]


def _seen_s(sightings: Sequence[Sighting]) -> float:
    return sum(sighting.seen_s for sighting in sightings)


def _centre(track: _Track) -> Floats:
    return np.average([each.centre for each in track], 0, [each.seen_s for each in track])


def _distance(place: Floats, track: _Track) -> float:
    return math.dist(place, _centre(track))


def _commonest_kind(track: _Track) -> SourceKind:
    kinds = sorted({sighting.kind for sighting in track})
    return max(kinds, key=lambda kind: _seen_s([each for each in track if each.kind == kind]))


def _as_source(track: _Track, kind: SourceKind) -> Source:
    seen_s = np.array([sighting.seen_s for sighting in track])
    steady_share = np.average([_is_steady(sighting) for sighting in track], weights=seen_s)
    # Of several sightings in one period, only the longest adds to the time.
    shortest_first = sorted(track, key=lambda sighting: sighting.seen_s)
    by_period_s = {sighting.span.start: sighting.seen_s for sighting in shortest_first}
    return Source(
        kind=kind,
        centre=_centre(track),
        tile_s=np.tensordot(seen_s, [sighting.tiles for sighting in track], 1),
        seen_s=sum(by_period_s.values()),
        rate_bpm=float(np.nanmedian(np.hstack([each.best.track.rates_bpm for each in track]))),
        is_steady=bool(steady_share > _STEADY_TIME_SHARE),
    )


def _is_steady(sighting: Sighting) -> bool:
    """Return whether a sighting keeps perfect time, and never pauses."""
    if not keeps_perfect_time(sighting.best):
        return False
    is_still = sighting.best.steps != 0
    depths = breath_envelope(sighting.best)[is_still]
    smoothed = ndimage.uniform_filter1d(depths, _DEPTH_WINDOW_S * RATE_HZ)
    shallow, usual = np.percentile(smoothed, (5, 50))
    return bool(shallow > _STEADY_DEPTH_SHARE * usual)
