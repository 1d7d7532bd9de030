"""Each setting of a project against the real `lxc`: what it refuses, and that lxauth's fix lets that through."""

import itertools
import json
import shlex
from typing import NamedTuple

import pytest

import lxauth
from lxauth.actions.question import parse_question
from lxauth.simulation.restrictions import limits
from lxauth.simulation.restrictions.table import RESTRICTIONS
from lxauth.state.features import Feature, features_of
from lxauth.state.needs import Needs
from tests.support.live import BINARIES, needs_lxd

pytestmark = needs_lxd

# A new OVN network or VM has passed every check when it fails for lack of its driver.
NO_OVN = "ovs-vsctl"
NO_VM = "not supported on this server"
NO_HUB = "127.0.0.1:1"
REGISTRIES = Feature.IMAGE_REGISTRIES
OWN_NETWORKS = "features.networks=true restricted.networks.uplinks=up0"
SUBNETS = f"{OWN_NETWORKS} restricted.networks.subnets=up0:198.51.100.0/28"
ADD = "config device add c1 d"


class Case(NamedTuple):
    """`lxc COMMAND` in a new restricted project, which has an instance `c1` and a volume `data`."""

    command: str
    lifts: str = ""
    """The settings that lxauth must propose, in order."""
    settings: str = ""
    before: str = ""
    """Commands that root runs before the settings hold, with `;` between them."""
    lacking: str = ""
    """Part of the error that remains after the fix."""
    needs: Feature | None = None
    only_snap: bool = False
    """Of the builds of 6.9, only the snap refuses it."""


