"""The reports of real studies, against figures worked out here from the scorings' own files."""

import csv
import re
from datetime import datetime
from itertools import pairwise
from statistics import mean
from typing import NamedTuple

import pytest

import somnocam
from tests.commands import run
from tests.report.reading import part, report_of, rows, text_of

KINDS = {
    "ObstructiveApnea": "Obstructive apnea",
    "CentralApnea": "Central apnea",
    "MixedApnea": "Mixed apnea",
    "Hypopnea": "Hypopnea",
}
STAGES = {"Wake": "W", "NonREM1": "N1", "NonREM2": "N2", "NonREM3": "N3", "REM": "R"}
STATES = {"REM": {"R"}, "Non-REM": {"N1", "N2", "N3"}}
ASLEEP = {"N1", "N2", "N3", "R"}
DASH = "\u2013"


class Mark(NamedTuple):
    kind: str
    start: float
    end: float


class Scoring(NamedTuple):
    """`stages` and `positions` have an item for each second."""

    marks: list
    stages: list
    positions: list

    def of(self, *kinds):
        return [mark for mark in self.marks if mark.kind in kinds]

    def first_second_asleep(self, mark):
        touched = range(int(mark.start), min(-int(-mark.end // 1), len(self.stages)))
        return next((second for second in touched if self.stages[second] in ASLEEP), None)

    def asleep(self, marks):
        return [mark for mark in marks if self.first_second_asleep(mark) is not None]

    def within(self, marks, seconds):
        return [mark for mark in marks if self.first_second_asleep(mark) in seconds]

    def seconds(self, stages=ASLEEP, positions=None):
        staged = {second for second, stage in enumerate(self.stages) if stage in stages}
        return {each for each in staged if not positions or self.positions[each] in positions}


def each_second(changes, length):
    values = [None] * length
    for (start, value), (end, _) in pairwise([*changes, (length, None)]):
        values[int(start) : int(end)] = [value] * (int(end) - int(start))
    return values[:length]


def psg_audio(data, name, folder):
    """Cut one night's rows out of the tables of all nights, and return the files and the truth."""
    tables = {}
    for table in ("events", "stages", "positions"):
        head, *lines = (data / f"timelines/psg-audio/{table}.csv").read_text().splitlines()
        own = [head, *(line for line in lines if line.startswith(f"00000{name[3:]},"))]
        (folder / f"{table}.csv").write_text("\n".join(own))
        tables[table] = list(csv.DictReader(own))
    marks = []
    for row in tables["events"]:
        start = float(row["onset_s"])
        marks.append(Mark(row["type"], start, start + float(row["duration_s"])))
    stages = [(float(row["onset_s"]), STAGES[row["stage"]]) for row in tables["stages"]]
    assert stages[-1][1] == "W"  # so that the sleep does not depend on where the last stage ends
    positions = [(float(row["onset_s"]), row["position"]) for row in tables["positions"]]
    length = int(stages[-1][0]) + 30
    truth = Scoring(marks, each_second(stages, length), each_second(positions, length))
    return [folder / f"{table}.csv" for table in tables], truth


def domino(data, name):
    folder = data / "scoring/domino" / name
    profile = next(folder.glob("Sleep profile*")).read_text().splitlines()
    epochs = [line.split("; ") for line in profile if re.match(r"\d\d\.", line)]
    first = datetime.strptime(epochs[0][0], "%d.%m.%Y %H:%M:%S,%f")
    stages = [STAGES.get(stage, stage) for _, stage in epochs for _ in range(30)]
    marks = []
    for line in next(folder.glob("Flow Events*")).read_text().splitlines():
        found = re.match(r"(\S+) (\S+)-(\S+); \d+;(.*);", line)
        if found:
            start, end = (
                (datetime.strptime(f"{found[1]} {time}", "%d.%m.%Y %H:%M:%S,%f") - first)
                for time in (found[2], found[3])
            )
            length = (end - start).total_seconds() % 86400
            kind = found[4].replace(" ", "")
            marks.append(Mark(kind, start.total_seconds(), start.total_seconds() + length))
    return [folder], Scoring(marks, stages, [None] * len(stages))


@pytest.fixture(scope="module")
def studies(data, tmp_path_factory):
    made = {}

    def analysed(name):
        if name not in made:
            folder = tmp_path_factory.mktemp(name)
            files, truth = domino(data, name) if name == "AP02" else psg_audio(data, name, folder)
            night = somnocam.analyze(data / f"nights/{name}.edf", folder / "result", scoring=files)
            made[name] = night, report_of(night), truth
        return made[name]

    return analysed


def index(marks, seconds):
    return f"{3600 * len(marks) / len(seconds):.1f}" if len(seconds) >= 600 else DASH


def lengths(marks):
    found = [mark.end - mark.start for mark in marks]
    return [f"{mean(found):.1f}", f"{max(found):.1f}"] if found else [DASH, DASH]


def count_row(scored, counted, seconds):
    in_all = "" if scored is None else str(len(scored))
    return [in_all, str(len(counted)), index(counted, seconds), *lengths(counted)]


def respiratory_tables(truth):
    sleep = truth.seconds()
    groups = {label: [kind] for kind, label in KINDS.items()}
    groups["All apneas"] = [kind for kind in KINDS if kind != "Hypopnea"]
    groups["Apneas and hypopneas"] = list(KINDS)
    expected = {}
    for label, kinds in groups.items():
        expected[label] = count_row(truth.of(*kinds), truth.asleep(truth.of(*kinds)), sleep)

    parts = {label: truth.seconds(stages) for label, stages in STATES.items()}
    for position in {truth.positions[second] for second in sleep} - {None}:
        parts[position] = truth.seconds(positions={position})
    if "Supine" in parts:
        parts["Non-supine"] = sleep - parts["Supine"]
    for label, seconds in parts.items():
        by_kind = [truth.within(truth.of(kind), seconds) for kind in KINDS]
        in_all = truth.within(truth.of(*KINDS), seconds)
        cells = [f"{len(marks)} ({index(marks, seconds)})" for marks in (*by_kind, in_all)]
        expected[label] = [f"{len(seconds) / 60:.1f}", *cells, *lengths(in_all)]
    return expected


def is_near(mark, others):
    return any(mark.start < other.end + 0.5 and other.start - 0.5 < mark.end for other in others)


def periodic(truth):
    """The AASM's series. A movement of over 10 s ends one, and those within 5 s are one."""
    series = [[]]
    for mark in truth.of("LegMovement"):
        since = mark.start - series[-1][-1].start if series[-1] else 1000
        if mark.end - mark.start > 10:
            series.append([])
        elif since >= 5 and not is_near(mark, truth.of(*KINDS)):
            if since > 90:
                series.append([])
            series[-1].append(mark)
    return [mark for marks in series if len(marks) >= 4 for mark in marks]


def other_table(truth):
    sleep = truth.seconds()
    expected = {}
    arousals = truth.of("Arousal")
    if arousals:
        expected["Arousals"] = count_row(arousals, arousals, sleep)
        for label, stages in (("In REM", STATES["REM"]), ("In non-REM", STATES["Non-REM"])):
            seconds = truth.seconds(stages)
            expected[label] = count_row(None, truth.within(arousals, seconds), seconds)
        events = truth.of(*KINDS)
        after = [a for a in arousals if any(e.start < a.start <= e.end + 10 for e in events)]
        expected["After a respiratory event"] = count_row(None, after, sleep)
    labels = {"LegMovement": "Limb movements", "RelativeDesaturation": "Desaturations"}
    for kind, label in (labels | {"Snore": "Snores"}).items():
        if truth.of(kind):
            expected[label] = count_row(truth.of(kind), truth.asleep(truth.of(kind)), sleep)
    if truth.of("LegMovement"):
        in_series = truth.asleep(periodic(truth))
        arousing = [mark for mark in in_series if is_near(mark, arousals)]
        expected["Periodic (PLMS)"] = count_row(None, in_series, sleep)
        expected["PLMS with an arousal"] = count_row(None, arousing, sleep)
    return expected


@pytest.mark.parametrize("name", ["psg995", "psg999", "AP02"])
def test_every_count_and_index_is_that_of_the_scorings_own_files(studies, name):
    _, report, truth = studies(name)
    sleep = truth.seconds()
    counted = truth.asleep(truth.of(*KINDS))
    assert text_of(part(report, "index")) == f"AHI {index(counted, sleep)} an hour"
    basis = f"{len(counted)} apneas and hypopneas in {len(sleep) / 60:.1f} min of sleep, as scored"
    assert basis in text_of(part(report, "basis"))
    assert rows(part(report, "respiratory")) == respiratory_tables(truth)
    assert rows(part(report, "scored")) == other_table(truth)

    shown = rows(report)
    for stage in ASLEEP:
        seconds = truth.seconds({stage})
        assert shown[stage] == [f"{len(seconds) / 60:.1f}", f"{len(seconds) / len(sleep):.1%}"]
    onset = min(sleep)
    first_staged = min(truth.seconds({"W", *ASLEEP}))
    assert shown["Total sleep time"] == [f"{len(sleep) / 60:.1f} min"]
    assert shown["Sleep latency"] == [f"{(onset - first_staged) / 60:.1f} min"]
    assert shown["REM latency"] == [f"{(min(truth.seconds({'R'})) - onset) / 60:.1f} min"]
    wakings = [b for a, b in pairwise(truth.stages[onset : max(sleep)]) if a != b == "W"]
    assert shown["Awakenings"] == [str(len(wakings))]


def test_the_technicians_own_totals_stand_in_the_tables(studies):
    shown = rows(studies("psg999")[1])
    labels = *KINDS.values(), "Arousals", "Limb movements"
    assert [shown[label][0] for label in labels] == ["123", "12", "20", "48", "285", "324"]


def test_one_ahi_leads_and_the_automatic_figures_stand_apart(studies):
    night, report, _ = studies("AP02")
    automatic = part(report, "automatic")
    assert re.findall(r"[\d.]+(?= events an hour)", text_of(report.replace(automatic, ""))) == [
        "31.0"
    ]
    assert "by AASM rule 1A" in rows(automatic)["PSG by AASM rules (automatic)"][0]
    printed = run("analyze", night.path, "--tag", "x").stdout
    for text in (text_of(report), printed):
        assert not re.search("true figure|probably count|[Ss]ee a doctor|ask about a", text)
    assert not re.search(r"\byour?\b", text_of(report), re.I)


def test_the_examples_are_counted_events_with_their_spo2(studies):
    _, report, truth = studies("AP02")
    pattern = r"([A-Z][a-z ]+), (\d+) s, at (\d\d):(\d\d):(\d\d), SpO2 \d\d to \d\d%"
    examples = set(re.findall(pattern, part(report, "examples")))
    counted = set()
    for mark in truth.asleep(truth.of(*KINDS)):
        time_s = int(mark.start + 21 * 3600 + 22 * 60 + 30) % 86400
        clock = f"{time_s // 3600:02}", f"{time_s // 60 % 60:02}", f"{time_s % 60:02}"
        counted.add((KINDS[mark.kind], f"{mark.end - mark.start:.0f}", *clock))
    assert len(examples) == 2
    assert examples <= counted


def test_a_verdict_that_is_graver_than_the_leading_index_names_its_own(data, tmp_path):
    night = somnocam.analyze(data / "nights/AP03.edf", tmp_path / "result")
    respiratory = night.summary["respiratory"]
    estimate = respiratory["aasm"]["estimated_per_hour"]
    assert respiratory["events_per_hour"] < 30 < estimate
    follows = f"The verdict follows the gravest figure. Sensors (automatic): {estimate} events"
    report = report_of(night)
    assert text_of(part(report, "index")) == f"REI {respiratory['events_per_hour']} an hour"
    assert follows in text_of(report.partition("<h2>")[0])
    assert night.verdict.as_json()["follows"].startswith(follows)
