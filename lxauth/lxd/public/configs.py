"""Reads the configs of instances and profiles, the sizes of volumes, and the pools' folders, through the public API."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple, TypeVar
from urllib.parse import quote_plus

from lxauth.lxd.connection.client import tolerating
from lxauth.lxd.public.cuts import CutDetector, join_gaps
from lxauth.lxd.public.inventory import unread_instances_gap
from lxauth.lxd.public.listings import MOST_EXTRA_REQUESTS, Listings
from lxauth.lxd.public.records import InstanceConfig, PoolConfig, PoolDriver, ProfileConfig, VolumeConfig
from lxauth.lxd.public.visibility import Visibility
from lxauth.state.address import Address
from lxauth.state.config_reducer import ConfigReducer, kept_amount
from lxauth.state.configs import NO_CONFIG, Config, Configs, DiskSizes
from lxauth.state.entity import Entity
from lxauth.state.host_folders import data_folders_of
from lxauth.state.state import State
from lxauth.text.notes import NO_NOTE, Note, NoteKind

T = TypeVar("T")
_PROFILES_OMITTED = Note(
    "LXD's list of all profiles leaves some out for a fine-grained identity, so lxauth knows only what those give "
    "to instances; use the unix socket or an unrestricted certificate",
    NoteKind.NOT_LISTED,
)
_PROFILES_TOO_SLOW = Note(
    "on a server this large, LXD's list of all profiles is too slow for a fine-grained identity, so lxauth knows "
    "only what they give to instances; use the unix socket or an unrestricted certificate",
    NoteKind.NOT_LISTED,
)
_SOURCES_HIDDEN = Note(
    "LXD shows where a pool is stored only to those who may edit it; use the unix socket, or grant lxauth's identity "
    "`server can_edit_storage_pools`",
    NoteKind.NOT_LISTED,
)
_SOURCES_BY_MEMBER = Note("a cluster does not list its pools' folders; use the unix socket", NoteKind.NOT_LISTED)
_CHANGED_MEANWHILE = Note("some instances or profiles changed while lxauth read them; try again", NoteKind.PARTIAL_VIEW)


class _PartlyRead(NamedTuple):
    """An instance that uses a profile whose record was not read."""

    ref: str
    expanded: Config
    """Its config with those of all its profiles applied, as LXD reports it."""
    unread_profiles: list[str | None]
    """The refs of those profiles, with None for each that is out of sight."""


class ConfigReader:
    """Adds the configs to a state that has the instances and the profiles."""

    def __init__(
        self,
        state: State,
        visibility: Visibility,
        listings: Listings,
        cuts: CutDetector,
        state_with_all_settings: Callable[[], State],
    ) -> None:
        self._state = state
        self._visibility = visibility
        self._listings = listings
        self._cuts = cuts
        self._state_with_all_settings = state_with_all_settings
        self._skips_profiles = visibility.fine_grained and state.has_slow_lists
        self._recursion = 2 if "instance_backup" in state.inventory.indexes else 1
        """That of the list of instances. The deeper one has the configs too, and is at hand if backups were read."""

    def with_configs(self) -> State:
        """Return the state with the configs, and with a gap if that of an entity in sight is missing."""
        profile_records = {} if self._skips_profiles else self._profile_records()
        instances = self._instance_records()
        reducer = self._reducer_for(_has_host_disk(profile_records.values(), instances.values()))

        own = {
            ref: reducer.reduce(record.config or {}, record.devices or {}) for ref, record in profile_records.items()
        }
        profiles: dict[str, tuple[str, ...]] = {}
        partly_read = []
        for instance, record in instances.items():
            own[instance.ref] = reducer.reduce(record.config or {}, record.devices or {})
            profile_refs = [self._profile_ref(instance.project, name) for name in record.profiles or ()]
            if refs_in_sight := tuple(filter(None, profile_refs)):
                profiles[instance.ref] = refs_in_sight
            if unread_profiles := [ref for ref in profile_refs if ref not in own]:
                expanded = reducer.reduce(record.expanded_config or {}, record.expanded_devices or {})
                partly_read.append(_PartlyRead(instance.ref, expanded, unread_profiles))
        gap = self._gap(own)

        _fill_in_unread_profiles(own, profiles, partly_read)
        kept = {ref: config for ref, config in own.items() if config != NO_CONFIG}
        vm_refs = frozenset(instance.ref for instance, record in instances.items() if record.type == "virtual-machine")
        return replace(self._state, known_configs=Configs(kept, vm_refs, lambda: profiles)).with_gap("config", gap)

    def _reducer_for(self, has_host_disk: bool) -> ConfigReducer:
        """Return the reducer. The lists of projects and pools can be very slow, so they are read only if needed.

        A disk from the host is compared with both. The projects also say whose profiles each uses, if some are unseen.
        """
        if has_host_disk or "profile" in self._state.gaps:
            self._state = replace(self._state, project_settings=self._state_with_all_settings().project_settings)
        if has_host_disk:
            self._state = with_data_folders(self._state, self._listings)
        return ConfigReducer(self._state.project_settings.values(), self._state.known_data_folders or ())

    def _records(self, type: str, shape: type[T], recursion: int = 1) -> list[tuple[Address, T]]:
        """Fetch a type's records. There are none if a project went while its list was read, which leaves a gap."""
        with tolerating(404):
            return self._listings.records(type, shape, recursion)
        return []

    def _instance_records(self) -> dict[Entity, InstanceConfig]:
        """Fetch the record of each of the state's instances that LXD lists and could read from its cluster member."""
        known = self._state.inventory["instance"].by_address
        if not known:
            return {}
        records = self._records("instance", InstanceConfig, self._recursion)
        return {known[address]: record for address, record in records if address in known and not record.is_unread}

    def _profile_records(self) -> dict[str, ProfileConfig]:
        """Fetch the records of the state's profiles, by ref.

        Where the list of all profiles lacks some, their projects' own lists are fetched too, unless those are many.
        """
        known = self._state.inventory["profile"]
        records = dict(self._records("profile", ProfileConfig))
        listed_refs = {profile.ref for profile in known if profile.address in records}
        projects = {profile.project for profile in self._cuts.missing_entities(listed_refs, known)}
        if len(projects) <= MOST_EXTRA_REQUESTS:
            for project in sorted(projects):
                records |= self._profiles_of(project)
        return {profile.ref: records[profile.address] for profile in known if profile.address in records}

    def _profiles_of(self, project: str) -> dict[Address, ProfileConfig]:
        """Fetch one project's profiles. There are none if LXD forbids the list."""
        with tolerating(403):
            path = f"/1.0/profiles?recursion=1&project={quote_plus(project)}"
            records = self._listings.fetch_as(path, ProfileConfig, optional=True)
            return {Address("profile", (record.name,), project): record for record in records}
        return {}

    def _profile_ref(self, project: str, name: str) -> str | None:
        """Return the ref of the profile that has this name for a project's instances, or None if it is out of sight."""
        profiles = self._state.inventory["profile"]
        if project in self._state.project_settings:
            home = self._state.home_of(project, "profile")
        else:  # A project that has its own profiles always has one, named `default`.
            home = project if project in profiles.by_project else "default"
        profile = profiles.by_address.get(Address("profile", (name,), home))
        return profile.ref if profile else None

    def _gap(self, read: dict[str, Config]) -> Note:
        """Return a gap that says why some instances or profiles are not among those that were read, or `NO_NOTE`."""
        inventory = self._state.inventory
        instance_gap = profile_gap = NO_NOTE
        hidden = self._visibility.lacks("can_view_projects")
        if any(instance.ref not in read for instance in inventory["instance"]):
            with tolerating(404):
                instance_gap = unread_instances_gap(self._listings, self._recursion)
            cut = self._cuts.check_against("instance", read, inventory["instance"])
            instance_gap = instance_gap or cut or hidden or _CHANGED_MEANWHILE
        if any(profile.ref not in read for profile in inventory["profile"]):
            omitted = _PROFILES_OMITTED if self._listings.omits_entities("profile") else _CHANGED_MEANWHILE
            profile_gap = hidden or (_PROFILES_TOO_SLOW if self._skips_profiles else omitted)
        return instance_gap if instance_gap == profile_gap else join_gaps(profile_gap, instance_gap)


