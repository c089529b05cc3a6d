"""Heartbeats, and what their timing and size say (Roebuck et al. 2014, sections 4.2 to 4.4).

LF/HF by stage follows Clifford and Tarassenko 2004 and 2005, with N1 to N3 as one state.
Cardiopulmonary coupling follows Thomas et al. 2005, but each window goes to its strongest band.
"""

import numpy as np
from scipy import ndimage, signal

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.constants import EPOCH_S
from somnocam.signals.breathing.breaths import band_pass, typical_period_s
from somnocam.signals.resample import resample_signal, resample_uneven
from somnocam.signals.spans import find_runs, padded_blocks, split_evenly

# Judgement: a normal interval lies in this range, and within this share of the median around it.
_SHORTEST_INTERVAL_S = 0.3
_LONGEST_INTERVAL_S = 2.0
_MOST_DEVIATION = 0.2
_LEAST_NORMAL_SHARE = 0.7  # Judgement: of the beats around one, and of the time in a window

# Judgement: the slowest sampling at which beats can be found in each channel.
_LEAST_ECG_HZ = 64
_LEAST_PPG_HZ = 16
_LEAST_MAT_HZ = 20
_PART_S = 1800  # Detection starts afresh, so that one artefact cannot blind it for the night.
_ECG_MARGIN_S = 10
_PPG_HZ = 100
_PPG_SETTLING_S = 60  # of the filter for pulses

# Roebuck et al. 2014: the usual bands of heart rate variability, and the usual window.
_LF_HZ = 0.04, 0.15
_HF_HZ = 0.15, 0.4
_HRV_WINDOW_S = 300

# Thomas et al. 2005: the rate, the window of 8.5 min in samples, and the bands.
_COUPLING_HZ = 2
_COUPLING_WINDOW = 1024
_COUPLING_BANDS_HZ = {"very_low": (0.001, 0.01), "low": (0.01, 0.1), "high": (0.1, 0.4)}

# Judgement: a pulse arrives no sooner than this, and its delay must be this steady over as many.
_SHORTEST_ARRIVAL_S = 0.08
_MOST_ARRIVAL_SPREAD_S = 0.06
_FEWEST_ARRIVALS = 30

# Judgement, for the heart rate from a bed sensor.
_BCG_HZ = 50
_RECOIL_HZ = 0.6, 8
_RINGING_HZ = 6, 20
_BCG_RATES_HZ = np.arange(40, 130, 0.5) / 60
_LEAST_BCG_STRENGTH = 2.4  # as a natural log
_SAME_RATE_BPM = 6
_FEWEST_BEATS_A_BREATH = 2.4  # Slower lines are overtones of the breathing.


def ecg_beats(ecg: Signal) -> Floats:
    """Return the times of R waves in seconds, by SleepECG's detector. A slow ECG gives none."""
    from sleepecg.heartbeats import detect_heartbeats

    if ecg.rate_hz < _LEAST_ECG_HZ:
        return np.empty(0)
    found = [np.empty(0)]
    margin = round(_ECG_MARGIN_S * ecg.rate_hz)
    for run in find_runs(np.isfinite(ecg.values)):
        for part in split_evenly(run, _PART_S * ecg.rate_hz):
            first = max(part.start - margin, run.start)
            last = min(part.stop + margin, run.stop)
            values = ecg.values[first:last].astype(float)
            is_flat = np.count_nonzero(np.diff(values)) <= margin / 2
            if not is_flat:
                beats = first + detect_heartbeats(values, ecg.rate_hz)
                found.append(beats[(beats >= part.start) & (beats < part.stop)] / ecg.rate_hz)
    return np.concatenate(found)


def pulse_beats(ppg: Signal) -> Floats:
    """Return the times in seconds at which a plethysmogram rises fastest, one for each pulse."""
    if ppg.rate_hz < _LEAST_PPG_HZ:
        return np.empty(0)
    slope = _rising_slope(resample_signal(ppg, _PPG_HZ).values)
    largest = max(np.nanmax(ppg.values, initial=1e-30), -np.nanmin(ppg.values, initial=0))
    found = [np.empty(0)]
    for block, padded in _pulse_blocks(len(slope)):
        # A pulse is at least half as steep as the steepest around it, and more than rounding.
        steepest = ndimage.maximum_filter1d(slope[padded], 2 * _PPG_HZ)
        least = np.maximum(0.5 * ndimage.uniform_filter1d(steepest, 4 * _PPG_HZ), 1e-6 * largest)
        peaks, _ = signal.find_peaks(slope[padded], least, distance=_SHORTEST_INTERVAL_S * _PPG_HZ)
        peaks += padded.start
        found.append(peaks[(peaks >= block.start) & (peaks < block.stop)] / _PPG_HZ)
    return np.concatenate(found)


