"""The SQLite file. It has a rollback journal, so that at rest it is one file, and a copy of it is whole."""

from __future__ import annotations

import fcntl
import json
import os
import sqlite3
import stat
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, get_type_hints

from lxauth.activity.recording.rows import TABLES, Recording, Table
from lxauth.errors import FileError
from lxauth.state.changes import RemoveGrant
from lxauth.state.draft import applied
from lxauth.state.state import State
from lxauth.text.files import reason

RECORDING_VERSION = 1
_MAGIC = b"SQLite format 3\0"
_APPLICATION = b"lxau"
_SQL_TYPES = {str: "TEXT", int: "INTEGER", float: "REAL"}
_LATEST = 2.0**37
_BUSY = 5  # SQLITE_BUSY, the low byte of its extended codes.


def read_recording(path: str | Path, tables: Collection[Table] = TABLES) -> Recording:
    """All in one transaction, so that it is whole even while it is being written."""
    if not is_recording(path):
        raise FileError(f"`{path}` is not a recording", "`lxauth record FILE` makes one")
    with _failing("read", path), closing(_connect(path, patience=30)) as database:
        database.execute("BEGIN")
        _require_version(database, path)
        select = "SELECT {} FROM {}"
        rows = {one.name: database.execute(select.format(_columns(one), one.name)).fetchall() for one in tables}
    return recording_of(rows, str(path))


def recording_of(rows: Mapping[str, Sequence[Sequence[Any]]], label: str) -> Recording:
    recording = Recording(label)
    for table in TABLES:
        found, kinds = rows.get(table.name, ()), list(get_type_hints(table.row).values())
        for column, kind in zip(zip(*found, strict=True), kinds, strict=False):
            is_typed = set(map(type, column)) == {kind}
            if not is_typed or (kind is float and not 0 <= min(column) <= max(column) < _LATEST):
                raise FileError(f"the recording `{label}` is damaged: its table `{table.name}` has a wrong value")
        setattr(recording, table.name, list(map(table.row._make, found)))
    return recording


def is_recording(path: str | Path) -> bool:
    """By its header alone: SQLite itself may write to a database that it opens."""
    with _failing("read", path):
        if path == "-" or not stat.S_ISREG(os.stat(path).st_mode):
            return False
        with open(path, "rb") as file:
            header = file.read(100)
    return header.startswith(_MAGIC) and header[68:72] == _APPLICATION


def require_writable(path: str | Path) -> None:
    if path == "-":
        raise FileError("a recording cannot go to standard output", "name a file, such as `activity.db`")
    if os.path.lexists(path) and not is_recording(path) and not _is_empty(path):
        raise FileError(f"`{path}` exists and is not a recording, so it is left as it is", "name a new file")


def _is_empty(path: str | Path) -> bool:
    """As `mktemp` makes one."""
    return os.path.isfile(path) and not os.path.getsize(path)


class RecordingFile:
    """Open for writing, by one recorder at a time. It is made if there is none."""

    def __init__(self, path: str | Path) -> None:
        require_writable(path)
        self._path = path
        with _failing("write", path):
            if not os.path.lexists(path) or _is_empty(path):
                _create(Path(os.path.realpath(path)))
            self._lock = open(path, "r+b")  # noqa: SIM115
            try:
                self._claim()
                self._database = _connect(path, patience=0.2)
            except BaseException:
                self._lock.close()
                raise

    def _claim(self) -> None:
        if sys.platform == "linux":  # Elsewhere this kind of lock is in the way of SQLite's.
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                message = f"another `lxauth record` is writing to `{self._path}`"
                raise FileError(message, "stop it, or name another file") from None
        with suppress(PermissionError):
            os.fchmod(self._lock.fileno(), 0o600)

    def write(self, rows: Mapping[Table, Iterable[Sequence[Any]]], patience: float = 0.2) -> bool:
        """All or nothing. A tally is added to the one there. False if a reader is in the way."""
        with _failing("write", self._path):
            if not self._begin(patience):
                return False
            try:
                for table, values in rows.items():
                    self._database.executemany(_upsert(table), values)
                self._database.execute("COMMIT")
            except sqlite3.Error:
                with suppress(sqlite3.Error):
                    self._database.rollback()
                raise
        return True

    def _begin(self, patience: float) -> bool:
        self._database.execute(f"PRAGMA busy_timeout = {int(patience * 1000)}")
        try:
            self._database.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            # Python 3.10 gives no code. This statement writes nothing, so a lock is its usual way to fail.
            if getattr(error, "sqlite_errorcode", _BUSY) & 0xFF != _BUSY:
                raise
            return False
        return True

    def close(self) -> None:
        self._database.close()
        self._lock.close()


