"""Describe one recording in full, for its own page."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import get_args

from somnocam.analysis.summarize.setup import changes_needed
from somnocam.core.labels import codes_differ, label_key
from somnocam.core.schema.summary import Summary
from somnocam.core.settings import NightSettings
from somnocam.core.words import format_names
from somnocam.errors import InputError, SomnocamError
from somnocam.formats.psg.edf import is_edf
from somnocam.formats.psg.roles import ROLES, best_for_each_role, guess_roles
from somnocam.formats.psg.sensor_table import table_channels
from somnocam.formats.psg.study import open_study, study_files
from somnocam.report.facts import overview_rows
from somnocam.report.in_view import describe_remembered_side
from somnocam.results.folder import read_summary
from somnocam.results.recorder_folder import has_recorded_video
from somnocam.results.sleepers import follows_nobody, given_side
from somnocam.service.intake.files import RecordingFile
from somnocam.service.jobs import UNFINISHED_STATES
from somnocam.service.people import describe_person, download_title
from somnocam.service.recordings import RecordingService
from somnocam.service.schemas.base import utf8_safe
from somnocam.service.schemas.recordings import Recording
from somnocam.service.schemas.studies import Addition, SourceInView, Study, StudyFile, Sync
from somnocam.service.wording import message_for_browser
from somnocam.verdict.grading import is_study, mismatch_messages
from somnocam.verdict.weighing import Verdict

_PASSED_OVER = "It is blank, unfinished, outside the night, or repeats another file."


def describe_study(service: RecordingService, recording: Recording, who: str) -> Study:
    """Return a recording's files, channels and result.

    It works without a result too, so that a failed analysis can be put right from its page.
    """
    parts: list[RecordingFile] = []
    warnings: list[str] = []
    try:
        parts = service.files.parts(recording.id, service.options(recording.id).uses)
    except SomnocamError as error:
        warnings.append(message_for_browser(str(error)))
    study = Study(
        files=[_describe_file(part, recording) for part in parts],
        channels=_psg_channels(parts),
        roles=dict.fromkeys(ROLES),
        warnings=warnings,
    )
    if recording.has_result:
        folder = service.library.folder(recording.id)
        summary = read_summary(folder)
        _add_conflicts(study, summary, parts, service, recording.id)
        _add_result(study, summary, service.library.verdict(recording.id, who))
        _add_other_nights(study, service, recording.id, who)
        study.download_title = download_title(service, recording.id)
        study.is_recorded = has_recorded_video(folder)
    else:
        study.roles |= best_for_each_role(guess_roles(study.channels), study.channels)
    return study


def _describe_file(part: RecordingFile, recording: Recording) -> StudyFile:
    note = part.note
    is_analysed = recording.has_result and recording.state not in UNFINISHED_STATES
    if is_analysed and part.use == "video" and not part.use_in_result:
        note = _PASSED_OVER
    elif is_analysed and part.unused_reason == "left_out" and recording.state != "done":
        note = "It was left out, or the analysis with it did not finish."
    return StudyFile(
        name=part.name,
        size=0 if part.unused_reason == "empty" else _size_if_present(part.path),
        place=part.place,
        use=part.use,
        recognised_as=part.recognised_as,
        note=note,
        has_changed=part.has_changed,
    )


def _add_conflicts(
    study: Study,
    summary: Summary,
    parts: Sequence[RecordingFile],
    service: RecordingService,
    recording: str,
) -> None:
    """Fill in what may be another patient's, and the files that have changed since the analysis."""
    entered = service.labels.get(recording).patient or ""
    in_psg = service.psg_codes.stored(recording)
    if codes_differ(entered, in_psg):
        study.conflicts.append(
            f"This study's patient code is {entered}, but its PSG has the code {in_psg}. Check "
            "that the files are this patient's."
        )
    study.conflicts += map(message_for_browser, mismatch_messages(summary))
    sources = [] if summary["respiratory"]["source"] == "video" else summary["recording"]["sources"]
    for part in parts:
        if not part.has_changed or part.use == "unused":
            continue
        text = f"{part.name} has changed since the analysis. All figures are of the earlier file."
        if str(part.path) in sources:
            text += " To analyse the new one, add it as a new study."
        else:
            study.may_read_changed_files = True
        study.conflicts.append(utf8_safe(text))


def _add_other_nights(study: Study, service: RecordingService, recording: str, who: str) -> None:
    """Fill in the nights that go with this one to the doctor, and any that overlap it."""
    recordings = {each.id: each for each in service.all(who)}
    outlines = service.outlines()
    if recording not in outlines or recording not in recordings:
        return
    study.same_as = recordings[recording].same_as
    name = label_key(recordings[recording].patient)
    if not name:
        return
    own = [each for each in recordings.values() if label_key(each.patient) == name]
    person, overlaps = describe_person(own, outlines)
    if recording in overlaps:
        study.overlapping = sorted(recordings[each].name for each in overlaps[recording])
        study.same_patient = [recording]
        return
    study.same_patient = person.nights
    study.night_count = max(person.night_count, 1)
    if overlaps:
        left_out = sorted(recordings[each].name for each in overlaps)
        study.warnings.append(
            "These nights overlap in time, so they are left off the page for the doctor until you "
            f"open them and say whose they are: {format_names(left_out)}."
        )


def _add_result(study: Study, summary: Summary, verdict: Verdict) -> None:
    """Fill in what the result and its verdict say."""
    if verdict.decisive.reason:
        study.reason = message_for_browser(verdict.decisive.reason)
    study.figures = [
        (label, message_for_browser(text)) for label, text in overview_rows(summary, verdict)
    ]
    study.camera_changes = [message_for_browser(text) for text in changes_needed(summary)]
    study.warnings += [message_for_browser(each["message"]) for each in summary["warnings"]]
    given = NightSettings.of(summary).given() | {"questionnaire": summary["questionnaire"]}
    study.additions = [name for name in get_args(Addition) if given.get(name)]
    study.frame_size = summary["recording"]["frame_size"]
    study.brightness = summary["setup"]["brightness"] if summary["setup"] else None
    study.bed = summary["posture"]["bed"] if summary["posture"] else None
    study.in_view = [SourceInView.model_validate(each) for each in summary["in_view"] or ()]
    study.side = given_side(summary)
    study.remembered_side = describe_remembered_side(summary)
    study.is_study = is_study(summary)
    study.is_unmeasured = follows_nobody(summary)
    psg = summary["psg"]
    if psg:
        study.roles |= psg["channels"]
        if summary["respiratory"]["source"] == "video":
            study.sync = Sync.model_validate(psg)


def _psg_channels(parts: Sequence[RecordingFile]) -> list[str]:
    """Return the channels of the PSG, or else of one whose analysis failed for lack of a choice."""
    used = [part.path for part in parts if part.use == "psg"]
    left_out = [part.path for part in parts if part.use == "unused" and part.recognised_as == "psg"]
    with suppress(InputError):
        files = study_files(used or left_out)
        if files:
            return open_study(files).labels if is_edf(files[0]) else table_channels(files[0])
    return []


def _size_if_present(path: Path) -> int | None:
    try:
        return path.stat().st_size
    except OSError:
        return None
