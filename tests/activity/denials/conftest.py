import pytest

import lxauth
from lxauth.state.needs import Needs
from tests.support.logs import Script


@pytest.fixture(scope="session")
def ci():
    """The demo's `tls/ci`, as a log names it."""
    return f"tls/{lxauth.open_demo().session.context(Needs()).subjects.identity('tls/ci').identifier}"


@pytest.fixture
def day(ci):
    """Makes a day's work on the demo. Three things are refused, one of them twice."""

    def make(**options):
        ben, db, br0 = "oidc/ben@example.com", "/1.0/instances/db?project=web", "/1.0/networks/br0?project=default"
        script = Script(**options)
        script.command(ci, "GET /1.0/instances?project=web", "+can_view /1.0/projects/web", "*can_view instance")
        script.command(ben, "POST /1.0/instances/db/exec?project=web", f"-can_exec {db}")
        script.command(ci, "POST /1.0/instances/db/exec?project=web", f"+can_exec {db}")
        script.request(ci, "GET /1.0/operations/1/websocket?secret=planted-secret")
        script.command(ben, "GET /1.0/networks/br0", f"+can_view {br0}", f"-can_edit {br0}")
        script.command(ci, "GET /1.0/instances?project=vault", "-can_view /1.0/projects/vault")
        script.command(ben, "POST /1.0/instances/db/exec?project=web", f"-can_exec {db}")
        script.command(ci, "PUT /1.0", "-can_edit /1.0")
        script.log("warning", "Failed closing connection", err='a "quoted" planted-secret')
        return script.events

    return make


@pytest.fixture
def denials(cli, tmp_path):
    """Runs `denials` on the demo, with a log of this text or these bytes."""

    def run(content, *words):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        return cli(["denials", "--demo", "--log", tmp_path / "log", *(words or ("-f", "json"))])

    return run
