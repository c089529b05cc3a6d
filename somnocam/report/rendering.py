"""What every page shares: its templates, its plots' style, and their place in the page."""

import base64
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from io import BytesIO

import jinja2
import matplotlib.style
from matplotlib.figure import Figure

from somnocam._version import __version__
from somnocam.core.warning_codes import WarningCode
from somnocam.core.words import (
    format_duration,
    format_nights,
    format_number,
    format_percent,
    without_paths_and_flags,
)
from somnocam.report import wording

# Okabe and Ito's colours, which survive colour blindness.
BLUE, ORANGE, RED, GREEN, GREY = "#0072b2", "#e69f00", "#d55e00", "#009e73", "#b8c0c8"
SKY, PURPLE, SLATE = "#56b4e9", "#cc79a7", "#4a5560"
PAGE_WIDTH_IN = 8.2
_STYLE = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a949e",
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "xtick.color": "#4a5560",
    "ytick.color": "#4a5560",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "svg.hashsalt": "somnocam",
}
_DRAWING = threading.Lock()  # Matplotlib's style is shared by all threads


@contextmanager
def plot_style() -> Iterator[None]:
    with _DRAWING, matplotlib.style.context(_STYLE, after_reset=True):
        yield


def svg_url(plot: Figure | None) -> str | None:
    if plot is None:
        return None
    svg = BytesIO()
    plot.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def render_template(template: str, **values: object) -> str:
    shared = {"disclaimer": wording.DISCLAIMER, "version": __version__}
    return _templates().get_template(template).render(shared | values)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("somnocam.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals["doubt_codes"] = [code for code in WarningCode if code.forbids_reassurance]
    templates.filters.update(
        spoken=format_duration,
        percent=format_percent,
        figure=format_number,
        nights=format_nights,
        for_a_page=without_paths_and_flags,
    )
    return templates
