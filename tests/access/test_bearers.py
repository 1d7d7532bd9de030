"""A bearer holds its grants only while it has a token."""

import pytest

from lxauth.state import principals as p
from tests.support.worlds import World

SEES_TOKENS = [("6.9", "root"), ("preview", "root"), ("6.10.0", "tls/a")]


def two_administrators(version):
    world = World(version, empty=True).group("owners", "server admin")
    return world.identity("a", "owners").identity("b", "owners", kind=p.BEARER)


def rights(records):
    return {(one["subject"], one["entitlement"]) for one in records}


@pytest.mark.parametrize(("version", "caller"), SEES_TOKENS)
def test_with_its_token_revoked_it_is_no_administrator(faked, version, caller):
    server = faked(two_administrators(version), caller)
    assert ("bearer/b", "admin") in rights(server.ok("identity token revoke bearer/b --dry-run -f json").json["losses"])
    server.ok("identity token revoke bearer/b")
    assert [row["subject"] for row in server.ok("who server admin -f json").json] == ["tls/a"]
    assert "no remote administrator" in server.refuses(4, "identity delete tls/a")
    denial = server.run("why bearer/b server admin")
    assert denial.code == 1 and "lxauth identity token issue bearer/b" in denial.out
    assert server.ok("list bearer/b -f json").json == []
    assert [one["subjects"] for one in server.run("audit -f json").json if one["rule"] == "administrator"] == [
        ["tls/a"]
    ]

    assert ("bearer/b", "admin") in rights(server.ok("identity token issue bearer/b --dry-run -f json").json["gains"])
    server.ok("identity token issue bearer/b")
    assert server.run("check bearer/b server admin token=valid").code == 0


@pytest.mark.parametrize("caller", ["root", "tls/a"])
def test_where_its_token_may_not_work_it_does_not_count_as_the_last_administrator(faked, tmp_path, caller):
    server = faked(two_administrators("6.9"), caller)
    assert "only if its token is valid" in server.ok("who server admin").err
    server.ok(f"snapshot {tmp_path}/s.json")
    preview = server.run(f"identity delete tls/a --dry-run -f json --snapshot {tmp_path}/s.json")
    assert "last-administrator" in [one["guard"] for one in preview.json["objections"]]


def test_a_missing_expiry_leaves_it_unknown_where_lxd_shows_expiries(faked):
    assert faked(two_administrators("main"), "tls/a").run("check bearer/b server admin").code == 3


@pytest.mark.parametrize("prefix", ["bearer", "devlxd"])
@pytest.mark.parametrize(("version", "caller"), SEES_TOKENS)
def test_a_new_one_gains_when_it_gets_a_token_and_can_be_created_again(faked, version, caller, prefix):
    server = faked(two_administrators(version), caller)
    preview = server.ok(f"identity create {prefix}/new -g owners --dry-run -f json")
    assert preview.json["gains"] == [] and "once it is issued a token" in preview.err
    server.twice(f"identity create {prefix}/new -g owners")
    assert server.run(f"check {prefix}/new server admin").code == 1
    other = "devlxd" if prefix == "bearer" else "bearer"
    assert "exists, with type" in server.refuses(2, f"identity create {other}/new")


def test_a_plan_that_promises_it_access_gives_access(faked, tmp_path):
    server = faked(two_administrators("6.10.0").identity("c", kind=p.PENDING_BEARER))
    (tmp_path / "p.yaml").write_text("groups: {owners: {members: [bearer/c]}}")
    assert server.run(f"plan {tmp_path}/p.yaml --no-new-access").code == 1


@pytest.mark.parametrize(
    ("text", "code", "verdict"),
    [(p.PENDING_INITIAL_UI.text, 16, "denied"), (p.BEARER.text, 40, "allowed"), ("Robot", 41, "unknown")],
)
def test_an_unknown_type_code_is_read_from_the_public_api(faked, text, code, verdict):
    server = faked(two_administrators("preview").identity("x", "owners", kind=p.IdentityKind(code, text, "bearer")))
    assert server.run("check bearer/x server admin token=valid").out == f"{verdict}\n"
    assert server.ok("identity show bearer/x -f json").json["type"] == text


def test_an_identity_of_an_unknown_type_is_never_taken_to_hold_nothing(faked):
    server = faked(two_administrators("preview").identity("x", "owners", kind=p.IdentityKind(41, "Robot", "bearer")))
    codes = [server.run(words).code for words in ("who server admin", "list bearer/x", "tree bearer/x", "audit")]
    assert codes == [3, 3, 3, 3]
    for words in ("identity delete bearer/x", "identity group remove bearer/x owners", "grant owners server viewer"):
        assert "bearer/x may gain or lose too" in server.ok(f"{words} --dry-run").err


def test_a_plan_and_a_diff_do_not_overlook_an_identity_of_an_unknown_type_or_method(cli, tmp_path):
    world = two_administrators("preview").identity("x", kind=p.IdentityKind(0, "Robot", "ssh", p.RightsSource.UNKNOWN))
    before = world.save(tmp_path / "before.json")
    (tmp_path / "p.yaml").write_text("groups: {owners: {members: [ssh/x]}}")
    assert cli(f"plan {tmp_path}/p.yaml --no-new-access --snapshot {before}").code == 1
    after = world.identity("x", "owners", kind=p.IdentityKind(0, "Robot", "ssh", p.RightsSource.UNKNOWN)).save(
        tmp_path / "after.json"
    )
    assert "ssh/x may gain or lose too" in cli(["diff", before, after]).err
