"""Scoring as other programs write it, and times that can be read in more than one way."""

import json
import zipfile
from datetime import UTC, date, datetime

import edfio
import mne
import openpyxl
import pytest

import somnocam
from somnocam import InputError
from somnocam.analysis.alignment import align_scoring
from somnocam.analysis.open import open_inputs
from somnocam.core.clocks import StartTime, Timing
from somnocam.core.settings import NightSettings
from somnocam.formats.scoring.reading import read_scoring
from somnocam.formats.scoring.vocabulary import canonical_name
from somnocam.formats.scoring.writing import EventExport, as_nsrr
from somnocam.signals.scored_index import index_per_recording, index_per_sleep
from somnocam.types import Event
from tests.conftest import CASES

PSG = Timing(StartTime(date(2024, 5, 30), 21 * 3600 + 22 * 60 + 45), 26_552)
ROWS = [(3990, 90, "N2"), (3996, 12.5, "hypopnea"), (4050, 18, "obstructive_apnea")]
RIGHT = {
    "mne_1970_dates.csv": ROWS,
    "mne_orig_time.txt": ROWS,
    "mne_timedelta.csv": ROWS,
    "elapsed_times.csv": ROWS,
    "elapsed_from_zero.csv": [(0, 3990, "W"), *ROWS, (25_200, 30, "W")],
    "luna_six_columns.annot": ROWS,
    "luna_three_columns.annot": ROWS,
    "natus_export.txt": [*ROWS, (4080, 30, "unscored")],
    "natus_labels.csv": [*ROWS, (4080, 30, "unscored")],
    "apnea_with_arousal.csv": ROWS,
    "nsrr_unsure.xml": ROWS,
    "zero_length_stages.csv": [(0, 3600, "W"), (3600, 18_000, "N2"), *ROWS[1:], (21_600, 30, "W")],
    "duration_minutes_seconds.csv": [ROWS[0], (3996, 12, "hypopnea"), (4050, 36, ROWS[2][2])],
}


def placed(*paths, psg=PSG):
    return align_scoring(read_scoring(paths, psg), psg, psg, None)


def rows(spans):
    return [(span.onset_s, span.duration_s, span.type) for span in spans]


