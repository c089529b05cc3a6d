"""Posture on real pictures and video."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import cv2
import numpy as np

import somnocam
from somnocam.analysis.measure.postures import classify_still, looks_occupied, plausible_posture
from somnocam.formats.video.decode import read_pictures
from somnocam.formats.video.encode import encode_video
from somnocam.models.selection import Models
from somnocam.signals.posture.sequence import is_off_the_back, smooth_postures
from somnocam.types import POSTURES, UNKNOWN, Picture, Posture
from somnocam.vision.posture.bed import HeadDetection, detect_head, find_bed, smooth_poses
from training.sources import read_rows
from validation.columns import CONTEXT, FIXED, HIGHER, LOWER
from validation.real_clips import BED_CLIP, bed_clip_labels, count_overlapped
from validation.tables import Rows, Run, table

VIEWS = {
    "As filmed": lambda picture: picture,
    "Turned 90°": lambda picture: np.rot90(picture, 1),
    "Turned 180°": lambda picture: np.rot90(picture, 2),
    "Turned 270°": lambda picture: np.rot90(picture, 3),
    "Mirrored": np.fliplr,
}
_LABELS = {"LieUp": "supine", "LieLeft": "left", "LieRight": "right", "LieDown": "prone"}
_IN_MIRROR = {"left": "right", "right": "left"}


# Nobody looked at these people, or at every other bedroom, until the network and limits were final.
_SET_ASIDE = {"sb_a", "sy_b"}


# Each row of the table of pictures: its folder, whether the bed is empty, and whether set aside.
_PICTURE_GROUPS = {
    "Set aside: ward, one person": ("ward", False, True),
    "Set aside: bed height, one person": ("level", False, True),
    "Set aside: empty bedrooms": ("bedrooms", True, True),
    "Ward, one person": ("ward", False, False),
    "Ward, empty": ("ward", True, False),
    "Bed height, two people": ("level", False, False),
    "Empty bedrooms": ("bedrooms", True, False),
    "EventSleep's sleeper": ("eventsleep", False, False),
    "Mannequins from overhead": ("mannequins", False, False),
}
ANSWER_COLUMNS = {"Right": HIGHER, "Unknown": CONTEXT, "Wrong": LOWER}


class Reading(NamedTuple):
    """What one picture gives by itself. `sighting` is None where no bed was found."""

    likeliest: str
    answer: str
    p_supine: float | None
    sighting: HeadDetection | None

    @property
    def is_supine(self) -> bool | None:
        """Whether a sleeper lies on the back, or None if that is not known."""
        if self.answer == UNKNOWN:
            return False if is_off_the_back(Posture(0, 1, UNKNOWN, None, self.p_supine)) else None
        return None if self.answer == "empty" else self.answer == "supine"


class Labelled(NamedTuple):
    """A real picture and its posture."""

    picture: Picture
    label: str
    is_set_aside: bool = False


class ClipScore(NamedTuple):
    """The label and the answer for each still spell of a clip, and the counts of its turns."""

    spells: list[tuple[str, str]]
    turns: int
    turns_found: int
    false_turns: int


def read_picture(picture: Picture, models: Models) -> Reading:
    """Take the steps of `analyze` for a night of one still, in which breathing is not seen."""
    model = models.posture
    bed = find_bed([picture], models.find)
    if bed is None:
        return Reading(UNKNOWN, UNKNOWN, None, None)
    sighting = detect_head(picture, bed, models.find)
    (pose,) = smooth_poses([sighting], bed, models.find)
    probabilities = classify_still(picture, replace(sighting, pose=pose), model)
    (answer,), _, (p_supine,) = smooth_postures(probabilities[None], np.zeros(0), model.prior)
    answer = plausible_posture(answer, is_credible=looks_occupied(bed, model), breathes=False)
    return Reading(POSTURES[probabilities.argmax()], answer, float(p_supine), sighting)


def score_clip(data: Path, view: str, scratch: Path) -> ClipScore:
    """Analyse the clip of a sleeper in one of `VIEWS`, and compare it with its authors' labels."""
    video = data / BED_CLIP
    if view != "As filmed":
        pictures = (np.ascontiguousarray(VIEWS[view](each)) for _, each in read_pictures(video, 99))
        video = scratch / "view.mp4"
        encode_video(pictures, video, fps=6, quality=16, keyframe_s=5)
    night = somnocam.analyze(video)

    labels = bed_clip_labels(data)
    spells = []
    for label in labels:
        if label.type not in _LABELS:
            continue
        truth = _LABELS[label.type]
        if view == "Mirrored":
            truth = _IN_MIRROR.get(truth, truth)
        middle_s = label.onset_s + label.duration_s / 2
        answer = next(part.posture for part in night.postures if part.end_s > middle_s)
        spells.append((truth, answer))
    rolls = [label for label in labels if label.type.startswith("Roll")]
    turns = [event for event in night.events if event.type == "posture_change"]
    false_turns = len(turns) - count_overlapped(turns, rolls)
    return ClipScore(spells, len(rolls), count_overlapped(rolls, turns), false_turns)


