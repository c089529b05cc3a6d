"""Draw the figures of an evaluation. Each is None if there are too few nights for it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from somnocam.core.arrays import Floats
from somnocam.core.constants import SEVERITIES, SEVERITY_EDGES, STAGES
from somnocam.core.counting import severity_band
from somnocam.core.schema.evaluation import BlandAltman, Evaluation
from somnocam.core.schema.evaluation_rows import EvaluatedNight
from somnocam.report.rendering import (
    BLUE,
    GREY,
    ORANGE,
    PAGE_WIDTH_IN,
    SLATE,
)


class _Measure(NamedTuple):
    """A sleep measure's name on the page, and the stored amount that makes one unit there."""

    label: str
    unit: float


MEASURES = {
    "onset_latency_s": _Measure("Sleep latency (min)", 60),
    "total_sleep_s": _Measure("Total sleep time (min)", 60),
    "awakenings": _Measure("Awakenings", 1),
    "efficiency": _Measure("Sleep efficiency (%)", 0.01),
    "waso_s": _Measure("WASO (min)", 60),
}
# Scatena et al. (2012) plot these four.
_PLOTTED_MEASURES = ("onset_latency_s", "total_sleep_s", "awakenings", "efficiency")
PAIR_NAMES = {
    "video_psg": "Video minus PSG",
    "video_actigraph": "Video minus actigraph",
    "actigraph_psg": "Actigraph minus PSG",
}
_ROC_STYLES = {5: (ORANGE, ":"), 15: (BLUE, "-"), 30: (SLATE, "--")}
_COLUMN_SIZE_IN = 3.4, 2.8  # This fills one of a journal's two columns.

# For each night, the reference's value and somnocam's.
_Pairs = Sequence[tuple[float | None, float | None]]


def draw_figures(found: Evaluation) -> dict[str, Figure]:
    """Return the figures that there are enough nights for, by name. Call it in `plot_style`."""
    figures = {
        "index_scatter": _plot_index_scatter(found),
        "index_bland_altman": _plot_index_limits(found),
        "roc_index": _plot_roc(found, "index"),
        "roc_probability": _plot_roc(found, "probability"),
        "calibration": _plot_calibration(found),
        "sleep_time_bland_altman": _plot_sleep_time_limits(found),
        "probability_and_odi": _plot_probability_and_odi(found),
        "sleep_measures": _plot_sleep_measures(found),
        "stage_kappas": _plot_stage_kappas(found),
    }
    return {name: figure for name, figure in figures.items() if figure}


def _one_panel() -> tuple[Figure, Axes]:
    figure = Figure(figsize=_COLUMN_SIZE_IN)
    return figure, figure.add_subplot()


def _index_pairs(found: Evaluation, *, are_first: bool) -> Floats:
    """Return the reference's index and somnocam's, as (2, nights), of first or of later nights."""
    nights = [night for night in found["by_night"] if night["is_first_night"] == are_first]
    return _complete_pairs([(night["reference_ahi"], night["ahi"]) for night in nights])


def _complete_pairs(pairs: _Pairs) -> Floats:
    return np.array([pair for pair in pairs if None not in pair], float).reshape(-1, 2).T


def _draw_later_nights(axes: Axes, x: Floats, y: Floats) -> None:
    if len(x):
        axes.plot(x, y, "o", color=BLUE, fillstyle="none", markersize=3.5, label="Later nights")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), handletextpad=0, borderaxespad=0)


def _plot_index_scatter(found: Evaluation) -> Figure | None:
    """Return the index against the reference's, with the edges of the bands."""
    if not found["ahi"] or found["ahi"]["nights"] < 2:
        return None
    figure, axes = _one_panel()
    first = _index_pairs(found, are_first=True)
    later = _index_pairs(found, are_first=False)
    top = 1.05 * max(first.max(), later.max(initial=0), SEVERITY_EDGES[-1])
    for edge in SEVERITY_EDGES:
        axes.axvline(edge, color=GREY, linewidth=0.5, linestyle=":")
        axes.axhline(edge, color=GREY, linewidth=0.5, linestyle=":")
    axes.axline((0, 0), slope=1, color=SLATE, linewidth=0.6)
    axes.plot(*first, "o", color=BLUE, markersize=3.5)
    _draw_later_nights(axes, *later)
    axes.set(xlabel="Reference AHI (events an hour)", ylabel="Estimated index (events an hour)")
    axes.set(xlim=(-0.02 * top, top), ylim=(-0.02 * top, top))
    return figure


