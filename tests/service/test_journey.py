"""The whole journey at home, on a phone and with no terminal.

Set SOMNOCAM_SCREENSHOTS to a folder to keep pictures of each screen.
"""

import json
import os
import re
import shutil
from datetime import datetime
from pathlib import Path

import pytest
from playwright.sync_api import expect

import somnocam
from somnocam.core.labels import with_labels
from somnocam.service import jobs
from tests.cards import cut, put
from tests.results import as_night
from tests.service.browsing import (
    analysing,
    choose,
    done,
    download,
    drag,
    first_page,
    opened,
    say_whose,
)
from tests.service.quick import QuickServer, jobs_held
from tests.service.studies import HEALTHY, SAMPLE, write_oximeter
from tests.service.test_layout import faults_of

pytestmark = [pytest.mark.slow, pytest.mark.paints]

PHONE = {"width": 390, "height": 844}
LAPTOP = {"width": 1366, "height": 768}
FILMED = "20260131_231000.mp4"
# What the other nights' videos hold in place of pictures, by the day in February.
STAND_INS = {1: "apnea", 2: "apnea", 3: "calm", 4: "calm", 5: "calm", 6: "calm"}
PARTNERS_DAY = 6
TAGGED_DAYS = 3, 4, 5


def video_of(day):
    return f"202602{day:02}_230000.mp4"


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    return tmp_path


@pytest.fixture
def server(home, osa_night, healthy_night, monkeypatch):
    """It analyses real video. A stand-in gets a sample's result, as of a whole night."""
    samples = {"apnea": osa_night, "calm": healthy_night}
    days = {video_of(day): day for day in STAND_INS}
    run_task = jobs.run_task

    def analyse_or_copy(task):
        request = task.request
        day = days.get(request.paths[0].name)
        if day is None:
            return run_task(task)
        copy = as_night(home / "copies", samples[STAND_INS[day]], day)
        summary = json.loads((copy / "summary.json").read_bytes())
        summary = with_labels(summary, {"person": request.settings.person})
        summary["questionnaire"] = request.earlier_answers
        (copy / "summary.json").write_text(json.dumps(summary))
        shutil.move(copy, request.output)
        return jobs.NightOutcome("done")

    monkeypatch.setattr(jobs, "run_task", analyse_or_copy)
    with QuickServer(None) as running:
        running.folder = home / "somnocam-nights"
        assert str(running.folder) in running.printed[0]
        yield running


def look(page, screen):
    """Check a screen with axe-core and for anything that sticks out, and keep its pictures."""
    page.wait_for_function("() => [...document.images].every((image) => image.complete)")
    assert faults_of(page) == [], screen
    folder = os.environ.get("SOMNOCAM_SCREENSHOTS")
    if not folder:
        return
    is_whole = not page.locator("dialog[open]").count()
    for size in (LAPTOP, PHONE):
        page.set_viewport_size(size)
        path = Path(folder, f"journey-{screen}-{size['width']}.png")
        page.screenshot(path=path, full_page=is_whole)


def look_at_report(report, screen):
    """The service lets no script run in a report, so axe-core gets a copy of it."""
    html = report.content()
    report.goto("about:blank")
    report.set_content(html)
    look(report, screen)


def uploaded(server):
    return sorted(path.name for path in server.folder.glob(".*/uploads/**/*") if path.is_file())


def open_night(page, name):
    page.click("header .brand")
    page.get_by_role("link", name=name).click()
    expect(page.locator("#title")).to_contain_text(name)


