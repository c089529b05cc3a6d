"""Properties that hold for every input to our parsers."""

import random
from contextlib import suppress
from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnocam import InputError
from somnocam.analysis.alignment import align_scoring
from somnocam.core.clocks import Timing
from somnocam.formats.scoring.reading import read_scoring
from tests.parsers import PARSERS, spoiled

LAYOUTS = {
    "seconds": ("onset;duration;type", "{at};{length};{label}"),
    "clock": ("Clock Time,Duration,Event", "{clock:%H:%M:%S},{length},{label}"),
    "twelve hours": ("Time\tDuration\tEvent", "{clock:%I:%M:%S %p}\t0:{length}\t{label}"),
    "dated": ("start,duration,type", "{clock:%d.%m.%Y %H:%M:%S},{length},{label}"),
    "elapsed": ("Elapsed,Duration,Event", "{elapsed},{length},{label}"),
    "unnamed": ("time,duration,event", "{clock:%H:%M:%S},{length},{label}"),
    "unnamed elapsed": ("time,duration,event", "{elapsed},{length},{label}"),
    "luna": ("# a comment", "{label}\t{clock:%H.%M.%S}\t+{length}"),
    "natus": (
        "Name:",
        "d{day}\t{clock:%H:%M:%S}\tRespiratory Event - Dur: {length} sec. - {label}",
    ),
}


@pytest.mark.parametrize("name", PARSERS)
def test_a_sound_file_is_read_and_a_spoiled_one_is_read_or_refused(tmp_path, name):
    parser = PARSERS[name]
    rng = random.Random(0)
    path = tmp_path / parser.name
    for sample in parser.samples:
        path.write_bytes(sample)
        parser.read(path)
    for _ in range(150):
        path.write_bytes(spoiled(rng.choice(parser.samples), rng))
        with suppress(InputError):
            parser.read(path)


@pytest.mark.parametrize("layout", LAYOUTS)
@given(
    start_s=st.integers(0, 86_399), onsets_s=st.sets(st.integers(0, 30_000), min_size=1, max_size=5)
)
def test_times_are_read_right_or_refused_whenever_a_study_starts(
    tmp_path_factory, layout, start_s, onsets_s
):
    header, row = LAYOUTS[layout]
    start = datetime(2026, 1, 31) + timedelta(seconds=start_s)
    lines = [header]
    for at in sorted(onsets_s):
        elapsed = timedelta(seconds=at)
        clock = start + elapsed
        day = (clock.date() - start.date()).days + 1
        lines.append(
            row.format(at=at, clock=clock, elapsed=elapsed, day=day, length=15, label="OA")
        )
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text("\n".join(lines))
    psg = Timing.of_video(start, 30_100)
    try:
        found = align_scoring(read_scoring([path], psg), psg, psg, None).spans
    except InputError as error:
        if not (layout.startswith("unnamed") and "more than one reading" in str(error)):
            raise
    else:
        assert [(span.onset_s, span.duration_s) for span in found] == [
            (at, 15) for at in sorted(onsets_s)
        ]
