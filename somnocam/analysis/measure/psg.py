"""Bring a PSG's oxygen, heart, belts and EEG onto the night's clock."""

from dataclasses import dataclass

import numpy as np

from somnocam.analysis.measure.sensors import BreathingChannels, combine_channels, spare_airflow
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
from somnocam.signals.heart.derived_breathing import (
    breathing_from_intervals,
    breathing_from_pulses,
    breathing_from_qrs_size,
)
from somnocam.signals.heart.heartbeats import (
    ballistic_heart_rate,
    ecg_beats,
    heart_rate,
    pulse_arrival_s,
    pulse_beats,
)
from somnocam.signals.heart.oximetry import clean_pulse, clean_spo2
from somnocam.signals.resample import hold_signal, on_night_clock, resample_signal
from somnocam.signals.sleep.eeg import LEAST_RATE_HZ, band_levels

# Judgement: a channel gives the heart rate only if it works for the first share of the best one's
# time, and for over the second share of the night.
_MIN_SHARE_OF_BEST = 0.8
_MIN_SHARE_OF_NIGHT = 0.1


@dataclass(frozen=True)
class _ChannelReader:
    """Reads a PSG's channels on the night's clock, over the night's `length` at `RATE_HZ`."""

    sensors: SensorRecording
    clock: Clock
    length: int

    @property
    def duration_s(self) -> float:
        return self.length / RATE_HZ

    def read(self, role: str) -> Signal | None:
        """Return a channel at its own sampling rate, or None if the PSG has none for that role."""
        signal = self.sensors.read(role)
        if signal is None:
            return None
        return on_night_clock(signal, self.clock, self.duration_s)

    def resample(self, signal: Signal, rate_hz: float) -> Signal:
        """Return a signal that is on the PSG's clock as one on the night's, at a given rate."""
        length = int(np.ceil(round(self.duration_s * rate_hz, 3)))
        return resample_signal(on_night_clock(signal, self.clock, self.duration_s), rate_hz, length)

    def hold(self, readings: Signal) -> Signal:
        """Return an oximeter's readings once a second on the night's clock, with none changed."""
        length = int(np.ceil(round(self.duration_s, 3)))
        return hold_signal(on_night_clock(readings, self.clock, self.duration_s), 1, length)


def measure_psg(
    night: Measurements, sensors: SensorRecording, channels: BreathingChannels, sync: PsgSync
) -> PsgMeasurements:
    """Return what a PSG's channels show over the time of the night.

    A note is added to `sensors.notes` for each channel that has to be left out.
    """
    reader = _ChannelReader(sensors, sync.clock, len(night.traces.recorded))
    eeg = _measure_eeg(sensors)
    spo2 = _measure_spo2(reader)
    for role in channels.raw:
        if role not in channels.working:
            sensors.notes.append(f"The channel {sensors.labels[role]} shows no breathing.")

    waveforms = {}
    belts = None
    if night.view and channels.working:
        for role, signal in channels.working.items():
            waveforms[role] = reader.resample(signal, RATE_HZ)
        breathing = combine_channels(waveforms, reader.length, has_spo2=spo2 is not None)
        airflow = spare_airflow(waveforms, breathing)
        belts = Traces(np.ones(reader.length, bool), breathing, None, spare_airflow=airflow)
    pulse = _read_stated_pulse(reader)
    heart = _measure_heart(reader, pulse)
    return PsgMeasurements(
        files=sensors.files,
        start=sensors.start,
        time_of_day_s=sensors.timing.start.time_of_day_s,
        duration_s=sensors.duration_s,
        sync=sync,
        channels=sensors.labels,
        unused=sensors.unused,
        belts=belts,
        waveforms=waveforms,
        spo2=spo2,
        pulse=pulse,
        heart=heart,
        eeg=eeg,
        notes=sensors.notes,
        whole_spo2=_measure_whole_spo2(reader),
    )


def _measure_eeg(sensors: SensorRecording) -> EegBands | None:
    """Return the EEG's band levels, or None if there is none that can be staged.

    The whole study is kept, because the stages around the night's part help to stage it.
    """
    eeg = sensors.read("eeg")
    if eeg is None:
        return None
    if eeg.rate_hz < LEAST_RATE_HZ or eeg.duration_s < EPOCH_S:
        sensors.notes.append("The EEG is too short, or sampled too slowly, to be staged.")
        return None
    return EegBands(band_levels(eeg), in_microvolts=eeg.unit == "uV")


