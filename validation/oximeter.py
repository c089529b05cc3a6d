"""Place real SpO2 whose clock is 90 s off against real belts: python -m validation.oximeter"""

from dataclasses import replace
from itertools import product

import numpy as np

from somnocam.analysis.measure.sensors import read_breathing
from somnocam.formats.psg.channels import open_psg
from somnocam.models.events import EventScorer
from somnocam.signals.heart.oximeter_clock import match_oximeter
from somnocam.signals.heart.oximetry import clean_spo2
from training.event_studies import Seen
from validation.common import options, print_table
from validation.psg import NIGHTS

ERROR_S = 90
PARTS_S = {
    "The whole night": [(0, 86400)],
    "Half an hour": [(s, s + 1800) for s in range(0, 14400, 1800)],
}


def main() -> None:
    data, dips, spo2, rows = options(__doc__).data, {}, {}, []
    for name in NIGHTS:
        psg = open_psg(data / f"nights/{name}.edf")
        seen = Seen.of({r: s for r, s in read_breathing(psg).working.items() if r != "airflow"})
        dips[name], spo2[name] = (
            EventScorer.read().judged(seen.found, seen.clear),
            clean_spo2(psg.read("spo2")),
        )
    for label, parts in PARTS_S.items():
        own, strangers = [], []
        for name, (start_s, stop_s) in product(NIGHTS, parts):
            part = [
                replace(d, onset_s=d.onset_s - start_s)
                for d in dips[name]
                if start_s < d.onset_s < stop_s
            ]
            for other in NIGHTS:
                match = match_oximeter(part, spo2[other], start_s + ERROR_S)
                error_s = abs(match.offset_s - start_s) if match else np.nan
                (own if other == name else strangers).append(error_s)
        rows.append(
            {
                "Breathing": label,
                "Within 15 s": f"{np.sum(np.less_equal(own, 15))} of {len(own)}",
                "Not matched": int(np.isnan(own).sum()),
                "Largest error (s)": round(np.nanmax(own)),
                "Strangers matched": f"{np.isfinite(strangers).sum()} of {len(strangers)}",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main()
