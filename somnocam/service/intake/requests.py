"""Turn a recording's files and options into the request for its analysis."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from somnocam.core.awake import counts_from_start
from somnocam.core.clocks import UNKNOWN_ZONE, StartTime, TimeWindow
from somnocam.core.schema.summary import Summary
from somnocam.core.settings import ADDED_FILES, NightSettings
from somnocam.core.warning_codes import WarningCode
from somnocam.core.words import format_names
from somnocam.errors import InputError
from somnocam.formats.oximeter import superseded_oximeter_files
from somnocam.formats.psg.study import study_files
from somnocam.formats.recognise import FileUse
from somnocam.formats.scoring.reading import superseded_scorings
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.sources import analysed_window, start_of_sources
from somnocam.service.intake.files import RecordingFile, RecordingFiles
from somnocam.service.schemas.recordings import Options, options_of
from somnocam.verdict.grading import oximetry_of

_MAIN_USES: tuple[FileUse, ...] = ("video", "psg", "oximeter")
_CLOCK_SETTINGS = "start", "fps", "timezone", "since", "until"


def build_request(files: RecordingFiles, recording: str, options: Options) -> AnalysisRequest:
    """Return what to analyse. Where the result goes and how it is run is left to the job."""
    summary = files.summary(recording)
    stored = NightSettings()
    if summary:
        stored = NightSettings.of(summary)
        options = options.after(options_of(summary))
    parts = _parts_to_use(files, recording, options, summary)
    main_use = _main_use(parts)
    paths = _paths_used_as(parts, main_use)
    window = options.window
    if main_use == "video":
        paths, window = _video_and_window(files, recording, parts, options, summary)
    settings = NightSettings.checked(**options.choices() | window._asdict())
    for name in ADDED_FILES:
        if name != main_use:
            settings = settings.with_files(name, _paths_used_as(parts, name))
    taken_away = [name for name in ADDED_FILES if stored.files(name) and not settings.files(name)]
    if taken_away:
        # A sync and channels go with the files that they served.
        settings = settings.changed(psg=settings.psg or stored.psg).without(taken_away)
    wanted = settings.given()
    before = stored.given()
    is_same = all(wanted.get(name) == before.get(name) for name in ("offset", "psg", "scoring"))
    if is_same and not any(part.has_changed and part.use == "psg" for part in parts):
        # An offset that is inherited follows the night's first frame, unlike one that is given.
        settings = settings.changed(offset=None)
    if settings.awake == stored.awake:
        # Inherited times awake are checked against the night's first frame, unlike given ones.
        settings = settings.changed(awake=None)
    return AnalysisRequest(
        paths=paths,
        output=None,
        settings=settings,
        models=(),
        workers=None,
        cache=True,
        remove=[name for name, value in before.items() if wanted.get(name) != value],
        unused=[part.name for part in parts if part.unused_reason and part.place != "found"],
        is_side_remembered=options.is_side_remembered,
    )


def check_awake(options: Options, summary: Summary) -> None:
    """Refuse new times awake that do not fit a result's night.

    If its clock changes too, only the analysis can tell.
    """
    before = options_of(summary)
    if options.awake == before.awake:
        return
    if any(getattr(options, name) != getattr(before, name) for name in _CLOCK_SETTINGS):
        return
    recording = summary["recording"]
    codes = {warning["code"] for warning in summary["warnings"]}
    start = StartTime.of(recording["start"])
    if WarningCode.TIMES_IN_UTC in codes:
        start = replace(start, zone=UNKNOWN_ZONE)
    if not recording["start"] and summary["psg"] and summary["respiratory"]["source"] != "video":
        start = StartTime(None, summary["psg"]["time_of_day_s"])
    clocks_changed = WarningCode.CLOCK_CHANGE in codes
    options.awake_spans(start, recording["duration_s"], clocks_changed=clocks_changed)


def _main_use(parts: Sequence[RecordingFile]) -> FileUse:
    """Return the use of the files that the night is analysed from. The others are added to it."""
    uses = {part.use for part in parts}
    for use in _MAIN_USES:
        if use in uses:
            return use
    if not parts:
        raise InputError("Its result and its video are gone.")
    names = format_names([part.name for part in parts])
    raise InputError(f"There is no video and no PSG among its files ({names}). Add one.")


def _parts_to_use(
    files: RecordingFiles, recording: str, options: Options, summary: Summary | None
) -> list[RecordingFile]:
    """Return a recording's files, and refuse to go on if one to be used is missing or changed."""
    parts = files.parts(recording, options.uses)
    superseded = _replaced_scorings(parts, options) + _replaced_oximeter_files(parts, summary)
    replaced: dict[str, FileUse] = {part.name: "unused" for part in superseded}
    if replaced:
        parts = files.parts(recording, options.uses | replaced)
    for part in parts:  # Going on without one could lose the gravest evidence.
        if part.use == "unused":
            continue
        # A path that only the result names may be a pattern, with * for a study's several files.
        path = study_files([part.path])[0] if part.place == "found" else part.path
        if not path.exists():
            raise InputError(f"{part.name} is no longer there. Put it back, or leave it out.")
        if part.has_changed and not options.read_changed_files:
            raise InputError(
                f"{part.name} has changed since the last analysis. First analyse the study with "
                "the changed files, at the top of its page, or put the earlier file back."
            )
    return parts


