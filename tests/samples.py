"""Stand-ins that spare tests an analysis of the simulated samples."""

import filecmp
import shutil

import somnocam
from tests.conftest import ROOT
from tests.results import changed

OSA_SAMPLE = ROOT / "sample_videos/simulated_osa.mp4"


def as_calm(osa_night):
    """Return the OSA sample's night with the summary of a night without apnea.

    A verdict and the trends read only the summary, so its events are left as they are.
    """
    posture = osa_night.summary["posture"]
    return changed(
        osa_night,
        respiratory={
            "event_count": 0,
            "expected_count": 0.4,
            "events_per_hour": 1.0,
            "events_per_hour_range": [0.0, 9.0],
        },
        osa={
            "probability": 0.02,
            "severity": {"normal": 0.9, "mild": 0.08, "moderate": 0.01, "severe": 0.01},
        },
        posture={
            "event_counts": dict.fromkeys(posture["event_counts"], 0),
            "events_per_hour": dict.fromkeys(posture["events_per_hour"]),
        },
    )


def reuse_osa_result(monkeypatch, osa_night):
    """Make `somnocam.analyze(sample, folder)` copy what that very call gave for `osa_night`."""

    def copy_result(video, output):
        assert filecmp.cmp(video, OSA_SAMPLE, shallow=False)
        return somnocam.load(shutil.copytree(osa_night.path, output))

    monkeypatch.setattr(somnocam, "analyze", copy_result)
