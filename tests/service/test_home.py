"""Somebody at home, in a real browser."""

import re
import shutil
from datetime import datetime

import pytest
from playwright.sync_api import expect

import somnocam
from tests.cards import cut, ffmpeg, put
from tests.service.browsing import (
    ANALYSIS_MS,
    analysing,
    choose,
    download,
    drag,
    first_page,
    opened,
)
from tests.service.quick import QuickServer
from tests.service.studies import HEALTHY, SAMPLE, write_oximeter

pytestmark = pytest.mark.slow


@pytest.fixture
def server(tmp_path):
    with QuickServer(tmp_path / "served") as running:
        yield running


def uploaded(folder):
    return sorted(path.name for path in folder.glob(".*/uploads/**/*") if path.is_file())


def done(page, count):
    expect(page.locator("#rows").get_by_role("link", name="Report")).to_have_count(
        count, timeout=ANALYSIS_MS
    )


def test_from_an_empty_folder_to_the_page_for_the_doctor_on_a_phone(
    new_page, tmp_path, monkeypatch
):
    card = tmp_path / "card"
    put(card / "record/20260131/20260131_231000.mp4", SAMPLE.read_bytes())  # it is decoded already
    for name, start_s in (("230000", 0), ("230100", 60)):
        cut(HEALTHY, card / f"record/20260201/20260201_{name}.mp4", start_s, start_s + 60)
    put(card / "record/20260131/cover.jpg")
    clip = cut(HEALTHY, tmp_path / "test.mp4", 0, 90)
    oximeter = write_oximeter(tmp_path / "ring.csv", datetime(2026, 1, 31, 23, 10))
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    page = new_page(390, 844, is_mobile=True, has_touch=True)
    folder = tmp_path / "somnocam-nights"

    with QuickServer(None) as server:
        assert str(folder) in server.printed[0]
        first_page(page, server)
        expect(page.get_by_text("Place the camera")).to_be_visible()
        choose(page, "Check a test clip", clip)
        expect(page.locator("#verdict h1")).to_have_text("Camera set-up is good", timeout=90_000)
        page.wait_for_function("() => document.querySelector('#view img').naturalWidth === 480")
        expect(page.locator("#doctor")).to_be_hidden()
        page.click("#correct")
        drag(page, "#bed .frame", (0.05, 0.2), (0.9, 0.95))
        with analysing(page):
            page.click("#corrections .primary")
        night = somnocam.load(folder / "test.somnocam")
        assert night.summary["provenance"]["settings"]["bed"] == pytest.approx(
            [24, 54, 408, 202], abs=3
        )
        page.click("text=Add your nights")
        expect(page.locator("#rows")).to_contain_text("Camera set-up is good")

        choose(page, "Choose the card's folder", card)
        expect(page.locator("#found li")).to_have_text(
            [
                re.compile("2026-01-31, from 23:10 to 23:36"),
                re.compile("2026-02-01, from 23:00 to 23:02 · 2 files"),
            ]
        )
        expect(page.locator("#left-out")).to_contain_text("cover.jpg")
        page.locator("#found input").last.uncheck()
        choose(page, "Add an oximeter's file", oximeter)
        expect(page.locator("#side-files")).to_contain_text("ring.csv")
        page.select_option("#side-files select", label="Goes with 20260131_231000.mp4")
        assert uploaded(folder) == ["test.mp4"]
        page.click("text=Analyse 1 night")
        done(page, 2)
        assert uploaded(folder) == ["20260131_231000.mp4", "ring.csv", "test.mp4"]

        page.click("text=20260131_231000.mp4")
        expect(page.locator("#verdict h1")).to_contain_text("signs of severe sleep apnea")
        expect(page.locator("#advice")).to_contain_text("Take this report to a doctor")
        expect(page.locator("#doctor")).to_be_in_viewport()
        expect(page.locator("#figures")).to_contain_text("of readings")
        night = somnocam.load(folder / "20260131_231000.somnocam")
        assert night.summary["oximeter"]["matched"]
        expect(opened(page, "#doctor").locator("h1")).to_contain_text("severe sleep apnea")
        kept = download(page, "#save-doctor")
        assert kept.suggested_filename == "page-for-the-doctor.html"
        assert "on your back" in kept.path().read_text("utf-8")


@pytest.mark.parametrize(("answer", "lengths_s"), [("one", [80]), ("each", [40, 40])])
def test_files_without_dates_are_one_night_or_two_as_the_user_says(
    page, server, clip, tmp_path, answer, lengths_s
):
    first_page(page, server)
    choose(page, "Choose files", [shutil.copy(clip, tmp_path / f"night{n}.mp4") for n in (1, 2)])
    expect(page.locator("#parts")).to_contain_text("Are they one night or two?")
    expect(page.locator("#analyse")).to_be_disabled()
    page.check(f"[value={answer}]")
    page.click("#analyse")
    done(page, len(lengths_s))
    assert [each["duration_s"] for each in server.owner.get("/recordings").json()] == lengths_s


