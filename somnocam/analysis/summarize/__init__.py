"""Stage 4: turn the findings into a result, with a module for each section of its summary."""

from collections.abc import Sequence
from dataclasses import replace

from somnocam._version import __version__
from somnocam.analysis.findings import Findings
from somnocam.analysis.summarize.contents import stored_events, stored_signals
from somnocam.analysis.summarize.oximetry import summarize_oximeter
from somnocam.analysis.summarize.posture import summarize_posture
from somnocam.analysis.summarize.psg import summarize_psg
from somnocam.analysis.summarize.scoring import summarize_scoring, whole_study_of
from somnocam.analysis.summarize.screening import summarize_screening
from somnocam.analysis.summarize.setup import summarize_setup
from somnocam.analysis.summarize.sleep import summarize_sleep
from somnocam.analysis.summarize.snoring import summarize_snoring
from somnocam.analysis.summarize.warnings import list_warnings
from somnocam.core.night import RESULT_FORMAT, NightData, count_rows
from somnocam.core.schema.provenance import Provenance
from somnocam.core.schema.summary import Questionnaire, RecordingSummary, Summary
from somnocam.core.settings import NightSettings
from somnocam.models.selection import Models
from somnocam.signals.heart.oximetry import is_oximeter
from somnocam.signals.spans import spans_in_night
from somnocam.storage.identity import joint_identity


def summarize_night(
    findings: Findings,
    settings: NightSettings,
    models: Models,
    *,
    identities: list[str | None],
    added: dict[str, list[str | None]],
    questionnaire: Questionnaire | None = None,
    unused_files: Sequence[str] = (),
) -> NightData:
    """Return a night's result, which is not saved yet.

    `identities` are those of the main sensor's files, and `added` has those of the files that the
    settings name. `unused_files` came with the night, but were left out.
    """
    measurements = findings.measurements
    detection = findings.detection
    view = measurements.view
    psg = measurements.psg
    oximeter = findings.oximeter

    events = stored_events(findings)
    epochs = tuple(detection.epochs)
    postures = tuple(measurements.traces.postures)
    spans = measurements.scoring.spans if measurements.scoring else []
    scored = tuple(spans_in_night(spans, measurements.timeline.duration_s))

    screening = summarize_screening(detection, models)
    if psg and not view and is_oximeter(psg.channels):
        screening["osa"]["reason"] = "Only an oximeter was worn, so breathing was not recorded."
    is_enough = screening["osa"]["status"] != "insufficient_data"
    posture = None
    if view or postures:
        posture = summarize_posture(detection, is_enough, view.bed if view else None)
    setup = None
    if view:
        is_bed_drawn = settings.bed is not None
        setup = summarize_setup(detection, view, measurements.warnings, is_bed_drawn=is_bed_drawn)
    summary: Summary = {
        "format_version": RESULT_FORMAT,
        "recording": _summarize_recording(findings, settings),
        "warnings": list_warnings(findings, setup, settings, models, unused_files),
        **screening,
        "posture": posture,
        "sleep": summarize_sleep(findings, posture, is_enough),
        "setup": setup,
        "in_view": view.sources if view else None,
        "snoring": summarize_snoring(findings),
        "psg": summarize_psg(psg, findings, models) if psg else None,
        "oximeter": summarize_oximeter(oximeter, epochs) if oximeter else None,
        "scoring": summarize_scoring(measurements),
        "unaided": summarize_screening(findings.unaided, models) if findings.unaided else None,
        "provenance": _describe_provenance(findings, settings, models, identities, added),
        "questionnaire": questionnaire,
        "rows": count_rows(events, epochs, postures, scored),
    }
    signals = stored_signals(findings)
    night = NightData(summary, events, epochs, signals, {}, postures=postures, scored=scored)
    night = replace(night, whole_study=whole_study_of(measurements))
    if view is None:
        return night
    return replace(night, maps=view.maps, stills=view.stills, landmarks=view.landmarks)


def _summarize_recording(findings: Findings, settings: NightSettings) -> RecordingSummary:
    timeline = findings.measurements.timeline
    view = findings.measurements.view
    recording: RecordingSummary = {
        "start": timeline.start.isoformat(timespec="seconds") if timeline.start else None,
        "start_source": timeline.start_source,
        "duration_s": round(timeline.duration_s, 2),
        "analysed_s": round(timeline.analysed_s, 2),
        "usable_s": round(min(findings.detection.time.usable_s, timeline.analysed_s), 2),
        "frame_rate_hz": round(view.frame_rate_hz, 2) if view else None,
        "sources": [str(path.absolute()) for path in timeline.sources],
        "frame_size": list(view.frame_size) if view else None,
    }
    if timeline.skipped_s:
        recording["skipped_s"] = timeline.skipped_s
    if timeline.corrected_fps:
        recording["corrected_fps"] = list(timeline.corrected_fps)
    if timeline.passed_over:
        recording["passed_over"] = dict(timeline.passed_over)
    awake = settings.awake_spans(timeline.start_time, timeline.duration_s)
    if awake:
        recording["stated_wake_s"] = [
            [round(span.onset_s, 2), round(span.end_s, 2)] for span in awake
        ]
    return recording


def _describe_provenance(
    findings: Findings,
    settings: NightSettings,
    models: Models,
    identities: list[str | None],
    added: dict[str, list[str | None]],
) -> Provenance:
    timeline = findings.measurements.timeline
    starts_s: list[float | None] = [None] * len(identities)
    starts_s[: len(timeline.source_starts_s)] = timeline.source_starts_s
    is_staged = findings.hypnogram == "stager"
    return {
        "version": __version__,
        "settings": settings.stored(),
        "inputs": joint_identity(identities),
        "identities": identities,
        "source_starts_s": starts_s,
        "added": added,
        "models": models.citations(findings.detection.source, staged=is_staged),
    }
