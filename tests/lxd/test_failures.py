"""Each way of not reaching LXD gives one line with the cause and the remedy, and exit 2."""

import errno
import shutil
import socket

import pytest

from tests.support.remotes import https_environ, socket_environ
from tests.support.servers import Pair, envelope, serving

STRANGER = {"auth": "untrusted", "api_extensions": []}
INCUS = {"auth": "trusted", "api_extensions": [], "environment": {"server": "incus", "server_version": "6.0"}}


@pytest.fixture
def fails(cli):
    def run(environ, cause, remedy, options=""):
        code, out, err = cli(f"check me server admin {options}", env=environ)
        assert (code, out, err.count("\n")) == (2, "", 1)
        assert err.startswith("error: ") and cause in err and remedy in err.partition(cause)[2]

    return run


@pytest.fixture
def pair(tmp_path):
    """The server's, which the client has saved."""
    Pair(tmp_path / "client")
    return Pair(tmp_path / "servercerts/lab")


def test_no_socket(fails, tmp_path):
    fails(socket_environ(tmp_path), "there is no LXD socket at", "start LXD or set LXD_DIR")


def test_no_permission_on_the_socket(fails, tmp_path, monkeypatch):
    def refuse(*_):  # File modes would not stop root.
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    fails(socket_environ(tmp_path), "permission denied on the LXD socket", "join the `lxd` group")


def test_nobody_listens(fails, tmp_path, pair):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        environ = https_environ(tmp_path, f"https://127.0.0.1:{unused.getsockname()[1]}")
        fails(environ, "connection refused", "check that LXD is running")


def test_a_timeout(fails, tmp_path, pair):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        environ = https_environ(tmp_path, f"https://127.0.0.1:{silent.getsockname()[1]}")
        fails(environ, "timed out", "`--timeout`", "--timeout 0.05")


def test_an_untrusted_server(fails, tmp_path, pair):
    with serving(pair) as server:
        shutil.rmtree(tmp_path / "servercerts")
        fails(https_environ(tmp_path, server.address), "is not trusted", "`lxc remote add`")


def test_a_changed_certificate(fails, tmp_path, pair):
    with serving(Pair(tmp_path / "other")) as server:
        fails(https_environ(tmp_path, server.address), "has changed", "nothing was sent")


def test_a_server_without_tls(fails, tmp_path, pair):
    with serving() as server:
        fails(https_environ(tmp_path, server.address), "no TLS connection", "LXD's HTTPS address", "--timeout 5")


@pytest.mark.parametrize(
    ("body", "cause", "remedy"),
    [
        (envelope(STRANGER), "does not trust this client's certificate", "join token"),
        (envelope(INCUS), "is Incus", "for LXD only"),
        (b"<html>Welcome</html>", "is not LXD's", "check that the address"),
        (b"[" * 100_000, "is not LXD's", "check that the address"),
        (b'{"type": "error", "error_code": 1e999, "error": ""}', "is not LXD's", "check that the address"),
        (envelope([1]), "not in LXD's form", "check that the address"),
        (envelope(None), "not in LXD's form", "check that the address"),
    ],
    ids=["stranger", "incus", "html", "deep", "infinite", "list", "null"],
)
def test_replies_that_lxauth_cannot_use(fails, tmp_path, pair, body, cause, remedy):
    with serving(pair, body) as server:
        fails(https_environ(tmp_path, server.address), cause, remedy)


def test_an_expired_login(fails, tmp_path, pair):
    (tmp_path / "oidctokens").mkdir()
    (tmp_path / "oidctokens/lab.json").write_text('{"access_token": "stale"}')
    with serving(pair, b'{"type": "error", "error_code": 401, "error": "no"}') as server:
        fails(https_environ(tmp_path, server.address, auth_type="oidc"), "has expired", "`lxc info lab:`")


def test_a_revoked_bearer_token(fails, tmp_path, pair):
    with serving(pair, b'{"type": "error", "error_code": 403, "error": "no"}') as server:
        environ = https_environ(tmp_path, server.address) | {"LXD_AUTH_BEARER_TOKEN": "old"}
        fails(environ, "does not accept LXD_AUTH_BEARER_TOKEN", "get a new one")


@pytest.mark.parametrize("address", ["https://[", "https://:8443", "https://127.0.0.1:99999", "https://a..b"])
def test_an_address_that_is_none(fails, tmp_path, pair, address):
    fails(https_environ(tmp_path, f"'{address}'"), "has no valid address", "`lxc remote set-url`")
