"""Files in the encodings that users' programs save."""

import pytest

from somnocam.formats.psg.edf import open_edf
from somnocam.formats.scoring.reading import read_scoring
from somnocam.formats.tables.text import clean_text, decode_text
from tests.sleepers import breathing, write_edf

TABLE = "onset,duration,type\n10,20,Hypopnée\n"
XML = (
    '<?xml version="1.0" encoding="{}"?><CMPStudyConfig><ScoredEvent><Name>Hypopnée</Name>'
    "<Start>10</Start><Duration>20</Duration></ScoredEvent></CMPStudyConfig>"
)
WAYS_TO_SAVE = {
    "a stray byte in UTF-8": b"Nuit d'\xe9t\xe9\n" + TABLE.encode(),
    "a stray byte after a BOM": TABLE.encode("utf-8-sig") + b"40,20,\xa7\n",
    "garbled by an earlier save": TABLE.encode().decode("cp1252").encode(),
    "cp1252 padded with NUL": TABLE.encode("cp1252") + bytes(4000),
    "UTF-8 padded with NUL": TABLE.encode() + bytes(4000),
    "an accent after much ASCII": (b"-" * 999 + b"\n") * 300 + TABLE.encode("cp1252"),
    "UTF-8 that claims UTF-16": XML.format("utf-16").encode(),
    "UTF-8 that claims cp1252": XML.format("windows-1252").encode(),
    "cp1252 that claims UTF-8": XML.format("utf-8").encode("cp1252"),
    "XML with a stray byte": XML.format("utf-8").encode() + b"<!-- \xe9 -->",
}


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("text", ["W\nN1\nN2\n", "id,ahi\nZoë,3", "video\n“Müller” €.mp4", TABLE])
def test_a_short_file_is_decoded_exactly(text, encoding):
    assert decode_text(text.encode(encoding)) == text


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_a_label_with_an_accent_is_known_however_it_was_saved(tmp_path, way):
    path = tmp_path / "scoring"
    path.write_bytes(WAYS_TO_SAVE[way])
    assert read_scoring([path]).counts() == {"hypopnea": 1}


@pytest.mark.parametrize("name", ["Łukasz Ærø", "SÃO JOÃO", "ÉVEIL “É”", "睡眠.mp4", "Иван 5 µV"])
def test_sound_text_is_not_changed_by_cleaning(name):
    assert clean_text(name) == name


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_the_unit_of_an_edf_channel_may_have_a_micro_sign(tmp_path, encoding):
    path = write_edf(tmp_path / "a.edf", Thorax=breathing(10))
    content = bytearray(path.read_bytes())
    unit_start = 256 + 96 * int(content[252:256])
    content[unit_start : unit_start + 8] = "µV".encode(encoding).ljust(8)
    path.write_bytes(content)
    assert open_edf(path).channels[0].unit == "µV"
