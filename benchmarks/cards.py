"""Time and memory to sort a card into days: python -m benchmarks.cards

Every file is a link to one short clip, so the disk is far quicker than a memory card.
"""

import os
import sys
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import parse_run, print_table
from benchmarks.timing import timed
from somnocam.formats.video.encode import encode_video

FIRST = datetime(2026, 1, 1, 12)
LAYOUTS = {
    "Names, in folders": "record/%Y%m%d/%H/%M.mp4",
    "Names, in one folder": "RecM02_%Y%m%d_%H%M%S_6D28808_{:X}.mp4",
    "Headers alone": "DCIM/clip{:06}.mp4",
}
SORT = """
import sys, time
from pathlib import Path
from somnocam.formats.cards.disk import find_nights_on_disk
started = time.perf_counter()
days = find_nights_on_disk([Path(sys.argv[1])]).nights
Path(sys.argv[2]).write_text(f"{len(days)} {time.perf_counter() - started}")
"""
_MP4_EPOCH = datetime(1904, 1, 1)
_MOST_LINKS = 50_000


def fill_card(card: Path, pattern: str, count: int) -> None:
    """Write a file for each minute. Where the names have no time, the header gets it."""
    clip = card.with_name("clip.mp4")
    encode_video([np.zeros((36, 64), np.uint8)] * 60, clip, fps=1, quality=30, keyframe_s=4)
    content = bytearray(clip.read_bytes())
    stamp = content.index(b"mvhd") + 8
    is_dated_by_name = "%" in pattern
    for number in range(count):
        start = FIRST + timedelta(minutes=number)
        path = card / start.strftime(pattern.format(number))
        path.parent.mkdir(parents=True, exist_ok=True)
        if not is_dated_by_name:
            content[stamp : stamp + 4] = round((start - _MP4_EPOCH).total_seconds()).to_bytes(4)
        if not is_dated_by_name or number % _MOST_LINKS == 0:
            path.write_bytes(content)
            clip = path
        else:
            os.link(clip, path)


def main() -> None:
    """Sort cards of each layout and size, each in a process of its own."""
    chosen = parse_run(__doc__)
    rows = []
    for layout, pattern in LAYOUTS.items():
        first_s = None
        counts = (2016, 20_160, 201_600) if "%" in pattern else (2016, 20_160)
        for count in counts:
            with TemporaryDirectory(dir=chosen.cache.absolute()) as folder:
                card = Path(folder, "card")
                printed = Path(folder, "printed")
                fill_card(card, pattern, count)
                cost = timed(sys.executable, "-c", SORT, card, printed)
                days, sorting_s = map(float, printed.read_text().split())
            rows.append(
                {
                    "Times from": layout,
                    "Files": f"{count:,}",
                    "Days": round(days),
                    "Sorting": f"{sorting_s:.1f} s",
                    "To a tenth of the files": f"{sorting_s / first_s:.1f}" if first_s else "",
                    "Peak memory": f"{cost.peak_mb:.0f} MB",
                }
            )
            first_s = sorting_s
    print_table(rows)


if __name__ == "__main__":
    main()
