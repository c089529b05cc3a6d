"""Signing a study's report, and what later changes do to the signature."""

import json
import shutil

import pytest
from playwright.sync_api import expect

import somnocam
from tests.report.reading import part, text_of
from tests.service.api_calls import act
from tests.service.browsing import opened
from tests.service.quick import QuickServer
from tests.service.studies import CODE

COMMENT = "Slept supine.\n<b>The cannula</b> slipped at 01:00."


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with QuickServer(tmp_path_factory.mktemp("signing"), "A") as running:
        yield running


@pytest.fixture
def folder(server, study, request):
    return shutil.copytree(study / "study.somnocam", server.folder / request.node.name[-40:])


@pytest.fixture
def path(server, folder):
    return server.path_of(folder.name)


def state(server, path):
    return server.owner.get(f"{path}/sign-off").raise_for_status().json()


def sign(server, path, role, name, text, seen=None):
    signing = {"name": name, "text": text, "seen": seen or state(server, path)["data"]}
    return server.owner.post(f"{path}/sign-off/{role}", json=signing)


def report(server, path, who="owner", **params):
    return server.clients[who].get(f"{path}/files/report.html", params=params).text


def version(server, path, number):
    return server.owner.get(f"{path}/sign-off/versions/{number}")


def test_each_signature_makes_a_version_with_the_texts_the_names_and_the_patient(
    server, path, folder
):
    assert "Signed by" not in report(server, path)
    sign(server, path, "technician", "T. A.", COMMENT).raise_for_status()
    signed = sign(server, path, "physician", "P. B.", "Severe OSA.").json()["versions"]
    assert [(each["version"], each["changes"]) for each in signed] == [(1, []), (2, [])]

    first = version(server, path, 1).text
    second = version(server, path, 2).text
    assert "Severe OSA." not in first
    assert "&lt;b&gt;The cannula&lt;/b&gt;" in first
    assert CODE in text_of(second).partition("AHI")[0]
    day = signed[1]["signed_at"][:10]
    assert f"Severe OSA. Signed by P. B. on {day}" in text_of(part(second, "physician"))
    assert second == (folder / "signed-report-2.html").read_text("utf-8")
    for page in (report(server, path), (folder / "report.html").read_text("utf-8")):
        assert f"P. B. signed version 2 on {day}, and nothing has changed since" in text_of(page)


def test_a_signed_version_stays_as_it_was_and_the_page_names_what_changed(server, path, folder):
    sign(server, path, "physician", "P. B.", "Severe OSA.").raise_for_status()
    as_signed = version(server, path, 1).content

    def changes():
        (listed,) = (each for each in state(server, path)["versions"] if each["version"] == 1)
        notice = f"signed version 1 on {listed['signed_at'][:10]}: {', '.join(listed['changes'])}."
        assert (notice in text_of(report(server, path))) == bool(listed["changes"])
        return listed["changes"]

    somnocam.analyze(folder)
    assert changes() == []
    key = server.owner.get(f"{path}/review").json()["items"][0]["key"]
    act(server.clients["A"], path, "reject", key=key).raise_for_status()
    assert changes() == ["the review"]
    assert "The data has changed since P. B." in (folder / "report.html").read_text("utf-8")
    act(server.clients["A"], path, "undo").raise_for_status()
    assert changes() == []

    sign(server, path, "technician", "T. A.", COMMENT).raise_for_status()
    assert changes() == ["the technician's comment"]
    server.owner.put(f"{path}/label", json={"patient": "P-2"}).raise_for_status()
    somnocam.analyze(folder, remove=["scoring"])
    assert {"the patient's code", "the scoring or its sync"} < set(changes())
    assert version(server, path, 1).content == as_signed


def test_nobody_signs_data_that_they_were_not_shown(server, path):
    seen = state(server, path)["data"]
    server.owner.put(f"{path}/label", json={"date": "2026-03-01"}).raise_for_status()
    refused = sign(server, path, "physician", "P. B.", "Normal.", seen)
    assert (refused.status_code, "has changed" in refused.text) == (409, True)
    assert "needs a name" in sign(server, path, "physician", " ", "Normal.").text
    assert state(server, path)["versions"] == []


def test_a_draft_is_kept_off_the_report_and_is_not_overwritten_by_an_older_page(server, path):
    def save(text, earlier_text):
        draft = {"name": "T", "text": text, "earlier_text": earlier_text}
        return server.owner.put(f"{path}/sign-off/technician", json=draft).status_code

    assert (save("First words", ""), save("Other words", "")) == (204, 409)
    assert state(server, path)["drafts"] == {"technician": {"name": "T", "text": "First words"}}
    assert "First words" not in report(server, path)