def labelled_pictures(folder: Path) -> list[Labelled]:
    """Return a folder's pictures, labelled by its table or else by the ends of their names."""
    if (folder / "labels.csv").exists():
        rows = read_rows(folder / "labels.csv")
    else:
        paths = sorted(folder.glob("*.png"))
        rows = [{"file": path.name, "label": path.stem.split("_")[-1]} for path in paths]
    pictures = []
    for index, row in enumerate(rows):
        picture = cv2.imread(str(folder / row["file"]), cv2.IMREAD_GRAYSCALE)
        is_odd_bedroom = folder.name == "bedrooms" and index % 2 == 1
        is_set_aside = row.get("person") in _SET_ASIDE or is_odd_bedroom
        pictures.append(Labelled(picture, row["label"], is_set_aside))
    return pictures


def tally(pairs: list[tuple[str, str]]) -> dict[str, int]:
    """Return how many (label, answer) pairs are "Right", "Unknown" and "Wrong"."""
    counts = dict.fromkeys(ANSWER_COLUMNS, 0)
    for truth, answer in pairs:
        if answer == truth:
            counts["Right"] += 1
        elif answer == UNKNOWN:
            counts["Unknown"] += 1
        else:
            counts["Wrong"] += 1
    return counts


@table(
    "posture-clip",
    {"View": FIXED} | ANSWER_COLUMNS | {"Turns found": HIGHER, "False turns": LOWER},
    cpu_min=1,
    data=["video"],
)
def clip_postures(run: Run) -> Rows:
    """Score the still spells and the turns of one real person, with no options."""
    for view in VIEWS:
        with TemporaryDirectory() as scratch:
            score = score_clip(run.data, view, Path(scratch))
        turns = f"{score.turns_found} of {score.turns}"
        yield view, *tally(score.spells).values(), turns, score.false_turns


@table("posture-empty", {"Clip": FIXED, "Posture": FIXED}, cpu_min=0.2, data=["video"])
def empty_clips(run: Run) -> Rows:
    """Give the dominant posture of real clips that show nobody."""
    for video in sorted((run.data / "video").glob("empty_*")):
        yield f"`{video.name}`", somnocam.analyze(video).summary["posture"]["dominant"]


@table(
    "posture-pictures",
    {"Pictures": FIXED} | ANSWER_COLUMNS | {"Supine or not": HIGHER},
    cpu_min=1.5,
    data=["posture"],
)
def picture_postures(run: Run) -> Rows:
    """Read each real picture alone, without the help of breathing or movement.

    The pictures have no true body points, so a model looked at the boxes. Those of the head and the
    torso lie on the right parts from every view. That of the legs lies on the hips and thighs, but
    it often stops short of the knees, and misses raised ones.
    """
    models = Models.read()
    for name, (folder, is_empty, set_aside) in _PICTURE_GROUPS.items():
        pairs = []
        right_on_supine = 0
        for picture, label, is_set_aside in labelled_pictures(run.data / "posture" / folder):
            if (label == "empty") == is_empty and is_set_aside == set_aside:
                reading = read_picture(picture, models)
                pairs.append((label, reading.answer))
                right_on_supine += reading.is_supine == (label == "supine")
        supine_or_not = "" if is_empty else f"{right_on_supine} of {len(pairs)}"
        yield name, *tally(pairs).values(), supine_or_not