def written(tmp_path, text, name="scoring.txt"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


@pytest.mark.parametrize("name", RIGHT)
def test_each_programs_file_gives_its_rows(name):
    assert rows(placed(CASES / name).spans) == RIGHT[name]


@pytest.mark.parametrize("name", RIGHT)
def test_each_programs_file_gives_its_rows_beside_a_real_psg(data, name):
    inputs = open_inputs([data / "nights/AP02.edf"], NightSettings(scoring=CASES / name))
    timing = inputs.sensors.timing
    assert rows(align_scoring(inputs.scoring, timing, timing, None).spans) == RIGHT[name]


@pytest.mark.slow
def test_stages_without_lengths_give_a_real_nights_result_its_sleep(data, tmp_path):
    name = "zero_length_stages.csv"
    somnocam.analyze(data / "nights/AP02.edf", tmp_path, scoring=CASES / name)
    night = somnocam.load(tmp_path)
    assert rows(night.scored) == RIGHT[name]
    assert night.summary["sleep"]["total_sleep_s"] == 18_000


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("unclosed_quote.csv", "line 2: has a quote that is not closed"),
        ("thousands_point.csv", "line 3: onset_s is '1.200', which may be thousands"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        placed(CASES / name)


@pytest.mark.parametrize("suffix", [".csv", ".txt"])
@pytest.mark.parametrize("origin", [None, datetime(2024, 5, 30, 22, 22, 45, tzinfo=UTC)])
def test_what_mne_saves_reads_back(tmp_path, suffix, origin):
    onsets_s, durations_s, labels = zip(*ROWS, strict=True)
    onsets_s = [onset_s - 3600 * bool(origin) for onset_s in onsets_s]
    notes = mne.Annotations(onsets_s, durations_s, labels, origin, [["Flow"], [], []])
    notes.save(tmp_path / f"a{suffix}", verbose="error")
    assert rows(placed(tmp_path / f"a{suffix}").spans) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        # BIDS
        "onset\tduration\ttrial_type\tvalue\tsample\n3990\t90\tsleep_n2\t2\t1\n"
        "3996\t12.5\thypopnea\t7\t2\n4050\t18\tapnea_obstructive\tn/a\t3\n",
        # The kind of apnea in a column of its own, and other units
        "Start (min);Length [ms];Type;Description\n66,5;90000;N2;\n66,6;12500;Hypopnea;brief\n"
        "67,5;18000;Apnea;Obstructive\n",
        "Date,Start Time,End Time,Event\n5/30/2024,10:29:15 PM,10:30:45 PM,N2\n"
        "5/30/2024,10:29:21 PM,10:29:33.5 PM,Hyp\n5/30/2024,10:30:15 PM,10:30:33 PM,OA\n",
        "onset,duration,type\n66:30,1:30,N2\n66:36,0:12.5,Hypopnea\n1:07:30,0:18,OA\n",
        "onset,duration,stage,event\n3990,90,N2,\n3996,12.5,N2,Hypopnea\n4050,18,N2,OA\n",
        'onset,duration,type,note\n3990,90,N2,"two\nlines"\n3996,12.5,Hypopnea,\n4050,18,OA,\n',
        "Room 3 left\nonset,duration,type\n3990,90,N2\n3996,12.5,Hypopnea\n4050,18,OA\n",
        # Luna
        "N2 . 22.29.15 22.30.45\nedf_annot Hypopnea 22.29.21 22.29.33.5\n"
        "apnea obstructive 22.30.15 +18\n",
        "start_hms\t22.22.45\t.\t.\t.\t.\nNREM2\t.\t.\t390\t480\t.\nhypopnea\t.\t.\t396\t+12.5\t.\n"
        "apnea/obstructive\t.\tFlow\t450\t468\t.\n",
        "<Annotations><Instances>"
        + "".join(
            f'<Instance class="{name}"><Start>{at}</Start><Duration>{length}</Duration></Instance>'
            for at, length, name in ROWS
        )
        + "</Instances></Annotations>",
    ],
)
def test_other_layouts_give_the_same_rows_and_no_warning(tmp_path, text):
    found = placed(written(tmp_path, text))
    assert (rows(found.spans), found.notes) == (ROWS, [])


def test_bids_codes_are_explained_by_the_file_beside_them(tmp_path):
    path = written(tmp_path, "onset\tduration\tstage_hum\n0\t30\t0\n30\t30\t4\n", "a_events.tsv")
    with pytest.raises(InputError, match="not scoring in a known format"):
        placed(path)
    levels = {"stage_hum": {"Levels": {"0": "Wake", "4": {"Description": "REM"}}}}
    written(tmp_path, json.dumps(levels), "a_events.json")
    assert rows(placed(path).spans) == rows(placed(tmp_path).spans) == [(0, 30, "W"), (30, 30, "R")]


def test_lunas_epochs_and_open_ends(tmp_path):
    expected = [(0, 30, "unscored"), (30, 30, "W"), (60, 30, "N1")]
    for heading in ("", "Sleep stage\n"):
        assert rows(placed(written(tmp_path, f"{heading}L\nwake\nN1\n")).spans) == expected
    assert rows(placed(written(tmp_path, "?\t0\t...\nW\te:2\t.\nN1\t60\t...\n")).spans) == [
        *expected[:2],
        (60, PSG.duration_s - 60, "N1"),
    ]


