"""Put a night on one page that needs no other file and no network."""

import base64
from io import BytesIO
from pathlib import PurePath

import jinja2
import matplotlib.style
from matplotlib.figure import Figure

from somnocam.report import figures, wording
from somnocam.types import Night


def render_report(night: Night) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("somnocam.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(spoken=wording.spoken, percent=wording.percent)
    with matplotlib.style.context(figures.STYLE, after_reset=True):
        pictures = {
            "timeline": _data_url(figures.timeline(night)),
            "map": _data_url(figures.breathing_map(night)),
            "events": _data_url(figures.typical_events(night)),
            "entropy": _data_url(figures.entropy_curves(night)),
        }
    return templates.get_template("report.html").render(
        **night.summary,
        name=PurePath(night.summary["recording"]["sources"][0]).name,
        verdict=wording.verdict(night.summary),
        pictures=pictures,
        event_names=wording.EVENT_NAMES,
        disclaimer=wording.DISCLAIMER,
    )


def _data_url(figure: Figure | None) -> str | None:
    if figure is None:
        return None
    svg = BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