def test_only_the_owner_sees_or_makes_signatures(server, path):
    sign(server, path, "physician", "P. B.", "Severe OSA.").raise_for_status()
    annotator = server.clients["A"]
    signing = {"name": "A", "text": "Normal.", "seen": state(server, path)["data"]}
    answers = [
        annotator.get(f"{path}/sign-off"),
        annotator.get(f"{path}/sign-off/versions/1"),
        annotator.post(f"{path}/sign-off/physician", json=signing),
    ]
    assert [answer.status_code for answer in answers] == [403] * 3
    for page in (report(server, path, "A"), annotator.get(f"{path}/review/report.html").text):
        assert "P. B." not in page


def test_a_report_can_leave_out_whose_it_is(server, path, folder):
    summary = json.loads((folder / "summary.json").read_text())
    summary["warnings"] += [
        {"code": "scoring", "message": "scoring.csv has labels that are not known."},
        {"code": "scoring_mismatch", "message": f"The PSG is of {CODE}, and the scoring is not."},
    ]
    (folder / "summary.json").write_text(json.dumps(summary))
    sign(server, path, "physician", "P. B.", "Severe OSA.").raise_for_status()
    telling = CODE, "2026-01-31", "simulated_osa", "scoring.csv", "P. B."
    named = report(server, path)
    assert all(words in named for words in telling)
    answer = server.owner.get(f"{path}/files/report.html?anonymous=true&save=true")
    shown = answer.text + answer.headers["content-disposition"]
    assert [words for words in telling if words in shown] == []
    assert "do not fit the PSG" in text_of(answer.text).partition("AHI")[0]
    for name in ("index", "respiratory", "video"):
        assert part(answer.text, name) == part(named, name)


def test_an_altered_page_and_a_damaged_record_are_named(server, path, folder):
    sign(server, path, "physician", "P. B.", "Severe OSA.").raise_for_status()
    page = folder / "signed-report-1.html"
    page.write_text(page.read_text("utf-8").replace("Severe OSA", "Normal"), "utf-8")
    assert "is not the page that was signed" in version(server, path, 1).text

    record = folder / "sign-off.json"
    record.write_text(record.read_text()[:-20])
    assert "it is not known who signed" in text_of(report(server, path))
    assert sign(server, path, "physician", "P", "Normal.", "x").status_code == 409
    with pytest.raises(json.JSONDecodeError):
        json.loads(record.read_text())


def test_another_recording_in_the_folder_does_not_get_the_interpretation(server, path, folder):
    sign(server, path, "physician", "P. B.", "Severe OSA.").raise_for_status()
    summary = json.loads((folder / "summary.json").read_text())
    summary["provenance"] |= {"identities": ["1-other"], "added": {"psg": ["2-other"]}}
    (folder / "summary.json").write_text(json.dumps(summary))
    assert "Severe OSA." not in report(server, path)
    assert "Severe OSA." in version(server, path, 1).text


def test_a_night_at_home_has_nothing_to_sign_and_deleting_leaves_nothing(
    server, path, folder, osa_night, monkeypatch
):
    monkeypatch.setattr("somnocam.service.recordings.clear_cache", lambda identity: None)
    shutil.copytree(osa_night.path, server.folder / "home")
    assert (
        "Only the report of a study"
        in sign(server, server.path_of("home"), "physician", "P", "x").text
    )
    sign(server, path, "physician", "P. B.", "Severe OSA.").raise_for_status()
    server.owner.delete(path).raise_for_status()
    assert not folder.exists()


@pytest.mark.slow
def test_a_technician_and_a_physician_sign_in_the_browser(page, server, folder, path):
    page.goto(server.page_of(folder.name, kind="night"))
    page.get_by_label("Technician's comment").fill(COMMENT)
    page.get_by_label("Name of the technician").fill("T. A.")
    page.keyboard.press("Enter")
    expect(page.locator("#signing [data-unsaved]")).to_have_count(0)
    page.reload()
    expect(page.get_by_label("Technician's comment")).to_have_value(COMMENT)
    expect(page.locator("#signing li")).to_have_count(0)

    page.get_by_role("button", name="Sign as the technician").click()
    expect(page.locator("#signing li")).to_have_count(1)
    page.get_by_label("Physician's interpretation").fill("Severe OSA.")
    page.get_by_label("Name of the physician").fill("P. B.")
    page.get_by_role("button", name="Sign as the physician").dblclick()
    expect(page.locator("#signing li")).to_have_count(2)
    signed = opened(page, "#signing li:last-child a[target]")
    expect(signed.locator("#technician")).to_contain_text("<b>The cannula</b> slipped")
    assert len(state(server, path)["versions"]) == 2

    server.owner.put(f"{path}/label", json={"patient": "P-2"}).raise_for_status()
    page.reload()
    expect(page.locator("#signing li").last).to_contain_text("changed since: the patient's code")
    page.click("#delete")
    expect(page.locator("#deleting")).to_contain_text("its signed reports")
