"""An action is saved whole or not at all, and privately."""

import json
import os
import signal
from contextlib import contextmanager

import pytest

import somnocam
from somnocam import InputError, OutputError
from somnocam.pipelines.review.log import ReviewLog
from somnocam.results.folder import REVIEWS

posix_only = pytest.mark.skipif(os.name == "nt", reason="it needs POSIX limits and modes")


@contextmanager
def disk_that_holds(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def rejected(log):
    return [item.key for item in log.items("A") if item.mark.verdict == "rejected"]


@pytest.fixture
def log(result):
    return ReviewLog(somnocam.load(result))


@posix_only
def test_an_action_on_a_full_disk_is_saved_whole_when_it_is_sent_again(log):
    keys = [item.key for item in log.items("A")]
    with disk_that_holds(2000), pytest.raises(OutputError):
        log.act("A", "reject", "same", keys)
    assert (log.night.path / REVIEWS).read_bytes() == b""
    assert rejected(log) == []
    log.act("A", "reject", "same", keys)
    assert rejected(ReviewLog(log.night)) == keys


def test_an_action_that_a_kill_cut_short_counts_only_once_it_is_sent_again(log):
    keys = [item.key for item in log.items("A")][:3]
    log.act("A", "reject", "same", keys)
    path = log.night.path / REVIEWS
    whole = path.read_bytes()
    line_ends = [index for index, byte in enumerate(whole) if byte == ord("\n")]
    for size in [end + shift for end in line_ends[:-1] for shift in (-9, 0, 1, 9)]:
        path.write_bytes(whole[:size])
        restarted = ReviewLog(log.night)
        assert rejected(restarted) == []
        restarted.act("A", "reject", "same", keys)
        again = ReviewLog(log.night)
        assert (rejected(again), len(again.review("A").undo)) == (keys, 1)


def test_an_action_that_two_programs_saved_is_one_step(log):
    key = log.items("A")[0].key
    for each in (ReviewLog(log.night), log):
        each.act("A", "reject", "same", key)
    assert len(ReviewLog(log.night).review("A").undo) == 1


@pytest.mark.parametrize(
    "spoil",
    [
        lambda line: line.pop("who"),
        lambda line: line.update(key=["a"]),
        lambda line: line["mark"].update(onset_s="soon"),
        lambda line: line["mark"].update(origin=[1, 2]),
        lambda line: line["mark"].update(verdit="accepted"),
        lambda line: line["mark"].pop("origin"),
    ],
)
def test_a_line_with_a_wrong_or_missing_field_is_named_and_left_as_it_is(log, spoil):
    log.act("A", "reject", "first", log.items("A")[0].key)
    path = log.night.path / REVIEWS
    timeline, action = path.read_text().splitlines()
    line = json.loads(action)
    spoil(line)
    spoiled = f"{timeline}\n{json.dumps(line)}\n"
    path.write_text(spoiled)
    with pytest.raises(InputError, match="line 2: is damaged"):
        ReviewLog(log.night).items("A")
    assert path.read_text() == spoiled


@posix_only
def test_the_log_and_an_export_are_private(log, tmp_path):
    log.night.path.chmod(0o755)
    log.act("A", "reject", "first", log.items("A")[0].key)
    exported = somnocam.export(log.night, tmp_path / "new/events.csv", reviewed=True).path
    for path in (log.night.path / REVIEWS, exported, exported.parent):
        assert path.stat().st_mode & 0o077 == 0
