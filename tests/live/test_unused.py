"""Records real work, takes the advice, and does the same work again."""

import json
import shlex
from contextlib import ExitStack
from subprocess import PIPE, STDOUT, Popen

import pytest

from tests.fake.stream import eventually
from tests.support.live import BINARIES, live_world, needs_lxd
from tests.support.recorder import RecordProcess

pytestmark = needs_lxd
COMMANDS = {
    "tls/ci": [
        "list --project web -c n",
        "init --empty c2 --project web",
        "config set c2 user.note=planted-secret --project web",
        "rename c2 c3 --project web",
        "delete c3 --project web",
        "image list --project web",
    ],
    "tls/root-laptop": ["project list", "storage list", "network list", "network show br0", "config set user.x=1"],
    "tls/wide": [
        "snapshot app again --project lab",
        "info app --project lab",
        "delete app/again --project lab",
        "profile list --project lab",
        "storage volume list slow --project lab",
        "network acl list --project lab",
        "init --empty c4 --project lab --storage slow",
        "delete c4 --project lab",
    ],
}
REQUESTS = {
    "oidc/ben@example.com": ["/1.0/instances?project=web", "/1.0/networks/br0"],
    "oidc/dev@example.com": ["/1.0/instances/db/backups?project=vault", "/1.0/instances?project=vault"],
    "oidc/fay@example.com": ["/1.0/instances?all-projects=true", "/1.0/warnings"],
    "oidc/gus@example.com": ["/1.0/auth/groups", "/1.0/auth/identity-provider-groups?recursion=1"],
}


def work(lxd, access):
    """What each caller gets. A command that fails raises."""
    seen = {}
    for subject, commands in COMMANDS.items():
        env = lxd.remote_env(access.callers[subject].credential)
        for command in commands:
            printed = lxd.run("lxc", *shlex.split(command), env=env).stdout
            seen[subject, command] = sorted(printed.splitlines()) if "list" in command or "show" in command else ""
    for subject, paths in REQUESTS.items():
        with lxd.client(access.callers[subject].credential) as client:
            for path in paths:
                reply = client.get(path).raise_for_status().json()["metadata"]
                items = reply.get("used_by") if isinstance(reply, dict) else reply
                seen[subject, path] = sorted(json.dumps(one, sort_keys=True) for one in items or ())
    return seen


@pytest.mark.parametrize("recorder", ["root", "tls/recorder"])
def test_the_same_work_succeeds_once_the_advice_is_taken(cli, tmp_path, recorder):
    with live_world("team") as (lxd, access):
        access.group("wide", "project lab operator", "project vault operator", "project default viewer")
        access.group("recorders", "server viewer")
        access.tls("wide", "wide")
        credential = access.tls("recorder", "recorders").credential
        env, file = lxd.env if recorder == "root" else lxd.remote_env(credential), tmp_path / "activity.db"
        with RecordProcess(file, env):
            before = work(lxd, access)
        assert cli(["unused", "--activity", file], env=lxd.env).code == 3
        found = cli(["unused", "--activity", file, "--days", "0", "-f", "json"], env=lxd.env)
        advice = {(one["group"], one["grant"]): one["replace_with"] for one in found.json["grants"]}
        assert (found.code, found.json["recorded"]["gaps"]) == (1, [])
        assert {"tls/starter", "tls/old-web", "oidc/eli@example.com"} < {x["subject"] for x in found.json["identities"]}
        left_to_listen = ["can_view", "can_view_events", "can_view_operations"]
        assert advice["students", "project lab operator"] == [f"project lab {name}" for name in left_to_listen]
        assert not any("edit" in one or "create" in one for one in advice["wide", "project vault operator"])

        policy = cli(["unused", "--activity", file, "--days", "0", "--policy"], env=lxd.env).out
        (tmp_path / "policy.yaml").write_text(policy)
        assert cli(["plan", tmp_path / "policy.yaml", "--prune", "--no-new-access"], env=lxd.env).code == 0
        assert cli(["apply", tmp_path / "policy.yaml", "--prune", "--yes"], env=lxd.env).code == 0
        with RecordProcess(file, env) as again:
            assert work(lxd, access) == before
        assert not [line for line in again.lines if "warning" in line]
        exported = cli("export", env=lxd.env).out
        assert not [role for role in ("vault operator", "lab operator", "permission_manager") if role in exported]
        assert b"planted-secret" not in file.read_bytes()


def test_cases_100_to_104_a_former_member_a_listener_and_a_reader_of_settings(cli, tmp_path):
    with live_world("team") as (lxd, access):
        access.group("on-call", "project vault operator")
        access.group("watchers", "server viewer")
        access.group("readers", "server admin")
        access.group("listers", "server admin")
        names = {"job": "on-call", "monitor": "watchers", "reader": "readers", "lister": "listers"}
        envs = {name: lxd.remote_env(access.tls(name, group).credential) for name, group in names.items()}
        file, policy = tmp_path / "activity.db", tmp_path / "access.yaml"
        policy.write_text("# Ours\n" + cli("export", env=lxd.env).out.replace("    members:\n    - tls/job\n", ""))
        lxd.call("PATCH", "/1.0", {"config": {"user.site": "north"}})

        def work():
            lxd.run("lxc", "config", "set", "db", "user.seen=1", "--project", "vault", env=envs["job"])
            assert lxd.run("lxc", "config", "get", "user.site", env=envs["reader"]).stdout == "north\n"
            lxd.run("lxc", "list", env=envs["lister"])

        with RecordProcess(file, lxd.env):
            work()
            lxd.run("lxc", "project", "list", env=lxd.remote_env(access.callers["tls/root-laptop"].credential))
            access.join("tls/job")
        assert cli(["unused", "--activity", file, "--days", "0", "--update", policy], env=lxd.env).code == 0
        assert cli(["apply", policy, "--prune", "--yes"], env=lxd.env).code == 0
        groups = cli("export -f json", env=lxd.env).json["groups"]
        assert policy.read_text().startswith("# Ours\n")
        assert "project vault operator" not in groups["on-call"]["permissions"]
        assert "server viewer" not in groups["watchers"]["permissions"]
        assert {"server admin", "server can_edit"}.isdisjoint(groups["listers"]["permissions"])

        access.join("tls/job", "on-call")
        words = ["timeout", "30", "lxc", "monitor", "--all-projects", "--type", "lifecycle", "--debug"]
        with Popen(words, env=envs["monitor"], stdout=PIPE, stderr=STDOUT, text=True) as monitor:
            assert any("Connected to the websocket" in line for line in monitor.stdout)
            work()
            assert any("instance-updated" in line for line in monitor.stdout)
            monitor.terminate()


