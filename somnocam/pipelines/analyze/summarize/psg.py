"""Summarize a PSG's channels over the time that they share with the night."""

import numpy as np

from somnocam.pipelines.analyze.findings import Findings
from somnocam.pipelines.analyze.measurements import Heart, Psg
from somnocam.pipelines.analyze.summarize.oximetry import summarize_oximetry
from somnocam.pipelines.analyze.summarize.screening import summarize_respiratory
from somnocam.schema.summary import (
    CheyneStokesSummary,
    HeartSummary,
    HypnogramSummary,
    PsgSummary,
)
from somnocam.signals.breathing.belts import as_breathing
from somnocam.signals.breathing.breaths import typical_period_s
from somnocam.signals.heart import heartbeats
from somnocam.types import Event, rounded


def summarize_psg(psg: Psg, findings: Findings) -> PsgSummary:
    return {
        "file": str(psg.path.absolute()),
        "start": psg.start.isoformat() if psg.start else None,
        "time_of_day_s": psg.time_of_day_s,
        "duration_s": psg.duration_s,
        "offset_s": psg.sync.clock.offset_s,
        "drift_ppm": psg.sync.drift_ppm,
        "confidence": rounded(psg.sync.confidence, 2),
        "correlation": rounded(psg.sync.correlation, 2),
        "channels": psg.channels,
        "hypnogram": _hypnogram(findings),
        "belts": summarize_respiratory(findings.belts) if findings.belts else None,
        "oximetry": summarize_oximetry(psg.spo2, findings.detection.epochs) if psg.spo2 else None,
        "heart": _heart(psg.heart) if psg.heart else None,
        "cheyne_stokes": _cheyne_stokes(findings.cheyne_stokes),
        "mat": {"under_75_count": len(findings.mat.shallow)} if findings.mat else None,
    }


def _hypnogram(findings: Findings) -> HypnogramSummary | None:
    if findings.hypnogram != "stager":
        return {"source": findings.hypnogram} if findings.hypnogram else None
    stager = findings.measurements.context.models.stager
    name = stager.file.name if stager.file else None
    return {"source": "stager", "model": name, "people": stager.people}


def _heart(heart: Heart) -> HeartSummary:
    beats = lf_hf = breathing_bpm = coupling = None
    if heart.beats_s is not None:
        beats, lf_hf = len(heart.beats_s), rounded(heartbeats.lf_hf_ratio(heart.beats_s), 2)
        if heart.breathing:
            coupling = heartbeats.coupling(heart.beats_s, heart.breathing)
            if np.isfinite((waveform := as_breathing(heart.breathing)).values).any():
                breathing_bpm = round(60 / typical_period_s(waveform), 1)
    return {
        "source": heart.source,
        "rate_bpm": round(float(np.nanmedian(heart.rate.values)), 1),
        "beats": beats,
        "lf_hf": lf_hf,
        "pulse_arrival_s": rounded(heart.pulse_arrival_s, 3),
        "derived_breathing_bpm": breathing_bpm,
        "coupling": coupling,
    }


def _cheyne_stokes(runs: list[Event] | None) -> CheyneStokesSummary | None:
    if runs is None:
        return None
    return {
        "time_s": round(sum(run.duration_s for run in runs)),
        "runs": [[round(run.onset_s), round(run.duration_s)] for run in runs],
    }
