"""Wrist counts, a bed sensor and a trunk accelerometer."""

from collections import Counter
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from somnocam.formats.actigraphy import read_activity_counts
from somnocam.signals.agreement import confusion_counts
from somnocam.signals.heart.heartbeats import ballistic_heart_rate
from somnocam.signals.posture.trunk import trunk_postures
from somnocam.signals.sleep.actigraphy import cole_kripke, sadeh
from somnocam.types import Floats, Signal
from training.sources import read_rows
from validation.columns import CONTEXT, FIXED, HIGHER, nearer_to
from validation.tables import Rows, Run, table

RULES = {"ColeKripke": cole_kripke, "Sadeh": sadeh}
_RULE_NAMES = {"ColeKripke": "Cole-Kripke", "Sadeh": "Sadeh"}
_FACTORS = 2.0 ** np.arange(9)


def minutes_as_actilife(data: Path, rule: str) -> int:
    """Return how many of one recording's 1,500 minutes a rule scores as ActiLife does."""
    folder = data / "actigraphy/actilife-reference"
    rows = read_rows(folder / f"GT3XPlus-RawData-Day01-{rule}.csv")
    awake = RULES[rule](read_activity_counts(folder / "GT3XPlus-RawData-Day01.agd").per_minute)
    return int(np.sum(awake == [row["Sleep or Awake?"] == "W" for row in rows]))


def _confusions_with_psg(data: Path, rule: str) -> np.ndarray:
    """Return the confusion of sleep and wake, as (people, factors, 2, 2), for scaled counts."""
    people = []
    for path in sorted((data / "actigraphy/sleep-accel-features").glob("*_count_feature.out")):
        stages = np.loadtxt(str(path).replace("count_feature", "psg_labels"))
        epochs = len(stages) // 2 * 2
        per_minute = np.loadtxt(path)[:epochs].reshape(-1, 2).sum(axis=1)
        is_awake = (stages[:epochs] == 0).tolist()
        by_factor = []
        for factor in _FACTORS:
            called_awake = np.repeat(RULES[rule](factor * per_minute), 2).tolist()
            by_factor.append(confusion_counts(is_awake, called_awake, (False, True)))
        people.append(by_factor)
    return np.array(people)


def _recalls(counts: np.ndarray) -> Floats:
    """Return the sensitivity and the specificity of confusion matrices, along a last axis."""
    return np.diagonal(counts, axis1=-2, axis2=-1) / counts.sum(axis=-1)


@table(
    "wrist",
    {
        "Rule": FIXED,
        "As ActiLife": HIGHER,
        "Counts times": CONTEXT,
        "Sensitivity": HIGHER,
        "Specificity": HIGHER,
    },
    cpu_min=0.1,
    data=["actigraphy"],
)
def wrist_rules(run: Run) -> Rows:
    """Score 31 people's wrist counts against PSG, as they are and once scaled.

    They come from a watch, on a far smaller scale than ActiGraph's. Each person's factor is the one
    that gives the others the best sum of sensitivity and specificity. The table has the median.
    """
    for rule, name in _RULE_NAMES.items():
        counts = _confusions_with_psg(run.data, rule)
        sensitivity, specificity = _recalls(counts[:, 0].sum(axis=0))
        minutes = f"{minutes_as_actilife(run.data, rule):,} of 1,500"
        yield name, minutes, 1, f"{sensitivity:.2f}", f"{specificity:.2f}"

        of_the_others = counts.sum(axis=0) - counts
        best = _recalls(of_the_others).sum(axis=-1).argmax(axis=1)
        sensitivity, specificity = _recalls(counts[np.arange(len(counts)), best].sum(axis=0))
        factor = f"{np.median(_FACTORS[best]):.0f}"
        yield name, "", factor, f"{sensitivity:.2f}", f"{specificity:.2f}"


def heart_rates(data: Path) -> tuple[float, float]:
    """Return one person's heart rate a minute by the bed sensor, and by the ECG's beats."""
    record = loadmat(data / "bed/bcg-with-ecg/rec_proc_Aydin-Left-1.mat")
    found = ballistic_heart_rate(Signal(record["bcg"].ravel(), 1000), 20)
    return np.nanmedian(found.values), 60_000 / np.diff(record["peaks_r"].ravel()).mean()


def _dominant_posture(acceleration: Floats) -> str:
    """Return the posture that lasts longest in samples of shape (time, 3) at 25 Hz."""
    axes = [Signal(axis[::5], 5) for axis in acceleration.T]
    durations_s: Counter[str] = Counter()
    for part in trunk_postures(*axes):
        durations_s[part.posture] += part.duration_s
    return max(durations_s, key=durations_s.__getitem__)


def people_with_every_posture_right(data: Path) -> int:
    """Return for how many of 8 people sitting, standing, the back and the right side are right."""
    by_activity = np.load(data / "bed/torso-accelerometer/torso_acc.npz")["acc"]
    truth = ["sitting", "sitting", "supine", "right"]
    count = 0
    for person in by_activity.swapaxes(0, 1):
        count += [_dominant_posture(activity) for activity in person] == truth
    return count


@table(
    "bed-sensors",
    {
        "Heart rate by ECG": FIXED,
        "By bed sensor": nearer_to("Heart rate by ECG"),
        "People with every posture right": HIGHER,
    },
    cpu_min=0.1,
    data=["bed"],
)
def bed_sensors(run: Run) -> Rows:
    """Read 20 s of one person's ballistocardiogram, and eight people's trunk accelerometers."""
    by_bed, by_ecg = heart_rates(run.data)
    yield f"{by_ecg:.0f}", f"{by_bed:.0f}", f"{people_with_every_posture_right(run.data)} of 8"
