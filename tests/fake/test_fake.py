"""What lxauth reads from the fake is what the fake was filled with."""

import pytest

from lxauth.app.connect import connect
from lxauth.state.needs import EVERYTHING
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.remotes import https_environ, socket_environ
from tests.support.worlds import World, generated


def facts(state):
    def url(ref):
        return state.inventory.get(ref).url

    return {
        "entities": {type: sorted(one.url for one in index) for type, index in state.inventory.indexes.items()},
        "grants": {one.name: {(name, url(ref)) for name, ref in one.grants} for one in state.groups.values()},
        "joined": {one.entity.url: set(map(url, (*one.groups, *one.projects))) for one in state.identities.values()},
        "mapped": {one.name: set(map(url, one.groups)) for one in state.idp_groups.values()},
        "uses": {url(ref): sorted(user.url for user in users) for ref, users in state.uses.items() if users},
        "public": set(map(url, state.public_images)),
        "settings": state.project_settings,
    }


@pytest.mark.parametrize("caller", ["root", "tls/old-admin"])
@pytest.mark.parametrize("version", ["6.9", "5.21.7", "main"])
def test_a_state_comes_back_whole(tmp_path, version, caller):
    state = World(version).state
    environ = socket_environ(tmp_path) if caller == "root" else https_environ(tmp_path)
    read = connect(environ=environ, transport=FakeLxd(state, caller)).session.context(EVERYTHING).state
    assert read.server.ids == ("database" if caller == "root" else "url")
    assert facts(read) == facts(state)


@pytest.mark.parametrize("seed", range(4))
def test_generated_access_comes_back(tmp_path, seed):
    state = generated(seed).state
    read = connect(environ=socket_environ(tmp_path), transport=FakeLxd(state)).session.context(EVERYTHING).state
    assert (read.identities, read.groups, read.idp_groups) == (state.identities, state.groups, state.idp_groups)


@pytest.mark.parametrize("caller", ["root", "tls/root-laptop"])
def test_the_cli_reaches_it(cli, tmp_path, caller):
    fake = FakeLxd(World().state, caller)
    with serving(fake, tmp_path, https=caller != "root") as env:
        for words in ("check tls/starter instance app start", "used-by network br0 -f csv", "used-by pool fast -f csv"):
            assert cli(words, env=env).out == cli(f"{words} --demo").out
    assert fake.requests[0] == ("GET", "/1.0")
