"""The review page never calls saved what is not."""

import shutil

import pytest
from playwright.sync_api import expect

import somnocam
from somnocam.pipelines.review.log import ReviewLog
from tests.service.browsing import downloaded, press, review, saved
from tests.service.quick import QuickServer

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with QuickServer(tmp_path_factory.mktemp("unsaved"), "A", "B") as running:
        yield running


def annotators(folder):
    return [action.who for action in ReviewLog(somnocam.load(folder)).actions.values()]


def test_actions_wait_while_the_folder_is_renamed(page, server, osa_night):
    review(page, server, osa_night, "here")
    (server.folder / "here").rename(server.folder / "there")
    press(page, "r", "a")
    expect(page.locator("#saving")).to_have_text("2 not saved yet")
    expect(page.locator("#unsaved")).to_contain_text("renamed, moved or deleted")
    expect(page.locator("#unsaved")).to_contain_text("Not saved: Reject apnea, kind unclear at")
    (server.folder / "there").rename(server.folder / "here")
    assert [row["status"] for row in downloaded(page)] == ["rejected", "accepted"]
    expect(page.locator("#unsaved")).to_be_hidden()


def test_a_refused_action_is_listed_and_its_undo_takes_back_no_other(page, server, osa_night):
    review(page, server, osa_night, "refused")
    press(page, "r")
    saved(page)
    held = []
    page.route("**/review/actions*", lambda route: held.append(route), times=1)
    with page.expect_request("**/review/actions*"):
        press(page, "a", "z")
    expect(page.locator("#saving")).to_have_text("Saving…")
    held[0].fulfill(status=409, json={"detail": "Not now."})
    expect(page.locator("#saving")).to_have_text("2 not saved")
    expect(page.locator("#unsaved")).to_contain_text("Not now. Not saved: Accept")
    page.click("#unsaved button")
    assert [row["status"] for row in downloaded(page)] == ["rejected"]


def test_a_page_from_before_another_analysis_saves_nothing(page, server, minute):
    folder = somnocam.analyze(minute, server.folder / "again").path
    review(page, server, None, "again")
    somnocam.analyze(minute, folder, fps=8)
    press(page, "u")
    expect(page.locator("#saving")).to_have_text("1 not saved")
    expect(page.locator("#unsaved")).to_contain_text("analysed again")
    assert annotators(folder) == []
    with page.expect_navigation():
        page.get_by_role("button", name="Load again").click()
    page.wait_for_selector("body[data-ready]")
    press(page, "u")
    assert [row["type"] for row in downloaded(page)] == ["unusable"]


def test_waiting_actions_are_saved_as_the_person_who_made_them(page, server, osa_night):
    review(page, server, osa_night, "two", "A")
    (server.folder / "two").rename(server.folder / "away")
    press(page, "r")
    expect(page.locator("#saving")).to_have_text("1 not saved yet")
    review(page.context.new_page(), server, None, "away", "B")
    (server.folder / "away").rename(server.folder / "two")
    page.bring_to_front()
    press(page, "a")
    saved(page)
    expect(page.locator("#who")).to_contain_text("A")
    assert annotators(server.folder / "two") == ["A", "A"]


def test_the_page_says_that_another_recordings_review_is_not_counted(
    page, server, result, healthy_night
):
    log = ReviewLog(somnocam.load(result))
    log.act("owner", "add", "first", None, onset_s=5, duration_s=10, type="apnea")
    folder = shutil.copytree(healthy_night.path, server.folder / "other")
    shutil.copy(result / "reviews.jsonl", folder)
    review(page, server, None, "other")
    expect(page.locator("#notes")).to_contain_text("review of another recording")
    assert downloaded(page) == []