def _plot_index_limits(found: Evaluation) -> Figure | None:
    if not found["ahi"] or found["ahi"]["nights"] < 2:
        return None
    figure, axes = _one_panel()
    _draw_bland_altman(axes, _index_pairs(found, are_first=True), found["ahi"], 1)
    _label_limits(axes, found["ahi"], 1)
    reference, estimate = _index_pairs(found, are_first=False)
    _draw_later_nights(axes, (reference + estimate) / 2, estimate - reference)
    axes.set(xlabel="Mean of both (events an hour)", ylabel="Estimated minus reference AHI")
    return figure


def _plot_sleep_time_limits(found: Evaluation) -> Figure | None:
    limits = found["sleep_time_s"]
    if not limits or limits["nights"] < 2:
        return None
    figure, axes = _one_panel()
    pairs = [(each["reference_sleep_time_s"], each["sleep_time_s"]) for each in found["by_night"]]
    _draw_bland_altman(axes, _complete_pairs(pairs), limits, 60)
    _label_limits(axes, limits, 60)
    axes.set(xlabel="Mean of both (minutes asleep)", ylabel="Estimated minus reference (min)")
    return figure


def _plot_sleep_measures(found: Evaluation) -> Figure | None:
    """Return a row of Bland-Altman plots for the video against each reference."""
    references = []
    for reference in ("psg", "actigraph"):
        agreement = found["sleep_measures"].get(f"video_{reference}")
        if agreement and agreement["total_sleep_s"]["nights"] > 1:
            references.append(reference)
    if not references:
        return None
    figure = Figure(figsize=(PAGE_WIDTH_IN, 1.8 * len(references)))
    grid = figure.subplots(len(references), len(_PLOTTED_MEASURES), squeeze=False)
    for row, reference in zip(grid, references, strict=True):
        row[0].set_ylabel(PAIR_NAMES[f"video_{reference}"])
        agreement = found["sleep_measures"][f"video_{reference}"]
        for axes, name in zip(row, _PLOTTED_MEASURES, strict=True):
            axes.set_xlabel(MEASURES[name].label)
            if name in agreement:
                pairs = [
                    (_sleep_measure(night, reference, name), _sleep_measure(night, "video", name))
                    for night in found["by_night"]
                ]
                _draw_bland_altman(
                    axes, _complete_pairs(pairs), agreement[name], MEASURES[name].unit
                )
    return figure


def _sleep_measure(night: EvaluatedNight, rater: str, name: str) -> float | None:
    """Return one of a night's sleep measures by "video", "psg" or "actigraph", if it has that."""
    measures = night["sleep_measures"].get(rater)
    value = measures.get(name) if measures else None
    return float(value) if isinstance(value, int | float) else None


def _lines_of(limits: BlandAltman) -> dict[str, float]:
    lines = {
        "bias": limits["bias"],
        "lower_limit": limits["lower_limit"],
        "upper_limit": limits["upper_limit"],
    }
    return {name: value for name, value in lines.items() if value is not None}


def _draw_bland_altman(axes: Axes, pairs: Floats, limits: BlandAltman, unit: float) -> None:
    """Draw pairs of shape (2, nights), and the bias and the limits with their intervals shaded."""
    reference, estimate = pairs / unit
    axes.plot((reference + estimate) / 2, estimate - reference, "o", color=BLUE, markersize=3.5)
    axes.axhline(0, color=GREY, linewidth=0.6)
    for name, value in _lines_of(limits).items():
        dashes = "-" if name == "bias" else "--"
        axes.axhline(value / unit, color=SLATE, linestyle=dashes, linewidth=0.9)
        if name in limits["intervals"]:
            low, high = limits["intervals"][name]
            axes.axhspan(low / unit, high / unit, color=GREY, alpha=0.25, linewidth=0)


def _label_limits(axes: Axes, limits: BlandAltman, unit: float) -> None:
    """Write the bias and the limits at the right of their lines."""
    values = sorted({value / unit for value in _lines_of(limits).values()})
    right = axes.secondary_yaxis("right")
    right.set_ticks(values, [f"{value:+.1f}".replace("-", "\u2212") for value in values])
    right.spines["right"].set_visible(False)
    right.tick_params(length=0)


