"""Faint breathing, and video in which nothing breathes: python -m validation.faint"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

import somnocam
from training.common import in_parallel
from validation.clips import faint_clips, mover_clips, still_clips, true_rate_bpm
from validation.common import options, print_table
from validation.movers import MOVERS
from validation.replay import Replay


def summary_of(clip: Replay, data: Path, cache: Path) -> dict:
    return somnocam.analyze(clip.render(data, cache)).summary


def faint_row(clips: Sequence[Replay], summaries: Sequence[dict], data: Path) -> dict[str, object]:
    found = np.array([summary["breathing"]["rate_bpm"] for summary in summaries], float)
    errors = np.abs(found - [true_rate_bpm(clip, data) for clip in clips])
    missed = [clip.view.picture for clip, rate in zip(clips, found, strict=True) if np.isnan(rate)]
    codes = [warning["code"] for summary in summaries for warning in summary["warnings"]]
    return {
        "With a rate": f"{np.isfinite(found).sum()} of {len(clips)}",
        "Mean error (/min)": f"{np.nanmean(errors):.2f}",
        "Largest": f"{np.nanmax(errors):.1f}",
        "Warn of a second sleeper": codes.count("second_sleeper"),
        "Missed": ", ".join(f"{missed.count(name)} {name}" for name in sorted(set(missed))) or None,
    }


def main() -> None:
    chosen = options(__doc__)
    work = partial(summary_of, data=chosen.data, cache=chosen.cache)
    rows = []
    for name, set_aside in (("Used in tuning", False), ("Set aside", True)):
        clips = faint_clips(chosen.data, set_aside=set_aside)
        summaries = in_parallel(work, clips, chosen.workers)
        rows.append({"Pictures and nights": name, **faint_row(clips, summaries, chosen.data)})
    print_table(rows)

    movers, rows = mover_clips(set_aside=True, count=48), []
    for name, clips in {
        "Nothing, 1 min": still_clips(1, set_aside=True),
        "Nothing, 15 s": still_clips(0.25, set_aside=True),
        "Nothing, 1 h": [Replay("none", "relay", 0, 60)],
        **{f"A {name}, 1 min": [each for each in movers if each.mover == name] for name in MOVERS},
    }.items():
        summaries = in_parallel(work, clips, chosen.workers)
        count = sum(summary["breathing"]["rate_bpm"] is not None for summary in summaries)
        rows.append({"What moves": name, "With a rate": f"{count} of {len(clips)}"})
    print_table(rows)


if __name__ == "__main__":
    main()
