"""A technician's scoring, in each format."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import PurePath

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnocam import InputError
from somnocam.formats.recognise import may_go_with_video
from somnocam.formats.scoring.domino import with_companions
from somnocam.formats.scoring.reading import read_scoring, read_scoring_file
from somnocam.formats.scoring.registry import SCORING_SUFFIXES
from somnocam.formats.scoring.vocabulary import LABELS, canonical_name
from training.sources import read_rows

EVENTS = [(10, 12.5, "hypopnea"), (1230.25, 20, "obstructive_apnea")]


def spans(scored):
    return [(span.onset_s, span.duration_s, span.type) for span in scored.spans]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "scoring").write_text(text, encoding=encoding)
    return read_scoring([tmp_path / "scoring"])


@pytest.mark.parametrize(
    ("files", "encoding", "patterns"),
    [
        ("profusion/*", "utf-8", {"hypopnea": "<Name>Hypopnea</Name><Start", "R": "Stage>5<"}),
        ("alice/*", "utf-8", {"mixed_apnea": 'Event Family="Respiratory" Type="MixedApnea"'}),
        ("remlogic/*", "utf-8", {"N2": r"\tN2\t30", "left": r"\tLeft\t"}),
        ("noxturnal/*", "utf-16", {"W": ",Éveil,", "arousal": "-éveil,", "hypopnea": "Hypopnée"}),
        ("domino/*/*", "utf-8", {"hypopnea": ";Hypopnea;", "N3": "000; N3"}),
        ("edfplus/*", "latin-1", {"R": "Sleep stage R", "N1": "Sleep stage N1"}),
    ],
)
def test_real_exports_have_the_counts_that_are_in_their_text(data, files, encoding, patterns):
    paths = list((data / "scoring").glob(files))
    assert paths
    for path in paths:
        counts = Counter(read_scoring_file(path).counts())
        text = path.read_text(encoding)
        assert {name: counts[name] for name in patterns} == {
            name: len(re.findall(pattern, text)) for name, pattern in patterns.items()
        }


def test_one_domino_file_brings_its_stages_and_runs_across_midnight(data):
    scored = read_scoring(with_companions((data / "scoring/domino/AP02").glob("Flow*")))
    onsets_s = [span.onset_s - 15 for span in scored.spans if span.type.endswith("pnea")]
    assert onsets_s == pytest.approx(
        [float(r["onset_s"]) for r in read_rows(data / "nights/AP02.events.csv")]
    )
    assert scored.counts()["N2"] == 356


def test_alices_own_automatic_staging_is_not_taken(data):
    scored = read_scoring_file(data / "scoring/alice/night.rml")
    assert next(span.onset_s for span in scored.spans if span.type == "N1") == 600
    assert "'LongRR' (33)" in scored.remarks()[0]


@pytest.mark.parametrize(
    "text",
    [
        "onset_s,duration_s,type\n10,12.5,hypopnea\n1230.25,20,obstructive_apnea\n",
        "Night 1\n\nStart (s);End (s);Event\n1.230,25;1250,25;OA\n10;22,5;HYPOPNOEA\n",
        'Time\tDuration[s]\tLabel\n10\t12.5\tObstructive Hypopnea\n"1,230.25"\t20\tAPNEA-O\n',
    ],
)
def test_a_table_reads_the_same_however_it_is_spelled(tmp_path, text):
    assert spans(read(tmp_path, text, "utf-16")) == EVENTS


@pytest.mark.parametrize(
    "times",
    [
        ("23:50:10", "00:10:30.25"),
        ("11:50:10 PM", "12:10:30,25 am"),
        ("31.01.2026 23:50:10", "01.02.2026 00:10:30.25"),
        ("1/2/2026 23:50:10", "1/3/2026 0:10:30.25"),
        ("1/2/26 23:50:10", "2/2/26 0:10:30.25"),
        ("2026-01-31T23:50:10Z", "2026-02-01T00:10:30.25Z"),
        ("31-Jan-2026 23:50:10", "1 February 2026 00:10:30.25"),
    ],
)
def test_clock_times_run_across_midnight_in_any_order(tmp_path, times):
    scored = read(tmp_path, f"start;duration;type\n{times[1]};20;Apnea\n{times[0]};10;Apnea\n")
    assert scored.start.time_of_day_s == 85810
    assert [span.onset_s for span in scored.spans] == [0, 1220.25]


@pytest.mark.parametrize(
    "rows", ["2.400;12,5;OA", "2,400;12.5;OA", "2 400;12,500;OA\n2 500;0,5;Snore"]
)
def test_one_plain_decimal_tells_what_the_other_marks_are(tmp_path, rows):
    assert spans(read(tmp_path, f"onset;duration;type\n{rows}"))[0] == (
        2400,
        12.5,
        "obstructive_apnea",
    )


def test_stages_last_until_the_next_and_a_sheet_reads_like_text(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Epoch", "Sleep stage"], [1, "Wake"], [3, "S4"], [4, "Movement"], [5, "Drowsy"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    scored = read_scoring([tmp_path / "a.xlsx"])
    assert spans(scored) == [(0, 60, "W"), (60, 30, "N3"), (90, 30, "unscored")]
    assert "'Drowsy' (1)" in scored.remarks()[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset,stage\n0,1\n30,2\n", "number their stages differently"),
        ("onset;duration;type\n1,200;15;Apnea\n", "may be thousands"),
        ("onset,how long,type\n1,15,Apnea\n", "line 2: has no length"),
        ("onset,duration,type\n25:61,15,Apnea\n", "line 2: onset is '25:61'"),
        ("<PSGAnnotation><ScoredEv", "cut off or broken"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><PSGAnnotation>&b;</PSGAnnotation>', "broken"),
        ("start,duration,type\n46053.99,15,Apnea\n46054.01,15,Apnea\n", "spreadsheet's days"),
        ("<html></html>", "not known"),
        ("Dear colleague", "not scoring in a known format"),
    ],
)
def test_what_is_unclear_is_refused_by_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@given(
    st.lists(
        st.lists(
            st.sampled_from(["", "1", "-5", "1,5", "0:10", "1/2/26 1:00", "N2", "OA", "x"]),
            max_size=3,
        ),
        max_size=4,
    )
)
def test_any_cells_are_read_or_refused(tmp_path_factory, rows):
    with suppress(InputError):
        scored = read(
            tmp_path_factory.getbasetemp(), "\n".join(["start;end;type", *map(";".join, rows)])
        )
        assert all(span.duration_s >= 0 for span in scored.spans)


def test_every_label_that_is_written_is_known():
    assert {name: canonical_name(label) for name, label in LABELS.items()} == {
        name: name for name in LABELS
    }


@pytest.mark.parametrize("suffix", SCORING_SUFFIXES)
def test_a_file_with_any_suffix_in_the_registry_is_taken_with_a_video(suffix):
    assert may_go_with_video(PurePath(f"night{suffix.upper()}"))
