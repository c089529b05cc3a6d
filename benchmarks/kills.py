"""Kill a run at ten random points, and let it finish: python -m benchmarks.kills"""

import os
import subprocess
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import SOMNOCAM, timed
from validation.common import print_table
from validation.samples import SAMPLES

KILLS = 10


def main() -> None:
    rng, rows = np.random.default_rng(0), []
    analyze = *SOMNOCAM, "analyze", SAMPLES / "simulated_osa.mp4", "-o"
    with TemporaryDirectory() as scratch:
        unbroken, broken, cache = (Path(scratch, name) for name in ("unbroken", "broken", "cache"))
        os.environ["SOMNOCAM_CACHE"] = str(cache)
        whole_s = timed(*analyze, unbroken, "--no-cache").wall_s
        for after_s in rng.uniform(0.1, 0.35, KILLS) * whole_s:
            with suppress(subprocess.TimeoutExpired):  # which kills it without warning
                subprocess.run([*analyze, broken], capture_output=True, timeout=after_s, check=True)
            rows.append(
                {
                    "Killed after": f"{after_s:.1f} s",
                    "Chunks kept": len(list(cache.glob("*/*.zip"))),
                    "Looks finished": (broken / "summary.json").exists(),
                }
            )
        timed(*analyze, broken)
        print_table(rows)
        for name in ("summary.json", "events.csv", "epochs.csv", "postures.csv", "signals.edf"):
            is_same = (broken / name).read_bytes() == (unbroken / name).read_bytes()
            print(f"{name}: {'the same' if is_same else 'DIFFERENT'}")


if __name__ == "__main__":
    main()
