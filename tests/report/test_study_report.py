"""The report of a study whose every figure is known."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import somnocam
from somnocam import Signal
from somnocam.core.events import Event
from somnocam.pipelines.reports import night_report
from somnocam.pipelines.review.log import ReviewLog
from somnocam.report.study.oxygen import study_spo2
from somnocam.report.study.plots import plot_study
from somnocam.report.study.scoring import leading_scoring, study_timeline
from somnocam.signals.event_tables import StagedTime
from tests.pipelines.test_lab import OFFSET_S, film_belt
from tests.pipelines.test_reviews import act
from tests.report.reading import part, report_of, rows, text_of
from tests.report.test_figures import row_labels
from tests.results import labelled
from tests.sleepers import breathing, eeg, oxygen, write_edf

STUDY_S = 7200
FILMED_FROM_S = 1800
VIDEO_S = 1500
APNEAS_S = [*range(700, 5400, 200), 5990, 6100]  # the last two begin in wake
SCORING = [
    "0,0,Supine",
    "3600,0,Left",
    "300,0,Lights off",
    "0,600,W",
    "600,3600,N2",
    "4200,1200,R",
    "5400,600,W",
    "6000,60,N1",
    "6060,1140,W",
    "6900,0,Lights on",
    *(f"{onset_s},20,Obstructive apnea" for onset_s in APNEAS_S),
    "1000,12,RERA",
    *(f"{onset_s},5,Arousal" for onset_s in (100, 722, 1414, 4250, 5500)),
    *(f"{onset_s},2,Leg movement" for onset_s in (1350, 1370, 1390, 1412, 1510, 5600)),
]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    belt = breathing(STUDY_S, dips=APNEAS_S)
    spo2 = oxygen(STUDY_S, np.add(APNEAS_S, 35))
    spo2.values[4780:4876] = np.interp(range(96), [0, 12, 83, 95], [97, 85, 85, 97])
    write_edf(folder / "psg.edf", Thorax=belt, Airflow=belt, SpO2=spo2)
    seen = replace(belt, values=belt.values[10 * (FILMED_FROM_S - OFFSET_S) :])
    film_belt(folder / "video.mp4", seen, VIDEO_S)
    (folder / "scoring.csv").write_text("\n".join(["onset_s,duration_s,type", *SCORING]))
    return folder


@pytest.fixture(scope="module")
def psg_alone(files):
    return somnocam.analyze(files / "psg.edf", files / "alone", scoring=files / "scoring.csv")


@pytest.fixture(scope="module")
def with_video(files):
    given = {"psg": files / "psg.edf", "scoring": files / "scoring.csv", "offset": FILMED_FROM_S}
    return somnocam.analyze(files / "video.mp4", files / "filmed", **given)


def redrawn(night):
    return night_report(night, night.verdict, ReviewLog(night).in_use)


def test_the_tables_hold_what_was_scored(psg_alone):
    report = report_of(psg_alone)
    shown = rows(report)
    assert text_of(part(report, "index")) == "AHI 18.5 an hour"  # 25 in 81 min
    assert shown["Obstructive apnea"] == ["26", "25", "18.5", "20.0", "20.0"]
    assert shown["With RERAs (RDI)"][:3] == ["27", "26", "19.3"]
    parts = {label: cells[:2] for label, cells in rows(part(report, "parts")).items()}
    assert parts == {
        "REM": ["20.0", "6 (18.0)"],
        "Non-REM": ["61.0", "19 (18.7)"],
        "Supine": ["50.0", "15 (18.0)"],
        "Non-supine": ["31.0", "10 (19.4)"],
        "Left": ["31.0", "10 (19.4)"],
    }
    assert (shown["Lights off"], shown["Lights on"]) == (["23:55:00"], ["01:45:00"])
    assert shown["Total recording time"] == ["110.0 min"]
    counts = {label: cells[:2] for label, cells in rows(part(report, "scored")).items()}
    assert counts == {
        "Arousals": ["5", "4"],  # One is before lights off, and one in wake counts.
        "In REM": ["", "1"],
        "In non-REM": ["", "2"],
        "After a respiratory event": ["", "1"],
        "Limb movements": ["6", "5"],
        "Periodic (PLMS)": ["", "4"],
        "PLMS with an arousal": ["", "1"],
    }
    levels = rows(part(report, "oximetry"))
    assert levels["REM"][1:] == ["85", "1.3", "1.3"]  # 80 s and 78 s
    assert levels["Non-REM"][1:] == ["92", "0.0", "0.0"]


def test_a_short_video_takes_nothing_from_the_whole_studys_tables(psg_alone, with_video):
    alone = report_of(psg_alone)
    for report in (report_of(with_video), redrawn(somnocam.load(with_video.path))):
        for name in ("index", "stages", "respiratory", "scored", "oximetry"):
            assert text_of(part(report, name)) == text_of(part(alone, name))


def test_the_video_has_its_own_section_with_its_own_index_and_its_agreement(with_video):
    report = report_of(with_video)
    video = rows(part(report, "video"))
    unaided = with_video.summary["unaided"]["respiratory"]["events_per_hour"]
    assert video["Index of the video alone"][0].startswith(f"{unaided} events an hour")
    assert video["Scored events that the video found"][0].startswith("7 of 7")
    assert video["In the 25 min that both cover"][0].endswith("and 16.8 by the scoring")
    order = ["index", "stages", "respiratory", "oximetry", "scored", "video", "physician"]
    assert [name for name in re.findall(r'id="(\w+)"', report) if name in order] == order


def test_a_result_that_kept_only_the_filmed_part_says_what_its_tables_cover(with_video, tmp_path):
    folder = shutil.copytree(with_video.path, tmp_path / "earlier")
    (folder / "study.npz").unlink()
    report = redrawn(somnocam.load(folder))
    assert text_of(part(report, "index")) == "AHI 18.5 an hour"
    assert "keeps only the part of the scoring that lies in the video" in text_of(report)
    assert rows(report)["Obstructive apnea"][:3] == ["7", "7", "16.8"]


def test_a_damaged_copy_of_the_whole_study_is_named(with_video, tmp_path):
    folder = shutil.copytree(with_video.path, tmp_path / "damaged")
    (folder / "study.npz").write_bytes(b"PK")
    with pytest.raises(somnocam.InputError, match=r"study\.npz: is missing or damaged"):
        somnocam.load(folder)


def test_without_a_scoring_the_psgs_index_leads_until_a_review_is_complete(with_video, tmp_path):
    folder = shutil.copytree(with_video.path, tmp_path / "unscored")
    night = somnocam.analyze(folder, remove=["scoring"])
    by_psg = night.summary["psg"]["belts"]
    report = report_of(night)
    assert text_of(part(report, "index")) == f"REI {by_psg['events_per_hour']} an hour"
    assert rows(report)["Apneas and hypopneas"][1:3] == ["7", str(by_psg["events_per_hour"])]

    log = ReviewLog(night)
    first, *others = [item for item in log.items("A") if item.family == "respiratory"]
    act(log, "reject", first.key)
    assert "no technician has checked" in part(redrawn(night), "basis")
    for item in others:
        act(log, "accept", item.key)
    act(log, "finish")
    report = redrawn(night)
    reviewed = night.verdict.reviewed_events_per_hour
    assert f"The review by A gives {reviewed} events an hour: 6 " in text_of(part(report, "basis"))
    assert rows(part(report, "respiratory"))["Apneas and hypopneas"][1:3] == ["6", str(reviewed)]


def test_events_without_stages_are_per_hour_of_recording(files, tmp_path):
    lines = [line for line in SCORING if not re.search(r",(W|N1|N2|R)$", line)]
    (tmp_path / "events.csv").write_text("\n".join(["onset_s,duration_s,type", *lines]))
    night = somnocam.analyze(files / "psg.edf", tmp_path / "r", scoring=tmp_path / "events.csv")
    report = report_of(night)
    assert text_of(part(report, "index")) == "REI 14.2 an hour"  # 26 in 110 min
    assert rows(report)["Supine"][:2] == ["55.0", "15 (16.4)"]
    assert "REM" not in rows(report)


def test_the_plot_has_the_whole_study_on_one_axis_with_the_video_inside_it(with_video):
    timeline = study_timeline(with_video)
    scoring = leading_scoring(with_video, timeline, None)
    figure = plot_study(with_video, timeline, scoring, study_spo2(with_video))
    stages, positions, events, spo2, video = figure.axes
    assert row_labels(stages) == ["N3", "N2", "N1", "R", "W"]
    assert row_labels(positions) == ["Supine", "Left"]
    assert row_labels(events)[3:] == ["Hypopnea", "RERA", "Arousal", "Limb movement"]
    assert len(events.collections[0].get_paths()) == 25
    assert row_labels(video) == ["Video's events", "Video usable"]
    assert spo2.get_xlim() == (-FILMED_FROM_S, STUDY_S - FILMED_FROM_S)
    assert "00:00:00" in [label.get_text() for label in video.get_xticklabels()]


@pytest.mark.paints
@pytest.mark.parametrize(
    ("channels", "scoring", "index", "words"),
    [
        ("Thorax", "0,1500,W", "No index", "Total sleep time 0.0 min"),
        ("Thorax", "0,1500,N2", "Events 0.0 an hour", "estimated, and not by an AASM rule"),
        ("Thorax", "0,1500,N2\n9,9,Desaturation", "AHI 0.0 an hour", "No SpO2 was recorded"),
        ("Pulse", "0,1500,R\n90,15,Apnea", "AHI 2.4 an hour", "Heart rate in sleep mean 60"),
        ("EEG C4-M1", None, "No index", "Sleep (automatic stages)"),
    ],
)
def test_a_study_with_little_in_it_still_has_a_report(tmp_path, channels, scoring, index, words):
    signals = {
        "Thorax": lambda: breathing(1500, 4),
        "Pulse": lambda: Signal(60 + np.sin(np.arange(1500)), 1),
        "EEG C4-M1": lambda: eeg([0, 2, 2, 3, 4] * 10),
    }
    psg = write_edf(tmp_path / "psg.edf", **{channels: signals[channels]()})
    given = tmp_path / "scoring.csv"
    given.write_text(f"onset_s,duration_s,type\n{scoring}")
    report = report_of(somnocam.analyze(psg, tmp_path / "r", scoring=given if scoring else None))
    assert text_of(part(report, "index")) == index
    assert words in text_of(report)
    assert report.count('src="data:image/svg+xml') == 1


def test_a_patients_code_stays_text_on_the_page_and_at_its_foot(psg_alone):
    report = redrawn(labelled(psg_alone, person='P"}</style><b>\\'))
    assert "P&#34;}&lt;/style&gt;&lt;b&gt;\\" in report
    assert report.count("</style>") == 1
    foot = re.search(r'@bottom-left \{ content: "([\\0-9a-f]+)"', report)[1]
    decoded = "".join(chr(int(code, 16)) for code in foot.split("\\")[1:])
    assert decoded == 'Sleep study, P"}</style><b>\\, night of 2026-01-31'


@pytest.mark.parametrize("seed", range(20))
def test_the_parts_of_the_sleep_share_out_its_time_and_its_events(seed):
    rng = np.random.default_rng(seed)
    stages = rng.choice(["W", "N2", "R"], 40)
    asleep = [Event(30 * at, 30, stage) for at, stage in enumerate(stages) if stage != "W"]
    starts_s = np.sort(rng.choice(1200, 6, replace=False))
    positions = [Event(at, 150, rng.choice(["supine", "left"])) for at in starts_s]
    events = [Event(at, 15, "apnea") for at in rng.uniform(0, 1200, 30)]
    time = StagedTime.from_spans(asleep, positions)
    parts = [time.in_positions([each]) for each in ("supine", "left", "unknown")]
    assert sum(map(time.seconds, parts)) == 30 * len(asleep)
    assert time.seconds(time.in_stages(["R"])) == 30 * np.sum(stages == "R")
    shared_out = [event for each in parts for event in time.events_in(each, events)]
    assert sorted(shared_out, key=events.index) == events
    in_rem = time.events_in(time.in_stages(["R"]), events)
    for event in events:
        stage = stages[int(event.onset_s // 30)]
        assert stage == "W" or (event in in_rem) == (stage == "R")
