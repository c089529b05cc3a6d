"""Draw rows of bars and signals along a night's clock."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator

from somnocam.core.arrays import Floats, Signal
from somnocam.core.constants import EPOCH_S
from somnocam.core.events import APNEA_OR_HYPOPNEA, Event, Posture, is_apnea, of_kind
from somnocam.core.night import NightData
from somnocam.report.clock import WallClock
from somnocam.report.rendering import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    SLATE,
)
from somnocam.report.wording import EVENT_NAMES, POSTURE_NAMES
from somnocam.signals.spans import mask_to_events
from somnocam.verdict.grading import is_oximeter_alone

_POSTURE_COLOURS = {"supine": PURPLE, "empty": GREY, "unknown": GREY}
_STAGES_UPWARDS = ["N3", "N2", "N1", "R", "W"]
_TICK_STEPS_S = (2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600)
POINTS_ACROSS = 1500  # A long signal is reduced to about this many, to keep the page small.
BREATHING_RANGE = (-2.2, 2.2)  # A typical breath spans 1.


class Lane(NamedTuple):
    """One labelled row of bars along the night."""

    label: str
    spans: Sequence[Event | Posture]
    colour: str


def of_type(events: Sequence[Event], types: Sequence[str]) -> list[Event]:
    """Return the events that have one of these types."""
    return [event for event in events if event.type in types]


def lanes_of_events(night: NightData) -> list[Lane]:
    """Return the rows of a night's events, and of its time awake and unusable."""
    if is_oximeter_alone(night.summary):
        return [Lane("Falls", of_type(night.events, ["desaturation"]), RED)]
    lanes = [Lane("Apnea", [event for event in night.respiratory if is_apnea(event)], RED)]
    unsure = of_kind(night.respiratory, APNEA_OR_HYPOPNEA)
    if unsure:
        lanes.append(Lane(EVENT_NAMES[APNEA_OR_HYPOPNEA], unsure, ORANGE))
    lanes.append(Lane("Hypopnea", of_kind(night.respiratory, "hypopnea"), ORANGE))
    if night.summary["snoring"]:
        lanes.append(Lane("Snoring", of_type(night.events, ["snore"]), PURPLE))
    movements = of_type(night.events, ["body_movement", "limb_movement"])
    lanes.append(Lane("Movement", movements, SLATE))

    awake = np.array([epoch.is_awake for epoch in night.epochs])
    lanes.append(Lane("Awake", mask_to_events(awake, 1 / EPOCH_S, "wake", ""), GREEN))
    left_out = np.array([bool(epoch.left_out) for epoch in night.epochs])
    if left_out.any():
        lanes.append(Lane("Not scored", mask_to_events(left_out, 1 / EPOCH_S, "", ""), GREY))
    usable = night.signals["Usable"]
    unusable = mask_to_events(usable.values < 0.5, usable.rate_hz, "unusable", "")
    lanes.append(Lane("Not usable", unusable, GREY))
    return lanes


def lanes_of_postures(night: NightData) -> list[Lane]:
    """Return a row for each posture that was seen."""
    lanes = []
    for name, label in POSTURE_NAMES.items():
        stretches = [stretch for stretch in night.postures if stretch.posture == name]
        if stretches:
            lanes.append(Lane(label, stretches, _POSTURE_COLOURS.get(name, SKY)))
    return lanes


def draw_lanes(axes: Axes, lanes: Sequence[Lane]) -> None:
    """Draw each lane as a labelled row of bars, from the top down."""
    for row, lane in enumerate(lanes):
        axes.axhline(row, color="#e6eaee", linewidth=0.6, zorder=0)
        bars = [(span.onset_s, span.duration_s) for span in lane.spans]
        is_crowded = len(bars) > 900  # As vectors, so many bars would make the page large.
        axes.broken_barh(
            bars, (row - 0.35, 0.7), color=lane.colour, linewidth=0.2, rasterized=is_crowded
        )
    axes.set_yticks(range(len(lanes)), [lane.label for lane in lanes])
    axes.set_ylim(max(len(lanes), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0, labelcolor="black")


def draw_signal(axes: Axes, signal: Signal, label: str) -> None:
    """Draw a signal that begins with the night."""
    draw_trace(axes, signal.times_s, signal.values, label)


def draw_trace(axes: Axes, times_s: Floats, values: Floats, label: str) -> None:
    """Draw a short trace as a line, and a long one as the band between its extremes."""
    if len(values) < 4 * POINTS_ACROSS:
        axes.plot(times_s, values, color=BLUE, linewidth=0.6)
    else:
        starts = np.arange(0, len(values), len(values) // POINTS_ACROSS)
        lowest = np.fmin.reduceat(values, starts)
        highest = np.fmax.reduceat(values, starts)
        axes.fill_between(times_s[starts], lowest, highest, color=BLUE, linewidth=0.4)
    label_row(axes, label)


def draw_hypnogram(axes: Axes, stages: Sequence[Event]) -> None:
    """Draw stages that adjoin as steps, with REM in bold and a hole where there is no stage."""
    level_of = {stage: level for level, stage in enumerate(_STAGES_UPWARDS)}
    levels = [level_of.get(span.type, np.nan) for span in stages]
    edges_s = [*(span.onset_s for span in stages), stages[-1].end_s]
    axes.stairs(levels, edges_s, baseline=None, color=BLUE, linewidth=0.7)
    rem = [(span.onset_s, span.duration_s) for span in stages if span.type == "R"]
    axes.broken_barh(rem, (level_of["R"] - 0.2, 0.4), color=BLUE, linewidth=0.3)
    axes.set(yticks=range(len(_STAGES_UPWARDS)), yticklabels=_STAGES_UPWARDS, ylim=(-0.4, 4.4))


def draw_clock(
    axes: Axes,
    night: NightData,
    first_s: float = 0,
    last_s: float | None = None,
    most_steps: int = 10,
) -> None:
    """Make the x axis span the night or a part, with a few steps labelled by the clock."""
    last_s = last_s or night.summary["recording"]["duration_s"]
    fitting_s = (step_s for step_s in _TICK_STEPS_S if (last_s - first_s) / step_s <= most_steps)
    step_s = next(fitting_s, _TICK_STEPS_S[-1])
    clock = WallClock.of(night.summary)
    to_round_time_s = -clock.first_s % step_s
    axes.xaxis.set_major_locator(MultipleLocator(step_s / clock.pace, to_round_time_s / clock.pace))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda time_s, _: clock.label(time_s)))
    axes.set(xlim=(first_s, last_s), xlabel=clock.title)


def label_row(axes: Axes, label: str) -> None:
    """Write a label upright at the left of a plot."""
    axes.set_ylabel(label, rotation=0, ha="right", va="center")
