"""The page of one person's nights."""

from collections.abc import Iterable
from datetime import datetime, timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from somnocam.core.arrays import Floats
from somnocam.core.constants import SEVERITIES, SEVERITY_EDGES
from somnocam.core.schema.trends import TrendNight, Trends
from somnocam.core.words import without_paths_and_flags
from somnocam.report import facts
from somnocam.report.rendering import (
    BLUE,
    GREY,
    PAGE_WIDTH_IN,
    PURPLE,
    RED,
    SKY,
    SLATE,
    plot_style,
    render_template,
    svg_url,
)
from somnocam.signals.spans import block_means

_MOST_ROWS, _ROWS_BESIDE_RHYTHM = 14, 7  # so that it prints on one page
_MOST_DAYS = 42

Nights = list[TrendNight]


def render_trends(found: Trends, days: Floats | None = None) -> str:
    """`days` are activity counts by the minute, a row for each day from midnight.

    Quality scores are left out beside moderate or severe apnea, where they would reassure.
    """
    is_grave = found["pooled"] and found["pooled"]["verdict"]["tone"] == "concern"
    has_scores = not is_grave and any(night["quality"] is not None for night in found["nights"])
    with plot_style():
        pictures = {
            "nights": svg_url(
                _plot_nights(found["nights"], has_scores) if found["nights"] else None
            ),
            "actogram": svg_url(_actogram(days) if found["rhythm"] and days is not None else None),
        }
    most = _ROWS_BESIDE_RHYTHM if found["rhythm"] else _MOST_ROWS
    rows = [{**night, "label": _label(night)} for night in found["nights"]][-most:]
    answers = list(facts.questionnaire_facts(found["questionnaire"]))
    return render_template(
        "trends.html", pictures=pictures, rows=rows, answers=answers, has_scores=has_scores, **found
    )


def render_refusal(reason: str) -> str:
    """Return the page that stands in for nights that cannot be pooled."""
    return render_template("refusal.html", text=without_paths_and_flags(reason))


def _plot_nights(nights: Nights, has_scores: bool) -> Figure:
    figure, places = Figure(figsize=(PAGE_WIDTH_IN, 3.1)), np.arange(len(nights))
    (rates, sides), (timing, shares) = figure.subplots(2, 2, sharex=True)

    ranges = np.array([night["events_per_hour_range"] or [np.nan] * 2 for night in nights], float)
    automatic = _column(night["events_per_hour"] for night in nights)
    scored = _column(night["technician_events_per_hour"] for night in nights)
    reviewed = _column(night["reviewed_events_per_hour"] for night in nights)
    supine = _column(night["supine_per_hour"] for night in nights)
    non_supine = _column(night["non_supine_per_hour"] for night in nights)
    quality = _column(night["quality"] for night in nights)
    snoring = _column(night["snoring_fraction"] for night in nights)

    rates.vlines(places, *ranges.T, color=BLUE, linewidth=1)
    rates.plot(places, automatic, "o", color=BLUE, markersize=4, label="Automatic")
    for column, marker, label in ((scored, "s", "Technician"), (reviewed, "D", "Review")):
        if np.isfinite(column).any():
            rates.plot(places, column, marker, color=RED, markersize=4, label=label)
    highest = np.nanmax([36, *ranges[:, 1], *scored, *reviewed])
    rates.set(title="Events an hour", ylim=(0, highest + 2))
    for edge, band in zip(SEVERITY_EDGES, SEVERITIES[1:], strict=True):
        rates.axhline(edge, color=GREY, linewidth=0.6, zorder=0)
        rates.text(
            1, edge, f" {band}", transform=rates.get_yaxis_transform(), color=SLATE, fontsize=7
        )
    for place in places[np.isnan(ranges[:, 0])]:
        rates.text(
            place, 1, "no result", rotation=90, ha="center", va="bottom", color=SLATE, fontsize=7
        )
    sides.bar(places - 0.18, supine, 0.36, color=PURPLE, label="On the back")
    sides.bar(places + 0.18, non_supine, 0.36, color=SKY, label="Other")
    sides.set(title="By position", ylim=(0, max(sides.get_ylim()[1], 10)))
    _timing(timing, nights)
    if has_scores:
        shares.plot(places, quality, "o-", color=BLUE, markersize=4, lw=0.8, label="Quality score")
    shares.bar(places, 100 * snoring, 0.5, color=GREY, label="Snoring, % of night")
    if not (has_scores or np.isfinite(snoring).any()):
        shares.text(0.5, 0.5, "No sound was recorded.", transform=shares.transAxes, ha="center")
    shares.set(ylim=(0, 100), xlim=(-0.6, len(nights) - 0.4))
    step = len(nights) // 8 + 1
    rates.legend(
        ncols=3,
        loc="lower right",
        bbox_to_anchor=(1.15, 0.97),
        borderpad=0,
        handletextpad=0,
        columnspacing=0.3,
    )
    for axes in (sides, shares):
        axes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97), borderpad=0)
    for axes in (timing, shares):
        labels = [_label(night)[:12] for night in nights[::step]]
        axes.set_xticks(places[::step], labels, fontsize=7, parse_math=False)
    return figure


def _column(values: Iterable[float | None]) -> Floats:
    return np.array(list(values), float)


def _timing(axes: Axes, nights: Nights) -> None:
    """Hours run down the page from noon, so that a night is not cut at midnight."""
    for place, night in enumerate(nights):
        if night["asleep_at"] and night["awake_at"]:
            first, last = map(datetime.fromisoformat, (night["asleep_at"], night["awake_at"]))
            hour = (first.hour + first.minute / 60 - 12) % 24
            axes.bar(place, (last - first) / timedelta(hours=1), 0.5, hour, color=BLUE)
    low, high = axes.get_ylim() if axes.patches else (10, 20)
    hours = range(int(low), int(high) + 2, max(round((high - low) / 5), 1))
    axes.set_yticks(hours, [f"{(hour + 12) % 24:02}:00" for hour in hours])
    axes.set(
        title="Asleep" if axes.patches else "The times of sleep are not known",
        ylim=(high + 0.3, int(low) - 0.3),
    )


def _actogram(days: Floats) -> Figure:
    """Each row shows a day and the next, so that a rest across midnight is seen whole."""
    bins = block_means(days[-_MOST_DAYS:].ravel(), 10).reshape(-1, 144)
    doubled = np.hstack([bins, np.vstack([bins[1:], np.full(144, np.nan)])])
    figure = Figure(figsize=(PAGE_WIDTH_IN / 2, 1.9))
    axes = figure.subplots()
    top, extent = (
        float(np.nanpercentile(bins, 95)) or 1,
        (0, 48, len(days) + 0.5, len(days) - len(bins) + 0.5),
    )
    axes.set_facecolor("#fdf7e4")
    axes.imshow(
        doubled, "Blues", vmin=0, vmax=top, extent=extent, aspect="auto", interpolation="nearest"
    )
    axes.set_xticks(range(0, 49, 12), [f"{hour % 24:02}:00" for hour in range(0, 49, 12)])
    axes.set_ylabel("Day")
    axes.locator_params("y", integer=True)
    return figure


def _label(night: TrendNight) -> str:
    """A night that starts after midnight belongs to the evening before."""
    if not night["start"]:
        return night["name"].encode(errors="replace").decode()
    evening = datetime.fromisoformat(night["start"]) - timedelta(hours=6)
    return f"{evening.day} {evening:%b}"