def _plot_probability_and_odi(found: Evaluation) -> Figure | None:
    """Return the classifier's probability and the ODI, each against the reference's AHI."""
    if not found["odi"] or found["odi"]["nights"] < 2:
        return None
    rows = [(each["reference_ahi"], each["probability"], each["odi"]) for each in found["by_night"]]
    complete = [row for row in rows if None not in row]
    ahi, probability, odi = np.array(complete, float).T
    panels = {"Probability of AHI 15 or more": probability, "ODI at 4%, an hour": odi}
    figure = Figure(figsize=(PAGE_WIDTH_IN, 2.2))
    for axes, (label, values) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for edge in SEVERITY_EDGES:
            axes.axvline(edge, color=GREY, linewidth=0.6)
        axes.plot(ahi, values, "o", color=BLUE, markersize=3.5)
        axes.set(xlabel="Reference AHI", ylabel=label)
    return figure


def _plot_stage_kappas(found: Evaluation) -> Figure | None:
    """Return box plots of the stager's kappa for single nights, by severity and by stage."""
    nights = [night for night in found["by_night"] if night["stage_kappas"]]
    if len(nights) < 2:
        return None
    by_severity: dict[str, list[float | None]] = {name: [] for name in ("all", *SEVERITIES)}
    for night in nights:
        by_severity["all"].append(night["stage_kappa"])
        if night["reference_ahi"] is not None:
            severity = severity_band(night["reference_ahi"])
            by_severity[severity].append(night["stage_kappa"])
    by_stage = {}
    for stage in STAGES:
        by_stage[stage] = [night["stage_kappas"][stage] for night in nights]

    figure = Figure(figsize=(PAGE_WIDTH_IN, 2.1))
    left, right = figure.subplots(1, 2, sharey=True)
    _draw_box_plots(left, by_severity)
    _draw_box_plots(right, by_stage)
    left.set_ylabel("Kappa of each night")
    return figure


def _draw_box_plots(axes: Axes, groups: Mapping[str, Sequence[float | None]]) -> None:
    known = []
    for values in groups.values():
        known.append([value for value in values if value is not None])
    lines = {"color": SLATE, "linewidth": 0.8}
    axes.boxplot(
        known,
        tick_labels=list(groups),
        showfliers=False,
        showcaps=False,
        boxprops=lines,
        whiskerprops=lines,
        medianprops={"color": ORANGE},
    )
    for position, values in enumerate(known, start=1):
        axes.plot(np.full(len(values), position), values, "o", color=BLUE, markersize=2.5)


def _plot_roc(found: Evaluation, measure: str) -> Figure | None:
    """Return the ROC curves of the "index" or of the "probability"."""
    tests = [each for each in found["screening"] if each["measure"] == measure and each["roc"]]
    if not tests:
        return None
    figure, axes = _one_panel()
    for test in tests:
        false_positive_rate, sensitivity = np.transpose(test["roc"])
        colour, dashes = _ROC_STYLES[test["threshold"]]
        label = f"AHI {test['threshold']} or more: AUC {test['auc']:.2f}"
        axes.plot(false_positive_rate, sensitivity, dashes, color=colour, label=label)
    axes.legend(loc="lower right", title=f"By the {measure}", alignment="left")
    _draw_diagonal(axes, "1 \u2212 specificity", "Sensitivity")
    return figure


def _plot_calibration(found: Evaluation) -> Figure | None:
    severity = found["severity"]
    if not severity or severity["nights"] < 2:
        return None
    figure, axes = _one_panel()
    for group in severity["calibration_15"]:
        point = group["predicted"], group["observed"]
        axes.plot([point[0], point[0]], group["interval"], color=BLUE, linewidth=0.9)
        axes.plot(*point, "o", color=BLUE)
        axes.annotate(f"n = {group['nights']}", point, (5, 3), textcoords="offset points")
    _draw_diagonal(axes, "Predicted probability of AHI 15 or more", "Observed share")
    return figure


def _draw_diagonal(axes: Axes, x_label: str, y_label: str) -> None:
    """Make both axes run from 0 to 1, with a line where they are equal."""
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.6, zorder=0)
    axes.set(xlabel=x_label, ylabel=y_label, xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
