"""The waveform and the rate against the belts that drove a replay."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

import somnocam
from somnocam.types import EPOCH_S, Floats
from training.common import in_parallel
from validation.columns import FIXED, HIGHER, LOWER
from validation.replay import CAMERAS, REPLAY_DATA, Replay
from validation.tables import Rows, Run, table

_WINDOW_S = 120
_COLUMNS = {
    "Camera": FIXED,
    "Breath (px)": FIXED,
    "Correlation": HIGHER,
    "Epochs with a rate": HIGHER,
    "Of those, within 1/min": HIGHER,
    "Usable": HIGHER,
    "Events": LOWER,
}


def belt_rates_bpm(belt: Floats, rate_hz: float) -> Floats:
    """Return each epoch's mean rate from the belt's phase, a method that somnocam does not use."""
    band = signal.butter(2, (0.12, 0.4), "band", fs=rate_hz, output="sos")
    phase = np.angle(signal.hilbert(signal.sosfiltfilt(band, belt)))
    breaths_per_sample = np.gradient(np.unwrap(phase) / (2 * np.pi))
    return 60 * rate_hz * breaths_per_sample.reshape(-1, round(EPOCH_S * rate_hz)).mean(axis=1)


def window_correlations(found: Floats, truth: Floats, size: int) -> Floats:
    """Return the signed correlation in each whole window. One with no waveform scores 0."""
    count = min(len(found), len(truth)) // size

    def centred_windows(values: Floats) -> Floats:
        windows = np.nan_to_num(values[: count * size]).reshape(count, size)
        return windows - windows.mean(axis=1, keepdims=True)

    first = centred_windows(found)
    second = centred_windows(truth)
    norms = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return (first * second).sum(axis=1) / (norms + 1e-12)


def measure(replay: Replay, data: Path, cache: Path) -> dict[str, object]:
    """Return a replay's figures by column, or its rate and status if nothing breathes in it."""
    night = somnocam.analyze(replay.render(data, cache))
    summary = night.summary
    if replay.night == "none":
        return {"Rate": summary["breathing"]["rate_bpm"], "Status": summary["osa"]["status"]}
    breathing = night.signals["Breathing"]
    belt = replay.belts(data, breathing.times_s).sum(axis=0)
    rates_bpm = np.array([epoch.breathing_rate_bpm for epoch in night.epochs], float)
    errors = np.abs(rates_bpm - belt_rates_bpm(belt, breathing.rate_hz))
    errors = errors[np.isfinite(errors)]
    correlations = window_correlations(breathing.values, belt, round(_WINDOW_S * breathing.rate_hz))
    return {
        "Camera": replay.camera,
        "Breath (px)": replay.amplitude_px,
        "Correlation": f"{np.median(correlations):.2f}",
        "Epochs with a rate": f"{len(errors)} of {len(rates_bpm)}",
        "Of those, within 1/min": f"{np.mean(errors <= 1):.0%}" if len(errors) else None,
        "Usable": f"{night.signals['Usable'].values.mean():.0%}",
        "Events": summary["respiratory"]["event_count"],
    }


@table("waveforms", _COLUMNS, cpu_min=6, data=REPLAY_DATA)
def waveform_and_rate(run: Run) -> Rows:
    """Replay twenty minutes of one healthy person through each camera, 640 pixels wide.

    The correlation is with the sum of the belts, as the median of 2 min windows. The 0.5 pixel
    breaths also move only a quarter of the area.
    """
    replays = [Replay("c01", camera, 7200, 20) for camera in CAMERAS]
    for camera in CAMERAS:
        replays.append(Replay("c01", camera, 7200, 20, amplitude_px=0.5, radius=0.03))
    work = partial(measure, data=run.data, cache=run.cache)
    for figures in in_parallel(work, replays, run.workers):
        yield [figures[column] for column in _COLUMNS]
