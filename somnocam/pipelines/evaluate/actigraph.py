"""Score a wrist actigraph's counts over the epochs of a night."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from somnocam.core.clocks import Timing
from somnocam.core.constants import EPOCH_S
from somnocam.core.night import NightData
from somnocam.errors import InputError
from somnocam.formats.actigraphy import read_activity_counts
from somnocam.signals.sleep.actigraphy import cole_kripke


def actigraph_states(path: Path, night: NightData) -> list[str | None]:
    """Return "sleep" or "wake" for each epoch by Cole-Kripke, or None where there is no count."""
    counts = read_activity_counts(path)
    is_awake = cole_kripke(counts.per_minute)
    night_onset_s = (_start_of_night(night, path) - counts.start).total_seconds()
    states: list[str | None] = []
    for epoch in range(len(night.epochs)):
        minute = int((night_onset_s + EPOCH_S * (epoch + 0.5)) // 60)
        has_count = 0 <= minute < len(is_awake) and np.isfinite(counts.per_minute[minute])
        if has_count:
            states.append("wake" if is_awake[minute] else "sleep")
        else:
            states.append(None)
    if not any(states):
        raise InputError(f"{path}: has no counts in the time of {night.path}. Check its dates.")
    return states


def _start_of_night(night: NightData, path: Path) -> datetime:
    """Return the night's start without a zone. A PSG's clock is trusted before a camera's."""
    start = night.start
    if night.summary["psg"]:
        psg = Timing.of_psg(night.summary["psg"])
        if psg.start.moment:
            start = psg.start.moment + timedelta(seconds=psg.clock.to_psg(0))
    if start is None:
        raise InputError(
            f"{night.path}: has no start time, so {path.name} cannot be placed in it. Analyse it "
            "with --start."
        )
    return start.replace(tzinfo=None)
