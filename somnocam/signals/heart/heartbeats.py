"""Heartbeats, and what their timing and size say (Roebuck et al. 2014, sections 4.2 to 4.4)."""

import numpy as np
from scipy import ndimage, signal

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.constants import EPOCH_S
from somnocam.signals.breathing.breaths import band_pass, typical_period_s
from somnocam.signals.resample import resample_signal, resample_uneven
from somnocam.signals.spans import find_runs, padded_blocks, split_evenly

INTERVAL_RANGE_S = 0.3, 2.0
LOW_HZ, HIGH_HZ = (0.04, 0.15), (0.15, 0.4)
_HRV_WINDOW_S = 300
_COUPLING_HZ, _COUPLING_WINDOW = 2, 1024
_BEAT_STANDS_OUT, _SAME_PACE_BPM = 2.4, 6
_FEWEST_BEATS_A_BREATH = 2.4  # slower lines are overtones of the breathing
_PULSE_RATE_HZ = 100
_SETTLING_S = 60  # of the filter for pulses
_PART_S = 1800  # detection starts afresh, so that one artefact cannot blind it for the night


def ecg_beats(ecg: Signal) -> Floats:
    """The times of R waves, by SleepECG's detector. It needs 64 samples a second."""
    from sleepecg.heartbeats import detect_heartbeats

    found, lead = [np.empty(0)], round(10 * ecg.rate_hz)
    for run in find_runs(np.isfinite(ecg.values)) if ecg.rate_hz >= 64 else ():
        for part in split_evenly(run, _PART_S * ecg.rate_hz):
            first, last = max(part.start - lead, run.start), min(part.stop + lead, run.stop)
            values = ecg.values[first:last].astype(float)
            if np.count_nonzero(np.diff(values)) > lead / 2:
                beats = first + detect_heartbeats(values, ecg.rate_hz)
                found.append(beats[(beats >= part.start) & (beats < part.stop)] / ecg.rate_hz)
    return np.concatenate(found)


def pulse_beats(ppg: Signal) -> Floats:
    """The times at which a plethysmogram rises fastest."""
    if ppg.rate_hz < 16:
        return np.empty(0)
    rate_hz = _PULSE_RATE_HZ
    slope = _rising_slope(resample_signal(ppg, rate_hz).values)
    largest = max(np.nanmax(ppg.values, initial=1e-30), -np.nanmin(ppg.values, initial=0))
    found = [np.empty(0)]
    for block, padded in _pulse_blocks(len(slope)):
        steepest = ndimage.maximum_filter1d(slope[padded], 2 * rate_hz)
        least = np.maximum(0.5 * ndimage.uniform_filter1d(steepest, 4 * rate_hz), 1e-6 * largest)
        peaks = signal.find_peaks(slope[padded], least, distance=INTERVAL_RANGE_S[0] * rate_hz)[0]
        peaks += padded.start
        found.append(peaks[(peaks >= block.start) & (peaks < block.stop)] / rate_hz)
    return np.concatenate(found)


def _rising_slope(pulses: Floats) -> Floats:
    """Return a plethysmogram's slope, with the sign by which its steeper flank rises."""
    slope = np.empty(len(pulses))
    for block, padded in _pulse_blocks(len(pulses)):
        filtered = np.nan_to_num(band_pass(pulses[padded], _PULSE_RATE_HZ, 0.5, 8))
        slope[block] = np.gradient(filtered)[block.start - padded.start : block.stop - padded.start]
    del pulses  # the percentiles need as much memory again
    limits = np.percentile(slope, [1, 99])
    skew = sum(np.sum(slope[block].clip(*limits) ** 3) for block, _ in _pulse_blocks(len(slope)))
    if skew < 0:
        slope *= -1
    return slope


def _pulse_blocks(length: int) -> list[tuple[slice, slice]]:
    return padded_blocks(length, _PART_S * _PULSE_RATE_HZ, _SETTLING_S * _PULSE_RATE_HZ)


