"""Put a night on one page that needs no other file and no network."""

import hashlib
from pathlib import PurePath
from weakref import WeakKeyDictionary

import cv2

from somnocam.core.arrays import Picture
from somnocam.core.labels import night_date, on_corrected_date, person_of, tags_of
from somnocam.core.night import NightData
from somnocam.core.schema.summary import Summary
from somnocam.core.warning_codes import WarningCode
from somnocam.core.words import format_unused_files
from somnocam.report import facts, figures, wording
from somnocam.report.clock import WallClock
from somnocam.report.in_view import describe_remembered_side
from somnocam.report.lab_facts import index_name, rule_name
from somnocam.report.rendering import data_url, plot_style, render_template, svg_url
from somnocam.report.shown_review import ShownReview
from somnocam.report.study.page import ShownSignOff, VideoAgreement, study_plots, study_values
from somnocam.results.sleepers import follows_nobody, has_partner_in_view
from somnocam.verdict.grading import is_oximeter_alone, is_study, is_test_clip
from somnocam.verdict.weighing import Verdict

# Drawing takes a second, and a review may change the verdict with every key that is pressed.
_PLOTS = WeakKeyDictionary[NightData, dict[str, str | None]]()


def render_report(
    night: NightData,
    verdict: Verdict,
    *,
    review: ShownReview | None = None,
    agreement: VideoAgreement | None = None,
    sign_off: ShownSignOff | None = None,
) -> str:
    """Return the report's HTML. It shows the sleeper only if the night has stills.

    A lab's study gets a clinical report, which alone shows `agreement` and `sign_off`. If it is not
    clear who is meant, the page only says who is in view and how to choose.
    """
    summary = night.summary
    respiratory = summary["respiratory"]
    on_camera = night.source == "video"
    pictures = _cached_plots(night).copy()
    if review and pictures:
        with plot_style():
            pictures |= _plots_with_review(night, review)
    of_study = {}
    kind = "video" if on_camera else "sensor"
    if is_study(summary):
        of_study = study_values(night, verdict, review)
        kind = "study"
    start = WallClock.of(summary).start
    positional = None
    if summary["posture"]:
        has_index = bool(summary["osa"]["severity"])
        positional = wording.describe_positional(summary["posture"], has_index=has_index)
    return render_template(
        _template_name(summary),
        **summary,
        **of_study,
        report_kind=kind,
        agreement=agreement,
        sign_off=sign_off or ShownSignOff(),
        name=PurePath(summary["recording"]["sources"][0]).name,
        start=on_corrected_date(start, summary) if start else None,
        person=person_of(summary),
        tags=tags_of(summary),
        night_date=None if is_test_clip(summary) else night_date(summary),
        on_camera=on_camera,
        verdict=verdict,
        verdict_digest=_verdict_digest(verdict, review),
        review=review,
        index_name=index_name(respiratory),
        rule_name=rule_name(respiratory),
        counted_time=wording.describe_counted_time(respiratory, on_camera=on_camera),
        positional=positional,
        has_partner=has_partner_in_view(summary),
        is_unmeasured=follows_nobody(summary),
        remembered_side=describe_remembered_side(summary),
        recording_notes=_recording_notes(summary),
        facts=facts.fact_sections(summary),
        pictures=pictures,
        stills={name: _png_url(still) for name, still in night.stills.items()},
        posture_names=wording.POSTURE_NAMES,
        event_names=wording.EVENT_NAMES,
        counts_by_kind=wording.counts_by_kind(summary["respiratory"]),
    )


def shows_verdict(report: str, verdict: Verdict, review: ShownReview | None = None) -> bool:
    """Return whether a report's HTML was made for this verdict and review, by its digest."""
    return _verdict_digest(verdict, review) in report


def render_card(night: NightData, verdict: Verdict) -> str:
    """Return the verdict and the main figures as a fragment of HTML, for a notebook."""
    rows = facts.overview_rows(night.summary, verdict)
    warnings = night.summary["warnings"]
    return render_template("card.html", verdict=verdict, rows=rows, warnings=warnings)


def _template_name(summary: Summary) -> str:
    if is_oximeter_alone(summary):
        return "oximetry.html"
    if is_study(summary):
        return "study.html"
    return "unmeasured.html" if follows_nobody(summary) else "report.html"


def _verdict_digest(verdict: Verdict, review: ShownReview | None) -> str:
    """Return a hash that changes whenever a report's verdict or review would look different."""
    section = render_template("verdict.html", verdict=verdict)
    if review:
        section += repr(review)
    return hashlib.sha256(section.encode(errors="replace")).hexdigest()


def _recording_notes(summary: Summary) -> list[str]:
    """Return the warnings that do not stand beside the verdict, and a note on any unused files."""
    doubts = {code.value for code in WarningCode if code.forbids_reassurance}
    notes = [each["message"] for each in summary["warnings"] if each["code"] not in doubts]
    unused_files = summary["recording"].get("passed_over")
    if unused_files:
        notes.append(f"Some files were not used ({format_unused_files(unused_files)}).")
    return notes


def _cached_plots(night: NightData) -> dict[str, str | None]:
    """Return the data URL of each plot by name, or None for one that this night cannot have."""
    with plot_style():
        if night not in _PLOTS and is_oximeter_alone(night.summary):
            _PLOTS[night] = {"oximetry": svg_url(figures.plot_oximetry(night))}
        elif night not in _PLOTS and is_study(night.summary):
            plan = figures.plot_breathing_map(night) if has_partner_in_view(night.summary) else None
            _PLOTS[night] = study_plots(night, None) | {"map": svg_url(plan)}
        elif night not in _PLOTS:
            _PLOTS[night] = {
                "timeline": svg_url(figures.plot_timeline(night, None)),
                "map": svg_url(figures.plot_breathing_map(night) if night.maps else None),
                "events": svg_url(figures.plot_typical_events(night)),
                "entropy": svg_url(figures.plot_entropy_curves(night)),
                "psg": svg_url(figures.plot_psg_traces(night)),
            }
        return _PLOTS[night]


def _plots_with_review(night: NightData, review: ShownReview) -> dict[str, str | None]:
    """Return the plots that a complete review changes."""
    if review.events is None or is_oximeter_alone(night.summary):
        return {}
    if not is_study(night.summary):
        return {"timeline": svg_url(figures.plot_timeline(night, review.events.listed))}
    return {} if night.summary["scoring"] else study_plots(night, review)


def _png_url(picture: Picture) -> str:
    _, png = cv2.imencode(".png", picture)
    return data_url("image/png", bytes(png))
