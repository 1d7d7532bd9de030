"""`record`, as a process that listens to a fake LXD."""

import json
import os
import resource
import signal
import sqlite3
import time
from contextlib import closing, nullcontext
from dataclasses import replace

import pytest

import lxauth
from lxauth.activity.recording import recorder as recorder_module
from lxauth.activity.recording.file import read_recording
from lxauth.activity.recording.recorder import Recorder
from lxauth.activity.recording.rows import TABLE_OF, HeardSpan, Recording
from lxauth.activity.recording.tracking import require_same_server
from lxauth.state import snapshot
from lxauth.state.stream_signals import Events, StreamCoverage
from tests.fake.events import Tape, lifecycle, logged
from tests.fake.stream import eventually, on_socket
from tests.support.recorder import BEN, RecordProcess, record, uses, views
from tests.support.recordings import FOLDER
from tests.support.worlds import World, inspector_of

CAPTURES = sorted(FOLDER.glob("events/*/events.jsonl"))


def test_it_can_be_read_while_it_is_written_and_survives_a_kill(lxd, file, cli):
    with RecordProcess(file, lxd.environ, umask=0) as recorder:
        assert file.stat().st_mode & 0o777 == 0o600
        assert "another `lxauth record`" in cli(["record", file], env=lxd.environ).err
        eventually(lambda: len(lxd.streams) == 1)
        with closing(sqlite3.connect(file)) as slow_reader:
            slow_reader.execute("BEGIN")
            slow_reader.execute("SELECT * FROM uses").fetchall()
            lxd.send(*views("app", "app"))
        eventually(lambda: uses(file) == 2)
        lxd.send(*views("db"))
        last_sent = time.time()
        recorder.stop(signal.SIGKILL)
    killed = read_recording(file)
    assert uses(file) == 2 and all(span.until < last_sent for span in killed.spans)
    eventually(lambda: not lxd.streams)
    record(lxd, file, *views("app"))
    assert uses(file) == 3


