"""Reads a state through the public API, which has no IDs and shows each caller only what it may view."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from itertools import islice
from typing import TypeVar
from urllib.parse import quote_plus

from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.daemon_volumes import DaemonVolumes
from lxauth.lxd.members import Members
from lxauth.lxd.public.access import read_access
from lxauth.lxd.public.cuts import LIST_DEADLINE, SLOW_LIST, CanView, CutDetector, cap_gap, join_gaps
from lxauth.lxd.public.inventory import InventoryReader
from lxauth.lxd.public.listings import MOST_EXTRA_REQUESTS, MOST_SINGLE_READS, PROJECT_LIST, Listings
from lxauth.lxd.public.permissions import Permissions
from lxauth.lxd.public.records import ClusterGroupMembers, ImageFacts, ProjectSettings
from lxauth.lxd.public.used_by import UsedByReader
from lxauth.lxd.server_info import ServerInfo
from lxauth.lxd.shapes import ENTITIES, unexpected_reply
from lxauth.state.address import Address
from lxauth.state.entity import entity_at
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.state.server import is_project_setting
from lxauth.state.state import Settings, State
from lxauth.state.types import GRANTABLE, USED_BY_TYPES
from lxauth.text.notes import NO_NOTE, Note, NoteKind

T = TypeVar("T")
_Images = dict[Address, ImageFacts]
_IMAGES_MERGED = Note(
    "this version of LXD lists an image for only one of the projects that hold it; use the unix socket",
    NoteKind.NOT_LISTED,
)
_UNKNOWN_URLS = Note(
    "LXD lists some entities under URLs that lxauth cannot read; use the unix socket", NoteKind.NOT_LISTED
)


class PublicReader:
    """Reads states through the public API. It keeps one state, and adds to it what each question needs."""

    def __init__(
        self, client: Client, server_info: ServerInfo, first: Needs, callers_view: Callable[[State], CanView]
    ) -> None:
        """Read the identities and groups.

        `first` is what `read` will be asked for first. `callers_view` gives the test of what the caller can view.
        """
        server = server_info.server
        self._client = client
        self._permissions = Permissions(client)
        self._state, visibility = read_access(client, server_info, self._permissions, first)
        self._visibility = visibility
        self._listings = Listings(client, visibility, self._read_all_settings, self._state)
        self._cuts = CutDetector(client, callers_view(self._state) if visibility.fine_grained else None)
        members = Members(server, self._listings.fetch_rows)
        daemon_volumes = DaemonVolumes(client, server_info, members)
        self._inventory = InventoryReader(server, visibility, self._listings, self._permissions, self._cuts, members)
        self._used_by = UsedByReader(
            visibility, self._listings, self._cuts, members, daemon_volumes, self._read_all_settings
        )
        self._projects_asked_for = 0
        """The number of projects whose settings have been asked for by name."""
        self._all_settings: dict[str, Settings] | None = None
        """The settings of each project in LXD's list, once that has been read."""

    def read(self, needs: Needs) -> State:
        """Return a state with at least these facts, as far as the caller can see them, fetching what it lacks."""
        used_types = needs.used_by - self._state.uses_read - {"project"}
        types = self._types_to_read(needs, used_types)
        self._adopt(self._inventory.with_types(self._state, replace(needs, types=types)))
        self._add_facts_from_permissions()
        if self._state.inventory.indexes.get("cluster_group") and self._state.cluster_groups is None:
            self._read_cluster_groups()
        if needs.all_settings:
            self._read_all_settings()
        self._read_settings(needs.settings - self._state.project_settings.keys())
        if needs.public_images and self._state.public_images is None:
            self._read_image_facts()
        if not needs.hints.await_used_by_entity:
            for type in sorted(used_types):
                self._adopt(self._used_by.with_uses(self._state, type, needs.hints.only_used_by_of))
        self._read_other_facts(needs)
        if self._all_settings is not None:
            self._check_settings_list(self._all_settings)
        return self._state

    def _read_other_facts(self, needs: Needs) -> None:
        """Add to the state the data folders, configs, sizes of volumes and trust tokens, if they are needed."""
        if needs.data_folders:
            from lxauth.lxd.public.configs import with_data_folders

            self._state = with_data_folders(self._state, self._listings)
        if needs.configs and self._state.known_configs is None:
            from lxauth.lxd.public.configs import ConfigReader

            reader = ConfigReader(self._state, self._visibility, self._listings, self._cuts, self._read_all_settings)
            self._adopt(reader.with_configs())
        if needs.disk_sizes and self._state.known_disk_sizes is None:
            from lxauth.lxd.public.configs import read_disk_sizes

            disk_sizes = read_disk_sizes(self._state, self._listings)
            self._state = replace(self._state, known_disk_sizes=disk_sizes)
        if needs.trust_tokens and self._state.known_trust_tokens is None:
            self._read_trust_tokens()

    def _read_trust_tokens(self) -> None:
        """Add the trust tokens to the state, with a gap unless the caller is sure to see `default`'s operations."""
        from lxauth.lxd.trust_tokens import fetch_operations, with_trust_tokens

        operations = fetch_operations(self._client)
        state = with_trust_tokens(self._state, operations)
        gap = self._visibility.lacks("can_view_projects")
        if operations and self._visibility.fine_grained and not gap:
            # LXD filters operations by a look-up of projects, which it may cut like any other.
            is_slow = operations.seconds >= LIST_DEADLINE
            gap = SLOW_LIST if is_slow else cap_gap(state.server, len(state.inventory["project"]))
        self._state = state.with_gap("trust_token", gap)

    def _adopt(self, state: State) -> None:
        """Make this the current state, but keep the project settings, of which more may have been read meanwhile."""
        self._state = replace(state, project_settings=self._state.project_settings)

    def _types_to_read(self, needs: Needs, used_types: frozenset[str]) -> frozenset[str]:
        """Return the entity types that these needs take, with those that show whether LXD's lists are complete."""
        types = needs.types | needs.used_by
        if needs.configs:
            types |= {"instance", "profile"}
        if needs.disk_sizes:
            types |= {"storage_volume"}
        if "project" in needs.used_by:
            types |= set(USED_BY_TYPES["project"])
        if "storage_volume" in used_types and self._state.server.clustered and not needs.hints.await_used_by_entity:
            volumes = self._state.inventory.indexes.get("storage_volume")
            if volumes is None or any(not volume.location for volume in volumes):
                types |= {"cluster_member"}  # Any of them may keep its images in a volume of a remote pool.
        if needs.public_images and self._listings.omits_entities("image"):
            types |= {"image"}  # They tell which projects the list of all images leaves out.
        if not self._visibility.fine_grained:
            return types

        # The number of entities of a type tells whether a list with entries of that type was cut.
        countable = {"instance"} if self._visibility.lacks("can_view_permissions") else GRANTABLE
        for used_type in used_types:
            types |= countable.intersection(USED_BY_TYPES[used_type])
        if "network_zone" in used_types:
            types |= {"network"}
        if needs.public_images and "image" in countable:
            types |= {"image"}
        return types

    def _add_facts_from_permissions(self) -> None:
        """Add to the state the entitlements that the list of permissions showed, and gaps for its unknown URLs."""
        offered = {type: tuple(sorted(names)) for type, names in self._permissions.offered.items()}
        server = self._state.server
        self._state = replace(self._state, server=replace(server, offered={**offered, **server.offered}))
        for type in self._permissions.types_with_unknown_urls - self._state.unlisted:
            self._state = self._state.with_gap(type, _UNKNOWN_URLS, unlisted=True)

    def _read_cluster_groups(self) -> None:
        """Add the names of each cluster group's members to the state."""
        records = self._listings.records("cluster_group", ClusterGroupMembers)
        members = {address.key[0]: tuple(sorted(record.members or ())) for address, record in records}
        self._state = replace(self._state, cluster_groups=members)

    def _read_settings(self, names: frozenset[str]) -> None:
        """Add the settings of these projects to the state, with None for those that are gone or out of sight."""
        settings: dict[str, Settings | None] = dict.fromkeys(names)
        self._projects_asked_for += len(names)
        is_list_cheap = not self._visibility.fine_grained or self._listings.has_fetched(PROJECT_LIST)
        if names and (is_list_cheap or self._projects_asked_for > MOST_SINGLE_READS):
            self._read_all_settings()
        else:
            must_see = not self._visibility.lacks("can_view_projects")
            for name in names:
                if project := self._listings.fetch_object_as(Address("project", (name,)), ProjectSettings, must_see):
                    settings[name] = _settings_of(project)
        self._state = replace(self._state, project_settings={**settings, **self._state.project_settings})

    def _read_all_settings(self) -> State:
        """Add every project's settings to the state, with None for those that are out of sight, and return it."""
        if self._all_settings is None:
            self._all_settings = self._fetch_all_settings()
        known_projects = self._state.inventory.indexes.get("project", ())
        unseen: dict[str, Settings | None] = dict.fromkeys(["default", *(project.name for project in known_projects)])
        earlier = {name: settings for name, settings in self._state.project_settings.items() if settings is not None}
        self._state = replace(self._state, project_settings={**unseen, **earlier, **self._all_settings})
        return self._state

    def _fetch_all_settings(self) -> dict[str, Settings]:
        """Fetch the settings of each project that the caller can view, by the project's name."""
        projects = self._listings.projects(ProjectSettings)
        if not projects and self._visibility.sees_every_project:  # Every server has a project.
            raise unexpected_reply(ENTITIES)
        listed = {entity_at(Address("project", (project.name,))).ref for project in projects}
        projects += self._fetch_missing("project", listed, ProjectSettings).values()
        return {project.name: _settings_of(project) for project in projects}

    def _check_settings_list(self, settings: Mapping[str, Settings]) -> None:
        """Add a gap to the state if the settings that were listed lack a project that the caller can view."""
        state = self._state
        if state.list_cap_gap("project"):
            return
        listed = {project.ref for project in state.inventory["project"] if project.name in settings}
        if cut := self._cuts.check_against("project", listed, state.inventory["project"]):
            self._state = state.with_gap("project", join_gaps(state.gaps.get("project", NO_NOTE), cut))

    def _fetch_missing(self, entity_type: str, listed: Collection[str], shape: type[T]) -> dict[Address, T]:
        """Fetch the records of the known entities that a cut list lacks, with a request each. If many, fetch none."""
        known = self._state.inventory.indexes.get(entity_type, ())
        missing = list(islice(self._cuts.missing_entities(listed, known), MOST_EXTRA_REQUESTS + 1))
        if len(missing) > MOST_EXTRA_REQUESTS:
            return {}
        records = {}
        for entity in missing:
            if record := self._listings.fetch_object_as(entity.address, shape):
                records[entity.address] = record
        return records

    def _read_image_facts(self) -> None:
        """Add to the state the image that each alias names, and which images and aliases are public.

        LXD lists a public image whatever its filter says, so a cut loses only the aliases of the others.
        """
        images, is_slow = self._listings.watch_for_slow(self._listed_images)
        merged = NO_NOTE
        if self._listings.omits_entities("image"):
            images |= self._images_of_omitted_projects(images)
            if any(image.address not in images for image in self._state.inventory["image"]):
                merged = _IMAGES_MERGED
        else:
            images |= self._fetch_missing("image", {entity_at(address).ref for address in images}, ImageFacts)

        listed: set[str] = set()
        public: set[str] = set()
        aliases: dict[str, str] = {}
        for address, record in images.items():
            image_ref = entity_at(address).ref
            alias_addresses = (Address("image_alias", (alias.name,), address.project) for alias in record.aliases or ())
            alias_refs = [entity_at(alias).ref for alias in alias_addresses]
            listed.add(image_ref)
            aliases |= dict.fromkeys(alias_refs, image_ref)
            if record.public:
                public |= {image_ref, *alias_refs}
        cut = NO_NOTE if merged else self._cuts.check_list(self._state, "image", listed, is_slow)
        gap = join_gaps(self._visibility.lacks("can_view_projects") or merged, cut)
        self._state = replace(self._state, public_images=frozenset(public), aliases=aliases).with_gap("aliases", gap)

    def _listed_images(self) -> _Images:
        """Fetch the images of all projects, or for a restricted certificate, which has no such list, of `default`."""
        if self._visibility.restricted and self._state.server.has(Feature.GROUPS):
            return self._images_of("default")
        return dict(self._listings.records("image", ImageFacts))

    def _images_of_omitted_projects(self, listed: Collection[Address]) -> _Images:
        """Fetch the images of each project whose copy of one the list of all images omits. If many, fetch none."""
        projects = {image.project for image in self._state.inventory["image"] if image.address not in listed}
        images: _Images = {}
        if len(projects) <= MOST_EXTRA_REQUESTS:
            for project in sorted(projects):
                images |= self._images_of(project)
        return images

    def _images_of(self, project: str) -> _Images:
        """Fetch one project's images. There are none if LXD forbids the list."""
        with tolerating(403):
            path = f"/1.0/images?recursion=1&project={quote_plus(project)}"
            records = self._listings.fetch_as(path, ImageFacts, optional=True)
            return {Address("image", (record.fingerprint,), project): record for record in records}
        return {}


def _settings_of(project: ProjectSettings) -> Settings:
    """Return those of a project's settings that lxauth keeps and that are not empty."""
    config = project.config or {}
    if project.replica_mode == "standby":  # This was a setting at first, and lxauth keeps it as one.
        config = {**config, "replica.mode": "standby"}
    return {key: value for key, value in config.items() if is_project_setting(key) and value}