def _has_host_disk(profiles: Iterable[ProfileConfig], instances: Iterable[InstanceConfig]) -> bool:
    """Return whether any of the profiles or instances has a disk that is in no pool."""
    device_sets = [*(record.devices for record in profiles), *(record.expanded_devices for record in instances)]
    devices = (device for devices in device_sets for device in (devices or {}).values())
    return any(device.get("type") == "disk" and not device.get("pool") for device in devices)


def _fill_in_unread_profiles(
    own: dict[str, Config], profiles: dict[str, tuple[str, ...]], instances: list[_PartlyRead]
) -> None:
    """Add to `own` what these instances get from unread profiles, so that each expands to what LXD reports.

    Where only one profile can have given it, it goes to that profile. Otherwise it counts as the instance's own.
    """
    configs = Configs(own, frozenset(), lambda: profiles)

    def add_difference(instance: _PartlyRead, owner_ref: str) -> None:
        """Give the owner the settings and devices that the instance has, and that the configs do not yet explain."""
        known, actual = configs.expanded(instance.ref), instance.expanded
        settings = {key: value for key, value in actual.settings.items() if known.settings.get(key) != value}
        devices = {name: device for name, device in actual.devices.items() if known.devices.get(name) != device}
        config = own.get(owner_ref, NO_CONFIG)
        own[owner_ref] = Config({**config.settings, **settings}, {**config.devices, **devices}, config.runs_privileged)

    for instance in instances:
        profile_ref, *other_profiles = instance.unread_profiles
        if profile_ref and not other_profiles:
            add_difference(instance, profile_ref)
    for instance in instances:
        add_difference(instance, instance.ref)


def with_data_folders(state: State, listings: Listings) -> State:
    """Return the state with the folders that the pools' sources show, and with a gap if LXD hides a source."""
    if state.known_data_folders is not None:
        return state
    if state.server.clustered:
        return replace(state, known_data_folders=()).with_gap("data_folder", _SOURCES_BY_MEMBER)
    configs = [pool.config for _, pool in listings.records("storage_pool", PoolConfig)]
    folders = data_folders_of(config.get("source", "") for config in configs if config)
    gap = _SOURCES_HIDDEN if None in configs else NO_NOTE
    return replace(state, known_data_folders=folders).with_gap("data_folder", gap)


def read_disk_sizes(state: State, listings: Listings) -> DiskSizes:
    """Fetch the sizes of the state's custom volumes, and the pools' drivers, as far as LXD lists them."""
    custom = {volume.address: volume for volume in state.inventory["storage_volume"] if volume.volume_type == "custom"}
    records = listings.records("storage_volume", VolumeConfig) if custom else []
    sizes = {
        custom[address].ref: kept_amount((record.config or {}).get("size", ""))
        for address, record in records
        if address in custom
    }
    drivers = {pool.key[0]: record.driver for pool, record in listings.records("storage_pool", PoolDriver)}
    return DiskSizes(sizes, drivers)