@pytest.mark.parametrize(
    ("start", "stop", "times_s"),
    [
        ("e:30:1", ".", (0, 30)),
        ("e:30:4", ".", (90, 30)),
        ("e:20:3", "e:20:5", (40, 60)),
        ("e:15:5:4", ".", (15, 15)),
        ("e:3", "e:4", (60, 60)),
        ("60", "-", (60, 540)),
        ("e:30:3", "-", (60, 540)),
        ("21:23:45", "-", (60, 540)),
    ],
)
def test_lunas_epochs_give_their_length_first_and_a_dash_reads_on(tmp_path, start, stop, times_s):
    path = written(tmp_path, f"N2\t{start}\t{stop}\nW\t600\t630\n")
    assert rows(placed(path).spans) == [(*times_s, "N2"), (600, 30, "W")]


def test_luna_has_no_epoch_0(tmp_path):
    with pytest.raises(InputError, match="line 2: has the times 'e:30:0'"):
        placed(written(tmp_path, "class\tstart\tstop\nN2\te:30:0\t.\n"))


def night_with_stage(tmp_path, label):
    """An hour, with 20 apneas in the 50 min that have this label."""
    apneas = [f"apnea\t{onset_s}\t+20" for onset_s in range(400, 3200, 140)]
    lines = ["W\t0\t300", f"{label}\t300\t3300", "R\t3300\t4800", *apneas]
    return placed(written(tmp_path, "\n".join(lines)))


@pytest.mark.parametrize(
    "label", ["NR", "NREM", "Non-REM", "NREM sleep", "NR sleep", "Stage N", "Sleep stage NR"]
)
def test_non_rem_without_a_depth_is_sleep(tmp_path, label):
    found = night_with_stage(tmp_path, label)
    assert index_per_sleep(found.spans)["events_per_hour"] == 16
    assert "non-REM sleep without a depth" in found.notes[0]


def test_a_list_of_epochs_may_have_non_rem_without_a_depth(tmp_path):
    spans = placed(written(tmp_path, "W\nNR\nNR\nR\n")).spans
    assert [span.type for span in spans] == ["W", "N2", "N2", "R"]


def test_events_in_a_stage_that_is_not_known_still_count(tmp_path):
    spans = night_with_stage(tmp_path, "Quiet").spans
    assert index_per_sleep(spans) is None
    assert index_per_recording(spans, 4800)["events_per_hour"] == 15


def test_a_natus_log_keeps_its_remarks_apart_from_its_events(tmp_path):
    lines = [
        "23:59:00.00\tLIGHTS OUT",
        "23:59:15.00\tSTAGE - N2",
        "23:59:20.00\tpt still supine, long apnea",
        "00:00:15.00\t* AROUSAL - DUR:  3.0 SEC. - RESPIRATORY EVENT",
        "and a second line",
        "00:01:15.00\tSTAGE - NO STAGE",
    ]
    found = placed(written(tmp_path, "\n".join(lines)))
    assert rows(found.spans)[:3] == [
        (9375, 0, "lights_off"),
        (9390, 120, "N2"),
        (9450, 3, "arousal"),
    ]
    assert "Their numbers are 5" in found.notes[0]
    assert "long apnea' (1)" in found.notes[1]


def test_natus_labels_in_an_edf_get_their_lengths(tmp_path):
    labels = {
        3990: "Stage - N2",
        3996: "Respiratory Event - Dur: 12.5 sec. - Hypopnea",
        4080: "Stage - W",
    }
    notes = [edfio.EdfAnnotation(at, None, label) for at, label in labels.items()]
    edfio.Edf([], annotations=notes).write(tmp_path / "a.edf")
    assert rows(read_scoring([tmp_path / "a.edf"]).spans) == [*ROWS[:2], (4080, 30, "W")]


