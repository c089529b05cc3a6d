"""Read the postures of a night from its stills."""

from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np
from scipy.special import softmax

from somnocam.analysis.measure.bed_detection import BedDetection, SleeperStill
from somnocam.core.arrays import Floats, Picture
from somnocam.core.constants import POSTURES, RATE_HZ, UNKNOWN
from somnocam.core.events import Posture
from somnocam.core.workers import Workers
from somnocam.models.posture import PostureModel
from somnocam.signals.posture.sequence import UNIFORM_PRIOR, fill_timeline, smooth_postures
from somnocam.signals.spans import find_runs
from somnocam.vision.activity.limbs import LEGS_ALONE
from somnocam.vision.activity.movements import PictureActivity
from somnocam.vision.breathing.tracking import BreathingPattern, PictureBreathing
from somnocam.vision.posture.bed import BedLocation, HeadDetection
from somnocam.vision.posture.body import BODY_PARTS, BodyKeypoints
from somnocam.vision.posture.cropping import CropWindow, stretch_contrast
from somnocam.vision.stills import decode_still

_EMPTY = POSTURES.index("empty")
_SITTING = POSTURES.index("sitting")
# The finder's probabilities over which trust in the classifier grows from little to full.
_LYING_HEAD, _OTHERWISE, _TRUST = (0.3, 0.65), (0.15, 0.45), (0.15, 1)
_UNSURE_BED = 0.5
# The sleeper's size is only estimated, so a reading under `_CLEAR` is repeated at other sizes.
_CLEAR, _OTHER_SCALES = 0.8, (0.88, 1.14)
_EMPTY_FACTORS = (5, 1)  # on the odds of an empty bed, over the range of `_LYING_HEAD`
# The chance of a turn against the area that moved: a hand's, a trunk's, and the whole body's.
_MOVED_M2, _TURN_CHANCES = (0.08, 0.5, 1.0), (0.002, 0.5, 0.8)
# The factor on the odds of a turn, against the likeness of the breathing before and after it.
_LIKENESS, _TURN_FACTORS = (0.4, 0.9), (4, 0.25)


def read_postures(
    survey: BedDetection,
    activity: PictureActivity,
    breathing: PictureBreathing,
    model: PostureModel,
    workers: Workers,
) -> list[Posture]:
    """The posture at every moment that has pictures."""
    filmed, breathes = np.isfinite(activity.level.values), np.isfinite(breathing.whole.values)
    spans_s = [(span.start / RATE_HZ, span.stop / RATE_HZ) for span in find_runs(filmed)]
    is_credible = bool(breathes.any() or activity.movements or looks_occupied(survey.bed, model))
    if not (survey.looks and (is_credible or model.sees_body)):
        return fill_timeline([], spans_s)

    def is_breathing(look: SleeperStill) -> bool:
        return bool(breathes[look.spell].any())

    def read(look: SleeperStill) -> Floats:
        return classify_still(
            decode_still(look.still), look.sighting, model, breathes=is_breathing(look)
        )

    def key(look: SleeperStill) -> object:
        seen = look.sighting
        return (
            look.still.start_s,
            seen.place,
            seen.head,
            seen.pillow,
            seen.bed_is_certain,
            is_breathing(look),
        )

    occupied, probabilities = map(is_breathing, survey.looks), workers.map(read, survey.looks, key)
    chances = [
        _given_breathing(_turn_chance(survey, activity, *pair), breathing.patterns, *pair)
        for pair in pairwise(survey.looks)
    ]
    spells = [
        Posture(
            spell.start / RATE_HZ,
            (spell.stop - spell.start) / RATE_HZ,
            plausible_posture(name, is_credible=is_credible, breathes=is_occupied),
            confidence,
            p_supine if is_credible and model.sees_body else None,
        )
        for (spell, *_), is_occupied, name, confidence, p_supine in zip(
            survey.looks,
            occupied,
            *smooth_postures(np.array(probabilities), np.array(chances), model.usual),
            strict=True,
        )
    ]
    return fill_timeline(spells, spans_s)


def classify_still(
    still: Picture, sighting: HeadDetection, model: PostureModel, *, breathes: bool = False
) -> Floats:
    """The probability of each posture in one still."""

    def at(scale: float) -> Floats:
        place = sighting.place._replace(px_per_m=scale * sighting.place.px_per_m)
        return model.probabilities(stretch_contrast(model.window.cut(still, place))[None])[0]

    guess = at(1)
    if model.sees_body and guess.max() < _CLEAR:
        guess = softmax(np.log([guess, *map(at, _OTHER_SCALES)]).mean(axis=0))
    if model.sees_body and not breathes:
        # The cut-out is centred on whatever looks most like a head, which misleads if none does.
        guess[_EMPTY] *= np.interp(sighting.head, _LYING_HEAD, _EMPTY_FACTORS)
        guess /= guess.sum()
    return discount_probabilities(guess, sighting, breathes, model.usual)


