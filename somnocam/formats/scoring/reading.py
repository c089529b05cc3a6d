"""Recognise scoring by its content, and join the files of one study."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from somnocam.errors import InputError
from somnocam.formats.psg.edf import is_edf, open_edf
from somnocam.formats.scoring.domino import domino_start, read_domino
from somnocam.formats.scoring.markup import read_markup
from somnocam.formats.scoring.tabular import read_tabular
from somnocam.formats.scoring.vocabulary import Scored
from somnocam.formats.tables.moments import clock_difference_s
from somnocam.formats.tables.reading import NoHeaderError, decoded, read_bytes

MAX_FILES = 50
MAX_TIME_S = 7 * 24 * 3600


def read_scoring(paths: Sequence[Path]) -> Scored:
    """Read one study from its files or their folder. One DOMINO file brings its companions."""
    files = dict.fromkeys(file for path in paths for file in _files(path))
    if not 0 < len(files) <= MAX_FILES:
        raise InputError(f"{paths[0]}: has {len(files)} files. Give those of one study's scoring.")
    first, *others = parts = [read_file(file) for file in files]
    clock_s = next((part.clock_s for part in parts if part.clock_s is not None), None)
    if clock_s is not None and any(p.format == "table" and p.clock_s is None for p in parts):
        raise InputError(f"{paths[0]}: some of the scoring is in clock time and some is not.")
    whole = replace(first, path=paths[0], spans=[], clock_s=clock_s)
    for part in parts:
        shift_s = 0 if part.clock_s is None else clock_difference_s(part.clock_s, clock_s or 0)
        whole.spans += (replace(span, onset_s=span.onset_s + shift_s) for span in part.spans)
    for part in others:
        whole.unknown += part.unknown
        whole.notes += part.notes
        whole.duration_s = whole.duration_s or part.duration_s
    whole.spans = sorted(dict.fromkeys(whole.spans), key=lambda span: span.onset_s)
    if not whole.spans and (whole.unknown or whole.format == "EDF+"):
        listed = ", ".join(repr(label) for label, _ in whole.unknown.most_common(12)) or "none"
        raise InputError(
            f"{paths[0]}: has no event or stage by a known name. Its labels are: {listed}. Use "
            "names such as Hypopnea and N2; programs number their stages differently."
        )
    return whole


def read_file(path: Path) -> Scored:
    if is_edf(path):
        scored = _annotations(path)
    elif (text := _text(path)).lstrip().startswith("<"):
        scored = read_markup(path, text)
    elif domino_start(text):
        scored = read_domino(path, text)
    else:
        try:
            scored = read_tabular(path, text)
        except NoHeaderError as error:
            raise NoHeaderError(
                f"{path}: is not scoring in a known format. A table needs a line that names the "
                "columns onset_s, duration_s and type."
            ) from error
    if any(max(abs(span.onset_s), span.duration_s) > MAX_TIME_S for span in scored.spans):
        raise InputError(f"{path}: has times of over a week. Give seconds from the study's start.")
    return scored


def _annotations(path: Path) -> Scored:
    edf = open_edf(path)
    length_s = edf.duration_s if edf.channels else None
    scored = Scored(path, "EDF+", clock_s=edf.clock_s, duration_s=length_s, notes=list(edf.notes))
    for annotation in edf.annotations():
        scored.add(*annotation)
    return scored


def _files(path: Path) -> Iterable[Path]:
    if path.is_dir():
        return sorted(file for file in path.iterdir() if file.is_file() and file.name[0] != ".")
    if is_edf(path) or not (start := domino_start(_text(path))):
        return [path]
    companions = []
    for other in sorted(path.parent.glob("*.[tT][xX][tT]")):
        with suppress(OSError), other.open("rb") as file:
            head = decoded(file.read(400))
            # Its other files hold signals, such as the heart rate, which are not scoring.
            is_scoring = "Impuls" in head or "Discret" in head
            if other != path and domino_start(head) == start and is_scoring:
                companions.append(other)
    return [path, *companions]


def _text(path: Path) -> str:
    content = read_bytes(path)
    return "" if content.startswith(b"PK\x03\x04") else decoded(content)
