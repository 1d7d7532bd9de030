"""The versions of a recording's file, and how long it keeps uses by day."""

import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from lxauth.activity.recording import writer as writer_module
from lxauth.activity.recording.file import read_recording, reading
from lxauth.activity.recording.rows import DROPPED_UNTIL, TABLE_OF, TABLES, UPGRADED_AT, DailyUse, HeardSpan, Mark
from lxauth.activity.recording.tracking import LISTS, UNRESTRICTED_ON
from lxauth.activity.recording.writer import RecordingFile
from lxauth.errors import FileError
from lxauth.state import snapshot
from tests.fake.events import DAY, Tape
from tests.fake.stream import on_socket
from tests.support.recorder import ROOT, record, views
from tests.support.worlds import World

FORMATS = Path(__file__).parents[1] / "state/formats"
KILLED_WRITE = """
import os, sys
from lxauth.activity.recording.writer import RecordingFile
from lxauth.activity.recording.rows import TABLE_OF, DailyUse

def rows():
    yield from (DailyUse(number, 1, 1, 1, 1) for number in range(200_000))
    os.kill(os.getpid(), 9)

RecordingFile(sys.argv[1]).write({TABLE_OF[DailyUse]: rows()})
"""


def contents(path):
    """The version, and the rows of each table, as SQLite alone gives them."""
    with closing(sqlite3.connect(path)) as database:
        names = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        tables = {name: database.execute(f"SELECT * FROM {name}").fetchall() for name in names}
        return database.execute("PRAGMA user_version").fetchone()[0], tables


@pytest.fixture
def version_1(file):
    return Path(shutil.copy(FORMATS / "activity-1.db", file))


@pytest.mark.parametrize("released", sorted(FORMATS.glob("activity-*.db")), ids=lambda path: path.name)
def test_a_released_file_opens_whole_and_stays_as_it_is(released, file, cli):
    shutil.copy(released, file)
    recording, (version, tables) = read_recording(file, TABLES), contents(file)
    assert released.stem == f"activity-{version}" and all(tables.values())
    assert {table.name: rows for table in TABLES if (rows := getattr(recording, table.name))} == tables
    result = cli(["denials", "--activity", file, "--snapshot", FORMATS / "snapshot-1.json", "--days", "0"])
    assert "a@example.com" in result.out, result.err
    assert (file.read_bytes(), list(file.parent.glob("activity.db*"))) == (released.read_bytes(), [file])


def test_record_migrates_version_1_and_changes_no_row(version_1, tmp_path):
    _, before = contents(version_1)
    with on_socket(tmp_path, snapshot.load(FORMATS / "snapshot-1.json")) as server:
        record(server, version_1, *views("db"))
    version, after = contents(version_1)
    assert (version, set(after), len(after["daily_uses"])) == (2, {table.name for table in TABLES}, 1)
    for name in before.keys() - {"origins", "things"}:  # Those have the last reading's time, and LXD's own IDs.
        assert set(before[name]) <= set(after[name]), name
    recording = read_recording(version_1)
    assert [one for one in (*recording.things, *recording.ties) if one.until] == []
    assert [one for one in recording.ties if one.relation in (LISTS, UNRESTRICTED_ON) and not one.since]


def test_the_migration_alone_adds_only_empty_tables(version_1):
    _, before = contents(version_1)
    with closing(RecordingFile(version_1)) as opened:
        assert opened.write({})
    assert contents(version_1) == (2, {table.name: [] for table in TABLES} | before)


def test_certificates_from_before_the_migration_do_not_look_new(lxd, file):
    with Tape(file, World().state, 10**9):
        pass
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        for table in TABLES:
            database.execute(f"DROP TABLE {table.name}" if table.since_version > 1 else "")
        database.execute("DELETE FROM ties WHERE relation IN (?, ?)", (LISTS, UNRESTRICTED_ON))
        database.execute("PRAGMA user_version = 1")
    began = time.time()
    record(lxd, file)
    recording = read_recording(file)
    assert {LISTS, UNRESTRICTED_ON} < {one.relation for one in recording.ties}
    assert [one for one in (*recording.things, *recording.ties) if one.since or one.until] == []
    upgraded_at = recording.mark(UPGRADED_AT)
    record(lxd, file)
    assert began < upgraded_at == read_recording(file).mark(UPGRADED_AT)


