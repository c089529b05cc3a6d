"""Read a home oximeter's SpO2, and work out where its own clock puts it in the night."""

from datetime import datetime

import numpy as np

from somnocam.analysis.measurements import OximeterTrace
from somnocam.core.clocks import clock_difference_s, time_of_day_s
from somnocam.errors import InputError
from somnocam.formats.psg.channels import SensorRecording
from somnocam.signals.heart.oximetry import clean_spo2


def read_oximeter(sensors: SensorRecording) -> OximeterTrace:
    """Refuse a file without a reading. This is quick, so it is done before video is decoded."""
    raw = sensors.read("spo2")
    if raw is None or not np.isfinite((spo2 := clean_spo2(raw)).values).any():
        raise InputError(
            f"{sensors.path}: has no SpO2 between 50 and 100%, so the probe was off or the file "
            "is damaged. Leave out the oximeter's file (--oximeter), or give another."
        )
    return OximeterTrace(sensors.path, spo2, sensors.start, sensors.clock_s, sensors.notes)


def stated_offset_s(oximeter: OximeterTrace, start: datetime | None) -> float | None:
    """Return the oximeter's time at the night's `start`, or None if either has no clock."""
    if start is None or oximeter.time_of_day_s is None:
        return None
    if oximeter.start is None:
        return clock_difference_s(time_of_day_s(start), oximeter.time_of_day_s)
    return (start.replace(tzinfo=None) - oximeter.start).total_seconds()
