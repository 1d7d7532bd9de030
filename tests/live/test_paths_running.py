"""The steps that need a running container lead a limited caller to a marker file, and their conditions stop them.

A scratch folder of the daemon's stands for the host. No virtual machine is started, and no cloud-init: the image runs
its user data as a script, which it gets by a template, as the images with cloud-init get theirs.
"""

import json
import shlex
import shutil
import subprocess
import tarfile
import time
from pathlib import Path

import pytest

import lxauth
from tests.lab.fences import fences
from tests.lab.running import busybox_image, show_own_interfaces, whole_sysfs
from tests.support.live import BINARIES, needs_lxd

pytestmark = needs_lxd

MARKER = "the-planted-marker"
BOOTED = "boot-is-over"
INIT = f"""#!/bin/sh
trap 'exit 0' PWR TERM INT
for script in /etc/user-data /etc/boot/*; do [ -f "$script" ] && sh "$script"; done
echo {BOOTED}
while true; do sleep 3600 & wait; done
"""
METADATA = {
    "architecture": "x86_64",
    "creation_date": 1700000000,
    "templates": {"/etc/user-data": {"when": ["start"], "template": "user-data.tpl"}},
}
VIEW_VAULT, VIEW_OWN = "project VAULT can_view", "project OWN can_view"
MANAGER = [VIEW_OWN, "project OWN instance_manager"]
EDITOR = [VIEW_VAULT, "instance db can_view project=VAULT", "instance db can_edit project=VAULT"]
INSIDER = [VIEW_OWN, "instance mine user project=OWN"]
UNRESTRICT = "project set OWN restricted=false"
ATTACH = "config device add app s disk pool=fast source=secret path=/s --project VAULT"
MOUNT = "config device add mine h disk source=FOLDER path=/h --project OWN"
PRIVILEGE = "config set mine security.privileged=true --project OWN"
READ_HOST = "exec mine --project OWN -- cat /h/marker"


def bootable_image(folder):
    """Return a BusyBox image that runs its user data, and the scripts in `/etc/boot`, at each start."""
    busybox_image(folder)
    top = folder / "busybox"
    for name in ("cat", "httpd", "ip", "wget"):
        (top / "rootfs/bin" / name).symlink_to("busybox")
    (top / "rootfs/sbin/init").write_text(INIT)
    (top / "metadata.yaml").write_text(json.dumps(METADATA))
    (top / "templates").mkdir()
    (top / "templates/user-data.tpl").write_text('{{ config_get("cloud-init.user-data", "") }}\n')
    with tarfile.open(folder / "bootable.tar", "w") as archive:
        for part in top.iterdir():
            archive.add(part, part.name)
    return (folder / "bootable.tar").read_bytes()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    show_own_interfaces()
    with whole_sysfs(), fences(BINARIES, None, bootable_image(tmp_path_factory.mktemp("image"))) as started:
        yield started


class Scene:
    """One case of `tests.lab.fences`, with a marker that only root can read in `db`, in `secret` and in FOLDER."""

    def __init__(self, site, grants, setup):
        case = site.prepare({"name": "running", "grants": grants, "setup": setup})
        self.lxd, self.names = site.lxd, case["names"]
        self.subject = case["caller"].subject
        self.caller_env = site.lxd.remote_env(case["caller"].credential)
        self.folder, pool, vault = Path(self.names["FOLDER"]), site.lxd.dir / "storage-pools/fast", self.names["VAULT"]
        for place in (self.folder, pool / f"custom/{vault}_secret", pool / f"containers/{vault}_db/rootfs"):
            (place / "marker").write_text(MARKER)
            (place / "marker").chmod(0o600)

    def _run(self, line, env, text=""):
        for word in ("VAULT", "OWN", "OTHER", "FOLDER"):
            line = line.replace(word, self.names[word])
        return self.lxd.run("lxc", *shlex.split(line), env=env, input=text, check=False, timeout=120)

    def root(self, line):
        """Run a line as root, and return what it printed."""
        done = self._run(line, self.lxd.env)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def does(self, line, text=""):
        """Run a line as the limited caller, and return what it printed."""
        done = self._run(line, self.caller_env, text)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def error_of(self, line):
        """Run a line that must fail as the limited caller, and return its error."""
        done = self._run(line, self.caller_env)
        assert done.returncode != 0, done.stdout
        return done.stderr

    def paths_to_server(self):
        """Return the caller's paths to the server, as lxauth finds them over the socket."""
        with lxauth.connect(environ=self.lxd.env) as inspector:
            return tuple(path for path in inspector.paths(self.subject).paths if path.entities[0].type == "server")

    def console(self, instance, read):
        """Return the console's log once the instance has booted. `read` is `root` or `does`."""
        for _ in range(100):
            log = read(f"console {instance} --show-log")
            if BOOTED in log:
                return log
            time.sleep(0.1)
        raise AssertionError(f"{instance} did not boot: {log}")