def test_a_kill_in_the_migration_leaves_version_1_whole(version_1):
    before = version_1.read_bytes()
    assert subprocess.run([sys.executable, "-c", KILLED_WRITE, version_1], cwd=ROOT, check=False).returncode == -9
    assert version_1.read_bytes() != before
    with reading(version_1) as reader:
        assert reader.format_version == 1
    assert version_1.read_bytes() == before


@pytest.mark.parametrize(("since", "error"), [(None, FileError), (2**64, OverflowError)])
def test_a_failure_in_the_migration_leaves_version_1_whole_and_unlocked(version_1, since, error):
    before = contents(version_1)
    with closing(RecordingFile(version_1)) as opened:
        with pytest.raises(error):
            opened.write({TABLE_OF[Mark]: [Mark(UPGRADED_AT, 1.0)], TABLE_OF[HeardSpan]: [("none", since, 1.0)]})
        assert (contents(version_1), opened.fate()) == (before, None)
        assert opened.write({})
    assert contents(version_1)[0] == 2


def test_version_1_of_another_server_is_not_migrated(lxd, version_1, cli):
    with closing(sqlite3.connect(version_1, isolation_level=None)) as database:
        database.execute("UPDATE origins SET uuid = 'other'")
    before = version_1.read_bytes()
    result = cli(["record", version_1, "--keep-days", "1"], env=lxd.environ)
    assert (result.code, "another server" in result.err, version_1.read_bytes()) == (2, True, before)


def ages(file):
    return sorted(int(time.time() // DAY) - one.day for one in read_recording(file, TABLES).daily_uses)


def test_old_days_go_and_the_choice_lasts(lxd, file, monkeypatch):
    now = time.time()
    with Tape(file, World().state, now - 500 * DAY):
        pass
    with closing(RecordingFile(file)) as opened:
        days = [DailyUse(1, int(now // DAY) - age, 1, 0, 0) for age in (0, 29, 30, 31, 400, 401)]
        opened.write({TABLE_OF[DailyUse]: days})
    record(lxd, file)
    assert ages(file) == [0, 29, 30, 31, 400]
    record(lxd, file, keep_days=30)
    assert ages(file) == [0, 29, 30]
    real_time = time.time
    monkeypatch.setattr(time, "time", lambda: real_time() + DAY)
    record(lxd, file)
    assert ages(file) == [1, 30]
    record(lxd, file, keep_days=400)
    assert (ages(file), read_recording(file).mark(DROPPED_UNTIL)) == ([1, 30], (now // DAY - 29) * DAY)


@pytest.mark.parametrize("days", ["0", "-1", "36501", "1.5"])
def test_a_wrong_number_of_days_makes_no_file(lxd, file, cli, days):
    assert (cli(["record", file, f"--keep-days={days}"], env=lxd.environ).code, file.exists()) == (2, False)


def test_each_write_deletes_only_a_few_old_days_and_a_later_run_finishes(file, monkeypatch):
    monkeypatch.setattr(writer_module, "_ROWS_PER_SWEEP", 20)
    ids = (-(2**63), *range(-24, 24), 2**63 - 1)
    rows = [DailyUse(use, day, 1, 0, 0) for use in ids for day in (1, 2, 3, 4)]
    left = []
    with closing(RecordingFile(file)) as opened:
        opened.write({TABLE_OF[DailyUse]: rows, TABLE_OF[Mark]: [Mark(DROPPED_UNTIL, 3.0 * DAY)]})
    with closing(RecordingFile(file)) as opened:
        while not left or opened.has_old_days:
            opened.write({})
            left.append(len(contents(file)[1]["daily_uses"]))
    assert max(before - after for before, after in zip([len(rows), *left], left, strict=False)) <= 20
    assert read_recording(file, TABLES).daily_uses == [row for row in rows if row.day >= 3]
    with closing(RecordingFile(file)) as opened:
        assert opened.write({}) and not opened.has_old_days


def test_history_reads_version_2(cli):
    words = ["history", "--activity", FORMATS / "activity-2.db", "--snapshot", FORMATS / "snapshot-1.json"]
    found = cli([*words, "-f", "json"]).json
    assert [(one["subject"], one["entitlement"], one["count"]) for one in found["uses"]] == [
        ("oidc/a@example.com", "can_exec", 1)
    ]
    assert (found["changes"][0]["by"], found["changes"][0]["undo"]) == (
        "unix/root",
        ["lxauth revoke g instance app user project=web"],
    )
