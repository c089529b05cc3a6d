"""The index as breathing gets fainter: python -m validation.fading"""

from dataclasses import replace
from functools import partial

from training.common import in_parallel
from validation.common import options, print_table
from validation.faint import summary_of
from validation.replay import Replay

STRETCHES = {"psg999": 3600, "a01": 7200}
AMPLITUDES_PX = 0.3, 0.4, 0.5, 0.7, 1.0, 1.3


def index(summary: dict) -> str:
    """Events an hour, or why there is no such figure. The floor follows in brackets."""
    per_hour, floor = summary["respiratory"]["events_per_hour"], summary["breathing"]["floor"]
    if per_hour is not None:
        return f"{per_hour:.0f} ({floor})"
    return f"too faint ({floor})" if "too faint" in summary["osa"]["reason"] else "none"


def main() -> None:
    chosen, rows = options(__doc__), []
    work = partial(summary_of, data=chosen.data, cache=chosen.cache)
    for night, start_s in STRETCHES.items():
        clear = Replay(night, "lab", start_s, 30, amplitude_px=1.3)
        replays = {"Clear": clear} | {
            f"{px} px": replace(clear, camera="relay", amplitude_px=px, radius=0.03)
            for px in AMPLITUDES_PX
        }
        found = map(index, in_parallel(work, replays.values(), chosen.workers))
        rows.append({"Night": night, **dict(zip(replays, found, strict=True))})
    print_table(rows)


if __name__ == "__main__":
    main()
