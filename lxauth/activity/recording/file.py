"""Reads and writes recordings: a user's, in an SQLite file, and the demo's, which is shipped as JSON.

The SQLite file has a rollback journal, so that at rest it is one file, and a copy of it is whole.
"""

from __future__ import annotations

import json
import os
import sqlite3
import stat
import sys
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import timedelta
from enum import Enum
from pathlib import Path
from typing import Any, get_type_hints

from lxauth.activity.recording.rows import (
    DROPPED_UNTIL,
    SUMMARY_TABLES,
    TABLE_OF,
    TABLES,
    DailyUse,
    Mark,
    Recording,
    Table,
)
from lxauth.errors import FileError
from lxauth.state.changes import RemoveGrant
from lxauth.state.draft import apply_changes
from lxauth.state.state import State
from lxauth.text.files import os_error_reason
from lxauth.text.locks import lock
from lxauth.text.times import DAY

RECORDING_VERSION = 2
DEMO_RECORDING = Path(__file__).with_name("demo.json")
_SQLITE_MAGIC = b"SQLite format 3\0"
_APPLICATION_ID = b"lxau"
"""It marks an SQLite file as a recording, in bytes 68 to 71 of the header."""
_SQL_TYPES = {str: "TEXT", int: "INTEGER", float: "REAL"}
_LATEST_TIME = 2.0**37
_HEADER_BYTES = 100
_DELETED_UNTIL = "deleted_until"
"""The mark of how far the deletion that `DROPPED_UNTIL` calls for has got. A large file takes many writes."""
_ROWS_PER_SWEEP = 50_000
"""How many uses by day one write looks through for old ones. No event is read meanwhile."""
_LOWEST_ID, _HIGHEST_ID = -(2**63), 2**63 - 1
_SQLITE_BUSY = 5
"""The error's code, and the low byte of its extended codes."""


def find_recording(path: str | Path | None, is_demo: bool) -> Recording | None:
    """Read the recording at the path. With no path, return the demo's if this is the demo, and otherwise None."""
    if path is not None:
        return read_recording(path)
    if not is_demo:
        return None
    return _checked_recording(json.loads(DEMO_RECORDING.read_text(encoding="utf-8")), "the demo's recording")


def read_recording(path: str | Path, tables: Collection[Table] = SUMMARY_TABLES) -> Recording:
    """Read these tables of a recording's file, in one transaction, so that they agree even while it is written."""
    with reading(path) as reader:
        return _checked_recording({table.name: reader.rows(table) for table in tables}, str(path))


class RecordingReader:
    """A recording's file, inside one transaction that only reads."""

    def __init__(self, database: sqlite3.Connection, path: str | Path) -> None:
        self._database = database
        self._label = str(path)
        self.format_version = _version(database, path)

    def rows(self, table: Table, condition: str = "1", values: Sequence[object] = ()) -> list[Any]:
        """Return the unchecked rows that meet a condition in SQL. A table that this version lacks has none."""
        if table.since_version > self.format_version:
            return []
        query = f"SELECT {_columns(table)} FROM {table.name} WHERE {condition}"
        return self._database.execute(query, values).fetchall()

    def checked_rows(self, table: Table, condition: str = "1", values: Sequence[object] = ()) -> list[Any]:
        """Return the rows that meet a condition, as the table's class. Raise `FileError` if one is damaged."""
        checked = _checked_recording({table.name: self.rows(table, condition, values)}, self._label)
        return list(getattr(checked, table.name))


@contextmanager
def reading(path: str | Path) -> Iterator[RecordingReader]:
    """Open a recording's file for reading, and turn any failure in the `with` block into a `FileError`."""
    if not _is_recording(path):
        raise FileError(f"`{path}` is not a recording", "`lxauth record FILE` makes one")
    with _as_file_error("read", path), closing(_connect(path, timeout=30)) as database:
        database.execute("BEGIN")
        yield RecordingReader(database, path)


def _checked_recording(rows_by_table: Mapping[str, Sequence[Sequence[Any]]], label: str) -> Recording:
    """Build a recording from raw rows. Raise `FileError` if a value has the wrong type, or a time is out of range."""
    recording = Recording(label)
    for table in TABLES:
        rows = rows_by_table.get(table.name, ())
        columns = zip(*rows, strict=True)
        for values, column_type in zip(columns, get_type_hints(table.row).values(), strict=False):
            if not _is_valid_column(values, column_type):
                raise FileError(f"the recording `{label}` is damaged: its table `{table.name}` has a wrong value")
        setattr(recording, table.name, list(map(table.row._make, rows)))
    return recording


def _is_valid_column(values: Sequence[Any], column_type: type) -> bool:
    """Return whether all the values have the column's type and, if they are times, are in range."""
    if set(map(type, values)) != {column_type}:
        return False
    return column_type is not float or bool(0 <= min(values) <= max(values) < _LATEST_TIME)


