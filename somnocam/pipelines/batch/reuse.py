"""Decide whether a night's earlier result still holds."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

from somnocam.analysis.open import open_video
from somnocam.core.labels import LABELS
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
from somnocam.pipelines.page_updates import save_changes, update_report
from somnocam.pipelines.people import relabel
from somnocam.pipelines.recognition import matching_files
from somnocam.pipelines.sources import added_identities, added_identity
from somnocam.pipelines.verdicts import verdict_of
from somnocam.results.batch_record import read_batch_record
from somnocam.results.folder import SUMMARY, load_result, read_summary
from somnocam.storage.identity import path_identity

_PARTLY_GONE = (
    "Some of its video is no longer there, so its result is kept as it is. To replace it with what "
    "is left, use `somnocam analyze`."
)
_MAY_BE_MENDED = WarningCode.CUT_OFF, WarningCode.DAMAGED_VIDEO
_SAME_LENGTH_S = 5  # Judgement: files may promise this much more than could be decoded.


def keep_only_changes(request: AnalysisRequest) -> AnalysisRequest:
    """Return the request with only those settings that an earlier batch did not give this night.

    The others are in its result already, unless the user has overruled them since.
    """
    assert request.output is not None
    record = read_batch_record(request.output)
    try:
        summary = read_summary(request.output)
    except InputError:
        return request
    given = request.settings
    before = NightSettings.from_stored(record.settings) if record else NightSettings.of(summary)
    remove = set(request.remove)
    # The hours of a night on a card are found anew, so they replace the earlier ones.
    if request.card and given.window != before.window:
        remove |= {"since", "until"}
    added = added_identities(given)
    changes = {}
    for name, value in given.given().items():
        if record is None or name in remove:
            is_new = True
        elif name in ADDED_FILES:
            is_new = added[name] != record.added.get(name) or _was_made_with(summary, name, given)
        else:
            is_new = value != getattr(before, name)
        if is_new:
            changes[name] = value
    return replace(request, settings=NightSettings.checked(**changes), remove=remove)


def reuse_result(request: AnalysisRequest, models: Models) -> NightOutcome:
    """Return "skipped" with today's verdict if a night's result still holds, or else "waiting".

    A result that holds gets any new labels, the paths of files that have moved, and today's report.
    """
    assert request.output is not None
    try:
        night = load_result(request.output)
        is_current, reason = _is_current(night, request, models)
    except (InputError, OutputError, OSError):
        return NightOutcome("waiting")
    if not is_current:
        return NightOutcome("waiting")
    try:
        labelled = relabel(night, _wanted_settings(request, night))
        if labelled.summary != night.summary:
            night = save_changes(labelled, updates_pages=False)
    except (InputError, OutputError) as error:
        return NightOutcome("failed", str(error))
    with suppress(InputError, OutputError):
        moved = _with_todays_paths(night, request)
        if moved.summary != night.summary:
            night = save_changes(moved, updates_pages=False)
    verdict = verdict_of(night)
    update_report(night, verdict)
    return NightOutcome("skipped", reason).with_result(night, verdict)


def _is_current(night: NightData, request: AnalysisRequest, models: Models) -> tuple[bool, str]:
    """Return whether to keep a result, and the reason if that is in spite of a change."""
    assert night.path is not None
    stamp = files_stamp(request)
    is_gone = not stamp
    if is_gone:
        first_source = Path(night.summary["recording"]["sources"][0])
        if not first_source.is_relative_to(request.paths[0]):
            return False, ""
    is_changed = _changes_settings(request, night)
    is_changed |= _changes_models(night, models, only_given=is_gone)
    if is_gone:
        return not is_changed, ""
    record = read_batch_record(night.path)
    are_files_untouched = record is not None and record.files == stamp
    if not is_changed and not are_files_untouched:
        is_changed = _changes_files(request, night)
    if is_changed and _is_partly_gone(night, request):
        return True, _PARTLY_GONE
    return not is_changed, ""


def _wanted_settings(request: AnalysisRequest, night: NightData) -> NightSettings:
    return request.settings.on_top_of(NightSettings.of(night.summary).without(request.remove))


def _changes_settings(request: AnalysisRequest, night: NightData) -> bool:
    """Return whether a request adds, changes or removes anything that a result was made with."""
    stored = NightSettings.of(night.summary)
    if "questionnaire" in request.remove and night.summary["questionnaire"]:
        return True
    for name, value in _wanted_settings(request, night):
        if name in LABELS:
            continue
        if name in ADDED_FILES and request.settings.files(name):
            if not _was_made_with(night.summary, name, request.settings, night.path):
                return True
        elif value != getattr(stored, name):
            return True
    return False


def _was_made_with(
    summary: Summary, name: str, given: NightSettings, folder: Path | None = None
) -> bool:
    """Return whether a result was made with these added files.

    Where it holds no identity, they must have the same names and be older than the result.
    """
    identities = summary["provenance"]["added"].get(name, [])
    if all(identities):
        return all(added_identity(name, path) in identities for path in given.files(name))
    if folder is None:
        return False
    names = [path.name for path in NightSettings.of(summary).files(name)]
    return all(
        path.name in names and not _is_newer(path, folder / SUMMARY) for path in given.files(name)
    )


def _is_newer(path: Path, other: Path) -> bool:
    return path.exists() and path.stat().st_mtime > other.stat().st_mtime


def _changes_models(night: NightData, models: Models, *, only_given: bool) -> bool:
    """Return whether a result was made with other models than these.

    With `only_given`, newer shipped models do not count, as they have no video to work on.
    """
    used = _model_hashes(night.summary["provenance"]["models"])
    wanted = _model_hashes(models.citations(night.source, staged="stager" in used))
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
    earlier_files = set(had) - {None}
    current_files = set(video.identities) - {None}
    if gained_s > _SAME_LENGTH_S or current_files - earlier_files:
        return True
    if earlier_files - current_files:
        return False
    assert night.path is not None
    is_damaged = any(each["code"] in _MAY_BE_MENDED for each in night.summary["warnings"])
    return is_damaged and any(_is_newer(each.path, night.path / SUMMARY) for each in video.segments)


def _is_partly_gone(night: NightData, request: AnalysisRequest) -> bool:
    """Return whether a file that a result has pictures from is no longer among the inputs."""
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
        is_one_file = len(paths) == 1 and len(given) == 1
        if is_one_file and not paths[0].exists() and given[0].exists():
            settings = settings.with_files(name, given)
            provenance["settings"] = provenance["settings"] | settings.stored()
    recording = summary["recording"].copy()
    recording["sources"] = sources
    moved: Summary = {**summary, "recording": recording, "provenance": provenance}
    return replace(night, summary=moved)


def _model_hashes(citations: Mapping[str, ModelCitation]) -> dict[str, str]:
    return {job: model["sha256"] for job, model in citations.items()}
