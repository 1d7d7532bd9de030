"""The bench with projects whose own settings refuse commands."""

from __future__ import annotations

from tests.lab.bench import Bench

_ALLOWED = """
backups snapshots containers.interception containers.lowlevel containers.nesting containers.privilege devices.disk
devices.gpu devices.infiniband devices.nic devices.pci devices.proxy devices.unix-block devices.unix-char
devices.unix-hotplug devices.usb
"""
PROJECTS = {
    "ten": {"restricted": "true"},
    "open": {"restricted": "true"} | {f"restricted.{key}": "allow" for key in _ALLOWED.split()},
    "picky": {
        "restricted": "true",
        "restricted.containers.lowlevel": "allow",
        "restricted.devices.disk": "allow",
        "restricted.devices.disk.paths": "/usr/share",
        "restricted.idmap.uid": "1000-1001",
        "restricted.idmap.gid": "1000",
        "restricted.networks.access": "br0",
    },
    "mapped": {"restricted": "true", "restricted.idmap.uid": "1000-1001", "restricted.idmap.gid": "1000"},
    "shut": {
        "restricted": "true",
        "restricted.containers.privilege": "isolated",
        "restricted.devices.disk": "block",
        "restricted.devices.nic": "block",
    },
    "lapsed": {"restricted": "false", "restricted.snapshots": "block", "restricted.devices.nic": "block"},
    "full": {"limits.instances": "1"},
    "crowded": {"limits.containers": "1"},
    "roomy": {"limits.instances": "2", "limits.virtual-machines": "0"},
}
_FURNITURE = """
project create {project}
profile device add default root disk pool=fast path=/ --project {project}
profile set default security.idmap.isolated=true --project {project}
init --empty c1 --project {project}
storage volume create slow data --project {project}
"""


class Tenants(Bench):
    """Each of `PROJECTS` has an instance `c1` and a volume `data`. `c1` in `ten` has a snapshot from before the ban."""

    roles = (tuple(f"project {project} operator" for project in PROJECTS),)

    def furnish(self) -> None:
        for project in PROJECTS:
            self.as_root(_FURNITURE.format(project=project))
        self.as_root("snapshot c1 monday --project ten\nstorage volume snapshot slow data monday --project ten")
        for project, config in PROJECTS.items():
            self.as_root(f"project set {project} " + " ".join(f"{key}={value}" for key, value in config.items()))
