"""Marks stay on their pictures, or on their PSG's samples, whatever the next analysis is."""

import json
import secrets
import shutil
from dataclasses import replace
from datetime import datetime, time

import cv2
import numpy as np
import pytest

import somnocam
from somnocam import Event, InputError, OutputError
from somnocam.pipelines.clips.cutter import ClipCutter
from somnocam.pipelines.review.log import ReviewError, ReviewLog
from somnocam.pipelines.review.retiming import record_review_timeline
from somnocam.results.folder import REVIEWS, salvage_result
from tests import films
from tests.conftest import STORED
from tests.releases import unpack
from tests.service.browsing import csv_rows
from tests.sleepers import breathing, oxygen, write_edf

START = datetime(2026, 1, 31, 23, 10)


def opened(folder):
    return ReviewLog(somnocam.load(folder))


def act(log, op, key=None, who="A", **changes):
    return log.act(who, op, secrets.token_hex(4), key, **changes)


def decided(log, who="A"):
    return [item.mark for item in log.items(who) if item.mark.verdict != "pending"]


def mark_pictures(folder, *times_s, name="apnea", duration_s=2):
    """Add marks whose notes say what the clock in the picture reads at their onset."""
    log = opened(folder)
    for time_s in times_s:
        note = str(clock_at(log, time_s))
        act(log, "add", onset_s=time_s, duration_s=duration_s, type=name, note=note)


def clock_at(log, time_s):
    picture = ClipCutter(log.night.path, log.night.summary).picture(time_s)
    return float(films.time_shown(cv2.resize(picture, (films.WIDTH, 1))[0]))


def pictures_marked(folder):
    """Check that each mark is on the picture that its note names, and return the notes."""
    log = opened(folder)
    for mark in decided(log):
        assert clock_at(log, mark.onset_s) == pytest.approx(float(mark.note), abs=0.35)
    return [round(float(mark.note)) for mark in decided(log)]


def as_of_release_0_2(folder):
    """Take out of a result and its log what that release did not store."""
    summary = json.loads((folder / "summary.json").read_bytes())
    for name in ("identities", "source_starts_s", "added"):
        del summary["provenance"][name]
    (folder / "summary.json").write_text(json.dumps(summary))
    log_as_format_1(folder)


def log_as_format_1(folder):
    lines = map(json.loads, (folder / REVIEWS).read_text().splitlines())
    actions = [line | {"format_version": 1} for line in lines if line["op"] != "timeline"]
    for action in actions:
        del action["timeline"]
        action.pop("part", None)
    (folder / REVIEWS).write_text("".join(json.dumps(action) + "\n" for action in actions))


def retimed(night, *, skipped_s=0.0, scale=1.0, events=None):
    """The same video, as an analysis from a later moment or at another frame rate would see it."""

    def moved(time_s):
        return round(time_s * scale - skipped_s, 3)

    summary = json.loads(json.dumps(night.summary))
    summary["recording"]["duration_s"] = moved(summary["recording"]["duration_s"])
    summary["provenance"]["source_starts_s"] = [-skipped_s]
    summary["provenance"]["settings"]["fps"] = 10 / scale
    if events is None:
        events = [
            replace(each, onset_s=moved(each.onset_s), duration_s=round(each.duration_s * scale, 3))
            for each in night.events
            if moved(each.onset_s) >= 0
        ]
    landmarks = [each._replace(time_s=moved(each.time_s)) for each in night.landmarks]
    return replace(night, summary=summary, events=tuple(events), landmarks=landmarks)


def breathing_items(items):
    return [item for item in items if item.original_family == "respiratory"]


@pytest.fixture(scope="module")
def uneven(tmp_path_factory):
    """Ten frames a second, then five, then ten, with B-frames in closed GOPs."""
    times_s = [*np.arange(0, 25, 0.1), *np.arange(25, 55, 0.2), *np.arange(55, 70, 0.1)]
    path = tmp_path_factory.mktemp("uneven") / "uneven.mp4"
    tuning = {"x264-params": "keyint=25:scenecut=0"}
    return films.write_video(path, films.clock_pictures(times_s), tuning=tuning)


@pytest.fixture(scope="module")
def segments(tmp_path_factory):
    return sorted(films.segmented_night(tmp_path_factory.mktemp("card")).iterdir())


@pytest.fixture(scope="module")
def calm_night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calm")
    return somnocam.analyze(write_edf(folder / "a.edf", Thorax=breathing(1560)), folder / "r")


@pytest.fixture(scope="module")
def severe_night(tmp_path_factory):
    """Six minutes of video, with a pause of 16 s in every 40 s."""

    def depth(time_s):
        return 0.02 if time_s > 40 and 20 < time_s % 40 < 36 else 0.8

    folder = tmp_path_factory.mktemp("severe")
    video = films.write_video(folder / "a.mp4", films.breathing_pictures(360, depth=depth))
    return somnocam.analyze(video, folder / "r")


