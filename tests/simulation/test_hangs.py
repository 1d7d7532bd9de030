"""A command that may wait for ever is not allowed. `tests/live/test_hangs.py` asks real LXD the same."""

from dataclasses import replace

import pytest

from lxauth.state.changes import AddGrant
from tests.support.asking import grant, notes, verdict, world_of

VIEW, OPERATIONS = "project default can_view", "server can_view_operations"
POOLS, PROJECTS = "server storage_pool_manager", ("server can_edit_projects", "server can_delete_projects")
WAITING = [
    ("6.9", "storage create new dir", [POOLS]),
    ("6.9", "storage set slow user.a=b", [POOLS]),
    ("6.9", "storage unset slow user.a", [POOLS]),
    ("6.9", "storage edit slow", [POOLS]),
    ("6.9", "storage delete slow", [POOLS]),
    ("6.9", "project delete web --force", PROJECTS),
    ("6.9", "project delete web", PROJECTS),
    ("6.9", "project rename web shop", PROJECTS),
    ("6.9", "project promote-replica web", PROJECTS),
    ("6.9", "project demote-replica web", PROJECTS),
    ("6.9", "cluster enable node1", ["server can_edit"]),
    ("5.21.7", "project rename web shop", PROJECTS),
    ("6.10.0", "image registry create new url=https://example.net", ["server can_create_image_registries"]),
]


def clustered(world):
    """Return the world as two members, of which node1 holds every volume."""
    world.add("cluster_member", "node1", "node2", project=None)
    volumes = [volume._replace(location="node1") for volume in world.state.inventory["storage_volume"]]
    return world.shelve("storage_volume", volumes).set(server=replace(world.state.server, clustered=True))


@pytest.mark.parametrize(("version", "command", "grants"), WAITING)
def test_case_82_an_operation_of_no_project_needs_the_servers_operations(version, command, grants):
    world, line = world_of(version, VIEW, *grants), f"lxc {command}"
    assert verdict(world, line) == "unknown"
    assert "may need can_view_operations on server" in notes(world, line)
    assert verdict(grant(world, VIEW, *grants, "project default can_view_operations"), line) == "unknown"
    assert verdict(grant(world, VIEW, *grants, OPERATIONS), line) == "allowed"
    assert verdict(grant(world, VIEW, OPERATIONS), line) == "denied"
    assert verdict(world, line, "root") == "allowed"


@pytest.mark.parametrize("held", [(), (VIEW, "server can_create_storage_pools")], ids=["denied", "unknown"])
def test_case_82_the_fix_adds_the_right_to_hear_of_the_end(held):
    explanation = world_of("6.9", *held).inspector.why("tls/probe lxc storage create new dir")
    grants = [change for change in explanation.fixes[0].changes if isinstance(change, AddGrant)]
    assert ("server", "can_view_operations") in [(change.entity.type, change.entitlement) for change in grants]


def test_another_unknown_gets_no_fix():
    world = world_of("6.9", "project vault operator")
    explanation = world.inspector.why("tls/probe lxc config edit app --project vault")
    assert (explanation.decision.verdict, explanation.fixes) == ("unknown", ())


def test_evacuating_and_restoring_a_member():
    world = clustered(world_of("6.9", VIEW, "server can_edit"))
    lines = [f"lxc cluster {verb} node2" for verb in ("evacuate", "restore")]
    assert [verdict(world, line) for line in lines] == ["unknown", "unknown"]
    assert [verdict(grant(world, VIEW, "server can_edit", OPERATIONS), line) for line in lines] == ["allowed"] * 2


@pytest.mark.parametrize(
    "line", ["POST /1.0/storage-pools", "lxc query -X POST --wait /1.0/storage-pools", "lxc project create new"]
)
def test_what_does_not_wait_on_the_event_stream_is_allowed(line):
    assert verdict(world_of("6.9", POOLS, "server can_create_projects"), line) == "allowed"


def test_a_server_that_sends_such_events_to_everybody():
    world = world_of("6.5", VIEW, "project default can_view_events", *PROJECTS)
    assert verdict(world, "lxc project rename web shop") == "allowed"


@pytest.mark.parametrize(("version", "expected"), [("5.21.7", "unknown"), ("6.7", "unknown"), ("6.8", "allowed")])
def test_a_copy_of_a_volume_to_another_member(version, expected):
    world = clustered(world_of(version, "project web operator"))
    line = "lxc storage volume copy slow/data slow/new --project web --destination-target"
    assert verdict(world, f"{line} node2") == expected
    assert verdict(world, f"{line} node1") == "allowed"
    assert verdict(grant(world, "project web operator", OPERATIONS), f"{line} node2") == "allowed"


@pytest.mark.parametrize(("version", "expected"), [("5.21.7", "unknown"), ("6.8", "unknown"), ("6.9", "allowed")])
def test_a_move_of_a_borrowed_volume_may_hang_for_everybody(version, expected):
    world = world_of(version)
    assert verdict(world, "lxc storage volume move slow/data fast/data --project lab", "root") == expected
    assert verdict(world, "lxc storage volume move slow/data slow/new --project lab", "root") == "allowed"
    assert verdict(world, "lxc storage volume move slow/data fast/data", "root") == "allowed"
