"""Describe one recording in full, for its own page."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from somnocam.errors import InputError, SomnocamError
from somnocam.formats.psg.edf import is_edf
from somnocam.formats.psg.roles import ROLES, best_for_each_role, guess_roles
from somnocam.formats.psg.sensor_table import table_channels
from somnocam.formats.psg.study import open_study, study_files
from somnocam.formats.result.folder import read_summary
from somnocam.pipelines.analyze.summarize.setup import changes_needed
from somnocam.report.facts import overview
from somnocam.schema.summary import Summary
from somnocam.service.intake.files import EMPTY, Part
from somnocam.service.recordings import Recordings
from somnocam.service.schemas.recordings import Recording
from somnocam.service.schemas.studies import Study, StudyFile, Sync
from somnocam.service.wording import plain
from somnocam.verdict.weighing import Verdict

_PASSED_OVER = "It is blank, unfinished, outside the night, or repeats another file."


def describe_study(service: Recordings, recording: Recording, who: str) -> Study:
    """Whatever can be told is told, so that a failed analysis can be put right from it."""
    parts, warnings = list[Part](), list[str]()
    try:
        parts = service.files.parts(recording.id, recording.options.uses)
    except SomnocamError as error:
        warnings.append(plain(str(error)))
    study = Study(
        files=[], channels=_channels(parts), roles=dict.fromkeys(ROLES), warnings=warnings
    )
    used = None
    if recording.has_result:
        summary = read_summary(service.library.folder(recording.id))
        _add_result(study, summary, service.library.verdict(recording.id, who))
        if recording.state == "done":
            used = {Path(source).parts[-2:] for source in summary["recording"]["sources"]}
    else:
        study.roles |= best_for_each_role(guess_roles(study.channels), study.channels)
    for part in parts:
        is_passed_over = part.use == "video" and used and part.path.parts[-2:] not in used
        note = _PASSED_OVER if is_passed_over and part.place != "found" else part.note
        about = {"name": part.name, "place": part.place, "use": part.use, "note": note}
        size = 0 if part.note == EMPTY else _size(part.path)
        study.files.append(StudyFile.model_validate(about | {"size": size}))
    if recording.patient:
        study.same_patient = [
            each.id
            for each in service.all(who)
            if each.has_result
            and not each.is_test_clip
            and each.patient.casefold() == recording.patient.casefold()
        ]
    return study


def _add_result(study: Study, summary: Summary, verdict: Verdict) -> None:
    study.reason = verdict.decisive.reason and plain(verdict.decisive.reason)
    study.figures = [(label, plain(text)) for label, text in overview(summary, verdict)]
    study.camera_changes = list(map(plain, changes_needed(summary)))
    study.warnings += [plain(each["message"]) for each in summary["warnings"]]
    study.frame_size = summary["recording"].get("frame_size")
    study.brightness = setup["brightness"] if (setup := summary.get("setup")) else None
    study.bed = summary["posture"]["bed"] if summary["posture"] else None
    if psg := summary["psg"]:
        study.roles |= psg["channels"]
        if summary["respiratory"].get("source", "video") == "video":
            study.sync = Sync.model_validate(psg)


def _channels(parts: Sequence[Part]) -> list[str]:
    files = study_files([part.path for part in parts if part.use == "psg"])
    with suppress(InputError):
        if files:
            return open_study(files).labels if is_edf(files[0]) else table_channels(files[0])
    return []


def _size(path: Path) -> int | None:
    try:
        return path.stat().st_size
    except OSError:
        return None
