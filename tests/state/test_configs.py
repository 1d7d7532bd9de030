"""What is kept of an instance's or profile's config, and how a snapshot stores it."""

import json
from pathlib import Path

import pytest

from lxauth.errors import FileError
from lxauth.simulation.restrictions import table
from lxauth.state import snapshot
from lxauth.state.changes import CreateGroup
from lxauth.state.config_reducer import ConfigReducer, is_kept_key
from lxauth.state.configs import FREE_FORM, LOW_LEVEL_OPTIONS, Config, Configs, Device, DiskSizes
from lxauth.state.draft import apply_changes
from lxauth.state.host_folders import LXD_DATA, data_folders_of
from lxauth.state.principals import TrustToken
from lxauth.state.server import parse_time
from lxauth.text.notes import NoteKind
from tests.support.configs import by_url
from tests.support.worlds import World

OLD = Path(__file__).with_name("formats") / "snapshot-1.json"
PATHS = "restricted.devices.disk.paths"
REDUCER = ConfigReducer([{PATHS: "/srv/,/srv/a"}, None, {PATHS: "/,/opt"}, {}])


def test_all_that_a_restriction_judges_is_kept():
    assert [key for guard in table.GUARDS for key in guard.keys if not is_kept_key(key)] == []
    assert set(LOW_LEVEL_OPTIONS) == table.LOW_LEVEL_OPTIONS.keys()


@pytest.mark.parametrize(
    ("key", "value", "kept"),
    [
        ("security.privileged", "TRUE", "TRUE"),
        ("security.nesting", "", ""),
        ("security.idmap.base", "100000", "100000"),
        ("security.sev.session.data", "123456", FREE_FORM),
        ("limits.cpu", "0-3,6", "0-3,6"),
        ("limits.memory", "50%", "50%"),
        ("limits.memory", "2GiB", "2GiB"),
        ("limits.memory", "2secret", FREE_FORM),
        ("linux.kernel_modules", "overlay", FREE_FORM),
        ("raw.lxc", "true", FREE_FORM),
        ("raw.idmap", "both 0 0\n\nuid 50-60 500-510\n", "both 0 0\nuid 50-60 500-510"),
        ("raw.idmap", "both 0 0\n# secret", FREE_FORM),
        ("user.key", "1", None),
        ("environment.KEY", "1", None),
        ("cloud-init.user-data", "1", None),
        ("volatile.uuid", "1", None),
    ],
)
def test_a_setting_keeps_only_a_flag_or_a_number(key, value, kept):
    assert REDUCER.reduce({key: value}, {}).settings.get(key) == kept


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ("type=none", Device("none")),
        ("type=unix-char source=/dev/kvm", Device("unix-char")),
        (
            "type=disk pool=p path=/ size=1GB size.state=2GB",
            Device("disk", "p", is_root=True, size="1GB", state_size="2GB"),
        ),
        ("type=disk pool=p source=v path=/x io.threads=2", Device("disk", "p", "v", low_level_options=("io.threads",))),
        ("type=disk pool=p source=custom/v", Device("disk", "p", "v")),
        ("type=disk pool=p source=v source.snapshot=s", Device("disk", "p", "v")),
        ("type=disk pool=p source=vm source.type=virtual-machine", Device("disk", "p", instance="vm")),
        ("type=disk source=cloud-init:config", Device("disk", is_cloud_init=True)),
        ("type=disk source=/srv/a/b", Device("disk", covered_by=("/srv/", "/srv/a"))),
        ("type=disk source=/srv/ab", Device("disk", covered_by=("/srv/",))),
        ("type=disk source=/srv/../etc/x shift=true", Device("disk", system_folder="/etc", shift=True)),
        ("type=disk source=/", Device("disk", system_folder="/", covered_by=("/",))),
        ("type=disk source=ceph:pool/x", Device("disk")),
        ("type=nic network=br0 ipv4.address=10.0.0.2", Device("nic", network="br0")),
        ("type=nic parent=eth0", Device("nic", parent="eth0")),
        ("type=proxy bind=container connect=unix:/var/snap/lxd/x", Device("proxy", system_folder="/var/snap")),
        ("type=proxy connect=unix:/run/x", Device("proxy")),
        ("type=proxy bind=instance connect=tcp:127.0.0.1:80", Device("proxy")),
    ],
)
def test_a_device_keeps_no_path_or_address(options, kept):
    device = dict(option.split("=") for option in options.split())
    assert REDUCER.reduce({}, {"d": device}).devices == {"d": kept}


@pytest.fixture(scope="module")
def state():
    world = World()
    app, profile = world.find("instance app").ref, world.find("profile default").ref
    own = {profile: Config({"raw.lxc": FREE_FORM}), app: Config({}, {"d": Device("disk", covered_by=("/srv",))})}
    return world.set(
        known_configs=Configs(own, frozenset({app}), lambda: {app: (profile,)}),
        known_disk_sizes=DiskSizes({}, {"fast": "zfs"}),
        known_trust_tokens=(TrustToken("t", True, ("web",), parse_time("2040-01-01T00:00:00Z")),),
        gaps={},
    ).state


