"""The rules that the authorizer keeps outside the model, each at its edges."""

from dataclasses import replace

import pytest

from lxauth.session.sources import model_for
from lxauth.state import principals
from lxauth.state.entity import SERVER
from lxauth.text.notes import Note
from tests.support.worlds import World, inspector_of


def holder(*grants, version="6.9"):
    return World(version).group("own", *grants).identity("u", "own")


@pytest.mark.parametrize(
    ("grant", "question", "verdict"),
    [
        ("project web can_edit", "project web can_edit", "allowed"),
        ("project web can_delete", "project web can_delete", "allowed"),
        ("project web can_view_metrics", "project web can_view_metrics", "allowed"),
        ("project web can_create_images", "project web can_create_images", "allowed"),
        ("project web can_create_profiles", "project web can_create_profiles", "denied"),
        ("project web can_view_images", "image base can_view project=web", "allowed"),
        ("project web can_view_image_aliases", "image_alias base can_view project=web", "allowed"),
        ("project web can_edit_images", "image base can_edit project=web", "denied"),
        ("instance app can_view project=web", "instance app can_view project=web", "denied"),
    ],
)
def test_what_a_newer_server_allows_without_the_project_view(grant, question, verdict):
    assert holder(grant, version="main").inspector.check(f"tls/u {question}").verdict == verdict
    assert holder(grant).inspector.check(f"tls/u {question}")


@pytest.mark.parametrize(
    ("question", "verdict"),
    [
        ("tls/u image base can_view", "allowed"),
        ("tls/u image_alias base can_view", "allowed"),
        ("tls/old-web image base can_view", "allowed"),
        ("tls/prometheus image base can_view", "denied"),
        ("tls/u image base can_edit", "denied"),
        ("tls/u image base can_view project=web", "denied"),
        ("tls/u certificate old-web can_view", "denied"),
    ],
)
def test_a_public_image_is_open_to_view_and_nothing_else_is(question, verdict):
    world = holder()
    public = frozenset(world.find(f"{type} base").ref for type in ("image", "image_alias"))
    assert inspector_of(replace(world.state, public_images=public)).check(question).verdict == verdict


def test_a_server_without_groups_shows_every_certificate_and_no_more():
    world = World()
    inspector = world.set(server=replace(world.state.server, version="5.0.2", extensions=frozenset())).inspector
    assert inspector.check("tls/old-web certificate old-lab can_view")
    assert not inspector.check("tls/old-web instance app can_view project=lab")


@pytest.mark.parametrize(
    ("settings", "hiding"),
    [
        ({"restricted": "true"}, None),
        ({"restricted": "true", "restricted_devices_nic": "allow"}, None),
        ({"restricted": "true", "restricted_devices_nic": "block"}, "restricted.devices.nic=block"),
        ({"restricted": "false", "restricted_devices_nic": "block"}, None),
        ({"restricted": "true", "restricted_networks_access": "br1, br0"}, None),
        ({"restricted": "true", "restricted_networks_access": "br1,br00"}, "restricted.networks.access=br1,br00"),
    ],
)
def test_a_restricted_project_hides_a_network_from_root(settings, hiding):
    decision = World().configure("web", **settings).inspector.check("me network br0 can_view project=web")
    assert decision.verdict == ("denied" if hiding else "allowed")
    assert [note.rpartition(", by ")[2] for note in decision.notes if note.kind == "setting"] == (
        [hiding] if hiding else []
    )


def test_a_restricted_certificate_gets_metrics_but_not_those_of_every_project():
    inspector = World().identity("meter", kind=principals.RESTRICTED_METRICS, projects=["web"]).inspector
    for subject in ("tls/old-web", "tls/meter"):
        assert inspector.check(f"{subject} server can_view_metrics")
        assert not inspector.check(f"{subject} project lab can_view_metrics")


def test_an_unseen_entity_is_judged_only_by_a_parent_that_is_in_sight():
    gaps = dict.fromkeys(("instance", "instance_snapshot"), Note("the view is partial"))
    world = holder((SERVER, "admin")).set(gaps=gaps, unlisted=frozenset(gaps))
    assert world.inspector.check("tls/u instance_snapshot app/hidden can_view")
    assert world.inspector.check("tls/u instance hidden can_view").verdict == "unknown"


