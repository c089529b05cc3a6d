"""Links, sessions and signing out. Every request goes to the test's own server on loopback."""

import shutil
import sqlite3
import time
from contextlib import closing

import httpx
import pytest
from playwright.sync_api import expect

from somnocam import InputError, OutputError
from somnocam.service.database import Database
from somnocam.service.sessions import SESSION_S, SessionStore
from somnocam.service.tokens import issue_tokens
from tests.service.browsing import download, opened, press, saved
from tests.service.quick import QuickServer

CHOSEN = "a-secret-of-my-own"


@pytest.fixture(scope="module")
def server(tmp_path_factory, osa_night):
    folder = shutil.copytree(osa_night.path, tmp_path_factory.mktemp("sessions") / "osa").parent
    with QuickServer(folder, "A", "B", flags=("--allow-host", "lab.example")) as running:
        yield running


@pytest.fixture
def database(tmp_path):
    with closing(Database(tmp_path / "service.sqlite")) as opened:
        yield opened


def sign_in(link, **more):
    """Open a link in a new browser, and return what its pages send with a request."""
    answer = httpx.get(link, trust_env=False, **more)
    assert answer.status_code == 303
    return {
        "headers": {"cookie": answer.headers["set-cookie"].partition(";")[0]},
        "params": {"session": answer.headers["location"].partition("#session=")[2]},
    }


def name_of(server, **sent):
    return server.clients["nobody"].get("/me", **sent).json().get("name")


def test_neither_the_cookie_nor_an_address_alone_gives_access(server):
    session = sign_in(server.links["A"])
    cookie = session["headers"]["cookie"].partition("=")[2]
    assert name_of(server, **session) == "A"
    assert server.tokens["A"] not in str(session)
    assert name_of(server, headers=session["headers"]) is None
    assert name_of(server, params=session["params"]) is None
    assert name_of(server, headers={"authorization": f"Bearer {cookie}"}) is None
    assert name_of(server, **sign_in(server.links["B"]) | {"params": session["params"]}) is None
    page = server.clients["nobody"].get(f"{server.url}/?as=A", headers=session["headers"])
    assert session["params"]["session"] not in page.text + str(page.headers)


def test_a_cookie_that_holds_a_token_is_refused_and_removed(server):
    name = sign_in(server.links["A"])["headers"]["cookie"].partition("=")[0]
    old = {"cookie": f"{name}={server.tokens['A']}"}
    assert name_of(server, headers=old) is None
    page = httpx.get(server.url, headers=old, trust_env=False)
    assert page.status_code == 401
    assert "Max-Age=0" in page.headers["set-cookie"]
    assert sign_in(server.links["A"], headers=old)["headers"] != old


def test_behind_a_proxy_it_speaks_plain_http_and_sets_a_secure_cookie(server):
    passed_on = {"host": "lab.example", "x-forwarded-proto": "https"}
    assert server.url.startswith("http://")
    answer = httpx.get(server.links["A"], headers=passed_on, trust_env=False)
    assert answer.headers["location"].startswith("/?as=A#")
    assert {"HttpOnly", "Secure"} <= set(answer.headers["set-cookie"].split("; "))


def test_sessions_outlive_a_restart_until_they_are_ended(tmp_path):
    with QuickServer(tmp_path, "A") as server:
        desk, phone, tablet, other = (sign_in(server.links[n]) for n in [*["owner"] * 3, "A"])
        server.clients["nobody"].delete("/session", **desk).raise_for_status()
        server.crash_and_restart()
        assert [name_of(server, **each) for each in (desk, phone)] == [None, "owner"]
        server.clients["nobody"].delete("/sessions", **tablet).raise_for_status()
        assert [name_of(server, **each) for each in (phone, tablet, other)] == [None, None, "A"]
        before = server.tokens
    with QuickServer(tmp_path, "A", flags=("--new-links",)) as server:
        for name, token in before.items():
            assert name_of(server, params={"token": token}) is None
            assert name_of(server, params={"token": server.tokens[name]}) == name
    with closing(sqlite3.connect(tmp_path / ".somnocam-service/service.sqlite")) as stored:
        assert stored.execute("SELECT * FROM sessions").fetchall() == []


def test_a_session_expires(database, monkeypatch):
    sessions = SessionStore(database)
    halves = sessions.start("A", "")
    assert sessions.find(*halves).name == "A"
    later = time.time() + SESSION_S + 1
    monkeypatch.setattr(time, "time", lambda: later)
    assert sessions.find(*halves) is None