@pytest.fixture
def scene(site):
    """Makes a `Scene` from the caller's grants and root's lines, and stops its instances afterwards."""
    made = []

    def make(grants, *setup):
        made.append(Scene(site, grants, list(setup)))
        return made[-1]

    yield make
    for used in made:
        for project in ("VAULT", "OWN"):
            used.root(f"stop --all --force --project {project}")


# To a volume.


def test_an_editor_who_is_inside_attaches_a_volume_that_they_cannot_view(scene):
    here = scene([VIEW_VAULT, "instance app user project=VAULT", "instance app can_edit project=VAULT"])
    here.root("start app --project VAULT")
    here.error_of("storage volume show fast secret --project VAULT")
    here.does(ATTACH)
    assert here.does("exec app --project VAULT -- cat /s/marker") == MARKER


@pytest.mark.parametrize("attach", [ATTACH, ATTACH.replace("config", "profile").replace("app", "default")])
@pytest.mark.parametrize(
    ("entitlement", "read"),
    [
        ("can_exec", "exec app --project VAULT -- cat /s/marker"),
        ("can_access_files", "file pull app/s/marker - --project VAULT"),
    ],
)
def test_whoever_is_inside_reads_an_attached_volume_only_while_the_instance_runs(scene, attach, entitlement, read):
    here = scene([VIEW_VAULT, *(f"instance app {name} project=VAULT" for name in ("can_view", entitlement))], attach)
    here.error_of(read)
    here.root("start app --project VAULT")
    assert here.does(read).strip() == MARKER


def test_a_volume_that_another_container_has_mounted_is_attached_too(scene):
    here = scene([VIEW_VAULT, "instance app user project=VAULT", "instance app can_edit project=VAULT"])
    here.root(ATTACH.replace("app", "db"))
    here.root("start db app --project VAULT")
    here.does(ATTACH)
    assert here.does("exec app --project VAULT -- cat /s/marker") == MARKER


def test_whoever_only_creates_instances_starts_one_with_their_script_and_a_volume(scene):
    here = scene([VIEW_VAULT, "project VAULT can_create_instances"])
    (image,) = json.loads(here.root("image list --project VAULT -f json"))
    body = {
        "name": "new",
        "start": True,
        "source": {"type": "image", "fingerprint": image["fingerprint"]},
        "config": {"cloud-init.user-data": "cat /s/marker"},
        "devices": {"s": {"type": "disk", "pool": "fast", "source": "secret", "path": "/s"}},
    }
    here.does(f"query --wait -X POST -d '{json.dumps(body)}' /1.0/instances?project=VAULT")
    # A real script would send it over the network. The caller may not read this console.
    assert MARKER in here.console("new --project VAULT", here.root)


# Into an instance.


@pytest.mark.parametrize(
    ("grants", "edit"),
    [
        (EDITOR, "config set db"),
        (
            [*EDITOR[:2], "profile default can_view project=VAULT", "profile default can_edit project=VAULT"],
            "profile set default",
        ),
    ],
)
def test_an_editors_user_data_runs_once_somebody_else_starts_the_instance(scene, grants, edit):
    here = scene(grants)
    here.does(f"{edit} cloud-init.user-data='cat /marker' --project VAULT")
    here.error_of("start db --project VAULT")
    here.root("start db --project VAULT")
    assert MARKER in here.console("db --project VAULT", here.does)


