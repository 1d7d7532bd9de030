"""People work on a real LXD, and `denials` must show each refusal once, and nothing for what succeeded."""

import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.activity.denials.journald import SYSLOG_SOCKET, needs_journald, running_journald
from tests.fake.stream import eventually
from tests.support.follower import following
from tests.support.live import BINARIES, live_world, needs_lxd
from tests.support.logins import login_environ

pytestmark = needs_lxd
CI, BEN, FAY, ROOT = "tls/ci", "oidc/ben@example.com", "oidc/fay@example.com", "tls/root-laptop"
DB, BR0 = "/1.0/instances/db?project=web", "/1.0/networks/br0?project=default"
WORK = [
    (CI, "list --project web", None),
    (CI, "init --empty c2 --project web", None),
    (CI, "project list", None),
    (CI, "config set user.note=x", "can_edit /1.0"),
    (CI, "delete c2 --project web", None),
    (CI, "list --project vault", "can_view /1.0/projects/vault"),
    (CI, "list --project vault", "can_view /1.0/projects/vault"),
    (CI, "init --empty c3 --network br0 --project web", f"can_view {BR0}"),
    (CI, "auth group create mine", "can_create_groups /1.0"),
    (CI, "storage show fast", None),
    (BEN, "storage show fast", None),
    (BEN, "storage set fast user.note=x", "can_edit /1.0/storage-pools/fast"),
    (BEN, "storage show fast", None),
    (CI, "operation list --project web", None),
    (CI, "warning list", "can_view_warnings /1.0"),
    (BEN, "network show br0", None),
    (BEN, "network set br0 user.note=x", f"can_edit {BR0}"),
    (BEN, "network list", None),
    (BEN, "snapshot app s1 --project web", None),
    (BEN, "exec db --project web --env KEY=planted-secret -- echo planted-secret", f"can_exec {DB}"),
    (BEN, "query /1.0/instances/db?project=web&with-access-entitlements=can_exec,can_delete", None),
    (BEN, "file pull db/etc/planted-secret - --project web", f"can_access_files {DB}"),
    (FAY, "delete db --project web", f"can_delete {DB}"),
    (FAY, "project list", None),
    (ROOT, "config set db user.note=x --project web", None),
]


def counts(rows, certain=True):
    found = Counter()
    for row in rows:
        if row["certain"] == certain:
            found[row["subject"], f"{row['entitlement']} {row['url']}"] += row["count"]
    return found


def test_three_members_with_one_restarted():
    """It comes first, since two estates cannot have their bridges at once."""
    from tests.lab import estate
    from tests.lab.access import Access
    from tests.lab.cluster import Cluster
    from tests.lab.daemon import Daemon

    with Daemon(BINARIES) as lxd:
        estate.build(lxd, clustered=True)
        with Cluster(lxd) as cluster:
            access = Access(lxd)
            access.issuer.shutdown()
            access.issuer.server_close()
            access.group(
                "viewers", "project web viewer", "project default can_view", "network br0 can_view project=default"
            )
            guest, admin = access.tls("guest", "viewers").credential, access.legacy("admin", None).credential

            def work(*members):
                for name in members:
                    environ = cluster.members[name].remote_env(guest)
                    for command, works in (
                        ("info --target node1", True),
                        ("network show br0 --target node1", True),
                        ("config show db --project web", True),
                        ("delete db --project web", False),
                        ("config set user.note=x", False),
                    ):
                        done = lxd.run("lxc", *command.split(), env=environ, check=False)
                        assert (done.returncode == 0) == works, (name, command, done.stderr)

            with following(lxd.remote_env(admin), members=3) as seen:
                work("node1", "node2", "node3")
                eventually(lambda: len(seen.out) >= 6)
                cluster.stop("node3")
                seen.await_note("missing the denials of member node3")
                work("node2")
                cluster.start("node3")
                seen.await_note("listening to member node3 again")
                work("node3", "node1")
                eventually(lambda: len(seen.out) >= 12)
    assert counts(seen.rows) == {("tls/guest", f"can_delete {DB}"): 6, ("tls/guest", "can_edit /1.0"): 6}
    assert len(seen.rows) == 12


@pytest.fixture(scope="module")
def site():
    with live_world("team") as made:
        yield made


def test_each_refusal_of_a_days_work_appears_once_in_each_way_of_reading(site, cli, tmp_path):
    lxd, access = site
    environs = {name: lxd.env | login_environ(lxd, access.callers[name]) for name in (CI, BEN, FAY, ROOT)}
    saved = {form: tmp_path / form for form in ("json", "yaml", "pretty")}
    monitors = []
    for form, path in saved.items():
        with path.open("w") as file:
            words = ["lxc", "monitor", "--all-projects", "--format", form]
            monitors.append(subprocess.Popen(words, env=lxd.env, stdout=file, stderr=file))

    def await_monitors(mark):
        eventually(lambda: lxd.root.get(mark) and all(mark in path.read_text() for path in saved.values()))

    try:
        await_monitors("/1.0/warnings/start")
        with following(lxd.env) as on_socket, following(environs[ROOT]) as on_https:
            for subject, command, refusal in WORK:
                done = lxd.run("lxc", *command.split(), env=environs[subject], check=False)
                assert (done.returncode != 0) == bool(refusal), (command, done.stderr)
            await_monitors("/1.0/warnings/end")
    finally:
        for monitor in monitors:
            monitor.kill()
            monitor.wait()

    expected = Counter((subject, refusal) for subject, _, refusal in WORK if refusal)
    for seen in (on_socket, on_https):
        assert (counts(seen.rows), counts(seen.rows, certain=False)) == (expected, {})
        assert {row["verdict"] for row in seen.rows} <= {"denied", "unknown"}
        assert "planted" not in "".join(seen.out + seen.err)
    for path in saved.values():
        result = cli(["denials", "--log", path, "-f", "json"], env={"LXD_DIR": str(lxd.dir)})
        assert (counts(result.json), counts(result.json, certain=False)) == (expected, {}), path.name
        assert "planted" not in result.out + result.err
    result = cli(["denials", "--log", lxd.dir / "daemon.log", "-f", "json"], env={"LXD_DIR": str(lxd.dir)})
    unlogged = Counter({(CI, "can_edit /1.0"): 1, (BEN, "can_edit /1.0/storage-pools/fast"): 1})
    assert counts(result.json) == (expected - unlogged if "event_security" in lxd.extensions else {})


