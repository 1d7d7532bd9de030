"""Verdicts and notes that turn on what a project, an instance or a pool holds."""

from dataclasses import replace

import pytest

from lxauth.errors import Unsupported
from tests.support.asking import decide, grant, notes, verdict, world_of


def test_case_80_moving_a_nesting_container_into_a_restricted_project_is_never_allowed():
    line = "lxc move db --project web --target-project vault"
    found = {
        version: verdict(world_of(version).as_old_snapshot(), line, "root") for version in ("6.9", "5.21.7", "6.10.0")
    }
    assert set(found.values()) == {"unknown"}
    found = {version: verdict(world_of(version), f"{line} -c security.nesting=true", "root") for version in found}
    assert found == {"6.9": "unknown", "5.21.7": "denied", "6.10.0": "denied"}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("web user.owner=ana", "allowed"),
        ("web restricted=true", "unknown"),
        ("web restricted.containers.nesting=block", "allowed"),
        ("vault restricted=false", "allowed"),
        ("vault restricted=true", "allowed"),
        ("vault restricted.snapshots=block", "allowed"),
        ("vault restricted.containers.nesting=allow", "allowed"),
        ("vault restricted.containers.privilege=isolated", "unknown"),
        ("vault restricted.devices.nic=block", "unknown"),
        ("vault restricted.networks.access=br0", "unknown"),
        ("vault restricted.devices.disk=allow restricted.devices.disk.paths=/srv", "allowed"),
        ("lab restricted=true", "denied"),
        ("web limits.instances=2", "allowed"),
        ("web limits.instances=1", "denied"),
        ("web limits.containers=1", "denied"),
        ("web limits.virtual-machines=0", "allowed"),
        ("web limits.networks=0", "allowed"),
        ("default limits.networks=1", "denied"),
        ("web limits.memory=1GiB", "unknown"),
        ("web limits.disk.pool.slow=1GiB", "unknown"),
        ("web features.images=false", "denied"),
        ("web features.networks=true", "denied"),
        ("web features.networks.zones=true", "allowed"),
        ("default features.networks.zones=false", "denied"),
    ],
)
def test_a_projects_new_settings_must_fit_its_contents(change, expected):
    assert verdict(world_of("6.9").as_old_snapshot(), f"lxc project set {change}", "root") == expected


@pytest.mark.parametrize(("value", "expected"), [("4GiB", "allowed"), ("", "allowed"), ("1GiB", "unknown")])
def test_only_a_lower_sum_is_in_doubt(value, expected):
    world = world_of("6.9").as_old_snapshot().configure("web", limits_memory="2GiB")
    assert verdict(world, f"lxc project set web limits.memory={value}", "root") == expected


@pytest.mark.parametrize(
    ("between", "expected"),
    [
        ("true", "allowed"),
        ("lxc init --empty c --project p", "unknown"),
        ("lxc profile create q --project p", "unknown"),
    ],
)
def test_a_script_may_restrict_the_project_that_it_has_just_made(between, expected):
    script = f"lxc project create p; {between}; lxc project set p restricted=true features.images=false"
    assert world_of("6.9").inspector.check(["tls/root", script]).verdict == expected


def attached(world):
    """Return the world with volume `data` of project `web` attached to `app`, and to no other instance."""
    volume, app = world.find("volume data pool=slow project=web"), world.find("instance app project=web")
    return world.set(uses={**world.state.uses, volume.ref: (app,)})


@pytest.mark.parametrize(("version", "expected"), [("5.21.7", "allowed"), ("6.9", "unknown")])
def test_info_lists_the_snapshots_of_attached_volumes(version, expected):
    world = attached(world_of(version))
    assert verdict(world, "lxc info app --project web", "tenant") == expected
    assert verdict(world, "lxc info db --project web", "tenant") == "allowed"
    assert verdict(world.shelve("storage_volume_snapshot", []), "lxc info app --project web", "tenant") == "allowed"


