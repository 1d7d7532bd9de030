"""What a project's settings hold against a request by itself, where the configs that it holds are not known.

`tests/live/test_restrictions.py` asks real LXD the same.
"""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lxauth
from lxauth.access.paths.host import opens_host
from lxauth.errors import UsageError
from lxauth.session.sources import model_for
from lxauth.simulation.api.request import Request
from lxauth.simulation.restrictions.checks import ProjectCheck, project_obstacles
from lxauth.simulation.restrictions.table import RESTRICTIONS
from lxauth.text.notes import Note
from lxauth.words.names import Names
from lxauth.words.phrase import parse_phrase
from tests.simulation.stored import ROOT, stored
from tests.support.worlds import World

R = "restricted=true"
APP, PROFILE, WEB = "instance app project=web", "profile large project=web", "project web"
VOLUME = "storage_volume data pool=slow type=custom project=web"
CREATE, UPDATE, MOVE = ProjectCheck.INSTANCE_CREATE, ProjectCheck.INSTANCE_UPDATE, ProjectCheck.INSTANCE_MOVE
EMPTY = {"source": {"type": "none"}}


def world(settings="", version="6.9", project="web", base=None):
    """The demo, whose project `web` has two containers. A key that starts with a dot is one of `restricted`'s."""
    made = base or World(version).as_old_snapshot()
    pairs = (pair.split("=") for pair in settings.split())
    named = {"restricted" + key if key.startswith(".") else key: value for key, value in pairs}
    known = made.state.project_settings
    return made.set(project_settings={**known, project: {**known[project], **named}})


def obstacles(made, check, words, body=None, unshown="", sees_all=True, **query):
    names = Names(made.state, model_for(made.state), "default", lambda entity: sees_all)
    target = names.target(parse_phrase(words.split()))
    path = "/1.0/storage-pools/slow/volumes" if check.name.startswith(("VOLUME", "POOL")) else "/1.0"
    request = Request("POST", path, {"project": target.project.name, **query}, body or {}, unshown)
    return list(project_obstacles(names, check, request, target))


def outcome(made, *arguments, **options):
    """Each certain obstacle as its fix, with `!` if the fixes together open the host, and `?` for an uncertain one."""
    found = obstacles(made, *arguments, **options)
    settings = [one.setting for one in found if one.certain and one.setting.needed_value]
    fixes = [
        f"{one.setting.key.removeprefix('restricted')}={one.setting.needed_value}" if one.certain else "?"
        for one in found
    ]
    return " ".join(fixes) + "!" * opens_host(made.state, settings)


def device(text):
    return {"devices": {"d": dict(pair.split("=") for pair in text.split())}}


