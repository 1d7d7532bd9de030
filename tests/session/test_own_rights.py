"""Where lxauth cannot tell what its own caller may do, it asks LXD."""

import pytest

import lxauth
from lxauth.actions.question import parse_question
from lxauth.session.own_rights import ask_lxd_if_unknown
from tests.fake.lxd import FakeLxd
from tests.fake.serving import serving
from tests.support.worlds import World


@pytest.mark.parametrize("name", ["plain", "with-access"])
def test_a_reply_that_was_not_asked_for_rights_leaves_the_verdict_unknown(name, tmp_path, monkeypatch):
    world = World()
    world.add("network_acl", name, project="default")
    words = ["me", "network_acl", name, "can_edit"]
    with serving(FakeLxd(world.state, "tls/ci"), tmp_path) as environ, lxauth.connect(environ=environ) as lxd:
        unknown = lxd.check(words)._replace(verdict=lxauth.Verdict.UNKNOWN)
        asked_urls = []
        monkeypatch.setattr(lxd.session.source.client, "get", lambda url: asked_urls.append(url) or {"name": name})
        assert ask_lxd_if_unknown(lxd.session, parse_question(words), unknown) == unknown
        assert asked_urls == [f"/1.0/network-acls/{name}?project=default"]
