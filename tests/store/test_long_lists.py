"""Lists are whole, although the server cuts its own."""

from dataclasses import replace

import pytest

from lxauth.state import principals
from lxauth.state.entity import SERVER, Entity
from tests.support.openfga import needs_openfga, on_store, running, synced
from tests.support.worlds import World

NAMES = {f"c{number}" for number in range(2500)}


@pytest.fixture(scope="module")
def large(fga):
    world = World().add("project", "big", project=None).add("instance", *sorted(NAMES), project="big")
    instances = world.state.inventory["instance"].by_project["big"]
    world.group("all", "project big can_view_instances").identity("viewer", "all").group("crowd", "instance app user")
    for number in range(90):
        world.group(f"small{number}", *((instance, "user") for instance in instances[number::90]))
    world.identity("collector", *(f"small{number}" for number in range(90)))
    one = world.identity("m@example.com", "crowd", kind=principals.OIDC).find("identity oidc/m@example.com")
    crowd = {}
    for number in range(1499):
        email, ref = f"m{number}@example.com", f"identity:{10_000 + number}"
        entity = Entity("identity", ref, f"oidc/{email}", ("oidc", email), SERVER)
        crowd[ref] = world.state.identities[one.ref]._replace(entity=entity, name=email)
    world.state = replace(world.state, identities=world.state.identities | crowd)
    connection = synced(fga, world.group("shelved"))
    with on_store(world.state, connection) as inspector:
        yield world, connection, inspector


@pytest.mark.parametrize("name", ["viewer", "collector", "root-laptop"])
def test_list_has_all_of_2500_instances(large, name):
    world, _, inspector = large
    reach = inspector.reach(f"tls/{name}", "instance project=big")
    assert {entity.name for entity in reach.entities} == NAMES
    assert reach == world.inspector.reach(f"tls/{name}", "instance project=big")


def test_the_server_itself_cuts_that_list(fga, large):
    world, connection, _ = large
    body = {"user": world.find("identity tls/viewer").ref, "relation": "can_view", "type": "instance"}
    assert len(fga.call("POST", f"/stores/{connection.store_id}/list-objects", body)["objects"]) == 1000


def test_who_has_all_of_1500_members(large):
    world, _, inspector = large
    holders = inspector.who("instance app can_exec")
    assert sum(row.subject.startswith("oidc/m") and row.verdict == "allowed" for row in holders.rows) >= 1500
    assert holders == world.inspector.who("instance app can_exec")


@needs_openfga
def test_limits_below_the_defaults_cut_nothing_either(world):
    limits = ["--listObjects-max-results", "1", "--listObjects-deadline", "1ms", "--max-tuples-per-write", "20"]
    with running(*limits) as server, on_store(world.state, synced(server, world)) as inspector:
        assert inspector.reach("ben@example.com") == world.inspector.reach("ben@example.com")
