"""What `used-by --as` shows to subjects whose view is not simply what their grants give."""

from dataclasses import replace

import pytest

from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN
from lxauth.questions.used_by import used_by
from lxauth.state.needs import EVERYTHING
from lxauth.state.principals import OIDC
from lxauth.state.target import Target
from tests.support.worlds import World


def answer(world, subject, carrier, **changes):
    context, entity = world.inspector.session.context(EVERYTHING), world.find(carrier)
    return used_by(context, entity.type, [Target(entity)], context.actor(subject)._replace(**changes))


def visibility(found):
    return {use.visible for use in found.usages[0].used_by}


@pytest.mark.parametrize("carrier", ["pool fast", "network br0", "project vault"])
@pytest.mark.parametrize(("admin_by_ca", "visible"), [(ALLOWED, True), (UNKNOWN, None), (DENIED, False)])
def test_a_metrics_certificate_that_its_ca_makes_an_administrator(carrier, admin_by_ca, visible):
    found = answer(World(), "prometheus", carrier, admin_by_ca=admin_by_ca)
    assert visibility(found) == {visible} and bool(found.gaps) == (visible is None)


@pytest.mark.parametrize("carrier", ["pool fast", "project web"])
def test_one_who_may_be_unable_to_log_in_sees_unknown(carrier):
    found = answer(World(), "root-laptop", carrier, login_doubt="it may have no token")
    assert visibility(found) == {None} and "it may have no token" in found.gaps[0]


def test_a_view_that_only_an_inferred_rule_gives_is_unknown():
    world = World("6.10.1")
    world.set(server=replace(world.state.server, offered={"instance": ("watcher",)}))
    world.group("g", "project web can_view", (world.find("instance app project=web"), "watcher")).identity("u", "g")
    found = answer(world, "tls/u", "project web")
    assert [use.entity.name for use in found.usages[0].used_by if use.visible is None] == ["app"]
    assert "only infers" in found.gaps[0]


def test_the_hint_about_idp_groups_names_the_hosts_snapshot():
    world = World().identity("cleo@example.com", kind=OIDC)
    world.set(server=replace(world.state.server, ids="url"))
    assert "snapshot taken on the server's host" in answer(world, "cleo@example.com", "pool fast").gaps[0]


def test_the_view_of_one_volume_shows_the_snapshots_of_its_neighbours():
    world = World().add("storage_volume", "other", project="web", within=("fast", "custom"))
    world.group("g", "project web can_view", "volume other can_view project=web").identity("u", "g")
    seen = [use.entity for use in answer(world, "tls/u", "pool slow").usages[0].used_by if use.visible]
    assert [(one.type, one.name, one.project) for one in seen] == [("storage_volume_snapshot", "data/monday", "web")]
    assert not world.inspector.check("tls/u volume_snapshot data/monday can_view project=web")


def test_a_security_release_may_have_stopped_showing_those_snapshots():
    world = World("5.21.10").add("storage_volume", "other", project="web", within=("fast", "custom"))
    world.group("g", "project web can_view", "volume other can_view project=web").identity("u", "g")
    found = answer(world, "tls/u", "pool slow")
    doubted = [use.entity.name for use in found.usages[0].used_by if use.visible is not False]
    assert doubted == ["data/monday"]
    assert "only infers" in found.gaps[0]