def test_parallel_requests_of_one_identity_are_told_apart(site):
    lxd, access = site
    requests = [("GET", "/1.0"), ("GET", BR0), ("PATCH", BR0), ("GET", "/1.0/networks?recursion=1"), ("PATCH", "/1.0")]
    with following(lxd.env) as seen, lxd.client(access.callers[BEN].credential) as client:
        with ThreadPoolExecutor(6) as pool:
            replies = list(pool.map(lambda one: client.request(*one, json={}), requests * 20))
        assert Counter(reply.status_code for reply in replies) == {200: 60, 403: 40}
        eventually(lambda: len(seen.out) >= 40)
    assert counts(seen.rows) == {(BEN, f"can_edit {BR0}"): 20, (BEN, "can_edit /1.0"): 20}
    assert len(seen.rows) == 40


def test_the_verdict_follows_a_grant_and_escape_codes_stay_text(site):
    lxd, access = site
    stray = lxd.client(access.tls("late", "empty").credential)
    with following(lxd.env, "tls/late") as seen, stray:
        stray.post("/1.0/auth/groups", json={})
        eventually(lambda: any("lxauth grant" in line for line in seen.out))
        stray.get("/1.0/instances/db/logs/%1B%5B2J?project=web")
        stray.get("/1.0/resources")
        access.group("empty", "server can_view_resources")
        eventually(lambda: any("can_view_resources" in line for line in seen.out))
    assert "tls/late  can_create_groups on server  still denied" in seen.out[0]
    assert any("can_view_resources on server  allowed" in line for line in seen.out)
    assert any("/logs/" in line and "2J" in line for line in seen.out)
    assert "\x1b" not in "".join(seen.out + seen.err)


def fail_to_log_in(lxd, access, name):
    """Uses an unknown certificate twice, and a revoked token where LXD has tokens. Returns what must be listed."""
    with lxd.client(lxd.certificate(name)) as stranger:
        assert [stranger.get("/1.0/instances").status_code for _ in range(2)] == [403, 403]
    if "event_security" not in lxd.extensions:
        return {("127.0.0.1", "unknown", None): 2}
    with lxd.client(access.bearer(name).credential) as bot:
        lxd.call("DELETE", f"/1.0/auth/identities/bearer/{name}/token")
        assert bot.get("/1.0/instances").status_code == 403
    return {("127.0.0.1", "certificate", None): 2, ("127.0.0.1", "token", f"bearer/{name}"): 1}


def logins(rows):
    found = Counter()
    for row in rows:
        if "login" in row:
            found[tuple(row["login"].values())] += row["count"]
    return found


def test_case_99_failed_logins_are_followed_and_logged(site, cli):
    lxd, access = site
    with following(lxd.env) as seen:
        expected = fail_to_log_in(lxd, access, "lapsed")
        eventually(lambda: len(seen.out) >= sum(expected.values()))
    assert logins(seen.rows) == expected
    result = cli(["denials", "--log", lxd.dir / "daemon.log", "-f", "json"], env={"LXD_DIR": str(lxd.dir)})
    assert logins(result.json) == expected and "damaged" not in result.err


@needs_journald
def test_case_97_a_daemon_with_syslog_and_no_unit_is_found_in_the_journal(cli, tmp_path):
    from tests.lab.access import Access
    from tests.lab.daemon import Daemon

    class Logging(Daemon):
        def launch(self):
            """As the snap with `daemon.syslog`. LXD finds journald's socket at /var/run/syslog, if /dev has none."""
            script = f"ln -s {SYSLOG_SOCKET} /run/syslog && exec systemd-cat -t lxd.daemon {self.binaries}/lxd --syslog"
            self.process = subprocess.Popen([*journald.enter, "sh", "-c", script], env=self.env)

    with running_journald(tmp_path) as journald, Logging(BINARIES) as lxd:
        access = Access(lxd)
        access.issuer.shutdown()
        access.issuer.server_close()
        with lxd.client(access.tls("guest").credential) as guest:
            assert guest.post("/1.0/auth/groups", json={}).status_code == 403
        expected = fail_to_log_in(lxd, access, "lapsed")
        journald.log("", "end")
        assert "can_create_groups" in journald.read("_TRANSPORT=syslog")
        result = cli("denials -f json", env=journald.environ | {"LXD_DIR": str(lxd.dir)})
    denied = [(row["subject"], row["entitlement"], row["count"]) for row in result.json if "login" not in row]
    assert (result.code, denied, logins(result.json)) == (0, [("tls/guest", "can_create_groups", 1)], expected)
