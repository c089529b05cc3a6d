"""Time and memory to sort a card into days: python -m benchmarks.cards

Every file is a link to one short clip, so the disk is far quicker than a memory card.
"""

import os
import sys
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import timed
from somnocam.formats.video.encode import encode_video
from validation.common import options, print_table

FIRST = datetime(2026, 1, 1, 12)
LAYOUTS = {
    "Names, in folders": "record/%Y%m%d/%H/%M.mp4",
    "Names, in one folder": "RecM02_%Y%m%d_%H%M%S_6D28808_{:X}.mp4",
    "Headers alone": "DCIM/clip{:06}.mp4",
}
SORT = """
import sys, time
from pathlib import Path
from somnocam.formats.cards.survey import survey
started = time.perf_counter()
days = [day for session in survey(Path(sys.argv[1])).sessions for day in session.stretch.days()]
Path(sys.argv[2]).write_text(f"{len(days)} {time.perf_counter() - started}")
"""
_MP4_EPOCH, _MOST_LINKS = datetime(1904, 1, 1), 50_000


def fill(card: Path, pattern: str, count: int) -> None:
    """Write a file for each minute. Where the names have no time, the header gets it."""
    clip = card.with_name("clip.mp4")
    encode_video([np.zeros((36, 64), np.uint8)] * 60, clip, fps=1, quality=30, keyframe_s=4)
    content = bytearray(clip.read_bytes())
    stamp = content.index(b"mvhd") + 8
    for number in range(count):
        start = FIRST + timedelta(minutes=number)
        path = card / start.strftime(pattern.format(number))
        path.parent.mkdir(parents=True, exist_ok=True)
        if "%" not in pattern:
            content[stamp : stamp + 4] = round((start - _MP4_EPOCH).total_seconds()).to_bytes(4)
        if "%" not in pattern or number % _MOST_LINKS == 0:
            (clip := path).write_bytes(content)
        else:
            os.link(clip, path)


def main() -> None:
    chosen, rows = options(__doc__), []
    for layout, pattern in LAYOUTS.items():
        first_s = None
        for count in (2016, 20_160, 201_600)[: 3 if "%" in pattern else 2]:
            with TemporaryDirectory(dir=chosen.cache.absolute()) as folder:
                fill(card := Path(folder, "card"), pattern, count)
                cost = timed(sys.executable, "-c", SORT, card, printed := Path(folder, "printed"))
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
