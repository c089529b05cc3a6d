"""What the service refuses. Every request goes to the test's own server on loopback."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from somnocam.service import guard
from somnocam.service.refusal import RefusalError
from tests.service.api_calls import declare
from tests.service.quick import QuickServer


@pytest.fixture(scope="module")
def server(tmp_path_factory, osa_night):
    folder = shutil.copytree(osa_night.path, tmp_path_factory.mktemp("guarded") / "osa").parent
    with QuickServer(folder, "A", flags=("--allow-host", "lab.example")) as running:
        yield running


def test_every_route_but_health_needs_a_token(server):
    nobody = server.clients["nobody"]
    recording = server.path_of("osa").rpartition("/")[2]
    routes = nobody.get(f"{server.url}/openapi.json").json()["paths"]
    assert nobody.get(f"{server.url}/healthz").status_code == 200
    closed = set(routes) - {"/healthz"}
    assert len(closed) > 15
    for route in [*closed, "/", "/review/{recording}", "/api/v1/unheard-of"]:
        url = server.url + re.sub(r"{\w+}", "0", route.replace("{recording}", recording))
        for method in routes.get(route, ["get"]):
            assert nobody.request(method, url).status_code == 401
            assert nobody.request(method, url, params={"token": "wrong é"}).status_code == 401


def test_it_listens_on_loopback_and_keeps_its_secrets_to_its_user(server):
    assert server.links["owner"].startswith("http://127.0.0.1:")
    assert (server.folder / ".somnocam-service").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"host": "other.example"}, 403),
        ({"host": "localhost.other.example"}, 403),
        ({"host": "192.0.2.1"}, 403),
        ({"origin": "http://other.example"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "same-site"}, 403),
        ({"host": "LAB.example", "origin": "https://lab.example"}, 200),
    ],
)
def test_foreign_hosts_and_origins_are_refused_even_with_a_token(server, headers, status):
    answer = server.owner.get("/recordings", headers=headers)
    assert answer.status_code == status
    assert "access-control-allow-origin" not in answer.headers


def test_an_annotator_cannot_upload_analyse_or_delete(server):
    annotator = server.clients["A"]
    path = server.path_of("osa")
    new = {"files": [{"path": "a.mp4", "size": 1}]}
    answers = annotator.post("/recordings", json=new), annotator.post(f"{path}/analysis")
    assert [each.status_code for each in (*answers, annotator.delete(path))] == [403] * 3


@pytest.mark.parametrize(
    "paths",
    [
        *([name] for name in ("../a", "/a", "a/../../b", "..\\a", "C:a", "a\0", "a//b", "é" * 200)),
        ["a.mp4", "A.MP4"],
        ["a", "a/b"],
    ],
)
def test_an_upload_cannot_name_a_path_outside_itself(server, paths):
    files = [{"path": path, "size": 1} for path in paths]
    assert server.owner.post("/recordings", json={"files": files}).status_code == 422


def test_a_recordings_name_is_never_a_path(server, clip):
    path = declare(server, {"a.mp4": clip.read_bytes()}, name="../../out")
    server.owner.put(f"{path}/upload/0", content=clip.read_bytes())
    server.wait(path, lambda recording: recording["state"] == "done")
    assert (server.folder / "_._.._out.somnocam/summary.json").exists()


def test_nothing_outside_the_folder_is_served(server, result):
    (server.folder / "linked").symlink_to(result)
    inside = shutil.copytree(result, server.folder / "inside")
    (inside / "report.html").unlink()
    (inside / "report.html").symlink_to(result / "report.html")
    assert not {"linked", "inside"} & {
        each["name"] for each in server.owner.get("/recordings").json()
    }
    files = f"/api/v1{server.path_of('osa')}/files"
    for path in (f"{files}/..%2F..%2Fx", f"{files}/reviews.jsonl", "/static/..%2Fguard.py"):
        assert server.owner.get(server.url + path).status_code in (404, 422)


def test_bodies_past_their_limits_are_refused(server):
    actions = f"{server.path_of('osa')}/review/actions"
    large = b" " * (guard.MAX_BODY_BYTES + 1)
    for content in (large, iter([large])):  # with and without a declared length
        assert server.owner.post(actions, content=content).status_code == 413
    huge = {"files": [{"path": "a.mp4", "size": 10**12}]}
    assert server.owner.post("/recordings", json=huge).status_code == 413
    path = declare(server, {"small.mp4": b"12345"})
    for content in (b"123456", iter([b"123456"])):
        assert server.owner.put(f"{path}/upload/0", content=content).status_code == 413


def test_one_tokens_flood_does_not_stop_another(monkeypatch):
    monkeypatch.setattr(guard, "WINDOW_S", 10**12)
    gate = guard.RequestGuard(None, {}, None, [], any_address=False)
    for _ in range(guard.MAX_REQUESTS):
        gate._admit("A")
    gate._admit("B")
    with pytest.raises(RefusalError, match="limit"):
        gate._admit("A")


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(server, tmp_path):
    recording = server.path_of("osa").rpartition("/")[2]
    examples = int(os.environ.get("SOMNOCAM_EXAMPLES", 10))
    settings = f'[parameters]\n"path.recording" = "{recording}"\n'
    (tmp_path / "schemathesis.toml").write_text(settings)
    command = [
        *(sys.executable, "-c", "from schemathesis.cli import schemathesis as main; main()"),
        *("run", f"{server.url}/openapi.json", "--seed=0", f"--max-examples={examples}"),
        *("--header", f"Authorization: Bearer {server.tokens['owner']}"),
        *("--checks=not_a_server_error,status_code_conformance,response_schema_conformance",),
        # These two would take away the recording that the others are tried on.
        *("--exclude-name", "DELETE /api/v1/recordings/{recording}"),
        *("--exclude-name", "POST /api/v1/recordings/{recording}/analysis"),
        f"--phases={'coverage,' * (examples > 10)}fuzzing",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
