"""The commands of whose end the real `lxc` may never hear, and the right that lets it hear."""

import shlex
import subprocess
import time
from contextlib import ExitStack

import pytest

import lxauth
from tests.lab.cluster import Cluster
from tests.lab.daemon import Daemon
from tests.support.live import BINARIES, needs_lxd
from tests.support.recorder import RecordProcess

pytestmark = needs_lxd
PATIENCE = 8
OPERATIONS = "can_view_operations"
RIGHTS = ("can_edit", "storage_pool_manager", "project_manager")
"""With these, no command here is refused."""


class Site:
    """A server with two pools, project `lab`, which borrows volumes, and the fine-grained caller `tls/probe`."""

    def __init__(self, lxd):
        self.lxd = lxd
        self.as_root("storage create fast dir; storage create slow dir; auth group create probe")
        self.as_root("project create lab -c features.storage.volumes=false")
        certificate = lxd.certificate("probe")
        identity = {"name": "probe", "certificate": certificate.pem, "groups": ["probe"]}
        lxd.call("POST", "/1.0/auth/identities/tls", identity)
        self._probe = lxd.remote_env(certificate)

    def as_root(self, lines):
        for line in filter(str.strip, lines.split(";")):
            self.lxd.run("lxc", *shlex.split(line))

    def as_probe(self, line):
        self.lxd.run("lxc", *shlex.split(line), env=self._probe)

    def hold(self, *rights):
        grants = [{"entity_type": "server", "url": "/1.0", "entitlement": right} for right in rights]
        self.lxd.call("PUT", "/1.0/auth/groups/probe", {"permissions": grants})

    def verdict(self, command):
        with lxauth.connect(environ=self.lxd.env) as inspector:
            return str(inspector.check(f"tls/probe lxc {command}").verdict)

    def hears_the_end(self, command):
        """Return whether `lxc` is sent an event of its operation. Unlike a hang, that is no race."""
        words = ["lxc", *shlex.split(command)]
        project = words[words.index("--project") + 1] if "--project" in words else "default"
        monitor = ["lxc", "--debug", "monitor", "--type=operation", "--format=json", "--project", project]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(monitor, env=self._probe, **pipes) as listener:
            try:
                next(line for line in listener.stderr if "Connected to the websocket" in line)
                done = self.lxd.run(*words, env=self._probe, timeout=PATIENCE, check=False)
                time.sleep(1)
            except subprocess.TimeoutExpired:
                return False
            finally:
                listener.kill()
            assert done.returncode == 0, done.stderr
            return '"status":"Success"' in listener.stdout.read()


@pytest.fixture(scope="module")
def site():
    with Daemon(BINARIES) as lxd:
        yield Site(lxd)


@pytest.fixture(scope="module")
def cluster():
    with ExitStack() as stack:
        lxd = stack.enter_context(Daemon(BINARIES))
        lxd.call("PUT", "/1.0/cluster", {"server_name": "node1", "enabled": True})
        made = Site(lxd)
        stack.enter_context(Cluster(lxd, size=2))
        yield made


POOLS = "storage_and_network_operations"


@pytest.mark.parametrize(
    ("before", "command", "extension"),
    [
        ("", "storage create a{n} dir", POOLS),
        ("", "storage set slow user.a={n}", POOLS),
        ("storage create b{n} dir", "storage delete b{n}", POOLS),
        ("project create c{n}", "project rename c{n} d{n}", ""),
        ("project create e{n}", "project delete e{n}", "project_delete_operation"),
        (
            "project create f{n}; storage volume create slow v --project f{n}",
            "project delete f{n} --force",
            "project_delete_operation",
        ),
        ("project create g{n}", "project demote-replica g{n} --force", "project_replica_mode"),
    ],
)
def test_an_operation_of_no_project(site, before, command, extension):
    if extension and extension not in site.lxd.extensions:
        pytest.skip(f"no {extension}")
    for number, (rights, verdict) in enumerate([(RIGHTS, "unknown"), ((*RIGHTS, OPERATIONS), "allowed")]):
        site.as_root(before.format(n=number))
        site.hold(*rights)
        assert site.verdict(command.format(n=number)) == verdict
        assert site.hears_the_end(command.format(n=number)) == (verdict == "allowed")


def test_lxc_still_hears_the_end_once_the_advice_of_unused_is_taken(site, cli, tmp_path):
    recording, policy, env = tmp_path / "activity.db", tmp_path / "policy.yaml", site.lxd.env
    site.as_root("project create first")
    site.hold(*RIGHTS, OPERATIONS)
    with RecordProcess(recording, env):
        site.as_probe("project rename first second")
    policy.write_text(cli(["unused", "--activity", recording, "--days", "0", "--policy"], env=env).out)
    assert "storage_pool_manager" not in policy.read_text()
    assert cli(["apply", policy, "--prune", "--yes", "--force"], env=env).code == 0
    assert site.verdict("project rename second third") == "allowed"
    assert site.hears_the_end("project rename second third")


@pytest.mark.parametrize("project", ["default", "lab"])
def test_a_move_of_a_volume_that_may_be_borrowed(site, project):
    site.as_root(f"storage volume create slow in-{project}")
    site.hold("admin")
    command = f"storage volume move slow/in-{project} fast/in-{project} --project {project}"
    verdict = site.verdict(command)
    assert verdict == ("allowed" if site.hears_the_end(command) else "unknown")


@pytest.mark.parametrize("rights", [RIGHTS, (*RIGHTS, OPERATIONS)], ids=["without", "with"])
def test_operations_between_members(cluster, rights):
    name = f"v{len(rights)}"
    cluster.as_root(f"storage volume create slow {name} --target node1")
    cluster.hold(*rights)
    unasked = "--force" if cluster.lxd.call("GET", "/1.0")["environment"]["server_version"] < "6" else "--yes"
    for command in (
        f"storage volume copy slow/{name} slow/{name}-copy --destination-target node2",
        f"cluster evacuate node2 {unasked}",
        "cluster restore node2 --force",
    ):
        verdict = cluster.verdict(command)
        assert verdict == ("allowed" if cluster.hears_the_end(command) else "unknown"), command
