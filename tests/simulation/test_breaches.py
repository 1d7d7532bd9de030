"""Instances and profiles that break their project's restrictions, and what LXD then refuses."""

import pytest

from lxauth.actions.question import parse_question
from lxauth.simulation.restrictions.breaches import breaches
from lxauth.state.needs import Needs
from lxauth.state.state import State
from lxauth.text.notes import Note
from tests.simulation.stored import ROOT, pairs, stored
from tests.support.asking import notes, verdict

R = "restricted=true"
ISOLATED = f"{R} .containers.privilege=isolated"
PATHS = f"{R} .devices.disk=allow .devices.disk.paths="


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
    assert found(stored().as_old_snapshot(), ISOLATED) == []


NESTING = "security.nesting=true"
NAMED = "instance app has security.nesting=true, which breaks restricted.containers.nesting=block in project web"
CHECKED = [
    "init --empty new",
    "launch base new",
    "import backup.tar.gz new",
    "copy db new",
    "copy app/monday new",
    "copy db new --project vault --target-project web",
    "config set db user.note=x",
    "config set app user.note=x",
    "config edit db",
    "config device add db d none",
    "profile add db large",
    "profile set large user.note=x",
    "profile edit large",
    "project set web user.note=x",
]
CHECKED_LATELY = [
    "move db --storage slow",
    "move db new --project vault --target-project web",
    "storage volume create slow more",
    "storage volume set slow data user.note=x",
    "storage volume move slow/data fast/data",
]


def in_web(line):
    return f"lxc {line}" if "--project" in line or line.startswith("query") else f"lxc {line} --project web"


def ask(world, line):
    return verdict(world, in_web(line), "root")


@pytest.mark.parametrize("version", ["5.21.7", "6.9"])
@pytest.mark.parametrize("line", CHECKED)
def test_case_93_a_breach_stops_each_change_and_is_named(version, line):
    world = stored(R, version, app=NESTING)
    assert ask(world, line) == "denied"
    assert NAMED in notes(world, in_web(line), "root")
    assert ask(stored(R, version), line) != "denied"
    assert ask(world.as_old_snapshot(), line) == ask(stored(R, version).as_old_snapshot(), line) != "denied"


@pytest.mark.parametrize("line", CHECKED_LATELY)
def test_older_versions_check_no_move_and_no_volume(line):
    verdicts = [ask(stored(R, version, app=NESTING), line) for version in ("6.8", "6.9", "5.21.7")]
    assert verdicts == ["allowed", "unknown", "denied"]


@pytest.mark.parametrize(
    "line",
    [
        "start app",
        "snapshot app",
        "rename app new",
        "delete app",
        "rebuild --empty app",
        "profile create new",
        "copy app new --project web --target-project default --instance-only",
        """query -X POST -d '{"migration": true}' /1.0/instances/app?project=web""",
        "config unset app security.nesting",
        "config set app security.nesting=false",
        """query -X PUT -d '{"profiles": ["default"]}' /1.0/instances/app?project=web""",
        "project set web restricted.containers.nesting=allow",
        "project unset web restricted",
    ],
)
def test_a_request_that_lxd_does_not_check_or_that_mends_the_breach_is_allowed(line):
    assert ask(stored(f"{R} .snapshots=allow", app=NESTING), line) == "allowed"


@pytest.mark.parametrize(
    ("configs", "line", "expected"),
    [
        ({"app": NESTING, "db": NESTING}, "config unset app security.nesting", "denied"),
        ({"app": NESTING}, "config edit app", "unknown"),
        ({"app": NESTING}, "restore app monday", "unknown"),
        ({"db": NESTING}, "restore app monday", "denied"),
        ({"app": "raw.lxc=x"}, "config unset app raw.lxc", "allowed"),
        ({"app": "raw.lxc=x"}, "config set app raw.lxc=", "denied"),
        ({"large": "raw.lxc=x"}, "profile unset large raw.lxc", "denied"),
        ({"large": NESTING}, "profile unset large security.nesting", "allowed"),
        ({"app": "d,type=disk,source=/srv,path=/d"}, "config device remove app d", "allowed"),
        ({"app": "d,type=disk,source=/srv,path=/d"}, "config device set app d readonly=true", "denied"),
        ({"app": "e,type=nic,parent=br0"}, "network detach br0 app", "allowed"),
        ({"app": "e,type=nic,parent=br0"}, "config device set app e network=br0 parent=", "allowed"),
        ({"app": "d,type=disk,pool=slow,source=data"}, "config device set app d pool= source=/etc", "denied"),
    ],
)
def test_whether_a_request_mends_the_breaches(configs, line, expected):
    assert ask(stored(R, **configs), line) == expected


