"""A batch that is run again, after its nights were added to, moved or replaced."""

import shutil

import pytest

import somnocam
from somnocam import InputError, OutputError
from somnocam.pipelines.page_updates import update_pages_after_removal
from somnocam.results.saving import delete_result
from tests.cards import cut
from tests.releases import unpack
from tests.sequences import belt, cohort_rows, oximeter, scoring

pytestmark = pytest.mark.usefixtures("quickly")


def manifest(folder, *rows, header="id,psg,scoring", name="nights.csv"):
    (folder / name).write_text("\n".join([header, *rows]))
    return folder / name


def statuses(cohort):
    return [outcome.status for outcome in cohort.outcomes]


def card_of(source, folder, *days):
    for day in days:
        cut(source, folder / f"record/202601{day}/23/00.mp4", day % 4 * 3, 40 + day % 4 * 3)
    return folder


def test_a_batch_keeps_what_was_added_and_its_table_follows(tmp_path):
    path = belt(tmp_path / "a.edf")
    out = tmp_path / "out"
    nights = manifest(tmp_path, "a,a.edf,")
    somnocam.batch(nights, out)
    additions = {"scoring": scoring(tmp_path / "a.csv"), "oximeter": oximeter(tmp_path / "o.csv")}
    headline = somnocam.analyze(path, out / "a.somnocam", **additions).verdict.headline
    assert "severe" in headline
    assert cohort_rows(out)["a"]["verdict"] == headline
    assert statuses(somnocam.batch(nights, out)) == ["skipped"]
    cohort = somnocam.batch(nights, out, hypopnea_rule=4)
    assert (statuses(cohort), cohort.rows[0]["verdict"]) == (["done"], headline)
    assert cohort.outcomes[0].summary["oximeter"]
    summary = somnocam.batch(nights, out, remove="oximeter").outcomes[0].summary
    assert (summary["oximeter"], bool(summary["scoring"])) == (None, True)


def test_a_manifest_overrules_a_correction_only_when_it_changes(tmp_path):
    path = belt(tmp_path / "a.edf")
    out = tmp_path / "out"
    nights = manifest(tmp_path, "a,a.edf,a.csv")

    def count():
        index = somnocam.batch(nights, out).outcomes[0].summary["scoring"]
        return index and index["event_count"]

    scoring(tmp_path / "a.csv")
    assert count() == 22
    somnocam.analyze(path, out / "a.somnocam", scoring=scoring(tmp_path / "b.csv", 120))
    assert count() == 11
    scoring(tmp_path / "a.csv", 240)
    assert count() == 6
    somnocam.analyze(out / "a.somnocam", remove="scoring")
    assert count() is None


def test_a_renamed_video_or_result_keeps_its_night_and_another_gets_its_own(clip, minute, tmp_path):
    videos = tmp_path / "videos"
    out = tmp_path / "out"
    videos.mkdir()
    shutil.copy(clip, videos / "a.mp4")
    somnocam.batch(videos, out, head="left")
    videos = videos.rename(tmp_path / "moved")
    (videos / "a.mp4").rename(videos / "b.mp4")
    cohort = somnocam.batch(videos, out)
    assert (statuses(cohort), cohort.rows[0]["result"]) == (["skipped"], "./a.somnocam")
    assert somnocam.load(out / "a.somnocam").summary["recording"]["sources"] == [f"{videos}/b.mp4"]
    (out / "a.somnocam").rename(out / "c.somnocam")
    assert somnocam.batch(videos, out).rows[0]["result"] == "./c.somnocam"

    shutil.copy(minute, videos / "c.mp4")
    for expected in (["skipped", "done"], ["skipped", "skipped"]):
        cohort = somnocam.batch(videos, out)
        assert statuses(cohort) == expected
        assert [row["result"] for row in cohort.rows] == ["./c.somnocam", "./c-2.somnocam"]