@pytest.mark.parametrize(
    ("settings", "config", "expected"),
    [
        ("", {"security.privileged": "true", "volatile.uuid": "x"}, ""),
        ("restricted=false .containers.nesting=block", {"security.nesting": "true"}, ""),
        (f"{R} limits.memory=1GiB", {"user.note": "x", "security.nesting": "false", "\0key": "\0value"}, ""),
        (R, {"security.nesting": "ON"}, ".containers.nesting=allow"),
        (R, {"security.privileged": "true"}, ".containers.privilege=allow!"),
        (
            f"{R} .containers.privilege=isolated",
            {"security.idmap.isolated": "false"},
            ".containers.privilege=unprivileged",
        ),
        (
            f"{R} .containers.privilege=isolated",
            {"security.idmap.isolated": "false", "security.privileged": "true"},
            ".containers.privilege=allow!",
        ),
        (R, {"security.syscalls.intercept.mount": "true"}, ".containers.interception=allow"),
        (
            f"{R} .containers.interception=allow",
            {"security.syscalls.intercept.mount.shift": "false"},
            ".containers.lowlevel=allow!",
        ),
        (R, {"raw.lxc": "x", "raw.apparmor": "x"}, ".containers.lowlevel=allow!"),
        (R, {"raw.lxc": ""}, "?"),
        (R, {"raw.qemu": "x"}, ""),
        (R, {"raw.idmap": "both 1000 1000\nuid 5-6 5-6"}, ".idmap.uid=1000,5-6 .idmap.gid=1000"),
        (f"{R} .idmap.uid=1000-1005", {"raw.idmap": "uid 1001-1005 1-5"}, ""),
        (f"{R} .idmap.uid=1,2", {"raw.idmap": "uid 1-2 1-2"}, ".idmap.uid=1,2,1-2"),
        (R, {"raw.idmap": "uid 0 0"}, ".idmap.uid=0!"),
        (f"{R} .containers.lowlevel=allow", {"raw.idmap": "uid 0 0"}, ""),
        (R, {"volatile.eth0.hwaddr": "x", "volatile.uuid": ""}, ""),
        ("limits.instances=9", {"volatile.uuid": "x"}, ".containers.lowlevel=allow!"),
        ("limits.memory=4GiB", {"limits.cpu": "64"}, ""),
        ("limits.memory=4GiB", {"limits.memory": "4GiB"}, "?"),
        ("limits.memory=4GiB", {"limits.memory": "\0value"}, "?"),
        ("limits.memory=4GiB", {"limits.memory": "4295MB"}, "limits.memory=None"),
        ("limits.memory=4GiB", {"limits.memory": "10%"}, "limits.memory=None"),
        ("limits.memory=4GiB limits.cpu=4", {"limits.memory": "", "limits.cpu": "1"}, "?"),
    ],
)
def test_an_instances_config(settings, config, expected):
    assert outcome(world(settings), UPDATE, APP, {"config": config}) == expected


def test_a_profile_is_judged_as_both_types():
    body = {"config": {"raw.apparmor": "x"}}
    both = ".containers.lowlevel=allow .virtual-machines.lowlevel=allow!"
    assert outcome(world(R), ProjectCheck.PROFILE_UPDATE, PROFILE, body) == both
    assert outcome(world(R, "6.5"), ProjectCheck.PROFILE_UPDATE, PROFILE, body) == ".containers.lowlevel=allow!"
    assert outcome(world(R), ProjectCheck.PROFILE_CREATE, WEB, body) == ""


PATHS = f"{R} .devices.disk=allow .devices.disk.paths=/srv/a"


@pytest.mark.parametrize(
    ("settings", "options", "expected"),
    [
        ("", "type=gpu", ""),
        (R, "type=gpu", ".devices.gpu=allow"),
        (R, "type=proxy", ".devices.proxy=allow!"),
        (R, "type=tpm", ""),
        (R, "type=disk pool=slow source=data path=/d", ""),
        (f"{R} .devices.disk=block", "type=disk pool=slow source=data path=/d", ".devices.disk=managed"),
        (f"{R} .devices.disk=block", "type=disk pool=slow path=/", ""),
        (f"{R} .devices.disk=block", "type=disk source=cloud-init:config", ""),
        (R, "type=disk source=/srv/b/ path=/d", ".devices.disk.paths=/srv/b .devices.disk=allow"),
        (R, "type=disk source=/srv/../etc path=/d", ".devices.disk.paths=/etc .devices.disk=allow!"),
        (R, "type=disk source=/ path=/d", ".devices.disk.paths=/ .devices.disk=allow!"),
        (R, "type=disk source=/srv/a,/etc path=/d", ".devices.disk.paths=None .devices.disk=None"),
        (R, "type=disk source=ceph:a/b path=/d", ".devices.disk.paths=None .devices.disk=None"),
        (f"{R} .devices.disk.paths=/srv,/etc", "type=disk source=/srv/b path=/d", ".devices.disk=allow!"),
        (f"{R} .devices.disk=allow", "type=disk source=/etc path=/d", ""),
        (PATHS, "type=disk source=/srv/a/b path=/d", ""),
        (PATHS, "type=disk source=/srv/ab path=/d", ".devices.disk.paths=/srv/a,/srv/ab"),
        (PATHS, "source=/srv/ab", "?"),
        (PATHS, "source=/srv/a/b readonly=true", ""),
        (R, "type=disk pool=slow source=data io.threads=2", ".virtual-machines.lowlevel=allow!"),
        (R, "type=nic network=br0", ""),
        (R, "type=nic nictype=p2p", ".devices.nic=allow"),
        (f"{R} .devices.nic=block", "type=nic network=br0", ".devices.nic=managed"),
        (f"{R} .networks.access=br1", "type=nic parent=br0", ".devices.nic=allow .networks.access=br1,br0"),
        (f"{R} .networks.access=br1", "network=br0", ".networks.access=br1,br0"),
        (f"{R} .networks.access=br1", "type=nic network=\0name", "?"),
        (R, "ipv4.address=10.0.0.2 size=1GiB", ""),
        ("limits.disk=1GiB", "size=2GiB", "limits.disk=None"),
        ("limits.disk=1GiB", "size=1GiB", "?"),
        ("limits.disk=1GiB", "type=disk pool=slow source=data path=/d", ""),
        ("limits.disk.pool.slow=1GiB", "type=disk pool=fast path=/", ""),
        ("limits.disk.pool.slow=1GiB", "type=disk pool=slow path=/", "limits.disk.pool.slow=None"),
    ],
)
def test_a_device(settings, options, expected):
    assert outcome(world(settings), UPDATE, APP, device(options)) == expected