def test_the_owner_can_sign_in_when_nothing_can_be_written(database):
    tokens = issue_tokens(database, ["A"])
    database.run("PRAGMA query_only = ON")
    with pytest.raises(OutputError):
        database.run("DELETE FROM tokens")
    assert issue_tokens(database, ["A"]) == tokens
    sessions = SessionStore(database)
    assert sessions.find(*sessions.start("owner", "")).name == "owner"


def test_leaving_a_name_out_ends_its_link_and_sessions(database):
    first = issue_tokens(database, ["A", "B"])
    halves = {name: SessionStore(database).start(name, "") for name in "AB"}
    assert issue_tokens(database, ["A"]) == {name: first[name] for name in ("owner", "A")}
    assert issue_tokens(database, ["A", "B"])["B"] != first["B"]
    assert [name for name in "AB" if SessionStore(database).find(*halves[name])] == ["A"]
    with pytest.raises(InputError, match="cannot be called"):
        issue_tokens(database, ["Owner"])


def test_a_replaced_link_stays_dead(database, monkeypatch, tmp_path):
    first = issue_tokens(database, ["A"])
    of_first = SessionStore(database).start("owner", "")
    monkeypatch.setenv("SOMNOCAM_TOKEN", CHOSEN)
    assert issue_tokens(database, ["A"]) == first | {"owner": CHOSEN}
    assert SessionStore(database).find(*of_first) is None
    of_chosen = SessionStore(database).start("owner", "")
    issue_tokens(database, ["A"])
    assert SessionStore(database).find(*of_chosen)
    assert CHOSEN.encode() not in (tmp_path / "service.sqlite").read_bytes()
    stored = {row["token"] for row in database.run("SELECT * FROM tokens")}
    monkeypatch.delenv("SOMNOCAM_TOKEN")
    assert issue_tokens(database, ["A"])["owner"] not in {first["owner"], CHOSEN, *stored}
    assert SessionStore(database).find(*of_chosen) is None


def test_renewing_never_leaves_the_chosen_token_in_force(database, monkeypatch):
    monkeypatch.setenv("SOMNOCAM_TOKEN", CHOSEN)
    first = issue_tokens(database, ["A"])
    with pytest.raises(InputError, match="SOMNOCAM_TOKEN holds it"):
        issue_tokens(database, ["A"], renew=True)
    monkeypatch.setenv("SOMNOCAM_TOKEN", f"{CHOSEN}2")
    assert not first.items() & issue_tokens(database, ["A"], renew=True).items()


@pytest.mark.slow
def test_each_tab_acts_as_the_person_it_was_opened_for(page, server):
    first = page
    second = page.context.new_page()
    first.goto(server.links["A"])
    second.goto(server.links["B"])
    expect(second.locator("#who")).to_have_text("B")
    # This opens a tab as a middle click does. A real one crashes headless Chromium 150 on any page.
    open_in_new_tab = "link => open(link.href, '_blank', 'noopener')"
    with page.context.expect_page() as new_tab:
        first.get_by_role("link", name="Review").evaluate(open_in_new_tab)
    expect(new_tab.value.locator("#who")).to_have_text("A")
    new_tab.value.close()

    first.get_by_role("link", name="Review").click()
    first.wait_for_selector("body[data-ready]")
    first.reload()
    first.wait_for_selector("body[data-ready] video.shown")
    expect(first.locator("#who")).to_have_text("A")
    press(first, "r")
    saved(first)
    log = f"{server.path_of('osa')}/review/log"
    assert [action["op"] for action in server.clients["A"].get(log).json()] == ["reject"]
    assert server.clients["B"].get(log).json() == []
    assert b"rejected" in download(first, "#download").path().read_bytes()
    expect(opened(first, "#report").locator("body")).to_contain_text("Review by A")

    first.click("#who")
    first.get_by_role("button", name="Sign out", exact=True).click()
    expect(first.locator("h1")).to_contain_text("sign in")
    first.goto(f"{server.url}/?as=A")
    expect(first.locator("h1")).to_contain_text("sign in")
    second.reload()
    expect(second.locator("#rows tr")).to_have_count(1)
    expect(second.locator("#who")).to_have_text("B")


@pytest.mark.slow
def test_a_bare_address_or_a_colleagues_opens_as_whoever_is_signed_in(page, server):
    page.goto(server.links["owner"])
    night = server.page_of("osa", kind="night").partition("?")[0]
    for address in (night, f"{night}?as=B"):
        page.goto(address)
        page.wait_for_function("() => document.querySelector('#view img').naturalWidth > 0")
        expect(page.locator("#who")).to_have_text("owner")
        assert page.url == f"{night}?as=owner"
