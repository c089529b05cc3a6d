"""Who else on the computer can read the service's files, and what leaves it."""

import os
import sys

import pytest

from somnocam.service.privacy import make_own_folder
from tests.service.quick import QuickServer
from tests.service.serving import Server

OWN = ".somnocam-service"
on_unix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")

# It stands in for OpenTelemetry's own SDK, which would export whatever it is handed.
_WITH_A_TRACER = """
import sys
from opentelemetry import trace
from somnocam.cli import app

class Provider(trace.TracerProvider):
    def get_tracer(self, *arguments, **more):
        open(sys.argv[2] + "/traced", "w").close()
        return trace.NoOpTracer()

trace.set_tracer_provider(Provider())
app()
"""


class Traced(Server):
    program = sys.executable, "-c", _WITH_A_TRACER


def mode(path):
    return path.stat().st_mode & 0o777


def left_open(root, root_mode=0o755):
    """Lay a folder out with the permissions of version 0.2.0."""
    for folder, bits in [(root, root_mode), (root / "a.somnocam", 0o755), (root / OWN, 0o700)]:
        folder.mkdir()
        folder.chmod(bits)
    (root / OWN / "service.sqlite").touch()
    (root / OWN / "service.sqlite").chmod(0o644)
    return root


@on_unix
def test_a_new_folder_and_its_files_are_private(tmp_path):
    root = tmp_path / "new/nights"
    before = os.umask(0o022)
    try:
        with QuickServer(root) as server:
            server.clients["nobody"].get(server.links["owner"])
            files = [path for path in root.rglob("*") if path.is_file()]
            assert root / OWN / "service.sqlite" in files
            made = [root.parent, root, root / OWN, *files]
            assert [path for path in made if mode(path) & 0o077] == []
    finally:
        os.umask(before)


@on_unix
def test_a_folder_that_was_left_open_is_closed_once(tmp_path):
    root = left_open(tmp_path / "nights")
    make_own_folder(root / OWN)
    assert [mode(root), mode(root / "a.somnocam")] == [0o700, 0o700]
    assert mode(root / OWN / "service.sqlite") == 0o600
    root.chmod(0o755)
    make_own_folder(root / OWN)
    assert mode(root) == 0o755


@on_unix
def test_a_folder_that_holds_other_things_stays_open_but_its_results_do_not(tmp_path):
    root = left_open(tmp_path / "shared")
    (root / "rota.txt").touch()
    make_own_folder(root / OWN)
    assert [mode(root), mode(root / "a.somnocam")] == [0o755, 0o700]


@on_unix
def test_a_group_keeps_the_results_but_never_gets_the_tokens(tmp_path):
    root = left_open(tmp_path / "lab", 0o2775)
    (root / OWN).chmod(0o2775)
    make_own_folder(root / OWN)
    assert [mode(root), mode(root / "a.somnocam"), mode(root / OWN)] == [0o770, 0o770, 0o700]


@pytest.mark.slow
def test_requests_are_not_traced_whatever_the_environment_says(tmp_path, monkeypatch):
    pytest.importorskip("opentelemetry.trace")
    monkeypatch.setenv("FASTAPI_OTEL_AUTO_CONFIGURE", "true")
    with Traced(tmp_path) as server:
        server.owner.get("/recordings", params={"search": "P-0417"}).raise_for_status()
    assert not (tmp_path / "traced").exists()