def check_the_camera(page, server, home):
    expect(page.get_by_text("Place the camera")).to_be_visible()
    look(page, "empty")
    choose(page, "Check a test clip", cut(HEALTHY, home / "test.mp4", 0, 90))
    expect(page.locator("#verdict h1")).to_have_text("Camera set-up is good", timeout=90_000)
    page.wait_for_function("() => document.querySelector('#view img').naturalWidth === 480")
    expect(page.locator("#doctor")).to_be_hidden()
    look(page, "test-clip")
    page.click("#correct")
    drag(page, "#bed .frame", (0.05, 0.2), (0.9, 0.95))
    with analysing(page):
        page.click("#corrections .primary")
    settings = somnocam.load(server.folder / "test.somnocam").summary["provenance"]["settings"]
    assert settings["bed"] == pytest.approx([24, 54, 408, 202], abs=3)
    page.click("text=Add your nights")
    expect(page.locator("#rows")).to_contain_text("Camera set-up is good")


def add_the_first_night(page, server, home):
    card = home / "card"
    put(card / "record/20260131" / FILMED, SAMPLE.read_bytes())  # It is decoded already.
    put(card / "record/20260131/cover.jpg")
    for name, start_s in (("230000", 0), ("230100", 60)):
        cut(HEALTHY, card / f"record/20260201/20260201_{name}.mp4", start_s, start_s + 60)
    choose(page, "Choose the card's folder", card)
    expect(page.locator("#found li")).to_have_text(
        [
            re.compile("2026-01-31, from 23:10 to 23:36"),
            re.compile("2026-02-01, from 23:00 to 23:02 · 2 files"),
        ]
    )
    expect(page.locator("#left-out")).to_contain_text("cover.jpg")
    page.locator("#found input").last.uncheck()
    ring = write_oximeter(home / "ring.csv", datetime(2026, 1, 31, 23, 10))
    choose(page, "Add an oximeter's file", ring)
    page.select_option("#side-files select", label=f"Goes with {FILMED}")
    look(page, "first-upload")
    assert uploaded(server) == ["test.mp4"]
    with jobs_held():
        page.click("text=Analyse 1 night")
        expect(page.locator("#rows progress")).to_be_in_viewport()
        look(page, "progress")
    done(page, 2)
    assert uploaded(server) == [FILMED, "ring.csv", "test.mp4"]


def read_the_result_and_answer(page, server):
    open_night(page, FILMED)
    expect(page.locator("#title")).to_contain_text("Me · ")
    expect(page.locator("#verdict h1")).to_contain_text("signs of severe sleep apnea")
    expect(page.locator("#advice")).to_contain_text("Take this report to a doctor")
    expect(page.locator("#doctor")).to_be_in_viewport()
    expect(page.locator("#figures")).to_contain_text("of readings")
    assert somnocam.load(server.folder / "20260131_231000.somnocam").summary["oximeter"]["matched"]
    look(page, "night")
    page.click("text=Answer the questions")
    for name in ("snoring", "tired"):
        page.select_option(f"[name={name}]", "true")
    page.fill("[name=epworth]", "8")
    look(page, "questions")
    page.click("#questions .primary")
    expect(page.locator("#figures")).to_contain_text("8 of 24")
    look_at_report(opened(page, "#report"), "report")


def watch_a_clip(page):
    expect(page.locator("#watch-clips li")).to_have_count(6)
    page.locator(".watch-play").first.tap()
    page.wait_for_function(
        "() => document.querySelector('#watch-video')?.currentTime > 0.3", timeout=90_000
    )
    page.evaluate("() => document.querySelector('#watch-video').pause()")
    look(page, "watch")
    assert b"avc1" in download(page, "#watch-clips li:first-child .watch-save").path().read_bytes()


