"""A refresh leaves `lxc`'s files as it found them, and never spends a login that it cannot save."""

import errno
import fcntl
import json
import os
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier
from urllib.parse import parse_qs

import httpx
import pytest

from lxauth.errors import FileError
from lxauth.lxd.connection import login_files, oidc
from tests.support.oidc import ISSUER, Server

NOBODY = 65534
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act for another user")


@pytest.fixture
def server(tmp_path):
    server = Server(tmp_path)
    server.save("stale")
    return server


@pytest.fixture
def spent(respx_mock):
    """The refresh tokens that a provider was sent, which accepts each only once."""
    tokens = []

    def grant(request):
        tokens.extend(parse_qs(request.content.decode())["refresh_token"])
        fresh = {"access_token": "good", "refresh_token": f"next-{len(tokens)}"}
        return httpx.Response(400 if tokens[-1] in tokens[:-1] else 200, json=fresh)

    respx_mock.get(f"{ISSUER}/.well-known/openid-configuration").respond(json={"token_endpoint": f"{ISSUER}/token"})
    respx_mock.post(f"{ISSUER}/token").mock(side_effect=grant)
    return tokens


def test_of_four_commands_at_once_one_refreshes(server, spent, monkeypatch):
    all_want_the_lock, locked = Barrier(4, timeout=60), oidc.locked

    def together(path, patience, writing=False):
        if path == server.tokens and writing:
            all_want_the_lock.wait()
        return locked(path, patience, writing)

    monkeypatch.setattr(oidc, "locked", together)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: server.client().get("/1.0"), range(4))) == ["hello"] * 4
    assert (spent, json.loads(server.tokens.read_text())["refresh_token"]) == (["once"], "next-1")
    assert os.listdir(server.tokens.parent) == ["lab.json"]


def test_a_login_that_was_renewed_and_has_expired_again_is_refreshed_with_its_new_token(server, spent):
    client = server.client()
    newer = {"access_token": "newer", "refresh_token": "second", "expiry": "2020-01-01T00:00:00.123456789+01:00"}
    server.tokens.write_text(json.dumps(newer))
    assert (client.get("/1.0"), spent) == ("hello", ["second"])


def test_the_files_keep_their_mode_and_their_links(server, spent, tmp_path):
    server.save("stale" * 100)
    server.tokens.chmod(0o640)
    os.link(server.tokens, tmp_path / "link")
    server.client().get("/1.0")
    assert server.tokens.stat().st_mode & 0o777 == 0o640
    assert (tmp_path / "link").read_text().endswith("}")
    assert json.loads((tmp_path / "link").read_text())["refresh_token"] == "next-1"


@as_root
def test_root_leaves_a_users_files_to_the_user(server, spent, tmp_path):
    for path in (tmp_path, server.tokens.parent, server.tokens):
        os.chown(path, NOBODY, NOBODY)
    server.client().get("/1.0")
    owners = {(path.stat().st_uid, path.stat().st_gid) for path in (server.tokens, server.jar, server.jar.parent)}
    assert (spent, owners) == (["once"], {(NOBODY, NOBODY)})


@pytest.mark.parametrize(("call", "code"), [("open", errno.EROFS), ("open", errno.EACCES), ("pwrite", errno.ENOSPC)])
def test_a_login_that_could_not_be_saved_is_not_spent(server, respx_mock, monkeypatch, call, code):
    before, real = server.tokens.read_bytes(), getattr(os, call)

    def failing(first, second, *rest, **options):
        if call == "pwrite" or second & os.O_RDWR:
            raise OSError(code, os.strerror(code))
        return real(first, second, *rest, **options)

    with (
        monkeypatch.context() as patch,
        pytest.raises(FileError, match=f"{os.strerror(code).lower()}; the login is as"),
    ):
        patch.setattr(os, call, failing)
        server.client().get("/1.0")
    assert (len(respx_mock.calls), server.tokens.read_bytes()) == (0, before)


def test_a_lock_that_is_never_released_is_not_waited_on_for_ever(server):
    with open(server.tokens) as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        with pytest.raises(TimeoutError), login_files.locked(server.tokens, patience=0, writing=True):
            pass
