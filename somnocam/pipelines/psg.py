"""What a PSG and its scoring add to a night."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from somnocam.formats.psg.channels import Sensors
from somnocam.models.selection import Models
from somnocam.pipelines.hypnogram import scored_stages, staged, with_stages
from somnocam.pipelines.lab import Lab, on_night_clock, scoring_clock
from somnocam.pipelines.observed import Observed
from somnocam.pipelines.scoring import Scoring, epoch_of
from somnocam.pipelines.sensed import NAM_APNEA, score_sensors
from somnocam.pipelines.summary import LEAST_FOR_RATE_S, summarize
from somnocam.signals.breathing.belts import amplitude_runs, as_breathing, cheyne_stokes_runs
from somnocam.signals.breathing.breaths import typical_period_s
from somnocam.signals.breathing.rates import per_hour
from somnocam.signals.heart import heartbeats as heart
from somnocam.signals.heart import oximetry
from somnocam.signals.resample import Clock, resampled
from somnocam.signals.spans import block_means
from somnocam.types import EPOCH_S, Event, Signal
from somnocam.vision.flow import RATE_HZ

_PARTS = "hypnogram", "belts", "oximetry", "heart", "cheyne_stokes", "mat"


@dataclass
class Study:
    """`scoring` is the night's, helped by the PSG. `hypnogram` is "scoring", "stager" or None."""

    scoring: Scoring
    summary: dict[str, Any] | None = None
    hypnogram: str | None = None
    signals: dict[str, Signal] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    scored: list[Event] = field(default_factory=list)
    warnings: list[tuple[str, str]] = field(default_factory=list)


def consult(lab: Lab, observed: Observed, models: Models) -> Study:
    """Every measure is over the time that the PSG shares with the night."""
    study, sensors, clock = Study(observed.scoring), lab.sensors, Clock()
    duration_s = len(study.scoring.usable) / RATE_HZ
    if sensors:
        clock, match = lab.line_up(study.scoring.breathing.whole, duration_s)
        study.summary = {
            "file": str(sensors.path.absolute()),
            "start": sensors.start and sensors.start.isoformat(),
            "time_of_day_s": sensors.clock_s,
            "duration_s": sensors.duration_s,
            "offset_s": clock.offset_s,
            "drift_ppm": round(1e6 * clock.drift, 1),
            **match,
            "channels": sensors.labels,
            **dict.fromkeys(_PARTS),
        }
    if lab.scored:
        given = None if sensors else lab.offset_s
        own, note = scoring_clock(lab.scored, study.summary, observed.recording["start"], given)
        study.scored = on_night_clock(lab.scored.spans, own, duration_s)
        outside = (
            None if study.scored else f"{lab.scored.path.name} has nothing in this night's time."
        )
        study.warnings += [
            ("scoring", text) for text in (*lab.scored.remarks(), note, outside) if text
        ]
    _add_hypnogram(study, sensors, clock, models)
    if sensors and study.summary:
        reader = _Reader(sensors, clock, duration_s)
        falls = _add_oximetry(study, study.summary, reader)
        _add_belts(study, study.summary, reader, lab, falls, models)
        _add_heart(study, study.summary, reader)
        study.warnings += [("psg", note) for note in sensors.notes]
    return study


@dataclass(frozen=True)
class _Reader:
    sensors: Sensors
    clock: Clock
    duration_s: float

    @property
    def seconds(self) -> int:
        return int(np.ceil(self.duration_s))

    def __call__(self, role: str) -> Signal | None:
        signal = self.sensors.read(role)
        return signal and self.clock.cut(signal, self.duration_s)

    def even(self, signal: Signal, rate_hz: float) -> Signal:
        length = int(np.ceil(round(self.duration_s * rate_hz, 3)))
        return resampled(self.clock.cut(signal, self.duration_s), rate_hz, length)


def _add_hypnogram(study: Study, sensors: Sensors | None, clock: Clock, models: Models) -> None:
    """A technician's stages come before the stager's."""
    count, about = len(study.scoring.epochs), dict[str, Any]()
    staging, source = scored_stages(study.scored, count), "scoring"
    if staging.stages.max() < 0 and sensors and (eeg := sensors.read("eeg")):
        staging, source = staged(eeg, models.stager, clock, count), "stager"
        about = {
            "model": models.stager.file and models.stager.file.name,
            "people": models.stager.people,
        }
        if staging.stages.max() < 0:
            sensors.notes.append("Its EEG is flat, only noise, or too short or slow to be staged.")
    if staging.stages.max() >= 0:
        study.scoring, study.hypnogram = with_stages(study.scoring, staging), source
        if study.summary:
            study.summary["hypnogram"] = {"source": source, **about}