@pytest.mark.parametrize(
    "names",
    [("simulated_healthy", "simulated_osa"), ("20260131_231000", "20260201_231000")],
    ids=["other names", "a day apart"],
)
def test_two_nights_that_are_chosen_together_are_both_analysed(page, server, clip, tmp_path, names):
    files = [shutil.copy(clip, tmp_path / f"{name}.mp4") for name in names]
    first_page(page, server)
    choose(page, "Choose files", files)
    expect(page.locator("#nights-title")).to_have_text("Found 2 nights")
    page.click("#analyse")
    done(page, 2)
    choose(page, "Choose files", files)
    expect(page.get_by_text("added before")).to_have_count(2)
    expect(page.locator("#analyse")).to_be_disabled()


def test_a_phones_videos_are_dated_by_their_headers_in_the_browsers_zone(
    new_page, server, clip, tmp_path
):
    files = [
        ffmpeg("-i", clip, "-c", "copy", "-metadata", f"creation_time={at}", tmp_path / name)
        for name, at in [
            ("IMG_0001.MOV", "2026-01-31T22:10:00Z"),
            ("IMG_0002.MOV", "2026-02-01T22:20:00Z"),
        ]
    ]
    page = new_page(timezone_id="Europe/Berlin")
    first_page(page, server)
    choose(page, "Choose files", files)
    expect(page.locator("#found")).to_contain_text("2026-01-31, from 23:10 to 23:10")
    page.locator("#found input").last.uncheck()
    page.click("#analyse")
    done(page, 1)
    expect(page.locator("#rows .date")).to_have_text("2026-01-3123:10, camera clock")


def test_a_failure_names_the_file_but_no_folder_of_the_server(page, server, tmp_path):
    first_page(page, server)
    choose(page, "Choose files", put(tmp_path / "letter.mp4"))
    page.click("#analyse")
    expect(page.locator("#rows .verdict")).to_contain_text("Failedletter.mp4: ", timeout=90_000)
    page.click("text=Put it right")
    expect(page.locator("#reason")).to_contain_text("not a video")
    assert "served" not in page.inner_text("main")
    page.click("#delete")
    page.click("text=Delete it")
    expect(page.locator("#nothing")).to_have_text("There are no recordings yet.")
    assert uploaded(server.folder) == []


def test_a_good_test_clip_is_called_good_and_a_dark_one_gets_advice_with_a_picture(
    page, server, tmp_path
):
    first_page(page, server)
    good = cut(HEALTHY, tmp_path / "good.mp4", 0, 90)
    choose(page, "Choose files", good)
    page.click("#analyse")
    done(page, 1)
    expect(page.locator("#rows .verdict span")).to_have_text("Camera set-up is good")
    dark = ffmpeg(
        "-i", good, "-vf", "lutyuv=y=16+(val-16)/9", "-preset", "ultrafast", tmp_path / "dark.mp4"
    )
    choose(page, "Check a test clip", dark)
    expect(page.locator("#changes")).to_contain_text("too dark", timeout=90_000)
    expect(page.locator("h1")).to_contain_text("No result")
    page.wait_for_function("() => document.querySelector('#view img').naturalWidth === 480")
    page.set_content(server.owner.get(f"{server.path_of('good.mp4')}/files/report.html").text)
    expect(page.locator("h1")).to_have_text("Camera set-up is good")


def test_the_bed_is_shown_on_a_frame_and_corrected_by_dragging(page, server, tmp_path):
    night = somnocam.analyze(cut(SAMPLE, tmp_path / "bed.mp4", 0, 60), server.folder / "bed")
    left, top, width, height = night.summary["posture"]["bed"]["box"]
    page.goto(server.page_of("bed", kind="night"))
    page.click("#again")
    frame, box = (page.locator(f"#bed {part}").bounding_box() for part in (".frame", ".box"))
    assert 480 * (box["x"] - frame["x"]) / frame["width"] == pytest.approx(left, abs=1)
    corner = (left + width) / 480, (top + height) / 270
    drag(page, "#bed .frame", corner, (0.75, 0.8))
    page.locator("#bed .box").press("ArrowRight")
    page.select_option("[name=head]", "left")
    with analysing(page):
        page.click("#corrections .primary")
    settings = somnocam.load(night.path).summary["provenance"]["settings"]
    assert settings["bed"] == pytest.approx([left + 10, top, 360 - left, 216 - top], abs=2)
    assert settings["head"] == "left"


def test_no_quality_score_stands_on_a_cameras_pages(page, server, osa_night, healthy_night):
    for name, night in (("osa", osa_night), ("healthy", healthy_night)):
        shutil.copytree(night.path, server.folder / name)
        first_page(page, server)
        path = server.path_of(name)
        page.set_content(server.owner.get(f"{path}/files/report.html").text)
        score = f"{night.summary['sleep']['quality']:.0f} of 100"
        assert score not in page.inner_text("main")
        assert "Each event costs one point" not in page.inner_text("main")
        page.set_content(server.owner.get(f"/trends.html?recording={path.rpartition('/')[2]}").text)
        assert "Quality score" not in page.inner_text("main")
