"""Put a night on one page that needs no other file and no network."""

import base64
import threading
from collections.abc import Mapping, Sequence
from io import BytesIO
from pathlib import PurePath

import cv2
import jinja2
import matplotlib.style
from matplotlib.figure import Figure

from somnocam.report import figures, wording
from somnocam.types import Event, Night, Picture

_DRAWING = threading.Lock()  # Matplotlib's style is shared by all threads


def render_report(
    night: Night,
    stills: Mapping[str, Picture] | None = None,
    *,
    reviewed: Sequence[Event] | None = None,
) -> str:
    """The page shows no picture of the sleeper, other than `stills`, which are by posture.

    With `reviewed` events, the summary holds their totals under "review".
    """
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("somnocam.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(spoken=wording.spoken, percent=wording.percent)
    with _DRAWING, matplotlib.style.context(figures.STYLE, after_reset=True):
        pictures = {
            "timeline": _svg_url(figures.timeline(night, reviewed)),
            "map": _svg_url(figures.breathing_map(night)),
            "events": _svg_url(figures.typical_events(night)),
            "entropy": _svg_url(figures.entropy_curves(night)),
        }
    return templates.get_template("report.html").render(
        **night.summary,
        name=PurePath(night.summary["recording"]["sources"][0]).name,
        verdict=wording.verdict(night.summary),
        pictures=pictures,
        stills={name: _png_url(still) for name, still in (stills or {}).items()},
        positional=wording.positional(night.summary),
        posture_names=wording.POSTURE_NAMES,
        event_names=wording.EVENT_NAMES,
        disclaimer=wording.DISCLAIMER,
    )


def _svg_url(figure: Figure | None) -> str | None:
    if figure is None:
        return None
    svg = BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _png_url(picture: Picture) -> str:
    png = bytes(cv2.imencode(".png", picture)[1])
    return "data:image/png;base64," + base64.b64encode(png).decode()
