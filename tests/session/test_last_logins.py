"""Last logins, which take a request of their own over HTTPS."""

import pytest

from tests.support.live import live_world, needs_lxd


def test_the_effective_list_has_the_last_logins(cli):
    logins = {one["name"]: one["last_login"] for one in cli("identity list --effective --demo -f json").json}
    assert (logins["Ben"][:10], logins["ci"]) == ("2026-12-25", None)
    assert "Ben,2026-12-25" in cli("identity list -c nl --demo -f csv").out
    assert "last_login" not in cli("identity list --demo -f json").json[0]


@needs_lxd
def test_https_gives_the_logins_that_the_socket_does(cli):
    with live_world("team") as (lxd, access):
        if "auth_oidc_sessions" not in lxd.extensions:
            pytest.skip("this LXD keeps no sessions")
        places = lxd.env, lxd.remote_env(access.callers["tls/root-laptop"].credential)
        local, remote = (cli("identity list -c il -f csv", env=env).out for env in places)
        assert (local, local.count(",20")) == (remote, 7)
        local, remote = (cli("unused -f json", env=env).json["last_logins"] for env in places)
        assert (local, len(local)) == (remote, 7)
