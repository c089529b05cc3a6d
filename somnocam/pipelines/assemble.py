"""Put what every sensor found into one night."""

from dataclasses import replace
from typing import Any

import numpy as np

from somnocam._version import __version__
from somnocam.formats.result.folder import FORMAT_VERSION
from somnocam.models.selection import Models
from somnocam.pipelines.lab import Lab
from somnocam.pipelines.observed import Observed
from somnocam.pipelines.posture_summary import summarize_posture
from somnocam.pipelines.psg import Study, consult
from somnocam.pipelines.scoring import Scoring, each_second
from somnocam.pipelines.sleep_summary import summarize_sleep, with_phases
from somnocam.pipelines.snoring import summarize_snoring
from somnocam.pipelines.summary import summarize
from somnocam.signals.posture.sequence import posture_codes
from somnocam.types import Event, Night, Signal
from somnocam.vision.flow import RATE_HZ


def assemble(observed: Observed, lab: Lab, models: Models, settings: dict[str, Any]) -> Night:
    study = consult(lab, observed, models) if lab.sensors or lab.scored else Study(observed.scoring)
    scoring, phases_by = with_phases(study.scoring)
    figures, sound = summarize(scoring, models), observed.sound
    is_enough = figures["osa"]["status"] != "insufficient_data"
    has_posture = scoring.source == "video" or scoring.postures
    posture = summarize_posture(scoring, is_enough, observed.bed) if has_posture else None
    is_aided = study.scoring is not observed.scoring
    files = models.files_used(scoring.source, staged=study.hypnogram == "stager")
    summary = {
        "format_version": FORMAT_VERSION,
        "recording": observed.recording,
        "warnings": [
            {"code": code, "message": message}
            for code, message in (*observed.warnings, *study.warnings)
        ],
        **figures,
        "posture": posture,
        "sleep": summarize_sleep(scoring, posture, phases_by, study.hypnogram, is_enough),
        "setup": observed.setup,
        "snoring": sound and summarize_snoring(sound, scoring),
        "psg": study.summary,
        "unaided": summarize(observed.scoring, models) if is_aided else None,
        "provenance": {
            "version": __version__,
            "settings": settings,
            "inputs": observed.inputs,
            "lab_inputs": lab.fingerprint,
            "models": {job: {"name": f.name, "sha256": f.sha256} for job, f in files.items()},
        },
    }
    return Night(
        summary,
        _events(scoring, [*observed.events, *study.events, *(sound.snores if sound else [])]),
        tuple(scoring.epochs),
        _signals(scoring, study.signals | ({"Sound": sound.level} if sound else {})),
        observed.maps,
        postures=tuple(scoring.postures),
        scored=tuple(study.scored),
    )


def _events(scoring: Scoring, others: list[Event]) -> tuple[Event, ...]:
    own = [
        *scoring.listed,
        *scoring.arousals,
        *scoring.activity.movements,
        *scoring.turns,
        *scoring.unusable,
    ]
    events = [*(replace(event, source=scoring.source) for event in own), *others]
    rounded = (
        replace(
            event,
            onset_s=round(float(event.onset_s), 3),
            duration_s=round(float(event.duration_s), 3),
            confidence=round(event.confidence, 3),
            size=event.size and round(event.size, 3),
            direction_deg=event.direction_deg and round(event.direction_deg, 0) % 360,
        )
        for event in events
    )
    return tuple(sorted(rounded, key=lambda event: event.onset_s))


def _signals(scoring: Scoring, others: dict[str, Signal]) -> dict[str, Signal]:
    """The signals that are kept, each padded to a whole second."""
    breathing = scoring.breathing
    postures = posture_codes(scoring.postures, len(scoring.usable), RATE_HZ)

    def padded(signal: Signal, filler: float = np.nan) -> Signal:
        padding = (0, -len(signal.values) % round(signal.rate_hz))
        return replace(signal, values=np.pad(signal.values, padding, constant_values=filler))

    return {
        "Activity": padded(scoring.activity.level),
        "Breathing": padded(breathing.whole),
        "Usable": padded(Signal(scoring.usable.astype(float), RATE_HZ), 0),
        "Upper": padded(breathing.upper),
        "Lower": padded(breathing.lower),
        "Quality": breathing.quality,
        "Posture": Signal(each_second(postures) + 1.0, 1),
        "State": scoring.states,
        **{label: padded(each) for label, each in others.items() if np.isfinite(each.values).any()},
    }
