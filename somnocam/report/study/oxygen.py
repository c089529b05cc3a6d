"""Measure the SpO2 of a whole study, in all and by sleep stage."""

from typing import NamedTuple

import numpy as np

from somnocam.analysis.summarize.oximetry import ROUNDING_PERCENT, summarize_oximetry
from somnocam.core.arrays import Floats, Signal
from somnocam.core.clocks import Clock, Timing
from somnocam.core.constants import EPOCH_S, STAGES, UNSCORED
from somnocam.core.night import Epoch, NightData
from somnocam.core.schema.psg import OximetrySummary
from somnocam.report.study.scoring import SLEEP_STAGES, StudyTimeline
from somnocam.report.study.tables import STATES
from somnocam.signals.event_tables import types_at
from somnocam.verdict.grading import oximetry_of


class PlacedSignal(NamedTuple):
    """A signal's values, and their times on the night's clock."""

    times_s: Floats
    values: Floats


class LevelRow(NamedTuple):
    """The SpO2 in one part of a study, with the time under 90% and at 88% or less."""

    label: str
    mean: float
    lowest: float
    under_90_s: int
    at_most_88_s: int


def study_spo2(night: NightData) -> PlacedSignal | None:
    """Return the SpO2 once a second, over as much of the study as the result keeps."""
    whole = _whole_spo2(night)
    if whole:
        spo2, clock = whole
        return PlacedSignal(clock.to_video(0) + spo2.times_s / (1 + clock.drift), spo2.values)
    spo2_of_night = night.signals.get("SpO2")
    return PlacedSignal(spo2_of_night.times_s, spo2_of_night.values) if spo2_of_night else None


def study_oximetry(night: NightData, timeline: StudyTimeline) -> OximetrySummary | None:
    """Return the ODI and the levels of the same SpO2."""
    whole = _whole_spo2(night)
    if whole is None:
        return oximetry_of(night.summary)
    spo2, clock = whole
    onsets_s = np.arange(0, spo2.duration_s, EPOCH_S).tolist()
    middles_s = np.array([clock.to_video(onset_s + EPOCH_S / 2) for onset_s in onsets_s])
    epochs = []
    for onset_s, label in zip(onsets_s, types_at(timeline.stages, middles_s), strict=True):
        stage = str(label) if label in STAGES else None
        left_out = UNSCORED if timeline.stages and not stage else None
        epochs.append(Epoch(onset_s, True, None, None, None, None, stage, left_out=left_out))
    return summarize_oximetry(spo2, None, epochs)


def level_rows(spo2: PlacedSignal, timeline: StudyTimeline) -> list[LevelRow]:
    """Return a row for sleep, its states and wake, and for the recording, if each has readings."""
    stages = types_at(timeline.stages, spo2.times_s + 0.5)
    parts = {"Sleep": np.isin(stages, SLEEP_STAGES)}
    for label, of_state in STATES.items():
        parts[label] = np.isin(stages, of_state)
    parts["Wake"] = stages == "W"
    parts["Whole recording"] = np.ones(len(stages), bool)

    rows = []
    for label, part in parts.items():
        values = spo2.values[part & np.isfinite(spo2.values)]
        if len(values):
            under_90_s = int(np.sum(values < 90 - ROUNDING_PERCENT))
            at_most_88_s = int(np.sum(values < 88 + ROUNDING_PERCENT))
            rows.append(LevelRow(label, values.mean(), values.min(), under_90_s, at_most_88_s))
    return rows


def _whole_spo2(night: NightData) -> tuple[Signal, Clock] | None:
    """Return the SpO2 that reaches beyond the night and the PSG's clock, if there is any."""
    psg = night.summary["psg"]
    if psg and night.whole_study and night.whole_study.spo2:
        return night.whole_study.spo2, Timing.of_psg(psg).clock
    return None
