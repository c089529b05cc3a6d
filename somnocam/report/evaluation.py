"""Draw the page of an evaluation. Each plot is None if there are too few nights for it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from somnocam.core.constants import SEVERITIES, SEVERITY_EDGES, STAGES
from somnocam.core.counting import severity_band
from somnocam.core.schema.evaluation import BlandAltman, EvaluatedNight, Evaluation
from somnocam.report.lab_facts import STATE_NAMES
from somnocam.report.rendering import (
    BLUE,
    GREY,
    ORANGE,
    PAGE_WIDTH_IN,
    SLATE,
    plot_style,
    render_template,
    svg_url,
)


class _Measure(NamedTuple):
    """A sleep measure's name on the page, and the stored amount that makes one unit there."""

    label: str
    unit: float


_MEASURES = {
    "onset_latency_s": _Measure("Sleep latency (min)", 60),
    "total_sleep_s": _Measure("Total sleep time (min)", 60),
    "awakenings": _Measure("Awakenings", 1),
    "efficiency": _Measure("Sleep efficiency (%)", 0.01),
    "waso_s": _Measure("WASO (min)", 60),
}
# Scatena et al. (2012) plot these four.
_PLOTTED_MEASURES = ("onset_latency_s", "total_sleep_s", "awakenings", "efficiency")
_PAIR_NAMES = {
    "video_psg": "Video minus PSG",
    "video_actigraph": "Video minus actigraph",
    "actigraph_psg": "Actigraph minus PSG",
}
_ROC_STYLES = {"5": (ORANGE, ":"), "15": (BLUE, "-"), "30": (SLATE, "--")}

# For each night, the reference's value and somnocam's.
_Pairs = Sequence[tuple[float | None, float | None]]


def render_evaluation(found: Evaluation) -> str:
    """Return the HTML of an evaluation, with its tables, plots and method."""
    with plot_style():
        pictures = {
            "agreement": svg_url(_plot_index_and_sleep_time(found)),
            "curves": svg_url(_plot_roc_and_calibration(found)),
            "odi": svg_url(_plot_probability_and_odi(found)),
            "measures": svg_url(_plot_sleep_measures(found)),
            "kappas": svg_url(_plot_stage_kappas(found)),
        }
    return render_template(
        "evaluation.html",
        **found,
        pictures=pictures,
        measures=_MEASURES,
        pair_names=_PAIR_NAMES,
        state_names=STATE_NAMES,
    )


def _plot_index_and_sleep_time(found: Evaluation) -> Figure | None:
    """Return Bland-Altman plots of the index and of the sleep time."""
    nights = found["by_night"]
    panels = []
    if found["ahi"] and found["ahi"]["nights"] > 1:
        indices = [(night["reference_ahi"], night["ahi"]) for night in nights]
        panels.append((indices, found["ahi"], _Measure("events an hour", 1)))
    if found["sleep_time_s"] and found["sleep_time_s"]["nights"] > 1:
        times_s = [(night["reference_sleep_time_s"], night["sleep_time_s"]) for night in nights]
        panels.append((times_s, found["sleep_time_s"], _Measure("minutes asleep", 60)))
    if not panels:
        return None
    figure = Figure(figsize=(PAGE_WIDTH_IN, 2.3))
    for position, (pairs, limits, measure) in enumerate(panels, start=1):
        axes = figure.add_subplot(1, 2, position)
        _draw_bland_altman(axes, pairs, limits, measure.unit)
        axes.set(xlabel=f"Mean of both ({measure.label})", ylabel="somnocam minus reference")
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
        row[0].set_ylabel(_PAIR_NAMES[f"video_{reference}"])
        agreement = found["sleep_measures"][f"video_{reference}"]
        for axes, name in zip(row, _PLOTTED_MEASURES, strict=True):
            axes.set_xlabel(_MEASURES[name].label)
            if name in agreement:
                pairs = [
                    (_sleep_measure(night, reference, name), _sleep_measure(night, "video", name))
                    for night in found["by_night"]
                ]
                _draw_bland_altman(axes, pairs, agreement[name], _MEASURES[name].unit)
    return figure


def _sleep_measure(night: EvaluatedNight, rater: str, name: str) -> float | None:
    """Return one of a night's sleep measures by "video", "psg" or "actigraph", if it has that."""
    measures = night["sleep_measures"].get(rater)
    value = measures.get(name) if measures else None
    return float(value) if isinstance(value, int | float) else None


def _draw_bland_altman(axes: Axes, pairs: _Pairs, limits: BlandAltman, unit: float) -> None:
    complete = [pair for pair in pairs if None not in pair]
    reference, estimate = np.array(complete, float).T / unit
    axes.plot((reference + estimate) / 2, estimate - reference, "o", color=BLUE, markersize=3.5)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.axhline(limits["bias"] / unit, color=SLATE, linewidth=0.9)
    for limit in (limits["lower_limit"], limits["upper_limit"]):
        if limit is not None:
            axes.axhline(limit / unit, color=SLATE, linestyle="--", linewidth=0.9)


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


def _plot_roc_and_calibration(found: Evaluation) -> Figure | None:
    severity = found["severity"]
    if not severity or not severity["roc"]:
        return None
    figure = Figure(figsize=(PAGE_WIDTH_IN, 2.7))
    roc, calibration = figure.subplots(1, 2)

    areas = {"5": severity["auc_5"], "15": severity["auc_15"], "30": severity["auc_30"]}
    for threshold, points in severity["roc"].items():
        false_positive_rate, sensitivity = np.transpose(points)
        colour, dashes = _ROC_STYLES[threshold]
        label = f"AHI {threshold} or more: AUC {areas[threshold]:.2f}"
        roc.plot(false_positive_rate, sensitivity, dashes, color=colour, label=label)
    roc.legend(loc="lower right")
    _draw_diagonal(roc, "1 - specificity", "Sensitivity")

    for group in severity["calibration_15"]:
        predicted = group["predicted"]
        calibration.plot([predicted, predicted], group["interval"], color=BLUE, linewidth=0.9)
        calibration.plot(predicted, group["observed"], "o", color=BLUE)
    _draw_diagonal(calibration, "Predicted probability of AHI 15 or more", "Observed share")
    return figure


def _draw_diagonal(axes: Axes, x_label: str, y_label: str) -> None:
    """Make both axes run from 0 to 1, with a line where they are equal."""
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.6, zorder=0)
    axes.set(xlabel=x_label, ylabel=y_label, xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
