"""`record` beside a real LXD that is stopped, that gains projects, and whose recording is moved."""

import select
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

import lxauth
from lxauth.activity.recording.coverage import Coverage
from lxauth.activity.recording.file import read_recording
from tests.fake.stream import eventually
from tests.support.live import BINARIES, needs_lxd
from tests.support.recorder import RecordProcess

pytestmark = needs_lxd
PROJECT_WITH_NO_REQUEST = (
    "INSERT INTO projects (id, name, description) VALUES (99, 'quiet', '')",
    "INSERT INTO projects_config (project_id, key, value) VALUES (99, 'features.profiles', 'true')",
)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "activity.db"


@contextmanager
def site():
    """A daemon, the environment of a `server viewer`, and the certificate of somebody who may see warnings."""
    from tests.lab.daemon import Daemon

    with Daemon(BINARIES) as lxd, callers(lxd) as (viewer, worker):
        yield lxd, viewer, worker


@contextmanager
def callers(lxd):
    from tests.lab.access import Access

    access = Access(lxd)
    try:
        access.group("recorders", "server viewer")
        access.group("workers", "server can_view_warnings")
        viewer = lxd.remote_env(access.tls("recorder", "recorders").credential)
        yield viewer, access.tls("worker", "workers").credential
    finally:
        access.issuer.shutdown()
        access.issuer.server_close()


@contextmanager
def busy(lxd, worker):
    """Sends requests for as long as the block lasts. The list has an entry for each."""
    sent, is_over = [], threading.Event()

    def work():
        with lxd.client(worker) as client:
            while not is_over.wait(0.005):
                sent.append(client.get("/1.0/warnings").raise_for_status().status_code)

    with ThreadPoolExecutor(1) as pool:
        working = pool.submit(work)
        try:
            yield sent
        finally:
            is_over.set()
        working.result()


def uses(file, worker):
    recording = read_recording(file)
    own = (one for one in recording.uses if one.identifier == worker.fingerprint)
    return sum(one.times for one in own if one.entitlement == "can_view_warnings")


def await_project(file, name):
    eventually(lambda: f"/1.0/projects/{name}" in {one.url for one in read_recording(file).things})


def rename_a_profile(lxd, project):
    lxd.call("POST", f"/1.0/profiles?project={project}", {"name": "old"})
    lxd.call("POST", f"/1.0/profiles/old?project={project}", {"name": "new"})


def renamed(file):
    return sorted(one.url.rpartition("=")[2] for one in read_recording(file).renames if "profiles" in one.url)


@pytest.mark.parametrize("harm", ["move", "delete", "empty"])
def test_case_105_no_use_is_lost_with_the_file(file, tmp_path, cli, harm):
    old = tmp_path / "old.db"
    with site() as (lxd, _, worker):
        with RecordProcess(file, lxd.env) as recorder, busy(lxd, worker) as sent:
            eventually(lambda: uses(file, worker))
            if harm == "move":
                file.rename(old)
            elif harm == "delete":
                old.hardlink_to(file)
                file.unlink()
            else:
                file.write_bytes(b"")
            recorder.await_line("a new recording")
            eventually(lambda: uses(file, worker))
            lxd.call("POST", "/1.0/auth/groups", {"name": "later"})
        if harm != "empty":
            assert uses(old, worker) + uses(file, worker) == len(sent)
            assert Coverage(read_recording(old)).end < Coverage(read_recording(file)).start
        groups = {one.url.rpartition("/")[2]: one.since for one in read_recording(file).things if "groups" in one.url}
        assert (groups["workers"], groups["later"] > 0) == (0, True)
        found = cli(["unused", "--activity", file, "--days", "0", "-f", "json"], env=lxd.env).json
        assert "workers" not in [one["group"] for one in found["grants"]]


def test_case_106_a_viewer_hears_later_projects_and_counts_each_request_once(file):
    names = [f"later{number}" for number in range(5)]
    with site() as (lxd, viewer, worker):
        with RecordProcess(file, viewer) as recorder, busy(lxd, worker) as sent:
            for name in names:
                lxd.run("lxc", "project", "create", name)
            await_project(file, names[-1])
            for name in names:
                rename_a_profile(lxd, name)
            eventually(lambda: renamed(file) == names)
        assert uses(file, worker) == len(sent)
        assert (len(read_recording(file).spans), [line for line in recorder.lines if "warning" in line]) == (1, [])


def test_case_106_a_write_that_comes_before_the_new_connection_is_in_a_gap(file):
    with site() as (lxd, viewer, _):
        with RecordProcess(file, viewer):
            for statement in PROJECT_WITH_NO_REQUEST:
                lxd.sql(statement)
            began = time.time()
            lxd.call("POST", "/1.0/profiles?project=quiet", {"name": "first"})
            ended = time.time()
            await_project(file, "quiet")
            rename_a_profile(lxd, "quiet")
        assert renamed(file) == ["quiet"]
        assert Coverage(read_recording(file)).had_blackout(began, ended)