def copy(source="app", **more):
    return {"source": {"type": "copy", "source": source, **more}}


@pytest.mark.parametrize(
    ("settings", "body", "expected"),
    [
        (f"{R} limits.instances=3 limits.virtual-machines=0", EMPTY, ""),
        ("limits.instances=2", EMPTY, "limits.instances=3"),
        ("limits.instances=1 limits.containers=2", copy(), "limits.instances=3 limits.containers=3"),
        ("limits.containers=2 limits.virtual-machines=1", EMPTY | {"type": "virtual-machine"}, ""),
        ("limits.virtual-machines=0", EMPTY | {"type": "virtual-machine"}, "limits.virtual-machines=1"),
        ("limits.virtual-machines=0", {"source": {"type": "image", "alias": "base"}}, "?"),
        ("limits.cpu=4", EMPTY, "?"),
        ("limits.cpu=4", EMPTY | {"profiles": []}, "limits.cpu=None"),
        (R, copy(), ""),
        (R, copy() | {"config": {"volatile.uuid": "x"}}, ""),
        (R, EMPTY | {"config": {"volatile.uuid": "x"}}, ".containers.lowlevel=allow!"),
        (R, copy("app/monday"), "?"),
        (R, copy("db", project="default"), "?"),
        (R, copy("db", project="vault"), ""),
        (f"{R} .devices.nic=block", copy("db", project="vault"), "?"),
        ("", copy(project="default"), ""),
        (f"{R} features.profiles=", EMPTY, "?"),
        (R, {"source": {"type": "migration", "mode": "pull"}}, "=None ?"),
    ],
)
def test_a_new_instance(settings, body, expected):
    assert outcome(world(settings), CREATE, WEB, body) == expected


ISOLATED = f"{R} .containers.privilege=isolated"
ARRIVAL = {"migration": True, "project": "web"}


@pytest.mark.parametrize(
    ("settings", "check", "words", "body", "later"),
    [
        ("limits.instances=2", MOVE, "instance db", ARRIVAL, "limits.instances=3"),
        (R, MOVE, "instance app", ARRIVAL, ".snapshots=allow ?"),
        (R, MOVE, APP, {"migration": True, "config": {"security.nesting": "true"}}, ".containers.nesting=allow"),
        (R, CREATE, WEB, copy(project="vault"), ".snapshots=allow ?"),
        (R, UPDATE, APP, {"restore": "monday"}, "?"),
        (ISOLATED, CREATE, WEB, EMPTY, "?"),
        (ISOLATED, CREATE, WEB, EMPTY | {"profiles": []}, ".containers.privilege=unprivileged"),
        ("limits.disk.pool.slow=1GiB", ProjectCheck.VOLUME_CREATE, WEB, {}, "limits.disk.pool.slow=None"),
        ("limits.disk=1GiB", ProjectCheck.VOLUME_MOVE, VOLUME.replace("web", "default"), {"project": "web"}, "?"),
    ],
)
def test_what_only_the_snap_of_6_9_refuses_is_uncertain(settings, check, words, body, later):
    versions = ("6.8", "6.9", "5.21.7", "main", "6.10.0")
    found = [outcome(world(settings, version), check, words, body) for version in versions]
    assert found == ["", " ".join("?" for _ in later.split()), later, later, later]
    assert all("the snap of LXD 6.9" in obstacle.text for obstacle in obstacles(world(settings), check, words, body))


