"""Works out each `used_by` list from the database's rows, by LXD's rules."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple, TypeVar

from msgspec import Struct

from lxauth.lxd.database.rows import Tables, decode_cell, entities_by_id, profile_links
from lxauth.state.address import Address
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.state import State
from lxauth.state.types import POOL_CONTENTS

T = TypeVar("T")
_Use = tuple[Entity | None, Entity | None]
"""An entity and one that uses it. Either may be missing, and then there is no entry."""
_DeviceSettings = Mapping[str, str]
_Devices = dict[str, tuple[int, _DeviceSettings]]
"""The type code and the settings of each device, by its name."""
_NIC_DEVICE = 1
_DISK_DEVICE = 2
_CREATED_NETWORK = 1
"""The `state` of a network that is no longer pending, and has not failed."""
_OVN_NETWORK = 3
_ZONE_KEYS = ("dns.zone.forward", "dns.zone.reverse.ipv4", "dns.zone.reverse.ipv6")


class _AclRule(Struct):
    """A rule of a network ACL. Each side is a list of subjects, with commas between them."""

    source: str | None = None
    destination: str | None = None


class _BalancerPort(Struct):
    """A port of a load balancer."""

    target_pool: str | None = None


class UseFinder:
    """Finds which entities use which, from the tables of devices, settings and rules."""

    def __init__(self, tables: Tables, state: State) -> None:
        self._tables = tables
        self._state = state
        self._entities_by_id: dict[str, dict[int, Entity]] = {}

    def used_by_lists(self, type: str) -> dict[str, tuple[Entity, ...]]:
        """Return the `used_by` list of each entity of the type that has any entries, by its ref."""
        uses = USED_BY_RULES[type].find_uses(self)
        users_by_ref = grouped((used.ref, user) for used, user in uses if used and user and used.type == type)
        return {ref: tuple(users) for ref, users in users_by_ref.items()}

    def profile_uses(self) -> Iterator[_Use]:
        """Yield each profile with each instance that applies it."""
        profiles, instances = self._by_id("profile"), self._by_id("instance")
        for instance_id, _, profile_id in profile_links(self._tables):
            yield profiles.get(profile_id), instances.get(instance_id)

    def network_uses(self) -> Iterator[_Use]:
        """Yield each network with its peers, the networks that it is the uplink of, and the owners of NICs on it."""
        networks = self._by_id("network")
        for network_id, target_id in self._tables["peerings"]:
            yield networks.get(network_id), networks.get(target_id)
        for network, names in self._names_in_network_settings("network", "parent"):
            for name in names:
                uplink = self._find("network", "default", name)
                if uplink != network:
                    yield uplink, network
        ovn_refs = {f"network:{id}" for id, _, _, _, type in self._tables["network"] if type == _OVN_NETWORK}
        for user, nics in self._device_owners(_NIC_DEVICE, with_profiles=True):
            used = self._networks_of_nics(nics, self._home(user, "network"), ovn_refs)
            if user.type == "profile":  # An instance is listed once for each NIC, a profile once in all.
                used = list(dict.fromkeys(used))
            for used_network in used:
                yield used_network, user

    def _networks_of_nics(self, nics: list[_DeviceSettings], project: str, ovn_refs: set[str]) -> list[Entity | None]:
        """Return the networks that the NICs name by `network`, or, unless they are OVN, by `parent` and `vlan`."""
        networks = []
        for nic in nics:
            networks.append(self._find("network", project, nic.get("network", "")))
            parent_name = nic.get("parent")
            if not parent_name:
                continue
            if nic.get("vlan"):
                parent_name = f"{parent_name}.{nic['vlan']}"
            parent = self._find("network", project, parent_name)
            if parent and parent_name != nic.get("network") and parent.ref not in ovn_refs:
                networks.append(parent)
        return networks

    def acl_uses(self) -> Iterator[_Use]:
        """Yield each ACL with the networks, the other ACLs and the owners of NICs that name it."""
        for network, names in self._names_in_network_settings("security.acls"):
            for name in names:
                yield self._find("network_acl", network.project, name), network
        for acl, subjects in self._acl_subjects(with_egress_sources=False):
            for name in subjects - {acl.name}:
                yield self._find("network_acl", acl.project, name), acl
        for user, nics in self._device_owners(_NIC_DEVICE, with_profiles=True):
            home = self._home(user, "network_acl")
            for nic in nics:
                if nic.get("network"):
                    for name in set(_split_names(nic.get("security.acls"))):
                        yield self._find("network_acl", home, name), user

    def zone_uses(self) -> Iterator[_Use]:
        """Yield each network zone with the networks whose settings name it."""
        for network, names in self._names_in_network_settings(*_ZONE_KEYS):
            for name in names:
                yield self._find("network_zone", network.project, name), network

    def peer_uses(self) -> Iterator[_Use]:
        """Yield each network peer with the ACLs whose rules name it as a source, in the form `@NETWORK/PEER`."""
        for acl, subjects in self._acl_subjects(with_egress_sources=True):
            for subject in subjects:
                if subject.startswith("@"):
                    yield self._find("network_peer", acl.project, *subject[1:].split("/", 1)), acl

    def balancer_pool_uses(self) -> Iterator[_Use]:
        """Yield each load balancer pool with the load balancers that have a port that targets it."""
        for id, ports in self._tables["balancer_ports"]:
            balancer = self._by_id("network_load_balancer").get(id)
            if balancer is None:
                continue
            network_name = balancer.key[0]
            for name in {port.target_pool or "" for port in _decode_list(ports, _BalancerPort)}:
                yield self._find("network_load_balancer_pool", balancer.project, network_name, name), balancer

    def pool_uses(self) -> Iterator[_Use]:
        """Yield each storage pool with what is stored in it, and with the profiles that have a disk in it.

        The volume of an image or an instance is listed as that image or instance.
        """
        inventory = self._state.inventory
        pools = {pool.name: pool for pool in inventory["storage_pool"]}
        for type in POOL_CONTENTS:
            for stored in inventory[type]:
                pool, volume_type = pools.get(stored.pool), stored.volume_type
                if volume_type in ("", "custom"):
                    yield pool, stored
                elif volume_type == "image":
                    for image in inventory["image"].by_name.get(stored.name) or [stored]:
                        yield pool, image
                else:
                    yield pool, self._instance_of(stored)
        for id, devices in self._devices_by_owner("profile").items():
            for name in {settings.get("pool", "") for code, settings in devices.values() if code == _DISK_DEVICE}:
                yield pools.get(name), self._by_id("profile").get(id)

    def volume_uses(self) -> Iterator[_Use]:
        """Yield each volume and volume snapshot with the image or instance that it stores, and what attaches it."""
        inventory = self._state.inventory
        attachable: dict[tuple[str, ...], list[Entity]] = {}
        for volume in (*inventory["storage_volume"], *inventory["storage_volume_snapshot"]):
            volume_type = volume.volume_type
            if volume_type == "image":
                yield volume, self._find("image", volume.project, volume.name)
                continue
            if volume_type != "custom":
                yield volume, self._instance_of(volume)
            if volume_type == "custom" or (volume_type == "virtual-machine" and volume.type == "storage_volume"):
                attachable.setdefault((volume.project, *volume.key), []).append(volume)
        yield from self._attachments(attachable)

    def _attachments(self, volumes: Mapping[tuple[str, ...], list[Entity]]) -> Iterator[_Use]:
        """Yield each of the volumes, which are given by project and key, with the owners of disks that attach it.

        An instance attaches only a volume on its own member or on a remote pool, and its root disk does not count.
        """
        member_names = {id: name for id, _, name in self._tables["cluster_member"]}
        locations = {f"instance:{id}": member_names.get(member) for id, member in self._tables["instance_members"]}
        for user, disks in self._device_owners(_DISK_DEVICE, with_profiles=False):
            attached: dict[str, Entity] = {}
            for disk in disks:
                volume_type = disk.get("source.type") or "custom"
                home = self._home(user, "storage_volume", volume_type)
                key: tuple[str, ...] = (home, disk.get("pool", ""), volume_type, disk.get("source", ""))
                if disk.get("source.snapshot"):
                    key = (*key, disk["source.snapshot"])
                for volume in volumes.get(key, ()):
                    is_in_reach = not volume.location or locations.get(user.ref, volume.location) == volume.location
                    if is_in_reach and (volume_type == "custom" or self._instance_of(volume) != user):
                        attached[volume.ref] = volume
            for volume in attached.values():
                yield volume, user

    def placement_group_uses(self) -> Iterator[_Use]:
        """Yield each placement group with the instances and profiles whose settings name it."""
        for type in ("instance", "profile"):
            for user, name in self._setting_values(type, "placement.group"):
                yield self._find("placement_group", user.project, name), user

    def cluster_group_uses(self) -> Iterator[_Use]:
        """Yield each cluster group with the projects that are restricted to it and the instances placed in it."""
        for project in self._state.inventory["project"]:
            settings = self._state.settings(project.name) or {}
            for name in set(_split_names(settings.get("restricted.cluster.groups"))):
                yield self._find("cluster_group", "", name), project
        for instance, name in self._setting_values("instance", "volatile.cluster.group"):
            yield self._find("cluster_group", "", name), instance

    def cluster_link_uses(self) -> Iterator[_Use]:
        """Yield each cluster link with the replicators, image registries and replica projects that name it."""
        for type in ("replicator", "image_registry"):
            for user, name in self._setting_values(type, "cluster"):
                yield self._find("cluster_link", "", name), user
        if self._state.server.has(Feature.LINKS_LIST_PROJECTS):
            for project in self._state.inventory["project"]:
                settings = self._state.settings(project.name) or {}
                yield self._find("cluster_link", "", settings.get("replica.cluster", "")), project

    def _by_id(self, type: str) -> dict[int, Entity]:
        """Return the entities of a type by their IDs in the database."""
        if type not in self._entities_by_id:
            self._entities_by_id[type] = entities_by_id(self._state.inventory[type])
        return self._entities_by_id[type]

    def _find(self, type: str, project: str, *key: str) -> Entity | None:
        """Return the entity of this type and key in the project, or None if there is none."""
        return self._state.inventory[type].by_address.get(Address(type, key, project))

    def _home(self, user: Entity, type: str, volume_type: str = "custom") -> str:
        """Return the project in which an instance's or a profile's devices find entities of a type."""
        return self._state.home_of(user.project, type, volume_type)

    def _instance_of(self, volume: Entity) -> Entity | None:
        """Return the instance that a root volume stores, or the instance's snapshot for a snapshot of that volume."""
        type = "instance" if volume.type == "storage_volume" else "instance_snapshot"
        return self._find(type, volume.project, *volume.key[2:])

    def _setting_values(self, type: str, key: str) -> Iterator[tuple[Entity, str]]:
        """Yield each entity of the type that has this setting, with the value."""
        for id, setting, value in self._tables.get(f"{type}_settings", ()):
            if setting == key and id in self._by_id(type):
                yield self._by_id(type)[id], value

    def _names_in_network_settings(self, *keys: str) -> list[tuple[Entity, set[str]]]:
        """Return each fully created network that has any of these settings, with the names that they list."""
        created = {f"network:{id}" for id, _, _, status, _ in self._tables["network"] if status == _CREATED_NETWORK}
        names_by_network: dict[Entity, set[str]] = {}
        for key in keys:
            for network, value in self._setting_values("network", key):
                names_by_network.setdefault(network, set()).update(_split_names(value))
        return [(network, names) for network, names in names_by_network.items() if network.ref in created]

    def _acl_subjects(self, with_egress_sources: bool) -> Iterator[tuple[Entity, set[str]]]:
        """Yield each ACL with the sources of its ingress rules, and the destinations or sources of its egress rules."""
        for id, ingress, egress in self._tables["acl_rules"]:
            subjects = set()
            for rule in _decode_list(ingress, _AclRule):
                subjects.update(_split_names(rule.source))
            for rule in _decode_list(egress, _AclRule):
                subjects.update(_split_names(rule.source if with_egress_sources else rule.destination))
            if acl := self._by_id("network_acl").get(id):
                yield acl, subjects

    def _devices_by_owner(self, owner_type: str) -> dict[int, _Devices]:
        """Return the own devices of each instance or of each profile, by its ID."""
        devices: dict[int, _Devices] = {}
        for id, name, code, settings in self._tables[f"{owner_type}_devices"]:
            devices.setdefault(id, {})[name] = (code, settings)
        return devices

    @cached_property
    def _profile_ids_by_instance(self) -> dict[int, list[int]]:
        """The IDs of each instance's profiles, in the order in which they apply."""
        return grouped((instance, profile) for instance, _, profile in sorted(profile_links(self._tables)))

    def _device_owners(self, device_code: int, with_profiles: bool) -> Iterator[tuple[Entity, list[_DeviceSettings]]]:
        """Yield each profile and each instance, with the settings of its devices of one type.

        `with_profiles` gives an instance its profiles' devices too. A later device replaces one of the same name.
        """
        of_profiles, of_instances = self._devices_by_owner("profile"), self._devices_by_owner("instance")
        for type, own_devices in (("profile", of_profiles), ("instance", of_instances)):
            inherits = with_profiles and type == "instance"
            for id, owner in self._by_id(type).items():
                devices: _Devices = {}
                if inherits:
                    for profile_id in self._profile_ids_by_instance.get(id, ()):
                        devices |= of_profiles.get(profile_id, {})
                devices |= own_devices.get(id, {})
                yield owner, [settings for code, settings in devices.values() if code == device_code]


