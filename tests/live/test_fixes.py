"""Denials of real `lxc` commands, and whether the first fix makes them succeed."""

import json
import shlex
from contextlib import ExitStack

import pytest

from tests.lab.bench import Bench
from tests.lab.daemon import Daemon
from tests.lab.lxc import run_lxc
from tests.support.live import BINARIES, needs_lxd

pytestmark = needs_lxd
FINE_GRAINED = """
init spare n1 --project web
init spare n1 --project lab
init hub:tiny n1 --network br0 --project web
copy box n1 --target-project vault --project web
delete app/monday --project web
export box out.tar.gz --project web
publish box --alias mine --project web
file push note.txt box/note --project web
config set app limits.cpu=2 --project web
profile set large limits.cpu=4 --project lab
profile copy large copied --project web --target-project vault
image alias create second FINGERPRINT --project lab
network show br0 --project web
network acl show ingress --project web
storage volume attach slow loose db /loose --project web
storage volume copy slow/loose slow/copied --project web
storage volume snapshot slow data --project web
project set web user.owner=ana
auth identity group add tls/other crew
query -X DELETE /1.0/profiles/unused?project=web
"""
CASES = [
    *(("probe", "", command) for command in FINE_GRAINED.strip().splitlines()),
    ("old", "", "profile show default --project default"),
    ("old", "restricted.snapshots=block", "snapshot app --project vault"),
    ("probe", "restricted.backups=block", "export app out.tar.gz --project vault"),
    ("probe", "", "config device add app host disk source=/usr/share path=/mnt --project vault"),
    ("probe", "limits.instances=2", "init --empty n1 --project vault"),
]


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with ExitStack() as stack:
        made = Bench(stack.enter_context(Daemon(BINARIES)), tmp_path_factory.mktemp("fixes"), stack)
        made.save()
        yield made


def test_an_acl_that_has_been_changed_is_read_from_the_database(bench):
    stats = bench.lxd.run("lxauth", "used-by", "acl", "ingress", "project=vault", "--stats").stderr
    assert "3 requests" in stats or "2 requests" in stats


@pytest.mark.parametrize("command", ["start app", "init --empty n1"])
def test_a_standby_replica_refuses_an_administrator(bench, command):
    if "project_replica_mode" not in bench.lxd.extensions:
        pytest.skip("this server has no replica modes")
    words = [*command.split(), "--project", "vault"]
    try:
        bench.lxd.sql("UPDATE projects SET replica_mode = 2 WHERE name = 'vault'")
        bench.access.set_grants("probe", [bench.grants["server admin"]])
        assert "standby" in run_lxc(words, "", bench.probe, bench.files)
        for env in (bench.lxd.env, bench.probe):  # Over the socket, and over HTTPS.
            assert (
                bench.lxd.run("lxauth", "check", "me", "--", "lxc", *words, env=env, check=False).stdout == "denied\n"
            )
    finally:
        bench.undo(command)


@pytest.mark.parametrize(("caller", "setting", "command"), CASES)
def test_the_first_fix_makes_the_command_work(bench, caller, setting, command):
    if "hub:" in command and "image_registries" in bench.lxd.extensions:
        pytest.skip("the bench has no registry for its image server")
    words, env = shlex.split(bench.filled(command)), getattr(bench, caller)
    try:
        bench.access.set_grants("probe", [])
        if setting:
            bench.as_root(f"project set vault {setting}")
        assert run_lxc(words, "", env, bench.files) != ""
        why = bench.lxd.run("lxauth", "why", "-f", "json", f"tls/{caller}", "--", "lxc", *words, check=False)
        assert why.returncode == 1, why.stderr
        for line in json.loads(why.stdout)["fixes"][0]["commands"]:
            bench.lxd.run(*shlex.split(line))
        assert run_lxc(words, "", env, bench.files) == ""
    finally:
        bench.undo(command)
