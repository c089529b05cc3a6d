"""Analyse one night, by running the four stages in order."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from somnocam.analysis.inputs import DecodeOptions
from somnocam.analysis.measure import measure_night
from somnocam.analysis.open import open_inputs
from somnocam.analysis.score import score_night
from somnocam.analysis.summarize import summarize_night
from somnocam.core.labels import LABELS, person_of
from somnocam.core.night import NightData
from somnocam.core.settings import NightSettings
from somnocam.core.threads import check_workers
from somnocam.errors import InputError
from somnocam.formats.cards.file_kinds import is_video_name
from somnocam.formats.cards.listing import walk_possible_videos
from somnocam.formats.oximeter import oximeter_files
from somnocam.formats.questionnaire import read_questionnaire
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.reanalysis import (
    check_same_night,
    find_earlier_result,
    with_recorders_warning,
    with_side_origin,
    with_stored_settings,
)
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.page_updates import save_changes, update_pages
from somnocam.pipelines.people import relabel, with_persons_answers
from somnocam.pipelines.reports import night_report
from somnocam.pipelines.review.retiming import record_review_timeline
from somnocam.pipelines.side_memory import side_of_person
from somnocam.pipelines.sources import added_identities, locate_sources, start_of_sources
from somnocam.pipelines.verdicts import review_in_use, verdict_of
from somnocam.results.folder import is_result, load_result, read_summary, summary_stamp
from somnocam.results.saving import check_destination, write_result
from somnocam.signals.sleep.questionnaire import merge_answers, score_questionnaire


def run_stages(request: AnalysisRequest) -> NightData:
    """Analyse a night, save its result if the request has an output, and return it.

    A result that is there already gives its settings, and keeps its answers and reviews.
    """
    folder = request.output
    if folder:
        check_destination(folder)
    stamp = summary_stamp(folder)
    # A result names each file of an oximeter's folder, so that the folder may gain more.
    files = oximeter_files(request.settings.oximeter)
    request = replace(request, settings=request.settings.with_files("oximeter", files))
    earlier = find_earlier_result(request, run_stages)
    night = _analyse_persons_side(with_stored_settings(request, earlier), earlier)
    night = with_recorders_warning(night, earlier)
    if folder is None:
        return night
    if "questionnaire" not in request.remove:
        night = with_persons_answers(night, person_of(earlier.summary) if earlier else None)
    request.progress("Writing", 0, None)
    if earlier and stamp and summary_stamp(folder) == stamp:
        record_review_timeline(earlier)
    verdict = verdict_of(night)
    report = night_report(night, verdict, review_in_use(night))
    if summary_stamp(folder) != stamp:  # Somebody has added to the night meanwhile.
        return run_stages(request)
    write_result(night, report, folder)
    if request.updates_pages:
        update_pages(night, verdict)
    return night


def _analyse_persons_side(request: AnalysisRequest, earlier: NightData | None) -> NightData:
    """Analyse a night, and once more if its person's side of the bed changes whom it follows."""
    night = _analyse(request, earlier)
    night = with_side_origin(night, earlier, is_remembered=request.is_side_remembered)
    side = None if request.is_side_remembered else side_of_person(night)
    if side is None:
        return night
    night = _analyse(replace(request, settings=request.settings.changed(side=side)), earlier)
    return with_side_origin(night, earlier, is_remembered=True)


def _analyse(request: AnalysisRequest, earlier: NightData | None) -> NightData:
    """Take a night through the four stages, and return its result."""
    settings = request.settings
    models = Models.read(request.models)
    check_workers(request.workers)
    new_answers = None
    if request.questionnaire:
        new_answers = score_questionnaire(read_questionnaire(request.questionnaire))
    answers = merge_answers(request.earlier_answers, new_answers)
    decoding = DecodeOptions(
        scratch=request.output,
        cache=request.cache and request.output is not None,
        workers=request.workers,
        progress=request.progress,
    )

    inputs = open_inputs(request.paths, settings, request.card)
    added = added_identities(settings)
    check_same_night(inputs, earlier)
    video = inputs.video
    if video and request.head_start:
        decoding = request.head_start(video, decoding)
    measurements = measure_night(inputs, settings, models, decoding)
    findings = score_night(measurements, settings, models)
    night = summarize_night(
        findings,
        settings,
        models,
        identities=inputs.identities,
        added=added,
        questionnaire=answers,
        unused_files=request.unused,
    )
    return replace(night, path=request.output)


def analyze_night(request: AnalysisRequest) -> NightData:
    """Analyse a recording, or the recording of a result whose folder is given in its place."""
    if not is_result_input(request.paths):
        return run_stages(request)
    folder = request.paths[0]
    if request.output and request.output.resolve() != folder.resolve():
        raise InputError(f"{folder}: is a result, which is analysed again in place. Leave out -o.")
    if not _changes_only_labels(request):
        return run_stages(_with_sources_of_result(request))
    night = load_result(folder)
    stored = NightSettings.of(night.summary).without(request.remove)
    return save_changes(relabel(night, request.settings.on_top_of(stored)))


def is_result_input(inputs: Sequence[Path]) -> bool:
    """Return whether the inputs are one result's folder, with no video of its own in it."""
    if len(inputs) != 1 or not is_result(inputs[0]):
        return False
    return not any(map(is_video_name, walk_possible_videos(inputs[0])))


def _changes_only_labels(request: AnalysisRequest) -> bool:
    changes = {*request.settings.given(), *request.remove}
    return bool(changes) and changes <= LABELS and not (request.questionnaire or request.models)


def _with_sources_of_result(request: AnalysisRequest) -> AnalysisRequest:
    """Return the request with the files of its result in place of the result's folder."""
    folder = request.paths[0]
    summary = read_summary(folder)
    stored = NightSettings.of(summary).without(request.remove)
    settings = request.settings
    if stored.start and not settings.start and not stored.window.is_open:
        # The stored start may be that of an earlier file, which the window left out.
        settings = settings.changed(start=start_of_sources(summary))
    if settings.person:  # Whoever names the result itself means to correct its name.
        request = replace(request, remove={*request.remove, "person"})
    return replace(request, paths=locate_sources(folder, summary), output=folder, settings=settings)
