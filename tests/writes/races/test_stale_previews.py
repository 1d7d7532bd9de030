"""A preview that has waited, a removal that misses, and a reply that is lost."""

import json

import httpx
import pytest

import lxauth
from lxauth.cli.admin import editing
from lxauth.render.terminal import Terminal
from tests.fake.contents import Refusal
from tests.fake.lxd import FakeLxd
from tests.support.remotes import socket_environ
from tests.support.worlds import World
from tests.writes.races.site import BOX, PEMS, Other, access, is_write, state_of


def before_the_first_write(server, change, name):
    def around(request, send):
        if is_write(request):
            del server.fake.around
            getattr(server.other, change)(name)
        return send()

    server.fake.around = around


def at_the_prompt(monkeypatch, meddle):
    monkeypatch.setattr(Terminal, "is_interactive", True)
    monkeypatch.setattr(Terminal, "confirm", lambda *_: meddle() or True)


def writes(server):
    return [one for one in server.fake.requests if one[0] != "GET" and one[1] != "/internal/sql"]


def can_exec(server, holder):
    return any((who, right) == (holder, "can_exec") for who, right, _ in access(server.fake.contents))


@pytest.mark.parametrize(
    ("words", "holder", "change", "name"),
    [
        ("revoke g instance box can_exec project=web", "u", "rename_instance", "moved"),
        ("revoke g instance box can_exec project=web", "u", "replace_instance", "moved"),
        ("identity group remove tls/u g", "u", "rename_group", "g"),
        ("idp-group group remove staff g", "staff", "rename_group", "g"),
        ("group delete g", "u", "rename_group", "g"),
        ("group delete g", "u", "swap_group", "g"),
        ("idp-group delete staff", "renamed", "rename_idp_group", "staff"),
        ("identity delete tls/u", "u", "replace_certificate", "u"),
        ("identity group remove tls/u g", "u", "copy_group", "g"),
    ],
)
def test_a_removal_that_leaves_the_access_is_an_error(server, words, holder, change, name):
    before_the_first_write(server, change, name)
    assert (server.run(words).code, can_exec(server, holder)) == (2, True)


@pytest.mark.parametrize(
    ("words", "change", "name"),
    [("group delete g", "delete_group", "g"), ("identity delete tls/u", "delete_identity", "u")],
)
def test_a_removal_that_somebody_else_made_is_none(server, words, change, name):
    before_the_first_write(server, change, name)
    assert "nothing to do" in server.ok(words).err


def test_a_membership_that_gives_more_than_was_shown_is_taken_back(server):
    before_the_first_write(server, "grant_more", "h")
    result = server.run("identity group add tls/u h")
    assert (result.code, server.groups_of("tls/u")) == (2, {"g"})
    assert "taken back: remove tls/u from group h" in result.err


def test_a_token_that_gives_more_than_was_shown_is_revoked_unseen(server):
    before_the_first_write(server, "promote", "idle")
    result = server.run("identity token issue bearer/idle")
    assert (result.code, result.out, can_exec(server, "idle")) == (2, "", False)


@pytest.mark.parametrize(
    ("words", "change", "name"),
    [
        ("group delete g", "recreate_group", "g"),
        ("group delete g", "add_member", "g"),
        ("identity delete tls/u", "recreate_identity", "u"),
        ("idp-group delete staff", "map_more", "staff"),
        ("certificate migrate root", "restrict", "root"),
        ("certificate migrate root", "delete_identity", "root"),
    ],
)
def test_the_server_is_read_again_after_a_prompt(server, monkeypatch, words, change, name):
    at_the_prompt(monkeypatch, lambda: getattr(server.other, change)(name))
    result = server.run(words)
    assert (result.code, writes(server)) == (2, [])
    assert "so nothing was written" in result.err


