"""Reads recordings: a user's, in an SQLite file, and the demo's, which is shipped as JSON.

The SQLite file has a rollback journal, so that at rest it is one file, and a copy of it is whole.
"""

from __future__ import annotations

import json
import os
import sqlite3
import stat
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import msgspec

from lxauth.activity.recording.rows import (
    SUMMARY_TABLES,
    TABLES,
    Recording,
    Table,
)
from lxauth.errors import FileError, UsageError
from lxauth.text.files import os_error_reason

RECORDING_VERSION = 2
DEMO_RECORDING = Path(__file__).with_name("demo.json")
SQLITE_MAGIC = b"SQLite format 3\0"
APPLICATION_ID = b"lxau"
"""It marks an SQLite file as a recording, in bytes 68 to 71 of the header."""
HEADER_BYTES = 100


def find_recording(path: str | Path | None, is_demo: bool) -> Recording | None:
    """Read the recording at the path. With no path, return the demo's if this is the demo, and otherwise None."""
    if path is not None:
        return read_recording(path)
    if not is_demo:
        return None
    return _checked_recording(json.loads(DEMO_RECORDING.read_text(encoding="utf-8")), "the demo's recording")


def require_recording(path: str | Path | None, is_demo: bool) -> Recording:
    """Return what `find_recording` finds. Raise `UsageError` if that is nothing."""
    if recording := find_recording(path, is_demo):
        return recording
    raise UsageError("this needs a recording", "start `lxauth record FILE`, and later name it with `--activity`")


def read_recording(path: str | Path, tables: Collection[Table] = SUMMARY_TABLES) -> Recording:
    """Read these tables of a recording's file, in one transaction, so that they agree even while it is written."""
    with reading(path) as reader:
        return _checked_recording({table.name: reader.rows(table) for table in tables}, str(path))


class RecordingReader:
    """A recording's file, inside one transaction that only reads."""

    def __init__(self, database: sqlite3.Connection, path: str | Path) -> None:
        self._database = database
        self._label = str(path)
        self.format_version = format_version_of(database, path)

    def rows(self, table: Table, condition: str = "1", values: Sequence[object] = ()) -> list[Any]:
        """Return the unchecked rows that meet a condition in SQL. A table that this version lacks has none."""
        if table.since_version > self.format_version:
            return []
        query = f"SELECT {column_list(table)} FROM {table.name} WHERE {condition}"
        return self._database.execute(query, values).fetchall()

    def checked_rows(self, table: Table, condition: str = "1", values: Sequence[object] = ()) -> list[Any]:
        """Return the rows that meet a condition, as the table's class. Raise `FileError` if one is damaged."""
        checked = _checked_recording({table.name: self.rows(table, condition, values)}, self._label)
        return list(getattr(checked, table.name))


@contextmanager
def reading(path: str | Path) -> Iterator[RecordingReader]:
    """Open a recording's file for reading, and turn any failure in the `with` block into a `FileError`."""
    if not is_recording(path):
        raise FileError(f"`{path}` is not a recording", "`lxauth record FILE` makes one")
    with as_file_error("read", path), closing(open_database(path, timeout=30)) as database:
        database.execute("BEGIN")
        yield RecordingReader(database, path)


def _checked_recording(rows_by_table: Mapping[str, Sequence[Sequence[Any]]], label: str) -> Recording:
    """Build a recording from raw rows. Raise `FileError` if a value has the wrong type, or a time is out of range."""
    recording = Recording(label)
    for table in TABLES:
        try:
            rows = msgspec.convert(rows_by_table.get(table.name, ()), list[table.row])  # type: ignore[name-defined]
        except msgspec.ValidationError as error:
            problem = f"its table `{table.name}` has a wrong value"
            raise FileError(f"the recording `{label}` is damaged: {problem}") from error
        setattr(recording, table.name, rows)
    return recording


def is_recording(path: str | Path) -> bool:
    """Return whether the path is a recording, by its header alone: SQLite itself may write to a file that it opens."""
    with as_file_error("read", path):
        if path == "-" or not stat.S_ISREG(os.stat(path).st_mode):
            return False
        with open(path, "rb") as file:
            header = file.read(HEADER_BYTES)
    return header.startswith(SQLITE_MAGIC) and header[68:72] == APPLICATION_ID


def format_version_of(database: sqlite3.Connection, path: str | Path) -> int:
    """Return the version of a recording's format. Raise `FileError` if this lxauth does not read it."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if not 1 <= version <= RECORDING_VERSION:
        text = f"the recording `{path}` has version {version}, and this lxauth reads up to {RECORDING_VERSION}"
        raise FileError(text, "upgrade it")
    return int(version)


def open_database(path: str | Path, timeout: float) -> sqlite3.Connection:
    """Open an existing SQLite file, with no implicit transactions, waiting up to `timeout` seconds for any lock."""
    # A reader too may have to roll back what a killed recorder began. Without the right to write, SQLite only reads.
    return sqlite3.connect(f"{Path(path).resolve().as_uri()}?mode=rw", timeout=timeout, isolation_level=None, uri=True)


def column_list(table: Table) -> str:
    """Return the names of a table's columns, as a list in SQL."""
    return ", ".join(table.row._fields)


@contextmanager
def as_file_error(verb: str, path: str | Path) -> Iterator[None]:
    """Turn the errors of the system and of SQLite into a `FileError` that says "cannot VERB the recording"."""
    try:
        yield
    except OSError as error:
        raise FileError(f"cannot {verb} the recording `{path}`: {os_error_reason(error)}") from error
    except (sqlite3.Error, UnicodeError) as error:
        raise FileError(f"cannot {verb} the recording `{path}`: {error}") from error
