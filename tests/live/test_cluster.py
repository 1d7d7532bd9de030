"""Three real members are asked as each caller, and lxauth must say the same by every way of reading them."""

from contextlib import contextmanager

import pytest

import lxauth
from lxauth.state.address import parse_url
from lxauth.state.needs import EVERYTHING
from tests.support.agreement import assert_agreement
from tests.support.live import BINARIES, needs_lxd
from tests.support.logins import login_environ

pytestmark = needs_lxd
CERTIFICATE, ADMINISTRATOR, VIEWER = "tls/old-admin", "tls/root-laptop", "tls/looker"
LIVE = [
    ("root", "node1"),
    ("root", "node2"),
    (CERTIFICATE, "node2"),
    (ADMINISTRATOR, "node1"),
    (ADMINISTRATOR, "node2"),
]
SOURCES = [*((*one, "live") for one in LIVE), *((*one, "snapshot") for one in (LIVE[0], LIVE[2], LIVE[4]))]
ASKED = ["tls/edge-crew", "tls/keepers", "tls/netops", ADMINISTRATOR, "tls/old-web", "oidc/eli@example.com"]
BACKUP = "storage_volume_backup"
SERVER = [parse_url("/1.0")]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    from tests.live.cluster_site import cluster_site

    with cluster_site(BINARIES, tmp_path_factory.mktemp("bin")) as made:
        made.access.tls("looker", "auditors")
        yield made


@pytest.fixture(scope="module")
def decisions(site):
    from tests.lab import oracle
    from tests.lab.entities import askable

    lxd, entities = site.cluster.first, askable(site.cluster.first)
    # LXD also serves node1's backups under the other members' volumes of that name. The database has no such thing.
    entities = {one: rights for one, rights in entities.items() if one.type != BACKUP or one.target == "node1"}
    return [one for name in ASKED for one in oracle.decisions(lxd, site.access.callers[name], entities)]


@pytest.fixture(scope="module")
def lists(site):
    """By caller, which is None for root."""
    from tests.lab import oracle
    from tests.lab.entities import askable, ungrantable_carriers

    lxd = site.cluster.first
    found = {None: dict(oracle.used_by(lxd.root, [*askable(lxd), *ungrantable_carriers(lxd)]))}
    for caller in map(site.access.callers.get, ASKED):
        with lxd.client(caller.credential) as client:
            found[caller] = dict(oracle.used_by(client, found[None]))
    return found


@pytest.fixture(params=SOURCES, ids="-".join)
def inspector(request, site, tmp_path):
    caller, member, form = request.param
    with lxauth.connect(environ=site.environ(caller, member)) as live:
        if form == "snapshot":
            live.save_snapshot(tmp_path / "snapshot.json")
        yield lxauth.open_snapshot(tmp_path / "snapshot.json") if form == "snapshot" else live


def shown(usage):
    return sorted(use.entity.address for use in usage.used_by if use.visible) if usage.visible else None


def test_every_verdict_is_the_clusters(decisions, inspector):
    outcomes = inspector.check_many([one.question for one in decisions], notes=False)
    said = [str(getattr(outcome, "verdict", outcome)) for outcome in outcomes]
    right = ["allowed" if one.allowed else "denied" for one in decisions]
    assert [(one, got) for one, got, verdict in zip(decisions, said, right, strict=True) if got != verdict] == []
    assert {"allowed", "denied"} == set(right)


def test_every_used_by_list_is_the_clusters(lists, inspector):
    wrong = []
    for caller, seen in lists.items():
        claim = f" idp_groups={','.join(caller.idp_groups)}" if caller and caller.idp_groups is not None else ""
        for carrier in lists[None]:
            answer = inspector.used_by(carrier.words("") + claim, caller and caller.subject)
            right = sorted(map(parse_url, seen[carrier])) if carrier in seen else None
            if (shown(answer.usages[0]), answer.gaps) != (right, ()):
                wrong.append(
                    (caller and caller.subject, carrier.words(""), shown(answer.usages[0]), right, answer.gaps)
                )
    assert wrong == []


def test_why_who_list_and_tree_agree_with_check(inspector):
    assert_agreement(inspector, sample=40)


@pytest.mark.parametrize(("caller", "member"), [*LIVE[1:], (VIEWER, "node3")])
def test_every_reader_finds_the_same_entities(site, caller, member):
    def entities(*source):
        with lxauth.connect(environ=site.environ(*source)) as inspector:
            state = inspector.session.context(EVERYTHING).state
        return {type: {one.url for one in index} for type, index in state.inventory.indexes.items()}, state.gaps

    (found, gaps), (right, _) = entities(caller, member), entities("root")
    backups = {url for url in found.pop(BACKUP) if url.endswith("target=node1")}
    assert backups == right.pop(BACKUP) or BACKUP in gaps
    assert found == right
    assert all(right[type] for type in ("storage_bucket", "network_peer", "network_load_balancer", "cluster_group"))


