"""Breathing rates derived from the ECG and the PPG, against recorded respiration."""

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
from validation.columns import FIXED, HIGHER, LOWER
from validation.tables import Rows, Run, table

USED_IN_TUNING = ("v102s", "03700181", "a01", "c01")
SET_ASIDE = ("a03", "b01", "c03")
_ECG_LEADS = {"v102s": "II", "03700181": "MCL1"}
_SOURCE_NAMES = {"qrs": "QRS size", "rsa": "Intervals", "ppg": "PPG", "fused": "Fused"}


def read_waveforms(data: Path, name: str) -> dict[str, Signal]:
    """Return a WFDB record's signals by label, in counts.

    The samples of v102s overflow their 12 bits. That is undone, but a steep QRS complex can defeat
    it and leave a step behind.
    """
    record = wfdb.rdrecord(data / "heart/ecg-ppg" / name, physical=False, smooth_frames=False)
    signals = {}
    for index, label in enumerate(record.sig_name):
        counts = record.e_d_signal[index].astype(float)
        if name == "v102s":
            counts = np.unwrap(counts, period=4096)
        signals[label] = Signal(counts, record.fs * record.samps_per_frame[index])
    return signals


def rates(data: Path, name: str) -> tuple[Floats, dict[str, Floats]]:
    """Return each epoch's rate by the recorded respiration, and by each derived source."""
    sources = {}
    if name in _ECG_LEADS:
        signals = read_waveforms(data, name)
        recorded = as_breathing(resample_signal(signals["RESP"], RATE_HZ))
        length = len(recorded.values)
        ecg = signals[_ECG_LEADS[name]]
        beats_s = ecg_beats(ecg)
        sources["qrs"] = [derived.breathing_from_qrs_size(ecg, beats_s, RATE_HZ, length)]
        if "PLETH" in signals:
            ppg = signals["PLETH"]
            sources["ppg"] = derived.breathing_from_pulses(ppg, pulse_beats(ppg), RATE_HZ, length)
    else:
        belts = read_breathing(open_psg(data / f"nights/{name}.edf", {"airflow": "none"})).working
        recorded = combine_channels(belts, len(belts["thorax"].values)).whole
        length = len(recorded.values)
        beats_s = wfdb.rdann(str(data / "heart/apnea-ecg-beats" / name), "qrs").sample / 100
    sources["rsa"] = [derived.breathing_from_intervals(beats_s, RATE_HZ, length)]

    breaths = find_breaths(recorded, typical_period_s(recorded))
    onsets_s = EPOCH_S * np.arange(recorded.duration_s // EPOCH_S)
    truth = [breathing_rate_bpm(breaths, onset_s, onset_s + EPOCH_S) for onset_s in onsets_s]
    return np.array(truth, float), derived.derived_rates_bpm(sources, len(truth))


@table(
    "derived-breathing",
    {
        "Record": FIXED,
        "From": FIXED,
        "Epochs with a rate": HIGHER,
        "Mean error (/min)": LOWER,
        "Within 2/min": HIGHER,
    },
    cpu_min=0.3,
    data=["heart", "nights"],
)
def derived_breathing(run: Run) -> Rows:
    """Compare each epoch's derived rate with the recorded one, in seven people.

    The settings were chosen on `USED_IN_TUNING`. The others took no part in that, but had been
    scored once with earlier settings. The whole nights have beat times and no ECG waveform, so only
    their beat intervals can be used.
    """
    for name in USED_IN_TUNING + SET_ASIDE:
        truth, found = rates(run.data, name)
        shown = [source for source in _SOURCE_NAMES if source in found]
        for source in shown if name in _ECG_LEADS else ["rsa"]:
            errors = np.abs(found[source] - truth)
            errors = errors[np.isfinite(errors)]
            yield (
                name,
                _SOURCE_NAMES[source],
                f"{len(errors)} of {np.isfinite(truth).sum()}",
                f"{errors.mean():.1f}" if len(errors) else None,
                f"{np.mean(errors <= 2):.0%}" if len(errors) else None,
            )
