"""Random sequences of what users do. Nothing is lost, no mark moves, and all pages agree."""

import errno
import html
import os
import re
import shutil
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

import somnocam
from somnocam import OutputError
from somnocam.core.settings import NightSettings
from somnocam.pipelines.page_updates import update_pages, update_pages_after_removal
from somnocam.pipelines.review.log import ReviewLog
from somnocam.results.saving import delete_result
from somnocam.storage import atomic
from tests import sequences
from tests.cards import put
from tests.conftest import CASES
from tests.sequences import cohort_rows

FILMED = datetime(2026, 2, 2, 23)
FILM = "20260202_230000_night.mp4"
FILMED_FPS = 10
FILMED_S = 40
NIGHTS = st.sampled_from(["one", "two", "film", "film"])
ADDITIONS = st.sampled_from(["scoring", "oximeter", "questionnaire"])
PICTURE_SETTINGS = st.sampled_from(
    [
        {"fps": 8},
        {"fps": 12.5},
        {"since": FILMED + timedelta(seconds=12)},
        {"until": FILMED + timedelta(seconds=26)},
        {"bed": (20, 10, 150, 90)},
        {"stills": True},
    ]
)


@dataclass
class Expected:
    """What a night must hold. `marks` are by their notes, in the file's own seconds."""

    source: Path
    result: Path
    settings: dict = field(default_factory=dict)
    marks: dict = field(default_factory=dict)

    def shown_s(self, file_s):
        """Return where a moment of the file lies on the result's clock."""
        skipped = self.settings.get("since", FILMED) - FILMED
        return file_s * FILMED_FPS / self.settings.get("fps", FILMED_FPS) - skipped.total_seconds()