def test_a_write_that_a_kill_cut_short_is_rolled_back_for_a_reader(lxd, file, tmp_path):
    record(lxd, file, *views("app"))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.executescript("PRAGMA cache_size = 1; BEGIN; DELETE FROM uses")
        database.executemany("INSERT INTO names VALUES (?, 0)", [(f"{n:0500}",) for n in range(200)])
        for suffix in ("", "-journal"):
            (tmp_path / f"killed.db{suffix}").write_bytes((tmp_path / f"activity.db{suffix}").read_bytes())
    assert (tmp_path / "killed.db").read_bytes() != file.read_bytes()
    assert uses(tmp_path / "killed.db") == 1


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="no prlimit")
def test_a_full_disk_loses_nothing_once_there_is_room(lxd, file):
    with RecordProcess(file, lxd.environ) as recorder:
        limit = resource.prlimit(recorder.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(recorder.process.pid, resource.RLIMIT_FSIZE, (file.stat().st_size, limit[1]))
        lxd.send(*views(*range(500)))
        recorder.await_line("cannot write the recording")
        assert uses(file) == 0
        resource.prlimit(recorder.process.pid, resource.RLIMIT_FSIZE, limit)
        recorder.await_line("can be written again")
    assert uses(file) == 500


def test_counts_that_must_be_dropped_leave_a_gap(monkeypatch):
    monkeypatch.setattr(recorder_module, "_MOST_WAITING", 2)
    recorder = Recorder(Recording())
    recorder.add_signal(Events("none", [json.dumps(one).encode() for one in views(1, 2, 3)]), 0)
    recorder.add_signal(StreamCoverage("none", 100.0, 200.0), 0)
    recorder.release_held(0, is_last=True)
    recorder.drop_if_too_many(210.0)
    recorder.add_signal(StreamCoverage("none", 100.0, 300.0), 0)
    recorder.release_held(0, is_last=True)
    assert recorder.unwritten_rows() == {TABLE_OF[HeardSpan]: [HeardSpan("none", 210.0, 300.0)]}


def test_it_grows_with_facts_and_not_with_traffic(lxd, file, tmp_path):
    def traffic(times):
        for n in range(times):
            yield from views("app", "db")
            yield logged(time.time(), BEN, "Handling API request", method="GET", url=f"/1.0/operations/{n}")

    record(lxd, tmp_path / "little.db", *traffic(2))
    assert record(lxd, file, *traffic(500)) == 2500
    assert (uses(file), file.stat().st_size) == (1000, (tmp_path / "little.db").stat().st_size)


def test_writes_that_change_nothing_share_a_row(file):
    state = World().state
    with Tape(file, state, 10**9) as tape:
        for _ in range(5):
            tape.edit("root", "auth-group-updated", "/1.0/auth/groups/dbas", state)
    assert [edit.times for edit in read_recording(file).edits] == [5]


def test_no_secret_is_kept_and_no_message_stops_it(lxd, file):
    now, path = time.time(), "/1.0/instances/app/files?project=web&path=planted"
    events = [
        *("", "[", "null", "[" * 100_000, '{"type": "logging", "metadata": {"context": 5}}'),
        logged(now, BEN, "Handling API request", method="GET", url="/1.0/operations/1/websocket?secret=planted"),
        logged(now, BEN, "Handling API request", method="GET", url=path),
        logged(now, BEN, "Access denied", entitlement="can_access_files", entity_url="/1.0/instances/app?project=web"),
        logged(now, ("oidc", "\ud800\0"), "Handling API request", method="GET", url="/1.0/%ff\ud800?project=%ff"),
        logged(now, BEN, "API Request", body="planted"),
        lifecycle(now, BEN, "instance-exec", "/1.0/instances/app?project=web", command=["planted"]),
    ]
    record(lxd, file, *events)
    assert [one.request for one in read_recording(file).refusals] == ["GET /1.0/instances/app/files"]
    assert b"planted" not in file.read_bytes()


@pytest.mark.skipif(not CAPTURES, reason="no captures of real LXD; LXAUTH_RECORDINGS names their folder")
@pytest.mark.parametrize("capture", CAPTURES, ids=lambda path: path.parent.name)
def test_a_real_capture_leaves_no_secret_and_keeps_what_it_used(capture, file, tmp_path, cli):
    before, lines = capture.with_name("before.json"), capture.read_text().splitlines()
    assert any("-secret" in line for line in lines)
    with on_socket(tmp_path, snapshot.load(before)) as lxd:
        record(lxd, file, *lines)
    assert b"-secret" not in file.read_bytes()
    found = cli(["unused", "--activity", file, "--days", "0", "--snapshot", before, "-f", "json"]).json
    advice = {(one["group"], one["grant"]): one["replace_with"] for one in found["grants"]}
    assert "project web can_operate_instances" in advice["web-leads", "project web operator"]
    assert advice["dbas", "instance db can_manage_backups project=vault"] == []
    assert "tls/prometheus" in [one["subject"] for one in found["identities"]]


def other_database(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("CREATE TABLE uses (x)")


@pytest.mark.parametrize(
    "make",
    [
        lambda path: path.write_text("groups: {}\n"),
        other_database,
        os.mkdir,
        os.mkfifo,
        lambda path: path.symlink_to("nowhere"),
    ],
)
def test_a_file_that_is_not_a_recording_is_left_alone(lxd, file, cli, make):
    make(file)
    before = file.lstat()
    for words in (["record", file], ["unused", "--activity", file, "--demo"]):
        result = cli(words, env=lxd.environ)
        assert (result.code, "activity.db" in result.err) == (2, True)
    assert (file.lstat()[:7], file.lstat().st_mtime_ns) == (before[:7], before.st_mtime_ns)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        ("PRAGMA user_version = 3", "has version 3"),
        ("UPDATE origins SET uuid = 'other'", "another server"),
        ("UPDATE spans SET until = 'soon'", "damaged"),
        ("UPDATE spans SET until = 1e300", "damaged"),
        ("DROP TABLE ties", "no such table"),
    ],
)
def test_a_recording_that_does_not_fit_is_neither_read_nor_added_to(lxd, file, cli, harm, cause):
    with Tape(file, World().state, 10**9):
        pass
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute(harm)
    before = file.read_bytes()
    for words in (["record", file], ["unused", "--activity", file]):
        result = cli(words, env=lxd.environ)
        assert (result.code, cause in result.err) == (2, True), result.err
    assert file.read_bytes() == before


@pytest.mark.parametrize("words", ["record a.db", "record a.db --demo", "record -", "record a.db b.db"])
def test_without_a_server_or_a_name_no_file_is_made(cli, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    assert (cli(words).code, list(tmp_path.iterdir())) == (2, [])


def with_certificate(fingerprint, uuid=""):
    state = World("5.21.7").state
    settings = {"volatile.uuid": uuid} if uuid else {}
    return replace(state, server=replace(state.server, fingerprint=fingerprint, settings=settings))


@pytest.mark.parametrize(("uuid", "is_followed"), [("", True), ("of a newer LXD", False)])
def test_only_the_recorder_takes_a_namesake_for_the_same_server(file, uuid, is_followed):
    with Tape(file, with_certificate("one", uuid), 10**9):
        pass
    recording, renewed = read_recording(file), with_certificate("two")
    with pytest.raises(lxauth.FileError, match="another server") as refusal:
        inspector_of(renewed).activity.unused(file)
    assert ("run `lxauth record`" in str(refusal.value)) is is_followed
    with nullcontext() if is_followed else pytest.raises(lxauth.FileError):
        require_same_server(recording, renewed, is_recorder=True)
    if is_followed:
        with Tape(file, renewed, 10**9 + 60):
            pass
        assert inspector_of(renewed).activity.unused(file).recorded