@pytest.mark.parametrize("recorder", ["root", "tls/root-laptop"])
def test_renames_and_renewals_are_followed_and_their_authors_named(cli, tmp_path, recorder):
    with live_world("team") as (lxd, access):

        def lxc(subject, command):
            lxd.run("lxc", *shlex.split(command), env=lxd.remote_env(access.callers[subject].credential))

        access.group("viewers", "project web can_view", "instance db can_view project=web", "project lab viewer")
        access.tls("reader", "viewers")
        env = lxd.env if recorder == "root" else lxd.remote_env(access.callers[recorder].credential)
        file, old = tmp_path / "activity.db", tmp_path / "before.json"
        assert cli(["snapshot", old], env=lxd.env).code == 0
        with RecordProcess(file, env):
            lxc("tls/reader", "config show db --project web")
            lxc("tls/ci", "rename db store --project web")
            lxc("tls/root-laptop", "auth group rename viewers readers")
            renewed = {"groups": ["readers"], "tls_certificate": lxd.certificate("reader").pem}
            lxd.call("PUT", "/1.0/auth/identities/tls/reader", renewed)
            lxc("tls/root-laptop", "auth group permission add dbas instance app can_exec project=web")
            lxc("tls/old-admin", "auth identity group add tls/stray auditors")
            lxc("tls/old-admin", "auth identity-provider-group group add engineering dbas")
            lxc("tls/old-admin", "delete app")
            lxd.run("lxc", "config", "trust", "remove", access.callers["tls/old-lab"].credential.fingerprint[:12])
            lxd.run("lxc", "auth", "identity", "create", "tls/newcomer", "--group", "students")
        found = cli(["unused", "group/readers", "--activity", file, "--days", "0", "-f", "json"], env=env).json
        assert found["identities"] == []
        assert [(one["grant"], one["replace_with"]) for one in found["grants"]] == [
            ("project lab viewer", [f"project lab can_view{what}" for what in ("", "_events", "_operations")])
        ]
        changes = cli(["diff", old, "--activity", file, "-f", "json"], env=lxd.env).json["changes"]
        names_all = not lxd.version.startswith("5.")  # 5.21 does not say who acted on an instance.
        assert {(one["action"], one["by"]) for one in changes if one["action"] != "altered"} == {
            ("renamed", "tls/ci" if names_all else None),
            ("renamed", "tls/root-laptop"),
            ("grant", "tls/root-laptop"),
            ("add-member", "tls/old-admin"),
            ("add-mapping", "tls/old-admin"),
            ("deleted", "tls/old-admin" if names_all else None),
            ("delete-identity", "unix/root"),
            ("create-identity", "unix/root"),
            ("add-member", "unix/root"),
        }


def test_each_of_three_members_is_heard_and_a_restart_is_a_gap(cli, tmp_path):
    from tests.lab.access import Access
    from tests.lab.cluster import Cluster
    from tests.lab.daemon import Daemon

    with ExitStack() as stack:
        lxd = stack.enter_context(Daemon(BINARIES))
        lxd.call("PUT", "/1.0/cluster", {"server_name": "node1", "enabled": True})
        cluster, access = stack.enter_context(Cluster(lxd)), Access(lxd)
        stack.callback(access.issuer.server_close)
        stack.callback(access.issuer.shutdown)
        for name in (*cluster.members, "idle"):
            lxd.call("POST", "/1.0/projects", {"name": name})
        access.group("crew", *(f"project {name} viewer" for name in (*cluster.members, "idle")))
        worker, admin = access.tls("worker", "crew").credential, access.legacy("admin", None).credential

        def use(name):
            with cluster.members[name].client(worker) as client:
                eventually(lambda: client.get(f"/1.0/profiles?project={name}").is_success)

        def advice(file):
            return cli(["unused", "--activity", file, "--days", "0", "-f", "json"], env=lxd.env)

        with RecordProcess(tmp_path / "all.db", lxd.remote_env(admin), members=3) as recorder:
            with RecordProcess(tmp_path / "one.db", lxd.env) as local:
                use("node1")
                use("node2")
                local.await_line("no events are arriving from cluster member node3")
            cluster.stop("node3")
            cluster.start("node3")
            recorder.await_line("listening to cluster member node3", 2)
            use("node3")
        found = advice(tmp_path / "all.db").json
        assert [gap["member"] for gap in found["recorded"]["gaps"]] == ["node3"]
        assert {one["grant"]: one["replace_with"] for one in found["grants"] if one["group"] == "crew"} == {
            f"project {x} viewer": [f"project {x} can_view{what}" for what in ("", "_events", "_operations", *used)]
            for x, used in {"idle": [], **dict.fromkeys(cluster.members, ("_profiles",))}.items()
        }
        partial = advice(tmp_path / "one.db")
        assert (partial.code, partial.json["grants"], partial.json["identities"]) == (3, [], [])
