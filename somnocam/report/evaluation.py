"""The page of an evaluation."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from somnocam.core.constants import SEVERITIES, SEVERITY_EDGES, STAGES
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

# Each has its name on the page, and the amount that makes one of its unit there.
_MEASURES = {
    "onset_latency_s": ("Sleep latency (min)", 60),
    "total_sleep_s": ("Total sleep time (min)", 60),
    "awakenings": ("Awakenings", 1),
    "efficiency": ("Sleep efficiency (%)", 0.01),
    "waso_s": ("WASO (min)", 60),
}
_PAIRS = {
    "video_psg": "Video minus PSG",
    "video_actigraph": "Video minus actigraph",
    "actigraph_psg": "Actigraph minus PSG",
}


def render_evaluation(found: Evaluation) -> str:
    plots = {
        "agreement": _agreement,
        "curves": _curves,
        "odi": _against_odi,
        "measures": _sleep_measures,
        "kappas": _kappas,
    }
    with plot_style():
        pictures = {name: svg_url(plot(found)) for name, plot in plots.items()}
    names = {"measure_names": _MEASURES, "pair_names": _PAIRS, "state_names": STATE_NAMES}
    return render_template("evaluation.html", pictures=pictures, **names, **found)


def _agreement(found: Evaluation) -> Figure | None:
    nights = found["by_night"]
    indices = [(night["reference_ahi"], night["ahi"]) for night in nights]
    sleep_s = [(night["reference_sleep_time_s"], night["sleep_time_s"]) for night in nights]
    plots = [
        (limits, pairs, unit, per)
        for limits, pairs, unit, per in (
            (found["ahi"], indices, "events an hour", 1),
            (found["sleep_time_s"], sleep_s, "minutes asleep", 60),
        )
        if limits and limits["nights"] > 1
    ]
    if not plots:
        return None
    figure = Figure(figsize=(PAGE_WIDTH_IN, 2.3))
    for index, (limits, pairs, unit, per) in enumerate(plots, 1):
        _bland_altman(axes := figure.add_subplot(1, 2, index), pairs, limits, per)
        axes.set(xlabel=f"Mean of both ({unit})", ylabel="somnocam minus reference")
    return figure


def _sleep_measures(found: Evaluation) -> Figure | None:
    """Draw a row for the video against each reference, with Scatena's four measures."""
    rows = {
        pair: own
        for pair, own in found["sleep_measures"].items()
        if pair.startswith("video") and own["total_sleep_s"]["nights"] > 1
    }
    if not rows:
        return None
    figure = Figure(figsize=(PAGE_WIDTH_IN, 1.8 * len(rows)))
    grid = figure.subplots(len(rows), 4, squeeze=False)
    for row, (pair, own) in zip(grid, rows.items(), strict=True):
        row[0].set_ylabel(_PAIRS[pair])
        for axes, (name, (label, per)) in zip(row, _MEASURES.items(), strict=False):
            raters = pair.split("_")[::-1]
            pairs = [
                [_measure(night, each, name) for each in raters] for night in found["by_night"]
            ]
            axes.set_xlabel(label)
            if name in own:
                _bland_altman(axes, pairs, own[name], per)
    return figure


def _measure(night: EvaluatedNight, rater: str, name: str) -> float | None:
    value = dict(night["sleep_measures"].get(rater) or {}).get(name)
    return float(value) if isinstance(value, int | float) else None


def _bland_altman(
    axes: Axes, pairs: Sequence[Sequence[float | None]], limits: BlandAltman, per: float
) -> None:
    truth, own = np.array([pair for pair in pairs if None not in pair], float).T / per
    axes.plot((truth + own) / 2, own - truth, "o", color=BLUE, markersize=3.5)
    axes.axhline(0, color=GREY, linewidth=0.6)
    levels = limits["bias"], limits["lower_limit"], limits["upper_limit"]
    for level, dashes in zip(levels, ("-", "--", "--"), strict=True):
        if level is not None:
            axes.axhline(level / per, color=SLATE, linestyle=dashes, linewidth=0.9)


def _against_odi(found: Evaluation) -> Figure | None:
    if not found["odi"] or found["odi"]["nights"] < 2:
        return None
    rows = [(each["reference_ahi"], each["probability"], each["odi"]) for each in found["by_night"]]
    ahi, probability, odi = np.array([row for row in rows if None not in row], float).T
    figure = Figure(figsize=(PAGE_WIDTH_IN, 2.2))
    labels = "Probability of AHI 15 or more", "ODI at 4%, an hour"
    for axes, values, label in zip(figure.subplots(1, 2), (probability, odi), labels, strict=True):
        for edge in SEVERITY_EDGES:
            axes.axvline(edge, color=GREY, linewidth=0.6)
        axes.plot(ahi, values, "o", color=BLUE, markersize=3.5)
        axes.set(xlabel="Reference AHI", ylabel=label)
    return figure


def _kappas(found: Evaluation) -> Figure | None:
    """Draw the stager's kappa for single nights, by severity and by stage."""
    if len(nights := [night for night in found["by_night"] if night["stage_kappas"]]) < 2:
        return None
    by_severity: dict[str, list[float | None]] = {name: [] for name in ("all", *SEVERITIES)}
    for night in nights:
        by_severity["all"].append(night["stage_kappa"])
        if (ahi := night["reference_ahi"]) is not None:
            by_severity[SEVERITIES[np.digitize(ahi, SEVERITY_EDGES)]].append(night["stage_kappa"])
    figure = Figure(figsize=(PAGE_WIDTH_IN, 2.1))
    left, right = figure.subplots(1, 2, sharey=True)
    _boxes(left, by_severity)
    _boxes(right, {stage: [night["stage_kappas"][stage] for night in nights] for stage in STAGES})
    left.set_ylabel("Kappa of each night")
    return figure


def _boxes(axes: Axes, groups: Mapping[str, Sequence[float | None]]) -> None:
    known = [[value for value in values if value is not None] for values in groups.values()]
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
    for place, values in enumerate(known, 1):
        axes.plot(np.full(len(values), place), values, "o", color=BLUE, markersize=2.5)


def _curves(found: Evaluation) -> Figure | None:
    if not (severity := found["severity"]) or not severity["roc"]:
        return None
    figure = Figure(figsize=(PAGE_WIDTH_IN, 2.7))
    roc, calibration = figure.subplots(1, 2)
    styles = {"5": (ORANGE, ":"), "15": (BLUE, "-"), "30": (SLATE, "--")}
    areas = {"5": severity["auc_5"], "15": severity["auc_15"], "30": severity["auc_30"]}
    for edge, points in severity["roc"].items():
        label = f"AHI {edge} or more: AUC {areas[edge]:.2f}"
        roc.plot(*np.transpose(points), styles[edge][1], color=styles[edge][0], label=label)
    roc.legend(loc="lower right")
    for each in severity["calibration_15"]:
        calibration.plot([each["predicted"]] * 2, each["interval"], color=BLUE, linewidth=0.9)
        calibration.plot(each["predicted"], each["observed"], "o", color=BLUE)
    _square(roc, "1 - specificity", "Sensitivity")
    _square(calibration, "Predicted probability of AHI 15 or more", "Observed share")
    return figure


def _square(axes: Axes, across: str, up: str) -> None:
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.6, zorder=0)
    axes.set(xlabel=across, ylabel=up, xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