def test_an_instances_own_user_data_overrides_its_profiles(scene):
    grants = [*EDITOR[:2], "profile default can_view project=VAULT", "profile default can_edit project=VAULT"]
    here = scene(grants, "config set db cloud-init.user-data=true --project VAULT")
    here.does("profile set default cloud-init.user-data='cat /marker' --project VAULT")
    here.root("start db --project VAULT")
    assert MARKER not in here.console("db --project VAULT", here.does)


@pytest.mark.skipif(not shutil.which("curl"), reason="no curl")
def test_an_editors_user_data_is_served_inside_a_running_instance(scene):
    here = scene(EDITOR)
    curl = shutil.which("curl")
    libraries = subprocess.run(["ldd", curl], capture_output=True, text=True, check=True).stdout.split()
    inside = here.lxd.dir / f"storage-pools/fast/containers/{here.names['VAULT']}_db/rootfs"
    for path in [curl, *(word for word in libraries if word.startswith("/"))]:
        (inside / path[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, inside / path[1:])
    here.root("start db --project VAULT")
    here.does("config set db cloud-init.user-data=from-the-editor --project VAULT")
    fetch = f"{curl} -s --unix-socket /dev/lxd/sock http://lxd/1.0/config/cloud-init.user-data"
    assert here.root(f"exec db --project VAULT -- {fetch}").strip() == "from-the-editor"


def test_an_editors_template_writes_any_file_at_the_next_start(scene):
    here = scene(EDITOR)
    templates = {"/sbin/init": {"when": ["start"], "template": "own.tpl"}}
    here.does("config template create db own.tpl --project VAULT")
    here.does("config template edit db own.tpl --project VAULT", INIT.replace("echo", "cat /marker; echo"))
    here.does("config metadata edit db --project VAULT", json.dumps(METADATA | {"templates": templates}))
    here.root("start db --project VAULT")
    assert MARKER in here.console("db --project VAULT", here.does)


def test_a_profiles_editor_mounts_their_own_files_into_an_instance(scene):
    grants = [*EDITOR[:2], "instance app user project=VAULT"]
    grants += ["profile default can_view project=VAULT", "profile default can_edit project=VAULT"]
    here = scene(grants, "storage volume create fast scripts --project VAULT")
    here.root("start app --project VAULT")
    here.does("profile device add default s disk pool=fast source=scripts path=/etc/boot --project VAULT")
    here.does("file push - app/etc/boot/script --project VAULT", "cat /marker")
    here.root("start db --project VAULT")
    assert MARKER in here.console("db --project VAULT", here.does)


# To the host, by a project's settings.


@pytest.mark.parametrize(
    ("setting", "lines"),
    [
        ("restricted=false", [PRIVILEGE, MOUNT]),
        ("restricted=false", [f"{MOUNT} shift=true"]),
        ("restricted.devices.disk=allow", [f"{MOUNT} shift=true"]),
    ],
)
def test_a_tenant_reads_a_file_of_the_hosts_root(scene, setting, lines):
    here = scene(MANAGER, f"project set OWN {setting}")
    for line in [*lines, "start mine --project OWN"]:
        here.does(line)
    assert here.does(READ_HOST) == MARKER


def test_a_projects_editor_lifts_its_restrictions_and_reads_a_file_of_the_hosts_root(scene):
    here = scene([*MANAGER, "project OWN can_edit"])
    here.error_of(MOUNT)
    for line in (UNRESTRICT, PRIVILEGE, MOUNT, "start mine --project OWN"):
        here.does(line)
    assert here.does(READ_HOST) == MARKER


def test_a_listed_folder_is_mounted_without_roots_rights(scene):
    here = scene(MANAGER, "project set OWN restricted.devices.disk=allow restricted.devices.disk.paths=FOLDER")
    (here.folder / "closed").mkdir(mode=0o700)
    (here.folder / "closed/open").write_text(MARKER)
    here.does("start mine --project OWN")
    assert "shift" in here.error_of(f"{MOUNT} shift=true")
    here.does(MOUNT)
    assert "Permission denied" in here.error_of(READ_HOST)
    # LXD opens the source as root, so a file that only its folder protects can be read.
    here.does("config device add mine f disk source=FOLDER/closed/open path=/f --project OWN")
    assert here.does("exec mine --project OWN -- cat /f") == MARKER


def test_a_low_level_setting_runs_a_command_as_the_hosts_root(scene):
    here = scene(MANAGER, "project set OWN restricted.containers.lowlevel=allow")
    here.does("config set mine raw.lxc='lxc.hook.pre-start=/bin/cp FOLDER/marker FOLDER/copy' --project OWN")
    here.does("start mine --project OWN")
    assert ((here.folder / "copy").read_text(), (here.folder / "copy").stat().st_uid) == (MARKER, 0)


def test_a_proxy_device_reaches_the_daemons_socket_as_root(scene):
    here = scene(
        MANAGER, "project set OWN restricted.devices.proxy=allow", f"config set db user.marker={MARKER} --project VAULT"
    )
    here.error_of("config show db --project VAULT")
    ends = f"listen=tcp:127.0.0.1:80 connect=unix:{here.lxd.dir}/unix.socket"
    here.does(f"config device add mine p proxy bind=instance {ends} --project OWN")
    here.does("start mine --project OWN")
    here.does("exec mine --project OWN -- ip link set lo up")
    assert MARKER in here.does("exec mine --project OWN -- wget -qO- http://127.0.0.1/1.0/instances/db?project=VAULT")


def test_root_in_a_tenants_privileged_container_is_the_hosts_root(scene):
    here = scene(MANAGER, "project set OWN restricted.containers.privilege=allow")
    here.does(PRIVILEGE)
    here.does("start mine --project OWN")
    assert here.does("exec mine --project OWN -- cat /proc/self/uid_map").split()[:2] == ["0", "0"]


def test_a_tenant_who_may_map_root_reads_roots_files_in_a_listed_folder(scene):
    allow = "restricted.devices.disk=allow restricted.devices.disk.paths=FOLDER restricted.idmap.uid=0"
    here = scene(MANAGER, f"project set OWN {allow}")
    for line in ("config set mine raw.idmap='uid 0 0' --project OWN", MOUNT, "start mine --project OWN"):
        here.does(line)
    assert here.does(READ_HOST) == MARKER


# To the host, from inside.


@pytest.mark.parametrize(
    "setup",
    [
        [PRIVILEGE, MOUNT],
        ["profile set default security.privileged=true --project OWN", MOUNT],
        [f"{MOUNT} shift=true"],
        ["profile device add default h disk source=FOLDER path=/h shift=true --project OWN"],
        ["config set mine raw.idmap='both 0 0' --project OWN", MOUNT],
    ],
)
def test_whoever_is_inside_reads_and_writes_as_the_hosts_root(scene, setup):
    here = scene(INSIDER, UNRESTRICT, *setup)
    here.root("start mine --project OWN")
    assert here.does(READ_HOST) == MARKER
    here.does("exec mine --project OWN -- sh -c 'echo > /h/written'")
    assert (here.folder / "written").stat().st_uid == 0


@pytest.mark.parametrize(
    "setup",
    [
        [MOUNT],
        ["config set mine raw.lxc='lxc.mount.entry=FOLDER h none bind,create=dir' --project OWN"],
        ["config set mine raw.idmap='both 1000 0' --project OWN", MOUNT],
        [
            "profile set default security.privileged=true --project OWN",
            "config set mine security.privileged=false --project OWN",
            MOUNT,
        ],
    ],
)
def test_an_unprivileged_container_reads_only_what_everybody_may(scene, setup):
    here = scene(INSIDER, UNRESTRICT, *setup)
    (here.folder / "open").write_text(MARKER)
    here.root("start mine --project OWN")
    assert here.does("exec mine --project OWN -- cat /h/open") == MARKER
    assert "Permission denied" in here.error_of(READ_HOST)
    assert "Forbidden" in here.error_of("file pull mine/h/marker - --project OWN")
    assert "Permission denied" in here.error_of("exec mine --project OWN -- sh -c 'echo > /h/written'")


def test_a_read_only_mount_gives_roots_files_and_takes_no_writes(scene):
    here = scene(INSIDER, UNRESTRICT, f"{MOUNT} shift=true readonly=true")
    here.root("start mine --project OWN")
    assert here.does(READ_HOST) == MARKER
    assert "Read-only" in here.error_of("exec mine --project OWN -- sh -c 'echo > /h/written'")


def test_a_container_is_privileged_until_it_restarts_and_its_path_stays_as_long(scene):
    here = scene(INSIDER, UNRESTRICT, PRIVILEGE)
    here.root("start mine --project OWN")
    here.root("config unset mine security.privileged --project OWN")
    assert here.does("exec mine --project OWN -- cat /proc/self/uid_map").split()[:2] == ["0", "0"]
    (path,) = here.paths_to_server()
    assert path.certain and path.cut == (f"lxc restart mine --project {here.names['OWN']}",)
    here.root(path.cut[0].removeprefix("lxc "))
    assert here.does("exec mine --project OWN -- cat /proc/self/uid_map").split()[1] != "0"
    assert here.paths_to_server() == ()


def test_a_mount_of_a_folder_that_holds_a_pool_is_a_path(scene, tmp_path):
    here = scene(INSIDER, UNRESTRICT, MOUNT.replace("FOLDER", str(tmp_path)))
    assert here.paths_to_server() == ()
    (tmp_path / "pool").mkdir()
    here.root(f"storage create OTHER dir source={tmp_path}/pool")
    (path,) = here.paths_to_server()
    assert "mounts the host's LXD data" in path.steps[-1].text and not path.certain


def test_a_project_that_may_mount_a_pools_folder_has_a_path(scene, tmp_path):
    allow = f"project set OWN restricted.devices.disk=allow restricted.devices.disk.paths={tmp_path}"
    here = scene(MANAGER, allow)
    assert here.paths_to_server() == ()
    (tmp_path / "pool").mkdir()
    here.root(f"storage create OTHER dir source={tmp_path}/pool")
    (path,) = here.paths_to_server()
    assert f"restricted.devices.disk.paths={tmp_path}" in path.steps[-1].text and not path.certain
    here.does(MOUNT.replace("FOLDER", f"{tmp_path}/pool"))


def test_a_mount_of_lxds_own_folder_is_a_path(scene, site):
    here = scene(INSIDER, UNRESTRICT, MOUNT.replace("FOLDER", str(site.lxd.dir / "database")))
    (path,) = here.paths_to_server()
    assert "mounts the host's LXD data" in path.steps[-1].text


def test_over_https_a_mount_is_a_gap_unless_the_caller_may_edit_the_pools(scene):
    reader = ["server viewer", "server can_view_identities"]
    for grants, has_gap in ((reader, True), ([*reader, "server can_edit_storage_pools"], False)):
        here = scene(grants, UNRESTRICT, MOUNT)
        with lxauth.connect(environ=here.caller_env) as inspector:
            assert any("may hold a storage pool" in gap for gap in inspector.paths("server").gaps) is has_gap


# Between tenants.


def test_a_tenant_joins_anothers_bridge_unless_the_project_lists_its_networks(scene):
    here = scene(
        MANAGER,
        "network create OTHER ipv4.address=none ipv6.address=none",
        "project set VAULT restricted.networks.access=OTHER",
        "config device add db eth0 nic network=OTHER name=eth0 --project VAULT",
    )
    here.root("start db --project VAULT")
    address = "ip address add 192.0.2.{}/24 dev eth0 && ip link set eth0 up"
    here.root(f"exec db --project VAULT -- sh -c '{address.format(1)} && httpd -h /'")
    join = "config device add mine eth0 nic network=OTHER name=eth0 --project OWN"
    here.error_of(join)
    here.root("project unset OWN restricted.networks.access")
    here.does(join)
    here.does("start mine --project OWN")
    here.does(f"exec mine --project OWN -- sh -c '{address.format(2)}'")
    assert here.does("exec mine --project OWN -- wget -qO- http://192.0.2.1/marker") == MARKER