REFUSED = [
    *(
        Case(command, f"restricted.registries={lifted}", f"restricted.registries={value}", "", NO_HUB, REGISTRIES)
        for command in ("init hub:tiny c2", "rebuild hub:tiny c1", "image copy hub:tiny lab:")
        for value, lifted in (("block", "hub"), ("ubuntu", "ubuntu,hub"))
    ),
    Case("snapshot c1", "restricted.snapshots=allow"),
    Case("storage volume snapshot fast data", "restricted.snapshots=allow"),
    Case("export c1 out.tar.gz", "restricted.backups=allow"),
    Case("storage volume export fast data out.tar.gz", "restricted.backups=allow"),
    Case("init --empty c2 --target node1", "restricted.cluster.target=allow"),
    Case(
        "init --empty c2 --target @default",
        "restricted.cluster.groups=idle,default",
        "restricted.cluster.target=allow restricted.cluster.groups=idle",
    ),
    Case("config set c1 security.nesting=true", "restricted.containers.nesting=allow"),
    Case("profile set default security.nesting=true", "restricted.containers.nesting=allow"),
    Case("copy c1 c2 -c security.nesting=true", "restricted.containers.nesting=allow"),
    Case("config set c1 security.syscalls.intercept.mknod=true", "restricted.containers.interception=allow"),
    Case("config set c1 raw.lxc=lxc.log.level=1", "restricted.containers.lowlevel=allow"),
    Case("config set c1 volatile.eth0.name=eth0", "restricted.containers.lowlevel=allow"),
    Case(
        "config set c1 volatile.eth0.name=eth0",
        "restricted.containers.lowlevel=allow",
        "restricted=false limits.instances=9",
    ),
    Case("init --empty c2 -c security.privileged=true", "restricted.containers.privilege=allow"),
    Case(
        "config set c1 security.idmap.isolated=false",
        "restricted.containers.privilege=unprivileged",
        "restricted.containers.privilege=isolated",
        "config set c1 security.idmap.isolated=true",
    ),
    Case("profile set default limits.memory.hugepages=true", "restricted.virtual-machines.lowlevel=allow"),
    Case(
        "profile set default boot.host_shutdown_timeout=5",
        "restricted.containers.lowlevel=allow restricted.virtual-machines.lowlevel=allow",
    ),
    Case(
        "profile device set default root io.threads=2", "restricted.virtual-machines.lowlevel=allow", before="delete c1"
    ),
    Case(
        "config set c1 'raw.idmap=uid 1000-1001 0-1'",
        "restricted.idmap.uid=1000,1000-1001",
        "restricted.idmap.uid=1000",
    ),
    Case("config set c1 'raw.idmap=both 1000 1000'", "restricted.idmap.uid=1000 restricted.idmap.gid=1000"),
    Case(f"{ADD} disk source=/srv path=/d", "restricted.devices.disk.paths=/srv restricted.devices.disk=allow"),
    Case(
        f"{ADD} disk source=/mnt/../srv/ path=/d",
        "restricted.devices.disk.paths=/mnt,/srv",
        "restricted.devices.disk=allow restricted.devices.disk.paths=/mnt",
    ),
    Case("storage volume attach fast data c1 /d", "restricted.devices.disk=managed", "restricted.devices.disk=block"),
    Case(f"{ADD} gpu", "restricted.devices.gpu=allow"),
    Case(f"{ADD} infiniband nictype=physical parent=ib0", "restricted.devices.infiniband=allow"),
    Case(f"{ADD} nic nictype=p2p", "restricted.devices.nic=allow"),
    Case(f"{ADD} nic network=br0", "restricted.devices.nic=managed", "restricted.devices.nic=block"),
    Case("profile device add default d pci address=0000:00:01.0", "restricted.devices.pci=allow"),
    Case(f"{ADD} proxy listen=tcp:127.0.0.1:8080 connect=tcp:127.0.0.1:80", "restricted.devices.proxy=allow"),
    Case(f"{ADD} unix-block path=/dev/sdz required=false", "restricted.devices.unix-block=allow"),
    Case(f"{ADD} unix-char path=/dev/zero", "restricted.devices.unix-char=allow"),
    Case(f"{ADD} unix-hotplug vendorid=1234", "restricted.devices.unix-hotplug=allow"),
    Case(f"{ADD} usb vendorid=1234", "restricted.devices.usb=allow"),
    Case(f"{ADD} nic network=br0", "restricted.networks.access=up0,br0", "restricted.networks.access=up0"),
    Case(
        "config device set c1 d network=br0",
        "restricted.networks.access=up0,br0",
        "restricted.networks.access=up0",
        f"{ADD} nic network=up0",
    ),
    Case(
        f"{ADD} nic nictype=bridged parent=br0",
        "restricted.devices.nic=allow restricted.networks.access=up0,br0",
        "restricted.networks.access=up0",
    ),
    Case("network set ovn0 network=br0", "restricted.networks.uplinks=up0,br0", OWN_NETWORKS),
    Case(
        "network create ovn1 network=up0", "restricted.networks.uplinks=up0", "features.networks=true", lacking=NO_OVN
    ),
    Case(
        "network set ovn0 ipv4.address=198.51.100.17/28 ipv4.nat=false",
        "restricted.networks.subnets=up0:198.51.100.0/28,up0:198.51.100.16/28",
        SUBNETS,
    ),
    Case(
        "network create ovn1 ipv4.address=198.51.100.33/28",
        "restricted.networks.subnets=up0:198.51.100.0/28,up0:198.51.100.32/28",
        SUBNETS,
        lacking=NO_OVN,
    ),
    Case(
        "network zone create a.example.net", "restricted.networks.zones=a.example.net", "features.networks.zones=true"
    ),
    Case("init --empty c2", "limits.instances=2", "limits.instances=1"),
    Case("copy c1 c2", "limits.containers=2", "restricted=false limits.containers=1"),
    Case(
        "copy c1 c1 --project free --target-project {project}",
        "limits.instances=1",
        "restricted=false limits.instances=0",
        "delete c1",
    ),
    Case("init --empty c2 --vm", "limits.virtual-machines=1", "limits.virtual-machines=0", lacking=NO_VM),
    Case("network create ovn1", "limits.networks=2", f"{OWN_NETWORKS} limits.networks=1", lacking=NO_OVN),
    Case(
        "config set c1 limits.memory=2GiB",
        "limits.memory=2GiB",
        "limits.memory=1GiB",
        "config set c1 limits.memory=1GiB",
    ),
    Case("config set c1 limits.cpu=2", "limits.cpu=2", "limits.cpu=1", "config set c1 limits.cpu=1"),
    Case(
        "config set c1 limits.processes=20",
        "limits.processes=20",
        "limits.processes=10",
        "config set c1 limits.processes=10",
    ),
]

