"""Waveform and rate against the belts that drove a replay: python -m validation.waveforms"""

from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

import somnocam
from somnocam.types import EPOCH_S, Floats
from training.common import in_parallel
from validation.common import options, print_table, window_correlations
from validation.replay import CAMERAS, Replay


def belt_rates_bpm(belt: Floats, rate_hz: float) -> Floats:
    """Each epoch's mean rate from the belt's phase: a method that somnocam does not use."""
    narrow = signal.sosfiltfilt(
        signal.butter(2, (0.12, 0.4), "band", fs=rate_hz, output="sos"), belt
    )
    turns = np.unwrap(np.angle(signal.hilbert(narrow))) / (2 * np.pi)
    return 60 * rate_hz * np.gradient(turns).reshape(-1, round(EPOCH_S * rate_hz)).mean(axis=1)


def measure(replay: Replay, data: Path, cache: Path) -> dict[str, object]:
    night = somnocam.analyze(replay.render(data, cache))
    if replay.night == "none":
        rate_bpm, status = night.summary["breathing"]["rate_bpm"], night.summary["osa"]["status"]
        return {"Camera": replay.camera, "Rate": rate_bpm, "Status": status}
    breathing = night.signals["Breathing"]
    belt = replay.belts(data, breathing.times_s).sum(axis=0)
    rates_bpm = np.array([epoch.breathing_rate_bpm for epoch in night.epochs], float)
    errors = np.abs(rates_bpm - belt_rates_bpm(belt, breathing.rate_hz))
    given = np.isfinite(errors)
    correlations = window_correlations(breathing.values, belt, round(120 * breathing.rate_hz))
    return {
        "Camera": replay.camera,
        "Breath (px)": replay.amplitude_px,
        "Correlation": f"{np.median(correlations):.2f}",
        "Epochs with a rate": f"{given.sum()} of {len(given)}",
        "Of those, within 1/min": f"{np.mean(errors[given] <= 1):.0%}" if given.any() else None,
        "Within 3/min": f"{np.mean(errors[given] <= 3):.0%}" if given.any() else None,
        "Usable": f"{night.signals['Usable'].values.mean():.0%}",
        "Events": night.summary["respiratory"]["event_count"],
    }


def main() -> None:
    chosen = options(__doc__)
    breathing = [Replay("c01", camera, 7200, 20) for camera in CAMERAS]
    breathing += [
        Replay("c01", camera, 7200, 20, amplitude_px=0.5, radius=0.03) for camera in CAMERAS
    ]
    for replays in (breathing, [Replay("none", camera, 0, 5) for camera in CAMERAS]):
        work = partial(measure, data=chosen.data, cache=chosen.cache)
        print_table(in_parallel(work, replays, chosen.workers))


if __name__ == "__main__":
    main()
