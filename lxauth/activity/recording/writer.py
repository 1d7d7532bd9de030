"""Creates a recording's file, brings it to today's version, and adds rows to it."""

from __future__ import annotations

import os
import sqlite3
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from enum import Enum
from pathlib import Path
from typing import Any, get_type_hints

from lxauth.activity.recording.file import (
    APPLICATION_ID,
    HEADER_BYTES,
    RECORDING_VERSION,
    SQLITE_MAGIC,
    RecordingReader,
    as_file_error,
    column_list,
    format_version_of,
    is_recording,
    open_database,
)
from lxauth.activity.recording.rows import (
    DROPPED_UNTIL,
    TABLE_OF,
    TABLES,
    DailyUse,
    Mark,
    Table,
)
from lxauth.errors import FileError
from lxauth.text.locks import lock
from lxauth.text.times import DAY

_SQL_TYPES = {str: "TEXT", int: "INTEGER", float: "REAL"}
_DELETED_UNTIL = "deleted_until"
"""The mark of how far the deletion that `DROPPED_UNTIL` calls for has got. A large file takes many writes."""
_ROWS_PER_SWEEP = 50_000
"""How many uses by day one write looks through for old ones. No event is read meanwhile."""
_LOWEST_ID, _HIGHEST_ID = -(2**63), 2**63 - 1
_SQLITE_BUSY = 5
"""The error's code, and the low byte of its extended codes."""


def require_writable(path: str | Path) -> None:
    """Raise `FileError` unless a recorder may write to the path: it is new, an empty file, or a recording."""
    if path == "-":
        raise FileError("a recording cannot go to standard output", "name a file, such as `activity.db`")
    if os.path.lexists(path) and not is_recording(path) and not _is_empty_file(path):
        raise FileError(f"`{path}` exists and is not a recording, so it is left as it is", "name a new file")


def _is_empty_file(path: str | Path) -> bool:
    """Return whether the path is an empty regular file, such as `mktemp` makes."""
    return os.path.isfile(path) and not os.path.getsize(path)


class Fate(Enum):
    """What another program has done to a file that is being recorded to. The values end a sentence."""

    DELETED = "deleted, or moved to another disk"
    MOVED = "moved"
    REPLACED = "replaced"
    CHANGED = "changed by another program"


