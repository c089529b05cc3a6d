"""Measure breathing, movements and posture with belts, airflow, a mat or an accelerometer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from somnocam.analysis.measurements import Measurements, RecordedTime, Traces
from somnocam.core.arrays import Signal
from somnocam.core.constants import RATE_HZ
from somnocam.core.events import Event, Posture
from somnocam.core.traces import Activity, Breathing
from somnocam.formats.psg.channels import SensorRecording
from somnocam.formats.psg.roles import BREATHING_ROLES
from somnocam.signals.breathing.belts import (
    as_breathing,
    combine_belts,
    correct_belt_polarity,
    scale_to_typical_breath,
)
from somnocam.signals.posture.trunk import mat_movements, trunk_movements, trunk_postures
from somnocam.signals.resample import resample_signal
from somnocam.signals.spans import spans_to_mask

# Airflow is followed if it works for this share of the next best sensor's time.
_AIRFLOW_SHARE, _SHARE_FOR_AN_AHI = 0.9, 0.7


@dataclass(frozen=True)
class BreathingChannels:
    """The breathing channels by role, at `RATE_HZ` and on the PSG's clock.

    `working` holds those that show breathing at all, scaled so that a typical breath spans 1.
    """

    raw: dict[str, Signal]
    working: dict[str, Signal]


def read_breathing(sensors: SensorRecording) -> BreathingChannels:
    length = round(sensors.duration_s * RATE_HZ)
    raw = {
        role: resample_signal(signal, RATE_HZ, length)
        for role in BREATHING_ROLES
        if (signal := sensors.read(role))
    }
    cleaned = {role: as_breathing(signal) for role, signal in raw.items()}
    working = {role: each for role, each in cleaned.items() if np.isfinite(each.values).any()}
    if {"thorax", "abdomen"} <= working.keys():
        working["abdomen"] = correct_belt_polarity(working["thorax"], working["abdomen"])
    return BreathingChannels(raw, working)


def measure_sensors(sensors: SensorRecording, channels: BreathingChannels) -> Measurements:
    """Measure a night that has no video."""
    length = round(sensors.duration_s * RATE_HZ)
    axes = [resample_signal(axis, RATE_HZ, length) for axis in map(sensors.read, "xyz") if axis]
    others = (
        resample_signal(s, RATE_HZ, length) for s in map(sensors.read, list(sensors.labels)) if s
    )
    telling = [*channels.raw.values(), *axes] or list(islice(others, 1))
    recorded = np.any([np.isfinite(each.values) for each in telling] or [np.ones(length)], axis=0)
    postures, movements, activity = list[Posture](), None, None
    if channels.working.keys() == {"mat"}:
        movements = mat_movements(channels.raw["mat"])
    if len(axes) == 3:
        postures, movements = trunk_postures(*axes), trunk_movements(*axes, also=movements or [])
    if movements is not None:
        level = np.where(recorded, spans_to_mask(movements, length, RATE_HZ), np.nan)
        activity = Activity(level=Signal(level, RATE_HZ), movements=movements)
    timeline = RecordedTime(
        sources=sensors.files,
        start=sensors.start,
        start_source="metadata" if sensors.start else None,
        duration_s=length / RATE_HZ,
        analysed_s=float(recorded.sum() / RATE_HZ),
        source_starts_s=sensors.starts_s,
    )
    breathing = combine_channels(
        channels.working, length, movements or [], has_spo2="spo2" in sensors.labels
    )
    airflow = spare_airflow(channels.working, breathing)
    return Measurements(timeline, Traces(recorded, breathing, activity, postures, airflow))


def spare_airflow(channels: Mapping[str, Signal], followed: Breathing) -> Signal | None:
    """Return the airflow if it is not followed. Long apneas may be why it seems to fail."""
    if followed.sensor == "airflow":
        return None
    return channels.get("thermal") or channels.get("airflow")


def combine_channels(
    channels: Mapping[str, Signal],
    length: int,
    movements: Sequence[Event] = (),
    *,
    has_spo2: bool = False,
) -> Breathing:
    """Follow the airflow if it works, and otherwise the belts or the mat.

    Beside SpO2, more of the night may be lost for its sake, because it then gives a true AHI.
    """
    moving = spans_to_mask(movements, length, RATE_HZ)
    turns_s = [each.end_s for each in movements if each.type == "body_movement"]
    belts = [channels[role] for role in ("thorax", "abdomen") if role in channels]

    def while_still(signal: Signal | None) -> Signal:
        values = np.nan if signal is None else signal.values
        return Signal(np.where(moving, np.nan, values), RATE_HZ)

    def following(signal: Signal | None) -> Breathing:
        whole = while_still(signal)
        return Breathing(
            sensor="mat" if channels.keys() == {"mat"} else "effort",
            whole=whole,
            regions=(while_still(belts[0]), while_still(belts[-1])) if belts else None,
            restarts_s=[0.0, *turns_s] if np.isfinite(whole.values).any() else [],
        )

    effort = (
        scale_to_typical_breath(combine_belts(belts[0], belts[-1]))
        if belts
        else channels.get("mat")
    )
    airflow, thermal = channels.get("airflow"), channels.get("thermal")
    if _known_samples(airflow) <= _AIRFLOW_SHARE * _known_samples(thermal):
        airflow, thermal = thermal, None
    if _known_samples(airflow) <= (
        _SHARE_FOR_AN_AHI if has_spo2 else _AIRFLOW_SHARE
    ) * _known_samples(effort):
        return following(effort)
    return replace(following(airflow), sensor="airflow", thermal=thermal and while_still(thermal))


def _known_samples(signal: Signal | None) -> int:
    return 0 if signal is None else int(np.isfinite(signal.values).sum())