def _split_names(value: str | None) -> list[str]:
    """Split a setting's value at its commas. A missing or empty value gives one empty name, which names nothing."""
    return [name.strip() for name in (value or "").split(",")]


def _decode_list(json_text: str, item_shape: type[T]) -> list[T]:
    """Decode a column that holds a JSON list. LXD stores an empty list as nothing, or as null."""
    if json_text.strip() in ("", "null"):
        return []
    return decode_cell(json_text, list[item_shape])  # type: ignore[valid-type]


class _Rule(NamedTuple):
    """How the `used_by` lists of one entity type are worked out."""

    find_uses: Callable[[UseFinder], Iterator[_Use]]
    tables: tuple[str, ...]
    """The tables that it needs, beyond those of the entities in the lists."""


_DEVICE_TABLES = ("instance_devices", "profile_devices", "instance_profiles")
_VOLUME_TABLES = (*_DEVICE_TABLES, "instance_members", "instance_snapshot", "storage_volume_snapshot", "image")
USED_BY_RULES = {
    "profile": _Rule(UseFinder.profile_uses, ("instance_profiles",)),
    "network": _Rule(UseFinder.network_uses, (*_DEVICE_TABLES, "peerings", "network_settings")),
    "network_acl": _Rule(UseFinder.acl_uses, (*_DEVICE_TABLES, "acl_rules", "network_settings")),
    "network_zone": _Rule(UseFinder.zone_uses, ("network_settings",)),
    "network_peer": _Rule(UseFinder.peer_uses, ("acl_rules",)),
    "network_load_balancer_pool": _Rule(UseFinder.balancer_pool_uses, ("balancer_ports",)),
    "storage_pool": _Rule(UseFinder.pool_uses, ("profile_devices",)),
    "storage_volume": _Rule(UseFinder.volume_uses, _VOLUME_TABLES),
    "storage_volume_snapshot": _Rule(UseFinder.volume_uses, _VOLUME_TABLES),
    "placement_group": _Rule(UseFinder.placement_group_uses, ("instance_settings", "profile_settings")),
    "cluster_group": _Rule(UseFinder.cluster_group_uses, ("instance_settings",)),
    "cluster_link": _Rule(UseFinder.cluster_link_uses, ("replicator_settings", "image_registry_settings")),
}
