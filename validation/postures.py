"""Posture on real pictures and video: python -m validation.postures"""

import csv
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

import somnocam
from somnocam import Event
from somnocam.analysis.measure.postures import classify_still, looks_occupied, plausible_posture
from somnocam.formats.video.decode import read_pictures
from somnocam.formats.video.encode import encode_video
from somnocam.models.selection import Models
from somnocam.signals.posture.sequence import is_off_the_back, smooth_postures
from somnocam.types import POSTURES, UNKNOWN, Picture, Posture
from somnocam.vision.posture.bed import HeadDetection, detect_head, find_bed, smooth_poses
from validation.common import options, overlaps, print_table

CLIP = "video/ir_bed_postures.mp4"
VIEWS = {
    "As filmed": lambda picture: picture,
    "Turned 90°": lambda picture: np.rot90(picture, 1),
    "Turned 180°": lambda picture: np.rot90(picture, 2),
    "Turned 270°": lambda picture: np.rot90(picture, 3),
    "Mirrored": np.fliplr,
}
_LABELS = {"LieUp": "supine", "LieLeft": "left", "LieRight": "right", "LieDown": "prone"}
_FOLDERS = "ward", "level", "bedrooms", "eventsleep", "mannequins"
_IN_MIRROR = {"left": "right", "right": "left"}


# Nobody looked at these people, or at every other bedroom, until the network and limits were final.
_SET_ASIDE = {"sb_a", "sy_b"}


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
    picture: Picture
    label: str
    is_set_aside: bool = False


class ClipScore(NamedTuple):
    spells: list[tuple[str, str]]  # label and answer
    turns: int
    turns_found: int
    false_turns: int


def read_picture(picture: Picture, models: Models) -> Reading:
    """The steps that `analyze` takes for a night of one still, in which breathing is not seen."""
    bed, model = find_bed([picture], models.find), models.posture
    if bed is None:
        return Reading(UNKNOWN, UNKNOWN, None, None)
    sighting = detect_head(picture, bed, models.find)
    (place,) = smooth_poses([sighting], bed, models.find)
    probabilities = classify_still(picture, replace(sighting, place=place), model)
    (answer,), _, (p_supine,) = smooth_postures(probabilities[None], np.zeros(0), model.usual)
    answer = plausible_posture(answer, is_credible=looks_occupied(bed, model), breathes=False)
    return Reading(POSTURES[probabilities.argmax()], answer, float(p_supine), sighting)


def score_clip(data: Path, view: str, scratch: Path) -> ClipScore:
    video = data / CLIP
    if view != "As filmed":
        pictures = (np.ascontiguousarray(VIEWS[view](each)) for _, each in read_pictures(video, 99))
        encode_video(pictures, video := scratch / "view.mp4", fps=6, quality=16, keyframe_s=5)
    night = somnocam.analyze(video)
    with (data / CLIP).with_suffix(".csv").open() as file:
        labelled = [
            Event(float(row["start_s"]), float(row["end_s"]) - float(row["start_s"]), row["label"])
            for row in csv.DictReader(file)
        ]
    spells = []
    for label in (each for each in labelled if each.type in _LABELS):
        truth, middle_s = _LABELS[label.type], label.onset_s + label.duration_s / 2
        answer = next(part.posture for part in night.postures if part.end_s > middle_s)
        spells.append((_IN_MIRROR.get(truth, truth) if view == "Mirrored" else truth, answer))
    rolls = [each for each in labelled if each.type.startswith("Roll")]
    turns = [event for event in night.events if event.type == "posture_change"]
    found = sum(any(overlaps(roll, turn) for turn in turns) for roll in rolls)
    false = sum(not any(overlaps(roll, turn) for roll in rolls) for turn in turns)
    return ClipScore(spells, len(rolls), found, false)


def labelled_pictures(folder: Path) -> list[Labelled]:
    if (folder / "labels.csv").exists():
        with (folder / "labels.csv").open() as file:
            rows = list(csv.DictReader(file))
    else:
        paths = sorted(folder.glob("*.png"))
        rows = [{"file": path.name, "label": path.stem.split("_")[-1]} for path in paths]
    return [
        Labelled(
            cv2.imread(str(folder / row["file"]), cv2.IMREAD_GRAYSCALE),
            row["label"],
            row.get("person") in _SET_ASIDE or (folder.name == "bedrooms" and index % 2 == 1),
        )
        for index, row in enumerate(rows)
    ]


def tally(pairs: list[tuple[str, str]]) -> dict[str, int]:
    kinds = Counter(
        "Right" if answer == truth else "Unknown" if answer == UNKNOWN else "Wrong"
        for truth, answer in pairs
    )
    return {kind: kinds[kind] for kind in ("Right", "Unknown", "Wrong")}


def _rows(folder: Path, models: Models) -> Iterator[dict[str, object]]:
    groups = defaultdict(list)
    for picture, truth, is_set_aside in labelled_pictures(folder):
        kind = "empty" if truth == "empty" else "occupied"
        name = f"{folder.name}, {kind}" + ", set aside" * is_set_aside
        groups[name].append((truth, read_picture(picture, models)))
    for name, readings in sorted(groups.items()):
        pairs = [(truth, reading.answer) for truth, reading in readings]
        wrong = Counter(f"{a} as {b}" for a, b in pairs if b not in (a, UNKNOWN))
        told = sum(reading.is_supine == (truth == "supine") for truth, reading in readings)
        yield {
            "Pictures": name,
            **tally(pairs),
            "Supine or not is right": None if "empty" in name else told,
            "Errors": ", ".join(f"{count} {kind}" for kind, count in wrong.items()) or None,
        }


def main() -> None:
    chosen, models, rows = options(__doc__), Models.read(), []
    for view in VIEWS:
        score = score_clip(chosen.data, view, chosen.cache)
        turns = f"{score.turns_found} of {score.turns}"
        rows.append(
            {
                "View": view,
                **tally(score.spells),
                "Turns found": turns,
                "False turns": score.false_turns,
            }
        )
    print_table(rows)
    print_table([row for name in _FOLDERS for row in _rows(chosen.data / "posture" / name, models)])
    for video in sorted((chosen.data / "video").glob("empty_*")):
        print(f"{video.name}: {somnocam.analyze(video).summary['posture']['dominant']}")


if __name__ == "__main__":
    main()
