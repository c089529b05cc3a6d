"""What the service must remember across a restart: tokens, sessions, files, labels and jobs."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import RLock

from somnocam.errors import InputError, OutputError

# Each script brings the database from one version to the next.
_MIGRATIONS = (
    """
CREATE TABLE tokens (name TEXT PRIMARY KEY, token TEXT NOT NULL);
CREATE TABLE jobs (
    recording TEXT PRIMARY KEY,
    folder BLOB NOT NULL,
    state TEXT NOT NULL,
    reason TEXT NOT NULL DEFAULT '',
    options TEXT NOT NULL,
    changed TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ'))
);
CREATE TABLE uploads (recording TEXT PRIMARY KEY, name TEXT NOT NULL, manifest TEXT NOT NULL);
CREATE TABLE files (
    recording TEXT NOT NULL,
    number INTEGER NOT NULL,
    path TEXT NOT NULL,
    size INTEGER NOT NULL,
    received INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (recording, number)
);
""",
    """
ALTER TABLE uploads ADD COLUMN since TEXT;
ALTER TABLE uploads ADD COLUMN until TEXT;
ALTER TABLE files ADD COLUMN batch INTEGER NOT NULL DEFAULT 0;
ALTER TABLE files ADD COLUMN written REAL;
CREATE INDEX files_by_size ON files (size);
CREATE TABLE links (recording TEXT NOT NULL, path TEXT NOT NULL, PRIMARY KEY (recording, path));
CREATE TABLE labels (recording TEXT PRIMARY KEY, patient TEXT, date TEXT);
CREATE TABLE overviews (recording TEXT PRIMARY KEY, stamp TEXT NOT NULL, overview BLOB NOT NULL);
""",
    """
CREATE TABLE sessions (
    browser TEXT NOT NULL,
    name TEXT NOT NULL,
    key TEXT PRIMARY KEY,
    expires REAL NOT NULL
);
""",
    # Until now the code in a PSG's header was only cached, in the overview of its result.
    """
CREATE TABLE psg_codes (recording TEXT PRIMARY KEY, psg TEXT NOT NULL, code TEXT NOT NULL);
INSERT INTO psg_codes
SELECT recording, '', json_extract(cached, '$.facts.patient')
FROM (SELECT recording, CAST(overview AS TEXT) AS cached FROM overviews)
WHERE json_valid(cached)
    AND json_extract(cached, '$.facts.patient') != ''
    AND json_extract(cached, '$.options.person') IS NULL;
""",
)
FORMAT_VERSION = len(_MIGRATIONS)


class Database:
    """One SQLite connection that threads take turns at. Opening it migrates the file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = RLock()
        self._depth = 0
        try:
            self._connection = sqlite3.connect(path, check_same_thread=False)
            self._connection.row_factory = sqlite3.Row
            version = self._connection.execute("PRAGMA user_version").fetchone()[0]
            for number, script in enumerate(_MIGRATIONS[version:], version + 1):
                self._connection.executescript(
                    f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;"
                )
        except sqlite3.Error as error:
            raise InputError(
                f"{path}: cannot be opened ({error}). Results and reviews do not need it."
            ) from error
        if version > FORMAT_VERSION:
            raise InputError(f"{path}: was written by a later somnocam. Upgrade to use it.")

    def close(self) -> None:
        """Close the connection."""
        self._connection.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Save all of a block's statements or none. No other thread runs one meanwhile.

        Blocks may be nested, and the outermost commits. A failure to write is an `OutputError`.
        """
        with self._lock:
            self._depth += 1
            try:
                yield
                if self._depth == 1:
                    self._connection.commit()
            except BaseException as error:
                self._connection.rollback()
                if isinstance(error, sqlite3.OperationalError):
                    raise OutputError(f"{self._path}: cannot be written ({error}).") from error
                raise
            finally:
                self._depth -= 1

    def run(self, statement: str, *values: object) -> list[sqlite3.Row]:
        """Run one statement with values for its `?` marks, and return its rows."""
        with self.transaction():
            return self._connection.execute(statement, values).fetchall()
