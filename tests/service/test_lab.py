"""A sleep lab's technician, in a real browser."""

import re
import shutil

import edfio
import pytest
from playwright.sync_api import expect

import somnocam
from tests.cards import put
from tests.service.browsing import (
    ANALYSIS_MS,
    analysing,
    choose,
    download,
    first_page,
    opened,
    press,
    review,
    rows_of,
    search,
)
from tests.service.quick import QuickServer
from tests.service.studies import CODE, LEAD_S, SAMPLE, write_psg

pytestmark = pytest.mark.slow

_INK = """([selector, first, last]) => {
    const canvas = document.querySelector(selector);
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const rows = [];
    for (let y = 0; y < canvas.height; y++) for (let x = first; x < last; x++) {
        const [r, g, b, a] = data.subarray(4 * (y * canvas.width + x));
        if (r < 9 && Math.abs(g - 102) < 9 && Math.abs(b - 161) < 9 && a > 150) rows.push(y);
    }
    return rows;
}"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with QuickServer(tmp_path_factory.mktemp("lab"), "A") as running:
        yield running


def ink(page, canvas, first, last):
    """The heights at which a line in the traces' colour crosses some columns."""
    page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
    return page.evaluate(_INK, [canvas, first, last])


def first_event(night):
    return next(event for event in night.respiratory)


def test_from_an_empty_folder_to_the_export_the_evaluation_and_the_cohort(
    page, tmp_path, study, osa_night, monkeypatch
):
    # Deleting the study would take the decoded sample away from the other tests.
    monkeypatch.setattr("somnocam.service.recordings.clear_cache", lambda identity: None)
    folder = tmp_path / "share/Bed 2"
    folder.mkdir(parents=True)
    shutil.copy(SAMPLE, folder / "camera.mp4")
    write_psg(folder / "part1.edf", osa_night, 0, 900)
    write_psg(folder / "part2.edf", osa_night, 900)
    put(folder / "consent.pdf")
    before = {path: path.read_bytes() for path in folder.iterdir()}

    with QuickServer(tmp_path / "served", flags=("--archive", str(folder.parent))) as server:
        first_page(page, server)
        page.click("#new-study")
        page.fill("#study [name=patient]", "P-0417")
        page.click("#study-archive")
        page.get_by_label("Bed 2", exact=True).check()
        page.click("text=Add 1 item")
        page.click("#study .primary")
        expect(page.locator("#rows")).to_contain_text("severe sleep apnea", timeout=ANALYSIS_MS)
        expect(page.locator("#rows")).to_contain_text("not used: share/Bed 2/consent.pdf")
        assert not list(server.folder.glob(".*/uploads/*"))
        for words, count in (("p-0418", 0), ("p-0417", 1), ("1.2.2026", 0), ("31.01.2026", 1)):
            search(page, words, count)

        page.click("#rows .name a")
        expect(page.locator("#title")).to_contain_text("2026-01-31 · from 22:32 (PSG clock)")
        expect(page.locator("#sync")).to_contain_text("starts 120.0 s after the PSG")
        expect(page.locator("#sync svg")).to_be_visible()
        expect(page.locator("[name=channel-thorax] :checked")).to_have_text("Automatic: Thorax")
        with analysing(page):
            choose(page, "Add a PSG or a scoring", study / "scoring.csv")
        expect(page.locator("#figures")).to_contain_text("Technician's scoring")
        page.select_option("[name=channel-abdomen]", "Belt 2")
        page.select_option("#settings [name=rule]", "4")
        page.fill("[name=offset]", "121")
        with analysing(page):
            page.click("#settings .primary")
        night = somnocam.load(server.folder / "Bed 2.somnocam")
        psg = night.summary["psg"]
        assert (psg["offset_s"], psg["channels"]["abdomen"], len(psg["files"])) == (
            121,
            "Belt 2",
            2,
        )
        assert psg["belts"]["rule"] == "aasm_1b"
        expect(page.locator("#sync")).to_contain_text("That offset was entered")

        page.select_option("#export-format", "edf")
        exported = download(page, "#export")
        assert exported.suggested_filename == "P-0417-2026-01-31-Bed 2-automatic-psg-clock.edf"
        onsets_s = [each.onset for each in edfio.read_edf(exported.path()).annotations]
        assert round(first_event(night).onset_s + 121, 3) in onsets_s
        f1 = somnocam.evaluate(night)["events"]["f1"]
        evaluation = opened(page, "#evaluate").locator("main")
        expect(evaluation).to_contain_text(re.compile(rf"F1\s*{f1:.2f}"))
        page.click("text=All recordings")
        cohort = opened(page, "#cohort").locator(".cohort tbody")
        expect(cohort).to_contain_text(re.compile(r"P-0417\s*2026-01-31"))
        (row,) = rows_of(download(page, "#cohort-csv"))
        assert (row["patient"], row["time"], row["time_clock"]) == (
            "P-0417",
            "22:32:01",
            "psg clock",
        )
        assert float(row["technician_events_per_hour"]) == night.verdict.technician_events_per_hour

        server.owner.delete(server.path_of("Bed 2")).raise_for_status()
        assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_scoring_among_the_uploads_is_used_and_any_other_file_is_named(
    page, server, study, tmp_path
):
    notes = put(tmp_path / "notes.txt", b"Slept badly.")
    first_page(page, server)
    choose(page, "Choose files", [SAMPLE, study / "psg.edf", study / "scoring.csv", notes])
    page.click("#analyse")
    search(page, "simulated_osa")
    expect(page.locator("#rows")).to_contain_text("not used: notes.txt.", timeout=ANALYSIS_MS)
    ours, theirs = (
        somnocam.load(path)
        for path in (server.folder / "simulated_osa.somnocam", study / "study.somnocam")
    )
    assert (ours.events, ours.scored) == (theirs.events, theirs.scored)
    search(page, f"simulated_osa {CODE}")
    rate = theirs.verdict.technician_events_per_hour
    expect(page.locator("#rows .number")).to_contain_text(f"technician {rate}")
    page.click("#rows .name a")
    expect(page.locator("#files li", has_text="notes.txt")).to_contain_text("It is not a video")


