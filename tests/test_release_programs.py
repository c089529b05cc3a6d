"""The programs in earlier releases' manuals still run."""

import inspect
import json
import re
import shlex
import shutil

import matplotlib
import pytest
import typer.main
from matplotlib import pyplot

import somnocam
from somnocam.cli import app
from tests.commands import run
from tests.conftest import ROOT, STORED
from tests.releases import unpack

INTERFACES = json.loads((STORED / "interfaces.json").read_bytes())
_PARTS = re.split(r"^## (.*)$", (STORED / "programs.md").read_text("utf-8"), flags=re.M)
PAGES = dict(zip(_PARTS[1::2], _PARTS[2::2], strict=True))


def python_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", PAGES[page], re.S))


def commands_of(page):
    text = PAGES[page].replace("\\\n", "").replace("E:\\", "CARD")
    return [shlex.split(line, comments=True) for line in re.findall(r"^somnocam (.*)", text, re.M)]


def command_for(words):
    """Return the command that the first words name, and the words after those."""
    command, rest = typer.main.get_command(app), list(words)
    while hasattr(command, "commands"):
        command = command.commands[rest.pop(0)]
    return command, rest


@pytest.fixture
def home(tmp_path, monkeypatch, quickly):
    """A current folder with a file for each name that the manuals use."""
    stored = unpack(tmp_path / "stored")
    inputs = stored / "inputs"
    folder = tmp_path / "home"
    (folder / "videos").mkdir(parents=True)
    shutil.copytree(stored / "card", folder / "CARD")
    for name in ("night.mp4", "monday.mp4"):
        shutil.copy(inputs / "20260131_223200.mp4", folder / name)
    for name, source in {
        "night.edf": inputs / "psg.edf",
        "night.xml": inputs / "events.csv",  # a scoring is known by its content
        "monday.csv": inputs / "ring.csv",
        "answers.csv": inputs / "answers.csv",
        "videos/night.mp4": next((stored / "card").rglob("*.mp4")),
    }.items():
        shutil.copy(source, folder / name)
    (folder / "nights.csv").write_text("video,psg,scoring\nnight.mp4,night.edf,night.xml\n")
    monkeypatch.chdir(folder)
    matplotlib.use("agg")
    yield folder
    pyplot.close("all")


@pytest.mark.parametrize("release", INTERFACES)
def test_every_option_name_and_keyword_is_still_there(release):
    then = INTERFACES[release]
    for name, options in then["commands"].items():
        command, _ = command_for(name.split())
        now = {option for each in command.params for option in (*each.opts, *each.secondary_opts)}
        assert set(options.split()) <= now, name
    assert set(then["names"].split()) <= set(somnocam.__all__)
    for name, keywords in then["keywords"].items():
        now = inspect.signature(getattr(somnocam, name)).parameters
        assert set(keywords.split()) <= now.keys(), name


def test_every_command_line_is_still_understood():
    """The lines are only parsed, because some of them name a camera or a cluster."""
    lines = [words for page in PAGES for words in commands_of(page)]
    assert len(lines) > 50
    for words in lines:
        command, rest = command_for(words)
        assert command.make_context(words[0], rest).args == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        "025f593 README.md",
        "025f593 docs/usage.md",
        "624180e README.md",
        "624180e docs/python.md",
    ],
)
def test_the_python_programs_run(page, home, capsys):
    if "sample_videos" in python_of(page):
        shutil.copytree(ROOT / "sample_videos", home / "sample_videos")
    exec(python_of(page), {})
    assert "severe" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "count"),
    [
        ("025f593 docs/lab.md", 5),
        ("624180e docs/batch.md", 2),
        ("624180e docs/home.md", 4),
    ],
)
def test_the_commands_that_need_only_these_files_run(page, count, home):
    absent = re.compile(r"serve|record|train|--scheduler|\.(xlsx|awd|rml)|bed\.csv|a\.edf|\.npz")
    lines = [words for words in commands_of(page) if not absent.search(" ".join(words))]
    assert len(lines) == count
    for words in lines:
        done = run(*words)
        assert done.exit_code == 0, (words, done.stderr)
