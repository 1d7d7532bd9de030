"""The server's boundary of an export, and the audit's metrics, on a real server."""

import pytest

from tests.render.test_metrics import values
from tests.support.live import live_world, needs_lxd

pytestmark = needs_lxd
CALLERS = ("root", "tls/old-admin", "tls/chief")


@pytest.fixture(scope="module")
def team():
    with live_world("team") as (lxd, access):
        access.tls("chief", "platform")
        lxd.run("lxc", "config", "trust", "add", "--name", "kiosk", "--restricted", "--projects", "web")
        yield lxd, access


def environ(team, caller):
    lxd, access = team
    return lxd.env if caller == "root" else lxd.remote_env(access.callers[caller].credential)


@pytest.mark.parametrize("exporter", CALLERS)
@pytest.mark.parametrize("planner", CALLERS)
def test_an_export_has_a_boundary_and_is_no_drift(team, cli, exporter, planner):
    exported = cli("export -f json", env=environ(team, exporter))
    assert exported.out == cli("export -f json", env=environ(team, planner)).out
    [boundary] = exported.json["boundaries"]
    assert {"tls/old-admin", "tls/chief", "trust-token/kiosk"} <= set(boundary["only"])
    result = cli("plan - --prune", stdin=exported.out, env=environ(team, planner))
    assert result.code == 0 and "warning" not in result.err, result


@pytest.mark.parametrize("caller", CALLERS)
@pytest.mark.parametrize(("name", "kind"), [("new", "client"), ("node", "server")])
def test_a_new_administrators_certificate_is_drift(team, cli, caller, name, kind):
    lxd, _ = team
    env = environ(team, caller)
    if kind == "server":  # It cannot be deleted again.
        name += str(CALLERS.index(caller))
    exported, metrics = cli("export", env=env).out, cli("audit -f prometheus", env=env).out
    added = lxd.certificate(name)
    lxd.call("POST", "/1.0/certificates", {"name": name, "type": kind, "certificate": added.base64})
    try:
        assert lxd.client(added).get("/1.0/auth/groups").is_success
        result = cli("plan - --prune -f compact", stdin=exported, env=env)
        assert result.code == 1 and f"tls/{name}" in result.out
        later = cli("audit -f prometheus", env=env).out
        assert values(later, "administrator", id=added.fingerprint[:12]) == [1]
        assert values(later, "administrators")[0] == values(metrics, "administrators")[0] + 1
    finally:
        if kind == "client":
            lxd.call("DELETE", f"/1.0/certificates/{added.fingerprint}")


@pytest.mark.parametrize("caller", CALLERS)
def test_a_token_for_an_administrator_is_drift(team, cli, caller):
    lxd, _ = team
    env = environ(team, caller)
    exported = cli("export", env=env).out
    lxd.run("lxc", "config", "trust", "add", "--name", "old-admin")
    try:
        result = cli("plan - --prune -f compact", stdin=exported, env=env)
        assert result.code == 1 and "trust-token/old-admin" in result.out
    finally:
        lxd.run("lxc", "config", "trust", "revoke-token", "old-admin")
