"""Summarize a PSG's channels over the time that they share with the night."""

from collections.abc import Sequence

import numpy as np

from somnocam.analysis.findings import Findings
from somnocam.analysis.measurements import HeartMeasurements, PsgMeasurements
from somnocam.analysis.summarize.oximetry import summarize_oximetry
from somnocam.analysis.summarize.screening import summarize_respiratory
from somnocam.core.arrays import Floats, rounded
from somnocam.core.events import Event
from somnocam.core.night import Epoch
from somnocam.core.schema.summary import (
    CheyneStokesSummary,
    HeartSummary,
    HypnogramSummary,
    PsgSummary,
)
from somnocam.models.stager import Stager
from somnocam.signals.heart import heartbeats
from somnocam.signals.heart.derived_breathing import derived_rates_bpm

_STATES = {"wake": ["W"], "rem": ["R"], "non_rem": ["N1", "N2", "N3"]}
_LEAST_SHARE = 0.35


def summarize_psg(psg: PsgMeasurements, findings: Findings, stager: Stager) -> PsgSummary:
    return {
        "file": str(psg.files[0].absolute()),
        "files": [str(path.absolute()) for path in psg.files],
        "start": psg.start.isoformat() if psg.start else None,
        "time_of_day_s": psg.time_of_day_s,
        "duration_s": psg.duration_s,
        "offset_s": psg.sync.clock.offset_s,
        "drift_ppm": psg.sync.drift_ppm,
        "confidence": rounded(psg.sync.confidence, 2),
        "correlation": rounded(psg.sync.correlation, 2),
        "channels": psg.channels,
        "unused_channels": list(psg.unused),
        "hypnogram": _hypnogram(findings, stager),
        "belts": summarize_respiratory(findings.belts) if findings.belts else None,
        "oximetry": summarize_oximetry(psg.spo2, findings.detection.epochs) if psg.spo2 else None,
        "heart": _heart(psg.heart, findings.detection.epochs) if psg.heart else None,
        "cheyne_stokes": _cheyne_stokes(findings.cheyne_stokes),
        "mat": {"under_75_count": len(findings.mat.shallow)} if findings.mat else None,
    }


def _hypnogram(findings: Findings, stager: Stager) -> HypnogramSummary | None:
    if findings.hypnogram != "stager":
        return {"source": findings.hypnogram} if findings.hypnogram else None
    name = stager.file.name if stager.file else None
    return {"source": "stager", "model": name, "people": stager.people}


def _heart(heart: HeartMeasurements, epochs: Sequence[Epoch]) -> HeartSummary:
    beats = lf_hf = by_stage = coupling = None
    if (beats_s := heart.beats_s) is not None:
        beats, lf_hf = len(beats_s), rounded(heartbeats.lf_hf_ratio(beats_s), 2)
        if any(epoch.stage for epoch in epochs):
            within = {
                state: np.array([epoch.stage in stages for epoch in epochs])
                for state, stages in _STATES.items()
            }
            by_stage = {
                k: rounded(heartbeats.lf_hf_ratio(beats_s, v), 2) for k, v in within.items()
            }
        if heart.breathing:
            coupling = heartbeats.cardiopulmonary_coupling(beats_s, heart.breathing)
    rates = derived_rates_bpm(heart.derived, len(epochs))
    breathing_bpm = {source: _usual(each) for source, each in rates.items()}
    return {
        "source": heart.source,
        "rate_bpm": round(float(np.nanmedian(heart.rate.values)), 1),
        "beats": beats,
        "lf_hf": lf_hf,
        "lf_hf_by_stage": by_stage,
        "pulse_arrival_s": rounded(heart.pulse_arrival_s, 3),
        "derived_breathing_bpm": breathing_bpm.get("fused"),
        "breathing_bpm": breathing_bpm or None,
        "coupling": coupling,
    }


def _usual(rates_bpm: Floats) -> float | None:
    """Noise has a clear peak now and then, so a rate needs a fair share of the epochs."""
    known = rates_bpm[np.isfinite(rates_bpm)]
    return round(float(np.median(known)), 1) if len(known) > _LEAST_SHARE * len(rates_bpm) else None


def _cheyne_stokes(runs: list[Event] | None) -> CheyneStokesSummary | None:
    if runs is None:
        return None
    return {
        "time_s": round(sum(run.duration_s for run in runs)),
        "runs": [[round(run.onset_s), round(run.duration_s)] for run in runs],
    }
