"""Each way of logging in, against a real daemon, with the files shared with the real `lxc`."""

import json
from pathlib import Path

import pytest

from tests.lab import issuer
from tests.support.live import live_world, needs_lxd
from tests.support.logins import login_environ

pytestmark = needs_lxd
ANA = "oidc/ana@example.com"


@pytest.fixture(scope="module")
def world():
    with live_world("team") as built:
        yield built


def lxc_lists_projects(lxd, environ):
    return "web" in lxd.run("lxc", "project", "list", "-f", "csv", env=lxd.env | environ, timeout=60).stdout


def sessions(lxd):
    if "auth_oidc_sessions" not in lxd.extensions:
        pytest.skip("this LXD keeps no OIDC sessions")
    return len(lxd.call("GET", "/1.0/auth/oidc-sessions"))


@pytest.mark.parametrize("subject", ["tls/ci", "tls/old-web", "tls/old-admin", ANA, "bearer/backup-bot"])
def test_each_credential_logs_in_as_itself(world, cli, subject):
    lxd, access = world
    if subject not in access.callers:
        pytest.skip("this LXD has no bearer identities")
    environ = login_environ(lxd, access.callers[subject])
    if subject.startswith("bearer/"):  # The token names the server's certificate.
        Path(environ["LXD_CONF"], "servercerts/lab.crt").unlink()
    result = cli("check lab:me instance db can_view project=web -f json", env=environ)
    assert (result.code, result.json["subject"]) == (0, subject)


def test_a_stranger_is_told_so(world, cli):
    lxd, _ = world
    result = cli("check me server admin", env=lxd.remote_env(lxd.certificate("stranger")))
    assert result.code == 2 and "does not trust this client's certificate" in result.err


def test_two_runs_make_one_session_which_lxc_shares(world, cli):
    lxd, access = world
    environ, before = login_environ(lxd, access.callers[ANA]), sessions(lxd)
    assert [cli("check me project web can_view", env=environ).code for _ in range(2)] == [0, 0]
    assert sessions(lxd) == before + 1
    assert lxc_lists_projects(lxd, environ)
    assert sessions(lxd) == before + 1


def test_the_session_of_lxc_is_used(world, cli):
    lxd, access = world
    environ = login_environ(lxd, access.callers[ANA])
    assert lxc_lists_projects(lxd, environ)
    before = sessions(lxd)
    assert cli("check me project web can_view", env=environ).code == 0
    assert sessions(lxd) == before


def test_lxc_can_use_a_token_that_lxauth_refreshed(world, cli, monkeypatch):
    lxd, access = world
    environ, fresh = login_environ(lxd, access.callers[ANA]), access.callers[ANA].credential
    tokens = Path(environ["LXD_CONF"], "oidctokens/lab.json")

    def grant_token(handler):
        handler.rfile.read(int(handler.headers["Content-Length"]))
        handler.send_response(200)
        handler.end_headers()
        handler.wfile.write(json.dumps({"access_token": fresh, "refresh_token": "next", "expires_in": 60}).encode())

    monkeypatch.setattr(issuer._Handler, "do_POST", grant_token, raising=False)
    stale = issuer.jwt.encode({"exp": 1}, "a key that the issuer does not have", "HS256")
    tokens.write_text(json.dumps({"access_token": stale}))
    result = cli("check me project web can_view", env=environ)
    assert result.code == 2 and "has expired" in result.err
    tokens.write_text(json.dumps({"access_token": stale, "token_type": "Bearer", "refresh_token": "first"}))
    assert cli("check me project web can_view", env=environ).code == 0
    assert json.loads(tokens.read_text())["refresh_token"] == "next"
    monkeypatch.delattr(issuer._Handler, "do_POST")
    Path(environ["LXD_CONF"], "jars/lab").unlink(missing_ok=True)
    assert lxc_lists_projects(lxd, environ)
