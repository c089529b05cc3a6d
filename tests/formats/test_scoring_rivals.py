"""Several files of scoring for one night, and scorings that have not applied a hypopnea rule."""

import pytest

import somnocam
from somnocam.formats.scoring.domino import with_companions
from somnocam.formats.scoring.hypopnea_rule import with_hypopnea_rule
from somnocam.formats.scoring.reading import read_scoring, superseded_scorings
from somnocam.formats.tables.reading import read_table
from somnocam.pipelines.train import osa
from somnocam.signals.scored_index import index_per_sleep
from somnocam.types import RESPIRATORY_TYPES
from tests.sleepers import breathing, write_edf

ONSETS_S = range(60, 1800, 90)
STAGES = ["0,30,W", "30,1770,N2"]


def events(kind="Hypopnea", shift_s=0, onsets_s=ONSETS_S):
    return [f"{onset_s + shift_s},20,{kind}" for onset_s in onsets_s]


def tables(folder, *files):
    paths = [folder / f"{number}.csv" for number in range(len(files))]
    for path, rows in zip(paths, files, strict=True):
        path.write_text("\n".join(["onset_s,duration_s,type", *rows]))
    return paths


def count(scored):
    return sum(span.type in RESPIRATORY_TYPES for span in scored.spans)


@pytest.fixture(scope="module")
def belt(tmp_path_factory):
    return write_edf(tmp_path_factory.mktemp("belt") / "belt.edf", Thorax=breathing(1800, 2))


@pytest.mark.parametrize(
    ("earlier", "later", "expected", "is_rival"),
    [
        (events(), events(shift_s=1), 20, True),
        (events(), events(shift_s=40), 20, True),
        (events(), events("OA", 1), 20, True),
        (events(), events()[:3], 3, True),
        (STAGES + events(), STAGES + events("OA", 40)[:3], 3, True),
        (STAGES + events(), events(shift_s=1)[:3], 3, False),
        (STAGES + events(), STAGES, 20, False),
        (STAGES, events(), 20, False),
        (events("OA"), events(shift_s=40), 40, False),
        (events()[:10], events()[10:], 20, False),
        (events(), [*events(shift_s=40)[:2], events(shift_s=1)[5]], 22, True),
    ],
    ids=[
        "a second apart",
        "on another clock",
        "retyped",
        "most were deleted",
        "two whole scorings",
        "only the events again",
        "only the stages again",
        "stages and events",
        "apneas and hypopneas",
        "two halves",
        "a few that were missed",
    ],
)
def test_two_scorings_are_never_summed_and_two_parts_are_joined(
    tmp_path, earlier, later, expected, is_rival
):
    first, second = tables(tmp_path, earlier, later)
    scored = read_scoring([first, second])
    assert count(scored) == expected
    assert ("N2" in scored.counts()) == (STAGES[1] in earlier + later)
    assert superseded_scorings([second], [first]) == [first] * is_rival


def test_a_later_hypnogram_holds_wherever_it_reaches(tmp_path):
    scored = read_scoring(tables(tmp_path, STAGES, ["600,300,W"]))
    assert [(span.onset_s, span.end_s, span.type) for span in scored.spans] == [
        (0, 30, "W"),
        (30, 600, "N2"),
        (600, 900, "W"),
        (900, 1800, "N2"),
    ]


def test_a_folder_gives_its_fullest_scoring(tmp_path):
    tables(tmp_path, events("OA")[:5] + events()[5:], events("OA")[:5])
    assert count(read_scoring([tmp_path])) == 20


def test_analyze_and_evaluate_use_one_of_two_scorings_and_say_which(tmp_path, belt):
    files = tables(tmp_path, STAGES + events(), STAGES + events(shift_s=1))
    night = somnocam.analyze(belt, tmp_path / "result", scoring=files)
    assert night.summary["scoring"]["event_count"] == 20
    assert "0.csv and 1.csv score the same night's breathing" in str(night.summary["warnings"])
    assert somnocam.evaluate(night, files)["events"]["reference"] == 20


def test_only_the_named_domino_files_are_read(tmp_path):
    head = "Signal ID: {}\nStart Time: 30-05-2024 22:00:00\nSignal Type: {}\n\n30.05.2024 "
    flow, old, profile = (tmp_path / name for name in ("flow.txt", "old.txt", "profile.txt"))
    for path in (flow, old):
        path.write_text(head.format("FlowD", "Impuls") + "22:00:05,000-22:00:20,000; 15;Hypopnea")
    profile.write_text(head.format("SchlafProfil", "Discret") + "22:00:00,000; N2")
    assert read_scoring([flow]).counts() == {"hypopnea": 1}
    assert with_companions([flow]) == [flow, profile]
    assert superseded_scorings([flow], [old, profile]) == [old]


