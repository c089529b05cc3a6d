"""What Delete takes away besides the result."""

import pytest

from somnocam.service.recordings import OWN_FOLDER, RecordingService
from somnocam.service.tokens import OWNER
from tests.releases import unpack


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("deleting"))


def delete(folder, name):
    (folder / OWN_FOLDER).mkdir()
    service = RecordingService(folder, workers=1, scheduler=None, models=[])
    service.delete(next(each.id for each in service.all(OWNER) if each.name == name), OWNER)
    service.database.close()


def test_the_video_that_the_recorder_wrote_goes_and_another_nights_stays(stored):
    delete(stored / "recorder", "2026-01-29")
    assert {path.parent.name for path in stored.glob("recorder/*/*.mkv")} == {"2026-01-30"}


def test_the_night_leaves_the_page_beside_it_and_the_cards_video_stays(stored):
    page = stored / "batch/trends.html"
    card = sorted((stored / "card").rglob("*"))
    assert "2 nights" in page.read_text("utf-8")
    delete(stored / "batch", "2026-01-29")
    assert "2 nights" not in page.read_text("utf-8")
    assert sorted((stored / "card").rglob("*")) == card
