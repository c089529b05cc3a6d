"""Breathing from belts, airflow or a mat, made ready for the same detector as a camera's.

Two patterns are looked for only in these sensors: Cheyne-Stokes breathing, and the runs of shallow
and of deep breaths that Nam et al. (2016) find with a mat.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

from somnocam.core.arrays import Floats, Mask, Signal
from somnocam.core.events import Event
from somnocam.signals.breathing.breaths import band_pass, breath_depth, typical_period_s
from somnocam.signals.spans import find_runs, split_evenly

# Judgement: a sensor that is flat for longer than this is off.
_DEAD_S = 90
# Judgement: belts whose signs disagree this much over a night are wired against each other.
_BACKWARDS = -0.4
# Judgement: a sensor shows breathing if a peak stands out by this natural log in the mean of the
# spectra of so many windows of this length.
_STANDS_OUT = 0.6
_AVERAGED_WINDOWS = 7
_WINDOW_S = 120
_SEGMENT_S = 24  # of Welch's method
_SHORTEST_RUN_S = 15

# Judgement: Cheyne-Stokes breathing has at least this many cycles of this length. In each, the
# depth takes some seconds to rise from a pause to its crest, and to fall back.
_FEWEST_CYCLES = 5
_SHORTEST_CYCLE_S = 45
_LONGEST_CYCLE_S = 180
_PAUSE_SHARE = 0.25  # of the cycle's deepest breath
_CREST_SHARE = 0.8
_GRADUAL_S = 6
_LEAST_RISE_PER_FALL = 0.6

# Judgement: a mat's usual depth is taken over this time, and a run must end clear of a movement.
_USUAL_DEPTH_S = 120
_NEAR_MOVEMENT_S = 3


def as_breathing(sensor: Signal) -> Signal:
    """Return a sensor's waveform, scaled so that a typical breath spans 1.

    It is NaN where the sensor is off or only hisses.
    """
    values = band_pass(sensor.values, sensor.rate_hz, 0.03, 2)
    values[~_shows_rhythm(sensor)] = np.nan
    steps = np.abs(np.diff(sensor.values, prepend=np.nan))
    is_flat = steps <= 1e-9 * np.nanmax(np.abs(values), initial=0)
    for run in find_runs(is_flat):
        if run.stop - run.start > _DEAD_S * sensor.rate_hz:
            values[run] = np.nan
    return scale_to_typical_breath(Signal(values, sensor.rate_hz))


def scale_to_typical_breath(breathing: Signal) -> Signal:
    """Return a waveform in which the 60th percentile of the breaths' depth is 1."""
    depths = breath_depth(breathing, typical_period_s(breathing)).values
    depths = depths[depths > 0]
    typical = np.percentile(depths, 60) if len(depths) else np.nan
    return Signal(breathing.values / typical, breathing.rate_hz)


def correct_belt_polarity(thorax: Signal, abdomen: Signal) -> Signal:
    """Return the abdomen, inverted if it opposes the chest nearly all night.

    Such a belt is wired backwards.
    """
    agreement = np.sign(thorax.values * abdomen.values)
    if np.nansum(agreement) < _BACKWARDS * np.isfinite(agreement).sum():
        return replace(abdomen, values=-abdomen.values)
    return abdomen


def combine_belts(thorax: Signal, abdomen: Signal) -> Signal:
    """Return the mean of both belts, or the one that works."""
    both = (thorax.values + abdomen.values) / 2
    either = np.fmax(thorax.values, abdomen.values)
    return replace(thorax, values=np.where(np.isnan(both), either, both))


def airflow_to_volume(airflow: Signal) -> Signal:
    """Return the integral of airflow, scaled so that a typical breath spans 1.

    Airflow leads the belts by a quarter of a breath, and its integral does not.
    """
    volume = np.where(np.isnan(airflow.values), np.nan, np.nancumsum(airflow.values))
    filtered = band_pass(volume, airflow.rate_hz, 0.08, 2)
    return scale_to_typical_breath(replace(airflow, values=filtered))


def cheyne_stokes_runs(breathing: Signal) -> list[Event]:
    """Return the runs of five or more cycles of 45 to 180 s that swell, fade and nearly stop.

    An obstruction ends abruptly, so its deepest breaths come first and not in the middle.
    """
    rate_hz = breathing.rate_hz
    depth = breath_depth(breathing, typical_period_s(breathing)).values
    events = []
    for run in find_runs(np.isfinite(depth)):
        smooth = ndimage.gaussian_filter1d(depth[run], 2 * rate_hz)
        slow = ndimage.gaussian_filter1d(smooth, 8 * rate_hz)
        distance = 0.7 * _SHORTEST_CYCLE_S * rate_hz
        troughs, _ = signal.find_peaks(-slow, distance=distance, prominence=0.1)
        fits = [_waxes_and_wanes(smooth[start:stop], rate_hz) for start, stop in pairwise(troughs)]
        for cycles in find_runs(np.array(fits, bool)):
            if cycles.stop - cycles.start >= _FEWEST_CYCLES:
                onset_s = (run.start + troughs[cycles.start]) / rate_hz
                end_s = (run.start + troughs[cycles.stop]) / rate_hz
                events.append(Event(onset_s, end_s - onset_s, "cheyne_stokes", source="psg"))
    return events


