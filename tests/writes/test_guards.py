"""What stops a write, and what happens when others write at the same time."""

from dataclasses import replace

import pytest

from lxauth.app.admin import Admin
from lxauth.app.connect import connect
from lxauth.errors import ServerError
from lxauth.state import changes as c
from lxauth.state import principals
from lxauth.writes.commit import commit
from lxauth.writes.preview import Proposal
from tests.fake.contents import Refusal
from tests.support.worlds import World, certificate

VIEWER = {"entity_type": "server", "url": "/1.0", "entitlement": "viewer"}


@pytest.mark.parametrize(
    "words",
    [
        "identity group remove tls/root-laptop platform",
        "revoke platform server admin",
        "group delete platform",
        "identity delete tls/root-laptop",
    ],
)
def test_locking_oneself_out_needs_force(faked, words):
    server = faked(caller="tls/root-laptop")
    assert "locks you out" in server.refuses(4, words)
    assert server.run(f"{words} --dry-run").code == 4
    before = server.everything()
    server.ok(f"{words} --force")
    assert server.everything() != before


def test_an_idp_mapping_can_be_ones_only_way_in(faked):
    server = faked(caller="oidc/cleo@example.com")
    for words in ("idp-group group remove it platform", "idp-group delete it", "idp-group rename it ops"):
        assert "locks you out" in server.refuses(4, words)
    server.ok("idp-group delete engineering")


def test_revoking_ones_own_token_needs_force(faked):
    server = faked(World().identity("bot", "platform", kind=principals.BEARER), "bearer/bot")
    assert "locks you out" in server.refuses(4, "identity token revoke bearer/bot")


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (principals.TLS, "identity delete tls/boss"),
        (principals.TLS, "revoke bosses server admin"),
        (principals.BEARER, "identity token revoke bearer/boss"),
    ],
)
def test_the_last_remote_administrator_needs_force(faked, kind, words):
    world = World(empty=True).group("bosses", "server admin").identity("boss", "bosses", kind=kind)
    server = faked(world.identity("expired", "bosses", days=-1))
    assert "no remote administrator" in server.refuses(4, words)
    server.ok(f"{words} --force")


@pytest.mark.parametrize(
    ("version", "words", "code"),
    [
        ("6.9", "idp-group group add it editors", 4),
        ("5.21.7", "identity group add tls/ci editors", 4),
        ("6.9", "identity group add tls/ci editors", 0),  # This version refuses such a write itself.
        ("6.9", "group delete unseen", 2),
    ],
)
def test_a_partial_view_drops_nothing(faked, version, words, code):
    rights = ("can_view_identities", "can_edit_identities", "can_view_identity_provider_groups")
    world = World(version).group("editors", *(f"server {right}" for right in rights)).identity("editor", "editors")
    result = faked(world, "tls/editor").run(words)
    assert (result.code, "server can_view_groups" in result.err) == (code, True)


def test_a_migration_is_not_begun_unless_it_can_end(faked):
    world = World().identity("stale", kind=principals.RESTRICTED, days=-1).identity("a/b", kind=principals.RESTRICTED)
    server = faked(world, "tls/old-admin")
    assert "your own certificate" in server.refuses(4, "certificate migrate old-admin --force")
    assert "expired" in server.refuses(4, "certificate migrate stale")
    assert "under the name" in server.refuses(4, "certificate migrate a/b")
    assert "only client certificates" in server.refuses(2, "certificate migrate prometheus")


def test_a_certificate_that_cannot_be_put_back_is_printed(faked):
    server = faked()
    server.fake.contents.signed = {one.certificate for one in server.fake.contents.identities}

    def fail(method, path):
        is_deleted = any(method == "DELETE" for method, _ in server.fake.requests)
        if is_deleted and method == "POST" and path in ("/1.0/auth/identities/tls", "/1.0/certificates"):
            raise Refusal(503, "no leader")

    server.fake.before = fail
    result = server.run("certificate migrate old-web")
    assert result.code == 2
    assert "lxc config trust add client.crt --name old-web --restricted --projects web" in result.err
    assert "-----BEGIN CERTIFICATE-----" in result.err


@pytest.mark.parametrize("failing", ["PUT", "DELETE"])
def test_a_migration_that_fails_early_leaves_nothing_behind(faked, failing):
    server = faked()

    def fail(method, path):
        if method == failing and (method == "PUT" or "certificates" in path):
            raise Refusal(403, "Forbidden")

    server.fake.before = fail
    assert "in the trust store as before" in server.refuses(2, "certificate migrate old-web")


