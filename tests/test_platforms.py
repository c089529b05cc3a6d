"""What Windows and macOS do differently, imitated here because neither can be run."""

import os
import stat
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from packaging.requirements import Requirement

import somnocam
from somnocam import OutputError
from somnocam.formats.video.browser_clip import write_clip
from somnocam.pipelines.batch import execution as batching
from somnocam.storage import atomic, permissions
from tests.cards import facts, put
from tests.commands import run
from tests.conftest import ROOT
from tests.formats.test_result import contents
from tests.pipelines.test_batch import cohort


@pytest.fixture
def locked(monkeypatch):
    """The names of files that another program has open. They cannot be moved or replaced."""
    names = set()
    replace = Path.replace

    def refusing(source, target):
        in_use = [path for path in (source, target) if ".somnocam-" not in str(path)]
        if any(path.name in names for path in in_use):
            raise PermissionError(13, "Access is denied", str(source))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(atomic, "_PAUSES_S", (0, 0))
    return names


@pytest.mark.parametrize("name", ["epochs.csv", "events.csv", "signals.edf", "summary.json"])
def test_a_file_that_is_open_leaves_the_old_result_whole(clip, tmp_path, locked, name):
    somnocam.analyze(clip, tmp_path)
    before = contents(tmp_path)
    locked.add(name)
    with pytest.raises(OutputError, match=rf"{name}: .*open in another program.*Close it"):
        somnocam.analyze(clip, tmp_path, fps=20)
    assert contents(tmp_path) == before
    locked.clear()
    assert facts(somnocam.analyze(clip, tmp_path, fps=20)) == (None, 20, 30)


def test_a_file_that_a_scanner_holds_for_a_moment_is_waited_for(tmp_path, locked, monkeypatch):
    locked.add(put(tmp_path / "a.csv", b"old").name)
    monkeypatch.setattr(atomic.time, "sleep", lambda _: locked.clear())
    with atomic.atomic_file(tmp_path / "a.csv") as draft:
        draft.write_text("new")
    assert contents(tmp_path) == {"a.csv": b"new"}


@pytest.mark.usefixtures("quickly")
@pytest.mark.parametrize("is_closed", [True, False])
def test_an_open_cohort_table_stops_no_night(clip, tmp_path, locked, monkeypatch, is_closed):
    for name in "ab":
        put(tmp_path / f"videos/{name}.mp4", clip.read_bytes())
    monkeypatch.setattr(batching, "_REWRITE_S", 0)

    def watch(line):
        locked.add("cohort.csv")
        if is_closed and line.startswith("b"):
            locked.clear()

    if is_closed:
        somnocam.batch(tmp_path / "videos", tmp_path / "out", workers=1, log=watch)
    else:
        with pytest.raises(OutputError, match=r"cohort\.csv: .*Close it"):
            somnocam.batch(tmp_path / "videos", tmp_path / "out", workers=1, log=watch)
        locked.clear()
        assert "2 already done" in run("batch", tmp_path / "videos", "-o", tmp_path / "out").stdout
    assert [row["status"] for row in cohort(tmp_path / "out").values()] == ["done", "done"]


def test_on_windows_outputs_are_drafted_in_no_private_folder(tmp_path, monkeypatch):
    """On Windows, a file keeps the permissions of a folder that was made with mode 0o700."""
    monkeypatch.setattr(permissions, "sys", SimpleNamespace(platform="win32"))
    modes = []
    mkdir = os.mkdir
    monkeypatch.setattr(
        os, "mkdir", lambda path, mode=0o777: modes.append(mode) or mkdir(path, mode)
    )
    with atomic.atomic_file(tmp_path / "a.csv") as draft:
        draft.touch()
    with atomic.atomic_folder(tmp_path / "result", marker="a.csv") as draft:
        (draft / "a.csv").touch()
    assert set(modes) == {0o777}


@pytest.mark.slow
@pytest.mark.usefixtures("quickly")
def test_any_name_prints_through_a_pipe_in_a_legacy_code_page(clip, tmp_path):
    put(tmp_path / "videos/Łukasz 夜.mp4", clip.read_bytes())
    for command in (["analyze", "videos/Łukasz 夜.mp4"], ["batch", "videos", "-o", "out"]):
        done = subprocess.run(
            [sys.executable, "-m", "somnocam", *command],
            cwd=tmp_path,
            env=os.environ | {"PYTHONIOENCODING": "cp1252"},
            capture_output=True,
            check=True,
        )
        assert rb"\u0141ukasz \u591c" in done.stdout
    lines = []
    put(tmp_path / "videos/Żofia.mp4", b"")
    somnocam.batch(
        tmp_path / "videos", tmp_path / "out", log=lambda s: lines.append(s.encode("cp1252"))
    )
    assert lines[0].startswith(rb"\u017bofia: failed")


def test_the_systems_own_folders_on_a_card_are_not_entered(minute, tmp_path, monkeypatch):
    for folder in ("record", "System Volume Information", "$RECYCLE.BIN", ".Trashes", "LOST.DIR"):
        put(tmp_path / folder / "20260131_231000.mp4", minute.read_bytes())
    scandir = os.scandir

    def guarded(path):
        if "System Volume" in str(path):
            raise PermissionError(13, "Access is denied", str(path))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)
    sources = somnocam.analyze(tmp_path).summary["recording"]["sources"]
    assert sources == [str(tmp_path / "record/20260131_231000.mp4")]


def test_an_ffmpeg_on_the_path_that_lacks_the_encoder_is_not_used(tmp_path, monkeypatch):
    script = put(
        tmp_path / "ffmpeg", b"#!/bin/sh\necho \"Unknown encoder 'libx264'\" >&2\nexit 1\n"
    )
    script.chmod(stat.S_IRWXU)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    write_clip(tmp_path / "clip.mp4", [np.zeros((36, 64), np.uint8)] * 10, 10)
    assert b"avc1" in (tmp_path / "clip.mp4").read_bytes()


@pytest.mark.parametrize(
    ("system", "machine", "is_allowed"),
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("linux", "x86_64", True)],
)
def test_only_intel_macs_avoid_releases_without_a_wheel(system, machine, is_allowed):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    where = {"sys_platform": system, "platform_machine": machine}
    needs = list(map(Requirement, project["dependencies"]))
    held = [each for each in needs if not each.marker or each.marker.evaluate(where)]
    for name, without_wheel in (("sleepecg", "0.6.0"), ("numba", "0.63.0")):
        limits = [each.specifier for each in held if each.name == name]
        assert all(without_wheel in limit for limit in limits) == is_allowed
