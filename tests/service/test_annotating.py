"""An annotator who is quicker than the service, in a real browser."""

import shutil

import pytest
from playwright.sync_api import expect

from tests.commands import run
from tests.service.browsing import (
    ANALYSIS_MS,
    choose,
    downloaded,
    first_page,
    opened,
    press,
    review,
    saved,
    search,
    slow_down,
)
from tests.service.quick import QuickServer, jobs_find
from tests.service.studies import SAMPLE

pytestmark = pytest.mark.slow

_QUICKEST_ACTION_MS = """() => Math.min(...performance.getEntriesByType("resource")
    .filter(({ name }) => name.includes("/actions")).map(({ duration }) => duration))"""
_SEEK_TWICE_AS_A_CLIP_LOADS = """async (path) => {
    const { Player } = await import("/static/review/player.js");
    const { pause } = await import("/static/page.js");
    const video = () => Object.assign(new EventTarget(), {
        HAVE_CURRENT_DATA: 2, readyState: 0, currentTime: 0, pause() {}, classList: { toggle() {} },
    });
    const [shown, loading] = [video(), video()];
    const player = new Player([shown, loading], path, { duration: 20, clipLength: 20 }, () => {});
    player.seek(2);
    while (!loading.src) await pause(20);
    loading.readyState = 4;
    player.seek(5);
    while (loading.currentTime !== 5) await pause(20);
    loading.dispatchEvent(new Event("loadeddata"));
    await pause(20);
    player.pause();
    return [loading.currentTime, player.time];
}"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with QuickServer(tmp_path_factory.mktemp("annotated"), "A", "B") as running:
        yield running


def rate(page):
    saved(page)
    return page.inner_text("#reviewed-rate")


def decisions(page):
    return [(float(row["onset_s"]), row["status"], row["type"]) for row in downloaded(page)]


@pytest.mark.parametrize("latency_ms", [0, 500])
def test_from_an_empty_folder_to_the_reviewed_events(
    new_page, tmp_path, osa_night, monkeypatch, latency_ms
):
    jobs_find(monkeypatch, osa_night.path)
    with QuickServer(tmp_path, "A") as server:
        owner = new_page()
        first_page(owner, server)
        choose(owner, "Choose files", SAMPLE)
        owner.click("#analyse")
        page = new_page(plays_video=True)
        slow_down(page, latency_ms)
        page.goto(server.links["A"])
        expect(page.locator("#rows")).to_contain_text("signs of severe", timeout=ANALYSIS_MS)
        page.click("text=simulated_osa.mp4")
        page.wait_for_selector("body[data-ready] video.shown")

        press(page, "2", "z", "3")  # the first is retyped, undone and retyped
        press(page, "r", "r", "z", "z", "y", "ArrowDown", "a")  # the second is rejected
        press(page, "z", "n")
        page.keyboard.type("Rare, a zero")
        press(page, "Enter", "5")  # the third gets a note and a type
        press(page, "r", "z", *["ArrowRight"] * 6, "e", "y", "1")  # the fourth is replaced
        press(page, "+", "+", "a", "z", "Shift+A", "z", "Shift+A")  # the fifth is on a page of 30 s
        press(page, "v", "y", "r", "v", "v", "y")

        first, second, third, fourth, fifth = osa_night.respiratory[:5]
        assert decisions(page) == [
            (first.onset_s, "edited", "mixed_apnea"),
            (second.onset_s, "rejected", second.type),
            (third.onset_s, "accepted" if third.type == "hypopnea" else "edited", "hypopnea"),
            (pytest.approx(fourth.onset_s + 1), "added", "obstructive_apnea"),
            (fifth.onset_s, "accepted", fifth.type),
        ]
        rows = downloaded(page)
        assert (rows[2]["note"], rows[3]["detected_onset_s"]) == (
            "Rare, a zero",
            str(fourth.onset_s),
        )
        assert page.evaluate(_QUICKEST_ACTION_MS) >= latency_ms
        shown = page.locator("#list").inner_text()
        page.reload()
        expect(page.locator("#list")).to_have_text(shown, use_inner_text=True)
        expect(owner.locator("#rows")).to_contain_text("A: finished")


@pytest.mark.parametrize("latency_ms", [0, 500])
def test_a_key_after_undo_acts_on_the_undone_event(page, server, osa_night, latency_ms):
    review(page, server, osa_night, f"undone-{latency_ms}")
    slow_down(page, latency_ms)
    press(page, "2")
    saved(page)
    press(page, "z", "3")
    assert decisions(page) == [(osa_night.respiratory[0].onset_s, "edited", "mixed_apnea")]
    page.reload()
    page.wait_for_selector("body[data-ready]")
    press(page, "z", "2")
    assert decisions(page) == [(osa_night.respiratory[0].onset_s, "edited", "central_apnea")]


def test_keys_do_not_settle_a_difference_that_is_slow_to_show(page, server, osa_night):
    review(page, server, osa_night, "compared", "A")
    press(page, "r", "v", "y")
    saved(page)
    review(page, server, None, "compared", "B")
    slow_down(page, 500)
    press(page, "a", "v", "y", "c", "2")
    expect(page.locator("#toast")).to_contain_text("did nothing")
    saved(page)
    expect(page.locator("#comparison")).to_contain_text("1 to settle")
    press(page, "1")
    expect(page.locator("#comparison")).to_contain_text("Settled")
    assert [row["status"] for row in downloaded(page)] == ["rejected"]


def test_an_event_is_replaced_only_when_asked_and_comes_back(page, server, osa_night):
    first = osa_night.respiratory[0]
    review(page, server, osa_night, "replaced")
    before = rate(page)
    press(page, *["ArrowRight"] * 15, "e")
    expect(page.locator("#replace")).to_contain_text(f"kind unclear of {first.duration_s:.0f} s")
    press(page, "r", "Escape")
    assert (decisions(page), rate(page)) == ([], before)
    press(page, "e", "y")
    assert decisions(page) == [(pytest.approx(first.onset_s + 10), "added", "apnea")]
    assert rate(page) == before
    page.reload()
    page.wait_for_selector("body[data-ready]")
    page.locator("#list .added").click()
    press(page, "r")
    expect(page.locator("#about")).to_contain_text(f"kind unclear, {first.duration_s:.1f} s")
    assert decisions(page) == [(pytest.approx(first.onset_s + 10), "rejected", "apnea")]
    assert rate(page) == before


def test_a_seek_that_waited_for_its_clip_does_not_undo_a_later_one(page, server, osa_night):
    review(page, server, osa_night, "sought")
    assert page.evaluate(_SEEK_TWICE_AS_A_CLIP_LOADS, server.path_of("sought")) == [5, 5]


def test_overlapping_breathing_events_are_refused_or_count_once(page, server, osa_night):
    review(page, server, osa_night, "twice")
    before = rate(page)
    press(page, "e", "e", "Escape")
    assert (decisions(page), rate(page)) == ([], before)
    press(page, *["ArrowLeft"] * 6, "e", "e")
    expect(page.locator("#toast")).to_contain_text("which you added")
    assert len(decisions(page)) == 1
    assert float(rate(page)) > float(before)
    press(page, *["p"] * 30)
    expect(page.locator("#about")).to_contain_text("the two count once")
    assert rate(page) == before
    expect(page.locator("#list li")).to_have_count(len(osa_night.respiratory) + 1)


def test_one_key_accepts_a_page_and_one_undoes_that(page, server, osa_night):
    review(page, server, osa_night, "paged")
    press(page, "r", "-", "-", "Shift+A")
    expected = [
        each.onset_s for each in osa_night.respiratory if each.onset_s + each.duration_s / 2 < 600
    ]
    assert len(expected) > 4
    assert [each[:2] for each in decisions(page)] == [
        (onset_s, "accepted" if index else "rejected") for index, onset_s in enumerate(expected)
    ]
    page.reload()
    page.wait_for_selector("body[data-ready]")
    press(page, "z")
    assert [status for _, status, _ in decisions(page)] == ["rejected"]
    press(page, "y")
    assert len(decisions(page)) == len(expected)


def test_an_events_reasons_are_sentences(page, server, osa_night):
    review(page, server, osa_night, "reasons")
    for event in osa_night.respiratory[:6]:
        expect(page.locator("#about")).to_contain_text(f"{event.duration_s:.1f} s")
        sentences = page.inner_text("#about small").removesuffix(".").split(". ")
        assert len(sentences) == len(event.rule.split("+"))
        assert ("Then the sleeper moved" in sentences) == ("movement" in event.rule)
        press(page, "ArrowDown")


def test_an_annotators_graver_review_leads_on_all_of_the_owners_pages(
    new_page, server, healthy_night, tmp_path
):
    folder = shutil.copytree(healthy_night.path, server.folder / "calm")
    annotator = new_page()
    review(annotator, server, None, "calm", "A")
    press(annotator, "+", *["Shift+ArrowRight", "e"] * 15, "v")
    reviewed = rate(annotator)
    assert (len(decisions(annotator)), float(reviewed)) == (15, pytest.approx(35, abs=0.5))

    page = new_page()
    first_page(page, server)
    search(page, "calm")
    expect(page.locator("#rows .concern")).to_contain_text("signs of severe sleep apnea")
    expect(page.locator("#rows .number")).to_contain_text(f"reviewed {reviewed}automatic")
    page.check("#rows input")
    texts = {"trends": opened(page, "#trends").inner_text("main")}
    page.click("#rows .name a")
    texts["report"] = opened(page, "#report").inner_text("main")
    texts["night"] = page.inner_text("main")
    texts["own report"] = opened(annotator, "#report").inner_text("main")
    texts["terminal"] = run("trends", folder, "-o", tmp_path / "trends.html").stdout
    for place, text in texts.items():
        assert "signs of severe sleep apnea" in text, place
        assert "no signs" not in text.lower(), place
        assert " of 100" not in text, place
        assert text.index(reviewed) < text.index("(automatic)"), place
    for place in ("report", "own report"):
        before_the_chances = texts[place].partition("Normal")[0]
        assert before_the_chances.rstrip().endswith("(automatic)")
