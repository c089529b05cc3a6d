"""Breathing rates from the ECG and the PPG against recorded ones: python -m validation.heart"""

from pathlib import Path

import numpy as np
import wfdb

from somnocam.analysis.measure.sensors import combine_channels, read_breathing
from somnocam.formats.psg.channels import open_psg
from somnocam.signals.breathing.belts import as_breathing
from somnocam.signals.breathing.breaths import breathing_rate_bpm, find_breaths, typical_period_s
from somnocam.signals.heart import derived_breathing as derived
from somnocam.signals.heart.heartbeats import ecg_beats, pulse_beats
from somnocam.signals.resample import resample_signal
from somnocam.types import EPOCH_S, RATE_HZ, Floats, Signal
from validation.common import parser, print_table

USED_IN_TUNING = "v102s", "03700181", "a01", "c01"
SET_ASIDE = "a03", "b01", "c03"
_LEADS = {"v102s": "II", "03700181": "MCL1"}


def waveforms(data: Path, name: str) -> dict[str, Signal]:
    record = wfdb.rdrecord(data / "heart/ecg-ppg" / name, physical=False, smooth_frames=False)
    parts = record.sig_name, record.e_d_signal, record.samps_per_frame
    return {
        label: Signal(_unwrapped(counts) if name == "v102s" else 1.0 * counts, record.fs * n)
        for label, counts, n in zip(*parts, strict=True)
    }


def _unwrapped(counts: Floats) -> Floats:
    """Undo the overflow of 12 bits. A steep QRS can defeat this, and leave a step behind."""
    return np.unwrap(1.0 * counts, period=4096)


def rates(data: Path, name: str) -> tuple[Floats, dict[str, Floats]]:
    """Return each epoch's rate by the recorded respiration, and by each derived source."""
    if name in _LEADS:
        signals = waveforms(data, name)
        recorded = as_breathing(resample_signal(signals["RESP"], RATE_HZ))
        size, ecg = (RATE_HZ, len(recorded.values)), signals[_LEADS[name]]
        sources = {"qrs": [derived.breathing_from_qrs_size(ecg, beats_s := ecg_beats(ecg), *size)]}
        if ppg := signals.get("PLETH"):
            sources["ppg"] = derived.breathing_from_pulses(ppg, pulse_beats(ppg), *size)
    else:
        belts = read_breathing(open_psg(data / f"nights/{name}.edf", {"airflow": "none"})).working
        recorded = combine_channels(belts, len(belts["thorax"].values)).whole
        size, sources = (RATE_HZ, len(recorded.values)), {}
        beats_s = wfdb.rdann(str(data / "heart/apnea-ecg-beats" / name), "qrs").sample / 100
    sources["rsa"] = [derived.breathing_from_intervals(beats_s, *size)]
    breaths = find_breaths(recorded, typical_period_s(recorded))
    onsets_s = EPOCH_S * np.arange(recorded.duration_s // EPOCH_S)
    truth = np.array([breathing_rate_bpm(breaths, at, at + EPOCH_S) for at in onsets_s], float)
    return truth, derived.derived_rates_bpm(sources, len(truth))


def scores(truth: Floats, found: Floats) -> dict[str, object]:
    errors = np.abs(found - truth)[np.isfinite(truth) & np.isfinite(found)]
    return {
        "Epochs with a rate": f"{len(errors)} of {np.isfinite(truth).sum()}",
        "Mean error (/min)": f"{errors.mean():.1f}" if len(errors) else None,
        "Within 2/min": f"{np.mean(errors <= 2):.0%}" if len(errors) else None,
    }


def main() -> None:
    own = parser(__doc__)
    own.add_argument("records", nargs="*", default=[*USED_IN_TUNING, *SET_ASIDE])
    chosen, rows = own.parse_args(), []
    for name in chosen.records:
        truth, found = rates(chosen.data, name)
        shown = found if len(found) > 2 else {"rsa": found["rsa"]}
        about = {"Record": name, "Recorded (/min)": f"{np.nanmedian(truth):.0f}"}
        rows += [about | {"From": key} | scores(truth, each) for key, each in shown.items()]
    print_table(rows)


if __name__ == "__main__":
    main()
