"""Place real SpO2 whose clock is wrong against real belts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from somnocam.analysis.measure.sensors import read_breathing
from somnocam.core.counting import CountedTime
from somnocam.formats.psg.channels import open_psg
from somnocam.models.events import EventScorer
from somnocam.signals.heart.oximeter_clock import match_oximeter
from somnocam.signals.heart.oximetry import clean_spo2
from somnocam.types import Event
from training.event_studies import Seen
from validation.columns import CONTEXT, FIXED, HIGHER, LOWER
from validation.psg import NIGHTS
from validation.tables import Rows, Run, table

_CLOCK_ERROR_S = 90
_PARTS_S = {
    "The whole night": [(0, 86400)],
    "Half an hour": [(start_s, start_s + 1800) for start_s in range(0, 14400, 1800)],
}


def _dips_between(dips: Sequence[Event], start_s: float, stop_s: float) -> list[Event]:
    """Return the dips that begin in a part of a night, timed from its start."""
    inside = [dip for dip in dips if start_s < dip.onset_s < stop_s]
    return [replace(dip, onset_s=dip.onset_s - start_s) for dip in inside]


@table(
    "oximeter",
    {
        "Breathing": FIXED,
        "Within 15 s": HIGHER,
        "Not matched": CONTEXT,
        "Largest error (s)": LOWER,
        "Strangers matched": LOWER,
    },
    cpu_min=0.5,
    data=["nights"],
)
def oximeter_clock(run: Run) -> Rows:
    """Match each of ten people's belts with each one's SpO2, whose clock is set 90 s off."""
    dips = {}
    spo2 = {}
    for name in NIGHTS:
        psg = open_psg(run.data / f"nights/{name}.edf")
        channels = read_breathing(psg).working
        seen = Seen.of({role: belt for role, belt in channels.items() if role != "airflow"})
        dips[name] = EventScorer.read().score_dips(seen.found, CountedTime.from_masks(seen.clear))
        spo2[name] = clean_spo2(psg.read("spo2"))

    for label, parts_s in _PARTS_S.items():
        errors_s = []
        stranger_matches = []
        for name, (start_s, stop_s) in product(NIGHTS, parts_s):
            part = _dips_between(dips[name], start_s, stop_s)
            for other in NIGHTS:
                match = match_oximeter(part, spo2[other], start_s + _CLOCK_ERROR_S)
                if other == name:
                    errors_s.append(abs(match.offset_s - start_s) if match else np.nan)
                else:
                    stranger_matches.append(match is not None)
        yield (
            label,
            f"{np.sum(np.less_equal(errors_s, 15))} of {len(errors_s)}",
            np.isnan(errors_s).sum(),
            round(np.nanmax(errors_s)),
            f"{sum(stranger_matches)} of {len(stranger_matches)}",
        )
