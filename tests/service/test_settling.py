"""Two annotators review a night, settle it and change their minds, in a real browser.

Set SOMNOCAM_SCREENSHOTS to a folder to keep a picture of each step.
"""

import os
import shutil
from dataclasses import replace

import pyedflib
import pytest
from playwright.sync_api import expect

import somnocam
from somnocam.results.saving import write_result
from tests import films
from tests.cards import ffmpeg
from tests.service.browsing import (
    download,
    downloaded,
    opened,
    press,
    review,
    rows_of,
    saved,
)
from tests.service.quick import QuickServer
from tests.service.test_layout import faults_of

pytestmark = pytest.mark.slow

_IS_CUT_OFF = """(node) => node.scrollWidth > node.clientWidth
    || node.getBoundingClientRect().right > node.closest(".panel").getBoundingClientRect().right"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with QuickServer(tmp_path_factory.mktemp("settling"), "Ann", "Ben") as running:
        yield running


def four_hours_of_video(folder):
    """Eight tiny minutes with one pause, over and over."""
    pictures = films.breathing_pictures(480, fps=4, depth=lambda s: 0.02 if 99 < s < 120 else 0.8)
    chest = ((time_s, picture[36:72, 48:112].copy()) for time_s, picture in pictures)
    part = films.write_video(folder / "part.mp4", chest, tuning={"g": "40", "bf": "0"})
    return ffmpeg("-stream_loop", 30, "-i", part, "-c", "copy", folder / "20260131_230000.mp4")


def look(page, name):
    saved(page)
    folder = os.environ.get("SOMNOCAM_SCREENSHOTS")
    if folder:
        page.screenshot(path=f"{folder}/settling-{name}.png")


def compare(page, words):
    press(page, "c")
    expect(page.locator("#comparison")).to_contain_text(words)


def selected_time(page):
    saved(page)
    return page.inner_text("#list [aria-selected] > :first-child")


def first_time_to_do(page):
    saved(page)
    return page.locator("#list .pending > :first-child").first.inner_text()


def test_two_annotators_settle_four_hours_change_their_minds_and_export(new_page, server, tmp_path):
    folder = server.folder / "long"
    night = somnocam.analyze(four_hours_of_video(tmp_path), folder, person="P-7", workers=1)
    events = night.respiratory
    assert night.summary["recording"]["duration_s"] > 4 * 3600
    assert len(events) > 25
    ann, ben, owner = (new_page(1280, 720) for _ in range(3))
    review(ann, server, None, "long", "Ann")
    press(ann, "n", "x", "Enter", "1", "r", *["a"] * (len(events) - 2), "v")
    saved(ann)
    review(ben, server, None, "long", "Ben")
    assert downloaded(ben) == []
    press(ben, "n", "y", "Enter", "3", "a", *["w"] * 8, *["p"] * 8, *["a"] * (len(events) - 2), "v")

    compare(ben, "3 to settle")
    ann_said, ben_said = ben.inner_text("#list li:nth-child(3) > :nth-child(2)").split(" · ")
    assert ann_said.removeprefix("Ann") != ben_said.removeprefix("Ben")
    look(ben, "differences")
    press(ben, "2", "1", "1")
    expect(ben.locator("#list .status")).to_have_text(["✓ Ben's", "✓ Ann's", "✓ Ann's"])
    expect(ben.locator("#list li").last).to_have_attribute("aria-selected", "true")
    assert faults_of(ben) == []
    look(ben, "settled")
    press(ben, "c")
    expect(ben.locator("#in-use")).to_contain_text("settled review of Ann and Ben")
    first, second, *_ = downloaded(ben)
    assert (first["type"], first["note"], second["status"]) == ("mixed_apnea", "x / y", "rejected")

    ben.locator("#list li").first.click()
    press(ben, "v", "5", "v")
    compare(ben, "1 to settle")
    compare(ann, "1 to settle")
    assert "1 open difference" in opened(ann, "#report").inner_text("main")
    press(ann, "2")
    expect(ann.locator("#comparison")).to_contain_text("Settled")

    review(owner, server, None, "long")
    press(owner, "1", "z")
    look(owner, "owner")
    name = "settled review of Ann and Ben"
    hours = night.summary["respiratory"]["denominator_s"] / 3600
    rate = f"{(len(events) - 1) / hours:.1f}"
    expect(owner.locator("#in-use")).to_have_text(f"In use: {rate}, {name}")
    press(ann, "c")
    for page in (ann, owner):
        table = download(page, "#download")
        assert table.suggested_filename == "P-7-2026-01-31-long-settled.csv"
        counted = [row for row in rows_of(table) if row["counts"] == "yes"]
        assert {(row["review"], row["patient"]) for row in counted} == {(name, "P-7")}
        assert (len(counted), counted[0]["type"]) == (len(events) - 1, "hypopnea")
        report = opened(page, "#report").inner_text("main")
        assert "Settled review of Ann and Ben" in report
        assert rate in report

    owner.goto(server.links["owner"])
    expect(owner.locator("#rows")).to_contain_text(f"In use: {name}")
    owner.click("#rows .name a")
    owner.click("#lab > summary")
    owner.select_option("#export-format", "edf")
    owner.select_option("#export-events", label=f"The {name}")
    with pyedflib.EdfReader(str(download(owner, "#export").path())) as edf:
        onsets_s, _, labels = edf.readAnnotations()
        assert edf.getRecordingAdditional() == name.replace(" ", "_")
    exported = [at for at, label in zip(onsets_s, labels, strict=True) if label.endswith("pnea")]
    assert exported == pytest.approx([events[0].onset_s, *(e.onset_s for e in events[2:])])


def test_finishing_asks_about_undecided_events_and_they_are_not_agreed(page, server, osa_night):
    path = shutil.copytree(osa_night.path, server.folder / "undecided")
    count = len(osa_night.respiratory)
    review(page, server, None, "undecided", "Ann")
    press(page, "v")
    expect(page.locator("#toast")).to_contain_text("no review to finish")
    press(page, "a", "ArrowDown", "v")
    expect(page.locator("#undecided")).to_contain_text(f"{count - 1} breathing events still")
    look(page, "undecided")
    press(page, "Escape")
    expect(page.locator("#list li:nth-child(2)")).to_have_attribute("aria-selected", "true")
    expect(page.locator("[data-command=finish]")).to_contain_text("Finish")
    press(page, "v", "y", "n")
    expect(page.locator("#toast")).to_contain_text("Press V to reopen")
    expect(page.locator("#note")).to_be_hidden()
    saved(page)

    review(page, server, None, "undecided", "Ben")
    press(page, "a", "v", "y")
    compare(page, f"left {count - 1} events undecided")
    expect(page.locator("#list-empty")).not_to_contain_text("agree")
    assert somnocam.load(path).verdict.review_name.endswith(f", 1 of {count} decided")
    page.goto(server.links["owner"])
    expect(page.locator("#rows tr", has_text="undecided")).to_contain_text("partly reviewed")


def test_undo_takes_back_this_pages_last_action(page, server, osa_night):
    review(page, server, osa_night, "tabs", "Ann")
    other = page.context.new_page()
    review(other, server, None, "tabs", "Ann")
    press(page, "r", "u")
    saved(page)
    press(other, "ArrowDown", "ArrowDown", "3")
    saved(other)
    for _ in range(3):  # Each undo makes the page load the review again.
        press(page, "z")
        saved(page)
    expect(page.locator("#toast")).to_contain_text("nothing to undo")
    assert [(row["status"], row["type"]) for row in downloaded(page)] == [("edited", "mixed_apnea")]


def test_the_page_says_which_events_do_not_count_and_how_many_are_done(new_page, server, osa_night):
    epochs = [replace(e, stage="W" if e.onset_s < 300 else "N2") for e in osa_night.epochs]
    write_result(replace(osa_night, epochs=tuple(epochs)), "", server.folder / "staged")
    in_wake = sum(e.onset_s + e.duration_s / 2 < 300 for e in osa_night.respiratory)
    page = new_page(1280, 720)
    review(page, server, None, "staged")
    expect(page.locator("#about")).to_contain_text("Not counted. It lies outside sleep.")
    expect(page.locator("#list li", has_text="Not counted")).to_have_count(in_wake)
    look(page, "uncounted")
    assert not page.locator("#list .status").first.evaluate(_IS_CUT_OFF)
    page.locator("#progress").evaluate("(node) => { node.textContent = '232 of 232 done'; }")
    assert not page.locator("#progress").evaluate(_IS_CUT_OFF)


def test_no_key_waits_for_a_service_that_is_down(page, server, osa_night):
    review(page, server, osa_night, "down", "Ann")
    server.stop(kill=True)
    press(page, "a", "c")
    expect(page.locator("#toast")).to_contain_text("cannot be reached")
    press(page, "c", "ArrowDown")
    expect(page.locator("#list li:nth-child(3)")).to_have_attribute("aria-selected", "true")
    server.start()
    saved(page)

    held = []
    page.route("**/agreement*", lambda route: held.append(route))
    with page.expect_request("**/agreement*"):
        press(page, "c")
    press(page, "r", "r", "r")
    held[0].abort()
    expect(page.locator("#toast")).to_be_visible()
    assert [row["status"] for row in downloaded(page)] == ["accepted"]


def test_down_goes_to_the_next_undecided_event(page, server, osa_night):
    review(page, server, osa_night, "next", "Ann")
    for _ in range(6):
        press(page, "Shift+A", "ArrowDown")
        assert selected_time(page) == first_time_to_do(page)
    press(page, "l", "a", "u", "ArrowDown")
    assert selected_time(page) == first_time_to_do(page)
    page.locator("#list li").last.click()
    press(page, "ArrowDown")
    assert selected_time(page) == first_time_to_do(page)