@pytest.mark.parametrize(
    ("column", "times", "onsets_s"),
    [
        ("time", ("23:10:00", "02:00:00"), [6435, 16_635]),
        ("time", ("05:00:00", "06:00:00"), [18_000, 21_600]),  # the PSG has ended by 05:00
        ("clock_time", ("01:00:00", "02:00:00"), [13_035, 16_635]),
        ("elapsed_time", ("01:00:00", "02:00:00"), [3600, 7200]),
        ("elapsed_time (mm:ss)", ("01:00", "02:00"), [60, 120]),
        ("elapsed_time (hh:mm)", ("01:00", "02:00"), [3600, 7200]),
        ("time", ("1/1/1970 1:00", "01.01.70 02:00:00"), [3600, 7200]),
        ("time", ("1970-01-01 23:10:00", "1970-01-02 02:00:00"), [6435, 16_635]),
        ("time", ("45442 23:10:00", "45443 02:00:00"), [6435, 16_635]),
        ("time", ("23:10", "02:00"), [6435, 16_635]),
        ("time", ("2024-05-31T01:00:00+02:00", "2024-05-31T01:00:00+01:00"), [13_035, 16_635]),
    ],
)
def test_the_whole_column_and_its_name_decide_what_times_are(tmp_path, column, times, onsets_s):
    path = written(tmp_path, f"{column},duration,type\n{times[0]},20,OA\n{times[1]},20,OA")
    assert [span.onset_s for span in placed(path).spans] == onsets_s


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (("01:00:00", "02:00:00"), "'clock_time' for times of day, or 'elapsed_time' for"),
        (("01:00", "02:00"), r"'elapsed_time \(mm:ss\)' for minutes and seconds"),
        (("58:10.2", "02:00.5"), "hides the hours"),
    ],
)
def test_two_readings_that_fit_are_named(tmp_path, times, cause):
    with pytest.raises(InputError, match=cause):
        placed(written(tmp_path, f"time,duration,type\n{times[0]},20,OA\n{times[1]},20,OA"))


def test_clock_times_find_their_day_in_a_long_recording(tmp_path):
    days = Timing(StartTime(date(2024, 5, 30), 9 * 3600), 45 * 3600)
    dated = written(tmp_path, "time,duration,type\n2024-05-31 23:00:00,20,OA")
    assert placed(dated, psg=days).spans[0].onset_s == 38 * 3600
    undated = written(tmp_path, "clock_time,duration,type\n23:00:00,20,OA")
    assert placed(undated, psg=Timing(days.start, 23 * 3600)).spans[0].onset_s == 14 * 3600
    with pytest.raises(InputError, match="more than one day"):
        placed(undated, psg=days)


@pytest.mark.parametrize(
    ("lines", "note"),
    [
        ("2024-06-30 23:00:00,20,OA", "is dated 2024-06-30 where the recording has 2024-05-30"),
        ("10,20,OA\n90000,20,OA", "1 of the 2 rows of scoring.txt lie outside"),
        ("0,,N2\n900,20,OA", "N2, has no end. It is taken to last 15 min"),
        ("10,20,OA\n10,20,OA", "1 repeated row"),
        ("10,20,OA\n15,20,Hypopnea", "overlapping the one before"),
        ("0,600,N2\n300,600,W", "overlapping a different one"),
        ("10,0.3,OA\n100,0.4,OA", "typically last 0.35 s"),
        ("10,20,OA\n100,20,", "label, which are left out. Their numbers are 3"),
        ("10,20,OA\n100,20,Possible apnea", "'Possible apnea' as Apnea"),
    ],
)
def test_whatever_is_left_out_moved_or_doubtful_is_said(tmp_path, lines, note):
    assert note in " ".join(placed(written(tmp_path, f"onset,duration,type\n{lines}")).notes)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        (
            "obstructive_apnea",
            "APNEA-OBSTRUCTIVE;OBSTRUCTIVEAPNEA;Obs. Apnea w/ Desat;A. Obstructive;Apnée obstr.",
        ),
        ("central_apnea", "Apnea (Central);Zentrale Apnoe mit Arousal;apnea:central;CA"),
        (
            "hypopnea",
            "Hypopnea+Arousal;H. Centrale;Hypopnea 4% desat;Hypopnea no desat;resp_hypopnea",
        ),
        (
            "arousal",
            "Arousal (Apnea);PLM Arousal;Micro-éveil;Arousal resulting from respiratory effort",
        ),
        ("rera", "Respiratory effort related arousal|RERA;arousal/RERA"),
        ("artefact", "SpO2 artifact;artifact/SpO2;Desaturation Artefact"),
        ("limb_movement", "Periodic leg movement - left|PLM (Left);LM - DUR: 0.7 SEC. - ISOLATED"),
        ("N2", "SLEEP-S2;Sleep_stage_2;NonREM2;Stage 2 sleep|2;Stadium 2"),
        ("left", "POSITION - LEFT;Body position change to left|POSITION-LEFT;Left side"),
        ("lights_off", "LIGHTS OUT;LightsOff;Lights off@@EMG RAT;Licht aus"),
        (None, "no apneas;Apnea-Hypopnea Index;Hypopnea (rejected);Apnea End;Left Leg;Sleep;2"),
        (None, "pt still supine;Hyperventilation;Unsure;wake up;Periodic Breathing"),
    ],
)
def test_labels_are_known_by_their_parts(name, labels):
    assert {label: canonical_name(label) for label in labels.split(";")} == dict.fromkeys(
        labels.split(";"), name
    )


