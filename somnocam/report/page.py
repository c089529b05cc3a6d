"""Put a night on one page that needs no other file and no network."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import PurePath

import cv2

from somnocam.report import facts, figures, wording
from somnocam.report.rendering import drawing, render, svg_url
from somnocam.types import Event, Night, Picture


def render_report(
    night: Night,
    stills: Mapping[str, Picture] | None = None,
    *,
    reviewed: Sequence[Event] | None = None,
) -> str:
    """The page shows no picture of the sleeper, other than `stills`, which are by posture.

    With `reviewed` events, the summary holds their totals under "review".
    """
    with drawing():
        pictures = {
            "timeline": svg_url(figures.timeline(night, reviewed)),
            "map": svg_url(figures.breathing_map(night) if night.maps else None),
            "events": svg_url(figures.typical_events(night)),
            "entropy": svg_url(figures.entropy_curves(night)),
            "psg": svg_url(figures.psg_traces(night)),
        }
    return render(
        "report.html",
        **{"setup": None, "questionnaire": None} | night.summary,
        on_camera=night.source == "video",
        facts=facts.sections(night.summary),
        name=PurePath(night.summary["recording"]["sources"][0]).name,
        verdict=wording.verdict(night.summary),
        pictures=pictures,
        stills={name: _png_url(still) for name, still in (stills or {}).items()},
        positional=wording.positional(night.summary),
        posture_names=wording.POSTURE_NAMES,
        event_names=wording.EVENT_NAMES,
    )


def _png_url(picture: Picture) -> str:
    png = bytes(cv2.imencode(".png", picture)[1])
    return "data:image/png;base64," + base64.b64encode(png).decode()
