"""A PSG's channels against their references, and sync: python -m validation.psg"""

from pathlib import Path

import numpy as np
import wfdb
from scipy import stats

import somnocam
from somnocam import InputError
from somnocam.analysis.measure.sensors import read_breathing
from somnocam.analysis.measure.sync import belts_to_match, synchronise_psg
from somnocam.formats.psg.channels import open_psg
from somnocam.signals.heart.heartbeats import ecg_beats
from somnocam.types import Floats, Signal
from somnocam.verdict.evidence import estimated_per_hour
from training import sources
from validation.common import options, print_table
from validation.heart import waveforms
from validation.replay import Replay

NIGHTS = {name: ahi for name, ahi in sources.NIGHTS.items() if ahi is not None}
REPLAY = Replay("AP02", "home", 9137, 30, width=400, fps=5)
_SAME_BEAT_S = 0.15


def mit_bih_100(data: Path) -> tuple[Signal, Floats]:
    """Lead MLII and the cardiologists' beats."""
    notes = wfdb.rdann(str(data / "heart/ecg-ppg/100"), "atr")
    return waveforms(data, "100")["MLII"], notes.sample[np.not_equal(notes.symbol, "+")] / notes.fs


def beat_scores(truth_s: Floats, found_s: Floats) -> tuple[float, float]:
    """Sensitivity and precision."""
    near = np.abs(np.subtract.outer(truth_s, found_s)) < _SAME_BEAT_S
    return near.any(axis=1).mean(), min(near.any(axis=0).sum(), near.any(axis=1).sum()) / len(
        found_s
    )


def main() -> None:
    chosen, rows = options(__doc__), []
    breathing = somnocam.analyze(REPLAY.render(chosen.data, chosen.cache)).signals["Breathing"]
    for name, ahi in NIGHTS.items():
        path, stages = (chosen.data / f"nights/{name}.{end}" for end in ("edf", "stages.csv"))
        night = somnocam.analyze(path, scoring=stages if stages.exists() else None)
        by_rule = night.summary["respiratory"]["aasm"] or {}
        try:
            sensors = open_psg(path)
            sync = synchronise_psg(
                breathing, sensors, belts_to_match(sensors, read_breathing(sensors))
            )
            placed = (
                f"{sync.clock.offset_s - REPLAY.start_s:+.2f} s (confidence {sync.confidence:.2f})"
            )
        except InputError as error:
            placed = f"refused ({str(error).partition(', ')[2].partition(')')[0]})"
        rows.append(
            {
                "Night": name,
                "Scored AHI": ahi,
                "Estimated": estimated_per_hour(night.summary["respiratory"]),
                "Rule 1A": by_rule.get("events_per_hour_3"),
                "Rule 1B": by_rule.get("events_per_hour_4"),
                **{f"ODI {n}%": night.summary["psg"]["oximetry"][f"odi_{n}"] for n in (3, 4)},
                "The replay of AP02 is placed": placed,
            }
        )
    print_table(rows)
    for column in ("ODI 3%", "ODI 4%"):
        rho = stats.spearmanr(list(NIGHTS.values()), [row[column] for row in rows]).statistic
        print(f"Spearman of {column} with AHI: {rho:.2f}")
    ecg, truth_s = mit_bih_100(chosen.data)
    sensitivity, precision = beat_scores(truth_s, ecg_beats(ecg))
    print(
        f"MIT-BIH, {len(truth_s)} beats: sensitivity {sensitivity:.2%}, precision {precision:.2%}"
    )


if __name__ == "__main__":
    main()
