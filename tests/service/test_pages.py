"""The review page and the list, in a real browser."""

import re
import shutil

import pytest
from playwright.sync_api import expect

import somnocam
from tests import films
from tests.conftest import STORED
from tests.results import as_night
from tests.service.browsing import downloaded, opened, press, review, saved, search, trace_x
from tests.service.quick import QuickServer

pytestmark = pytest.mark.slow

_FRAME_AND_CURSOR = """() => new Promise((resolve) => requestAnimationFrame(() => setTimeout(() => {
    const pen = new OffscreenCanvas(192, 108).getContext("2d");
    pen.drawImage(document.querySelector("video.shown"), 0, 0);
    const row = pen.getImageData(0, 10, 192, 1).data.filter((_, index) => index % 4 === 0);
    resolve([[...row], Number(document.querySelector("#clock").dataset.seconds)]);
})))"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with QuickServer(tmp_path_factory.mktemp("pages"), "A", "B") as running:
        yield running


def cursor_s(page):
    return page.evaluate(_FRAME_AND_CURSOR)[1]


def test_a_night_is_played_reviewed_by_keys_and_downloaded(new_page, server, osa_night):
    page = new_page(plays_video=True)
    review(page, server, osa_night, "keys")
    start_s = cursor_s(page)
    press(page, "Space")
    page.wait_for_function(
        f"() => document.querySelector('#clock').dataset.seconds > {start_s + 1}"
    )
    press(page, "a", "r", "2", "Space", *["Shift+ArrowLeft"] * 4)
    press(page, "s", *["ArrowRight"] * 12, "e", "p", "3", "ArrowDown", "ArrowDown", "ArrowDown")
    press(page, "r")
    saved(page)
    press(page, "z")
    saved(page)
    page.reload()
    expect(page.locator("#list .rejected")).to_have_count(1)
    rows = downloaded(page)
    assert [row["status"] for row in rows] == ["added", "accepted", "rejected", "edited"]
    assert [row["type"] for row in rows[::3]] == ["mixed_apnea", "central_apnea"]
    assert (rows[0]["duration_s"], rows[0]["annotator"]) == ("12.5", "owner")
    press(page, "y")
    assert len(downloaded(page)) == 5


@pytest.mark.parametrize("make", [films.uneven_night, films.segmented_night])
def test_the_frame_is_within_a_fifth_of_a_second_of_the_cursor(new_page, server, tmp_path, make):
    page = new_page(plays_video=True)
    somnocam.analyze(make(tmp_path), server.folder / make.__name__)
    review(page, server, None, make.__name__)
    box = page.locator("#strip").bounding_box()
    for time_s in (3.3, 16.8, 17.4, 26.1, 33.3, 47.7, 54.5, 68.2):
        page.mouse.click(box["x"] + 92 + (box["width"] - 102) * time_s / 70, box["y"] + 20)
        page.wait_for_function(
            f"""() => {{ const video = document.querySelector("video.shown");
            const hasFrame = !video.seeking && video.readyState >= video.HAVE_CURRENT_DATA;
            return hasFrame && Math.abs(video.currentTime - {time_s % 20}) < 0.1 }}"""
        )
        row, now_s = page.evaluate(_FRAME_AND_CURSOR)
        assert now_s == pytest.approx(time_s, abs=0.1)
        assert films.time_shown(row) == pytest.approx(now_s, abs=0.2)
    press(page, *["ArrowLeft"] * 10, "x", "Space")
    page.wait_for_function("() => document.querySelector('#clock').dataset.seconds > 61")
    press(page, "Space")
    expect(page.locator("[data-command=play]")).to_contain_text("Play")
    row, now_s = page.evaluate(_FRAME_AND_CURSOR)
    assert films.time_shown(row) == pytest.approx(now_s, abs=0.2)


def test_edges_spans_postures_and_notes_are_saved_and_markup_stays_text(page, server, osa_night):
    markup = "<img src=x onerror=alert(1)>"
    review(page, server, osa_night, markup)
    press(page, "n")
    page.keyboard.type(f"{markup} a")
    press(page, "Enter")
    expect(page.locator("#about")).to_contain_text(markup)
    first = next(event for event in osa_night.events if event.type.endswith("pnea"))
    box = page.locator("#traces").bounding_box()
    end_s = 60 + first.duration_s / 2
    page.mouse.move(trace_x(page, end_s), box["y"] + 150)
    page.mouse.down()
    page.mouse.move(trace_x(page, end_s + 8), box["y"] + 150, steps=3)
    page.mouse.up()
    press(page, "Shift+ArrowRight", "u", "g", "4")
    expect(page.locator("#about")).to_contain_text("On the front")
    rows = {row["type"]: row for row in downloaded(page)}
    assert set(rows) == {first.type, "unusable", "prone"}
    assert float(rows[first.type]["duration_s"]) == pytest.approx(first.duration_s + 8, abs=0.3)
    assert rows[first.type]["note"] == f"{markup} a"
    assert (page.locator("h1").inner_text(), page.locator("img").count()) == (markup, 0)
    page.goto(server.url)
    search(page, "ONERROR")
    expect(page.locator("#rows td:first-child")).to_have_text([markup])


def test_the_least_certain_come_first_and_the_keys_are_listed(page, server, osa_night):
    review(page, server, osa_night, "order")
    press(page, "l", "?")
    expect(page.locator("#help")).to_contain_text("Least certain first")
    shown = page.locator("#list li > :nth-child(4)").all_inner_texts()
    assert shown == sorted(shown)
    assert shown[0] < shown[-1]


def test_actions_made_while_the_service_is_down_are_saved_when_it_is_back(page, server, osa_night):
    review(page, server, osa_night, "outage")
    server.stop(kill=True)
    press(page, "r", "a")
    expect(page.locator("#saving")).to_have_text("2 not saved yet")
    server.start()
    assert [row["status"] for row in downloaded(page)] == ["rejected", "accepted"]


def test_two_annotators_settle_a_difference(page, server, osa_night):
    for who, key in (("A", "r"), ("B", "a")):
        review(page, server, osa_night if who == "A" else None, "pair", who)
        press(page, "c")
        expect(page.locator("#toast")).to_contain_text("stay hidden")
        press(page, key, "a", "v", "y")
        saved(page)
    press(page, "c")
    expect(page.locator("#comparison")).to_contain_text("same verdict on 50% of 2 events")
    press(page, "1")
    expect(page.locator("#comparison")).to_contain_text("Settled")
    assert [row["status"] for row in downloaded(page)] == ["rejected", "accepted"]


def test_the_list_puts_a_persons_figure_before_the_automatic_one(page, server):
    shutil.copytree(STORED / "result-0.2.0", server.folder / "scored")
    page.goto(server.links["owner"])
    search(page, "scored")
    expect(page.locator("#rows .concern")).to_contain_text("severe sleep apnea")
    expect(page.locator("#rows")).to_contain_text("technician 20.8reviewed 34.6automatic 0.0")


@pytest.mark.paints
def test_a_questionnaire_changes_the_advice_and_ticked_nights_give_trends(
    page, server, healthy_night
):
    for day in (1, 2):
        as_night(server.folder / "home", healthy_night, day)
    page.goto(server.links["owner"])
    search(page, "home/", 2)
    expect(page.locator("#rows .clear")).to_have_count(2)
    page.locator("#rows .name a").first.click()
    page.click("text=Answer the questions")
    for name in ("snoring", "observed", "male"):
        page.select_option(f"[name={name}]", "true")
    page.click("#questions .primary")
    expect(page.locator("h1")).to_contain_text("See a doctor")
    page.click("text=All recordings")
    search(page, "home/", 2)
    expect(page.locator("#rows")).to_contain_text("See a doctor")
    for tick in page.locator("#rows input").all():
        tick.check()
    page = opened(page, "#trends")
    expect(page.locator(".verdict")).to_contain_text("the questionnaire shows a high risk")
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) in (1, 2)
