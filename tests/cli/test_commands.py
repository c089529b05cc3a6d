import json
import re

import numpy as np
import pytest

import somnocam
from tests.commands import run


def test_a_short_clip_gives_a_rate_but_no_verdict(clip, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run("analyze", clip, "--start", "2026-01-31 23:10")
    assert result.exit_code == 0
    assert result.stdout.startswith("Camera set-up is good")
    assert "too short to say anything about sleep apnea" in result.stdout
    assert "15 a minute" in result.stdout
    summary = somnocam.load("clip.somnocam").summary
    assert summary["recording"]["start"] == "2026-01-31T23:10:00"
    assert summary["osa"]["status"] == "insufficient_data"
    assert summary["osa"]["probability"] is summary["osa"]["severity"] is None
    assert summary["respiratory"]["events_per_hour"] is None


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path, clip: None, "no such file"),
        (lambda path, clip: path.touch(), "is empty"),
        (lambda path, clip: path.mkdir(), "is a folder"),
        (lambda path, clip: path.write_text("not a video\n" * 99), "not a video"),
        (
            lambda path, clip: path.write_bytes(np.random.default_rng(0).bytes(99_999)),
            "not a video",
        ),
        (lambda path, clip: path.write_bytes(clip.read_bytes()[:9000]), "cut off"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(clip, tmp_path, capfd, make, cause):
    path = tmp_path / "[red]night.mp4"
    make(path, clip)
    result = run("analyze", path, "-o", tmp_path / "out")
    assert (result.exit_code, result.stdout, capfd.readouterr().err) == (2, "", "")
    (line,) = result.stderr.splitlines()
    assert "[red]night.mp4" in line
    assert cause in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "command",
    [
        *("", "analyze", "batch", "serve", "simulate", "clear-cache", "evaluate", "export"),
        "record",
        *("trends", "train", "train events", "train osa", "train posture", "train stager"),
    ],
)
def test_help_shows_no_python_types(command):
    text = run(*command.split(), "--help").stdout
    assert "Usage:" in text
    assert not re.search(r"[<>{}]|list\[|None|\[default", text)


def test_help_names_what_a_parameter_takes_and_nothing_for_a_switch():
    text = run("analyze", "--help").stdout
    assert "analyze [OPTIONS] FILE..." in text
    assert re.search(r"--scoring FILE +A technician", text)
    assert re.search(r"--stills +Show", text)


def test_a_name_cannot_break_the_line_or_steer_the_terminal():
    assert "a\\nb\\x1b[2J" in run("analyze", "a\nb\x1b[2J").stderr


@pytest.mark.parametrize(
    "camera", ["relay", *(pytest.param(name, marks=pytest.mark.slow) for name in ("lab", "home"))]
)
def test_a_simulated_video_shows_the_rate_in_its_truth(tmp_path, camera):
    result = run(
        "simulate", "-o", tmp_path / "a.mp4", "--minutes", 1, "--ahi", 0, "--camera", camera
    )
    assert result.exit_code == 0
    truth = json.loads((tmp_path / "a.truth.json").read_text())
    summary = somnocam.analyze(tmp_path / "a.mp4").summary
    assert summary["recording"]["duration_s"] == truth["duration_s"] == 60
    assert summary["breathing"]["rate_bpm"] == pytest.approx(truth["sleeper"]["rate_bpm"], rel=0.2)


def test_a_seed_gives_the_same_video_again(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run("simulate", "-o", tmp_path / f"{name}.mp4", "--minutes", 0.1, "--seed", seed)
    first, again, other = ((tmp_path / f"{name}.mp4").read_bytes() for name in "abc")
    assert first == again != other


@pytest.mark.parametrize("command", [["simulate"], ["train", "osa", "nights.csv"]])
def test_a_users_file_is_not_overwritten(tmp_path, command):
    (tmp_path / "night.mp4").write_text("mine")
    result = run(*command, "-o", tmp_path / "night.mp4")
    assert (result.exit_code, (tmp_path / "night.mp4").read_text()) == (2, "mine")
    assert "Choose another name" in result.stderr
