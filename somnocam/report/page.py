"""Put a night on one page that needs no other file and no network."""

import base64
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple
from weakref import WeakKeyDictionary

import cv2

from somnocam.core.arrays import Picture
from somnocam.core.events import Event
from somnocam.core.night import NightData
from somnocam.core.schema.summary import ReviewTotals, Summary
from somnocam.core.words import format_unused_files
from somnocam.report import facts, figures, wording
from somnocam.report.clock import WallClock
from somnocam.report.lab_facts import index_name, rule_name
from somnocam.report.rendering import plot_style, render_template, svg_url
from somnocam.verdict.weighing import Verdict

# Drawing takes a second, and a review may change the verdict with every key that is pressed.
_PLOTS = WeakKeyDictionary[NightData, dict[str, str | None]]()


class ShownReview(NamedTuple):
    """A review to show beside the automatic figures, with the events that stand in it."""

    by: str
    totals: ReviewTotals
    events: Sequence[Event]


def render_report(night: NightData, verdict: Verdict, *, review: ShownReview | None = None) -> str:
    """Return the report's HTML. It shows the sleeper only if the night has stills."""
    summary, posture = night.summary, night.summary["posture"]
    counts = summary["recording"].get("passed_over")
    pictures = _cached_plots(night)
    if review:
        with plot_style():
            pictures = pictures | {"timeline": svg_url(figures.plot_timeline(night, review.events))}
    return render_template(
        "report.html",
        **summary,
        start=WallClock.of(summary).start,
        basis=wording.describe_counted_time(
            summary["respiratory"], on_camera=night.source == "video"
        ),
        review=review and {**review.totals, "by": review.by},
        on_camera=night.source == "video",
        facts=facts.fact_sections(summary),
        index_name=index_name(summary["respiratory"]),
        rule_name=rule_name(summary["respiratory"]),
        name=PurePath(summary["recording"]["sources"][0]).name,
        passed_over=format_unused_files(counts) if counts else None,
        verdict=verdict,
        pictures=pictures,
        stills={name: _png_url(still) for name, still in night.stills.items()},
        positional=posture
        and wording.describe_positional(posture, has_index=bool(summary["osa"]["severity"])),
        posture_names=wording.POSTURE_NAMES,
        event_names=wording.EVENT_NAMES,
    )


def shows_verdict(report: str, summary: Summary, verdict: Verdict) -> bool:
    """Return whether a report gives this verdict, in today's words."""
    section = render_template("verdict.html", **summary, verdict=verdict)
    return section.strip() in report


def render_card(night: NightData, verdict: Verdict) -> str:
    """Show the verdict and the main figures as a fragment of HTML, for a notebook."""
    rows = facts.overview_rows(night.summary, verdict)
    return render_template(
        "card.html", verdict=verdict, rows=rows, warnings=night.summary["warnings"]
    )


def _cached_plots(night: NightData) -> dict[str, str | None]:
    with plot_style():
        if night not in _PLOTS:
            _PLOTS[night] = {
                "timeline": svg_url(figures.plot_timeline(night, None)),
                "map": svg_url(figures.plot_breathing_map(night) if night.maps else None),
                "events": svg_url(figures.plot_typical_events(night)),
                "entropy": svg_url(figures.plot_entropy_curves(night)),
                "psg": svg_url(figures.plot_psg_traces(night)),
            }
        return _PLOTS[night]


def _png_url(picture: Picture) -> str:
    png = bytes(cv2.imencode(".png", picture)[1])
    return "data:image/png;base64," + base64.b64encode(png).decode()