SIZED = "profile device set default root size=10MiB; storage volume set fast data size=10MiB"
ISOLATED = "restricted.containers.privilege=isolated"
BRING = "--project free --target-project {project}"
DECIDED = [
    Case("config set c1 user.note=x limits.cpu=1 security.nesting=false volatile.eth0.hwaddr=00:16:3e:00:00:01"),
    Case("config set c1 volatile.cloud-init.instance-id=00000000-0000-4000-8000-000000000000"),
    Case(
        "config set c1 security.syscalls.intercept.mount.allowed=ext4",
        settings="restricted.containers.interception=allow",
    ),
    Case("config set c1 'raw.idmap=both 1000 1000'", settings="restricted.containers.lowlevel=allow"),
    Case("profile set default 'raw.idmap=both 1000 1000'", settings="restricted.containers.lowlevel=allow"),
    Case("profile unset default raw.lxc"),
    Case(
        "profile unset default security.idmap.isolated",
        "",
        ISOLATED,
        "profile set default security.idmap.isolated=true",
    ),
    Case("init --empty c2 --no-profiles --storage fast", "", ISOLATED, "delete c1", only_snap=True),
    Case("snapshot c1", settings="restricted=false restricted.snapshots=block"),
    Case("storage volume export fast shared out.tar.gz", "", "features.storage.volumes=false"),
    Case("network zone create b.example.net", settings="features.networks.zones=false"),
    Case(
        "network zone create a.c.example.net",
        "",
        "features.networks.zones=true restricted.networks.zones=c.example.net",
    ),
    Case(
        "network zone create ad.example.net", "", "features.networks.zones=true restricted.networks.zones=d.example.net"
    ),
    Case("network create ovn1", settings=f"{OWN_NETWORKS} restricted.networks.access=ovn0"),
    Case("network set ovn0 ipv4.address=198.51.100.9/29 ipv4.nat=false", settings=SUBNETS),
    Case("network set ovn0 ipv4.address=10.1.0.1/24 ipv4.nat=true", settings=SUBNETS),
    Case("network forward create ovn0 2001:db8::2", settings=f"{OWN_NETWORKS} limits.networks.uplink_ips.ipv6.up0=0"),
    Case(
        "storage volume attach fast data c1 /d",
        settings="restricted.devices.disk=allow restricted.devices.disk.paths=/mnt",
    ),
    Case(f"{ADD} disk source=/srv path=/d", settings="restricted.devices.disk=allow restricted.devices.disk.paths=/sr"),
    Case(
        "network forward create ovn0 198.51.100.2",
        settings=f"{OWN_NETWORKS} limits.networks.uplink_ips.ipv4.up0=0",
        before="network unset ovn0 volatile.network.ipv4.address",
    ),
    Case(f"{ADD} none"),
    Case("copy c1 c2", before="snapshot c1"),
    Case(
        "copy c1 c1 --refresh --project free --target-project {project}", settings="restricted=false limits.instances=1"
    ),
    Case("rename c1 c2", settings="limits.instances=1"),
    Case("move c1 --storage slow", settings="limits.instances=1"),
    Case("move c1 --storage slow -c security.nesting=true", only_snap=True),
    Case(
        "move m1 " + BRING, "", "restricted=false limits.instances=1", "init --empty m1 --project free", only_snap=True
    ),
    Case("move m2 " + BRING, before="init --empty m2 --project free; snapshot m2 --project free", only_snap=True),
    Case("copy m3 m3 " + BRING, before="init --empty m3 --project free; snapshot m3 --project free", only_snap=True),
    Case("init --empty c2", settings="limits.instances=2 limits.virtual-machines=0"),
    Case("init --empty c2", settings="restricted.cluster.groups=idle"),
    Case("init --empty c2", settings="restricted=false restricted.cluster.groups=idle"),
    Case("init --empty c2", settings="restricted.cluster.groups=default"),
    Case("copy c1 c2", settings="restricted.cluster.groups=idle"),
    Case("init --empty c2 --target @idle", settings="restricted=false"),
    Case("init --empty c2 --target @default", settings="restricted=false restricted.cluster.groups=idle"),
    Case("init --empty c2 --target node1", settings="restricted.cluster.target=allow restricted.cluster.groups=idle"),
    Case("init --empty c2 --target node1", settings="restricted=false restricted.cluster.groups=idle"),
    Case("config set c1 limits.cpu=0-1", "", "limits.cpu=4", "config set c1 limits.cpu=1"),
    Case("config set c1 limits.memory=10%", "", "limits.memory=4GiB", "config set c1 limits.memory=1GiB"),
    Case("init --empty c2 --no-profiles --storage fast", "", "limits.cpu=4", "config set c1 limits.cpu=1"),
    Case("profile set spare limits.cpu=9", "", "limits.cpu=4", "config set c1 limits.cpu=1; profile create spare"),
    Case("storage volume create fast more", "", "limits.disk=1GiB", SIZED),
    Case("storage volume create fast more size=2GiB", "", "limits.disk=1GiB", SIZED),
    Case("storage volume set fast data size=2GiB", "", "limits.disk=1GiB", SIZED),
    Case("storage volume set fast data user.note=x", "", "limits.disk=1GiB", SIZED),
    Case("storage volume create slow more size=2GiB", settings="limits.disk.pool.slow=1GiB", only_snap=True),
    Case("storage volume create fast more", settings="limits.disk.pool.slow=1GiB"),
    Case("storage volume move fast/data slow/data", "", "limits.disk.pool.slow=0", SIZED, only_snap=True),
    Case("init --empty c2 -d root,size=2GiB", "", "limits.disk=1GiB", SIZED),
    Case("init --empty c2 --storage slow", settings="limits.disk.pool.slow=1GiB"),
    Case("storage show slow", settings="limits.disk.pool.slow=0"),
    Case("storage show fast", settings="limits.disk.pool.slow=0"),
]
"""Whatever this version of LXD does, lxauth must say so."""


