"""What a batch last gave a night, kept in the night's result folder.

The next batch passes on only what has changed since. So it does not undo what the user has
corrected or removed in the meantime.
"""

import json
from pathlib import Path

from pydantic import BaseModel

from somnocam.core.schema.provenance import StoredSettings
from somnocam.results.folder import BATCH_RECORD
from somnocam.results.saving import write_json
from somnocam.storage.atomic import atomic_file


class BatchRecord(BaseModel):
    """A batch's view of one night.

    Attributes
    ----------
    id, listed_by
        The night's id, and a digest of the path of the folder or the manifest that listed it.
    settings, added
        As in the provenance, but only what the batch gave.
    files
        A digest that changes when any of the night's files is moved, added or written to.
    """

    id: str
    listed_by: str
    settings: StoredSettings
    added: dict[str, list[str | None]]
    files: str


def read_batch_record(result: Path) -> BatchRecord | None:
    """Return the record in a result folder, or None if it has none that can be read."""
    try:
        return BatchRecord.model_validate(json.loads((result / BATCH_RECORD).read_bytes()))
    except (OSError, ValueError):
        return None


def write_batch_record(result: Path, record: BatchRecord) -> None:
    """Write a record into a result folder, unless that holds the same one already."""
    if record != read_batch_record(result):
        with atomic_file(result / BATCH_RECORD) as draft:
            write_json(draft, record.model_dump())
