"""The clips that people watch: what they show, when, and where they are written."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

import somnocam
from somnocam import InputError, OutputError
from somnocam.pipelines.clips import night_clips, render
from somnocam.pipelines.clips.cutter import ClipCutter
from somnocam.pipelines.clips.night_clips import NightClips, keep_clips
from somnocam.pipelines.clips.selection import ClipChoice
from somnocam.pipelines.review.log import ReviewLog
from somnocam.report import clip_frame, clip_words
from somnocam.results.clip_plan import ClipPlan
from somnocam.results.kept_clips import KEPT_CLIPS
from somnocam.results.saving import delete_result, write_result
from somnocam.types import Signal
from tests import films, watching
from tests.commands import run
from tests.results import changed
from tests.sleepers import breathing, oxygen, write_edf
from tests.watching import MARKS_S, PAUSE_S, Decoded, onsets_s

ODD = "a'b,[d];%{e} $f" if os.name == "nt" else "-a'b:c,[d];%{e} %d\\"


@pytest.fixture(scope="module")
def card_night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("watch")
    return somnocam.analyze(watching.film_card(folder / ODD), folder / f"{ODD}.somnocam")


@pytest.fixture(scope="module")
def written(card_night):
    return somnocam.clips(card_night, card_night.path.parent / f"{ODD} clips")


@pytest.fixture(scope="module")
def pause(written):
    return Decoded.of(written.files[0])


@pytest.fixture
def own_night(card_night, tmp_path):
    """A copy of that night and its video, to change or to delete."""
    shutil.copytree(card_night.path.parent / ODD, tmp_path / "card")
    sources = sorted(map(str, (tmp_path / "card").iterdir()))
    write_result(changed(card_night, recording={"sources": sources}), "", tmp_path / "result")
    return somnocam.load(tmp_path / "result")


@pytest.fixture
def stand_ins(monkeypatch):
    """Write each clip's plan in place of its pictures."""

    def write_plan(night, cutter, plan, events, path, whole_picture):
        path.write_text(f"{plan} {whole_picture}")

    monkeypatch.setattr(night_clips, "render_clip", write_plan)


def hide_video(night):
    """Move a night's files to where they are not looked for."""
    card = night.path.parent / "card"
    card.rename(card.with_name("elsewhere"))


def reject_every_event(night):
    log = ReviewLog(night)
    keys = [item.key for item in log.items("A") if item.family == "respiratory"]
    log.act("A", "reject", "1", keys)


def rendered(night, plan, folder, **options):
    cutter = ClipCutter(night.path, night.summary)
    render.render_clip(night, cutter, plan, [], folder / "clip.mp4", **options)
    return Decoded.of(folder / "clip.mp4")


def cursor_s(decoded, plan):
    """Return the time of the night at which the cursor stands in each frame."""
    whiteness = decoded.lane.min(axis=3).mean(axis=1)
    columns = np.arange(whiteness.shape[1]) + 0.5
    x = np.array([columns[row > 200].mean() for row in whiteness])
    return plan.onset_s + plan.duration_s * x / len(columns)


def check_marks(decoded, plan):
    """Check that each flash, its beep and the cursor all come at the mark's time."""
    marks_s = [at for at in MARKS_S if plan.onset_s < at < plan.onset_s + plan.duration_s]
    small = np.array([cv2.resize(each, (32, 24), interpolation=3) for each in decoded.pictures])
    above_usual = small - np.median(small, axis=0)
    is_marked = [watching.is_marked(plan.onset_s + time_s) for time_s in decoded.times_s]
    lamp = np.unravel_index(above_usual[is_marked].mean(axis=0).argmax(), small.shape[1:])
    brightness = above_usual[:, lamp[0], lamp[1]]
    flashes_s = onsets_s(decoded.times_s, brightness > 0.6 * brightness.max())
    beeps_s = onsets_s(decoded.sound_times_s, np.abs(decoded.sound) > 0.2)
    cursors_s = np.interp(flashes_s, decoded.times_s, cursor_s(decoded, plan))
    assert len(marks_s) >= 2
    for found_s in (plan.onset_s + flashes_s, plan.onset_s + beeps_s, cursors_s):
        assert found_s == pytest.approx(marks_s, abs=0.1)