class Site:
    """A cluster of one member, with a tenant who operates `default`, `free` and the newest project."""

    def __init__(self, lxd, folder):
        self.lxd, self._folder, self._numbers = lxd, folder, itertools.count()
        lxd.call("PUT", "/1.0/cluster", {"server_name": "node1", "enabled": True})
        for line in (
            "storage create fast dir",
            "storage create slow dir",
            "storage volume create fast shared",
            "cluster group create idle",
            "network create br0 ipv4.address=none ipv6.address=none dns.mode=none",
            "network create up0 ipv4.address=none ipv6.address=none dns.mode=none "
            "ipv4.routes=198.51.100.0/24 ipv6.routes=2001:db8::/64",
            "auth group create tenants",
        ):
            self.as_root(line)
        self.features = features_of(lxd.version, lxd.extensions)
        if REGISTRIES in self.features:
            self.as_root(f"image registry create hub --protocol simplestreams url=https://{NO_HUB}")
        certificate = lxd.certificate("tenant")
        identity = {"name": "tenant", "certificate": certificate.pem, "groups": ["tenants"]}
        lxd.call("POST", "/1.0/auth/identities/tls", identity)
        self._tenant = lxd.remote_env(certificate)
        self.project(Case("", settings="restricted=false"), "free")

    def as_root(self, line, project="default"):
        done = self.lxd.run("lxc", *_words(line, project), check=False)
        assert done.returncode == 0, f"{line}: {done.stderr}"

    def project(self, case, name=None):
        name = name or f"p{next(self._numbers)}"
        settings = dict(pair.split("=") for pair in f"restricted=true {case.settings}".split())
        features = {key: value for key, value in settings.items() if key.startswith("features.")}
        self.lxd.call("POST", "/1.0/projects", {"name": name, "config": features})
        root = {"root": {"type": "disk", "path": "/", "pool": "fast"}}
        self.lxd.call("PUT", f"/1.0/profiles/default?project={name}", {"devices": root})
        self.lxd.call("POST", f"/1.0/instances?project={name}", {"name": "c1", "source": {"type": "none"}})
        if "features.storage.volumes" not in features:
            self.lxd.call("POST", f"/1.0/storage-pools/fast/volumes/custom?project={name}", {"name": "data"})
        if "restricted.networks.uplinks" in settings:
            self._ovn_network(name)
        grants = [
            {"entity_type": "project", "url": f"/1.0/projects/{project}", "entitlement": "operator"}
            for project in {"default", "free", name}
        ]
        if REGISTRIES in self.features:
            grants.append({"entity_type": "server", "url": "/1.0", "entitlement": "can_view_image_registries"})
        self.lxd.call("PUT", "/1.0/auth/groups/tenants", {"permissions": grants})
        for line in filter(None, case.before.split(";")):
            self.as_root(line, name)
        self.as_root(f"project set {name} " + " ".join(map("=".join, settings.items())))
        return name

    def _ovn_network(self, project):
        """It is pending on the member, so LXD checks and saves a change to it without OVN."""
        self.lxd.sql(
            "INSERT INTO networks (project_id, name, description, state, type) "
            f"SELECT id, 'ovn0', '', 1, 3 FROM projects WHERE name = '{project}'"
        )
        network = "(SELECT max(id) FROM networks)"
        self.lxd.sql(f"INSERT INTO networks_nodes (network_id, node_id, state) SELECT {network}, id, 0 FROM nodes")
        config = {"network": "up0", "ipv4.address": "none", "ipv6.address": "none"}
        for key, value in (config | {"volatile.network.ipv4.address": "192.0.2.9"}).items():
            self.lxd.sql(f"INSERT INTO networks_config (network_id, key, value) VALUES ({network}, '{key}', '{value}')")

    def error(self, command, project):
        """Of the real `lxc`, run by the tenant. Empty if it worked."""
        done = self.lxd.run("lxc", *_words(command, project), env=self._tenant, cwd=self._folder, check=False)
        return done.stderr if done.returncode else ""

    def ask(self, command, project, as_tenant=False):
        """lxauth's verdict, and the obstacles."""
        words = ["tls/tenant", "lxc", *_words(command, project)]
        with lxauth.connect(environ=self._tenant if as_tenant else self.lxd.env) as inspector:
            action = inspector.session.ask(Needs(), lambda context: context.question(parse_question(words)).action)
            return inspector.check(words).verdict.name.lower(), action.obstacles

    def keys(self, entity):
        groups = self.lxd.call("GET", "/1.0/metadata/configuration")["configs"][entity].values()
        return {key for group in groups for row in group["keys"] for key in row}


