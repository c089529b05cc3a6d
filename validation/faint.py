"""Faint breathing in replays, and video in which nothing breathes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import somnocam
from somnocam.formats.video.decode import read_pictures
from somnocam.types import RATE_HZ, Floats
from somnocam.vision.activity.movements import measure_activity
from somnocam.vision.breathing.patches import OWN_ZONE, find_patches
from somnocam.vision.breathing.still_periods import find_still_periods
from somnocam.vision.flow import tile_motion
from training.common import in_parallel
from validation.clips import faint_clips, mover_clips, sized_clips, still_clips, true_rate_bpm
from validation.columns import CONTEXT, FIXED, HIGHER, LOWER, higher_if, nearer_to
from validation.real_clips import warns_of_second_sleeper
from validation.replay import REPLAY_DATA, Replay
from validation.tables import Rows, Run, table

GATES = (1, 2, 3.5, 5, 8)
_MOVER_NAMES = {"fan": "A fan", "curtain": "A curtain", "flicker": "A flickering lamp"}
_FADING_STARTS_S = {"psg999": 3600, "a01": 7200}
_FADING_SIZES_PX = (0.3, 0.4, 0.5, 0.7, 1.0, 1.3)
# In the last three, the belts' speed makes the breaths beat against the keyframes.
_FAINT_HEALTHY = (
    Replay("c01", "relay", 7200, 30, amplitude_px=0.4, radius=0.03),
    Replay("c03", "relay", 7200, 30, amplitude_px=0.5, radius=0.03),
    Replay("b01", "relay", 7200, 30, amplitude_px=0.4, radius=0.03),
    Replay("c03", "relay", 3600, 20, amplitude_px=0.4, radius=0.03, speed=1.3),
    Replay("c01", "relay", 14400, 20, amplitude_px=0.35, radius=0.035, speed=1.42),
    Replay("c01", "home", 20000, 20, amplitude_px=0.3, radius=0.03, speed=0.8),
)


def summary_of(clip: Replay, data: Path, cache: Path) -> dict:
    """Return the summary of a replay, analysed with no options."""
    return somnocam.analyze(clip.render(data, cache)).summary


def _summaries(clips: Sequence[Replay], run: Run) -> list[dict]:
    return in_parallel(partial(summary_of, data=run.data, cache=run.cache), clips, run.workers)


def _rate_errors_bpm(clips: Sequence[Replay], summaries: Sequence[dict], data: Path) -> Floats:
    """Return the absolute error of each clip that has a rate."""
    found_bpm = np.array([summary["breathing"]["rate_bpm"] for summary in summaries], float)
    true_bpm = np.array([true_rate_bpm(clip, data) for clip in clips])
    return np.abs(found_bpm - true_bpm)[np.isfinite(found_bpm)]


@table(
    "faint",
    {
        "Clips": FIXED,
        "People": FIXED,
        "Pictures": FIXED,
        "With a rate": HIGHER,
        "Mean error (/min)": LOWER,
        "Largest": LOWER,
        "Second sleepers": LOWER,
    },
    cpu_min=5,
    data=REPLAY_DATA,
)
def faint_breathing(run: Run) -> Rows:
    """Find the rate in one-minute clips through the `relay` camera.

    There are 30 at each of three settings that resemble real home cameras: breaths of 0.35-0.45
    pixels, in patches with a radius of 16-22 pixels. Each is a minute in which the belts have a
    steady rate. Most misses are of one picture with a plain black shirt, whose motion the encoder
    does not store.
    """
    for name, set_aside in (("Used in tuning", False), ("Set aside", True)):
        clips = faint_clips(run.data, set_aside=set_aside)
        summaries = _summaries(clips, run)
        errors = _rate_errors_bpm(clips, summaries, run.data)
        yield (
            name,
            len({clip.night for clip in clips}),
            len({clip.view for clip in clips}),
            f"{len(errors)} of {len(clips)}",
            f"{errors.mean():.2f}",
            f"{errors.max():.1f}",
            sum(warns_of_second_sleeper(summary) for summary in summaries),
        )


@table(
    "breath-sizes",
    {"With a rate": HIGHER, "Wrong by over 2/min": LOWER},
    cpu_min=10,
    data=REPLAY_DATA,
)
def breath_sizes(run: Run) -> Rows:
    """Find the rate in twelve minutes, through each camera, with breaths of 0.1-0.7 pixels.

    The smallest cannot be seen, so this shows whether a rate is withheld or given wrongly.
    """
    clips = sized_clips(run.data)
    errors = _rate_errors_bpm(clips, _summaries(clips, run), run.data)
    yield f"{len(errors)} of {len(clips)}", np.sum(errors > 2)


@table("no-breathing", {"What moves": FIXED, "With a rate": LOWER}, cpu_min=25, data=REPLAY_DATA)
def false_rates(run: Run) -> Rows:
    """Count the rates given for real pictures in which nothing breathes, through all three cameras.

    The gate was not set on these seeds, but the rules for curtains and lamps were.
    """
    groups = {
        "Nothing, 1 min": still_clips(1, set_aside=True),
        "Nothing, 15 s": still_clips(0.25, set_aside=True),
        "Nothing, 1 h": [Replay("none", "relay", 0, 60)],
    }
    for clip in mover_clips(set_aside=True, count=48):
        groups.setdefault(f"{_MOVER_NAMES[clip.mover]}, 1 min", []).append(clip)
    for name, clips in groups.items():
        rates_bpm = [summary["breathing"]["rate_bpm"] for summary in _summaries(clips, run)]
        yield name, f"{len(clips) - rates_bpm.count(None)} of {len(clips)}"


def passes_gates(clip: Replay, data: Path, cache: Path) -> list[bool]:
    """Return, for each of `GATES`, whether any patch of the clip passes it."""
    motion = tile_motion(read_pictures(clip.render(data, cache), RATE_HZ))
    everywhere = np.full(motion.shape[2:], OWN_ZONE)
    periods = find_still_periods(motion, measure_activity(motion), everywhere == OWN_ZONE)
    passed = []
    for gate in GATES:
        passed.append(any(find_patches(motion, period, everywhere, gate) for period in periods))
    return passed


_PASSES = higher_if(lambda row: row["Breathing"] == "faint")


@table(
    "gate",
    {"Breathing": FIXED, "Length": FIXED, "Clips": FIXED} | {f"Gate {g}": _PASSES for g in GATES},
    cpu_min=15,
    data=REPLAY_DATA,
)
def gate_values(run: Run) -> Rows:
    """Count the clips that pass each value of the detector's gate. It was set on these clips."""
    work = partial(passes_gates, data=run.data, cache=run.cache)
    for breathing, length, clips in (
        ("none", "15 s", still_clips(0.25, set_aside=False)),
        ("none", "1 min", still_clips(1, set_aside=False)),
        ("faint", "1 min", faint_clips(run.data, set_aside=False)),
    ):
        counts = np.sum(in_parallel(work, clips, run.workers), axis=0)
        yield breathing, length, len(clips), *counts


