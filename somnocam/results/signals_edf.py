"""Write and read a result's signals as EDF.

EDF has no NaN. So a stored value of exactly 0 stands for missing time, and a real 0 is stored as
the smallest step above it. Masks and codes are never missing, and keep their zeros.
"""

import warnings
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np

from somnocam.core.arrays import Signal

_DIGITAL_MAX = 32767
_CODES = {"Posture", "State"}
_NEVER_MISSING = {"Usable", "Quality", "Blind", "Candidates", *_CODES}
_EDF_YEARS = range(1985, 2085)  # The header's two digits can hold no other year.


def write_signals(path: Path, signals: dict[str, Signal], start: datetime | None) -> None:
    """Write signals that last the same whole number of seconds."""
    start_date = None
    start_time = None
    if start is not None:
        start_time = start.time().replace(microsecond=0)
        if start.year in _EDF_YEARS:
            start_date = start.date()
    edf = edfio.Edf(
        [_edf_signal(label, signal) for label, signal in signals.items()],
        recording=edfio.Recording(startdate=start_date),
        starttime=start_time,
        data_record_duration=1,
    )
    edf.write(path)


def read_signals(path: Path) -> dict[str, Signal]:
    """Return the signals by label. Damage that edfio would repair with a warning is an error."""
    with warnings.catch_warnings(action="error", category=UserWarning):
        edf = edfio.read_edf(path, lazy_load_data=False)
    signals = {}
    for stored in edf.signals:
        values = stored.digital * (stored.physical_max / _DIGITAL_MAX)
        if stored.label not in _NEVER_MISSING:
            values[stored.digital == 0] = np.nan
        if stored.label in _CODES:
            values = values.round()
        signals[stored.label] = Signal(values, stored.sampling_frequency, stored.physical_dimension)
    return signals


def _edf_signal(label: str, signal: Signal) -> edfio.EdfSignal:
    values = np.nan_to_num(signal.values).astype(np.float64)
    limit = max(float(np.ceil(np.abs(values).max())), 1)
    if label not in _NEVER_MISSING:
        step = limit / _DIGITAL_MAX
        values = np.where(np.abs(signal.values) < step, step, values)
    return edfio.EdfSignal(
        values,
        signal.rate_hz,
        label=label,
        physical_dimension=signal.unit,
        physical_range=(-limit, limit),
        digital_range=(-_DIGITAL_MAX, _DIGITAL_MAX),
    )
