"""Choosing a side in the service, which remembers it for that camera."""

from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

import somnocam
from somnocam.core.events import Event
from somnocam.results.saving import write_result
from tests.cards import ffmpeg
from tests.couples import film_couple, measured_side, no_decoding
from tests.films import COVER, texture
from tests.service.api_calls import ended, upload
from tests.service.browsing import (
    ANALYSIS_MS,
    analysing,
    choose,
    first_page,
    opened,
    review,
    say_whose,
)
from tests.service.quick import QuickServer
from tests.service.test_layout import faults_of


@pytest.fixture
def server(tmp_path):
    with QuickServer(tmp_path / "served") as running:
        yield running


def add_night(server, video, day, **more):
    path = upload(server, {f"202602{day:02}_230000.mp4": video.read_bytes()}, **more)
    assert ended(server, path)["state"] == "done"
    return path


def choose_side(server, path, side):
    server.owner.post(f"{path}/analysis", json={"side": side}).raise_for_status()
    assert ended(server, path)["state"] == "done"


def who_is_measured(server, path):
    """Return the side whose breathing a night shows, and whether the page calls it remembered."""
    ended(server, path)
    summary = server.owner.get(f"{path}/files/summary.json").json()
    study = server.owner.get(f"{path}/study").json()
    return measured_side(summary), study["remembered_side"] is not None


def test_a_choice_decodes_nothing_and_holds_until_a_later_night_has_another(server, couple):
    first = add_night(server, couple, 1)
    second = add_night(server, couple, 2)
    assert who_is_measured(server, second) == (None, False)
    with no_decoding():
        choose_side(server, first, "left")
        assert who_is_measured(server, first) == ("left", False)
        assert who_is_measured(server, second) == ("left", True)
        choose_side(server, first, "right")  # A correction reaches the nights that followed it.
        assert who_is_measured(server, second) == ("right", True)

    third = add_night(server, couple, 3)
    assert who_is_measured(server, third) == ("right", True)
    choose_side(server, third, "left")
    assert who_is_measured(server, third) == ("left", False)
    assert who_is_measured(server, second) == ("right", True)
    assert who_is_measured(server, add_night(server, couple, 4)) == ("left", True)


@pytest.mark.parametrize(
    "cover", [texture(5), np.roll(COVER, 10, axis=1)], ids=["another camera", "turned a little"]
)
def test_another_view_is_asked_again(server, couple, tmp_path, cover):
    add_night(server, couple, 1, options={"side": "left"})
    other = add_night(server, film_couple(tmp_path / "other.mp4", cover=cover), 2)
    assert who_is_measured(server, other) == (None, False)


def test_a_lone_partner_is_not_measured_unless_claimed_for_that_night(
    server, couple, partner_alone
):
    add_night(server, couple, 1, options={"side": "left"})
    alone = add_night(server, partner_alone, 2)
    assert who_is_measured(server, alone) == (None, True)
    choose_side(server, alone, None)
    server.stop()
    server.start()
    assert who_is_measured(server, alone) == ("right", False)
    assert who_is_measured(server, add_night(server, couple, 3)) == ("left", True)


def test_a_partners_own_night_is_no_copy_and_lends_the_user_no_side(server, couple):
    own = add_night(server, couple, 1, options={"side": "left"}, patient="Ann")
    partners = add_night(server, couple, 1, options={"side": "right"}, patient="Ann")
    assert [each["same_as"] for each in server.owner.get("/recordings").json()] == [None, None]
    both = [path.rpartition("/")[2] for path in (own, partners)]
    assert "two sleepers" in server.owner.get("/trends", params={"recording": both}).text
    later = add_night(server, couple, 2, patient="Ann")
    assert who_is_measured(server, later) == (None, False)

    server.owner.put(f"{partners}/label", json={"patient": "Bo"})
    assert who_is_measured(server, later) == ("left", True)
    assert who_is_measured(server, add_night(server, couple, 3)) == (None, False)