@pytest.fixture
def log(result):
    return opened(result)


def test_marks_stay_on_their_pictures_at_another_frame_rate_and_window(uneven, tmp_path):
    folder = somnocam.analyze(uneven, tmp_path / "r").path
    mark_pictures(folder, 5, 40, 62)
    somnocam.analyze(uneven, folder, fps=8)
    assert pictures_marked(folder) == [5, 40, 62]
    mark_pictures(folder, 20)
    somnocam.analyze(uneven, folder, start=START, since="23:10:12", timezone="+02:00")
    assert pictures_marked(folder) == [16, 40, 62]
    assert "1 mark on time" in opened(folder).notes[0]
    somnocam.analyze(uneven, folder, since="23:10:38", remove="fps")
    assert pictures_marked(folder) == [40, 62]
    somnocam.analyze(uneven, folder, remove=["since", "start", "timezone"])
    assert (pictures_marked(folder), opened(folder).notes) == ([5, 16, 40, 62], [])


@pytest.mark.parametrize("is_old", [False, True])
def test_marks_stay_on_their_pictures_with_more_or_fewer_segments(segments, tmp_path, is_old):
    folder = somnocam.analyze(segments[1:], tmp_path / "r").path
    mark_pictures(folder, 5, 40)
    if is_old:
        as_of_release_0_2(folder)
    somnocam.analyze(segments, folder)
    assert pictures_marked(folder) == [22, 57]
    mark_pictures(folder, 3)
    somnocam.analyze(segments[::2], folder, fps=12)
    assert pictures_marked(folder) == [3, 57]
    somnocam.analyze(segments, folder, remove="fps")
    assert pictures_marked(folder) == [3, 22, 57]


def test_an_event_is_not_stretched_over_a_file_that_is_put_into_it(segments, tmp_path):
    parts = [shutil.copy(path, tmp_path / f"part{n}.mp4") for n, path in enumerate(segments)]
    folder = somnocam.analyze(parts[::2], tmp_path / "r").path
    mark_pictures(folder, 10, duration_s=10)
    somnocam.analyze(parts, folder)
    assert pictures_marked(folder) == [10]
    assert decided(opened(folder))[0].duration_s == pytest.approx(7, abs=0.2)


@pytest.mark.parametrize(("skipped_s", "scale"), [(0, 1.25), (300, 1)])
def test_a_settled_review_keeps_its_events(log, skipped_s, scale):
    first, *others = breathing_items(log.items("A"))
    for who in "AB":
        act(log, "accept", [item.key for item in (first, *others)], who)
    act(log, "reject", others[-1].key, "B")
    act(log, "add", onset_s=1490, duration_s=15, type="central_apnea")
    for who in "AB":
        act(log, "finish", who=who)
    for topic in log.compare_finished():
        if topic.is_disputed:
            log.settle("A", topic.key, topic.key, "B")
    settled = [item.mark for item in breathing_items(log.final_items())]
    kept = [
        pytest.approx(mark.onset_s * scale - skipped_s, abs=0.01)
        for mark in settled
        if mark.verdict == "accepted" and mark.onset_s > skipped_s
    ]
    # The new analysis finds other edges, and an event where the rejected mark was.
    night = retimed(log.night, skipped_s=skipped_s, scale=scale)
    events = [replace(event, onset_s=event.onset_s + 1) for event in night.events]
    events.append(Event(1491 * scale - skipped_s, 14, "hypopnea"))
    final = breathing_items(ReviewLog(replace(night, events=events)).final_items())
    assert [item.mark.onset_s for item in final if item.mark.verdict != "rejected"] == kept


def test_a_mark_does_not_pass_to_the_event_that_now_has_its_seconds(log):
    first = breathing_items(log.items("A"))[0].detected
    events = [replace(first, onset_s=100), replace(first, onset_s=200)]
    before = ReviewLog(replace(log.night, events=events))
    act(before, "reject", before.items("A")[0].key)
    act(before, "accept", before.items("A")[1].key)
    later = ReviewLog(retimed(before.night, skipped_s=100, events=[events[0]]))
    assert [(mark.onset_s, mark.verdict) for mark in decided(later)] == [
        (0, "rejected"),
        (100, "accepted"),
    ]
    act(later, "edit", later.items("A")[1].key, note="Seen again")
    marks = [(mark.onset_s, mark.verdict, mark.note) for mark in decided(ReviewLog(before.night))]
    assert marks == [(100, "rejected", ""), (200, "accepted", "Seen again")]


