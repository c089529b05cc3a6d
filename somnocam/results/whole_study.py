"""Write and read the file that keeps a study's whole scoring and SpO2 beside a shorter video."""

from pathlib import Path

import numpy as np

from somnocam.core.arrays import Signal
from somnocam.core.events import Event
from somnocam.core.night import WholeStudy


def write_whole_study(path: Path, study: WholeStudy) -> None:
    """Write the spans as columns, with NaN for a size that is not given, and the SpO2."""
    np.savez_compressed(
        path,
        allow_pickle=False,
        onset_s=np.array([span.onset_s for span in study.scored], float),
        duration_s=np.array([span.duration_s for span in study.scored], float),
        type=np.array([span.type for span in study.scored], str),
        size=np.array([span.size for span in study.scored], float),
        spo2=study.spo2.values if study.spo2 else np.empty(0),
    )


def read_whole_study(path: Path) -> WholeStudy | None:
    """Return what `write_whole_study` wrote, or None if there is no such file."""
    if not path.exists():
        return None
    with path.open("rb") as file, np.load(file) as archive:
        columns = [archive[name].tolist() for name in ("onset_s", "duration_s", "type", "size")]
        spo2 = archive["spo2"]
    scored = [
        Event(onset_s, duration_s, kind, source="psg", size=None if np.isnan(size) else size)
        for onset_s, duration_s, kind, size in zip(*columns, strict=True)
    ]
    return WholeStudy(tuple(scored), Signal(spo2, 1, "%") if len(spo2) else None)
