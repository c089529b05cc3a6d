"""Wrist counts, a bed sensor and a trunk accelerometer: python -m validation.wearables"""

from pathlib import Path

import numpy as np
from scipy.io import loadmat

import somnocam
from somnocam.formats.actigraphy import read_activity_counts
from somnocam.signals.agreement import confusion_counts
from somnocam.signals.heart.heartbeats import ballistic_heart_rate
from somnocam.signals.posture.trunk import trunk_postures
from somnocam.signals.sleep.actigraphy import cole_kripke, sadeh
from somnocam.types import Signal
from training.sources import read_rows
from validation.common import options, print_table

_FACTORS = 2.0 ** np.arange(9)
RULES = {"ColeKripke": cole_kripke, "Sadeh": sadeh}


def minutes_as_actilife(data: Path, rule: str) -> int:
    folder = data / "actigraphy/actilife-reference"
    rows = read_rows(folder / f"GT3XPlus-RawData-Day01-{rule}.csv")
    awake = RULES[rule](read_activity_counts(folder / "GT3XPlus-RawData-Day01.agd").per_minute)
    return int(np.sum(awake == [row["Sleep or Awake?"] == "W" for row in rows]))


def against_psg(data: Path, rule: str) -> list[str]:
    """Sensitivity to sleep and specificity over all epochs, as the counts are and once scaled.

    They come from a watch, on a far smaller scale than ActiGraph's. Each person's factor is the
    one that gives the others the best sum of the two.
    """
    tables = []
    for path in sorted((data / "actigraphy/sleep-accel-features").glob("*_count_feature.out")):
        stages = np.loadtxt(str(path).replace("count_feature", "psg_labels"))
        minutes = np.loadtxt(path)[: len(stages) // 2 * 2].reshape(-1, 2).sum(axis=1)
        awake = (stages[: 2 * len(minutes)] == 0).tolist()
        called = (np.repeat(RULES[rule](factor * minutes), 2).tolist() for factor in _FACTORS)
        tables.append([confusion_counts(awake, each, (False, True)) for each in called])
    counts = np.array(tables)

    def recalls(table: np.ndarray) -> np.ndarray:
        return np.diagonal(table, axis1=-2, axis2=-1) / table.sum(axis=-1)

    best = recalls(counts.sum(axis=0) - counts).sum(axis=-1).argmax(axis=1)
    totals = counts[:, 0].sum(axis=0), counts[np.arange(len(counts)), best].sum(axis=0)
    plain, scaled = ("{:.2f}, {:.2f}".format(*recalls(table)) for table in totals)
    return [plain, f"{scaled} (x {np.median(_FACTORS[best]):.0f})"]


def heart_rates(data: Path) -> tuple[float, float]:
    """By the bed sensor, and by the ECG's beats."""
    record = loadmat(data / "bed/bcg-with-ecg/rec_proc_Aydin-Left-1.mat")
    found = ballistic_heart_rate(Signal(record["bcg"].ravel(), 1000), 20)
    return np.nanmedian(found.values), 60_000 / np.diff(record["peaks_r"].ravel()).mean()


def people_with_every_posture_right(data: Path) -> int:
    record = np.load(data / "bed/torso-accelerometer/torso_acc.npz")["acc"]

    def longest(samples: np.ndarray) -> str:
        parts = trunk_postures(*(Signal(axis[::5], 5) for axis in samples.T))
        return max(
            parts, key=lambda part: sum(p.duration_s for p in parts if p.posture == part.posture)
        ).posture

    truth = ["sitting", "sitting", "supine", "right"]
    return sum([longest(each) for each in person] == truth for person in record.swapaxes(0, 1))


def main() -> None:
    data, rows = options(__doc__).data, []
    for rule in RULES:
        plain, scaled = against_psg(data, rule)
        rows.append(
            {
                "Rule": rule,
                "Minutes as ActiLife has them": f"{minutes_as_actilife(data, rule)} of 1500",
                "Sensitivity, specificity": plain,
                "With the counts scaled": scaled,
            }
        )
    print_table(rows)
    rhythm = somnocam.trends(data / "actigraphy/pyactigraphy/example_01.AWD")["rhythm"]
    for name, own in (("active minutes", rhythm), ("counts", rhythm["of_counts"])):
        print(f"example_01, {name}:", *(f"{key} {own[key]:.4f}" for key in ("is", "iv", "ra")))
    print("Heart rate by bed sensor {:.1f}, by ECG {:.1f}".format(*heart_rates(data)))
    print(f"Every posture right for {people_with_every_posture_right(data)} of 8 people")


if __name__ == "__main__":
    main()
