"""Draw the page of one person's nights."""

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

# The table of nights has at most this many rows, so that the page prints on one sheet.
_MOST_ROWS = 14
_MOST_ROWS_BESIDE_RHYTHM = 7
_ACTOGRAM_DAYS = 42
_ACTOGRAM_BIN_MIN = 10


def render_trends(found: Trends, days: Floats | None = None) -> str:
    """Return the HTML of the page for a doctor.

    `days` has activity counts of shape (days, 1440 minutes), with each row from midnight. Quality
    scores are left out beside moderate or severe apnea, where they would reassure.
    """
    nights = found["nights"]
    is_grave = found["pooled"] and found["pooled"]["verdict"]["tone"] == "concern"
    has_scores = not is_grave and any(night["quality"] is not None for night in nights)
    pictures = {}
    with plot_style():
        if nights:
            pictures["nights"] = svg_url(_plot_nights(nights, has_scores))
        if found["rhythm"] and days is not None:
            pictures["actogram"] = svg_url(_plot_actogram(days))
    most_rows = _MOST_ROWS_BESIDE_RHYTHM if found["rhythm"] else _MOST_ROWS
    return render_template(
        "trends.html",
        **found,
        pictures=pictures,
        rows=[(_night_label(night), night) for night in nights[-most_rows:]],
        answers=list(facts.questionnaire_facts(found["questionnaire"])),
        has_scores=has_scores,
    )


def render_refusal(reason: str) -> str:
    """Return the page that stands in for nights that cannot be pooled."""
    return render_template("refusal.html", text=without_paths_and_flags(reason))


def _plot_nights(nights: list[TrendNight], has_scores: bool) -> Figure:
    """Return four plots, each with a column for every night."""
    figure = Figure(figsize=(PAGE_WIDTH_IN, 3.1))
    (indices, by_position), (sleep_times, snoring) = figure.subplots(2, 2, sharex=True)
    _draw_indices(indices, nights)
    _draw_indices_by_position(by_position, nights)
    _draw_sleep_times(sleep_times, nights)
    _draw_snoring_and_quality(snoring, nights, has_scores)
    for axes in (by_position, snoring):
        axes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97), borderpad=0)

    step = len(nights) // 8 + 1
    labels = [_night_label(night)[:12] for night in nights[::step]]
    for axes in (sleep_times, snoring):
        axes.set_xticks(range(0, len(nights), step), labels, fontsize=7, parse_math=False)
        axes.set_xlim(-0.6, len(nights) - 0.4)
    return figure


def _draw_indices(axes: Axes, nights: list[TrendNight]) -> None:
    """Draw each night's automatic index with its range, and a technician's or a review's."""
    columns = np.arange(len(nights))
    ranges = [night["events_per_hour_range"] or [np.nan, np.nan] for night in nights]
    low, high = np.array(ranges, float).T
    automatic = np.array([night["events_per_hour"] for night in nights], float)
    scored = np.array([night["technician_events_per_hour"] for night in nights], float)
    reviewed = np.array([night["reviewed_events_per_hour"] for night in nights], float)

    axes.vlines(columns, low, high, color=BLUE, linewidth=1)
    axes.plot(columns, automatic, "o", color=BLUE, markersize=4, label="Automatic")
    if np.isfinite(scored).any():
        axes.plot(columns, scored, "s", color=RED, markersize=4, label="Technician")
    if np.isfinite(reviewed).any():
        axes.plot(columns, reviewed, "D", color=RED, markersize=4, label="Review")
    highest = np.nanmax(np.r_[36, high, scored, reviewed])
    axes.set(title="Events an hour", ylim=(0, highest + 2))

    at_right_edge = axes.get_yaxis_transform()
    for edge, band in zip(SEVERITY_EDGES, SEVERITIES[1:], strict=True):
        axes.axhline(edge, color=GREY, linewidth=0.6, zorder=0)
        axes.text(1, edge, f" {band}", transform=at_right_edge, color=SLATE, fontsize=7)
    for column in columns[np.isnan(low)]:
        axes.text(
            column, 1, "no result", rotation=90, ha="center", va="bottom", color=SLATE, fontsize=7
        )
    axes.legend(
        ncols=3,
        loc="lower right",
        bbox_to_anchor=(1.15, 0.97),
        borderpad=0,
        handletextpad=0,
        columnspacing=0.3,
    )


