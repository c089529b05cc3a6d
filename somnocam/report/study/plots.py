"""Draw a study on one time axis, and examples of its events."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from somnocam.core.arrays import Floats
from somnocam.core.events import Event, kind_of, of_kind
from somnocam.core.night import NightData
from somnocam.report.clock import WallClock
from somnocam.report.examples import example_figure, median_events
from somnocam.report.rendering import BLUE, GREEN, GREY, ORANGE, PAGE_WIDTH_IN, PURPLE, RED, SLATE
from somnocam.report.study.oxygen import PlacedSignal
from somnocam.report.study.scoring import LeadingScoring, StudyTimeline
from somnocam.report.study.tables import POSITION_NAMES, SHORT_NAMES, shown_kinds
from somnocam.report.time_axes import (
    Lane,
    draw_clock,
    draw_hypnogram,
    draw_lanes,
    draw_trace,
    of_type,
)
from somnocam.report.wording import EVENT_NAMES
from somnocam.signals.heart.oximetry import LUNG_TO_FINGER_S
from somnocam.signals.spans import mask_to_events, sample_slice

_BEFORE_EVENT_S = 25
_AFTER_EVENT_S = 45
_SCORED_LANES = {
    "rera": ("RERA", ORANGE),
    "arousal": ("Arousal", PURPLE),
    "limb_movement": ("Limb movement", GREEN),
    "snore": ("Snore", SLATE),
}


class Example(NamedTuple):
    """An event to show, with a caption that gives its kind, its time and its SpO2."""

    event: Event
    caption: str


def plot_study(
    night: NightData, timeline: StudyTimeline, scoring: LeadingScoring, spo2: PlacedSignal | None
) -> Figure:
    """Return a figure of the stages, positions, events, SpO2, heart rate and the video's events."""
    lanes = {
        "positions": _position_lanes(timeline),
        "events": _event_lanes(timeline, scoring),
        "video": _video_lanes(night) if night.source == "video" else [],
    }
    heart_rate = night.signals.get("Heart rate")
    heights = {
        "stages": 5.0 if timeline.stages else 0,
        "positions": len(lanes["positions"]),
        "events": len(lanes["events"]),
        "spo2": 5.0 if spo2 else 0,
        "heart": 3.0 if heart_rate else 0,
        "video": len(lanes["video"]),
    }
    heights = {name: height for name, height in heights.items() if height}
    ratios = list(heights.values())
    figure = Figure(figsize=(PAGE_WIDTH_IN, 0.5 + 0.1 * len(ratios) + 0.125 * sum(ratios)))
    grid = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)
    rows = dict(zip(heights, grid[:, 0], strict=True))

    if timeline.stages:
        draw_hypnogram(rows["stages"], timeline.stages)
    for name in lanes.keys() & rows.keys():
        draw_lanes(rows[name], lanes[name])
    if spo2:
        draw_trace(rows["spo2"], spo2.times_s, spo2.values, "SpO2 (%)")
        _mark_spo2_axis(rows["spo2"], spo2)
    if heart_rate:
        draw_trace(rows["heart"], heart_rate.times_s, heart_rate.values, "Heart rate")
    draw_clock(grid[-1, 0], night, timeline.first_s, timeline.last_s)
    return figure


def choose_examples(
    night: NightData, scoring: LeadingScoring, spo2: PlacedSignal | None
) -> list[Example]:
    """Return the counted event of median length of each of the four commonest kinds.

    Only events at which the result keeps a breathing trace are taken.
    """
    traces = [night.signals[label] for label in _trace_labels(night)]
    is_traced = np.any([np.isfinite(trace.values) for trace in traces], axis=0)
    traced = []
    for event in scoring.counted:
        during = is_traced[sample_slice(event.onset_s, event.end_s, traces[0].rate_hz)]
        if event.onset_s >= 0 and len(during) and during.all():
            traced.append(event)
    events = median_events(traced, lambda event: event.duration_s)
    return [Example(event, _caption(night, event, spo2)) for event in events]


def plot_examples(
    night: NightData, examples: Sequence[Example], spo2: PlacedSignal | None
) -> Figure | None:
    """Return a figure of the breathing and the SpO2 around each example, or None without any."""
    if not examples:
        return None
    figure = example_figure(len(examples))
    for axes, example in zip(figure.axes, examples, strict=True):
        _draw_example(axes, night, example.event, spo2)
        axes.set(title=example.caption, xlabel="Seconds from onset")
    return figure