def marked(falls, arousals=1):
    """Hypopneas that are followed by these falls of SpO2. The last ones end in arousals."""
    rows = [(onset_s, 20, "Hypopnea", None) for onset_s in ONSETS_S]
    for onset_s, fall in zip(ONSETS_S, falls, strict=False):
        rows.append((onset_s + 25, 15, "SpO2 desaturation", fall))
    return rows + [(onset_s + 21, 5, "Arousal ()", None) for onset_s in ONSETS_S[::-1][:arousals]]


def as_xml(rows, root, name, fall_as):
    scored = (
        f"<ScoredEvent><{name}>{label}</{name}><Start>{onset_s}</Start>"
        f"<Duration>{length_s}</Duration>{fall_as(fall) if fall else ''}</ScoredEvent>"
        for onset_s, length_s, label, fall in [(0, 1800, "N2", None), *rows]
    )
    return f"<{root}>{''.join(scored)}</{root}>"


def as_profusion(rows):
    return as_xml(rows, "CMPStudyConfig", "Name", "<Desaturation>{}</Desaturation>".format)


def as_nsrr(rows):
    fields = "<SpO2Nadir>{}</SpO2Nadir><SpO2Baseline>97.0</SpO2Baseline>"
    return as_xml(rows, "PSGAnnotation", "EventConcept", lambda fall: fields.format(97 - fall))


def as_luna(rows):
    return "\n".join(
        f"{label}\t.\t.\t{onset_s}\t+{length_s}\t"
        + (f"SpO2Baseline=97|SpO2Nadir={97 - fall}" if fall else ".")
        for onset_s, length_s, label, fall in rows
    )


UNFILTERED = marked([5, 4, 4, 3, 3, 2, 2, 1])


def hypopneas_by_rule(folder, text):
    (folder / "scoring").write_text(text)
    scored = read_scoring([folder / "scoring"])
    return [with_hypopnea_rule(scored, rule).counts()["hypopnea"] for rule in (None, 3, 4)]


@pytest.mark.parametrize("write", [as_profusion, as_nsrr, as_luna])
def test_the_rule_is_applied_to_nsrrs_files(tmp_path, write):
    assert hypopneas_by_rule(tmp_path, write(UNFILTERED)) == [6, 6, 3]


def test_a_hypopnea_that_cannot_be_checked_is_kept(tmp_path):
    rows = [*UNFILTERED, (ONSETS_S[10], 170, "SpO2 artifact", None)]
    assert hypopneas_by_rule(tmp_path, as_nsrr(rows)) == [8, 8, 5]


@pytest.mark.parametrize(
    "rows",
    [marked([2] + [3] * 12, arousals=6), marked([3] * 5), marked([2, 3], arousals=0), marked([])],
    ids=["rule 1A", "no small falls", "no arousals listed", "no falls listed"],
)
def test_a_technicians_own_rule_stands(tmp_path, rows):
    assert hypopneas_by_rule(tmp_path, as_profusion(rows)) == [20, 20, 20]


@pytest.mark.parametrize(("rule", "name", "rate"), [(None, "aasm_1a", 12), (4, "aasm_1b", 6)])
def test_the_summary_the_verdict_evaluation_and_training_share_the_rule(
    tmp_path, belt, rule, name, rate
):
    scoring = tmp_path / "scoring.xml"
    scoring.write_text(as_nsrr(UNFILTERED))
    night = somnocam.analyze(belt, tmp_path / "result", scoring=scoring, hypopnea_rule=rule)
    index = night.summary["scoring"]
    assert (index["rule"], index["events_per_hour"]) == (name, rate)
    assert night.verdict.technician_events_per_hour == rate
    assert somnocam.evaluate(night)["by_night"][0]["reference_ahi"] == rate
    (tmp_path / "nights.csv").write_text("result,scoring\nresult,scoring.xml\n")
    assert osa._scored_ahi(read_table(tmp_path / "nights.csv", ["scoring"])[0], night.path) == rate


def test_lunas_tutorial_night_is_mild_by_rule_1a(data):
    scored = read_scoring([data / "scoring/profusion/learn-nsrr02.xml"])
    rates = [
        index_per_sleep(with_hypopnea_rule(scored, rule).spans)["events_per_hour"]
        for rule in (3, 4)
    ]
    assert rates == pytest.approx([9, 6], abs=0.5)


def test_other_real_scorings_keep_every_hypopnea(data):
    for pattern in ("alice/*", "noxturnal/*", "domino/*"):
        for path in (data / "scoring").glob(pattern):
            scored = read_scoring([path])
            assert with_hypopnea_rule(scored, 4).spans == scored.spans