def _replaced_scorings(parts: Sequence[RecordingFile], options: Options) -> list[RecordingFile]:
    """Return the scorings that new ones replace. Sleep stages stay if only events are new."""
    scorings = [part for part in parts if part.use == "scoring" and part.path.exists()]
    earlier = [part for part in scorings if part.use_in_result == "scoring"]
    new = [part for part in scorings if part not in earlier]
    if not (earlier and new) or options.replace_scoring is False:
        return []
    rival_paths = superseded_scorings(
        _paths_used_as(new, "scoring"), _paths_used_as(earlier, "scoring")
    )
    rivals = [part for part in earlier if part.path in rival_paths]
    if options.replace_scoring:
        return rivals or earlier
    if rivals:
        new_names = format_names([part.name for part in new])
        rival_names = format_names([part.name for part in rivals])
        raise InputError(
            f"The scoring in {new_names} is of the same events as {rival_names}. "
            'Set one of them to "Not used".'
        )
    return []


def _replaced_oximeter_files(
    parts: Sequence[RecordingFile], summary: Summary | None
) -> list[RecordingFile]:
    """Return the files of an added oximeter that new ones replace, instead of being joined."""
    if summary is None or summary["oximeter"] is None:
        return []
    present = [part for part in parts if part.use == "oximeter" and part.path.exists()]
    earlier = [part for part in present if part.use_in_result == "oximeter"]
    replaced_paths = superseded_oximeter_files(
        [part.path for part in present if part not in earlier],
        [part.path for part in earlier],
        were_weighed=oximetry_of(summary) is not None,
    )
    return [part for part in earlier if part.path in replaced_paths]


def _paths_used_as(parts: Sequence[RecordingFile], use: str) -> list[Path]:
    return [part.path for part in parts if part.use == use]


def _video_and_window(
    files: RecordingFiles,
    recording: str,
    parts: Sequence[RecordingFile],
    options: Options,
    summary: Summary | None,
) -> tuple[list[Path], TimeWindow]:
    """Return the video's files or their folder, and the part of it that is wanted."""
    window = options.window
    if summary is None and window.is_open:
        window = files.first_window(recording)
    elif summary and window == NightSettings.of(summary).window and not window.is_open:
        return _part_in_result(parts, options, summary)
    videos = _paths_used_as(parts, "video")
    is_any_left_out = any(
        part.recognised_as == "video" and part.use != "video" and part.path.exists()
        for part in parts
    )
    if len(videos) > 1 and not is_any_left_out:
        # Given as a folder, a card's junk is passed over and its streams are told apart.
        for folder in files.folders(recording):
            if all(_is_listed_in(folder, path) for path in videos):
                return [folder], window
    return videos, window


def _part_in_result(
    parts: Sequence[RecordingFile], options: Options, summary: Summary
) -> tuple[list[Path], TimeWindow]:
    """Return the part of a card that a result shows, even if its clock is now corrected."""
    videos = [part.path for part in parts if part.use == "video" and part.use_in_result == "video"]
    window = analysed_window(summary)
    if options.since is None and counts_from_start(options.awake or ()):
        window = window._replace(since=None)  # Such times need a night that begins with its video.
    before = start_of_sources(summary)
    if before and options.start:
        window = window.moved(before, options.start)
    return videos or _paths_used_as(parts, "video"), window


def _is_listed_in(folder: Path, path: Path) -> bool:
    """Return whether listing a folder finds a file. Later uploads lie in hidden subfolders."""
    return folder in path.parents and not path.relative_to(folder).parts[0].startswith(".")
