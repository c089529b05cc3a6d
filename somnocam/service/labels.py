"""The patient codes and study dates that people have entered."""

from somnocam.service.database import Database
from somnocam.service.schemas.recordings import Label


class LabelStore:
    """Keeps patient codes apart from the results, which can then be shared without them."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def all(self) -> dict[str, dict[str, str]]:
        """Return each recording's `patient` and `date`, where they were entered."""
        labels = {}
        for row in self._database.run("SELECT * FROM labels"):
            entered = [name for name in ("patient", "date") if row[name] is not None]
            labels[row["recording"]] = {name: row[name] for name in entered}
        return labels

    def change(self, recording: str, changes: Label) -> None:
        """Store the fields that were given, and keep the others as they are."""
        given = changes.model_dump(include=set(Label.model_fields), exclude_unset=True)
        with self._database.transaction():
            label = self.get(recording).model_copy(update=given)
            patient = None if label.patient is None else label.patient.strip()
            day = None if label.date is None else label.date.isoformat()
            self._database.run("REPLACE INTO labels VALUES (?, ?, ?)", recording, patient, day)

    def get(self, recording: str) -> Label:
        """Return what was entered for a recording."""
        rows = self._database.run("SELECT patient, date FROM labels WHERE recording = ?", recording)
        return Label(**rows[0]) if rows else Label()

    def remove(self, recording: str) -> None:
        """Forget a recording's label."""
        self._database.run("DELETE FROM labels WHERE recording = ?", recording)