def test_a_clip_is_a_file_that_phones_play(written):
    names = [clip.path.name for clip in written.files]
    assert names[0] == "1-pause-at-23h11.mp4"
    assert [name[:16] for name in names[1:]] == ["2-calm-breathing"]
    content = written.files[0].path.read_bytes()
    assert content.index(b"moov") < content.index(b"mdat")
    with av.open(os.fspath(written.files[0])) as clip:
        video, audio = (stream.codec_context for stream in clip.streams)
        assert (video.name, video.profile, video.pix_fmt) == ("h264", "Main", "yuv420p")
        assert (audio.name, audio.profile, audio.sample_rate) == ("aac", "LC", 48_000)


def test_picture_sound_and_cursor_agree_across_two_files(written, pause):
    check_marks(pause, written.files[0])


def test_picture_sound_and_cursor_agree_across_a_gap(card_night, tmp_path):
    plan = ClipPlan(144, 163)
    decoded = rendered(card_night, plan, tmp_path)
    check_marks(decoded, plan)
    is_blank = decoded.pictures[:, :100].std(axis=(1, 2)) < 3
    blank_s = plan.onset_s + decoded.times_s[is_blank]
    assert (blank_s[0], blank_s[-1]) == pytest.approx((150, 157), abs=0.4)


def test_the_trace_shows_the_true_breaths_and_marks_the_pause(written, pause):
    clip = written.files[0]
    lane = np.median(pause.lane[::20], axis=0)
    times_s = clip.onset_s + clip.duration_s * (np.arange(lane.shape[1]) + 0.5) / lane.shape[1]
    band_s = times_s[np.abs(lane[2] - clip_frame.EVENT_BAND).max(axis=1) < 20]
    assert (band_s[0], band_s[-1]) == pytest.approx((clip.event.onset_s, clip.event.end_s), abs=0.2)
    assert (band_s[0], band_s[-1]) == pytest.approx(PAUSE_S, abs=3)
    assert clip.onset_s < PAUSE_S[0] - 10
    assert clip.onset_s + clip.duration_s > PAUSE_S[1] + 10

    heights = lane[..., 2].argmax(axis=0)
    lags_s = np.arange(-1, 1, 0.05)
    truths = [[watching.lift_px(time_s + lag_s) for time_s in times_s] for lag_s in lags_s]
    agreement = np.abs(np.corrcoef(heights, truths)[0, 1:])
    assert agreement.max() > 0.8
    assert abs(lags_s[agreement.argmax()]) <= 0.15