def test_undo_and_notes_keep_what_lies_outside_the_window(log):
    span = act(log, "add", onset_s=200, duration_s=200, type="unusable").key
    early = act(log, "add", onset_s=5, duration_s=10, type="apnea").key
    act(log, "edit", early, onset_s=8)
    later = ReviewLog(retimed(log.night, skipped_s=300))
    assert [(mark.onset_s, mark.end_s) for mark in decided(later)] == [(0, 100)]
    act(later, "undo")
    act(later, "edit", span, note="A cat")
    marks = [(mark.onset_s, mark.end_s, mark.note) for mark in decided(ReviewLog(log.night))]
    assert marks == [(5, 15, ""), (200, 400, "A cat")]


def test_an_action_on_the_seconds_of_an_earlier_analysis_is_refused(log):
    span = {"onset_s": 5, "duration_s": 10, "type": "apnea", "timeline": log.timeline}
    log.act("A", "add", "saved", None, **span)
    later = ReviewLog(retimed(log.night, scale=1.25))
    later.act("A", "add", "saved", None, **span)
    with pytest.raises(ReviewError, match="analysed again"):
        later.act("A", "add", "late", None, **span)
    assert len(decided(later)) == 1


def test_marks_on_a_psgs_channels_follow_its_clock(minute, tmp_path):
    def exported():
        path = somnocam.export(folder, tmp_path / "events.csv", reviewed=True).path
        rows = csv_rows(path.read_bytes())
        names = "desaturation", "apnea"
        return [(row["type"], float(row["onset_s"])) for row in rows if row["type"] in names]

    psg = write_edf(tmp_path / "psg.edf", Thorax=breathing(300), SpO2=oxygen(300, [130]))
    folder = somnocam.analyze(minute, tmp_path / "r", psg=psg, offset=100).path
    log = opened(folder)
    (fall,) = (item for item in log.items("A") if item.family == "desaturation")
    act(log, "accept", fall.key)
    act(log, "add", onset_s=40, duration_s=10, type="apnea")
    on_the_psg = "desaturation", fall.mark.onset_s + 100
    assert exported() == [on_the_psg, ("apnea", 140)]
    somnocam.analyze(minute, folder, offset=90)
    assert exported() == [("desaturation", on_the_psg[1]), ("apnea", 130)]
    assert [mark.onset_s for mark in decided(opened(folder))] == [fall.mark.onset_s + 10, 40]

    other = write_edf(tmp_path / "other.edf", Thorax=breathing(300, seed=1), SpO2=oxygen(300, []))
    somnocam.analyze(minute, folder, psg=other, offset=90)
    assert exported() == [("apnea", 130)]


@pytest.mark.parametrize("age", ["today", "old log", "old log and result"])
def test_a_review_does_not_count_on_another_recording(log, calm_night, tmp_path, age):
    act(log, "accept", [item.key for item in breathing_items(log.items("A"))])
    act(log, "finish")
    other = shutil.copytree(calm_night.path, tmp_path / "other")
    shutil.copy(log.night.path / REVIEWS, other)
    if age != "today":
        (log_as_format_1 if age == "old log" else as_of_release_0_2)(other)
    assert somnocam.load(other).verdict.grade == calm_night.verdict.grade
    with pytest.raises(InputError, match="review of another recording"):
        somnocam.export(other, tmp_path / "events.csv", reviewed=True)

    act(opened(other), "add", onset_s=5, duration_s=10, type="apnea")
    assert (len(decided(opened(other))), opened(other).finished) == (1, [])
    assert "another recording" in opened(other).notes[0]
    shutil.copy(other / REVIEWS, log.night.path)
    assert decided(opened(log.night.path)) == decided(log)