def _position_lanes(timeline: StudyTimeline) -> list[Lane]:
    lanes = []
    for position, label in POSITION_NAMES.items():
        spans = of_type(timeline.positions, [position])
        if spans:
            lanes.append(Lane(label, spans, BLUE if position == "supine" else GREY))
    return lanes


def _event_lanes(timeline: StudyTimeline, scoring: LeadingScoring) -> list[Lane]:
    lanes = []
    for kind in shown_kinds(scoring):
        colour = ORANGE if kind == "hypopnea" else RED
        lanes.append(Lane(SHORT_NAMES[kind], of_kind(scoring.counted, kind), colour))
    for kind, (label, colour) in _SCORED_LANES.items():
        if timeline.scored_as(kind):
            lanes.append(Lane(label, timeline.scored_as(kind), colour))
    return lanes


def _video_lanes(night: NightData) -> list[Lane]:
    usable = night.signals["Usable"]
    usable_spans = mask_to_events(usable.values > 0.5, usable.rate_hz, "usable", "")
    return [
        Lane("Video's events", night.respiratory, RED),
        Lane("Video usable", usable_spans, GREY),
    ]


def _mark_spo2_axis(axes: Axes, spo2: PlacedSignal) -> None:
    axes.axhline(90, color=RED, linewidth=0.6, linestyle="--")
    axes.set_ylim(np.nanmin(np.r_[85, spo2.values]) - 1, 100.5)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 5, 10]))


def _trace_labels(night: NightData) -> dict[str, str]:
    """Return the labels of the breathing signals to show, each with its name for the reader."""
    of_psg = [label for label in ("Airflow", "Thorax", "Abdomen") if label in night.signals]
    names: dict[str, str] = {label: label for label in of_psg}
    psg = night.summary["psg"]
    if night.source == "video" or psg is None:
        return names | {"Breathing": "Video"}
    sensor = night.summary["breathing"]["sensor"]
    if sensor != "effort":
        names["Breathing"] = sensor.capitalize()
    for label, role in (("Upper", "thorax"), ("Lower", "abdomen")):
        if role in psg["channels"]:
            names[label] = role.capitalize()
    return names or {"Breathing": "Breathing"}


def _caption(night: NightData, event: Event, spo2: PlacedSignal | None) -> str:
    when = WallClock.of(night.summary).label(event.onset_s)
    caption = f"{EVENT_NAMES[kind_of(event)]}, {event.duration_s:.0f} s, at {when}"
    if spo2 is None:
        return caption
    is_near = (spo2.times_s >= event.onset_s) & (spo2.times_s <= event.end_s + LUNG_TO_FINGER_S)
    values = spo2.values[is_near & np.isfinite(spo2.values)]
    if not len(values):
        return f"{caption}, without SpO2"
    falls = np.maximum.accumulate(values) - values
    low = round(values[falls.argmax()])
    high = round(values[falls.argmax()] + falls.max())
    if high == low:
        return f"{caption}, SpO2 steady at {low}%"
    return f"{caption}, SpO2 {high} to {low}%"


def _draw_example(axes: Axes, night: NightData, event: Event, spo2: PlacedSignal | None) -> None:
    """Draw each breathing trace in a row of its own, and the SpO2 in the lowest."""
    first_s = event.onset_s - _BEFORE_EVENT_S
    last_s = event.end_s + _AFTER_EVENT_S
    labels = _trace_labels(night)
    axes.axvspan(0, event.duration_s, color=RED, alpha=0.1, linewidth=0)
    for row, label in enumerate(labels):
        trace = night.signals[label]
        shown = sample_slice(first_s, last_s, trace.rate_hz)
        heights = _fit_to_row(trace.values[shown], least_range=1e-9) - row
        axes.plot(trace.times_s[shown] - event.onset_s, heights, color=BLUE, linewidth=0.8)
    names = list(labels.values())
    if spo2:
        is_shown = (spo2.times_s >= first_s) & (spo2.times_s <= last_s)
        heights = _fit_to_row(spo2.values[is_shown], least_range=6) - len(names)
        axes.plot(spo2.times_s[is_shown] - event.onset_s, heights, color=RED, linewidth=0.8)
        names.append("SpO2")
    axes.set_yticks(-np.arange(len(names)), names)
    axes.set(ylim=(0.45 - len(names), 0.55), xlim=(-_BEFORE_EVENT_S, last_s - event.onset_s))
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _fit_to_row(values: Floats, least_range: float) -> Floats:
    """Return values scaled to lie within 0.45 of 0. A smaller range than the least stays small."""
    known = values[np.isfinite(values)]
    if not len(known):
        return values
    middle = (known.max() + known.min()) / 2
    return 0.9 * (values - middle) / max(np.ptp(known), least_range)
