"""Draw the plots of a night's report."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon, Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from somnocam.core.arrays import Floats, Signal
from somnocam.core.constants import EPOCH_S, RESPIRATORY_TYPES
from somnocam.core.events import Event, kind_of
from somnocam.core.night import NightData
from somnocam.core.schema.sources import SourceSummary
from somnocam.core.schema.summary import BedSummary
from somnocam.models.osa import SCALES_S
from somnocam.report.clock import WallClock
from somnocam.report.examples import example_figure, median_events
from somnocam.report.in_view import label_source
from somnocam.report.rendering import (
    BLUE,
    GREEN,
    ORANGE,
    PAGE_WIDTH_IN,
    PURPLE,
    RED,
    SKY,
    SLATE,
)
from somnocam.report.time_axes import (
    BREATHING_RANGE,
    POINTS_ACROSS,
    Lane,
    draw_clock,
    draw_lanes,
    draw_signal,
    label_row,
    lanes_of_events,
    lanes_of_postures,
    of_type,
)
from somnocam.report.wording import EVENT_NAMES
from somnocam.results.sleepers import follows_nobody
from somnocam.signals.spans import block_means, sample_slice

_BODY_PART_COLOURS = {"head": RED, "torso": GREEN, "legs": PURPLE}
_AROUND_EVENT_S = 25


def plot_timeline(
    night: NightData,
    reviewed: Sequence[Event] | None = None,
    new_figure: Callable[..., Figure] = Figure,
) -> Figure:
    """Return a figure of events, posture, breathing and activity on one clock.

    `reviewed` adds a row with the events after a review. `new_figure` may be `pyplot.figure`.
    """
    event_lanes = lanes_of_events(night)
    if reviewed is not None:
        event_lanes.insert(0, Lane("After review", of_type(reviewed, RESPIRATORY_TYPES), BLUE))
    posture_lanes = lanes_of_postures(night)

    figure = new_figure(figsize=(PAGE_WIDTH_IN, 4.3))
    heights = [2.1, 0.42 * max(len(posture_lanes), 1), 1.2, 0.9, 0.9]
    events, postures, wave, rate, activity = figure.subplots(5, sharex=True, height_ratios=heights)
    draw_lanes(events, event_lanes)
    draw_lanes(postures, posture_lanes)
    draw_signal(wave, night.signals["Breathing"], "Breathing")
    wave.set(ylim=BREATHING_RANGE, yticks=[])
    _draw_breathing_rate(rate, night)
    _draw_activity(activity, night.signals["Activity"])
    draw_clock(activity, night)
    return figure


def plot_psg_traces(night: NightData) -> Figure | None:
    """Return a figure of the other sensors' breathing events and traces, or None without any."""
    lanes = _source_lanes(night)
    breathing = [name for name in ("Thorax", "Abdomen", "Airflow", "Mat") if name in night.signals]
    traces = breathing[:1] + [name for name in ("SpO2", "Heart rate") if name in night.signals]
    heights = [0.4 * len(lanes)] if lanes else []
    heights += [1] * len(traces)
    if not heights:
        return None

    figure = Figure(figsize=(PAGE_WIDTH_IN, 0.45 + 0.48 * sum(heights)))
    grid = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
    rows = list(grid[:, 0])
    draw_clock(rows[-1], night)
    if lanes:
        draw_lanes(rows.pop(0), lanes)
    for axes, name in zip(rows, traces, strict=True):
        draw_signal(axes, night.signals[name], name)
        if name in breathing:
            axes.set(ylim=BREATHING_RANGE, yticks=[])
    return figure


def plot_oximetry(night: NightData, new_figure: Callable[..., Figure] = Figure) -> Figure:
    """Return a figure of the desaturations, SpO2 and the pulse. It is narrow, to suit a phone."""
    pulse = night.signals.get("Heart rate")
    heights = [0.5, 3, 1.6] if pulse else [0.5, 3]
    figure = new_figure(figsize=(0.55 * PAGE_WIDTH_IN, 0.5 + 0.5 * sum(heights)))
    rows = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    draw_lanes(rows[0], lanes_of_events(night))
    spo2 = night.signals["SpO2"]
    draw_signal(rows[1], spo2, "SpO2\n(%)")
    rows[1].axhline(90, color=RED, linewidth=0.6, linestyle="--")
    rows[1].set_ylim(np.nanmin(np.r_[85, spo2.values]) - 1, 100.5)
    rows[1].yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 5, 10]))
    if pulse:
        draw_signal(rows[2], pulse, "Pulse")
        rows[2].set_ylim(np.nanmin(pulse.values) - 5, np.nanmax(pulse.values) + 5)
    draw_clock(rows[-1], night, most_steps=5)
    return figure