def looks_occupied(bed: BedLocation | None, model: PostureModel) -> bool:
    """Whether pictures are enough to believe in a sleeper, for whom a heap of bedding can pass."""
    return bed is not None and bed.is_plain and (bed.shows_head or not model.sees_body)


def plausible_posture(name: str, *, is_credible: bool, breathes: bool) -> str:
    """Breathing rules an empty bed out, and a sleeper needs more than one doubtful picture."""
    return UNKNOWN if (breathes if name == "empty" else not is_credible) else name


def discount_probabilities(
    probabilities: Floats,
    sighting: HeadDetection,
    breathes: bool = False,
    usual: Floats = UNIFORM_PRIOR,
) -> Floats:
    """Multiply each posture's probability by the confidence that a head was found.

    For "empty", it is the confidence that a bed was found. The classifier always picks something,
    even in the dark, so the probability that is taken away is shared out as `usual` says.
    """
    trust = np.full(len(POSTURES), np.interp(sighting.head, _LYING_HEAD, _TRUST))
    trust *= 1 if sighting.bed_is_certain or breathes else _UNSURE_BED
    trust[_SITTING] = np.interp(sighting.head, _OTHERWISE, _TRUST)
    trust[_EMPTY] = 0 if breathes else np.interp(sighting.pillow, _OTHERWISE, _TRUST)
    believed = trust * probabilities
    possible = usual * (np.arange(len(POSTURES)) != (_EMPTY if breathes else -1))
    return believed + (1 - believed.sum()) * possible / possible.sum()


def example_stills(
    survey: BedDetection, postures: Sequence[Posture], window: CropWindow
) -> dict[str, Picture]:
    """For each posture, the cut-out of its longest quiet spell, with boxes on the body's parts."""
    pictures = {}
    for look in survey.longest_first():
        if (name := _name_of(look, postures)) not in pictures:
            pictures[name] = (255 * look.cut_out(window)).astype(np.uint8)
            if name != "empty" and (body := look.sighting.body):
                for box in map(body.moved(window.transform(look.sighting.place)).box, BODY_PARTS):
                    cv2.rectangle(pictures[name], box, 0, 2)
                    cv2.rectangle(pictures[name], box, 255, 1)
    return pictures


def usual_body(survey: BedDetection, postures: Sequence[Posture]) -> BodyKeypoints | None:
    """The body in the longest quiet spell that shows one, and in which the bed is not empty."""
    occupied = (look for look in survey.longest_first() if _name_of(look, postures) != "empty")
    return next(filter(None, (look.sighting.body for look in occupied)), None)


def _name_of(look: SleeperStill, postures: Sequence[Posture]) -> str:
    middle_s = (look.spell.start + look.spell.stop) / 2 / RATE_HZ
    return next(part.posture for part in postures if part.end_s >= middle_s)


def _turn_chance(
    survey: BedDetection, activity: PictureActivity, before: SleeperStill, after: SleeperStill
) -> float:
    start_s, end_s = before.spell.stop / RATE_HZ, after.spell.start / RATE_HZ
    is_hidden = any(start_s - 0.1 <= artefact.onset_s < end_s for artefact in activity.artefacts)
    if is_hidden or np.isnan(activity.level.values[before.spell.stop : after.spell.start]).any():
        return _TURN_CHANCES[-1]
    between = [each for each in activity.movements if start_s - 0.1 <= each.onset_s < end_s]
    sizes = [each.size or 0 for each in between if each.rule != LEGS_ALONE]
    moved_m2 = max(sizes, default=0) * np.prod(survey.shape) / after.sighting.place.px_per_m**2
    return float(np.exp(np.interp(moved_m2, _MOVED_M2, np.log(_TURN_CHANCES))))


def _given_breathing(
    chance: float, patterns: Sequence[BreathingPattern], before: SleeperStill, after: SleeperStill
) -> float:
    """A turn changes where and in which direction the picture breathes, and a shuffle does not."""
    if not (before.sighting.body and after.sighting.body):
        return chance
    first, second = (
        next((each for each in patterns if each.span.start <= middle < each.span.stop), None)
        for middle in ((look.spell.start + look.spell.stop) / 2 for look in (before, after))
    )
    if first is None or second is None or first is second:
        return chance
    factor = np.exp(np.interp(first.likeness(second), _LIKENESS, np.log(_TURN_FACTORS)))
    return min(float(factor * chance / (1 + (factor - 1) * chance)), _TURN_CHANCES[-1])
