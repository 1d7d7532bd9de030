import socket

import pytest

from tests.support.openfga import BINARIES, NO_OPENFGA, Proxy, running, serving
from tests.support.worlds import World, certificate


@pytest.fixture(autouse=True)
def closed_url(no_real_server, monkeypatch, tmp_path):
    """A port of our own that refuses connections takes the place of `fga`'s default, and no `.fga.yaml` is in reach."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cas.pem").write_text(certificate())  # Loading the system's CAs would be most of each run's time.
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cas.pem"))
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{reserved.getsockname()[1]}"
        monkeypatch.setenv("FGA_API_URL", url)
        yield url


@pytest.fixture(scope="module")
def fga(request):
    """On SQLite, every store of a server slows its reads, so a module that makes many sets `DATABASE`."""
    if not BINARIES:
        pytest.skip(NO_OPENFGA)
    with running(database=getattr(request.module, "DATABASE", None)) as server:
        yield server


@pytest.fixture
def proxy(fga, closed_url, monkeypatch):
    proxy = Proxy(fga)
    with serving(proxy.answer) as proxy.url:
        monkeypatch.setenv("FGA_API_URL", proxy.url)
        yield proxy


@pytest.fixture
def store(fga, proxy, monkeypatch):
    """The ID of an empty store, which commands reach through the proxy."""
    id = fga.new_store()
    monkeypatch.setenv("FGA_STORE_ID", id)
    return id


@pytest.fixture
def world():
    return World()


@pytest.fixture
def on(cli, tmp_path):
    """Runs a command on a snapshot of a world."""
    return lambda world, words, **more: cli(f"{words} --snapshot {world.save(tmp_path / 'world.json')}", **more)
