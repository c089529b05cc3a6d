"""Read the postures of a night from its stills."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from somnocam.models.posture import WINDOW, PostureModel
from somnocam.signals.posture.sequence import fill, settle
from somnocam.signals.spans import covered, runs
from somnocam.types import POSTURES, RATE_HZ, UNKNOWN, Box, Floats, Mask, Picture, Posture, Still
from somnocam.vision.activity.movements import PictureActivity
from somnocam.vision.posture.bed import Bed, Finder, Sighting, find_bed, look_closer, steadied
from somnocam.vision.posture.framing import Place, stretched
from somnocam.vision.stills import picture_of, still_of

_EMPTY = POSTURES.index("empty")
_SITTING = POSTURES.index("sitting")
# The finder's probabilities over which trust in the classifier grows from little to full.
_LYING_HEAD, _OTHERWISE, _TRUST = (0.3, 0.65), (0.15, 0.45), (0.15, 1)
_UNSURE_BED = 0.5
# The chance of a turn against the area that moved: a hand's, a trunk's, and the whole body's.
_MOVED_M2, _TURN_CHANCES = (0.08, 0.5, 1.0), (0.002, 0.5, 0.8)


class Look(NamedTuple):
    """A quiet spell's samples, its still, and where the sleeper is in that."""

    spell: slice
    still: Still
    sighting: Sighting

    def cut_out(self, place: Place | None = None) -> Floats:
        return stretched(WINDOW.cut(picture_of(self.still), place or self.sighting.place))


@dataclass(frozen=True)
class Survey:
    """The bed, in the pixels of stills of the given shape, and a look at every quiet spell."""

    bed: Bed | None = None
    shape: tuple[int, ...] = (0, 0)
    looks: list[Look] = field(default_factory=list)
    is_given: bool = False


def locate_bed(
    stills: Sequence[Still],
    activity: PictureActivity,
    finder: Finder,
    *,
    frame_size: tuple[int, int],
    box: Box | None = None,
    head: str | None = None,
) -> Survey:
    """Find the bed by a vote of a few stills. `box` is in the frame's pixels."""
    if not (chosen := _quiet_spells(stills, activity)):
        return Survey()
    voters = [picture_of(still) for still in _spread(chosen)]
    shape = voters[0].shape
    if box is not None:
        left, top, width, height = (max(round(n * shape[1] / frame_size[0]), 1) for n in box)
        box = left, top, width, height
    bed = find_bed(voters, finder, signs_of_life=activity.stirred, box=box, head=head)
    return Survey(bed, shape, is_given=box is not None)


def look_at_spells(
    survey: Survey,
    stills: Sequence[Still],
    activity: PictureActivity,
    finder: Finder,
    head: str | None,
) -> Survey:
    """Find the sleeper in each quiet spell."""
    chosen = _quiet_spells(stills, activity)
    if survey.bed is None or not chosen:
        return survey
    sightings = [look_closer(picture_of(still), survey.bed, finder) for _, still in chosen]
    places = steadied(sightings, survey.bed, head)
    looks = [
        Look(spell, still, replace(sighting, place=place))
        for (spell, still), sighting, place in zip(chosen, sightings, places, strict=True)
    ]
    bed = replace(survey.bed, place=places[0]._replace(head=survey.bed.place.head))
    return replace(survey, bed=bed, looks=looks)


