"""Sample entropy against a published reference: python -m validation.entropy"""

import re
from pathlib import Path

import numpy as np

from somnocam.signals.entropy import sample_entropy
from validation.common import options, print_table

TOLERANCES = {"r02": 0.2, "r2": 2.0}


def expected_and_found(name: str, data: Path) -> tuple[float, float]:
    table = (data / f"entropy/sampen_expected_m5_{name}.txt").read_text()
    (expected,) = re.findall(r"SampEn\(2,.*= (.*)", table)
    values = np.loadtxt(data / "entropy/test.10000")
    return float(expected), sample_entropy(values, tolerance=TOLERANCES[name])


def main() -> None:
    data, rows = options(__doc__).data, []
    for name, tolerance in TOLERANCES.items():
        expected, found = expected_and_found(name, data)
        rows.append({"r": tolerance, "Expected": f"{expected:.6f}", "Found": f"{found:.6f}"})
    print_table(rows)


if __name__ == "__main__":
    main()
