"""Decide whether a night's earlier result still holds."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

from somnocam.analysis.open import open_video
from somnocam.core.night import NightData
from somnocam.core.schema.provenance import ModelCitation
from somnocam.core.schema.summary import Summary
from somnocam.core.settings import ADDED_FILES, NightSettings
from somnocam.core.warning_codes import WarningCode
from somnocam.errors import InputError, OutputError
from somnocam.formats.cards.listing import video_files
from somnocam.models.selection import Models
from somnocam.pipelines.analyze.reanalysis import find_earlier_result, offered_files
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.analyze.run import run_stages
from somnocam.pipelines.batch.result_folders import files_stamp
from somnocam.pipelines.cohort import NightOutcome
from somnocam.pipelines.page_updates import update_report
from somnocam.pipelines.recognition import matching_files
from somnocam.pipelines.sources import added_identities, added_identity
from somnocam.pipelines.verdicts import verdict_of
from somnocam.report.page import render_report
from somnocam.results.batch_record import read_batch_record
from somnocam.results.folder import SUMMARY, load_result, read_summary, rewrite_summary
from somnocam.storage.identity import path_identity

_PARTLY_GONE = (
    "Some of its video is no longer there, so its result is kept as it is. To replace it with what "
    "is left, use `somnocam analyze`."
)
_MAY_BE_MENDED = WarningCode.CUT_OFF, WarningCode.DAMAGED_VIDEO
_SAME_LENGTH_S = 5


def only_the_changes(request: AnalysisRequest) -> AnalysisRequest:
    """Return the request less what an earlier batch gave this night and the user has overruled."""
    assert request.output is not None
    record = read_batch_record(request.output)
    try:
        summary = read_summary(request.output)
    except InputError:
        return request
    given = request.settings
    before = NightSettings.from_stored(record.settings) if record else NightSettings.of(summary)
    remove = set(request.remove)
    if request.card and given.window != before.window:  # the card's hours are found, not added
        remove |= {"since", "until"}
    added = added_identities(given)
    changes = {}
    for name, value in given.given().items():
        if record is None or name in remove:
            is_new = True
        elif name in ADDED_FILES:
            is_new = added[name] != record.added.get(name) or _holds(summary, name, given)
        else:
            is_new = value != getattr(before, name)
        if is_new:
            changes[name] = value
    return replace(request, settings=NightSettings.checked(**changes), remove=remove)


def earlier_outcome(request: AnalysisRequest, models: Models) -> NightOutcome:
    """Return "skipped" with today's verdict if a night's result still holds, or else "waiting"."""
    assert request.output is not None
    try:
        night = load_result(request.output)
        is_current, reason = _is_current(night, request, models)
    except (InputError, OutputError, OSError):
        return NightOutcome("waiting")
    if not is_current:
        return NightOutcome("waiting")
    verdict = verdict_of(night)
    with suppress(InputError, OutputError):
        moved = _with_todays_paths(night, request)
        if moved.summary != night.summary:
            rewrite_summary(moved, render_report(moved, verdict))
            night = moved
    update_report(night, verdict)
    return NightOutcome("skipped", reason, night.summary, verdict)


def _is_current(night: NightData, request: AnalysisRequest, models: Models) -> tuple[bool, str]:
    """Return whether to keep a result, and the reason if that is in spite of a change."""
    assert night.path is not None
    stamp = files_stamp(request)
    is_gone = not stamp
    if is_gone and not Path(night.summary["recording"]["sources"][0]).is_relative_to(
        request.paths[0]
    ):
        return False, ""
    is_changed = _changes_settings(request, night)
    is_changed |= _changes_models(night, models, only_given=is_gone)
    record = read_batch_record(night.path)
    if not (is_changed or is_gone or (record and record.files == stamp)):
        is_changed = _changes_files(request, night)
    if is_changed and not is_gone and _is_partly_gone(night, request):
        return True, _PARTLY_GONE
    return not is_changed, ""


def _changes_settings(request: AnalysisRequest, night: NightData) -> bool:
    stored = NightSettings.of(night.summary)
    if "questionnaire" in request.remove and night.summary["questionnaire"]:
        return True
    wanted = request.settings.on_top_of(stored.without(request.remove))
    for name, value in wanted:
        if name in ADDED_FILES and request.settings.files(name):
            if not _holds(night.summary, name, request.settings, night.path):
                return True
        elif value != getattr(stored, name):
            return True
    return False


def _holds(summary: Summary, name: str, given: NightSettings, folder: Path | None = None) -> bool:
    """Return whether a result was made with these added files.

    Where it holds no identity, they must have the same names and be older than the result.
    """
    identities = summary["provenance"]["added"].get(name, [])
    if all(identities):
        return all(added_identity(name, path) in identities for path in given.files(name))
    names = [path.name for path in NightSettings.of(summary).files(name)]
    return folder is not None and all(
        path.name in names and not _is_newer(path, folder / SUMMARY) for path in given.files(name)
    )


def _is_newer(path: Path, other: Path) -> bool:
    return path.exists() and path.stat().st_mtime > other.stat().st_mtime


def _changes_models(night: NightData, models: Models, *, only_given: bool) -> bool:
    """With `only_given`, newer shipped models do not count, as they have no video to work on."""
    used = _hashes(night.summary["provenance"]["models"])
    wanted = _hashes(models.citations(night.source, staged="stager" in used))
    jobs = models.own if only_given else used.keys() | wanted.keys()
    return any(used.get(job) != wanted.get(job) for job in jobs)


def _changes_files(request: AnalysisRequest, night: NightData) -> bool:
    """Return whether the recording now consists of other files, or of longer or mended ones."""
    had = night.summary["provenance"]["identities"]
    if not any(had):
        earlier = find_earlier_result(request, run_stages)
        had = earlier.summary["provenance"]["identities"] if earlier else []
    if night.source != "video":
        return set(map(path_identity, offered_files(request))) != set(had)
    settings = request.settings.on_top_of(NightSettings.of(night.summary))
    video = open_video(request.paths, settings, deepcopy(request.card))
    gained_s = (video.expected_s or 0) - night.summary["recording"]["duration_s"]
    if gained_s > _SAME_LENGTH_S or set(video.identities) - {None, *had}:
        return True
    if set(had) - {None, *video.identities}:
        return False
    assert night.path is not None
    is_damaged = any(each["code"] in _MAY_BE_MENDED for each in night.summary["warnings"])
    return is_damaged and any(_is_newer(each.path, night.path / SUMMARY) for each in video.segments)


def _is_partly_gone(night: NightData, request: AnalysisRequest) -> bool:
    assert night.path is not None
    used = {landmark.source for landmark in night.landmarks}
    files = video_files([request.card.where] if request.card else request.paths)
    found = dict(matching_files(night.path, night.summary, files))
    return bool(used - found.keys())


def _with_todays_paths(night: NightData, request: AnalysisRequest) -> NightData:
    """Return the night with the new path of each file that has been moved or renamed."""
    assert night.path is not None
    summary = night.summary
    sources = list(summary["recording"]["sources"])
    if not Path(sources[-1]).exists():
        for index, file in matching_files(night.path, summary, offered_files(request)):
            sources[index] = str(file.absolute())
    provenance = summary["provenance"].copy()
    settings = NightSettings.of(summary)
    for name in ADDED_FILES:
        paths = settings.files(name)
        given = request.settings.files(name)
        if len(paths) == len(given) == 1 and not paths[0].exists() and given[0].exists():
            settings = settings.with_files(name, given)
            provenance["settings"] = settings.stored()
    recording = summary["recording"].copy()
    recording["sources"] = sources
    return replace(night, summary={**summary, "recording": recording, "provenance": provenance})


def _hashes(citations: Mapping[str, ModelCitation]) -> dict[str, str]:
    return {job: model["sha256"] for job, model in citations.items()}
