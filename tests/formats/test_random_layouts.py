"""A video that is cut up, named and nested at random among junk gives the night of the whole."""

import os
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

import somnocam
from somnocam.formats.cards.segments import find_recording
from tests.cards import cut, ffmpeg, gaps, played, played_whole, put
from tests.films import breathing_pictures, write_video
from tests.formats.test_layouts import spelled


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Eighty seconds with a keyframe in each, and a smaller stream of the same."""
    folder = tmp_path_factory.mktemp("whole")
    tuning = "keyint=10:scenecut=0"
    path = write_video(folder / "a.mp4", breathing_pictures(80, 17), tuning={"x264-params": tuning})
    options = "-vf", "scale=96:54", "-preset", "veryfast", "-x264-params", tuning
    return path, ffmpeg("-i", path, *options, folder / "b.mp4")


def random_pattern(rng):
    def one_of(*options):
        return options[rng.integers(len(options))]

    date = one_of("%Y%m%d", "%Y-%m-%d", "%Y_%m_%d", "%d.%m.%Y", "%y%m%d")
    clock = one_of("%H%M%S", "%H-%M-%S", "%H.%M.%S", "%Hh%Mm%Ss")
    stamp = "%y%m%d_%H%M%S" if date == "%y%m%d" else date + one_of("_", "-", " ", "T") + clock
    nested = one_of("%Y%m%d/%H/%M%S", "%Y-%m-%d/%H-%M-%S", "%Y/%m/%d/%H/%M-%S", "%Y%m%d%H/%MM%SS")
    before = one_of("", "cam1_", "Schlafzimmer ", "{n}_", "{id}_", "{why}_", "寝室")
    after = one_of("", "_{n}", "_{id}", "-{e:%H%M%S}", "_{why}", " [R]")
    folder = one_of("", "record/", "DCIM/100MEDIA/", "{why}/", "%Y-%m-%d/")
    return one_of(f"{folder}{before}{stamp}{after}", f"{nested}{after}", "clip{n}", "{id}")


def write_random_layout(tmp_path, source, small, seed):
    """Cut a video into overlapping files with random names among junk, and return its start."""
    rng = np.random.default_rng(seed)
    pattern = random_pattern(rng)
    start = datetime(2026, 1, 1, *rng.choice([(23, 59), (22, 10), (11, 59), (3, 0)]), 20)
    start += timedelta(days=int(rng.integers(365)))
    is_named = "%" in pattern
    has_second = rng.random() < 0.3
    suffix = rng.choice([".mp4", ".MP4", ".mov", ".mkv", *[".ts"] * is_named])
    cuts_s = 8 * np.sort(rng.choice(np.arange(1, 10), rng.integers(1, 7), replace=False))
    edges_s = [0, *(cuts_s + rng.integers(0, 2, len(cuts_s))).tolist(), 80]
    paths = []
    for number, (first_s, end_s) in enumerate(pairwise(edges_s)):
        first_s -= int(rng.integers(0, 5)) * (number > 0)
        at = start + timedelta(seconds=first_s)
        own = pattern.replace("{id}", f"{rng.integers(2**24):06x}a7")
        own = own.replace("{why}", rng.choice(["motion", "alarm", "normal"]))
        path = tmp_path / (spelled(own, at, end_s - first_s, number) + suffix)
        tags = {} if is_named else {"creation_time": f"{at.isoformat()}Z"}
        paths.append(cut(source, path, first_s, end_s, tags=tags))
        os.utime(path, (0, start.timestamp() + 86_400))
        if has_second:
            cut(small, path.with_stem(f"{path.stem}_sub"), first_s, end_s, tags=tags)
    for path in paths:
        junk = {
            path.with_suffix(".jpg"): b"picture",
            path.with_name(f"._{path.name}"): b"attributes",
            path.with_name("tmp.mp4"): source.read_bytes()[:5000],
            path.with_name(f"spare{suffix}"): bytes(100_000),
            path.with_name("index.dat"): rng.bytes(3000),
            path.with_stem(f"{path.stem} (1)"): path.read_bytes(),
        }
        for name in rng.permutation(list(junk))[:2]:
            put(name, junk[name])
            os.utime(name, (0, start.timestamp() + 86_400))
    return start


SEEDS = range(int(os.environ.get("SOMNOCAM_EXAMPLES", 25)))


@pytest.mark.parametrize(
    "seed", [*SEEDS[:5], *(pytest.param(seed, marks=pytest.mark.slow) for seed in SEEDS[5:])]
)
def test_a_random_layout_gives_the_start_and_the_frames_of_the_whole(tmp_path, whole, seed):
    source, small = whole
    start = write_random_layout(tmp_path, source, small, seed)
    recording = find_recording([tmp_path])
    assert recording.start.replace(tzinfo=None) == start
    assert played(recording) == played_whole(source)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_random_layout_gives_the_start_duration_and_rate_of_the_whole(tmp_path, whole, seed):
    source, small = whole
    start = write_random_layout(tmp_path, source, small, seed)
    expected = somnocam.analyze(source).summary
    night = somnocam.analyze(tmp_path)
    assert night.start.replace(tzinfo=None) == start
    assert night.summary["recording"]["duration_s"] == expected["recording"]["duration_s"]
    assert night.summary["breathing"]["rate_bpm"] == pytest.approx(
        expected["breathing"]["rate_bpm"], abs=0.1
    )
    assert not gaps(night)