def normal_intervals(beats_s: Floats) -> Floats:
    """Return each beat's NN interval: the seconds since the beat before.

    It is NaN where it is odd, or where many of those around it are.
    """
    if len(beats_s) < 3:
        return np.full(len(beats_s), np.nan)
    intervals_s = np.diff(beats_s, prepend=-np.inf)
    usual_s = ndimage.median_filter(intervals_s.clip(None, 9), 11, mode="mirror")
    is_usual = np.abs(intervals_s / usual_s - 1) < _MOST_DEVIATION
    is_possible = (intervals_s > _SHORTEST_INTERVAL_S) & (intervals_s < _LONGEST_INTERVAL_S)
    is_normal = is_usual & is_possible
    normal_share = ndimage.uniform_filter1d(is_normal.astype(float), 41, mode="mirror")
    return np.where(is_normal & (normal_share > _LEAST_NORMAL_SHARE), intervals_s, np.nan)


def heart_rate(beats_s: Floats, length: int) -> Signal:
    """Return beats a minute, once a second for `length` seconds."""
    rates = resample_uneven(beats_s, 60 / normal_intervals(beats_s), 1, length, gap_s=6)
    return Signal(rates.values, 1, "bpm")


def lf_hf_ratio(beats_s: Floats, within: Mask | None = None) -> float | None:
    """Return the median LF/HF of 5 min windows, or None if none has 3.5 min of normal beats.

    The spectrum is Lomb-Scargle's, which needs no beats to be made up. `within` marks epochs, such
    as those of one stage. No window then reaches outside them.
    """
    intervals_s = normal_intervals(beats_s)
    frequencies = np.arange(_LF_HZ[0], _HF_HZ[1], 0.5 / _HRV_WINDOW_S)
    is_low = frequencies < _LF_HZ[1]
    if within is None:
        within = np.ones(int(beats_s.max(initial=0) // EPOCH_S) + 1, bool)
    ratios = []
    for run in find_runs(within):
        for start_s in range(EPOCH_S * run.start, EPOCH_S * run.stop, _HRV_WINDOW_S):
            stop_s = min(start_s + _HRV_WINDOW_S, EPOCH_S * run.stop)
            is_used = (beats_s >= start_s) & (beats_s < stop_s) & np.isfinite(intervals_s)
            used_s = intervals_s[is_used]
            if used_s.sum() > _LEAST_NORMAL_SHARE * _HRV_WINDOW_S and used_s.std() > 1e-6:
                centred_s = used_s - used_s.mean()
                power = signal.lombscargle(beats_s[is_used], centred_s, 2 * np.pi * frequencies)
                ratios.append(power[is_low].sum() / power[~is_low].sum())
    return float(np.median(ratios)) if ratios else None


def cardiopulmonary_coupling(beats_s: Floats, breathing: Signal) -> dict[str, float] | None:
    """Return the share of time in which heart rate and breathing are coupled mainly in each band.

    Coupling is cross-power times coherence, over 8.5 min. At the pace of breaths ("high") it
    marks stable sleep, and at that of apneas ("low") unstable sleep. None without any such window.
    """
    breaths = resample_signal(breathing, _COUPLING_HZ).values
    intervals_s = normal_intervals(beats_s)
    intervals = resample_uneven(beats_s, intervals_s, _COUPLING_HZ, len(breaths), gap_s=10)
    both = np.array([intervals.values, breaths])
    strongest_bands = []
    for start in range(0, len(breaths) - _COUPLING_WINDOW + 1, _COUPLING_WINDOW // 4):
        pair = both[:, start : start + _COUPLING_WINDOW]
        is_known = np.isfinite(pair).all(axis=0)
        if is_known.mean() >= 0.9 and pair[:, is_known].std(axis=1).all():
            centred = np.nan_to_num(pair - pair[:, is_known].mean(axis=1, keepdims=True))
            strongest_bands.append(_most_coupled_band(centred[0], centred[1]))
    if not strongest_bands:
        return None
    counts = np.bincount(strongest_bands, minlength=len(_COUPLING_BANDS_HZ))
    shares = (counts / len(strongest_bands)).round(3)
    return dict(zip(_COUPLING_BANDS_HZ, shares.tolist(), strict=True))


def pulse_arrival_s(beats_s: Floats, pulses_s: Floats) -> float | None:
    """Return the median time from an R wave to the steepest rise of its pulse, if that is steady.

    It includes any delay in the oximeter, so it compares only within one recorder.
    """
    next_pulses = np.searchsorted(pulses_s, beats_s + _SHORTEST_ARRIVAL_S)
    delays_s = np.append(pulses_s, np.inf)[next_pulses] - beats_s
    longest_s = np.nan_to_num(normal_intervals(beats_s)) + _SHORTEST_ARRIVAL_S
    delays_s = delays_s[delays_s < longest_s]
    if len(delays_s) < _FEWEST_ARRIVALS:
        return None
    median_s = float(np.median(delays_s))
    if np.median(np.abs(delays_s - median_s)) > _MOST_ARRIVAL_SPREAD_S:
        return None
    return median_s


def ballistic_heart_rate(mat: Signal, length: int) -> Signal:
    """Return beats a minute, once a second, from the ballistocardiogram (BCG) of a bed sensor.

    The beat shows in the spectrum at its own rate and at twice that, and in how the quick
    ringing after each beat swells. Each alone is weak beside breathing, so they are multiplied.
    It is NaN where no rate stands out, or where neither epoch beside it agrees.
    """
    rates_bpm = np.full(length, np.nan)
    if mat.rate_hz < _LEAST_MAT_HZ:
        return Signal(rates_bpm, 1, "bpm")
    pressure = resample_signal(mat, _BCG_HZ).values
    recoil = band_pass(pressure, _BCG_HZ, *_RECOIL_HZ)
    ringing = band_pass(pressure, _BCG_HZ, *_RINGING_HZ)
    for run in find_runs(np.isfinite(recoil)):
        if run.stop - run.start <= 10 * _BCG_HZ:
            continue
        epochs = split_evenly(run, EPOCH_S * _BCG_HZ)
        found = [_bcg_rate_bpm(pressure[each], recoil[each], ringing[each]) for each in epochs]
        for index, epoch in enumerate(epochs):
            neighbours = found[max(index - 1, 0) : index] + found[index + 1 : index + 2]
            agrees = any(abs(found[index] - other) < _SAME_RATE_BPM for other in neighbours)
            if agrees or not neighbours:
                rates_bpm[round(epoch.start / _BCG_HZ) : round(epoch.stop / _BCG_HZ)] = found[index]
    return Signal(rates_bpm, 1, "bpm")


def _rising_slope(pulses: Floats) -> Floats:
    """Return a plethysmogram's slope, with the sign by which its steeper flank rises."""
    slope = np.empty(len(pulses))
    for block, padded in _pulse_blocks(len(pulses)):
        filtered = np.nan_to_num(band_pass(pulses[padded], _PPG_HZ, 0.5, 8))
        slope[block] = np.gradient(filtered)[block.start - padded.start : block.stop - padded.start]
    del pulses  # The percentiles need as much memory again.
    low, high = np.percentile(slope, [1, 99])
    skew = 0.0
    for block, _ in _pulse_blocks(len(slope)):
        skew += np.sum(slope[block].clip(low, high) ** 3)
    if skew < 0:
        slope *= -1
    return slope


def _pulse_blocks(length: int) -> list[tuple[slice, slice]]:
    return padded_blocks(length, _PART_S * _PPG_HZ, _PPG_SETTLING_S * _PPG_HZ)


def _most_coupled_band(intervals: Floats, breaths: Floats) -> int:
    """Return the index in `_COUPLING_BANDS_HZ` of one window's strongest band."""
    welch = {"fs": _COUPLING_HZ, "nperseg": _COUPLING_WINDOW // 4, "detrend": "linear"}
    frequencies, cross_power = signal.csd(intervals, breaths, **welch)
    _, coherence = signal.coherence(intervals, breaths, **welch)
    coupling = np.abs(cross_power) * coherence
    totals = []
    for low_hz, high_hz in _COUPLING_BANDS_HZ.values():
        totals.append(coupling[(frequencies >= low_hz) & (frequencies < high_hz)].sum())
    return int(np.argmax(totals))


def _bcg_rate_bpm(pressure: Floats, recoil: Floats, ringing: Floats) -> float:
    """Return the heart rate that stands out in one epoch of a bed sensor, or NaN."""
    if np.ptp(pressure) <= 1e-6 * np.abs(pressure).max():
        return np.nan
    swell = np.abs(signal.hilbert(ringing))
    swell /= ndimage.uniform_filter1d(swell, round(1.2 * _BCG_HZ))
    harmonics_hz = np.array([_BCG_RATES_HZ, 2 * _BCG_RATES_HZ])
    strength = _line_heights(recoil, harmonics_hz).sum(axis=0)
    strength += _line_heights(swell, _BCG_RATES_HZ)
    breath_s = max(typical_period_s(Signal(pressure, _BCG_HZ)), 2.5)
    strength[_BCG_RATES_HZ * breath_s < _FEWEST_BEATS_A_BREATH] = 0
    if strength.max() > _LEAST_BCG_STRENGTH:
        return 60 * _BCG_RATES_HZ[strength.argmax()]
    return np.nan


def _line_heights(values: Floats, at_hz: Floats) -> Floats:
    """Return how far the spectrum stands above its surroundings at each frequency, as a log."""
    bins_per_hz = 100
    _, power = signal.periodogram(values, _BCG_HZ, ("tukey", 0.3), _BCG_HZ * bins_per_hz, "linear")
    smoothed = ndimage.gaussian_filter1d(power[: 6 * bins_per_hz], 0.03 * bins_per_hz)
    logs = np.log(smoothed + 1e-300)
    surroundings = ndimage.median_filter(logs, round(0.8 * bins_per_hz) | 1, mode="nearest")
    return np.interp(at_hz * bins_per_hz, np.arange(len(logs)), logs - surroundings)
