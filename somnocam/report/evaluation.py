"""Make the page of an evaluation, and its figures as files for a paper."""

from io import BytesIO

import matplotlib

from somnocam.core.schema.evaluation import Evaluation
from somnocam.report.evaluation_plots import MEASURES, PAIR_NAMES, draw_figures
from somnocam.report.lab_facts import STATE_NAMES
from somnocam.report.rendering import plot_style, render_template, svg_url

_PRINT_DPI = 300
_TRUETYPE = 42  # Journals refuse Matplotlib's default of Type 3 fonts.


def render_evaluation(found: Evaluation) -> str:
    """Return the HTML of an evaluation, with its tables, plots and method."""
    with plot_style():
        pictures = {name: svg_url(figure) for name, figure in draw_figures(found).items()}
    return render_template(
        "evaluation.html",
        **found,
        pictures=pictures,
        measures=MEASURES,
        pair_names=PAIR_NAMES,
        state_names=STATE_NAMES,
    )


def figure_files(found: Evaluation) -> dict[str, bytes]:
    """Return each of the page's figures as a vector PDF and as a PNG, by the files' names."""
    files = {}
    with plot_style(), matplotlib.rc_context({"pdf.fonttype": _TRUETYPE}):
        for name, figure in draw_figures(found).items():
            for kind in ("pdf", "png"):
                content = BytesIO()
                figure.savefig(content, format=kind, dpi=_PRINT_DPI)
                files[f"{name}.{kind}"] = content.getvalue()
    return files
