"""Jobs on a disk that fills."""

import time

import pytest

from somnocam.errors import InputError
from somnocam.pipelines.cohort import NightOutcome
from somnocam.service import jobs
from somnocam.service.recordings import OWN_FOLDER, RecordingService
from somnocam.service.schemas.recordings import NewRecording, Options
from somnocam.service.tokens import OWNER
from tests.cards import put


@pytest.fixture
def service(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "_RETRY_S", 0.02)
    put(tmp_path / "share/night.mp4")
    (tmp_path / "served" / OWN_FOLDER).mkdir(parents=True)
    archives = [tmp_path / "share"]
    recordings = RecordingService(
        tmp_path / "served", workers=1, scheduler=None, models=[], archives=archives
    )
    recordings.start()
    yield recordings
    recordings.stop()


def wait_until(is_done):
    deadline = time.monotonic() + 20
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("is_started", [True, False])
def test_a_job_ends_when_the_disk_fills_and_the_night_can_be_deleted(
    service, monkeypatch, is_started
):
    def fill_the_disk(*_):
        service.database.run("PRAGMA query_only = ON")
        if not is_started:
            raise OSError(28, "No space left on device")
        return NightOutcome("failed", "No space left on device")

    monkeypatch.setattr(jobs, "run_on_worker", fill_the_disk)
    recording = service.create(NewRecording(in_place=["share/night.mp4"])).id
    wait_until(lambda: service.get(recording, OWNER).state == "failed")
    assert "No space left" in service.get(recording, OWNER).reason

    service.database.run("PRAGMA query_only = OFF")
    wait_until(lambda: service.database.run("SELECT 1 FROM jobs WHERE state = 'failed'"))
    service.delete(recording, OWNER)
    assert service.all(OWNER) == []


def test_options_that_could_not_be_read_back_are_refused_and_leave_nothing(service):
    with pytest.raises(InputError, match="cannot be"):
        service.create(NewRecording(in_place=["share/night.mp4"], options=Options(since=5)))
    assert service.all(OWNER) == []
