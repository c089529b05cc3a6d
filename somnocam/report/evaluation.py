"""The page of an evaluation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from somnocam.report.rendering import BLUE, GREY, ORANGE, SLATE, WIDTH, drawing, render, svg_url
from somnocam.schema.evaluation import Evaluation


def render_evaluation(found: Evaluation) -> str:
    with drawing():
        pictures = {"agreement": svg_url(_agreement(found)), "curves": svg_url(_curves(found))}
    return render("evaluation.html", pictures=pictures, **found)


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
    figure = Figure(figsize=(WIDTH, 2.5))
    for index, (limits, pairs, unit, per) in enumerate(plots, 1):
        truth, own = np.array([pair for pair in pairs if None not in pair]).T / per
        axes = figure.add_subplot(1, 2, index)
        axes.plot((truth + own) / 2, own - truth, "o", color=BLUE, markersize=4)
        axes.axhline(0, color=GREY, linewidth=0.6)
        levels = limits["bias"], limits["lower_limit"], limits["upper_limit"]
        for level, dashes in zip(levels, ("-", "--", "--"), strict=True):
            if level is not None:
                axes.axhline(level / per, color=SLATE, linestyle=dashes, linewidth=0.9)
        axes.set(xlabel=f"Mean of both ({unit})", ylabel="somnocam less reference")
    return figure


def _curves(found: Evaluation) -> Figure | None:
    if not (severity := found["severity"]) or not severity["roc"]:
        return None
    figure = Figure(figsize=(WIDTH, 2.7))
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