def test_a_second_batch_is_refused_while_one_runs_and_later_adds_to_the_table(tmp_path):
    belt(tmp_path / "a.edf"), belt(tmp_path / "b.edf", seed=1)
    out = tmp_path / "out"
    second = manifest(tmp_path, "b,b.edf,", name="more.csv")

    def meanwhile(_):
        with pytest.raises(OutputError, match="another batch"):
            somnocam.batch(second, out)
        refusals.append(True)

    refusals = []
    somnocam.batch(manifest(tmp_path, "a,a.edf,"), out, log=meanwhile)
    first = cohort_rows(out)["a"]
    somnocam.batch(second, out)
    assert (refusals, list(cohort_rows(out)), cohort_rows(out)["a"]) == ([True], ["b", "a"], first)


def test_two_peoples_cards_in_one_folder_stay_apart(minute, other_room, tmp_path):
    out = tmp_path / "out"
    somnocam.batch(card_of(minute, tmp_path / "A", 28, 29), out)
    second = somnocam.batch(card_of(other_room, tmp_path / "B", 29, 30), out)
    assert [row["id"] for row in second.rows] == ["camera-2_2026-01-29", "camera-2_2026-01-30"]
    assert statuses(somnocam.batch(card_of(other_room, tmp_path / "B", 31), out))[-1] == "done"
    assert statuses(somnocam.batch(tmp_path / "A", out)) == ["skipped", "skipped"]
    assert "2 nights" in (out / "trends.html").read_text()
    assert "3 nights" in (out / "trends-camera-2.html").read_text()


def test_a_night_that_is_partly_overwritten_keeps_its_result(minute, tmp_path):
    for number in range(2):
        cut(minute, tmp_path / f"card/20260130_2300{number}0.mp4", 9 * number, 9 * number + 9)
    card = card_of(minute, tmp_path / "card", 31)
    before = somnocam.batch(card, tmp_path / "out").rows[0]
    (card / "20260130_230000.mp4").unlink()
    after = somnocam.batch(card, tmp_path / "out", head="left").rows[0]
    assert after["duration_s"] == before["duration_s"]
    assert "no longer there" in after["reason"]


def test_the_pages_of_the_last_release_follow_a_night_and_only_older_models_are_done_again(
    tmp_path,
):
    stored = unpack(tmp_path)
    out = stored / "batch"
    first, second = sorted(out.glob("*.somnocam"))
    (tmp_path / "answers.csv").write_text("question,answer\nepworth,23\n")
    night = somnocam.analyze(first, questionnaire=tmp_path / "answers.csv")
    assert "daytime sleepiness" in (out / "trends.html").read_text()
    assert cohort_rows(out)[first.stem]["verdict"] == night.verdict.headline
    assert statuses(somnocam.batch(stored / "card", out)) == ["skipped", "done"]
    assert statuses(somnocam.batch(stored / "card", out)) == ["skipped", "skipped"]

    delete_result(first)
    update_pages_after_removal(first)
    assert list(cohort_rows(out)) == [second.stem]
    assert "daytime sleepiness" not in (out / "trends.html").read_text()


def test_trends_that_were_written_near_the_results_follow_them(tmp_path):
    path = belt(tmp_path / "a.edf")
    night = somnocam.analyze(path, tmp_path / "results/a-->.somnocam")
    near = tmp_path / "doctor.html"
    far = tmp_path / "sent/doctor.html"
    for page in (near, far):
        somnocam.trends(night, page)
    sent = far.read_text()
    kept = shutil.copy(near, tmp_path / "january.html")
    renamed = night.path.rename(tmp_path / "results/b.somnocam")
    somnocam.analyze(renamed, scoring=scoring(tmp_path / "a.csv"))
    assert "signs of severe" in near.read_text().casefold()
    assert "signs of severe" not in kept.read_text().casefold()
    assert (far.read_text(), "results" in sent.partition("</html>")[2]) == (sent, False)


def test_a_replaced_recordings_scoring_is_not_compared_with_the_earlier_result(tmp_path):
    scoring(tmp_path / "a.csv")
    nights = manifest(tmp_path, "a,a.edf,a.csv")
    for seed in (0, 1):
        belt(tmp_path / "a.edf", seed=seed)
        somnocam.batch(nights, tmp_path / "out")
    assert somnocam.evaluate(tmp_path / "out/a-2.somnocam", nights)["nights"] == 1
    with pytest.raises(InputError, match="no row for the recording"):
        somnocam.evaluate(tmp_path / "out/a.somnocam", nights)
