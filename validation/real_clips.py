"""Breathing rate and movements on real video: python -m validation.real_clips"""

from pathlib import Path

import somnocam
from somnocam import Event
from training.sources import read_rows
from validation.common import options, overlaps, print_table

# Model-labelled from motion plots, to about 2 a minute. None: nothing breathes.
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


def bed_movements(data: Path) -> tuple[list[Event], list[Event]]:
    """The movements that the authors labelled in ir_bed_postures.mp4, and those found."""
    labelled = [
        Event(float(row["start_s"]), float(row["end_s"]) - float(row["start_s"]), row["label"])
        for row in read_rows(data / "video/ir_bed_postures.csv")
        if not row["label"].startswith("Lie")
    ]
    night = somnocam.analyze(data / "video/ir_bed_postures.mp4")
    return labelled, [event for event in night.events if event.type.endswith("_movement")]


def main() -> None:
    data = options(__doc__).data
    rows = []
    for name, rate_bpm in RATES_BPM.items():
        found = somnocam.analyze(data / "video" / name).summary["breathing"]["rate_bpm"]
        rows.append({"Clip": f"`{name}`", "Label (/min)": rate_bpm, "Found (/min)": found})
    print_table(rows)
    labelled, found = bed_movements(data)
    hits = sum(any(overlaps(label, event) for event in found) for label in labelled)
    extra = sum(not any(overlaps(label, event) for label in labelled) for event in found)
    print(
        f"Movements: {hits} of {len(labelled)} overlapped; {extra} of {len(found)} found are extra."
    )


if __name__ == "__main__":
    main()