def test_a_result_that_another_program_wrote_gets_the_remembered_side(server, couple):
    add_night(server, couple, 1, options={"side": "left"})
    somnocam.analyze(couple, server.folder / "recorded", start="2026-02-02T23:00")
    with no_decoding():
        assert who_is_measured(server, server.path_of("recorded")) == ("left", True)


@pytest.mark.slow
@pytest.mark.paints
def test_a_couple_taps_a_side_on_a_phone_and_the_next_night_needs_no_tap(
    new_page, server, couple, tmp_path
):
    cycle = film_couple(tmp_path / "cycle.mp4", pause_s=(30, 50))
    night = ffmpeg("-stream_loop", 23, "-i", cycle, "-c", "copy", tmp_path / "20260201_230000.mp4")
    page = new_page(390, 844, is_mobile=True, has_touch=True)
    headline = page.locator("#verdict h1")

    def upload_and_open(video):
        first_page(page, server)
        choose(page, "Choose files", video)
        say_whose(page, "Me")
        page.click("text=Analyse 1 night")
        row = page.locator("#rows tr", has_text=video.stem)
        expect(row.get_by_role("link", name="Report")).to_be_visible(timeout=ANALYSIS_MS)
        page.goto(server.page_of(video.name, kind="night"))

    upload_and_open(night)
    expect(headline).to_have_text("Two people are in view: choose your side of the picture")
    expect(page.locator("#findings")).to_be_hidden()
    page.wait_for_function("() => document.querySelector('#sides img').naturalWidth")
    assert faults_of(page) == []

    with no_decoding():
        with analysing(page):
            page.get_by_role("button", name="This is me, at the right").tap()
        expect(page.locator("#figures")).to_contain_text("20 a minute")
        expect(headline).not_to_contain_text("severe")
        assert faults_of(page) == []
        with analysing(page):
            page.get_by_role("button", name="This is me, at the left").press("Enter")
            expect(headline).to_have_text("Analysing the recording")
            expect(page.locator("#findings")).to_be_hidden()
    expect(headline).to_contain_text("signs of severe sleep apnea")
    expect(page.locator("#figures")).to_contain_text("12 a minute")
    expect(page.locator("main .frame img:visible")).to_have_count(1)
    expect(page.locator("#correct")).to_be_visible()

    page.click("#review")
    expect(page.locator("#sleeper polygon")).to_be_visible()
    expect(page.locator("#notes")).to_contain_text("Review only the sleeper in the outline.")

    upload_and_open(ffmpeg("-i", couple, "-c", "copy", tmp_path / "20260202_230000.mp4"))
    expect(page.locator("#remembered")).to_contain_text("the left of the picture, was remembered")
    expect(page.locator("#figures")).to_contain_text("12 a minute")
    expect(page.get_by_role("button", name="You, at the left")).to_be_visible()
    expect(opened(page, "#report").locator("figcaption b")).to_contain_text("was remembered")


@pytest.mark.slow
def test_a_lone_sleeper_on_the_other_side_can_be_claimed(page, server, partner_alone):
    add_night(server, partner_alone, 1, options={"side": "left"}, name="alone")
    page.goto(server.page_of("alone", kind="night"))
    expect(page.locator("#sides h2")).to_have_text("Is this you?")
    with analysing(page):
        page.get_by_role("button", name="This is me").click()
    expect(page.locator("#figures")).to_contain_text("20 a minute")
    expect(page.locator("#sides")).to_be_hidden()


@pytest.mark.slow
def test_the_review_page_explains_time_that_another_hid(page, server, result):
    night = somnocam.load(result)
    hidden = Event(5, 60, "artefact", 1, "video", "other_source")
    write_result(replace(night, events=(*night.events, hidden)), "", result)
    review(page, server, result, "night")
    expect(page.locator("#notes")).to_contain_text("could not be told from a partner")
