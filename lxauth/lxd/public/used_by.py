"""Reads `used_by` lists through the public API, and mends what LXD's lists of many objects get wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

from lxauth.lxd.daemon_volumes import DaemonVolumes, can_serve_daemon, setting_value_for
from lxauth.lxd.members import Members
from lxauth.lxd.public.cuts import CutDetector, join_gaps
from lxauth.lxd.public.inventory import unread_instances_gap
from lxauth.lxd.public.listings import MOST_SINGLE_READS, Listings, addresses_in
from lxauth.lxd.public.records import ClusterUsedBy, InstanceProfiles, ProfileDevices, UsedBy
from lxauth.lxd.public.visibility import Visibility
from lxauth.lxd.shapes import ENTITIES, convert
from lxauth.state.address import Address
from lxauth.state.entity import Entity, entity_at
from lxauth.state.inventory import EntityIndex
from lxauth.state.state import State
from lxauth.state.types import TYPES, USED_BY_TYPES, VOLUMES
from lxauth.text.notes import NO_NOTE, Note, NoteKind

_Users = tuple[Entity, ...]
"""One `used_by` list."""
_Uses = dict[str, _Users]
"""The `used_by` list of each entity, by its ref."""
_OWN_USE_HIDDEN = Note(
    "LXD hides its own use of a volume from a fine-grained identity that lacks server can_edit", NoteKind.NOT_LISTED
)
_NAMESAKES_HIDDEN = Note(
    "LXD's list hides what uses a volume if this cluster member keeps its images or backups in a volume of the same "
    "name; ask about one volume, or use a credential with server can_edit",
    NoteKind.PARTIAL_VIEW,
)


class UsedByReader:
    """Adds `used_by` lists to a state, and notes where they may be incomplete."""

    def __init__(
        self,
        visibility: Visibility,
        listings: Listings,
        cuts: CutDetector,
        members: Members,
        daemon_volumes: DaemonVolumes,
        state_with_all_settings: Callable[[], State],
    ) -> None:
        self._visibility = visibility
        self._listings = listings
        self._cuts = cuts
        self._members = members
        self._daemon_volumes = daemon_volumes
        self._state_with_all_settings = state_with_all_settings
        self._single_reads = 0

    def with_uses(self, state: State, type: str, used_entity: Entity | None) -> State:
        """Return the state with the `used_by` lists of a type, or only that of `used_entity` where that is cheaper."""
        users, is_slow = self._listings.watch_for_slow(partial(self._users_if_read_alone, used_entity))
        if used_entity and users is not None:
            uses = {used_entity.ref: users}
            used_entities = [used_entity]
            only_pool = used_entity.name
            lost = NO_NOTE
        else:
            uses, is_slow = self._listings.watch_for_slow(partial(self._uses_from_lists, state, type))
            is_slow = is_slow and not self._is_read_from_instances(type)  # Then no `used_by` list was read.
            used_entities = state.inventory[type].entities
            only_pool = ""
            lost = self._missing_records_gap(state, type)
            state = replace(state, uses_read=state.uses_read | {type})
        if type == "storage_pool":
            entries = (user.address for pools_users in uses.values() for user in pools_users)
            lost = self._cuts.check_pools(state, entries, only_pool)
        if used_entities:
            lost = (
                self._cuts.check_used_by(state, USED_BY_TYPES[type], is_slow=False)
                or lost
                or self._cuts.check_used_by(state, (), is_slow)
            )
        state = replace(state, uses={**state.uses, **uses})
        state = state.with_gap(f"used_by:{type}", self._combined_gap(state, type, lost), unlisted=bool(lost))
        if type == "storage_volume":
            return self._with_daemons_use(state, used_entities)
        return state

    def _combined_gap(self, state: State, type: str, lost: Note) -> Note:
        """Return the gap for a type's `used_by` lists: what the caller cannot view, and why entries were `lost`.

        If nothing was lost this time, an earlier list's gap stays.
        """
        hidden = self._visibility.lacks("can_view_projects")
        if lost:
            return join_gaps(hidden, lost)
        return state.gaps.get(f"used_by:{type}", hidden)

    def _users_if_read_alone(self, used_entity: Entity | None) -> _Users | None:
        """Fetch one entity's `used_by` list, or return None where the list of all is the better way, or the only way.

        A local volume is better read alone, since the list of all volumes would need every member.
        """
        if not used_entity:
            return None
        is_list_cheap = self._listings.takes_one_request(used_entity.type) and not self._visibility.fine_grained
        if is_list_cheap and not used_entity.location:
            return None
        self._single_reads += 1
        if self._single_reads > MOST_SINGLE_READS:
            return None
        return self._fetch_users(used_entity)

    def _fetch_users(self, used_entity: Entity) -> _Users | None:
        """Fetch one entity's `used_by` list. Return None if it is gone or forbidden, or if its member is down."""
        reply = self._members.ask(used_entity.location, partial(self._listings.fetch_object, used_entity.address))
        if reply is None:
            return None
        record = convert(reply.metadata, _used_by_shape(used_entity.type), ENTITIES)
        return _parse_users(used_entity.address, record.used_by)

    def _is_read_from_instances(self, type: str) -> bool:
        """Return whether the type is `profile`, and its lists must be worked out from the instances' records."""
        listings = self._listings
        return type == "profile" and listings.omits_entities(type) and listings.takes_one_request("instance")

    def _uses_from_lists(self, state: State, type: str) -> _Uses:
        """Read the `used_by` list of every entity of the type, with what LXD's list of them gets wrong put right."""
        index = state.inventory[type]
        if not index:
            return {}
        if self._is_read_from_instances(type):
            return self._profile_uses_from_instances(state)
        records = self._listings.records("storage_volume" if type in VOLUMES else type, _used_by_shape(type))
        uses = {
            entity_at(address).ref: _parse_users(address, record.used_by)
            for address, record in records
            if address.type == type
        }
        if type == "storage_volume":
            uses |= self._uses_of_daemon_namesakes(state)
        if type in VOLUMES and self._listings.takes_one_request("storage_volume") and any(map(_is_attachable, index)):
            for volume, profile in self._volumes_in_profiles(state, type):
                users = uses.get(volume.ref, ())
                if profile not in users:
                    uses[volume.ref] = (*users, profile)
        return uses

    def _missing_records_gap(self, state: State, type: str) -> Note:
        """Return a gap if the list from which the type's `used_by` lists came may lack whole records."""
        if not state.inventory[type] or type in ("storage_pool", "cluster_group"):
            return NO_NOTE
        if self._is_read_from_instances(type):
            source_type = "instance"
        elif TYPES[type].parent in ("network", "storage_volume"):
            source_type = TYPES[type].parent
        else:
            source_type = type
        addresses, is_slow = self._listings.watch_for_slow(partial(self._listings.addresses, source_type))
        if source_type == "instance" and (gap := unread_instances_gap(self._listings)):
            return gap
        refs = {entity_at(address).ref for address in addresses if address.type == source_type}
        return self._cuts.check_list(state, source_type, refs, is_slow)

    def _uses_of_daemon_namesakes(self, state: State) -> _Uses:
        """Fetch the `used_by` lists of other members' volumes that are named like this member's daemon volumes.

        LXD's list of all volumes takes each of those for this member's own store of images or backups.
        """
        uses: _Uses = {}
        for volume in state.inventory["storage_volume"]:
            if self._members.is_other(volume.location) and setting_value_for(volume) in self._daemon_volumes.own:
                uses[volume.ref] = self._fetch_users(volume) or ()
        return uses

    def _with_daemons_use(self, state: State, volumes: list[Entity]) -> State:
        """Return the state with the server as the user of its daemon volumes, or with gaps if that is hidden."""
        if self._visibility.lacks("can_edit"):
            return self._with_daemons_use_in_doubt(state, volumes)
        locations = [volume.location for volume in volumes if setting_value_for(volume) in self._daemon_volumes.own]
        state = state.with_gap("used_by:storage_volume", self._members.gap(locations), unlisted=True)
        return self._daemon_volumes.with_server_as_user(state, volumes)

    def _with_daemons_use_in_doubt(self, state: State, volumes: list[Entity]) -> State:
        """Return the state with a gap for each volume that a daemon may be using without the caller seeing it.

        LXD gives the server as the only user, and then filters it out. So a volume with an instance is not in doubt.
        """
        unused = [
            volume for volume in volumes if all(user.type == "profile" for user in state.uses.get(volume.ref, ()))
        ]
        in_doubt = [volume for volume in unused if can_serve_daemon(volume)]
        gaps = {f"used_by:{volume.ref}": _OWN_USE_HIDDEN for volume in in_doubt}
        state = replace(state, gaps={**state.gaps, **gaps})
        is_elsewhere = self._members.is_other
        names_here = {setting_value_for(volume) for volume in in_doubt if not is_elsewhere(volume.location)}
        if any(is_elsewhere(volume.location) and setting_value_for(volume) in names_here for volume in unused):
            gap = self._combined_gap(state, "storage_volume", _NAMESAKES_HIDDEN)
            return state.with_gap("used_by:storage_volume", gap, unlisted=True)
        return state

    def _profile_uses_from_instances(self, state: State) -> _Uses:
        """Work out each profile's `used_by` list from the profiles that the instances' records name.

        A name means the profile in the instance's own project if there is one, and otherwise that in `default`.
        """
        profiles = state.inventory["profile"].by_address
        instances_by_ref: dict[str, list[Entity]] = {}
        for address, record in self._listings.records("instance", InstanceProfiles):
            for name in record.profiles or ():
                own = profiles.get(Address("profile", (name,), address.project))
                if profile := own or profiles.get(Address("profile", (name,), "default")):
                    instances_by_ref.setdefault(profile.ref, []).append(entity_at(address))
        return {ref: tuple(instances) for ref, instances in instances_by_ref.items()}

    def _volumes_in_profiles(self, state: State, type: str) -> Iterator[tuple[Entity, Entity]]:
        """Yield each volume, or each volume snapshot, with each profile that has a disk for it.

        The list of volumes across projects leaves those profiles out.
        """
        index = state.inventory[type]
        for profile, record in self._profile_records(state):
            for device in (record.devices or {}).values():
                volumes = self._volumes_named_by(device, profile.project, type, index)
                if device.get("type") == "disk":
                    for volume in volumes:
                        yield volume, entity_at(profile)

    def _volumes_named_by(self, device: Mapping[str, str], project: str, type: str, index: EntityIndex) -> list[Entity]:
        """Return the volumes or snapshots in the index that a project's device names, on any cluster member."""
        name = "/".join(filter(None, (device.get("source"), device.get("source.snapshot"))))
        volume_type = device.get("source.type") or "custom"
        namesakes = [
            volume
            for volume in index.by_name.get(name, ())
            if volume.pool == device.get("pool") and volume.volume_type == volume_type
        ]
        own = [volume for volume in namesakes if volume.project == project]
        if namesakes and not own and self._state_with_all_settings().borrows(project, type, volume_type):
            return [volume for volume in namesakes if volume.project == "default"]
        return own

    def _profile_records(self, state: State) -> Iterator[tuple[Address, ProfileDevices]]:
        """Yield each profile with its devices. Those that LXD's list leaves out are fetched with a request each."""
        listed = dict(self._listings.records("profile", ProfileDevices))
        yield from listed.items()
        if self._visibility.lacks("can_view_projects"):
            return
        for profile in state.inventory.indexes.get("profile", ()):
            if profile.address in listed:
                continue
            if record := self._listings.fetch_object_as(profile.address, ProfileDevices):
                yield profile.address, record


def _is_attachable(volume: Entity) -> bool:
    """Return whether the volume is of a type that a disk device can attach."""
    return volume.volume_type in ("custom", "virtual-machine")


def _used_by_shape(entity_type: str) -> type[UsedBy | ClusterUsedBy]:
    """Return the shape in which to read the `used_by` list of an entity of this type."""
    return ClusterUsedBy if entity_type.startswith("cluster_") else UsedBy


def _parse_users(used_entity: Address, urls: list[str] | None) -> _Users:
    """Return the entities that the URLs in an entity's `used_by` list name."""
    addresses = addresses_in(urls)
    if used_entity.type == "network_zone":  # Its entries never name their project.
        addresses = (address._replace(project=used_entity.project) for address in addresses)
    return tuple(map(entity_at, addresses))
