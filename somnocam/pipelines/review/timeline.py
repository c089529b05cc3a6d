"""Describe where a result's files and devices lie on its clock."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from somnocam.core.night import NightData
from somnocam.core.schema.summary import Summary
from somnocam.core.seek_point import SeekPoint
from somnocam.formats.psg.study import EDF_SUFFIXES
from somnocam.results.sleepers import sleeper_place
from somnocam.results.timeline import AnalysisTimeline, Keyframe, PlacedDevice, PlacedFile
from somnocam.storage.identity import joint_identity, json_digest

# The columns of a table of keyframes.
TIME_COLUMN = Keyframe._fields.index("time_s")
_NUMBER_COLUMN = Keyframe._fields.index("number")
_PTS_COLUMN = Keyframe._fields.index("stamp")

_KEYFRAME_TOLERANCE_S = 0.1  # Judgement: about one frame


def timeline_of(night: NightData) -> AnalysisTimeline:
    """Return where a night's files, its PSG and its oximeter lie on its clock."""
    recording = night.summary["recording"]
    files = sorted(_place_files(night), key=lambda file: file.shown_from_s)
    psg = _place_psg(night)
    oximeter = _place_oximeter(night.summary)

    file_places = [(file.identity, float(file.start_s), float(file.fps or 0)) for file in files]
    device_places = [astuple(device) if device else None for device in (psg, oximeter)]
    parts: list[object] = [file_places, device_places, recording["duration_s"]]
    sleeper = sleeper_place(night.summary)
    if sleeper and (sleeper.left_out or sleeper.searched):  # It could have been somebody else.
        parts.append(astuple(sleeper))
    timeline_id = json_digest(*parts)[:12]

    unplaced: set[str] = set()
    if not night.landmarks:
        unplaced = set(identities_of(night.summary)) - {file.identity for file in files}
    return AnalysisTimeline(
        id=timeline_id,
        duration_s=recording["duration_s"],
        is_video=night.source == "video",
        frame_rate_hz=recording["frame_rate_hz"],
        files=tuple(files),
        unplaced=tuple(sorted(unplaced)),
        psg=psg,
        oximeter=oximeter,
        sleeper=sleeper,
    )


def identities_of(summary: Summary) -> list[str]:
    """Return each source's identity, or if it is not known, a name that only this result has."""
    provenance = summary["provenance"]
    return [
        identity or f"{provenance['inputs']}/{source}"
        for source, identity in enumerate(provenance["identities"])
    ]


def rising_columns(keyframes: Sequence[Keyframe]) -> list[int]:
    """Return which of the frame number and the PTS rise throughout, so that they identify a frame.

    Frames that were reached by seeking have no numbers, and the PTS may be missing or start again.
    """
    if len(keyframes) < 2:
        return []
    return [
        column
        for column in (_NUMBER_COLUMN, _PTS_COLUMN)
        if all(before[column] < after[column] for before, after in pairwise(keyframes))
    ]


def source_fps(summary: Summary, source: int) -> float | None:
    """Return the frame rate that was used in place of a source's timestamps, if any."""
    corrected = summary["recording"].get("corrected_fps")
    if corrected:
        return corrected[source]
    return summary["provenance"]["settings"].get("fps")


def _place_files(night: NightData) -> Iterator[PlacedFile]:
    """Yield the files that the result shows, and whose start is known."""
    seek_points = defaultdict(list)
    for point in night.landmarks:
        seek_points[point.source].append(point)
    for source, identity in enumerate(identities_of(night.summary)):
        path = PurePath(night.summary["recording"]["sources"][source])
        is_edf = path.suffix.casefold() in EDF_SUFFIXES
        fps = None if is_edf else source_fps(night.summary, source)
        keyframes = _simplify_keyframes(seek_points[source])
        start_s = _file_start_s(night.summary, source, keyframes, fps)
        is_shown = bool(keyframes) or not night.landmarks
        if start_s is not None and is_shown:
            first_shown_s = keyframes[0].time_s if keyframes else start_s
            yield PlacedFile(identity, path.name, start_s, max(first_shown_s, 0), fps, keyframes)


def _file_start_s(
    summary: Summary, source: int, keyframes: Sequence[Keyframe], fps: float | None
) -> float | None:
    """Return the time of a file's first frame. Where it was not stored, it is worked out."""
    recording = summary["recording"]
    stored_s = summary["provenance"]["source_starts_s"][source]
    if stored_s is not None:
        return stored_s
    if source == 0:
        return -recording.get("skipped_s", 0)
    if not keyframes:
        return None
    rate_hz = fps or recording["frame_rate_hz"] or math.inf
    return keyframes[0].time_s - max(keyframes[0].number, 0) / rate_hz


def _place_psg(night: NightData) -> PlacedDevice | None:
    psg = night.summary["psg"]
    if psg is None:
        return None
    provenance = night.summary["provenance"]
    is_added = night.source == "video"
    stored = provenance["added"].get("psg", []) if is_added else provenance["identities"]
    identities = [identity for identity in stored if identity]
    if identities:  # the same files may have been given as their folder
        identities.append(joint_identity(identities))
    return PlacedDevice(
        identities=tuple(identities),
        start=psg["start"],
        duration_s=float(psg["duration_s"]),
        offset_s=float(psg["offset_s"]),
        drift_ppm=float(psg["drift_ppm"]),
        has_eeg="eeg" in psg["channels"],
    )


def _place_oximeter(summary: Summary) -> PlacedDevice | None:
    oximeter = summary["oximeter"]
    if oximeter is None:
        return None
    stored = summary["provenance"]["added"].get("oximeter", ())
    return PlacedDevice(
        identities=tuple(identity for identity in stored if identity),
        start=oximeter["start"],
        duration_s=float(oximeter["duration_s"]),
        offset_s=float(oximeter["offset_s"]),
        drift_ppm=0.0,
        has_eeg=False,
    )


def _simplify_keyframes(seek_points: Sequence[SeekPoint]) -> tuple[Keyframe, ...]:
    """Return only the keyframes at which a file's timing bends (Ramer, Douglas and Peucker).

    The others lie within `_KEYFRAME_TOLERANCE_S` of the straight lines between these.
    """
    keyframes = [Keyframe(point.time_s, point.number, point.stamp) for point in seek_points]
    if len(keyframes) < 3:
        return tuple(keyframes)
    table = np.array(keyframes, float)
    columns = rising_columns(keyframes)
    kept = {0, len(keyframes) - 1}
    stretches = [(0, len(keyframes) - 1)]
    while columns and stretches:
        first, last = stretches.pop()
        part = table[first : last + 1]
        ends = part[[0, -1]]
        on_line_s = [
            np.interp(part[:, column], ends[:, column], ends[:, TIME_COLUMN]) for column in columns
        ]
        errors_s = np.abs(np.array(on_line_s) - part[:, TIME_COLUMN]).max(axis=0)
        if errors_s.max() > _KEYFRAME_TOLERANCE_S:
            worst = first + int(errors_s.argmax())
            kept.add(worst)
            stretches += [(first, worst), (worst, last)]
    return tuple(keyframes[index] for index in sorted(kept))