def _is_recording(path: str | Path) -> bool:
    """Return whether the path is a recording, by its header alone: SQLite itself may write to a file that it opens."""
    with _as_file_error("read", path):
        if path == "-" or not stat.S_ISREG(os.stat(path).st_mode):
            return False
        with open(path, "rb") as file:
            header = file.read(_HEADER_BYTES)
    return header.startswith(_SQLITE_MAGIC) and header[68:72] == _APPLICATION_ID


def _version(database: sqlite3.Connection, path: str | Path) -> int:
    """Return the version of a recording's format. Raise `FileError` if this lxauth does not read it."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if not 1 <= version <= RECORDING_VERSION:
        text = f"the recording `{path}` has version {version}, and this lxauth reads up to {RECORDING_VERSION}"
        raise FileError(text, "upgrade it")
    return int(version)


def require_writable(path: str | Path) -> None:
    """Raise `FileError` unless a recorder may write to the path: it is new, an empty file, or a recording."""
    if path == "-":
        raise FileError("a recording cannot go to standard output", "name a file, such as `activity.db`")
    if os.path.lexists(path) and not _is_recording(path) and not _is_empty_file(path):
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
        self._header = _SQLITE_MAGIC
        """How the file began after the last write. Before the first, SQLite may yet roll back a killed recorder's."""
        self._sweep = (0.0, _LOWEST_ID)
        """The time before which uses by day are being deleted, and the ID of the use that is next."""
        with _as_file_error("write", path):
            if not os.path.lexists(path) or _is_empty_file(path):
                _create(Path(self._real_path))
            self._locked_file = open(path, "r+b")  # noqa: SIM115
            try:
                self._lock_and_make_private()
                self._database = _connect(path, timeout=0.2)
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
        return os.pread(self._locked_file.fileno(), _HEADER_BYTES, 0)

    def fate(self) -> Fate | None:
        """Return what has become of the file, or None if it is still at its path and as it was last written."""
        with _as_file_error("write", self._path):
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
        with _as_file_error("write", self._path):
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
                self._header = self._read_header() or _SQLITE_MAGIC
        self.has_old_days = sweep is not None
        self._sweep = sweep or (0.0, _LOWEST_ID)
        return True

    def _migrate(self) -> None:
        """Add the tables that the file's version lacks, and give it today's version. No row changes."""
        version = _version(self._database, self._path)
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
        f"PRAGMA application_id = {int.from_bytes(_APPLICATION_ID, 'big')}",
        f"PRAGMA user_version = {RECORDING_VERSION}",
        *map(_create_statement, TABLES),
        "COMMIT",
    ]
    try:
        with closing(_connect(draft, timeout=0)) as database:
            database.executescript("; ".join(statements))
        if _is_empty_file(path):
            os.unlink(path)
        os.link(draft, path)
    finally:
        os.unlink(draft)


def _connect(path: str | Path, timeout: float) -> sqlite3.Connection:
    """Open an existing SQLite file, with no implicit transactions, waiting up to `timeout` seconds for any lock."""
    # A reader too may have to roll back what a killed recorder began. Without the right to write, SQLite only reads.
    return sqlite3.connect(f"{Path(path).resolve().as_uri()}?mode=rw", timeout=timeout, isolation_level=None, uri=True)


def _columns(table: Table) -> str:
    """Return the names of a table's columns, as a list in SQL."""
    return ", ".join(table.row._fields)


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
    into = f"INTO {table.name} ({_columns(table)}) VALUES ({placeholders})"
    if not table.is_tally:
        return f"REPLACE {into}"
    sums = "times = times + excluded.times, first = min(first, excluded.first), last = max(last, excluded.last)"
    return f"INSERT {into} ON CONFLICT ({_key_columns(table)}) DO UPDATE SET {sums}"


@contextmanager
def _as_file_error(verb: str, path: str | Path) -> Iterator[None]:
    """Turn the errors of the system and of SQLite into a `FileError` that says "cannot VERB the recording"."""
    try:
        yield
    except OSError as error:
        raise FileError(f"cannot {verb} the recording `{path}`: {os_error_reason(error)}") from error
    except (sqlite3.Error, UnicodeError) as error:
        raise FileError(f"cannot {verb} the recording `{path}`: {error}") from error


def recording_as_json(recording: Recording) -> str:
    """Return a recording as JSON with a row on each line, which is how the demo's is shipped."""
    tables = []
    for table in TABLES:
        rows = ",\n".join(map(json.dumps, getattr(recording, table.name)))
        tables.append(f'"{table.name}": [\n{rows}\n]')
    return "{\n" + ",\n".join(tables) + "\n}\n"


def demo_before(state: State) -> State:
    """Return the demo's state as it was a day earlier, before the only change that its recording has."""
    (db,) = (instance for instance in state.inventory["instance"].by_name["db"] if instance.project == "web")
    earlier = apply_changes(state, [RemoveGrant("dbas", db, "user")])
    return replace(earlier, read_at=state.read_at - timedelta(hours=20))