def _add_oximetry(study: Study, summary: dict[str, Any], read: _Reader) -> list[Event]:
    if (raw := read.sensors.read("spo2")) is None:
        return []
    spo2 = read.even(oximetry.cleaned(raw), 1)
    epochs, known = study.scoring.epochs, np.isfinite(spo2.values)
    counted = known & ~np.repeat([epoch.is_awake for epoch in epochs], EPOCH_S)[: len(known)]
    falls = {least: oximetry.find_desaturations(spo2, least) for least in (3, 4)}
    if not known.any():
        read.sensors.notes.append("Its SpO2 has no possible value, so the probe was off.")
        return []
    values, time_s = spo2.values[known], float(counted.sum())
    summary["oximetry"] = {
        **{
            f"odi_{least}": round(
                per_hour(sum(not epoch_of(e, epochs).is_awake for e in own), time_s), 1
            )
            if time_s >= LEAST_FOR_RATE_S
            else None
            for least, own in falls.items()
        },
        "denominator_s": time_s,
        "valid_s": len(values),
        "under_90_s": int(np.sum(values < 89.95)),
        "mean": round(float(values.mean()), 1),
        "lowest": round(float(values.min()), 1),
        "approximate_entropy": _rounded(oximetry.approximate_entropy(spo2), 3),
    }
    study.signals["SpO2"] = spo2
    study.events += falls[3]
    study.scoring = replace(study.scoring, dips=oximetry.confirmed(study.scoring.dips, falls[3]))
    return falls[3]


def _add_belts(
    study: Study,
    summary: dict[str, Any],
    read: _Reader,
    lab: Lab,
    falls: list[Event],
    models: Models,
) -> None:
    for role in lab.raw_breathing.keys() - lab.breathing.keys():
        read.sensors.notes.append(f"Its channel {read.sensors.labels[role]} shows no breathing.")
    if not lab.breathing:
        return
    own = study.scoring
    if study.scoring.source == "video":
        signals = {role: read.even(each, RATE_HZ) for role, each in lab.breathing.items()}
        own = score_sensors(signals, np.ones(len(study.scoring.usable), bool))
        own = replace(own, epochs=study.scoring.epochs, dips=oximetry.confirmed(own.dips, falls))
        study.signals |= {role.capitalize(): each for role, each in signals.items()}
        study.events += [replace(event, source="psg") for event in own.respiratory]
        summary["belts"] = summarize(own, models)["respiratory"]
    elif lab.breathing.keys() == {"mat"}:
        dips = amplitude_runs(own.depth, own.activity.movements, share=NAM_APNEA, least_s=10)
        summary["mat"] = {"under_75_count": len(dips)}
    cycles = cheyne_stokes_runs(own.breathing.whole)
    summary["cheyne_stokes"] = {
        "time_s": round(sum(run.duration_s for run in cycles)),
        "runs": [[round(run.onset_s), round(run.duration_s)] for run in cycles],
    }


def _add_heart(study: Study, summary: dict[str, Any], read: _Reader) -> None:
    ecg, ppg = read("ecg"), read("ppg")
    beats_s = heart.ecg_beats(ecg) if ecg else np.empty(0)
    pulses_s = heart.pulse_beats(ppg) if ppg else np.empty(0)
    rates = {
        "ecg": heart.heart_rate(beats_s, read.seconds),
        "ppg": heart.heart_rate(pulses_s, read.seconds),
    }
    if pulse := read.sensors.read("pulse"):
        possible = np.where((pulse.values > 25) & (pulse.values < 220), pulse.values, np.nan)
        rates["pulse"] = read.even(Signal(possible, pulse.rate_hz, "bpm"), 1)
    if mat := read("mat"):
        rates["mat"] = heart.ballistic_heart_rate(mat, read.seconds)
    known = {role: np.isfinite(each.values).sum() for role, each in rates.items()}
    source = next(role for role in rates if known[role] >= 0.8 * max(known.values()))
    if known[source] <= 0.1 * read.seconds:
        return
    rate, timed_s = rates[source], {"ecg": beats_s, "ppg": pulses_s}.get(source, np.empty(0))
    summary["heart"] = {
        "source": source,
        "rate_bpm": round(float(np.nanmedian(rate.values)), 1),
        "beats": len(timed_s) or None,
        "lf_hf": _rounded(heart.lf_hf_ratio(timed_s), 2),
        "pulse_arrival_s": _rounded(heart.pulse_arrival_s(beats_s, pulses_s), 3),
        "derived_breathing_bpm": None,
        "coupling": None,
    }
    study.signals["Heart rate"] = rate
    if ecg and source == "ecg":
        derived = heart.derived_breathing(ecg, beats_s, RATE_HZ, len(study.scoring.usable))
        summary["heart"]["coupling"] = heart.coupling(beats_s, derived)
        study.signals["ECG breathing"] = derived = as_breathing(derived)
        if np.isfinite(derived.values).any():
            summary["heart"]["derived_breathing_bpm"] = round(60 / typical_period_s(derived), 1)
    by_epoch = zip(study.scoring.epochs, block_means(rate.values, EPOCH_S).tolist(), strict=True)
    epochs = [replace(epoch, heart_rate_bpm=_rounded(bpm, 1)) for epoch, bpm in by_epoch]
    study.scoring = replace(study.scoring, epochs=epochs)


def _rounded(value: float | None, digits: int) -> float | None:
    return round(value, digits) if value is not None and np.isfinite(value) else None