def test_what_every_build_of_6_9_refuses_stays_certain():
    body = copy(project="vault") | {"config": {"security.nesting": "true"}}
    assert outcome(world(R), CREATE, WEB, body) == ".containers.nesting=allow ? ?"


def test_a_copy_without_its_snapshots_needs_no_setting_for_them():
    body = {"source": copy(project="vault")["source"] | {"instance_only": True}}
    assert outcome(world(R, "5.21.7"), CREATE, WEB, body) == ""


OVN = f"{R} features.networks=true .networks.uplinks=up"
SUBNETS = f"{OVN} .networks.subnets=up:192.0.2.0/28"


@pytest.mark.parametrize(
    ("settings", "config", "expected"),
    [
        (OVN, {}, ""),
        (f"{R} features.networks=true", {}, ".networks.uplinks=None"),
        (f"{R} limits.networks=0", {}, ""),
        (f"{OVN} limits.networks=0", {}, "limits.networks=1"),
        (f"{OVN} .networks.access=a", {}, ".networks.access=a,new"),
        (OVN, {"network": "other"}, ".networks.uplinks=up,other"),
        (OVN, {"ipv4.address": "10.0.0.1/24"}, ""),
        (SUBNETS, {"ipv4.address": "192.0.2.9/29"}, ""),
        (SUBNETS, {"ipv4.address": "10.0.0.1/24", "ipv4.nat": "true"}, ""),
        (SUBNETS, {"ipv6.address": "fd00::1/64"}, ".networks.subnets=up:192.0.2.0/28,up:fd00::/64"),
        (f"{OVN} limits.networks.uplink_ips.ipv4.up=3", {}, "?"),
    ],
)
def test_a_new_network(settings, config, expected):
    assert outcome(world(settings), ProjectCheck.NETWORK_CREATE, WEB, {"name": "new", "config": config}) == expected


@pytest.mark.parametrize(
    ("settings", "address", "expected"),
    [
        (SUBNETS, "192.0.2.3", ""),
        (SUBNETS, "0.0.0.0", ""),
        (SUBNETS, "192.0.2.99", "?"),
        (f"{OVN} limits.networks.uplink_ips.ipv4.up=0", "192.0.2.3", "limits.networks.uplink_ips.ipv4.up=1"),
        (f"{OVN} limits.networks.uplink_ips.ipv4.up=0", "fd00::1", ""),
    ],
)
def test_a_listen_address(settings, address, expected):
    made, body = world(settings).add("network", "own", project="web"), {"listen_address": address}
    assert outcome(made, ProjectCheck.LISTEN_ADDRESS_CREATE, "network own project=web", body) == expected


@pytest.mark.parametrize(("name", "expected"), [("a.b", ""), ("c.a.b", ""), ("ca.b", ".networks.zones=a.b,ca.b")])
def test_a_zone(name, expected):
    made = world(f"{R} features.networks.zones=true .networks.zones=a.b")
    assert outcome(made, ProjectCheck.ZONE_CREATE, WEB, {"name": name}) == expected


