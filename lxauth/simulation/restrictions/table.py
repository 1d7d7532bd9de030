"""Every `restricted.*` key, and the config keys and device options that each one guards."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from lxauth.state.features import Feature
from lxauth.state.server import is_true

CONTAINER, VM = "container", "virtual-machine"
_SWITCH = ("block", "allow")
_MANAGED = ("block", "managed", "allow")


class Restriction(NamedTuple):
    """What lxauth knows of one `restricted.*` key."""

    default: str = ""
    levels: tuple[str, ...] = ()
    """Its values, from the strictest. With none, the value is a list."""
    in_instances: bool = True
    """Whether it judges the config or devices of instances and profiles."""
    empty_is_all: bool = False
    """Whether an empty list allows everything."""
    nothing: str = ""
    """The word for a list with no entries, where an empty value means the default."""
    since: Feature | None = None


RESTRICTIONS = {
    "restricted.backups": Restriction("block", _SWITCH, in_instances=False),
    "restricted.cluster.groups": Restriction(in_instances=False, empty_is_all=True),
    "restricted.cluster.target": Restriction("block", _SWITCH, in_instances=False),
    "restricted.containers.interception": Restriction("block", _SWITCH),
    "restricted.containers.lowlevel": Restriction("block", _SWITCH),
    "restricted.containers.nesting": Restriction("block", _SWITCH),
    "restricted.containers.privilege": Restriction("unprivileged", ("isolated", "unprivileged", "allow")),
    "restricted.devices.disk": Restriction("managed", _MANAGED),
    "restricted.devices.disk.paths": Restriction(empty_is_all=True),
    "restricted.devices.gpu": Restriction("block", _SWITCH),
    "restricted.devices.infiniband": Restriction("block", _SWITCH),
    "restricted.devices.nic": Restriction("managed", _MANAGED),
    "restricted.devices.pci": Restriction("block", _SWITCH),
    "restricted.devices.proxy": Restriction("block", _SWITCH),
    "restricted.devices.unix-block": Restriction("block", _SWITCH),
    "restricted.devices.unix-char": Restriction("block", _SWITCH),
    "restricted.devices.unix-hotplug": Restriction("block", _SWITCH),
    "restricted.devices.usb": Restriction("block", _SWITCH),
    "restricted.idmap.gid": Restriction(),
    "restricted.idmap.uid": Restriction(),
    "restricted.networks.access": Restriction(empty_is_all=True),
    "restricted.networks.subnets": Restriction(empty_is_all=True),
    "restricted.networks.uplinks": Restriction(in_instances=False),
    "restricted.networks.zones": Restriction(in_instances=False),
    "restricted.registries": Restriction(
        "builtin", in_instances=False, nothing="block", since=Feature.IMAGE_REGISTRIES
    ),
    "restricted.snapshots": Restriction("block", _SWITCH, in_instances=False),
    "restricted.virtual-machines.lowlevel": Restriction("block", _SWITCH),
}
"""A device of type T is guarded by `restricted.devices.T`."""

LOW_LEVEL = {CONTAINER: "restricted.containers.lowlevel", VM: "restricted.virtual-machines.lowlevel"}


def is_false(value: str) -> bool:
    """Return whether LXD reads the value as false. An empty value is neither true nor false."""
    return value.lower() in ("false", "0", "no", "off")


def _is_off(value: str) -> bool:
    """Return whether a switch is false, or has no value."""
    return not value or is_false(value)


class Guard(NamedTuple):
    """Config keys of one type of instance that need a restriction at some level."""

    type: str
    keys: tuple[str, ...]
    """The config keys. A final `*` stands for any ending."""
    restriction: str
    level: str = "allow"
    when: Callable[[str], bool] | None = None
    """Tells whether a value needs the restriction. None if all do, even an empty one."""
    since: Feature | None = None


_SAFE_INTERCEPTIONS = tuple(
    f"security.syscalls.intercept.{call}"
    for call in ("bpf", "bpf.devices", "mknod", "mount", "mount.fuse", "setxattr", "sysinfo")
)
_CONTAINER_LOW_LEVEL = (
    "boot.host_shutdown_timeout",
    "linux.kernel_modules",
    "linux.kernel_modules.load",
    "raw.apparmor",
    "raw.lxc",
    "raw.seccomp",
    "security.delegate_bpf*",
    "security.devlxd.images",
    "security.idmap.base",
    "security.idmap.size",
    "security.syscalls.intercept*",
)
GUARDS = (
    Guard(CONTAINER, ("security.nesting",), "restricted.containers.nesting", when=is_true),
    Guard(CONTAINER, ("security.privileged",), "restricted.containers.privilege", when=is_true),
    Guard(CONTAINER, ("security.idmap.isolated",), "restricted.containers.privilege", "unprivileged", _is_off),
    Guard(CONTAINER, _SAFE_INTERCEPTIONS, "restricted.containers.interception", when=lambda value: not _is_off(value)),
    Guard(CONTAINER, _CONTAINER_LOW_LEVEL, LOW_LEVEL[CONTAINER]),
    Guard(VM, ("boot.host_shutdown_timeout", "limits.memory.hugepages", "raw.qemu"), LOW_LEVEL[VM]),
    Guard(VM, ("raw.apparmor", "raw.qemu.conf"), LOW_LEVEL[VM], since=Feature.MORE_VM_LOW_LEVEL),
)
"""For each type of instance, the first row that has a key decides."""

LOW_LEVEL_OPTIONS = {"io.threads": ("disk", (VM,)), "acceleration.parent": ("nic", (CONTAINER, VM))}
"""The type of device that has each option, and the `LOW_LEVEL` keys that it needs on any instance."""

SAFE_VOLATILE = {
    "volatile.apply_template": None,
    "volatile.base_image": None,
    "volatile.last_state.power": None,
    "volatile.cloud-init.instance-id": Feature.MORE_SAFE_VOLATILE,
    "volatile.uuid.generation": Feature.MORE_SAFE_VOLATILE,
}
"""The `volatile.*` keys that a restricted project allows, each with the feature from which on it does."""
SAFE_VOLATILE_ENDINGS = (".apply_quota", ".hwaddr")