def _measure_spo2(reader: _ChannelReader) -> Signal | None:
    """Return the SpO2 once a second, or None if there is no possible value."""
    raw = reader.sensors.read("spo2")
    if raw is None:
        return None
    spo2 = reader.hold(clean_spo2(raw, reader.sensors.reading_s))
    if not np.isfinite(spo2.values).any():
        reader.sensors.notes.append("The SpO2 channel has no possible value, so the probe was off.")
        return None
    return spo2


def _measure_whole_spo2(reader: _ChannelReader) -> Signal | None:
    """Return all of the SpO2 on the PSG's clock, if an epoch or more lies outside the night."""
    sensors = reader.sensors
    before_s = reader.clock.to_psg(0)
    after_s = sensors.duration_s - reader.clock.to_psg(reader.duration_s)
    raw = sensors.read("spo2") if max(before_s, after_s) >= EPOCH_S else None
    if raw is None:
        return None
    spo2 = hold_signal(clean_spo2(raw, sensors.reading_s), 1, int(sensors.duration_s))
    return spo2 if np.isfinite(spo2.values).any() else None


def _measure_heart(reader: _ChannelReader, stated_pulse: Signal | None) -> HeartMeasurements | None:
    """Return the heart rate and the breathing that the heart shows, or None if no channel works.

    The rate is that of the most exact channel that works for nearly as long as any other does.
    """
    pulses_s, pulse_breathing = _find_pulses(reader)
    r_waves_s, qrs_breathing = _find_r_waves(reader)
    beats_s = {"ecg": r_waves_s, "ppg": pulses_s}

    # The rates are listed from the most exact to the least.
    seconds = int(np.ceil(reader.duration_s))
    rates = {role: heart_rate(times_s, seconds) for role, times_s in beats_s.items()}
    if stated_pulse is not None:
        rates["pulse"] = stated_pulse
    mat = reader.read("mat")
    if mat is not None:
        rates["mat"] = ballistic_heart_rate(mat, seconds)
    known_s = {role: np.isfinite(rate.values).sum() for role, rate in rates.items()}
    needed_s = _MIN_SHARE_OF_BEST * max(known_s.values())
    source = next(role for role in rates if known_s[role] >= needed_s)
    if known_s[source] <= _MIN_SHARE_OF_NIGHT * seconds:
        return None

    breathing = qrs_breathing if source == "ecg" else None
    derived = {}
    if breathing is not None:
        derived["qrs"] = [breathing]
    if source in beats_s:
        derived["rsa"] = [breathing_from_intervals(beats_s[source], RATE_HZ, reader.length)]
    if pulse_breathing:
        derived["ppg"] = pulse_breathing
    return HeartMeasurements(
        source=source,
        rate=rates[source],
        beats_s=beats_s.get(source),
        pulse_arrival_s=pulse_arrival_s(r_waves_s, pulses_s),
        breathing=breathing,
        derived=derived,
    )


def _read_stated_pulse(reader: _ChannelReader) -> Signal | None:
    """Return the oximeter's own pulse rate once a second, without impossible values."""
    pulse = reader.sensors.read("pulse")
    return None if pulse is None else reader.hold(clean_pulse(pulse))


def _find_r_waves(reader: _ChannelReader) -> tuple[Floats, Signal | None]:
    """Return the times of the ECG's beats, and the breathing that their size shows."""
    ecg = reader.read("ecg")
    if ecg is None:
        return np.empty(0), None
    beats_s = ecg_beats(ecg)
    if len(beats_s) == 0:
        return beats_s, None
    return beats_s, breathing_from_qrs_size(ecg, beats_s, RATE_HZ, reader.length)


def _find_pulses(reader: _ChannelReader) -> tuple[Floats, list[Signal]]:
    """Return the times of the PPG's beats, and the breathing that their level and size show."""
    ppg = reader.read("ppg")
    if ppg is None:
        return np.empty(0), []
    beats_s = pulse_beats(ppg)
    return beats_s, breathing_from_pulses(ppg, beats_s, RATE_HZ, reader.length)
