import shutil
from pathlib import Path

import pytest
from hypothesis import settings

import somnocam
from somnocam.models.tile_scorer import TileScorer
from tests.films import breathing_pictures, write_video

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOMNOCAM_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data():
    folder = ROOT.parent / "shared/data"
    if not folder.is_dir():
        pytest.skip(f"the real recordings are not in {folder}")
    return folder


@pytest.fixture(scope="session")
def scorer():
    return TileScorer.read()


@pytest.fixture(scope="session")
def clip(tmp_path_factory):
    """Forty seconds of breathing at 15 a minute."""
    return write_video(tmp_path_factory.mktemp("clip") / "clip.mp4", breathing_pictures(40))


@pytest.fixture(scope="session")
def osa_night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("osa") / "result"
    return somnocam.analyze(ROOT / "sample_videos/simulated_osa.mp4", folder)


@pytest.fixture(scope="session")
def healthy_night():
    return somnocam.analyze(ROOT / "sample_videos/simulated_healthy.mp4")


@pytest.fixture
def result(osa_night, tmp_path):
    """A copy of the OSA sample's result, to review or to spoil."""
    return shutil.copytree(osa_night.path, tmp_path / "results/osa.somnocam")
