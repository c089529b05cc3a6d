"""Scoring as the annotations of an EDF+ or BDF+ file."""

from somnocam.formats.psg.edf import is_edf, open_edf
from somnocam.formats.scoring.data import ScoringData
from somnocam.formats.scoring.source import ScoringFile

EDF_FORMAT = "EDF+"


def read_edf_annotations(file: ScoringFile) -> list[ScoringData]:
    """Return the scoring in an EDF file, or nothing if the file is not one."""
    if not is_edf(file.path):
        return []
    edf = open_edf(file.path)
    scoring = ScoringData(file.path, EDF_FORMAT, start=edf.start, notes=list(edf.notes))
    if edf.channels:
        scoring.duration_s = edf.duration_s
    for onset_s, duration_s, label in edf.annotations():
        scoring.add(onset_s, duration_s, label)
    return [scoring]
