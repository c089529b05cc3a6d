"""A folder that the service of version 0.2.0 wrote, beside the answers that it gave then."""

import json
import zipfile

import pytest
from playwright.sync_api import expect

from tests.conftest import STORED
from tests.service.api_calls import act, ended
from tests.service.browsing import csv_rows, first_page, press, saved
from tests.service.quick import QuickServer, jobs_held


@pytest.fixture
def then(tmp_path):
    with zipfile.ZipFile(STORED / "service-0.2.0.zip") as archive:
        archive.extractall(tmp_path)
    return json.loads((tmp_path / "answers.json").read_text())


@pytest.fixture
def server(then, tmp_path):
    with QuickServer(tmp_path / "served", "A", "B") as running:
        yield running


def cut_to(now, before):
    """Leave out the keys that have been added since."""
    if isinstance(before, dict) and isinstance(now, dict):
        return {key: cut_to(now.get(key, "missing"), value) for key, value in before.items()}
    if isinstance(before, list) and len(now) == len(before):
        return list(map(cut_to, now, before))
    return now


def without_sentences(answer):
    if isinstance(answer, dict):
        worded = "reason", "positional_reason", "headline", "advice"
        return {k: bool(v) if k in worded else without_sentences(v) for k, v in answer.items()}
    return list(map(without_sentences, answer)) if isinstance(answer, list) else answer


def test_its_tokens_recordings_and_reviews_are_as_they_were(server, then):
    expected = then["answers"] | {"owner /recordings": then["recordings"]}
    for _ in range(2):  # the second start finds it migrated, and reads the list from the database
        assert server.tokens == then["tokens"]
        for request, before in expected.items():
            who, path = request.split()
            now = server.clients[who].get(path).raise_for_status().json()
            assert without_sentences(cut_to(now, before)) == without_sentences(before), request
        server.crash_and_restart()


def test_every_route_of_that_version_still_works(server, then, tmp_path):
    path, begun, failed = map(server.path_of, ("lab.mp4", "begun.edf", "letter.mp4"))
    own = path.rpartition("/")[2]
    owner = server.owner
    called = set()

    def call(method, route, at=path, client=owner, **more):
        called.add((route if route == "/healthz" else f"/api/v1{route}", method))
        url = route.replace("/recordings/{recording}", at).format_map(more.pop("fill", {}))
        url = server.url + url if route == "/healthz" else url
        return client.request(method, url, **more).raise_for_status()

    one = "/recordings/{recording}"
    first = server.clients["A"]
    for route in ("/healthz", "/me", "/recordings", one, f"{one}/result", f"{one}/questionnaire"):
        call("get", route).json()
    for route in ("review", "review/log", "agreement"):
        call("get", f"{one}/{route}", client=first).json()
    assert len(call("get", f"{one}/signals/{{label}}", fill={"label": "Thorax"}).content) == 5400
    assert call("get", f"{one}/clips/{{number}}", fill={"number": 3}).content[4:8] == b"ftyp"
    for name in ("summary.json", "events.csv", "epochs.csv", "postures.csv", "signals.edf"):
        content = call("get", f"{one}/files/{{name}}", fill={"name": name}).content
        assert content == (server.folder / "lab.somnocam" / name).read_bytes()
    assert "Review by A" in call("get", f"{one}/review/report.html", client=first).text
    rows = csv_rows(call("get", f"{one}/review/events.csv", client=first).content)
    assert [row["status"] for row in rows] == ["rejected", "edited", "added"]
    assert call("get", "/trends", params={"recording": own}).json()["questionnaire"]["epworth"] == 7
    assert "<h1>" in call("get", "/trends.html", params={"recording": own}).text
    call("put", f"{one}/questionnaire", json={"answers": {"male": True}})
    for difference in owner.get(f"{path}/agreement").json()["differences"]:
        settlement = {"key": difference["key"], "choice": "A"}
        agreement = call("post", f"{one}/agreement/settlements", json=settlement).json()
    assert agreement["settled_totals"]["event_count"] == 2
    call("post", f"{one}/review/actions", client=first, json={"op": "reopen"})

    psg = next(server.folder.rglob("psg.edf")).read_bytes()
    files = [{"path": "begun.edf", "size": len(psg), "version": "1"}]
    assert begun.endswith(call("post", "/recordings", json={"files": files}).json()["id"])
    assert call("get", f"{one}/upload", begun).json()["files"][0]["received"] == 1000
    rest = {"params": {"offset": 1000}, "content": psg[1000:], "fill": {"number": 0}}
    with jobs_held():  # so that the second job waits behind the first
        call("put", f"{one}/upload/{{number}}", begun, **rest)
        call("post", f"{one}/analysis", failed)
        assert call("delete", f"{one}/analysis", failed).json()["state"] == "cancelled"
    call("delete", one, failed)
    call("post", f"{one}/analysis", json={"offset": 31})
    assert (ended(server, begun)["duration_s"], ended(server, path)["state"]) == (320, "done")
    assert owner.get(f"{path}/result").json()["summary"]["psg"]["offset_s"] == 31
    assert act(first, path, "undo").status_code == 200
    assert first.get(f"{path}/review").json()["items"][0]["note"] == "Moved"
    assert called == {
        (route, each) for route, methods in then["routes"].items() for each in methods
    }


@pytest.mark.slow
def test_its_pages_open_and_a_mark_that_replaced_an_event_gives_it_back(page, server):
    first_page(page, server)
    page.click("text=lab.mp4")
    expect(page.locator("#files")).to_contain_text("psg.edf")
    page.wait_for_function("() => document.querySelector('#view img').naturalWidth === 192")
    page.goto(server.page_of("lab.mp4", "A"))
    page.locator("#list .added").click()
    press(page, "v", "r")
    saved(page)
    expect(page.locator("#list .status")).to_contain_text(
        ["Rejected", "Edited", "To do", "Rejected"]
    )