def test_case_106_each_write_of_a_quick_script_is_heard_or_in_a_gap(file):
    periods = {}
    with site() as (lxd, viewer, worker):
        with RecordProcess(file, viewer), busy(lxd, worker) as sent:
            for name in map("quick{}".format, range(12)):
                lxd.call("POST", "/1.0/projects", {"name": name})
                began = time.time()
                rename_a_profile(lxd, name)
                periods[name] = began, time.time()
        assert uses(file, worker) == len(sent)
    heard, coverage = renamed(file), Coverage(read_recording(file))
    assert len(set(heard)) == len(heard)
    assert [name for name in periods if name not in heard and not coverage.had_blackout(*periods[name])] == []


def test_case_106_a_renamed_project_is_heard_and_its_rename_is_a_gap(file):
    with site() as (lxd, viewer, _):
        lxd.run("lxc", "project", "create", "before")
        with RecordProcess(file, viewer):
            lxd.run("lxc", "project", "rename", "before", "after")
            await_project(file, "after")
            rename_a_profile(lxd, "after")
        assert (renamed(file), len(read_recording(file).spans)) == (["after"], 2)


def test_case_106_each_member_of_a_cluster_hears_a_project_made_through_another(file):
    from tests.lab.cluster import Cluster
    from tests.lab.daemon import Daemon

    with ExitStack() as stack:
        lxd = stack.enter_context(Daemon(BINARIES))
        lxd.call("PUT", "/1.0/cluster", {"server_name": "node1", "enabled": True})
        cluster = stack.enter_context(Cluster(lxd))
        viewer, _ = stack.enter_context(callers(lxd))
        with RecordProcess(file, viewer, members=3):
            for name in cluster.members:
                cluster.members["node2"].call("POST", "/1.0/projects", {"name": name})
            await_project(file, "node3")
            for name, member in cluster.members.items():
                rename_a_profile(member, name)
        assert (renamed(file), Coverage(read_recording(file)).gaps) == (sorted(cluster.members), [])


class Activator:
    """Holds a daemon's socket as systemd does. A connection that waits on it is what would start the daemon."""

    def __init__(self, lxd):
        self.lxd, self.socket = lxd, socket.socket(socket.AF_UNIX)
        self.shut_down()
        self.socket.bind(str(lxd.dir / "unix.socket"))
        self.socket.listen()

    def start(self):
        script = 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$0" 3<&0 </dev/null'
        with (self.lxd.dir / "daemon.log").open("a") as log:
            words = ["sh", "-c", script, self.lxd.binaries / "lxd"]
            self.lxd.process = subprocess.Popen(words, env=self.lxd.env, stdin=self.socket, stdout=log, stderr=log)
        self.lxd.wait_until_ready()

    def shut_down(self):
        self.lxd.run("lxd", "shutdown", timeout=120)
        self.lxd.process.wait(60)

    def is_called(self, seconds):
        return bool(select.select([self.socket], [], [], seconds)[0])


@pytest.fixture
def activated():
    with site() as (lxd, _, worker):
        activator = Activator(lxd)
        with activator.socket:
            yield lxd, activator, worker


def test_case_107_a_stopped_lxd_stays_stopped_and_is_heard_once_it_is_started(activated, file):
    lxd, activator, worker = activated
    with RecordProcess(file, lxd.env, members=0) as recorder:
        recorder.await_line("is stopped")
        assert not activator.is_called(1)
        for times, stop in enumerate([activator.shut_down, lxd.stop], 1):
            activator.start()
            recorder.await_line("listening to", times)
            with lxd.client(worker) as client:
                client.get("/1.0/warnings").raise_for_status()
            lxd.call("POST", "/1.0/auth/groups", {"name": f"last{times}"})  # It calls for a reading.
            stop()
            recorder.await_line("no events are arriving from LXD: LXD at", times)
            assert not activator.is_called(6)
    assert not activator.is_called(0)
    assert (uses(file, worker), len(read_recording(file).spans)) == (2, 2)


def test_case_107_following_denials_leaves_it_stopped_too(activated):
    lxd, activator, worker = activated
    activator.start()
    with lxauth.connect(environ=lxd.env, warn=print) as inspector, inspector.follow_denials() as follower:
        with lxd.client(worker) as client:
            assert client.get("/1.0/resources").status_code == 403
        activator.shut_down()
        denial = next(iter(follower))  # Its verdict would take a request.
        assert denial.entitlement == "can_view_resources"
        assert not activator.is_called(3)
