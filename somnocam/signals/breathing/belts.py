"""Breathing from belts, airflow or a mat, made ready for the same detector as a camera's."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.events import Event
from somnocam.signals.breathing.breaths import band_pass, breath_depth, typical_period_s
from somnocam.signals.spans import find_runs, split_evenly

CYCLE_RANGE_S = 45, 180
_FEWEST_CYCLES = 5
_WINDOW_S = 120
_AVERAGED = 7  # windows
_STANDS_OUT = 0.6  # as a natural log
_DEAD_S = 90


def as_breathing(sensor: Signal) -> Signal:
    """Scaled so that a typical breath spans 1, with NaN where the sensor is off or only hisses."""
    values = band_pass(sensor.values, sensor.rate_hz, 0.03, 2)
    values[~_rhythmic(sensor)] = np.nan
    for run in find_runs(
        np.abs(np.diff(sensor.values, prepend=np.nan))
        <= 1e-9 * np.nanmax(np.abs(values), initial=0)
    ):
        if run.stop - run.start > _DEAD_S * sensor.rate_hz:
            values[run] = np.nan
    return scale_to_typical_breath(Signal(values, sensor.rate_hz))


def scale_to_typical_breath(breathing: Signal) -> Signal:
    depths = breath_depth(breathing, typical_period_s(breathing)).values
    depths = depths[depths > 0]
    typical = np.percentile(depths, 60) if len(depths) else np.nan
    return Signal(breathing.values / typical, breathing.rate_hz)


def correct_belt_polarity(thorax: Signal, abdomen: Signal) -> Signal:
    """The abdomen, turned over if it opposes the chest nearly all night: it is wired backwards."""
    products = np.sign(thorax.values * abdomen.values)
    is_backwards = np.nansum(products) < -0.4 * np.isfinite(products).sum()
    return replace(abdomen, values=-abdomen.values) if is_backwards else abdomen


def airflow_to_volume(airflow: Signal) -> Signal:
    """Airflow leads the belts by a quarter of a breath, and its sum does not."""
    summed = np.where(np.isnan(airflow.values), np.nan, np.nancumsum(airflow.values))
    return scale_to_typical_breath(
        replace(airflow, values=band_pass(summed, airflow.rate_hz, 0.08, 2))
    )


def cheyne_stokes_runs(breathing: Signal) -> list[Event]:
    """Five or more cycles of 45 to 180 s in which breaths swell gradually, fade and nearly stop.

    An obstruction ends abruptly, so its deepest breaths come first and not in the middle.
    """
    rate_hz, found = breathing.rate_hz, []
    depth = breath_depth(breathing, typical_period_s(breathing)).values
    for run in find_runs(np.isfinite(depth)):
        smooth = ndimage.gaussian_filter1d(depth[run], 2 * rate_hz)
        slow = ndimage.gaussian_filter1d(smooth, 8 * rate_hz)
        lows, _ = signal.find_peaks(
            -slow, distance=0.7 * CYCLE_RANGE_S[0] * rate_hz, prominence=0.1
        )
        fits = [_swells(smooth[a:b], rate_hz) for a, b in pairwise(lows)]
        for cycles in find_runs(np.array(fits, bool)):
            if cycles.stop - cycles.start >= _FEWEST_CYCLES:
                onset_s, end_s = (run.start + lows[[cycles.start, cycles.stop]]) / rate_hz
                found.append(Event(onset_s, end_s - onset_s, "cheyne_stokes", source="psg"))
    return found


def amplitude_runs(
    depth: Signal, movements: Sequence[Event], *, share: float, least_s: float
) -> list[Event]:
    """Where breaths are under, or over, a share of their mean in the minutes around them.

    Nam et al. (2016) call under 75% an apnea and over 140% an arousal, away from movements.
    """
    found, rate_hz = [], depth.rate_hz
    starts_s = np.array([movement.onset_s for movement in movements])
    for run in find_runs(np.isfinite(depth.values)):
        usual = ndimage.median_filter(depth.values[run], round(120 * rate_hz) | 1, mode="mirror")
        beyond = np.sign(share - 1) * (depth.values[run] - share * usual) > 0
        for span in find_runs(beyond):
            onset_s, end_s = (run.start + span.start) / rate_hz, (run.start + span.stop) / rate_hz
            if end_s - onset_s >= least_s and not np.any(np.abs(starts_s - end_s) < 3):
                name, side = ("arousal", "over") if share > 1 else ("apnea", "under")
                rule = f"amplitude_{side}_{100 * share:.0f}"
                found.append(Event(onset_s, round(end_s - onset_s, 2), name, 0.5, "psg", rule))
    return found


def _swells(depth: Floats, rate_hz: float) -> bool:
    """Whether one cycle, from pause to pause, has the shape of a spindle."""
    if not CYCLE_RANGE_S[0] * 0.9 <= len(depth) / rate_hz <= CYCLE_RANGE_S[1] * 1.1:
        return False
    (breathing,) = np.nonzero(depth > 0.25 * depth.max())
    (deep,) = np.nonzero(depth > 0.8 * depth.max())
    rise_s, fall_s = (deep[0] - breathing[0]) / rate_hz, (breathing[-1] - deep[-1]) / rate_hz
    is_paused = max(depth[0], depth[-1]) < 0.25 * depth.max()
    return bool(is_paused and min(rise_s, fall_s) > 6 and rise_s > 0.6 * fall_s)


def _rhythmic(sensor: Signal) -> Mask:
    """Where the spectrum of the quarter of an hour around has a peak at the pace of breathing."""
    rate_hz, rhythmic = sensor.rate_hz, np.zeros(len(sensor.values), bool)
    for run in find_runs(np.isfinite(sensor.values)):
        if (size_s := (run.stop - run.start) / rate_hz) < 15:
            continue
        windows, size = (
            split_evenly(run, _WINDOW_S * rate_hz),
            min(round(24 * rate_hz), run.stop - run.start),
        )
        frequencies = np.fft.rfftfreq(size, 1 / rate_hz)[2:]
        spectra = np.log([_spectrum(sensor.values[window], size)[2:] for window in windows])
        spectra = ndimage.uniform_filter1d(spectra, _AVERAGED, axis=0, mode="mirror")
        least = _STANDS_OUT * (_AVERAGED * _WINDOW_S / min(_AVERAGED * _WINDOW_S, size_s)) ** 0.45
        for window, spectrum in zip(windows, spectra, strict=True):
            # Hiss and drift have no peak at any tilt. Apneas add a slope that would hide one.
            tilted = (spectrum + np.log(frequencies))[frequencies < 0.45]
            rises = (
                signal.peak_prominences(x, signal.find_peaks(x)[0])[0]
                for x in (spectrum[frequencies < 1], tilted)
            )
            rhythmic[window] = max(each.max(initial=0) for each in rises) > least
    return rhythmic


def _spectrum(values: Floats, size: int) -> Floats:
    """It has a floor far under the signal, so that rounding errors make no peak."""
    power = signal.welch(values, nperseg=size, detrend="linear")[1]
    return power + 1e-14 * (values @ values) + 1e-300


def combine_belts(thorax: Signal, abdomen: Signal) -> Signal:
    """Take the mean of both belts, or the one that works."""
    both = (thorax.values + abdomen.values) / 2
    return replace(
        thorax, values=np.where(np.isnan(both), np.fmax(thorax.values, abdomen.values), both)
    )
