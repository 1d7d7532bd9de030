"""The settings and devices of instances and profiles that bear on access and on limits.

A setting's value can be a secret, so only flags, numbers and the names of other entities are kept.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

from msgspec import Struct

from lxauth.state.inventory import grouped

FREE_FORM = "set"
"""Stands for a value that is neither a flag nor a number, such as that of `raw.lxc`."""
FLAGS = ("true", "false", "1", "0", "yes", "no", "on", "off")
KEPT_PREFIXES = ("raw.", "security.")
"""The beginnings of config keys that are all kept."""
KEPT_KEYS = {
    "boot.host_shutdown_timeout": "number",
    "limits.cpu": "number",
    "limits.memory": "number",
    "limits.memory.hugepages": "flag",
    "limits.processes": "number",
    "linux.kernel_modules": "text",
    "linux.kernel_modules.load": "text",
    "raw.idmap": "number",
    "security.idmap.base": "number",
    "security.idmap.size": "number",
}
"""The other config keys that are kept, and all whose values are numbers, each with what its value is."""
RUNS_PRIVILEGED = {"volatile.idmap.current": "[]", "volatile.last_state.power": "RUNNING"}
"""The settings that LXD gives a container while it runs with the host's own user IDs."""
LOW_LEVEL_OPTIONS = ("acceleration.parent", "io.threads")
"""The options of devices that a restricted project counts as low-level."""


class Device(Struct, frozen=True, omit_defaults=True):
    """What lxauth keeps of one device of an instance or profile."""

    type: str
    """Such as `disk`, `nic` or `proxy`. `none` takes away a profile's device of the same name."""
    pool: str = ""
    volume: str = ""
    """The name of the custom volume that a disk attaches."""
    system_folder: str = ""
    """The host's system or home folder, or `LXD_DATA`, that a disk mounts or in which a proxy connects to a socket."""
    shift: bool = False
    """Whether root in a container is root on the disk's files."""
    instance: str = ""
    """The name of the virtual machine whose root volume a disk attaches."""
    is_root: bool = False
    """Whether it is the root disk."""
    size: str = ""
    """The root disk's `size`, such as `10GiB`."""
    state_size: str = ""
    """The root disk's `size.state`."""
    is_cloud_init: bool = False
    """Whether it is the disk that LXD makes from the instance's cloud-init data."""
    covered_by: tuple[str, ...] = ()
    """The entries of `restricted.devices.disk.paths` that cover the source of a disk from the host.

    They are from all projects, since a profile can be borrowed. As outside the snap, `/` covers only itself.
    """
    network: str = ""
    """The name of a NIC's managed network."""
    parent: str = ""
    """The name of the network or host interface that is a NIC's `parent`."""
    low_level_options: tuple[str, ...] = ()
    """Those of `LOW_LEVEL_OPTIONS` that a disk or a NIC has."""

    @property
    def is_from_host(self) -> bool:
        """Whether it is a disk from outside LXD's pools: a path on the host, or a Ceph source."""
        return self.type == "disk" and not self.pool and not self.is_cloud_init


class Config(Struct, frozen=True, omit_defaults=True):
    """An instance's or a profile's own settings and devices, by their keys and names in LXD."""

    settings: Mapping[str, str] = {}
    devices: Mapping[str, Device] = {}
    runs_privileged: bool = False
    """Whether it is a container that was started as a privileged one and still runs, whatever its settings say."""


NO_CONFIG = Config()


class Configs:
    """The configs of the instances and profiles that are in sight, and the profiles that each instance uses."""

    def __init__(
        self,
        own: Mapping[str, Config],
        virtual_machines: frozenset[str],
        find_profiles: Callable[[], Mapping[str, tuple[str, ...]]],
    ) -> None:
        """`find_profiles` gives `profiles`. It is called late, since a site has thousands and few questions ask."""
        self.own = own
        """Each config by the ref of its instance or profile. Those with nothing to keep are left out."""
        self.virtual_machines = virtual_machines
        """The refs of the instances that are not containers."""
        self._find_profiles = find_profiles

    @cached_property
    def profiles(self) -> Mapping[str, tuple[str, ...]]:
        """The refs of each instance's profiles, in the order in which they apply, by the instance's ref."""
        return self._find_profiles()

    @cached_property
    def users(self) -> Mapping[str, list[str]]:
        """The refs of the instances that use each profile, by the profile's ref."""
        return grouped((profile, instance) for instance, profiles in self.profiles.items() for profile in profiles)

    def instances_of(self, owner_refs: Iterable[str]) -> list[str]:
        """Return the refs of the instances that are among these instances and profiles, or use one of the profiles."""
        instances: dict[str, None] = {}
        for ref in owner_refs:
            instances.update(dict.fromkeys(self.users.get(ref, ()) if ref.startswith("profile:") else (ref,)))
        return list(instances)

    def layers(self, instance_ref: str) -> list[tuple[str, Config]]:
        """Return the configs that make up an instance, each with its owner's ref. A later one overrides an earlier."""
        refs = (*self.profiles.get(instance_ref, ()), instance_ref)
        return [(ref, self.own[ref]) for ref in refs if ref in self.own]

    def expanded(self, instance_ref: str) -> Config:
        """Return an instance's config with those of its profiles applied."""
        settings: dict[str, str] = {}
        devices: dict[str, Device] = {}
        for _, config in self.layers(instance_ref):
            settings.update(config.settings)
            devices.update(config.devices)
        return Config(settings, devices, self.own.get(instance_ref, NO_CONFIG).runs_privileged)


NO_CONFIGS = Configs({}, frozenset(), dict)


class DiskSizes(Struct, frozen=True):
    """What the sums of `limits.disk` need besides the root disks. Whatever is not listed here is not known."""

    volumes: Mapping[str, str]
    """The `size` of each custom volume, by its ref. It is empty for a volume that has none."""
    pool_drivers: Mapping[str, str]
    """The driver of each pool, by the pool's name. It decides a virtual machine's default `size.state`."""
