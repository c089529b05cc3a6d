"""Simulated nights against the simulator's truth."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import somnocam
from somnocam import Event
from somnocam.core.progress import no_progress
from somnocam.pipelines.simulate import write_simulation
from somnocam.signals.agreement import match_events
from somnocam.types import EPOCH_S, RESPIRATORY_TYPES
from training.common import in_parallel
from validation.columns import CONTEXT, FIXED, HIGHER, LOWER
from validation.tables import ROOT, Rows, Run, table

SAMPLES = ROOT / "sample_videos"


def true_events(name: str) -> list[Event]:
    """Return the respiratory events that were simulated in a sample."""
    truth = json.loads((SAMPLES / f"{name}.truth.json").read_text())
    return [Event(**event) for event in truth["events"] if event["type"] in RESPIRATORY_TYPES]


@table(
    "samples",
    {
        "Sample": FIXED,
        "Events": FIXED,
        "Found": HIGHER,
        "Right type": HIGHER,
        "False": LOWER,
        "Likeliest": FIXED,
        "Probability": HIGHER,
    },
    cpu_min=1,
)
def sample_events(run: Run) -> Rows:
    """Match the two samples' events with their truth, one to one by overlap."""
    for video in sorted(SAMPLES.glob("*.mp4")):
        night = somnocam.analyze(video)
        truth = true_events(video.stem)
        found = night.respiratory
        pairs = match_events(truth, found)
        right_types = sum(
            truth[first].type == found[second].type for first, second in pairs.items()
        )
        severity = night.summary["osa"]["severity"]
        likeliest = max(severity, key=severity.get)
        yield (
            f"`{video.name}`",
            len(truth),
            len(pairs),
            right_types,
            len(found) - len(pairs),
            likeliest,
            f"{severity[likeliest]:.2f}",
        )


def positional_row(is_positional: bool, minutes: float = 80) -> list[object]:
    """Simulate and analyse a night, and return its row of the table "positional"."""
    with TemporaryDirectory() as folder:
        video = Path(folder, "night.mp4")
        script, _ = write_simulation(
            video,
            minutes=minutes,
            ahi=30,
            camera="home",
            width=320,
            fps=5,
            seed=9003,
            positional=is_positional,
            progress=no_progress,
        )
        night = somnocam.analyze(video)
    posture = night.summary["posture"]
    right_epochs = 0
    for epoch in night.epochs:
        right_epochs += epoch.posture == script.posture_at(epoch.onset_s + EPOCH_S / 2)
    return [
        "Only when supine" if is_positional else "In every posture",
        f"{right_epochs / len(night.epochs):.0%}",
        posture["events_per_hour"]["supine"],
        posture["events_per_hour"]["non_supine"],
        "yes" if posture["positional"] else "no",
    ]


@table(
    "positional",
    {
        "Events": FIXED,
        "Right posture": HIGHER,
        "Supine (/h)": CONTEXT,
        "Other (/h)": CONTEXT,
        "Flagged": FIXED,
    },
    cpu_min=4,
)
def positional_apnea(run: Run) -> Rows:
    """Simulate two nights of 80 min, of which one has events only when the sleeper is supine."""
    return in_parallel(positional_row, (True, False), run.workers)
