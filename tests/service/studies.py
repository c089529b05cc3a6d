"""A PSG, a scoring and an oximeter's file that go with the OSA sample."""

import json
from datetime import date, datetime, timedelta

import edfio
import numpy as np

from tests.conftest import ROOT

SAMPLE, HEALTHY = (ROOT / f"sample_videos/simulated_{name}.mp4" for name in ("osa", "healthy"))
PSG_START = datetime(2026, 1, 31, 22, 30)
LEAD_S = 120
LENGTH_S = 1800
CODE = "MCH-0234567"
EVENTS = [
    event
    for event in json.loads(SAMPLE.with_suffix(".truth.json").read_text())["events"]
    if event["type"].endswith("pnea")
]


def oxygen(lead_s):
    """It falls from 96% to 89% after each event, and is given once a second."""
    times_s = np.arange(LENGTH_S) - lead_s
    values = np.full(LENGTH_S, 96.0)
    for event in EVENTS:
        after_s = times_s - event["onset_s"] - event["duration_s"]
        values = np.minimum(values, np.interp(after_s, [-4, 10, 14, 22], [96, 89, 89, 96]))
    return values


def write_psg(path, night, first_s=0, last_s=LENGTH_S):
    """It starts `LEAD_S` before the video, and its belt is what the camera saw."""
    seen = np.nan_to_num(night.signals["Breathing"].values)
    belt = np.pad(seen, (5 * LEAD_S, 5 * (LENGTH_S - LEAD_S) - len(seen)), "reflect")
    channels = [
        edfio.EdfSignal(values[rate * first_s : rate * last_s], rate, label=label, **more)
        for label, values, rate, more in [
            ("Thorax", belt, 5, {}),
            ("Belt 2", 0.5 * belt, 5, {}),
            ("Nasal Pressure", np.gradient(belt), 5, {}),
            ("SpO2", oxygen(LEAD_S), 1, {"physical_dimension": "%", "physical_range": (0, 100)}),
        ]
    ]
    edfio.Edf(
        channels,
        patient=edfio.Patient(code=CODE, name="Not_To_Be_Shown", birthdate=date(1970, 1, 1)),
        recording=edfio.Recording(startdate=PSG_START.date()),
        starttime=(PSG_START + timedelta(seconds=first_s)).time(),
    ).write(path)
    return path


def write_study(folder, night):
    folder.mkdir(parents=True, exist_ok=True)
    rows = [f"{e['onset_s'] + LEAD_S},{e['duration_s']},{e['type']}" for e in EVENTS]
    rows += ["0,180,W", "180,120,N1", "300,600,N2", "900,300,N3", "1200,600,R"]
    scoring = folder / "scoring.csv"
    scoring.write_text("\n".join(["onset_s,duration_s,type", *rows]))
    return write_psg(folder / "psg.edf", night), scoring


def write_oximeter(path, start):
    moments = (start + timedelta(seconds=second) for second in range(LENGTH_S))
    rows = (
        f"{at:%H:%M:%S %b %d %Y},{value:.0f},60"
        for at, value in zip(moments, oxygen(0), strict=True)
    )
    path.write_text("\n".join(["Time,Oxygen Level,Pulse Rate", *rows]))
    return path