def normal_intervals(beats_s: Floats) -> Floats:
    """The time since the beat before. NaN where it is odd, or where most around it are."""
    intervals_s = np.diff(beats_s, prepend=-np.inf)
    if len(beats_s) < 3:
        return np.full(len(beats_s), np.nan)
    usual_s = ndimage.median_filter(intervals_s.clip(None, 9), 11, mode="mirror")
    is_normal = np.abs(intervals_s / usual_s - 1) < 0.2
    is_normal &= (intervals_s > INTERVAL_RANGE_S[0]) & (intervals_s < INTERVAL_RANGE_S[1])
    is_steady = ndimage.uniform_filter1d(is_normal * 1.0, 41, mode="mirror") > 0.7
    return np.where(is_normal & is_steady, intervals_s, np.nan)


def heart_rate(beats_s: Floats, length: int) -> Signal:
    """Beats a minute, once a second."""
    rates = resample_uneven(beats_s, 60 / normal_intervals(beats_s), 1, length, gap_s=6)
    return Signal(rates.values, 1, "bpm")


def lf_hf_ratio(beats_s: Floats, within: Mask | None = None) -> float | None:
    """The median over 5 min windows, by Lomb-Scargle, which needs no beats to be made up.

    `within` marks epochs, such as those of one stage. No window then reaches outside them.
    """
    intervals_s, ratios = normal_intervals(beats_s), []
    frequencies = np.arange(LOW_HZ[0], HIGH_HZ[1], 0.5 / _HRV_WINDOW_S)
    if within is None:
        within = np.ones(int(beats_s.max(initial=0) // EPOCH_S) + 1, bool)
    for run in find_runs(within):
        for start_s in range(EPOCH_S * run.start, EPOCH_S * run.stop, _HRV_WINDOW_S):
            stop_s = min(start_s + _HRV_WINDOW_S, EPOCH_S * run.stop)
            own = (beats_s >= start_s) & (beats_s < stop_s) & np.isfinite(intervals_s)
            if intervals_s[own].sum() > 0.7 * _HRV_WINDOW_S and intervals_s[own].std() > 1e-6:
                centred = intervals_s[own] - intervals_s[own].mean()
                power = signal.lombscargle(beats_s[own], centred, 2 * np.pi * frequencies)
                is_low = frequencies < LOW_HZ[1]
                ratios.append(power[is_low].sum() / power[~is_low].sum())
    return float(np.median(ratios)) if ratios else None


def cardiopulmonary_coupling(beats_s: Floats, breathing: Signal) -> dict[str, float] | None:
    """The shares of time in which heart rate and breathing are coupled mainly at each pace.

    Coupling is cross-power times coherence, over 8.5 min. At the pace of breaths ("high") it
    marks stable sleep, and at that of apneas ("low") unstable sleep.
    """
    breaths = resample_signal(breathing, _COUPLING_HZ).values
    beats = resample_uneven(
        beats_s, normal_intervals(beats_s), _COUPLING_HZ, len(breaths), 10
    ).values
    bands, winners = {"very_low": (0.001, 0.01), "low": (0.01, 0.1), "high": (0.1, 0.4)}, []
    for start in range(0, len(breaths) - _COUPLING_WINDOW + 1, _COUPLING_WINDOW // 4):
        pair = np.array([beats, breaths])[:, start : start + _COUPLING_WINDOW]
        known = np.isfinite(pair).all(axis=0)
        if known.mean() < 0.9 or not pair[:, known].std(axis=1).all():
            continue
        pair = np.nan_to_num(pair - pair[:, known].mean(axis=1, keepdims=True))
        how = {"fs": _COUPLING_HZ, "nperseg": _COUPLING_WINDOW // 4, "detrend": "linear"}
        frequencies, cross = signal.csd(*pair, **how)
        strength = np.abs(cross) * signal.coherence(*pair, **how)[1]
        inside = ((frequencies >= low) & (frequencies < high) for low, high in bands.values())
        winners.append(np.argmax([strength[band].sum() for band in inside]))
    shares = np.bincount(winners, minlength=3) / len(winners) if winners else None
    return None if shares is None else dict(zip(bands, shares.round(3).tolist(), strict=True))


def pulse_arrival_s(beats_s: Floats, pulses_s: Floats) -> float | None:
    """The median time from an R wave to the steepest rise of its pulse.

    It includes any delay in the oximeter, so it compares only within one recorder.
    """
    later = np.append(pulses_s, np.inf)[np.searchsorted(pulses_s, beats_s + 0.08)] - beats_s
    own = later[later < np.nan_to_num(normal_intervals(beats_s)) + 0.08]
    if len(own) < 30 or np.median(np.abs(own - np.median(own))) > 0.06:
        return None
    return float(np.median(own))


def ballistic_heart_rate(mat: Signal, length: int) -> Signal:
    """Beats a minute from the recoil that a bed sensor feels, once a second.

    The beat shows in the spectrum at its own pace and at twice that, and in how the quick
    ringing after each beat swells. Each alone is weak beside breathing, so they are multiplied.
    NaN where no pace stands out, or where neither epoch beside it agrees.
    """
    rate_hz, rates = 50, np.full(length, np.nan)
    if mat.rate_hz < 20:
        return Signal(rates, 1, "bpm")
    pressure = resample_signal(mat, rate_hz).values
    recoil, ringing = (band_pass(pressure, rate_hz, *band) for band in ((0.6, 8), (6, 20)))
    for run in find_runs(np.isfinite(recoil)):
        parts = split_evenly(run, EPOCH_S * rate_hz) if run.stop - run.start > 10 * rate_hz else []
        found = [_pace_bpm(pressure[part], recoil[part], ringing[part], rate_hz) for part in parts]
        for index, (part, bpm) in enumerate(zip(parts, found, strict=True)):
            beside = found[max(index - 1, 0) : index] + found[index + 1 : index + 2]
            if not beside or any(abs(bpm - other) < _SAME_PACE_BPM for other in beside):
                rates[round(part.start / rate_hz) : round(part.stop / rate_hz)] = bpm
    return Signal(rates, 1, "bpm")


def _pace_bpm(pressure: Floats, recoil: Floats, ringing: Floats, rate_hz: float) -> float:
    if np.ptp(pressure) <= 1e-6 * np.abs(pressure).max():
        return np.nan
    paces_hz, swell = np.arange(40, 130, 0.5) / 60, np.abs(signal.hilbert(ringing))
    swell /= ndimage.uniform_filter1d(swell, round(1.2 * rate_hz))
    strength = _lines(recoil, rate_hz, np.array([paces_hz, 2 * paces_hz])).sum(axis=0)
    strength += _lines(swell, rate_hz, paces_hz)
    breath_s = max(typical_period_s(Signal(pressure, rate_hz)), 2.5)
    strength[paces_hz * breath_s < _FEWEST_BEATS_A_BREATH] = 0
    return 60 * paces_hz[strength.argmax()] if strength.max() > _BEAT_STANDS_OUT else np.nan


def _lines(values: Floats, rate_hz: float, at_hz: Floats) -> Floats:
    """How far the spectrum stands above its surroundings, as a natural log."""
    per_hz = 100
    power = signal.periodogram(values, rate_hz, ("tukey", 0.3), rate_hz * per_hz, "linear")[1]
    logs = np.log(ndimage.gaussian_filter1d(power[: 6 * per_hz], 0.03 * per_hz) + 1e-300)
    above = logs - ndimage.median_filter(logs, round(0.8 * per_hz) | 1, mode="nearest")
    return np.interp(at_hz * per_hz, np.arange(len(above)), above)
