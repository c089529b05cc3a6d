"""Open a PSG, a bed sensor's table or an oximeter's file, and a technician's scoring."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from somnocam.analysis.alignment import check_offset
from somnocam.core.clocks import time_of_day_s
from somnocam.core.constants import LIGHTS_OFF, LIGHTS_ON, RESPIRATORY_TYPES, STAGES
from somnocam.core.settings import NightSettings
from somnocam.errors import InputError
from somnocam.formats.cards.listing import walk_possible_videos
from somnocam.formats.psg.channels import SensorRecording, open_psg
from somnocam.formats.psg.edf import is_edf
from somnocam.formats.psg.roles import BREATHING_ROLES
from somnocam.formats.psg.sensor_table import open_sensor_table
from somnocam.formats.psg.study import EDF_SUFFIXES, study_files
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.reading import join_scorings, read_scoring, read_scoring_file
from somnocam.formats.tables.times import Recorded

_TABLE_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx"


def sensor_files(paths: Sequence[Path]) -> list[Path]:
    """Return the files of a night without video, or nothing if the inputs may be video."""
    if any(next(walk_possible_videos(folder), None) for folder in filter(Path.is_dir, paths)):
        return []
    files, suffixes = study_files(paths), (*EDF_SUFFIXES, *_TABLE_SUFFIXES)
    return files if all(f.suffix.casefold() in suffixes or is_edf(f) for f in files) else []


def open_sensors_alone(files: Sequence[Path], settings: NightSettings) -> SensorRecording:
    """Open the only recording of a night without video."""
    path = files[0]
    if settings.psg or settings.offset is not None:
        raise InputError(
            f"{path}: is not a video, so it takes no other PSG and no sync offset (--psg and "
            "--offset)."
        )
    if not settings.window.is_open:
        raise InputError(f"{path}: is not a video, so --from and --to do not apply.")
    sensors = _open_sensors(files, settings.channels, settings.fps)
    if sensors.duration_s < 1:
        raise InputError(f"{path}: lasts under a second. Give a recording of a night.")
    if settings.start is None:
        return sensors
    known_s = sensors.clock_s if sensors.clock_s is not None else time_of_day_s(settings.start)
    return replace(sensors, start=settings.start, clock_s=known_s)


def open_psg_beside_video(settings: NightSettings, video_s: float | None) -> SensorRecording | None:
    """Open the PSG if there is one, and check that it can be lined up with the video."""
    psg, offset_s = settings.psg, settings.offset
    if offset_s is not None and not (psg or settings.scoring):
        raise InputError(
            "A sync offset (--offset) is a number of seconds into a PSG or a scoring. Give one "
            "of those too (--psg or --scoring)."
        )
    if settings.channels and not psg:
        raise InputError("A choice of channels (--channel) needs a PSG. Give that too (--psg).")
    sensors = _open_sensors(psg, settings.channels) if psg else None
    if sensors and offset_s is None and not sensors.labels.keys() & set(BREATHING_ROLES):
        raise InputError(
            f"{sensors.path}: has no belt or airflow to line the video up by. Give the sync "
            "offset (--offset), or choose such a channel (--channel thorax=NAME). If it is an "
            "oximeter's file, add it as one (--oximeter)."
        )
    if sensors and offset_s is not None:
        check_offset(offset_s, sensors, video_s)
    return sensors


def open_oximeter(path: Path | None, sensors: SensorRecording | None) -> SensorRecording | None:
    if path is None:
        return None
    if sensors and "spo2" in sensors.labels:
        raise InputError(
            f"{sensors.path}: has SpO2 of its own. Leave out or remove the oximeter's file "
            "(--remove oximeter), or leave out the PSG's SpO2 (--channel spo2=none)."
        )
    if "spo2" not in (oximeter := _open_sensors([path])).labels:
        raise InputError(f"{path}: has no column or channel named SpO2. Give an oximeter's file.")
    return oximeter


def open_scoring(
    paths: Sequence[Path], sensors: SensorRecording | None, timed: Recorded
) -> ScoringData | None:
    """An EDF's own annotations serve if no scoring is given, and else for lights that it lacks."""
    given = read_scoring(paths, timed) if paths else None
    lights, files = {LIGHTS_OFF, LIGHTS_ON}, list(filter(is_edf, sensors.files if sensors else ()))
    if not files or (given and given.counts().keys() & lights):
        return given
    own = join_scorings([read_scoring_file(file) for file in files], timed)
    if given is None and own.counts().keys() & {*STAGES, *RESPIRATORY_TYPES, "arousal"}:
        return read_scoring(files, timed)
    marks = [span for span in own.spans if span.type in lights]
    if not marks:
        return given
    lit = ScoringData(own.path, own.format, marks, own.clock_s, own.day)
    return replace(join_scorings([given, lit], timed), path=given.path) if given else lit


def _open_sensors(
    paths: Sequence[Path], channels: Mapping[str, str] | None = None, rate_hz: float | None = None
) -> SensorRecording:
    tables = [p for p in paths if p.suffix.casefold() in _TABLE_SUFFIXES and not is_edf(p)]
    if tables and paths[1:]:
        raise InputError(
            f"{tables[0]}: only EDF files can be joined. Give one table of samples, or add this "
            "one as the scoring or the oximeter's file (--scoring or --oximeter)."
        )
    if tables:
        return open_sensor_table(tables[0], channels or {}, rate_hz)
    return open_psg(paths, channels)
