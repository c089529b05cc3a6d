"""The patient code in each study's PSG, which is read once and kept apart from the result."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from somnocam.core.schema.summary import Summary
from somnocam.errors import InputError, OutputError
from somnocam.formats.psg.edf import is_edf
from somnocam.formats.psg.study import open_study, study_files
from somnocam.pipelines.recognition import locate_psg
from somnocam.results.folder import read_summary
from somnocam.service.database import Database
from somnocam.service.schemas.base import utf8_safe
from somnocam.storage.identity import json_digest


class PsgReference(NamedTuple):
    """What tells a result's PSG from any other, and where its first file was."""

    identity: str
    path: str


def psg_reference(summary: Summary) -> PsgReference | None:
    """Return the reference to a result's PSG, if it has one. An early result has only names."""
    psg = summary["psg"]
    if psg is None:
        return None
    provenance = summary["provenance"]
    identities = provenance["added"].get("psg") or provenance["identities"]
    known_by = identities if all(identities) else psg["files"]
    return PsgReference(json_digest(known_by), utf8_safe(psg["file"]))


class PsgCodes:
    """Remembers the codes, so that they do not depend on the PSG's files staying where they are."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._searched: set[tuple[str, str]] = set()
        rows = database.run("SELECT * FROM psg_codes")
        self._known = {row["recording"]: (row["psg"], row["code"]) for row in rows}

    def stored(self, recording: str) -> str:
        """Return the code that was last read for a recording, or ""."""
        _, code = self._known.get(recording, ("", ""))
        return code

    def of_result(self, recording: str, folder: Path, psg: PsgReference | None) -> str:
        """Return the code of a result's PSG, which is read only if it has not been before.

        A code that an earlier release had read stands until the file can be read again.
        """
        if psg is None:
            if recording in self._known:
                with suppress(OutputError):
                    self.remove(recording)
            return ""
        identity, code = self._known.get(recording, ("", ""))
        if identity == psg.identity:
            return code
        found = self._read(recording, folder, psg)
        if found is None:
            return "" if identity else code
        self._known[recording] = psg.identity, found
        with suppress(OutputError):  # With a full disk, it is read again after a restart.
            self._database.run(
                "REPLACE INTO psg_codes VALUES (?, ?, ?)", recording, psg.identity, found
            )
        return found

    def remove(self, recording: str) -> None:
        """Forget a recording's code."""
        self._known.pop(recording, None)
        self._database.run("DELETE FROM psg_codes WHERE recording = ?", recording)

    def _read(self, recording: str, folder: Path, psg: PsgReference) -> str | None:
        """Return the code in the PSG, or None if its files are away or have changed.

        A PSG that has moved is searched for only once, because every list asks again.
        """
        if (recording, psg.identity) in self._searched and not Path(psg.path).is_file():
            return None
        self._searched.add((recording, psg.identity))
        with suppress(InputError):
            files = study_files(locate_psg(folder, read_summary(folder)))
            if files:
                return utf8_safe(open_study(files).patient_code) if is_edf(files[0]) else ""
        return None
