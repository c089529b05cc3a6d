"""The command that compares the accuracy figures with their record in the docs."""

import re

import pytest

from validation.columns import CONTEXT, FIXED, HIGHER, LOWER, Change, higher_if, nearer_to
from validation.command import run_command
from validation.tables import PAGES, all_tables, read_records, table

PAGE = """# Figures

<!--table:rates-->
| Clip | Found | Error |
|---|---|---|
| a | 9 of 10 | 0.5 |

Text between, with | a bar.

<!--table:other-->
|Clip|Found|Error|
|-|-|-|
|b|1 of 2|3|
"""
COLUMNS = {"Clip": FIXED, "Found": HIGHER, "Error": LOWER}


def giving(name, *rows, **needs):
    return table(name, COLUMNS, cpu_min=3, **needs)(lambda run: rows)


OTHER = giving("other", ("b", "1 of 2", 3))


@pytest.fixture
def page(tmp_path):
    path = tmp_path / "page.md"
    path.write_text(PAGE)
    return path


@pytest.fixture
def validate(page, capsys):
    """Run the command on the page, and return its exit status and what it printed."""

    def run(tables, *arguments):
        folders = ["--cache", str(page.parent / "cache"), "--data", str(page.parent)]
        status = run_command([*arguments, *folders], tables, [page])
        return status, capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("column", "old", "new", "change"),
    [
        (HIGHER, "0.90", "0.89", Change.WORSE),
        (HIGHER, "99%", "100%", Change.BETTER),
        (HIGHER, "9 of 10", "10 of 20", Change.WORSE),
        (HIGHER, "2,273 of 2,273", "2,272 of 2,273", Change.WORSE),
        (HIGHER, "0.1", "-0.2", Change.WORSE),
        (LOWER, "0 of 48", "1 of 48", Change.WORSE),
        (LOWER, "10", "9", Change.BETTER),
        (LOWER, "0.5", "none", Change.UNCLEAR),
        (LOWER, "0.5", "nan", Change.UNCLEAR),
        (nearer_to("AHI"), "41", "30", Change.WORSE),
        (nearer_to("AHI"), "30", "41", Change.BETTER),
        (nearer_to("AHI"), "39.9", "40.1", Change.NEITHER),
        (nearer_to("AHI"), "too faint", "0", Change.UNCLEAR),
        (nearer_to("Night"), "1", "2", Change.UNCLEAR),
        (nearer_to(11), "12", "9", Change.WORSE),
        (higher_if(lambda row: row["AHI"] == "40"), "0.9", "0.8", Change.WORSE),
        (higher_if(lambda row: row["AHI"] == "0"), "0.9", "0.8", Change.BETTER),
        (FIXED, "severe", "normal", Change.UNCLEAR),
        (CONTEXT, "1-2", "1-3", Change.NEITHER),
    ],
)
def test_each_column_knows_which_way_is_better(column, old, new, change):
    row = {"Night": "a01", "AHI": "40"}
    assert column.judge("Cell", row | {"Cell": old}, row | {"Cell": new}) == change


@pytest.mark.parametrize(
    ("rows", "status", "words"),
    [
        ([("a", "9 of 10", 0.5)], 0, "The same: rates, other"),
        ([("a", "10 of 10", 0.5)], 0, "better: row 1 (a), Found: 9 of 10 -> 10 of 10"),
        ([("a", "10 of 10", 0.6)], 1, "WORSE: row 1 (a), Error: 0.5 -> 0.6"),
        ([("a", "9 of 10", None)], 1, "cannot be judged: row 1 (a), Error: 0.5 -> none"),
        ([], 1, "the rows are not those of the page"),
    ],
)
def test_a_worse_figure_fails_and_the_page_is_left_alone(validate, page, rows, status, words):
    found_status, printed = validate([giving("rates", *rows), OTHER])
    assert found_status == status
    assert words in printed
    assert page.read_text() == PAGE


def test_write_replaces_the_changed_table_and_nothing_else(validate, page):
    tables = [giving("rates", ("a", "8 of 10", r"\1")), OTHER]
    assert validate(tables, "--write")[0] == 1
    old = "| Clip | Found | Error |\n|---|---|---|\n| a | 9 of 10 | 0.5 |\n"
    assert page.read_text() == PAGE.replace(old, "|Clip|Found|Error|\n|-|-|-|\n|a|8 of 10|\\1|\n")
    assert validate(tables)[0] == 0


def test_write_fills_in_a_new_table(validate, page):
    page.write_text("<!--table:other-->\n\nText.\n")
    assert "the columns are not those of the page" in validate([OTHER], "--write")[1]
    assert read_records([page])["other"].cells == [list(COLUMNS), ["b", "1 of 2", "3"]]


@pytest.mark.parametrize(
    ("unmade", "cause"),
    [
        (giving("rates", data=["nights"]), "It needs .*nights"),
        (giving("rates", packages=["no_such_package"]), "It needs the package no_such_package"),
        (giving("rates", ("too", "short")), "does not fit the columns"),
    ],
)
def test_a_table_that_is_not_made_fails_and_the_others_are_made(validate, page, unmade, cause):
    status, printed = validate([unmade, OTHER], "--write")
    assert status == 1
    assert re.search(cause, printed)
    assert printed.endswith("The same: other\nNOT MADE: rates\n")
    assert page.read_text() == PAGE


def test_names_select_tables_and_list_makes_none(validate):
    tables = [giving("rates", ("too", "short")), OTHER]
    assert validate(tables, "other")[0] == 0
    status, printed = validate(tables, "--list")
    assert status == 0
    assert re.search(r"rates +3 +page.md", printed)


@pytest.mark.parametrize(("name", "cause"), [("typo", "no table named typo"), ("new", "no page")])
def test_a_name_without_a_maker_or_a_record_is_refused(validate, capsys, name, cause):
    with pytest.raises(SystemExit):
        validate([giving("new")], name)
    assert cause in capsys.readouterr().err


def test_a_table_may_be_recorded_only_once(page):
    with pytest.raises(ValueError, match="rates is also in"):
        read_records([page, page])


def test_every_marked_table_has_a_maker_with_its_columns_and_the_reverse():
    made = sorted((each.name, list(each.columns)) for each in all_tables())
    recorded = sorted((name, record.cells[0]) for name, record in read_records(PAGES).items())
    assert made == recorded


def test_every_table_of_the_accuracy_page_is_marked():
    text = PAGES[0].read_text("utf-8")
    assert len(re.findall(r"(?m)^\|-", text)) == len(read_records(PAGES[:1]))
