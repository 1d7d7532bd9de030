"""The totals of `limits.*`. `tests/live/test_holdings.py` compares them with real LXD's."""

import pytest

from lxauth.text.notes import Note
from tests.simulation.stored import ROOT, stored
from tests.simulation.test_breaches import ask, in_web, obstacles
from tests.simulation.test_restrictions import CREATE, EMPTY, WEB, outcome
from tests.support.asking import notes, verdict

ONE = "limits.cpu=1"


@pytest.mark.parametrize("version", ["5.21.7", "6.9"])
@pytest.mark.parametrize(("key", "value"), [("cpu", "1"), ("memory", "1GiB"), ("processes", "50")])
def test_case_94_the_first_instance_fits_and_the_next_does_not(version, key, value):
    setting = f"limits.{key}={value}"
    world = stored(setting, version, default=setting)
    instances = list(world.state.inventory["instance"])
    elsewhere = [one for one in instances if one.project != "web"]
    app = world.find("instance app project=web")
    assert ask(world.shelve("instance", elsewhere), "init --empty a") == "allowed"
    assert verdict(world, "project web create-empty", "root") == "allowed"
    assert ask(world.shelve("instance", [*elsewhere, app]), "init --empty a") == "denied"
    assert setting in notes(world, in_web("init --empty a"), "root")
    assert ask(world.as_old_snapshot(), "init --empty a") == "unknown"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("init --empty new", "allowed"),
        ("init --empty new -c limits.cpu=2", "denied"),
        ("init --empty new -p large", "denied"),
        ("init --empty new -p large -p default", "allowed"),
        ("init --empty new -p large -c limits.cpu=1", "allowed"),
        ("init --empty new --no-profiles", "denied"),
        ("init --empty new -c limits.cpu=0-1", "denied"),
        ("init --empty new -t c1-m1", "unknown"),
        ("launch base new", "unknown"),
        ("launch base new -p default", "allowed"),
        ("launch base new -c limits.cpu=1", "allowed"),
        ("copy db new", "allowed"),
        ("copy app new", "denied"),
        ("copy app new -c limits.cpu=1", "allowed"),
        ("copy app/monday new", "unknown"),
        ("copy db app --refresh", "unknown"),
        ("move db new --project vault --target-project web", "allowed"),
        ("move app --storage slow", "allowed"),
        ("config set app limits.cpu=3", "allowed"),
        ("config set app limits.cpu=4", "denied"),
        ("config set app limits.cpu=", "denied"),
        ("config unset app limits.cpu", "allowed"),
        ("config edit app", "unknown"),
        ("profile set default limits.cpu=2", "allowed"),
        ("profile set default limits.cpu=3", "denied"),
        ("profile unset default limits.cpu", "denied"),
        ("profile set large limits.cpu=99", "allowed"),
        ("profile add db large", "denied"),
        ("profile add app large", "allowed"),
        ("profile remove db large", "allowed"),
        ("profile remove db default", "denied"),
        ("profile assign db large,default", "allowed"),
        ("project set web limits.cpu=3", "allowed"),
        ("project set web limits.cpu=2", "denied"),
        ("project set web limits.memory=1GiB", "denied"),
    ],
)
def test_three_of_four_cpus_are_taken(line, expected):
    assert ask(stored("limits.cpu=4", default=ONE, large="limits.cpu=4", app="limits.cpu=2"), line) == expected


def test_a_full_project_refuses_whatever_profiles_an_image_has():
    assert ask(stored("limits.cpu=2", default=ONE), "launch base new") == "denied"


def test_a_remote_image_has_profiles_only_if_it_may_be_cached():
    world = stored("limits.cpu=3", default=ONE)
    assert ask(world, "launch ubuntu:24.04 new") == "unknown"
    assert ask(world.shelve("image", []), "launch ubuntu:24.04 new") == "allowed"


@pytest.mark.parametrize(("value", "needed"), [("1GiB", "3GiB"), ("1MiB", "2049MiB"), ("1MB", "2148483648B")])
def test_the_proposed_limit_is_the_new_total(value, needed):
    world = stored("limits.memory=2GiB", default="limits.memory=1GiB")
    (obstacle,) = obstacles(world, f"init --empty new -c limits.memory={value}")
    assert (obstacle.setting.needed_value, obstacle.is_breach) == (needed, False)


@pytest.mark.parametrize(
    ("configs", "named", "mending"),
    [
        ({"db": ONE}, "instance app has no limits.cpu", "config set app limits.cpu=1"),
        ({"db": ONE, "app": "limits.cpu=0-1"}, "instance app has limits.cpu=0-1", "config set app limits.cpu=1"),
        ({"default": ONE, "app": "limits.cpu=4"}, "instance app has 4 of a total of 5", "config unset app limits.cpu"),
    ],
)
def test_a_broken_limit_stops_every_change_but_the_mending(configs, named, mending):
    world = stored("limits.cpu=4", **configs)
    for line in ("config set db user.note=x", "config set app user.note=x", "storage volume create slow more"):
        (obstacle,) = obstacles(world, line)
        assert obstacle.is_breach and obstacle.certain and named in obstacle.text
    assert ask(world, mending) == "allowed"