def test_verify_agrees_for_every_fine_grained_caller(site, cli):
    """With a bucket outside `default` too."""
    for caller in (one for one in site.access.callers.values() if one.fine_grained):
        result = cli("verify", env=login_environ(site.cluster.first, caller))
        assert result.code == 0, (caller.subject, result)


@pytest.mark.parametrize(("caller", "member"), LIVE)
def test_an_export_and_a_snapshot_leave_nothing_to_do(site, cli, tmp_path, caller, member):
    env, exported = site.environ(caller, member), cli("export", env=site.environ("root"))
    assert cli("export", env=env) == exported and "location=node3" in exported.out
    assert "target: server" in exported.out and "tls/node" not in exported.out
    (tmp_path / "policy.yaml").write_text(exported.out)
    assert cli(["plan", tmp_path / "policy.yaml", "--prune"], env=env).code == 0
    assert cli(["snapshot", tmp_path / "root.json"], env=site.environ("root")).code == 0
    assert cli(["diff", tmp_path / "root.json"], env=env).code == 0


def test_a_policy_restores_the_grants_on_other_members(site, cli, tmp_path):
    lxd, env = site.cluster.first, site.environ(ADMINISTRATOR, "node2")

    def grants():
        groups = (lxd.call("GET", f"/1.0/auth/groups/{name}") for name in ("edge-crew", "keepers", "netops"))
        return {(one["name"], row["url"], row["entitlement"]) for one in groups for row in one["permissions"] or ()}

    before = grants()
    (tmp_path / "policy.yaml").write_text(cli("export", env=env).out)
    for name in ("edge-crew", "keepers", "netops"):
        site.access.set_grants(name, [])
    assert not grants() and cli(["apply", tmp_path / "policy.yaml", "--yes"], env=env).code == 0
    assert grants() == before


@pytest.mark.parametrize(("caller", "member"), LIVE)
def test_the_server_uses_a_members_own_store(site, caller, member):
    for name, holder, right in [
        ("bk", "node1", []),
        ("bk", "node2", SERVER),
        ("bk", "node3", []),
        ("img", "node3", SERVER),
    ]:
        with lxauth.connect(environ=site.environ(caller, member)) as inspector:
            answer = inspector.used_by(f"volume {name} location={holder}")
        assert (shown(answer.usages[0]), answer.gaps) == (right, ()), (name, holder)


def test_a_viewer_cannot_tell_that_nothing_uses_a_volume(site, cli):
    result = cli("used-by volume bk location=node2", env=site.environ(VIEWER))
    assert result.code == 3 and "the server itself may use" in result.err and "nothing uses" not in result.err


def statuses_of(site):
    members = site.cluster.first.call("GET", "/1.0/cluster/members?recursion=1")
    return tuple(one["status"] for one in sorted(members, key=lambda one: one["server_name"]))


@contextmanager
def without_node3(site, status):
    """LXD goes by the date of a member's last heartbeat, so setting that holds it in either status."""
    dating = "UPDATE nodes SET heartbeat = datetime('now', '{} hours') WHERE name = 'node3'"
    site.cluster.stop("node3")
    try:
        site.cluster.first.sql(dating.format({"Online": "+1", "Offline": "-1"}[status]))
        assert statuses_of(site) == ("Online", "Online", status)
        yield
        assert statuses_of(site) == ("Online", "Online", status)
    finally:
        site.cluster.first.sql(dating.format("-1"))
        site.cluster.start("node3")


@pytest.mark.parametrize("status", ["Offline", "Online"])
def test_a_member_that_is_down_spoils_only_the_answers_that_need_it(site, cli, tmp_path, status):
    callers = ("root", CERTIFICATE, ADMINISTRATOR)
    unaffected = [
        "check tls/edge-crew instance on-node3 can_exec project=web",
        "who volume data can_manage_snapshots project=web location=node3",
        "list tls/edge-crew instance",
        "used-by volume bk location=node2",
        "used-by network br0",
        "used-by pool slow",
        "used-by profile default",
        "export",
    ]
    envs = {caller: site.environ(caller) for caller in callers}
    before = {(caller, line): cli(line, env=envs[caller]) for caller in callers for line in unaffected}
    before["root", "audit"] = cli("audit", env=envs["root"])  # Over HTTPS, only its member gives an instance's config.
    affected = [(caller, "used-by volume img") for caller in callers]
    affected += [(caller, f"snapshot {tmp_path}/{n}.json") for n, caller in enumerate(callers)]
    affected += [(CERTIFICATE, "list me instance_backup"), (ADMINISTRATOR, "used-by profile --all")]
    with without_node3(site, status):
        assert {(caller, line): cli(line, env=envs[caller]) for caller, line in before} == before
        assert cli("verify", env=envs[ADMINISTRATOR]).code == 0
        for caller, line in affected:
            result = cli(line, env=envs[caller])
            assert result.code == 3 and "node3" in result.err and "leader" not in result.err, (caller, line, result)
    for n in range(len(callers)):
        saved = ["--snapshot", tmp_path / f"{n}.json"]
        assert [cli(["used-by", "volume", "bk", f"location=node{m}", *saved]).code for m in (2, 3)] == [0, 3]