def test_a_failed_analysis_moves_no_mark(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OutputError("The disk is full.")

    table = tmp_path / "mat.csv"
    np.savetxt(table, breathing(300).values, header="pressure", comments="")
    folder = somnocam.analyze(table, tmp_path / "r", fps=10).path
    act(opened(folder), "add", onset_s=100, duration_s=20, type="apnea")
    as_of_release_0_2(folder)
    with monkeypatch.context() as patch:
        patch.setattr("somnocam.results.saving.write_signals", fail)
        with pytest.raises(OutputError):
            somnocam.analyze(table, folder, fps=8)
    assert [(mark.onset_s, mark.end_s) for mark in decided(opened(folder))] == [(100, 120)]
    somnocam.analyze(table, folder, fps=8)
    assert [(mark.onset_s, mark.end_s) for mark in decided(opened(folder))] == [(125, 150)]


@pytest.mark.parametrize("is_old", [False, True])
def test_marks_stay_when_an_earlier_part_of_a_study_is_added(tmp_path, is_old):
    parts = [
        write_edf(tmp_path / f"{n}.edf", time(23, 5 * n), Thorax=breathing(300, 2, seed=n))
        for n in range(3)
    ]
    folder = somnocam.analyze(parts[1:], tmp_path / "r").path
    for onset_s in (100, 400):
        act(opened(folder), "add", onset_s=onset_s, duration_s=20, type="apnea")
    if is_old:
        as_of_release_0_2(folder)
        somnocam.analyze(parts[1:], folder)
    somnocam.analyze(parts, folder)
    assert [mark.onset_s for mark in decided(opened(folder))] == [400, 700]


@pytest.mark.parametrize("stored", sorted(STORED.glob(f"*/{REVIEWS}")), ids=lambda p: p.parent.name)
def test_pinning_changes_nothing_in_a_stored_review(stored, tmp_path):
    before = opened(shutil.copytree(stored.parent, tmp_path / "r"))
    record_review_timeline(before.night)
    after = ReviewLog(before.night)
    assert (after.reviews, after.notes) == (before.reviews, [])
    assert len(after.actions) == len(stored.read_bytes().splitlines())
    assert (tmp_path / "r" / REVIEWS).read_bytes().startswith(stored.read_bytes())


def test_marks_follow_a_study_when_video_is_added_to_it_and_taken_away(minute, tmp_path):
    psg = write_edf(tmp_path / "psg.edf", Thorax=breathing(300))
    folder = somnocam.analyze(psg, tmp_path / "r").path
    for onset_s in (20, 120):
        act(opened(folder), "add", onset_s=onset_s, duration_s=10, type="apnea")
    somnocam.analyze(minute, folder, psg=psg, offset=100)
    act(opened(folder), "add", onset_s=40, duration_s=10, type="apnea")
    assert [mark.onset_s for mark in decided(opened(folder))] == [20, 40]
    somnocam.analyze(psg, folder, remove="psg")
    assert [mark.onset_s for mark in decided(opened(folder))] == [20, 120, 140]


@pytest.mark.slow
def test_a_settled_review_of_the_last_release_follows_another_window_and_sync(tmp_path):
    def places(offset_s, skipped_s):
        """Where the marks lie in the video, or for desaturations, in the PSG."""
        return {
            (item.mark.type, item.mark.verdict, round(item.mark.onset_s + shift_s, 1))
            for item in opened(folder).final_items()
            for shift_s in [offset_s if item.family == "desaturation" else skipped_s]
            if item.mark.verdict != "pending"
        }

    folder = unpack(tmp_path) / "lab.somnocam"
    summary = somnocam.load(folder).summary
    offset_s = summary["psg"]["offset_s"]
    before = places(offset_s, 0)
    video = summary["recording"]["sources"]
    somnocam.analyze(video, folder, start=START, since="23:10:10", offset=offset_s + 20)
    assert places(offset_s + 20, 10) == before - {("hypopnea", "accepted", 2)}  # mostly cut off


def test_an_old_review_is_kept_when_its_damaged_result_is_replaced(tmp_path):
    path = write_edf(tmp_path / "a.edf", Thorax=breathing(900, dips=range(100, 800, 90)))
    log = ReviewLog(somnocam.analyze(path, tmp_path / "r"))
    act(log, "reject", [item.key for item in log.items("A")])
    as_of_release_0_2(log.night.path)
    events = log.night.path / "events.csv"
    events.write_text(events.read_text().splitlines(keepends=True)[0])
    record_review_timeline(salvage_result(log.night.path))
    assert len(decided(log)) >= 5
    assert b'"holds_format_1": true' in (log.night.path / REVIEWS).read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "scale", "skipped_s"),
    [({"fps": 8}, 1.25, 0), ({"start": datetime(2026, 1, 31, 23), "since": "23:01:20"}, 1, 80)],
)
def test_a_severe_nights_review_keeps_its_count(severe_night, tmp_path, settings, scale, skipped_s):
    log = opened(shutil.copytree(severe_night.path, tmp_path / "r"))
    events = breathing_items(log.items("A"))
    assert len(events) >= 6
    for who in "AB":
        act(log, "accept", [item.key for item in events], who)
        act(log, "reject", [item.key for item in events[::5]], who)
        act(log, "finish", who=who)
    night = somnocam.analyze(log.night.summary["recording"]["sources"], log.night.path, **settings)
    later = ReviewLog(night)
    onsets_s = [mark.onset_s * scale - skipped_s for mark in decided(log)]
    shown_s = [onset_s for onset_s in onsets_s if onset_s >= 0]
    assert [mark.onset_s for mark in decided(later)] == pytest.approx(shown_s, abs=0.01)
    counts = [each.final_review().totals["event_count"] for each in (log, later)]
    assert counts[1] == pytest.approx(counts[0], abs=1)
