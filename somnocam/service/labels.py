"""The patient codes and study dates that people have entered."""

from somnocam.service.database import Database
from somnocam.service.schemas.recordings import Label


class LabelStore:
    """They are kept apart from the results, which can then be shared without them."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def all(self) -> dict[str, dict[str, str]]:
        """Return each recording's `patient` and `date`, where they were entered."""
        return {
            row["recording"]: {k: row[k] for k in ("patient", "date") if row[k] is not None}
            for row in self._database.run("SELECT * FROM labels")
        }

    def put(self, recording: str, label: Label) -> None:
        patient, day = label.patient and label.patient.strip(), label.date and str(label.date)
        self._database.run("REPLACE INTO labels VALUES (?, ?, ?)", recording, patient, day)

    def remove(self, recording: str) -> None:
        self._database.run("DELETE FROM labels WHERE recording = ?", recording)