def test_a_plan_is_made_again_after_its_prompt(server, monkeypatch, tmp_path):
    (policy := tmp_path / "policy.yaml").write_text(server.ok("export").out.replace("  watchers:", "  lookouts:"))
    at_the_prompt(monkeypatch, lambda: server.other.create_group("stray"))
    assert (server.run(f"apply {policy} --prune").code, writes(server)) == (2, [])


def test_an_edit_does_not_miss_what_was_renamed_in_the_editor(server, monkeypatch):
    def editor(path):
        record = server.get("groups", "g")
        record["permissions"] = [row for row in record["permissions"] if row["entity_type"] != "instance"]
        with open(path, "w") as file:
            json.dump(record, file)
        server.other.rename_instance("moved")

    at_the_prompt(monkeypatch, lambda: None)
    monkeypatch.setattr(editing, "_open_editor", editor)
    result = server.run("group edit g")
    assert (result.code, writes(server), "may have been renamed" in result.err) == (2, [], True)


@pytest.mark.parametrize("server", ["root"], indirect=True)
def test_a_preview_that_was_held_passes_the_guards_again(server):
    server.ok("identity group add tls/other bosses")
    server.call("DELETE", f"/1.0/certificates/{server.get('identities', 'tls', 'root')['id']}")
    with lxauth.connect(environ=server.env) as inspector:
        held = inspector.admin.set_membership("tls/boss", "bosses", member=False)
        assert "last-administrator" not in [one.guard for one in held.objections]
        server.other.delete_identity("other")
        with pytest.raises(lxauth.GuardError) as stopped:
            inspector.admin.commit(held)
    assert "no remote administrator" in " ".join([stopped.value.message, *stopped.value.details])
    assert server.groups_of("tls/boss") == {"bosses"}


@pytest.mark.parametrize(
    ("fail_on", "error", "said"),
    [("high", lxauth.GuardError, "fail-on high"), ("never", lxauth.ServerError, "would now gain")],
)
def test_a_preview_that_was_held_gives_no_more_than_it_showed(server, fail_on, error, said):
    server.ok("grant vip server admin")
    server.ok("identity group add tls/u vip")
    with lxauth.connect(environ=server.env) as inspector:
        held = inspector.admin.set_membership("tls/u", "bosses").failing_on(fail_on)
        assert not held.blocking()
        server.other.demote("u")
        with pytest.raises(error, match=said):
            inspector.admin.commit(held)
    assert server.groups_of("tls/u") == set()


def test_a_change_elsewhere_stops_nothing(server):
    with lxauth.connect(environ=server.env) as inspector:
        held = inspector.admin.grant("g", "project web operator")
        contents = server.fake.contents
        contents.replace_thing(contents.at(BOX), "later", is_new=True)
        server.other.grant_more("h")
        server.other.delete_identity("other")
        assert all(step.reply for step in inspector.admin.commit(held))
        assert [step.reply for step in inspector.admin.commit(held)] == [None]


def losing_a_reply(server, nth, arrives=True, error=httpx.ReadError, then_down=False):
    seen = []

    def around(request, send):
        if then_down and len(seen) >= nth:
            raise httpx.ConnectError("refused")
        if is_write(request):
            seen.append(request)
            if len(seen) == nth:
                if arrives:
                    send()
                if isinstance(error, int):
                    return httpx.Response(error, text="Bad Gateway")
                raise error("lost")
        return send()

    server.fake.around = around


@pytest.fixture(params=["grant", "apply", "delete"])
def words(request, tmp_path):
    (policy := tmp_path / "policy.yaml").write_text("groups: {fresh: {permissions: server viewer, members: tls/u}}")
    every = {"grant": "grant g server viewer", "apply": f"apply {policy} --yes", "delete": "identity delete tls/u"}
    return every[request.param]


@pytest.mark.parametrize("error", [httpx.ReadError, httpx.ReadTimeout, 502])
def test_a_write_whose_reply_is_lost_is_read_back(server, words, error):
    losing_a_reply(server, 1, error=error)
    first = server.ok(words)
    assert "nothing to do" not in first.out + first.err
    assert "nothing to do" in "".join(server.ok(words)[1:])


