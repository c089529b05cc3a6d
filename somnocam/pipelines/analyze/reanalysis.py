"""Start an analysis from the result that its folder holds, so that nothing added is lost."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from somnocam.analysis.inputs import Inputs
from somnocam.analysis.open.psg import sensor_files
from somnocam.core.constants import RESPIRATORY_TYPES, STAGES
from somnocam.core.night import NightData
from somnocam.core.schema.summary import ResultWarning, Summary
from somnocam.core.settings import ADDED_FILES, NightSettings
from somnocam.core.warning_codes import WarningCode
from somnocam.errors import InputError, OtherRecordingError
from somnocam.formats.cards.listing import video_files
from somnocam.formats.cards.night_files import NightFiles
from somnocam.formats.psg.study import study_files
from somnocam.formats.scoring.domino import with_companions
from somnocam.formats.scoring.reading import read_scoring, superseded_scorings
from somnocam.formats.video.header import lacks_zone
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.analyze.sync_offset import with_moved_offset
from somnocam.pipelines.recognition import have_same_signals, matching_files
from somnocam.pipelines.sources import added_identities, locate_added_files, start_of_sources
from somnocam.results.folder import salvage_result
from somnocam.storage.cache import stat_fingerprint
from somnocam.storage.identity import path_identity

_LONGEST_BREAK = timedelta(hours=4)  # between two parts of one night
_OF_THE_MAIN_SENSOR = "start", "fps", "bed", "head", "since", "until", "offset", "stills"


def offered_files(request: AnalysisRequest) -> list[Path]:
    """Return the files that a night's recording is taken from, including any that go unused."""
    return sensor_files(request.paths) or video_files(request.paths)


def find_earlier_result(
    request: AnalysisRequest, analyse: Callable[[AnalysisRequest], NightData]
) -> NightData | None:
    """Return the result that a request will replace, with the identities that its files have now.

    `analyse` is called only for sensors' files whose result does not hold their identities.

    Raises
    ------
    OtherRecordingError
        If that result is of another recording.
    """
    earlier = salvage_result(request.output) if request.output else None
    if earlier is None:
        return None
    assert request.output is not None
    provenance = earlier.summary["provenance"]
    files = offered_files(request)
    is_filmed = not sensor_files(request.paths)
    if is_filmed and earlier.source != "video":
        files = study_files(request.settings.psg)
    elif not is_filmed and earlier.source == "video":
        if "psg" in request.remove and _is_its_psg(earlier, files):
            return earlier
        files = []
    found = dict(matching_files(request.output, earlier.summary, files))
    has_only_signals = not (any(provenance["identities"]) or earlier.landmarks)
    if files and has_only_signals and _gives_the_same_night(files, earlier, analyse):
        found = dict(enumerate(files[: len(provenance["identities"])]))
    if not found:
        for path in request.paths:
            if not study_files([path])[0].exists():
                raise InputError(f"{path}: no such file. Check the path.")
        raise _other_recording(earlier)
    identities = list(provenance["identities"])
    for index, file in found.items():
        identities[index] = path_identity(file)
    summary: Summary = {**earlier.summary, "provenance": {**provenance, "identities": identities}}
    return replace(earlier, summary=summary)


def with_stored_settings(request: AnalysisRequest, earlier: NightData | None) -> AnalysisRequest:
    """Return the request with the earlier settings and answers wherever it says nothing."""
    if earlier is None:
        return request
    given = request.settings
    stored = NightSettings.of(earlier.summary).without(request.remove)
    is_filmed = not sensor_files(request.paths)
    was_filmed = earlier.source == "video"
    if is_filmed != was_filmed:
        stored = stored.without(_OF_THE_MAIN_SENSOR)
    elif given.psg and not _is_its_psg(earlier, given.psg):
        stored = stored.without(["psg", "offset"])
    before = start_of_sources(earlier.summary)
    if given.start and before and not stored.window.is_open:
        moved = stored.window.moved(stored.start or before, given.start)
        stored = stored.changed(since=moved.since, until=moved.until)
    settings = given.on_top_of(stored)
    for name in ADDED_FILES:
        if stored.files(name):
            settings = settings.with_files(name, _added_files(name, request, earlier))
    answers = None if "questionnaire" in request.remove else earlier.summary["questionnaire"]
    card = request.card if request.card and _is_read_with(request.card, settings) else None
    request = replace(request, settings=settings, earlier_answers=answers, card=card)
    was_lined_up = stored.scoring or stored.offset is not None
    if is_filmed and was_filmed and was_lined_up and given.offset is None:
        return with_moved_offset(request, earlier)
    return request


