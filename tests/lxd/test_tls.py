import base64
import json
import shutil
import ssl
import sys
import textwrap
from contextlib import closing

import pytest

from lxauth.errors import FileError, ServerError
from lxauth.lxd.connection.client import Client
from lxauth.lxd.connection.remotes import find_remote
from tests.support.remotes import https_environ
from tests.support.servers import Pair, serving


@pytest.fixture(autouse=True)
def client_pair(tmp_path):
    return Pair(tmp_path / "client")


@pytest.fixture
def get(tmp_path):
    def run(server, saved=None, **variables):
        environ = https_environ(tmp_path, server.address) | variables
        if saved:
            (tmp_path / "servercerts").mkdir(exist_ok=True)
            shutil.copy(saved.crt_file, tmp_path / "servercerts/lab.crt")
        with closing(Client(find_remote(None, environ), environ)) as client:
            return client.get("/1.0")

    return run


def token_for(pair):
    claims = base64.urlsafe_b64encode(json.dumps({"server_cert_fingerprint": pair.fingerprint}).encode())
    return f"e30.{claims.decode().rstrip('=')}.c2ln"


def test_the_saved_certificate_is_trusted_whatever_it_names(tmp_path, get, client_pair):
    pair = Pair(tmp_path / "server")
    with serving(pair, client=client_pair) as server:
        assert get(server, pair) == "hello"
    assert server.requests[0][1]["subject"] == ((("commonName", "client"),),)


def test_a_saved_certificate_may_be_signed_by_a_ca(tmp_path, get):
    pair = Pair(tmp_path / "server", issuer=Pair(tmp_path / "ca", is_ca=True))
    with serving(pair) as server:
        assert get(server, pair) == "hello"


@pytest.mark.parametrize("variables", [{}, {"LXD_AUTH_BEARER_TOKEN": "secret"}])
def test_nothing_is_sent_to_a_changed_certificate(tmp_path, get, variables):
    with serving(Pair(tmp_path / "new/server", "127.0.0.1")) as server, pytest.raises(ServerError, match="has changed"):
        get(server, Pair(tmp_path / "old/server", "127.0.0.1"), **variables)
    assert server.requests == []


def test_an_expired_certificate_is_refused_although_saved(tmp_path, get):
    pair = Pair(tmp_path / "server", days=-1)
    with serving(pair) as server, pytest.raises(ServerError, match="expired"):
        get(server, pair)


@pytest.mark.parametrize("has_old", [False, True])
def test_a_ca_vouches_only_for_the_host_that_it_names(tmp_path, get, has_old):
    authority = Pair(tmp_path / "ca", is_ca=True)
    shutil.copy(authority.crt_file, tmp_path / "client.ca")
    old = Pair(tmp_path / "old", issuer=authority) if has_old else None
    with serving(Pair(tmp_path / "right", "127.0.0.1", authority)) as server:
        assert get(server, old) == "hello"
    with serving(Pair(tmp_path / "wrong", issuer=authority)) as server, pytest.raises(ServerError, match="certificate"):
        get(server, old)
    assert server.requests == []


def test_a_bearer_token_pins_the_server_and_replaces_the_certificate(tmp_path, get, client_pair):
    pair = Pair(tmp_path / "server")
    with serving(pair, client=client_pair) as server:
        with pytest.raises(ServerError, match="not the certificate that the bearer token names"):
            get(server, LXD_AUTH_BEARER_TOKEN=token_for(client_pair))
        assert get(server, LXD_AUTH_BEARER_TOKEN=f"{token_for(pair)}\n") == "hello"
    [(headers, certificate)] = server.requests
    assert (headers["Authorization"], certificate) == (f"Bearer {token_for(pair)}", None)


def test_old_tls_needs_the_variable(tmp_path, get):
    pair = Pair(tmp_path / "server")
    with serving(pair, newest=ssl.TLSVersion.TLSv1_2) as server:
        with pytest.raises(ServerError, match="no TLS connection"):
            get(server, pair)
        with pytest.raises(ServerError, match="no TLS connection"):
            get(server, pair, LXD_INSECURE_TLS="false")
        assert get(server, pair, LXD_INSECURE_TLS="true") == "hello"


@pytest.mark.parametrize("servers_encoding", ["utf-8-sig", "utf-16"])
def test_pem_files_saved_on_windows_work(tmp_path, get, client_pair, servers_encoding):
    pair = Pair(tmp_path / "server")
    encodings = {pair.crt_file: servers_encoding, client_pair.crt_file: "utf-8-sig", client_pair.key_file: "utf-8-sig"}
    with serving(pair) as server:
        for file, encoding in encodings.items():
            file.write_bytes(file.read_text().replace("\n", " \r\n").encode(encoding))
        assert get(server, pair) == "hello"


@pytest.mark.parametrize("name", ["client.crt", "client.key"])
@pytest.mark.parametrize(
    ("resave", "cause"),
    [
        (lambda pem: pem.encode("utf-16"), "it is saved as UTF-16"),
        (lambda pem: pem.replace("\n", "\r").encode(), "its lines end in a carriage return alone"),
        (lambda pem: textwrap.indent(pem, "  ").encode(), "line 1 is indented"),
        (lambda pem: pem.replace("\n", "\n\n").encode(), "line 2 is blank"),
        (lambda pem: pem.replace("\n", "\ncaf\xe9\n", 1).encode(), "line 2 is not ASCII"),
    ],
)
def test_a_client_file_that_openssl_refuses_is_named_with_the_cause(tmp_path, get, name, resave, cause):
    pair, file = Pair(tmp_path / "server"), tmp_path / name
    pem = file.read_text()
    with serving(pair) as server, pytest.raises(FileError, match=f"{name}`: {cause}") as caught:
        file.write_bytes(resave(pem))
        get(server, pair)
    assert pem.splitlines()[1] not in str(caught.value)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda folder: (folder / "client.key").unlink(), "no such file"),
        (lambda folder: (folder / "client.crt").write_text("junk"), "damaged, or do not belong together"),
        (
            lambda folder: shutil.copy(folder / "server.key", folder / "client.key"),
            "damaged, or do not belong together",
        ),
        (lambda folder: Pair(folder / "client", password=b"word"), "is encrypted"),
        (lambda folder: (folder / "server.crt").write_text(""), "holds no PEM certificate"),
    ],
)
def test_unusable_files_are_named(tmp_path, get, monkeypatch, spoil, message):
    monkeypatch.setattr(sys, "stdin", None)
    pair = Pair(tmp_path / "server")
    with serving(pair) as server, pytest.raises(FileError, match=message):
        spoil(tmp_path)
        get(server, pair)