def test_an_idp_group_with_a_colon_is_named_with_its_prefix(faked):
    server = faked()
    assert "use the unix socket" in server.ok("idp-group create idp-group/a:b").err
    server.twice("idp-group group add idp-group/a:b dbas")
    assert server.get("identity-provider-groups", "a:b")["groups"] == ["dbas"]


def test_a_migration_gives_no_network_that_the_project_hides(faked):
    server = faked(World().configure("web", restricted="true", restricted_networks_access="br1"))
    server.ok("certificate migrate old-web")
    assert [server.run(f"check tls/old-web network {name} can_view").code for name in ("br0", "br1")] == [1, 0]


def test_a_migrations_preview_is_the_difference(cli):
    preview = cli("certificate migrate old-web --demo --dry-run -f json").json
    assert not [gain for gain in preview["gains"] if gain["entity"]["project"]]
    lost = {(loss["entity"]["type"], loss["entitlement"]) for loss in preview["losses"]}
    assert {pair for pair in lost if pair[1].startswith("can_")} == {
        ("server", "can_view_metrics"),
        ("certificate", "can_view"),
    }


def test_an_edit_between_read_and_write_is_kept(faked):
    server = faked()

    def meddle(method, path):
        if method == "PUT" and not server.grants("empty"):
            server.call("PUT", path, {"description": "theirs", "permissions": [VIEWER]})

    server.fake.before = meddle
    server.ok("grant empty project web operator")
    assert server.grants("empty") == {"viewer /1.0", "operator /1.0/projects/web"}
    assert server.get("groups", "empty")["description"] == "theirs"
    assert [method for method, path in server.fake.requests if path.endswith("/empty")] == ["GET", "PUT", "GET", "PUT"]


def test_a_write_that_does_not_show_is_an_error(faked):
    server = faked()

    def undo(method, path):
        if path == "/internal/sql":
            server.call("PUT", "/1.0/auth/groups/empty", {})

    server.fake.before = undo
    assert "does not show it" in server.refuses(2, "grant empty server viewer")


def test_a_failure_halfway_says_what_was_done(faked):
    server = faked()

    def fail(method, path):
        if method == "PUT" and "identities" in path:
            raise Refusal(500, "disk full")

    server.fake.before = fail
    result = server.run("group edit empty", "description: new\nidentities: {tls: [stray, ci]}")
    assert result.code == 2
    assert result.err.endswith('done: describe group empty as "new"\nnot done: add tls/ci to group empty\n')


def test_a_strict_write_stops_for_others_changes_and_not_for_its_own(faked):
    server = faked(World().group("watchers", "group empty can_view"))
    session = connect(environ=server.env).session

    def intent(context):
        stray = context.subjects.identity("tls/stray").entity
        deletions = [c.DeleteGroup("empty"), c.DeleteGroup("watchers")]
        return Proposal([c.CreateGroup("g"), c.DescribeGroup("g", "new"), *deletions, c.AddMember("g", stray)])

    commit(session, Admin(session)._preview(intent), strict=True)
    assert server.groups_of("tls/stray") == {"g"}
    planned = Admin(session).grant("g", "server can_edit")
    server.call("PUT", "/1.0/auth/groups/g", {"permissions": [VIEWER]})
    with pytest.raises(ServerError, match="has changed since the plan"):
        commit(session, planned, strict=True)


def test_a_cluster_link_on_the_fake(faked):
    world = World("main")
    extensions = world.state.server.extensions | {"cluster_links_unidirectional"}
    world.state = replace(world.state, server=replace(world.state.server, extensions=extensions))
    server = faked(world)
    assert server.twice("identity create cluster-link/far -g dbas").out.startswith('Cluster link "far" (')


def test_an_expired_certificate_is_refused(faked):
    assert "the certificate expired on" in faked().refuses(2, "identity create tls/u -", certificate(-1))


def test_a_preview_for_many_people_stays_short(cli, tmp_path):
    names = [f"i{n}" for n in range(40)]
    world = World().add("instance", *names, project="lab")
    for name in names:
        world.group(name, f"instance {name} can_exec project=lab").identity(name, name, "empty")
    command = f"grant empty project lab operator --dry-run --snapshot {world.save(tmp_path / 'saved.json')}"
    assert len(cli(command).out.splitlines()) < 16
    assert cli(f"{command} --details").out.endswith("  and 16 more subjects; `-f csv` has every right\n")


def test_a_snapshot_takes_only_a_dry_run(cli):
    result = cli("grant empty server viewer --demo")
    assert (result.code, "`--dry-run`" in result.err) == (2, True)
