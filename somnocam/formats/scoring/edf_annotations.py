"""Scoring as the annotations of an EDF+ or BDF+ file, and the events of a ResMed CPAP device."""

import re

from somnocam.formats.psg.edf import EdfFile, is_edf, open_edf
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.source import ScoringFile
from somnocam.formats.scoring.vocabulary import canonical_name

EDF_FORMAT = "EDF+"
_RESMED_NAME = re.compile(r"(.*[\W_])?(EVE|CSL)")
_RESMED_START = "recording starts"
_SHORTEST_EVENT_S = 10  # AASM
_BY_DEVICE = (
    "The events in ResMed's files are the CPAP device's own, and are not a technician's. They are "
    "counted during treatment, so they cannot rule out sleep apnea without it."
)
_NO_LENGTH = (
    f"The CPAP device gives some events no length. Each is shown as the {_SHORTEST_EVENT_S} s "
    "before its mark."
)


def read_edf_annotations(file: ScoringFile) -> list[ScoringData]:
    """Return the scoring in an EDF file, or nothing if the file is not one."""
    if not is_edf(file.path):
        return []
    edf = open_edf(file.path)
    if _is_resmed_events(edf):
        return [_read_resmed_events(edf)]
    scoring = ScoringData(file.path, EDF_FORMAT, start=edf.start, notes=list(edf.notes))
    scoring.patient_code = edf.patient_code
    if edf.channels:
        scoring.duration_s = edf.duration_s
    for onset_s, duration_s, label in edf.annotations():
        scoring.add(onset_s, duration_s, label)
    return [scoring]


def _is_resmed_events(edf: EdfFile) -> bool:
    """Return whether a file has only annotations, and ResMed's serial number, checksum or name."""
    if edf.channels:
        return False
    has_checksum = any(channel.is_checksum for channel in edf.every_channel)
    return has_checksum or " SRN=" in edf.recording or bool(_RESMED_NAME.fullmatch(edf.path.stem))


def _read_resmed_events(edf: EdfFile) -> ScoringData:
    """Read an EVE.edf, which marks each event at its end, as OSCAR also draws it.

    An AirSense 10 gives hypopneas no length. What it calls an arousal is a RERA, as it has no EEG.
    """
    scoring = ScoringData(edf.path, "ResMed", start=edf.start, scorer="device")
    scoring.notes += [*edf.notes, _BY_DEVICE]
    for end_s, stated_s, label in edf.annotations():
        if label.casefold() == _RESMED_START:
            continue
        name = canonical_name(label)
        if name and not stated_s:
            scoring.note_once(_NO_LENGTH)
        duration_s = stated_s or _SHORTEST_EVENT_S
        scoring.add(end_s - duration_s, duration_s, label, "rera" if name == "arousal" else None)
    return scoring
