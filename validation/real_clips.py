"""Breathing rate and movements on real video."""

from collections.abc import Sequence
from pathlib import Path

import somnocam
from somnocam import Event
from training.sources import read_rows
from validation.columns import FIXED, HIGHER, LOWER, nearer_to
from validation.tables import Rows, Run, table

BED_CLIP = "video/ir_bed_postures.mp4"
# Model-labelled from motion plots, to about 2 a minute. None means that nothing breathes.
RATES_BPM = {
    "ir_near_breathing.mp4": 21,
    "ir_upright_breathing.mp4": 26,
    "ir_far_pause.mp4": 26,
    "infant_colour.mp4": 32,
    "matroska_named.mp4": 17.5,
    "mjpeg_torso.avi": 16,
    "torso_close.mp4": 15,
    "side_supine.mp4": 21,
    "ir_near_hold.mp4": None,
    "empty_crib.mp4": None,
    "empty_ir_forest.avi": None,
    "empty_ward.mp4": None,
}


def count_overlapped(events: Sequence[Event], others: Sequence[Event]) -> int:
    """Return how many of `events` overlap at least one of `others`."""
    count = 0
    for event in events:
        count += any(
            event.onset_s < other.end_s and other.onset_s < event.end_s for other in others
        )
    return count


def bed_clip_labels(data: Path) -> list[Event]:
    """Return the postures and movements that the authors of `BED_CLIP` labelled."""
    labels = []
    for row in read_rows((data / BED_CLIP).with_suffix(".csv")):
        onset_s = float(row["start_s"])
        labels.append(Event(onset_s, float(row["end_s"]) - onset_s, row["label"]))
    return labels


def bed_movements(data: Path) -> tuple[list[Event], list[Event]]:
    """Return the labelled movements of `BED_CLIP`, and those that are found."""
    labelled = [label for label in bed_clip_labels(data) if not label.type.startswith("Lie")]
    night = somnocam.analyze(data / BED_CLIP)
    return labelled, [event for event in night.events if event.type.endswith("_movement")]


def warns_of_second_sleeper(summary: dict) -> bool:
    """Return whether a result has the warning of a second sleeper."""
    return any(warning["code"] == "second_sleeper" for warning in summary["warnings"])


@table(
    "real-clips",
    {
        "Clip": FIXED,
        "Label (/min)": FIXED,
        "Found (/min)": nearer_to("Label (/min)"),
        "Second sleeper": FIXED,
    },
    cpu_min=0.5,
    data=["video"],
)
def real_clip_rates(run: Run) -> Rows:
    """Analyse each clip with no options. Nobody shares a bed in any of them."""
    for name, label_bpm in RATES_BPM.items():
        summary = somnocam.analyze(run.data / "video" / name).summary
        warned = "yes" if warns_of_second_sleeper(summary) else "no"
        yield f"`{name}`", label_bpm, summary["breathing"]["rate_bpm"], warned


@table(
    "real-movements",
    {"Labelled movements found": HIGHER, "Found without a label": LOWER},
    cpu_min=0.2,
    data=["video"],
)
def real_movements(run: Run) -> Rows:
    """Match the movements of one adult under a duvet with the authors' labels, by any overlap."""
    labelled, found = bed_movements(run.data)
    unlabelled = len(found) - count_overlapped(found, labelled)
    yield f"{count_overlapped(labelled, found)} of {len(labelled)}", unlabelled
