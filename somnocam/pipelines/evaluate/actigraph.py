"""Score a wrist actigraph's counts over the epochs of a night."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from somnocam.core.constants import EPOCH_S
from somnocam.core.night import NightData
from somnocam.errors import InputError
from somnocam.formats.actigraphy import read_activity_counts
from somnocam.signals.sleep.actigraphy import cole_kripke


def actigraph_states(path: Path, night: NightData) -> list[str | None]:
    """Return "sleep" or "wake" for each epoch by Cole-Kripke, or None where there is no count."""
    counts = read_activity_counts(path)
    first_s = (_start(night, path) - counts.start).total_seconds()
    minutes = (first_s + EPOCH_S * (np.arange(len(night.epochs)) + 0.5)) // 60
    states = np.where(cole_kripke(counts.per_minute), "wake", "sleep")
    found = [
        str(states[minute])
        if 0 <= minute < len(states) and np.isfinite(counts.per_minute[minute])
        else None
        for minute in minutes.astype(int).tolist()
    ]
    if not any(found):
        raise InputError(f"{path}: has no counts in the time of {night.path}. Check its dates.")
    return found


def _start(night: NightData, path: Path) -> datetime:
    """A PSG's clock is trusted before a camera's."""
    if (psg := night.summary["psg"]) and psg["start"]:
        return datetime.fromisoformat(psg["start"]).replace(tzinfo=None) + timedelta(
            seconds=psg["offset_s"]
        )
    if night.start is None:
        raise InputError(
            f"{night.path}: has no start time, so {path.name} cannot be placed in it. Analyse it "
            "with --start."
        )
    return night.start.replace(tzinfo=None)