def read_postures(
    survey: Survey, activity: PictureActivity, breathes: Mask, model: PostureModel
) -> list[Posture]:
    """The posture at every moment that has pictures. `breathes` is where breathing was seen."""
    filmed = np.isfinite(activity.level.values)
    spans_s = [(span.start / RATE_HZ, span.stop / RATE_HZ) for span in runs(filmed)]
    # A heap of bedding can pass for a sleeper, so something else must speak for one.
    is_credible = (survey.bed and survey.bed.is_plain) or breathes.any() or activity.movements
    if not (survey.looks and is_credible):
        return fill([], spans_s)
    occupied = np.array([breathes[look.spell].any() for look in survey.looks])
    probabilities = np.array(
        [
            weighed(model.probabilities(look.cut_out()[None])[0], look.sighting, is_occupied)
            for look, is_occupied in zip(survey.looks, occupied, strict=True)
        ]
    )
    chances = [_turn_chance(survey, activity, *pair) for pair in pairwise(survey.looks)]
    names, confidences = settle(probabilities, np.array(chances))
    spells = [
        Posture(
            spell.start / RATE_HZ,
            (spell.stop - spell.start) / RATE_HZ,
            UNKNOWN if name == "empty" and is_occupied else name,
            confidence,
        )
        for (spell, *_), name, confidence, is_occupied in zip(
            survey.looks, names, confidences, occupied, strict=True
        )
    ]
    return fill(spells, spans_s)


def weighed(probabilities: Floats, sighting: Sighting, breathes: bool = False) -> Floats:
    """Multiply each posture's probability by the confidence that a head was found.

    For "empty", it is the confidence that a bed was found. The classifier always picks something,
    even in the dark, so the probability that is taken away is shared equally among the postures.
    """
    trust = np.full(len(POSTURES), np.interp(sighting.head, _LYING_HEAD, _TRUST))
    trust *= 1 if sighting.bed_is_plain or breathes else _UNSURE_BED
    trust[_SITTING] = np.interp(sighting.head, _OTHERWISE, _TRUST)
    trust[_EMPTY] = 0 if breathes else np.interp(sighting.pillow, _OTHERWISE, _TRUST)
    believed = trust * probabilities
    possible = np.arange(len(POSTURES)) != (_EMPTY if breathes else -1)
    return believed + (1 - believed.sum()) * possible / possible.sum()


def examples(survey: Survey, postures: Sequence[Posture]) -> dict[str, Picture]:
    """For each posture, the cut-out of its longest quiet spell."""
    pictures = {}
    for look in sorted(survey.looks, key=lambda look: look.spell.start - look.spell.stop):
        middle_s = (look.spell.start + look.spell.stop) / 2 / RATE_HZ
        name = next(part.posture for part in postures if part.end_s >= middle_s)
        if name not in pictures:
            pictures[name] = (255 * look.cut_out()).astype(np.uint8)
    return pictures


def _quiet_spells(stills: Sequence[Still], activity: PictureActivity) -> list[tuple[slice, Still]]:
    filmed = np.isfinite(activity.level.values)
    return [
        (spell, still)
        for spell in runs(filmed & ~covered(activity.disturbances, len(filmed), RATE_HZ))
        if (still := still_of(stills, spell.start / RATE_HZ, spell.stop / RATE_HZ))
    ]


def _spread(chosen: list[tuple[slice, Still]]) -> list[Still]:
    """The stills at evenly spaced moments of the quiet time: three, and one more each hour."""
    elapsed = np.cumsum([spell.stop - spell.start for spell, _ in chosen])
    count = 3 + int(elapsed[-1] / RATE_HZ / 3600)
    moments = (np.arange(count) + 0.5) / count * elapsed[-1]
    return [chosen[index][1] for index in np.unique(np.searchsorted(elapsed, moments))]


def _turn_chance(survey: Survey, activity: PictureActivity, before: Look, after: Look) -> float:
    start_s, end_s = before.spell.stop / RATE_HZ, after.spell.start / RATE_HZ
    is_hidden = any(start_s - 0.1 <= artefact.onset_s < end_s for artefact in activity.artefacts)
    if is_hidden or np.isnan(activity.level.values[before.spell.stop : after.spell.start]).any():
        return _TURN_CHANCES[-1]
    sizes = [m.size or 0 for m in activity.movements if start_s - 0.1 <= m.onset_s < end_s]
    moved_m2 = max(sizes, default=0) * np.prod(survey.shape) / after.sighting.place.px_per_m**2
    return float(np.exp(np.interp(moved_m2, _MOVED_M2, np.log(_TURN_CHANCES))))