def _create(path: Path) -> None:
    """Under another name first, so that a kill leaves no half-made recording, and only an empty file is replaced."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".lxauth-")
    os.close(descriptor)
    try:
        with closing(_connect(draft, patience=0)) as database:
            application = int.from_bytes(_APPLICATION, "big")
            marks = f"PRAGMA application_id = {application}; PRAGMA user_version = {RECORDING_VERSION}"
            database.executescript(f"BEGIN; {marks}; {'; '.join(map(_definition, TABLES))}; COMMIT")
        if _is_empty(path):
            os.unlink(path)
        os.link(draft, path)
    finally:
        os.unlink(draft)


def _connect(path: str | Path, patience: float) -> sqlite3.Connection:
    # A reader too may have to roll back what a killed recorder began. Without the right to write, SQLite only reads.
    return sqlite3.connect(f"{Path(path).resolve().as_uri()}?mode=rw", timeout=patience, isolation_level=None, uri=True)


def _require_version(database: sqlite3.Connection, path: str | Path) -> None:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version != RECORDING_VERSION:
        raise FileError(
            f"the recording `{path}` has version {version}, and this lxauth reads {RECORDING_VERSION}", "upgrade it"
        )


def _columns(table: Table, count: int | None = None) -> str:
    return ", ".join(table.row._fields[:count])


def _definition(table: Table) -> str:
    columns = ", ".join(f"{name} {_SQL_TYPES[kind]} NOT NULL" for name, kind in get_type_hints(table.row).items())
    return f"CREATE TABLE {table.name} ({columns}, PRIMARY KEY ({_columns(table, table.key)})) WITHOUT ROWID"


def _upsert(table: Table) -> str:
    insert = f"INTO {table.name} ({_columns(table)}) VALUES ({', '.join('?' * len(table.row._fields))})"
    if not table.is_tally:
        return f"REPLACE {insert}"
    sums = "times = times + excluded.times, first = min(first, excluded.first), last = max(last, excluded.last)"
    return f"INSERT {insert} ON CONFLICT ({_columns(table, table.key)}) DO UPDATE SET {sums}"


@contextmanager
def _failing(verb: str, path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"cannot {verb} the recording `{path}`: {reason(error)}") from error
    except (sqlite3.Error, UnicodeError) as error:
        raise FileError(f"cannot {verb} the recording `{path}`: {error}") from error


# MERGED (demo): The demo's recording, which is shipped as text.

DEMO_RECORDING = Path(__file__).with_name("demo.json")


def demo_recording() -> Recording:
    return recording_of(json.loads(DEMO_RECORDING.read_text(encoding="utf-8")), "the demo's recording")


def demo_before(state: State) -> State:
    """The demo as it was before the one change that its recording has."""
    (db,) = (one for one in state.inventory["instance"].by_name["db"] if one.project == "web")
    return replace(applied(state, [RemoveGrant("dbas", db, "user")]), read_at=state.read_at - timedelta(hours=20))


def as_text(recording: Recording) -> str:
    """JSON with a row on each line."""
    tables = ((one.name, ",\n".join(map(json.dumps, getattr(recording, one.name)))) for one in TABLES)
    return "{\n" + ",\n".join(f'"{name}": [\n{rows}\n]' for name, rows in tables) + "\n}\n"