def plot_breathing_map(night: NightData) -> Figure:
    """Return a plan of the bed, of all that moved, and of the tiles that were followed.

    The picture under it is too coarse to show a face.
    """
    figure = Figure(figsize=(PAGE_WIDTH_IN / 2, 2.4))
    axes = figure.subplots()
    axes.imshow(night.maps["brightness"], cmap="gray", vmin=0, interpolation="nearest")
    followed_share = night.maps["breathing"]
    height, width = followed_share.shape
    rows, columns = np.nonzero(followed_share > 0.02)
    dot_scale = 32 / max(width, 1.8 * height)  # It is about 1 for the usual 32 x 18 tiles.
    dot_areas = 45 * followed_share[rows, columns] * dot_scale**2
    axes.scatter(columns, rows, dot_areas, ORANGE, edgecolors="black", linewidths=0.3)

    posture = night.summary["posture"]
    frame_size = night.summary["recording"]["frame_size"]
    if frame_size:
        tiles_per_px = np.divide((width, height), frame_size)
        if posture and posture["bed"]:
            shows_body = not follows_nobody(night.summary)
            _draw_bed(axes, posture["bed"], tiles_per_px, shows_body=shows_body)
        for number, source in enumerate(night.summary["in_view"] or (), start=1):
            _draw_source(axes, source, f"{number} {label_source(source)}", tiles_per_px)
        axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5))
    axes.set_axis_off()
    return figure


def plot_typical_events(night: NightData) -> Figure | None:
    """Return a figure of each common kind's event of median confidence, or None without events."""
    events = median_events(night.respiratory, lambda event: event.confidence)
    if not events:
        return None
    figure = example_figure(len(events))
    for axes, event in zip(figure.axes, events, strict=True):
        _draw_event(axes, night, event)
    return figure


def plot_entropy_curves(night: NightData) -> Figure | None:
    """Return a figure of multiscale entropy, or None unless a video gave a result."""
    features = night.summary["osa"]["features"]
    if features is None or night.source != "video":
        return None
    figure = Figure(figsize=(PAGE_WIDTH_IN / 2, 2.4))
    axes = figure.subplots()
    depth = [features[f"amplitude_entropy_{scale_s}s"] for scale_s in SCALES_S]
    activity = [features[f"activity_entropy_{scale_s}s"] for scale_s in SCALES_S]
    axes.plot(SCALES_S, depth, label="Breath depth", markersize=3.5, color=BLUE, marker="o")
    axes.plot(SCALES_S, activity, label="Activity", markersize=3.5, color=ORANGE, marker="s")
    axes.set(xlabel="Time scale (s)", ylabel="Sample entropy", xticks=SCALES_S)
    axes.set_ylim(0, max(2.5, axes.get_ylim()[1]))
    axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def _source_lanes(night: NightData) -> list[Lane]:
    """Return a row for each source that has breathing events. The video's needs a device's."""
    by_psg = [event for event in night.events if event.source == "psg"]
    by_source = {
        "Video": night.respiratory if night.source == "video" and night.scored else [],
        "PSG sensors": of_type(by_psg, RESPIRATORY_TYPES),
        "CPAP device": of_type(night.scored, RESPIRATORY_TYPES),
    }
    return [Lane(label, events, RED) for label, events in by_source.items() if events]


def _draw_breathing_rate(axes: Axes, night: NightData) -> None:
    rates_bpm = np.array([epoch.breathing_rate_bpm for epoch in night.epochs], float)
    onsets_s = np.array([epoch.onset_s for epoch in night.epochs])
    ends_s = np.minimum(onsets_s + EPOCH_S, night.summary["recording"]["duration_s"])
    dot_size = 2.5 if len(rates_bpm) > 100 else 4
    axes.plot((onsets_s + ends_s) / 2, rates_bpm, ".", color=BLUE, markersize=dot_size)
    axes.set_ylim(0, np.nanmax(np.r_[25, rates_bpm]) + 5)
    label_row(axes, "Breaths\na minute")