class RecordingFile:
    """A recording's file, open for writing by one recorder at a time. It is created if there is none."""

    def __init__(self, path: str | Path) -> None:
        require_writable(path)
        self._path = path
        self._real_path = os.path.realpath(path)
        self.has_old_days = False
        """Whether the last write left uses by day that are to be deleted. Each write deletes more of them."""
        self._header = SQLITE_MAGIC
        """How the file began after the last write. Before the first, SQLite may yet roll back a killed recorder's."""
        self._sweep = (0.0, _LOWEST_ID)
        """The time before which uses by day are being deleted, and the ID of the use that is next."""
        with as_file_error("write", path):
            if not os.path.lexists(path) or _is_empty_file(path):
                _create(Path(self._real_path))
            self._locked_file = open(path, "r+b")  # noqa: SIM115
            try:
                self._lock_and_make_private()
                self._database = open_database(path, timeout=0.2)
            except BaseException:
                self._locked_file.close()
                raise

    def _lock_and_make_private(self) -> None:
        """Lock the file against other recorders, and make it readable by its owner only, if that is permitted."""
        descriptor = self._locked_file.fileno()
        # On other systems this kind of lock is in the way of SQLite's.
        if sys.platform == "linux" and not lock(descriptor):
            raise FileError(f"another `lxauth record` is writing to `{self._path}`", "stop it, or name another file")
        with suppress(PermissionError):
            os.fchmod(descriptor, 0o600)

    def _read_header(self) -> bytes:
        """Return the open file's header, in which SQLite counts the writes."""
        return os.pread(self._locked_file.fileno(), HEADER_BYTES, 0)

    def fate(self) -> Fate | None:
        """Return what has become of the file, or None if it is still at its path and as it was last written."""
        with as_file_error("write", self._path):
            own = os.fstat(self._locked_file.fileno())
            try:
                # SQLite writes no more once the path that it resolved is gone, though a relative one may still work.
                is_in_place = all(os.path.samestat(own, os.stat(path)) for path in (self._path, self._real_path))
            except (FileNotFoundError, NotADirectoryError):
                return Fate.MOVED if own.st_nlink else Fate.DELETED
            if not is_in_place:
                return Fate.REPLACED
            return None if self._read_header().startswith(self._header) else Fate.CHANGED

    def write(self, rows: Mapping[Table, Sequence[Any]], timeout: float = 0.2) -> bool:
        """Write all the rows or none. Return False if a reader is still in the way after `timeout` seconds.

        A count is added to the count that is there, and any other row replaces the row with its key. A file of an
        older version is migrated in the same transaction.
        """
        with as_file_error("write", self._path):
            if not self._begin(timeout):
                return False
            try:
                self._migrate()
                for table, table_rows in rows.items():
                    self._database.executemany(_upsert_statement(table), table_rows)
                sweep = self._delete_some_old_days()
                self._database.execute("COMMIT")
            except BaseException:
                with suppress(sqlite3.Error):
                    self._database.rollback()
                raise
            finally:
                self._header = self._read_header() or SQLITE_MAGIC
        self.has_old_days = sweep is not None
        self._sweep = sweep or (0.0, _LOWEST_ID)
        return True

    def _migrate(self) -> None:
        """Add the tables that the file's version lacks, and give it today's version. No row changes."""
        version = format_version_of(self._database, self._path)
        if version < RECORDING_VERSION:
            for table in TABLES:
                if table.since_version > version:
                    self._database.execute(_create_statement(table))
            self._database.execute(f"PRAGMA user_version = {RECORDING_VERSION}")

    def _delete_some_old_days(self) -> tuple[float, int] | None:
        """Delete the days that the file's mark calls too old, of the next few uses. Return what is left of the sweep.

        The rows are in the order of their use, so the old ones lie all over the file.
        """
        marks = dict(RecordingReader(self._database, self._path).checked_rows(TABLE_OF[Mark]))
        until = marks.get(DROPPED_UNTIL, 0.0)
        if until <= marks.get(_DELETED_UNTIL, 0.0):
            return None
        table = TABLE_OF[DailyUse].name
        first = self._sweep[1] if self._sweep[0] == until else _LOWEST_ID
        query = f"SELECT use FROM {table} WHERE use >= ? ORDER BY use LIMIT 1 OFFSET ?"
        found = self._database.execute(query, (first, _ROWS_PER_SWEEP)).fetchone()
        last = found[0] if found else _HIGHEST_ID
        self._database.execute(
            f"DELETE FROM {table} WHERE use BETWEEN ? AND ? AND day < ?", (first, last, until // DAY)
        )
        if last < _HIGHEST_ID:
            return until, last + 1
        self._database.execute(_upsert_statement(TABLE_OF[Mark]), Mark(_DELETED_UNTIL, until))
        return None

    def _begin(self, timeout: float) -> bool:
        """Begin an exclusive transaction. Return False if the database is still busy after `timeout` seconds."""
        self._database.execute(f"PRAGMA busy_timeout = {int(timeout * 1000)}")
        try:
            self._database.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            # Python 3.10 gives no code. This statement writes nothing, so a lock is its usual way to fail.
            if getattr(error, "sqlite_errorcode", _SQLITE_BUSY) & 0xFF != _SQLITE_BUSY:
                raise
            return False
        return True

    def close(self) -> None:
        """Close the database, and release the lock on its file."""
        self._database.close()
        self._locked_file.close()


def _create(path: Path) -> None:
    """Create a recording with empty tables at the path, replacing nothing but an empty file.

    It is built under another name first, so that a kill leaves no half-made recording.
    """
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".lxauth-")
    os.close(descriptor)
    statements = [
        "BEGIN",
        f"PRAGMA application_id = {int.from_bytes(APPLICATION_ID, 'big')}",
        f"PRAGMA user_version = {RECORDING_VERSION}",
        *map(_create_statement, TABLES),
        "COMMIT",
    ]
    try:
        with closing(open_database(draft, timeout=0)) as database:
            database.executescript("; ".join(statements))
        if _is_empty_file(path):
            os.unlink(path)
        os.link(draft, path)
    finally:
        os.unlink(draft)


def _key_columns(table: Table) -> str:
    """Return the names of the columns of a table's primary key, as a list in SQL."""
    return ", ".join(table.row._fields[: table.key_length])


def _create_statement(table: Table) -> str:
    """Return the SQL that creates a table, with a column for each field of its rows."""
    columns = ", ".join(f"{name} {_SQL_TYPES[type]} NOT NULL" for name, type in get_type_hints(table.row).items())
    return f"CREATE TABLE {table.name} ({columns}, PRIMARY KEY ({_key_columns(table)})) WITHOUT ROWID"


def _upsert_statement(table: Table) -> str:
    """Return the SQL that inserts a row. If its key is there, a count is added to it, and any other row replaces it."""
    placeholders = ", ".join("?" for _ in table.row._fields)
    into = f"INTO {table.name} ({column_list(table)}) VALUES ({placeholders})"
    if not table.is_tally:
        return f"REPLACE {into}"
    sums = "times = times + excluded.times, first = min(first, excluded.first), last = max(last, excluded.last)"
    return f"INSERT {into} ON CONFLICT ({_key_columns(table)}) DO UPDATE SET {sums}"