def _words(line, project):
    words = shlex.split(line.replace("{project}", project))
    return words if "--project" in words or project == "default" else [*words, "--project", project]


def _label(case):
    return f"{case.command} [{case.settings}]"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    from tests.lab.daemon import Daemon

    with Daemon(BINARIES) as lxd:
        yield Site(lxd, tmp_path_factory.mktemp("files"))


@pytest.mark.parametrize("case", REFUSED, ids=_label)
def test_the_proposed_settings_lift_the_refusal(site, case):
    if case.needs and case.needs not in site.features:
        pytest.skip(f"no {case.needs.value.about}")
    project = site.project(case)
    verdict, obstacles = site.ask(case.command, project)
    settings = [obstacle.setting for obstacle in obstacles if obstacle.setting]
    assert (verdict, [f"{one.key}={one.needed_value}" for one in settings]) == ("denied", case.lifts.split())
    for setting in settings:
        error = site.error(case.command, project)
        assert error and not any(text in error for text in (NO_OVN, NO_VM, NO_HUB))
        site.as_root(f"project set {setting.project} {setting.key}={setting.needed_value}")
    assert site.ask(case.command, project)[0] == "allowed"
    error = site.error(case.command, project)
    assert not error or (case.lacking and case.lacking in error), error


@pytest.mark.parametrize("case", DECIDED, ids=_label)
def test_the_verdict_is_lxds(site, case):
    project = site.project(case)
    verdict, obstacles = site.ask(case.command, project)
    error = site.error(case.command, project)
    if case.only_snap and site.lxd.version == "6.9" and Feature.MOVE_CHECKS not in site.features:
        assert (verdict, bool(error)) == ("unknown", True), "the lab's 6.9 must be built from the branch release-6.9"
    else:
        assert verdict == ("denied" if error else "allowed"), (error, obstacles)


