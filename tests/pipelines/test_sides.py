"""Choosing a side of a shared bed. Nothing of the other sleeper may count."""

import csv
import json
import re
import shutil

import pytest

import somnocam
from somnocam.errors import InputError
from somnocam.pipelines.review.log import ReviewLog
from somnocam.report import figures
from somnocam.report.page import render_report
from tests.commands import run
from tests.couples import measured_side, no_decoding
from tests.results import changed


@pytest.fixture(scope="module")
def nights(couple, tmp_path_factory):
    """The couple's result by its side, which is None before they have chosen."""
    folder = tmp_path_factory.mktemp("sides")
    sides = None, "left", "right"
    return {side: somnocam.analyze(couple, folder / str(side), side=side) for side in sides}


def copy_of(night, folder):
    return shutil.copytree(night.path, folder)


def stored_side(folder):
    return measured_side(somnocam.load(folder).summary)


def own_marks(night):
    return [item.mark.onset_s for item in ReviewLog(night).items("AB") if not item.detected]


def add_mark(night, onset_s):
    log = ReviewLog(night)
    log.act("AB", "add", f"at-{onset_s}", None, onset_s=onset_s, duration_s=10, type="apnea")
    return log


def test_the_terminal_says_how_to_choose_and_choosing_decodes_nothing(couple, tmp_path):
    folder = tmp_path / "night"
    asked = run("analyze", couple, "-o", folder).output
    assert asked.startswith("Two people are in view: choose your side")
    assert f"If you are at the left, run: somnocam analyze {folder} --side left" in asked
    assert "Breathing rate" not in asked
    for side, other in (("left", "right"), ("RIGHT", "left")):
        with no_decoding():
            printed = run("analyze", folder, "--side", side).output
        assert stored_side(folder) == side.lower()
        assert f"the sleeper at the {side.lower()} of the picture was followed" in printed
        assert f"sleeps at the {other} of the picture, and was left out" in printed


def test_the_terminal_says_how_to_claim_a_lone_sleeper_on_the_other_side(partner_alone, tmp_path):
    printed = run("analyze", partner_alone, "-o", tmp_path, "--side", "left").output
    assert f"If that is you, run: somnocam analyze {tmp_path} --remove side" in printed
    with no_decoding():
        run("analyze", tmp_path, "--remove", "side")
    assert stored_side(tmp_path) == "right"


def test_a_batch_takes_a_side_from_its_manifest_or_else_its_option(couple, tmp_path, quickly):
    manifest = tmp_path / "nights.csv"
    manifest.write_text(f"id,video,side\na,{couple},Left\nb,{couple},\n")

    def rates_after(*options):
        printed = run("batch", manifest, "-o", tmp_path / "out", *options).output
        with (tmp_path / "out/cohort.csv").open(encoding="utf-8-sig") as table:
            rates = [row["breathing_rate_bpm"] for row in csv.DictReader(table)]
        analysed = int(re.search(r"(\d) analysed", printed)[1])
        return analysed, [round(float(rate)) if rate else None for rate in rates]

    assert rates_after() == (2, [12, None])
    with no_decoding():
        assert rates_after("--side", "right") == (1, [12, 20])
        somnocam.analyze(tmp_path / "out/a.somnocam", side="right")
        assert rates_after("--side", "right") == (0, [20, 20])

    manifest.write_text(f"video,side\n{couple},window\n")
    with pytest.raises(InputError, match=r"line 2.*side is 'window'"):
        somnocam.batch(manifest, tmp_path / "out")


def test_training_on_a_shared_bed_needs_the_side(couple, tmp_path):
    labels = tmp_path / "labels.csv"
    labels.write_text("start_s,posture\n0,supine\n30,left\n")
    command = "train", "posture", labels, "--video", couple, "-o", tmp_path / "model.npz"
    assert "on which side" in run(*command).output
    assert "no bed was found" in run(*command, "--side", "left").output


def test_a_review_counts_only_for_its_own_sleeper_and_comes_back_with_them(nights, tmp_path):
    folder = copy_of(nights["left"], tmp_path / "night")
    left_log = add_mark(somnocam.load(folder), 10)

    right = somnocam.analyze(folder, side="right")
    assert ReviewLog(right).reviews == {}
    assert "another sleeper" in right.verdict.notes[0]
    with pytest.raises(InputError, match="analysed again"):
        ReviewLog(right).act("AB", "finish", "late", None, timeline=left_log.timeline)
    add_mark(right, 30)

    assert own_marks(somnocam.analyze(folder, remove="side")) == []
    assert own_marks(somnocam.analyze(folder, side="left")) == [10]
    assert own_marks(somnocam.analyze(folder, bed=(96, 0, 96, 108), remove="side")) == [30]
    assert own_marks(somnocam.analyze(folder, bed=(0, 0, 96, 108))) == [10]


def test_a_review_from_before_sleepers_were_told_apart_is_given_to_neither(nights, tmp_path):
    folder = copy_of(nights["left"], tmp_path / "night")
    older = somnocam.load(folder).summary.copy()
    del older["in_view"]
    (folder / "summary.json").write_text(json.dumps(older))
    add_mark(somnocam.load(folder), 10)
    night = somnocam.analyze(folder, side="right")
    assert own_marks(night) == []
    assert "kept, and not counted" in night.verdict.notes[0]


def test_a_change_of_side_leaves_the_files_of_that_side_alone(nights, tmp_path):
    folder = copy_of(nights["left"], tmp_path / "night")
    somnocam.analyze(folder, side="right")
    for path in nights["right"].path.iterdir():
        assert (folder / path.name).read_bytes() == path.read_bytes(), path.name
    assert len(list(folder.iterdir())) == len(list(nights["right"].path.iterdir()))


def test_a_partners_night_is_neither_pooled_nor_taken_for_a_copy(nights, tmp_path):
    with pytest.raises(InputError, match="left and right are of two sleepers"):
        somnocam.trends([nights["left"], nights["right"]])
    twice = somnocam.trends([nights["left"], copy_of(nights["left"], tmp_path / "again")])
    assert "counts once" in twice["left_out"][0]


def test_the_trends_say_when_nights_follow_different_sides(nights, tmp_path):
    for day, side in enumerate(["left", "right"], 1):
        night = changed(nights[side], recording={"start": f"2026-02-0{day}T23:00:00"})
        folder = copy_of(night, tmp_path / f"night{day}")
        (folder / "summary.json").write_text(json.dumps(night.summary))
    (note,) = somnocam.trends(tmp_path, tmp_path / "trends.html")["left_out"]
    assert "the left in night1; the right in night2" in note
    assert note in (tmp_path / "trends.html").read_text("utf-8")


@pytest.mark.paints
def test_the_report_has_a_plan_and_nothing_else_until_a_side_is_chosen(nights):
    def page_and_labels(side):
        night = somnocam.load(nights[side].path)
        (axes,) = figures.plot_breathing_map(night).axes
        labels = sorted(text.get_text()[2:] for text in axes.texts)
        return render_report(night, night.verdict), labels

    page, labels = page_and_labels(None)
    assert re.findall("<h2>(.*)</h2>", page) == ["Who is in view"]
    assert labels == ["Not measured", "Not measured"]
    page, labels = page_and_labels("left")
    assert re.findall("<h2>(.*)</h2>", page)[0] == "Whose breathing was followed"
    assert page.count("Somebody else sleeps at the right of the picture, and was left out.") == 1
    assert labels == ["Followed", "Not measured"]
