"""The clips on a night's page."""

import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

import somnocam
from somnocam.pipelines.clips import night_clips
from somnocam.results.folder import SUMMARY
from somnocam.results.saving import write_json
from somnocam.service.recordings import OWN_FOLDER
from tests.results import changed
from tests.service.api_calls import act
from tests.service.browsing import download
from tests.service.quick import QuickServer
from tests.service.studies import SAMPLE
from tests.service.test_layout import faults_of


@pytest.fixture
def video(result, tmp_path):
    """The result's own copy of the sample, which can be deleted."""
    copy = Path(shutil.copy(SAMPLE, tmp_path / "own.mp4"))
    night = changed(somnocam.load(result), recording={"sources": [str(copy)]})
    write_json(result / SUMMARY, night.summary)
    return copy


@pytest.fixture
def server(result, video):
    with QuickServer(result.parent, "A") as running:
        yield running


@pytest.fixture
def cut(monkeypatch):
    """The plans of the clips that have been cut. Each file holds only its plan."""
    plans = []

    def write_plan(night, cutter, plan, events, path, whole_picture):
        plans.append(plan)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{plan} {whole_picture}")

    monkeypatch.setattr(night_clips, "render_clip", write_plan)
    return plans


def test_the_page_has_the_commands_clips_cut_once_and_for_the_owner_alone(
    server, result, cut, tmp_path
):
    path = server.path_of("osa")
    clips = server.owner.get(f"{path}/watch").json()["clips"]
    assert cut == []
    first = f"{path}/watch/{clips[0]['key']}"
    answers = [server.owner.get(first) for _ in range(2)]
    assert len(cut) == 1
    assert not list(result.glob("*.mp4")) + list(result.glob("*.zip"))
    for address in (first, f"{path}/watch"):
        assert server.clients["A"].get(address).status_code == 403

    files = somnocam.clips(result, tmp_path / "clips").files
    assert [clip["file_name"] for clip in clips] == [file.path.name for file in files]
    assert {answer.content for answer in answers} == {files[0].path.read_bytes()}

    items = server.owner.get(f"{path}/review").json()["items"]
    shown = next(item for item in items if item["onset_s"] == files[0].event.onset_s)
    act(server.owner, path, "reject", key=shown["key"]).raise_for_status()
    assert server.owner.get(first).status_code == 404


@pytest.mark.usefixtures("cut")
def test_kept_clips_are_served_once_the_video_is_gone_and_go_with_the_night(server, result, video):
    path = server.path_of("osa")
    night_clips.keep_clips(result)
    video.unlink()
    watch = server.owner.get(f"{path}/watch").json()
    assert (watch["is_kept"], len(watch["clips"])) == (True, 6)
    assert server.owner.get(f"{path}/watch/{watch['clips'][5]['key']}").text.startswith("ClipPlan")
    server.owner.delete(path).raise_for_status()
    assert not result.exists()
    assert not list((server.folder / OWN_FOLDER).rglob("*.mp4"))


@pytest.mark.slow
def test_a_clip_is_played_and_saved_on_a_phone_until_the_video_is_gone(server, video, new_page):
    page = new_page(390, 844, plays_video=True, is_mobile=True, has_touch=True)
    asked = []
    page.on("request", lambda sent: "/watch/" in sent.url and asked.append(sent.url))
    page.goto(server.page_of("osa", kind="night"))
    expect(page.locator("#watch-clips li")).to_have_count(6)
    assert asked == []
    page.locator(".watch-play").last.tap()
    page.wait_for_function("() => document.querySelector('#watch-video')?.currentTime > 0.3")
    expect(page.locator("#watch-video")).to_be_in_viewport(ratio=0.99)
    saved = download(page, "#watch-clips li:last-child .watch-save")
    assert saved.suggested_filename.startswith("osa-6-calm-breathing")
    assert b"avc1" in saved.path().read_bytes()
    assert len(asked) == 1
    assert faults_of(page) == []
    screenshots = os.environ.get("SOMNOCAM_SCREENSHOTS")
    if screenshots:
        page.locator("#watch").screenshot(path=f"{screenshots}/watch-390.png")

    video.unlink()
    page.locator(".watch-play").first.tap()
    expect(page.locator(".watch-status").first).to_contain_text("The video of this night is gone")
    page.reload()
    expect(page.locator("#watch-intro")).to_contain_text("The video of this night is gone")
    expect(page.locator("#watch")).not_to_contain_text(video.parent.name)
    expect(page.locator("#watch button")).to_have_count(0)