@pytest.mark.parametrize("command", ["move {name}", "copy {name} {name}"])
def test_bringing_a_nesting_container_is_refused(site, command):
    name = f"nest-{command.split()[0]}"
    project = site.project(Case("", before=f"init --empty {name} -c security.nesting=true --project free"))
    command = f"{command.format(name=name)} {BRING}"
    is_for_the_snap_only = command.startswith("move") and Feature.MOVE_CHECKS not in site.features
    assert site.ask(command, project)[0] == ("unknown" if is_for_the_snap_only else "denied")
    assert "nesting" in site.error(command, project)


@pytest.mark.parametrize(
    ("settings", "change", "verdict", "is_refused"),
    [
        ("", "restricted.containers.nesting=allow restricted.snapshots=allow", "allowed", False),
        ("", "restricted.containers.privilege=allow", "allowed", False),
        ("", "restricted.devices.nic=block", "allowed", False),
        ("restricted=false", "limits.cpu=4", "denied", True),
        ("", "limits.instances=1 limits.virtual-machines=0", "allowed", False),
        ("", "limits.instances=0", "denied", True),
        ("", "limits.containers=0", "denied", True),
        (OWN_NETWORKS, "limits.networks=0", "denied", True),
        (OWN_NETWORKS, "restricted.networks.uplinks=br0", "unknown", True),
        ("", "features.images=false", "denied", True),
        ("features.networks=false", "features.networks=true", "denied", True),
        ("features.networks.zones=false", "features.networks.zones=true", "allowed", False),
    ],
)
def test_a_projects_new_settings_must_fit_its_contents(site, settings, change, verdict, is_refused):
    command = f"project set {site.project(Case('', settings=settings))} {change}"
    with lxauth.connect(environ=site.lxd.env) as inspector:
        assert inspector.check(f"me lxc {command}").verdict == verdict
    assert bool(site.lxd.run("lxc", *command.split(), check=False).returncode) == is_refused


@pytest.mark.parametrize(("group", "verdict"), [("idle", "denied"), ("default", "allowed")])
def test_a_tenant_reads_the_members_of_cluster_groups(site, group, verdict):
    project = site.project(Case("", settings=f"restricted.cluster.groups={group}"))
    assert site.ask("init --empty c2", project, as_tenant=True)[0] == verdict


@pytest.mark.parametrize(("limit", "verdict"), [(1, "denied"), (2, "allowed")])
def test_a_tenant_counts_with_their_own_credential(site, limit, verdict):
    project = site.project(Case("", settings=f"limits.containers={limit}"))
    assert site.ask("init --empty c2", project, as_tenant=True)[0] == verdict
    assert bool(site.error("init --empty c2", project)) == (verdict == "denied")


@pytest.mark.parametrize(
    ("settings", "verdict"),
    [
        ("limits.cpu=1", "denied"),
        ("limits.cpu=2", "allowed"),
        ("limits.disk=29MiB", "denied"),
        ("limits.disk=30MiB", "allowed"),
    ],
)
def test_a_tenant_adds_up_with_their_own_credential(site, settings, verdict):
    project = site.project(Case("", settings=settings, before=f"profile set default limits.cpu=1; {SIZED}"))
    found, obstacles = site.ask("init --empty c2", project, as_tenant=True)
    assert found == verdict, "\n".join(obstacle.text for obstacle in obstacles)
    assert bool(site.error("init --empty c2", project)) == (verdict == "denied")


@pytest.mark.parametrize(("setting", "verdict"), [("block", "denied"), ("hub", "allowed")])
def test_a_tenant_asks_about_a_registry_with_their_own_credential(site, setting, verdict):
    if REGISTRIES not in site.features:
        pytest.skip(f"no {REGISTRIES.value.about}")
    project = site.project(Case("", settings=f"restricted.registries={setting}"))
    assert site.ask("init hub:tiny c2", project, as_tenant=True)[0] == verdict
    assert (NO_HUB in site.error("init hub:tiny c2", project)) == (verdict == "allowed")


def test_pull_migration(site):
    """The request names no source, so it fails in any case."""
    body = {"name": "c2", "architecture": "x86_64", "source": {"type": "migration", "mode": "pull"}}
    url = f"/1.0/instances?project={site.project(Case(''))}"
    command = f"query -X POST -d '{json.dumps(body)}' {url}"
    assert (site.ask(command, "default")[0] == "denied") == ("pull mode" in site.error(command, "default"))