def check_same_night(inputs: Inputs, earlier: NightData | None) -> None:
    """Refuse another night from a folder that also holds the earlier one's files."""
    video = inputs.video
    if earlier is None or video is None or earlier.source != "video":
        return
    if set(filter(None, video.identities)) & set(earlier.summary["provenance"]["identities"]):
        return
    if video.start and earlier.start:
        ours = _reach(video.start, video.expected_s or 0)
        theirs = _reach(earlier.start, earlier.summary["recording"]["duration_s"])
        if ours[0] < theirs[1] and theirs[0] < ours[1]:
            return
    raise _other_recording(earlier)


def with_recorders_warning(night: NightData, earlier: NightData | None) -> NightData:
    """Keep the warning that video is missing at a night's ends, which only the recorder knows."""
    if earlier is None or _incomplete(night.summary):
        return night
    had = set(earlier.summary["provenance"]["identities"])
    has_gained = not had.issuperset(night.summary["provenance"]["identities"])
    if has_gained and NightSettings.of(earlier.summary).window.is_open:
        return night
    warnings = [*night.summary["warnings"], *_incomplete(earlier.summary)]
    return replace(night, summary={**night.summary, "warnings": warnings})


def _is_read_with(card: NightFiles, settings: NightSettings) -> bool:
    """Return whether a card's files were timed and dated as the settings ask."""
    needs_zone = any(clip.start and lacks_zone(clip.start) for clip in card.clips)
    if settings.timezone and needs_zone:
        return False
    return all(clip.fps == settings.fps for clip in card.clips)


def _incomplete(summary: Summary) -> list[ResultWarning]:
    code = WarningCode.RECORDING_INCOMPLETE
    return [warning for warning in summary["warnings"] if warning["code"] == code]


def _added_files(name: str, request: AnalysisRequest, earlier: NightData) -> list[Path]:
    """Return the files that are given under a name, and the earlier ones that they leave."""
    given = list(request.settings.files(name))
    if given and name != "scoring":
        return given
    assert earlier.path is not None
    places = locate_added_files(earlier.path, earlier.summary, name, request.paths)
    kept = [found for found in places.values() if found]
    if not all(earlier.summary["provenance"]["added"][name]):  # a moved file may have companions
        kept = with_companions(kept)
    for old in (path for path in places if not places[path] and path not in given):
        if not (given and _score_as_much([*kept, *given], earlier)):
            fault = "has changed since it was added" if old.exists() else "is no longer there"
            raise InputError(
                f"{old}: {fault}, and this night's result rests on it. Put it back, name the right "
                f"file (--{name}), or analyse the night without it (--remove {name})."
            )
    replaced = superseded_scorings(given, kept) if given else []
    return [*(path for path in kept if path not in (*given, *replaced)), *given]


def _score_as_much(scoring: Sequence[Path], earlier: NightData) -> bool:
    """Return whether files have events, and stages too, wherever the earlier scoring had them."""
    new = {span.type for span in read_scoring(scoring).spans}
    old = {span.type for span in earlier.scored}
    return all(new & {*kinds} or not old & {*kinds} for kinds in (RESPIRATORY_TYPES, STAGES))


def _is_its_psg(earlier: NightData, paths: Sequence[Path]) -> bool:
    stored = earlier.summary["provenance"]["added"].get("psg", [])
    if not all(stored):
        names = [path.name for path in NightSettings.of(earlier.summary).psg]
        return names == [path.name for path in paths]
    return set(stored) == set(added_identities(NightSettings.checked(psg=paths)).get("psg", []))


def _gives_the_same_night(
    files: Sequence[Path], earlier: NightData, analyse: Callable[[AnalysisRequest], NightData]
) -> bool:
    stored = NightSettings.of(earlier.summary)
    settings = NightSettings(fps=stored.fps, bed=stored.bed, head=stored.head)
    if earlier.source != "video":
        settings = NightSettings(fps=stored.fps, channels=stored.channels)
    try:
        if stat_fingerprint(files) == earlier.summary["provenance"]["inputs"]:
            return True
        return have_same_signals(
            earlier, analyse(AnalysisRequest(files, None, settings, (), None, False))
        )
    except (InputError, OSError):
        return False


def _reach(start: datetime, duration_s: float) -> tuple[datetime, datetime]:
    start = start.replace(tzinfo=None)
    return start, start + timedelta(seconds=duration_s) + _LONGEST_BREAK


def _other_recording(earlier: NightData) -> OtherRecordingError:
    source = earlier.summary["recording"]["sources"][0]
    return OtherRecordingError(
        f"{earlier.path}: holds the result of another recording ({source}). Choose another "
        "folder, or delete that result first."
    )
