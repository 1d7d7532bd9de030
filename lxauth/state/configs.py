"""The settings and devices of instances and profiles that bear on access and on limits.

A setting's value can be a secret, so only flags, numbers and the names of other entities are kept.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

from msgspec import Struct

from lxauth.state.inventory import grouped

FREE_FORM = "set"
"""Stands for a value that is neither a flag nor a number, such as that of `raw.lxc`."""


class Device(Struct, frozen=True, omit_defaults=True):
    """What lxauth keeps of one device of an instance or profile."""

    type: str
    """Such as `disk`, `nic` or `proxy`. `none` takes away a profile's device of the same name."""
    pool: str = ""
    volume: str = ""
    """The name of the custom volume that a disk attaches."""
    system_folder: str = ""
    """The host's system or home folder that a disk mounts, or in which a proxy connects the instance to a socket."""
    shift: bool = False
    """Whether root in a container is root on the disk's files."""


class Config(Struct, frozen=True, omit_defaults=True):
    """An instance's or a profile's own settings and devices, by their keys and names in LXD."""

    settings: Mapping[str, str] = {}
    devices: Mapping[str, Device] = {}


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
        return Config(settings, devices)


NO_CONFIGS = Configs({}, frozenset(), dict)