def workbook(path, strays=(), last_row=1_048_576):
    """The stage is on one sheet and the events on another."""
    book = openpyxl.Workbook()
    for sheet, own in ((book.active, ROWS[:1]), (book.create_sheet(), ROWS[1:])):
        for row in (("onset_s", "duration_s", "type"), *own):
            sheet.append(row)
    for cell in strays:
        book.active[cell] = " "
    whole = path.with_suffix(".zip")
    book.save(whole)
    with zipfile.ZipFile(whole) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"1048576", b"%d" % last_row))
    return path


def test_every_sheet_is_read_and_stray_cells_are_not_filled_in(tmp_path):
    assert rows(placed(workbook(tmp_path / "a.xlsx", ["XFD1", "A1048576"])).spans) == ROWS
    with pytest.raises(InputError, match="1,048,576 rows"):
        placed(workbook(tmp_path / "a.xlsx", ["A1048576"], 50_000_000))


def test_a_file_with_too_many_lines_is_refused_before_it_is_parsed(tmp_path):
    with pytest.raises(InputError, match="limit of 200,000 lines"):
        placed(written(tmp_path, "W\n" * 200_001))


def test_xml_on_one_long_line_is_evaluated_as_with_line_breaks(osa_night, tmp_path):
    events = [Event(30 * n, 30, "N2") for n in range(2000)] + osa_night.respiratory
    broken = as_nsrr(EventExport(events, 60_000, StartTime())).decode()
    found = [
        somnocam.evaluate(osa_night, written(tmp_path, text, "a.xml"))["events"]
        for text in (broken, broken.replace("\n", ""))
    ]
    assert (found[0], found[0]["f1"]) == (found[1], 1)


def test_nsrr_concepts_are_spelled_as_nsrr_spells_them():
    kinds = "obstructive_apnea", "central_apnea", "mixed_apnea", "limb_movement"
    text = as_nsrr(EventExport([Event(0, 10, kind) for kind in kinds], 60, StartTime())).decode()
    for first in ("Obstructive apnea", "Central apnea", "Mixed apnea", "Limb movement"):
        assert f"<EventConcept>{first}|{first.title()}</EventConcept>" in text


def test_the_lights_of_real_files_are_read(data):
    for name, expected in {
        "edfplus/SN1_SleepStages_manual_scorer1.edf": [83.21, 26_980.45],
        "alice/night.rml": [0],
    }.items():
        spans = read_scoring([data / "scoring" / name]).spans
        assert [span.onset_s for span in spans if span.type.startswith("lights")] == expected