def test_restoring_a_snapshot_that_breaks_a_restriction(site):
    before = "config set c1 security.nesting=true; snapshot c1 old; config unset c1 security.nesting"
    project = site.project(Case("", before=before))
    verdict, _ = site.ask("restore c1 old", project)
    assert verdict == ("unknown" if site.error("restore c1 old", project) else "allowed")


def test_info_on_a_multi_volume_snapshot_fails_for_a_restricted_certificate(site):
    if Feature.INFO_LISTS_VOLUME_SNAPSHOTS not in site.features:
        pytest.skip("no multi-volume snapshots in `lxc info`")
    before = (
        "storage volume attach fast data c1 /d; snapshot c1 --disk-volumes all-exclusive; init --empty c2; snapshot c2"
    )
    project = site.project(Case("", before=before))
    certificate = site.lxd.certificate("old")
    entry = {"name": "old", "type": "client", "certificate": certificate.base64, "restricted": True}
    site.lxd.call("POST", "/1.0/certificates", entry | {"projects": [project]})
    own = site.lxd.remote_env(certificate)
    for instance, verdict in (("c1", "unknown"), ("c2", "allowed")):
        command = ["lxc", "info", instance, "--project", project]
        for environ, subject in ((site.lxd.env, "tls/old"), (own, "me")):
            with lxauth.connect(environ=environ) as inspector:
                assert inspector.check([subject, *command]).verdict == verdict
        assert bool(site.lxd.run(*command, env=own, check=False).returncode) == (verdict == "unknown")


def test_root_may_choose_a_member(site):
    project = site.project(Case(""))
    with lxauth.connect(environ=site.lxd.env) as inspector:
        assert inspector.check(f"me lxc init --empty c2 --target node1 --project {project}")
    site.as_root("init --empty c2 --target node1", project)


@pytest.mark.parametrize("path", ["instances/c1", "profiles/default"])
def test_every_config_key_of_an_instance(site, path):
    """LXD asks the project before it looks at a value, so `true` serves for every key."""
    url = f"/1.0/{path}?project={site.project(Case(''))}"
    keys = sorted(key for key in site.keys("instance") - {"raw.idmap"} if not key.startswith("volatile."))
    with lxauth.connect(environ=site.lxd.env) as inspector:
        denied = {
            key
            for key in keys
            if not inspector.check(
                ["me", "lxc", "query", "-X", "PATCH", "-d", f'{{"config": {{"{key}": "true"}}}}', url]
            )
        }
    refused = set()
    for key in keys:
        try:
            # The unknown key keeps the change from being saved.
            reply = site.lxd.call("PATCH", url, {"config": {key: "true", "unknown": "x"}})
            error = reply["err"]
        except RuntimeError as failure:
            error = str(failure)
        if "update allowed" in error:
            refused.add(key)
    assert refused and denied == refused


def test_every_key_of_the_server_has_a_row_and_a_case(site):
    keys = site.keys("project")
    restrictions = {key for key in keys if key.startswith("restricted.")}
    lifted = {pair.partition("=")[0] for case in REFUSED for pair in case.lifts.split()}
    assert restrictions == {key for key, row in RESTRICTIONS.items() if row.since in (None, *site.features)}
    assert restrictions | {*limits.COUNTS, *limits.SUMS, "limits.networks"} <= lifted
    tried = {pair.partition("=")[0] for case in REFUSED + DECIDED for pair in case.settings.split()}
    named = {key.replace("POOL_NAME", "slow").replace("NETWORK_NAME", "up0") for key in keys}
    assert {key for key in named if key.startswith("limits.")} <= tried


def test_the_defaults_are_the_servers(site):
    rows = site.lxd.call("GET", "/1.0/metadata/configuration")["configs"]["project"]["restricted"]["keys"]
    stated = {key: about.get("defaultdesc", "").strip("`") for row in rows for key, about in row.items()}
    levelled = {key: row.default for key, row in RESTRICTIONS.items() if row.levels}
    assert levelled == {key: stated[key] for key in levelled}
