"""The report's plots."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, MultipleLocator

from somnocam.core.arrays import Signal
from somnocam.core.constants import EPOCH_S, RESPIRATORY_TYPES
from somnocam.core.events import Event, Posture
from somnocam.core.night import NightData
from somnocam.models.osa import SCALES_S
from somnocam.report.clock import WallClock
from somnocam.report.rendering import BLUE, GREEN, GREY, ORANGE, PAGE_WIDTH_IN, PURPLE, RED, SKY
from somnocam.report.wording import EVENT_NAMES, POSTURE_NAMES
from somnocam.signals.spans import block_means, mask_to_events, sample_slice

_POSTURE_COLOURS = {"supine": PURPLE, "empty": GREY, "unknown": GREY}
_PART_COLOURS = {"head": RED, "torso": GREEN, "legs": PURPLE}

Lanes = dict[str, tuple[Iterable[Event | Posture], str]]


def plot_timeline(
    night: NightData,
    reviewed: Sequence[Event] | None = None,
    new_figure: Callable[..., Figure] = Figure,
) -> Figure:
    """Draw events, posture, breathing and activity on one clock."""
    figure = new_figure(figsize=(PAGE_WIDTH_IN, 4.3))
    seen = [name for name in POSTURE_NAMES if any(p.posture == name for p in night.postures)]
    heights = [2.1, 0.42 * max(len(seen), 1), 1.2, 0.9, 0.9]
    lanes, strip, wave, rate, activity = figure.subplots(5, sharex=True, height_ratios=heights)
    after = [event for event in reviewed or () if event.type in RESPIRATORY_TYPES]
    _lanes(
        lanes, ({} if reviewed is None else {"After review": (after, BLUE)}) | _event_lanes(night)
    )
    _lanes(
        strip,
        {
            POSTURE_NAMES[name]: (
                [part for part in night.postures if part.posture == name],
                _POSTURE_COLOURS.get(name, SKY),
            )
            for name in seen
        },
    )

    breathing = night.signals["Breathing"]
    step = max(len(breathing.values) // 1500, 1)
    _envelope(wave, breathing)
    wave.set(ylim=(-2.2, 2.2), yticks=[])

    rates_bpm = np.array([epoch.breathing_rate_bpm for epoch in night.epochs], float)
    duration_s = night.summary["recording"]["duration_s"]
    middles_s = [(e.onset_s + min(e.onset_s + EPOCH_S, duration_s)) / 2 for e in night.epochs]
    rate.plot(middles_s, rates_bpm, ".", color=BLUE, markersize=2.5 if len(rates_bpm) > 100 else 4)
    rate.set_ylim(0, np.nanmax([25, *rates_bpm]) + 5)

    level = night.signals["Activity"]
    means = block_means(level.values, step)
    # Drawn above its usual level, which is the camera's noise and the breathing.
    bars = np.sqrt(np.maximum(means - np.nanmedian(means), 0))
    activity.fill_between(level.times_s[::step], bars, color="#4a5560", linewidth=0.3)
    activity.set(ylim=(0, np.nanmax([0.6, *bars])), yticks=[], xlim=(0, duration_s))
    for axes, label in ((wave, "Breathing"), (rate, "Breaths\na minute"), (activity, "Activity")):
        axes.set_ylabel(label, rotation=0, ha="right", va="center")
    _clock(activity, night)
    return figure


def plot_psg_traces(night: NightData) -> Figure | None:
    """The hypnogram, each source's breathing events, and the PSG's traces."""
    events = {
        "Video": night.respiratory if night.source == "video" and night.scored else [],
        "PSG sensors": [
            e for e in night.events if e.type in RESPIRATORY_TYPES and e.source == "psg"
        ],
        "Technician": [event for event in night.scored if event.type in RESPIRATORY_TYPES],
    }
    lanes: Lanes = {name: (own, RED) for name, own in events.items() if own}
    belt = [name for name in ("Thorax", "Abdomen", "Airflow", "Mat") if name in night.signals][:1]
    traces = belt + [name for name in ("SpO2", "Heart rate") if name in night.signals]
    order = ["N3", "N2", "N1", "R", "W"]
    depths = [order.index(epoch.stage) if epoch.stage else np.nan for epoch in night.epochs]
    heights = (
        [1.5] * bool(np.isfinite(depths).any())
        + [0.4 * len(lanes)] * bool(lanes)
        + [1] * len(traces)
    )
    if not heights:
        return None
    figure = Figure(figsize=(PAGE_WIDTH_IN, 0.45 + 0.48 * sum(heights)))
    rows = list(
        figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    )
    _clock(rows[-1], night)
    rows[-1].set_xlim(0, night.summary["recording"]["duration_s"])
    if np.isfinite(depths).any():
        edges_s = EPOCH_S * np.arange(len(depths) + 1)
        rows[0].stairs(depths, edges_s, baseline=None, color=BLUE, linewidth=0.9)
        rows.pop(0).set(yticks=range(len(order)), yticklabels=order, ylim=(-0.4, 4.4))
    if lanes:
        _lanes(rows.pop(0), lanes)
    for axes, name in zip(rows, traces, strict=True):
        _envelope(axes, night.signals[name])
        axes.set_ylabel(name, rotation=0, ha="right", va="center")
        if name in belt:
            axes.set(ylim=(-2.2, 2.2), yticks=[])
    return figure


def plot_breathing_map(night: NightData) -> Figure:
    """The followed tiles, the bed and the body, over a picture too coarse to show anyone."""
    figure = Figure(figsize=(PAGE_WIDTH_IN / 2, 2.4))
    axes = figure.subplots()
    axes.imshow(night.maps["brightness"], cmap="gray", vmin=0, interpolation="nearest")
    share = night.maps["breathing"]
    rows, columns = np.nonzero(share > 0.02)
    sizes = 45 * share[rows, columns] * (32 / max(share.shape[1], 1.8 * share.shape[0])) ** 2
    axes.scatter(columns, rows, sizes, ORANGE, edgecolors="black", linewidths=0.3)
    posture, frame_size = night.summary["posture"], night.summary["recording"]["frame_size"]
    if posture and frame_size and (bed := posture["bed"]):
        per_px = np.divide(share.shape[::-1], frame_size)
        corner, size, head = (
            per_px * pair for pair in (bed["box"][:2], bed["box"][2:], bed["head_px"])
        )
        axes.add_patch(Rectangle(tuple(corner - 0.5), size[0], size[1], fill=False, color=SKY))
        if not (body := bed["body"]):
            axes.plot(*head - 0.5, "o", color=SKY, markersize=11, fillstyle="none", mew=1.5)
        for part, box in (body or {}).items():
            corner, size = per_px * box[:2] - 0.5, per_px * box[2:]
            outline = Rectangle(tuple(corner), size[0], size[1], fill=False, linewidth=1.3)
            axes.add_patch(outline).set(color=_PART_COLOURS[part], label=part.capitalize())
        if body:
            axes.legend(ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0))
        axes.set(xlim=(-0.5, share.shape[1] - 0.5), ylim=(share.shape[0] - 0.5, -0.5))
    axes.set_axis_off()
    return figure


def plot_typical_events(night: NightData) -> Figure | None:
    """For each of the commonest types, the event of median confidence: not the best-looking."""
    groups = [
        [event for event in night.respiratory if event.type == name] for name in RESPIRATORY_TYPES
    ]
    groups = sorted(filter(None, groups), key=len, reverse=True)[:4]
    if not groups:
        return None
    columns = min(len(groups), 2)
    rows = -(-len(groups) // columns)
    figure = Figure(figsize=(PAGE_WIDTH_IN, 1.6 * rows))
    for index, group in enumerate(groups):
        event = sorted(group, key=lambda event: event.confidence)[len(group) // 2]
        _event(figure.add_subplot(rows, columns, index + 1), night, event)
    return figure


def plot_entropy_curves(night: NightData) -> Figure | None:
    features = night.summary["osa"]["features"]
    if features is None or night.source != "video":
        return None
    figure = Figure(figsize=(PAGE_WIDTH_IN / 2, 2.4))
    axes = figure.subplots()
    for series, label, colour, marker in (
        ("amplitude", "Breath depth", BLUE, "o"),
        ("activity", "Activity", ORANGE, "s"),
    ):
        curve = [features[f"{series}_entropy_{scale_s}s"] for scale_s in SCALES_S]
        axes.plot(SCALES_S, curve, label=label, markersize=3.5, color=colour, marker=marker)
    axes.set(xlabel="Time scale (s)", ylabel="Sample entropy", xticks=SCALES_S)
    axes.set_ylim(0, max(2.5, axes.get_ylim()[1]))
    axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def _event_lanes(night: NightData) -> Lanes:
    def of_type(*types: str) -> Iterable[Event]:
        return (event for event in night.events if event.type in types)

    usable = night.signals["Usable"]
    awake = np.array([epoch.is_awake for epoch in night.epochs])
    left_out = mask_to_events(
        np.array([bool(e.left_out) for e in night.epochs]), 1 / EPOCH_S, "", ""
    )
    return {
        "Apnea": ([event for event in night.respiratory if event.type != "hypopnea"], RED),
        "Hypopnea": ([event for event in night.respiratory if event.type == "hypopnea"], ORANGE),
        **({"Snoring": (of_type("snore"), PURPLE)} if night.summary["snoring"] else {}),
        "Movement": (of_type("body_movement", "limb_movement"), "#4a5560"),
        "Awake": (mask_to_events(awake, 1 / EPOCH_S, "wake", ""), GREEN),
        **({"Not scored": (left_out, GREY)} if left_out else {}),
        "Not usable": (mask_to_events(usable.values < 0.5, usable.rate_hz, "unusable", ""), GREY),
    }


def _envelope(axes: Axes, signal: Signal) -> None:
    if len(signal.values) < 6000:
        axes.plot(signal.times_s, signal.values, color=BLUE, linewidth=0.6)
    else:
        starts = np.arange(0, len(signal.values), len(signal.values) // 1500)
        low, high = (extreme.reduceat(signal.values, starts) for extreme in (np.fmin, np.fmax))
        axes.fill_between(starts / signal.rate_hz, low, high, color=BLUE, linewidth=0.4)


def _lanes(axes: Axes, lanes: Lanes) -> None:
    for row, (events, colour) in enumerate(lanes.values()):
        axes.axhline(row, color="#e6eaee", linewidth=0.6, zorder=0)
        spans = [(event.onset_s, event.duration_s) for event in events]
        axes.broken_barh(
            spans, (row - 0.35, 0.7), color=colour, linewidth=0.2, rasterized=len(spans) > 900
        )
    axes.set_yticks(range(len(lanes)), list(lanes))
    axes.set_ylim(max(len(lanes), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0, labelcolor="black")


def _event(axes: Axes, night: NightData, event: Event) -> None:
    breathing = night.signals["Breathing"]
    span = sample_slice(event.onset_s - 25, event.end_s + 25, breathing.rate_hz)
    times_s = breathing.times_s[span] - event.onset_s
    reach = float(np.nanmax(np.abs(breathing.values[span])))
    axes.axvspan(0, event.duration_s, color=RED, alpha=0.1, linewidth=0)
    axes.plot(times_s, breathing.values[span], color=BLUE, linewidth=1)
    for label, colour, dashes in (("Upper", ORANGE, "-"), ("Lower", "#4a5560", "--")):
        values = 0.7 * night.signals[label].values[span] - 1.9 * reach
        axes.plot(times_s, values, dashes, color=colour, linewidth=0.8)
    when = WallClock.of(night.summary).label(event.onset_s)
    title = f"{EVENT_NAMES[event.type]}, {event.duration_s:.0f} s, at {when}"
    axes.set(title=title, yticks=[], xlabel="Seconds from onset")
    axes.spines["left"].set_visible(False)


def _clock(axes: Axes, night: NightData) -> None:
    duration_s = night.summary["recording"]["duration_s"]
    steps_s = (2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600)
    axes.xaxis.set_major_locator(MultipleLocator(next(s for s in steps_s if duration_s / s <= 10)))
    wall = WallClock.of(night.summary)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda time_s, _: wall.label(time_s)))
    axes.set_xlabel(wall.title)