class Users(RuleBasedStateMachine):
    """Two belts of the same name and size, and a video. Each has a result from the start."""

    def __init__(self, begun, root):
        super().__init__()
        self.numbers = count()
        self.root = shutil.copytree(begun, root)

    @initialize()
    def begin(self):
        sources = {"one": "one/night.edf", "two": "two/night.edf", "film": f"film/{FILM}"}
        self.nights = {
            name: Expected(self.root / source, self.root / f"out/{name}.somnocam")
            for name, source in sources.items()
        }

    def analyse(self, name, remove=None, **given):
        night = self.nights[name]
        somnocam.analyze(night.source, night.result, workers=1, remove=remove, **given)
        night.settings.pop(remove, None)
        night.settings |= given

    def addition(self, name, kind):
        return (
            CASES / "answers.csv" if kind == "questionnaire" else self.root / f"{name}/{kind}.csv"
        )

    @rule(name=NIGHTS, kind=ADDITIONS)
    def add(self, name, kind):
        self.analyse(name, **{kind: self.addition(name, kind)})

    @rule(name=NIGHTS, data=st.data())
    def remove(self, name, data):
        self.analyse(name, remove=data.draw(st.sampled_from([*self.nights[name].settings, "bed"])))

    @rule(name=NIGHTS, tag=st.sampled_from(["splint", "wine"]))
    def tag(self, name, tag):
        night = self.nights[name]
        somnocam.analyze(night.result, tags=tag)
        night.settings["tags"] = tuple(dict.fromkeys([*night.settings.get("tags", ()), tag]))

    @rule(given=PICTURE_SETTINGS)
    def analyse_again(self, given):
        self.analyse("film", **given)

    @rule(name=NIGHTS, file_s=st.integers(2, 34), finishes=st.booleans())
    def review(self, name, file_s, finishes):
        expected = self.nights[name]
        night = somnocam.load(expected.result)
        onset_s = expected.shown_s(file_s)
        if not 0 <= onset_s < night.summary["recording"]["duration_s"] - 3:
            return
        note = f"{name} {next(self.numbers)}"
        book = ReviewLog(night)
        book.act("A", "reopen", f"before {note}", None)
        book.act("A", "add", note, None, onset_s=onset_s, duration_s=2, type="apnea", note=note)
        if finishes:
            book.act("A", "finish", f"after {note}", None)
        update_pages(night, night.verdict)
        expected.marks[note] = file_s

    @rule(name=NIGHTS, other=NIGHTS)
    def choose_the_wrong_folder(self, name, other):
        if name != other:
            with pytest.raises(OutputError, match="another recording"):
                somnocam.analyze(self.nights[name].source, self.nights[other].result)

    @rule()
    def batch(self):
        rows = [f"{name},{night.source}" for name, night in self.nights.items()]
        (self.root / "nights.csv").write_text("\n".join(["id,video", *rows]))
        cohort = somnocam.batch(self.root / "nights.csv", self.root / "out")
        results = [self.root / "out" / row["result"] for row in cohort.rows]
        assert results == [night.result for night in self.nights.values()]

    @rule()
    def move_everything(self):
        old = self.root
        self.root = self.root.rename(f"{self.root}+")
        for night in self.nights.values():
            night.source = self.root / night.source.relative_to(old)
            night.result = self.root / night.result.relative_to(old)

    @rule(name=NIGHTS)
    def rename_the_recording(self, name):
        night = self.nights[name]
        night.source = night.source.rename(night.source.with_stem(f"{night.source.stem}x"))

    @rule(name=NIGHTS)
    def rename_the_result(self, name):
        night = self.nights[name]
        night.result = night.result.rename(night.result.with_stem(f"{night.result.stem}x"))

    @rule(name=NIGHTS)
    def delete_and_start_again(self, name):
        night = self.nights[name]
        delete_result(night.result)
        update_pages_after_removal(night.result)
        assert name not in cohort_rows(self.root / "out")
        self.nights[name] = Expected(night.source, self.root / f"out/{name}.somnocam")
        self.batch()
        self.write_trends()

    @rule(name=NIGHTS, given=PICTURE_SETTINGS, moves=st.integers(0, 7))
    def fill_the_disk(self, name, given, moves):
        night = self.nights[name]
        move = atomic.move_with_retries
        left = iter(range(moves))

        def failing(source, target, **options):
            if night.result in target.parents and next(left, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")
            move(source, target, **options)

        given = given if name == "film" else {"scoring": self.addition(name, "scoring")}
        with (
            patch.object(atomic, "move_with_retries", failing),
            pytest.raises(OutputError, match="is full"),
        ):
            somnocam.analyze(night.source, night.result, **given)

    def write_trends(self):
        results = [self.nights[name].result for name in ("one", "film")]
        somnocam.trends(results, self.root / "out/trends.html")

    @invariant()
    def nothing_is_lost_or_moved_and_all_pages_agree(self):
        rows = cohort_rows(self.root / "out")
        for name, expected in self.nights.items():
            night = somnocam.load(expected.result)
            assert_holds_its_settings(night, expected)
            assert_holds_its_marks(night, expected)
            assert headline_on(night.path / "report.html") == night.verdict.headline
            assert rows[name]["verdict"] == night.verdict.headline
        pooled = somnocam.trends([self.nights[name].result for name in ("one", "film")])["pooled"]
        assert headline_on(self.root / "out/trends.html") == pooled["verdict"]["headline"]


def headline_on(page):
    return html.unescape(re.search("<h1>(.*?)</h1>", page.read_text("utf-8"))[1])


def assert_holds_its_settings(night, expected):
    stored = NightSettings.of(night.summary).given()
    if "scoring" in stored:  # it gets an offset when the night begins elsewhere
        stored.pop("offset", None)
    if night.summary["questionnaire"]:
        stored["questionnaire"] = True
    assert stored.keys() == expected.settings.keys()
    for name in stored.keys() & {"fps", "since", "until", "bed", "tags"}:
        assert stored[name] == expected.settings[name]
    assert bool(night.summary["provenance"]["added"].get("scoring")) == ("scoring" in stored)
    if night.source == "psg":
        assert bool(night.summary["scoring"]) == ("scoring" in stored)
    assert bool(night.summary["oximeter"]) == ("oximeter" in stored)


def assert_holds_its_marks(night, expected):
    shown = {i.mark.note: i.mark.onset_s for i in ReviewLog(night).items("A") if i.mark.note}
    assert shown.keys() <= expected.marks.keys()
    for note, file_s in expected.marks.items():
        onset_s = expected.shown_s(file_s)
        if 0 <= onset_s < night.summary["recording"]["duration_s"] - 4:
            assert shown[note] == pytest.approx(onset_s, abs=0.15)
        elif not -4 < onset_s < night.summary["recording"]["duration_s"]:
            assert note not in shown


@pytest.mark.usefixtures("quickly")
@pytest.mark.slow
def test_any_sequence_of_steps(clip, tmp_path):
    begun = tmp_path / "begun"
    sequences.belt(begun / "one/night.edf")
    sequences.belt(begun / "two/night.edf", seed=1)
    put(begun / f"film/{FILM}", clip.read_bytes())
    for name, start in (("one", sequences.START), ("two", sequences.START), ("film", FILMED)):
        sequences.scoring(
            begun / f"{name}/scoring.csv", 60, FILMED_S + 1 if name == "film" else 1300
        )
        sequences.oximeter(begun / f"{name}/oximeter.csv", start=start)
    (begun / "nights.csv").write_text(
        f"id,video\none,one/night.edf\ntwo,two/night.edf\nfilm,film/{FILM}"
    )
    somnocam.batch(begun / "nights.csv", begun / "out")
    somnocam.trends(
        [begun / "out/one.somnocam", begun / "out/film.somnocam"], begun / "out/trends.html"
    )
    roots = (tmp_path / str(number) for number in count())
    run_state_machine_as_test(
        lambda: Users(begun, next(roots)),
        settings=settings(
            max_examples=int(os.environ.get("SOMNOCAM_EXAMPLES", "9")),
            stateful_step_count=20,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        ),
    )
