"""Read the postures of a night from its stills.

Each quiet period's still is classified by itself. Neighbouring periods then inform each other, as
far as a turn between them is unlikely.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import cv2
import numpy as np
from scipy.special import softmax

from somnocam.analysis.measure.bed_detection import BedDetection, SleeperStill
from somnocam.core.arrays import Floats, Picture, Still
from somnocam.core.constants import POSTURES, RATE_HZ, UNKNOWN
from somnocam.core.events import Posture
from somnocam.core.threads import MapFunction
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

# Judgement: trust in the classifier grows over the first range as the detector's probability does
# over the second for a lying posture, and over the third for sitting or an empty bed.
_TRUST_RANGE = (0.15, 1)
_LYING_DETECTION_RANGE = (0.3, 0.65)
_OTHER_DETECTION_RANGE = (0.15, 0.45)
# Judgement: the factor on the trust in a lying posture if the bed is in doubt.
_DOUBTFUL_BED_FACTOR = 0.5
# Judgement: the factor on the odds of an empty bed, over `_LYING_DETECTION_RANGE`.
_EMPTY_ODDS_FACTORS = (5, 1)
# Judgement: the sleeper's size is only estimated, so a reading under this probability is repeated
# at these other sizes.
_CLEAR_READING = 0.8
_OTHER_SCALES = (0.88, 1.14)
# Judgement: the chance of a turn against the area that moved: a hand's, a trunk's, and a body's.
_MOVED_AREAS_M2 = (0.08, 0.5, 1.0)
_TURN_CHANCES = (0.002, 0.5, 0.8)
_MAX_TURN_CHANCE = _TURN_CHANCES[-1]
# Judgement: the factor on the odds of a turn, against the likeness of the breathing around it.
_LIKENESS_RANGE = (0.4, 0.9)
_TURN_ODDS_FACTORS = (4, 0.25)


def read_postures(
    found: BedDetection,
    activity: PictureActivity,
    breathing: PictureBreathing,
    model: PostureModel,
    map_pieces: MapFunction = map,
) -> list[Posture]:
    """Return postures that cover every moment with pictures.

    If nothing breathes or moves all night, a sleeper is believed only if `looks_occupied`.
    """
    filmed = find_runs(np.isfinite(activity.level.values))
    filmed_s = [(span.start / RATE_HZ, span.stop / RATE_HZ) for span in filmed]
    is_breathing = np.isfinite(breathing.whole.values)
    shows_life = bool(is_breathing.any() or activity.movements)
    is_credible = shows_life or looks_occupied(found.bed, model)
    # Only the shipped network is trusted to tell an empty bed where there may be no sleeper at all.
    if not found.sleeper_stills or not (is_credible or model.sees_body):
        return fill_timeline([], filmed_s)

    stills = [seen.still for seen in found.sleeper_stills]
    detections = [seen.detection for seen in found.sleeper_stills]
    breathes = [bool(is_breathing[seen.span].any()) for seen in found.sleeper_stills]
    probabilities = list(map_pieces(partial(_classify_stored, model), stills, detections, breathes))
    turn_chances = []
    for before, after in pairwise(found.sleeper_stills):
        chance = _turn_chance_by_movement(activity, found.shape, before, after)
        turn_chances.append(_update_by_breathing(chance, breathing.patterns, before, after))
    smoothed = smooth_postures(np.array(probabilities), np.array(turn_chances), model.prior)

    knows_supine = is_credible and model.sees_body
    postures = []
    for index, seen in enumerate(found.sleeper_stills):
        name = smoothed.names[index]
        posture = Posture(
            onset_s=seen.span.start / RATE_HZ,
            duration_s=(seen.span.stop - seen.span.start) / RATE_HZ,
            posture=plausible_posture(name, is_credible=is_credible, breathes=breathes[index]),
            confidence=smoothed.confidences[index],
            p_supine=smoothed.p_supine[index] if knows_supine else None,
        )
        postures.append(posture)
    return fill_timeline(postures, filmed_s)


def classify_still(
    still: Picture, detection: HeadDetection, model: PostureModel, *, breathes: bool = False
) -> Floats:
    """Return the probability of each of `POSTURES` in one still.

    `breathes` says whether breathing was seen in the period that the still shows.
    """

    def classify_at(scale: float) -> Floats:
        pose = detection.pose._replace(px_per_m=scale * detection.pose.px_per_m)
        cut_out = stretch_contrast(model.window.cut(still, pose))
        return model.probabilities(cut_out[None])[0]

    probabilities = classify_at(1)
    if model.sees_body and probabilities.max() < _CLEAR_READING:
        readings = [probabilities] + [classify_at(scale) for scale in _OTHER_SCALES]
        probabilities = softmax(np.log(readings).mean(axis=0))
    if model.sees_body and not breathes:
        # The cut-out is centred on whatever looks most like a head, which misleads if none does.
        factor = np.interp(detection.head, _LYING_DETECTION_RANGE, _EMPTY_ODDS_FACTORS)
        probabilities[_EMPTY] *= factor
        probabilities /= probabilities.sum()
    return discount_probabilities(probabilities, detection, breathes, model.prior)


def looks_occupied(bed: BedLocation | None, model: PostureModel) -> bool:
    """Return whether pictures alone are enough to believe in a sleeper.

    A heap of bedding can pass for one, so both the bed and a head must be plain to see.
    """
    return bed is not None and bed.is_certain and (bed.shows_head or not model.sees_body)


def plausible_posture(name: str, *, is_credible: bool, breathes: bool) -> str:
    """Return a posture's name, or `UNKNOWN` if the rest of the night speaks against it.

    Breathing rules an empty bed out, and a sleeper needs more than one doubtful picture.
    """
    if name == "empty":
        return UNKNOWN if breathes else name
    return name if is_credible else UNKNOWN


def discount_probabilities(
    probabilities: Floats,
    detection: HeadDetection,
    breathes: bool = False,
    prior: Floats = UNIFORM_PRIOR,
) -> Floats:
    """Return each posture's probability, multiplied by the confidence that a head was found.

    For "empty", it is the confidence that a bed was found. The classifier always picks something,
    even in the dark, so the probability that is taken away is shared out as the `prior` says.
    """
    lying_trust = np.interp(detection.head, _LYING_DETECTION_RANGE, _TRUST_RANGE)
    if not (detection.bed_is_certain or breathes):
        lying_trust *= _DOUBTFUL_BED_FACTOR
    trust = np.full(len(POSTURES), lying_trust)
    trust[_SITTING] = np.interp(detection.head, _OTHER_DETECTION_RANGE, _TRUST_RANGE)
    trust[_EMPTY] = np.interp(detection.pillow, _OTHER_DETECTION_RANGE, _TRUST_RANGE)
    possible = prior.copy()
    if breathes:
        trust[_EMPTY] = 0
        possible[_EMPTY] = 0
    believed = trust * probabilities
    return believed + (1 - believed.sum()) * possible / possible.sum()


def example_stills(
    found: BedDetection, postures: Sequence[Posture], window: CropWindow
) -> dict[str, Picture]:
    """Return, for each posture, the cut-out of its longest quiet period with boxes on the body."""
    pictures = {}
    for seen in found.longest_first():
        name = _posture_during(seen, postures)
        if name in pictures:
            continue
        picture = (255 * seen.cut_out(window)).astype(np.uint8)
        if name != "empty" and seen.detection.body is not None:
            body = seen.detection.body.transformed(window.transform(seen.detection.pose))
            for part in BODY_PARTS:
                # White on black shows against any background.
                cv2.rectangle(picture, body.box(part), 0, 2)
                cv2.rectangle(picture, body.box(part), 255, 1)
        pictures[name] = picture
    return pictures


def usual_body(found: BedDetection, postures: Sequence[Posture]) -> BodyKeypoints | None:
    """Return the body in the longest quiet period that shows one in a bed that is not empty."""
    for seen in found.longest_first():
        if seen.detection.body is not None and _posture_during(seen, postures) != "empty":
            return seen.detection.body
    return None


def _classify_stored(
    model: PostureModel, still: Still, detection: HeadDetection, breathes: bool
) -> Floats:
    return classify_still(decode_still(still), detection, model, breathes=breathes)


def _posture_during(seen: SleeperStill, postures: Sequence[Posture]) -> str:
    """Return the name of the posture at the middle of a quiet period."""
    middle_s = seen.middle / RATE_HZ
    return next(part.posture for part in postures if part.end_s >= middle_s)


def _turn_chance_by_movement(
    activity: PictureActivity, shape: tuple[int, ...], before: SleeperStill, after: SleeperStill
) -> float:
    """Return the chance of a turn between two quiet periods, from the area that moved.

    `shape` is that of the stills. An artefact or a gap may hide any movement.
    """
    start_s = before.span.stop / RATE_HZ - 0.1
    end_s = after.span.start / RATE_HZ
    has_artefact = any(start_s <= artefact.onset_s < end_s for artefact in activity.artefacts)
    has_gap = np.isnan(activity.level.values[before.span.stop : after.span.start]).any()
    if has_artefact or has_gap:
        return _MAX_TURN_CHANCE
    between = [each for each in activity.movements if start_s <= each.onset_s < end_s]
    moved_shares = [each.size or 0 for each in between if each.rule != LEGS_ALONE]
    moved_m2 = max(moved_shares, default=0) * np.prod(shape) / after.detection.pose.px_per_m**2
    return float(np.exp(np.interp(moved_m2, _MOVED_AREAS_M2, np.log(_TURN_CHANCES))))


def _update_by_breathing(
    chance: float, patterns: Sequence[BreathingPattern], before: SleeperStill, after: SleeperStill
) -> float:
    """Return the chance of a turn, given how alike the breathing is before and after it.

    A turn changes where and in which direction the picture breathes, and a shuffle does not.
    """
    if before.detection.body is None or after.detection.body is None:
        return chance
    first = _pattern_during(before, patterns)
    second = _pattern_during(after, patterns)
    if first is None or second is None or first is second:
        return chance
    likeness = first.likeness(second)
    odds_factor = np.exp(np.interp(likeness, _LIKENESS_RANGE, np.log(_TURN_ODDS_FACTORS)))
    updated = float(odds_factor * chance / (1 + (odds_factor - 1) * chance))
    return min(updated, _MAX_TURN_CHANCE)


def _pattern_during(
    seen: SleeperStill, patterns: Sequence[BreathingPattern]
) -> BreathingPattern | None:
    """Return the pattern of the breathing at the middle of a quiet period, if any was seen."""
    for pattern in patterns:
        if pattern.span.start <= seen.middle < pattern.span.stop:
            return pattern
    return None
