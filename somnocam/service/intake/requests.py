"""Turn a recording's files and options into the request for its analysis."""

from collections.abc import Sequence
from pathlib import Path

from somnocam.core.clocks import TimeWindow
from somnocam.core.schema.summary import Summary
from somnocam.core.settings import ADDED_FILES, NightSettings
from somnocam.core.words import format_names
from somnocam.errors import InputError
from somnocam.formats.psg.study import study_files
from somnocam.formats.recognise import FileUse
from somnocam.formats.scoring.reading import superseded_scorings
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.sources import analysed_window, start_of_sources
from somnocam.service.intake.files import RecordingFile, RecordingFiles
from somnocam.service.schemas.recordings import Options, options_of


def build_request(files: RecordingFiles, recording: str, options: Options) -> AnalysisRequest:
    """Say what to analyse. Where the result goes and how it is run is left to the job."""
    summary = files.summary(recording)
    stored = NightSettings.of(summary) if summary else NightSettings()
    if summary:
        options = options.after(options_of(summary))
    parts = _parts_to_use(files, recording, options)
    added = {name: _paths(parts, name) for name in ("psg", "scoring", "oximeter")}
    window = options.window
    if _paths(parts, "video"):
        paths, window = _video(files, recording, parts, options, summary)
    elif added["psg"] or added["oximeter"]:
        paths = added.pop("psg" if added["psg"] else "oximeter")
    elif parts:
        names = format_names([part.name for part in parts])
        raise InputError(f"There is no video and no PSG among its files ({names}). Add one.")
    else:
        raise InputError("Its result and its video are gone.")
    settings = NightSettings.checked(
        **options.choices() | window._asdict(),
        psg=added.get("psg"),
        scoring=added["scoring"],
        oximeter=next(iter(added.get("oximeter", ())), None),
    )
    taken_away = [name for name in ADDED_FILES if stored.files(name) and not settings.files(name)]
    if taken_away:  # a sync and channels go with the files that they served
        settings = settings.changed(psg=settings.psg or stored.psg).without(taken_away)
    wanted = settings.given()
    if all(wanted.get(name) == stored.given().get(name) for name in ("offset", "psg", "scoring")):
        settings = settings.changed(offset=None)  # an inherited one follows the night's first frame
    return AnalysisRequest(
        paths=paths,
        output=None,
        settings=settings,
        models=(),
        workers=None,
        cache=True,
        remove=[name for name, value in stored.given().items() if wanted.get(name) != value],
        unused=[part.name for part in parts if part.note and part.place != "found"],
    )


def _parts_to_use(files: RecordingFiles, recording: str, options: Options) -> list[RecordingFile]:
    """List a recording's files, and refuse to go on if one that is to be used is missing."""
    parts = files.parts(recording, options.uses)
    replaced: dict[str, FileUse] = {
        part.name: "unused" for part in _replaced_scorings(parts, options)
    }
    if replaced:
        parts = files.parts(recording, options.uses | replaced)
    for part in parts:  # going on without one could lose the gravest evidence
        if part.use == "unused":
            continue
        path = study_files([part.path])[0] if part.place == "found" else part.path  # may have *
        if not path.exists():
            raise InputError(f"{part.name} is no longer there. Put it back, or leave it out.")
    return parts


def _replaced_scorings(parts: Sequence[RecordingFile], options: Options) -> list[RecordingFile]:
    """Return the scorings that new ones replace. Sleep stages stay if only events are new."""
    scorings = [part for part in parts if part.use == "scoring" and part.path.exists()]
    earlier = [part for part in scorings if part.use_in_result == "scoring"]
    new = [part for part in scorings if part not in earlier]
    if not (earlier and new) or options.replace_scoring is False:
        return []
    rival_paths = superseded_scorings(_paths(new, "scoring"), _paths(earlier, "scoring"))
    rivals = [part for part in earlier if part.path in rival_paths]
    if options.replace_scoring:
        return rivals or earlier
    if rivals:
        raise InputError(
            f"The scoring in {format_names([part.name for part in new])} is of the same events as "
            f'{format_names([part.name for part in rivals])}. Set one of them to "Not used".'
        )
    return []


def _paths(parts: Sequence[RecordingFile], use: str) -> list[Path]:
    return [part.path for part in parts if part.use == use]


def _video(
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
        return _same_part(parts, options, summary)
    videos = _paths(parts, "video")
    is_changed = any(
        part.recognised_as == "video" and part.use != "video" and part.path.exists()
        for part in parts
    )
    if len(videos) > 1 and not is_changed:
        # Given as a folder, a card's junk is passed over and its streams are told apart.
        for folder in files.folders(recording):
            if all(_is_listed_in(folder, path) for path in videos):
                return [folder], window
    return videos, window


def _same_part(
    parts: Sequence[RecordingFile], options: Options, summary: Summary
) -> tuple[list[Path], TimeWindow]:
    """Return the part of a card that a result shows, even if its clock is now corrected."""
    videos = [part.path for part in parts if part.use == part.use_in_result == "video"]
    window = analysed_window(summary)
    before = start_of_sources(summary)
    if before and options.start:
        window = window.moved(before, options.start)
    return videos or _paths(parts, "video"), window


def _is_listed_in(folder: Path, path: Path) -> bool:
    return folder in path.parents and not path.relative_to(folder).parts[0].startswith(".")
