"""Works out each `used_by` list from the database's rows, by LXD's rules."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from lxauth.lxd.database.rows import Rows, by_id
from lxauth.state.address import Address
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.state import State
from lxauth.state.types import POOL_CONTENTS

_Use = tuple[Entity | None, Entity | None]
"""A carrier and what uses it. Either may be missing, and then there is no entry."""
Device = Mapping[str, str]
_NIC, _DISK, _CREATED, _OVN = 1, 2, 1, 3
_ZONE_KEYS = ("dns.zone.forward", "dns.zone.reverse.ipv4", "dns.zone.reverse.ipv6")
_DEVICES = ("instance_devices", "profile_devices", "instance_profiles")


def _names_in(value: str | None) -> list[str]:
    return [name.strip() for name in (value or "").split(",")]


class Links:
    def __init__(self, rows: Rows, state: State) -> None:
        self._rows = rows
        self._state = state
        self._ids: dict[str, dict[int, Entity]] = {}

    def uses(self, carrier_type: str) -> dict[str, tuple[Entity, ...]]:
        uses = USED_BY_RULES[carrier_type].find(self)
        found = grouped((one.ref, user) for one, user in uses if one and user and one.type == carrier_type)
        return {ref: tuple(users) for ref, users in found.items()}

    def profiles(self) -> Iterator[_Use]:
        for instance, _, profile in self._rows["instance_profiles"]:
            yield self._by_id("profile").get(profile), self._by_id("instance").get(instance)

    def networks(self) -> Iterator[_Use]:
        networks = self._by_id("network")
        for network, target in self._rows["peerings"]:
            yield networks.get(network), networks.get(target)
        for network, names in self._created_networks("network", "parent"):
            for uplink in filter(None, (self._find("network", "default", name) for name in names)):
                yield uplink if uplink != network else None, network
        ovn = {f"network:{id}" for id, _, _, _, type in self._rows["network"] if type == _OVN}
        for user, nics in self._users_of(_NIC, expanded=True):
            home = self._home(user, "network")
            used = []
            for nic in nics:
                parent = ".".join(filter(None, (nic.get("parent"), nic.get("vlan")))) if nic.get("parent") else ""
                host = self._find("network", home, parent) if parent != nic.get("network") else None
                used.append(self._find("network", home, nic.get("network", "")))
                if host and host.ref not in ovn:
                    used.append(host)
            # An instance is listed once for each NIC, a profile once in all.
            yield from ((network, user) for network in (used if user.type == "instance" else dict.fromkeys(used)))

    def acls(self) -> Iterator[_Use]:
        for network, names in self._created_networks("security.acls"):
            yield from ((self._find("network_acl", network.project, name), network) for name in names)
        for acl, subjects in self._acl_subjects("destination"):
            yield from ((self._find("network_acl", acl.project, name), acl) for name in subjects - {acl.name})
        for user, nics in self._users_of(_NIC, expanded=True):
            home = self._home(user, "network_acl")
            acls = [name for nic in nics if nic.get("network") for name in set(_names_in(nic.get("security.acls")))]
            yield from ((self._find("network_acl", home, name), user) for name in acls)

    def zones(self) -> Iterator[_Use]:
        for network, names in self._created_networks(*_ZONE_KEYS):
            yield from ((self._find("network_zone", network.project, name), network) for name in names)

    def peers(self) -> Iterator[_Use]:
        for acl, subjects in self._acl_subjects("source"):
            for subject in (subject for subject in subjects if subject.startswith("@")):
                yield self._find("network_peer", acl.project, *subject[1:].split("/", 1)), acl

    def balancer_pools(self) -> Iterator[_Use]:
        for id, ports in self._rows["balancer_ports"]:
            if balancer := self._by_id("network_load_balancer").get(id):
                for name in {port.get("target_pool") or "" for port in json.loads(ports or "null") or ()}:
                    yield self._find("network_load_balancer_pool", balancer.project, balancer.key[0], name), balancer

    def pools(self) -> Iterator[_Use]:
        inventory = self._state.inventory
        pools = {pool.name: pool for pool in inventory["storage_pool"]}
        for stored in (entity for type in POOL_CONTENTS for entity in inventory[type]):
            pool, kind = pools.get(stored.pool), stored.volume_type
            if kind == "image":
                yield from ((pool, image) for image in inventory["image"].by_name.get(stored.name) or [stored])
            else:
                yield pool, stored if kind in ("", "custom") else self._owner(stored)
        for id, devices in self._devices("profile").items():
            names = {device.get("pool", "") for kind, device in devices.values() if kind == _DISK}
            yield from ((pools.get(name), self._by_id("profile").get(id)) for name in names)

    def volumes(self) -> Iterator[_Use]:
        inventory = self._state.inventory
        attachable: dict[tuple[str, ...], list[Entity]] = {}
        for volume in (*inventory["storage_volume"], *inventory["storage_volume_snapshot"]):
            kind = volume.volume_type
            if kind == "image":
                yield volume, self._find("image", volume.project, volume.name)
            else:
                if kind != "custom":
                    yield volume, self._owner(volume)
                if kind == "custom" or (kind != "container" and volume.type == "storage_volume"):
                    attachable.setdefault((volume.project, *volume.key), []).append(volume)
        yield from self._attached(attachable)

    def _attached(self, volumes: Mapping[tuple[str, ...], list[Entity]]) -> Iterator[_Use]:
        names = {id: name for id, _, name in self._rows["cluster_member"]}
        members = {f"instance:{id}": names.get(member) for id, member in self._rows["instance_members"]}
        for user, disks in self._users_of(_DISK, expanded=False):
            used: dict[str, Entity] = {}
            for disk in disks:
                kind = disk.get("source.type") or "custom"
                snapshot = [disk["source.snapshot"]] if disk.get("source.snapshot") else []
                home = self._home(user, "storage_volume", kind)
                for volume in volumes.get((home, disk.get("pool", ""), kind, disk.get("source", ""), *snapshot), ()):
                    nearby = not volume.location or members.get(user.ref, volume.location) == volume.location
                    if nearby and (kind == "custom" or self._owner(volume) != user):
                        used[volume.ref] = volume
            yield from ((volume, user) for volume in used.values())

    def placement_groups(self) -> Iterator[_Use]:
        for type in ("instance", "profile"):
            for user, name in self._setting(type, "placement.group"):
                yield self._find("placement_group", user.project, name), user

    def cluster_groups(self) -> Iterator[_Use]:
        for project in self._state.inventory["project"]:
            names = _names_in((self._state.settings(project.name) or {}).get("restricted.cluster.groups"))
            yield from ((self._find("cluster_group", "", name), project) for name in set(names))
        for instance, name in self._setting("instance", "volatile.cluster.group"):
            yield self._find("cluster_group", "", name), instance

    def cluster_links(self) -> Iterator[_Use]:
        for type in ("replicator", "image_registry"):
            for user, name in self._setting(type, "cluster"):
                yield self._find("cluster_link", "", name), user
        if self._state.server.has(Feature.LINKS_LIST_PROJECTS):
            for project in self._state.inventory["project"]:
                name = (self._state.settings(project.name) or {}).get("replica.cluster", "")
                yield self._find("cluster_link", "", name), project

    def _by_id(self, type: str) -> dict[int, Entity]:
        if type not in self._ids:
            self._ids[type] = by_id(self._state.inventory[type])
        return self._ids[type]

    def _find(self, type: str, project: str, *key: str) -> Entity | None:
        return self._state.inventory[type].by_address.get(Address(type, key, project))

    def _home(self, user: Entity, type: str, volume_type: str = "custom") -> str:
        return self._state.home_of(user.project, type, volume_type)

    def _owner(self, volume: Entity) -> Entity | None:
        type = "instance" if volume.type == "storage_volume" else "instance_snapshot"
        return self._find(type, volume.project, *volume.key[2:])

    def _setting(self, type: str, key: str) -> Iterator[tuple[Entity, str]]:
        for id, name, value in self._rows.get(f"{type}_settings", ()):
            if name == key and id in self._by_id(type):
                yield self._by_id(type)[id], value

    def _created_networks(self, *keys: str) -> Iterator[tuple[Entity, set[str]]]:
        created = {f"network:{id}" for id, _, _, status, _ in self._rows["network"] if status == _CREATED}
        names: dict[Entity, set[str]] = {}
        for key in keys:
            for network, value in self._setting("network", key):
                names.setdefault(network, set()).update(_names_in(value))
        return ((network, named) for network, named in names.items() if network.ref in created)

    def _acl_subjects(self, egress_side: str) -> Iterator[tuple[Entity, set[str]]]:
        for id, ingress, egress in self._rows["acl_rules"]:
            sides = [(ingress, "source"), (egress, egress_side)]
            values = [rule.get(side) for rules, side in sides for rule in json.loads(rules or "null") or ()]
            if acl := self._by_id("network_acl").get(id):
                yield acl, {name for value in values for name in _names_in(value)}

    def _devices(self, owner: str) -> dict[int, dict[str, tuple[int, Device]]]:
        devices: dict[int, dict[str, tuple[int, Device]]] = {}
        for id, name, kind, settings in self._rows[f"{owner}_devices"]:
            devices.setdefault(id, {})[name] = (kind, settings)
        return devices

    @cached_property
    def _applied(self) -> dict[int, list[int]]:
        """The profiles of each instance, in the order in which they apply."""
        return grouped((instance, profile) for instance, _, profile in sorted(self._rows["instance_profiles"]))

    def _users_of(self, wanted: int, expanded: bool) -> Iterator[tuple[Entity, list[Device]]]:
        """Each profile and instance, with its devices of one type. A later device replaces one of the same name."""
        of_profiles, of_instances = self._devices("profile"), self._devices("instance")
        for type, own in (("profile", of_profiles), ("instance", of_instances)):
            for id, user in self._by_id(type).items():
                devices: dict[str, Any] = {}
                for profile in self._applied.get(id, ()) if expanded and type == "instance" else ():
                    devices |= of_profiles.get(profile, {})
                devices |= own.get(id, {})
                yield user, [device for kind, device in devices.values() if kind == wanted]


class _Rule(NamedTuple):
    find: Callable[[Links], Iterator[_Use]]
    rows: tuple[str, ...]
    """The kinds of row that it needs beyond the entries' own."""


_VOLUME_ROWS = (*_DEVICES, "instance_members", "instance_snapshot", "storage_volume_snapshot", "image")
USED_BY_RULES = {
    "profile": _Rule(Links.profiles, ("instance_profiles",)),
    "network": _Rule(Links.networks, (*_DEVICES, "peerings", "network_settings")),
    "network_acl": _Rule(Links.acls, (*_DEVICES, "acl_rules", "network_settings")),
    "network_zone": _Rule(Links.zones, ("network_settings",)),
    "network_peer": _Rule(Links.peers, ("acl_rules",)),
    "network_load_balancer_pool": _Rule(Links.balancer_pools, ("balancer_ports",)),
    "storage_pool": _Rule(Links.pools, ("profile_devices",)),
    "storage_volume": _Rule(Links.volumes, _VOLUME_ROWS),
    "storage_volume_snapshot": _Rule(Links.volumes, _VOLUME_ROWS),
    "placement_group": _Rule(Links.placement_groups, ("instance_settings", "profile_settings")),
    "cluster_group": _Rule(Links.cluster_groups, ("instance_settings",)),
    "cluster_link": _Rule(Links.cluster_links, ("replicator_settings", "image_registry_settings")),
}