@table(
    "fading",
    {
        "Night": FIXED,
        "Breath (px)": FIXED,
        "Floor": LOWER,
        "Index": nearer_to("Clear replay"),
        "Clear replay": CONTEXT,
        "Verdict": FIXED,
    },
    cpu_min=28,
    data=REPLAY_DATA,
)
def fading_index(run: Run) -> Rows:
    """Score half an hour each of two severe nights, through `relay` in ever smaller breaths.

    The clear replay is through `lab`, with breaths of 1.3 pixels in patches twice as wide. Then
    come stretches of the three healthy people.
    """
    for night, start_s in _FADING_STARTS_S.items():
        clear = Replay(night, "lab", start_s, 30, amplitude_px=1.3)
        faint = [
            replace(clear, camera="relay", amplitude_px=size_px, radius=0.03)
            for size_px in _FADING_SIZES_PX
        ]
        clear_row, *rows = _fading_rows([clear, *faint], run)
        for *cells, verdict in rows:
            yield *cells, clear_row[-2], verdict
    for *cells, verdict in _fading_rows(_FAINT_HEALTHY, run):
        yield *cells, "", verdict


def _fading_rows(clips: Sequence[Replay], run: Run) -> list[list[object]]:
    return in_parallel(partial(_fading_row, data=run.data, cache=run.cache), clips, run.workers)


def _fading_row(clip: Replay, data: Path, cache: Path) -> list[object]:
    """Return a replay's night, size of breath, floor, index and verdict."""
    night = somnocam.analyze(clip.render(data, cache))
    floor = night.summary["breathing"]["floor"]
    shown_floor = None if floor is None else f"{floor:.2f}"
    verdict = night.verdict.grade.name.lower()
    return [clip.night, clip.amplitude_px, shown_floor, _format_index(night.summary), verdict]


def _format_index(summary: dict) -> str | None:
    index = summary["respiratory"]["events_per_hour"]
    if index is not None:
        return f"{index:.0f}{' or more' if summary['respiratory']['is_lower_bound'] else ''}"
    return "too faint" if summary["breathing"]["too_faint_s"] else None