def test_a_borrowed_volume_is_judged_by_default():
    borrowed = VOLUME.replace("web", "lab")
    assert outcome(world(R, project="lab"), ProjectCheck.SNAPSHOT_CREATE, borrowed) == ""
    (found,) = obstacles(world(R, project="default"), ProjectCheck.SNAPSHOT_CREATE, borrowed)
    assert found.text == "project default blocks snapshots (restricted.snapshots=block)"


def test_a_cluster_target():
    made = world(f"{R} .cluster.groups=a").add("cluster_group", "a", "b", project=None)
    made.add("cluster_member", "node1", "node2", project=None)
    assert outcome(made, CREATE, WEB, EMPTY, target="@b") == ""
    made.set(server=replace(made.state.server, clustered=True))
    target, group = obstacles(made, CREATE, WEB, EMPTY, target="@b")
    assert target.unless.entitlement == "can_override_cluster_target_restriction"
    assert (group.unless, group.setting.needed_value) == (None, "a,b")
    assert outcome(made, CREATE, WEB, EMPTY, target="node2") == ".cluster.target=allow ?"
    assert outcome(world("restricted=false", base=made), CREATE, WEB, EMPTY, target="@b") == "?"
    assert (
        outcome(world(f"{R} .cluster.groups=a,b", base=made), CREATE, WEB, EMPTY, target="node2")
        == ".cluster.target=allow"
    )


@pytest.mark.parametrize(
    ("settings", "target", "expected"),
    [
        (".cluster.groups=a", "", "allowed"),
        (".cluster.groups=idle", "", "denied"),
        (".cluster.groups=idle,b", "", "allowed"),
        ("", "@idle", "denied"),
        ("", "@b", "allowed"),
        (".cluster.groups=a", "@b", "denied"),
        (".cluster.groups=a", "@both", "allowed"),
        (".cluster.groups=a", "node2", "allowed"),
        (f"{R} .cluster.groups=a", "node2", "denied"),
        (f"{R} .cluster.groups=a", "node1", "allowed"),
    ],
)
def test_a_new_instance_needs_a_member_of_the_allowed_groups(settings, target, expected, tmp_path):
    groups = {"a": ("node1",), "b": ("node2",), "both": ("node1", "node2"), "idle": ()}
    made = (
        world(settings)
        .add("cluster_group", *groups, project=None)
        .add("cluster_member", "node1", "node2", project=None)
    )
    made.set(server=replace(made.state.server, clustered=True), cluster_groups=groups)
    question = ["tls/root-laptop", "lxc", "init", "--empty", "new", "--project", "web", f"--target={target}"]
    with lxauth.open_snapshot(made.save(tmp_path / "snapshot.json")) as inspector:
        assert inspector.check(question).verdict == expected
    assert made.set(cluster_groups=None).inspector.check(question).verdict != (
        "allowed" if expected == "denied" else "denied"
    )


@pytest.mark.parametrize(
    ("version", "member", "expected"),
    [("6.9", "node1", "limits.instances=3"), ("6.9", "node2", "?"), ("5.21.7", "node2", "limits.instances=3")],
)
def test_a_copy_from_another_member_may_go_unchecked(version, member, expected):
    made = world("limits.instances=2", version).add("cluster_member", "node1", "node2", project=None)
    made.shelve("storage_volume", [one._replace(location=member) for one in made.state.inventory["storage_volume"]])
    made.set(server=replace(made.state.server, clustered=True, name="node1"))
    assert outcome(made, CREATE, WEB, copy()) == expected


def test_an_editor_is_doubted_only_where_a_setting_could_refuse():
    assert outcome(world(), UPDATE, APP, unshown="an editor") == ""
    opened = " ".join(f"{key}=allow" for key, row in RESTRICTIONS.items() if row.levels)
    assert outcome(world(f"{R} {opened}"), UPDATE, APP, unshown="an editor") == ""
    (doubt,) = obstacles(world(f"{R} {opened} .devices.gpu=block limits.cpu=4"), UPDATE, APP, unshown="an editor")
    assert doubt.text == "project web may refuse this because of restricted.devices.gpu=block, limits.cpu=4: an editor"