def _draw_activity(axes: Axes, activity: Signal) -> None:
    """Draw activity above its usual level, which is the camera's noise and the breathing."""
    step = max(len(activity.values) // POINTS_ACROSS, 1)
    means = block_means(activity.values, step)
    heights = np.sqrt(np.maximum(means - np.nanmedian(means), 0))
    axes.fill_between(activity.times_s[::step], heights, color=SLATE, linewidth=0.3)
    axes.set(ylim=(0, np.nanmax(np.r_[0.6, heights])), yticks=[])
    label_row(axes, "Activity")


def _draw_source(axes: Axes, source: SourceSummary, label: str, tiles_per_px: Floats) -> None:
    """Outline something that moved, with a solid line only if it was followed, and label it."""
    corners = tiles_per_px * source["outline"] - 0.5
    colour = ORANGE if source["is_followed"] else "white"
    outline = Polygon(corners, fill=False, color=colour, linewidth=1.6)
    outline.set_linestyle("-" if source["is_followed"] else "--")
    outline.set_path_effects([withStroke(linewidth=2.6, foreground="black")])
    axes.add_patch(outline)

    # The label lies on the outline's top edge, and runs towards the middle of the picture.
    is_on_the_right = corners[:, 0].mean() > np.mean(axes.get_xlim())
    x = corners[:, 0].max() if is_on_the_right else corners[:, 0].min()
    y = max(corners[:, 1].min(), 0.3)
    background = {"boxstyle": "round,pad=0.2", "facecolor": colour, "linewidth": 0.4}
    alignment = "right" if is_on_the_right else "left"
    axes.text(x, y, label, ha=alignment, va="center", bbox=background, in_layout=False)


def _draw_bed(axes: Axes, bed: BedSummary, tiles_per_px: Floats, *, shows_body: bool) -> None:
    """Outline the bed, and the parts of the body or else the head. `tiles_per_px` is (x, y)."""
    _add_outline(axes, bed["box"], tiles_per_px).set(color=SKY)
    if not shows_body:
        return
    if not bed["body"]:
        x, y = tiles_per_px * bed["head_px"] - 0.5
        axes.plot(x, y, "o", color=SKY, markersize=11, fillstyle="none", mew=1.5)
        return
    for part, box in bed["body"].items():
        outline = _add_outline(axes, box, tiles_per_px)
        outline.set(color=_BODY_PART_COLOURS[part], linewidth=1.3, label=part.capitalize())
    axes.legend(ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0))


def _add_outline(axes: Axes, box: Sequence[int], tiles_per_px: Floats) -> Rectangle:
    """Add the outline of a box in pixels (left, top, width, height) to a map, and return it."""
    left, top = tiles_per_px * box[:2] - 0.5  # A tile's coordinates are those of its middle.
    width, height = tiles_per_px * box[2:]
    outline = Rectangle((left, top), width, height, fill=False)
    axes.add_patch(outline)
    return outline


def _draw_event(axes: Axes, night: NightData, event: Event) -> None:
    """Draw the breathing around an event, with its two regions underneath."""
    breathing = night.signals["Breathing"]
    first_s = event.onset_s - _AROUND_EVENT_S
    shown = sample_slice(first_s, event.end_s + _AROUND_EVENT_S, breathing.rate_hz)
    times_s = breathing.times_s[shown] - event.onset_s
    peak = float(np.nanmax(np.abs(breathing.values[shown])))
    axes.axvspan(0, event.duration_s, color=RED, alpha=0.1, linewidth=0)
    axes.plot(times_s, breathing.values[shown], color=BLUE, linewidth=1)
    for region, colour, dashes in (("Upper", ORANGE, "-"), ("Lower", SLATE, "--")):
        values = 0.7 * night.signals[region].values[shown] - 1.9 * peak
        axes.plot(times_s, values, dashes, color=colour, linewidth=0.8)
    when = WallClock.of(night.summary).label(event.onset_s)
    title = f"{EVENT_NAMES[kind_of(event)]}, {event.duration_s:.0f} s, at {when}"
    axes.set(title=title, yticks=[], xlabel="Seconds from onset")
    axes.spines["left"].set_visible(False)
