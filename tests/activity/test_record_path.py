"""`record`, when its file is moved, deleted or replaced under it."""

import shutil
import sqlite3
import time
from contextlib import closing

import pytest

from lxauth.activity.recording.coverage import Coverage
from lxauth.activity.recording.file import read_recording
from lxauth.activity.recording.output import Output, PathLost, TimedReading
from lxauth.activity.recording.rows import DAYS_KEPT
from lxauth.activity.recording.tracking import reading_of
from lxauth.state.needs import Needs
from lxauth.state.stream_signals import Events, MemberList, StreamCoverage
from tests.fake.events import Tape
from tests.fake.stream import encoded, eventually
from tests.support.recorder import RecordProcess, uses, views
from tests.support.worlds import World, inspector_of


def reading(world):
    now = time.time()
    return TimedReading(reading_of(inspector_of(world.state).session.context(Needs())), now, now)


class Run:
    """An `Output` that has written one use, with a turn of the recorder's loop at each `write`."""

    def __init__(self, path, days_kept=None):
        self.world, self.warnings, self.began = World(), [], time.time()
        self.output = Output(path, reading(self.world), days_kept, self.warnings.append)
        self.output.recorder.add_signal(MemberList(("none",), self.began), 0)
        self.hear("app")
        self.write()

    def hear(self, *names):
        recorder = self.output.recorder
        recorder.add_signal(Events("none", list(map(encoded, views(*names)))), 0)
        recorder.add_signal(StreamCoverage("none", self.began, time.time()), 0)
        recorder.release_held(0, is_last=True)

    def write(self, turns=2):
        is_written = [self.output.write() for _ in range(turns)][-1]
        if is_written:
            self.output.write_last()
        return is_written

    def close(self):
        self.output.close()


def move_folder(path):
    path.parent.rename(path.parent.with_name("elsewhere"))
    path.parent.mkdir()


def put_an_empty_file(path):
    path.unlink()
    path.touch()


@pytest.mark.parametrize(
    ("harm", "fate"),
    [
        (lambda path: path.rename(path.with_name("old.db")), "was moved"),
        (lambda path: path.unlink(), "was deleted"),
        (move_folder, "was moved"),
        (put_an_empty_file, "was replaced"),
        (lambda path: path.write_bytes(b""), "was changed"),
    ],
)
def test_case_105_a_new_file_is_a_whole_recording_with_all_that_was_not_written(tmp_path, harm, fate):
    path = tmp_path / "folder/activity.db"
    path.parent.mkdir()
    with closing(Run(path, days_kept=30)) as run:
        old = read_recording(path)
        run.hear("db", "db")
        harm(path)
        assert run.write()
    new = read_recording(path)
    assert [(use.url, use.times) for use in new.uses] == [("/1.0/instances/db?project=web", 2)]
    assert (new.things, new.ties, new.origins) == (old.things, old.ties, old.origins)
    assert ([one.members for one in new.musters], new.mark(DAYS_KEPT)) == (["none"], 30)
    assert Coverage(old).end < Coverage(new).start < Coverage(new).end
    assert (fate in run.warnings[0], len(run.warnings), path.stat().st_mode & 0o777) == (True, 2, 0o600)


def test_case_105_a_change_that_was_read_and_not_written_is_in_the_new_file(file):
    with closing(Run(file)) as run:
        run.world.group("later", "server viewer")
        run.output.add_reading(reading(run.world))
        file.unlink()
        run.output.write_last()
    new = read_recording(file)
    assert [one.url for one in new.things if one.since] == ["/1.0/auth/groups/later"]
    assert [one.relation for one in new.ties if one.since] == ["viewer"]


@pytest.mark.parametrize("put_back", [shutil.move, shutil.copy])
def test_case_105_a_backup_that_is_put_back_is_added_to_and_has_a_gap(file, tmp_path, put_back):
    with closing(Run(file)) as run:
        shutil.copy(file, tmp_path / "backup.db")
        run.world.group("later", "server viewer")
        run.output.add_reading(reading(run.world))
        run.hear("lost")
        run.write()
        lost_at = Coverage(read_recording(file)).end
        put_back(tmp_path / "backup.db", file)
        run.hear("db")
        assert run.write()
    recording = read_recording(file)
    assert sorted(use.url.split("/")[3] for use in recording.uses) == ["app?project=web", "db?project=web"]
    assert [one.url for one in recording.things if one.since] == ["/1.0/auth/groups/later"]
    assert [gap.since < lost_at < gap.until for gap in Coverage(recording).gaps] == [True]


def test_case_105_a_copy_that_is_under_way_is_not_disturbed(file):
    with closing(Run(file)) as run:
        whole = file.read_bytes()
        run.hear("db")
        with file.open("wb", buffering=0) as copy:
            for start in range(0, len(whole), 4096):
                assert not run.write(turns=1)
                copy.write(whole[start : start + 4096])
        assert run.write()
    assert uses(file) == 2


def of_another_server(path):
    with Tape(path, World().state, 10**9):
        pass
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("UPDATE origins SET uuid = 'other'")


@pytest.mark.parametrize(
    ("make", "cause"),
    [(lambda path: path.write_text("groups: {}\n"), "not a recording"), (of_another_server, "another server")],
)
def test_case_105_a_file_that_does_not_fit_is_left_alone_and_ends_the_run(file, make, cause):
    with closing(Run(file)) as run:
        file.unlink()
        make(file)
        before = file.read_bytes()
        with pytest.raises(PathLost, match=f"{cause}.*what was counted since 20.* is not saved"):
            run.write(turns=10)
    assert file.read_bytes() == before


def test_case_105_a_relative_path_follows_its_folder(tmp_path, monkeypatch):
    (tmp_path / "before").mkdir()
    monkeypatch.chdir(tmp_path / "before")
    with closing(Run("activity.db")) as run:
        (tmp_path / "before").rename(tmp_path / "after")
        run.hear("db")
        assert run.write()
    assert uses(tmp_path / "after/activity.db") == 2


def test_case_105_the_process_goes_on_in_a_new_file(lxd, file, tmp_path, cli):
    with RecordProcess(file, lxd.environ) as recorder:
        lxd.send(*views("app"))
        eventually(lambda: uses(file) == 1)
        lxd.send(*views("app", "db"))
        file.rename(tmp_path / "old.db")
        recorder.await_line("a new recording")
        assert "another `lxauth record`" in cli(["record", file], env=lxd.environ).err
    assert (uses(tmp_path / "old.db"), uses(file), recorder.lines[-1].split()[-2]) == (1, 2, "6")


def test_case_105_the_process_exits_2_if_its_folder_is_gone(lxd, tmp_path):
    (tmp_path / "folder").mkdir()
    with RecordProcess(tmp_path / "folder/activity.db", lxd.environ) as recorder:
        shutil.rmtree(tmp_path / "folder")
        recorder.process.wait(60)
        assert recorder.stop() == 2
    assert "is not saved" in "".join(recorder.lines)