def test_times_are_on_the_psgs_clock_and_each_download_names_its_own(page, server, study):
    review(page, server, study / "study.somnocam", "clock")
    onset_s = first_event(somnocam.load(study / "study.somnocam")).onset_s
    minutes, seconds = divmod(int(onset_s + LEAD_S), 60)
    shown = f"22:{30 + minutes}:{seconds:02}"
    expect(page.locator("#list li > :first-child").first).to_have_text(shown)
    expect(page.locator("#clock-name")).to_have_text("PSG clock")
    row = next(r for r in rows_of(download(page, "#download")) if r["type"].endswith("pnea"))
    assert (float(row["onset_s"]), row["clock"]) == (onset_s, "video clock")
    assert float(row["psg_onset_s"]) == pytest.approx(onset_s + LEAD_S, abs=0.1)
    assert (row["time_of_day"], row["time_of_day_clock"]) == (shown, "psg clock")
    page.goto(server.page_of("clock", kind="night"))
    row = next(r for r in rows_of(download(page, "#export")) if r["type"].endswith("pnea"))
    assert (float(row["onset_s"]), row["clock"]) == (
        pytest.approx(onset_s + LEAD_S, abs=0.1),
        "psg clock",
    )
    first_page(page, server)
    search(page, "clock")
    expect(page.locator("#rows .date")).to_have_text("2026-01-3122:32, PSG clock")


def test_a_desaturation_shows_its_real_fall_and_spo2_is_read_at_the_cursor(page, server, study):
    review(page, server, study / "study.somnocam", "oxygen")
    page.select_option("#family", label="Snores, desaturations")
    page.locator("#list li").first.click()
    expect(page.locator("#about")).to_contain_text("by 7 points, from 96% to a lowest value of 89%")
    press(page, "Space", "p")
    expect(page.get_by_label("SpO2 at the cursor")).to_have_text("89 %")
    press(page, "q")
    expect(page.get_by_label("SpO2 at the cursor")).to_have_text("96 %")


