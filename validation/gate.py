"""False alarms and finds at each value of the detector's gate: python -m validation.gate

These are the clips that the gate is set on. `validation.faint` tests it on others.
"""

from functools import partial
from pathlib import Path

import numpy as np

from somnocam.formats.video.decode import read_pictures
from somnocam.types import RATE_HZ
from somnocam.vision.activity.movements import measure_activity
from somnocam.vision.breathing.patches import find_patches
from somnocam.vision.breathing.still_periods import find_still_periods
from somnocam.vision.flow import tile_motion
from training.common import in_parallel
from validation.clips import faint_clips, still_clips
from validation.common import options, print_table
from validation.replay import Replay

GATES = 1, 2, 3.5, 5, 8


def passes(clip: Replay, data: Path, cache: Path) -> list[bool]:
    """For each gate, whether any patch of the clip passes it."""
    motion = tile_motion(read_pictures(clip.render(data, cache), RATE_HZ))
    spells = list(find_still_periods(motion, measure_activity(motion)))
    everywhere = np.ones(motion.shape[2:], bool)
    return [any(find_patches(motion, each, everywhere, gate) for each in spells) for gate in GATES]


def main() -> None:
    chosen, rows = options(__doc__), []
    work = partial(passes, data=chosen.data, cache=chosen.cache)
    for name, clips in (
        ("Nothing breathes, 15 s", still_clips(0.25, set_aside=False)),
        ("Nothing breathes, 1 min", still_clips(1, set_aside=False)),
        ("Faint breathing, 1 min", faint_clips(chosen.data, set_aside=False)),
    ):
        counts = np.sum(in_parallel(work, clips, chosen.workers), axis=0)
        passed = {f"Gate {gate}": count for gate, count in zip(GATES, counts, strict=True)}
        rows.append({"Clips": f"{name} ({len(clips)})", **passed})
    print_table(rows)


if __name__ == "__main__":
    main()