def test_a_snapshot_and_a_changed_state_keep_the_facts(state):
    for copy in (snapshot.loads(snapshot.dumps(state), "s"), apply_changes(state, [CreateGroup("new", "")])):
        assert (by_url(copy), copy.trust_tokens(), copy.gaps) == (by_url(state), state.trust_tokens(), {})


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"configs": {"instance:999": {}}}, "`instance:999` is missing"),
        ({"configs": {"project:1": {}}}, "`project:1` is missing"),
        ({"configs": {"profile:1": {"settings": {"raw.lxc": 1}}}}, "expected `str`.*configs"),
        ({"configs": {"profile:1": {"devices": {"d": {}}}}}, "missing required field `type`"),
        ({"virtual_machines": ["profile:1"]}, "`profile:1` is missing"),
        ({"instance_profiles": {"instance:1": ["profile:999"]}}, "`profile:999` is missing"),
        ({"disk_sizes": {}}, "missing required field `volumes`"),
        ({"trust_tokens": [{"name": "t", "restricted": False, "projects": [], "expires_at": "soon"}]}, "damaged"),
        ({"trust_tokens": None}, "trust_tokens"),
    ],
)
def test_a_damaged_fact_says_what_is_wrong(state, changed, cause):
    with pytest.raises(FileError, match=cause):
        snapshot.loads(json.dumps(json.loads(snapshot.dumps(state)) | changed), "s")


def test_a_snapshot_that_lost_one_of_the_keys_is_not_taken_for_an_older_one(state):
    document = json.loads(snapshot.dumps(state))
    del document["configs"]
    with pytest.raises(FileError, match="missing required field `configs`"):
        snapshot.loads(json.dumps(document), "s")


def test_an_older_snapshot_has_the_profiles_and_volumes_of_its_used_by_lists():
    state = snapshot.load(OLD)
    configs = state.configs()
    for profile in state.inventory["profile"]:
        assert configs.users.get(profile.ref, []) == [user.ref for user in state.users_of(profile)]
    attached = {
        (ref, disk.pool, disk.volume) for ref, config in configs.own.items() for disk in config.devices.values()
    }
    volumes = [volume for volume in state.inventory["storage_volume"] if volume.volume_type == "custom"]
    assert attached == {(user.ref, volume.pool, volume.name) for volume in volumes for user in state.users_of(volume)}
    assert attached and configs.users


def test_a_copy_of_an_older_snapshot_keeps_its_gaps_and_is_not_called_partial(cli, tmp_path):
    result = cli(["snapshot", tmp_path / "copy.json", "--snapshot", OLD])
    assert result.code == 0 and "take it again" not in result.err
    kinds = {key: gap.kind for key, gap in snapshot.load(tmp_path / "copy.json").gaps.items()}
    assert kinds == {"config": NoteKind.OLD_SNAPSHOT, "trust_token": NoteKind.OLD_SNAPSHOT}


@pytest.mark.parametrize(("is_older", "code"), [(True, 0), (False, 1)])
def test_a_trust_password_is_a_change_only_if_both_snapshots_knew_of_it(cli, tmp_path, is_older, code):
    world = World("5.21.7").set(gaps=snapshot.load(OLD).gaps if is_older else {})
    before = world.save(tmp_path / "before.json")
    after = world.set(gaps={}).configure(None, core_trust__password="true").save(tmp_path / "after.json")
    assert cli(["diff", before, after]).code == code


@pytest.mark.parametrize(
    ("sources", "lxd_folder", "folders"),
    [
        (["/var/snap/lxd/common/lxd/storage-pools/p", "/dev/sdb", "tank/lxd", ""], "/var/snap/lxd/common/lxd", ()),
        (["/srv/lxd/storage-pools/p", "/srv/lxd/disks/q.img"], "", ("/srv/lxd",)),
        (["/data//pool/"], "/home/ops/lxd", ("/data/pool", "/home/ops/lxd")),
    ],
)
def test_the_data_folders_are_those_in_no_usual_place(sources, lxd_folder, folders):
    assert data_folders_of(sources, lxd_folder) == folders


@pytest.mark.parametrize("path", ["/srv", "/srv/lxd", "/srv/lxd/database", "/elsewhere/unix.socket"])
def test_a_disk_or_proxy_that_leads_to_lxds_own_folder_is_marked(path):
    devices = {
        "disk": {"type": "disk", "source": path},
        "proxy": {"type": "proxy", "bind": "instance", "connect": f"unix:{path}"},
    }
    config = ConfigReducer([], ["/srv/lxd"]).reduce({}, devices)
    assert [device.system_folder for device in config.devices.values()] == [LXD_DATA, LXD_DATA]