def _draw_indices_by_position(axes: Axes, nights: list[TrendNight]) -> None:
    columns = np.arange(len(nights))
    supine = np.array([night["supine_per_hour"] for night in nights], float)
    non_supine = np.array([night["non_supine_per_hour"] for night in nights], float)
    axes.bar(columns - 0.18, supine, 0.36, color=PURPLE, label="On the back")
    axes.bar(columns + 0.18, non_supine, 0.36, color=SKY, label="Other")
    axes.set(title="By position", ylim=(0, max(axes.get_ylim()[1], 10)))


def _draw_sleep_times(axes: Axes, nights: list[TrendNight]) -> None:
    """Draw a bar for each sleep. Hours run down from noon, so that midnight cuts no night."""
    for column, night in enumerate(nights):
        if night["asleep_at"] and night["awake_at"]:
            asleep_at = datetime.fromisoformat(night["asleep_at"])
            awake_at = datetime.fromisoformat(night["awake_at"])
            since_noon_h = (asleep_at.hour + asleep_at.minute / 60 - 12) % 24
            length_h = (awake_at - asleep_at) / timedelta(hours=1)
            axes.bar(column, length_h, 0.5, since_noon_h, color=BLUE)
    has_bars = bool(axes.patches)
    first_h, last_h = axes.get_ylim() if has_bars else (10, 20)
    step_h = max(round((last_h - first_h) / 5), 1)
    hours = range(int(first_h), int(last_h) + 2, step_h)
    axes.set_yticks(hours, [f"{(hour + 12) % 24:02}:00" for hour in hours])
    axes.set_ylim(last_h + 0.3, int(first_h) - 0.3)
    axes.set_title("Asleep" if has_bars else "The times of sleep are not known")


def _draw_snoring_and_quality(axes: Axes, nights: list[TrendNight], has_scores: bool) -> None:
    columns = np.arange(len(nights))
    if has_scores:
        quality = np.array([night["quality"] for night in nights], float)
        axes.plot(columns, quality, "o-", color=BLUE, markersize=4, lw=0.8, label="Quality score")
    snoring = np.array([night["snoring_fraction"] for night in nights], float)
    axes.bar(columns, 100 * snoring, 0.5, color=GREY, label="Snoring, % of night")
    if not has_scores and np.isnan(snoring).all():
        axes.text(0.5, 0.5, "No sound was recorded.", transform=axes.transAxes, ha="center")
    axes.set_ylim(0, 100)


def _plot_actogram(days: Floats) -> Figure:
    """Return a double-plotted actogram of the last six weeks.

    Each row shows a day and the next, so that a rest across midnight is seen whole.
    """
    shown = days[-_ACTOGRAM_DAYS:]
    bins = block_means(shown.ravel(), _ACTOGRAM_BIN_MIN).reshape(len(shown), -1)
    next_day = np.vstack([bins[1:], np.full(bins.shape[1], np.nan)])
    darkest = float(np.nanpercentile(bins, 95)) or 1
    extent = (0, 48, len(days) + 0.5, len(days) - len(shown) + 0.5)

    figure = Figure(figsize=(PAGE_WIDTH_IN / 2, 1.9))
    axes = figure.subplots()
    axes.set_facecolor("#fdf7e4")  # This shows where counts are missing.
    axes.imshow(
        np.hstack([bins, next_day]),
        "Blues",
        vmin=0,
        vmax=darkest,
        extent=extent,
        aspect="auto",
        interpolation="nearest",
    )
    hours = range(0, 49, 12)
    axes.set_xticks(hours, [f"{hour % 24:02}:00" for hour in hours])
    axes.set_ylabel("Day")
    axes.locator_params("y", integer=True)
    return figure


def _night_label(night: TrendNight) -> str:
    """Return a night's date, such as "31 Jan", or its name if it has none.

    A night that starts before 06:00 belongs to the evening before.
    """
    if not night["start"]:
        return night["name"].encode(errors="replace").decode()
    evening = datetime.fromisoformat(night["start"]) - timedelta(hours=6)
    return f"{evening.day} {evening:%b}"