def test_small_breaths_are_magnified_in_time_and_the_pause_stays_still(written, pause):
    clip = written.files[0]
    pictures = pause.pictures[::2].astype(np.float32)
    times_s = clip.onset_s + pause.times_s[::2]
    height, width = pictures.shape[1:]
    chest = np.s_[height // 2 - 60 : height // 2 + 60, width // 2 - 90 : width // 2 + 30]
    still = pictures[np.searchsorted(times_s, 85)][chest]

    def lift_px(picture):
        match = cv2.matchTemplate(picture[chest], still[30:-30], cv2.TM_CCOEFF_NORMED)
        return 30 - match.argmax()

    lifts_px = np.array([lift_px(picture) for picture in pictures])
    assert np.ptp(lifts_px[times_s < PAUSE_S[0]]) >= 8
    assert np.ptp(lifts_px[(times_s > PAUSE_S[0] + 4) & (times_s < PAUSE_S[1] - 4)]) <= 2
    lags_s = np.arange(-1, 1, 0.05)
    truths = [[watching.lift_px(time_s + lag_s) for time_s in times_s] for lag_s in lags_s]
    agreement = np.corrcoef(lifts_px, truths)[0, 1:]
    assert agreement.max() > 0.8
    assert abs(lags_s[agreement.argmax()]) <= 0.15


@pytest.mark.parametrize(("lift_px", "is_magnified"), [(0.4, True), (4, False)])
def test_a_very_dark_picture_is_brightened_and_says_if_it_is_magnified(
    card_night, tmp_path, monkeypatch, lift_px, is_magnified
):
    def dark_frames(_, times_s):
        for time_s in times_s:
            lifted = films.lifted_cover(round(lift_px * watching.lift_px(time_s), 1))
            yield (16 + lifted / 8).round().astype(np.uint8)

    texts = set()
    render_text = clip_frame._render_text
    monkeypatch.setattr(ClipCutter, "frames_at", dark_frames)
    monkeypatch.setattr(
        clip_frame, "_render_text", lambda text, *more: texts.add(text) or render_text(text, *more)
    )
    pictures = rendered(card_night, ClipPlan(20, 26), tmp_path).pictures
    assert 100 < pictures.mean() < 150
    assert pictures.std() > 20
    assert (clip_words.MAGNIFIED in texts) == is_magnified
    assert {"23:10:20", "23:10:25"} <= texts


def test_a_clip_lasts_until_oxygen_is_lowest_and_draws_its_fall(card_night):
    night = replace(card_night, signals=card_night.signals | {"SpO2": oxygen(180, [115], 9)})
    plan = ClipChoice(night).plans(1)[0]
    assert 118 < plan.end_s < 125
    frame = clip_frame.ClipPainter(night, plan, [], (640, 360), []).frame(plan.onset_s, None)
    lane = frame[-64 - 72 : -64, clip_frame.MARGIN_PX + 4 : -clip_frame.MARGIN_PX]
    depths = lane[..., 1].argmax(axis=0)
    lowest_x = 4 + np.flatnonzero(depths == depths.max()).mean()
    assert plan.onset_s + plan.duration_s * lowest_x / 608 == pytest.approx(115, abs=0.5)

    probe_off = Signal(np.full(180, np.nan), 1)
    night = replace(night, signals=night.signals | {"SpO2": probe_off})
    assert ClipChoice(night).plans(1) == ClipChoice(card_night).plans(1)
    assert len(clip_frame.ClipPainter(night, plan, [], (640, 360), []).frame(0, None)) < len(frame)


def test_sure_long_events_are_chosen_all_over_the_night(osa_night):
    *plans, calm = ClipChoice(osa_night).plans(5)
    events = [plan.event for plan in plans]
    listed = osa_night.respiratory
    assert len(events) == 5
    assert set(events) <= set(listed)
    assert min(event.confidence for event in events) > 0.8
    usual_s = np.median([event.duration_s for event in listed])
    assert np.median([event.duration_s for event in events]) > usual_s
    assert events[-1].onset_s - events[0].onset_s > 0.6 * (listed[-1].onset_s - listed[0].onset_s)
    assert np.diff([event.onset_s for event in events]).min() > 60
    assert calm.event is None
    assert all(event.end_s <= calm.onset_s or event.onset_s >= calm.end_s for event in listed)


def test_an_event_that_does_not_count_is_not_shown(result):
    night = somnocam.load(result)
    rejected, blind, awake, hidden, _ = (plan.event for plan in ClipChoice(night).plans(5)[:5])
    log = ReviewLog(night)
    key = next(item.key for item in log.items("A") if item.detected == rejected)
    log.act("A", "reject", "1", [key])
    log.act("B", "finish", "2", [])
    log.act("A", "finish", "3", [])  # The two reviews differ.
    is_blind = night.signals["Blind"]
    is_blind.values[(is_blind.times_s > blind.onset_s) & (is_blind.times_s < blind.end_s)] = 1
    night = changed(night, recording={"stated_wake_s": [[awake.end_s - 2, awake.end_s + 9]]})
    partner = somnocam.Event(hidden.end_s + 5, 3, "artefact", rule="other_source")
    plans = ClipChoice(replace(night, events=(*night.events, partner))).plans(50)
    assert len(plans) > 10
    assert {rejected, blind, awake, hidden}.isdisjoint(plan.event for plan in plans)


@pytest.mark.usefixtures("stand_ins")
def test_a_night_without_events_gets_the_calm_clip_and_no_reassurance(own_night, tmp_path):
    reject_every_event(own_night)
    done = run("clips", own_night.path, "-o", tmp_path / "clips")
    assert done.exit_code == 0
    assert [path.name[:6] for path in (tmp_path / "clips").glob("*.mp4")] == ["1-calm"]
    assert "does not rule out sleep apnea" in done.output
    assert somnocam.load(own_night.path).verdict.headline in done.output


def test_a_night_with_nothing_to_show_says_why(own_night, couple, tmp_path):
    belt = write_edf(tmp_path / "belt.edf", Thorax=breathing(300, 2, dips=[100]))
    somnocam.analyze(belt, tmp_path / "belt")
    somnocam.analyze(couple, tmp_path / "couple")
    (tmp_path / "card/20260131_231118.mp4").unlink()
    for name, words in (
        ("belt", "was not filmed"),
        ("couple", "Nobody was measured"),
        ("result", "The video of this night is gone"),
    ):
        done = run("clips", tmp_path / name, "-o", tmp_path / "clips")
        assert (done.exit_code, words in done.output) == (2, True), done.output
    assert not (tmp_path / "clips").exists()
    with pytest.raises(InputError, match="Give 1 to 50"):
        somnocam.clips(own_night, count=0)


@pytest.mark.usefixtures("stand_ins")
def test_writing_again_replaces_only_our_own_clips(result, card_night, tmp_path):
    folder = tmp_path / "clips"
    first = somnocam.clips(result, folder).files
    (folder / "notes.txt").write_text("mine")
    renamed = first[3].path.rename(folder / "for the doctor.mp4")
    first[4].path.write_text("trimmed")
    second = somnocam.clips(result, folder, count=2).files
    theirs = {folder / "notes.txt", renamed, first[4].path}
    assert set(folder.glob("[!.]*")) == theirs | {clip.path for clip in second}

    before = {path: path.read_bytes() for path in folder.iterdir()}
    for night, output, words in (
        (result, folder, "somnocam did not write"),
        (card_night, folder, "another night"),
        (result, renamed, "is a file"),
        (result, result / "clips", "lies in the result"),
    ):
        with pytest.raises(OutputError, match=words):
            somnocam.clips(night, output)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    assert not (result / KEPT_CLIPS).exists()


def test_nothing_that_a_user_wrote_reaches_a_clip_or_its_name(card_night):
    settings = card_night.summary["provenance"]["settings"] | {"person": "../x", "tags": [ODD]}
    named = NightClips(changed(card_night, provenance={"settings": settings}))
    assert named.clips == NightClips(card_night).clips


@pytest.mark.usefixtures("stand_ins")
def test_kept_clips_outlast_the_video_a_move_and_an_analysis_but_not_a_rejection(
    own_night, tmp_path
):
    fresh = [clip.path.read_bytes() for clip in somnocam.clips(own_night, tmp_path / "a").files]
    assert keep_clips(own_night.path) == 2
    somnocam.analyze(own_night.path)
    hide_video(own_night)
    result = own_night.path.rename(tmp_path / "renamed")
    assert keep_clips(result) == 2
    kept = somnocam.clips(result, tmp_path / "b", whole_picture=True)
    assert [clip.path.read_bytes() for clip in kept.files] == fresh
    assert kept.notes[0] == clip_words.KEPT
    assert clip_words.WHOLE_PICTURE not in kept.notes

    reject_every_event(somnocam.load(result))
    assert [clip.event for clip in somnocam.clips(result, tmp_path / "b").files] == [None]
    delete_result(result)
    assert not result.exists()


@pytest.mark.usefixtures("stand_ins")
def test_kept_clips_are_never_shown_for_the_partner_nor_when_damaged(couple, tmp_path):
    (tmp_path / "card").mkdir()
    video = shutil.copy(couple, tmp_path / "card")
    result = tmp_path / "result"
    somnocam.analyze(video, result, side="left")
    assert keep_clips(result) == 1
    archive = (result / KEPT_CLIPS).read_bytes()
    partner = somnocam.analyze(result, side="right")
    assert not (result / KEPT_CLIPS).exists()

    Path(video).unlink()
    for content in (archive, archive[:50]):
        (result / KEPT_CLIPS).write_bytes(content)
        assert NightClips(replace(partner, summary=somnocam.load(result).summary)).clips == []