@pytest.mark.parametrize(
    ("settings", "config", "change", "expected"),
    [
        ("", NESTING, "restricted=true", "denied"),
        ("", "", "restricted=true", "allowed"),
        ("", NESTING, "restricted=true restricted.containers.nesting=allow", "allowed"),
        ("", NESTING, "restricted.containers.nesting=block", "allowed"),
        (f"{R} .containers.nesting=allow", NESTING, "restricted.containers.nesting=block", "denied"),
        (R, "e,type=nic,network=br0", "restricted.networks.access=br0", "allowed"),
        (R, "e,type=nic,network=br0", "restricted.devices.nic=block", "denied"),
        (R, "", "restricted.containers.privilege=isolated", "denied"),
        (f"{R} .devices.disk=allow", "d,type=disk,source=/srv/a", "restricted.devices.disk.paths=/srv", "unknown"),
        (f"{PATHS}/", "d,type=disk,source=/srv/a", "restricted.backups=allow", "allowed"),
    ],
)
def test_case_93_a_projects_new_restrictions_must_fit_its_instances(settings, config, change, expected):
    world = stored(settings, app=config)
    assert ask(world, f"project set web {change}") == expected
    assert ("instance app has" in notes(world, f"lxc project set web {change}", "root")) == (expected != "allowed")


@pytest.mark.parametrize(
    ("change", "expected"), [("restricted=true", "allowed"), ("restricted.backups=block", "denied")]
)
def test_an_older_version_checks_the_instances_only_when_a_restriction_changes(change, expected):
    assert ask(stored(version="6.5", app=NESTING), f"project set web {change}") == expected


def test_a_projects_settings_from_an_editor_are_in_doubt():
    assert ask(stored(), "project edit web") == "unknown"
    assert ask(stored().as_old_snapshot(), "project edit web") == "allowed"


@pytest.mark.parametrize("verb", ["copy", "move"])
@pytest.mark.parametrize(
    ("config", "flags", "expected"),
    [
        ("", "", "allowed"),
        (NESTING, "", "denied"),
        (NESTING, "-c security.nesting=false", "allowed"),
        ("d,type=disk,source=/srv,path=/d", "", "denied"),
    ],
)
def test_an_instance_brings_its_own_config_from_another_project(verb, config, flags, expected):
    world = stored(R, elsewhere={"instance db": config, "profile default": "security.privileged=true"})
    assert ask(world, f"{verb} db new {flags} --project default --target-project web") == expected


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("init --empty new", "allowed"),
        ("init --empty new -p large", "denied"),
        ("init --empty new -p large --vm", "allowed"),
        ("launch base new", "unknown"),
        ("launch base new -p default", "allowed"),
        ("profile remove app default", "denied"),
        ("profile add app large", "allowed"),
        ("query -X PUT -d {} /1.0/profiles/default?project=web", "denied"),
    ],
)
def test_a_profile_may_give_the_isolation(line, expected):
    assert ask(stored(ISOLATED, default="security.idmap.isolated=true"), line) == expected


def obstacles(world, line):
    question = parse_question(["tls/root", *in_web(line).split()])
    found = world.inspector.session.ask(Needs(), lambda context: context.question(question).action.obstacles)
    return [obstacle for obstacle in found if obstacle.powers is None]


def test_a_breach_is_marked_and_proposes_no_looser_setting():
    refusal, breach = obstacles(stored(R, app=NESTING), "config set db security.privileged=true")
    assert (refusal.is_breach, refusal.setting.key) == (False, "restricted.containers.privilege")
    assert (breach.is_breach, breach.certain, breach.setting) == (True, True, None)


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        ("lxc list", "denied"),
        ("lxc config unset app security.nesting --project web", "unknown"),
        ("lxc delete app --project web", "unknown"),
        ("lxc delete app --project vault", "denied"),
        ("lxc project set web restricted=false", "allowed"),
    ],
)
def test_a_scripts_earlier_commands_may_mend_a_breach(first, expected):
    script = f"{first}; lxc init --empty new --project web"
    assert stored(R, app=NESTING).inspector.check(["tls/root", script]).verdict == expected


def test_configs_that_were_not_all_read_settle_nothing():
    world = stored(app=NESTING)
    world.set(gaps={"config": Note("a member is offline")})
    assert ask(world, "project set web restricted=true") == "unknown"
    assert "a member is offline" in notes(world, "lxc project set web restricted=true", "root")


@pytest.mark.parametrize("settings", ["", "limits.instances=9"])
@pytest.mark.parametrize("line", [*CHECKED, *CHECKED_LATELY, "project set web limits.instances=5"])
def test_a_project_with_no_restriction_and_no_total_needs_no_configs(monkeypatch, settings, line):
    world = stored(settings)
    monkeypatch.delattr(State, "configs")
    monkeypatch.delattr(State, "disk_sizes")
    assert ask(world, line) != "denied"
