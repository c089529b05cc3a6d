"""Bring a PSG's oxygen, heart, belts and EEG onto the night's clock."""

from dataclasses import dataclass

import numpy as np

from somnocam.analysis.measure.sensors import (
    BreathingChannels,
    combine_channels,
    spare_airflow,
)
from somnocam.analysis.measurements import (
    EegBands,
    HeartMeasurements,
    Measurements,
    PsgMeasurements,
    PsgSync,
    Traces,
)
from somnocam.core.arrays import Floats, Signal
from somnocam.core.clocks import Clock
from somnocam.core.constants import EPOCH_S, RATE_HZ
from somnocam.formats.psg.channels import SensorRecording
from somnocam.signals.heart import derived_breathing, heartbeats, oximetry
from somnocam.signals.resample import resample_signal
from somnocam.signals.sleep.eeg import LEAST_RATE_HZ, band_levels

_POSSIBLE_PULSE_BPM = 25, 220


@dataclass(frozen=True)
class _Reader:
    """Reads channels over the `length` samples of the night."""

    sensors: SensorRecording
    clock: Clock
    length: int

    @property
    def duration_s(self) -> float:
        return self.length / RATE_HZ

    def cut(self, role: str) -> Signal | None:
        signal = self.sensors.read(role)
        return signal and self.clock.cut(signal, self.duration_s)

    def resample(self, signal: Signal, rate_hz: float) -> Signal:
        length = int(np.ceil(round(self.duration_s * rate_hz, 3)))
        return resample_signal(self.clock.cut(signal, self.duration_s), rate_hz, length)


def measure_psg(
    night: Measurements,
    sensors: SensorRecording,
    channels: BreathingChannels,
    sync: PsgSync,
) -> PsgMeasurements:
    reader = _Reader(sensors, sync.clock, len(night.traces.recorded))
    eeg = _eeg(sensors)
    spo2 = _spo2(reader)
    sensors.notes.extend(
        f"The channel {sensors.labels[role]} shows no breathing."
        for role in channels.raw
        if role not in channels.working
    )
    waveforms, belts = {}, None
    if night.view and channels.working:
        waveforms = {role: reader.resample(s, RATE_HZ) for role, s in channels.working.items()}
        breathing = combine_channels(waveforms, reader.length, has_spo2=spo2 is not None)
        airflow = spare_airflow(waveforms, breathing)
        belts = Traces(np.ones(reader.length, bool), breathing, None, spare_airflow=airflow)
    heart = _heart(reader)
    return PsgMeasurements(
        files=sensors.files,
        start=sensors.start,
        time_of_day_s=sensors.clock_s,
        duration_s=sensors.duration_s,
        sync=sync,
        channels=sensors.labels,
        unused=sensors.unused,
        belts=belts,
        waveforms=waveforms,
        spo2=spo2,
        heart=heart,
        eeg=eeg,
        notes=sensors.notes,
    )


def _eeg(sensors: SensorRecording) -> EegBands | None:
    """The whole study is kept, because the stages around the night's part help to stage it."""
    if (eeg := sensors.read("eeg")) is None:
        return None
    if eeg.rate_hz < LEAST_RATE_HZ or eeg.duration_s < EPOCH_S:
        sensors.notes.append("The EEG is too short, or sampled too slowly, to be staged.")
        return None
    return EegBands(band_levels(eeg), in_microvolts=eeg.unit == "uV")


def _spo2(reader: _Reader) -> Signal | None:
    if (raw := reader.sensors.read("spo2")) is None:
        return None
    spo2 = reader.resample(oximetry.clean_spo2(raw), 1)
    if not np.isfinite(spo2.values).any():
        reader.sensors.notes.append("The SpO2 channel has no possible value, so the probe was off.")
        return None
    return spo2


def _heart(reader: _Reader) -> HeartMeasurements | None:
    """Take the most exact channel that works for nearly as long as any other does."""
    seconds = int(np.ceil(reader.duration_s))
    pulses_s, by_pulses = _pulses(reader)
    r_waves_s, by_qrs_size = _r_waves(reader)
    beats_s = {"ecg": r_waves_s, "ppg": pulses_s}
    rates = {role: heartbeats.heart_rate(times_s, seconds) for role, times_s in beats_s.items()}
    pulse = _stated_pulse(reader)
    if pulse:
        rates["pulse"] = pulse
    if mat := reader.cut("mat"):
        rates["mat"] = heartbeats.ballistic_heart_rate(mat, seconds)
    known = {role: np.isfinite(rate.values).sum() for role, rate in rates.items()}
    source = next(role for role in rates if known[role] >= 0.8 * max(known.values()))
    if known[source] <= 0.1 * seconds:
        return None
    breathing = by_qrs_size if source == "ecg" else None
    derived = {"qrs": [breathing]} if breathing else {}
    if source in beats_s:
        derived["rsa"] = [
            derived_breathing.breathing_from_intervals(beats_s[source], RATE_HZ, reader.length)
        ]
    if by_pulses:
        derived["ppg"] = by_pulses
    arrival_s = heartbeats.pulse_arrival_s(beats_s["ecg"], beats_s["ppg"])
    return HeartMeasurements(
        source, rates[source], beats_s.get(source), arrival_s, breathing, derived
    )


def _stated_pulse(reader: _Reader) -> Signal | None:
    """Return the oximeter's own pulse rate once a second, without impossible values."""
    pulse = reader.sensors.read("pulse")
    if pulse is None:
        return None
    lowest, highest = _POSSIBLE_PULSE_BPM
    possible = np.where((pulse.values > lowest) & (pulse.values < highest), pulse.values, np.nan)
    return reader.resample(Signal(possible, pulse.rate_hz, "bpm"), 1)


def _r_waves(reader: _Reader) -> tuple[Floats, Signal | None]:
    """Return the ECG's beats, and the breathing that their size shows."""
    ecg = reader.cut("ecg")
    beats_s = heartbeats.ecg_beats(ecg) if ecg else np.empty(0)
    if ecg is None or not len(beats_s):
        return beats_s, None
    return beats_s, derived_breathing.breathing_from_qrs_size(ecg, beats_s, RATE_HZ, reader.length)


def _pulses(reader: _Reader) -> tuple[Floats, list[Signal]]:
    """Return the plethysmogram's beats, and the breathing that their level and size show."""
    ppg = reader.cut("ppg")
    if ppg is None:
        return np.empty(0), []
    beats_s = heartbeats.pulse_beats(ppg)
    return beats_s, derived_breathing.breathing_from_pulses(ppg, beats_s, RATE_HZ, reader.length)
