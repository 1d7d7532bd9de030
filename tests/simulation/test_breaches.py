"""Instances and profiles that break their project's restrictions, and what LXD then refuses."""

import pytest

from lxauth.simulation.restrictions.breaches import breaches
from lxauth.text.notes import Note, NoteKind
from tests.simulation.stored import ROOT, pairs, stored

R = "restricted=true"
ISOLATED = f"{R} .containers.privilege=isolated"
PATHS = f"{R} .devices.disk=allow .devices.disk.paths="
OLD = Note("the snapshot is too old", NoteKind.OLD_SNAPSHOT)


def found(world, settings, project="web"):
    """Each breach as `NAME: WHAT (KEY)`, with `?` after one that is not certain."""
    return [
        f"{one.entity.name}: {one.what} ({one.key.removeprefix('restricted')}){'' if one.certain else '?'}"
        for one in breaches(world.state, project, pairs(settings))
    ]


@pytest.mark.parametrize(
    ("config", "settings", "expected"),
    [
        ("security.privileged=true", "", None),
        ("security.privileged=true", R, "security.privileged=true (.containers.privilege)"),
        ("security.privileged=false limits.cpu=2 raw.qemu=x", R, None),
        ("security.nesting=1", f"{R} .containers.nesting=allow", None),
        ("security.syscalls.intercept.mknod=on", R, "security.syscalls.intercept.mknod=on (.containers.interception)"),
        ("raw.lxc=secret", R, "raw.lxc (.containers.lowlevel)"),
        ("raw.idmap=uid+1000+0", R, "raw.idmap (.idmap.uid)"),
        ("raw.idmap=uid+1000+0", f"{R} .idmap.uid=1000", None),
        (f"{ROOT} ci,type=disk,source=cloud-init:config t,type=tpm n,type=none", f"{R} .devices.disk=block", None),
        (f"{ROOT},io.threads=2", R, "disk device root (.virtual-machines.lowlevel)"),
        ("card,type=gpu", R, "gpu device card (.devices.gpu)"),
        ("d,type=disk,pool=slow,source=data,path=/d", R, None),
        ("d,type=disk,pool=slow,source=data,path=/d", f"{R} .devices.disk=block", "disk device d (.devices.disk)"),
        ("d,type=disk,source=/srv,path=/d", R, "disk device d (.devices.disk)"),
        ("d,type=disk,source=/srv,path=/d", f"{R} .devices.disk=allow", None),
        ("e,type=nic,network=br0", R, None),
        ("e,type=nic,parent=br0", R, "nic device e (.devices.nic)"),
        ("e,type=nic,network=br0", f"{R} .networks.access=br1", "nic device e (.networks.access)"),
    ],
)
def test_what_an_instance_has_itself(config, settings, expected):
    assert found(stored(app=config), settings) == ([f"app: {expected}"] if expected else [])


@pytest.mark.parametrize(
    ("source", "today", "tried", "expected"),
    [
        ("/srv/a/b", "/srv/a", "/srv/a", ""),
        ("/srv/a/b", "/srv/a", "/srv", ""),
        ("/srv/a/b", "/srv/a", "/mnt", "certain"),
        ("/srv/a/b", "/srv/a", "/srv/a/b", "doubt"),
        ("/srv/ab", "/srv/a", "/srv/a", "certain"),
        ("/srv/a", "", "/srv", "doubt"),
        ("/etc/ssl", "", "/srv", "certain"),
        ("/etc/ssl", "", "/etc/ssl", "doubt"),
        ("/srv/a", "/", "/", "doubt"),
    ],
)
def test_a_disk_from_the_host_is_known_only_by_the_folders_that_cover_it(source, today, tried, expected):
    world = stored(PATHS + today, app=f"d,type=disk,source={source},path=/d")
    line = "app: disk device d (.devices.disk.paths)"
    assert found(world, PATHS + tried) == {"": [], "certain": [line], "doubt": [f"{line}?"]}[expected]


def test_a_virtual_machine_has_its_own_low_level_keys():
    world = stored(vms=["app"], app="raw.qemu=x security.nesting=true")
    assert found(world, R) == ["app: raw.qemu (.virtual-machines.lowlevel)"]


def test_a_profile_is_named_once_whether_or_not_it_is_used():
    world = stored(default="security.nesting=true", large="raw.qemu=x", app="security.nesting=false")
    assert sorted(found(world, R)) == [
        "default: security.nesting=true (.containers.nesting)",
        "large: raw.qemu (.virtual-machines.lowlevel)",
    ]


@pytest.mark.parametrize(("version", "mark"), [("6.8", None), ("6.9", "?"), ("5.21.7", "")])
def test_a_container_must_get_its_isolation_from_somewhere(version, mark):
    world = stored(version=version, large="security.idmap.isolated=true", uses={"db": ["default", "large"]})
    line = f"app: no security.idmap.isolated=true (.containers.privilege){mark}"
    assert found(world, ISOLATED) == ([] if mark is None else [line])


@pytest.mark.parametrize(("version", "mark"), [("5.21.3", ""), ("5.21.7", None), ("6.9", None), ("6.10.0", "?")])
def test_only_some_versions_check_borrowed_profiles(version, mark):
    world = stored(version=version, project="lab", default="security.nesting=true")
    line = f"default: security.nesting=true (.containers.nesting){mark}"
    assert found(world, R, "lab") == ([] if mark is None else [line])


def test_an_old_snapshot_shows_no_breach():
    assert found(stored().set(gaps={"config": OLD}), ISOLATED) == []