def test_traces_have_gain_and_can_be_hidden_and_the_strip_has_a_hypnogram(page, server, study):
    review(page, server, study / "study.somnocam", "traces")
    press(page, "?")
    for words in ("Raise its gain", "Hide it", "Accept all on this page"):
        expect(page.locator("#help")).to_contain_text(words)
    press(page, "?")
    names = [text.split("\n")[0] for text in page.locator("#lanes p").all_inner_texts()]
    assert names == ["Breathing", "Two regions", "SpO2", "Thorax", "Airflow", "Activity"]
    for name in names[1:]:
        page.get_by_role("button", name=f"Hide {name}").click()
    heights = []
    for _ in range(2):
        rows = ink(page, "#traces", 100, 300)
        heights.append(max(rows) - min(rows))
        press(page, "Shift+ArrowDown")
    assert heights[1] == pytest.approx(heights[0] / 2, rel=0.06)
    page.reload()
    expect(page.locator("#lanes p")).to_have_text([re.compile(r"Breathing.*×0.25")])  # noqa: RUF001
    page.get_by_role("button", name="Show SpO2").click()
    expect(page.locator("#lanes p")).to_have_count(2)

    width = page.locator("#strip").bounding_box()["width"] - 102
    columns = (round(92 + width * time_s / 1560) for time_s in (30, 1300, 170, 500, 900))
    levels = [min(y for y in ink(page, "#strip", x, x + 1) if y > 4) for x in columns]
    assert levels == sorted(set(levels))  # W, R, N1, N2 and N3, from the top


def test_a_study_is_found_by_the_code_in_its_edf_until_another_is_entered(page, server, study):
    shutil.copytree(study / "study.somnocam", server.folder / "coded")
    first_page(page, server)
    search(page, f"coded {CODE.lower()} 31 January 2026")
    expect(page.locator("#rows .patient")).to_have_text([CODE])
    assert "Not_To_Be_Shown" not in server.owner.get("/recordings").text
    page.click("#rows .name a")
    page.fill("#label [name=patient]", "P-9")
    page.fill("#label [name=date]", "2026-03-04")
    page.click("#label button")
    expect(page.locator("#title")).to_contain_text("P-9 · coded · 2026-03-04")
    assert [each["name"] for each in server.owner.get("/recordings?search=p-9").json()] == ["coded"]


@pytest.mark.parametrize("text", ["<img src=x onerror=alert(1)>", "=1+1"])
def test_codes_notes_and_names_stay_text_in_every_page_and_download(
    page, server, study, tmp_path, text
):
    name = f"{text}.edf"
    safe = f"'{text}" if text[0] == "=" else text
    files = [shutil.copy(study / "psg.edf", tmp_path / name), put(tmp_path / f"{text}.txt")]
    first_page(page, server)
    page.click("#new-study")
    page.fill("#study [name=patient]", text)
    choose(page, "Choose files to upload", [*files, study / "scoring.csv"])
    expect(page.locator("#study")).to_contain_text(name)
    page.click("#study .primary")
    search(page, text)
    expect(page.locator("#rows")).to_contain_text(f"not used: {text}.txt", timeout=ANALYSIS_MS)
    path = server.path_of(name)
    mark = {"op": "add", "type": "note", "onset_s": 1, "duration_s": 5, "note": text}
    server.owner.post(f"{path}/review/actions", json=mark).raise_for_status()
    (row,) = rows_of(download(page, "#cohort-csv"))
    assert (row["patient"], row["id"]) == (safe, f"{safe}.edf")

    own = path.rpartition("/")[2]
    api = f"{server.url}/api/v1"
    token = f"token={server.tokens['owner']}"
    for url in (
        *(f"{server.url}/{place}" for place in ("", f"night/{own}", f"review/{own}")),
        *(f"{api}{path}/{kind}/report.html?{token}" for kind in ("files", "review")),
        *(
            f"{api}/{kind}.html?recording={own}&{token}"
            for kind in ("trends", "cohort", "evaluation")
        ),
    ):
        page.goto(url)
        # A dated night's trends name no file, and a result's folder has no brackets in its name.
        shown = "sleep apnea" if "trends" in url else text.strip("<>")
        expect(page.locator("body")).to_contain_text(shown)
        assert page.locator("img[src=x]").count() == 0, url
    page.goto(f"{server.url}/review/{own}")
    page.wait_for_selector("body[data-ready]")
    assert [row["note"] for row in rows_of(download(page, "#download")) if row["note"]] == [safe]


def test_the_list_says_which_index_a_verdict_follows(page, server, data):
    night = somnocam.analyze(data / "nights/AP03.edf", server.folder / "unstaged")
    estimate = night.summary["respiratory"]["aasm"]["estimated_per_hour"]
    first_page(page, server)
    search(page, "unstaged")
    follows = f"The verdict follows the gravest figure. Sensors (automatic): {estimate} events"
    expect(page.locator("#rows")).to_contain_text(follows)
