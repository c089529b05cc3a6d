"""Evaluate a simulated lab's cohort, and picture the page: python -m tools.simulated_cohort

Every signal is made up, so the figures on the page show its layout and nothing about accuracy.
"""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import edfio
import numpy as np
from scipy import ndimage

import somnocam
from benchmarks.common import option_parser
from somnocam.formats.tables.spreadsheet import write_csv
from somnocam.pipelines.simulate import CAMERAS, render_night
from somnocam.signals.spans import find_runs, spans_to_mask
from somnocam.simulate.camera import record_frames
from somnocam.simulate.physiology import Sleeper
from somnocam.simulate.script import Script, random_script, with_postures
from somnocam.types import EPOCH_S, RESPIRATORY_TYPES, STAGES, Event, Indices, Signal
from tests.sleepers import eeg, oxygen, pulses
from training.common import in_parallel
from validation.command import run_from_options

AHIS = 0, 2, 3, 8, 10, 13, 18, 22, 27, 35, 45, 55
START = datetime(2026, 1, 31, 23)
MINUTES = 70


def random_hypnogram(rng: np.random.Generator) -> Indices:
    """Return a short night of W, N1, N2, N3 and R, with one to three awakenings."""
    stages = np.repeat([0, 1, 2, 3, 2, 4], [rng.integers(4, 30), 6, 30, 24, 16, 2 * MINUTES])
    for start in rng.choice(np.arange(45, 130, 20), rng.integers(1, 4), replace=False):
        stages[start : start + rng.integers(2, 13)] = 0
    return stages[: 2 * MINUTES]


def script_of(stages: Indices, ahi: float, rng: np.random.Generator) -> Script:
    """Return a night whose sleeper fidgets through most of the wake, and has events only asleep."""
    events = [
        event
        for event in random_script(60 * MINUTES, ahi, rng).events
        if stages[int(event.onset_s // EPOCH_S)] > 0
    ]
    for run in find_runs(stages == 0):
        onsets_s = np.arange(EPOCH_S * run.start, EPOCH_S * run.stop - rng.uniform(10, 90), 14)
        events += [Event(float(at), rng.uniform(4, 8), "limb_movement") for at in onsets_s]
    return with_postures(Script(60 * MINUTES, tuple(events)), rng)


def write_psg(
    path: Path, script: Script, stages: Indices, belts: tuple[Signal, Signal], seed: int
) -> None:
    """Write an EDF of made-up belts, airflow, SpO2, ECG and EEG that follow a script."""
    rng = np.random.default_rng(seed)
    length_s = int(script.duration_s)
    chest, abdomen = (replace(belt, values=belt.values[: 10 * length_s]) for belt in belts)
    events = script.of_type(*RESPIRATORY_TYPES)
    apneas = script.of_type(*RESPIRATORY_TYPES[:-1])
    flow = (chest.values + abdomen.values) * ~spans_to_mask(apneas, len(chest.values), 10)
    beats_s = np.arange(1.0, length_s - 1)
    slow = np.array([3, 2, 1.2, 0.8, 2.5])[stages[(beats_s // EPOCH_S).astype(int)]]
    sway = ndimage.gaussian_filter1d(rng.normal(size=len(beats_s)), 1.5) * slow / 25
    beats_s += sway + 0.02 * np.interp(beats_s, chest.times_s, chest.values)
    falls_s = [event.end_s + 15 for event in events if rng.random() < 0.5 + 0.5 * rng.random()]
    mistaken = np.where(rng.random(len(stages)) < 0.05, rng.integers(5, size=len(stages)), stages)
    signals = {
        "Thorax": chest,
        "Abdomen": abdomen,
        "Airflow": Signal(flow + rng.normal(0, 0.01, len(flow)), 10),
        "SpO2": oxygen(length_s, falls_s),
        "ECG": pulses(beats_s, length_s, 200, 0.012),
        "C4-M1": eeg(mistaken, seed=seed),
    }
    edfio.Edf(
        [
            edfio.EdfSignal(each.values, each.rate_hz, label=label, physical_dimension=each.unit)
            for label, each in signals.items()
        ],
        recording=edfio.Recording(startdate=START.date()),
        starttime=START.time(),
    ).write(path)


def write_night(folder: Path, number: int) -> dict[str, object]:
    """Write a night's video, PSG, scoring and wrist counts, and return its manifest's row."""
    rng = np.random.default_rng(number)
    name = f"simulated{number + 1:02}"
    stages = random_hypnogram(rng)
    script = script_of(stages, AHIS[number], rng)
    device = replace(CAMERAS["lab"], width=320, fps=5)
    frames, belts = render_night(script, replace(Sleeper.random(rng), stirs=1), device, rng)
    video = folder / f"{name}.mp4"
    if not video.exists():
        record_frames(frames, device, video, rng)
    rng = np.random.default_rng(number)
    write_psg(folder / f"{name}.edf", script, stages, belts, number)
    spans = [Event(EPOCH_S * index, EPOCH_S, STAGES[stage]) for index, stage in enumerate(stages)]
    spans += script.of_type(*RESPIRATORY_TYPES, "arousal")
    spans += [Event(part.onset_s, part.duration_s, part.posture) for part in script.postures]
    rows = ({"onset_s": s.onset_s, "duration_s": s.duration_s, "type": s.type} for s in spans)
    write_csv(folder / f"{name}.csv", ["onset_s", "duration_s", "type"], rows)
    moving = spans_to_mask(script.of_type("limb_movement", "posture_change"), 60 * MINUTES, 1)
    counts = rng.poisson(moving.reshape(-1, 60).sum(axis=1) * rng.uniform(10, 25))
    rows = ({"time": START + timedelta(minutes=n), "activity": c} for n, c in enumerate(counts))
    write_csv(folder / f"{name}-wrist.csv", ["time", "activity"], rows)
    files = f"{name}.mp4", f"{name}.edf", f"{name}.csv", f"{name}-wrist.csv"
    row = dict(zip(("video", "psg", "scoring", "actigraphy"), files, strict=True))
    return {**row, "ahi": None if script.ahi else 0}  # a hypnogram alone does not say so


def take_picture(page: Path, picture: Path) -> None:
    """Save a picture of a whole page."""
    from tests.service.serving import chromium

    with chromium() as browser:
        tab = browser.new_page(viewport={"width": 900, "height": 900})
        tab.goto(page.absolute().as_uri())
        tab.screenshot(path=picture, full_page=True)


def main() -> None:
    """Write the cohort, and evaluate it."""
    own = option_parser(__doc__)
    own.add_argument("--picture", type=Path, help="Where to save a picture of the page.")
    chosen = own.parse_args()
    folder = run_from_options(chosen).cache / "cohort"
    folder.mkdir(exist_ok=True)
    rows = in_parallel(partial(write_night, folder), range(len(AHIS)), chosen.workers)
    manifest = folder / "nights.csv"
    write_csv(manifest, list(rows[0]), rows)
    page = folder / "evaluation.html"
    somnocam.evaluate(manifest, output=page, log=print)
    print(f"The page is {page}")
    if chosen.picture:
        take_picture(page, chosen.picture)


if __name__ == "__main__":
    main()
