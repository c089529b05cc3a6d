import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnocam import InputError
from somnocam.formats.tables.reading import read_table


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("table") / "table.csv"


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    delimiter=st.sampled_from([",", ";", "\t", ", "]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Sleep lab, 2026", ""], ["sep=;"]]),
    number=st.sampled_from(["12.5", '"12,5"', " 12.50 ", "1.25E+01"]),
)
def test_a_table_reads_the_same_however_it_was_saved(
    path, encoding, delimiter, newline, title, number
):
    lines = [*title, f" Result{delimiter}AHI ", f"Zoë{delimiter}{number}", delimiter, ""]
    path.write_bytes(newline.join(lines).encode(encoding))
    (row,) = read_table(path, ["result", "ahi"])
    assert (row.cells["result"], row.number("ahi"), row.line) == ("Zoë", 12.5, len(title) + 2)


@given(st.binary(max_size=60))
def test_bytes_without_a_header_are_refused(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError):
        read_table(path, ["result", "ahi"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("result,ahi\na,12,5", "line 2: has more cells"),
        ("result,ahi,AHI\na,1,2", "two columns named 'ahi'"),
        ("result,ahi\na,nan", "line 2: ahi is 'nan'"),
        ("result,ahi\na", "line 2: ahi is ''"),
        ("PK\x03\x04", "Save it as CSV"),
    ],
)
def test_what_is_unclear_is_named(path, content, cause):
    path.write_text(content)
    with pytest.raises(InputError, match=cause):
        read_table(path, ["result", "ahi"])[0].number("ahi")
