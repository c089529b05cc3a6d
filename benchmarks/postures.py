"""Posture on real pictures and video: python -m benchmarks.postures"""

import csv
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

import somnocam
from benchmarks.common import options, overlaps, print_table
from somnocam import Event
from somnocam.formats.video.decode import read_pictures
from somnocam.formats.video.encode import encode_video
from somnocam.models.posture import WINDOW
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.measure.postures import weighed
from somnocam.signals.posture.sequence import SURE
from somnocam.types import POSTURES, UNKNOWN, Floats, Picture
from somnocam.vision.posture.bed import find_bed, look_closer, steadied
from somnocam.vision.posture.framing import stretched

CLIP = "video/ir_bed_postures.mp4"
VIEWS = {
    "As filmed": lambda picture: picture,
    "Turned 90°": lambda picture: np.rot90(picture, 1),
    "Turned 180°": lambda picture: np.rot90(picture, 2),
    "Turned 270°": lambda picture: np.rot90(picture, 3),
    "Mirrored": np.fliplr,
}
_LABELS = {"LieUp": "supine", "LieLeft": "left", "LieRight": "right", "LieDown": "prone"}
_IN_MIRROR = {"left": "right", "right": "left"}


class Reading(NamedTuple):
    """What one picture gives by itself. `head` is None where no bed was found."""

    likeliest: str
    confidence: float
    head: Floats | None

    @property
    def answer(self) -> str:
        return self.likeliest if self.confidence >= SURE else UNKNOWN


class ClipScore(NamedTuple):
    spells: list[tuple[str, str]]  # label and answer
    turns: int
    turns_found: int
    false_turns: int


def read_picture(picture: Picture, models: Models) -> Reading:
    """The steps that `analyze` takes for a night of one still."""
    bed = find_bed([picture], models.find)
    if bed is None:
        return Reading(UNKNOWN, 0, None)
    sighting = look_closer(picture, bed, models.find)
    (place,) = steadied([sighting], bed)
    cut_out = stretched(WINDOW.cut(picture, place))
    probabilities = weighed(models.posture.probabilities(cut_out[None])[0], sighting)
    return Reading(POSTURES[probabilities.argmax()], float(probabilities.max()), place.head)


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


def labelled_pictures(folder: Path) -> list[tuple[Picture, str]]:
    if (folder / "labels.csv").exists():
        with (folder / "labels.csv").open() as file:
            labels = {folder / row["file"]: row["label"] for row in csv.DictReader(file)}
    else:
        labels = {path: path.stem.split("_")[-1] for path in sorted(folder.glob("*.png"))}
    return [(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE), name) for path, name in labels.items()]


def tally(pairs: list[tuple[str, str]]) -> dict[str, int]:
    kinds = Counter(
        "Right" if answer == truth else "Unknown" if answer == UNKNOWN else "Wrong"
        for truth, answer in pairs
    )
    return {kind: kinds[kind] for kind in ("Right", "Unknown", "Wrong")}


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
    rows = []
    for name in ("eventsleep", "gmdcsa24", "mannequins"):
        pictures = labelled_pictures(chosen.data / "posture" / name)
        pairs = [(truth, read_picture(picture, models).answer) for picture, truth in pictures]
        wrong = Counter(f"{a} as {b}" for a, b in pairs if b not in (a, UNKNOWN))
        errors = ", ".join(f"{count} {kind}" for kind, count in wrong.items()) or None
        rows.append({"Pictures": name, **tally(pairs), "Errors": errors})
    print_table(rows)
    for video in sorted((chosen.data / "video").glob("empty_*")):
        print(f"{video.name}: {somnocam.analyze(video).summary['posture']['dominant']}")


if __name__ == "__main__":
    main()
