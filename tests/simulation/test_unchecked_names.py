"""Names that LXD cannot put to its OpenFGA, in commands. The trials in `*-colons` hold these against LXD."""

import pytest

from lxauth.state.entity import child
from tests.support.asking import grant, notes, verdict, world_of


def with_parts(name):
    world = world_of("6.9")
    for owner in (world.find("instance app"), world.find("storage_volume data pool=slow")):
        for type in (f"{owner.type}_snapshot", f"{owner.type}_backup"):
            world.shelve(type, [*world.state.inventory[type], child(owner, type, 9000, name)])
    return world


@pytest.mark.parametrize("name", ["x:y", "x" * 230], ids=["colon", "long"])
@pytest.mark.parametrize(
    "line",
    [
        "lxc delete local:app/{}",
        "lxc copy local:app/{} new",
        "lxc storage volume show slow data/{}",
        "lxc storage volume copy local:slow/data/{} slow/new",
        "GET /1.0/instances/app/backups/{}/export",
        "DELETE /1.0/storage-pools/slow/volumes/custom/data/backups/{}",
    ],
)
def test_a_snapshot_or_backup_is_checked_by_its_own_name(line, name):
    world, line = with_parts(name), line.format(name)
    assert (verdict(world, line, "boss"), verdict(world, line, "root")) == ("denied", "allowed")
    assert "answers 500" in notes(world, line, "boss")


@pytest.mark.parametrize("line", ["restore app x:y", "info app", "storage volume info slow data", "delete app/monday"])
def test_what_does_not_check_that_name_works(line):
    assert verdict(with_parts("x:y"), f"lxc {line}", "boss") == "allowed"


def test_a_public_alias_is_checked_too():
    world = world_of("6.9").add("image_alias", "a:v1")
    alias, image = world.find("image_alias a:v1"), world.find("image base")
    world.set(aliases={**world.state.aliases, alias.ref: image.ref}, public_images=frozenset({alias.ref, image.ref}))
    for line in ("GET /1.0/images/aliases/a:v1", "lxc launch local:a:v1"):
        assert (verdict(world, line, "boss"), verdict(world, line, "root")) == ("denied", "allowed")


@pytest.mark.parametrize(("others", "expected"), [((), "denied"), (("plain",), "allowed")])
def test_a_projects_contents_are_filtered_if_there_are_several(others, expected):
    world = world_of("6.9").add("project", "odd", project="").add("network_acl", "a:b", *others, project="odd")
    assert verdict(world, "DELETE /1.0/projects/odd?force=1", "boss") == expected


def test_a_list_shows_an_instance_that_no_request_reaches():
    name = "x" * 240
    world = grant(world_of("6.9").add("instance", name), "project default viewer")
    assert [verdict(world, f"instance {name} {task}") for task in ("list", "info")] == ["allowed", "denied"]


def test_an_identitys_groups_are_filtered():
    world = world_of("6.9").group("g" * 250).identity("member", "g" * 250)
    assert verdict(world, "lxc auth identity group add tls/member probe", "boss") == "allowed"