@pytest.mark.parametrize(
    ("version", "expected"), [("5.21.3", "allowed"), ("5.21.7", "denied"), ("6.9", "denied"), ("6.10.0", "unknown")]
)
def test_only_some_versions_count_a_borrowed_profile(version, expected):
    world = stored("limits.cpu=9", version, project="lab", default=ONE)
    assert ask(world, "init --empty new --project lab") == expected


@pytest.mark.parametrize(
    ("settings", "line", "expected"),
    [
        ("limits.disk=4GiB", "init --empty new", "allowed"),
        ("limits.disk=4GiB", "init --empty new --vm", "denied"),
        ("limits.disk=4196MiB", "init --empty new --vm", "allowed"),
        ("limits.disk=4GiB", "init --empty new --vm -d root,size.state=0", "allowed"),
        ("limits.disk=4GiB", "init --empty new -d root,size=2GiB", "denied"),
        ("limits.disk=4GiB", "init --empty new -s slow", "denied"),
        ("limits.disk=4GiB", "init --empty new -s slow -d root,size=1GiB", "allowed"),
        ("limits.disk=4GiB", "launch base new -p default", "allowed"),
        ("limits.disk=4GiB", "launch ubuntu:24.04 new -p default", "unknown"),
        ("limits.disk=4GiB", "copy db new", "allowed"),
        ("limits.disk=4GiB", "copy db new -s slow", "denied"),
        ("limits.disk=4GiB", "move db -s slow", "allowed"),
        ("limits.disk=4GiB", "config device override db root size=2GiB", "allowed"),
        ("limits.disk=4GiB", "profile device set default root size=2GiB", "denied"),
        ("limits.disk=4GiB", "storage volume create slow more size=1GiB", "allowed"),
        ("limits.disk=4GiB", "storage volume create slow more size=2GiB", "denied"),
        ("limits.disk=4GiB", "storage volume create slow more", "denied"),
        ("limits.disk=4GiB", "storage volume set slow data size=2GiB", "allowed"),
        ("limits.disk=4GiB", "storage volume set slow data size=3GiB", "denied"),
        ("limits.disk=4GiB", "storage volume edit slow data", "unknown"),
        ("limits.disk=4GiB", "storage volume copy slow/data slow/more", "allowed"),
        ("limits.disk=3GiB", "storage volume copy slow/data slow/more", "denied"),
        ("limits.disk=3GiB", "storage volume move slow/data fast/data", "allowed"),
        ("limits.disk.pool.fast=2GiB", "storage volume move slow/data fast/data", "denied"),
        ("limits.disk.pool.slow=1GiB", "init --empty new", "allowed"),
        ("limits.disk.pool.slow=1GiB", "move db -s slow", "denied"),
        ("", "project set web limits.disk=3GiB", "allowed"),
        ("", "project set web limits.disk=2GiB", "denied"),
    ],
)
def test_two_root_disks_and_a_volume_take_three_gibibytes(settings, line, expected):
    assert ask(stored(settings, default=f"{ROOT},size=1GiB", sizes={"data": "1GiB"}), line) == expected


def test_a_volume_without_a_size_keeps_a_limit_from_being_set():
    (obstacle,) = obstacles(stored(default=f"{ROOT},size=1GiB"), "project set web limits.disk=9GiB")
    assert "data has no size" in obstacle.text


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("lxc list; lxc init --empty a", "allowed"),
        ("lxc init --empty a; lxc init --empty b", "unknown"),
        ("lxc config set app limits.cpu=2; lxc init --empty a", "unknown"),
        ("lxc delete app; lxc init --empty a -c limits.cpu=2", "unknown"),
        ("while read -r name; do lxc init --empty $name; done", "unknown"),
        ("lxc init --empty a -c limits.cpu=$CPUS", "unknown"),
        ("lxc project set web limits.cpu=2; lxc init --empty a", "denied"),
    ],
)
def test_a_total_is_not_known_once_a_script_has_changed_the_project(script, expected):
    inspector = stored("limits.cpu=3", default=ONE).inspector
    assert inspector.check(["tls/root", f"lxc project switch web; {script}"]).verdict == expected


@pytest.mark.parametrize(("limit", "expected"), [(3, "?"), (2, "limits.cpu=None")])
def test_instances_out_of_sight_can_only_add_to_a_total(limit, expected):
    world = stored(f"limits.cpu={limit}", default=ONE).set(gaps={"instance": Note("some are hidden")})
    assert outcome(world, CREATE, WEB, EMPTY, sees_all=False) == expected


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("init --empty new", "allowed"),
        ("init --empty new -c limits.cpu=2", "denied"),
        ("launch base new", "unknown"),
        ("copy app new", "unknown"),
        ("config unset app limits.cpu", "unknown"),
        ("project set web restricted=true", "unknown"),
    ],
)
def test_where_profiles_may_be_out_of_sight_only_a_new_instance_is_added_up(line, expected):
    world = stored("limits.cpu=3", default=ONE)
    world.set(gaps={"profile": Note("some are not listed")}, unlisted=frozenset({"profile"}))
    assert ask(world, line) == expected
