"""Sample entropy against a published reference."""

import re
from pathlib import Path

import numpy as np

from somnocam.signals.entropy import sample_entropy
from validation.columns import FIXED, nearer_to
from validation.tables import Rows, Run, table

TOLERANCES = {"r02": 0.2, "r2": 2.0}


def expected_and_found(name: str, data: Path) -> tuple[float, float]:
    """Return the published sample entropy for one of `TOLERANCES`, and ours."""
    published = (data / f"entropy/sampen_expected_m5_{name}.txt").read_text()
    (expected,) = re.findall(r"SampEn\(2,.*= (.*)", published)
    values = np.loadtxt(data / "entropy/test.10000")
    return float(expected), sample_entropy(values, tolerance=TOLERANCES[name])


@table(
    "sample-entropy",
    {"r": FIXED, "Expected": FIXED, "Found": nearer_to("Expected")},
    cpu_min=0.1,
    data=["entropy"],
)
def reference_entropies(run: Run) -> Rows:
    """Take the sample entropy of physiozoo/mhrv's reference series, with m = 2."""
    for name, tolerance in TOLERANCES.items():
        expected, found = expected_and_found(name, run.data)
        yield tolerance, f"{expected:.6f}", f"{found:.6f}"
