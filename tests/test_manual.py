"""The manual: its examples run, its links lead somewhere, and its reference is current."""

import re
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

import somnocam
from tests.commands import run
from tests.conftest import ROOT
from tests.examples import command_for, run_program, write_stand_ins
from tests.samples import reuse_osa_result
from tests.sleepers import breathing, write_edf
from tools import reference

MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# These need a camera or a cluster, or never end, so their options are only parsed.
NOT_RUN = {"serve", "record", "--scheduler"}
# The name under which each page's examples use the table that it shows.
TABLES = {"home.md": "answers.csv", "lab.md": "nights.csv", "formats.md": "scoring.csv"}


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def commands_of(page):
    """Return the words after `somnocam` in each of a page's command lines."""
    script = "".join(code_blocks(page, "sh"))
    lines = re.findall(r"^somnocam (.*)", script, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def runnable_commands_of(page):
    return [words for words in commands_of(page) if NOT_RUN.isdisjoint(words)]


def anchors_of(page):
    """Return the anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_manual_is_short():
    assert sum(len(page.read_text("utf-8").split()) for page in MANUAL) <= 17_000


def test_the_reference_is_current():
    stored = reference.PAGE.read_text("utf-8")
    assert stored == reference.render_reference(), "Run: python -m tools.reference"


def test_a_key_without_a_description_is_named():
    @dataclass
    class Row:
        """A row.

        Attributes
        ----------
        onset_s
            When it begins.
        """

        onset_s: float
        depth: float

    with pytest.raises(ValueError, match="Describe `depth`"):
        reference.key_rows(Row)


def test_every_link_leads_to_a_file_and_a_heading():
    pages = [*MANUAL, ROOT / "CHANGELOG.md", *ROOT.glob("somnocam/**/*.md")]
    broken = []
    for page in pages:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose_of(page)):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken, "\n".join(broken)


def test_every_page_and_picture_is_linked():
    text = "".join(prose_of(page) for page in MANUAL)
    linked = {Path(name).name for name in re.findall(r"\]\(([^)#]+)", text)}
    assert {path.name for path in (ROOT / "docs").iterdir()} <= linked


def test_the_pages_that_the_code_names_exist():
    named = set()
    for pattern in ("*.py", "*.js", "*.html"):
        for path in (ROOT / "somnocam").rglob(pattern):
            named.update(re.findall(r"docs/\w+\.md", path.read_text("utf-8")))
    assert "docs/reference.md" in named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_modules_that_the_method_names_exist():
    modules = re.findall(r"`([\w/]+\.py)`", prose_of(ROOT / "docs/method.md"))
    assert len(modules) > 10
    assert [name for name in modules if not (ROOT / "somnocam" / name).exists()] == []


def test_every_command_line_is_understood():
    lines = [words for page in MANUAL for words in commands_of(page)]
    assert len(lines) > 15
    for words in lines:
        command, rest = command_for(words)
        assert command.make_context(words[0], rest).args == []


@pytest.fixture(scope="module")
def stand_ins(tmp_path_factory, clip):
    """A folder with a small file for each name that the examples use."""
    folder = write_stand_ins(tmp_path_factory.mktemp("examples"), clip)
    studies = ["result,scoring,person"]
    for person in range(3):
        dips_s = range(60 + person, 1260, 90)
        belt = write_edf(folder / f"{person}.edf", Thorax=breathing(1320, 4, dips=dips_s))
        somnocam.analyze(belt, folder / f"{person}.somnocam")
        events = [f"{onset_s},20,Hypopnea" for onset_s in dips_s]
        (folder / f"{person}.csv").write_text("\n".join(["onset_s,duration_s,type", *events]))
        studies.append(f"{person}.somnocam,{person}.csv,{person}")
    (folder / "studies.csv").write_text("\n".join(studies))
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", list(filter(runnable_commands_of, MANUAL)), ids=lambda page: page.name
)
def test_the_commands_run(page, stand_ins, tmp_path, monkeypatch, quickly):
    monkeypatch.chdir(shutil.copytree(stand_ins, tmp_path / "home"))
    for table in code_blocks(page, "csv"):
        Path(TABLES[page.name]).write_text(table)
    for words in runnable_commands_of(page):
        done = run(*words)
        assert done.exit_code == 0, (words, done.output)


def test_the_worked_example_prints_what_the_page_shows(osa_night, tmp_path, monkeypatch, capsys):
    (page,) = (page for page in MANUAL if code_blocks(page, "python"))
    reuse_osa_result(monkeypatch, osa_night)
    shutil.copytree(ROOT / "sample_videos", tmp_path / "sample_videos")
    monkeypatch.chdir(tmp_path)
    names = run_program("\n".join(code_blocks(page, "python")))
    assert capsys.readouterr().out == "".join(code_blocks(page, "text"))
    assert len(names["raw"].annotations) == len(names["events"]) > 18