def amplitude_runs(
    depth: Signal, movements: Sequence[Event], *, share: float, least_s: float
) -> list[Event]:
    """Return the runs in which breaths are under, or over, a share of the median around them.

    Nam et al. (2016) call under 75% an apnea and over 140% an arousal, away from movements.
    """
    rate_hz = depth.rate_hz
    seeks_deep = share > 1
    event_type = "arousal" if seeks_deep else "apnea"
    side = "over" if seeks_deep else "under"
    rule = f"amplitude_{side}_{100 * share:.0f}"
    movement_onsets_s = np.array([movement.onset_s for movement in movements])
    window = round(_USUAL_DEPTH_S * rate_hz) | 1  # odd, so that it is centred
    events = []
    for run in find_runs(np.isfinite(depth.values)):
        values = depth.values[run]
        limit = share * ndimage.median_filter(values, window, mode="mirror")
        for span in find_runs(values > limit if seeks_deep else values < limit):
            onset_s = (run.start + span.start) / rate_hz
            end_s = (run.start + span.stop) / rate_hz
            ends_in_movement = np.any(np.abs(movement_onsets_s - end_s) < _NEAR_MOVEMENT_S)
            if end_s - onset_s >= least_s and not ends_in_movement:
                duration_s = round(end_s - onset_s, 2)
                events.append(Event(onset_s, duration_s, event_type, 0.5, "psg", rule))
    return events


def _waxes_and_wanes(depth: Floats, rate_hz: float) -> bool:
    """Return whether one cycle of the depth, from pause to pause, has the shape of a spindle."""
    if not _SHORTEST_CYCLE_S * 0.9 <= len(depth) / rate_hz <= _LONGEST_CYCLE_S * 1.1:
        return False
    pause_limit = _PAUSE_SHARE * depth.max()
    breathing = np.flatnonzero(depth > pause_limit)
    crest = np.flatnonzero(depth > _CREST_SHARE * depth.max())
    rise_s = (crest[0] - breathing[0]) / rate_hz
    fall_s = (breathing[-1] - crest[-1]) / rate_hz
    is_paused = max(depth[0], depth[-1]) < pause_limit
    is_gradual = min(rise_s, fall_s) > _GRADUAL_S and rise_s > _LEAST_RISE_PER_FALL * fall_s
    return bool(is_paused and is_gradual)


def _shows_rhythm(sensor: Signal) -> Mask:
    """Mark where the spectrum of the quarter of an hour around has a peak at a breathing rate."""
    rate_hz = sensor.rate_hz
    rhythmic = np.zeros(len(sensor.values), bool)
    for run in find_runs(np.isfinite(sensor.values)):
        length = run.stop - run.start
        if length / rate_hz < _SHORTEST_RUN_S:
            continue
        windows = split_evenly(run, _WINDOW_S * rate_hz)
        segment = min(round(_SEGMENT_S * rate_hz), length)
        # The two lowest bins hold only drift.
        frequencies_hz = np.fft.rfftfreq(segment, 1 / rate_hz)[2:]
        spectra = np.log(_power_spectra(sensor.values, windows, segment)[:, 2:])
        spectra = ndimage.uniform_filter1d(spectra, _AVERAGED_WINDOWS, axis=0, mode="mirror")
        # The spectrum of a shorter run is noisier, so its peak must stand out more.
        full_s = _AVERAGED_WINDOWS * _WINDOW_S
        least = _STANDS_OUT * (full_s / min(full_s, length / rate_hz)) ** 0.45
        for window, spectrum in zip(windows, spectra, strict=True):
            # Hiss and drift have no peak at any tilt. Apneas add a slope that would hide one.
            plain = spectrum[frequencies_hz < 1]
            tilted = (spectrum + np.log(frequencies_hz))[frequencies_hz < 0.45]
            rhythmic[window] = max(_top_prominence(plain), _top_prominence(tilted)) > least
    return rhythmic


def _top_prominence(spectrum: Floats) -> float:
    peaks, _ = signal.find_peaks(spectrum)
    prominences, _, _ = signal.peak_prominences(spectrum, peaks)
    return prominences.max(initial=0)


def _power_spectra(values: Floats, windows: Sequence[slice], segment: int) -> Floats:
    """Return Welch's spectrum of each window, with shape (windows, frequencies).

    Each has a floor, so that rounding errors make no peak.
    """
    lengths = np.array([window.stop - window.start for window in windows])
    spectra = np.empty((len(windows), segment // 2 + 1))
    # Windows of the same length are transformed together, which is much faster.
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length).tolist()
        parts = np.array([values[windows[row]] for row in rows])
        _, power = signal.welch(parts, nperseg=segment, detrend="linear")
        energy = np.square(parts).sum(axis=1, keepdims=True)
        spectra[rows] = power + 1e-14 * energy + 1e-300
    return spectra
