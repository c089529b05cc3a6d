import os
import shutil
from collections import defaultdict
from itertools import islice
from pathlib import Path

import av
import cv2
import pytest
from filelock import FileLock
from hypothesis import settings
from threadpoolctl import threadpool_limits

import somnocam
from tests.cards import ffmpeg
from tests.films import breathing_pictures, write_video

os.environ.setdefault("NUMBA_DISABLE_JIT", "1")  # or importing antropy compiles for seconds
# Each core has a worker, so the libraries' own threads would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
threadpool_limits(1)
cv2.setNumThreads(1)
settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parents[1]
STORED, CASES = ROOT / "tests/stored", ROOT / "tests/cases"


def shared_folder(tmp_path_factory):
    """One for all the workers of a run."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOMNOCAM_CACHE", str(shared_folder(tmp_path_factory) / "cache"))
        yield


@pytest.fixture(scope="session")
def data():
    folder = ROOT.parent / "shared/data"
    if not folder.is_dir():
        pytest.skip(f"the real recordings are not in {folder}")
    return folder


@pytest.fixture(scope="session")
def clip(tmp_path_factory):
    """Forty seconds of breathing at 15 a minute."""
    return write_video(tmp_path_factory.mktemp("clip") / "clip.mp4", breathing_pictures(40))


@pytest.fixture(scope="session")
def minute(tmp_path_factory):
    """A minute of breathing at 15 a minute, as a surveillance camera encodes it."""
    tuning = {"bf": "0", "x264-params": "keyint=30:scenecut=0"}
    path = tmp_path_factory.mktemp("minute") / "minute.mp4"
    return write_video(path, breathing_pictures(60), tuning=tuning)


@pytest.fixture(scope="session")
def small_minute(minute):
    """The same minute as that camera's second stream."""
    options = "-vf", "scale=96:54", "-bf", 0, "-x264-params", "keyint=30:scenecut=0"
    return ffmpeg("-i", minute, *options, minute.with_name("small.mp4"))


@pytest.fixture(scope="session")
def other_room(minute):
    """A minute from another camera."""
    options = "-vf", "hflip,vflip", "-bf", 0, "-x264-params", "keyint=30:scenecut=0"
    return ffmpeg("-i", minute, *options, minute.with_name("other.mp4"))


@pytest.fixture(autouse=True)
def _unpainted_plots(request, monkeypatch):
    """A report's plots are built but not painted, which takes half of a short analysis."""
    if not request.node.get_closest_marker("paints"):
        monkeypatch.setattr("somnocam.report.page.svg_url", lambda plot: plot and "data:,")


@pytest.fixture
def quickly(monkeypatch):
    """Leave out the plots, and run a batch's nights in this process. Both take seconds."""
    monkeypatch.setattr("somnocam.report.page._cached_plots", lambda night: defaultdict(str))
    monkeypatch.setattr("somnocam.report.trends._plot_nights", lambda *_: None)
    monkeypatch.setattr(
        "somnocam.pipelines.batch.execution.on_processes",
        lambda work, jobs, _: enumerate(map(work, jobs)),
    )


def analysed_once(name, tmp_path_factory):
    folder = shared_folder(tmp_path_factory) / name
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            somnocam.analyze(ROOT / f"sample_videos/simulated_{name}.mp4", folder)
    return somnocam.load(folder)


@pytest.fixture(scope="session")
def osa_night(tmp_path_factory):
    return analysed_once("osa", tmp_path_factory)


@pytest.fixture(scope="session")
def healthy_night(tmp_path_factory):
    return analysed_once("healthy", tmp_path_factory)


@pytest.fixture
def result(osa_night, tmp_path):
    """A copy of the OSA sample's result, to review or to spoil."""
    return shutil.copytree(osa_night.path, tmp_path / "results/osa.somnocam")


@pytest.fixture(scope="session")
def excerpt(tmp_path_factory):
    """The first six minutes of the OSA sample."""
    path = tmp_path_factory.mktemp("excerpt") / "excerpt.mp4"
    with (
        av.open(str(ROOT / "sample_videos/simulated_osa.mp4")) as whole,
        av.open(str(path), "w") as part,
    ):
        stream = part.add_stream_from_template(whole.streams.video[0])
        for packet in islice(whole.demux(video=0), 3600):
            packet.stream = stream
            part.mux(packet)
    return path
