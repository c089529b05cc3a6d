"""Fill in templates, and give the plots of every page one style."""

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
from somnocam.core import words
from somnocam.report.wording import DISCLAIMER

# These are Okabe and Ito's colours, which people with colour blindness can tell apart.
BLUE = "#0072b2"
SKY = "#56b4e9"
GREEN = "#009e73"
ORANGE = "#e69f00"
RED = "#d55e00"
PURPLE = "#cc79a7"

GREY = "#b8c0c8"
SLATE = "#4a5560"
PAGE_WIDTH_IN = 8.2
_STYLE = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a949e",
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "xtick.color": SLATE,
    "ytick.color": SLATE,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "svg.hashsalt": "somnocam",
}
_STYLE_LOCK = threading.Lock()


@contextmanager
def plot_style() -> Iterator[None]:
    """Apply the pages' style to the plots that are made inside this context.

    Matplotlib's style is shared by all threads, so only one can be inside at a time.
    """
    with _STYLE_LOCK, matplotlib.style.context(_STYLE, after_reset=True):
        yield


def svg_url(plot: Figure | None) -> str | None:
    """Return a plot as a data URL for a page to embed, or None if there is no plot."""
    if plot is None:
        return None
    svg = BytesIO()
    plot.savefig(svg, format="svg", metadata={"Date": None})
    return data_url("image/svg+xml", svg.getvalue())


def data_url(media_type: str, content: bytes) -> str:
    """Return a URL that holds the content itself, so that a page needs no other file."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def render_template(template: str, **values: object) -> str:
    """Return the HTML of a file in `templates`, with these values escaped and filled in."""
    shared = {"disclaimer": DISCLAIMER, "version": __version__}
    return _jinja_environment().get_template(template).render(shared | values)


@cache
def _jinja_environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("somnocam.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        format_duration=words.format_duration,
        format_percent=words.format_percent,
        format_number=words.format_number,
        format_nights=words.format_nights,
        without_paths_and_flags=words.without_paths_and_flags,
        css_string=_escape_for_css,
    )
    return environment


def _escape_for_css(text: str) -> str:
    """Return text for a string in a style sheet, with each character as its code point."""
    return "".join(f"\\{ord(character):06x}" for character in text)
