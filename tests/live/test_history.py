"""`history` on a recording of real LXD: an incident, and random changes with their undo."""

import random
import shlex
from itertools import islice

import pytest

import lxauth
from lxauth.state.needs import ALL_ACCESS
from tests.fake.stream import eventually
from tests.support.incidents import access_in, random_steps, undo_all
from tests.support.live import live_world, needs_lxd
from tests.support.recorder import RecordProcess

pytestmark = needs_lxd
AUTHORS = ("tls/root-laptop", "tls/old-admin")
SHELL = "instance db can_exec project=web"


def change_count(file):
    try:
        return len(lxauth.read_history(file).changes)
    except lxauth.FileError:  # The recorder has not made the file yet.
        return 0


def recorder_env(lxd, access, recorder):
    access.group("recorders", "server viewer")
    credential = access.tls("recorder", "recorders").credential
    return lxd.env if recorder == "root" else lxd.remote_env(credential)


@pytest.mark.parametrize("recorder", ["root", "tls/recorder"])
def test_a_shell_that_is_granted_used_and_lost_with_its_instance(cli, tmp_path, recorder):
    file = tmp_path / "activity.db"
    with live_world("team") as (lxd, access):
        access.group("guests", "project web can_view", "instance db can_view project=web")
        guest = access.tls("guest", "guests").credential
        admin = lxd.remote_env(access.callers["tls/root-laptop"].credential)
        with RecordProcess(file, recorder_env(lxd, access, recorder)):
            lxd.run("lxc", *shlex.split(f"auth group permission add guests {SHELL}"), env=admin)
            eventually(lambda: change_count(file) == 1, 30)
            for _ in range(3):  # The instance is stopped, so this fails after LXD's check.
                lxd.run("lxc", *shlex.split("exec db --project web -- true"), env=lxd.remote_env(guest), check=False)
            lxd.run("lxc", *shlex.split("delete db --project web"), env=admin)
            lxd.run("lxc", *shlex.split("init --empty db --project web"), env=admin)
            eventually(lambda: change_count(file) == 2, 30)

        answer = cli(f"history instance db project=web --activity {file} -f json").json
        granted, deleted = answer["changes"]
        assert (granted["by"], granted["undo"]) == ("tls/root-laptop", [f"lxauth revoke guests {SHELL}"])
        assert deleted["text"].startswith("deleted instance db") and deleted["by"] in ("tls/root-laptop", None)
        shells = [(use["subject"], use["count"]) for use in answer["uses"] if use["entitlement"] == "can_exec"]
        assert shells == [("tls/guest", 3)]
        why = cli(f"why tls/guest {SHELL} --activity {file} -f json", env=lxd.env).json
        assert why["fixes"][0]["commands"] == [f"lxauth grant guests {SHELL}"]
        undo_all(cli, [deleted], lxd.env)
        assert cli("check tls/guest -- lxc exec db --project web -- true", env=lxd.env).code == 0


@pytest.mark.parametrize(("seed", "recorder"), [(1, "root"), (2, "tls/recorder")])
def test_random_changes_are_each_there_once_and_their_undo_restores_the_access(cli, tmp_path, seed, recorder):
    rng, file = random.Random(seed), tmp_path / "activity.db"
    with live_world("team") as (lxd, access):

        def state_now():
            with lxauth.connect(environ=lxd.env) as inspector:
                return inspector.session.context(ALL_ACCESS).state

        env, steps = recorder_env(lxd, access, recorder), random_steps(rng, state_now)
        for step in islice(steps, 10):
            assert cli([*step.words, "--yes"], env=lxd.env).code == 0
        before = cli("export -f json", env=lxd.env).json
        made = []
        with RecordProcess(file, env):
            for step in islice(steps, 16):
                author = rng.choice(AUTHORS)
                assert cli([*step.words, "--yes"], env=lxd.remote_env(access.callers[author].credential)).code == 0
                made.append((author, step.verb))
                eventually(lambda: change_count(file) >= len(made), 30)

        changes = cli(["history", "--activity", file, "-f", "json"]).json["changes"]
        assert [(change["by"], change["text"].split()[0]) for change in changes] == made
        undo_all(cli, changes, lxd.env)
        assert access_in(cli("export -f json", env=lxd.env).json) == access_in(before)