def add_more_nights(page, home):
    """The partner's night is first put under the wrong name."""
    videos = {day: put(home / video_of(day), f"{day}".encode() * 99) for day in STAND_INS}
    page.click("header .brand")
    choose(page, "Choose files", [videos.pop(PARTNERS_DAY)])
    expect(page.get_by_role("radio", name="Me", exact=True)).to_be_checked()
    page.click("text=Analyse 1 night")
    done(page, 3)
    open_night(page, video_of(PARTNERS_DAY))
    page.click("#whose summary")
    say_whose(page, "Partner")
    look(page, "whose")
    page.click("text=Save the name")
    expect(page.locator("#title")).to_contain_text("Partner · ")
    expect(page.locator("#answer")).to_have_text("Answer the questions")

    page.click("header .brand")
    choose(page, "Choose files", list(videos.values()))
    expect(page.get_by_role("radio")).to_have_count(3)
    expect(page.get_by_role("radio", checked=True)).to_have_count(0)
    look(page, "two-people")
    say_whose(page, "Me")
    page.click("text=Analyse 5 nights")
    done(page, 8)
    expect(page.locator("#people li .grow")).to_have_text(["Me6 nights", "Partner1 night"])


def tag_and_compare(page):
    first, *others = TAGGED_DAYS
    open_night(page, video_of(first))
    expect(page.locator("#answer")).to_have_text("Change your answers")
    page.get_by_label("New tag").fill("CPAP")
    page.click("text=Add this tag")
    expect(page.get_by_label("Remove the tag CPAP")).to_be_visible()
    page.click("header .brand")
    page.get_by_label("What helps: Me").tap()
    expect(page.locator("#helps-sentence")).to_contain_text("2 more")
    expect(page.locator("#comparison table")).to_be_hidden()
    look(page, "too-few")
    page.click("#helps .cancel")

    for day in others:
        open_night(page, video_of(day))
        page.get_by_label("Add the tag CPAP").tap()
        expect(page.get_by_label("Remove the tag CPAP")).to_be_visible()
    look(page, "tagged")
    page.click("header .brand")
    expect(page.locator("#rows .tag")).to_have_text(["CPAP"] * 3)
    expect(page.locator("#people")).to_be_visible()
    look(page, "people")
    page.get_by_label("What helps: Partner").tap()
    expect(page.locator("#no-tags")).to_be_visible()
    look(page, "no-tags")
    page.click("#helps .cancel")
    page.get_by_label("What helps: Me").tap()
    expect(page.locator("#comparison tbody tr").first).to_be_visible()
    expect(page.locator("#with-tag, #without-tag")).to_have_text(["3 nights", "3 nights"])
    look(page, "comparison")


def take_it_to_the_doctor(page):
    doctor = opened(page, "#helps-doctor")
    expect(doctor.locator("h1")).to_contain_text("severe sleep apnea")
    expect(doctor.locator("main")).to_contain_text(page.inner_text("#helps-sentence"))
    expect(doctor.locator("main")).not_to_contain_text("Partner")
    for paper in ("A4", "Letter"):
        folder = os.environ.get("SOMNOCAM_SCREENSHOTS")
        printed = doctor.pdf(format=paper, path=folder and f"{folder}/journey-{paper}.pdf")
        assert 1 <= len(re.findall(rb"/Type /Page\b", printed)) <= 2
    look_at_report(doctor, "doctor")
    page.click("#helps .cancel")
    partners = opened(page, "[aria-label='Page for the doctor: Partner']")
    expect(partners.locator("main")).to_contain_text("Partner")
    expect(partners.locator("h1")).not_to_contain_text("severe")

    open_night(page, FILMED)
    expect(opened(page, "#doctor").locator("h1")).to_contain_text("severe sleep apnea")
    kept = download(page, "#save-doctor")
    assert kept.suggested_filename == "Me-2026-02-05-page-for-the-doctor.html"
    assert "Supine" in kept.path().read_text("utf-8")


def test_from_an_empty_folder_to_what_helps_and_the_page_for_the_doctor(new_page, server, home):
    page = new_page(**PHONE, plays_video=True, is_mobile=True, has_touch=True)
    first_page(page, server)
    check_the_camera(page, server, home)
    add_the_first_night(page, server, home)
    read_the_result_and_answer(page, server)
    watch_a_clip(page)
    add_more_nights(page, home)
    tag_and_compare(page)
    take_it_to_the_doctor(page)