@pytest.mark.parametrize("options", [{"arrives": False}, {"then_down": True}])
def test_or_it_may_have_been_done(server, words, options):
    losing_a_reply(server, 1, **options)
    result = server.run(words)
    said = [line.partition(":")[0] for line in result.err.splitlines() if "done:" in line]
    assert (result.code, said[0], set(said[1:]) <= {"not done"}) == (2, "may have been done", True)


def test_a_write_that_lxd_stored_and_then_failed_on_is_read_back(server):
    def around(request, send):
        reply = send()
        failure = {"type": "error", "error_code": 500, "error": "a member is down"}
        return httpx.Response(500, json=failure) if is_write(request) else reply

    server.fake.around = around
    server.ok("identity group add tls/u h")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("identity create tls/new -q", "its join token is lost"),
        ("identity token issue bearer/bot", "the token is lost"),
    ],
)
def test_a_lost_token_is_an_error(server, words, said):
    losing_a_reply(server, 1)
    result = server.run(words)
    assert (result.code, result.out, said in result.err) == (2, "", True)


def test_a_session_whose_end_got_no_reply_is_looked_up(server):
    server.log_in("new@example.com")
    (session,) = server.fake.contents.sessions
    losing_a_reply(server, 1)
    assert "Deleted OIDC session" in server.ok(f"oidc-session delete {session}").out


def test_a_lost_certificate_identity_is_found(server):
    losing_a_reply(server, 1)
    assert "created with fingerprint" in server.ok("identity create tls/new - -g g", PEMS["new"]).out


def test_an_identity_of_another_type_is_not_passed_over(server):
    assert "did you mean `bearer/bot`" in server.refuses(2, "identity delete devlxd/bot")
    assert "did you mean `tls/u`" in server.refuses(2, "identity delete cluster-link/u")
    assert "nothing to do" in server.ok("identity delete devlxd/nobody").err


@pytest.mark.parametrize("refused", ["/1.0/auth/groups/g", "/1.0/auth/identities/"])
@pytest.mark.parametrize("how", ["apply", "edit"])
def test_a_write_that_stops_halfway_gives_a_leaver_and_a_joiner_nothing_extra(server, tmp_path, how, refused):
    def refuse(method, path):
        if method == "PUT" and path.startswith(refused):
            raise Refusal(400, "no")

    exported = server.ok("export -f json").json
    exported["groups"]["g"] = {"permissions": ["project lab viewer"], "members": ["tls/other"]}
    (policy := tmp_path / "policy.json").write_text(json.dumps(exported))
    viewer = {"entity_type": "project", "url": "/1.0/projects/lab", "entitlement": "viewer"}
    edited = json.dumps({"permissions": [viewer], "identities": {"tls": ["other"]}, "identity_provider_groups": []})
    before, server.fake.before = access(server.fake.contents), refuse
    assert server.run(f"apply {policy} --prune --yes" if how == "apply" else "group edit g", edited).code == 2
    assert {(who, right) for who, right, _ in access(server.fake.contents) - before} <= {("other", "viewer")}


@pytest.mark.parametrize("caller", ["root", "tls/boss"])
def test_the_requests_do_not_depend_on_the_number_of_resources(tmp_path, caller):
    def requests(more):
        world = World()
        world.state = state_of("6.9")
        world._last_id = 5000
        for n in range(more):
            world.add("instance", f"i{n}", project="web").group(f"more{n}", "server viewer").identity(f"more{n}", "h")
        lxd = FakeLxd(world.state, caller)
        with lxauth.connect(environ=socket_environ(tmp_path) | {"HOME": str(tmp_path)}, transport=lxd) as inspector:
            admin = inspector.admin
            held = admin.grant("g", "project web operator")
            Other(lxd.contents).promote("other")
            admin.commit(held)
            admin.commit(admin.migrate_certificate("root"))
        return len(lxd.requests)

    assert requests(1) == requests(40)