@pytest.mark.parametrize(
    ("grant", "names"),
    [
        ("instance db can_exec project=web", ["web/db"]),
        ("project web operator", ["web/app", "web/db"]),
        ("project web viewer", []),
    ],
)
def test_a_checker_finds_a_grant_on_the_entity_or_above_it(grant, names):
    inspector = holder(grant).inspector
    can_exec = inspector.checker("tls/u", "instance", "can_exec")
    assert [f"{one.project}/{one.name}" for one in inspector.entities("instance") if can_exec(one)] == names


@pytest.mark.parametrize(
    ("version", "family"), [("5.21.4", "6.5"), ("5.21.7", "5.21.7"), ("6.6", "6.7"), ("6.8", "6.9")]
)
def test_a_version_has_the_model_of_its_family(version, family):
    assert model_for(World(version).state).name == family


def test_a_newer_lts_release_has_the_types_that_its_extensions_show():
    def has_placement_groups(version):
        world = World("5.21.7")
        extensions = world.state.server.extensions | {"instance_placement_groups"}
        state = replace(world.state, server=replace(world.state.server, version=version, extensions=extensions))
        return "placement_group" in model_for(state).types

    assert has_placement_groups("5.21.12") and not has_placement_groups("5.21.7")


def test_what_a_restricted_certificate_holds_on_its_project_and_on_the_server():
    inspector = World().inspector
    created = (
        "images image_aliases instances networks network_acls network_zones profiles storage_volumes storage_buckets"
    )
    on_project = {"can_view", "can_view_events", "can_view_operations", "can_view_metrics"}
    expected = {
        "project web": on_project | {f"can_create_{things}" for things in created.split()},
        "server": {"can_view_resources", "can_view_metrics", "can_view_unmanaged_networks"},
    }
    for entity, rights in expected.items():
        (row,) = (row for row in inspector.who(entity).rows if row.subject == "tls/old-web")
        assert set(row.entitlements) == rights


@pytest.mark.parametrize(
    ("type", "new", "grant", "verdict"),
    [
        ("server", "can_view_gadgets", "server viewer", "unknown"),
        ("server", "can_edit_gadgets", "server viewer", "denied"),
        ("server", "can_edit_gadgets", "server admin", "allowed"),
        ("server", "can_edit_big_gadgets", "server big_gadget_manager", "unknown"),
        ("server", "can_edit_gadgets", "server big_gadget_manager", "denied"),
        ("server", "can_edit", "server overlord", "unknown"),
        ("instance", "can_debug", "instance app can_debug", "allowed"),
        ("instance", "can_debug", "server admin", "allowed"),
        ("instance", "can_debug", "instance app operator", "unknown"),
        ("instance", "can_debug", "project default can_edit_instances", "unknown"),
        ("instance", "can_debug", "instance db operator", "denied"),
        ("profile", "can_share", "project default can_view_images", "denied"),
        ("storage_pool", "can_view_usage", "server can_edit_storage_pools", "unknown"),
        ("storage_pool", "can_view_usage", "server admin", "allowed"),
    ],
)
def test_a_newer_servers_entitlement_is_unknown_where_only_the_pattern_gives_it(type, new, grant, verdict):
    offered = {"server": ("big_gadget_manager", "overlord")}
    offered[type] = (*offered.get(type, ()), new)
    world = World()
    world.set(server=replace(world.state.server, version="6.11", offered=offered))
    entity = {"server": "server", "instance": "instance app", "profile": "profile large", "storage_pool": "pool fast"}
    with pytest.warns(UserWarning, match="newer"):
        decision = (
            world.group("own", "project default can_view", grant)
            .identity("u", "own")
            .inspector.check(f"tls/u {entity[type]} {new}")
        )
    assert decision.verdict == verdict


def test_a_newer_server_has_only_what_it_offers():
    world = World()
    server = replace(world.state.server, version="6.10", offered={"server": ("admin", "viewer")})
    model = model_for(replace(world.state, server=server))
    assert set(model.grantable("server")) == {"admin", "viewer"} and "can_exec" in model.grantable("instance")
