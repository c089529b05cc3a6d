"""Stage 4: turn the findings into a `Night`, with one module for each section of its summary."""

from dataclasses import replace

from somnocam._version import __version__
from somnocam.formats.identity import joint_identity
from somnocam.formats.result.folder import FORMAT_VERSION, count_rows
from somnocam.pipelines.analyze.findings import Findings
from somnocam.pipelines.analyze.summarize.contents import stored_events, stored_signals
from somnocam.pipelines.analyze.summarize.oximetry import summarize_oximeter
from somnocam.pipelines.analyze.summarize.posture import summarize_posture
from somnocam.pipelines.analyze.summarize.psg import summarize_psg
from somnocam.pipelines.analyze.summarize.scoring import summarize_scoring
from somnocam.pipelines.analyze.summarize.screening import summarize_screening
from somnocam.pipelines.analyze.summarize.setup import summarize_setup
from somnocam.pipelines.analyze.summarize.sleep import summarize_sleep
from somnocam.pipelines.analyze.summarize.snoring import summarize_snoring
from somnocam.pipelines.analyze.summarize.warnings import list_warnings
from somnocam.schema.provenance import Provenance
from somnocam.schema.summary import RecordingSummary, Summary
from somnocam.signals.spans import reaching_into
from somnocam.types import Night


def summarize(findings: Findings) -> Night:
    measurements = findings.measurements
    events, epochs = stored_events(findings), tuple(findings.detection.epochs)
    spans = measurements.scoring.spans if measurements.scoring else []
    scored = tuple(reaching_into(spans, measurements.timeline.duration_s))
    postures = tuple(measurements.traces.postures)
    summary = _summary(findings, count_rows(events, epochs, postures, scored))
    path = measurements.context.request.output
    signals = stored_signals(findings)
    night = Night(summary, events, epochs, signals, {}, path, postures, scored)
    view = measurements.view
    if view is None:
        return night
    return replace(night, maps=view.maps, stills=view.stills, landmarks=view.landmarks)


def _summary(findings: Findings, rows: dict[str, int]) -> Summary:
    measurements, detection = findings.measurements, findings.detection
    view, models = measurements.view, measurements.context.models
    oximeter = findings.oximeter
    screening = summarize_screening(detection, models)
    is_enough = screening["osa"]["status"] != "insufficient_data"
    posture = None
    if view or measurements.traces.postures:
        posture = summarize_posture(detection, is_enough, view.bed if view else None)
    setup = summarize_setup(detection, view) if view else None
    return {
        "format_version": FORMAT_VERSION,
        "recording": _recording(findings),
        "warnings": list_warnings(findings, setup),
        **screening,
        "posture": posture,
        "sleep": summarize_sleep(findings, posture, is_enough),
        "setup": setup,
        "snoring": summarize_snoring(findings),
        "psg": summarize_psg(measurements.psg, findings) if measurements.psg else None,
        "oximeter": summarize_oximeter(oximeter, detection.epochs) if oximeter else None,
        "scoring": summarize_scoring(measurements),
        "unaided": summarize_screening(findings.unaided, models) if findings.unaided else None,
        "provenance": _provenance(findings),
        "questionnaire": measurements.context.questionnaire,
        "rows": rows,
    }


def _recording(findings: Findings) -> RecordingSummary:
    timeline, view = findings.measurements.timeline, findings.measurements.view
    recording: RecordingSummary = {
        "start": timeline.start.isoformat(timespec="seconds") if timeline.start else None,
        "start_source": timeline.start_source,
        "duration_s": round(timeline.duration_s, 2),
        "analysed_s": round(timeline.analysed_s, 2),
        "usable_s": round(min(findings.detection.usable_s, timeline.analysed_s), 2),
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
    return recording


def _provenance(findings: Findings) -> Provenance:
    context = findings.measurements.context
    timeline = findings.measurements.timeline
    starts_s: list[float | None] = [None] * len(context.identities)
    starts_s[: len(timeline.source_starts_s)] = timeline.source_starts_s
    is_staged = findings.hypnogram == "stager"
    return {
        "version": __version__,
        "settings": context.request.settings.stored(),
        "inputs": joint_identity(context.identities),
        "identities": context.identities,
        "source_starts_s": starts_s,
        "added": context.added,
        "models": context.models.citations(findings.detection.source, staged=is_staged),
    }
