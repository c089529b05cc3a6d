from datetime import datetime

import edfio
import numpy as np
import pytest

from somnocam import InputError
from somnocam.formats.posture_labels import read_label_table, read_position_channel
from somnocam.formats.psg.edf import is_edf
from somnocam.simulate.scene import Pose
from tests.commands import run
from tests.conftest import CASES
from tests.models.test_posture import ROLLS, film_poses, room

START = datetime(2026, 1, 31, 23, 59)


def read(tmp_path, text, start=None, encoding="utf-8"):
    (tmp_path / "labels.csv").write_text(text, encoding=encoding)
    return read_label_table(tmp_path / "labels.csv", start)


def spans(labels):
    return [(part.onset_s, part.end_s, part.posture) for part in labels.postures[None]]


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("start_s,end_s,posture\n0,90.5,supine\n90.5,120,left\n", None),
        ("My night\n\nOnset;Duration;Position\n90,5;29,5;Left side\n0;90,5;BACK\n", None),
        ("time\tlabel\n0:00:00\tLieUp\n0:01:30.5\tL\n0:02:00\tRollRight\n", None),
        ("time,posture\n23:59,supine\n00:00:30.5,left\n00:01,unknown\n", START),
        ("from,to,posture\n11:59 PM,12:00:30.5 AM,supine\n12:00:30.5 AM,12:01 am,left\n", START),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_write_them_mean_the_same(tmp_path, text, start, encoding):
    assert spans(read(tmp_path, text, start, encoding)) == [
        (0, 90.5, "supine"),
        (90.5, 120, "left"),
    ]


def test_labels_that_are_not_postures_are_listed(tmp_path):
    (note,) = read(tmp_path, "time,posture\n0,left\n5,supnie\n9,supnie\n").notes
    assert "'supnie' (2)" in note


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1:30,2:00,left", r"\(mm:ss\)' for minutes.*\(hh:mm\)' for hours"),
        ("23:59:00,00:10:00,left", "--start"),
        ("0,60,left\n30,90,right", "overlaps"),
        ('0,"1,260",left', "thousands"),
        ("soon,9,left", "line 2"),
        ("0,9,1", "names no posture"),
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, f"start,end,posture\n{rows}\n")


@pytest.fixture
def psg(tmp_path):
    position = np.repeat([2.0, 4.0, 9.0], [60, 30, 10])
    channels = {"Thorax": np.sin(np.arange(100.0)), "BodyPos": position, "Posterior EEG": position}
    signals = [edfio.EdfSignal(values, 1, label=label) for label, values in channels.items()]
    edfio.Edf(signals).write(tmp_path / "psg")
    return tmp_path / "psg"


def test_a_position_channel_is_put_on_the_videos_clock(psg):
    assert is_edf(psg)
    labels = read_position_channel(psg, channel=None, codes="Supine=2, right=4", offset_s=20)
    assert spans(labels) == [(-20, 40, "supine"), (40, 70, "right")]
    assert "For 10 s" in labels.notes[0]


@pytest.mark.parametrize(
    ("channel", "codes", "cause"),
    [
        (None, None, "holds 2 for 60 s, 4 for 30 s, 9 for 10 s"),
        (None, "supine=2,left=2", "number of its own"),
        (None, "supine=7", "none of the values"),
        ("Lage", "supine=2", "among: Thorax, BodyPos"),
    ],
)
def test_the_meaning_of_a_position_channel_is_never_guessed(psg, channel, codes, cause):
    with pytest.raises(InputError, match=cause):
        read_position_channel(psg, channel=channel, codes=codes, offset_s=0)


@pytest.mark.parametrize(
    ("name", "first_s"), [("past_midnight", 0), ("with_dates", 0), ("begin_early", -88 * 60)]
)
def test_clock_times_need_the_start_and_may_begin_long_before_it(name, first_s):
    path = CASES / f"postures_{name}.csv"
    labels = read_label_table(path, datetime(2026, 1, 31, 23, 58))
    assert spans(labels)[:2] == [(first_s, 244, "supine"), (244, 487, "left")]
    with pytest.raises(InputError, match="Give --start"):
        read_label_table(path)


def test_each_way_of_writing_clock_times_gives_the_same_labels():
    readings = set()
    for path in CASES.glob("postures_*.csv"):
        labels = spans(read_label_table(path, datetime(2026, 1, 31, 23, 58)))
        readings.add(tuple((max(first_s, 0), last_s, name) for first_s, last_s, name in labels))
    (reading,) = readings
    assert len(reading) == 6


@pytest.mark.slow
def test_clock_times_that_begin_early_and_pass_midnight_train_a_model(tmp_path):
    names = ["supine", "left", "supine", "left"]
    poses = [Pose(ROLLS[name]) for name in names]
    video = film_poses(tmp_path / "night.mp4", room().picture, poses)
    times = ["22:30:00", "23:59:51", "00:00:01", "00:00:11"]
    rows = [f"{time},{name}" for time, name in zip(times, names, strict=True)]
    labels = tmp_path / "labels.csv"
    labels.write_text("\n".join(["time,posture", *rows]))
    flags = "--video", video, "--start", "2026-01-31T23:59:40"
    printed = run("train", "posture", labels, *flags, "-o", tmp_path / "m.npz").stdout
    assert "4 stretches: 2 supine, 2 left" in printed
    assert "Before  100%" in printed
    assert "After   100%" in printed
