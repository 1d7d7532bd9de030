import shlex

import pytest

from lxauth.language.lxc_commands import read_command
from lxauth.language.tasks import TASKS

COMMANDS = {
    "list": "project list",
    "ls -f csv -c n": "project list",
    "list --all-projects": "server list-all",
    "info c1": "instance c1 info",
    "info c1 --show-log": "instance c1 info",
    "config show c1": "instance c1 info",
    "monitor": "project monitor",
    "monitor --type lifecycle": "project monitor",
    "monitor --type operation": "project monitor-operations",
    "monitor --type=logging --type operation": "project monitor-log; project monitor-operations",
    "query /1.0/metrics?project=my+web": "project my web metrics",
    "query /1.0/metrics": "server metrics-all",
    "start c1 c2": "instance c1 start; instance c2 start",
    "stop c1": "instance c1 stop",
    "restart c1": "instance c1 restart",
    "stop --all": "project stop-all",
    "exec c1 -- ls -l --project other": "instance c1 exec",
    "shell c1": "instance c1 exec",
    "console c1": "instance c1 console",
    "console c1 --show-log": "instance c1 console-log",
    "file pull -r c1/etc/a:b c2/etc .": "instance c1 file-pull; instance c2 file-pull",
    "file push a b c1/tmp/": "instance c1 file-push",
    "file delete c1/tmp/a": "instance c1 file-push",
    "file mount c1/etc dir": "instance c1 file-mount",
    "snapshot c1 s1": "instance c1 snapshot",
    "restore c1 s1": "instance c1 restore",
    "delete c1/s1": "instance c1 snapshot-delete",
    "export c1 out.tar.gz": "instance c1 export",
    "import out.tar.gz c2": "project import",
    "config set c1 limits.cpu=2": "instance c1 config-set",
    "config set c1 limits.cpu 2": "instance c1 config-set",
    "rename c1 c2": "instance c1 rename",
    "mv c1 c2": "instance c1 rename",
    "rebuild base c1": "instance c1 rebuild image=base",
    "delete c1": "instance c1 delete",
    "delete --force c1": "instance c1 delete-running",
    "storage volume attach slow data c1 data /mnt": "instance c1 volume-attach",
    "config device add c1 data disk pool=slow source=data path=/mnt": "instance c1 volume-attach",
    "network attach br0 c1 eth0": "instance c1 network-attach network=br0",
    "config device add c1 eth0 nic network=br0": "instance c1 nic-add",
    "profile add c1 large": "instance c1 profile-add",
    "init base c2": "project create image=base",
    "launch base": "project create image=base",
    "launch prod:base prod:c2": "project create image=base",
    "init --empty c2": "project create-empty",
    "init --empty c2 -n br0": "project create-empty; network br0 can_view",
    "init base c2 --storage slow": "project create-storage image=base",
    "init base c2 -p default -p large": "project create-profile image=base",
    "init base c2 --network br0": "project create-network image=base network=br0",
    "init base c2 --project lab": "project lab create image=base",
    "copy c1 c2": "instance c1 copy",
    "copy c1/s1 c2": "instance c1 copy",
    "copy c1 c2 --target-project other": "instance c1 copy-across target_project=other",
    "move c1 c2 --target-project other": "instance c1 move-across target_project=other",
    "publish c1": "instance c1 publish",
    "publish c1 --alias mine": "instance c1 publish-alias",
}


def reading(command):
    pasted = read_command(shlex.split(command), None)
    assert not pasted.doubt
    words = ([*phrase[:3], *map("=".join, phrase.keys.items())] for phrase in pasted.phrases)
    return "; ".join(" ".join(filter(None, one)) for one in words)


@pytest.mark.parametrize(("command", "tasks"), COMMANDS.items())
def test_each_command_gives_its_tasks(command, tasks):
    assert reading(command) == tasks


def test_every_task_has_a_command():
    read = {phrase.entitlement for command in COMMANDS for phrase in read_command(shlex.split(command), None).phrases}
    assert TASKS.keys() - read == {"create-borrowed"}  # It is `create`, in a project that borrows its images.


@pytest.mark.parametrize(
    "command",
    [
        "launch base c2 --network br0 --project web",
        "launch --network=br0 --project=web base c2",
        "--project web launch base -n br0 c2",
        "--project=web -q launch base c2 -nbr0",
        "launch base c2 -n=br0 --project other --project web",
        "launch -en br0 -c a=b --project web -- base c2",
        "launch base c2 -qenbr0 -eca=b --ephemeral=true --project web",
    ],
)
def test_flags_in_every_spelling(command):
    assert reading(command) == "project web create-network image=base network=br0"


@pytest.mark.parametrize(
    "command",
    [
        "",
        "frobnicate app",
        "config",
        "config edit app",
        "start",
        "start --all",
        "start app --stateless",
        "start app -z",
        "start app --project",
        "start app --project= db",
        "--frobnicate start app",
        "delete app --force=false",
        "delete app -f=false",
        "delete app -fi",
        "delete app -ftrue",
        "launch base c2 --vm",
        "launch base c2 --target node1",
        "launch ubuntu:24.04 c2",
        "launch local:base prod:c2",
        "launch base prod:c2",
        "copy app prod:c2",
        "rename app/monday app/tuesday",
        "config set core.https_address :8443",
        "config set core.https_address=:8443",
        "config device add app gpu0 gpu",
        "monitor --type ovn",
        "query /1.0/instances",
        "query /1.0/metrics --project web",
    ],
)
def test_what_is_not_known_is_unknown(cli, command):
    result = cli(f"check --demo tls/root-laptop -- lxc {command}")
    assert (result.code, result.out) == (3, "unknown\n") and result.err.startswith("note: ")


def test_a_remote_image_does_not_hide_a_denial(cli):
    assert cli("check --demo tls/stray -- lxc launch ubuntu:24.04 c2").code == 1