def test_any_limit_guards_the_volatile_keys_of_a_backup():
    (doubt,) = obstacles(world("limits.instances=9"), CREATE, WEB, unshown="a file")
    assert doubt.is_about_details and "restricted.containers.lowlevel" in doubt.text


def test_a_partial_view_of_the_instances():
    def partial(settings):
        return world(settings).set(gaps={**world().state.gaps, "instance": Note("some are hidden")})

    assert outcome(partial("limits.instances=3"), CREATE, WEB, EMPTY, sees_all=False) == "?"
    assert outcome(partial("limits.instances=3"), CREATE, WEB, EMPTY) == ""
    assert outcome(partial("limits.instances=2"), CREATE, WEB, EMPTY, sees_all=False) == "limits.instances=3"


def test_settings_that_cannot_be_read():
    made = World()
    made.set(project_settings={**made.state.project_settings, "web": None})
    assert outcome(made, UPDATE, APP, {"config": {"user.note": "x"}}) == ""
    (doubt,) = obstacles(made, ProjectCheck.SNAPSHOT_CREATE, APP)
    assert not doubt.certain and "restricted.snapshots" in doubt.text and "does not show" in doubt.text


def test_a_snapshot_without_limits():
    made = world(R).set(has_limits=False)
    (doubt,) = obstacles(made, CREATE, WEB, EMPTY)
    assert not doubt.certain and "take a new snapshot" in doubt.text
    assert outcome(made, UPDATE, APP, {"config": {"user.note": "x"}}) == ""
    assert outcome(made, ProjectCheck.SNAPSHOT_CREATE, APP) == ".snapshots=allow"


_WORDS = st.sampled_from(
    [
        *("config", "devices", "profiles", "source", "type", "copy", "image", "migration", "nic", "disk", "path"),
        *("pool", "size", "network", "name", "/", "9GiB", "true", "raw.idmap", "limits.cpu", "listen_address"),
    ]
) | st.text(max_size=4)
_JSON = st.recursive(
    st.none() | st.integers() | _WORDS,
    lambda part: st.lists(part, max_size=2) | st.dictionaries(_WORDS, part, max_size=3),
    max_leaves=6,
)
_STRICT = world(f"{SUBNETS} limits.cpu=1 limits.disk=1GiB limits.containers=2", "main")
_STORED = stored(
    f"{R} limits.cpu=3 limits.disk=1GiB", "main", default=f"limits.cpu=1 {ROOT},size=1MiB", sizes={"data": "1MiB"}
)


@given(st.sampled_from([_STRICT, _STORED]), st.sampled_from(ProjectCheck), st.dictionaries(_WORDS, _JSON, max_size=4))
def test_a_body_of_any_shape_gets_a_clear_error_or_at_most_one_doubt(made, check, body):
    try:
        found = obstacles(made, check, APP, body)
    except UsageError as error:
        assert "in the request's body" in error.message
    else:
        assert all(one.certain == bool(one.setting or one.is_breach) for one in found)
        assert sum(not one.certain for one in found) <= 1


@pytest.mark.parametrize(
    ("command", "setting", "fixes"),
    [
        ("snapshot app", "restricted.snapshots=block", ["restricted.snapshots=allow"]),
        ("export app", "restricted.backups=block", ["restricted.backups=allow"]),
        (
            "config device add app d disk source=/srv/d path=/d",
            "restricted.devices.disk=managed",
            ["restricted.devices.disk.paths=/srv/d", "restricted.devices.disk=allow"],
        ),
        ("init --empty new", "limits.instances=2", ["limits.instances=3"]),
    ],
)
def test_an_operator_is_told_which_setting_refuses(cli, tmp_path, command, setting, fixes):
    made = world(f"{R} limits.instances=2").group("g", "project web operator").identity("u", "g")
    answer = cli(f"why tls/u --snapshot {made.save(tmp_path / 'world.json')} -- lxc {command} --project web")
    assert answer.code == 1
    assert setting in answer.out
    assert all("lxc project set web" in answer.out and fix in answer.out for fix in fixes)
