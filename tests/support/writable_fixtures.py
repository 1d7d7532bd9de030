from contextlib import ExitStack

import pytest

from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.live import BINARIES, live_world, needs_lxd
from tests.support.worlds import World, certificate
from tests.support.writable import Fake, Real, tidied

_LOOKALIKES = ("a%41", "aA")
_REAL = [pytest.param(f"real {way}", marks=needs_lxd) for way in ("socket", "https")]


@pytest.fixture(scope="module")
def daemon():
    if not BINARIES:
        pytest.skip(needs_lxd.kwargs["reason"])
    with live_world("team") as (lxd, access):
        for name in _LOOKALIKES:
            lxd.call("POST", "/1.0/profiles", {"name": name})
        yield lxd, access


@pytest.fixture
def faked(cli, tmp_path):
    """Starts a fake with a world of the test's own."""
    with ExitStack() as stack:

        def start(world=None, caller="root"):
            fake = FakeLxd((world or World()).state, caller)
            return Fake(cli, stack.enter_context(serving(fake, tmp_path, https=caller != "root")), fake)

        yield start


@pytest.fixture(params=_REAL)
def real(request, cli, daemon):
    yield from _real(request.param, cli, *daemon)


@pytest.fixture(params=["6.9 socket", "5.21.7 https", *_REAL])
def server(request, cli, faked):
    version, way = request.param.split()
    if version == "real":
        yield from _real(request.param, cli, *request.getfixturevalue("daemon"))
    else:
        yield faked(World(version).add("profile", *_LOOKALIKES), "root" if way == "socket" else "tls/root-laptop")


def _real(param, cli, lxd, access):
    env = lxd.env if param.endswith("socket") else lxd.remote_env(access.callers["tls/root-laptop"].credential)
    with tidied(lxd):
        yield Real(cli, {name: env[name] for name in ("LXD_DIR", "LXD_CONF")}, lxd, access)


@pytest.fixture
def pem_file(tmp_path):
    path = tmp_path / "new.crt"
    path.write_text(certificate())
    return path
