"""The cost of `train events` on 100 whole nights: python -m benchmarks.train_events

The studies are copies of the results of two real nights, each lengthened to about 9 h.
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import edfio
import numpy as np

from benchmarks.common import parse_run, print_table
from benchmarks.timing import SOMNOCAM, timed
from training.sources import timed_events

STUDIES = 100


def write_doubled_night(name: str, data: Path, folder: Path) -> tuple[Path, Path]:
    """Write a night twice over, and return its EDF and its scoring."""
    edf = edfio.read_edf(data / f"nights/{name}.edf")
    events = timed_events(data, name)
    signals = [edfio.EdfSignal(np.tile(s.data, 2), 1, label=s.label) for s in edf.signals]
    psg = folder / f"{name}.edf"
    edfio.Edf(signals).write(psg)
    rows = [f"{e.onset_s + s},{e.duration_s},{e.type}" for s in (0, edf.duration) for e in events]
    scoring = folder / f"{name}.csv"
    scoring.write_text("\n".join(["onset_s,duration_s,type", *rows]))
    return psg, scoring


def main() -> None:
    """Analyse two nights, copy their results, and time training on the copies."""
    data = parse_run(__doc__).data
    names = ("psg995", "psg999")
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rows = ["result,person"]
        for name in names:
            psg, scoring = write_doubled_night(name, data, folder)
            one = timed(*SOMNOCAM, "analyze", psg, "--scoring", scoring, "-o", folder / name)
        for index in range(STUDIES):
            shutil.copytree(folder / names[index % 2], folder / str(index))
            rows.append(f"{index},{index}")
        manifest = folder / "studies.csv"
        manifest.write_text("\n".join(rows))
        cost = timed(*SOMNOCAM, "train", "events", manifest, "-o", folder / "model.npz")
    figures = {"Time (s)": round(cost.wall_s), "Peak (MB)": round(cost.peak_mb)}
    print_table([{**figures, "Against analysing one": f"{cost.wall_s / one.wall_s:.0f} times"}])


if __name__ == "__main__":
    main()
