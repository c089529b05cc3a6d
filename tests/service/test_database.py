"""The service's folder of release 624180e, which has database version 2."""

import json
import sqlite3
import sys
from contextlib import closing

import pytest

from somnocam.service.database import Database
from tests.releases import unpack
from tests.service.quick import QuickServer
from tests.service.test_sessions import name_of, sign_in


@pytest.fixture
def stored(tmp_path):
    return unpack(tmp_path)


def tables(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.row_factory = sqlite3.Row
        names = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        return {
            name: [dict(row) for row in connection.execute(f"SELECT * FROM {name}")]
            for (name,) in names
        }


def test_the_upgrade_keeps_every_row(stored):
    path = stored / "served/.somnocam-service/service.sqlite"
    before = tables(path)
    Database(path).close()
    after = tables(path)
    for name in ("tokens", "jobs", "uploads", "files", "links", "labels"):
        assert before[name]
        for old, new in zip(before[name], after[name], strict=True):
            assert old.items() <= new.items()


def test_its_links_and_reviews_work_and_it_becomes_private(stored):
    then = json.loads((stored / "service.json").read_text())
    served = stored / "served"
    with QuickServer(served, "A", "B", flags=("--archive", str(stored / "archive"))) as server:
        assert server.tokens == then["tokens"]
        assert name_of(server, **sign_in(server.links["B"])) == "B"
        for request, before in then["answers"].items():
            who, path = request.split()
            now = server.clients[who].get(path).raise_for_status().json()
            if path == "/recordings":
                assert labelled(now) == labelled(before)
            elif path.endswith("/review"):
                assert decisions(now) == decisions(before)
    if sys.platform != "win32":
        closed = [served, *served.iterdir(), served / ".somnocam-service/service.sqlite"]
        assert [path for path in closed if path.stat().st_mode & 0o077] == []


def labelled(recordings):
    return {each["id"]: (each["name"], each["patient"], each["state"]) for each in recordings}


def decisions(review):
    return [(item["onset_s"], item["status"], item["note"]) for item in review["items"]]