def test_info_may_need_the_view_of_an_attached_volume():
    views = ("project web can_view", "instance app can_view project=web")
    world = attached(world_of("6.10.0", *views))
    assert verdict(world, "lxc info app --project web") == "unknown"
    grant(world, *views, "volume data can_view pool=slow project=web")
    assert verdict(world, "lxc info app --project web") == "allowed"


@pytest.mark.parametrize("version", ["6.9", "6.10.2"])
def test_copied_aliases_may_replace_those_that_are_there(version):
    rights = [f"project web {right}" for right in ("can_view", "can_create_images", "can_create_image_aliases")]
    world, line = world_of(version, *rights), "lxc image copy ubuntu:24.04 local: --copy-aliases --target-project web"
    assert verdict(world, line) == "unknown"
    assert verdict(grant(world, *rights, "alias base can_delete project=web"), line) == "allowed"
    assert verdict(grant(world, *rights).shelve("image_alias", []), line) == "allowed"


@pytest.mark.parametrize(("version", "expected"), [("preview", "denied"), ("6.10.0", "unknown")])
def test_a_restricted_certificate_may_see_a_registry_in_the_release(version, expected):
    world = world_of(version)
    assert verdict(world, "lxc image registry show ubuntu", "tenant") == expected
    assert verdict(world, "lxc image registry show ubuntu") == "denied"


@pytest.mark.parametrize(("version", "expected"), [("preview", "allowed"), ("6.10.1", "unknown")])
def test_the_release_may_ask_for_the_view_of_a_copied_image(version, expected):
    rights = ("project web can_view", "project web can_create_images")
    world, line = world_of(version, *rights), "lxc image copy local:base local: --project vault --target-project web"
    assert verdict(world, line) == expected
    assert verdict(grant(world, *rights, "project vault viewer"), line) == "allowed"


@pytest.mark.parametrize(
    ("command", "setting"),
    [
        ("config set app security.protection.shift=true", {"restricted_containers_lowlevel": "allow"}),
    ],
)
@pytest.mark.parametrize(("earlier", "fixed"), [("6.10.3", "6.10.4"), ("5.21.11", "5.21.12")])
def test_a_later_security_release_may_refuse_more_in_a_restricted_project(earlier, fixed, command, setting):
    line = f"lxc {command} --project vault"
    assert verdict(world_of(earlier).add("network", "own", project="vault"), line, "root") == "allowed"
    world = world_of(fixed).add("network", "own", project="vault")
    assert verdict(world, line, "root") == "unknown"
    assert verdict(world, "lxc config set app limits.cpu=2 --project vault", "root") == "allowed"
    assert verdict(world.configure("vault", **setting), line, "root") == "allowed"


def test_an_alias_url_may_name_the_type_of_image():
    world = world_of("6.10.1", "project web can_view", "alias base can_view project=web")
    url = "/1.0/images/container/aliases/base?project=web"
    assert verdict(world, f"{url} can_view") == "allowed"
    with pytest.raises(Unsupported, match="each type of image"):
        decide(world, f"GET {url}")
    world.set(server=replace(world.state.server, extensions=world.state.server.extensions | {"image_alias_types"}))
    assert [verdict(world, f"{method} {url}") for method in ("GET", "DELETE")] == ["allowed", "denied"]


@pytest.mark.parametrize(
    ("command", "conflict"),
    [
        ("init --empty app --project web", "instance app (project web) exists"),
        ("rename app db --project web", "instance db (project web) exists"),
        ("snapshot app monday --project web", "instance_snapshot app/monday (project web) exists"),
        ("profile create large --project lab", "profile large (project default) exists"),
        ("storage delete fast", "storage_pool fast is in use"),
        ("project delete web", "project web is in use"),
        ("init --empty new --project web", ""),
        ("snapshot app monday --reuse --project web", ""),
        ("copy app db --refresh --project web", ""),
        ("project delete web --force", ""),
    ],
)
def test_a_taken_name_or_an_entity_in_use_is_authorized_with_a_note(command, conflict):
    world = world_of("6.9")
    assert verdict(world, f"lxc {command}", "root") == "allowed"
    found = notes(world, f"lxc {command}", "root")
    assert f"the command fails while {conflict}" in found if conflict else "the command fails" not in found
