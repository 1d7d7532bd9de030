"""`grant SUBJECT` and `revoke SUBJECT`."""

import pytest

from lxauth.state import principals
from tests.support.worlds import World

EXEC = "instance db can_exec project=vault"


@pytest.mark.parametrize(
    ("subject", "group"),
    [("tls/ci", "personal-tls-ci"), ("oidc/dev@example.com", "personal-oidc-dev-example.com")],
)
def test_one_group_is_made_and_reused(server, subject, group):
    had = server.groups_of(subject)
    server.twice(f"grant {subject} {EXEC}")
    server.twice(f"grant {subject} instance app can_view project=lab")
    assert server.groups_of(subject) == had | {group}
    assert server.run(f"check {subject} {EXEC} idp_groups=").code == 0
    server.twice(f"revoke {subject} {EXEC}")
    assert server.run(f"check {subject} {EXEC} idp_groups=").code == 1
    assert "can_view /1.0/instances/app?project=lab" in server.grants(group)


def test_a_group_that_somebody_else_has_joined_is_personal_no_more(server):
    server.ok("grant tls/ci project lab can_view")
    server.ok("identity group add tls/stray personal-tls-ci")
    server.ok(f"grant tls/ci {EXEC}")
    assert [server.run(f"check {subject} {EXEC}").code for subject in ("tls/ci", "tls/stray")] == [0, 1]


def test_a_namesake_inherits_nothing(server, pem_file):
    server.ok("identity create tls/temp")
    server.ok(f"grant tls/temp {EXEC}")
    assert "lxauth group delete personal-tls-temp" in server.ok("identity delete tls/temp").err
    server.ok(f"identity create tls/temp {pem_file}")
    server.ok("grant tls/temp project lab can_view")
    assert server.run(f"check tls/temp {EXEC}").code == 1


def test_a_run_that_stopped_after_making_the_group_is_finished(server):
    server.ok("group create personal-tls-ci")
    server.ok(f"grant tls/ci {EXEC}")
    assert server.groups_of("tls/ci") == {"deploy", "personal-tls-ci"}


def test_revoking_leaves_shared_groups_alone_and_warns(server):
    before = server.everything()
    result = server.ok("revoke tls/ci instance db can_exec project=web -q")
    assert "warning: tls/ci still has" in result.err and "group/deploy" in result.err
    assert server.everything() == before


def test_the_people_of_an_idp_group_have_one_too(server):
    server.twice(f"grant idp-group/engineering {EXEC}")
    assert server.run(f"check oidc/ben@example.com {EXEC} idp_groups=engineering").code == 0


@pytest.mark.parametrize(
    "command", ["grant tls/old-web", "grant tls/nobody", "revoke tls/nobody", "group permission add tls/ci"]
)
def test_what_cannot_have_one_is_an_error(server, command):
    server.refuses(2, f"{command} {EXEC}")


def test_names_that_read_alike_get_groups_of_their_own(faked):
    world = World()
    for name in ("a_b@example.com", "a-b@example.com"):
        world.identity(name, kind=principals.OIDC, idp_groups=())
    lxd = faked(world)
    lxd.ok(f"grant oidc/a_b@example.com {EXEC}")
    lxd.ok("grant oidc/a-b@example.com project lab can_view")
    assert lxd.run(f"check oidc/a-b@example.com {EXEC}").code == 1


def test_a_revocation_that_misses_the_project_says_so_even_when_quiet(server):
    server.ok(f"grant tls/ci {EXEC}")
    assert "project=vault" in server.ok("revoke tls/ci instance db can_exec -q").err
    assert "no command" in server.refuses(2, "revoke tls/ci -- lxc exec db --project vault -- true")


def test_a_group_that_keeps_the_access_by_a_role_is_warned_of_too(server):
    server.ok("group create crew")
    server.ok("grant crew project web operator")
    result = server.ok("revoke crew instance app exec project=web -q")
    assert "warning: group/crew still has exec" in result.err and "operator on project web" in result.err
    assert server.ok("revoke crew project web operator -q").err == ""
